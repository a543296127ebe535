"""The loop that sums a few layers by trial, one after another. A tower has too few lanes for vector instructions.

Losses are positive here.
"""

import numpy as np

from graphfm.engine.kernels.arithmetic import add, erode, layer_past
from graphfm.engine.kernels.lanes import CHRONOLOGICAL, LaneTerms, Output
from graphfm.jit import Floats, Ints, OutFloats, OutInts, kernel


def _keep_above(loss: Floats, lowest: float, reaching: Ints) -> int:
    """Moves to the front of `reaching` the occurrences that pass `lowest`, and counts them."""
    n = np.uint64(0)  # An unsigned index needs no check for being negative.
    for i in range(reaching.size):
        reaching[n] = row = np.uint32(reaching[i])
        n += np.uint64(loss[row] > lowest)
    return int(np.int64(n))


def _sum_lane(
    trial: Ints, loss: Floats, reaching: Ints, terms: LaneTerms, lane: int, out_trial: Ints, out: Output, total: Floats
) -> int:
    """Writes each trial's sum and largest occurrence, and counts the trials. No branch depends on a loss."""
    attachment, margin, limit = terms.attachment[0, lane], terms.margin[0, lane], terms.limit[0, lane]
    deductible = terms.aggregate_attachment[lane]
    annual_limit = min(terms.aggregate_limit[lane], 1e300)  # Finite, so that it can be multiplied by 0.
    factor, in_total = terms.factor[lane], terms.in_total[lane]
    n, current = np.uint64(0), -1
    amount = peak = retained = available = 0.0
    for i in range(reaching.size):
        row = np.uint32(reaching[i])
        is_same, current = trial[row] == current, trial[row]
        n += np.uint64((not is_same) & ((amount != 0) | (peak != 0)))
        paid = layer_past(loss[row], attachment, margin, limit)
        if terms.aggregate == CHRONOLOGICAL:
            retained = max(retained * is_same, deductible * (not is_same))
            available = max(available * is_same, annual_limit * (not is_same))
            paid, retained, available = erode(paid, retained, available, deductible, 0.0, annual_limit)
        amount, peak = add(amount * is_same, paid), max(peak * is_same, paid)
        out_trial[n], out.amount[n], out.peak[n] = current, amount * factor, peak * factor
        if in_total != 0:
            total[row] += paid * factor * in_total
    return int(np.int64(n)) + int((amount != 0) | (peak != 0))


@kernel
def sum_each_lane(
    trial: Ints,
    loss: Floats,
    terms: LaneTerms,
    lowest_from: Floats,
    reaching: OutInts,
    out_trial: OutInts,
    out: Output,
    total: OutFloats,
) -> int:
    """An entry for each lane and trial, lane by lane. Counts them. `reaching` starts with every occurrence.

    A lane of which only the sum is wanted gets one entry, as if the first trial had it all.
    """
    n, left = 0, reaching.size
    for lane in range(terms.factor.size):
        if lane and lowest_from[lane] > lowest_from[lane - 1]:
            left = _keep_above(loss, lowest_from[lane], reaching[:left])
        own = Output(out.start, out.series[n:], out.amount[n:], out.peak[n:])
        count = _sum_lane(trial, loss, reaching[:left], terms, lane, out_trial[n:], own, total)
        if count and not terms.is_by_trial[lane]:
            whole = 0.0
            for i in range(count):
                whole += own.amount[i]
            out_trial[n], own.amount[0], own.peak[0], count = 0, whole, 0.0, 1
        for i in range(count):
            own.series[i] = terms.series[lane]
        n += count
    return n
