"""A graph as DOT, Mermaid or SVG. Users' text is escaped for each."""

from __future__ import annotations

import re
import shutil
import subprocess
from collections import defaultdict
from html import escape
from itertools import pairwise
from typing import NamedTuple

from graphfm.graph.builder import GraphBuilder
from graphfm.graph.parts import Contract
from graphfm.messages import printable

MOST_DRAWN = 400
_SHAPES_DRAWN = 6
_LONGEST_LINE = 44
_INK, _EDGE, _FILL = "#1c2733", "#6b7886", "#eef3f8"


class Arrow(NamedTuple):
    start: int
    end: int
    label: str


class _Waypoint(NamedTuple):
    """Where a long arrow crosses a row between its two vertices."""

    arrow: int
    row: int


_Stop = int | _Waypoint
"""A vertex or a waypoint. Each takes a place in a row."""


class Drawing(NamedTuple):
    boxes: dict[int, list[str]]
    """The lines of each vertex, in an order in which edges run forwards."""
    arrows: list[Arrow]


def drawing(graph: GraphBuilder, contracts: list[Contract] | None = None) -> Drawing:
    shown = {vertex for contract in contracts or graph.all_contracts for vertex in contract.vertices}
    boxes = {}
    for vertex in filter(shown.__contains__, graph.order()):
        op, name, _ = graph.vertices[vertex]
        boxes[vertex] = [printable(line) for line in (name, type(op).__name__, op.describe())]
    edges = (edge for edge in graph.edges if edge.source in shown)
    return Drawing(boxes, [Arrow(edge.source, edge.target, printable(edge.describe())) for edge in edges])


def shapes(graph: GraphBuilder) -> list[list[Contract]]:
    """A book's contracts, grouped by the shape of their graphs, the commonest first."""
    alike = defaultdict(list)
    incoming = graph.incoming()
    for contract in graph.all_contracts:
        first = contract.vertices.start
        shape = tuple((type(graph.vertices[v].op), *(e.source - first for e in incoming[v])) for v in contract.vertices)
        alike[shape].append(contract)
    return sorted(alike.values(), key=len, reverse=True)


def to_dot(graph: GraphBuilder) -> str:
    return _dot(drawing(graph))


def to_mermaid(graph: GraphBuilder) -> str:
    def text(line: str) -> str:
        return re.sub(r"[^\w .,/=!-]|_", lambda match: f"#{ord(match[0])};", line)

    boxes, arrows = drawing(graph)
    lines = [f'  v{vertex}["{"<br>".join(map(text, box))}"]' for vertex, box in boxes.items()]
    lines += [
        f'  v{start} -->|"{text(label)}"| v{end}' if label else f"  v{start} --> v{end}" for start, end, label in arrows
    ]
    return "\n".join(["flowchart TD", *lines])


def to_svg(graph: GraphBuilder, contracts: list[Contract] | None = None) -> str:
    """Laid out by Graphviz where it is installed. A large book shows one contract of each common shape."""
    vertex_count = sum(len(contract.vertices) for contract in contracts or graph.all_contracts)
    if contracts is None and graph.is_book and len(graph.vertices) > MOST_DRAWN:
        contracts = [alike[0] for alike in shapes(graph)[:_SHAPES_DRAWN]]
    boxes, arrows = drawing(graph, contracts)
    kept = {vertex: [_shortened(line) for line in box] for vertex, box in list(boxes.items())[:MOST_DRAWN]}
    if hidden := vertex_count - len(kept):
        kept[-1] = [f"and {hidden:,} more vertices", "", "see graphfm expand --format dot"]
    arrows = [Arrow(start, end, _shortened(label)) for start, end, label in arrows if start in kept and end in kept]
    shown = Drawing(kept, arrows)
    return _by_graphviz(shown) or _in_rows(shown)


def _shortened(line: str) -> str:
    if len(line) <= _LONGEST_LINE:
        return line
    head = _LONGEST_LINE // 3
    tail = _LONGEST_LINE - head - 1
    return f"{line[:head]}…{line[-tail:]}"


def _dot(picture: Drawing) -> str:
    def label(lines: list[str]) -> str:
        escaped = (line.replace("\\", r"\\").replace('"', r"\"").replace("&", "&amp;") for line in lines)
        return '"' + r"\n".join(escaped) + '"'

    lines = [
        "bgcolor=transparent; ranksep=0.3;",
        f'node [shape=box, style="rounded,filled", fillcolor="{_FILL}", color="{_EDGE}", fontname=Helvetica, '
        "fontsize=10];",
        f'edge [color="{_EDGE}", fontname=Helvetica, fontsize=9];',
        *(f'"v{vertex}" [label={label(box)}];' for vertex, box in picture.boxes.items()),
        *(
            f'"v{start}" -> "v{end}"' + (f" [label={label([text])}];" if text else ";")
            for start, end, text in picture.arrows
        ),
    ]
    return "digraph model {\n  " + "\n  ".join(lines) + "\n}"


