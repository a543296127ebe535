"""Joins operations and graphs by edges, and keeps names for the parts."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from pathlib import Path
from typing import Any, NamedTuple, Self

from graphfm import limits
from graphfm.graph.expression import parse_condition
from graphfm.graph.ops import LossSet, Operation, TimeFilter, seconds
from graphfm.graph.parts import (
    EDGE_OPTIONS,
    Contract,
    ContractPeriod,
    Edge,
    Part,
    TableTag,
    Treaty,
    Vertex,
    new_edge,
    new_vertex,
)
from graphfm.graph.treaties import PROPORTIONAL_KINDS
from graphfm.messages import InputError, listed, quoted, suggest, warn

GROSS = "gross"
"""The id of an insurer's own losses."""
Ref = Part | str
"""What `add` returned, or its id."""
After = Ref | Mapping[str, Any]
Graphs = Iterable["GraphBuilder | Mapping[str, Any]"] | Mapping[str, "GraphBuilder | Mapping[str, Any]"]


class _InnerGraph(NamedTuple):
    """A graph inside another, however deep."""

    id: str
    entries: tuple[int, ...]
    exits: tuple[int, ...]
    base: int
    """The vertex from which `entries` and `exits` count."""


class GraphBuilder:
    """All of a Graph but its pictures and its exchange with networkx, which are written in terms of this."""

    def __init__(self, id: str = "0", terms: Mapping[str, Any] | None = None) -> None:
        self.id = id
        self.terms = terms or {}
        self.vertices: list[Vertex] = []
        self.edges: list[Edge] = []
        self.files: list[Path] = []
        """The files that the graph was loaded from."""
        self.source: Path | None = None
        """The first of those, if all of it was loaded from that."""
        self.model_options: Mapping[str, Any] = {}
        """The options that it takes to load that file in the same way, by the names of their flags."""
        self.messages: Sequence[str] = ()
        """The notes and warnings that loading it gave."""
        self.table_tags: Sequence[TableTag] = ()
        self.treaties: list[Treaty] = []
        self._parts: dict[str, Part] = {}
        self._found: dict[str, Part] = {}
        """The inner parts that have been handed out."""
        self._inner: list[_InnerGraph] = []
        self._unplaced: list[Part] = []
        """The parts that were added with no `after`."""
        self._has_edges = False
        """Whether any edge joins its own parts. Those within an inner graph do not count."""
        self._book: list[Contract] = []
        self.retro: list[list[Contract]] = []
        """A book's retro contracts, by stage. Their vertices come last."""
        self.unreported: list[Contract] = []
        """Inwards contracts that are there only for their effect on those that name them."""
        self.varied: dict[str, Mapping[str, Any]] = {}
        """If its contracts are alternatives, which have no total: the terms in which each differs."""
        self.proportional = frozenset[str]()
        """The ids of the retro contracts that take their part of the inwards premium."""
        self.by_building: Callable[[], Self] | None = None
        """Loads it again for losses by building, if that would change it and nothing has been added since."""

    @classmethod
    def book(
        cls, contracts: "Graphs", retro: "Graphs | Sequence[Graphs]" = (), *, proportional: Collection[str] = ()
    ) -> Self:
        """Contracts that each get the whole input, and are reported apart under their ids or positions.

        `retro` holds contracts on the book's total, or stages of them. `proportional` names those besides quota shares
        that take their part of the inwards premium. With retro and no contracts, the input is an insurer's gross.
        """
        stages = _stages(retro)
        book = cls()
        inwards: Any = contracts if isinstance(contracts, Mapping) else list(contracts)
        if not inwards and any(stages):
            gross = cls(GROSS, {"_schema": "LossSet_1.0"})
            gross.add(LossSet(), id="LossSet")
            inwards = [gross]
        # `add` clears `_book` and refuses a graph that has `retro`, so both are set after all has been added.
        inwards_contracts = book._add_contracts(inwards)
        book.retro = [book._add_contracts(stage) for stage in stages if stage]
        book._book = inwards_contracts
        bought = {contract.id: contract for stage in book.retro for contract in stage}
        if unknown := set(proportional) - bought.keys():
            name = min(unknown)
            raise InputError(f"proportional names {name!r}, which is no retro contract. {suggest(name, bought)}")
        shares = (name for name, contract in bought.items() if contract.terms.get("_schema") in PROPORTIONAL_KINDS)
        book.proportional = frozenset([*proportional, *shares])
        return book

    def _add_contracts(self, members: "Graphs") -> list[Contract]:
        contracts = []
        named = members.items() if isinstance(members, Mapping) else ((None, member) for member in members)
        for name, member in named:
            graph = _loaded(member) if isinstance(member, Mapping) else member
            if graph.retro:
                raise InputError("A book with retro cannot be a contract of another. List its contracts instead.")
            if not name:
                name = str(len(self._parts)) if graph.id == "0" else graph.id
            first_vertex, first_treaty = len(self.vertices), len(self.treaties)
            self.add(graph, (), id=name)
            vertices = range(first_vertex, len(self.vertices))
            contracts.append(Contract(name, vertices, graph.terms, self.treaties[first_treaty:]))
        return contracts

    def with_contracts(self, ids: Collection[str]) -> Self:
        """The book of just some of its contracts, inwards and retro."""
        incoming = self.incoming()
        inner_by_exit: dict[int, list[_InnerGraph]] = {}
        for inner in self._inner:
            inner_by_exit.setdefault(inner.base + inner.exits[0], []).append(inner)

        def alone(contract: Contract) -> GraphBuilder:
            graph = GraphBuilder(contract.id, contract.terms)
            first, prefix = contract.vertices.start, f"{contract.id}/"
            own = self.vertices[first : contract.vertices.stop]
            graph.vertices = [vertex._replace(id=vertex.id.removeprefix(prefix)) for vertex in own]
            graph.edges = _shifted_edges((edge for vertex in contract.vertices for edge in incoming[vertex]), -first)
            graph.treaties = [treaty.shifted(-first) for treaty in contract.treaties]
            graph._inner = [
                inner._replace(id=inner.id.removeprefix(prefix), base=inner.base - first)
                for vertex in contract.vertices
                for inner in inner_by_exit.get(vertex, ())
                if inner.id != contract.id
            ]
            return graph

        inwards = sorted([*self._book, *self.unreported], key=lambda contract: contract.vertices.start)
        stages = [{each.id: alone(each) for each in stage if each.id in ids} for stage in (inwards, *self.retro)]
        book = self.book(stages[0], stages[1:], proportional=self.proportional.intersection(ids))
        book.report_only({contract.id for contract in self._book})
        book.files, book.messages, book.table_tags = self.files, self.messages, self.table_tags
        book.source, book.model_options = self.source, self.model_options
        book.varied = {name: terms for name, terms in self.varied.items() if name in ids}
        return book

    def period_of(self, contract: Contract) -> ContractPeriod:
        """From the earliest that any of its periods begins to the latest that any ends."""
        filters = [op for op in self.operations_of(contract) if isinstance(op, TimeFilter)]
        return ContractPeriod(
            inception=min((seconds(op.value) for op in filters if op.op.startswith("GREATER")), default=None),
            expiration=max((seconds(op.value) for op in filters if op.op.startswith("LESS")), default=None),
        )

    def is_in_retro(self, vertex: int) -> bool:
        """The retro's vertices begin with the first contract of its first stage."""
        return bool(self.retro) and vertex >= self.retro[0][0].vertices.start

    def report_only(self, ids: Collection[str]) -> None:
        """Reports just these inwards contracts. The others keep their effect on them."""
        self.unreported = [*self.unreported, *(each for each in self._book if each.id not in ids)]
        self._book = [each for each in self._book if each.id in ids]

    @property
    def is_book(self) -> bool:
        return bool(self._book)

    @property
    def has_total(self) -> bool:
        return self.is_book and not self.varied

    @property
    def contracts(self) -> list[Contract]:
        return self._book or [Contract(self.id, range(len(self.vertices)), self.terms, self.treaties)]

    @property
    def all_contracts(self) -> list[Contract]:
        """The inwards contracts, and then the retro."""
        return [*self.contracts, *(contract for stage in self.retro for contract in stage)]

    def add(
        self,
        what: "Operation | GraphBuilder | Mapping[str, Any]",
        after: After | Sequence[After] | None = None,
        *,
        id: str | None = None,
        terminal: bool = False,
    ) -> Part:
        """Add an operation, a whole graph or a contract as JSON has it, fed by the merge of `after`.

        Each of those is an id, what `add` gave, or an edge such as {"from": "qs", "scale_value": -1}. With none, it
        gets the graph's input until `connect` gives it another.
        """
        if isinstance(what, Mapping):
            if id is None and "id" in what:
                id = str(what["id"])
            what = _loaded(what)
        if self.retro or (isinstance(what, GraphBuilder) and what.retro):
            raise InputError("A book with retro cannot be added to, or be part of a graph. Use Graph.book last.")
        name = str(len(self._parts)) if id is None else id
        sources = [after] if isinstance(after, Part | str | Mapping) else after or ()
        edges = [self._edge_from(each) for each in sources]
        if name in self._parts:
            raise InputError(f"The id {name!r} is used twice. Give each its own.")
        part = self._parts[name] = self._add_vertices(what, name, terminal)
        # It is no longer the book or the file that it may have been.
        self._book = []
        self.by_building = self.source = None
        if after is None and not terminal:
            self._unplaced.append(part)
        for source, options in edges:
            self.connect(source, part, **options)
        return part

    def forgotten(self, unplaced: Sequence[Part] | None = None) -> list[str]:
        """The parts that seem to be forgotten: others have edges, but these have none, so they get the whole input.

        `unplaced` are those whose input was not named; by default, those added with no `after`.
        """
        if not self._has_edges:
            return []
        fed, feeding = {edge.target for edge in self.edges}, {edge.source for edge in self.edges}
        unplaced = self._unplaced if unplaced is None else unplaced
        loose = (part for part in unplaced if fed.isdisjoint(part.entries) and feeding.isdisjoint(part.exits))
        return [part.id for part in loose if any(not self.vertices[vertex].terminal for vertex in part.entries)]

    def connect(
        self,
        source: Ref,
        target: Ref,
        *,
        include_record_types: Sequence[str] | None = None,
        expression: str | None = None,
        scale_value: float = 1.0,
    ) -> None:
        """Send the output of `source` to `target`, filtered and scaled on the way."""
        source, target = self.part(source), self.part(target)
        if not target.entries:
            raise InputError(f"{target.id!r} takes no input. Remove the edge from {source.id!r}.")
        if not abs(scale_value) < 1e300:
            raise InputError(f"scale_value is {quoted(scale_value)}. Give a finite number.")
        if expression is not None:
            parse_condition(expression)
        types = [include_record_types] if isinstance(include_record_types, str) else include_record_types
        options = (None if types is None else tuple(types), expression, scale_value)
        self._check_edge_count(len(source.exits) * len(target.entries))
        self.edges += [new_edge((start, end, *options)) for start in source.exits for end in target.entries]
        self._has_edges = True
        self._book = []
        self.by_building = None

    @property
    def entries(self) -> list[int]:
        """The vertices that get the input."""
        entries, _ = self._entries_and_exits()
        return entries

    def fed_by(self, sources: Sequence[tuple[str, Operation]]) -> Self:
        """The same graph with these vertices first, which feed those that got the input."""
        graph = type(self)(self.id, self.terms)
        shift = len(sources)
        for name, op in sources:
            graph.add(op, id=f"{name}'" if name in self._parts else name)
        graph.vertices += self.vertices
        graph.edges = [Edge(source, entry + shift) for source in range(shift) for entry in self.entries]
        graph.edges += _shifted_edges(self.edges, shift)
        for name, entries, exits in self._parts.values():
            graph._parts[name] = _shifted_part(name, entries, exits, shift)
        graph._inner = [_InnerGraph(each.id, each.entries, each.exits, each.base + shift) for each in self._inner]
        graph.files = self.files.copy()
        graph.treaties = [treaty.shifted(shift) for treaty in self.treaties]
        return graph

    def part(self, ref: Ref) -> Part:
        """The vertex or inner graph with this id. A slash separates the ids of nested graphs."""
        if isinstance(ref, Part):
            if self._parts.get(ref.id) is not ref and self._found.get(ref.id) is not ref:
                raise InputError(
                    f"{ref.id!r} was added to another graph. Use what this graph's add returned, or an id."
                )
            return ref
        found = self._parts.get(ref) or self._found.get(ref) or self._find(ref)
        if found is None:
            known = [*self._parts, *(vertex.id for vertex in self.vertices[:2000])]
            raise InputError(f"No vertex has the id {quoted(ref)}. {suggest(str(ref), known)}")
        if ref not in self._parts:
            self._found[ref] = found
        return found

    def order(self) -> list[int]:
        """The vertices, each after all that feed it."""
        if all(edge.source < edge.target for edge in self.edges):
            return list(range(len(self.vertices)))
        sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(len(self.vertices)), ()))
        for edge in self.edges:
            sorter.add(edge.target, edge.source)
        try:
            sorter.prepare()
        except CycleError:
            from graphfm.graph.topology import cycles  # It imports networkx, which is slow.

            found = cycles(self.vertices, self.edges)[:10]
            raise InputError(*(f"The edges form a cycle: {cycle}. Remove one of them." for cycle in found)) from None
        ready: list[int] = []
        order = []
        while sorter.is_active():
            for vertex in sorter.get_ready():
                heappush(ready, vertex)
            order.append(heappop(ready))
            sorter.done(order[-1])
        return order

    def operations_of(self, contract: Contract) -> list[Operation]:
        return [self.vertices[vertex].op for vertex in contract.vertices]

    def incoming(self) -> list[list[Edge]]:
        edges: list[list[Edge]] = [[] for _ in self.vertices]
        for edge in self.edges:
            edges[edge.target].append(edge)
        return edges

    def outgoing(self) -> list[list[Edge]]:
        edges: list[list[Edge]] = [[] for _ in self.vertices]
        for edge in self.edges:
            edges[edge.source].append(edge)
        return edges

    def copy(self) -> Self:
        twin = type(self)(self.id, self.terms)
        twin.vertices = self.vertices.copy()
        twin.edges = self.edges.copy()
        twin.files = self.files.copy()
        twin.treaties = self.treaties.copy()
        twin.retro = self.retro.copy()
        twin._parts = self._parts.copy()
        twin._found = self._found.copy()
        twin._inner = self._inner.copy()
        twin._unplaced = self._unplaced.copy()
        twin._book = self._book.copy()
        twin.source = self.source
        twin.model_options = self.model_options
        twin.messages = self.messages
        twin.table_tags = self.table_tags
        twin.unreported = self.unreported
        twin.varied = self.varied
        twin.proportional = self.proportional
        twin.by_building = self.by_building
        twin._has_edges = self._has_edges
        return twin

    def __repr__(self) -> str:
        return f"<Graph: {len(self.contracts)} contracts, {len(self.vertices)} vertices, {len(self.edges)} edges>"

    def _edge_from(self, source: After) -> tuple[Part, dict[str, Any]]:
        if not isinstance(source, Mapping):
            return self.part(source), {}
        options = {field: value for field, value in source.items() if field != "from"}
        if "from" not in source or not options.keys() <= set(EDGE_OPTIONS):
            raise InputError(f"after has {quoted(source)}. An edge has from, and any of: {', '.join(EDGE_OPTIONS)}.")
        return self.part(source["from"]), options

    def _add_vertices(self, what: "Operation | GraphBuilder", name: str, terminal: bool) -> Part:
        if isinstance(what, GraphBuilder):
            part = self._add_graph(what, name, terminal)
        elif isinstance(what, Operation):
            number = len(self.vertices)
            self.vertices.append(new_vertex((what, name, terminal)))
            reads_file = isinstance(what, LossSet) and what.path
            part = Part(name, () if reads_file else (number,), (number,))
        else:
            raise InputError(f"{quoted(what)} is not an operation, a graph or a contract. Give one of those.")
        if len(self.vertices) > limits.VERTICES:
            raise InputError(f"The graph has more than the limit of {limits.VERTICES:,} vertices. Split the model.")
        return part

    def _add_graph(self, graph: "GraphBuilder", name: str, terminal: bool) -> Part:
        if not graph.vertices:
            raise InputError(f"The graph {name!r} has no vertices. Add one.")
        first = len(self.vertices)
        entries, exits = graph._entries_and_exits()
        self._check_edge_count(len(graph.edges))
        self.edges += _shifted_edges(graph.edges, first)
        self.vertices += [
            new_vertex((op, f"{name}/{inner_id}", is_terminal or terminal))
            for op, inner_id, is_terminal in graph.vertices
        ]
        self.files += graph.files
        if graph.messages:
            self.messages = (*self.messages, *graph.messages)
        if graph.table_tags:
            self.table_tags = (*self.table_tags, *graph.table_tags)
        self.treaties += [treaty.shifted(first) for treaty in graph.treaties]
        part = _shifted_part(name, entries, exits, first)
        for inner in graph._inner:
            self._inner.append(_InnerGraph(f"{name}/{inner.id}", inner.entries, inner.exits, inner.base + first))
        self._inner.append(_InnerGraph(name, part.entries, part.exits, 0))
        return part

    def _entries_and_exits(self) -> tuple[list[int], list[int]]:
        fed, feeding = {edge.target for edge in self.edges}, {edge.source for edge in self.edges}
        entries = [
            n
            for n, (op, _, terminal) in enumerate(self.vertices)
            if n not in fed and not terminal and not (isinstance(op, LossSet) and op.path)
        ]
        return entries, [n for n in range(len(self.vertices)) if n not in feeding]

    def _find(self, name: str) -> Part | None:
        for inner, entries, exits, base in self._inner:
            if inner == name:
                return _shifted_part(name, entries, exits, base)
        return next((Part(name, (n,), (n,)) for n, vertex in enumerate(self.vertices) if vertex.id == name), None)

    def _check_edge_count(self, added: int) -> None:
        if len(self.edges) + added > limits.EDGES:
            raise InputError(f"The graph has more than the limit of {limits.EDGES:,} edges. Split the model.")


