"""Splits the trials into rounds, and each section's part of a round into batches.

A book's totals are closed at the end of each round. No figure depends on where the cuts fall.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.plan import Section

BATCH_ROWS = 500_000
BATCH_TRIALS = 1_000_000
BATCH_SUMS = 6_000_000
"""The most sums by trial that a batch may give."""
BATCH_AMOUNTS = 20_000_000
"""The most amounts by occurrence, were each row to reach every lane."""
WORKER_ROWS = 16_000_000
"""The most rows in a round that one worker runs."""
FILE_ROWS = 20_000
"""A batch takes at least about this many rows from each of its files, since to open one has a cost."""


class Task(NamedTuple):
    section: int
    trials: range
    closes: range | None
    """The round, if this is its last task."""


class _BatchSize(NamedTuple):
    """The most that one batch of a section may have."""

    rows: int
    trials: int


def schedule(sections: Sequence[Section], inputs: Inputs, workers: int = 0) -> list[Task]:
    """With `workers`, each round is to be the work of one of so many."""
    sizes = [sum(inputs.ledgers[number].rows for number in section.ledgers) for section in sections]
    usual = min(max(sum(sizes) // 4, BATCH_ROWS // 8), BATCH_ROWS)
    batch_sizes = [_batch_size(section, usual) for section in sections]
    # A file with no index is read whole for each batch, so it gets an index if it has more than two batches.
    to_index: list[int] = []
    for section, rows, batch in zip(sections, sizes, batch_sizes, strict=True):
        if rows > 2 * batch.rows or len(inputs.trials) > 2 * batch.trials:
            to_index += section.ledgers
    inputs.index(to_index)
    cuts = [_cuts(section, batch, inputs) for section, batch in zip(sections, batch_sizes, strict=True)]
    stored = [
        sum(inputs.ledgers[n].rows for n in each.ledgers if inputs.ledgers[n].source.is_stored) for each in sections
    ]
    rounds = _rounds(cuts, sizes, stored)
    if workers:
        rounds = _shared_out(rounds, workers, sum(sizes))
    tasks = []
    for first, stop in pairwise(rounds):
        for number, own in enumerate(cuts):
            edges = sorted({first, stop, *own[bisect_left(own, first) : bisect_left(own, stop)]})
            tasks += [Task(number, range(*pair), None) for pair in pairwise(edges)]
        tasks[-1] = tasks[-1]._replace(closes=range(first, stop))
    return tasks


def _batch_size(section: Section, usual_rows: int) -> _BatchSize:
    outputs = section.row_outputs
    most = min(10 * BATCH_ROWS // max(outputs, 1), int(BATCH_ROWS / max(section.rows_per_row_read, 1)))
    if section.is_by_occurrence:
        most = min(most, BATCH_AMOUNTS // section.series_count)
    rows = max(min(usual_rows, most), FILE_ROWS * (len(section.ledgers) - 1), 1)
    trials = min(BATCH_TRIALS // max(4 * outputs, 1), BATCH_SUMS // max(section.series_count, 1))
    return _BatchSize(rows, max(trials, 1))


def _cuts(section: Section, batch: _BatchSize, inputs: Inputs) -> list[int]:
    """Where the section's batches begin, and where the last ends."""
    ledgers = [inputs.ledgers[number] for number in section.ledgers]
    found = {inputs.trials.start, inputs.trials.stop}
    if ledgers:
        largest = max(ledgers, key=lambda ledger: ledger.rows)
        share = largest.rows / max(sum(ledger.rows for ledger in ledgers), 1)
        found.update(largest.source.cuts(max(int(batch.rows * share), 1)).tolist())
    cuts: list[int] = []
    for begin, end in pairwise(sorted(found)):
        batches = math.ceil((end - begin) / batch.trials)
        cuts += range(begin, end, math.ceil((end - begin) / batches))
    return [*cuts, inputs.trials.stop]


def _rounds(cuts: Sequence[Sequence[int]], sizes: Sequence[int], stored: Sequence[int]) -> list[int]:
    """Where the rounds begin, and where the last ends.

    Every round opens every file. To be worth that, it has as many rows of the largest section as the other files have.
    """
    largest = sizes.index(max(sizes))
    edges = cuts[largest]
    others = sum(stored) - stored[largest]
    batches = math.ceil(others / max(sizes[largest], 1) * (len(edges) - 1))
    return [*edges[: -1 : max(batches, 1)], edges[-1]]


def _shared_out(rounds: Sequence[int], workers: int, rows: int) -> list[int]:
    """Splits the rounds evenly until each worker has one, unless they are too small to be worth it."""
    wanted = min(workers, math.ceil(8 * rows / BATCH_ROWS)) * math.ceil(rows / (workers * WORKER_ROWS))
    parts = max(math.ceil(wanted / (len(rounds) - 1)), 1)
    edges = {first + (stop - first) * n // parts for first, stop in pairwise(rounds) for n in range(parts)}
    return [*sorted(edges), rounds[-1]]
