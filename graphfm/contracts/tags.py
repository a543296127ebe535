"""Judges a column that is no field by its cells. A term that is taken for a tag would be left out in silence."""

import re
from collections.abc import Callable, Collection

from graphfm.contracts.market import market_word
from graphfm.contracts.notation import reinstatements
from graphfm.messages import InputError
from graphfm.names import normalise_name, words

_NUMBER = re.compile(r"(?i)([A-Z]{3} ?|[$€£¥] ?)?-?(0|[1-9][\d,.' \xa0]*|0?[.,]\d+)(e[-+]?\d+)? ?(k|mn?|bn|%|[$€£¥])?")
_LAYER = re.compile(r"(?i).*\d\s*(k|mn?|bn)?\s*(xs|x/s|xol|excess of)\s*\W?\d.*")
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}")
_CURRENCIES = {"USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "CNY", "INR", "SEK", "NOK", "DKK", "MXN", "BRL"}
_LABELS = {"id", "no", "nr", "number", "num", "code", "ref", "reference", "key", "layer", "section", "version", "zone"}
_YEAR_WORDS = {"year", "yr", "uwy", "uy", "yoa"}
_LIKELY_FIELDS = {
    "share": ("line", "writtenline", "writtenshare", "ourline", "ourshare", "participation", "order", "cession"),
    "attachment": ("deductible", "priority"),
    "limit": ("cover",),
    "aggregate_limit": ("aal",),
}
"""These headers are as often something else, so none is taken for the field that it suggests."""


_EXAMPLES = {
    "amount": "an amount such as 10m",
    "limit": "an amount such as 10m",
    "fraction": "a share such as 5%",
    "count": "a count such as 2",
    "rate on line": "a rate such as 12%",
}


def tag_warning(column: str, texts: Collection[str], headers: Collection[str]) -> str | None:
    """`texts` are its cells that are not blank, and `headers` has the normalised names of the fields with columns."""
    looks = _looks_like(column, texts, headers)
    if looks is None:
        return None
    if word := market_word(column):
        return (
            f"{column} is a tag and changes no figure, since not every contract has that term, or not every cell is "
            f'{_EXAMPLES[word.quantity]}. If it is a term, correct them. If it is not, head it "Tag {column}".'
        )
    lacking = {field: names for field, names in _LIKELY_FIELDS.items() if {field, f"{field}value"}.isdisjoint(headers)}
    field = next((field for field, names in lacking.items() if normalise_name(column) in names), "FIELD")
    return (
        f"{column} holds {looks}, but is a tag and changes no figure. If it is a term, give --map "
        f'"{field}={column}". If it is not, head it "Tag {column}".'
    )


def _looks_like(column: str, texts: Collection[str], headers: Collection[str]) -> str | None:
    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(text)) for text in texts) >= len(texts)

    if mostly(_DATE.match):
        return None if {"inceptiondate", "expirationdate"} <= set(headers) else "dates"
    if mostly(_NUMBER.fullmatch):
        if any("%" in text for text in texts):
            return "percentages"
        return None if _are_labels(column, texts) else "numbers"
    if mostly(_is_reinstatements):
        return "reinstatements"
    if mostly(_LAYER.fullmatch) and not {"attachmentvalue", "aggregateattachmentvalue"} & set(headers):
        return "layers"
    return "currencies" if mostly(_CURRENCIES.__contains__) and "currency" not in headers else None


def _are_labels(column: str, texts: Collection[str]) -> bool:
    """Ids or years."""
    parts = words(column)
    if parts and parts[-1] in _LABELS and not any(part.startswith("reinst") for part in parts):
        return all(re.fullmatch(r"[\w -]+", text) for text in texts)
    if not all(re.fullmatch(r"(19|20)\d\d", text) for text in texts):
        return False
    return bool(_YEAR_WORDS.intersection(parts)) or any(int(text) % 50 for text in texts)


def _is_reinstatements(text: str) -> bool:
    try:
        return bool(reinstatements(text))
    except InputError:
        return False
