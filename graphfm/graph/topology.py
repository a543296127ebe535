"""Questions about a graph's shape that networkx answers. This is imported only when one is asked."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import networkx as nx

from graphfm.graph.parts import Edge, Vertex
from graphfm.messages import listed


def cycles(vertices: Sequence[Vertex], edges: Sequence[Edge]) -> list[str]:
    """One cycle from each strongly connected component, as the ids of its vertices."""
    network = _network(vertices, edges)
    found = []
    for component in sorted(nx.strongly_connected_components(network), key=min):
        first = min(component)
        if len(component) > 1 or network.has_edge(first, first):
            paths = nx.single_source_shortest_path(network.subgraph(component), first)
            path = min((paths[last] for last in network.predecessors(first) if last in component), key=len)
            found.append(listed((vertices[vertex].id for vertex in (*path, first)), 30).replace(", ", " -> "))
    return found


def upstream_of(last: set[int], vertices: Sequence[Vertex], edges: Sequence[Edge]) -> set[int]:
    """These vertices, and all whose rows reach them."""
    network = _network(vertices, edges)
    return last.union(*(nx.ancestors(network, vertex) for vertex in last))


def depths(vertices: Iterable[int], edges: Iterable[tuple[int, int]]) -> dict[int, int]:
    """Each vertex is one deeper than the deepest that feeds it."""
    network: nx.DiGraph[int] = nx.DiGraph(list(edges))
    network.add_nodes_from(vertices)
    return {vertex: depth for depth, layer in enumerate(nx.topological_generations(network)) for vertex in layer}


def _network(vertices: Sequence[Vertex], edges: Sequence[Edge]) -> nx.DiGraph[int]:
    network: nx.DiGraph[int] = nx.empty_graph(len(vertices), nx.DiGraph)
    network.add_edges_from((edge.source, edge.target) for edge in edges)
    return network
