"""The Graph: operations joined by edges, with names for its parts."""

from typing import TYPE_CHECKING, Any

from graphfm.graph.builder import GraphBuilder, Ref
from graphfm.graph.pictures import to_svg

if TYPE_CHECKING:
    import networkx as nx


class Graph(GraphBuilder):
    """A vertex with no incoming edge gets the input. The output is the merge of those with no outgoing edge."""

    def upto(self, ref: Ref) -> "Graph":
        """The graph of just what feeds a vertex or an inner graph, whose rows are its output."""
        from graphfm.graph.network import feeding

        part = self.part(ref)
        return feeding(self, part.exits, part.id)

    def to_networkx(self) -> "nx.MultiDiGraph[str]":
        """A node for each vertex, under its id, with `op`, `terminal` and in a book `contract`."""
        from graphfm.graph.network import to_networkx

        return to_networkx(self)

    @classmethod
    def from_networkx(cls, network: "nx.DiGraph[Any]") -> "Graph":
        """From what `to_networkx` gives, or any directed graph whose nodes have an operation or a Graph as `op`."""
        from graphfm.graph.network import from_networkx

        return from_networkx(cls, network)

    def _repr_svg_(self) -> str:
        return to_svg(self)
