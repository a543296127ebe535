"""What a graph is made of: vertices, edges, and the contracts that they stand for."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from graphfm.graph.ops import Operation
from graphfm.messages import listed
from graphfm.names import normalise_name

SHARE_BOUNDS = ("min_share", "max_share", "share_step", "min_line")
BOOK_FIELDS = ("replaces", *SHARE_BOUNDS)
"""Any contract may have these. They say what it is to its book, and change nothing that it pays."""


class Vertex(NamedTuple):
    op: Operation
    id: str
    terminal: bool
    """With no incoming edge, the vertex gets nothing rather than the graph's input."""


class Edge(NamedTuple):
    source: int
    target: int
    include_record_types: tuple[str, ...] | None = None
    expression: str | None = None
    scale_value: float = 1.0

    @property
    def is_plain(self) -> bool:
        return self.include_record_types is None and self.expression is None and self.scale_value == 1

    def describe(self) -> str:
        types = None if self.include_record_types is None else listed(self.include_record_types) or "nothing"
        factor = None if self.scale_value == 1 else f"times {self.scale_value:g}"
        return ", ".join(filter(None, [types, self.expression, factor]))


EDGE_OPTIONS = tuple(Edge._field_defaults)
"""What an edge may do to its rows."""


class Part(NamedTuple):
    """A vertex, or a graph inside a graph: the vertices at which rows enter and leave it."""

    id: str
    entries: tuple[int, ...]
    exits: tuple[int, ...]


class Treaty(NamedTuple):
    """A contract that a template made into some vertices. It is kept however deep the contract is nested."""

    kind: str
    """Its `_schema`."""
    fields: Mapping[str, Any]
    """As its schema has checked them."""
    vertices: range

    def shifted(self, by: int) -> "Treaty":
        return Treaty(self.kind, self.fields, range(self.vertices.start + by, self.vertices.stop + by))


class TableTag(NamedTuple):
    """A column of a table of contracts that was taken for a tag, though its header does not say so."""

    table: str
    column: str
    warning: str | None
    """What to say if its cells look like a term's. It is said only if the run does not use the tag."""


class ContractPeriod(NamedTuple):
    """In POSIX seconds. A date that the contract lacks is None."""

    inception: float | None
    expiration: float | None

    def holds(self, time: float) -> bool:
        has_begun = self.inception is None or self.inception <= time
        return has_begun and (self.expiration is None or time < self.expiration)


class Contract(NamedTuple):
    """What results are reported under."""

    id: str
    vertices: range
    terms: Mapping[str, Any]
    """The contract as it was written."""
    treaties: Sequence[Treaty] = ()
    """The treaties in it. An outer one comes after those nested in it."""

    @property
    def known_treaties(self) -> Sequence[Treaty]:
        """A graph that was made from another's vertices has no treaties, so its written terms stand for one."""
        return self.treaties or [Treaty(self.terms.get("_schema", ""), self.terms, self.vertices)]

    @property
    def meta(self) -> Any:
        return self.terms.get("meta")

    @property
    def tags(self) -> dict[str, Any]:
        return tags_of(self.terms)


def tags_of(contract: Mapping[str, Any]) -> dict[str, Any]:
    """The plain values of a written contract's meta, under normalised names."""
    meta = contract.get("meta")
    given = meta.items() if isinstance(meta, Mapping) else ()
    plain = {str(name): plain_value(value) for name, value in given if not isinstance(value, list | dict)}
    declared = {tag: value for name, value in plain.items() if (tag := declared_tag(name))}
    return {normalise_name(name): value for name, value in (declared | plain).items()}


def declared_tag(header: str) -> str | None:
    """The NAME of a header `Tag NAME`."""
    if header[:4].lower() not in ("tag ", "tag_", "tag:"):
        return None
    return header[4:].strip() or None


def plain_value(value: Any) -> Any:
    """7, 7.0 and "7" are one value, by which contracts or rows may be grouped."""
    if isinstance(value, str) and len(value) < 19 and value.removeprefix("-").isdecimal() and str(int(value)) == value:
        return int(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


# A book has tens of thousands of each, and these make one from a tuple with no call to Python.
new_vertex: Callable[[tuple[Any, ...]], Vertex] = partial(tuple.__new__, Vertex)
new_edge: Callable[[tuple[Any, ...]], Edge] = partial(tuple.__new__, Edge)
