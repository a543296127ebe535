"""Steps that give each group of rows a new sum: attachments, limits, franchises and users' own operations."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import Flow
from graphfm.engine.data.clock import contract_order
from graphfm.engine.data.rows import KEY
from graphfm.engine.kernels import flows as kernels
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.merging import reduced
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import LOSS, NO_CAPS, NO_COLUMNS, Caps, Traits, Unary
from graphfm.graph import ops
from graphfm.jit import Floats
from graphfm.ledger.source import NO_FLOOR
from graphfm.messages import InputError
from graphfm.names import normalise_name

Span = Literal["occurrence", "proportional", "chronological"]


class Layer(Unary):
    """An attachment and the limit after it, applied in one pass."""

    span: Span
    by: tuple[str, ...]
    attachment: float | None
    """None lets a recovery pass, which 0 does not."""
    limit: float
    erode_by: tuple[str, ...] = ()
    """The columns whose rows erode a chronological layer together, in place of an occurrence's."""

    @property
    def traits(self) -> Traits:
        annual, occurrence, limit = self.source.caps
        attachment = self.attachment or 0
        if self.span == "occurrence":
            limit = min(self.limit, limit - attachment)
        if self.by or self.erode_by:
            reads = frozenset(map(normalise_name, self.by + self.erode_by))
            return Traits(reads, sees_zeros=False, keeps_rows=True, caps=Caps(limit=limit))
        if self.span == "occurrence":
            caps = Caps(math.inf if attachment else annual, min(self.limit, occurrence - attachment), limit)
        else:
            caps = Caps(min(self.limit, annual - attachment), math.inf if attachment else occurrence, limit)
        return Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=caps)

    def floor(self, after: float) -> float:
        if self.span != "occurrence":
            return NO_FLOOR
        return after if self.attachment is None else self.attachment

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        warn_of_blanks(batch, need, flows[0], self.by)
        flow = flows[0] if self.by or self.erode_by else reduced(self, flows[0], need)
        attachment = self.attachment or 0.0
        least = -math.inf if self.attachment is None else 0.0
        if self.span == "occurrence" and flow.single:
            return flow.through(kernels.apply_layer, attachment, least, self.limit, need.zeros)
        by_trial = self.span == "proportional" or self.erode_by
        summed = flow.summed(flow.buckets.trial, self.by + self.erode_by) if by_trial else flow.by_occurrence(self.by)
        if self.span == "chronological":
            new = self._eroded(summed.sums, attachment, least)
        else:
            new = summed.sums.through(kernels.apply_layer, attachment, least, self.limit, True).value
        return summed.scaled_to(new, leaves_zero_sums=self.attachment is None, keep_zeros=need.zeros)

    def _eroded(self, sums: Flow, attachment: float, least: float) -> Floats:
        bucket = sums.bucket
        paid = np.empty(len(sums.value))
        owner = sums.buckets.trial[bucket].astype(np.int64)
        order = contract_order(sums.buckets, bucket, self.contents.turn)
        if self.by:
            owner = owner << 32 | sums.buckets.codes(self.by)[bucket]
            order = np.arange(len(owner))[order][np.argsort(owner[order], kind="stable")]
        kernels.erode_layer(sums.value[order], owner[order], attachment, least, self.limit, paid)
        paid[order] = paid.copy()
        return paid


class Franchise(Unary):
    amount: float

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return self.amount

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        flow = reduced(self, flows[0], need)
        if flow.single:
            return flow.through(kernels.franchise, self.amount, need.zeros)
        summed = flow.by_occurrence()
        new = summed.sums.through(kernels.franchise, self.amount, True).value
        return summed.scaled_to(new, leaves_zero_sums=False, keep_zeros=need.zeros)


