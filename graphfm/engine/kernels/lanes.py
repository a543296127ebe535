"""The loops that sum many layers by trial. Each is a lane: a column that vector instructions work on with the others.

Losses are positive here.
"""

from typing import NamedTuple

import numpy as np

from graphfm.engine.kernels.arithmetic import add, erode, layer, layer_past
from graphfm.engine.kernels.flows import TYPE_BITS
from graphfm.jit import Flags, Floats, Grid, Ints, Longs, OutFloats, OutGrid, OutInts, OutLongs, kernel

BLOCK = 32
"""Where lanes are many, a loss reaches whole blocks of them, which leaves the vector loops no remainder."""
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
    inuring_share: Floats
    """The share of the last branch that each lane pays besides its layers. Empty if there is none."""
    in_total: Floats
    """The part of each lane that counts in the book's total."""
    series: Ints
    is_by_trial: Flags
    """Where this is false, a lane's amounts go only to `State.all_trials`."""
    aggregate: int


class Reaching(NamedTuple):
    """The occurrences that reach some lane."""

    trial: Ints
    """The trials that have one, counted from the batch's first."""
    start: Longs
    """Where each trial's occurrences begin, and where the last one's end."""
    amount: Grid
    """A column for each branch."""
    reached: Longs
    """An occurrence reaches only the first so many lanes. This is the running count of those."""


class State(NamedTuple):
    """The state of the trial that is being summed. All fields but the last have an entry for each lane."""

    sums: OutFloats
    tops: OutFloats
    """The largest occurrence."""
    retained: OutFloats
    """What is left of a chronological layer's attachment. Under a proportional layer, the sum before it."""
    available: OutFloats
    """What is left of a chronological layer's limit."""
    ratio: OutFloats
    """What the factor and a proportional layer make of each amount. It starts as the factor."""
    weight: OutFloats
    spare: OutFloats
    """This and `weight` are working room. No function finds in them what another has left."""
    all_trials: OutFloats
    """The sum of the trials before this one."""
    paid: OutFloats
    """For one occurrence after another, what each lane that it reaches pays."""


class Output(NamedTuple):
    """Room for the entries of each trial or occurrence, and for one entry more."""

    start: OutLongs
    series: OutInts
    amount: OutFloats
    peak: OutFloats
    """Empty if the entries are by occurrence."""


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
    trial: Ints,
    amount: Grid,
    lowest_from: Grid,
    size: int,
    lanes: int,
    out_trial: OutInts,
    start: OutLongs,
    reached: OutLongs,
) -> int:
    """Fills a Reaching, and counts its trials.

    `lowest_from` has the lowest attachment from each block of `size` lanes on.
    """
    trials, current, reached[0] = 0, -1, 0
    for row in range(trial.size):
        blocks = 0
        for branch in range(amount.shape[1]):
            count = 0
            for block in range(lowest_from.shape[1]):
                count += amount[row, branch] > lowest_from[branch, block]
            blocks = max(blocks, count)
        reached[row + 1] = reached[row] + min(blocks * size, lanes)
        out_trial[trials], start[trials] = trial[row], row
        trials, current = trials + (trial[row] != current), trial[row]
    start[trials] = trial.size
    return trials


def _pay_other_branches(loss: Grid, row: int, terms: LaneTerms, paid: Floats) -> None:
    """All but the last that has a loss."""
    for branch in range(_last_branch(loss, row)):
        amount = loss[row, branch]
        attachment, margin, limit = terms.attachment[branch], terms.margin[branch], terms.limit[branch]
        for lane in range(paid.size if amount != 0 else 0):
            paid[lane] += layer_past(amount, attachment[lane], margin[lane], limit[lane])


def _last_branch(loss: Grid, row: int) -> int:
    branch: int = loss.shape[1] - 1
    while branch and loss[row, branch] == 0:
        branch -= 1
    return branch


