"""What every kind of losses has in common. The kinds are in `graphfm.sources`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from graphfm.jit import Floats, Grid, Longs

NO_FLOOR = -1.0


class RowIndex(NamedTuple):
    """Roughly how a source's rows are spread over its trials, so that batches can be sized."""

    trials: Longs
    """Some of the trials that have rows, ascending."""
    offsets: Longs
    """How many rows come before each of those trials. One more entry has the count of all rows."""

    @classmethod
    def even(cls, trials: range, rows_in_trial: float, step: int) -> Self:
        marks = np.arange(trials.start, trials.stop, step)
        offsets = (np.append(marks, trials.stop) - trials.start) * rows_in_trial
        return cls(marks, np.ceil(offsets).astype(np.int64))

    @property
    def rows(self) -> int:
        return int(self.offsets[-1])

    def cuts(self, rows: int) -> Longs:
        return self.trials[1:][np.diff(self.offsets[:-1] // rows) > 0]

    def rows_holding(self, trials: range) -> range:
        """A range of rows that has all those of these trials. It may have rows of other trials too."""
        first = max(int(np.searchsorted(self.trials, trials.start, "right")) - 1, 0)
        begin, end = self.offsets[[first, int(np.searchsorted(self.trials, trials.stop))]].tolist()
        return range(begin, end if trials else begin)


class PendingRead(NamedTuple):
    """A query that a source will need. Several files are read faster in one query than each in its own."""

    query: pl.LazyFrame
    deliver: Callable[[pl.DataFrame], None]


class SampleGrid(NamedTuple):
    """Some periods' occurrences, in order, with a row for each item that they hit and a column for each sample."""

    start: Longs
    """Where each occurrence's rows begin, and where the last one's end."""
    period: Longs
    time: Floats
    event: Longs
    item: Longs
    loss: Grid
    """Positive."""


class PartOfOccurrenceError(Exception):
    """The rows of one occurrence were given different frequencies. The error holds some values of one such row."""


class Source(ABC):
    """Gives rows by range of trials. A kind of source needs only `read` and `index`."""

    @abstractmethod
    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        """Trial, Time, Type, Value and these columns, in order of trial.

        Times are on the source's own clock, types are those of `type_series`, and losses are negative.
        An occurrence that loses no more than `floor` may be left out.
        """

    @property
    @abstractmethod
    def index(self) -> RowIndex: ...

    def cuts(self, rows: int) -> Longs:
        """Trials at which to start batches of about so many rows."""
        return self.index.cuts(rows)

    def narrowed(self, trials: range, is_remote: bool) -> "Source":
        """Just what `read` needs for these trials, to be sent to a thread or a worker."""
        return self

    @property
    def is_stored(self) -> bool:
        """Its rows come from a file or from memory, and are not made as they are asked for."""
        return False

    @property
    def is_indexed(self) -> bool:
        """A range of its trials can be read without the rest."""
        return True

    def indexed(self) -> "Source":
        return self

    def pending_reads(self, columns: Sequence[str]) -> list[PendingRead]:
        return []

    def mean_sample(self) -> "Source | None":
        """The same periods with only the mean sample of an ORD table."""
        return None

    def with_key(self, key: Sequence[str]) -> "Source":
        """The same with fewer columns that name an occurrence."""
        return self

    @property
    def rated(self) -> pl.DataFrame | None:
        """If its rows are drawn by rates, the metadata of each row or line that has one."""
        return None

    def with_frequency(self, factors: Floats) -> "Source":
        """The same source, with the rate of each row of `rated` multiplied by its factor."""
        raise NotImplementedError

    def at_means(self) -> "Source | None":
        """For an event loss table, a source that has each event once, at its mean loss, in the first trial read."""
        return None


@dataclass(frozen=True, eq=False)
class Wrapper(Source):
    """A source that changes the rows of another."""

    inner: Source

    def inner_columns(self, columns: Sequence[str]) -> Sequence[str]:
        """The columns that it must read from the inner source to give these."""
        return columns

    @property
    def index(self) -> RowIndex:
        return self.inner.index

    def cuts(self, rows: int) -> Longs:
        return self.inner.cuts(rows)

    def narrowed(self, trials: range, is_remote: bool) -> Source:
        return replace(self, inner=self.inner.narrowed(trials, is_remote))

    @property
    def is_stored(self) -> bool:
        return self.inner.is_stored

    @property
    def is_indexed(self) -> bool:
        return self.inner.is_indexed

    def indexed(self) -> Source:
        return replace(self, inner=self.inner.indexed())

    def pending_reads(self, columns: Sequence[str]) -> list[PendingRead]:
        return self.inner.pending_reads(self.inner_columns(columns))

    def mean_sample(self) -> Source | None:
        inner = self.inner.mean_sample()
        return inner and replace(self, inner=inner)

    def with_key(self, key: Sequence[str]) -> Source:
        return replace(self, inner=self.inner.with_key(key))

    @property
    def rated(self) -> pl.DataFrame | None:
        return self.inner.rated

    def with_frequency(self, factors: Floats) -> Source:
        return replace(self, inner=self.inner.with_frequency(factors))

    def at_means(self) -> Source | None:
        inner = self.inner.at_means()
        return inner and replace(self, inner=inner)
