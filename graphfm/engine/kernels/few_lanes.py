"""The loops that sum layers by trial where they are too few to fill a vector, and so are taken one at a time.

Losses are positive here.
"""

from typing import Any, NamedTuple

import numpy as np

from graphfm.engine.kernels.arithmetic import add, erode, layer, layer_past
from graphfm.engine.kernels.lanes import CHRONOLOGICAL, STRIDE, LaneTerms, Passing, after_annual
from graphfm.engine.kernels.tally import ATTACHED, EXHAUSTED, FIRST, MOMENTS, ORIGIN, RIDER, SECOND, WEIGHT, with_loss
from graphfm.jit import Floats, Grid, Ints, OutFloats, OutGrid, OutInts, kernel


class Runs(NamedTuple):
    """Scratch space for the trials that one lane pays in, which count from 1."""

    of_row: OutInts
    trial: OutInts
    loss: OutFloats
    peak: OutFloats
    ratio: OutFloats


@kernel
def list_trials(trial: Ints, distinct: OutInts) -> int:
    n, current = np.uint64(0), -1
    for own in trial:
        distinct[n] = own
        n, current = n + np.uint64(own != current), own
    return int(np.int64(n))


def _pay_lane(amount: Grid, terms: LaneTerms, lane: int, lowest: Floats, live: Ints, rows: Ints, paid: Floats) -> Any:
    """What one lane's occurrence layers pay on the live rows. Those that pass no later attachment then leave `live`."""
    count = left = np.uint64(0)  # An unsigned index needs no check for being negative.
    attachment, margin, limit = terms.attachment[:, lane], terms.margin[:, lane], terms.limit[:, lane]
    first, later = (attachment[0], margin[0], limit[0]), lowest[0]
    for i in range(live.size):
        row = np.uint32(live[i])
        total, goes_on = layer_past(amount[row, 0], *first), amount[row, 0] > later
        for branch in range(1, amount.shape[1]):
            loss = amount[row, branch]
            total += layer_past(loss, attachment[branch], margin[branch], limit[branch])
            goes_on |= loss > lowest[branch]
        rows[count], paid[count], live[left] = row, total, row
        count, left = count + np.uint64(total != 0), left + np.uint64(goes_on)
    return np.int64(count), np.int64(left)


def _sum_runs(trial: Ints, rows: Ints, paid: Floats, terms: LaneTerms, lane: int, runs: Runs) -> int:
    """One lane's sum and largest occurrence in each trial, after any chronological layer."""
    attachment, limit = terms.aggregate_attachment[lane], terms.aggregate_limit[lane]
    n, current, loss, largest, retained, available = np.uint64(0), -1, 0.0, 0.0, 0.0, 0.0
    for i in range(rows.size):
        own, amount = trial[np.uint32(rows[i])], paid[i]
        if own != current:
            n, current, loss, largest, retained, available = n + np.uint64(1), own, 0.0, 0.0, attachment, limit
        if terms.aggregate == CHRONOLOGICAL:
            amount, retained, available = erode(amount, retained, available, attachment, 0.0, limit)
        paid[i], loss, largest = amount, add(loss, amount), max(largest, amount)
        runs.of_row[i], runs.trial[n], runs.loss[n], runs.peak[n] = n, own, loss, largest
    return int(np.int64(n))


def _add_runs(
    trial: Ints, losses: Floats, peaks: Floats, ahead: int, weights: Floats, terms: LaneTerms, lane: int, moments: Grid
) -> None:
    """Takes one lane's moments over the strides."""
    n, count, annual, each = np.uint64(0), np.uint64(trial.size), terms.caps[0, lane], terms.caps[1, lane]
    attachment, limit = (terms.riders[0, lane], terms.riders[1, lane]) if terms.riders.size else (0.0, 0.0)
    while n < count and trial[n] < ahead:
        n += np.uint64(1)
    while n < count:
        stride = (trial[n] - ahead) // STRIDE
        origin = weights_sum = first = second = attached = exhausted = rider = 0.0
        while n < count and trial[n] < ahead + (stride + 1) * STRIDE:
            loss, weight = losses[n], weights[np.uint32(trial[n])] if weights.size else 1.0
            origin, weights_sum, first, second = with_loss(loss, weight, origin, weights_sum, first, second)
            attached += weight if loss > 0 else 0.0
            exhausted += weight if (loss >= annual) | (peaks[n] >= each) else 0.0
            rider += weight * layer(loss, attachment, 0.0, limit)
            n += np.uint64(1)
        m = moments[stride * MOMENTS :]
        m[ORIGIN, lane], m[WEIGHT, lane], m[FIRST, lane], m[SECOND, lane] = origin, weights_sum, first, second
        m[ATTACHED, lane], m[EXHAUSTED, lane], m[RIDER, lane] = attached, exhausted, rider


def _note_passing(amounts: Floats, lane: int, passing: Passing) -> None:
    n, threshold = np.uint64(passing.used[0]), passing.thresholds[lane]
    for amount in amounts:
        passing.lane[n], passing.amount[n] = lane, amount
        n += np.uint64(amount > threshold)
    passing.used[0] = n


@kernel
def sum_each_lane(
    trial: Ints,
    amount: Grid,
    terms: LaneTerms,
    lowest_after: Grid,
    ahead: int,
    weights: Floats,
    kept: Ints,
    live: OutInts,
    rows: OutInts,
    paid: OutFloats,
    runs: Runs,
    moments: OutGrid,
    summed: OutGrid,
    total: OutGrid,
    peak: OutGrid,
    totals: Passing,
    peaks: Passing,
) -> None:
    """What `sum_lanes` gives, but one lane at a time, over just the occurrences that reach it.

    `total` and `peak` start at zero, and have a row for each of `kept`: the first so many trials. Of later trials,
    what passes is kept, unless there is no room for that. `summed` may have a column for each lane.
    """
    left = live.size
    for lane in range(terms.factor.size):
        count, left = _pay_lane(amount, terms, lane, lowest_after[lane], live[:left], rows, paid)
        trials = _sum_runs(trial, rows[:count], paid, terms, lane, runs)
        attachment, limit, factor = terms.aggregate_attachment[lane], terms.aggregate_limit[lane], terms.factor[lane]
        own, losses, tops = runs.trial[1 : trials + 1], runs.loss[1 : trials + 1], runs.peak[1 : trials + 1]
        ratios = runs.ratio[1:]
        for n in range(trials):
            losses[n], ratios[n] = after_annual(losses[n], terms.aggregate, attachment, limit, factor)
            tops[n] *= ratios[n]
        column, whole = min(lane, summed.shape[1] - 1), 0
        for i in range(count if summed.size else 0):
            summed[np.uint32(rows[i]), column] += paid[i] * runs.ratio[np.uint32(runs.of_row[i])]
        for row in range(kept.size):
            if whole < trials and own[whole] == kept[row]:
                total[row, lane], peak[row, lane], whole = losses[whole], tops[whole], whole + 1
        if totals.lane.size:
            _note_passing(losses[whole:], lane, totals)
            _note_passing(tops[whole:], lane, peaks)
        _add_runs(own, losses, tops, ahead, weights, terms, lane, moments)