def _pay(loss: Grid, row: int, terms: LaneTerms, state: State, paid: Floats) -> None:
    """What each lane's layers pay on one occurrence. One loop does it all, which matters where lanes are few."""
    branch = _last_branch(loss, row)
    amount, attachment, margin, limit = (
        loss[row, branch],
        terms.attachment[branch],
        terms.margin[branch],
        terms.limit[branch],
    )
    for lane in range(paid.size if branch else 0):
        paid[lane] = 0.0
    _pay_other_branches(loss, row, terms, paid)
    sums, tops, retained, available = state.sums, state.tops, state.retained, state.available
    if terms.aggregate == CHRONOLOGICAL:
        for lane in range(paid.size):
            own = layer_past(amount, attachment[lane], margin[lane], limit[lane]) + (paid[lane] if branch else 0.0)
            own, retained[lane], available[lane] = erode(
                own, retained[lane], available[lane], terms.aggregate_attachment[lane], 0.0, terms.aggregate_limit[lane]
            )
            paid[lane], sums[lane], tops[lane] = own, sums[lane] + own, max(tops[lane], own) + 0.0
    else:
        for lane in range(paid.size):
            own = layer_past(amount, attachment[lane], margin[lane], limit[lane]) + (paid[lane] if branch else 0.0)
            # Without the 0, the maximum compiles to a masked store, which is slow.
            paid[lane], sums[lane], tops[lane] = own, add(sums[lane], own), max(tops[lane], own) + 0.0


def _cap_proportionally(terms: LaneTerms, state: State, width: int) -> None:
    sums, ratio = state.sums, state.ratio
    for lane in range(width):
        capped = layer(sums[lane], terms.aggregate_attachment[lane], 0.0, terms.aggregate_limit[lane])
        state.retained[lane] = sums[lane]
        sums[lane], ratio[lane] = capped, capped * terms.factor[lane] / max(sums[lane], 1e-300)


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


def _place(losses: Reaching, trial: int, row: int) -> slice:
    """Where one occurrence is in `State.paid`."""
    first = losses.reached[losses.start[trial]]
    return slice(losses.reached[row] - first, losses.reached[row + 1] - first)


def _write_total(losses: Reaching, trial: int, terms: LaneTerms, state: State, width: int, total: Floats) -> None:
    is_wide, ratio, in_total = terms.factor.size >= BLOCK, state.ratio, terms.in_total
    for lane in range(width if is_wide else 0):
        state.weight[lane] = ratio[lane] * in_total[lane]
    for row in range(losses.start[trial], losses.start[trial + 1]):
        paid = state.paid[_place(losses, trial, row)]
        loss = _dot(paid, state.weight, state.spare) if is_wide else 0.0
        for lane in range(0 if is_wide else paid.size):
            loss += paid[lane] * ratio[lane] * in_total[lane]
        total[row] = loss


def _share_out(losses: Reaching, trial: int, state: State, width: int) -> None:
    """Scales what was paid to each lane's capped sum. The last amount is the rest, so that a limit is paid exactly."""
    uncapped, before, after = state.retained, state.weight, state.spare
    for lane in range(width):
        before[lane], after[lane] = 0.0, 0.0
    for row in range(losses.start[trial], losses.start[trial + 1]):
        paid = state.paid[_place(losses, trial, row)]
        for lane in range(paid.size):
            before[lane] += paid[lane]
            is_last = (paid[lane] != 0) & (before[lane] == uncapped[lane])
            part = paid[lane] * (state.sums[lane] / max(uncapped[lane], 1e-300))
            paid[lane] = max(state.sums[lane] - after[lane], 0.0) if is_last else part
            after[lane] += paid[lane]


