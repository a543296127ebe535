"""Standard input and output as files, under names that work on every system."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import IO, cast


def is_standard_output(path: Path | str | None) -> bool:
    return path is not None and Path(str(path)).as_posix() in ("-", "/dev/stdout")


def is_standard_input(path: Path) -> bool:
    return path.as_posix() == "/dev/stdin" or (path.as_posix() == "-" and not path.exists())


@contextmanager
def to_append(path: Path) -> Iterator[IO[bytes]]:
    if is_standard_output(path):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with path.open("ab") as file:
            yield file


@contextmanager
def to_read(path: Path) -> Iterator[BufferedReader]:
    if is_standard_input(path):
        yield cast("BufferedReader", sys.stdin.buffer)
    else:
        with path.open("rb") as file:
            yield file


@contextmanager
def libraries_silenced() -> Iterator[None]:
    """Meanwhile, what a C library prints is lost, so that it cannot get into JSON on standard output."""
    c_library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    try:
        kept = os.dup(1)
    except OSError:  # There is none to protect.
        yield
        return
    try:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        c_library.fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
