"""Holds arrays in memory while they are few, and then in a temporary file."""

import mmap
import pickle
import tempfile
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock, RLock
from typing import IO, Any, TypeVar

MEMORY_BYTES = 256 << 20
_ALIGNMENT = 64

Item = TypeVar("Item")
Stored = Callable[[], Item]
"""Gives back what was put in a buffer. Its arrays must not be changed."""


class _InMemory:
    """An item that stays in memory. All buffers share a limit on these, as a process may have many roll-ups."""

    bytes_in_all = 0
    _lock = RLock()

    def __init__(self, item: Any, size: int) -> None:
        self._item, self._size = item, size
        self._count(size)

    def __call__(self) -> Any:
        return self._item

    def __del__(self) -> None:
        self._count(-self._size)

    @classmethod
    def _count(cls, size: int) -> None:
        with cls._lock:
            cls.bytes_in_all += size


class SpillBuffer:
    """Its file goes when nothing refers to the buffer or to what it stores."""

    def __init__(self, share: float = 1.0) -> None:
        """It may fill that share of `MEMORY_BYTES`."""
        self._max_bytes = share * MEMORY_BYTES
        self._bytes = 0
        self._file: IO[bytes] | None = None
        self._lock = Lock()

    def add(self, item: Item) -> Stored[Item]:
        """Its arrays should not be small parts of large ones, which would be kept alive with them."""
        buffers: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(item, 5, buffer_callback=buffers.append)
        arrays = [buffer.raw() for buffer in buffers]
        with self._lock:
            size = len(pickled) + sum(array.nbytes for array in arrays)
            self._bytes += size
            is_room = _InMemory.bytes_in_all + size <= 1.5 * MEMORY_BYTES or self._bytes <= MEMORY_BYTES / 16
            if self._bytes <= self._max_bytes and is_room:
                return _InMemory(item, size)
            try:
                return partial(self._read, *self._write([memoryview(pickled), *arrays]))
            except OSError as error:
                raise OSError(f"cannot write a temporary file ({error}). Set TMPDIR to a folder with room") from None

    def _write(self, pieces: Sequence[memoryview]) -> tuple[int, list[slice]]:
        """Returns the offset in the file at which the pieces begin, and where each lies from there."""
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="graphfm-", buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        offset = _rounded_up(self._file.seek(0, 2), mmap.ALLOCATIONGRANULARITY)
        places, end = [], 0
        for piece in pieces:
            begin = _rounded_up(end, _ALIGNMENT) if piece.nbytes else end
            end = begin + piece.nbytes
            places.append(slice(begin, end))
            self._file.seek(offset + begin)
            while piece.nbytes:
                piece = piece[self._file.write(piece) :]
        return offset, places

    def _read(self, offset: int, places: Sequence[slice]) -> Any:
        """Mapped and not copied, so that a reader pays only for the part that it looks at."""
        assert self._file is not None
        view = memoryview(mmap.mmap(self._file.fileno(), places[-1].stop, access=mmap.ACCESS_READ, offset=offset))
        pickled, *arrays = (view[place] for place in places)
        return pickle.loads(pickled, buffers=arrays)


def _rounded_up(size: int, step: int) -> int:
    return -(-size // step) * step
