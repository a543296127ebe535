"""Writes a Graph as a model."""

from collections.abc import Iterable
from typing import Any

from graphfm.contracts.book import BOOK
from graphfm.graph.graph import Graph
from graphfm.graph.parts import Contract, Edge


def to_json(graph: Graph) -> Any:
    """The graph of core operations, in a form that `load_model` reads back. A book is a list of such graphs."""
    incoming = graph.incoming()
    written = [_contract_json(graph, contract, incoming) for contract in (*graph.contracts, *graph.unreported)]
    if graph.retro:
        retro = [[_contract_json(graph, contract, incoming) for contract in stage] for stage in graph.retro]
        return {"_schema": BOOK, "contracts": written, "retro": retro, "proportional": sorted(graph.proportional)}
    return written if graph.is_book else written[0]


def contracts_json(graph: Graph, contracts: Iterable[Contract]) -> list[dict[str, Any]]:
    """Some of its contracts, as `to_json` writes each."""
    incoming = graph.incoming()
    return [_contract_json(graph, contract, incoming) for contract in contracts]


def _contract_json(graph: Graph, contract: Contract, incoming: list[list[Edge]]) -> dict[str, Any]:
    first = contract.vertices.start
    edges = [edge for number in contract.vertices for edge in incoming[number]]
    joined = {end for edge in edges for end in (edge.source, edge.target)}
    vertices = []
    for number in contract.vertices:
        op, name, terminal = graph.vertices[number]
        if graph.is_book:
            name = name.removeprefix(f"{contract.id}/")
        vertex = {"_schema": op.schema, "id": name} | op.to_json()
        if terminal:
            vertex["_internal_terminal"] = True
        elif joined and number not in joined:
            vertex["after"] = []
        vertices.append(vertex)
    written: dict[str, Any] = {"id": contract.id}
    if contract.meta is not None:
        written["meta"] = contract.meta
    return written | {"vertices": vertices, "edges": [_edge_json(edge, first) for edge in edges]}


def _edge_json(edge: Edge, first_vertex: int) -> dict[str, Any]:
    written = {"from": edge.source - first_vertex, "to": edge.target - first_vertex}
    for field, default in Edge._field_defaults.items():
        if getattr(edge, field) != default:
            written[field] = getattr(edge, field)
    return written
