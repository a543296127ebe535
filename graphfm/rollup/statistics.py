"""The figures of many series at once, from their sums by trial."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from graphfm.engine.data.entries import Entries
from graphfm.figures import Tail, TailIntervals
from graphfm.jit import Floats, Ints, Longs
from graphfm.measures import Curve, WorstTrials, ranks_needed
from graphfm.rollup.moments import MomentAccumulator, Moments, Thresholds
from graphfm.rollup.ranges import Trials
from graphfm.rollup.worst import WorstAccumulator, count_entries, room_for
from graphfm.threads import on_threads, thread_count

Sums = Callable[[], Iterable[Entries]]
"""Gives sums by trial, as often as it is called. Each series' trials are in order."""
MOST_HELD = 8_000_000
"""At most this many amounts are held for tails at a time. If the series need more, they take several passes."""
_TAIL_SHAPE = (4, 3)
"""For one series and return period: the OEP, its TVaR, the AEP and its TVaR, each with its interval's two ends."""


class Spread(NamedTuple):
    """The figures of some losses, other than their mean."""

    standard_deviation: float | None
    standard_error: float | None
    attachment_probability: float
    exhaustion_probability: float | None
    tail: list[Tail]
    intervals: list[TailIntervals]

    def with_contributions(self, gross: Sequence[float], net: Sequence[float] | None = None) -> "Spread":
        """`gross` and `net` have a contribution for each return period."""
        tail = [
            Tail(row.return_period, row.oep, row.oep_tvar, row.aep, row.aep_tvar, gross[n], net[n] if net else None)
            for n, row in enumerate(self.tail)
        ]
        return self._replace(tail=tail)


class ByTrial(NamedTuple):
    """A series' sum and its largest occurrence, in every trial."""

    amount: Floats
    peak: Floats


class StatisticsRequest(NamedTuple):
    """Which figures are wanted of some series. All get their moments."""

    count: int  # type: ignore[assignment]
    periods: Sequence[float]
    with_tails: Sequence[int]
    thresholds: Thresholds | None = None
    is_loss: bool = True
    """If not, a VaR is interpolated from 0 as from any other amount."""

    def is_one_pass(self, trials: Trials) -> bool:
        """Whether one pass over the sums can give all the figures. Tails then need even weights, and room."""
        if not self.periods:
            return True
        if trials.weights is not None:
            return False
        count = len(self.with_tails)
        return count <= 1 or count * room_for(trials.ranks_needed(self.periods)) <= MOST_HELD


class Statistics:
    def __init__(self, wanted: StatisticsRequest, moments: Moments, tails: Floats) -> None:
        """`tails` has an array of `_TAIL_SHAPE` for each series and return period."""
        self.periods = wanted.periods
        self.moments = moments
        self.tails = tails
        self._is_capped = [False] * wanted.count
        if wanted.thresholds is not None:
            self._is_capped = (np.minimum(wanted.thresholds.amount, wanted.thresholds.peak) < np.inf).tolist()

    def mean(self, series: int) -> float:
        """Signed as in a ledger."""
        return 0.0 - float(self.moments.mean[series])

    def spread(self, series: int, share: float = 1.0) -> Spread:
        moments = self.moments
        own = self.tails[series] * share + 0.0  # Adding 0 turns -0.0 into 0.0.
        rows = own[:, :, 0].tolist()
        ends = own[:, :, 1:].tolist()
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


class _Tails:
    """Finds the tails of some series from their sums by trial. The trials' weights must be even."""

    def __init__(
        self, trials: Trials, wanted: StatisticsRequest, chosen: Ints, most_entries: int | None = None
    ) -> None:
        self._trials, self._wanted, self.chosen = trials, wanted, chosen
        keep = trials.ranks_needed(wanted.periods)
        self._peaks = WorstAccumulator(chosen, wanted.count, keep, most_entries)
        self._amounts = WorstAccumulator(chosen, wanted.count, keep, most_entries)

    def add(self, sums: Entries) -> None:
        self._peaks.add(sums.series, sums.peak)
        self._amounts.add(sums.series, sums.amount)

    def points(self, quiet: Longs) -> Floats:
        occurrence, annual = (Curve(each.ranked(quiet), self._trials.count) for each in (self._peaks, self._amounts))
        return _points(occurrence, annual, self._wanted, self._trials)


class StatisticsAccumulator:
    """Takes sums by trial as they come. It can give tails only if the trials' weights are even."""

    def __init__(self, trials: Trials, wanted: StatisticsRequest) -> None:
        self._wanted = wanted
        self.moments = MomentAccumulator(trials, wanted.count, wanted.thresholds)
        has_tails = wanted.periods and wanted.with_tails
        self._tails = _Tails(trials, wanted, np.array(wanted.with_tails, np.int32)) if has_tails else None

    def add(self, sums: Entries) -> None:
        self.moments.add(sums)
        if self._tails:
            self._tails.add(sums)

    def statistics(self) -> Statistics:
        tails = np.zeros((self._wanted.count, len(self._wanted.periods), *_TAIL_SHAPE))
        if self._tails:
            tails[self._tails.chosen] = self._tails.points(self.moments.quiet_trials())
        return Statistics(self._wanted, self.moments.moments(), tails)


