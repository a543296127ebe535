"""The record: what made a set of figures. docs/reference/rollups.md describes its JSON."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from graphfm.messages import warn
from graphfm.threads import on_threads
from graphfm.version import VERSION

COMMAND: ContextVar[str | None] = ContextVar("command", default=None)
"""The command line that is running, if there is one."""
PARQUET_KEY = "graphfm"


@dataclass(frozen=True)
class InputFile:
    path: str
    """From the run's folder if it is inside that. For a frame, its name."""
    rows: int | None = None
    layout: Mapping[str, Any] | None = None
    sha256: str | None = None
    location: Path | None = None
    """Where it was opened. None for a frame, a pipe, or a file of a saved record."""
    stamp: object = None
    """Shows whether it has changed since then."""

    @classmethod
    def opened(cls, path: Path, rows: int | None = None, layout: Mapping[str, Any] | None = None) -> Self:
        location = path.absolute()
        if not (location.is_file() or location.is_dir()):
            return cls(path.as_posix(), rows, layout)
        shown = location.relative_to(Path.cwd()) if location.is_relative_to(Path.cwd()) else path
        return cls(shown.as_posix(), rows, layout, location=location, stamp=_stamp(location))

    def hashed(self) -> Self:
        """A file that has changed since it was opened gets no hash, which would be of other contents."""
        if self.location is None:
            return self
        try:
            digest = sha256_of(self.location)
            is_same = _stamp(self.location) == self.stamp
        except OSError:
            is_same = False
        if not is_same:
            warn(f"{self.path} has changed since it was read, so the record has no SHA-256 for it. Evaluate it again.")
        return replace(self, sha256=digest if is_same else None, location=None, stamp=None)

    def to_json(self, with_hash: bool) -> dict[str, Any]:
        written = {"path": self.path, "rows": self.rows, "layout": self.layout}
        written |= {"sha256": self.sha256} if with_hash else {}
        return {name: value for name, value in written.items() if value is not None}


@dataclass(frozen=True)
class Record:
    options: Mapping[str, Any]
    """All that can change a figure, defaults included."""
    inputs: Sequence[InputFile]
    """The loss files."""
    files: Sequence[InputFile]
    """The others, such as the model."""
    messages: Sequence[str]
    folder: Path = field(default_factory=Path.cwd)
    """The one that the run was started in."""
    version: str = VERSION
    command: str | None = None
    date: str | None = None

    def extended(
        self,
        options: Mapping[str, Any] | None = None,
        files: Iterable[InputFile] = (),
        messages: Iterable[str] = (),
    ) -> Self:
        known = {file.path: file for file in (*self.files, *files)}
        return replace(
            self,
            options={**self.options, **(options or {})},
            files=list(known.values()),
            messages=list(dict.fromkeys([*self.messages, *messages])),
        )

    def signed(self) -> Self:
        """With the command, the date and each file's SHA-256, for an output that is kept."""
        hashed = list(on_threads(InputFile.hashed, [*self.inputs, *self.files], None))
        return replace(
            self,
            inputs=hashed[: len(self.inputs)],
            files=hashed[len(self.inputs) :],
            command=self.command or COMMAND.get(),
            date=self.date or datetime.now(UTC).isoformat(timespec="seconds"),
        )

    def to_json(self, signed: bool = False) -> dict[str, Any]:
        """Unless it is `signed`, equal runs give equal JSON."""
        return {
            "version": self.version,
            **({"command": self.command, "date": self.date} if signed else {}),
            "options": json.loads(json.dumps(self.options, default=_plain)),
            "inputs": [file.to_json(signed) for file in self.inputs],
            "files": [file.to_json(signed) for file in self.files],
            "messages": list(self.messages),
        }

    @classmethod
    def from_json(cls, given: Mapping[str, Any]) -> Self:
        files = {name: [InputFile(**file) for file in given[name]] for name in ("inputs", "files")}
        return cls(**{**given, **files})

    def parquet_metadata(self) -> dict[str, str]:
        return {PARQUET_KEY: json.dumps(self.to_json())}


def sha256_of(path: Path) -> str:
    """Of a file's bytes. Of a folder, that of its files' names and hashes."""
    if path.is_dir():
        lines = (f"{sha256_of(file)}  {file.relative_to(path).as_posix()}\n" for file in _files_in(path))
        return hashlib.sha256(os.fsencode("".join(lines))).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _files_in(folder: Path) -> list[Path]:
    """Without hidden ones, which no reader takes."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return sorted(file for file in files if not any(part.startswith(".") for part in file.relative_to(folder).parts))


def _stamp(path: Path) -> object:
    found = (file.stat() for file in (_files_in(path) if path.is_dir() else [path]))
    return [(each.st_size, each.st_mtime_ns) for each in found]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)
