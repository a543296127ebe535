"""A roll-up as a folder of Parquet tables and record.json. Its checksums show any damage."""

import hashlib
import io
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.files.atomic import Outputs
from graphfm.files.paths import S3Path, path_from
from graphfm.files.rollups import FORMAT, RECORD, is_rollup
from graphfm.files.uploads import is_unfinished
from graphfm.jit import expect
from graphfm.messages import InputError, listed, warn
from graphfm.record import InputFile, Record, sha256_of
from graphfm.rollup import settings, tables
from graphfm.rollup.basis import Basis
from graphfm.rollup.data import Amounts, LedgerFacts, RollupData
from graphfm.rollup.ranges import TrialRange
from graphfm.rollup.spill import SpillBuffer
from graphfm.rollup.stored import map_in_place
from graphfm.threads import on_threads

FORMAT_VERSION = 1
_MEAN_SAMPLE = "mean-sample/"
_CLUTTER = (".DS_Store", "Thumbs.db", "desktop.ini")
"""What a file manager leaves in any folder."""


def stage_rollup(path: Path, outputs: Outputs) -> Path:
    """The folder in which to write a roll-up. It may take the place of an earlier one, but of nothing else."""
    if not path.is_dir() or not any(path.iterdir()) or is_unfinished(path):
        return outputs.folder(path)
    try:
        own = {RECORD, *_read_record(path)["tables"]}
    except InputError:
        raise InputError(
            f"{path} holds files, and is no whole roll-up that --save could replace. Name a new folder, or remove it."
        ) from None
    found = (file for file in path.rglob("*") if not file.is_dir() and file.name not in _CLUTTER)
    if others := sorted({file.relative_to(path).as_posix() for file in found} - own):
        raise InputError(
            f"{path} also holds {listed(others, 3)}, which --save would remove. Move them, or name a new folder."
        )
    return outputs.folder(path, replace=True)


def write_rollup(data: RollupData, folder: Path, target: Path) -> None:
    """`folder` will be moved to `target`."""
    writer = _Writer(folder)
    written = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "run": data.record.signed().to_json(signed=True),
        "run_folder": _folder_json(data.record.folder, target),
        "rollup": writer.write(data, ""),
        "mean_sample": data.mean_sample and writer.write(data.mean_sample, _MEAN_SAMPLE),
        "tables": dict(sorted(writer.checksums.items())),
    }
    written = json.loads(json.dumps(written))
    (folder / RECORD).write_text(json.dumps(written | {"checksum": _checksum(written)}, indent=1) + "\n", "utf-8")


def read_folder(path: Path, threads: int | None) -> RollupData:
    """All is read at once, so that the folder may then be moved or replaced."""
    written = _read_record(path)
    record = replace(Record.from_json(written["run"]), folder=_run_folder(written, path))
    reader = _Reader(path, written["tables"], record, threads)
    mean_sample = written["mean_sample"] and reader.read(written["mean_sample"], _MEAN_SAMPLE)
    return replace(reader.read(written["rollup"], ""), mean_sample=mean_sample)


def changed_inputs(record: Record) -> int:
    """Warns of each file that is not as it was, and counts those."""

    def change(file: InputFile) -> str | None:
        path = path_from(record.folder, file.path)
        if not path.exists():
            return "is gone"
        return None if sha256_of(path) == file.sha256 else "has changed"

    files = [file for file in (*record.inputs, *record.files) if file.sha256]
    changes = [(file, how) for file, how in zip(files, on_threads(change, files, None), strict=True) if how]
    for file, how in changes:
        warn(f"{file.path} {how} since the roll-up was made. To bring it up to date, run the book again with --save.")
    return len(changes)


