"""Steps that choose among a trial's occurrences."""

from typing import Any

import numpy as np

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import Flow
from graphfm.engine.data.clock import contract_order
from graphfm.engine.kernels import flows as kernels
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Caps, Step, Traits, Unary
from graphfm.graph import ops
from graphfm.jit import Flags
from graphfm.ledger.source import NO_FLOOR


class Largest(Unary):
    """Flags the entries of the chosen occurrences, so that a filter and its inverse share one ranking."""

    count: int
    of_losses: bool

    traits = Traits(NO_COLUMNS, sees_zeros=True, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return after if self.of_losses else NO_FLOOR  # A small loss never outranks one that passes the floor.

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flags:
        summed = flows[0].by_occurrence()
        buckets, index, value, _ = summed.sums
        chosen = np.zeros(len(index), np.bool_)
        count = min(self.count, len(index))
        best = np.empty(count, np.int64)
        sign = -1.0 if self.of_losses else 1.0
        order = contract_order(buckets, summed.sums.bucket, self.contents.turn)
        kernels.mark_largest(index[order], value[order], buckets.trial, count, sign, best, chosen)
        chosen[order] = chosen.copy()
        return summed.each(chosen)


class Chosen(Step):
    source: Step
    ranking: Step
    invert: bool

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    @property
    def inputs(self) -> tuple[Step, ...]:
        return self.source, self.ranking

    def floor(self, after: float) -> float:
        return after

    def run(self, batch: Batch, need: Need, *inputs: Any) -> Flow:
        flow: Flow = inputs[0]
        is_largest: Flags = inputs[1]
        return flow.entries(~is_largest if self.invert else is_largest)


class FromNth(Unary):
    nth: int

    @property
    def traits(self) -> Traits:
        return Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=Caps(limit=self.source.caps.limit))

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        summed = flows[0].by_occurrence()
        buckets, index, value, _ = summed.sums
        keep = np.empty(len(index), np.bool_)
        order = contract_order(buckets, summed.sums.bucket, self.contents.turn)
        kernels.mark_from_nth(index[order], value[order], buckets.trial, self.nth, keep)
        keep[order] = keep.copy()
        return flows[0].entries(summed.each(keep))


@plans(ops.LargestOccFilter)
def _largest(op: ops.LargestOccFilter, mix: Mix, context: PlanContext) -> Mix:
    def chosen(step: Step) -> Step:
        ranking = context.steps.add(Largest(step, op.count, of_losses=bool(op.invert_order)))
        return Chosen(step, ranking, invert=bool(op.invert_selection))

    return context.steps.whole(mix, chosen)


@plans(ops.NthOccFilter)
def _from_nth(op: ops.NthOccFilter, mix: Mix, context: PlanContext) -> Mix:
    return context.steps.whole(mix, lambda step: FromNth(step, op.nth))
