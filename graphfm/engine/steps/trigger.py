"""The step that pays on an index, as an industry loss warranty or a cat bond does."""

import math

import numpy as np

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import TYPE_MASK, Flow
from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import LOSS, NO_COLUMNS, Caps, Contents, Step, Traits, Unary
from graphfm.graph import ops
from graphfm.ledger.source import NO_FLOOR


class Trigger(Unary):
    index: int
    """The record type of the index's rows. Loss rows are the buyer's own."""
    trigger: float
    exhaustion: float | None
    retention: float | None
    limit: float

    @property
    def traits(self) -> Traits:
        return Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=Caps(math.inf, self.limit, self.limit))

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def holds(self, given: Contents) -> Contents:
        return given._replace(types=LOSS)

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        (flow,) = flows
        is_index = flow.index & TYPE_MASK == self.index
        occurrence = flow.buckets.occurrence.take(flow.bucket)
        is_own = flow.index & TYPE_MASK == min(LOSS)
        index = np.bincount(occurrence, -flow.value * is_index, minlength=1)
        own = np.bincount(occurrence, -flow.value * is_own, minlength=1)
        if self.exhaustion is None:
            paid = self.limit * ((index >= self.trigger * (1 - TOLERANCE)) & (index > 0))
        else:
            excess = np.where(index > self.trigger * (1 + TOLERANCE), index - self.trigger, 0)
            paid = self.limit * np.minimum(excess / (self.exhaustion - self.trigger), 1)
        if self.retention is not None:
            paid = np.minimum(paid, np.where(own > self.retention * (1 + TOLERANCE), own - self.retention, 0))
        # The payment is shared among the index's rows, or under a retention among the buyer's own.
        whole, takes_share = (index, is_index) if self.retention is None else (own, is_own)
        value = flow.value * np.divide(paid, whole, out=np.zeros(len(paid)), where=paid > 0).take(occurrence)
        as_losses = Flow(flow.buckets, flow.index & ~TYPE_MASK, value, flow.single)
        return as_losses.entries(takes_share & ((value != 0) | need.zeros))


@plans(ops.IndexTrigger)
def _index_trigger(op: ops.IndexTrigger, mix: Mix, context: PlanContext) -> Mix:
    index = context.steps.codes([op.type])
    unit = context.amount(1.0, op.currency)

    def trigger(source: Step) -> Step:
        return Trigger(
            source,
            index=min(index, default=-1),
            trigger=op.trigger * unit,
            exhaustion=None if op.exhaustion is None else op.exhaustion * unit,
            retention=None if op.retention is None else op.retention * unit,
            limit=op.limit * unit,
        )

    return context.steps.whole(context.steps.of_types(mix, index | LOSS), trigger)
