"""Standard rows by range of trials, from memory or from the user's own Parquet files."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

import polars as pl

from graphfm.files.cells import Cells, Origin
from graphfm.files.parquet import Parquet, reading_parquet
from graphfm.files.stamps import Stamps, check_unchanged, stamps_of
from graphfm.messages import Problems
from graphfm.sources.layout import Layout
from graphfm.sources.tables.standard import standardise


class Store(Protocol):
    def part(self, trials: range, rows: range) -> "Store":
        """Some trials, as a store that can be sent to a worker. `rows` is where they stand in order of trial."""

    def read(self, layout: Layout) -> pl.DataFrame:
        """The rows in order of trial, with at least the layout's metadata."""


@dataclass(frozen=True)
class MemoryStore:
    rows: pl.DataFrame

    def part(self, trials: range, rows: range) -> Store:
        return MemoryStore(self.rows.slice(rows.start, len(rows)))

    def read(self, layout: Layout) -> pl.DataFrame:
        return self.rows


@dataclass(frozen=True)
class ParquetStore:
    parts: Parquet
    stamps: Stamps
    origin: Origin
    rows: range
    """Where they stand in the whole table."""

    @classmethod
    def of(cls, parts: Parquet, origin: Origin) -> "ParquetStore":
        parts = parts.counted()
        return cls(parts, stamps_of(parts.files), origin, range(parts.starts[-1]))

    def holds_only(self, column: str, text: str) -> bool:
        return self.parts.dtypes[column] == pl.String and not self.has_any(column, pl.col(column).ne_missing(text))

    def has_any(self, column: str, where: pl.Expr) -> bool:
        """As a rule the files' statistics show that there is none, and the column is never read."""
        with reading_parquet(self.origin.name):
            return any(scan.select(column).filter(where).head(1).collect().height for scan in self.parts.scans())

    def cells(self, columns: Sequence[str], rows: range) -> Cells:
        with unchanged(self.origin.name, self.stamps):
            return Cells(self.parts.read(columns, rows), self.origin, rows.start)

    def part(self, trials: range, rows: range) -> "ParquetStore":
        held = self.parts.holding(rows)
        return ParquetStore(held, {file: self.stamps[file] for file in held.files}, self.origin, rows)

    def read(self, layout: Layout) -> pl.DataFrame:
        with unchanged(self.origin.name, self.stamps):
            return standard_rows(self.parts.read(layout.columns, self.rows), self.origin, layout, self.rows.start)


@contextmanager
def unchanged(name: str, stamps: Stamps) -> Iterator[None]:
    """For a read of Parquet files, which must still be as they were when they were opened."""
    with reading_parquet(name):
        check_unchanged(stamps)
        yield


def standard_rows(frame: pl.DataFrame, origin: Origin, layout: Layout, first: int) -> pl.DataFrame:
    return standardise(Cells(frame, replace(origin, problems=Problems()), first), layout)


def stored_columns(layout: Layout) -> list[str]:
    """The columns that `standardise` gives."""
    columns = ["Trial", "Time", "Value"]
    if "Type" in layout.roles:
        columns.append("Type")
    columns += layout.metadata
    columns += [layout.roles[role] for role in ("SampleId", "SampleType") if role in layout.roles]
    return list(dict.fromkeys(columns))


def in_trials(rows: pl.DataFrame, trials: range) -> pl.DataFrame:
    """The rows of these trials. `rows` must be in order of trial."""
    trial = rows["Trial"].to_numpy()
    first, stop = bisect_left(trial, trials.start), bisect_left(trial, trials.stop)
    return rows.slice(first, stop - first)


def joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """A column may be whole numbers in early chunks, and text in later ones."""
    return pl.concat(frames, how="vertical_relaxed")
