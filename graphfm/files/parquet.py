"""A Parquet file, or a folder's parts, as one table with one type for each column."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.files.folders import Partition, find_parts, numbered_parts
from graphfm.files.paths import S3Path, for_each
from graphfm.files.patterns import pattern_of
from graphfm.files.s3 import polars_errors
from graphfm.files.text import reading
from graphfm.messages import InputError, quoted, warn
from graphfm.names import normalise_name

Dtypes = dict[str, pl.DataType]

_TEXT = (pl.String, pl.Categorical, pl.Enum)
_DIGITS = 38
_PANDAS_INDEX = "__index_level_0__"
# The start of an INT96 column's entry in the footer: its type, width and repetition, and the length of its name.
_INT96 = rb"\x15\x06(?:\x25|\x15.\x15)[\x00\x02]\x18[\x80-\xff]?[\x00-\x7f]"


@dataclass(frozen=True)
class PartFile:
    file: Path
    dtypes: Dtypes
    has_int96: bool = False
    values: dict[str, Any] = field(default_factory=dict)
    """The columns that its folders give."""

    def scan(self, *alike: "PartFile") -> pl.LazyFrame:
        files = [str(part.file) for part in (self, *alike)]
        how: dict[str, Any] = {"glob": False, "hive_partitioning": False}
        if isinstance(self.file, S3Path):
            how |= {"storage_options": self.file.bucket.storage_options(), "credential_provider": None}
        if self.has_int96:
            how |= {"schema": self.dtypes, "cast_options": pl.ScanCastOptions(datetime_cast="nanosecond-downcast")}
        return pl.scan_parquet(files, **how)

    @property
    def bucket_name(self) -> str | None:
        return self.file.parts[1] if isinstance(self.file, S3Path) else None


@dataclass(frozen=True)
class Parquet:
    parts: tuple[PartFile, ...]
    dtypes: Dtypes
    starts: tuple[int, ...] = ()
    """Once counted: the row of the table at which each part starts, and at which the last ends."""

    @classmethod
    def open(cls, path: Path, expected: Collection[str]) -> "Parquet":
        """`expected` holds the normalised names of the columns that the reader may act on."""
        if path.is_dir() or pattern_of(path) or numbered_parts(path):
            with reading_parquet(path):
                table = _joined(find_parts(path))
        else:
            part = _open_part(path)
            table = cls((part,), part.dtypes)
        for name, dtype in table.dtypes.items():
            if isinstance(dtype, pl.Decimal) and (dtype.precision or 0) > _DIGITS:
                fault = f"{path}: {name} is a decimal of {dtype.precision} digits, and only {_DIGITS} can be read"
                if normalise_name(name) in expected:
                    raise InputError(f"{fault}. Store it with fewer.")
                warn(f"{fault}, so it is left blank. Store it with fewer if it is needed.")
                parts = tuple(replace(part, values=part.values | {name: None}) for part in table.parts)
                table = replace(table, parts=parts, dtypes=table.dtypes | {name: pl.Null()})
        return table

    @property
    def files(self) -> list[Path]:
        return [part.file for part in self.parts]

    def counted(self) -> "Parquet":
        if self.starts:
            return self
        with reading_parquet(self.parts[0].file):
            return replace(self, starts=(0, *accumulate(_heights(self.parts))))

    def holding(self, rows: range) -> "Parquet":
        """Only the parts that hold these rows, and at least one part. Call `counted` first."""
        first = min(bisect_right(self.starts, rows.start), len(self.parts)) - 1
        stop = max(bisect_left(self.starts, rows.stop), first + 1)
        return Parquet(self.parts[first:stop], self.dtypes, self.starts[first : stop + 1])

    def read(self, columns: Sequence[str], rows: range) -> pl.DataFrame:
        """The parts must have been counted. There may be thousands, so those of many folders share a query."""
        held = self.holding(rows)
        frames = []
        for group in held._alike_groups(lambda part: part.values.keys()):
            parts = held.parts[group]
            edges = np.clip(held.starts[group.start : group.stop + 1], rows.start, rows.stop) - held.starts[group.start]
            frame = self._scan_alike(*parts).slice(edges[0], edges[-1] - edges[0]).select(columns).collect()
            for name in parts[0].values.keys() & set(columns):
                if any(part.values[name] != parts[0].values[name] for part in parts):
                    values = pl.Series(name, [part.values[name] for part in parts], self.dtypes[name])
                    frame = frame.with_columns(values.gather(np.repeat(np.arange(len(parts)), np.diff(edges))))
            frames.append(frame)
        return pl.concat(frames)

    def scan(self) -> pl.LazyFrame:
        """For small tables: its cost grows as the square of the number of `scans`."""
        scans = self.scans()
        return pl.concat(scans) if len(scans) > 1 else scans[0]

    def scans(self) -> list[pl.LazyFrame]:
        return [self._scan_alike(*self.parts[group]) for group in self._alike_groups(lambda part: part.values)]

    def _alike_groups(self, key: Callable[[PartFile], object]) -> list[slice]:
        """Neighbouring parts that one query can read: they have the same types, bucket and `key`."""
        kinds = ((list(part.dtypes.items()), part.has_int96, part.bucket_name, key(part)) for part in self.parts)
        ends = accumulate(len(list(group)) for _, group in groupby(kinds))
        return [slice(*pair) for pair in pairwise([0, *ends])]

    def _scan_alike(self, part: PartFile, *alike: PartFile) -> pl.LazyFrame:
        scan = part.scan(*alike)
        if not part.values and list(part.dtypes.items()) == list(self.dtypes.items()):
            return scan
        given = (pl.lit(value, self.dtypes[name]).alias(name) for name, value in part.values.items())
        return scan.with_columns(given).select(pl.col(name).cast(dtype) for name, dtype in self.dtypes.items())


@contextmanager
def reading_parquet(name: Path | str) -> Iterator[None]:
    try:
        with reading(name), polars_errors(name):
            yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{name}: cannot be read as Parquet ({reason}). Write the file again.") from None


def _open_part(path: Path) -> PartFile:
    with reading_parquet(path):
        path.stat()
        part = PartFile(path.resolve(), {})
        dtypes = dict(part.scan().collect_schema())
        int96 = _int96_columns(path, dtypes)
    return PartFile(part.file, dtypes | int96, bool(int96))


def _int96_columns(path: Path, dtypes: Dtypes) -> Dtypes:
    """Their types in microseconds. polars takes them as nanoseconds, which reach only from 1677 to 2262."""
    times = {
        name: dtype for name, dtype in dtypes.items() if isinstance(dtype, pl.Datetime) and dtype.time_unit == "ns"
    }
    if not times:
        return {}
    with path.open("rb") as file:
        file.seek(-8, 2)
        size = int.from_bytes(file.read(4), "little")
        file.seek(-8 - size, 2)
        footer = file.read(size)
    names = (name for name in times if re.search(_INT96 + re.escape(name.encode()), footer, re.DOTALL))
    return {name: pl.Datetime("us", times[name].time_zone) for name in names}


def _heights(parts: Collection[PartFile]) -> list[int]:
    by_file = {part.file: part for part in parts}
    heights = for_each(lambda file: by_file[file].scan().select(pl.len()).collect(engine="in-memory").item(), by_file)
    return [heights[part.file] for part in parts]


def _joined(found: Mapping[Path, Partition]) -> Parquet:
    opened = for_each(_open_part, found)
    heights = dict(zip(opened, _heights(opened.values()), strict=True))
    # A writer can only guess at the types of an empty part, so one is used only if all are empty.
    paths = [path for path in opened if heights[path]] or [next(iter(opened))]
    parts = {path: opened[path] for path in paths}
    partitions = _spelled_alike(parts, found)
    dtypes: Dtypes = {}
    values: dict[Path, dict[str, Any]] = {path: {} for path in paths}
    for name in dict.fromkeys(name for path in paths for name in [*parts[path].dtypes, *partitions[path]]):
        if column := _joined_column(name, parts, partitions):
            dtypes[name] = column.dtype
            for path, value in column.folder_values.items():
                values[path][name] = value
    joined = tuple(replace(parts[path], values=values[path]) for path in paths)
    return Parquet(joined, dtypes, (0, *accumulate(heights[path] for path in paths)))


def _spelled_alike(parts: Mapping[Path, PartFile], found: Mapping[Path, Partition]) -> dict[Path, Partition]:
    """Each part's partition, with its columns spelled as in the files, or else as in the first folder."""
    spelling = {normalise_name(name): name for part in parts.values() for name in part.dtypes}
    return {
        path: {spelling.setdefault(normalise_name(name), name): text for name, text in found[path].items()}
        for path in parts
    }


