"""Figures as tables for other programs: one tidy table, or the sheets of a workbook."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from graphfm.display import market
from graphfm.display.pack import Pack, finish_workbook, start_workbook
from graphfm.display.panels import group_text
from graphfm.display.summary import PackExtras, run_pack
from graphfm.figures import Figures, FigureSet
from graphfm.files.atomic import Outputs
from graphfm.files.paths import as_path
from graphfm.files.spreadsheet import is_xlsx
from graphfm.files.writer import write_table

_TIDY = {
    "Kind": pl.String,
    "Id": pl.String,
    "Group": pl.String,
    "Figure": pl.String,
    "ReturnPeriod": pl.Float64,
    "Value": pl.Float64,
}
_SHARES = ("ratio", "probability", "on_line", "chance_of_loss", "deficit")
_CAPITALS = {"oep": "OEP", "aep": "AEP", "tvar": "TVaR", "var": "VaR"}


def write_figures(metrics: FigureSet, extras: PackExtras, path: str | Path, outputs: Outputs) -> None:
    if is_xlsx(path):
        _write_workbook(metrics, run_pack(metrics, extras), as_path(path), outputs)
    else:
        write_table(tidy(metrics), path, outputs, metrics.run.parquet_metadata() if metrics.run else None)


def _write_workbook(metrics: FigureSet, pack: Pack, path: Path, outputs: Outputs) -> None:
    book = start_workbook(pack, path)
    for title, rows in _sheet_rows(metrics).items():
        columns = dict.fromkeys(["Id", *(name for row in rows for name, value in row.items() if value is not None)])
        frame = pl.DataFrame(
            [pl.Series(_header(name), [row.get(name) for row in rows], strict=False) for name in columns]
        )
        book.add(title, frame, {_header(name): _format(name) for name in columns if title != "Terms"})
    finish_workbook(book, pack, outputs.file(path))


def _sheet_rows(metrics: FigureSet) -> dict[str, list[dict[str, Any]]]:
    sheets: dict[str, list[dict[str, Any]]] = {"Results": [], "Tails": [], "Groups": [], "Terms": []}
    for kind, figures in _kinds(metrics):
        names = {"Kind": kind, "Id": figures.id, "Group": group_text(figures) or None, "Currency": metrics.currency}
        flat, tails = _flat(figures)
        varied = {f"Varied {name}": value for name, value in (figures.terms or {}).items()}
        sheets["Groups" if figures.group else "Results"].append(names | varied | flat)
        sheets["Tails"] += [names | {"return_period": period} | row for period, row in tails.items()]
    for name, terms in metrics.contracts.items():
        tags = terms["meta"] if isinstance(terms.get("meta"), dict) else {}
        sheets["Terms"].append(
            {"Id": name} | {f"Tag {tag}": str(value) for tag, value in tags.items()} | market.wording(terms)
        )
    return sheets


def tidy(metrics: FigureSet) -> pl.DataFrame:
    """A row for each figure."""
    rows = []
    for kind, figures in _kinds(metrics):
        flat, tails = _flat(figures)
        for period, values in ({None: flat} | tails).items():
            rows += [
                (kind, figures.id, group_text(figures) or None, name, period, value) for name, value in values.items()
            ]
    for use in metrics.limits:
        amounts = {"value": use.value, "maximum": use.maximum, "headroom": use.headroom}
        rows += [("limit", use.id, use.where, name, use.return_period, value) for name, value in amounts.items()]
    return pl.DataFrame(rows, _TIDY, orient="row")


def _kinds(metrics: FigureSet) -> Iterator[tuple[str, Figures]]:
    lists = {
        "contract": metrics.results,
        "book": [metrics.book],
        "retro": metrics.retro,
        "net": [metrics.net],
        "vertex": metrics.vertices,
        "book group": metrics.book_groups,
        "group": metrics.groups,
        "net group": metrics.net_groups,
    }
    return ((kind, each) for kind, figures in lists.items() for each in figures if each)


def _flat(figures: Figures) -> tuple[dict[str, float], dict[Any, dict[str, float]]]:
    """The figures that stand once, and those of each return period."""
    written = figures.to_json()
    result = written.get("result", {})
    tails: dict[Any, dict[str, float]] = {}
    flat = {"premium": figures.premium, "loss": figures.loss, "expenses": figures.expenses}
    flat |= {name: value for name, value in written.items() if isinstance(value, float | int) and name != "meta"}
    flat |= {f"result_{name}": value for name, value in result.items() if isinstance(value, float)}
    flat |= {f"mean_{name}": value for name, value in figures.mean.items()}
    for prefix, rows in [
        ("", written["tail"]),
        ("result_", result.get("tail")),
        ("marginal_", written.get("marginal")),
        ("net_marginal_", written.get("net_marginal")),
        ("", written["intervals"]),
        ("result_", result.get("intervals")),
    ]:
        for row in rows or ():
            tails.setdefault(row.pop("return_period"), {}).update(_with_ends(prefix, row))
    unknown = () if figures.has_premium else ("premium", "expenses", "net_result")
    return {name: value for name, value in flat.items() if name not in unknown}, tails


def _with_ends(prefix: str, row: dict[str, Any]) -> dict[str, float]:
    """An interval is two figures."""
    figures: dict[str, float] = {}
    for name, value in row.items():
        ends = zip(("_low", "_high"), value, strict=True) if isinstance(value, list) else [("", value)]
        figures |= {prefix + name + end: amount for end, amount in ends if amount is not None}
    return figures


def _header(name: str) -> str:
    words = " ".join(_CAPITALS.get(word, word) for word in name.split("_"))
    return words[0].upper() + words[1:]


def _format(name: str) -> str:
    if name.endswith(_SHARES):
        return "0.00%"
    if name.startswith(("Varied", "return")):
        return "General"
    return "0.0" if name == "payback" else "#,##0"
