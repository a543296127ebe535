"""Shows that a file has changed while it was in use."""

from collections.abc import Iterable
from pathlib import Path
from stat import S_ISREG
from typing import NamedTuple

from graphfm.files.paths import for_each
from graphfm.files.standard import is_standard_input
from graphfm.messages import InputError


class Stamp(NamedTuple):
    size: int
    modified: int


Stamps = dict[Path, Stamp]


def stamps_of(files: Iterable[Path]) -> Stamps:
    """A pipe has none."""
    statuses = for_each(lambda file: file.stat(), (file for file in files if not is_standard_input(file)))
    return {file: Stamp(each.st_size, each.st_mtime_ns) for file, each in statuses.items() if S_ISREG(each.st_mode)}


def check_unchanged(stamps: Stamps) -> None:
    now = stamps_of(stamps)
    for file, stamp in stamps.items():
        if now.get(file) != stamp:
            raise InputError(f"{file} has changed since it was opened. Run again once it is complete.")