class _Writer:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.checksums: dict[str, str] = {}

    def write(self, data: RollupData, prefix: str) -> dict[str, Any]:
        """Writes the roll-up's tables, and returns the rest as JSON."""
        retro = data.retro and settings.retro_json(data.retro)
        self._table(f"{prefix}contracts.parquet", tables.contracts_frame(data))
        self._table(f"{prefix}series.parquet", tables.series_frame(data))
        self._table(f"{prefix}fixed.parquet", tables.fixed_frame(data))
        if data.trials.weights is not None:
            weights = pl.DataFrame({"Trial": np.array(data.trials.numbers), "Weight": data.trials.weights})
            self._table(f"{prefix}weights.parquet", weights)
        return {
            "ranges": self._ranges(data, prefix),
            "amounts": data.amounts.entries,
            "has_total": data.has_total,
            "columns": data.columns,
            "basis": data.basis._asdict(),
            "ledgers": data.ledgers._asdict(),
            "book": settings.book_json(data.book),
            "retro": retro,
        }

    def _ranges(self, data: RollupData, prefix: str) -> list[list[int]]:
        """Writes the ranges, and returns the first and last trial of each."""
        ranges = data.amounts.ranges or ()
        shapes = list(map_in_place(_RangeShape.of, ranges, threads=1))
        firsts = accumulate((shape.occurrences for shape in shapes), initial=0)
        places = {shape.trials.start: (number, next(firsts)) for number, shape in enumerate(shapes)}
        writer = _RangeWriter(self._folder.absolute(), prefix, places, any(shape.has_text_keys for shape in shapes))
        for written in map_in_place(writer, ranges, data.threads):
            for table in written:
                self._keep(table)
        return [[shape.trials.start, shape.trials.stop - 1] for shape in shapes]

    def _table(self, name: str, frame: pl.DataFrame) -> None:
        self._keep(_Table.of(name, frame))

    def _keep(self, table: "_Table") -> None:
        self.checksums[table.name] = table.write(self._folder).checksum


class _Table(NamedTuple):
    name: str
    checksum: str
    content: bytes | None
    """None once it has been written."""

    @classmethod
    def of(cls, name: str, frame: pl.DataFrame) -> "_Table":
        file = io.BytesIO()
        frame.write_parquet(file, compression="lz4", statistics=False)
        return cls(name, hashlib.sha256(file.getbuffer()).hexdigest(), file.getvalue())

    def write(self, folder: Path) -> "_Table":
        if self.content is not None:
            (folder / self.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / self.name).write_bytes(self.content)
        return self._replace(content=None)


class _RangeShape(NamedTuple):
    trials: range
    occurrences: int
    has_text_keys: bool

    @classmethod
    def of(cls, part: TrialRange) -> "_RangeShape":
        return cls(part.trials, len(part.occurrences.trial), bool(part.occurrences.texts))


@dataclass(frozen=True)
class _RangeWriter:
    """A worker that cannot see the folder sends its tables back, for the client to write."""

    folder: Path
    prefix: str
    places: Mapping[int, tuple[int, int]]
    """By each range's first trial: its own number, and that of its first occurrence."""
    has_text_keys: bool

    def __call__(self, part: TrialRange) -> list[_Table]:
        number, first = self.places[part.trials.start]
        frames = zip(("occurrences", "amounts"), tables.range_frames(part, first, self.has_text_keys), strict=True)
        made = [_Table.of(_part_name(self.prefix, name, number), frame) for name, frame in frames]
        return [table.write(self.folder) for table in made] if self.folder.is_dir() else made


