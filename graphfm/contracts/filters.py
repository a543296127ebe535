"""The filters that graphfm gives templates, in place of Jinja's or beside them."""

import calendar
import math
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

import jinja2

from graphfm.contracts.tracing import Traced
from graphfm.graph.ops import seconds
from graphfm.messages import InputError, quoted

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ROUNDINGS: dict[str, Callable[[float], float]] = {"ceil": math.ceil, "floor": math.floor}


def is_given(value: Any) -> bool:
    return value is not None and not isinstance(value, jinja2.Undefined)


def attribute_of(value: Any, attribute: str | int | None) -> Any:
    """`attribute` may be a path with dots, such as layer.limit."""
    if attribute is None:
        return value
    for part in str(attribute).split("."):
        try:
            value = value[int(part) if isinstance(value, list | tuple) else part]
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError(f"{quoted(value)} has no attribute {part!r}. Correct its name.") from None
    return value


def _default(value: Any, default_value: Any = "", boolean: bool = False) -> Any:
    return value if is_given(value) and (value or not boolean) else default_value


def _float(value: Any, default: Any = None) -> Any:
    """Jinja's own gives 0 for anything, which would be a silently wrong amount."""
    try:
        return float(value)
    except (ValueError, TypeError):
        if default is None:
            raise InputError(f"{quoted(value)} is not a number. Give one, or give the filter a default.") from None
        return default


def _int(value: Any, default: Any = None, base: int = 10) -> Any:
    try:
        return int(value, base) if isinstance(value, str) else int(value)
    except (ValueError, TypeError):
        number = _float(value, default)
        return number if number is default else int(number)


def _round(value: Any, precision: int = 0, method: str = "common") -> float:
    if method not in ("common", *_ROUNDINGS) or not isinstance(precision, int) or abs(precision) > 100:
        raise InputError("round takes a whole number of places, and then common, ceil or floor. Correct it.")
    if method == "common":
        return round(float(_float(value)), precision)
    scale = 10.0**precision
    return _ROUNDINGS[method](round(_float(value) * scale, 9)) / scale


def _sum(values: Iterable[Any], attribute: str | None = None, start: Any = 0) -> Any:
    numbers = [start, *(attribute_of(value, attribute) for value in values)]
    for each in numbers:
        if not isinstance(each, int | float | Traced):
            raise InputError(f"sum adds numbers, and {quoted(each)} is none. Join lists with +, and text with join.")
    return sum(numbers)


def _add_months(time: Any, months: Any) -> float:
    """The 31st of January and a month is the last day of February."""
    if isinstance(time, Traced) or isinstance(months, Traced):
        return (time if isinstance(time, Traced) else months).trace.calculate(_add_months, time, months)  # type: ignore[return-value]
    if _float(months) % 1:
        raise InputError(f"{quoted(months)} is not a whole number of months. Use add_days for a part of one.")
    try:
        moment = _EPOCH + timedelta(seconds=seconds(time))
        year, month = divmod(moment.year * 12 + moment.month - 1 + int(months), 12)
        day = min(moment.day, calendar.monthrange(year, month + 1)[1])
        return moment.replace(year, month + 1, day).timestamp()
    except (OverflowError, ValueError) as error:
        raise InputError(f"{quoted(time)} and {quoted(months)} months is no date ({error}). Correct it.") from None


def _add_years(time: Any, years: Any) -> float:
    return _add_months(time, 12 * (years if isinstance(years, Traced) else _float(years)))


def _add_days(time: Any, days: Any) -> float:
    moved: float = seconds(time) + _float(days) * 86_400
    return moved


FILTERS: dict[str, Callable[..., Any]] = {
    "add_days": _add_days,
    "add_months": _add_months,
    "add_years": _add_years,
    "default": _default,
    "float": _float,
    "int": _int,
    "round": _round,
    "sum": _sum,
}
