"""Asks a plan for the series of a roll-up."""

import math
from typing import Generic

from graphfm.contracts.notation import reinstatements
from graphfm.engine.plan.request import AnyPlanner, Request
from graphfm.engine.steps.layers import Layer
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.pro_rata import TimeLeft
from graphfm.engine.steps.step import LOSS
from graphfm.graph.ops import seconds
from graphfm.graph.parts import Contract, Treaty
from graphfm.graph.reinstatements import reinstatement_layers
from graphfm.rollup.data import FixedAmount, Owner, OwnerKind, Series
from graphfm.rollup.terms import ContractTerms, Exhaustion, exhaustion_of, resolve_terms

EARNED, EARNED_BROKERAGE = "ReinstatementPremium", "ReinstatementBrokerage"
"""The series of `OwnerKind.REINSTATEMENTS`. They are layers on the loss, and so are signed as losses are."""


class SeriesRequest(Generic[AnyPlanner]):
    """With `has_total`, the contracts' total loss by occurrence is wanted even if their own amounts are by trial.

    With `only_means`, nothing else is wanted of the amounts that are not losses.
    """

    def __init__(self, request: Request[AnyPlanner], has_total: bool = False, only_means: bool = False) -> None:
        self.request = request
        self._planner = request.planner
        self._other_amounts = request.sum_of_amounts if only_means else request.amounts
        self.has_total = has_total and not request.by_occurrence
        self.series: dict[Series, int] = {}
        self.fixed: dict[Owner, list[FixedAmount]] = {}
        self.exhaustion: dict[Owner, Exhaustion] = {}
        self.columns: dict[Owner, tuple[str, ...]] = {}

    def add_contract(self, contract: Contract, columns: tuple[str, ...] = ()) -> ContractTerms:
        treaty = self._planner.treaty_terms(contract)
        in_full = self._planner.in_full(contract, treaty.share)
        terms = resolve_terms(self._planner, contract, treaty, in_full)
        self.add(Owner(OwnerKind.CONTRACT, contract.id), in_full, columns, terms.share if self.has_total else 0.0)
        if not terms.premium:
            for reinstated in treaty.reinstated or ():
                self._add_reinstatements(contract, reinstated, 1 / terms.years)
        return terms

    def add(self, owner: Owner, mix: Mix, columns: tuple[str, ...] = (), in_total: float = 0.0) -> None:
        steps, types = self._planner.steps, self._planner.inputs.setting.types
        # Fixed losses need rows, since they are occurrences. Other fixed amounts do not.
        fixed = [row for row in mix.records if row.type not in LOSS]
        self.fixed[owner] = [FixedAmount(types[row.type], row.time, row.value) for row in fixed]
        self.columns[owner] = columns
        for code in sorted(LOSS.union(mix.types)):
            number = self._number(Series(owner, types[code]))
            typed = steps.of_types(mix, frozenset([code]))
            if code in LOSS:
                self.exhaustion[owner] = exhaustion_of(typed)
            else:
                typed = Mix(typed.parts)
            if columns:
                self.request.grouped_amounts(number, typed, columns)
            elif code in LOSS:
                self.request.amounts(number, typed, in_total)
            else:
                self._other_amounts(number, typed)

    def _add_reinstatements(self, contract: Contract, treaty: Treaty, part: float) -> None:
        """Each is a layer on the treaty's annual loss, so a price needs no second run. It has `part` of the premium."""
        planner, fields = self._planner, treaty.fields
        steps = planner.steps
        owner = Owner(OwnerKind.REINSTATEMENTS, contract.id)
        before_share = steps.merged([planner.into[vertex] for vertex in planner.edges.exits(treaty.vertices)])
        losses = steps.gathered(steps.of_types(before_share, LOSS))
        unit = planner.context(contract, 0).amount(1.0, fields.get("currency"))
        if losses is None or not fields.get("limit_value"):
            return
        if isinstance(fields["reinstatements"], str):
            fields = {**fields, "reinstatements": reinstatements(fields["reinstatements"])}
        for each in reinstatement_layers(fields):
            limit = math.inf if each["limit"] is None else each["limit"] * unit
            layer = steps.add(Layer(losses, "chronological", (), each["attachment"] * unit, limit))
            if fields.get("reinstatement_basis") == "amount_and_time":
                period = seconds(fields["inception_date"]), seconds(fields["expiration_date"])
                layer = steps.add(TimeLeft(layer, *period))
            rate = part * (each.get("premium_value") or 0) / (fields["limit_value"] * unit)
            for kind, factor in [(EARNED, rate), (EARNED_BROKERAGE, rate * (each.get("brokerage") or 0))]:
                if factor:
                    self._other_amounts(self._number(Series(owner, kind)), Mix.of(layer).scaled(factor))

    def _number(self, series: Series) -> int:
        return self.series.setdefault(series, len(self.series))
