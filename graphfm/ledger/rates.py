"""Currency rates."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from graphfm.files.dialect import Dialect
from graphfm.files.table import Table
from graphfm.messages import listed, warn

Rates = dict[str, float]
"""Units of each currency for one unit of the base currency."""


def read_rates(source: Any, dialect: Dialect | None = None, wanted: str | None = None) -> Rates:
    """Rates from a mapping, or from a table or frame of `currency,rate` or of Oasis's `cur_from,cur_to,roe`.

    Pairs have no base of their own, so theirs is the currency that most of them lead to, or `wanted` if some do.
    """
    if source is None:
        return {}
    if isinstance(source, Mapping):
        source = {"currency": list(source), "rate": [_as_float(rate) for rate in source.values()]}
    table = Table(source, {"currency", "rate", "curfrom", "curto", "roe"}, dialect)
    if table.find("cur_from") or table.find("roe"):
        return _from_pairs(table, wanted and wanted.upper())
    currency, rate = table.need("currency"), table.need("rate")
    cells = table.read()
    names = cells.text(currency).str.to_uppercase()
    rates = cells.numbers(rate)
    cells.reject(currency, names.is_null(), "Name the currency.")
    cells.reject(currency, ~names.is_first_distinct(), "It has a rate already; keep one.")
    cells.reject(rate, rates <= 0, "A rate must be above 0.")
    table.origin.problems.raise_any()
    return dict(zip(names, rates, strict=True))


def _from_pairs(table: Table, wanted: str | None) -> Rates:
    """One cur_from is worth roe of cur_to. A direct rate to the base wins over one by way of another currency."""
    from_column = table.need("cur_from")
    to_column = table.need("cur_to")
    roe_column = table.need("roe")
    cells = table.read()
    fx_rate = cells.numbers(roe_column)
    cur_from = cells.text(from_column).str.to_uppercase()
    cur_to = cells.text(to_column).str.to_uppercase()
    for names in (cur_from, cur_to):
        cells.reject(names.name, names.is_null(), "Name the currency.")
    cells.reject(roe_column, fx_rate <= 0, "A rate must be above 0.")
    cells.reject(roe_column, (cur_from == cur_to) & (fx_rate != 1), "A currency's rate to itself is 1.")
    is_repeat = ~(cur_from + "/" + cur_to).is_first_distinct()
    cells.reject(cur_from.name, is_repeat, "The pair has a rate already; keep one.")
    table.origin.problems.raise_any()
    pairs = list(zip(cur_from, cur_to, fx_rate, strict=True))
    targets = Counter(cur_to)
    if not pairs:
        return {}
    base = wanted if wanted and wanted in targets else targets.most_common(1)[0][0]
    rates = {base: 1.0}
    for _ in range(len(pairs)):
        into_known = {one: rates[other] / rate for one, other, rate in pairs if other in rates and one not in rates}
        from_known = {other: rates[one] * rate for one, other, rate in pairs if one in rates and other not in rates}
        if not into_known and not from_known:
            break
        rates |= from_known | into_known
    cells.reject(cur_from.name, ~cur_from.is_in(list(rates)), f"No pair links it to {base}. Add one.")
    table.origin.problems.raise_any()
    if not wanted and len(targets) > 1:
        warn(f"{table.origin.name} has rates into {listed(targets)}, and {base} is taken as the base. See --report-in.")
    return rates


def base_currency(rates: Rates) -> str | None:
    return next((name for name, rate in rates.items() if rate == 1), None)


def _as_float(rate: object) -> float:
    return float(rate) if isinstance(rate, int | float) else math.nan
