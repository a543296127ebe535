"""Steps that keep some rows, by a condition."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import compress

import polars as pl

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import TYPE_MASK, Buckets, Flow
from graphfm.engine.kernels import flows as kernels
from graphfm.engine.kernels.flows import TYPE_BITS
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.mix import Fixed, Mix
from graphfm.engine.steps.step import NO_CAPS, Traits, Unary
from graphfm.graph import ops
from graphfm.graph.expression import column_names
from graphfm.jit import Flags
from graphfm.ledger.conditions import evaluate_condition
from graphfm.messages import warn
from graphfm.names import normalise_name

MATCHED, MISSED = "kept a row", "left a row out"
"""What a filter logs in `Batch.messages`. `running/scopes.py` makes notes and warnings of them."""


class Filter(Unary):
    @abstractmethod
    def keeps(self, buckets: Buckets) -> Flags: ...

    def floor(self, after: float) -> float:
        return after

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        return self._keeping(self.keeps(flows[0].buckets), batch, need, flows[0])

    def _keeping(self, keep: Flags, batch: Batch, need: Need, flow: Flow) -> Flow:
        kept = flow if keep.all() else flow.through(kernels.select, keep, TYPE_BITS)
        if keep.any():
            batch.messages.add((need.number, MATCHED))
        if len(kept.index) < len(flow.index):
            batch.messages.add((need.number, MISSED))
        return kept


class Where(Filter):
    expression: str
    fx_rate: float
    """What a unit of Value, as the condition means it, is worth in the results' currency."""

    @property
    def traits(self) -> Traits:
        reads = frozenset(map(normalise_name, column_names(self.expression)))
        return Traits(reads, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def keeps(self, buckets: Buckets) -> Flags:
        return buckets.matches(self.expression)

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        (flow,) = flows
        names = column_names(self.expression)
        if not self.traits.reads & {"type", "value"}:
            return super().run(batch, need, flow)
        # Rounded, since shares of a bucket's sum are not exact, and that must not decide a comparison.
        value = pl.Series(flow.value / self.fx_rate).round_sig_figs(13)
        own = {"type": pl.Series(batch.setting.types).gather(flow.index & TYPE_MASK), "value": value}
        rows = [
            own.get(normalise_name(column.name), column).alias(column.name)
            for column in flow.buckets.metadata(names, flow.bucket)
        ]
        keep = evaluate_condition(pl.DataFrame(rows), self.expression).to_numpy()
        if keep.any():
            batch.messages.add((need.number, MATCHED))
        return flow.entries(keep)


def where(expression: str, mix: Mix, context: PlanContext) -> Mix:
    context.steps.check_columns(column_names(expression), mix, context.name)
    if "value" in map(normalise_name, column_names(expression)):  # Then the filter is not linear.
        return context.steps.whole(mix, lambda step: Where(step, expression, context.fx_rate))
    tagged = [row for row in mix.records if row.tags]
    mix = context.steps.without_records(Mix(mix.parts, tuple(row for row in mix.records if not row.tags)))
    return context.steps.compact(mix).each(
        lambda step: context.steps.add(Where(step, expression, 1.0)), _matching(tagged, expression, context)
    )


def _matching(rows: Sequence[Fixed], expression: str, context: PlanContext) -> list[Fixed]:
    """The premiums of an inwards book, chosen by their contracts' tags."""
    if not rows:
        return []
    types = context.steps.setting.types
    names = column_names(expression) or ["Time"]
    known = [dict(row.tags) | {"time": row.time, "type": types[row.type]} for row in rows]
    for name in names:
        if not any(normalise_name(name) in each for each in known):
            warn_of_unknown_premium(name, context)
            return []
    frame = pl.DataFrame(
        [pl.Series(name, [each.get(normalise_name(name)) for each in known], strict=False) for name in names]
    )
    return list(compress(rows, evaluate_condition(frame, expression)))


def warn_of_unknown_premium(column: str, context: PlanContext) -> None:
    warn(f"the inwards premium is not known by {column}, so the retro {context.contract.id!r} takes none of it.")


@plans(ops.MetadataFilter)
def _metadata_filter(op: ops.MetadataFilter, mix: Mix, context: PlanContext) -> Mix:
    return where(op.expression, mix, context)


@plans(ops.RecordTypeFilter)
def _type_filter(op: ops.RecordTypeFilter, mix: Mix, context: PlanContext) -> Mix:
    codes = context.steps.codes([op.value])
    return context.steps.of_types(mix, codes if op.op == "EQUAL" else context.steps.all_types - codes)
