"""Accumulates the mean, spread and chances of many series, trial by trial, so that no batch size changes a bit."""

import math
from typing import NamedTuple

import numpy as np

from graphfm.engine.data.entries import Entries
from graphfm.jit import Floats, Grid, Ints, Longs, OutGrid, OutLongs, kernel
from graphfm.messages import InputError
from graphfm.rollup.ranges import Trials

_FIELDS = 8
_ORIGIN, _WEIGHT, _FIRST, _SECOND, _ATTACHED, _REACHED, _AMOUNT_THRESHOLD, _PEAK_THRESHOLD = range(_FIELDS)
"""The columns of the sums, which have a row for each series. `_FIRST` and `_SECOND` are moments about `_ORIGIN`."""
_OPEN_SUM = _ATTACHED
"""Moments of periods have no chances, and keep in their place the sum of the period that is open."""


def _add_loss(sums: Grid, n: int, loss: float, weight: float) -> None:
    """Moments are taken about a series' first loss, which keeps a small spread from being lost beside a large mean."""
    origin = sums[n, _ORIGIN] if sums[n, _ORIGIN] != 0 else loss
    shifted, weight = loss - origin, weight if loss != 0 else 0.0
    sums[n, _ORIGIN] = origin
    sums[n, _WEIGHT] += weight
    sums[n, _FIRST] += weight * shifted
    sums[n, _SECOND] += weight * shifted * shifted


@kernel
def add_trials(
    row: Ints, start: Longs, series: Ints, amount: Floats, peak: Floats, weights: Floats, sums: OutGrid
) -> None:
    for i in range(row.size):
        weight = weights[row[i]] if weights.size else 1.0
        for entry in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            n, loss = np.uint32(series[entry]), amount[entry]
            _add_loss(sums, n, loss, weight)  # type: ignore[arg-type]
            reaches = (loss >= sums[n, _AMOUNT_THRESHOLD]) | (peak[entry] >= sums[n, _PEAK_THRESHOLD])
            sums[n, _ATTACHED] += weight if loss > 0 else 0.0
            sums[n, _REACHED] += weight if reaches & (loss != 0) else 0.0


@kernel
def add_samples(
    row: Ints,
    start: Longs,
    series: Ints,
    amount: Floats,
    samples: int,
    weights: Floats,
    period: OutLongs,
    sums: OutGrid,
) -> None:
    """A series' period is added once it has an entry in a later one. `weights` are those of the periods."""
    for i in range(row.size):
        for entry in range(start[i], start[i + 1]):
            n = series[entry]
            if period[n] != row[i] // samples:
                _add_loss(sums, n, sums[n, _OPEN_SUM] / samples, weights[period[n]] if weights.size else 1.0)
                period[n], sums[n, _OPEN_SUM] = row[i] // samples, 0.0
            sums[n, _OPEN_SUM] += amount[entry]


class Thresholds(NamedTuple):
    """For each series, what a trial's sum or its largest occurrence must reach to be counted."""

    amount: Floats
    peak: Floats


class Moments(NamedTuple):
    """Each has an entry for each series. The spread of a single trial is NaN."""

    mean: Floats
    deviation: Floats
    error: Floats
    attached: Floats
    """The chance of a sum above 0."""
    reached: Floats
    """The chance of reaching one of its thresholds."""


class MomentAccumulator:
    def __init__(self, trials: Trials, count: int, thresholds: Thresholds | None = None) -> None:
        self._trials = trials
        self._sums = np.zeros((count, _FIELDS))
        self._sums[:, _AMOUNT_THRESHOLD], self._sums[:, _PEAK_THRESHOLD] = thresholds or (np.inf, np.inf)
        # The samples of a period share its events, so only periods are independent.
        self._periods = trials.periods()
        self._period_sums = np.zeros((count, _FIELDS))
        self._open_period = np.zeros(count, np.int64)

    def add(self, sums: Entries) -> None:
        add_trials(*sums, _or_empty(self._trials.weights), self._sums)
        if self._trials.samples > 1:
            self._add_samples(sums)

    def moments(self) -> Moments:
        sums, trials = self._sums, self._trials
        mean, deviation = _mean_and_deviation(sums, trials)
        error = _standard_error(deviation, trials)
        if trials.samples > 1:
            count = len(sums)
            # An entry of 0 after the last trial closes each series' open period.
            after_all = np.full(count, trials.count, np.int32)
            self._add_samples(Entries.of(after_all, np.arange(count, dtype=np.int32), np.zeros(count)))
            _, period_deviation = _mean_and_deviation(self._period_sums, self._periods)
            error = _standard_error(period_deviation, self._periods)
        reached = sums[:, _REACHED] + _quiet_weight(sums, trials) * (sums[:, _AMOUNT_THRESHOLD] <= 0)
        return Moments(
            mean, deviation, error, sums[:, _ATTACHED] / _total_weight(trials), reached / _total_weight(trials)
        )

    def quiet_trials(self) -> Longs:
        """With even weights, how many trials of each series have a sum of 0."""
        return self._trials.count - self._sums[:, _WEIGHT].astype(np.int64)

    def _add_samples(self, sums: Entries) -> None:
        weights = _or_empty(self._periods.weights)
        samples = self._trials.samples
        add_samples(
            sums.row, sums.start, sums.series, sums.amount, samples, weights, self._open_period, self._period_sums
        )


@np.errstate(over="ignore", invalid="ignore")
def _mean_and_deviation(sums: Grid, trials: Trials) -> tuple[Floats, Floats]:
    origin, weight, first, second = (sums[:, field] for field in (_ORIGIN, _WEIGHT, _FIRST, _SECOND))
    mean = (first + weight * origin) / _total_weight(trials)
    shift = origin - mean
    squares = second + 2 * shift * first + weight * shift**2 + _quiet_weight(sums, trials) * mean**2
    if not np.isfinite(squares).all():
        raise InputError("The amounts are too large to work with. Check the ledger and the terms.")
    unbiased = trials.count / (trials.count - 1) if trials.count > 1 else np.nan
    return mean, np.sqrt(squares.clip(0) / _total_weight(trials) * unbiased)


def _standard_error(deviation: Floats, trials: Trials) -> Floats:
    return deviation * math.sqrt(1 / trials.count if trials.weights is None else float((trials.weights**2).sum()))


def _quiet_weight(sums: Grid, trials: Trials) -> Floats:
    """The weight of the trials in which each series has a sum of 0."""
    quiet = _total_weight(trials) - sums[:, _WEIGHT]
    return np.where(quiet > 1e-12, quiet, 0)


def _total_weight(trials: Trials) -> float:
    """The weight of all trials. Even ones weigh 1 each."""
    return float(trials.count) if trials.weights is None else 1.0


def _or_empty(weights: Floats | None) -> Floats:
    return np.zeros(0) if weights is None else weights