class _Column(NamedTuple):
    dtype: pl.DataType
    folder_values: dict[Path, Any]
    """For the parts that take it from their folders' names."""


def _joined_column(name: str, parts: Mapping[Path, PartFile], partitions: Mapping[Path, Partition]) -> _Column | None:
    """None for pandas' index, if only some parts have it."""
    stored = {path: part.dtypes[name] for path, part in parts.items() if name in part.dtypes}
    texts = {path: partition[name] for path, partition in partitions.items() if name in partition}
    if lacking := [path for path in parts if path not in stored and path not in texts]:
        if name == _PANDAS_INDEX:
            return None
        raise InputError(
            f"{lacking[0]}: no column {name!r}, which {next(iter(stored | texts))} has. "
            "Give every part the same columns, or move the odd one out of the folder."
        )
    dtype = _common_type(name, stored)
    if dtype.is_float():
        _check_exact(name, {path: parts[path] for path in stored if stored[path].is_integer()})
    return _partition_column(name, texts, dtype, parts) if texts else _Column(dtype, {})


def _partition_column(
    name: str, texts: Mapping[Path, str | None], stored: pl.DataType, parts: Mapping[Path, PartFile]
) -> _Column:
    """A column that folders give, checked against the files that have it too."""
    column = _folder_column(pl.Series(name, list(texts.values()), pl.String), stored)
    values = {}
    for path, value in zip(texts, column, strict=True):
        if value is not None or name not in parts[path].dtypes:  # The file knows which kind of blank it has.
            values[path] = value
        _check_agrees(path, parts[path], name, texts[path], value, column.dtype)
    return _Column(column.dtype, values)


