"""The step that makes an amount pro rata as to time."""

import numpy as np

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import Flow
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Traits, Unary
from graphfm.graph import ops
from graphfm.jit import Floats
from graphfm.ledger.calendar import DAY, Cycle, into_year

_YEAR = 365 * DAY
_NO_TIMES = (
    "warning: some losses have no time, so half of the period is taken to be left at each, pro rata as to time. "
    "Give them a Day column, or see --column."
)


class TimeLeft(Unary):
    start: float
    end: float

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return after

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        (flow,) = flows
        timing = flow.buckets.rows.timing
        time = flow.buckets.time.take(flow.bucket)
        if timing.cycle is Cycle.YEAR and batch.setting.periods_wrap:
            left = self._left_on_circle(time)
        else:
            left = (self.end - time) / (self.end - self.start)
        is_timeless = np.full(len(time), True) if timing.cycle is Cycle.TIMELESS else time == timing.timeless_at
        if is_timeless.any():
            batch.messages.add((need.number, _NO_TIMES))
        return flow._replace(value=flow.value * np.where(is_timeless, 0.5, left.clip(0, 1)))

    def _left_on_circle(self, time: Floats) -> Floats:
        """The part of the period that is left at each time of a simulated year. Every such year has 365 days."""
        first, last = into_year(np.array([self.start, self.end])).tolist()
        new_years_passed = round((self.end - self.start - (last - first)) / _YEAR)
        length = last - first + _YEAR * new_years_passed
        if length <= 0:
            length = self.end - self.start
        elapsed = (into_year(time) - first) % _YEAR
        left: Floats = 1 - elapsed / length
        return left


@plans(ops.ProRataTime)
def _pro_rata_time(op: ops.ProRataTime, mix: Mix, context: PlanContext) -> Mix:
    start, end = ops.seconds(op.inception), ops.seconds(op.expiration)
    return context.steps.without_records(mix).each(lambda step: context.steps.add(TimeLeft(step, start, end)))
