"""Where rows come from, and the operations that only relabel, scale or add them."""

from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import TYPE_MASK, Flow
from graphfm.engine.data.rows import key_columns
from graphfm.engine.data.timing import Timing
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.mix import NOTHING, Fixed, Mix, merged
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Contents, Shape, Step, Traits, Unary
from graphfm.graph import ops
from graphfm.ledger.calendar import Cycle
from graphfm.ledger.columns import CORE
from graphfm.ledger.source import NO_FLOOR
from graphfm.names import normalise_name

INWARDS = -1
"""The number that the inwards book has among the ledgers."""


class Read(Step):
    ledger: int
    shape: Shape
    types: tuple[int, ...]
    """The run's code for each of the ledger's record types."""
    fx_rate: float | None
    """What a unit is worth in the results' currency; None if the rows name several currencies."""
    currency: str
    """The column that names them."""
    occurrence_key: tuple[str, ...]
    has_small_claims: bool

    inputs = ()
    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=False, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return after

    def holds(self, given: Contents) -> Contents:
        return given._replace(
            types=frozenset(self.types),
            shapes=frozenset([self.shape]),
            ledgers=frozenset([self.ledger]),
            has_small_claims=self.has_small_claims,
        )

    def run(self, batch: Batch, need: Need, *_: Flow) -> Flow:
        piece = batch.pieces[self.ledger]
        setting = batch.setting
        frame = piece.read(need.floor / self.fx_rate if self.fx_rate and need.floor >= 0 else NO_FLOOR)
        if frame.height:
            batch.last_trials[self.ledger] = frame["Trial"][-1]
        only_type = self.types[0] if len(self.types) == 1 else None
        if only_type is None:
            code = pl.Series(self.types, dtype=pl.UInt16).gather(frame["Type"].to_physical())
        else:
            code = pl.Series(np.full(frame.height, only_type, np.uint16))
        value = frame["Value"]
        metadata = [
            column.alias(setting.columns[normalise_name(column.name)]) for column in frame if column.name not in CORE
        ]
        if self.fx_rate is None:
            value = value * frame[self.currency].replace_strict(setting.rates, return_dtype=pl.Float64)
        elif self.fx_rate != 1:
            value = value * self.fx_rate
        keys = key_columns(frame, self.occurrence_key)
        frame = pl.DataFrame([frame["Trial"], frame["Time"], code.alias("Type"), value, *metadata, *keys])
        timeless_at = piece.start if piece.cycle is Cycle.TIMELESS else None
        timing = Timing(piece.cycle, frozenset([self.shape.maker]), piece.clock, timeless_at)
        return batch.flow(frame, need, timing, only_type)


class Inwards(NamedTuple):
    """A book's amounts by occurrence, as rows that are ready to be summed."""

    rows: pl.DataFrame
    timing: Timing


class ReadInwards(Step):
    """What a retro sees: the book, or a file of its own."""

    number: int
    shape: Shape
    types: frozenset[int]
    has_small_claims: bool

    inputs = ()
    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=False, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return after

    def holds(self, given: Contents) -> Contents:
        return given._replace(
            types=self.types,
            shapes=frozenset([self.shape]),
            ledgers=frozenset([self.number]),
            has_small_claims=self.has_small_claims,
        )

    def run(self, batch: Batch, need: Need, *_: Flow) -> Flow:
        rows, timing = batch.pieces[self.number]
        return batch.flow(rows, need, timing, self.contents.only_type)


class SetType(Unary):
    code: int

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return after if len(self.source.contents.types) == 1 else NO_FLOOR

    def holds(self, given: Contents) -> Contents:
        return Contents(frozenset([self.code]), *given[1:])  # Faster than _replace, and a book has thousands.

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        (flow,) = flows
        if len(self.source.contents.types) > 1:
            each_bucket = np.arange(len(flow.buckets.trial), dtype=np.int32)
            flow = flow.summed(each_bucket).sums._replace(single=flow.single)
        return flow._replace(index=flow.index & ~TYPE_MASK | self.code)


@plans(ops.LossSet)
def _loss_set(op: ops.LossSet, mix: Mix, context: PlanContext) -> Mix:
    return (context.source(op) if op.path else mix).scaled(1.0 if op.scale is None else op.scale)


@plans(ops.Scale)
def _scale(op: ops.Scale, mix: Mix, context: PlanContext) -> Mix:
    return mix.scaled(op.factor)


@plans(ops.Record)
def _record(op: ops.Record, mix: Mix, context: PlanContext) -> Mix:
    row = Fixed(ops.seconds(op.time), context.steps.code(op.type), context.amount(op.value, op.currency))
    added = Mix((), (row,))
    return added if mix is NOTHING else merged([mix, added])


@plans(ops.SetRecordType)
def _set_type(op: ops.SetRecordType, mix: Mix, context: PlanContext) -> Mix:
    code = context.steps.code(op.type)
    records = [row._replace(type=code) for row in mix.records]
    typed = mix.each(lambda step: context.steps.add(SetType(step, code)), records)
    # Merging sums the records that now have the same time and type.
    return merged([typed, NOTHING]) if typed.records else typed
