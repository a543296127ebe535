"""Finds what the vertices that name other contracts refer to, and checks that those names can hold."""

from collections.abc import Hashable, Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple, NoReturn

from graphfm.graph.graph import Graph
from graphfm.graph.ops import ContractOutput, LossSet, MetadataFilter, OccurrenceAttachment, SharedLimit, Shortfall
from graphfm.graph.parts import Contract, Edge
from graphfm.graph.wording import money
from graphfm.messages import InputError, suggest

_LINKS = (ContractOutput, SharedLimit, Shortfall)
_ANNUAL_LIMITS = ("/annual limit", "/annual layer/limit", "/aggregate/limit")
"""The ids of the vertices whose cut a cascade passes on."""
_FIELDS: dict[type, str] = {ContractOutput: "protects", SharedLimit: "limit_group", Shortfall: "cascades_from"}


class LinkError(InputError):
    """Has the contract and its field, so that the loader can say where they were written."""

    def __init__(self, contract: str, field: str, fault: str) -> None:
        super().__init__(f"contract {contract!r}: {fault}")
        self.contract, self.field, self.fault = contract, field, fault


class _Subject(NamedTuple):
    """What decides the rows that a contract sees."""

    choices: set[Hashable]
    """The contract's own files and condition."""
    edges: set[Edge]
    """The edges that come from outside the contract."""


