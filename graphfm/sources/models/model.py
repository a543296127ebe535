"""A `LossModel_1.0`, checked and made ready to draw from."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from graphfm import limits
from graphfm.files.schemas import JsonPath
from graphfm.ledger.columns import CLAIM_ID, CORE, LINE
from graphfm.ledger.facts import LineFacts
from graphfm.messages import InputError, Problems, quoted, suggest
from graphfm.names import normalise_name
from graphfm.sources.models.copula import Copula, copula_of
from graphfm.sources.models.counts import Count
from graphfm.sources.models.schema import Fault, schema_faults
from graphfm.sources.models.severities import Severity, severity_of
from graphfm.sources.season import Season, read_season

_RESERVED_COLUMNS = frozenset(
    map(normalise_name, (*CORE, LINE, CLAIM_ID, "Loss", "Currency", "Weight", "OccurrenceKey"))
)
_LARGEST = 1e100
"""Above this, the sums of the squares of claims could overflow."""
_MOST_FAULTS = 50


@dataclass(frozen=True)
class ModelLine:
    id: str
    count: Count | None
    """None where `severity` is that of a year's total."""
    severity: Severity
    premium: float
    season: Season | None
    currency: str | None
    meta: Mapping[str, Any]
    factor: float = 1.0
    """Multiplies a total."""

    def with_frequency(self, factor: float) -> "ModelLine":
        if self.count is None:
            return replace(self, factor=self.factor * factor)
        if self.count.mean * factor > limits.CLAIMS_IN_YEAR:
            raise InputError(
                f"The view gives the line {quoted(self.id)} more than the limit of {limits.CLAIMS_IN_YEAR:,} claims "
                "in a year. Give the small ones as a total."
            )
        return replace(self, count=self.count.times(factor))

    @property
    def facts(self) -> LineFacts:
        times = self.count.mean if self.count else self.factor
        mean = times * self.severity.mean if times else 0.0
        return LineFacts(self.id, times if self.count else None, mean, self.severity.has_variance or not times)


class LossModel(NamedTuple):
    lines: Sequence[ModelLine]
    copula: Copula


class _FaultError(Exception):
    def __init__(self, path: JsonPath, text: str) -> None:
        self.path, self.text = path, text


def loss_model(document: Any, place: Callable[[JsonPath], str]) -> LossModel:
    """`place` says where the user wrote a part of it."""

    def refuse(faults: Sequence[Fault]) -> None:
        Problems(f"{place(path)}: {text}" for path, text in faults[:_MOST_FAULTS]).raise_any()

    document = _without_nulls(document)
    refuse(schema_faults(document))
    refuse([*_id_faults(document["lines"])])
    lines = []
    faults: list[Fault] = []
    for number, given in enumerate(document["lines"]):
        try:
            lines.append(_line(given, document.get("currency")))
        except _FaultError as error:
            faults.append((("lines", number, *error.path), error.text))
    try:
        copula = _copula(document)
    except _FaultError as error:
        faults.append((error.path, error.text))
    refuse(faults)
    return LossModel(lines, copula)


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_nulls(inner) for name, inner in value.items() if inner is not None}
    return list(map(_without_nulls, value)) if isinstance(value, list) else value


def _id_faults(lines: Sequence[Mapping[str, Any]]) -> Iterator[Fault]:
    if len(lines) > limits.LINES:
        yield ("lines",), f"there are {len(lines):,} lines, and the limit is {limits.LINES:,}. Group them."
    seen = set()
    for number, line in enumerate(lines):
        if str(line["id"]) in seen:
            yield ("lines", number, "id"), f"an earlier line has the id {quoted(line['id'])}. Give each its own."
        seen.add(str(line["id"]))


def _line(given: Mapping[str, Any], currency: str | None) -> ModelLine:
    part = "total" if "total" in given else "severity"
    _check_form(given, (), ["count", "severity"], ["total"], "a line")
    severity = _severity(given[part], part)
    for name in given.get("meta", ()):
        if normalise_name(name) in _RESERVED_COLUMNS or not name.strip() or name[0] in "*^":
            raise _FaultError(("meta", name), f"a column of a line's own cannot be named {quoted(name)}. Rename it.")
    currency = given.get("currency", currency)
    return ModelLine(
        id=str(given["id"]),
        count=_count(given["count"], severity) if "count" in given else None,
        severity=severity,
        premium=given.get("premium_value", 0),
        season=_season(given["season"]) if "season" in given else None,
        currency=currency and currency.upper(),
        meta=given.get("meta", {}),
    )


