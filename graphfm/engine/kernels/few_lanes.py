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
    """Writes each trial's sum and largest occurrence, and counts the trials."""
    attachment, margin, limit = terms.attachment[0, lane], terms.margin[0, lane], terms.limit[0, lane]
    deductible, annual_limit = terms.aggregate_attachment[lane], terms.aggregate_limit[lane]
    factor, in_total = terms.factor[lane], terms.in_total[lane]
    n, current = np.uint64(0), -1
    amount = peak = retained = available = 0.0
    for i in range(reaching.size):
        row = np.uint32(reaching[i])
        if trial[row] != current:
            n += np.uint64((amount != 0) | (peak != 0))
            current, amount, peak = trial[row], 0.0, 0.0
            retained, available = deductible, annual_limit
        paid = layer_past(loss[row], attachment, margin, limit)
        if terms.aggregate == CHRONOLOGICAL:
            paid, retained, available = erode(paid, retained, available, deductible, 0.0, annual_limit)
        amount, peak = add(amount, paid), max(peak, paid)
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
