"""A large text table that fits in memory, held as the chunks that it came in, each sorted by trial.

Sorting each chunk, and later each batch, is several times as fast as sorting the whole, since both fit in the cache.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from graphfm.ledger.sorting import by_trial
from graphfm.sources.layout import Layout
from graphfm.sources.tables import spill
from graphfm.sources.tables.stores import MemoryStore, in_trials, joined, stored_columns
from graphfm.threads import on_threads

MEMORY_BYTES = 450_000_000
_TEXT_CELL_BYTES = 16


@dataclass(frozen=True)
class RunsStore:
    runs: tuple[pl.DataFrame, ...]

    def part(self, trials: range, rows: range) -> "RunsStore":
        return RunsStore(tuple(in_trials(run, trials) for run in self.runs))

    def read(self, layout: Layout) -> pl.DataFrame:
        columns = stored_columns(layout)
        return by_trial(joined([run[columns] for run in self.runs]))


def store_chunks(chunks: Iterator[pl.DataFrame], spilled: spill.Spill) -> MemoryStore | RunsStore | spill.SpillStore:
    """As one frame if they are few, as runs if they fit in memory, and else on disk."""
    size = 0

    def until_full() -> Iterator[pl.DataFrame]:
        nonlocal size
        for rows in chunks:
            size += _bytes_of(rows)
            yield rows
            if size > MEMORY_BYTES:
                return

    runs = deque(on_threads(by_trial, until_full(), threads=2, ahead=1))
    if size > MEMORY_BYTES:
        while runs:  # Memory is full, so each is written as it is, and then let go.
            spilled.add_run(runs.popleft())
        return spilled.store(chunks)
    if sum(map(len, runs)) > spill.MEMORY_ROWS:
        return RunsStore(tuple(runs))
    return spilled.store(runs)  # So few rows are joined in memory, and never written.


def _bytes_of(rows: pl.DataFrame) -> int:
    """polars' estimate has the letters of each text, but leaves out the cell that holds them."""
    text_cells = rows.height * rows.dtypes.count(pl.String())
    return int(rows.estimated_size()) + _TEXT_CELL_BYTES * text_cells
