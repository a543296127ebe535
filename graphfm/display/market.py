"""Figures and terms in the market's words."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import PurePath
from typing import Any

from graphfm.contracts.choosing import own_fields
from graphfm.contracts.headers import short_name
from graphfm.contracts.notation import reinstatements, split_basis
from graphfm.graph.ops import seconds
from graphfm.graph.parts import SHARE_BOUNDS
from graphfm.messages import InputError, listed, show_time

_KINDS = {
    "CatXL": "Cat XL",
    "AggXL": "Aggregate XL",
    "QuotaShare": "Quota share",
    "PerRisk": "Per risk",
    "RPP": "Reinstatement premium protection",
    "StopLoss": "Stop loss",
    "FloridaFund": "Florida fund",
}
_MEASURES = {
    "oep": "OEP",
    "oep_tvar": "OEP TVaR",
    "aep": "AEP",
    "aep_tvar": "AEP TVaR",
    "result_tvar": "TVaR of the deficit",
    "mean_loss": "mean loss",
    "premium": "premium",
    "limit": "exposed limits",
}
_PRO_RATA_TIME = ", pro rata as to time"
_UNSHOWN = ("_schema", "$schema", "id", "meta", "vertices", "steps", "edges", "after", "_internal_terminal")
_FRACTIONS = (
    "share",
    *SHARE_BOUNDS,
    "brokerage",
    "commission",
    "no_claims_bonus",
    "coverage",
    "adjustment_expense",
    "expenses",
    "from",
    "to",
)


def money(amount: float | None, digits: int = 3) -> str:
    """To three figures, as in 20m or 3.14k."""
    if amount is None:
        return "-"
    amount = float(f"{amount:.{digits}g}") + 0.0
    for size, suffix in [(1e9, "bn"), (1e6, "m"), (1e3, "k")]:
        if abs(amount) >= size:
            return f"{amount / size:,.{max(digits, 6)}g}{suffix}"
    return f"{round(amount, max(digits, 2)) + 0.0:.{digits}g}"


def adding_up(premium: float, expenses: float, loss: float) -> list[str]:
    """These and the profit, rounded alike, so that what is shown adds up."""
    largest = max(abs(premium), abs(expenses), abs(loss), 1e-300)
    places = 3 - math.floor(math.log10(largest))
    premium, expenses, loss = round(premium, places), round(expenses, places), round(loss, places)
    profit = round(premium - expenses - loss, places)
    return [money(amount, 4) for amount in (premium, expenses, loss, profit)]


def measure_name(measure: str) -> str:
    return _MEASURES[measure]


def percent(share: float | None) -> str:
    return "-" if share is None else f"{float(f'{100 * share:.3g}') + 0.0:g}%"


def file_name(path: str) -> str:
    return PurePath(path.replace("\\", "/")).name


def kind(terms: Mapping[str, Any]) -> str:
    name = str(terms.get("_schema", "Graph_")).rpartition("_")[0]
    return _KINDS.get(name, name)


def label(field: str) -> str:
    name = short_name(field).replace("_", " ").replace(".", " ")
    return {"expiration": "Expiry"}.get(name, name.capitalize())


def wording(terms: Mapping[str, Any]) -> dict[str, str]:
    """A contract's terms under the market's names. A graph with one contract in it has that contract's."""
    given = {name: value for name, value in own_fields(terms).items() if value is not None}
    worded = {"Type": kind(given)}
    for prefix, name in [("", "Layer"), ("occurrence_", "Each occurrence"), ("aggregate_", "Annual")]:
        attachment_field, limit_field = f"{prefix}attachment_value", f"{prefix}limit_value"
        attachment, limit = given.get(attachment_field), given.get(limit_field)
        if isinstance(attachment, int | float) and isinstance(limit, int | float | None):
            worded[name] = f"{'Unlimited' if limit is None else money(limit, 12)} xs {money(attachment, 12)}"
            del given[attachment_field]
            given.pop(limit_field, None)
    worded |= _pop_phrases(given)
    if "inception_date" in given and "expiration_date" in given:
        worded["Period"] = " to ".join(shown(name, given.pop(name)) for name in ("inception_date", "expiration_date"))
    return worded | {label(name): shown(name, value) for name, value in given.items() if name not in _UNSHOWN}


