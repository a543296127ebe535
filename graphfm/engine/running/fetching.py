"""Reads a book's small files ahead of the batches that need them.

Several share a query, which costs less than one each and keeps polars' threads busy while Python works.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from graphfm.engine.data.batch import Batch
from graphfm.engine.running import schedule
from graphfm.ledger.ledger import Ledger, Piece
from graphfm.ledger.store import WholeFileStore, fetched
from graphfm.threads import on_threads

Work = tuple[schedule.Task, Batch]
_READERS = 4
_MOST_BATCHES = 16
"""In one query, however small their files are."""


def with_files_read(work: Iterable[Work], ledgers: Sequence[Ledger], threads: int) -> Iterator[Work]:
    for group in on_threads(partial(_read, ledgers), _grouped(work, ledgers), min(threads, _READERS), ahead=1):
        yield from group


def _grouped(work: Iterable[Work], ledgers: Sequence[Ledger]) -> Iterator[list[Work]]:
    group, rows = list[Work](), 0
    for task, batch in work:
        group.append((task, batch))
        rows += sum(ledgers[number].rows for number in _small_files(batch, ledgers))
        if rows > 1.5 * schedule.BATCH_ROWS or len(group) == _MOST_BATCHES:
            yield group
            group, rows = [], 0
    yield group


def _small_files(batch: Batch, ledgers: Sequence[Ledger]) -> dict[int, Piece]:
    """Where they are large between them the batch reads its own, and so thins each before it reads the next."""
    pieces = {n: each for n, each in batch.pieces.items() if isinstance(getattr(each, "store", None), WholeFileStore)}
    return pieces if sum(ledgers[number].rows for number in pieces) <= schedule.BATCH_ROWS else {}


def _read(ledgers: Sequence[Ledger], group: list[Work]) -> list[Work]:
    wanted = [_small_files(batch, ledgers) for _, batch in group]
    stores = iter(fetched([(piece.store, piece.layout) for pieces in wanted for piece in pieces.values()]))
    ready = []
    for (task, batch), pieces in zip(group, wanted, strict=True):
        read = {number: replace(piece, store=next(stores)) for number, piece in pieces.items()}
        ready.append((task, replace(batch, pieces={**batch.pieces, **read})))
    return ready
