"""Charts for a notebook, which the user can go on to change."""

from typing import Any

from graphfm.display.market import measure_name, money
from graphfm.display.panels import SMALL_BOOK
from graphfm.figures import FigureSet
from graphfm.messages import InputError, printable, require, suggest

_MEASURES = ("aep", "oep", "aep_tvar", "oep_tvar")


def plot_tails(metrics: FigureSet, measure: str, axes: Any) -> Any:
    """A line for each contract of a small book, and for the book and its net."""
    if measure not in _MEASURES:
        raise InputError(f"The measure is {measure!r}. {suggest(measure, _MEASURES)}")
    if not metrics.results[0].tail:
        raise InputError("These figures have no return periods to draw. Ask metrics for some.")
    if axes is None:
        _, axes = require("matplotlib.pyplot", "report", "A chart").subplots(layout="constrained")
    contracts = metrics.results if len(metrics) <= SMALL_BOOK or metrics.book is None else []
    drawn = [*contracts, *filter(None, (metrics.book, metrics.net))]
    periods = [row.return_period for row in drawn[0].tail]
    lines = [axes.plot(periods, [getattr(row, measure) for row in each.tail], marker="o")[0] for each in drawn]
    loss = f"{measure_name(measure)} {metrics.currency or ''}".strip()
    axes.set(xscale="log", xlabel="Return period, years", ylabel=loss)
    axes.set_xticks(periods, [f"{period:,g}" for period in periods])
    axes.tick_params(which="minor", bottom=False, labelbottom=False)
    axes.yaxis.set_major_formatter(lambda amount, _: money(amount))
    for text in axes.legend(lines, [printable(each.id) for each in drawn], frameon=False).get_texts():
        text.set_parse_math(False)
    return axes
