"""Figures laid out as tables of text, for the terminal and the report alike."""

import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from graphfm.figures import Figures, FigureSet, Tail
from graphfm.messages import printable, show_amount

_ROWS_SHOWN = 40
SMALL_BOOK = 10
_LARGEST_SHOWN = 8
_LARGEST_AMONG_OTHERS = 5
"""Where the retro or the groups need room on the screen too."""


class Panel(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """How many columns, from the left, hold text rather than numbers."""
    footer: str = ""


def metric_panels(metrics: FigureSet, order: Sequence[Figures] = ()) -> list[Panel]:
    every = order or metrics.all()
    panels = [_mean_panel(metrics, every), _spread_panel(every)]
    tail = _tail_panel(every)
    if tail.rows:
        panels.append(tail)
    return [*panels, *_pricing_panels(every)]


def _mean_panel(metrics: FigureSet, every: Sequence[Figures]) -> Panel:
    unit = f", in {metrics.currency}" if metrics.currency else ""
    title = f"Mean over {metrics.trials:,} trial{'s' * (metrics.trials != 1)}{unit}"
    rows = [
        [label(f), *map(show_amount, (f.premium, f.loss, f.expenses, f.net_result)), _percent(f.loss_ratio)]
        if f.has_premium
        else [label(f), "-", show_amount(f.loss), "-", "-", "-"]
        for f in every
    ]
    exact = f"The table's exact mean loss is {show_amount(-metrics.exact_mean)}." if metrics.exact_mean else ""
    return Panel(title, ["Contract", "Premium", "Loss", "Expenses", "Net result", "Loss ratio"], rows, footer=exact)


def _spread_panel(every: Sequence[Figures]) -> Panel:
    rows = [
        [
            label(f),
            _amount(f.standard_deviation),
            _amount(f.standard_error),
            _percent(f.attachment_probability),
            _percent(f.exhaustion_probability),
        ]
        for f in every
    ]
    return Panel("Spread of the loss", ["Contract", "Std deviation", "Std error", "Attaches", "Exhausts"], rows)


def _tail_panel(every: Sequence[Figures]) -> Panel:
    """The last columns, of contributions, are shown only as far as some row has them."""
    header = ["Contract", "Years", "OEP", "OEP TVaR", "AEP", "AEP TVaR"]
    parts = [_contributions(figures, row) for figures in every for row in figures.tail]
    if any(net is not None for _, net in parts):
        header += ["Of book TVaR", "Of net TVaR"]
    elif any(gross is not None for gross, _ in parts):
        header.append("Of book TVaR")
    rows = []
    for figures in every:
        for n, row in enumerate(figures.tail):
            amounts = (row.oep, row.oep_tvar, row.aep, row.aep_tvar, *_contributions(figures, row))
            cells = ["" if n else label(figures), f"{row.return_period:,g}", *(_amount(each, "") for each in amounts)]
            rows.append(cells[: len(header)])
    return Panel("Tail of the loss", header, rows)


def _contributions(figures: Figures, row: Tail) -> tuple[float | None, float | None]:
    """To the gross TVaR and to the net. The `contribution` of a group of the net is to the net."""
    if figures.id == "net" and figures.group:
        return None, row.contribution
    return row.contribution, row.net_contribution


def _pricing_panels(every: Sequence[Figures]) -> list[Panel]:
    panels = [_price_panel(every), _result_panel(every), _transfer_panel(every), *_marginal_panels(every)]
    return [panel for panel in panels if panel.rows]


def _price_panel(every: Sequence[Figures]) -> Panel:
    priced = [f for f in every if f.limit or f.technical_premium is not None]
    header = ["Contract", "Limit", "Rate on line", "Loss on line", "Payback", "Pure premium"]
    if any(f.technical_premium is not None for f in priced):
        header.append("Technical premium")
    rows = [
        [
            label(f),
            _amount(f.limit),
            _percent(f.rate_on_line),
            _percent(f.loss_on_line),
            "-" if f.payback is None else f"{f.payback:,.1f}",
            _amount(f.pure_premium),
            _amount(f.technical_premium),
        ][: len(header)]
        for f in priced
    ]
    return Panel("Price", header, rows)


def _result_panel(every: Sequence[Figures]) -> Panel:
    rows = []
    for figures, risk in ((f, f.result) for f in every if f.result):
        first = [label(figures), _amount(risk.standard_deviation), _percent(risk.chance_of_loss)]
        tail = [[f"{row.return_period:,g}", show_amount(row.var), show_amount(row.tvar)] for row in risk.tail]
        rows += [(["", "", ""] if n else first) + row for n, row in enumerate(tail or [["", "", ""]])]
    return Panel("The whole result", ["Contract", "Std deviation", "Chance of deficit", "Years", "VaR", "TVaR"], rows)


def _transfer_panel(every: Sequence[Figures]) -> Panel:
    rows = [
        [label(f), _percent(f.result.expected_deficit), _percent(f.result.chance_of_ten_percent_deficit)]
        for f in every
        if f.result and f.result.expected_deficit is not None
    ]
    return Panel("Risk transfer", ["Contract", "Expected deficit (ERD)", "Chance of a 10% deficit"], rows)


def _marginal_panels(every: Sequence[Figures]) -> Iterator[Panel]:
    for title, field in [("Change in the book's tails", "marginal"), ("Change in them net of retro", "net_marginal")]:
        rows = [
            [
                "" if n else label(f),
                f"{row.return_period:,g}",
                *map(show_amount, (row.oep, row.oep_tvar, row.aep, row.aep_tvar)),
            ]
            for f in every
            for n, row in enumerate(getattr(f, field) or ())
        ]
        yield Panel(title, ["Contract", "Years", "OEP", "OEP TVaR", "AEP", "AEP TVaR"], rows)


def screen_panels(metrics: FigureSet) -> list[Panel]:
    """All the figures of a small model. Of a large book, the whole, its largest contracts and what was asked for."""
    if len(metrics.results) <= SMALL_BOOK or not (metrics.book or metrics.results[0].terms):
        return metric_panels(metrics)
    is_priced = any(f.technical_premium is not None or f.marginal is not None for f in metrics.results)
    prices = _pricing_panels([replace(f, result=None) for f in metrics.results])
    if metrics.results[0].terms:  # A line for each alternative.
        return prices or metric_panels(metrics)[:1]
    means, _, *tail = metric_panels(metrics, [*metrics.wholes(), *metrics.vertices])
    if metrics.net:
        tail = metric_panels(metrics, [metrics.book, metrics.net])[2:]
    shown = _LARGEST_AMONG_OTHERS if metrics.net or metrics.book_groups else _LARGEST_SHOWN
    lists = {
        "Largest groups": metrics.book_groups,
        "Largest groups, net of retro": metrics.net_groups,
        "Largest contributors": metrics.results,
    }
    largest = [_largest_panel(title, parts, shown) for title, parts in lists.items() if parts]
    return [means, *tail, *largest, *(prices if is_priced else ())]


def _largest_panel(title: str, parts: Sequence[Figures], shown: int) -> Panel:
    """By their part of the book's TVaR at the shortest return period, which has the most trials behind it."""
    ranked = sorted(parts, key=lambda f: (-(f.tail[0].contribution or 0) if f.tail else 0, -f.loss))
    rows = []
    for figures in ranked[:shown]:
        premium = show_amount(figures.premium) if figures.has_premium else "-"
        cells = [group_text(figures) or figures.id, premium, show_amount(figures.loss), _percent(figures.loss_ratio)]
        if figures.tail:
            shares = (figures.tail[0].contribution, figures.tail[0].net_contribution)
            cells += [show_amount(share) for share in shares if share is not None]
        rows.append(cells)
    kind = "Group" if parts[0].group else "Contract"
    tails = [f"Of {basis}1 in {row.return_period:,g} TVaR" for row in parts[0].tail[:1] for basis in ("", "net ")]
    footer = f"and {len(parts) - shown:,} more {kind.lower()}s: see --all and --json" if len(parts) > shown else ""
    return Panel(title, [kind, "Premium", "Loss", "Loss ratio", *tails][: len(rows[0])], rows, 1, footer)


def frame_panel(title: str, frame: pl.DataFrame) -> Panel:
    def cell(name: str, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:g}" if name == "LossFactor" else show_amount(value)
        return "" if value is None else str(value)

    rows = [[cell(*pair) for pair in row.items()] for row in frame.head(_ROWS_SHOWN).iter_rows(named=True)]
    footer = f"and {frame.height - _ROWS_SHOWN:,} more rows: see -o and --json" if frame.height > _ROWS_SHOWN else ""
    return Panel(title, frame.columns, rows, sum(not dtype.is_float() for dtype in frame.dtypes), footer)


def as_text(table: Panel) -> str:
    """Plain aligned columns. A figure is never cut or wrapped to fit a terminal; a last column of prose is wrapped."""
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    if table.text_columns == len(widths) and sys.stdout.isatty():
        widths[-1] = min(widths[-1], max(shutil.get_terminal_size().columns - sum(widths[:-1]) - 2 * len(widths), 30))
        rows = [line for row in rows for line in _wrapped(row, widths[-1])]
    rows.insert(1, ["-" * width for width in widths])

    def padded(n: int, cell: str) -> str:
        space = " " * (widths[n] - _width(cell))
        return cell + space if n < table.text_columns else space + cell

    lines = ["  ".join(padded(n, cell) for n, cell in enumerate(row)).rstrip() for row in rows]
    return "\n".join(filter(None, [printable(table.title), *lines, table.footer]))


def _wrapped(row: list[str], width: int) -> list[list[str]]:
    """The row as several, with its last cell wrapped."""
    first, *rest = textwrap.wrap(row[-1], width) or [""]
    blanks = [""] * (len(row) - 1)
    return [[*row[:-1], first], *([*blanks, line] for line in rest)]


def _width(text: str) -> int:
    return len(text) if text.isascii() else sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def group_text(figures: Figures) -> str:
    return ", ".join(f"{column}={'(none)' if value is None else value}" for column, value in figures.group.items())


def label(figures: Figures) -> str:
    return f"{figures.id} ({group_text(figures)})" if figures.group else figures.id


def _amount(amount: float | None, absent: str = "-") -> str:
    return absent if amount is None else show_amount(amount)


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share + 0.0:.2%}"
