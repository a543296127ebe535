"""The loops that sum many layers by trial. Each is a lane: a column that vector instructions work on with the others.

Losses are positive here.
"""

from typing import NamedTuple

from graphfm.engine.kernels.arithmetic import add, erode, layer, layer_past
from graphfm.engine.kernels.flows import TYPE_BITS
from graphfm.engine.kernels.tally import MOMENTS, add_trial, note_above
from graphfm.jit import Floats, Grid, Ints, Longs, OutFloats, OutGrid, OutInts, OutLongs, kernel

BLOCK = 32
"""A loss reaches whole blocks of lanes, which leaves the vector loops no remainder."""
STRIDE = 128
"""Moments are taken over fixed runs of this many trials, so that no batch size changes a bit."""
NO_AGGREGATE, PROPORTIONAL, CHRONOLOGICAL = range(3)


class LaneTerms(NamedTuple):
    """Occurrence terms have a row for each branch. All have a column for each lane."""

    attachment: Grid
    margin: Grid
    """See `margin_of`."""
    limit: Grid
    aggregate_attachment: Floats
    aggregate_limit: Floats
    factor: Floats
    beside: Floats
    """The share of the last branch that each lane pays besides its layers. Empty if there is none."""
    caps: Grid
    """The annual and the occurrence loss at which a lane is exhausted, as two rows."""
    riders: Grid
    """The attachment and limit of a layer on each lane's annual loss, as two rows. Empty if no lane has one."""
    aggregate: int


class Reaching(NamedTuple):
    """The occurrences that reach some lane."""

    trial: Ints
    """The trials that have one, counted from the batch's first."""
    start: Longs
    """Parts them by trial."""
    amount: Grid
    """A column for each branch."""
    reached: Longs
    """An occurrence reaches only the first so many lanes. This is the running count of those."""


class Passing(NamedTuple):
    """Room for the sums, or the largest occurrences, that pass their lanes' thresholds."""

    thresholds: Floats
    lane: OutInts
    amount: OutFloats
    used: OutLongs
    """One number: how many there are."""


@kernel
def keep_reaching(index: Longs, value: Floats, lowest: float, bucket: OutLongs, loss: OutFloats) -> int:
    """The buckets whose losses pass the lowest attachment."""
    n = 0
    for i in range(index.size):
        bucket[n], loss[n] = index[i] >> TYPE_BITS, -value[i]
        n += (-value[i] > lowest) & (value[i] != 0)
    return n


@kernel
def add_branch(
    index: Longs, value: Floats, occurrence: Ints, lowest: float, branch: int, amount: OutGrid, bucket: OutLongs
) -> None:
    """Note under its occurrence each loss that passes the lowest attachment."""
    for i in range(index.size):
        row = occurrence[index[i] >> TYPE_BITS]
        amount[row, branch], bucket[row] = -value[i] * (-value[i] > lowest), index[i] >> TYPE_BITS


@kernel
def close_up(amount: OutGrid, bucket: OutLongs) -> int:
    """Drop the occurrences that have no loss in any branch."""
    n = 0
    for row in range(bucket.size):
        bucket[n], has_loss = bucket[row], False
        for branch in range(amount.shape[1]):
            amount[n, branch] = loss = amount[row, branch]
            has_loss |= loss != 0
        n += has_loss
    return n


@kernel
def find_reach(
    trial: Ints, amount: Grid, lowest_from: Grid, lanes: int, out_trial: OutInts, start: OutLongs, reached: OutLongs
) -> int:
    """Fills a Reaching, and counts its trials. `lowest_from` has the lowest attachment from each block of lanes on."""
    trials, current, reached[0] = 0, -1, 0
    for row in range(trial.size):
        blocks = 0
        for branch in range(amount.shape[1]):
            count = 0
            for block in range(lowest_from.shape[1]):
                count += amount[row, branch] > lowest_from[branch, block]
            blocks = max(blocks, count)
        reached[row + 1] = reached[row] + min(blocks * BLOCK, lanes)
        out_trial[trials], start[trials] = trial[row], row
        trials, current = trials + (trial[row] != current), trial[row]
    start[trials] = trial.size
    return trials


