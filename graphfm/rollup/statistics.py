"""The figures of many series at once, from their sums by trial."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from graphfm.engine.data.entries import Entries
from graphfm.figures import Tail, TailIntervals
from graphfm.jit import Floats, Ints
from graphfm.measures import Curve, WorstTrials, ranks_needed
from graphfm.rollup.moments import Levels, MomentAccumulator, Moments
from graphfm.rollup.ranges import Trials
from graphfm.rollup.worst import WorstAccumulator, room_for

Sums = Callable[[], Iterable[Entries]]
"""Gives sums by trial, as often as it is called. Each series' trials are in order."""
MOST_HELD = 8_000_000
"""So many amounts are held for tails at a time. If the series need more, they take their turns."""


class Spread(NamedTuple):
    """The figures of some losses, other than their mean."""

    standard_deviation: float | None
    standard_error: float | None
    attachment_probability: float
    exhaustion_probability: float | None
    tail: list[Tail]
    intervals: list[TailIntervals]

    def with_contributions(self, gross: Sequence[float], net: Sequence[float] | None = None) -> "Spread":
        """Each has one for each return period."""
        tail = [
            Tail(row.return_period, row.oep, row.oep_tvar, row.aep, row.aep_tvar, gross[n], net[n] if net else None)
            for n, row in enumerate(self.tail)
        ]
        return self._replace(tail=tail)


class ByTrial(NamedTuple):
    """A series' sum and its largest occurrence, in every trial."""

    amount: Floats
    peak: Floats


class Wanted(NamedTuple):
    """Which figures are wanted of some series. All get their moments."""

    count: int  # type: ignore[assignment]
    periods: Sequence[float]
    with_tails: Sequence[int]
    levels: Levels | None = None
    is_loss: bool = True
    """If not, a VaR is interpolated from 0 as from any other amount."""

    def turns(self, trials: Trials) -> int:
        """How many passes their tails take, so that not too much is held at once."""
        if not self.periods:
            return 1
        held = len(self.with_tails) * room_for(trials.ranks_needed(self.periods))
        return max(min(math.ceil(held / MOST_HELD), len(self.with_tails)), 1)


class Statistics:
    def __init__(self, wanted: Wanted, moments: Moments, tails: Floats) -> None:
        """`tails` has for each series and period the OEP, its TVaR, the AEP and its TVaR; each with its two ends."""
        self.periods, self.moments, self.tails = wanted.periods, moments, tails
        levels = wanted.levels
        self._is_capped = [False] * wanted.count if levels is None else (np.minimum(*levels) < np.inf).tolist()

    def mean(self, series: int) -> float:
        """Signed as in a ledger."""
        return 0.0 - float(self.moments.mean[series])

    def spread(self, series: int, share: float = 1.0) -> Spread:
        moments = self.moments
        own = self.tails[series] * share + 0.0
        rows, ends = own[:, :, 0].tolist(), own[:, :, 1:].tolist()
        return Spread(
            standard_deviation=_defined(float(moments.deviation[series]) * share),
            standard_error=_defined(float(moments.error[series]) * share),
            attachment_probability=float(moments.attached[series]) if share else 0.0,
            exhaustion_probability=float(moments.reached[series]) if share and self._is_capped[series] else None,
            tail=[Tail(period, *row) for period, row in zip(self.periods, rows, strict=True)],
            intervals=[
                TailIntervals(period, *[(low, None if math.isnan(high) else high) for low, high in row])
                for period, row in zip(self.periods, ends, strict=True)
            ],
        )


class Accumulator:
    """Takes sums by trial as they come. It can give tails only if the trials' weights are even."""

    def __init__(self, trials: Trials, wanted: Wanted) -> None:
        self._trials, self._wanted = trials, wanted
        self._moments = MomentAccumulator(trials, wanted.count, wanted.levels)
        self._chosen = np.array(wanted.with_tails if wanted.periods else (), np.int32)
        self._worst = []
        if len(self._chosen):
            keep = trials.ranks_needed(wanted.periods)
            self._worst = [WorstAccumulator(self._chosen, wanted.count, keep, of_peaks) for of_peaks in (True, False)]

    def add(self, sums: Entries) -> None:
        self._moments.add(sums)
        for worst in self._worst:
            worst.add(sums)

    def statistics(self) -> Statistics:
        tails = np.zeros((self._wanted.count, len(self._wanted.periods), 4, 3))
        if self._worst:
            quiet = self._moments.quiet_trials()
            occurrence, annual = (Curve(worst.ranked(quiet), self._trials.count) for worst in self._worst)
            tails[self._chosen] = _points(occurrence, annual, self._wanted, self._trials)
        return Statistics(self._wanted, self._moments.moments(), tails)


def statistics_of(sums: Sums, trials: Trials, wanted: Wanted) -> Statistics:
    def accumulated(chosen: Sequence[int]) -> Statistics:
        accumulator = Accumulator(trials, wanted._replace(with_tails=chosen))
        for table in sums():
            accumulator.add(table)
        return accumulator.statistics()

    if trials.weights is None:
        turns = wanted.turns(trials)
        found = accumulated(wanted.with_tails[::turns])
        for turn in range(1, turns):
            found.tails += accumulated(wanted.with_tails[turn::turns]).tails
        return found
    found = accumulated(())
    if wanted.periods:
        ranks = trials.ranks_needed(wanted.periods)
        for series, own in zip(
            wanted.with_tails, each_by_trial(sums, trials, wanted.count, wanted.with_tails), strict=True
        ):
            occurrence, annual = (Curve.of(losses, trials.weights, ranks) for losses in (own.peak, own.amount))
            found.tails[series] = _points(occurrence, annual, wanted, trials)[0]
    return found


