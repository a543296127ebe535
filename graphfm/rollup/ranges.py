"""A range of a roll-up's trials, and the sums that every question starts from."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from graphfm.engine.data.entries import NO_PEAKS, Entries, places_of
from graphfm.engine.data.rows import Occurrences as Occurrences
from graphfm.jit import Floats, Grid, Ints, Longs
from graphfm.measures import longest_period, ranks_needed, with_margin
from graphfm.rollup import kernels

Name = TypeVar("Name", bound=Hashable)


class Trials(NamedTuple):
    """All the trials of a run. Sums by trial name a trial by its position among these, and not by its number."""

    numbers: range
    weights: Floats | None
    samples: int
    """How many neighbouring trials are samples of one period."""

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.numbers)

    @property
    def longest_period(self) -> float:
        return longest_period(self.count, self.weights)

    def ranks_needed(self, periods: Sequence[float]) -> int:
        """How many of the worst trials give the figures at these return periods, and their intervals."""
        chance_of_one = self.samples * (1 / self.count if self.weights is None else float(self.weights.max()))
        return ranks_needed(self.count, with_margin(min(periods), chance_of_one), self.weights)

    def periods(self) -> "Trials":
        weights = None if self.weights is None else self.weights.reshape(-1, self.samples).sum(axis=1)
        return Trials(range(self.count // self.samples), weights, 1)


class Grouping(Generic[Name]):
    """Says which series are summed together, and by what each is multiplied first."""

    def __init__(
        self, names: Iterable[Name | None], weights: Sequence[float] | None = None, first: Sequence[Name] = ()
    ) -> None:
        """`names` has each series' group, or None to leave it out. The groups `first` exist even with no series."""
        numbers = {name: number for number, name in enumerate(first)}
        self.group = np.array(
            [-1 if name is None else numbers.setdefault(name, len(numbers)) for name in names], np.int32
        )
        self.weight = np.ones(len(self.group)) if weights is None else np.array(weights, np.float64)
        self.numbers = numbers

    def __len__(self) -> int:
        return len(self.numbers)


class TrialRange(NamedTuple):
    """Some neighbouring trials, with every series' amounts on their occurrences."""

    positions: range
    """The positions of its trials among all those of the run."""
    first_trial: int
    """The number of the trial at position 0."""
    occurrences: Occurrences
    """In order of trial, time and key."""
    start: Longs
    """Where each occurrence's entries begin, and where the last one's end."""
    series: Ints
    amount: Floats

    @classmethod
    def of_one_series(cls, like: "TrialRange", occurrences: Occurrences, amount: Floats) -> "TrialRange":
        count = len(amount)
        return like._replace(
            occurrences=occurrences, start=np.arange(count + 1), series=np.zeros(count, np.int32), amount=amount
        )

    @property
    def trials(self) -> range:
        """Its trials, by their numbers rather than their positions."""
        return range(self.positions.start + self.first_trial, self.positions.stop + self.first_trial)

    @property
    def position(self) -> Ints:
        """The position of each occurrence's trial."""
        return (self.occurrences.trial - self.first_trial).astype(np.int32)

    @property
    def entries(self) -> Entries:
        return Entries(np.arange(len(self.start) - 1, dtype=np.int32), self.start, self.series, self.amount, NO_PEAKS)

    def in_trials(self, positions: Longs) -> "TrialRange":
        """Just the occurrences of the trials at these positions, which ascend."""
        kept = places_of(self.position, positions)
        entries = self.entries.take_rows(kept)
        return self._replace(
            occurrences=self.occurrences.take(kept), start=entries.start, series=entries.series, amount=entries.amount
        )

    def within(self, trials: range) -> "TrialRange":
        """Just the trials of these numbers, which must be among its own. Nothing is copied but the starts."""
        first, stop = np.searchsorted(self.occurrences.trial, [trials.start, trials.stop])
        trial, time, key, texts = self.occurrences
        entries = slice(self.start[first], self.start[stop])
        return self._replace(
            positions=range(trials.start - self.first_trial, trials.stop - self.first_trial),
            occurrences=Occurrences(trial[first:stop], time[first:stop], key[first:stop], texts),
            start=self.start[first : stop + 1] - self.start[first],
            series=self.series[entries],
            amount=self.amount[entries],
        )

    @classmethod
    def joined(cls, parts: Sequence["TrialRange"]) -> "TrialRange":
        """Joins neighbouring ranges, which must be in order."""
        if len(parts) == 1:
            return parts[0]
        return parts[0]._replace(
            positions=range(parts[0].positions.start, parts[-1].positions.stop),
            occurrences=Occurrences.joined([part.occurrences for part in parts]),
            start=np.cumsum(np.concatenate([[0], *(np.diff(part.start) for part in parts)])),
            series=np.concatenate([part.series for part in parts]),
            amount=np.concatenate([part.amount for part in parts]),
        )

    def grouped(self, grouping: Grouping[Name]) -> "TrialRange":
        """With a series for each group, and just the occurrences that have any."""
        sums = self.by_occurrence(grouping).copy()
        occurrences = self.occurrences.take(sums.row)
        return self._replace(occurrences=occurrences, start=sums.start, series=sums.series, amount=sums.amount)

    def sums(self, weight: Floats) -> Floats:
        """For each occurrence, the sum of all series, each times its weight."""
        amount = np.empty(len(self.start) - 1)
        kernels.sum_rows(self.start, self.series, self.amount, weight, amount)
        return amount

    def total(self, weight: Floats) -> "TrialRange":
        """One series: the sum of all, each times its weight."""
        amount = self.sums(weight)
        kept = np.flatnonzero(amount)
        return TrialRange.of_one_series(self, self.occurrences.take(kept), amount.take(kept))

    def by_trial(self, grouping: Grouping[Name]) -> Entries:
        """Each group's sum in each trial, and its largest occurrence. Rows are positions."""
        return self._summed(self.position, grouping)

    def by_occurrence(self, grouping: Grouping[Name]) -> Entries:
        return self._summed(self.entries.row, grouping)._replace(peak=NO_PEAKS)

    def _summed(self, span: Ints, grouping: Grouping[Name]) -> Entries:
        room = min(len(self.amount), len(span) * len(grouping))
        out = Entries(
            row=np.empty(len(span), np.int32),
            start=np.empty(len(span) + 1, np.int64),
            series=np.empty(room, np.int32),
            amount=np.empty(room),
            peak=np.empty(room),
        )
        rows = kernels.sum_groups(
            span,
            self.occurrences.key,
            self.start,
            self.series,
            self.amount,
            grouping.group,
            grouping.weight,
            np.full(len(grouping), -1, np.int64),
            np.empty(len(grouping), np.int64),
            np.empty(len(grouping)),
            *out,
        )
        count = out.start[rows]
        return Entries(out.row[:rows], out.start[: rows + 1], out.series[:count], out.amount[:count], out.peak[:count])


def add_weighted(entries: Entries, weights: Grid, grouping: Grouping[Name], sums: Grid) -> None:
    """`weights` has some sets of a weight for each row. Adds to `sums` each group's amounts under each set."""
    kernels.add_weighted(
        entries.start, entries.series, entries.amount, grouping.group, grouping.weight, weights.T.copy(), sums
    )


def trials_of(parts: Iterable[TrialRange], trials: range) -> TrialRange:
    """The trials with these numbers, from the ranges that hold them."""
    pieces = []
    for part in parts:
        overlap = range(max(part.trials.start, trials.start), min(part.trials.stop, trials.stop))
        if overlap:
            pieces.append(part.within(overlap))
    return TrialRange.joined(pieces)


ONE_SERIES = Grouping([0])