def statistics_of(sums: Sums, trials: Trials, wanted: StatisticsRequest, threads: int | None = 1) -> Statistics:
    is_one_pass = wanted.is_one_pass(trials)
    accumulator = StatisticsAccumulator(trials, wanted if is_one_pass else wanted._replace(with_tails=()))
    sizes = np.zeros(wanted.count, np.int64)
    for table in sums():
        accumulator.add(table)
        if not is_one_pass:
            count_entries(table.series, sizes)
    found = accumulator.statistics()
    if is_one_pass:
        return found
    if trials.weights is not None:
        found.tails[list(wanted.with_tails)] = _weighted_tails(sums, trials, wanted)
        return found

    def find_tails(chosen: Ints) -> None:
        tails = _Tails(trials, wanted, chosen, int(sizes.take(chosen).max()))
        for table in sums():
            tails.add(table)
        found.tails[chosen] = tails.points(accumulator.moments.quiet_trials())

    passes = _passes(wanted.with_tails, sizes, room_for(trials.ranks_needed(wanted.periods)))
    list(on_threads(find_tails, passes, min(thread_count(threads), 2), ahead=1))
    return found


def _passes(series: Sequence[int], sizes: Longs, room: int) -> Iterator[Ints]:
    """The series of each pass over the sums. Those with about as many entries go together, so little room is wasted."""
    left = np.array(series, np.int32)
    left = left.take(np.argsort(-sizes.take(left), kind="stable"))
    while len(left):
        count = max(MOST_HELD // min(int(sizes[left[0]]) + 1, room), 1)
        yield left[:count]
        left = left[count:]


def _weighted_tails(sums: Sums, trials: Trials, wanted: StatisticsRequest) -> Floats:
    ranks = trials.ranks_needed(wanted.periods)
    tails = np.zeros((len(wanted.with_tails), len(wanted.periods), *_TAIL_SHAPE))
    for row, own in zip(tails, each_by_trial(sums, trials, wanted.count, wanted.with_tails), strict=True):
        occurrence, annual = (Curve.of(losses, trials.weights, ranks) for losses in (own.peak, own.amount))
        row[:] = _points(occurrence, annual, wanted, trials)[0]
    return tails


def spread_of(sums: Sums, trials: Trials, periods: Sequence[float]) -> Spread:
    """The spread of sums that have one series."""
    return statistics_of(sums, trials, StatisticsRequest(1, periods, [0])).spread(0)


def spread_of_nothing(trials: Trials, periods: Sequence[float]) -> Spread:
    """The spread of a series that has no losses."""
    return spread_of(lambda: (), trials, periods)


def _points(occurrence: Curve, annual: Curve, wanted: StatisticsRequest, trials: Trials) -> Floats:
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
    if len(chosen) * trials.count > MOST_HELD:
        for table in sums():
            sizes += np.bincount(table.series, minlength=count)
    pass_number = np.cumsum(sizes.take(chosen)) // (MOST_HELD // 2)
    for own in np.split(chosen, np.flatnonzero(np.diff(pass_number)) + 1):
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
    """The sum and the peak in every trial, from sums that have one series."""
    dense = ByTrial(np.zeros(trials.count), np.zeros(trials.count))
    for table in sums:
        dense.amount[table.row], dense.peak[table.row] = table.amount, table.peak
    return dense


class WorstTrialFinder:
    """Takes the sums by trial of one series, and finds the trials that make its AEP TVaRs. Weights must be even."""

    def __init__(self, trials: int, periods: Sequence[float]) -> None:
        self._trials = trials
        self._periods = periods
        self._quiet = trials
        """How many trials have had no entry."""
        self._ranks = ranks_needed(trials, min(periods))
        self._positions: list[Ints] = [np.zeros(0, np.int32)]
        self._losses: list[Floats] = [np.zeros(0)]
        self._held = 0
        self._least = -np.inf
        """A later trial must pass this to be among the worst."""

    def add(self, sums: Entries) -> Ints:
        """Sums must come in order of trial. Returns the positions of the trials that may be among the worst."""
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
        """Drops all but the worst, and any that differ from the last of them only by rounding, since those tie."""
        losses = np.concatenate(self._losses)
        self._least = np.partition(losses, -self._ranks)[-self._ranks]
        kept = np.flatnonzero(losses >= self._least - 1e-9 * abs(self._least))
        if len(kept) > self._ranks + self._ranks // 4:
            kept = np.sort(np.asarray(Curve.of(losses, ranks=self._ranks).trials))
        self._positions = [np.concatenate(self._positions).take(kept)]
        self._losses = [losses.take(kept)]
        self._held = len(kept)


def worst_trials(sums: Iterable[Entries], trials: Trials, periods: Sequence[float]) -> WorstTrials:
    """The trials that make the AEP TVaRs of sums that have one series."""
    if trials.weights is not None:
        ranks = ranks_needed(trials.count, min(periods), trials.weights)
        return Curve.of(by_trial(sums, trials).amount, trials.weights, ranks).worst_trials(periods)
    finder = WorstTrialFinder(trials.count, periods)
    for table in sums:
        finder.add(table)
    return finder.worst()


def _defined(value: float) -> float | None:
    return None if math.isnan(value) else value