def warn_of_forgotten(ids: Sequence[str], whose: str = "") -> None:
    warn(
        f"vertex {listed(map(repr, ids), 3)}{whose} has no edge, so it gets the whole input and adds to the output. "
        'Give it an edge; or, if that is meant, "after": [].'
    )


def _shifted_edges(edges: Iterable[Edge], by: int) -> list[Edge]:
    return [
        new_edge((edge.source + by, edge.target + by, edge.include_record_types, edge.expression, edge.scale_value))
        for edge in edges
    ]


def _shifted_part(name: str, entries: Iterable[int], exits: Iterable[int], by: int) -> Part:
    return Part(name, tuple([vertex + by for vertex in entries]), tuple([vertex + by for vertex in exits]))


def _stages(retro: "Graphs | Sequence[Graphs]") -> list[Any]:
    """`retro` is the contracts of one stage, or a list of stages."""
    if isinstance(retro, Mapping):
        return [retro]
    given = list(retro)
    return [given] if any(map(_is_contract, given)) else given


def _is_contract(given: object) -> bool:
    """False for a stage of contracts, which may be a mapping too."""
    is_written = isinstance(given, Mapping) and any(isinstance(value, str | list) for value in given.values())
    return is_written or isinstance(given, GraphBuilder)


def _loaded(contract: Mapping[str, Any]) -> GraphBuilder:
    from graphfm.contracts.load import load_model  # The one import that goes upwards, for the user's convenience.

    return load_model(contract)