class Links:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.named: dict[int, Contract] = {}
        """What each Shortfall and ContractOutput names: a contract of the book, or a treaty in its own contract."""
        self.groups: dict[int, Sequence[int]] = {}
        """For each SharedLimit, all that share its limit."""
        self.order: list[int] = []
        """Those vertices and all that they depend on, each after what it needs."""
        linked = [number for number, vertex in enumerate(graph.vertices) if type(vertex.op) in _LINKS]
        if not linked:
            return
        stages = [[*graph.contracts, *graph.unreported], *graph.retro]
        self._stage = {contract.id: number for number, stage in enumerate(stages) for contract in stage}
        self._contracts = {contract.id: contract for stage in stages for contract in stage}
        self._owner = {vertex: contract for contract in self._contracts.values() for vertex in contract.vertices}
        self._incoming = graph.incoming()
        groups: dict[Hashable, list[int]] = {}
        for vertex in linked:
            op, name, _ = graph.vertices[vertex]
            if isinstance(op, SharedLimit):
                path = name.split("/")
                in_any_year = (*path[:-2], path[-1])  # With no group, it is shared with the parts beside its own.
                members = groups.setdefault(op.group or in_any_year, [])
                members.append(vertex)
                self.groups[vertex] = members
            elif isinstance(op, Shortfall | ContractOutput):
                self.named[vertex] = self._find(vertex, op.contract)
        self.order = self._in_order(linked)
        for members in groups.values():
            self._check_group(members)
        for vertex in self.named:
            self._check_named(vertex)

    def annual_limits_below(self, vertex: int) -> list[int]:
        """The annual limits of the layer that a Shortfall names, and of all the layers below that one."""
        layers = [self.named[vertex]]
        for layer in layers:
            lower = {self.named[shortfall].id: self.named[shortfall] for shortfall in self._shortfalls(layer)}
            layers += [each for each in lower.values() if each not in layers]
        return [limit for layer in layers for limit in self._annual_limits(layer)]

    def lone_groups(self) -> list[str]:
        ops = (self._graph.vertices[vertex].op for vertex, members in self.groups.items() if len(members) == 1)
        return [op.group for op in ops if isinstance(op, SharedLimit) and op.group]

    def needed_by(self, contracts: Iterable[str]) -> set[str]:
        """The ids of these contracts, and of all that have an effect on them."""
        if not self.order:
            return set(contracts)
        needs: dict[str, set[str]] = {}
        for vertex in (*self.named, *self.groups):
            others = self.groups.get(vertex) or self.named[vertex].vertices[:1]
            needs.setdefault(self._owner[vertex].id, set()).update(self._owner[other].id for other in others)
        found = set(contracts)
        pending = list(found)
        for name in pending:
            pending += needs.get(name, set()) - found
            found.update(needs.get(name, ()))
        return found

    def _annual_limits(self, layer: Contract) -> list[int]:
        return [vertex for vertex in layer.vertices if self._graph.vertices[vertex].id.endswith(_ANNUAL_LIMITS)]

    def _shortfalls(self, layer: Contract) -> list[int]:
        return [vertex for vertex in layer.vertices if type(self._graph.vertices[vertex].op) is Shortfall]

    def _find(self, vertex: int, name: str) -> Contract:
        """The nearest part of this name in the vertex's own contract, or else the book's contract of that name."""
        vertices, owner = self._graph.vertices, self._owner[vertex]
        outer = vertices[vertex].id.split("/")[:-1]
        for depth in range(len(outer) - 1, 0 if self._graph.is_book else -1, -1):
            prefix = "/".join([*outer[:depth], name, ""])
            if inside := [number for number in owner.vertices if vertices[number].id.startswith(prefix)]:
                own = range(inside[0], inside[-1] + 1)
                treaties = [each for each in owner.treaties if each.vertices[0] in own and each.vertices[-1] in own]
                return Contract(prefix[:-1], own, {}, treaties)
        if name not in self._contracts:
            hint = suggest(name, self._contracts) if len(self._contracts) > 1 else "List both in one book."
            self._fail(vertex, f"it names the contract {name!r}, which is absent. {hint}")
        return self._contracts[name]

    def _in_order(self, linked: Sequence[int]) -> list[int]:
        sorter: TopologicalSorter[int] = TopologicalSorter()
        pending, seen = list(linked), set(linked)
        for vertex in pending:
            needs = self._needs(vertex)
            sorter.add(vertex, *needs)
            pending += [each for each in needs if each not in seen]
            seen.update(needs)
        try:
            return list(sorter.static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            names = list(dict.fromkeys(self._owner[vertex].id for vertex in circle))
            fault = f"its names go in a circle: {' -> '.join(map(repr, [*names, names[0]]))}. Remove one of them."
            self._fail(next(vertex for vertex in circle if vertex in linked), fault)

    def _needs(self, vertex: int) -> list[int]:
        members = self.groups.get(vertex, [vertex])
        if vertex != members[0]:  # The first stands for the group, so that a large one has few edges.
            return [members[0]]
        sources = [edge.source for member in members for edge in self._incoming[member]]
        named = self.named.get(vertex)
        if named is None:
            return sources
        if type(self._graph.vertices[vertex].op) is Shortfall:
            return [*sources, *self._annual_limits(named), *self._shortfalls(named)]
        return [*sources, *named.vertices]

    def _check_group(self, members: Sequence[int]) -> None:
        ops = {vertex: op for vertex in members if isinstance(op := self._graph.vertices[vertex].op, SharedLimit)}
        first = self._owner[members[0]]
        group = f"the group {ops[members[0]].group!r}"
        limits = [op.limit for op in ops.values() if op.limit is not None]
        currencies = [op.currency.upper() for op in ops.values() if op.currency]
        if not limits:
            self._fail(members[0], f"{group} has no limit. Give group_limit_value.")
        for vertex, op in ops.items():
            owner = self._owner[vertex]
            if op.limit not in (None, limits[0]):
                both = f"{money(limits[0], None)} and {money(op.limit or 0, None)}"
                self._fail(vertex, f"{group} has two limits, {both}. Give it one.", "group_limit_value")
            if op.currency and op.currency.upper() != currencies[0]:
                self._fail(vertex, f"{group} has two currencies, {currencies[0]} and {op.currency}. Give it one.")
            if self._stage[owner.id] != self._stage[first.id]:
                self._fail(vertex, f"{group} has {first.id!r} too, in another stage of retro. Keep a group to one.")
            if _yearly_from(owner) != _yearly_from(first):
                self._fail(vertex, f"{group} has {first.id!r} too. Give both the same reset and inception.")

    def _check_named(self, vertex: int) -> None:
        owner, named = self._owner[vertex], self.named[vertex]
        stage = self._stage[owner.id]
        other_stage = self._stage[self._owner[named.vertices[0]].id]
        subject = self._subject(owner if named.id in self._contracts else self._enclosing_part(vertex, named))
        has_same_losses = stage == other_stage and subject == self._subject(named)
        if type(self._graph.vertices[vertex].op) is Shortfall:
            if not any(isinstance(op, OccurrenceAttachment) for op in self._graph.operations_of(named)):
                self._fail(vertex, f"it cascades from {named.id!r}, which is no layer. Name the layer below.")
            if not has_same_losses:
                self._fail(
                    vertex,
                    f"it cascades from {named.id!r}, which has different losses. "
                    "Give both the same losses, where and stage of retro.",
                )
        elif stage != other_stage and not 0 < other_stage < stage:
            self._fail(vertex, f"{named.id!r} is in {_stage_name(other_stage)}. Put both there.")
        elif any(subject.choices) and subject.choices != self._subject(named).choices:
            self._fail(
                vertex, f"it takes its rows from {named.id!r}, whose losses differ. Remove its losses and where."
            )

    def _enclosing_part(self, vertex: int, named: Contract) -> Contract:
        """The part that holds the vertex, at the depth of the part that it names."""
        vertices = self._graph.vertices
        prefix = "/".join([*vertices[vertex].id.split("/")[: named.id.count("/") + 1], ""])
        inside = [number for number in self._owner[vertex].vertices if vertices[number].id.startswith(prefix)]
        return Contract(prefix[:-1], range(inside[0], inside[-1] + 1), {})

    def _subject(self, contract: Contract) -> _Subject:
        choices: set[Hashable] = set()
        for op, name, _ in (self._graph.vertices[number] for number in contract.vertices):
            if isinstance(op, LossSet) and op.path:
                choices.add(op)
            elif isinstance(op, MetadataFilter) and name.rpartition("/")[2] == "where":
                choices.add("".join(op.expression.split()))
        edges = (edge for number in contract.vertices for edge in self._incoming[number])
        return _Subject(choices, {edge._replace(target=0) for edge in edges if edge.source not in contract.vertices})

    def _fail(self, vertex: int, fault: str, field: str | None = None) -> NoReturn:
        kind = type(self._graph.vertices[vertex].op)
        raise LinkError(self._owner[vertex].id, field or _FIELDS[kind], fault)


def _yearly_from(contract: Contract) -> float | None:
    yearly = (treaty for treaty in contract.treaties if treaty.fields.get("reset"))
    return next((treaty.fields.get("inception_date") for treaty in yearly), None)


def _stage_name(stage: int) -> str:
    return f"stage {stage} of the retro" if stage else "the inwards book"
