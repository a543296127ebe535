"""Steps that keep rows by their time."""

import math

import numpy as np

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import Buckets, Flow
from graphfm.engine.data.clock import YearStart
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.filters import Filter
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Contents, Step, Traits
from graphfm.graph import ops
from graphfm.jit import Flags
from graphfm.ledger.calendar import Cycle, in_season, season

WRAPPED, YEARLY = "went round the year", "met a simulated year"
ALL_YEAR = (-math.inf, math.inf)
_STARTS = ("GREATER_THAN", "GREATER_THAN_EQUAL")
_ENDS = ("LESS_THAN", "LESS_THAN_EQUAL")


class Period(Filter):
    """Start included, end excluded."""

    start: float
    end: float
    in_force: tuple[float, float] | None
    """The period whose days it covers where a trial is one simulated year; None to take the dates as they are."""
    year_start: YearStart | None = None

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def holds(self, given: Contents) -> Contents:
        return given._replace(year_start=self.year_start) if self.year_start else given

    def keeps(self, buckets: Buckets) -> Flags:
        timing = buckets.rows.timing
        if self.in_force is None or timing.cycle == Cycle.DATED:
            keep = self._as_dated(buckets)
        else:
            days = season(*self.in_force) if timing.cycle == Cycle.YEAR else ALL_YEAR
            keep = in_season(buckets.time, *days)
        if self.in_force and timing.timeless_at is not None:  # Rows with no time are inside every period.
            keep = keep | (buckets.time == timing.timeless_at)
        return keep

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        buckets = flows[0].buckets
        keep = self.keeps(buckets)
        if buckets.rows.timing.cycle != Cycle.DATED:
            batch.messages.add((need.number, YEARLY))
            if self.in_force and (keep != self._as_dated(buckets)).any():
                batch.messages.add((need.number, WRAPPED))
        return self._keeping(keep, batch, need, flows[0])

    def _as_dated(self, buckets: Buckets) -> Flags:
        return (buckets.time >= self.start) & (buckets.time < self.end)


class OtherTimes(Filter):
    time: float

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def keeps(self, buckets: Buckets) -> Flags:
        other: Flags = buckets.time != self.time
        return other


@plans(ops.TimeFilter)
def _time_filter(op: ops.TimeFilter, mix: Mix, context: PlanContext) -> Mix:
    time = ops.seconds(op.value)
    add = context.steps.add
    mix = context.steps.compact(mix)
    if op.op == "NOT_EQUAL":
        return mix.each(lambda step: add(OtherTimes(step, time)), [row for row in mix.records if row.time != time])
    start, end = _bounds(op)
    in_force = _in_force(context, start, end) if context.steps.setting.periods_wrap else None
    records = [row for row in mix.records if start <= row.time < end]
    if mix.records and in_force and context.steps.setting.has_one_year_trials:
        # The premiums of an inwards book, which have tags, go round the year with its losses.
        days = season(*in_force)
        records = [row for row in mix.records if (_is_in(row.time, days) if row.tags else start <= row.time < end)]
    inception = max(start, in_force[0]) if in_force else -math.inf
    return mix.each(
        lambda step: add(Period(step, start, end, in_force, _year_start(inception, step, context))), records
    )


def _year_start(inception: float, step: Step, context: PlanContext) -> YearStart | None:
    if inception == -math.inf or not step.contents.ledgers:
        return None
    return YearStart.of(inception, min(map(context.origin_of, step.contents.ledgers)))


def _is_in(time: float, days: tuple[float, float]) -> bool:
    return bool(in_season(np.array([time]), *days)[0])


def _bounds(op: ops.TimeFilter) -> tuple[float, float]:
    """The times that it keeps, with the start included and the end excluded. It must not be NOT_EQUAL."""
    time = ops.seconds(op.value)
    match op.op:
        case "GREATER_THAN_EQUAL":
            return time, math.inf
        case "LESS_THAN":
            return -math.inf, time
        case "GREATER_THAN":
            return math.nextafter(time, math.inf), math.inf
        case "EQUAL":
            return time, math.nextafter(time, math.inf)
        case _:
            return -math.inf, math.nextafter(time, math.inf)


def _in_force(context: PlanContext, start: float, end: float) -> tuple[float, float] | None:
    """A period is two filters in a row. On a circle the first passes everything, and the second applies both."""
    earlier = _other_end(context, context.vertex, context.before(context.vertex))
    if earlier is not None:
        earlier_start, earlier_end = earlier
        return max(start, earlier_start), min(end, earlier_end)
    edges = context.outgoing[context.vertex]
    if (
        edges
        and context.before(edges[0].target) == context.vertex
        and _other_end(context, edges[0].target, context.vertex)
    ):
        return ALL_YEAR
    if end == math.inf and not context.steps.setting.has_start:  # Cover from an inception, with no expiry.
        operations = context.graph.operations_of(context.contract)
        starts = [_bounds(op)[0] for op in operations if isinstance(op, ops.TimeFilter) and op.op in _STARTS]
        return ALL_YEAR if start == min(starts) else None
    return None


def _other_end(context: PlanContext, second: int, first: int | None) -> tuple[float, float] | None:
    """The bounds of `first`, if it and `second` are the two ends of a period."""
    if first is None or len(context.outgoing[first]) > 1:
        return None
    one, other = context.graph.vertices[first].op, context.graph.vertices[second].op
    if not (isinstance(one, ops.TimeFilter) and isinstance(other, ops.TimeFilter)):
        return None
    are_opposite = (one.op in _STARTS and other.op in _ENDS) or (one.op in _ENDS and other.op in _STARTS)
    if not are_opposite or _other_end(context, first, context.before(first)):  # `first` may end an earlier period.
        return None
    return _bounds(one)
