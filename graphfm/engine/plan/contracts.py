"""Takes each contract's vertices in order, and turns each into steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Protocol

from graphfm.engine.data.batch import Setting
from graphfm.engine.plan.currencies import Money
from graphfm.engine.plan.rewrites import Rewrite, Rewriter
from graphfm.engine.steps.context import PLANNERS, PlanContext, Steps
from graphfm.engine.steps.filters import where
from graphfm.engine.steps.mix import NOTHING, Mix, merged
from graphfm.engine.steps.small_claims import planned_apart
from graphfm.graph.graph import Graph
from graphfm.graph.links import Links
from graphfm.graph.ops import LossSet, Operation
from graphfm.graph.parts import Contract, Edge
from graphfm.graph.treaties import Edges, Share, TreatyTerms, treaty_terms
from graphfm.jit import Floats
from graphfm.ledger.ledger import Ledger
from graphfm.messages import InputError

_INPUT = LossSet()
# A book has tens of thousands of contexts, and this makes one from a tuple with no call to Python.
_new_context: Callable[[tuple[Any, ...]], PlanContext] = partial(tuple.__new__, PlanContext)


class PlanInputs(Protocol):
    """What a plan reads: ledgers, or for a retro the book. Ledgers have numbers from 0, and the book's are negative."""

    @property
    def setting(self) -> Setting: ...
    @property
    def trials(self) -> range: ...
    @property
    def weights(self) -> Floats | None: ...
    @property
    def ledgers(self) -> Sequence[Ledger]: ...
    @property
    def years(self) -> int: ...
    @property
    def start(self) -> float: ...
    def money(self, contract: Contract) -> Money: ...
    def origin_of(self, number: int) -> float: ...
    def counts_from_start(self, number: int) -> bool: ...


