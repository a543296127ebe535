"""Steps that make new rows of old ones: projections and hours clauses."""

import numpy as np
import polars as pl

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import TYPE_MASK, Flow
from graphfm.engine.data.rows import group_codes
from graphfm.engine.kernels.rows import place_windows
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.merging import summed
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import CORE_COLUMNS, NO_CAPS, NO_COLUMNS, PROJECTED, Contents, Shape, Traits, Unary
from graphfm.graph import ops
from graphfm.ledger.source import NO_FLOOR
from graphfm.messages import warn
from graphfm.names import normalise_name

LOSS_TIME = "LossTime"


class Projection(Unary):
    columns: frozenset[str]
    """Normalised, with the occurrence key."""

    @property
    def traits(self) -> Traits:
        return Traits(self.columns, sees_zeros=False, keeps_rows=False, caps=self.source.caps)

    def floor(self, after: float) -> float:
        return after

    def holds(self, given: Contents) -> Contents:
        return given._replace(shapes=frozenset([Shape(PROJECTED, self.columns)]), renewed_by=given.renewed_by | {self})

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        (flow,) = flows
        kept = [batch.setting.columns.get(name, name) for name in sorted(self.columns - CORE_COLUMNS)]
        names = ["Trial", "Time", *flow.buckets.rows.key, *kept]
        rows = flow.buckets.metadata(names, flow.bucket)
        rows = rows.with_columns(Type=(flow.index & TYPE_MASK).astype(np.uint16), Value=flow.value)
        return batch.flow(summed(rows, [*names, "Type"]), need, flow.buckets.rows.timing)


class HoursClause(Unary):
    seconds: float
    from_largest: bool

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=False, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def holds(self, given: Contents) -> Contents:
        shapes = frozenset(Shape(maker, columns | {normalise_name(LOSS_TIME)}) for maker, columns in given.shapes)
        return given._replace(shapes=shapes, moved_by=given.moved_by | {self})

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        (flow,) = flows
        rows = flow.buckets.allocate(flow, traced=True).frame()
        event = group_codes(rows.select("Trial", *flow.buckets.rows.key)).astype(np.int64)
        time, value = rows["Time"].to_numpy(), rows["Value"].to_numpy()
        order = np.argsort(event, kind="stable")
        order = order[value[order] != 0]  # A row with no loss opens no window.
        start = np.empty(len(order))
        stack = np.empty(2 * len(order) + 2, np.int64)
        place_windows(event[order], time[order], -value[order], self.seconds, self.from_largest, stack, start)
        moved = time.copy()
        moved[order] = start
        name = batch.setting.columns[normalise_name(LOSS_TIME)]
        if name not in rows.columns:
            rows = rows.with_columns(pl.Series(name, time))
        timing = flow.buckets.rows.timing._replace(window=self.seconds, clause=need.number)
        return batch.flow(rows.with_columns(Time=moved), need, timing, only_type=0)


def _key_columns(mix: Mix, context: PlanContext) -> frozenset[str]:
    """The normalised columns of the occurrence key that the mix has."""
    return mix.columns & {*map(normalise_name, context.steps.setting.key)}


@plans(ops.Projection)
def _projection(op: ops.Projection, mix: Mix, context: PlanContext) -> Mix:
    context.steps.check_columns(op.columns, mix, context.name)
    kept = frozenset(map(normalise_name, op.columns)) | _key_columns(mix, context)
    return context.steps.whole(mix, lambda step: Projection(step, kept))


@plans(ops.HoursClause)
def _hours_clause(op: ops.HoursClause, mix: Mix, context: PlanContext) -> Mix:
    if not _key_columns(mix, context):
        warn("the ledger has no EventId, so the hours clause takes all of a trial's losses as one event. See --key.")
    seconds = op.hours * 3600 * (1 - 1e-9)  # A loss at the very end stays outside, however its day was rounded.
    return context.steps.on_losses(mix, lambda step: HoursClause(step, seconds, op.start == "largest_loss"))