def _pay(loss: Grid, row: int, terms: LaneTerms, paid: Floats) -> bool:
    """Says whether the occurrence is a recovery in any branch."""
    is_first, is_recovery = True, False
    for branch in range(loss.shape[1]):
        amount = loss[row, branch]
        attachment, margin, limit = terms.attachment[branch], terms.margin[branch], terms.limit[branch]
        is_recovery |= amount < 0
        if amount != 0 and is_first:
            is_first = False
            for lane in range(paid.size):
                paid[lane] = layer_past(amount, attachment[lane], margin[lane], limit[lane])
        elif amount != 0:
            for lane in range(paid.size):
                paid[lane] += layer_past(amount, attachment[lane], margin[lane], limit[lane])
    return is_recovery


def _add_paid(paid: Floats, may_cancel: bool, sums: Floats, tops: Floats) -> None:
    """Until a trial has a recovery, a plain sum gives what `add` does at less cost."""
    for lane in range(paid.size):
        sums[lane] = add(sums[lane], paid[lane]) if may_cancel else sums[lane] + paid[lane]
        tops[lane] = max(tops[lane], paid[lane]) + 0.0  # Or it compiles to a masked store, which is slow.


def _erode(paid: Floats, retained: Floats, available: Floats, attachment: Floats, limit: Floats) -> None:
    for lane in range(paid.size):
        paid[lane], retained[lane], available[lane] = erode(
            paid[lane], retained[lane], available[lane], attachment[lane], 0.0, limit[lane]
        )


def after_annual(loss: float, aggregate: int, attachment: float, limit: float, factor: float) -> tuple[float, float]:
    """A trial's final loss, and what that makes of each of its occurrences."""
    if aggregate != PROPORTIONAL:
        return loss * factor, factor
    capped = layer(loss, attachment, 0.0, limit) * factor
    return capped, capped / max(loss, 1e-300)


def _dot(a: Floats, b: Floats, spare: Floats) -> float:
    """In an order that is the same on every processor, and yet mostly takes vector instructions."""
    size = a.size >> 4 << 2
    a1, a2, a3, b1, b2, b3 = a[size:], a[2 * size :], a[3 * size :], b[size:], b[2 * size :], b[3 * size :]
    for i in range(size):
        spare[i] = (a[i] * b[i] + a1[i] * b1[i]) + (a2[i] * b2[i] + a3[i] * b3[i])
    s0 = s1 = s2 = s3 = 0.0
    for quarter in range(size >> 2):
        i = 4 * quarter
        s0, s1, s2, s3 = s0 + spare[i], s1 + spare[i + 1], s2 + spare[i + 2], s3 + spare[i + 3]
    for i in range(4 * size, a.size):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)


def _clear(sums: Floats, tops: Floats) -> None:
    for lane in range(sums.size):
        sums[lane], tops[lane] = 0.0, 0.0


