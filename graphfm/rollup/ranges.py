"""A range of a roll-up's trials, and the sums that every question starts from."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from graphfm.engine.data.entries import NO_PEAKS, Entries, places_of
from graphfm.engine.data.rows import Occurrences as Occurrences
from graphfm.jit import Floats, Grid, Ints, Longs
from graphfm.measures import longest_period
from graphfm.rollup import kernels

Name = TypeVar("Name", bound=Hashable)


class Trials(NamedTuple):
    """All of a run's. Sums by trial give each by its position among them."""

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

    def periods(self) -> "Trials":
        weights = None if self.weights is None else self.weights.reshape(-1, self.samples).sum(axis=1)
        return Trials(range(self.count // self.samples), weights, 1)


class Grouping(Generic[Name]):
    """Says which series are summed together, and by what each is multiplied first."""

    def __init__(self, names: Iterable[Name | None], weights: Sequence[float] | None = None) -> None:
        """`names` has each series' group, or None to leave it out."""
        numbers: dict[Name, int] = {}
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
    """Among all the trials."""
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
        """By their numbers."""
        return range(self.positions.start + self.first_trial, self.positions.stop + self.first_trial)

    @property
    def position(self) -> Ints:
        """Of each occurrence's trial."""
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

    def total(self, weight: Floats) -> "TrialRange":
        """One series: the sum of all, each times its weight."""
        amount = np.empty(len(self.start) - 1)
        kernels.sum_rows(self.start, self.series, self.amount, weight, amount)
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
    own = entries.start, entries.series, entries.amount
    kernels.add_weighted(*own, grouping.group, grouping.weight, weights.T.copy(), sums)


ONE_SERIES = Grouping([0])