def _check_form(given: Mapping[str, Any], path: JsonPath, one: list[str], other: list[str], what: str) -> None:
    has = [name for name in (*one, *other) if name in given]
    if has not in (one, other):
        found = " and ".join(has) or "none of them"
        raise _FaultError(path, f"{what} takes {' and '.join(one)}, or else {' and '.join(other)}. This has {found}.")


def _severity(given: Mapping[str, Any], part: str) -> Severity:
    if given["kind"] == "lognormal":
        _check_form(given, (part,), ["mean", "cv"], ["mu", "sigma"], "a lognormal")
    if given.get("maximum", math.inf) < given.get("minimum", 0):
        raise _FaultError((part, "maximum"), f"maximum is {given['maximum']:g}, which is under the minimum. Raise it.")
    try:
        with np.errstate(all="ignore"):
            severity = severity_of(given)
            is_sound = severity.size(np.array([2.0**-53]))[0] < _LARGEST and severity.mean >= 0
    except ArithmeticError:
        is_sound = False
    if not is_sound:
        raise _FaultError((part,), "its claims can be too large to add up. Check its numbers, or give it a maximum.")
    return severity


def _count(given: Mapping[str, Any], severity: Severity) -> Count:
    _check_form(given, ("count",), ["mean"], ["mean_loss"], "a count")
    if "mean_loss" in given and not 0 < severity.mean < math.inf:
        raise _FaultError(
            ("count", "mean_loss"),
            f"the mean claim is {severity.mean:g}, so mean_loss gives no count. Give mean, or a maximum claim.",
        )
    mean = given["mean"] if "mean" in given else given["mean_loss"] / severity.mean
    variance = given.get("variance", mean)
    if variance < mean * (1 - 1e-9) or (variance and not mean):
        raise _FaultError(
            ("count", "variance"),
            f"variance is {variance:g}, and the mean count is {mean:g}. Give a variance of at least a mean above 0.",
        )
    is_small = max(mean, variance / max(mean, 1e-300)) <= limits.CLAIMS_IN_YEAR
    count = Count(mean, max(variance / mean - 1, 0) / mean) if mean else Count(0)
    if not is_small or count.most > 2 * limits.CLAIMS_IN_YEAR:
        raise _FaultError(
            ("count",),
            f"a year may have more than the limit of {limits.CLAIMS_IN_YEAR:,} claims. Give the small ones as a total.",
        )
    return count


def _season(text: str) -> Season:
    try:
        return read_season(text)
    except InputError as error:
        raise _FaultError(("season",), str(error).removeprefix("--")) from None


def _copula(document: Mapping[str, Any]) -> Copula:
    ids = [str(line["id"]) for line in document["lines"]]
    pairs: dict[tuple[str, str], float] = {}
    for number, (*named, correlation) in enumerate(document.get("correlations", ())):
        path = ("correlations", number)
        one, other = map(str, named)
        for name in (one, other):
            if name not in ids:
                raise _FaultError(path, f"no line has the id {quoted(name)}. {suggest(name, ids)}")
        if one == other and correlation != 1:
            raise _FaultError(path, f"{quoted(one)} has a correlation of {correlation:g} with itself. Remove it.")
        earlier = pairs.get((one, other), pairs.get((other, one), correlation))
        if earlier != correlation:
            raise _FaultError(path, f"{one} and {other} have both {earlier:g} and {correlation:g}. Keep one.")
        if one != other and correlation:
            pairs[one, other] = correlation
    copula = copula_of(pairs, document.get("degrees_of_freedom"))
    if copula is None:
        raise _FaultError(
            ("correlations",),
            "no lines can have all these correlations, as their matrix is not positive semi-definite. "
            "Pairs that are not listed have 0: list them, or weaken the others.",
        )
    return copula
