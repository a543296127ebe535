"""The loops that fold sums by trial into moments and the worst trials. Losses are positive here."""

from typing import Any

import numpy as np

from graphfm.engine.kernels.arithmetic import layer
from graphfm.jit import Floats, Grid, Ints, Longs, OutFloats, OutGrid, OutLongs, kernel

MOMENTS = 7
WEIGHT, FIRST, SECOND, ATTACHED, EXHAUSTED, RIDER, ORIGIN = range(MOMENTS)


def with_loss(
    loss: float, weight: float, origin: float, weights: float, first: float, second: float
) -> tuple[float, float, float, float]:
    """Moments are taken about a lane's first loss, which keeps a small spread from being lost beside a large mean.

    A loss of 0 adds nothing, so no lane depends on the trials that others reach.
    """
    origin, weight = origin + (loss if origin == 0 else 0.0), weight if loss != 0 else 0.0
    shifted = loss - origin
    return origin, weights + weight, first + weight * shifted, second + weight * shifted * shifted


def add_trial(losses: Floats, peaks: Floats, weight: float, caps: Grid, riders: Grid, moments: Grid) -> None:
    first, second, origin, weights = moments[FIRST], moments[SECOND], moments[ORIGIN], moments[WEIGHT]
    attached, exhausted, annual, each = moments[ATTACHED], moments[EXHAUSTED], caps[0], caps[1]
    for lane in range(losses.size):
        origin[lane], weights[lane], first[lane], second[lane] = with_loss(
            losses[lane], weight, origin[lane], weights[lane], first[lane], second[lane]
        )
    for lane in range(losses.size):
        attached[lane] += weight if losses[lane] > 0 else 0.0
        exhausted[lane] += weight if (losses[lane] >= annual[lane]) | (peaks[lane] >= each[lane]) else 0.0
    for lane in range(losses.size if riders.size else 0):
        moments[RIDER, lane] += weight * layer(losses[lane], riders[0, lane], 0.0, riders[1, lane])


def note_above(amounts: Floats, thresholds: Floats, lanes: Ints, found: Floats, count: int) -> int:
    """Append each amount that passes its threshold, and its lane. Most trials have none, and counting vectorises.

    The thresholds must not change meanwhile.
    """
    n, passing = np.uint64(count), 0  # An unsigned index needs no check for being negative.
    for lane in range(amounts.size):
        passing += amounts[lane] > thresholds[lane]
    end, own = n + np.uint64(passing), np.uint64(0)
    while n < end:
        lanes[n], found[n] = own, amounts[own]
        n, own = n + np.uint64(amounts[own] > thresholds[own]), own + np.uint64(1)
    return int(np.int64(n))


@kernel
def add_moments(
    trial: Ints, loss: Grid, peak: Grid, weights: Floats, caps: Grid, riders: Grid, moments: OutGrid
) -> None:
    """Add trials one at a time, so that no batch size changes a bit."""
    for row in range(trial.size):
        add_trial(loss[row], peak[row], weights[trial[row]] if weights.size else 1.0, caps, riders, moments)


@kernel
def merge_moments(strides: Grid, moments: OutGrid) -> None:
    """Add the moments of some strides, in order."""
    for top in range(0, len(strides), MOMENTS):
        stride = strides[top : top + MOMENTS]
        for lane in range(moments.shape[1]):
            weight = stride[WEIGHT, lane]
            if moments[WEIGHT, lane] == 0:
                moments[ORIGIN, lane] = stride[ORIGIN, lane]
            moments[WEIGHT, lane] += weight
            shift = stride[ORIGIN, lane] - moments[ORIGIN, lane]
            moments[FIRST, lane] += stride[FIRST, lane] + weight * shift
            moments[SECOND, lane] += stride[SECOND, lane] + shift * (2 * stride[FIRST, lane] + weight * shift)
            moments[ATTACHED, lane] += stride[ATTACHED, lane]
            moments[EXHAUSTED, lane] += stride[EXHAUSTED, lane]
            moments[RIDER, lane] += stride[RIDER, lane]


def _threshold_of(amounts: Floats, keep: int, slack: int) -> float:
    """An amount that at least `keep` reach, and at most `keep + slack` pass. Counting is cheap, as it vectorises."""
    low, high, step = -np.inf, np.inf, 1
    while 2 * step <= amounts.size:
        step *= 2
    while step:  # From coarse to fine, so that sorted amounts take few counts too.
        for i in range(step - 1, amounts.size, 2 * step):
            pivot, count = amounts[i], 0
            if low < pivot < high:
                for j in range(amounts.size):
                    count += amounts[j] >= pivot
                if keep <= count <= keep + slack:
                    return float(pivot)
                low, high = (pivot, high) if count > keep else (low, pivot)
        step //= 2
    return low


def _thin(amounts: Floats, keep: int, slack: int) -> tuple[float, int]:
    """Move the largest `keep`, and up to `slack` more, to the front. Returns their threshold and count."""
    threshold, n = _threshold_of(amounts, keep, slack), np.uint64(0)
    for i in range(amounts.size):
        amounts[n] = amount = amounts[i]
        n += np.uint64(amount > threshold)
    for i in range(np.int64(n), keep):
        amounts[i] = threshold
    return threshold, max(int(np.int64(n)), keep)


def _admit(lane: Any, amount: float, keep: int, threshold: Floats, count: Longs, kept: Grid) -> None:
    """Append an amount to its lane's row of `kept`, and thin a row that is full."""
    place = count[lane]
    kept[lane, np.uint64(place)], count[lane] = amount, place + 1
    if place + 1 == kept.shape[1]:
        reached, count[lane] = _thin(kept[lane], keep, keep // 8)
        threshold[lane] = max(threshold[lane], reached)


@kernel
def admit_trials(amount: Grid, keep: int, threshold: OutFloats, count: OutLongs, kept: OutGrid) -> None:
    """`amount` has a row for each trial."""
    for row in range(len(amount)):
        for lane in range(threshold.size):
            if amount[row, lane] > threshold[lane]:
                _admit(np.uint32(lane), amount[row, lane], keep, threshold, count, kept)


@kernel
def admit_each(lane: Ints, amount: Floats, keep: int, threshold: OutFloats, count: OutLongs, kept: OutGrid) -> None:
    """Some may be under their thresholds by now."""
    for i in range(lane.size):
        if amount[i] > threshold[np.uint32(lane[i])]:
            _admit(np.uint32(lane[i]), amount[i], keep, threshold, count, kept)


@kernel
def thin(keep: int, threshold: OutFloats, count: OutLongs, kept: OutGrid) -> None:
    """Leave no lane more than its `keep` largest."""
    for lane in range(threshold.size):
        if count[lane] > keep:
            threshold[lane], count[lane] = _thin(kept[lane, : count[lane]], keep, 0)