def _sum_trial(
    losses: Reaching, trial: int, terms: LaneTerms, work: Floats, summed: Floats, sums: Floats, tops: Floats
) -> None:
    """`sums` and `tops` need only be as wide as the trial reaches."""
    attachment, limit, factor = terms.aggregate_attachment, terms.aggregate_limit, terms.factor
    lanes, reached, width = factor.size, losses.reached, sums.size
    ratio, retained, available = work[:lanes], work[lanes : 2 * lanes], work[2 * lanes : 3 * lanes]
    offset, has_recoveries = 3 * lanes - reached[losses.start[trial]], False
    _clear(sums, tops)
    for lane in range(width if terms.aggregate == CHRONOLOGICAL else 0):
        retained[lane], available[lane] = attachment[lane], limit[lane]
    for row in range(losses.start[trial], losses.start[trial + 1]):
        if reached[row] == reached[row + 1]:
            continue
        paid = work[offset + reached[row] : offset + reached[row + 1]]
        has_recoveries |= _pay(losses.amount, row, terms, paid)
        if terms.aggregate == CHRONOLOGICAL:
            _erode(paid, retained, available, attachment, limit)
        _add_paid(paid, has_recoveries, sums, tops)
    aggregate = terms.aggregate
    for lane in range(width):
        sums[lane], scale = after_annual(sums[lane], aggregate, attachment[lane], limit[lane], factor[lane])
        ratio[lane], tops[lane] = scale, tops[lane] * scale
    for row in range(losses.start[trial], losses.start[trial + 1] if summed.size else 0):
        if reached[row] < reached[row + 1]:
            summed[row] = _dot(work[offset + reached[row] : offset + reached[row + 1]], ratio, retained)


def _add_beside(losses: Reaching, trial: int, beside: Floats, work: Floats, sums: Floats, tops: Floats) -> None:
    """After `_sum_trial`. No layer pays less than nothing, so only the rows that reach one need be taken by lane."""
    reached, total, largest = losses.reached, 0.0, 0.0
    offset = 3 * beside.size - reached[losses.start[trial]]
    _clear(tops, tops)
    for row in range(losses.start[trial], losses.start[trial + 1]):
        loss = losses.amount[row, -1]
        total, largest, paid = add(total, loss), max(largest, loss), work[offset + reached[row] :]
        for lane in range(reached[row + 1] - reached[row]):
            tops[lane] = max(tops[lane], paid[lane] * work[lane] + loss * beside[lane]) + 0.0
    for lane in range(beside.size):
        sums[lane], tops[lane] = add(sums[lane], total * beside[lane]), max(tops[lane], largest * beside[lane])


@kernel
def sum_lanes(
    losses: Reaching,
    first: int,
    terms: LaneTerms,
    ahead: int,
    weights: Floats,
    work: OutFloats,
    moments: OutGrid,
    summed: OutFloats,
    total: OutGrid,
    peak: OutGrid,
    totals: Passing,
    peaks: Passing,
) -> int:
    """Each trial's sum and largest occurrence in every lane; and, if `summed` has room, each occurrence's sum.

    `total` and `peak` take whole trials until they have one row left. Of later trials, only what passes is kept. The
    first stride of moments begins `ahead` trials in. `work` has room for three lanes' worth and for all that one trial
    reaches. Returns the trial from which to go on with more room.
    """
    whole, least_width = len(total) - 1, terms.beside.size
    for lane in range(terms.factor.size if whole < losses.trial.size else 0):
        if min(totals.thresholds[lane], peaks.thresholds[lane]) < 0:  # Even no loss passes it.
            least_width = terms.factor.size
    for i in range(first, losses.trial.size):
        trial, width, n = losses.trial[i], least_width, min(i, whole)
        for row in range(losses.start[i], losses.start[i + 1]):
            width = max(width, losses.reached[row + 1] - losses.reached[row])
        if max(totals.used[0], peaks.used[0]) + width > totals.lane.size:
            return i
        sums, tops, top = total[n, :width], peak[n, :width], (trial - ahead) // STRIDE * MOMENTS
        _sum_trial(losses, i, terms, work, summed, sums, tops)
        if terms.beside.size:
            _add_beside(losses, i, terms.beside, work, sums, tops)
        if top >= 0:
            weight = weights[trial] if weights.size else 1.0
            add_trial(sums, tops, weight, terms.caps, terms.riders, moments[top : top + MOMENTS])
        if i < whole:
            _clear(total[n, width:], peak[n, width:])
        else:
            totals.used[0] = note_above(sums, totals.thresholds, totals.lane, totals.amount, totals.used[0])
            peaks.used[0] = note_above(tops, peaks.thresholds, peaks.lane, peaks.amount, peaks.used[0])
    return losses.trial.size
