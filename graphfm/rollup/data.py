"""What a roll-up holds."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np

from graphfm.engine.data.entries import Entries as Entries
from graphfm.engine.plan.retro import BookInputs, Retro
from graphfm.graph.parts import tags_of
from graphfm.jit import Floats, Longs, expect
from graphfm.ledger.calendar import Cycle
from graphfm.measures import WorstTrials
from graphfm.messages import InputError, quoted, suggest
from graphfm.record import Record
from graphfm.rollup.basis import Basis
from graphfm.rollup.moments import Thresholds
from graphfm.rollup.ranges import ONE_SERIES, Grouping, Name, Occurrences, TrialRange, Trials, trials_of
from graphfm.rollup.spill import SpillBuffer, Stored
from graphfm.rollup.statistics import Spread, Statistics, StatisticsRequest, spread_of, statistics_of, worst_trials
from graphfm.rollup.stored import Ranges, changed_in_place, cluster_of, map_here, map_in_place
from graphfm.rollup.streaming import StreamedFigures
from graphfm.rollup.terms import ContractTerms, Exhaustion

Done = TypeVar("Done")
LOSS = "Loss"


class OwnerKind(StrEnum):
    """What some series are the amounts of."""

    CONTRACT = "contract"
    VERTEX = "vertex"
    REINSTATEMENTS = "reinstatements"
    """What a contract with no premium would earn for each unit of premium."""
    SUBJECT = "subject"
    """A ledger's losses as they came."""
    RETRO_FILE = "retro file"
    """A file that a retro contract reads, such as an index."""
    NET = "net"
    LEFT_OUT = "left out"
    """A contract that was run, and no longer counts."""


class Owner(NamedTuple):
    kind: OwnerKind
    id: str


class Series(NamedTuple):
    """The amounts of one record type."""

    owner: Owner
    type: str
    values: tuple[tuple[str, Any], ...] = ()
    """If it is of just some rows: the normalised name of each column that splits them, with their value in it."""

    @property
    def is_contract_loss(self) -> bool:
        return self.owner.kind is OwnerKind.CONTRACT and self.type == LOSS


class FixedAmount(NamedTuple):
    """An amount that every trial has, such as a premium. It is signed as in a ledger."""

    type: str
    time: float
    value: float


@dataclass(frozen=True)
class RollupContract:
    id: str
    terms: ContractTerms
    written: Mapping[str, Any]
    varied: Mapping[str, Any] | None = None
    """The terms that make it one alternative of a sweep."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """How it spells the record types that other contracts spell otherwise."""

    @property
    def owner(self) -> Owner:
        return Owner(OwnerKind.CONTRACT, self.id)

    @cached_property
    def tags(self) -> dict[str, Any]:
        return tags_of(self.written)


@dataclass(frozen=True)
class Amounts:
    """The series' amounts: by occurrence, or where that was not needed, only by trial. A contract's are at 100%."""

    series: Sequence[Series]
    fixed: Mapping[Owner, Sequence[FixedAmount]]
    exhaustion: Mapping[Owner, Exhaustion]
    cycles: Mapping[Owner, Sequence[Cycle]]
    """How the times of each owner's rows meet a period."""
    ranges: Sequence[Stored[TrialRange]] | None
    by_trial: Sequence[Stored[Entries]] = ()
    """Without `ranges`: sums by trial. Each series' trials are in order."""
    total: Sequence[Stored[TrialRange]] = ()
    """Without `ranges`: the contracts' losses at their shares, as one series, if that must be kept."""
    streamed: StreamedFigures | None = None
    """The figures of a run that kept nothing for other questions. `by_trial` then has just the book's worst trials."""
    entries: int = 0
    """How many amounts `ranges` has."""


