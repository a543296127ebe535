"""Oasis calcrules, as a table onto the one kind of terms. docs/reference/oasis.md gives the formula of each."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from graphfm.graph.profiles import STEP, TERMS, Deductible, Payout, Profiles, Records, records
from graphfm.messages import InputError, Problems, listed, warn
from graphfm.oasis.ids import first_true

Fields = Mapping[str, npt.NDArray[np.float64]]
"""A column for each profile field, NaN where it is not given."""

D1, D2, D3, A1, L1 = "deductible_1", "deductible_2", "deductible_3", "attachment_1", "limit_1"
S1, S2, S3 = "share_1", "share_2", "share_3"
FIELDS = (D1, D2, D3, A1, L1, S1, S2, S3)
STEP_FIELDS = ("trigger_start", "trigger_end", "payout_start", "payout_end", "limit_2", "scale_1", "scale_2")

Rule = Mapping[str, Any]
"""For each term, where its value comes from: a profile field, a tuple of fields to multiply, or a constant.

A field that ends in ? is optional. One that ends in ! is optional too, and its 0 counts as not given.
"""
_LAYER = {"attachment": A1, "layer_limit": L1, "share": S1}
_MAY_DEDUCT = {"deductible": D1 + "?"}
_BOUNDS = {"min_deductible": D2, "max_deductible": D3}
_OPEN_BOUNDS = {"min_deductible": D2, "max_deductible": D3 + "!"}
_FRANCHISE = {"deductible": D1, "deductible_kind": Deductible.FRANCHISE}
RULES: dict[int, Rule] = {
    1: {"deductible": D1, "limit": L1},
    2: {"deductible": D1, **_LAYER},
    3: {**_FRANCHISE, "limit": L1},
    4: {"deductible_of_tiv": D1, "limit": L1},
    5: {"deductible_of_loss": D1, "limit_of_loss": L1},
    6: {"deductible_of_tiv": D1},
    7: {**_MAY_DEDUCT, "min_deductible": D2 + "?", "max_deductible": D3, "limit": L1},
    8: {**_MAY_DEDUCT, "min_deductible": D2, "limit": L1},
    9: {"deductible": (D1, L1), "limit": L1},
    10: {**_MAY_DEDUCT, "max_deductible": D3},
    11: {**_MAY_DEDUCT, "min_deductible": D2},
    12: {"deductible": D1},
    13: {**_MAY_DEDUCT, **_BOUNDS},
    14: {"limit": L1},
    15: {**_MAY_DEDUCT, "limit_of_loss": L1},
    16: {"deductible_of_loss": D1},
    17: {"deductible_of_loss": D1, **_LAYER},
    18: {"deductible_of_tiv": D1, **_LAYER},
    19: {"deductible_of_loss": D1, **_OPEN_BOUNDS},
    20: {"deductible": D1, "deductible_kind": Deductible.REVERSE_FRANCHISE},
    21: {"deductible_of_tiv": D1, **_BOUNDS},
    22: {"share_before": S1, "layer_limit": L1, "share": (S2, S3)},
    23: {"layer_limit": L1, "share": (S2, S3)},
    24: {"share_before": S1, "attachment": A1, "layer_limit": L1, "share": (S2, S3)},
    25: {"share": (S1, S2, S3)},
    26: {"deductible_of_loss": D1, **_OPEN_BOUNDS, "limit": L1 + "!"},
    33: {"deductible_of_loss": D1, "limit": L1},
    34: {"deductible": D1, "attachment": A1, "share": S1},
    35: {"deductible_of_loss": D1, **_OPEN_BOUNDS, "limit_of_loss": L1},
    36: {"deductible": D1, **_OPEN_BOUNDS, "limit_of_loss": L1},
    39: _FRANCHISE,
    40: {"attachment": D1, "layer_limit": L1},
    41: {"layer_limit": L1},
    100: {},
}
_EXPENSES = {"extra_expense_factor": "scale_2?", "extra_expense_limit": "limit_2?", "debris_removal_factor": "scale_1?"}
_BY_TIV = {"trigger_start": "trigger_start", "trigger_end": "trigger_end", "trigger_of_tiv": 1, **_EXPENSES}
STEP_RULES: dict[int, Rule] = {
    27: {**_BY_TIV, **_MAY_DEDUCT, "payout_of_tiv": "payout_start", "limit": L1},
    28: {**_BY_TIV, **_MAY_DEDUCT, "payout_of_loss": "payout_start", "mode": Payout.REPLACE},
    29: {**_BY_TIV, **_MAY_DEDUCT, "payout_of_tiv": "payout_start"},
    30: {**_BY_TIV, **_MAY_DEDUCT, "payout": ("payout_start", L1)},
    31: {**_BY_TIV, **_MAY_DEDUCT, "payout": "payout_start"},
    32: {"trigger_start": "trigger_start", **_EXPENSES, "payout_of_loss": "payout_start", "limit": L1},
    37: {**_BY_TIV, **_MAY_DEDUCT, "payout_of_loss": "payout_start", "limit": L1, "mode": Payout.REPLACE},
    38: {**_BY_TIV, "mode": Payout.GROSS_UP},
}
_ALL_RULES = RULES | STEP_RULES
_SHARE_AFTER = {"share": S1}
"""Rule 100 + n is rule n, and then this."""


def fields_of(rule: int) -> set[str]:
    """The profile fields that a rule reads."""
    base = rule - 100 if rule > 100 else rule
    sources = list(_ALL_RULES.get(base, {}).values())
    if rule > 100:
        sources.append(S1)
    return {name.rstrip("?!") for source in sources for name in _names(source)}


def resolve(
    profile: npt.NDArray[np.int64], rule: npt.NDArray[np.int64], fields: Fields, name: Callable[[int], str]
) -> Profiles:
    """Terms from profile rows. `profile` numbers the rows' profiles from 0, ascending; `name` describes a row."""
    problems = Problems()
    base = np.where(rule > 100, rule - 100, rule)
    is_step = np.isin(base, list(STEP_RULES))
    terms = records(TERMS, len(rule), {})
    steps = records(STEP, len(rule), {})
    shares = records(TERMS, len(rule), {})
    for number in np.unique(base).tolist():
        rows = np.flatnonzero(base == number)
        if number in _ALL_RULES:
            table = steps if number in STEP_RULES else terms
            _fill(table, rows, _ALL_RULES[number], rule, fields, name, problems)
        else:
            remedy = "Use 1 to 41, 100, 100 plus one of those, or 200."
            problems += [f"{name(row)}: calcrule_id {rule[row]} is unknown. {remedy}" for row in rows[:5]]
    _fill(shares, np.flatnonzero((rule > 100) & (rule <= 200)), _SHARE_AFTER, rule, fields, name, problems)
    firsts = np.flatnonzero(np.diff(profile, prepend=-1))
    counts = np.diff(firsts, append=len(rule))
    if (row := first_true((counts[profile] > 1) & ~is_step)) is not None:
        problems.append(f"{name(row)}: the profile has several rows, but only step rules may. Keep one.")
    problems.raise_any()

    terms["share"] *= shares["share"]
    # With no limit, rule 26 has an amount as its deductible, as in the spec.
    as_in_spec = (base == 26) & (terms["limit"] == np.inf)
    terms["deductible"][as_in_spec] = terms["deductible_of_loss"][as_in_spec]
    terms["deductible_of_loss"][as_in_spec] = 0
    steps["trigger_end"][steps["trigger_end"] == 1] = np.inf  # So that a total loss triggers the last step.
    steps["mode"][(base == 28) & (steps["payout_of_loss"] == 0)] = Payout.ADD_EXPENSES
    has_ramp = is_step & (fields["payout_end"] > 0) & (fields["payout_end"] != fields["payout_start"])
    if (row := first_true(has_ramp)) is not None:
        warn(f"{name(row)}: payout_end is not applied; each step pays its payout_start.")
    terms = terms[firsts]
    terms["step_count"] = counts * is_step[firsts]
    terms["first_step"] = (np.cumsum(terms["step_count"]) - terms["step_count"]) * is_step[firsts]
    return Profiles(terms, steps[is_step])


