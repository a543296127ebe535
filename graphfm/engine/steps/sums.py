"""The steps that give sums by trial for groups of rows, and sums by occurrence over several contracts."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from graphfm.engine.data.batch import Batch, Candidates, Need
from graphfm.engine.data.buckets import Flow
from graphfm.engine.data.rows import NO_FLOOR, Occurrences, Rows
from graphfm.engine.kernels import flows as kernels
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Step, Traits, Unary
from graphfm.jit import Floats, Grid, Ints
from graphfm.ledger.calendar import Cycle
from graphfm.messages import fold

Group = tuple[Any, ...]
"""The values that some rows have in the columns of --by."""
Running = dict[Rows, dict[Hashable, Floats]]
"""By the rows that they are on and by name, totals with an amount for each occurrence. Losses are positive."""


class Strides(NamedTuple):
    """Moments, taken on the worker."""

    loose: int
    """How many of the first rows belong to the stride that an earlier batch began. The moments lack those."""
    trials: int
    """How many have an amount, kept or not."""
    moments: Grid
    """Those of each stride that begins in the batch, one under another."""


class TrialSums(NamedTuple):
    """A row for each trial of a batch that has an amount, and a column for each lane. Losses are positive."""

    trial: Ints
    """Counts from the batch's first."""
    loss: Grid
    peak: Grid
    """The largest occurrence."""
    strides: Strides | None = None
    """With these, trials may be left out."""
    candidates: Sequence[Candidates] = ()
    """What passes the batch's cutoff in those, unless that has taken it."""


class Totals(NamedTuple):
    """The totals on one set of rows."""

    id: int
    occurrences: Occurrences
    amounts: dict[Hashable, Floats]
    cycle: Cycle


class Paid(NamedTuple):
    """What some contracts pay on each occurrence, to rows that have these values. Losses are positive."""

    rows: int
    """The id of the rows whose occurrences these are."""
    values: Group
    occurrence: Ints
    amount: Floats


class SumGroups(Unary):
    by: tuple[str, ...]

    @property
    def traits(self) -> Traits:
        return Traits(frozenset(map(fold, self.by)), sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *flows: Flow) -> dict[Group, TrialSums]:
        return {group: _trial_sums(sums) for group, sums in _groups(flows[0], self.by)}


class PayGroups(SumGroups):
    """Its result has the form of the lanes', so that the book numbers its occurrences too."""

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Any:
        rows, occurrence = flows[0].buckets.rows, flows[0].buckets.occurrence
        groups = _groups(flows[0], self.by)
        paid = [Paid(rows.first_id, group, occurrence.take(sums.bucket), -sums.value) for group, sums in groups]
        return paid, rows, np.zeros(0, np.int32), np.zeros(0)


def _groups(flow: Flow, by: tuple[str, ...]) -> Iterator[tuple[Group, Flow]]:
    """Each group's sums by occurrence."""
    sums = flow.by_occurrence(by).sums
    code = sums.buckets.codes(by)[sums.bucket]
    order = np.argsort(code, kind="stable")
    firsts = np.flatnonzero(np.diff(code[order], prepend=-1))
    groups = sums.buckets.metadata(by, code[order[firsts]]).rows()
    for group, entries in zip(groups, np.split(order, firsts[1:]), strict=False):
        yield group, Flow(sums.buckets, sums.index[entries], sums.value[entries])


def _trial_sums(sums: Flow) -> TrialSums:
    size = min(len(sums.index), int(sums.buckets.trial[-1]) + 1 if len(sums.index) else 0)
    trial, loss, peak = np.empty(size, np.int32), np.empty(size), np.empty(size)
    count = kernels.sum_trials(sums.index, sums.value, sums.buckets.trial, trial, loss, peak)
    return TrialSums(trial[:count], loss[:count].reshape(-1, 1), peak[:count].reshape(-1, 1))


class AddToTotal(Step):
    """Adds what some lanes pay to the totals of `earlier`, which no other step reads."""

    earlier: "AddToTotal | None"
    lanes: Step
    name: Hashable

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    @property
    def inputs(self) -> tuple[Step, ...]:
        return (self.earlier, self.lanes) if self.earlier else (self.lanes,)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *inputs: Any) -> Running:
        running: Running = inputs[0] if self.earlier else {}
        _, rows, occurrence, paid = inputs[-1]
        totals = running.setdefault(rows, {})
        if self.name not in totals:
            totals[self.name] = np.zeros(rows.occurrences)
        kernels.add_at(occurrence, paid, totals[self.name])
        return running


class NameTotals(Unary):
    """Names the occurrences of running totals, so that they can be joined with those of other sections."""

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *inputs: Running) -> list[Totals]:
        return [Totals(rows.first_id, rows.names(), amounts, rows.cycle) for rows, amounts in inputs[0].items()]
