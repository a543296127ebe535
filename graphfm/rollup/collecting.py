"""Asks a plan for the series of a roll-up, and collects their amounts as the batches come."""

import math
from collections.abc import Sequence
from typing import Generic

import numpy as np

from graphfm.contracts.notation import reinstatements
from graphfm.engine.data.entries import Entries
from graphfm.engine.plan.outcome import OccurrenceAmounts, Outcome, StepAmounts
from graphfm.engine.plan.request import AnyPlanner, Plan, Request
from graphfm.engine.steps.layers import Layer
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.pro_rata import TimeLeft
from graphfm.engine.steps.step import LOSS
from graphfm.graph.ops import seconds
from graphfm.graph.parts import Contract, Treaty
from graphfm.graph.reinstatements import reinstatement_layers
from graphfm.jit import Ints
from graphfm.ledger.calendar import Cycle
from graphfm.messages import normalise_name, warn
from graphfm.rollup.data import Amounts, FixedAmount, Kind, Owner, Series
from graphfm.rollup.ranges import ONE_SERIES, TrialRange
from graphfm.rollup.rounds import Round
from graphfm.rollup.spill import SpillBuffer, Stored
from graphfm.rollup.streaming import Stream
from graphfm.rollup.terms import ContractTerms, Exhaustion, exhaustion_of, resolve_terms

EARNED, EARNED_BROKERAGE = "ReinstatementPremium", "ReinstatementBrokerage"
"""The series of `Kind.REINSTATEMENTS`. They are layers on the loss, and so are signed as losses are."""


class SeriesRequest(Generic[AnyPlanner]):
    """With `has_total`, the contracts' total loss by occurrence is wanted even if their own amounts are by trial.

    With `only_means`, nothing else is wanted of the amounts that are not losses.
    """

    def __init__(self, request: Request[AnyPlanner], has_total: bool = False, only_means: bool = False) -> None:
        self.request, self._planner = request, request.planner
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
        self.add(Owner(Kind.CONTRACT, contract.id), in_full, columns, terms.share if self.has_total else 0.0)
        for reinstated in () if terms.premium else treaty.reinstated or ():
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
        steps, owner = planner.steps, Owner(Kind.REINSTATEMENTS, contract.id)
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


class Collector:
    def __init__(
        self,
        asked: SeriesRequest[AnyPlanner],
        plan: Plan[AnyPlanner],
        threads: int | None,
        stream: Stream | None = None,
    ) -> None:
        self._stream = stream
        self._asked, self._plan, self._threads = asked, plan, threads
        self._whole = list(asked.series)
        self._numbers = dict(asked.series)
        self._first_trial = plan.planner.inputs.trials.start
        self._setting = plan.planner.inputs.setting
        self._round, self._buffer = Round(self._first_trial, self._setting), SpillBuffer()
        self._warning: str | None = None
        # What is asked for besides, such as a vertex, must not change which occurrences of the book are one.
        self._in_book = {
            step
            for step, series in plan.series.items()
            if any(self._whole[number].owner.kind in (Kind.CONTRACT, Kind.RETRO_FILE) for number in series)
        }
        self._ranges: list[Stored[TrialRange]] = []
        self._by_trial: list[Stored[Entries]] = []
        self._total: list[Stored[TrialRange]] = []
        self._cycles: set[tuple[int, Cycle]] = set()
        self._entries = 0

    def add(self, outcome: Outcome) -> None:
        self._cycles.update(outcome.cycles.items())
        for sums in outcome.by_trial:
            in_run = sums._replace(row=sums.row + np.int32(outcome.trials.start - self._first_trial))
            if self._stream:
                self._stream.add(in_run)
            else:
                self._by_trial.append(self._buffer.add(in_run))
        for amounts in outcome.by_occurrence:
            self._add_occurrences(amounts)
        if outcome.closes:
            self._close_round(outcome.closes)

    def amounts(self) -> Amounts:
        asked = self._asked
        if self._warning:
            warn(self._warning)
        ranges = self._ranges if asked.request.by_occurrence else None
        return Amounts(
            series=list(self._numbers),
            fixed=asked.fixed,
            exhaustion=asked.exhaustion,
            cycles=self._cycles_by_owner(),
            ranges=ranges,
            by_trial=self._by_trial,
            total=self._total,
            streamed=self._stream.finished() if self._stream else None,
            entries=self._entries,
        )

    def _add_occurrences(self, amounts: OccurrenceAmounts) -> None:
        numbers = self._round.number(amounts.occurrences)
        for step in amounts.steps:
            entries = step.entries._replace(row=numbers.take(step.entries.row), series=self._series(step))
            self._round.add_entries(entries, amounts.timing if step.step in self._in_book else None)
            self._entries += len(step.entries.amount)
        if amounts.total is not None:
            self._round.add_to_total(numbers, amounts.total, amounts.timing)

    def _series(self, step: StepAmounts) -> Ints:
        """A group of rows gets a series when it is first seen."""
        if step.groups is None:
            return step.entries.series
        (whole,) = (self._whole[number] for number in self._plan.series[step.step])
        names = list(map(normalise_name, self._asked.columns[whole.owner]))
        own = (Series(whole.owner, whole.type, tuple(zip(names, group, strict=True))) for group in step.groups)
        numbers = [self._numbers.setdefault(series, len(self._numbers)) for series in own]
        return np.array(numbers, np.int32).take(step.entries.series)

    def _close_round(self, trials: range) -> None:
        if self._asked.request.by_occurrence:
            self._ranges += map(self._buffer.add, self._round.ranges(trials, self._threads))
        elif self._asked.has_total and self._stream:
            total = self._round.total(trials).by_trial(ONE_SERIES)
            self._by_trial += self._stream.close_round(total)
        elif self._asked.has_total:
            self._total.append(self._buffer.add(self._round.total(trials)))
        self._warning = self._warning or self._round.warning
        self._round = Round(self._first_trial, self._setting)

    def _cycles_by_owner(self) -> dict[Owner, Sequence[Cycle]]:
        cycles: dict[Owner, set[Cycle]] = {}
        for step, cycle in self._cycles:
            for series in (self._whole[number] for number in self._plan.series[step]):
                if series.type in ("Loss", "Premium"):  # Others may be booked at a date, whatever their ledger has.
                    cycles.setdefault(series.owner, set()).add(cycle)
        return {owner: sorted(own) for owner, own in cycles.items()}
