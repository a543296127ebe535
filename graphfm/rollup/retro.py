"""Applies a book's retro to its roll-up."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from graphfm.engine.data.entries import Entries
from graphfm.engine.plan.request import Plan, Request
from graphfm.engine.plan.retro import RetroPlanner, TaggedRecords
from graphfm.engine.running.run import RunLog
from graphfm.engine.running.scopes import report_messages
from graphfm.engine.steps.mix import Fixed, Mix
from graphfm.engine.steps.sources import INWARDS
from graphfm.engine.steps.step import LOSS
from graphfm.jit import Longs
from graphfm.ledger.calendar import Cycle
from graphfm.ledger.columns import CORE_SCHEMA
from graphfm.messages import hushed, say_again, warn
from graphfm.rollup.collecting import Collector, CollectorSetup
from graphfm.rollup.data import FixedAmount, Owner, OwnerKind, RollupData
from graphfm.rollup.ranges import Grouping, TrialRange
from graphfm.rollup.retro_input import RetroInput
from graphfm.rollup.retro_job import BOOK_ROW, ROWS_LEFT, RetroJob
from graphfm.rollup.series import SeriesRequest
from graphfm.rollup.spill import SpillBuffer
from graphfm.rollup.statistics import by_trial
from graphfm.rollup.stored import changed_in_place, make_in_place

NET = Owner(OwnerKind.NET, "net")
_APPLIED: "WeakKeyDictionary[RollupData, AppliedRetro]" = WeakKeyDictionary()


def retro_planner(data: RollupData) -> RetroPlanner:
    """A contract that has been left out cedes nothing."""
    assert data.retro is not None
    shares = {contract.id: 0.0 for contract in data.retro.contracts}
    shares |= {contract.id: contract.terms.share for contract in data.retro_contracts}
    with hushed():  # Its warnings were given when the model was planned.
        return RetroPlanner(data.retro, data.book, _premiums(data), shares=shares)


def net_losses(ceded: RollupData) -> Grouping[bool]:
    """Takes just the net losses from `AppliedRetro.ceded`."""
    return ceded.sum_of(lambda series: series.owner == NET)


class RetroNeeds(NamedTuple):
    """What a retro reads of its book."""

    names: frozenset[str] = frozenset()
    """Normalised tags and columns."""
    premium: bool = False
    """Whether the losses that it cedes depend on the book's premium."""

    @classmethod
    def of(cls, data: RollupData) -> "RetroNeeds":
        planner = retro_planner(data) if data.retro else None
        return cls(planner.reads(INWARDS), planner.losses_follow_premium) if planner else cls()


def applied_retro(data: RollupData, vertices: Sequence[str] = ()) -> "AppliedRetro":
    """The retro is applied once for as long as the roll-up lives, but its warnings are given each time."""
    if data not in _APPLIED or not set(vertices) <= set(_APPLIED[data].vertices):
        with hushed() as messages:
            _APPLIED[data] = AppliedRetro(data, vertices)
        _APPLIED[data].messages = messages
    say_again(_APPLIED[data].messages)
    return _APPLIED[data]


