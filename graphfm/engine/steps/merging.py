"""The steps that turn a Mix into a flow: fixed records, a choice of record types, and the sum of flows."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import TYPE_MASK, Buckets, Flow
from graphfm.engine.data.joining import join_rows
from graphfm.engine.data.positions import Columns
from graphfm.engine.data.rows import ROW, group_codes
from graphfm.engine.data.timing import Timing
from graphfm.engine.kernels import flows as kernels
from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.engine.steps.mix import Fixed
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Caps, Contents, Step, Traits, Unary
from graphfm.ledger.calendar import Cycle
from graphfm.ledger.keys import plain_ids
from graphfm.ledger.source import NO_FLOOR


class Records(Step):
    records: tuple[Fixed, ...]

    inputs = ()
    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=False, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def holds(self, given: Contents) -> Contents:
        return given._replace(types=frozenset(row.type for row in self.records))

    def run(self, batch: Batch, need: Need, *_: Flow) -> Flow:
        frame = pl.DataFrame(in_each_trial(batch, self.records))
        column = batch.setting.columns.get("currency")
        if column:
            frame = frame.with_columns(pl.lit(batch.setting.currency, pl.String).alias(column))
        return batch.flow(frame, need, Timing(Cycle.DATED))


class OfTypes(Unary):
    codes: frozenset[int]

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return after

    def holds(self, given: Contents) -> Contents:
        return given._replace(types=self.codes)

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        wanted = np.zeros(len(batch.setting.types), np.bool_)
        wanted[list(self.codes)] = True
        return flows[0].entries(wanted[flows[0].index & TYPE_MASK])


class Merge(Step):
    """The sum of some flows, each times its factor."""

    sources: tuple[Step, ...]
    factors: tuple[float, ...]

    @property
    def inputs(self) -> tuple[Step, ...]:
        return self.sources

    @property
    def traits(self) -> Traits:
        one_home = len({source.home for source in self.sources}) == 1
        caps = summed_caps(list(zip(self.sources, self.factors, strict=True)))
        return Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=one_home, caps=caps)

    def floor(self, after: float) -> float:
        is_one_share = len(self.factors) == 1 and self.factors[0] > 0
        return after / self.factors[0] if is_one_share and after >= 0 else NO_FLOOR

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        added = add_flows([reduced(self, flow, need) for flow in flows], self.factors)
        only_type = self.contents.only_type
        if len(added) > 1:
            of_ledgers = [flow for flow, step in zip(flows, self.sources, strict=True) if step.contents.shapes]
            timing = Timing.merged([flow.buckets.rows.timing for flow in of_ledgers])
            return batch.flow(united(added, batch, need), need, timing, only_type)
        (total,) = added
        is_single = total.single or (only_type is not None and total.buckets.single)
        return reduced(self, total._replace(single=is_single), need)


def reduced(step: Step, flow: Flow, need: Need) -> Flow:
    """One entry for each occurrence, where nothing later tells its buckets apart."""
    is_mixed = len(step.contents.types) > 1 or not step.traits.keeps_rows
    return flow if need.columns or need.rows or is_mixed else flow.by_occurrence().sums


def summed_caps(parts: Sequence[tuple[Step, float]]) -> Caps:
    if not parts or any(factor <= 0 for _, factor in parts):
        return NO_CAPS
    annual = sum(step.caps.annual * factor for step, factor in parts)
    (step, factor), *others = parts
    return Caps(annual) if others else Caps(annual, step.caps.occurrence * factor, step.caps.limit * factor)


def in_each_trial(batch: Batch, records: Sequence[Fixed]) -> Columns:
    trials = np.arange(batch.trials.start, batch.trials.stop)
    records = sorted(records, key=lambda row: row.time)
    return {
        "Trial": trials.repeat(len(records)),
        "Time": np.tile(np.array([row.time for row in records], np.float64), len(trials)),
        "Type": np.tile(np.array([row.type for row in records], np.uint16), len(trials)),
        "Value": np.tile(np.array([row.value for row in records], np.float64), len(trials)),
    }


def add_flows(flows: Sequence[Flow], factors: Sequence[float]) -> list[Flow]:
    """One flow for each set of buckets."""
    alike: dict[Buckets, list[tuple[Flow, float]]] = {}
    for flow, factor in zip(flows, factors, strict=True):
        alike.setdefault(flow.buckets, []).append((flow, factor))
    return [_sum(parts) for parts in alike.values()]


def _sum(parts: list[tuple[Flow, float]]) -> Flow:
    while len(parts) > 1:  # In pairs, so that a thousand flows are not each copied a thousand times.
        parts = [_add(*parts[n], *parts[n + 1]) if n + 1 < len(parts) else parts[n] for n in range(0, len(parts), 2)]
    flow, factor = parts[0]
    return flow if factor == 1 else flow._replace(value=flow.value * factor)


def _add(a: Flow, a_factor: float, b: Flow, b_factor: float) -> tuple[Flow, float]:
    size = len(a.index) + len(b.index)
    index = np.empty(size, np.int64)
    value = np.empty(size)
    count = kernels.merge(a.index, a.value, a_factor, b.index, b.value, b_factor, index, value)
    return Flow(a.buckets, index[:count], value[:count]), 1.0


def united(flows: Sequence[Flow], batch: Batch, need: Need, columns: Collection[str] | None = None) -> pl.DataFrame:
    """The rows of flows on different buckets. Those from one input row with one type become one.

    They stay apart where an hours clause or a Compute has made them differ, except that a recovery goes to its loss.
    """
    frames = [flow.buckets.allocate(flow, columns, traced=True).frame() for flow in flows]
    texts = {column.name for frame in frames for column in frame if column.dtype == pl.String}
    frames = [
        frame.with_columns(plain_ids(c) for c in frame if c.name in texts and c.dtype.is_float()) for frame in frames
    ]
    timings = _by_file([flow.buckets.rows.timing for flow in flows])
    if len({timing.files for timing in timings if timing.files}) > 1:
        rows, warning = join_rows(list(zip(frames, timings, strict=True)), batch.setting.join)
        if warning:
            batch.messages.add((need.number, f"warning: {warning}"))
    else:
        rows = pl.concat(frames, how="diagonal_relaxed")
    value = pl.col("Value")
    same = [ROW, "Type"]
    changed = ["Time", *(name for name in batch.setting.computed if name in rows.columns)]
    if any(ROW in flow.buckets.rows.frame.columns for flow in flows):
        # A loss and its recovery both take the time and the computed columns of the larger.
        nets = (value.min().over(same) < 0) & (value.max().over(same) > 0)
        rows = rows.sort(value.abs(), descending=True, maintain_order=True)
        netted = (pl.when(nets).then(pl.col(name).first().over(same)).otherwise(name) for name in changed)
        rows = rows.with_columns(netted).sort(ROW, maintain_order=True)
    return summed(rows, [*same, *changed])


def _by_file(timings: Sequence[Timing]) -> list[Timing]:
    """Flows that have a file in common are matched by their input rows, so their hours clauses must not join them."""
    flows_with = Counter(file for timing in timings for file in timing.files)
    alone = {file for timing in timings if len(timing.files) == 1 for file in timing.files}

    def apart(timing: Timing) -> Timing:
        if all(flows_with[file] == 1 for file in timing.files):
            return timing
        is_joined_already = len(timing.files) > 1 and not alone.isdisjoint(timing.files)
        return timing._replace(files=frozenset() if is_joined_already else timing.files, window=0.0, clause=-1)

    return list(map(apart, timings))


def summed(rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """The first row of each group, with the group's sum. Added in row order, so that threads change no bit."""
    codes = group_codes(rows.select(by))
    value = rows["Value"].to_numpy()
    firsts = np.flatnonzero(codes == np.arange(len(codes)))
    total = np.bincount(codes, value, len(codes))[firsts]
    size = np.bincount(codes, abs(value), len(codes))[firsts]
    return rows[firsts].with_columns(Value=np.where(abs(total) > TOLERANCE * size, total, 0.0))
