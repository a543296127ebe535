"""The edges of a graph in JSON: those that it lists, those of `after`, and those that the order of its steps gives."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from graphfm.contracts.validate import MOST_FAULTS, FaultError, Faults
from graphfm.files.schemas import JsonPath
from graphfm.graph.graph import Graph
from graphfm.graph.parts import Part
from graphfm.messages import InputError, quoted, suggest

AFTER = "after"
_GRAPH_FIELDS = ("vertices", "steps", "edges", "id", "meta", "losses", "where", "_internal_terminal", "$schema")
_EDGE_TYPES: dict[str, Any] = {"include_record_types": list, "expression": str, "scale_value": int | float}
_EXAMPLES = {"include_record_types": '["Loss"]', "expression": "\"Region = 'FL'\"", "scale_value": "-1"}
_EDGE_FIELDS = ("from", "to", *_EDGE_TYPES, "meta", "_schema")
_LINK = "LinkFilter_2.0"
"""Graphene's name for an edge that filters or scales."""


def is_graph(given: Mapping[str, Any]) -> bool:
    return "_schema" not in given and ("vertices" in given or "steps" in given)


class WrittenGraph(NamedTuple):
    field: str
    """The field that lists its vertices: `vertices` or `steps`."""
    vertices: list[Any]
    edges: list[Any]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "WrittenGraph":
        if "vertices" in given and "steps" in given:
            raise FaultError((("steps",), "a graph has vertices or steps, and this has both. Keep one."))
        field = "steps" if "steps" in given else "vertices"
        vertices, edges = given[field], given.get("edges", [])
        if not (isinstance(vertices, list) and vertices and isinstance(edges, list)):
            raise FaultError(((), f"{field} and edges must be lists, with at least one vertex."))
        return cls(field, vertices, edges)


def unknown_graph_fields(given: Mapping[str, Any]) -> Faults:
    return _unknown_fields(given, _GRAPH_FIELDS, "a graph")


class Wiring:
    """`parts` are the written vertices, which `graph` has already. `afters` has each one's, or None."""

    def __init__(self, graph: Graph, written: WrittenGraph, parts: Sequence[Part], afters: Sequence[Any]) -> None:
        self._graph, self._written, self._parts, self._afters = graph, written, parts, afters
        self._by_id = {part.id: part for part in parts}

    def connect_all(self) -> None:
        faults: Faults = []
        for path, edge in self._edges():
            try:
                self._connect(edge)
            except InputError as error:
                faults.append((path, str(error)))
                if len(faults) >= MOST_FAULTS or "limit of" in str(error):
                    break
        try:
            self._graph.order()
        except InputError as error:
            faults += [(("edges" if self._written.edges else self._written.field,), each) for each in error.problems]
        if faults:
            raise FaultError(*faults)

    def forgotten(self) -> list[str]:
        unplaced = [part for part, after in zip(self._parts, self._afters, strict=True) if after is None]
        return self._graph.forgotten(unplaced)

    def _takes_input(self, part: Part) -> bool:
        return any(not self._graph.vertices[vertex].terminal for vertex in part.entries)

    def _edges(self) -> Iterator[tuple[JsonPath, Any]]:
        for position, (part, after) in enumerate(zip(self._parts, self._afters, strict=True)):
            path = (self._written.field, position, AFTER)
            if after is None:
                is_next = self._written.field == "steps" and position > 0 and self._takes_input(part)
                after = [self._parts[position - 1].id] if is_next else []
            for source in after if isinstance(after, list) else [after]:
                edge = source if isinstance(source, dict) else {"from": source}
                if "to" in edge or "from" not in edge:
                    raise FaultError(
                        (path, f'after has {quoted(source)}. Give an id, or an edge like {{"from": "a"}}.')
                    )
                yield path, edge | {"to": part.id}
        yield from ((("edges", position), edge) for position, edge in enumerate(self._written.edges))

    def _connect(self, edge: Any) -> None:
        if not isinstance(edge, dict) or "from" not in edge or "to" not in edge:
            raise InputError(f'{quoted(edge)} is not an edge. Write {{"from": 0, "to": 1}}.')
        source, target = self._end(edge["from"]), self._end(edge["to"])
        self._graph.connect(source, target, **_edge_options(edge))

    def _end(self, end: Any) -> Part:
        parts = self._parts
        if type(end) is str and end in self._by_id:
            return self._by_id[end]
        if type(end) is not int or not 0 <= end < len(parts):
            hint = suggest(end, self._by_id) if isinstance(end, str) else f"Positions run from 0 to {len(parts) - 1}."
            raise InputError(f"the edge dangles: there is no vertex {quoted(end)}. {hint}")
        other = self._by_id.get(str(end), parts[end])
        if other is not parts[end] and self._written.vertices[parts.index(other)].get("id") == end:
            raise InputError(f"{end} is the position of one vertex and the id of another. Write ids in quotes.")
        return parts[end]


def _edge_options(edge: Mapping[str, Any]) -> dict[str, Any]:
    """What an edge does to its rows."""
    if faults := _unknown_fields(edge, _EDGE_FIELDS, "an edge"):
        raise InputError(faults[0][1])
    if edge.get("_schema", _LINK) != _LINK:
        raise InputError(f"the edge's _schema is {quoted(edge['_schema'])}. Give {_LINK}, or leave it out.")
    options = {field: edge[field] for field in _EDGE_TYPES if edge.get(field) is not None}
    for field, value in options.items():
        well_typed = isinstance(value, _EDGE_TYPES[field]) and not isinstance(value, bool)
        if not well_typed or (isinstance(value, list) and not all(isinstance(name, str) for name in value)):
            raise InputError(f"{field} is {quoted(value)}. Write it like {_EXAMPLES[field]}.")
    return options


def _unknown_fields(given: Mapping[str, Any], known: tuple[str, ...], what: str) -> Faults:
    return [
        ((field,), f"{what} has no field {field!r}. {suggest(field, known)}") for field in given if field not in known
    ]
