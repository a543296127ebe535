"""A total of very many small claims is no occurrence, so it goes round the operations that work on occurrences."""

from collections.abc import Callable

from graphfm.engine.data.buckets import Buckets
from graphfm.engine.steps.context import PlanContext
from graphfm.engine.steps.filters import Filter
from graphfm.engine.steps.merging import Merge
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import NO_COLUMNS, Caps, Contents, Traits
from graphfm.graph import ops
from graphfm.graph.expression import column_names
from graphfm.graph.terms import Terms
from graphfm.jit import Flags
from graphfm.ledger.columns import SMALL_CLAIMS
from graphfm.ledger.source import NO_FLOOR
from graphfm.messages import InputError, warn
from graphfm.names import normalise_name


class SmallClaims(Filter):
    """Keeps only the totals of small claims, or only the other rows."""

    are_kept: bool

    @property
    def traits(self) -> Traits:
        return Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=self.source.caps)

    def holds(self, given: Contents) -> Contents:
        return given._replace(has_small_claims=self.are_kept)

    def floor(self, after: float) -> float:
        return NO_FLOOR if self.are_kept else after

    def keeps(self, buckets: Buckets) -> Flags:
        is_kept: Flags = (buckets.rows.names(buckets.occurrence).key == SMALL_CLAIMS) == self.are_kept
        return is_kept


class Rejoined(Merge):
    """Occurrences, which are its first source, and the small claims that went round their terms."""

    @property
    def traits(self) -> Traits:
        caps = self.sources[0].caps
        return super().traits._replace(caps=Caps(occurrence=caps.occurrence, limit=caps.limit))


def planned_apart(
    plan: Callable[[ops.Operation, Mix, PlanContext], Mix], op: ops.Operation, mix: Mix, context: PlanContext
) -> Mix:
    """Calls `plan` on the occurrences alone, and adds the part of the small claims that the operation would pay."""
    steps = context.steps
    totals = Mix(tuple((step, factor) for step, factor in mix.parts if step.contents.has_small_claims))
    passing = _part_that_passes(op, context) if totals.parts else None
    if passing is None:
        return plan(op, mix, context)
    others = mix.each(
        lambda step: steps.add(SmallClaims(step, False)) if step.contents.has_small_claims else step, mix.records
    )
    output = plan(op, others, context)
    if output is others:
        return mix
    if not passing:
        return output
    passed = totals.each(lambda step: steps.add(SmallClaims(step, True))).scaled(passing)
    sources, factors = zip(*output.parts, *passed.parts, strict=True)
    return Mix.of(steps.add(Rejoined(sources, factors)))._replace(records=output.records)


def _part_that_passes(op: ops.Operation, context: PlanContext) -> float | None:
    """The part that the operation would pay of ever smaller claims. None if it treats them like any other rows."""
    match op:
        case (
            ops.OccurrenceAttachment(attachment=amount) | ops.OccurrenceFranchiseDeductible(franchise_deductible=amount)
        ):
            return float(amount == 0)
        case ops.OccurrenceLimit():
            return float(op.limit != 0)
        case ops.NthOccFilter() | ops.HoursClause():
            return 1
        case ops.LargestOccFilter():
            return float(bool(op.invert_selection))
        case ops.IndexTrigger():
            return 0
        case ops.OccurrenceFunction():
            return _first_slope(op)
        case ops.CustomOperation():
            warn(f"{type(op).__name__} works on occurrences, so a total of small claims passes it whole.")
            return 1
        case ops.MetadataFilter() if "value" in map(normalise_name, column_names(op.expression)):
            warn("a condition on Value sees a total of small claims as 12 equal rows. To leave it out, choose by Line.")
        case Terms():
            raise InputError(
                f"{context.name} has Oasis's or OED's terms, which cannot take a total of small claims. "
                "Leave that line out with where."
            )
    return None


def _first_slope(op: ops.OccurrenceFunction) -> float:
    if op.of or op.between == "step" or len(op.points) < 2 or tuple(op.points[0]) != (0, 0):
        return 0
    loss, paid = op.points[1]
    return paid / loss if loss else 0
