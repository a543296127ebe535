"""Sums by trial, folded batch by batch into what the metrics need: moments and the worst trials.

Everything here has a column for each lane, so that a thousand contracts cost a few calls.
"""

import math
from collections.abc import Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np

from graphfm.engine.data.batch import Candidates, Cutoff
from graphfm.engine.kernels import tally as kernels
from graphfm.engine.kernels.tally import ATTACHED, EXHAUSTED, FIRST, MOMENTS, ORIGIN, RIDER, SECOND, WEIGHT
from graphfm.engine.steps.sums import TrialSums
from graphfm.figures.curves import Curve
from graphfm.jit import Floats, Grid, Ints, Longs
from graphfm.messages import InputError
from graphfm.threads import on_threads

_MANY_RANKS = 100_000
"""Fewer are sorted sooner than a thread starts."""
NO_RIDERS = np.zeros((0, 0))


class Worst:
    """The `keep` largest amounts of each lane. They gather in no order, and are thinned when there are many."""

    def __init__(self, threshold: Floats, keep: int) -> None:
        """`threshold` starts at minus infinity, or at 0 if no amount is below that. It is raised in place."""
        self._keep, self._most, lanes = keep, keep + keep // 2 + 8, len(threshold)
        self._kept = np.empty((lanes, 0))
        self._count = np.zeros(lanes, np.int64)
        self.threshold, self._lock = threshold, Lock()

    @classmethod
    def joined(cls, parts: Sequence["Worst"]) -> "Worst":
        whole = cls(np.concatenate([each.threshold for each in parts]), parts[0]._keep)
        whole._count = np.concatenate([each._count for each in parts])
        whole._kept, first = np.empty((len(whole._count), max(each._kept.shape[1] for each in parts))), 0
        for each in parts:
            lanes, width = each._kept.shape
            whole._kept[first : first + lanes, :width], first = each._kept, first + lanes
        return whole

    def add(self, amount: Grid) -> None:
        with self._lock:
            self._make_room(len(amount))
            kernels.admit_trials(amount, self._keep, self.threshold, self._count, self._kept)

    def add_candidates(self, candidates: Candidates) -> None:
        with self._lock:
            self._make_room(len(candidates.lane))
            kernels.admit_each(candidates.lane, candidates.amount, self._keep, self.threshold, self._count, self._kept)

    def ranked(self, quiet: int) -> Grid:
        """`quiet` trials were never added, and have no loss."""
        kernels.thin(self._keep, self.threshold, self._count, self._kept)
        held = self._kept[:, : self._count.max()]
        for lane in np.flatnonzero(self._count < held.shape[1]):  # Its threshold kept out the zeros.
            held[lane, self._count[lane] :], self._count[lane] = 0, held.shape[1]
        zeros = min(quiet, self._keep) if held.min(initial=0) < 0 else self._keep - held.shape[1]
        amounts = np.concatenate([held, np.zeros((len(held), zeros))], axis=1) if zeros else held
        amounts.sort(axis=1)
        return amounts[:, ::-1][:, : self._keep]

    def _make_room(self, more: int) -> None:
        """As it is needed, since many of the groups of --by have few losses."""
        held = self._kept
        if held.shape[1] < self._most and held.shape[1] <= (used := int(self._count.max())) + more:
            self._kept = np.empty((len(held), min(3 * (used + more) + 1, self._most)))
            self._kept[:, :used] = held[:, :used]


class Moments(NamedTuple):
    mean: Floats
    deviation: Floats
    error: Floats
    attached: Floats
    exhausted: Floats
    rider: Floats
    """The mean of each lane's rider."""