class AppliedRetro:
    """`ceded` is a roll-up of the retro contracts as their sellers see them, and of the book's net losses as `NET`."""

    def __init__(self, data: RollupData, vertices: Sequence[str] = ()) -> None:
        assert data.retro is not None
        self._data = replace(data)  # A copy, or this would keep its own key in `_APPLIED` alive.
        self.vertices = vertices
        self.messages: Sequence[str] = ()
        self._planner = planner = retro_planner(data)
        inwards = [contract.owner for contract in data.contracts]
        names = sorted(planner.reads(INWARDS))
        self._inputs = {INWARDS: RetroInput(data, inwards, planner.ceded_types, names, planner.conditions())}
        for name, file in data.book.retro_files.items():
            number = data.book.file_number(name)
            self._inputs[number] = RetroInput(
                data, [Owner(OwnerKind.RETRO_FILE, name)], file.types, sorted(planner.reads(number))
            )
        if len(self._inputs[INWARDS].cycles - {Cycle.TIMELESS}) > 1:
            warn("some of the book's ledgers have simulated years and some have dates, so retro periods are as dated.")
        self._net_losses = planner.steps.of_types(planner.net, LOSS)
        self.ceded = self._ceded(vertices)
        self._warn_of_gains()

    def net_by_trial(self) -> Iterator[Entries]:
        """The losses that it leaves, as one series."""
        return self.ceded.by_trial(net_losses(self.ceded))

    def contract_classes(self) -> list[int]:
        """A number for each inwards contract. Contracts that the retro cannot tell apart have the same one."""
        classes: dict[Owner, set[int]] = {contract.owner: set() for contract in self._data.contracts}
        for series, number in zip(self._data.series, self._inputs[INWARDS].grouping.group.tolist(), strict=True):
            if series.is_contract_loss:
                classes[series.owner].add(number)
        numbers: dict[frozenset[int], int] = {}
        return [numbers.setdefault(frozenset(own), len(numbers)) for own in classes.values()]

    def proportional_cost(self) -> float:
        """The mean premium that its proportional contracts take, less their commissions."""
        ceded, retro = self.ceded, self._data.retro
        owners = {each.owner for each in ceded.contracts if retro and each.id in retro.proportional}
        others = ceded.sum_of(lambda series: series.owner in owners and series.type != "Loss")
        fixed = sum(row.value * ceded.shares[owner] for owner in owners for row in ceded.amounts.fixed[owner])
        costs = by_trial(ceded.by_trial(others), ceded.trials).amount
        return fixed - float(np.average(costs, weights=ceded.trials.weights))

    def _warn_of_gains(self) -> None:
        """A cover on an index may rightly pay more than was lost."""
        data = self._data
        if data.book.retro_files:
            return
        gains = np.concatenate([sums.row[sums.amount < 0] for sums in self.net_by_trial()])
        if not len(gains):
            return
        gross = by_trial(data.total_by_trial(), data.trials).amount
        if count := np.count_nonzero(gross[gains] > 0):
            warn(
                f"the retro cedes more than the book's whole loss in {count:,} of its trials. The contracts of one "
                "stage each see all of it: give them stages of their own, or if they are offers, use compare --options."
            )

    def _ceded(self, vertices: Sequence[str]) -> RollupData:
        data, planner = self._data, self._planner
        series_request = SeriesRequest(Request(planner, by_occurrence=True))
        contracts = []
        planned = {contract.id: contract for contract in planner.contracts}
        for kept in data.retro_contracts:
            # Its part of the inwards premium follows the book's shares.
            terms = series_request.add_contract(planned[kept.id])
            contracts.append(replace(kept, terms=kept.terms._replace(premium=terms.premium)))
        for name in vertices:
            series_request.add(Owner(OwnerKind.VERTEX, name), planner.leaving(name))
        series_request.add(NET, self._net_losses)
        plan, log = series_request.request.plan(), RunLog()
        setup = CollectorSetup.of(series_request, plan)
        collector = Collector(setup, data.threads)
        job = self._job(plan)
        for ranges, (summary, own_log) in make_in_place(
            partial(job.ceded, setup), data.ranges, data.threads, collector.buffer
        ):
            collector.add_round(ranges, summary)
            log.add(own_log)
        report_messages(plan, log.messages_by_step(plan.sections))
        amounts = collector.amounts(series_request)
        return replace(
            data, contracts=contracts, columns=(), amounts=amounts, retro=None, retro_contracts=(), mean_sample=None
        )

    def net_in_trials(self, positions: Longs) -> Iterator[Entries]:
        """The contracts' amounts in these trials, at 100% and net of retro. A trial has a row for each occurrence."""
        job = self._rows_left(self._net_losses)

        def in_trials(whole: TrialRange) -> Entries:
            part = job.net(whole.in_trials(positions))
            return part.entries._replace(row=part.position)

        return self._data.map_in_place(in_trials)

    @cached_property
    def net(self) -> RollupData:
        """The book with each contract's losses and premiums net of what is ceded of them.

        The retro's own premiums and commissions are no contract's, and so are not in it.
        """
        data = self._data
        job = self._rows_left(Mix(self._planner.net.parts))
        ranges = changed_in_place(job.net, data.ranges, data.threads, SpillBuffer(share=0.5))
        amounts = replace(data.amounts, ranges=ranges, fixed=self._net_fixed())
        return replace(data, amounts=amounts, mean_sample=None, retro=None, retro_contracts=())

    def _net_fixed(self) -> dict[Owner, Sequence[FixedAmount]]:
        """Contracts with the same tags cede the same part of what they book at one time."""
        data, planner = self._data, self._planner
        types = data.book.setting.types
        left = {(row.time, types[row.type], row.tags): row.value for row in planner.net.records}
        gross = {(row.time, types[row.type], row.tags): row.value for row in planner.gross.records if row.value}
        fixed = dict(data.amounts.fixed)
        for contract in data.contracts:
            tags = planner.marked(contract.tags)
            rows = []
            for row in fixed[contract.owner]:
                key = row.time, row.type, tags
                rows.append(row._replace(value=row.value * left.get(key, 0) / gross[key]) if key in gross else row)
            fixed[contract.owner] = rows
        return fixed

    def _rows_left(self, mix: Mix) -> RetroJob:
        request = Request(self._planner)
        request.rows(ROWS_LEFT, mix, CORE_SCHEMA | {BOOK_ROW: pl.Int64()})
        return self._job(request.plan())

    def _job(self, plan: Plan[RetroPlanner]) -> RetroJob:
        return RetroJob(plan.sections, self._data.book, self._inputs)


def _premiums(data: RollupData) -> list[TaggedRecords]:
    """Each inwards contract's tags, with its fixed amounts at its share."""
    type_code = data.book.setting.types.index
    premiums: list[TaggedRecords] = []
    for contract in data.contracts:
        share = contract.terms.share
        rows = [Fixed(row.time, type_code(row.type), row.value * share) for row in data.amounts.fixed[contract.owner]]
        premiums.append((contract.tags, rows))
    return premiums