def _by_graphviz(picture: Drawing) -> str | None:
    if not (program := shutil.which("dot")):
        return None
    try:
        drawn = subprocess.run(
            [program, "-Tsvg"], input=_dot(picture), capture_output=True, encoding="utf-8", timeout=20, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return drawn.stdout[drawn.stdout.find("<svg") :] if "<svg" in drawn.stdout else None


def _in_rows(picture: Drawing) -> str:
    """Puts each vertex one row below the lowest that feeds it. A long arrow takes a place in each row between."""
    from graphfm.graph.topology import depths  # It imports networkx, which is slow.

    depth = depths(picture.boxes, ((arrow.start, arrow.end) for arrow in picture.arrows))
    rows: dict[int, list[_Stop]] = defaultdict(list)
    above: dict[_Stop, list[_Stop]] = defaultdict(list)
    for vertex in picture.boxes:
        rows[depth[vertex]].append(vertex)
    routes = []
    for number, (start, end, _) in enumerate(picture.arrows):
        waypoints = [_Waypoint(number, row) for row in range(depth[start] + 1, depth[end])]
        for waypoint in waypoints:
            rows[waypoint.row].append(waypoint)
        route: list[_Stop] = [start, *waypoints, end]
        for upper, lower in pairwise(route):
            above[lower].append(upper)
        routes.append(route)
    widths: dict[_Stop, float] = {vertex: 6.2 * max(map(len, box)) + 20 for vertex, box in picture.boxes.items()}
    return _svg(picture, depth, _centres(rows, above, widths), widths, routes)


def _centres(
    rows: dict[int, list[_Stop]], above: dict[_Stop, list[_Stop]], widths: dict[_Stop, float]
) -> dict[_Stop, float]:
    """Each stop goes under the mean of those that feed it, as nearly as its neighbours in the row allow."""
    x: dict[_Stop, float] = {}
    for row in range(len(rows)):
        wanted = {stop: sum(x[upper] for upper in above[stop]) / max(len(above[stop]), 1) for stop in rows[row]}
        taken_up_to = -1e9
        for stop in sorted(wanted, key=wanted.__getitem__):
            x[stop] = max(wanted[stop], taken_up_to + widths.get(stop, 0) / 2 + 16)
            taken_up_to = x[stop] + widths.get(stop, 0) / 2
        drift = sum(x[stop] - wanted[stop] for stop in wanted) / len(wanted)
        x.update({stop: x[stop] - drift for stop in wanted})
    return x


def _svg(
    picture: Drawing,
    depth: dict[int, int],
    x: dict[_Stop, float],
    widths: dict[_Stop, float],
    routes: list[list[_Stop]],
) -> str:
    box_height, row_height = 52, 88
    left = min(x[stop] - widths.get(stop, 0) / 2 for stop in x) - 10
    width = max(x[stop] + widths.get(stop, 0) / 2 for stop in x) + 90 - left
    height = max(depth.values()) * row_height + box_height + 20
    shapes = [
        '<marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="7" markerHeight="7" '
        f'orient="auto"><path d="M0 0L8 4L0 8z" fill="{_EDGE}"/></marker>'
    ]
    for (start, _, text), route in zip(picture.arrows, routes, strict=True):
        top = depth[start] * row_height
        points = [(x[stop], top + n * row_height + y) for n, stop in enumerate(route) for y in (0, box_height)][1:-1]
        path = " ".join(f"{across:.0f},{down}" for across, down in points)
        shapes.append(f'<polyline points="{path}" fill="none" stroke="{_EDGE}" marker-end="url(#tip)"/>')
        if text:
            middle = (x[route[0]] + x[route[1]]) / 2
            baseline = top + box_height + 20
            shapes.append(f'<text x="{middle + 4:.0f}" y="{baseline}" text-anchor="start">{escape(text)}</text>')
    for vertex, box in picture.boxes.items():
        top, corner = depth[vertex] * row_height, x[vertex] - widths[vertex] / 2
        shapes.append(
            f'<rect x="{corner:.0f}" y="{top}" width="{widths[vertex]:.0f}" height="{box_height}" rx="6" '
            f'fill="{_FILL}" stroke="{_EDGE}"/>'
        )
        shapes += [
            f'<text x="{x[vertex]:.0f}" y="{top + 16 + 14 * n}">{escape(line)}</text>' for n, line in enumerate(box)
        ]
    frame = f'width="{width:.0f}" height="{height}" viewBox="{left:.0f} -10 {width:.0f} {height}"'
    style = f'font-family="Helvetica, Arial, sans-serif" font-size="11" text-anchor="middle" fill="{_INK}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {frame} {style}>\n' + "\n".join(shapes) + "\n</svg>"
