"""The step that works out an amount from a trial's sum: commissions, bonuses, swings, corridors."""

from typing import Any

import numpy as np
import polars as pl

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import Flow
from graphfm.engine.data.timing import Timing
from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Caps, Contents, Step, Traits
from graphfm.graph import ops
from graphfm.jit import Floats
from graphfm.ledger.calendar import Cycle
from graphfm.ledger.source import NO_FLOOR
from graphfm.messages import InputError


class SumTrials(Step):
    """Gives the signed sum of a mix in each of the batch's trials."""

    mix: Mix

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=False, caps=NO_CAPS)

    @property
    def inputs(self) -> tuple[Step, ...]:
        return tuple([step for step, _ in self.mix.parts])

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Floats:
        fixed = np.array([row.value for row in self.mix.records])
        total = np.full(len(batch.trials), fixed.sum())
        size = np.full(len(batch.trials), abs(fixed).sum())
        for flow, (_, factor) in zip(flows, self.mix.parts, strict=True):
            trial = flow.buckets.trial.take(flow.bucket)
            value = flow.value * factor
            total += np.bincount(trial, value, len(total))
            size += np.bincount(trial, abs(value), len(total))
        return np.where(abs(total) > TOLERANCE * size, total, 0.0)


class TrialFunction(Step):
    loss: Step
    """The step that gives the loss's sums by trial."""
    basis: Step | None
    """The step that gives the sums that the points are ratios of."""
    points: tuple[tuple[float, float], ...]
    slope: float
    name: str

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=False, caps=NO_CAPS)

    @property
    def inputs(self) -> tuple[Step, ...]:
        return (self.loss, self.basis) if self.basis else (self.loss,)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *sums: Floats) -> Floats:
        loss = -sums[0]
        unit = sums[1] if self.basis else np.ones(len(sums[0]))
        bad = np.flatnonzero((unit <= 0) & (loss != 0))
        if len(bad):
            raise InputError(
                f"{self.name} is a ratio of the premium, and trial {batch.trials[bad[0]]} has a loss but no premium. "
                "Give premium_value, or Premium rows in every trial."
            )
        x, y = np.array(self.points).T
        at = np.divide(loss, unit, out=np.zeros(len(loss)), where=unit > 0)
        above = np.searchsorted(x + TOLERANCE * abs(x), at).clip(1, len(x))  # At a jump, the first amount holds.
        slopes = np.append(slopes_between(x, y), self.slope)
        amount: Floats = (y[above - 1] + slopes[above - 1] * (at - x[above - 1]).clip(0)) * unit
        return amount


def slopes_between(x: Floats, y: Floats) -> Floats:
    """The slope from each point to the next, or 0 at a jump."""
    slopes: Floats = np.divide(np.diff(y), np.diff(x), out=np.zeros(len(x) - 1), where=np.diff(x) > 0)
    return slopes


class BookAmounts(Step):
    """A row for each trial's amount."""

    amounts: Step
    time: float
    code: int

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=False, caps=NO_CAPS)

    @property
    def inputs(self) -> tuple[Step, ...]:
        return (self.amounts,)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def holds(self, given: Contents) -> Contents:
        return Contents(
            types=frozenset([self.code]),
            shapes=frozenset(),
            ledgers=given.ledgers,
            moved_by=frozenset(),
            renewed_by=frozenset(),
        )

    def run(self, batch: Batch, need: Need, *amounts: Floats) -> Flow:
        count = len(batch.trials)
        rows = {"Trial": np.array(batch.trials), "Time": np.full(count, self.time), "Value": amounts[0]}
        frame = pl.DataFrame(rows | {"Type": np.full(count, self.code, np.uint16)})
        return batch.flow(
            frame, need, Timing(Cycle.YEAR if batch.setting.has_one_year_trials else Cycle.DATED), self.code
        )


class ScaleTrials(Step):
    """Scales each trial's rows from their sum to a new loss."""

    source: Step
    old: Step
    new: Step

    @property
    def inputs(self) -> tuple[Step, ...]:
        return self.source, self.old, self.new

    @property
    def traits(self) -> Traits:
        return Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=Caps(limit=self.source.caps.limit))

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def holds(self, given: Contents) -> Contents:
        return self.source.contents._replace(ledgers=given.ledgers)

    def run(self, batch: Batch, need: Need, *inputs: Any) -> Flow:
        flow, old, new = inputs
        ratio = np.divide(-new, old, out=np.ones(len(old)), where=old < 0)
        trial = flow.buckets.trial.take(flow.bucket)
        return Flow(flow.buckets, flow.index, flow.value * ratio.take(trial), flow.single)


@plans(ops.TrialFunction)
def _trial_function(op: ops.TrialFunction, mix: Mix, context: PlanContext) -> Mix:
    steps = context.steps
    unit = context.amount(1.0, op.currency)
    basis = None
    if op.per:
        codes = steps.codes([op.per])
        per = steps.of_types(mix, codes)
        mix = steps.of_types(mix, steps.all_types - codes)
        unit = 1.0
        if not per.types:
            raise InputError(
                f"{context.name} is a ratio of the {op.per.lower()}, and its contract has none. "
                f"Give premium_value, or {op.per} rows in the ledger."
            )
        basis = steps.add(SumTrials(per))
    old = steps.add(SumTrials(mix))
    points = tuple((x * unit, y * unit) for x, y in op.points)
    new = steps.add(TrialFunction(old, basis, points, op.slope, context.name))
    if op.type is None:
        return steps.whole(mix, lambda step: ScaleTrials(step, old, new))
    return Mix.of(steps.add(BookAmounts(new, ops.seconds(op.time), steps.code(op.type))))
