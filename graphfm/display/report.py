"""The report of a run: its pack, with pictures and every figure."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from markupsafe import Markup

from graphfm.analyses.curves import Curves
from graphfm.display import charts, market
from graphfm.display.decisions import TAILS, bases, lead_row
from graphfm.display.market import money, percent
from graphfm.display.pack import Pack, page
from graphfm.display.panels import Panel
from graphfm.display.summary import sweep_prices
from graphfm.figures import Figures, FigureSet, Interval, whole_of
from graphfm.graph import pictures
from graphfm.graph.graph import Graph
from graphfm.jit import Floats
from graphfm.messages import printable, some_of

_PICTURES = 4
_BARS = 10
_OPEN_ROWS = 25


class Evidence(NamedTuple):
    """What the report draws on besides the metrics."""

    ledgers: Sequence[str]
    curves: Mapping[str, Curves]
    result: Floats | None
    """Of each trial, net of any retro."""
    weights: Floats | None
    is_converted: bool
    """Terms may be in other currencies than the results."""


class Bar(NamedTuple):
    label: str
    length: float
    """In percent of the longest."""
    amount: str


class Bars(NamedTuple):
    title: str
    rows: list[Bar]


class HeatMap(NamedTuple):
    title: str
    corner: str
    header: list[str]
    rows: list[tuple[str, list[tuple[str, float]]]]
    """Each cell has its text and its heat, from 0 to 1."""


def report_html(graph: Graph | None, metrics: FigureSet, evidence: Evidence, pack: Pack) -> str:
    """A roll-up has no graph to draw."""
    is_sweep = metrics.results[0].terms is not None
    shapes = pictures.shapes(graph) if graph else []
    tables = _tables(metrics)
    ledgers = some_of(list(map(market.file_name, evidence.ledgers)))
    return page(
        pack._replace(
            scope=f"{pack.scope} The losses are those of {ledgers}." if ledgers else pack.scope,
            exhibits=[each for each in pack.exhibits if each.title != TAILS],  # They follow, with their intervals.
        ),
        "report.html.j2",
        metrics=metrics,
        cards=[] if is_sweep else _cards(metrics),
        heat_map=_heat_map(metrics) if is_sweep else None,
        charts=_charts(metrics, evidence),
        bars=_bars(metrics),
        tables=[table for table in tables if len(table.rows) <= _OPEN_ROWS],
        folded=[table for table in tables if len(table.rows) > _OPEN_ROWS],
        drawings=[
            (alike[0].id, len(alike), Markup(pictures.to_svg(graph, alike[:1])))
            for alike in shapes[:_PICTURES]
            if graph
        ],
        undrawn=max(len(shapes) - _PICTURES, 0),
    )


def _cards(metrics: FigureSet) -> list[dict[str, str]]:
    """The account, the price and the risk, a line each."""
    whole = whole_of(metrics)
    basis = "Net " if metrics.net else ""
    names = [f"{basis}{name}".capitalize() for name in ("premium", "expenses", "mean loss", "mean profit")]
    account = dict(zip(names, market.adding_up(whole.premium, whole.expenses, whole.loss), strict=True))
    price = {
        "Pure premium": money(whole.pure_premium),
        "Technical premium": money(whole.technical_premium),
        "Rate on line": percent(whole.rate_on_line),
        "Loss on line": percent(whole.loss_on_line),
        "Attaches": percent(None if metrics.book else whole.attachment_probability),
        "Exhausts": percent(whole.exhaustion_probability),
    }
    risk: dict[str, str] = {}
    if (n := lead_row(whole.tail)) is not None:
        years = f"1 in {whole.tail[n].return_period:,g}"
        for name, figures in bases(metrics).items():
            row = figures.tail[n]
            risk |= {f"{name} {years} OEP": money(row.oep), f"{name} {years} AEP": money(row.aep)}
        for name, change in [("gross", whole.marginal), ("net", whole.net_marginal)]:
            risk[f"Change in the book's {name} {years} AEP TVaR"] = money(change[n].aep_tvar if change else None)
    if not whole.premium:
        account = {f"{basis}mean loss".capitalize(): money(whole.loss)}
    account[f"{basis}loss ratio".capitalize()] = percent(whole.loss_ratio)
    return [{name: text for name, text in cards.items() if text != "-"} for cards in (account, price, risk)]


def _charts(metrics: FigureSet, evidence: Evidence) -> dict[str, Markup]:
    drawn = {}
    curves = evidence.curves
    has_one_subject = "Subject" in curves and len(evidence.ledgers) == 1 and not evidence.is_converted
    if has_one_subject and (layers := _layers(metrics)):
        caption = f"The {'tower' if len(layers) > 1 else 'layer'} against the subject's largest occurrence"
        drawn[caption] = charts.tower(curves["Subject"].oep, layers)
    if evidence.result is not None and whole_of(metrics).premium:
        caption = "A year's profit, net of retro" if metrics.net else "A year's profit"
        drawn[caption] = charts.distribution(evidence.result, evidence.weights)
    if curves:
        oep = {name: each.oep for name, each in curves.items()}
        aep = {name: each.aep for name, each in curves.items()}
        drawn["Largest occurrence in a year (OEP)"] = charts.exceedance(oep)
        drawn["Loss of a year (AEP)"] = charts.exceedance(aep)
    return drawn


def _layers(metrics: FigureSet) -> list[charts.Band]:
    """Only if every contract is a limited layer on the whole of one ledger."""
    layers = set()
    for terms in metrics.contracts.values():
        limit = terms.get("limit_value")
        is_whole = not terms.get("where") and isinstance(terms.get("losses", ""), str)
        if terms.get("_schema") not in ("CatXL_1.0", "Layer_1.0") or not limit or not is_whole:
            return []
        bottom = terms.get("attachment_value") or 0
        layers.add(charts.Band(bottom, bottom + limit, f"{money(limit, 12)} xs {money(bottom, 12)}"))
    return sorted(layers)


def _bars(metrics: FigureSet) -> list[Bars]:
    n = lead_row(metrics.book.tail) if metrics.book else None
    if n is None or metrics.book is None:
        return []
    tail = f"the gross 1 in {metrics.book.tail[n].return_period:,g} AEP TVaR"
    found = []
    for title, parts in [("Largest contributors to", metrics.results), ("Groups' parts of", metrics.book_groups)]:
        amounts = [(_name(figures), figures.tail[n].contribution or 0.0) for figures in parts]
        ranked = sorted(amounts, key=lambda pair: -pair[1])[:_BARS]
        largest = ranked[0][1] if ranked else 0.0
        if len(ranked) > 1 and largest > 0:
            rows = [Bar(name, 100 * max(amount, 0) / largest, money(amount)) for name, amount in ranked]
            found.append(Bars(f"{title} {tail}", rows))
    return found


def _heat_map(metrics: FigureSet) -> HeatMap:
    """The last field that was varied goes across, and the others down."""
    name, prices = sweep_prices(metrics)
    *down, across = metrics.results[0].terms or {}
    known = [price for price in prices if price is not None]
    low, high = min(known), max(known)
    header: dict[str, None] = {}
    rows: dict[str, list[tuple[str, float]]] = {}
    for figures, price in zip(metrics.results, prices, strict=True):
        terms = {field: market.shown(field, value) for field, value in (figures.terms or {}).items()}
        heat = 0 if price is None else (price - low) / (high - low or 1)
        header[terms[across] if down else name] = None
        rows.setdefault(", ".join(terms[field] for field in down or [across]), []).append((money(price), heat))
    corner = ", ".join(map(market.label, down or [across]))
    title = f"{name} by {corner.lower()}"
    if down:
        title += f" (down) and {market.label(across).lower()} (across)"
    return HeatMap(title, corner, list(header), list(rows.items()))


def _name(figures: Figures) -> str:
    if figures.terms:
        return ", ".join(f"{market.label(name)} {market.shown(name, value)}" for name, value in figures.terms.items())
    group = ", ".join("(none)" if value is None else str(value) for value in figures.group.values())
    if not group:
        return printable(figures.id)
    return printable(group if figures.id in ("book", "net") else f"{figures.id}: {group}")


def _tables(metrics: FigureSet) -> list[Panel]:
    wholes = metrics.wholes()
    ranked = metrics.results
    if wholes and len(ranked) > _OPEN_ROWS:
        ranked = sorted(ranked, key=lambda each: -each.loss)
    lists = {
        "Groups, gross": metrics.book_groups,
        "Groups, net of retro": metrics.net_groups,
        "Contracts, gross": ranked,
        "Retro, as ceded": metrics.retro,
        "Vertices": metrics.vertices,
        "Groups of each contract": metrics.groups,
    }
    tables = [
        _panel(f"{name} tail", _tail_columns(figures))
        for name, figures in bases(metrics).items()
        if figures.tail and (wholes or len(metrics.results) == 1)
    ]
    tables += [_panel(title, [_columns(figures) for figures in parts]) for title, parts in lists.items() if parts]
    return [*tables, _terms_table(metrics)]


def _terms_table(metrics: FigureSet) -> Panel:
    """A row for each contract; or, of one contract or its alternatives, a row for each term that is not varied."""
    varied_fields = metrics.results[0].terms or ()
    written = list(metrics.contracts.items())
    if varied_fields:
        written = written[:1]
    terms = [{"Contract": printable(name)} | market.wording(each) for name, each in written]
    if len(terms) != 1:
        panel = _panel("Terms", terms)
        return panel._replace(text_columns=len(panel.header))
    hidden = {"Contract", *map(market.label, varied_fields)}
    if hidden & {"Limit", "Attachment"}:
        hidden.add("Layer")
    rows = [[name, text] for name, text in terms[0].items() if name not in hidden]
    return Panel("Terms", ["Term", "Value"], rows, text_columns=2)


def _columns(figures: Figures) -> dict[str, Any]:
    priced = figures.has_premium and figures.premium
    columns = {
        "Name": _name(figures),
        "Premium": money(figures.premium if priced else None),
        "Expenses": money(figures.expenses if priced else None),
        "Mean loss": money(figures.loss),
        "Profit": money(figures.net_result if priced else None),
        "Loss ratio": percent(figures.loss_ratio),
        "Pure premium": money(figures.pure_premium),
        "Technical premium": money(figures.technical_premium),
        "Rate on line": percent(figures.rate_on_line),
        "Loss on line": percent(figures.loss_on_line),
        "Attaches": percent(figures.attachment_probability),
    }
    if (n := lead_row(figures.tail)) is not None:
        row = figures.tail[n]
        basis = "net" if figures.id == "net" and figures.group else "gross"
        amounts = {f"1 in {row.return_period:,g} AEP": row.aep, f"Of {basis} AEP TVaR": row.contribution}
        amounts.setdefault("Of net AEP TVaR", row.net_contribution)
        for name, change in [("gross", figures.marginal), ("net", figures.net_marginal)]:
            amounts[f"Change in {name} AEP TVaR"] = change[n].aep_tvar if change else None
        columns |= {name: money(amount) for name, amount in amounts.items()}
    return columns


def _tail_columns(figures: Figures) -> list[dict[str, Any]]:
    result = figures.result if figures.premium else None
    rows = []
    for n, (row, ends) in enumerate(zip(figures.tail, figures.intervals, strict=True)):
        cells = {"Years": f"{row.return_period:,g}"}
        for measure in ends._fields[1:]:
            cells[market.measure_name(measure)] = _with_interval(getattr(row, measure), getattr(ends, measure))
        if result:
            cells["Profit VaR"] = _with_interval(result.tail[n].var, result.intervals[n].var)
            cells["Profit TVaR"] = _with_interval(result.tail[n].tvar, result.intervals[n].tvar)
        rows.append(cells)
    return rows


def _with_interval(amount: float, interval: Interval) -> str:
    low, high = interval
    if low is None:
        span = f"{money(high)} or less"
    elif high is None:
        span = f"{money(low)} or more"
    else:
        span = f"{money(low)} to {money(high)}"
    return f"{money(amount)}\n({span})"


def _panel(title: str, rows: Sequence[Mapping[str, str]]) -> Panel:
    """Without the columns that no row has a value in."""
    names = dict.fromkeys(name for row in rows for name in row)
    header = [name for name in names if any(row.get(name, "-") != "-" for row in rows)]
    return Panel(title, header, [[row.get(name, "") for name in header] for row in rows])