def spread_of(sums: Sums, trials: Trials, periods: Sequence[float]) -> Spread:
    """Of sums that have one series."""
    return statistics_of(sums, trials, Wanted(1, periods, [0])).spread(0)


def _points(occurrence: Curve, annual: Curve, wanted: Wanted, trials: Trials) -> Floats:
    figures = []
    for curve in (occurrence, annual):
        points = curve.at(wanted.periods, wanted.is_loss)
        low, high = curve.bounds(wanted.periods, points, trials.samples)
        figures += [np.stack(each, axis=-1) for each in zip(points, low, high, strict=True)]
    return np.stack(figures, axis=-2)


def each_by_trial(sums: Sums, trials: Trials, count: int, series: Iterable[int] | None = None) -> Iterator[ByTrial]:
    """For each of these series, or of all `count`, in their order."""
    chosen = np.fromiter(range(count) if series is None else series, np.int32)
    sizes = np.zeros(count, np.int64)
    for table in sums() if len(chosen) * trials.count > MOST_HELD else ():
        sizes += np.bincount(table.series, minlength=count)
    turn = np.cumsum(sizes.take(chosen)) // (MOST_HELD // 2)
    for own in np.split(chosen, np.flatnonzero(np.diff(turn)) + 1):
        yield from _gathered(sums, trials, count, own)


def _gathered(sums: Sums, trials: Trials, count: int, chosen: Ints) -> Iterator[ByTrial]:
    slot = np.full(count, -1, np.int32)
    slot[chosen] = np.arange(len(chosen))
    pieces = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))]
    for table in sums():
        slots = slot.take(table.series)
        kept = np.flatnonzero(slots >= 0)
        pieces.append((slots.take(kept), table.each_row().take(kept), table.amount.take(kept), table.peak.take(kept)))
    slots, position, amount, peak = map(np.concatenate, zip(*pieces, strict=True))
    del pieces
    order = np.argsort(slots.astype(np.min_scalar_type(len(chosen))), kind="stable")  # Small integers sort faster.
    ends = np.cumsum(np.bincount(slots, minlength=len(chosen)))
    for entries in np.split(order, ends[:-1])[: len(chosen)]:
        dense = ByTrial(np.zeros(trials.count), np.zeros(trials.count))
        own = position.take(entries)
        dense.amount[own], dense.peak[own] = amount.take(entries), peak.take(entries)
        yield dense


def by_trial(sums: Iterable[Entries], trials: Trials) -> ByTrial:
    """Of sums that have one series."""
    dense = ByTrial(np.zeros(trials.count), np.zeros(trials.count))
    for table in sums:
        dense.amount[table.row], dense.peak[table.row] = table.amount, table.peak
    return dense


class WorstTrialFinder:
    """Takes the sums by trial of one series, and finds the trials that make its AEP TVaRs. Weights must be even."""

    def __init__(self, trials: int, periods: Sequence[float]) -> None:
        self._trials, self._periods, self._quiet = trials, periods, trials
        self._ranks = ranks_needed(trials, min(periods))
        self._positions: list[Ints] = [np.zeros(0, np.int32)]
        self._losses: list[Floats] = [np.zeros(0)]
        self._held, self._least = 0, -np.inf

    def add(self, sums: Entries) -> Ints:
        """They must come in order of trial. Gives the positions of those that may prove to be among the worst."""
        self._quiet -= len(sums.row)
        kept = np.flatnonzero(sums.amount > self._least)  # The earlier trial wins a tie.
        self._positions.append(sums.row.take(kept))
        self._losses.append(sums.amount.take(kept))
        self._held += len(kept)
        if self._held <= room_for(self._ranks):
            return self._positions[-1]
        self._thin()
        return self._positions[0][np.searchsorted(self._positions[0], sums.row[0]) :]

    def worst(self) -> WorstTrials:
        zeros = np.zeros(min(self._quiet, self._ranks))
        curve = Curve.of(np.concatenate([*self._losses, zeros]), ranks=self._ranks)
        worst = Curve(curve.losses, self._trials, trials=curve.trials).worst_trials(self._periods)
        return worst._replace(trial=np.concatenate(self._positions).take(worst.trial).astype(np.int64))

    def _thin(self) -> None:
        """Keeps any that only rounding parts from the last of the worst, since those tie with it."""
        losses = np.concatenate(self._losses)
        self._least = np.partition(losses, -self._ranks)[-self._ranks]
        kept = np.flatnonzero(losses >= self._least - 1e-9 * abs(self._least))
        if len(kept) > self._ranks + self._ranks // 4:
            kept = np.sort(np.asarray(Curve.of(losses, ranks=self._ranks).trials))
        self._positions, self._losses = [np.concatenate(self._positions).take(kept)], [losses.take(kept)]
        self._held = len(kept)


def worst_trials(sums: Iterable[Entries], trials: Trials, periods: Sequence[float]) -> WorstTrials:
    """Those that make the AEP TVaRs of sums that have one series."""
    if trials.weights is not None:
        ranks = ranks_needed(trials.count, min(periods), trials.weights)
        return Curve.of(by_trial(sums, trials).amount, trials.weights, ranks).worst_trials(periods)
    finder = WorstTrialFinder(trials.count, periods)
    for table in sums:
        finder.add(table)
    return finder.worst()


def _defined(value: float) -> float | None:
    return None if math.isnan(value) else value
