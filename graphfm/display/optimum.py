"""The optimiser's answer, led by what changes."""

from typing import Any

from graphfm.display.charts import frontier
from graphfm.display.decisions import account_row, limit_words
from graphfm.display.exhibits import Column, Exhibit, Form, text
from graphfm.display.market import money, percent
from graphfm.findings import BestShares

_PROVED = 1e-4


def sentence(found: BestShares) -> str:
    moved = sum(each.after != each.before for each in found.shares)
    return (
        f"Moving {moved:,} of {len(found.shares):,} shares takes the mean net profit from "
        f"{money(found.before.net_result, 4)} to {money(found.after.net_result, 4)}, and meets every limit. "
        + proof(found)
    )


def proof(found: BestShares) -> str:
    if found.gap is None:
        return "These are the best shares that were found. The problem is not convex, so none are proved to be best."
    if found.gap <= _PROVED:
        return f"It is proved that no shares earn over {percent(_PROVED)} more."
    return f"It is proved that no shares earn over {percent(found.gap * 1.005)} more. These may or may not be the best."


def exhibits(found: BestShares) -> list[Exhibit]:
    account = [
        {text("Shares"): name} | account_row(each) for name, each in [("Before", found.before), ("After", found.after)]
    ]
    limits = [
        {
            text("Limit"): use.id,
            text("Measure"): limit_words(use),
            Column("Before"): use.before,
            Column("After"): use.value,
            Column("Maximum"): use.maximum,
            Column("Held out"): use.holdout,
            Column("Price of one more", Form.NUMBER): use.price,
        }
        for use in found.limits
    ]
    moves = [
        {
            text("Contract"): f"{each.id} (retro)" if each.is_retro else each.id,
            Column("Before", Form.PERCENT): each.before,
            Column("After", Form.PERCENT): each.after,
        }
        for each in sorted(found.shares, key=lambda each: -abs(each.after - each.before))
        if each.after != each.before
    ]
    frontier_rows = [
        {Column("Maximum"): each.maximum, Column("Value"): each.value, Column("Profit"): each.net_result}
        for each in found.frontier
    ]
    return [
        Exhibit.of("The mean year, net of any retro", account, proof(found)),
        Exhibit.of("Limits", limits, sheet="Limits"),
        Exhibit.of("The largest moves", moves, sheet="Shares"),
        Exhibit.of(f"The frontier of {found.limits[0].id}", frontier_rows, sheet="Frontier"),
    ]


def charts(found: BestShares) -> dict[str, Any]:
    if not found.frontier:
        return {}
    first = found.limits[0]
    books = {"Today": (first.before or 0.0, found.before.net_result), "Chosen": (first.value, found.after.net_result)}
    points = [(each.value, each.net_result) for each in found.frontier]
    return {"The most profit at each level of risk": frontier(points, books, limit_words(first._replace(where=None)))}
