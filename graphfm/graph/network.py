"""A graph to and from networkx. This is imported only when that is asked for."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar

import networkx as nx

from graphfm.graph.builder import GraphBuilder
from graphfm.graph.parts import EDGE_OPTIONS
from graphfm.graph.topology import upstream_of
from graphfm.messages import InputError, quoted, suggest

AnyGraph = TypeVar("AnyGraph", bound=GraphBuilder)


def to_networkx(graph: GraphBuilder) -> nx.MultiDiGraph[str]:
    network: nx.MultiDiGraph[str] = nx.MultiDiGraph(id=graph.id, terms=graph.terms)
    network.graph["treaties"] = {}
    names = []
    for contract in graph.all_contracts:
        vertices = graph.vertices[contract.vertices.start : contract.vertices.stop]
        treaties = [treaty.shifted(-contract.vertices.start) for treaty in contract.treaties]
        network.graph["treaties"][contract.id] = [vertex.op for vertex in vertices], treaties
        owner = {"contract": contract.id} if graph.is_book else {}
        for op, name, terminal in vertices:
            while name in network:  # An id with a slash in it may be that of an inner vertex too.
                name += "'"
            network.add_node(name, op=op, terminal=terminal, **owner)
            names.append(name)
    for edge in graph.edges:
        options = {field: getattr(edge, field) for field in EDGE_OPTIONS}
        network.add_edge(names[edge.source], names[edge.target], **options)
    if graph.is_book:
        stages = [{each.id: each.terms for each in stage} for stage in (graph.contracts, *graph.retro)]
        network.graph.update(stages=stages, proportional=graph.proportional, varied=graph.varied)
    return network


def from_networkx(kind: type[AnyGraph], network: Any) -> AnyGraph:
    if not isinstance(network, nx.DiGraph):
        raise InputError(f"A {type(network).__name__} is no directed graph. Give a networkx DiGraph or MultiDiGraph.")
    if "stages" not in network.graph:
        return _contract(kind, network, network, network.graph.get("id", "0"), network.graph.get("terms"))
    owner = dict(network.nodes(data="contract"))
    members: dict[Any, list[Hashable]] = {}
    known = [name for stage in network.graph["stages"] for name in stage]
    for node, name in owner.items():
        if name not in known:
            raise InputError(
                f"Node {quoted(node)} of a book has the contract {quoted(name)}. {suggest(str(name), known)}"
            )
        members.setdefault(name, []).append(node)
    for source, target in network.edges():
        if owner[source] != owner[target]:
            raise InputError(f"The edge from {quoted(source)} to {quoted(target)} joins two contracts. Remove it.")
    contracts, *retro = (
        {
            name: _contract(kind, network, members[name], name, terms, f"{name}/")
            for name, terms in stage.items()
            if name in members
        }
        for stage in network.graph["stages"]
    )
    if not contracts:
        raise InputError("The book has no inwards contract left. Keep at least one.")
    book = kind.book(contracts, retro, proportional=[name for name in network.graph["proportional"] if name in members])
    book.varied = network.graph["varied"]
    return book


def feeding(graph: AnyGraph, exits: Iterable[int], name: str) -> AnyGraph:
    """Just the vertices whose rows reach these."""
    last = set(exits)
    if graph.is_in_retro(min(last)):
        raise InputError(
            f"{name!r} is in the retro, which the whole book feeds. Choose a vertex of an inwards contract."
        )
    kept = sorted(upstream_of(last, graph.vertices, graph.edges))
    whole = to_networkx(graph)
    names = list(whole)
    part = _contract(type(graph), whole, [names[vertex] for vertex in kept], name, None)
    part.files = graph.files.copy()
    return part


def _contract(
    kind: type[AnyGraph],
    network: Any,
    nodes: Iterable[Hashable],
    name: str,
    terms: Mapping[str, Any] | None,
    prefix: str = "",
) -> AnyGraph:
    graph = kind(name, terms)
    parts = {}
    for node in nodes:
        given = network.nodes[node]
        if "op" not in given:
            raise InputError(f"Node {quoted(node)} has no op. Give it an operation or a Graph under that name.")
        parts[node] = graph.add(given["op"], id=str(node).removeprefix(prefix), terminal=given.get("terminal", False))
    for source, target, attributes in network.out_edges(parts, data=True):
        if "weight" in attributes:
            raise InputError(f"The edge from {quoted(source)} to {quoted(target)} has a weight. Call it scale_value.")
        if target in parts:
            options = {field: attributes[field] for field in EDGE_OPTIONS if field in attributes}
            graph.connect(parts[source], parts[target], **options)
    graph.order()  # Raises if the edges form a cycle.
    operations, treaties = network.graph.get("treaties", {}).get(name, ([], []))
    if operations == [vertex.op for vertex in graph.vertices]:  # The treaties no longer describe an edited graph.
        graph.treaties = list(treaties)
    return graph