def _pop_phrases(given: dict[str, Any]) -> dict[str, str]:
    """Takes out of `given` the terms that the market says in one phrase."""
    worded = {}
    if given.get("reinstatements") and given.get("reinstatement_basis") == "amount_and_time":
        text = shown("reinstatements", given.pop("reinstatements")).removesuffix(_PRO_RATA_TIME)
        worded["Reinstatements"] = text + _PRO_RATA_TIME
        del given["reinstatement_basis"]
    if "limit_group" in given and isinstance(given.get("group_limit_value"), int | float):
        worded["Shared limit"] = f"{money(given.pop('group_limit_value'), 12)} in group {given.pop('limit_group')}"
    if isinstance(given.get("retention_value"), int | float) and isinstance(given.get("lines"), int | float):
        worded["Capacity"] = f"{given.pop('lines'):g} lines of {money(given.pop('retention_value'), 12)}"
    if given.get("_schema") == "Parametric_1.0" and "of" in given:
        steps = ", ".join(f"{money(loss, 12)} at {value:g}" for value, loss in given.pop("points"))
        worded["Payout"] = f"By {given.pop('of')}: {steps}"
    return worded


def _sublimit(each: Mapping[str, Any]) -> str:
    limits = [("limit_value", "each occurrence"), ("aggregate_limit_value", "in the year")]
    amounts = " and ".join(f"{money(each[field], 12)} {span}" for field, span in limits if each.get(field) is not None)
    return f"{amounts} where {each.get('where')}"


def shown(field: str, value: Any) -> str:
    """A term's value as text."""
    name = field.rpartition(".")[2]
    with suppress(InputError, TypeError, AttributeError):  # A user's template may mean something else by the name.
        if (text := _shown_by_name(name, value)) is not None:
            return text
    if name in ("losses", "index", "path", "paths"):
        return _file_names(value)
    if name == "commission" and _is_list_of_pairs(value):
        return ", ".join(f"{percent(rate)} at {percent(ratio)}" for ratio, rate in value)
    if type(value) in (int, float):
        is_fraction = name in _FRACTIONS or "ratio" in name.split("_")
        return percent(value) if is_fraction else money(value, 12)
    return _shown_by_type(value)


def _shown_by_name(name: str, value: Any) -> str | None:
    """None if the field has no wording of its own."""
    if name == "reinstatements":
        if not isinstance(value, str):
            return _reinstatements(value)
        _, basis = split_basis(value)
        return _reinstatements(reinstatements(value)) + (_PRO_RATA_TIME if basis == "amount_and_time" else "")
    if name == "sublimits":
        return "; ".join(map(_sublimit, value))
    if name in ("cascades_from", "protects", "limit_group", "replaces"):
        return str(value)
    if name.endswith("_date"):
        return show_time(seconds(value))
    return None


def _shown_by_type(value: Any) -> str:
    if isinstance(value, dict) and "_schema" in value:
        return " ".join(text for name, text in wording(value).items() if name in ("Type", "Layer", "Share"))
    if isinstance(value, dict):
        return ", ".join(f"{label(part).lower()} {shown(part, each)}" for part, each in value.items())[:300]
    if isinstance(value, list):
        return listed((shown("", each) for each in value), 8)
    if value is None:
        return "unlimited"
    return value if isinstance(value, str) else json.dumps(value)


def _file_names(value: Any) -> str:
    files = value if isinstance(value, list) else [value]
    paths = (each.get("path") if isinstance(each, dict) else each for each in files)
    return listed((file_name(str(path)) for path in paths), 3)


def _is_list_of_pairs(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, list) and len(each) == 2 for each in value)


def _reinstatements(entries: Sequence[Mapping[str, Any]]) -> str:
    words = []
    terms = ((each.get("premium_value"), each.get("unlimited")) for each in entries)
    for (rate, is_unlimited), alike in groupby(terms):
        count = "unlimited" if is_unlimited else len(list(alike))
        words.append(f"{count}@{percent(rate)}" if rate else f"{count} free")
    return ", ".join(words) or "none"
