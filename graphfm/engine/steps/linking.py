"""The operations by which one contract depends on others: shared limits, cascades and premium protections."""

from collections.abc import Sequence

from graphfm import limits
from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import TYPE_MASK, Flow
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.layers import Layer
from graphfm.engine.steps.mix import Mix, merged
from graphfm.engine.steps.sources import SetType
from graphfm.engine.steps.step import LOSS, NO_COLUMNS, Contents, Step, Traits, Unary
from graphfm.graph import ops
from graphfm.messages import InputError, warn
from graphfm.names import normalise_name


class OwnPart(Unary):
    """One member's losses, out of those of its group."""

    code: int
    """The record type that they have among the group's."""
    claimed: Step
    """The same losses before the group's limit."""

    @property
    def traits(self) -> Traits:
        caps = self.claimed.caps._replace(annual=min(self.claimed.caps.annual, self.source.caps.annual))
        return Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=caps)

    def floor(self, after: float) -> float:
        return after

    def holds(self, given: Contents) -> Contents:
        own = self.claimed.contents
        return given._replace(types=LOSS, shapes=own.shapes, year_start=own.year_start)

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        own = flows[0].entries(flows[0].index & TYPE_MASK == self.code)
        return own._replace(index=own.index & ~TYPE_MASK)


@plans(ops.SharedLimit)
def _shared_limit(op: ops.SharedLimit, mix: Mix, context: PlanContext) -> Mix:
    """Each member's losses take a record type of their own, so that one layer can sum them and leave them apart."""
    steps = context.steps
    members = context.links.group_of(context.vertex)
    if members[0].vertex == context.vertex:
        claims = [steps.gathered(steps.of_types(member.into[member.vertex], LOSS)) for member in members]
        typed = [Mix.of(steps.add(SetType(claim, _code(n)))) for n, claim in enumerate(claims) if claim]
        group = steps.gathered(merged(typed))
        limit = _limit_left(members)
        paid = steps.add(Layer(group, "chronological", (), None, limit)) if group else None
        for number, (member, claim) in enumerate(zip(members, claims, strict=True)):
            own = Mix.of(steps.add(OwnPart(paid, _code(number), claim))) if paid and claim else Mix()
            steps.under_shared_limit[member.vertex] = own
    return merged([steps.under_shared_limit[context.vertex], steps.of_types(mix, steps.all_types - LOSS)])


def _code(member: int) -> int:
    if limits.RECORD_TYPES + member > TYPE_MASK:
        raise InputError(f"A limit group has more than {TYPE_MASK - limits.RECORD_TYPES:,} members. Split it.")
    return limits.RECORD_TYPES + member


def _limit_left(members: Sequence[PlanContext]) -> float:
    terms = [(each, op) for each in members if isinstance(op := each.graph.vertices[each.vertex].op, ops.SharedLimit)]
    amounts = {each.amount(op.limit, op.currency): each for each, op in terms if op.limit is not None}
    if len(amounts) > 1:  # Contracts that name no currency take that of their own ledgers, which may differ.
        names = " and ".join(repr(each.contract.id) for each in amounts.values())
        raise InputError(f"Contracts {names} share a limit in two currencies. Give both the same currency.")
    with_bare_limit = [each for each, op in terms if op.limit is not None and not op.currency]
    fx_rates = {each.amount(1.0, op.currency) for each, op in terms}
    if with_bare_limit and len(fx_rates) > 1:
        name = with_bare_limit[0].contract.id
        warn(
            f"the limit that contract {name!r} shares is taken to be in the currency of its own "
            "losses, and others in its group have another. Give each of them the limit's currency."
        )
    already_paid = sum(each.amount(op.already_paid, op.currency) for each, op in terms)
    return max(min(amounts) - already_paid, 0.0)


@plans(ops.Shortfall)
def _shortfall(op: ops.Shortfall, mix: Mix, context: PlanContext) -> Mix:
    return merged([mix, context.steps.of_types(context.links.cut_below(context.vertex), LOSS)])


@plans(ops.ContractOutput)
def _contract_output(op: ops.ContractOutput, mix: Mix, context: PlanContext) -> Mix:
    steps = context.steps
    output = context.links.output_named_by(context.vertex)
    codes = [code for code in output.types if normalise_name(steps.setting.types[code]) == normalise_name(op.type)]
    if not codes:
        warn(
            f"contract {op.contract!r} has no {op.type}, so {context.contract.id!r} gets nothing from it. "
            "Check its premium and reinstatements."
        )
    return merged([mix, steps.of_types(output, frozenset(codes))])
