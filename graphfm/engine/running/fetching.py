"""Reads a book's small files ahead of the batches that need them.

Several share a query, which costs less than one each and keeps polars' threads busy while Python works.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial

import polars as pl

from graphfm.engine.data.batch import Batch
from graphfm.engine.running import schedule
from graphfm.ledger.ledger import Ledger
from graphfm.threads import on_threads

Work = tuple[schedule.Task, Batch]
_READERS = 4
_MOST_BATCHES = 16
"""In one query, however small their files are."""


def with_files_read(work: Iterable[Work], ledgers: Sequence[Ledger], threads: int) -> Iterator[Work]:
    for group in on_threads(partial(_read, ledgers), _grouped(work, ledgers), min(threads, _READERS), ahead=1):
        yield from group


def _grouped(work: Iterable[Work], ledgers: Sequence[Ledger]) -> Iterator[list[Work]]:
    group: list[Work] = []
    rows = 0
    for task, batch in work:
        group.append((task, batch))
        rows += sum(ledgers[number].rows for number in _small_files(batch, ledgers))
        if rows > 1.5 * schedule.BATCH_ROWS or len(group) == _MOST_BATCHES:
            yield group
            group, rows = [], 0
    yield group


def _small_files(batch: Batch, ledgers: Sequence[Ledger]) -> list[int]:
    """The files to read ahead. If they are large in sum there are none: the batch then reads and thins each in turn."""
    small = [number for number in batch.pieces if not ledgers[number].source.is_indexed]
    return small if sum(ledgers[number].rows for number in small) <= schedule.BATCH_ROWS else []


def _read(ledgers: Sequence[Ledger], group: list[Work]) -> list[Work]:
    pieces = [batch.pieces[number] for _, batch in group for number in _small_files(batch, ledgers)]
    reads = [read for piece in pieces for read in piece.pending_reads()]
    with suppress(pl.exceptions.PolarsError, OSError):  # Then each is read alone, and the one at fault is named.
        for read, frame in zip(reads, pl.collect_all(read.query for read in reads), strict=True):
            read.deliver(frame)
    return group
