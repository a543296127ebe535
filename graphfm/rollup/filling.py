"""Fills a roll-up from a model and its ledgers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from graphfm.engine.plan.outcome import Outcome
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.request import Request
from graphfm.engine.plan.retro import Retro
from graphfm.engine.running.run import Workers, run_rounds
from graphfm.engine.steps.mix import merged
from graphfm.engine.steps.sources import INWARDS
from graphfm.graph.ops import HoursClause, LossSet, TimeFilter
from graphfm.graph.parts import Contract
from graphfm.names import normalise_name
from graphfm.record import Record
from graphfm.rollup.basis import Basis
from graphfm.rollup.collecting import Collector, CollectorSetup
from graphfm.rollup.data import LedgerFacts, Owner, OwnerKind, RollupContract, RollupData, figures_wanted
from graphfm.rollup.ranges import Trials
from graphfm.rollup.series import SeriesRequest
from graphfm.rollup.streaming import FigureStream
from graphfm.rollup.terms import ContractTerms, resolve_terms


@dataclass(frozen=True)
class Detail:
    """How much a roll-up must hold. With none of these, it has each contract's sums by trial."""

    by_occurrence: bool = False
    total: bool = False
    """The contracts' total by occurrence, which a book always has."""
    columns: tuple[str, ...] = ()
    vertices: tuple[str, ...] = ()
    subject: bool = False
    only_periods: tuple[float, ...] | None = None
    """If just the figures at these return periods will be asked for, the sums by trial need not be kept."""

    def for_model(self, planner: Planner) -> "Detail":
        """Adds the detail that follows from its own fields, and that which the model's retro needs."""
        book, graph = planner.book_inputs, planner.graph
        read = sorted(planner.retro.reads(INWARDS)) if planner.retro else []
        names = [*self.columns, *(book.setting.columns[name] for name in read if not book.is_tag(name))]
        columns = tuple({normalise_name(name): name for name in reversed(names)}.values())[::-1]  # Each once.
        by_occurrence = self.by_occurrence or self.subject or bool(columns or graph.retro or book.setting.join)
        # Small claims can be left out of the largest occurrence only if amounts are kept by occurrence.
        by_occurrence |= book.setting.has_small_claims
        total = self.total or by_occurrence or graph.has_total
        return replace(
            self,
            by_occurrence=by_occurrence,
            total=total,
            columns=columns,
            only_periods=None if by_occurrence else self.only_periods,
        )

    def covers(self, other: "Detail") -> bool:
        """Whether it holds all that the other asks for."""
        return (
            set(map(normalise_name, other.columns)) <= set(map(normalise_name, self.columns))
            and set(other.vertices) <= set(self.vertices)
            and (self.by_occurrence or not other.by_occurrence)
            and (self.total or not other.total)
            and (self.subject or not other.subject)
            and self.only_periods in (None, other.only_periods)
        )