def _common_type(name: str, stored: Mapping[Path, pl.DataType]) -> pl.DataType:
    examples = {dtype: path for path, dtype in stored.items() if dtype != pl.Null}
    dtypes = list(examples)
    if len(dtypes) < 2:
        return dtypes[0] if dtypes else pl.Null()
    common = _supertype(dtypes)
    if common is None:
        kinds = " but ".join(f"{dtype} in {path}" for dtype, path in examples.items())
        raise InputError(f"The column {name!r} is {kinds}. Write the parts with one type for it.")
    return common


def _supertype(dtypes: Sequence[pl.DataType]) -> pl.DataType | None:
    """A type that holds all of these, if there is one."""
    if all(dtype.is_numeric() for dtype in dtypes):
        return pl.Float64() if any(dtype.is_float() for dtype in dtypes) else _polars_supertype(dtypes)
    if all(dtype.is_nested() for dtype in dtypes):
        return _polars_supertype(dtypes)
    if all(dtype in _TEXT or dtype.is_integer() for dtype in dtypes):
        return pl.String()
    if all(dtype in (pl.Date, pl.Datetime) for dtype in dtypes):
        return pl.Datetime("us", _common_time_zone(dtypes))
    return None


def _polars_supertype(dtypes: Sequence[pl.DataType]) -> pl.DataType | None:
    try:
        frames = [pl.DataFrame(schema={"column": dtype}) for dtype in dtypes]
        return pl.concat(frames, how="vertical_relaxed").dtypes[0]
    except pl.exceptions.PolarsError:
        return None


def _common_time_zone(dtypes: Sequence[pl.DataType]) -> str | None:
    zones = {getattr(dtype, "time_zone", None) for dtype in dtypes}
    return zones.pop() if len(zones) == 1 else "UTC"


def _check_exact(name: str, whole: Mapping[Path, PartFile]) -> None:
    """Ids that differ must not become one float."""
    for path, part in whole.items():
        large = _first(part, name, ~pl.col(name).is_between(-(2**53), 2**53))
        if large is not None:
            raise InputError(
                f"{path}: {name} is {large}, which the floats of other parts cannot hold. "
                "Write the parts with one type for it."
            )


def _check_agrees(path: Path, part: PartFile, name: str, text: str | None, value: Any, dtype: pl.DataType) -> None:
    if name not in part.dtypes:
        return
    cells = pl.col(name).cast(dtype)
    differs = ~cells.cast(pl.String).is_in(["", "NaN"]) if value is None else cells != pl.lit(value, dtype)
    other = _first(part, name, differs)
    if other is not None or (value is None and text is not None):
        raise InputError(
            f"{path}: {name} is {'blank' if other is None else quoted(other)} in the file, "
            f"but {'blank' if text is None else quoted(text)} by its folder. Rename the folder, or mend the column."
        )


def _first(part: PartFile, name: str, where: pl.Expr) -> Any:
    """The first value that meets `where`. Usually the file's statistics show that none does, and nothing is read."""
    return next(iter(part.scan().select(name).filter(where).head(1).collect().to_series()), None)


def _folder_column(texts: pl.Series, stored: pl.DataType) -> pl.Series:
    """In the type that the files have for it; or else in one by which no id changes, so that 007 stays text."""
    if stored != pl.Null:
        return _parsed(texts, pl.String() if stored in _TEXT else stored)
    forms: Sequence[tuple[pl.DataType, str]] = [
        (pl.Int64(), r"0|-?[1-9]\d*"),
        (pl.Float64(), r"-?(0|[1-9]\d{0,8})(\.0|\.\d{0,5}[1-9])?"),
        (pl.Boolean(), r"(?i)true|false"),
        (pl.Date(), r"\d{4}-\d\d-\d\d"),
        (pl.Datetime("us"), r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{1,6}0*)?"),
    ]
    if not texts.count():
        return texts
    for dtype, form in forms:
        if texts.str.contains(f"^({form})$").all():
            typed = _parsed(texts, dtype)
            if typed.count() == texts.count() and typed.n_unique() == texts.n_unique():
                return typed
    return texts


def _parsed(texts: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Null where a value is not of the type."""
    with suppress(pl.exceptions.PolarsError):
        if dtype == pl.Boolean:
            return texts.str.to_lowercase().replace_strict({"true": True, "false": False}, default=None)
        if dtype == pl.Date:
            return texts.str.to_date("%Y-%m-%d", strict=False)
        if isinstance(dtype, pl.Datetime):
            return texts.str.to_datetime(time_unit=dtype.time_unit, time_zone=dtype.time_zone, strict=False)
        return texts.cast(dtype, strict=False)
    return pl.Series(texts.name, [None] * len(texts), dtype)