class ContractPlanner(ABC):
    """`into` and `out_of` have the rows of every vertex. Steps that no output needs are never run."""

    def __init__(self, graph: Graph, inputs: PlanInputs, rewrites: Rewrite) -> None:
        self.graph, self.inputs, self.rewrites = graph, inputs, rewrites
        self.steps = Steps(inputs.setting, Rewriter(rewrites))
        self.contracts: list[Contract] = []
        """The contracts that have been planned."""
        self.into: dict[int, Mix] = {}
        self.out_of: dict[int, Mix] = {}
        self.edges = Edges(graph.incoming(), graph.outgoing())
        self._outputs: dict[str, Mix] = {}
        self._order = graph.order()
        if graph.is_book:
            contracts = [*graph.all_contracts, *graph.unreported]
            position = {vertex: each.vertices.start for each in contracts for vertex in each.vertices}
            self._order.sort(key=position.__getitem__)
        self._links = Links(graph)
        self._owners: dict[int, Contract] = {}
        self._groups: dict[int, list[PlanContext]] = {}

    def output(self, contract: Contract) -> Mix:
        return self._outputs[contract.id]

    def treaty_terms(self, contract: Contract) -> TreatyTerms:
        return treaty_terms(contract, self.graph.vertices, self.edges)

    def in_full(self, contract: Contract, share: Share) -> Mix:
        """The contract's output at a share of 100%."""
        if share.vertex is not None:
            return self.into[share.vertex].scaled(share.later_factor)
        exits = self.edges.exits(contract.vertices)
        return self.at(exits).scaled(1 / share.value)

    def at(self, vertices: Iterable[int]) -> Mix:
        return self.steps.merged([self.out_of[vertex] for vertex in vertices])

    def leaving(self, name: str) -> Mix:
        """The rows that leave the vertex or inner graph with this id."""
        exits = self.graph.part(name).exits
        if any(vertex not in self.out_of for vertex in exits):
            raise InputError(
                f"{name!r} has no figures or rows, since its contract is kept only for its effect on others. "
                "Ask again without --only, --as-at or --vary."
            )
        return self.at(exits)

    def context(self, contract: Contract, vertex: int) -> PlanContext:
        money = self.inputs.money(contract)
        return PlanContext(
            steps=self.steps,
            graph=self.graph,
            incoming=self.edges.incoming,
            outgoing=self.edges.outgoing,
            into=self.into,
            source=partial(self.source, contract, money),
            origin_of=self.inputs.origin_of,
            links=self,
            fx_rate=money.of_terms,
            contract=contract,
            is_local=money.is_local,
            vertex=vertex,
        )

    def group_of(self, vertex: int) -> Sequence[PlanContext]:
        members = self._links.groups[vertex]
        if members[0] not in self._groups:
            self._groups[members[0]] = [self.context(self._owners[member], member) for member in members]
            self.into.update({each.vertex: self._merged_input(each) for each in self._groups[members[0]]})
        return self._groups[members[0]]

    def cut_below(self, vertex: int) -> Mix:
        limits = self._links.annual_limits_below(vertex)
        cut = merged([mix for limit in limits for mix in (self.into[limit], self.out_of[limit].scaled(-1))])
        return Mix(tuple((step, factor) for step, factor in cut.parts if factor), cut.records)

    def output_named_by(self, vertex: int) -> Mix:
        named = self._links.named[vertex]
        return self.in_full(named, self.treaty_terms(named).share)

    @abstractmethod
    def source(self, contract: Contract, money: Money, op: LossSet) -> Mix:
        """The rows of the file that `op` names. If it names none, the contract's input."""

    def _plan_links(self, contracts: Sequence[Contract]) -> None:
        """Contracts that name each other are planned first, and together, as far as they depend on each other."""
        if self._links.order:
            self._owners = {vertex: contract for contract in contracts for vertex in contract.vertices}
            for vertex in filter(self._owners.__contains__, self._links.order):
                self._plan_vertex(self.context(self._owners[vertex], vertex))

    def _plan(self, contract: Contract) -> None:
        common = self.context(contract, 0)[:-1]  # Every field but the last, which is the vertex.
        for vertex in self._order[contract.vertices.start : contract.vertices.stop]:
            if vertex not in self.out_of:
                self._plan_vertex(_new_context((*common, vertex)))
        self.contracts.append(contract)
        self._outputs[contract.id] = self.at([n for n in contract.vertices if not self.edges.outgoing[n]])

    def _plan_vertex(self, context: PlanContext) -> None:
        op = self.graph.vertices[context.vertex].op
        self.into[context.vertex] = mix = self._merged_input(context)
        plan = PLANNERS.get(type(op)) or _inherited(op)
        if self.steps.setting.has_small_claims:
            plan = partial(planned_apart, plan)
        self.out_of[context.vertex] = plan(op, mix, context)

    def _merged_input(self, context: PlanContext) -> Mix:
        edges = self.edges.incoming[context.vertex]
        if len(edges) == 1:
            return self._along(edges[0], context)
        return self.steps.merged([self._along(edge, context) for edge in edges]) if edges else self._input(context)

    def _input(self, context: PlanContext) -> Mix:
        """The input of a vertex that has no incoming edge."""
        op, _, terminal = self.graph.vertices[context.vertex]
        if terminal or (isinstance(op, LossSet) and op.path):
            return NOTHING
        self._check_input(context.vertex)
        return context.source(_INPUT)

    @abstractmethod
    def _check_input(self, vertex: int) -> None:
        """Raises if the vertex needs an input that the run lacks."""

    def _along(self, edge: Edge, context: PlanContext) -> Mix:
        mix = self.out_of[edge.source]
        if edge.include_record_types is not None:
            mix = self.steps.of_types(mix, self.steps.codes(edge.include_record_types))
        if edge.expression is not None:
            mix = where(edge.expression, mix, context)
        return mix if edge.scale_value == 1 else mix.scaled(edge.scale_value)


def _inherited(op: Operation) -> Callable[[Operation, Mix, PlanContext], Mix]:
    for kind in type(op).__mro__:
        if kind in PLANNERS:
            return PLANNERS[kind]
    raise InputError(f"{type(op).__name__} is not an operation that can run. Subclass CustomOperation.")
