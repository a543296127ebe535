"""The tables of a renewal: the account, tails, limits, events, alternatives and the bridge."""

from collections.abc import Mapping, Sequence
from typing import Any

from graphfm.display.exhibits import Column, Exhibit, Form, text
from graphfm.display.market import adding_up, measure_name, money
from graphfm.display.panels import label
from graphfm.figures import Figures, FigureSet, LimitUse, Tail
from graphfm.findings import Alternative, BridgeStep, LargestEvents
from graphfm.messages import listed, show_time

TAILS = "The tail of the loss"
YEARS = Column("Years", Form.NUMBER)
_MEASURES = ("oep", "oep_tvar", "aep", "aep_tvar")


def lead_row(tail: Sequence[Tail]) -> int | None:
    """Which row of a tail to lead with: the longest period up to 200 years, or else the first."""
    rows = [n for n, row in enumerate(tail) if row.return_period <= 200]
    if not tail:
        return None
    return rows[-1] if rows else 0


def account_words(figures: Figures) -> str:
    if not figures.premium:
        return f"loses {money(figures.loss)} in a mean year"
    premium, expenses, loss, profit = adding_up(figures.premium, figures.expenses, figures.loss)
    outcome = f"a profit of {profit}" if figures.net_result >= 0 else f"a deficit of {profit.removeprefix('-')}"
    return f"has premium of {premium}, expenses of {expenses} and losses of {loss} in a mean year: {outcome}"


def account_row(figures: Figures) -> dict[Column, Any]:
    return {
        Column("Premium"): figures.premium,
        Column("Expenses"): figures.expenses,
        Column("Loss"): figures.loss,
        Column("Profit"): figures.net_result,
        Column("Loss ratio", Form.PERCENT): figures.loss_ratio,
    }


def bases(metrics: FigureSet) -> dict[str, Figures]:
    """The whole, gross and net; or the one contract."""
    if metrics.net:
        return {"Gross": metrics.book, "Net": metrics.net}
    return {"Gross": metrics.book or metrics.results[0]}


def account(metrics: FigureSet) -> Exhibit:
    parts = list(bases(metrics).items())
    parts[1:1] = [(f"Ceded to {each.id}", each) for each in metrics.retro]
    rows = [{text("Basis"): name} | account_row(figures) | _deficits(figures) for name, figures in parts]
    return Exhibit.of("The mean year", rows)


def _deficits(figures: Figures) -> dict[Column, Any]:
    risk = figures.result if figures.premium else None
    return {
        Column("Chance of a deficit", Form.PERCENT): risk and risk.chance_of_loss,
        Column("ERD", Form.PERCENT): risk and risk.expected_deficit,
        Column("10-10 chance", Form.PERCENT): risk and risk.chance_of_ten_percent_deficit,
    }


def tails(metrics: FigureSet) -> Exhibit:
    rows = [
        {text("Basis"): name, YEARS: row.return_period} | _tail_row(row)
        for name, figures in bases(metrics).items()
        for row in figures.tail
    ]
    return Exhibit.of(TAILS, rows, "OEP is of a year's largest occurrence, and AEP of its sum.")


def _tail_row(row: Tail, name: str = "{}") -> dict[Column, Any]:
    return {Column(name.format(measure_name(measure))): getattr(row, measure) for measure in _MEASURES}


def limits(uses: Sequence[LimitUse]) -> Exhibit:
    return Exhibit.of("Limits", list(map(limit_row, uses)), sheet="Limits")


def limit_row(use: LimitUse) -> dict[Column, Any]:
    return {
        text("Limit"): use.id,
        text("Measure"): limit_words(use),
        text("Status"): "BREACHED" if use.is_breached else "met",
        Column("Value"): use.value,
        Column("Maximum"): use.maximum,
        Column("Headroom"): use.headroom,
        Column("Used", Form.PERCENT): use.value / use.maximum if use.maximum > 0 else None,
    }


def limit_words(use: LimitUse) -> str:
    period = f"1 in {use.return_period:,g} " if use.return_period else ""
    return f"{use.basis} {period}{measure_name(use.measure)}" + (f" where {use.where}" if use.where else "")