def _write_occurrences(losses: Reaching, trial: int, terms: LaneTerms, state: State, width: int, out: Output) -> None:
    share = terms.inuring_share
    if terms.aggregate == PROPORTIONAL:
        _share_out(losses, trial, state, width)
    for row in range(losses.start[trial], losses.start[trial + 1]):
        n, paid = np.uint64(out.start[row]), state.paid[_place(losses, trial, row)]
        for lane in range(max(paid.size, share.size)):
            amount = paid[lane] * terms.factor[lane] if lane < paid.size else 0.0
            amount += losses.amount[row, -1] * share[lane] if share.size else 0.0
            out.series[n], out.amount[n] = terms.series[lane], amount
            n += np.uint64(amount != 0)
        out.start[row + 1] = n


def _write_trial(trial: int, terms: LaneTerms, state: State, width: int, out: Output) -> None:
    """Only the loop that drops the zeros cannot take vector instructions, so it does nothing else."""
    amounts, peaks = state.weight, state.spare
    for lane in range(width):
        amounts[lane] = state.sums[lane] * terms.factor[lane]
        peaks[lane] = state.tops[lane] * state.ratio[lane]
        state.all_trials[lane] += amounts[lane]
    n = np.uint64(out.start[trial])  # An unsigned index needs no check for being negative.
    for lane in range(width):
        amount, peak = amounts[lane], peaks[lane]
        out.series[n], out.amount[n], out.peak[n] = terms.series[lane], amount, peak
        n += np.uint64(((amount != 0) | (peak != 0)) & terms.is_by_trial[lane])
    out.start[trial + 1] = n
    for lane in range(width):
        _renew(terms, state, lane)


def _write_trial_with_inuring(losses: Reaching, trial: int, terms: LaneTerms, state: State, out: Output) -> None:
    """No layer pays less than nothing, so only the occurrences that reach one need be taken by lane."""
    share, peaks, total, largest = terms.inuring_share, state.spare, 0.0, 0.0
    for lane in range(share.size):
        peaks[lane] = 0.0
    for row in range(losses.start[trial], losses.start[trial + 1]):
        loss, paid = losses.amount[row, -1], state.paid[_place(losses, trial, row)]
        total, largest = add(total, loss), max(largest, loss)
        for lane in range(paid.size):
            peaks[lane] = max(peaks[lane], paid[lane] * state.ratio[lane] + loss * share[lane]) + 0.0
    n = np.uint64(out.start[trial])
    for lane in range(share.size):
        amount = add(state.sums[lane] * terms.factor[lane], total * share[lane])
        peak = max(peaks[lane], largest * share[lane])
        out.series[n], out.amount[n], out.peak[n] = terms.series[lane], amount, peak
        n += np.uint64((amount != 0) | (peak != 0))
        _renew(terms, state, lane)
    out.start[trial + 1] = n


def _renew(terms: LaneTerms, state: State, lane: int) -> None:
    """Resets a lane for the next trial."""
    state.sums[lane], state.tops[lane] = 0.0, 0.0
    state.retained[lane], state.available[lane] = terms.aggregate_attachment[lane], terms.aggregate_limit[lane]


@kernel
def sum_lanes(losses: Reaching, terms: LaneTerms, state: State, out: Output, total: OutFloats) -> None:
    """What each lane pays in each trial, or on each occurrence. If `total` has room, also their layers' sum on each."""
    out.start[0] = 0
    for trial in range(losses.trial.size):
        width = 0
        for row in range(losses.start[trial], losses.start[trial + 1]):
            paid = state.paid[_place(losses, trial, row)]
            _pay(losses.amount, row, terms, state, paid)
            width = max(width, paid.size)
        if terms.aggregate == PROPORTIONAL:
            _cap_proportionally(terms, state, width)
        if total.size:
            _write_total(losses, trial, terms, state, width, total)
        if not out.peak.size:
            _write_occurrences(losses, trial, terms, state, width, out)
            for lane in range(width):
                _renew(terms, state, lane)
        elif terms.inuring_share.size:
            _write_trial_with_inuring(losses, trial, terms, state, out)
        else:
            _write_trial(trial, terms, state, width, out)
