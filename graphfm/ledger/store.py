"""Standard rows by range of trials, from memory or from the user's own Parquet files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import polars as pl

from graphfm.files.cells import Cells, Origin
from graphfm.files.parquet import Parquet, reading_parquet
from graphfm.ledger.layout import Layout, standardise
from graphfm.ledger.sorting import by_trial
from graphfm.ledger.thinning import thinned_table
from graphfm.messages import InputError, Problems

_SMALL_BYTES = range(64 << 10, 8 << 20)
_ROW_BYTES = 16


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
    stamps: dict[Path, tuple[int, int]]
    origin: Origin
    rows: range
    """Where they stand in the whole table."""

    @classmethod
    def of(cls, parts: Parquet, origin: Origin) -> "ParquetStore":
        parts = parts.counted()
        return cls(parts, _stamps(parts), origin, range(parts.starts[-1]))

    def holds_only(self, column: str, text: str) -> bool:
        return self.parts.dtypes[column] == pl.String and not self.has_any(column, pl.col(column).ne_missing(text))

    def has_any(self, column: str, where: pl.Expr) -> bool:
        """As a rule the files' statistics show that there is none, and the column is never read."""
        with reading_parquet(self.origin.name):
            return any(scan.select(column).filter(where).head(1).collect().height for scan in self.parts.scans())

    def part(self, trials: range, rows: range) -> Store:
        held = self.parts.holding(rows)
        return ParquetStore(held, {file: self.stamps[file] for file in held.files}, self.origin, rows)

    def read(self, layout: Layout) -> pl.DataFrame:
        with _unchanged(self):
            return _standard(self.parts.read(layout.columns, self.rows), self.origin, layout, self.rows.start)


@dataclass(frozen=True)
class WholeFileStore:
    """Small Parquet that has not been surveyed. It is read whole, in whatever order it has."""

    parts: Parquet
    stamps: dict[Path, tuple[int, int]]
    origin: Origin
    is_wanted: bool = True
    floor: float = -1.0
    """Lone losses of no more than this may be left out."""
    frame: pl.DataFrame | None = None
    """What its query gives, if that has been read ahead."""

    @classmethod
    def of(cls, parts: Parquet, origin: Origin) -> "WholeFileStore":
        return cls(parts, _stamps(parts), origin)

    def extent(self, trial: str, count: int | None) -> tuple[range, int]:
        """The trials, and about how many rows there are. With `count`, a small file is not even opened."""
        size = sum(size for size, _ in self.stamps.values())
        if count and size in _SMALL_BYTES:
            return range(1, count + 1), size // _ROW_BYTES
        with reading_parquet(self.origin.name):
            ends = {} if count else {"first": pl.col(trial).min(), "last": pl.col(trial).max()}
            rows, *seen = self.parts.scan().select(pl.len(), **ends).collect().row(0)
        return range(1, count + 1) if count else range(seen[0] or 0, (seen[1] or 0) + 1), rows

    def part(self, trials: range, rows: range) -> Store:
        return replace(self, is_wanted=bool(trials))

    def query(self, layout: Layout) -> pl.LazyFrame:
        scan = self.parts.scan() if self.is_wanted else self.parts.scan().head(0)
        return scan if len(layout.columns) == len(self.parts.dtypes) else scan.select(layout.columns)

    def read(self, layout: Layout) -> pl.DataFrame:
        with _unchanged(self):
            frame = self.query(layout).collect() if self.frame is None else self.frame
            return by_trial(_standard(thinned_table(frame, layout, self.floor), self.origin, layout, 0))


def fetched(wanted: Sequence[tuple[Any, Layout]]) -> list[WholeFileStore]:
    """These stores of whole files, read in one query. If that fails, each is left to find its own fault."""
    try:
        frames = pl.collect_all([store.query(layout) for store, layout in wanted])
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return [store for store, _ in wanted]
    return [replace(store, frame=frame) for (store, _), frame in zip(wanted, frames, strict=True)]


class Unchecked(NamedTuple):
    """A table that may have rows that only a survey can deal with: other trials, or negative losses."""

    parts: Parquet
    trial: str
    loss: str
    trials: int

    def odd_rows(self, scan: pl.LazyFrame) -> pl.LazyFrame:
        odd = (pl.col(self.trial) < 1) | (pl.col(self.trial) > self.trials) | (pl.col(self.loss) < 0)
        return scan.select(self.trial, self.loss).filter(odd)


def with_odd_rows(tables: Mapping[int, Unchecked]) -> list[int]:
    """As a rule the files' statistics show that there are none. One query for all alike is several times as fast."""
    try:
        first = next(iter(tables.values()), None)
        if first and all(each[1:] == first[1:] and each.parts.dtypes == first.parts.dtypes for each in tables.values()):
            whole = Parquet(tuple(part for each in tables.values() for part in each.parts.parts), first.parts.dtypes)
            if all(first.odd_rows(scan).head(1).collect().is_empty() for scan in whole.scans()):
                return []
        found = pl.collect_all(each.odd_rows(each.parts.scan()) for each in tables.values())
        return [number for number, rows in zip(tables, found, strict=True) if rows.height]
    except pl.exceptions.PolarsError:
        return list(tables)


@contextmanager
def _unchanged(store: ParquetStore | WholeFileStore) -> Iterator[None]:
    with reading_parquet(store.origin.name):
        if changed := [file for file, stamp in _stamps(store.parts).items() if stamp != store.stamps[file]]:
            raise InputError(f"{changed[0]} has changed since it was read. Read the ledger again.")
        yield


def _standard(frame: pl.DataFrame, origin: Origin, layout: Layout, first: int) -> pl.DataFrame:
    return standardise(Cells(frame, replace(origin, problems=Problems()), first), layout)


def _stamps(parts: Parquet) -> dict[Path, tuple[int, int]]:
    statuses = {file: file.stat() for file in parts.files}
    return {file: (status.st_size, status.st_mtime_ns) for file, status in statuses.items()}