def events(found: LargestEvents, has_retro: bool) -> list[Exhibit]:
    occurrences = [
        {
            text("Event"): None if each.event is None else str(each.event),
            text("Trial"): str(each.trial),
            text("Date"): show_time(each.time).partition(" ")[0] if each.time >= 1e8 else None,
            text("Largest contracts"): listed((own.id for own in each.contracts[:3]), 3),
            Column("Gross"): each.gross,
            Column("Net"): each.net if has_retro else None,
            Column("Reinstatement premium"): each.reinstatement_premium or None,
            Column("OEP years", Form.NUMBER): each.return_period and round(each.return_period, 1),
        }
        for each in found.occurrences
    ]
    parts = [
        {
            text("Event"): "(none)" if each.id is None else str(each.id),
            Column("Of gross"): each.contribution,
            Column("Of net"): each.net_contribution if has_retro else None,
        }
        for each in found.events
    ]
    return [
        Exhibit.of("The largest occurrences", occurrences, sheet="Occurrences"),
        Exhibit.of(f"Events' parts of the 1 in {found.return_period:,g} AEP TVaR", parts, sheet="Events"),
    ]


def scenario(metrics: FigureSet) -> list[Exhibit]:
    def rows(parts: Sequence[Figures]) -> list[dict[Column, Any]]:
        return [
            {
                text("Contract"): label(each),
                Column("Loss"): each.loss,
                Column("Reinstatement premium"): each.premium,
                Column("Result"): each.net_result,
            }
            for each in parts
        ]

    hit = sorted((each for each in metrics.results if any(each.mean.values())), key=lambda each: -each.loss)
    others = f"{len(metrics.results) - len(hit):,} more lose nothing." if len(hit) < len(metrics.results) else ""
    whole = [*metrics.wholes(), *metrics.book_groups, *metrics.net_groups] or [*metrics.results, *metrics.groups]
    return [
        Exhibit.of("The scenario", rows(whole), sheet="Scenario"),
        Exhibit.of("The contracts that it reaches", rows(hit if metrics.book else []), others, "Contracts"),
    ]


def alternatives(compared: Sequence[Alternative]) -> list[Exhibit]:
    has_retro = any(each.retro for each in compared)
    means = [
        {text("Alternative"): each.id}
        | account_row(each.net)
        | {
            Column("Gross profit"): each.book.net_result if has_retro else None,
            Column("Cost of retro"): each.cost if has_retro else None,
        }
        | _deficits(each.net)
        for each in compared
    ]

    def by_period(tail_of: Mapping[str, Sequence[Tail]]) -> list[dict[Column, Any]]:
        rows = [(row, name) for name, tail in tail_of.items() for row in tail]
        rows.sort(key=lambda pair: pair[0].return_period)
        return [{text("Alternative"): name, YEARS: row.return_period} | _tail_row(row) for row, name in rows]

    basis = ", net of retro" if has_retro else ""
    relief = {each.id: each.relief for each in compared if has_retro}
    return [
        Exhibit.of(f"The mean year{basis}", means, sheet="Alternatives"),
        Exhibit.of(
            f"The tail of the loss{basis}", by_period({each.id: each.net.tail for each in compared}), "", "Tails"
        ),
        Exhibit.of("Relief: the gross tail less the net", by_period(relief), sheet="Relief"),
    ]


def bridge(steps: Sequence[BridgeStep], last: Figures, names: tuple[str, str]) -> Exhibit:
    """`last` has the second book's net figures."""
    n = lead_row(last.tail)

    def amounts(loss: float, profit: float, tail: Sequence[Tail]) -> dict[Column, float]:
        own = {} if n is None else _tail_row(tail[n], f"1 in {tail[n].return_period:,g} {{}}")
        return {Column("Mean loss"): loss, Column("Profit"): profit} | own

    end = amounts(last.loss, last.net_result, last.tail)
    changes = [amounts(step.loss, step.net_result, step.tail) for step in steps]
    start = {column: amount - sum(change[column] for change in changes) for column, amount in end.items()}
    labels = [
        (names[0], None),
        *((step.id.capitalize(), listed(step.contracts, 3)) for step in steps),
        (names[1], None),
    ]
    rows = [
        {text("Step"): name, text("Contracts"): contracts} | own
        for (name, contracts), own in zip(labels, [start, *changes, end], strict=True)
    ]
    return Exhibit.of("What has changed, net of any retro", rows, sheet="Changes")
