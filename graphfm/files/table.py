"""Any table, from a file, a folder of Parquet or a frame, in chunks."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from graphfm.files.ahead import read_ahead
from graphfm.files.cells import Cells, Origin
from graphfm.files.delimited import Delimited, Numbers
from graphfm.files.dialect import Dialect
from graphfm.files.folders import is_parquet
from graphfm.files.parquet import Parquet, reading_parquet
from graphfm.files.paths import as_path
from graphfm.files.patterns import pattern_of
from graphfm.files.stamps import Stamps, check_unchanged, stamps_of
from graphfm.files.text import reading, utf8_blocks
from graphfm.files.workbook import is_workbook, sheet_text
from graphfm.messages import InputError, Problems, listed, suggest
from graphfm.names import normalise_name

BLOCK_BYTES = 16 << 20
CHUNK_ROWS = 1_000_000
HEAD_ROWS = 200
_HEAD_BYTES = 32 << 10
SUFFIXES = (".csv", ".parquet", ".csv.gz", ".xlsx", ".pq", ".tsv", ".txt")


class Chunks(NamedTuple):
    """A table that is made as it is read, and so can be read only once. It has at least one frame."""

    name: str
    files: tuple[Path, ...]
    columns: list[str]
    frames: Iterator[pl.DataFrame]


class Table:
    """`expected` holds normalised column names, by which the header of a text table is found."""

    def __init__(
        self, source: Any, expected: Collection[str], dialect: Dialect | None = None, problems: Problems | None = None
    ) -> None:
        dialect = dialect or Dialect()
        self.origin = Origin("the frame", "row", dialect.decimal, dialect.dates)
        self.origin.problems = Problems() if problems is None else problems
        self.files: tuple[Path, ...] = ()
        self.parts: Parquet | None = None
        self.dtypes: dict[str, pl.DataType] = {}
        """Empty unless it is Parquet."""
        self.text: Delimited | None = None
        self.frame: pl.DataFrame | None = None
        self.sheet: str | None = None
        self._generated: Iterator[pl.DataFrame] | None = None
        self._derivation: Derivation | None = None
        self._stamps: Stamps = {}
        if isinstance(source, Chunks):
            self.origin.name, self.files, self.columns, self._generated = source
        elif isinstance(source, str | os.PathLike):
            self._open(as_path(source), expected, dialect)
        else:
            self.frame = _as_polars(source)
            self.columns = self.frame.columns
        self._by_normal_name = _by_normal_name(self.origin.name, self.columns)

    def _open(self, path: Path, expected: Collection[str], dialect: Dialect) -> None:
        self.origin.name, self.files = str(path), (path,)
        if path.is_dir() or pattern_of(path) or is_parquet(path):
            self.parts = Parquet.open(path, expected)
            self.files, self.dtypes = (path, *self.parts.files), self.parts.dtypes
            self.columns = list(self.dtypes)
            return
        with reading(path):
            self._stamps = stamps_of([path])
        if is_workbook(path):
            self.sheet, text, self.origin.decimal = sheet_text(path, expected, dialect)
            blocks = iter([text])
        else:
            blocks = utf8_blocks(path, BLOCK_BYTES, dialect.encoding)
        self.text = Delimited(str(path), blocks, expected)
        self.columns = self.text.columns
        self.origin.unit, self.origin.commas = "line", self.text.separator == ","

    def derived(self, columns: Sequence[str], change: Callable[[Cells], Cells]) -> "Table":
        """A table with these columns, made from each chunk of this one as it is read."""
        table = copy(self)
        table.columns, table._by_normal_name = list(columns), _by_normal_name(self.origin.name, columns)
        table.parts, table._derivation = None, Derivation(self, change)
        return table

    @property
    def is_text(self) -> bool:
        return self.text is not None

    @property
    def is_partitioned(self) -> bool:
        return self.parts is not None and any(part.values for part in self.parts.parts)

    def find(self, *names: str) -> str | None:
        """The table's spelling of the first of these columns that it has."""
        return next(filter(None, (self._by_normal_name.get(normalise_name(name)) for name in names)), None)

    def need(self, *names: str) -> str:
        column = self.find(*names)
        if column is None:
            raise InputError(f"{self.origin.name}: no column {names[0]!r} among {listed(self.columns)}. Add it.")
        return column

    def named(self, name: str, flag: str) -> str:
        """The column that the user has named in this flag."""
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.origin.name}: {flag} names no column {name!r}. {suggest(name, self.columns)}")
        return column

    def head(self) -> Cells:
        """Its first rows, to judge it by. They are still read with the rest, and only then is a bad cell a problem."""
        if self._derivation:
            return self._derivation.change(self._derivation.table.head())
        if self.frame is not None:
            frame = self.frame
        elif self.text is not None:
            frame = self.text.head(_HEAD_BYTES)
        elif self.parts is not None:
            with reading_parquet(self.origin.name):
                parts = self.parts.counted()
                frame = parts.read(self.columns, range(min(parts.starts[-1], HEAD_ROWS)))
        else:
            assert self._generated is not None
            frame = next(self._generated)
            self._generated = chain([frame], self._generated)
        return Cells(frame.head(HEAD_ROWS), replace(self.origin, problems=Problems()))

    def chunks(
        self,
        columns: Sequence[str] | None = None,
        numbers: Numbers | None = None,
        starts_small: bool = False,
    ) -> Iterator[Cells]:
        """At least one chunk, even for an empty table.

        Text parses the columns in `numbers` as it is read. With `starts_small`, Parquet's first chunk is a small one.
        """
        if self._derivation:
            yield from map(self._derivation.change, self._derivation.table.chunks())
        elif self.frame is not None:
            yield Cells(self.frame, self.origin)
        elif self._generated is not None:
            yield from (Cells(frame, self.origin) for frame in read_ahead(self._generated))
        elif self.text is not None:
            plain = self.origin.commas and self.origin.decimal is None
            for frame in read_ahead(self.text.frames(numbers if numbers and plain else {})):
                yield Cells(frame, self.origin)
            with reading(self.files[0]):
                check_unchanged(self._stamps)
        elif self.parts is not None:
            with reading_parquet(self.origin.name):
                stamps, parts = stamps_of(self.parts.files), self.parts.counted()
                second = max(CHUNK_ROWS // 8, 1) if starts_small else CHUNK_ROWS
                later = range(second, parts.starts[-1], CHUNK_ROWS)
                for start, stop in pairwise([0, *later, parts.starts[-1]]):
                    yield Cells(parts.read(columns or self.columns, range(start, stop)), self.origin, start)
                check_unchanged(stamps)

    def read(self, columns: Sequence[str] | None = None) -> Cells:
        frames = (chunk.frame.select(*(columns or self.columns), chunk.lines) for chunk in self.chunks(columns))
        return Cells(pl.concat(frames), self.origin)


class Derivation(NamedTuple):
    table: Table
    change: Callable[[Cells], Cells]


def _by_normal_name(name: str, columns: Sequence[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for column in columns:
        if normalise_name(column) in found:
            raise InputError(f"{name}: the column {column!r} stands twice. Rename or remove one.")
        if column == "*" or (column.startswith("^") and column.endswith("$")):  # polars reads these as patterns.
            raise InputError(f"{name}: a column cannot be named {column!r}. Rename it.")
        found[normalise_name(column)] = column
    return found


def find_table(folder: Path, *stems: str) -> Path | None:
    """The table in `folder` that has one of these names, in any case and any format."""
    with reading(folder):
        files = sorted(folder.iterdir())
    for stem in stems:
        found = [
            file for suffix in SUFFIXES for file in files if normalise_name(file.name) == normalise_name(stem + suffix)
        ]
        if len(found) > 1:
            raise InputError(f"{folder}: {listed(file.name for file in found)} are the same table. Keep one.")
        if found:
            return found[0]
    return None


def _as_polars(source: Any) -> pl.DataFrame:
    if isinstance(source, pl.LazyFrame):
        return source.collect()
    if isinstance(source, pl.DataFrame):
        return source
    try:
        if type(source).__module__.startswith("pandas"):
            named_index = any(name is not None for name in source.index.names)
            frame: pl.DataFrame = pl.from_pandas(source, include_index=named_index)
            return frame
        return pl.DataFrame(source)
    except (TypeError, ValueError, ImportError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"A {type(source).__name__} cannot be read as a table ({error}). Give a path or a frame."
        ) from None
