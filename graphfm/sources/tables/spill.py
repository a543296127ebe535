"""Rows that cannot be read again by trial where they came from: held in memory, or else in a temporary file.

The file is a series of runs, each sorted by trial and cut into blocks of Arrow. A range of trials is read from the
blocks that overlap it. Every batch reads from every run, so where there are many they are first merged into fewer.
"""

import shutil
import tempfile
import weakref
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import numpy.typing as npt
import polars as pl

from graphfm.files.text import reading
from graphfm.ledger.sorting import by_trial
from graphfm.sources.layout import Layout
from graphfm.sources.tables.stores import MemoryStore, in_trials, joined, stored_columns

MEMORY_ROWS = 2_000_000
RUN_ROWS = 1_500_000
BLOCK_ROWS = 8192
MOST_RUNS = 64
_PLAIN_BYTES = 1 << 30
"""Blocks are compressed once the file is this large. Until then the time matters more than the room."""
_BLOCK = np.dtype([("first_trial", np.int64), ("last_trial", np.int64), ("offset", np.int64), ("size", np.int64)])
Blocks = npt.NDArray[np.void]
"""An array of `_BLOCK`. The offsets and sizes are in bytes of the file."""


@dataclass(frozen=True)
class SpillStore:
    file: Path
    blocks: Blocks
    trials: range = range(0)

    def part(self, trials: range, rows: range) -> "SpillStore":
        blocks = self.blocks
        overlapping = blocks[(blocks["first_trial"] < trials.stop) & (blocks["last_trial"] >= trials.start)]
        # Even for no rows one block is read, to give the columns.
        return SpillStore(self.file, overlapping if len(overlapping) else blocks[:1], trials)

    def read(self, layout: Layout) -> pl.DataFrame:
        return self.read_columns(stored_columns(layout))

    def read_columns(self, columns: list[str] | None) -> pl.DataFrame:
        frames = []
        with reading(self.file), self.file.open("rb") as file:
            for first, last, offset, size in self.blocks.tolist():
                file.seek(offset)
                rows = pl.read_ipc_stream(file.read(size), columns=columns)
                frames.append(rows if first in self.trials and last in self.trials else in_trials(rows, self.trials))
        return by_trial(joined(frames))


@dataclass(frozen=True)
class SentStore:
    """For workers that cannot see the temporary file: each is sent the rows of its batch."""

    spilled: SpillStore

    def part(self, trials: range, rows: range) -> MemoryStore:
        return MemoryStore(self.spilled.part(trials, rows).read_columns(None))

    def read(self, layout: Layout) -> pl.DataFrame:
        return self.spilled.read(layout)


class Spill:
    """Gathers chunks in memory, and moves them to disk once they are many. The file lasts as long as this does."""

    def __init__(self, ledger_count: int = 1) -> None:
        """`ledger_count` is how many files share the memory."""
        self._share_of_memory = MEMORY_ROWS // ledger_count if ledger_count > 1 else None
        """In rows."""
        self._held: list[pl.DataFrame] = []
        self._runs: list[Blocks] = []
        self._file: Path | None = None
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[Blocks] | None = None

    def add(self, rows: pl.DataFrame) -> None:
        self._held.append(rows)
        if len(self._held) > 1 and sum(map(len, self._held)) > (RUN_ROWS if self._file else MEMORY_ROWS):
            self._start_run()

    def add_run(self, rows: pl.DataFrame) -> None:
        """Writes these rows now. If they are sorted and none are waiting, they are not copied."""
        self._held.append(rows)
        self._start_run()

    def store(self, rest: Iterable[pl.DataFrame] = ()) -> MemoryStore | SpillStore:
        """All that was added, and the `rest`."""
        for rows in rest:
            self.add(rows)
        if self._file is None and (self._share_of_memory is None or sum(map(len, self._held)) <= self._share_of_memory):
            return MemoryStore(by_trial(joined(self._held)))
        if any(map(len, self._held)):
            self._start_run()
        self._finish_run()
        self._writer.shutdown()
        assert self._file is not None
        while _most_overlapping(np.concatenate(self._runs)) > MOST_RUNS + 1 and len(self._runs) > MOST_RUNS:
            self._merge(self._file)
        return SpillStore(self._file, np.concatenate(self._runs))

    def _start_run(self) -> None:
        """The held rows are sorted and written on a thread, while the next are being read."""
        self._finish_run()
        if self._file is None:
            self._file = Path(tempfile.mkdtemp(prefix="graphfm-")) / "rows"
            weakref.finalize(self, shutil.rmtree, self._file.parent, ignore_errors=True)
        self._writing = self._writer.submit(_write, self._file, self._held)
        self._held = []

    def _finish_run(self) -> None:
        if self._writing:
            self._runs.append(self._writing.result())
            self._writing = None

    def _merge(self, path: Path) -> None:
        """Neighbouring runs become one, so that the rows of a trial keep their order."""
        runs = self._runs
        self._runs = []
        self._file = path.with_name(f"{path.name}+")
        for first in range(0, len(runs), MOST_RUNS):
            some = SpillStore(path, np.concatenate(runs[first : first + MOST_RUNS]))
            starts = np.sort(some.blocks["first_trial"])[:: max(RUN_ROWS // BLOCK_ROWS, 1)]
            cuts = pairwise([*np.unique(starts).tolist(), int(some.blocks["last_trial"].max()) + 1])
            parts = (some.part(range(*trials), range(0)).read_columns(None) for trials in cuts)
            self._runs.append(np.concatenate([_write(self._file, [rows]) for rows in parts]))
        path.unlink()


def rows_in(store: MemoryStore | SpillStore, trials: range) -> pl.DataFrame:
    """With all the columns that were added."""
    if isinstance(store, SpillStore):
        return store.part(trials, range(0)).read_columns(None)
    return in_trials(store.rows, trials)


def _write(path: Path, chunks: list[pl.DataFrame]) -> Blocks:
    """Adds a run to the file, and gives its blocks."""
    rows = joined(chunks).rechunk()
    chunks.clear()  # So that their memory is free for the sort.
    blocks = []
    try:
        with path.open("ab") as file:
            for block in by_trial(rows).iter_slices(BLOCK_ROWS):
                is_large = file.tell() > _PLAIN_BYTES
                data = block.write_ipc_stream(None, compression="lz4" if is_large else "uncompressed").getbuffer()
                offset = file.tell()
                size = file.write(data)
                blocks.append((block["Trial"][0], block["Trial"][-1], offset, size))
    except OSError as error:
        raise OSError(f"cannot write to {path.parent} ({error}). Set TMPDIR to a folder with room") from None
    return np.array(blocks, _BLOCK)


def _most_overlapping(blocks: Blocks) -> int:
    """The most blocks that span any one trial. It is low for runs that came in order."""
    firsts, lasts = np.sort(blocks["first_trial"]), np.sort(blocks["last_trial"])
    return int((np.searchsorted(firsts, firsts, "right") - np.searchsorted(lasts, firsts, "right")).max())