class Filler:
    """Adds a roll-up's series to `request`, and makes its `plan` at once. Give each outcome of that plan to `add`."""

    def __init__(self, request: Request[Planner], detail: Detail, threads: int | None) -> None:
        planner = self._planner = request.planner
        self._detail, self._threads = detail, threads
        _check_retro_columns(planner)
        only_means = detail.only_periods is not None and planner.inputs.weights is None
        series_request = SeriesRequest(request, detail.total, only_means)
        self._contracts = [
            self._rollup_contract(each, series_request.add_contract(each, detail.columns)) for each in planner.contracts
        ]
        for name in detail.vertices:
            series_request.add(Owner(OwnerKind.VERTEX, name), planner.leaving(name), detail.columns)
        for number, mix in enumerate(planner.subject() if detail.subject else (), 1):
            series_request.add(Owner(OwnerKind.SUBJECT, str(number)), mix)
        for name, mix in planner.retro_files.items():
            assert planner.retro is not None
            read = planner.retro.reads(planner.book_inputs.file_number(name))
            series_request.add(Owner(OwnerKind.RETRO_FILE, name), mix, tuple(sorted(read)))
        self.plan = request.plan()
        stream = self._stream(series_request)
        self._series_request = series_request
        self._setup = CollectorSetup.of(series_request, self.plan, stream is not None)
        self._collector = Collector(self._setup, threads, stream)

    def _stream(self, series_request: SeriesRequest[Planner]) -> FigureStream | None:
        inputs, periods = self._planner.inputs, self._detail.only_periods
        if periods is None:
            return None
        trials = Trials(inputs.trials, inputs.weights, inputs.samples)
        wanted = figures_wanted(series_request.series, series_request.exhaustion, periods)
        if not wanted.is_one_pass(trials):
            return None
        return FigureStream(trials, wanted, self._planner.graph.has_total)

    def add(self, outcome: Outcome) -> None:
        self._collector.add(outcome)

    def fill_on_cluster(self, workers: Workers) -> None:
        """In place of `add`. The workers join the occurrences of their own rounds, and hold them."""
        for ranges, summary in run_rounds(self.plan, workers, self._setup.one_round):
            self._collector.add_round(ranges, summary)

    def rollup(self, record: Record) -> RollupData:
        planner, graph = self._planner, self._planner.graph
        return RollupData(
            record=record,
            basis=basis_of(planner),
            book=planner.book_inputs,
            ledgers=_ledger_facts(planner),
            contracts=self._contracts,
            has_total=graph.has_total,
            columns=self._detail.columns,
            amounts=self._collector.amounts(self._series_request),
            retro=Retro(graph, graph.retro, graph.proportional) if graph.retro else None,
            retro_contracts=self._retro_contracts(),
            threads=self._threads,
        )

    def _retro_contracts(self) -> list[RollupContract]:
        retro = self._planner.retro
        if not retro:
            return []
        contracts = []
        for contract in retro.contracts:
            treaty = retro.treaty_terms(contract)
            terms = resolve_terms(retro, contract, treaty, retro.in_full(contract, treaty.share))
            contracts.append(self._rollup_contract(contract, terms))
        return contracts

    def _rollup_contract(self, contract: Contract, terms: ContractTerms) -> RollupContract:
        graph, spellings = self._planner.graph, self._planner.inputs.spellings
        return RollupContract(
            contract.id, terms, contract.terms, graph.varied.get(contract.id), spellings.get(contract.id, {})
        )


def basis_of(planner: Planner) -> Basis:
    operations = [vertex.op for vertex in planner.graph.vertices]
    hours = max((op.hours for op in operations if isinstance(op, HoursClause)), default=0.0)
    return Basis.of(planner.inputs, any(isinstance(op, TimeFilter) for op in operations), hours)


def check_columns(planner: Planner, columns: Sequence[str]) -> None:
    """Checks the columns of --by. A contract whose rows lack one has them all in the group of blanks."""
    if columns:
        every = merged([planner.output(contract) for contract in planner.contracts])
        planner.steps.check_columns(columns, every, "--by", in_all=False)


def _check_retro_columns(planner: Planner) -> None:
    read = sorted(planner.retro.reads(INWARDS) & planner.book_inputs.columns) if planner.retro else []
    spelled = [planner.inputs.setting.columns[name] for name in read]
    if read:
        for contract in planner.contracts:
            planner.steps.check_columns(spelled, planner.output(contract), "The retro")


def _ledger_facts(planner: Planner) -> LedgerFacts:
    inputs = planner.inputs
    first = inputs.ledgers[0].trial_set if inputs.ledgers else None
    is_as_it_stands = [vertex.op for vertex in planner.graph.vertices[:2]] == [LossSet()]
    events = inputs.main and inputs.main.simulation
    is_exact = is_as_it_stands and len(inputs.setting.rates) <= 1 and not inputs.options.years
    return LedgerFacts(
        names=[ledger.name for ledger in inputs.ledgers],
        samples=inputs.samples,
        ord_samples=first.ord_samples if first else None,
        ord_sample=first.chosen_sample if first else None,
        is_as_it_stands=is_as_it_stands,
        exact_mean=-events.mean if events and events.mean is not None and is_exact else None,
    )
