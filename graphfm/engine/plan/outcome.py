"""What a section gives for one batch, in the form in which it leaves the worker."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.entries import Entries
from graphfm.engine.data.rows import Occurrences, Rows
from graphfm.engine.data.timing import Timing
from graphfm.engine.kernels.flows import add_at
from graphfm.engine.steps.sums import Group, Paid
from graphfm.jit import Floats
from graphfm.ledger.calendar import Cycle


class StepAmounts(NamedTuple):
    step: int
    entries: Entries
    groups: Sequence[Group] | None
    """See `Paid`."""


class OccurrenceAmounts(NamedTuple):
    """What was paid on one set of rows. Its occurrences are named, so that they can meet those of other files."""

    occurrences: Occurrences
    timing: Timing
    steps: list[StepAmounts]
    total: Floats | None
    """The book's loss on each occurrence, if that was asked for."""


@dataclass
class Outcome:
    trials: range
    messages: set[tuple[int, str]]
    last_trials: dict[int, int]
    rows: dict[Hashable, pl.DataFrame] = field(default_factory=dict)
    timings: dict[Hashable, Timing] = field(default_factory=dict)
    """The timing of each frame in `rows`."""
    by_trial: list[Entries] = field(default_factory=list)
    by_occurrence: list[OccurrenceAmounts] = field(default_factory=list)
    cycles: dict[int, Cycle] = field(default_factory=dict)
    """By step number, the cycle of the rows behind its amounts."""
    finished: Any = None
    """What the worker made of the rows."""
    closes: range | None = None
    """The trials that every section has now given, if this is the last outcome of a round."""


class PaidOnRows:
    """Gathers what a section's steps pay on the occurrences of one set of rows."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._steps: list[StepAmounts] = []
        self._total: Floats | None = None

    def add_entries(self, step: int, paid: Paid) -> None:
        self._steps += [StepAmounts(step, entries, paid.groups) for entries in paid.entries]

    def add_total(self, paid: Paid) -> None:
        assert paid.total is not None
        if self._total is None:
            self._total = np.zeros(self._rows.occurrences)
        add_at(paid.total.occurrence, paid.total.loss, self._total)

    def named(self) -> OccurrenceAmounts:
        """Without the occurrences on which nothing was paid."""
        is_paid = np.zeros(self._rows.occurrences, np.bool_) if self._total is None else self._total != 0
        for step in self._steps:
            is_paid[step.entries.row] = True
        kept = np.flatnonzero(is_paid)
        number = np.cumsum(is_paid, dtype=np.int32) - 1
        steps = [
            step._replace(entries=step.entries._replace(row=number.take(step.entries.row))) for step in self._steps
        ]
        total = None if self._total is None else self._total.take(kept)
        return OccurrenceAmounts(self._rows.names(kept), self._rows.timing, steps, total)
