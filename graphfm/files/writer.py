"""Tables written piece by piece, as CSV or Parquet."""

import gzip
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self, cast

import polars as pl

from graphfm.files.atomic import Outputs, is_pipe
from graphfm.files.formulas import guard_formulas
from graphfm.files.paths import S3Path, as_path
from graphfm.files.spreadsheet import Workbook
from graphfm.files.standard import to_append
from graphfm.messages import InputError

PARQUET = (".parquet", ".pq")


class TableWriter:
    """Writes CSV, gzipped CSV, xlsx or Parquet by extension. A path that ends in a slash is a folder of parts."""

    def __init__(self, path: str | Path, outputs: Outputs) -> None:
        self._folder = str(path).endswith(("/", "\\"))
        path = as_path(path)
        self.is_uploaded = isinstance(path, S3Path)
        """Then `parts_folder` is a temporary one, which workers on other machines cannot see."""
        name = path.name.lower()
        self.takes_parts = self._folder or name.endswith(PARQUET)
        if not (self.takes_parts or is_pipe(path) or name.endswith((".csv", ".csv.gz", ".txt", ".xlsx"))):
            raise InputError(
                f"{path}: unknown format. End the name in .csv, .csv.gz, .xlsx or .parquet, or in / for a folder."
            )
        self._target = outputs.folder(path) if self._folder else outputs.file(path)
        self._book = Workbook(path) if name.endswith(".xlsx") and not self._folder else None
        self._stack = ExitStack()
        self._csv: IO[bytes] | None = None
        self._parts: list[Path] = []
        self.metadata: dict[str, str] = {}
        """What Parquet files that are written from now on carry besides their rows."""
        self.parts_folder = self._target
        if not self._folder:
            scratch_parent = None if is_pipe(path) else self._target.parent
            # Windows cannot delete a part that polars still has mapped.
            scratch = tempfile.TemporaryDirectory(dir=scratch_parent, ignore_cleanup_errors=True)
            self.parts_folder = Path(self._stack.enter_context(scratch))

    def add(self, rows: pl.DataFrame | Path) -> None:
        """Append rows: a frame, or a Parquet part that a worker wrote into `parts_folder`."""
        if not self.takes_parts:
            rows = pl.read_parquet(rows, glob=False) if isinstance(rows, Path) else rows
            if nested := [name for name, dtype in rows.schema.items() if not _is_writable(dtype)]:
                raise InputError(f"CSV cannot hold the column {nested[0]!r}. Write Parquet instead.")
            if self._book:
                self._book.add("Rows", rows)
            else:
                self._add_csv(rows)
        elif isinstance(rows, Path):
            self._parts.append(rows)
        else:
            self._parts.append(write_part(rows, self.parts_folder, len(self._parts), self.metadata))

    def extend(self, parts: Iterable[pl.DataFrame | Path]) -> None:
        for rows in parts:
            self.add(rows)

    def _add_csv(self, rows: pl.DataFrame) -> None:
        first = self._csv is None
        if self._csv is None:
            self._csv = self._stack.enter_context(to_append(self._target))
            if self._target.name.lower().endswith(".gz"):
                self._csv = cast("IO[bytes]", self._stack.enter_context(gzip.open(self._csv, "wb", 1)))  # noqa: SIM115
        self._csv.write(guard_formulas(rows).write_csv(include_header=first).encode())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        with self._stack:
            if self._book and error is None:
                self._book.save(self._target)
            elif self._book:
                self._book.discard()
            if error is None and self.takes_parts and not self._folder:
                with self._target.open("wb") as file:
                    _join(self._parts, file, self.metadata)
            for unfinished in self.parts_folder.glob(".*.tmp"):
                unfinished.unlink()


def _is_writable(dtype: pl.DataType) -> bool:
    is_plain = dtype in (pl.String, pl.Categorical, pl.Enum, pl.Boolean, pl.Null, pl.Date, pl.Datetime, pl.Time)
    return is_plain or dtype.is_numeric()


def write_part(rows: pl.DataFrame, folder: Path, number: int, metadata: dict[str, str] | None = None) -> Path:
    """Write one part under its final name only when whole, so that a retried task is harmless."""
    with tempfile.NamedTemporaryFile(dir=folder, prefix=".", suffix=".tmp", delete=False) as file, disk_errors():
        rows.write_parquet(file, compression="lz4", metadata=metadata or None)
    Path(file.name).chmod(0o644)
    return Path(file.name).replace(folder / f"part-{number:010}.parquet")


def as_pandas(rows: pl.DataFrame) -> Any:
    try:
        return rows.to_pandas()
    except ImportError:
        raise InputError("to_pandas needs pandas and pyarrow. Run: pip install pandas pyarrow") from None


def write_table(rows: pl.DataFrame, path: str | Path, outputs: Outputs, metadata: dict[str, str] | None = None) -> None:
    with TableWriter(path, outputs) as writer:
        writer.metadata = metadata or {}
        writer.add(rows)


@contextmanager
def disk_errors() -> Iterator[None]:
    """polars reports a full disk as its own kind of error."""
    try:
        yield
    except pl.exceptions.ComputeError as error:
        raise OSError(str(error)) from None


def _join(parts: list[Path], file: IO[bytes], metadata: dict[str, str]) -> None:
    with disk_errors():
        pl.scan_parquet(parts, glob=False).sink_parquet(file, compression="lz4", metadata=metadata or None)
