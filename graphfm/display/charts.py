"""The report's charts, as SVG."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from graphfm.display.market import money
from graphfm.jit import Floats
from graphfm.measures import Curve

_POINTS = 300
_GREY, _RED, _BLUE = "#6b7886", "#c8501e", "#1f66b0"
_LINES = {
    "Subject": (_GREY, "-"),
    "Ceded": (_RED, "-"),
    "Gross": (_RED, "-"),
    "Net": (_BLUE, "--"),
    "Net of retro": (_BLUE, "--"),
}
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "graphfm", "font.size": 10, "text.parse_math": False}


def exceedance(curves: Mapping[str, Curve]) -> Markup:
    with _chart() as axes:
        for label, curve in curves.items():
            _plot(axes, label, curve)
        axes.legend(frameon=False)
        return _as_svg(axes)


class Band(NamedTuple):
    """A layer of a tower."""

    bottom: float
    top: float
    label: str


def tower(subject: Curve, layers: Sequence[Band]) -> Markup:
    """Each layer as a band across the subject's largest occurrences."""
    with _chart() as axes:
        for n, (bottom, top, label) in enumerate(layers):
            axes.axhspan(bottom, top, color=_RED if n % 2 else _BLUE, alpha=0.14, linewidth=0)
            axes.text(0.02, (bottom + top) / 2, label, transform=axes.get_yaxis_transform(), va="center", fontsize=9)
        _plot(axes, "Subject", subject)
        axes.set_ylim(0, 1.2 * max(layer.top for layer in layers))
        return _as_svg(axes)


def distribution(result: Floats, weights: Floats | None) -> Markup:
    """The worst trial in a thousand, and all beyond it, are in the first bar."""
    low, high = np.quantile(result, [0.001, 1.0])
    width = (high - low) / 40 or abs(high) / 10 or 1.0
    edges = np.arange(np.floor(low / width), np.floor(high / width) + 2) * width
    chances = np.histogram(result.clip(low), edges, weights=weights)[0] / (len(result) if weights is None else 1)
    with _chart() as axes:
        axes.bar(edges[:-1], chances, width, align="edge", color=np.where(edges[:-1] < 0, _RED, _BLUE), log=True)
        axes.set(xlabel="Profit of a year", ylabel="Chance")
        axes.xaxis.set_major_formatter(lambda amount, _: money(amount))
        axes.xaxis.get_major_locator().set_params(nbins=5)
        axes.yaxis.set_major_formatter(lambda chance, _: f"{100 * chance:g}%")
        axes.tick_params(which="minor", left=False, labelleft=False)
        return _as_svg(axes)


def frontier(points: Sequence[tuple[float, float]], books: Mapping[str, tuple[float, float]], risk: str) -> Markup:
    """Each point is a risk and a profit."""
    with _chart() as axes:
        axes.plot(*zip(*points, strict=True), color=_GREY, marker=".", label="Frontier")
        for (label, point), colour in zip(books.items(), (_RED, _BLUE), strict=True):
            axes.plot(*point, "o", color=colour, label=label)
        axes.set(xlabel=risk[0].upper() + risk[1:], ylabel="Mean net profit")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda amount, _: money(amount))
        axes.xaxis.get_major_locator().set_params(nbins=5)
        axes.legend(frameon=False)
        return _as_svg(axes)


def _plot(axes: Any, label: str, curve: Curve) -> None:
    rank = np.unique(np.geomspace(1, curve.losses.size, _POINTS).round().astype(int)) - 1
    colour, style = _LINES[label]
    marker = "o" if len(rank) == 1 else ""
    axes.plot(curve.return_periods[rank], curve.losses[0, rank], style, color=colour, label=label, marker=marker)
    axes.set(xscale="log", xlabel="Return period, years", ylabel="Loss")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.tick_params(which="minor", labelbottom=False)
    axes.yaxis.set_major_formatter(lambda amount, _: money(amount))


@contextmanager
def _chart() -> Iterator[Any]:
    """Gives the axes to draw on."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        axes = Figure((4.8, 3.3), layout="constrained").subplots()
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e3e8ed")
        axes.set_axisbelow(True)
        yield axes


def _as_svg(axes: Any) -> Markup:
    file = io.StringIO()
    no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    axes.figure.savefig(file, format="svg", metadata=no_metadata, transparent=True)
    text = file.getvalue()
    return Markup(text[text.index("<svg") :])