class Periods:
    """The mean loss of each period's samples. They share its events, so only periods are independent."""

    def __init__(self, count: int, weights: Floats | None, samples: int, lanes: int) -> None:
        self._samples, self._open = samples, (-1, np.zeros((1, lanes)))
        self._weights = None if weights is None else weights.reshape(-1, samples).sum(axis=1)
        self._means = Tally(count // samples, self._weights, 0, np.full((2, lanes), np.inf))

    def add(self, trial: Ints, loss: Grid) -> None:
        """The last period stays open, since the next batch may have more of its samples."""
        if len(trial):
            period = np.r_[self._open[0], trial // self._samples]
            opens = np.r_[True, period[1:] != period[:-1]]
            sums = np.zeros((int(opens.sum()), loss.shape[1]))
            np.add.at(sums, np.cumsum(opens) - 1, np.concatenate([self._open[1], loss]))
            self._close(period[opens][:-1], sums[:-1])
            self._open = int(period[-1]), sums[-1:]

    def standard_error(self) -> Floats:
        self._close(np.array([self._open[0]]), self._open[1])
        self._open = -1, np.zeros_like(self._open[1])
        return self._means.moments().error

    def _close(self, period: Longs, sums: Grid) -> None:
        means = sums[period >= 0] / self._samples
        self._means.add(0, TrialSums(period[period >= 0].astype(np.int32), means, means))


class Tally:
    """`keep` is how many of the worst trials are needed. With `every`, or uneven weights, all are kept."""

    def __init__(
        self,
        count: int,
        weights: Floats | None,
        keep: int,
        caps: Grid,
        every: bool = False,
        samples: int = 1,
        least: float = -np.inf,
        riders: Grid = NO_RIDERS,
    ) -> None:
        """`caps` has each lane's annual and occurrence limit, as two rows. `least` is 0 if no loss is negative."""
        self._periods = Periods(count, weights, samples, caps.shape[1]) if samples > 1 else None
        self._count, self._weights, self._keep, self._seen = count, weights, keep, 0
        self._caps, self._riders, self.lanes = caps, riders, caps.shape[1]
        self._closed, self._open = np.zeros((2, MOMENTS, caps.shape[1]))
        """The moments of the strides that are complete, and of the trials since."""
        every = every or (keep > 0 and weights is not None)
        self._every: list[TrialSums] | None = [] if every else None
        self._thresholds = np.full(caps.shape, least)
        self._worst = [] if every or not keep else [Worst(row, keep) for row in self._thresholds]
        self.can_join = bool(self._worst) and least == 0 and not self._periods

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        """The lanes of some that `can_join`, side by side, to be read with few calls once all has been added."""
        if len(parts) == 1:
            return parts[0]
        whole = cls(parts[0]._count, None, parts[0]._keep, np.hstack([each._caps for each in parts]), least=0.0)
        whole._closed = np.hstack([each._closed for each in parts])
        whole._open = np.hstack([each._open for each in parts])
        whole._worst = [Worst.joined(alike) for alike in zip(*(each._worst for each in parts), strict=True)]
        return whole

    def add(self, first: int, sums: TrialSums) -> None:
        """`first` is the position of the batch's first trial among all."""
        weights = np.zeros(0) if self._weights is None else self._weights[first:]
        strides = sums.strides
        loose = sums.trial[: strides.loose if strides else None]
        kernels.add_moments(loose, sums.loss, sums.peak, weights, self._caps, self._riders, self._open)
        if strides and len(strides.moments):
            kernels.merge_moments(self._open, self._closed)
            kernels.merge_moments(strides.moments[:-MOMENTS], self._closed)
            self._open[:] = strides.moments[-MOMENTS:]
        self._seen += strides.trials if strides else len(sums.trial)
        if self._periods:
            self._periods.add(sums.trial + first, sums.loss)
        if self._every is not None:
            self._every.append(sums._replace(trial=sums.trial + first))
        for worst, amount in zip(self._worst, (sums.loss, sums.peak), strict=False):
            worst.add(amount)
        for candidates in sums.candidates:
            self._take(candidates)

    def cutoff(self) -> Cutoff | None:
        """For batches on other threads to use while this one is added to. None if it needs every trial."""
        if self._periods or self._every is not None:
            return None
        return Cutoff(self._thresholds, self._take) if self._worst else Cutoff(np.full(self._caps.shape, np.inf))

    def _take(self, candidates: Candidates) -> None:
        self._worst[candidates.of_peaks].add_candidates(candidates)

    @np.errstate(over="ignore", invalid="ignore")
    def moments(self) -> Moments:
        """Where a figure has no meaning it is NaN: the spread of one trial, or exhaustion with no limit."""
        sums, whole = self._closed.copy(), float(self._count) if self._weights is None else 1.0
        kernels.merge_moments(self._open, sums)
        weight = sums[WEIGHT]
        mean = (sums[FIRST] + weight * sums[ORIGIN]) / whole
        shift, quiet = sums[ORIGIN] - mean, np.where(whole - weight > 1e-12, whole - weight, 0)
        squares = sums[SECOND] + 2 * shift * sums[FIRST] + weight * shift**2 + quiet * mean**2
        deviation = np.sqrt(squares.clip(0) / whole * (self._count / (self._count - 1) if self._count > 1 else np.nan))
        capped = (self._caps.min(axis=0) > 0) & (self._caps.min(axis=0) < np.inf)
        if not np.isfinite(squares).all():
            raise InputError("The amounts are too large to work with. Check the ledger and the terms.")
        spread = math.sqrt(1 / self._count if self._weights is None else float((self._weights**2).sum()))
        error = self._periods.standard_error() if self._periods else deviation * spread
        exhausted = np.where(capped, sums[EXHAUSTED] / whole, np.nan)
        return Moments(mean, deviation, error, sums[ATTACHED] / whole, exhausted, sums[RIDER] / whole)

    def curves(self, of_peaks: bool, whole: bool = False) -> list[Curve]:
        """One for all lanes, or one for each: OEP with `of_peaks`, else AEP. Only `whole` ones go past `keep`."""
        if self._every is None:
            return [Curve(self._worst[of_peaks].ranked(self._count - self._seen), self._count)]
        curves = []
        for lane in range(self._caps.shape[1]):
            amounts = np.zeros(self._count)
            for trial, loss, peak, *_ in self._every:
                amounts[trial] = (peak if of_peaks else loss)[:, lane]
            curves.append(Curve.of(amounts, self._weights, None if whole else self._keep))
        return curves

    def tails(self, periods: list[float], threads: int | None = 1) -> Floats:
        """By lane and period: OEP, its TVaR, AEP and its TVaR."""

        def read(of_peaks: bool) -> Floats:
            return np.concatenate([curve.at(periods) for curve in self.curves(of_peaks)], axis=1)

        points = list(on_threads(read, (True, False), threads if self.lanes * self._keep > _MANY_RANKS else 1))
        return np.concatenate(points).transpose(1, 2, 0)