def figures_wanted(
    numbers: Mapping[Series, int], exhaustion: Mapping[Owner, Exhaustion], periods: Sequence[float]
) -> StatisticsRequest:
    """The mean of each of these series, and the tails and the chance of exhaustion of each owner's losses."""
    thresholds = Thresholds(amount=np.full(len(numbers), np.inf), peak=np.full(len(numbers), np.inf))
    losses = [numbers[Series(owner, LOSS)] for owner in exhaustion]
    thresholds.amount[losses] = [each.annual for each in exhaustion.values()]
    thresholds.peak[losses] = [each.occurrence for each in exhaustion.values()]
    return StatisticsRequest(len(numbers), periods, losses, thresholds)


class LedgerFacts(NamedTuple):
    """What some figures must know of the ledgers."""

    names: Sequence[str]
    samples: int
    """How many neighbouring trials are samples of one period."""
    ord_samples: int | None
    """The same, if the first ledger is an ORD table with samples."""
    ord_sample: int | None
    """The SampleId or SampleType of the only rows of it that are read."""
    is_as_it_stands: bool
    """The model has no terms."""
    exact_mean: float | None


@dataclass(frozen=True, eq=False)
class RollupData:
    record: Record
    basis: Basis
    book: BookInputs
    ledgers: LedgerFacts
    contracts: Sequence[RollupContract]
    has_total: bool
    columns: Sequence[str]
    """The ledger columns by which the contracts' amounts are split."""
    amounts: Amounts
    retro: Retro | None = None
    retro_contracts: Sequence[RollupContract] = ()
    mean_sample: "RollupData | None" = None
    """The same on the mean sample of an ORD table, if that was asked for."""
    threads: int | None = None

    @property
    def trials(self) -> Trials:
        return Trials(self.book.trials, self.book.weights, self.ledgers.samples)

    @property
    def series(self) -> Sequence[Series]:
        return self.amounts.series

    @property
    def all_contracts(self) -> list[RollupContract]:
        """The inwards contracts, and then the retro."""
        return [*self.contracts, *self.retro_contracts]

    @property
    def is_sweep(self) -> bool:
        return self.contracts[0].varied is not None

    @cached_property
    def shares(self) -> dict[Owner, float]:
        return {contract.owner: contract.terms.share for contract in self.contracts}

    @cached_property
    def series_shares(self) -> list[float]:
        """1 for a series that is no contract's."""
        return [self.shares.get(series.owner, 1.0) for series in self.series]

    def grouping(self, name_of: Callable[[Series], Name | None]) -> Grouping[Name]:
        """Series of one name are summed, a contract's at its share. Those of the name None are left out."""
        return Grouping(map(name_of, self.series), self.series_shares)

    def sum_of(self, is_wanted: Callable[[Series], bool]) -> Grouping[bool]:
        """A grouping with one group, of the series that are wanted."""
        return self.grouping(lambda series: True if is_wanted(series) else None)

    @property
    def ranges(self) -> Ranges:
        assert self.amounts.ranges is not None, "this roll-up has only sums by trial"
        expect(self.amounts.entries)
        return self.amounts.ranges

    def map_ranges(self, work: Callable[[TrialRange], Done]) -> Iterator[Done]:
        """In order of trial."""
        return map_here(work, self.ranges, self.threads)

    def map_in_place(self, work: Callable[[TrialRange], Done]) -> Iterator[Done]:
        """The same, for work that may be sent to a cluster's workers. See `rollup.stored`."""
        return map_in_place(work, self.ranges, self.threads)

    def with_ranges(self, parts: Iterable[TrialRange], **changes: Any) -> "RollupData":
        """This roll-up with other ranges, and with these fields of `Amounts` changed."""
        buffer = SpillBuffer(share=0.5)
        ranges = []
        entries = 0
        for part in parts:
            ranges.append(buffer.add(part))
            entries += len(part.amount)
        return replace(self, amounts=replace(self.amounts, ranges=ranges, entries=entries, **changes), mean_sample=None)

    def by_trial(self, grouping: Grouping[Name]) -> Iterator[Entries]:
        return self.map_in_place(lambda part: part.by_trial(grouping))

    @cached_property
    def whole_series(self) -> Grouping[Series]:
        """The series as they would be if no column split them. These keep their numbers, since they come first."""
        return Grouping(Series(series.owner, series.type) for series in self.series)

    def whole_by_trial(self) -> Iterator[Entries]:
        """The sums by trial of `whole_series`, at 100%."""
        if self.amounts.ranges is None:
            return (stored() for stored in self.amounts.by_trial)
        if cluster_of(self.ranges):
            return (stored() for stored in self._fetched_by_trial)
        return self.by_trial(self.whole_series)

    @cached_property
    def _fetched_by_trial(self) -> Sequence[Stored[Entries]]:
        """Tails may take several passes, and the sums should cross the network once."""
        return list(map(SpillBuffer().add, self.by_trial(self.whole_series)))

    def statistics(self, periods: Sequence[float]) -> Statistics:
        """The statistics of `whole_series`, at 100%."""
        if streamed := self.amounts.streamed:
            return streamed.at(periods).each
        wanted = figures_wanted(self.whole_series.numbers, self.amounts.exhaustion, periods)
        return statistics_of(self.whole_by_trial, self.trials, wanted, self.threads)

    def in_trials(self, positions: Longs) -> Iterator[Entries]:
        """Every series' sums in these trials, at 100%."""
        if self.amounts.ranges is None:
            return (sums.in_rows(positions) for sums in self.whole_by_trial())
        each_series = Grouping(range(len(self.series)))
        return self.map_in_place(lambda part: part.in_trials(positions).by_trial(each_series))

    def total(self) -> Iterator[TrialRange]:
        """The contracts' losses at their shares, as one series."""
        return (stored() for stored in self._total)

    def total_in(self, trials: range) -> tuple[Occurrences, Floats]:
        """The occurrences and amounts of `total`, in the trials of these numbers."""
        part = trials_of(self.total(), trials)
        return part.occurrences, part.amount

    def total_by_trial(self) -> Iterator[Entries]:
        return map_in_place(lambda part: part.by_trial(ONE_SERIES), self._total, threads=1)

    def total_spread(self, periods: Sequence[float]) -> Spread:
        if streamed := self.amounts.streamed:
            return streamed.at(periods).total.spread(0)
        return spread_of(self.total_by_trial, self.trials, periods)

    def worst_trials(self, periods: Sequence[float]) -> WorstTrials:
        """The trials that make the total's AEP TVaRs."""
        if (streamed := self.amounts.streamed) and (worst := streamed.at(periods).worst):
            return worst
        return worst_trials(self.total_by_trial(), self.trials, periods)

    @cached_property
    def _total(self) -> Sequence[Stored[TrialRange]]:
        if self.amounts.ranges is None:
            return self.amounts.total
        weight = np.array(self.series_shares) * [series.is_contract_loss for series in self.series]
        return changed_in_place(lambda part: part.total(weight), self.ranges, self.threads, SpillBuffer(share=0.25))

    def with_shares(self, shares: Mapping[str, float]) -> "RollupData":
        known = [contract.id for contract in self.all_contracts]
        problems = [
            f"No contract has the id {quoted(name)}. {suggest(str(name), known)}" for name in shares.keys() - set(known)
        ]
        problems += [
            f"The share of {quoted(name)} is {quoted(share)}. Give a number from 0 to 1: 20% is written 0.2."
            for name, share in shares.items()
            if isinstance(share, bool) or not (isinstance(share, Real) and 0 <= share <= 1)
        ]
        if problems:
            raise InputError(*sorted(problems))
        changed = {**self.record.options.get("shares", {}), **{name: float(share) for name, share in shares.items()}}
        return replace(
            self,
            record=self.record.extended({"shares": changed}),
            contracts=list(_at_shares(self.contracts, changed)),
            retro_contracts=list(_at_shares(self.retro_contracts, changed)),
            mean_sample=self.mean_sample and self.mean_sample.with_shares(shares),
        )


def _at_shares(contracts: Iterable[RollupContract], shares: Mapping[str, float]) -> Iterator[RollupContract]:
    for contract in contracts:
        if contract.id in shares:
            share = shares[contract.id]
            yield replace(
                contract, terms=contract.terms._replace(share=share), written={**contract.written, "share": share}
            )
        else:
            yield contract