def _fill(
    table: Records, rows: Any, mapping: Rule, rule: Any, fields: Fields, name: Callable[[int], str], problems: Problems
) -> None:
    for term, source in mapping.items():
        values = np.full(len(rows), 1.0 if _names(source) else float(source))
        for marked in _names(source):
            field = marked.rstrip("?!")
            given = fields[field][rows]
            for row in rows[np.isnan(given) & (marked == field)][:5]:
                problems.append(f"{name(row)}: calcrule {rule[row]} needs {field}. Add it.")
            for row in rows[given < 0][:5]:
                problems.append(f"{name(row)}: {field} is {fields[field][row]:g}. Give 0 or more.")
            absent = np.isnan(given) | ((given == 0) & marked.endswith("!"))
            values *= np.where(absent, table[term][rows], given)
        table[term][rows] = values


def _names(source: Any) -> tuple[str, ...]:
    if isinstance(source, str):
        return (source,)
    return source if isinstance(source, tuple) else ()


def refuse_unused(given: Mapping[str, Any], name: str) -> None:
    """A field that is typed in but that the rule does not read would be ignored in silence."""
    used = fields_of(given["calcrule_id"])
    allowed = {*used, "payout_end"}  # That gets a warning instead.
    unused = [field for field in (*FIELDS, *STEP_FIELDS) if given.get(field) and field not in allowed]
    if unused:
        reads = f"It reads {listed(sorted(used))}." if used else "It reads no field."
        raise InputError(f"{name}: calcrule {given['calcrule_id']} does not use {listed(unused)}. {reads}")
