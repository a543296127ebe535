"""Plans a model over its ledgers."""

from collections.abc import Sequence
from functools import cached_property

from graphfm.engine.plan.contracts import ContractPlanner
from graphfm.engine.plan.currencies import Money
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.record_types import note_types_passed_by, warn_of_netted_premiums, warn_of_passed_premiums
from graphfm.engine.plan.retro import BookInputs, Retro, RetroPlanner, RetroSource, own_files
from graphfm.engine.plan.rewrites import ALL, Rewrite
from graphfm.engine.plan.warnings import (
    warn_of_heavy_tails,
    warn_of_premiums,
    warn_of_renewals,
    warn_of_replaced,
    warn_of_seasons,
    warn_of_tags,
)
from graphfm.engine.steps.mix import NOTHING, Mix
from graphfm.engine.steps.sources import INWARDS, Read
from graphfm.engine.steps.step import LOSS, Shape, upstream
from graphfm.graph.graph import Graph
from graphfm.graph.ops import LossSet
from graphfm.graph.parts import Contract
from graphfm.messages import InputError, warn
from graphfm.names import normalise_name


class Planner(ContractPlanner):
    """It plans the inwards contracts. Their retro has a planner of its own, which reads no ledger."""

    inputs: Inputs

    def __init__(self, graph: Graph, inputs: Inputs, rewrites: Rewrite = ALL) -> None:
        super().__init__(graph, inputs, rewrites)
        self._reads: dict[tuple[int, float], Mix] = {}
        self._plan_links([*graph.contracts, *graph.unreported])
        for contract in graph.contracts:
            self._plan(contract)
        self.retro_files = {
            name: self.source(contract, inputs.money(contract), op)
            for stage in graph.retro
            for contract in stage
            for op, name in own_files(graph, contract).items()
        }
        """The rows of each file that the retro names, such as an index."""
        self.retro = self._plan_retro() if graph.retro else None
        has_other_types = any(ledger.form.types != ("Loss",) for ledger in inputs.ledgers)
        warn_of_premiums(graph, self._outputs, inputs.setting.types, has_other_types)
        note_types_passed_by(self.steps, inputs.ledgers)
        warn_of_netted_premiums(graph, self.steps)
        warn_of_passed_premiums(graph, self.steps, self.out_of)
        warn_of_seasons(graph, inputs.ledgers)
        if inputs.setting.periods_wrap and inputs.options.as_at is None:
            warn_of_renewals(graph, self._outputs, inputs.ledgers)
        warn_of_replaced(graph)
        warn_of_heavy_tails(self._outputs, inputs.ledgers)
        if inputs.main and all(inputs.ledgers[number] is not inputs.main for number, _ in self._reads):
            warn(f"the model takes no input, so {inputs.main.name} is not used.")

    @cached_property
    def book_inputs(self) -> BookInputs:
        inputs, graph = self.inputs, self.graph
        outputs = [self.output(contract) for contract in graph.contracts]
        return BookInputs(
            setting=inputs.setting,
            trials=inputs.trials,
            weights=inputs.weights,
            years=inputs.years,
            start=inputs.start,
            origin=inputs.origin_of(INWARDS),
            is_from_start=inputs.counts_from_start(INWARDS),
            tags=frozenset(name for contract in graph.contracts if graph.is_book for name in contract.tags),
            columns=frozenset[str]().union(*(mix.columns for mix in outputs)),
            types=LOSS.union(*(step.contents.types for mix in outputs for step, _ in mix.parts)),
            retro_money={contract.id: inputs.money(contract) for stage in graph.retro for contract in stage},
            retro_files={
                name: RetroSource(mix.shapes[0], frozenset(mix.types)) for name, mix in self.retro_files.items()
            },
        )

    def warn_of_tags(self, by: Sequence[str] = ()) -> None:
        """A tag that the run is grouped by, or that some contract reads, is plainly meant and gets no warning."""
        if self.graph.table_tags:
            steps = upstream(*(step for mix in self._outputs.values() for step, _ in mix.parts))
            used = {*map(normalise_name, by), *(name for step in steps for name in step.traits.reads)}
            warn_of_tags(self.graph, self.inputs.ledgers, used | (self.retro.reads(INWARDS) if self.retro else set()))

    def subject(self) -> Sequence[Mix]:
        """The losses of each ledger that is read, as they came."""
        by_ledger = {number: mix for (number, _), mix in self._reads.items() if number < self.inputs.file_count}
        return [self.steps.of_types(mix, LOSS) for mix in by_ledger.values()]

    def source(self, contract: Contract, money: Money, op: LossSet) -> Mix:
        if not op.path and not self.inputs.main:
            return NOTHING
        number = self.inputs.number(op if op.path else None, contract)
        ledger = self.inputs.ledgers[number]
        rates = self.inputs.setting.rates
        fx_rate = rates[min(ledger.currencies)] if ledger.currencies else money.of_unnamed
        if (number, fx_rate) not in self._reads:
            read = Read(
                ledger=number,
                shape=Shape(ledger.name, frozenset(map(normalise_name, ledger.metadata))),
                types=tuple(map(self.steps.code, ledger.form.types)),
                fx_rate=None if len(ledger.currencies) > 1 else fx_rate,
                currency=ledger.form.currency_column or "",
                occurrence_key=ledger.key,
                has_small_claims=ledger.form.has_small_claims,
            )
            self._reads[number, fx_rate] = Mix.of(self.steps.add(read))
        return self._reads[number, fx_rate]

    def _plan_retro(self) -> RetroPlanner:
        graph = self.graph
        premiums = [(contract.tags, self.output(contract).records) for contract in graph.contracts]
        return RetroPlanner(Retro(graph, graph.retro, graph.proportional), self.book_inputs, premiums, self.rewrites)

    def _check_input(self, vertex: int) -> None:
        """A cover that pays on an index alone takes an input, but lets none of it through."""
        if self.inputs.main:
            return
        edges = self.edges.outgoing[vertex]
        if not edges or any(edge.include_record_types != () for edge in edges):
            raise InputError("The model needs a ledger as its input. Name one after the model, or give it losses.")
