"""Any table, from a file, a folder of Parquet or a frame, in chunks."""

import os
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from graphfm.files.ahead import read_ahead
from graphfm.files.cells import Cells, Origin
from graphfm.files.delimited import Delimited, Numbers
from graphfm.files.dialect import Dialect
from graphfm.files.folders import is_parquet
from graphfm.files.parquet import Parquet, reading_parquet
from graphfm.files.text import reading, utf8_blocks
from graphfm.files.workbook import sheet_text
from graphfm.messages import InputError, Problems, fold, listed

BLOCK_BYTES = 16 << 20
CHUNK_ROWS = 1_000_000
SUFFIXES = (".csv", ".parquet", ".csv.gz", ".xlsx", ".pq", ".tsv", ".txt")


class Chunks(NamedTuple):
    """A table that is made as it is read, and so can be read only once. It has at least one frame."""

    name: str
    files: tuple[Path, ...]
    columns: list[str]
    frames: Iterator[pl.DataFrame]


class Table:
    """`expected` holds folded column names, by which the header of a text table is found."""

    def __init__(
        self, source: Any, expected: Collection[str], dialect: Dialect | None = None, problems: Problems | None = None
    ) -> None:
        dialect = dialect or Dialect()
        self.origin = Origin("the frame", "row", dialect.decimal, dialect.dates)
        self.origin.problems = Problems() if problems is None else problems
        self.files: tuple[Path, ...] = ()
        self.parts: Parquet | None = None
        self.parquet: list[Path] = []
        self.dtypes: dict[str, pl.DataType] = {}
        """Those of Parquet."""
        self.text: Delimited | None = None
        self.frame: pl.DataFrame | None = None
        self.sheet: str | None = None
        self._made: Iterator[pl.DataFrame] | None = None
        if isinstance(source, Chunks):
            self.origin.name, self.files, self.columns, self._made = source
        elif not isinstance(source, str | os.PathLike):
            self.frame = _as_polars(source)
            self.columns = self.frame.columns
        else:
            path = Path(source)
            self.origin.name = str(path)
            if path.is_dir() or is_parquet(path):
                self.parts = Parquet.open(path, expected)
                self.parquet, self.dtypes = self.parts.files, self.parts.dtypes
                self.columns = list(self.dtypes)
            else:
                if path.name.lower().endswith((".xlsx", ".xlsm")):
                    self.sheet, text = sheet_text(path, expected, dialect.sheet)
                blocks = iter([text]) if self.sheet else utf8_blocks(path, BLOCK_BYTES, dialect.encoding)
                self.text = Delimited(str(path), blocks, expected)
                self.columns = self.text.columns
                self.origin.unit, self.origin.commas = "line", self.text.separator == ","
            self.files = (path, *self.parquet)
        self._by_fold: dict[str, str] = {}
        for column in self.columns:
            if fold(column) in self._by_fold:
                raise InputError(f"{self.origin.name}: the column {column!r} stands twice. Rename or remove one.")
            if column == "*" or (column.startswith("^") and column.endswith("$")):  # polars reads these as patterns.
                raise InputError(f"{self.origin.name}: a column cannot be named {column!r}. Rename it.")
            self._by_fold[fold(column)] = column

    @property
    def is_partitioned(self) -> bool:
        return self.parts is not None and any(part.values for part in self.parts.parts)

    def find(self, *names: str) -> str | None:
        """The table's spelling of the first of these columns that it has."""
        return next((self._by_fold[fold(name)] for name in names if fold(name) in self._by_fold), None)

    def need(self, *names: str) -> str:
        column = self.find(*names)
        if column is None:
            raise InputError(f"{self.origin.name}: no column {names[0]!r} among {listed(self.columns)}. Add it.")
        return column

    def chunks(
        self,
        columns: Sequence[str] | None = None,
        numbers: Numbers | None = None,
        first_row: int = 0,
        starts_small: bool = False,
    ) -> Iterator[Cells]:
        """An empty table gives one chunk. `numbers` spares CSV a step, and the others let Parquet read less."""
        if self.frame is not None:
            yield Cells(self.frame, self.origin)
        elif self._made is not None:
            yield from (Cells(frame, self.origin) for frame in read_ahead(self._made))
        elif self.text is not None:
            plain = self.origin.commas and self.origin.decimal is None
            for frame in read_ahead(self.text.frames(numbers if numbers and plain else {})):
                yield Cells(frame, self.origin)
        elif self.parts is not None:
            with reading_parquet(self.origin.name):
                parts = self.parts.counted()
                second = first_row + (max(CHUNK_ROWS // 8, 1) if starts_small else CHUNK_ROWS)
                later = range(second, parts.starts[-1], CHUNK_ROWS)
                for start, stop in pairwise([first_row, *later, parts.starts[-1]]):
                    yield Cells(parts.read(columns or self.columns, range(start, stop)), self.origin, start)

    def read(self, columns: Sequence[str] | None = None) -> Cells:
        frames = (chunk.frame.select(*(columns or self.columns), chunk.lines) for chunk in self.chunks(columns))
        return Cells(pl.concat(frames), self.origin)


def find_table(folder: Path, *stems: str) -> Path | None:
    """The table in `folder` that has one of these names, in any case and any format."""
    with reading(folder):
        files = sorted(folder.iterdir())
    for stem in stems:
        found = [file for suffix in SUFFIXES for file in files if fold(file.name) == fold(stem + suffix)]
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
