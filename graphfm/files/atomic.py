"""Outputs that appear whole or not at all."""

import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from types import TracebackType
from typing import Self

from graphfm.files.paths import S3Path, as_path
from graphfm.files.rollups import is_rollup
from graphfm.files.standard import is_standard_output
from graphfm.files.uploads import Upload, is_unfinished
from graphfm.messages import InputError

LOCKS_FILES = sys.platform == "win32"


class Outputs:
    """Hands out paths to write to, and moves them into place together once the block has succeeded."""

    def __init__(self, inputs: Iterable[Path] = ()) -> None:
        self._inputs = list(inputs)
        self._staged: dict[Path, Path] = {}
        self._uploads: dict[Path, Upload] = {}

    def file(self, path: Path) -> Path:
        """Where to write `path`. A pipe or device is written directly."""
        path = as_path(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        return path if is_pipe(path) else self._stage(path)

    def folder(self, path: Path, replace: bool = False) -> Path:
        """Where to write a new folder. One that holds files is replaced only on request."""
        path = as_path(path)
        replace = replace or is_unfinished(path)
        if path.exists() and (not path.is_dir() or (any(path.iterdir()) and not replace)):
            raise InputError(f"{path} exists and is not an empty folder. Name a new folder, or remove it first.")
        staged = self._stage(path, is_folder=True)
        staged.mkdir()
        return staged

    def _stage(self, path: Path, is_folder: bool = False) -> Path:
        target = path.resolve()
        if target in self._staged:
            raise InputError(f"{path} is named for two outputs. Give each its own path.")
        for other in self._staged:
            if other in target.parents or target in other.parents:
                raise InputError(f"The outputs {path} and {other.name} lie one inside the other. Keep them apart.")
        if isinstance(target, S3Path):
            self._uploads[target] = Upload(target, is_folder, self._inputs)
            staging = Path(tempfile.mkdtemp(prefix="graphfm-"))
        else:
            staging = self._folder_beside(path, target)
        self._staged[target] = staging / target.name
        return self._staged[target]

    def _folder_beside(self, path: Path, target: Path) -> Path:
        for source in (each for each in self._inputs if not isinstance(each, S3Path)):
            if target.exists() and source.exists() and target.samefile(source):
                raise InputError(f"{path} is also an input of this run. Write to another path.")
            if source.is_dir() and source.resolve() in target.parents and target.suffix in ("", ".parquet", ".pq"):
                raise InputError(f"{path} would become part of the input folder {source}. Write to another path.")
            if is_rollup(source) and source.resolve() in target.parents:
                raise InputError(f"{path} is inside the roll-up {source}, which this reads. Write to another path.")
        _check_closed(target)
        # Beside the target, since a rename is atomic only within one file system. On Windows, what is written in a
        # folder from mkdtemp would stay closed to colleagues.
        staging = target.parent / f".graphfm-{os.urandom(6).hex()}"
        try:
            staging.mkdir()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}. Check its folder.") from None
        return staging

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        try:
            if error is None:
                local = {target: staged for target, staged in self._staged.items() if target not in self._uploads}
                for target, staged in local.items():
                    _flush(staged)
                    _check_closed(target)
                    if target.is_file():
                        shutil.copymode(target, staged)
                for target, upload in self._uploads.items():  # First, as they are the likelier to fail.
                    upload.send(self._staged[target])
                for target, staged in local.items():
                    _move_into_place(staged, target)
        finally:
            for staged in self._staged.values():
                shutil.rmtree(staged.parent, ignore_errors=True)


def _move_into_place(staged: Path, target: Path) -> None:
    """No rename replaces a folder, so the old one is first moved aside, and put back if the new one does not follow."""
    aside = staged.with_name(f"{staged.name}.old")
    try:
        if target.is_dir():
            target.rename(aside)
        staged.replace(target)
    finally:
        if aside.exists() and not target.exists():
            aside.rename(target)


def is_pipe(path: Path) -> bool:
    """Whether `path` is a pipe or device, or names an open descriptor such as /dev/stdout."""
    if isinstance(path, S3Path):
        return False
    if is_standard_output(path) or path.as_posix().startswith(("/dev/std", "/dev/fd/", "//./pipe/")):
        return True
    return path.exists() and not (path.is_dir() or stat.S_ISREG(path.stat().st_mode))


def _check_closed(target: Path) -> None:
    """Windows cannot replace a file that Excel has open. It is better to know before the run than after it."""
    if LOCKS_FILES and target.is_file():
        try:
            target.open("r+b").close()
        except PermissionError:
            raise InputError(f"{target} is read-only, or open in another program. Close it, or name another.") from None


def _flush(path: Path) -> None:
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("r+b") as handle:
                os.fsync(handle.fileno())