class Custom(Unary):
    op: ops.CustomOperation
    columns: tuple[str, ...]

    @property
    def traits(self) -> Traits:
        return Traits(frozenset(map(normalise_name, self.columns)), sees_zeros=True, keeps_rows=True, caps=NO_CAPS)

    @property
    def key(self) -> object:
        return self  # Never shared, so that the operation's fields need not be hashable.

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        summed = flows[0].by_occurrence(self.columns)
        buckets, old, bucket = summed.sums.buckets, summed.sums.value, summed.sums.bucket
        if not len(old):
            return flows[0]
        trial = buckets.trial[bucket].astype(np.int64) + batch.trials.start
        occurrences = ops.Occurrences(trial, buckets.time[bucket], old.copy())
        occurrences.columns = {column.name: column.to_numpy() for column in buckets.metadata(self.columns, bucket)}
        new = np.ascontiguousarray(self.op.apply(occurrences), np.float64)
        if new.shape != old.shape or not np.isfinite(new).all() or new[old == 0].any():
            raise InputError(
                f"{type(self.op).__name__}.apply must return one finite sum for each occurrence, "
                "and 0 where the sum was 0."
            )
        return summed.scaled_to(new, leaves_zero_sums=True, keep_zeros=need.zeros)


class ExpectLosses(Unary):
    """Stands before terms whose input has had its sign changed, and warns if that leaves only gains."""

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        value = flows[0].value
        if value.min(initial=0) == 0 and value.max(initial=0) > 0:
            gains = "warning: the model turns losses into gains, on which its terms pay nothing. See --loss-sign."
            batch.messages.add((need.number, gains))
        return flows[0]


def warn_of_blanks(batch: Batch, need: Need, flow: Flow, by: tuple[str, ...]) -> None:
    if by and flow.buckets.has_blanks(by):
        may_hold_several_rows = len(flow.buckets.rows.value) > len(flow.buckets.trial)
        for column in flow.buckets.metadata(by, flow.bucket):
            if column.null_count() > 1 or (column.has_nulls() and may_hold_several_rows):
                pooled = f"warning: rows whose {column.name} is blank are pooled as one {column.name}. Fill the column."
                batch.messages.add((need.number, pooled))


@plans(ops.OccurrenceAttachment, ops.AggregateAttachment)
def _attachment(op: ops.OccurrenceAttachment | ops.AggregateAttachment, mix: Mix, context: PlanContext) -> Mix:
    return _layer(op, mix, context, context.amount(op.attachment, op.currency), math.inf)


@plans(ops.OccurrenceLimit, ops.AggregateLimit)
def _limit(op: ops.OccurrenceLimit | ops.AggregateLimit, mix: Mix, context: PlanContext) -> Mix:
    if op.limit is None:
        _columns(op.by, mix, context)
        return mix
    return _layer(op, mix, context, None, context.amount(op.limit, op.currency))


def _layer(op: ops.Operation, mix: Mix, context: PlanContext, attachment: float | None, limit: float) -> Mix:
    span: Span = getattr(op, "allocation", "occurrence")
    by, erode_by = getattr(op, "by", ()), getattr(op, "erode_by", ())
    if by or erode_by:
        by = _columns(by, mix, context)
        asked = _columns(erode_by, mix, context)
        erode_by = tuple(name for name in asked if normalise_name(name) not in map(normalise_name, by))
        if asked and not erode_by:  # All the rows of a group then erode its layer together.
            span = "proportional"
    starts_negative = mix.parts and mix.parts[0][1] < 0  # A quick test, which nearly every layer of a book fails.
    if starts_negative and all(factor < 0 and step.contents.types == LOSS for step, factor in mix.parts):
        mix = context.steps.whole(mix, ExpectLosses)
    return context.on_terms(mix, lambda step: Layer(step, span, by, attachment, limit, erode_by))


def _columns(names: Sequence[str], mix: Mix, context: PlanContext) -> tuple[str, ...]:
    """OccurrenceKey is the ledger's key, whatever its columns are called."""
    is_own = "occurrencekey" in mix.columns and "occurrencekey" in map(normalise_name, context.steps.setting.key)
    chosen = tuple(KEY if normalise_name(name) == "occurrencekey" and not is_own else name for name in names)
    context.steps.check_columns((name for name in chosen if name != KEY), mix, context.name)
    return chosen


@plans(ops.OccurrenceFranchiseDeductible)
def _franchise(op: ops.OccurrenceFranchiseDeductible, mix: Mix, context: PlanContext) -> Mix:
    return context.on_terms(mix, lambda step: Franchise(step, context.amount(op.franchise_deductible, op.currency)))


@plans(ops.CustomOperation)
def _custom(op: ops.CustomOperation, mix: Mix, context: PlanContext) -> Mix:
    context.steps.check_columns(op.needs_columns(), mix, context.name)
    return context.on_terms(mix, lambda step: Custom(step, op, tuple(op.needs_columns())))
