"""A contract's terms, resolved once from its treaties and its plan."""

import math
from typing import Literal, NamedTuple

from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.engine.plan.contracts import ContractPlanner
from graphfm.engine.plan.rewrites import as_lane
from graphfm.engine.steps.merging import summed_caps
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import LOSS
from graphfm.graph.parts import Contract
from graphfm.graph.treaties import TreatyTerms

LimitBasis = Literal["occurrence", "annual"]


class ContractTerms(NamedTuple):
    """Amounts are at 100%, in the currency of the results."""

    share: float
    limit: float | None
    """The most that one occurrence can pay; for an aggregate cover, one year. None if nothing caps the loss."""
    limit_basis: LimitBasis | None
    premium: float
    """The first premium, which every trial has."""
    brokerage: float | None
    """A fraction of the premium. None where its treaties have different rates."""
    has_unpriced_reinstatements: bool
    """It has no premium, and what its reinstatements would earn cannot be told from its losses."""
    inception: float | None
    """In POSIX seconds: the earliest that any of its periods begins."""
    expiration: float | None
    years: int = 1
    """More if it resets yearly. Its limit is then that of each year, and its premium that of them all."""


class Exhaustion(NamedTuple):
    """The losses at which some cover is used up, a little lowered for rounding. Infinite where there is none."""

    annual: float = math.inf
    occurrence: float = math.inf


def resolve_terms(planner: ContractPlanner, contract: Contract, treaty: TreatyTerms, in_full: Mix) -> ContractTerms:
    types = planner.inputs.setting.types
    premium = sum(row.value for row in in_full.records if types[row.type] == "Premium")
    one_year = planner.at(planner.edges.exits(treaty.years[-1].vertices)) if treaty.years else in_full
    limit, basis = _limit(planner, treaty, planner.steps.of_types(one_year, LOSS))
    period = planner.graph.period_of(contract)
    return ContractTerms(
        share=treaty.share.value,
        limit=limit,
        limit_basis=basis,
        premium=float(premium),
        brokerage=treaty.brokerage,
        has_unpriced_reinstatements=not premium and treaty.reinstated is None,
        inception=period.inception,
        expiration=period.expiration,
        years=len(treaty.years) or 1,
    )


def _limit(planner: ContractPlanner, treaty: TreatyTerms, losses: Mix) -> tuple[float | None, LimitBasis | None]:
    """The layers of a tower each add their own."""
    aggregate_steps = {
        step
        for cover in treaty.aggregate_covers
        for vertex in planner.edges.exits(cover.vertices)
        for step, _ in planner.steps.of_types(planner.out_of[vertex], LOSS).parts
    }
    limit, is_annual = 0.0, True
    for step, factor in losses.parts:
        if factor < 0:
            return None, None
        has_own_limit = step.caps.limit < math.inf and step not in aggregate_steps
        if factor:
            limit += factor * (step.caps.limit if has_own_limit else step.caps.annual)
            is_annual &= not has_own_limit
    if not 0 < limit < math.inf:
        return None, None
    return limit, "annual" if is_annual else "occurrence"


def exhaustion_of(losses: Mix) -> Exhaustion:
    if losses.records or not losses.parts:
        return Exhaustion()
    caps = summed_caps(losses.parts)
    # A narrow layer has the rounding of its attachment.
    lanes = [as_lane(step, factor) for step, factor in losses.parts]
    rounding = sum(TOLERANCE * (max(*lane.attachments, 0) + lane.aggregate_attachment) * lane.factor for lane in lanes)

    def lowered(cap: float) -> float:
        return max(cap * (1 - 1e-9) - rounding, cap / 2) if cap > 0 else math.inf

    if caps.annual < math.inf:
        return Exhaustion(annual=lowered(caps.annual))
    return Exhaustion(occurrence=lowered(caps.occurrence))