class _Reader:
    def __init__(self, folder: Path, checksums: Mapping[str, str], record: Record, threads: int | None) -> None:
        self._folder = folder
        self._checksums = checksums
        self._record = record
        self._threads = threads

    def read(self, written: Mapping[str, Any], prefix: str) -> RollupData:
        has_weights = f"{prefix}weights.parquet" in self._checksums
        weights = self._table(f"{prefix}weights.parquet")["Weight"].to_numpy() if has_weights else None
        book = settings.book_of(written["book"], weights)
        contracts = self._table(f"{prefix}contracts.parquet")
        facts = tables.series_of(self._table(f"{prefix}series.parquet"), book.setting.columns)
        buffer = SpillBuffer()
        first = book.trials.start

        def read_range(number: int) -> TrialRange:
            begin, last = written["ranges"][number]
            occurrences = self._table(_part_name(prefix, "occurrences", number))
            amounts = self._table(_part_name(prefix, "amounts", number), tables.AMOUNTS_READ)
            return tables.range_of(occurrences, amounts, range(begin - first, last + 1 - first), first)

        expect(written["amounts"])
        ranges = list(map(buffer.add, on_threads(read_range, range(len(written["ranges"])), self._threads)))
        amounts = Amounts(
            series=facts.series,
            fixed=tables.fixed_of(self._table(f"{prefix}fixed.parquet"), list(facts.exhaustion)),
            exhaustion=facts.exhaustion,
            cycles=facts.cycles,
            ranges=ranges,
            entries=written["amounts"],
        )
        retro = written["retro"] and settings.retro_of(written["retro"], f"The retro of {self._folder} cannot be read")
        return RollupData(
            record=self._record,
            basis=Basis(**written["basis"]),
            book=book,
            ledgers=LedgerFacts(**written["ledgers"]),
            contracts=tables.contracts_of(contracts.filter(pl.col("Stage") == 0)),
            has_total=written["has_total"],
            columns=written["columns"],
            amounts=amounts,
            retro=retro,
            retro_contracts=tables.contracts_of(contracts.filter(pl.col("Stage") > 0)),
            threads=self._threads,
        )

    def _table(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        path = self._folder / name
        if not path.is_file():
            raise _damaged(self._folder, f"{name} is missing")
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != self._checksums[name]:
            raise _damaged(self._folder, f"{name} has been cut short or edited")
        return pl.read_parquet(content, columns=None if columns is None else list(columns))


def _read_record(folder: Path) -> dict[str, Any]:
    if not is_rollup(folder):
        raise InputError(f"{folder} is no roll-up. Give a folder that graphfm run wrote with --save.")
    try:
        written = json.loads((folder / RECORD).read_bytes())
        version = written["format_version"]
        checksum = written.pop("checksum", None)
    except FileNotFoundError:
        raise _damaged(folder, f"{RECORD} is missing") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _damaged(folder, f"{RECORD} has been cut short or edited") from None
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(f"{folder} is a roll-up of format {version}, which a later graphfm wrote. Upgrade graphfm.")
    if checksum != _checksum(written):
        raise _damaged(folder, f"{RECORD} has been edited")
    return dict(written)


def _damaged(folder: Path, how: str) -> InputError:
    return InputError(f"The roll-up {folder} is damaged: {how}. Copy it again, or run the book again with --save.")


def _checksum(written: Mapping[str, Any]) -> str:
    """A checksum of the JSON's content, so that other line ends change nothing."""
    return hashlib.sha256(json.dumps(written).encode()).hexdigest()


def _part_name(prefix: str, table: str, number: int) -> str:
    return f"{prefix}{table}/part-{number:06}.parquet"


def _folder_json(run_folder: Path, target: Path) -> dict[str, str]:
    try:
        return {"absolute": str(run_folder), "relative": Path(os.path.relpath(run_folder, target.resolve())).as_posix()}
    except ValueError:  # They are on two drives, or the roll-up is in S3.
        return {"absolute": str(run_folder)}


def _run_folder(written: Mapping[str, Any], path: Path) -> Path:
    """Where its inputs' paths start. If they have been moved along with the roll-up, that is where they are now."""
    given = written["run_folder"]
    if isinstance(path, S3Path):
        return Path(given["absolute"])
    moved = (path.resolve() / given.get("relative", given["absolute"])).resolve()
    paths = [Path(file["path"]) for name in ("inputs", "files") for file in written["run"][name]]
    has_inputs = any((moved / each).exists() for each in paths if not each.is_absolute())
    return moved if has_inputs else Path(given["absolute"])
