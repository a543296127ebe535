"""Joins operations and graphs by edges, and keeps names for the parts."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from heapq import heappop, heappush
from pathlib import Path
from typing import Any, Self

from graphfm import limits
from graphfm.graph.expression import parse_condition
from graphfm.graph.ops import LossSet, Operation, TimeFilter, seconds
from graphfm.graph.parts import Contract, Edge, Part, Period, TableTag, Treaty, Vertex, new_edge, new_vertex
from graphfm.graph.treaties import PROPORTIONAL_KINDS
from graphfm.messages import InputError, listed, quoted, suggest, warn

GROSS = "gross"
"""The id of an insurer's own losses."""
Ref = Part | str
"""What `add` returned, or its id."""
After = Ref | Mapping[str, Any]
_ALONG = tuple(Edge._field_defaults)
"""What an edge may do to its rows."""
Graphs = Iterable["GraphBuilder | Mapping[str, Any]"] | Mapping[str, "GraphBuilder | Mapping[str, Any]"]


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
        self.messages: Sequence[str] = ()
        """The notes and warnings that loading it gave."""
        self.table_tags: Sequence[TableTag] = ()
        self.treaties: list[Treaty] = []
        self._parts: dict[str, Part] = {}
        self._found: dict[str, Part] = {}
        """The inner parts that have been handed out."""
        self._inner: list[tuple[str, tuple[int, ...], tuple[int, ...], int]] = []
        """The graphs inside this one, however deep: id, entries and exits, and what those count from."""
        self._unplaced: list[Part] = []
        """Those that were added with nothing said of their input."""
        self._has_edges = False
        """Between its own parts."""
        self._book: list[Contract] = []
        self.retro: list[list[Contract]] = []
        """A book's retro contracts, by stage. Their vertices come last."""
        self.unreported: list[Contract] = []
        """Inwards contracts that are there only for their effect on those that name them."""
        self.varied: dict[str, Mapping[str, Any]] = {}
        """If its contracts are alternatives, which have no total: the terms in which each differs."""
        self.proportional = frozenset[str]()
        """The ids of those that take their part of the inwards premium."""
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
        given: Any = retro if isinstance(retro, Mapping) else list(retro)
        stages = given if isinstance(given, list) and not any(map(_is_contract, given)) else [given]
        book, members = cls(), list[list[Contract]]()
        inwards: Any = contracts if isinstance(contracts, Mapping) else list(contracts)
        if not inwards and any(stages):
            inwards = [cls(GROSS, {"_schema": "LossSet_1.0"})]
            inwards[0].add(LossSet(), id="LossSet")
        for stage in (inwards, *filter(None, stages)):
            members.append([])
            for name, member in stage.items() if isinstance(stage, Mapping) else ((None, each) for each in stage):
                graph = _loaded(member) if isinstance(member, Mapping) else member
                if graph.retro:
                    raise InputError("A book with retro cannot be a contract of another. List its contracts instead.")
                first, name = len(book.vertices), name or (str(len(book._parts)) if graph.id == "0" else graph.id)
                earlier = len(book.treaties)
                book.add(graph, (), id=name)
                vertices = range(first, len(book.vertices))
                members[-1].append(Contract(name, vertices, graph.terms, book.treaties[earlier:]))
        book._book, book.retro = members[0], members[1:]
        bought = {contract.id: contract for stage in book.retro for contract in stage}
        for name in set(proportional) - bought.keys():
            raise InputError(f"proportional names {name!r}, which is no retro contract. {suggest(name, bought)}")
        shares = (name for name, contract in bought.items() if contract.terms.get("_schema") in PROPORTIONAL_KINDS)
        book.proportional = frozenset([*proportional, *shares])
        return book

    def with_contracts(self, ids: Collection[str]) -> Self:
        """The book of just some of its contracts, inwards and retro."""
        incoming = self.incoming()
        inner: dict[int, list[tuple[str, tuple[int, ...], tuple[int, ...], int]]] = {}
        for name, entries, exits, base in self._inner:
            inner.setdefault(exits[0] + base, []).append((name, entries, exits, base))

        def alone(contract: Contract) -> GraphBuilder:
            graph, first, prefix = GraphBuilder(contract.id, contract.terms), contract.vertices.start, f"{contract.id}/"
            own = self.vertices[first : contract.vertices.stop]
            graph.vertices = [vertex._replace(id=vertex.id.removeprefix(prefix)) for vertex in own]
            edges = (edge for vertex in contract.vertices for edge in incoming[vertex])
            graph.edges = [edge._replace(source=edge.source - first, target=edge.target - first) for edge in edges]
            graph.treaties = [treaty.shifted(-first) for treaty in contract.treaties]
            for name, entries, exits, base in (part for vertex in contract.vertices for part in inner.get(vertex, ())):
                graph._inner += [(name.removeprefix(prefix), entries, exits, base - first)] * (name != contract.id)
            return graph

        inwards = sorted([*self._book, *self.unreported], key=lambda contract: contract.vertices.start)
        stages = [{each.id: alone(each) for each in stage if each.id in ids} for stage in (inwards, *self.retro)]
        book = self.book(stages[0], stages[1:], proportional=self.proportional.intersection(ids))
        book.report_only({contract.id for contract in self._book})
        book.files, book.messages, book.table_tags = self.files, self.messages, self.table_tags
        book.source = self.source
        book.varied = {name: terms for name, terms in self.varied.items() if name in ids}
        return book

    def period_of(self, contract: Contract) -> Period:
        """From the earliest that any of its periods begins to the latest that any ends."""
        filters = [op for op in self.operations_of(contract) if isinstance(op, TimeFilter)]
        return Period(
            inception=min((seconds(op.value) for op in filters if op.op.startswith("GREATER")), default=None),
            expiration=max((seconds(op.value) for op in filters if op.op.startswith("LESS")), default=None),
        )

    def report_only(self, ids: Collection[str]) -> None:
        """The other inwards contracts keep their effect on these."""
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
        """With the retro."""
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
            written, what = what, _loaded(what)
            id = str(written["id"]) if id is None and "id" in written else id
        if self.retro or (isinstance(what, GraphBuilder) and what.retro):
            raise InputError("A book with retro cannot be added to, or be part of a graph. Use Graph.book last.")
        name = str(len(self._parts)) if id is None else id
        sources = [after] if isinstance(after, Part | str | Mapping) else after or ()
        edges = [self._edge_from(each) for each in sources]
        if name in self._parts:
            raise InputError(f"The id {name!r} is used twice. Give each its own.")
        first = len(self.vertices)
        if isinstance(what, GraphBuilder):
            part = self._add_graph(what, name, terminal)
        elif isinstance(what, Operation):
            self.vertices.append(new_vertex((what, name, terminal)))
            part = Part(name, () if isinstance(what, LossSet) and what.path else (first,), (first,))
        else:
            raise InputError(f"{quoted(what)} is not an operation, a graph or a contract. Give one of those.")
        if len(self.vertices) > limits.VERTICES:
            raise InputError(f"The graph has more than the limit of {limits.VERTICES:,} vertices. Split the model.")
        self._parts[name], self._book, self.by_building, self.source = part, [], None, None
        if after is None and not terminal:
            self._unplaced.append(part)
        for source, along in edges:
            self.connect(source, part, **along)
        return part

    def forgotten(self, unplaced: Sequence[Part] | None = None) -> list[str]:
        """The parts that take the input and add to the output unasked, while others have edges.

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
        along = (None if types is None else tuple(types), expression, scale_value)
        self._make_room(len(source.exits) * len(target.entries))
        self.edges += [new_edge((start, end, *along)) for start in source.exits for end in target.entries]
        self._book, self.by_building, self._has_edges = [], None, True

    @property
    def entries(self) -> list[int]:
        """The vertices that get the input."""
        return self._ends()[0]

    def fed_by(self, sources: Sequence[tuple[str, Operation]]) -> Self:
        """The same graph with these vertices first, which feed those that got the input."""
        graph, shift = type(self)(self.id, self.terms), len(sources)
        for name, op in sources:
            graph.add(op, id=name + "'" * (name in self._parts))
        graph.vertices += self.vertices
        graph.edges = [Edge(source, entry + shift) for source in range(shift) for entry in self.entries]
        graph.edges += [new_edge((e[0] + shift, e[1] + shift, e[2], e[3], e[4])) for e in self.edges]
        for name, entries, exits in self._parts.values():
            graph._parts[name] = Part(name, tuple([n + shift for n in entries]), tuple([n + shift for n in exits]))
        graph._inner = [(name, entries, exits, base + shift) for name, entries, exits, base in self._inner]
        graph.files = self.files.copy()
        graph.treaties = [treaty.shifted(shift) for treaty in self.treaties]
        return graph

    def part(self, ref: Ref) -> Part:
        """The vertex or inner graph with this id. A slash parts the ids of nested graphs."""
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
        return self._found.setdefault(ref, found) if ref not in self._parts else found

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
            from graphfm.graph.topology import cycles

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
        twin.vertices, twin.edges, twin.files = self.vertices.copy(), self.edges.copy(), self.files.copy()
        twin._parts, twin._inner, twin._book = self._parts.copy(), self._inner.copy(), self._book.copy()
        twin._found, twin.retro, twin.proportional = self._found.copy(), self.retro.copy(), self.proportional
        twin.varied, twin.by_building, twin.unreported = self.varied, self.by_building, self.unreported
        twin.messages, twin.treaties, twin.source = self.messages, self.treaties.copy(), self.source
        twin.table_tags, twin._unplaced, twin._has_edges = self.table_tags, self._unplaced.copy(), self._has_edges
        return twin

    def __repr__(self) -> str:
        return f"<Graph: {len(self.contracts)} contracts, {len(self.vertices)} vertices, {len(self.edges)} edges>"

    def _edge_from(self, source: After) -> tuple[Part, dict[str, Any]]:
        if not isinstance(source, Mapping):
            return self.part(source), {}
        along = {field: value for field, value in source.items() if field != "from"}
        if "from" not in source or not along.keys() <= set(_ALONG):
            raise InputError(f"after has {quoted(source)}. An edge has from, and any of: {', '.join(_ALONG)}.")
        return self.part(source["from"]), along

    def _add_graph(self, graph: "GraphBuilder", name: str, terminal: bool) -> Part:
        if not graph.vertices:
            raise InputError(f"The graph {name!r} has no vertices. Add one.")
        first = len(self.vertices)
        entries, exits = graph._ends()
        self._make_room(len(graph.edges))
        self.edges += [new_edge((e[0] + first, e[1] + first, e[2], e[3], e[4])) for e in graph.edges]
        self.vertices += [new_vertex((op, f"{name}/{inner}", ends or terminal)) for op, inner, ends in graph.vertices]
        self.files += graph.files
        self.messages = (*self.messages, *graph.messages) if graph.messages else self.messages
        self.table_tags = (*self.table_tags, *graph.table_tags) if graph.table_tags else self.table_tags
        self.treaties += [treaty.shifted(first) for treaty in graph.treaties]
        part = Part(name, tuple([n + first for n in entries]), tuple([n + first for n in exits]))
        self._inner += [(f"{name}/{inner}", into, out, base + first) for inner, into, out, base in graph._inner]
        self._inner.append((*part, 0))
        return part

    def _ends(self) -> tuple[list[int], list[int]]:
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
                return Part(name, tuple(n + base for n in entries), tuple(n + base for n in exits))
        return next((Part(name, (n,), (n,)) for n, vertex in enumerate(self.vertices) if vertex.id == name), None)

    def _make_room(self, edges: int) -> None:
        if len(self.edges) + edges > limits.EDGES:
            raise InputError(f"The graph has more than the limit of {limits.EDGES:,} edges. Split the model.")


def warn_of_forgotten(ids: Sequence[str], whose: str = "") -> None:
    warn(
        f"vertex {listed(map(repr, ids), 3)}{whose} has no edge, so it gets the whole input and adds to the output. "
        'Give it an edge; or, if that is meant, "after": [].'
    )


def _is_contract(given: object) -> bool:
    """And no stage of them."""
    is_written = isinstance(given, Mapping) and any(isinstance(value, str | list) for value in given.values())
    return is_written or isinstance(given, GraphBuilder)


def _loaded(contract: Mapping[str, Any]) -> GraphBuilder:
    from graphfm.contracts.load import load_model  # The one import that goes upwards, for the user's convenience.

    return load_model(contract)
