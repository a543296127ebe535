"""Terms as the market writes them."""

import re
from typing import Any

from graphfm.files.amounts import scaled
from graphfm.messages import InputError, quoted

MOST_REINSTATEMENTS = 100
_REINSTATEMENT = re.compile(
    r"\s*(?P<count>\d+|unlimited)\s*(?:(?:@|at|x|\xd7)?\s*(?:free|nil)|(?:@|at|x|\xd7)\s*(?P<rate>\d+(?:[.,]\d+)?)\s*%)?"
    r"\s*(?:[,;+&]|and|then|$)"
)
_BASIS = re.compile(
    r"(?i)[\s,;(]*(pro[ -]?rata|p/?r\b)[\s,]*(as to |to |for )?"
    r"((amount (and|&|\+) (as to )?)?(?P<time>time|temporis)( (and|&|\+) (as to )?amount)?|amount( only)?)\)?\s*$"
)


def split_basis(text: str) -> tuple[str, str | None]:
    """Reinstatements such as `1@100% pro rata time`, without the words at their end, and the basis that those give."""
    found = _BASIS.search(text[:1000])
    if not found or not found.start():
        return text, None
    return text[: found.start()], "amount_and_time" if found["time"] else "amount"


def amount(text: str) -> float:
    """Such as 2.5m or 15%, with a decimal point. Raises ValueError for anything else."""
    found = re.fullmatch(r"(-?\d*\.?\d+(?:e[-+]?\d\d?)?)\s*(k|mn?|bn|%)?", text.lower())
    if found is None:
        raise ValueError(text)
    return scaled(float(found[1]), found[2])


def reinstatements(text: str) -> list[dict[str, Any]]:
    """Such as `2@100%`, `1@100%, 1@50%`, `1 free` or `unlimited`."""
    entries: list[dict[str, Any]] = []
    plain, position = split_basis(text)[0].lower().strip(), 0
    while position < len(plain) and plain not in ("0", "none", "nil"):
        found = _REINSTATEMENT.match(plain, position)
        is_unpriced = found and found["count"] != "unlimited" and not re.search("%|free|nil", found[0])
        if not found or is_unpriced or (entries and "unlimited" in entries[-1]):
            raise InputError(
                f"reinstatements is {quoted(text)}. Write it like 2@100%, or 1@100%, 1@50%, or 1 free, or unlimited."
            )
        entry = {"premium_value": float((found["rate"] or "0").replace(",", ".")) / 100}
        if found["count"] == "unlimited":
            entries.append(entry | {"unlimited": True})
        elif len(entries) + float(found["count"]) > MOST_REINSTATEMENTS:
            raise InputError(f"reinstatements is {quoted(text)}. Give at most {MOST_REINSTATEMENTS}, or unlimited.")
        else:
            entries += [entry] * int(found["count"])
        position = found.end()
    return entries
