"""The terms that a contract takes from the treaties in it, however they are nested."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from graphfm.graph.ops import LossSet, Operation, Scale
from graphfm.graph.parts import Contract, Edge, Treaty, Vertex

PROPORTIONAL_KINDS = ("QuotaShare_1.0", "Surplus_1.0")
"""These take their part of the premium that reaches them."""
_REINSTATED = ("CatXL_1.0", "ILW_1.0", "PerRisk_1.0")
"""The kinds whose reinstatements are known to be pro rata to their losses."""


class Share(NamedTuple):
    value: float
    vertex: int | None = None
    """The vertex that applies it, where one is found."""
    later_factor: float = 1.0
    """What the vertices after that one multiply by."""


class TreatyTerms(NamedTuple):
    share: Share
    brokerage: float | None
    """None where the treaties that pay have different rates."""
    reinstated: Sequence[Treaty] | None
    """The treaty whose reinstatements are the whole contract's, or each year of it. None where only a part has some."""
    years: Sequence[Treaty]
    """The treaty of each year, if the contract resets yearly."""
    aggregate_covers: Sequence[Treaty]
    """The treaties whose limit is quoted for a year."""


class Edges(NamedTuple):
    incoming: Sequence[Sequence[Edge]]
    outgoing: Sequence[Sequence[Edge]]

    def exits(self, vertices: range) -> list[int]:
        """Those of these vertices that feed none of the others."""
        feeding = {edge.source for n in vertices for edge in self.outgoing[n] if edge.target in vertices}
        return [n for n in vertices if n not in feeding]


def treaty_terms(contract: Contract, vertices: Sequence[Vertex], edges: Edges) -> TreatyTerms:
    treaties = contract.known_treaties
    exits = [vertex for vertex in contract.vertices if not edges.outgoing[vertex]]
    last = _last_vertices(exits, vertices, edges)
    # The treaties that all the contract's output comes from, the outermost first.
    spanning = [
        treaty
        for treaty in reversed(treaties)
        if treaty.vertices == contract.vertices or any(vertex in treaty.vertices for vertex in last)
    ]
    years = [year for each in spanning if each.fields.get("reset") for year in treaties if _is_year_of(year, each)]
    years = list({year.vertices: year for year in years}.values())
    return TreatyTerms(
        share=_share(last, spanning, vertices),
        brokerage=_brokerage(spanning, treaties, exits, edges),
        reinstated=_reinstated(years or spanning, treaties, is_yearly=bool(years)),
        years=years,
        aggregate_covers=[treaty for treaty in treaties if _is_aggregate(treaty.fields)],
    )


def _last_vertices(exits: Sequence[int], vertices: Sequence[Vertex], edges: Edges) -> list[int]:
    """From the contract's one exit backwards, for as long as each only scales the one before it."""
    path = list(exits) if len(exits) == 1 else []
    while path and _factor(vertices[path[-1]].op) is not None:
        incoming = edges.incoming[path[-1]]
        if len(incoming) != 1 or not incoming[0].is_plain:
            break
        path.append(incoming[0].source)
    return path


def _factor(op: Operation) -> float | None:
    """What an operation multiplies its input by. None if it does anything else, or changes the sign."""
    if isinstance(op, LossSet) and not op.path:
        factor = 1.0 if op.scale is None else op.scale
    elif isinstance(op, Scale):
        factor = op.factor
    else:
        return None
    return factor if factor >= 0 else None


def _share(last: Sequence[int], spanning: Sequence[Treaty], vertices: Sequence[Vertex]) -> Share:
    shares = (_number(treaty.fields.get("share")) for treaty in spanning)
    written = next((share for share in shares if share is not None), None)
    later = 1.0
    for vertex in last:
        op, name, _ = vertices[vertex]
        factor = _factor(op)
        if factor is None:
            break
        is_in_treaty = any(vertex in treaty.vertices for treaty in spanning)
        if isinstance(op, Scale) and (name.rpartition("/")[2] == "share" or (is_in_treaty and factor == written)):
            return Share(float(factor), vertex, later)
        later *= factor
    return Share(written if written and written > 0 else 1.0)


def _brokerage(
    spanning: Sequence[Treaty], treaties: Sequence[Treaty], exits: Sequence[int], edges: Edges
) -> float | None:
    for treaty in spanning:
        if rate := _number(treaty.fields.get("brokerage")):
            return rate
    rates = {_number(treaty.fields.get("brokerage")) or 0.0 for treaty in _paying(treaties, spanning, exits, edges)}
    return None if len(rates) > 1 else min(rates, default=0.0)


def _paying(treaties: Sequence[Treaty], spanning: Sequence[Treaty], exits: Sequence[int], edges: Edges) -> list[Treaty]:
    """The last treaties on the way to the exits. One that is netted from the losses does not pay."""
    if len(treaties) == len(spanning):
        return []
    innermost = {vertex: treaty for treaty in reversed(treaties) for vertex in treaty.vertices}
    outer = [treaty for treaty in spanning if any(_holds(treaty, other) for other in treaties)]
    paying = []
    seen = set(exits)
    pending = list(exits)
    for vertex in pending:
        treaty = innermost.get(vertex)
        if treaty is not None and treaty not in outer:
            paying.append(treaty)
            continue
        sources = {edge.source for edge in edges.incoming[vertex] if edge.scale_value > 0} - seen
        seen |= sources
        pending += sources
    return paying


def _holds(outer: Treaty, inner: Treaty) -> bool:
    return len(inner.vertices) < len(outer.vertices) and inner.vertices.start in outer.vertices


def _is_year_of(year: Treaty, treaty: Treaty) -> bool:
    return bool(year.fields.get("_internal_year")) and _holds(treaty, year)


def _reinstated(spanning: Sequence[Treaty], treaties: Sequence[Treaty], is_yearly: bool) -> Sequence[Treaty] | None:
    own = [treaty for treaty in spanning if treaty.kind in _REINSTATED]
    if not own and any(treaty.fields.get("reinstatements") for treaty in treaties):
        return None
    reinstated = [treaty for treaty in own if treaty.fields.get("reinstatements")]
    return reinstated if is_yearly else reinstated[:1]


def _is_aggregate(fields: Mapping[str, Any]) -> bool:
    return bool(fields.get("aggregate_limit_value")) and fields.get("limit_value") is None


def _number(value: Any) -> float | None:
    return float(value) if type(value) in (int, float) else None
