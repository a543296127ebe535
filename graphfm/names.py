"""Compares the names that users write: headers, fields, record types and flags."""

import re
from collections.abc import Iterable
from functools import lru_cache
from math import inf
from unicodedata import normalize


@lru_cache(maxsize=4096)
def normalise_name(name: str) -> str:
    """The form in which headers and record types are compared: no case, spaces or underscores."""
    return "".join(name.replace("_", "").split()).casefold()


def near_miss(word: str, known: Iterable[str]) -> str | None:
    """The one known name that `word` misspells. A name with another word or number in it means something else."""
    given = words(word[:200])
    start = "".join(given)[:2]
    costs = {}
    for name in known:
        # Acc and Occ, date and rate, attachment and detachment: a slip is seldom in the first letter.
        if (parts := words(name)) and given and (parts[0][0] == start[0] or parts[0][:2] == start[::-1]):
            pairs = _without_endings(given, parts)
            costs[name] = min(_cost(*pair) + 0.1 * (pair != (given, parts)) for pair in pairs)
    least = min(costs.values(), default=inf)
    nearest = [name for name, cost in costs.items() if cost == least]
    return nearest[0] if least < inf and len(set(map(normalise_name, nearest))) == 1 else None


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words and numbers of a name in snake or camel case, in lower case."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", normalize("NFKC", name).removesuffix(".0"))
    return tuple(re.findall(r"[\d.]*\d|[^\W\d_]+", parted.casefold()))


def _without_endings(given: tuple[str, ...], name: tuple[str, ...]) -> set[tuple[tuple[str, ...], tuple[str, ...]]]:
    """An ending that adds no meaning may be left out, as in premium for premium_value, and FHCF for FHCF_1.0."""
    pairs = {(given, name)}
    if name[1:] and (name[-1] in ("value", "date", "fee") or name[-1][-1].isdigit()):
        pairs.add((given, name[:-1]))
    if given[1:] and given[-1] == "value":
        pairs.add((given[:-1], name))
    return pairs


def _cost(given: tuple[str, ...], name: tuple[str, ...]) -> float:
    one, other = "".join(given), "".join(name)
    letters = sum(len(part) for part in name if part.isalpha())
    allowed = _slips_allowed(letters)
    is_cut = False
    if len(given) == len(name) > 1:
        differing = [(part, whole) for part, whole in zip(given, name, strict=True) if part != whole]
        if len(differing) == 1:
            part, whole = differing[0]
            is_cut = len(part) > 2 and whole.startswith(part)  # agg_limit
            allowed = min(allowed, 1.5) if len(whole) < 5 else allowed  # BuildingID is not BuildingTIV.
    cost = 1 if is_cut or one == other + "es" else _slips(one, other, allowed)
    return cost if cost == inf or re.sub(r"\D", "", one) in ("", re.sub(r"\D", "", other)) else inf


def _slips_allowed(letters: int) -> float:
    if letters < 3:
        return 0
    if letters == 3:
        return 1
    return 1.5 if letters < 9 else 2.5


def _slips(one: str, other: str, allowed: float) -> float:
    """A letter dropped, added or swapped is 1. A wrong one is 1.5, so that min is never within reach of max."""
    if abs(len(one) - len(other)) > allowed:
        return inf
    if one == other:
        return 0
    at = next((n for n, pair in enumerate(zip(one, other, strict=False)) if pair[0] != pair[1]), None)
    if at is None:
        return abs(len(one) - len(other))
    one, other = one[at:], other[at:]
    ways = [(1.0, one[1:], other), (1.0, one, other[1:]), (1.5, one[1:], other[1:])]
    if one[1::-1] == other[:2]:
        ways.append((1.0, one[2:], other[2:]))
    return min(cost + _slips(rest, other_rest, allowed - cost) for cost, rest, other_rest in ways)
