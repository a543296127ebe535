"""The market's headers for terms, and the field that each fills in each kind of contract."""

import math
import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from graphfm.contracts.cells import TermCells
from graphfm.contracts.headers import Field
from graphfm.contracts.notation import MOST_REINSTATEMENTS, reinstatements
from graphfm.files.amounts import scaled
from graphfm.messages import InputError
from graphfm.names import normalise_name

Quantity = Literal["amount", "limit", "fraction", "count", "rate on line"]


class MarketWord(NamedTuple):
    pattern: str
    """It must match the whole normalised header."""
    quantity: Quantity
    fields: tuple[str, ...]
    """The column fills the first of these that the kind of contract has."""
    on_aggregate_cover: str | None = None


_EVENT, _ANNUAL = "(per)?(event|occ|occurrence)", "(annual|agg|aggregate|annualagg|annualaggregate)"
_REINSTATEMENTS = "reinst(atement)?s?"
MARKET_WORDS = (
    MarketWord(
        "attachment(point)?|excess(point)?|xs|retention", "amount", ("attachment_value",), "aggregate_attachment_value"
    ),
    MarketWord("limit", "limit", (), "aggregate_limit_value"),
    MarketWord(f"aad|{_ANNUAL}(ded|deductible|retention|excess|attachment)", "amount", ("aggregate_attachment_value",)),
    MarketWord(f"{_ANNUAL}limit", "limit", ("aggregate_limit_value",)),
    MarketWord(f"{_EVENT}limit|limit{_EVENT}", "limit", ("occurrence_limit_value", "limit_value")),
    MarketWord(f"{_EVENT}(deductible|retention|excess)", "amount", ("occurrence_attachment_value",)),
    MarketWord("signed(share|line)", "fraction", ("share",)),
    MarketWord(f"(number|num|no)(of)?{_REINSTATEMENTS}|{_REINSTATEMENTS}(count|number)", "count", ("reinstatements",)),
    MarketWord("rateonline|rol", "rate on line", ("premium_value",)),
)


class MarketColumn(NamedTuple):
    """A column with such a header, all of whose cells fit."""

    column: str
    word: MarketWord
    fields: Mapping[int, Field]
    """For each row in which it is a term."""
    numbers: Mapping[int, float | None]
    """None is unlimited."""

    def value(self, row: int, contract: Mapping[str, Any]) -> Any:
        """Raises LookupError if it needs a limit, and the contract has none."""
        number = self.numbers[row]
        if self.word.quantity not in ("count", "rate on line"):
            return number
        limit = contract.get("aggregate_limit_value" if is_aggregate_cover(contract["_schema"]) else "limit_value")
        if not isinstance(limit, int | float):
            raise LookupError
        if self.word.quantity == "count":
            return "0" if number == 0 else f"{'unlimited' if number is None else number}@100%"
        return scaled((number or 0.0) * float(limit), "1")

    def agrees(self, value: Any, other: Any) -> bool:
        """Whether its value is what another column gives the field. A rate on line is usually rounded."""
        if self.word.quantity == "count":
            return _reinstatement_count(value) == _reinstatement_count(other)
        if isinstance(value, int | float) and isinstance(other, int | float):
            return math.isclose(value, other, rel_tol=0.01 if self.word.quantity == "rate on line" else 1e-9)
        return bool(value == other)

    @property
    def reading(self) -> str:
        headers = " or ".join(dict.fromkeys(field.header for field in self.fields.values()))
        how = {"count": ", each at 100%", "rate on line": ", as a rate on the limit"}.get(self.word.quantity, "")
        return f"{self.column} as {headers}{how}"


def market_word(header: str) -> MarketWord | None:
    name = re.sub(r"[.\-]", "", normalise_name(header))
    return next((word for word in MARKET_WORDS if re.fullmatch(word.pattern, name)), None)


def field_for(word: MarketWord, kind: str, fields: Mapping[str, Field]) -> Field | None:
    """`fields` are the kind's, by normalised header."""
    names = [word.on_aggregate_cover] if word.on_aggregate_cover and is_aggregate_cover(kind) else word.fields
    return next(filter(None, (fields.get(normalise_name(name)) for name in names)), None)


def is_aggregate_cover(kind: str) -> bool:
    return kind.startswith("AggXL_")


def market_column(cells: TermCells, column: str, word: MarketWord, fields: Mapping[int, Field]) -> MarketColumn | None:
    """None if some cell does not fit."""
    numbers, texts = cells.numbers_if_all(column, list(fields)), cells.filled(column)
    if numbers is None or not all(_fits(word.quantity, numbers[row], texts[row]) for row in fields):
        return None
    return MarketColumn(column, word, fields, numbers)


def _fits(quantity: Quantity, number: float | None, text: str) -> bool:
    if number is None:
        return quantity in ("limit", "count")
    if quantity in ("fraction", "rate on line"):
        return 0 <= number <= 1
    if quantity == "count":
        return "%" not in text and number in range(MOST_REINSTATEMENTS + 1)
    return "%" not in text and (number == 0 or 1 <= number < math.inf)  # A workbook has 80% as 0.8.


def _reinstatement_count(given: Any) -> float | None:
    try:
        entries = reinstatements(given) if isinstance(given, str) else given
    except InputError:
        return None
    if not isinstance(entries, list):
        return None
    return math.inf if any(isinstance(each, dict) and each.get("unlimited") for each in entries) else len(entries)
