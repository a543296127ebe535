"""The one kind of terms that a node of a hierarchy has. Calcrules and OED fields both map onto these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from math import inf
from typing import Any

import numpy as np
import numpy.typing as npt


class Deductible(IntEnum):
    REGULAR = 0
    FRANCHISE = 1
    """Takes all of a loss below it, and none of any other."""
    REVERSE_FRANCHISE = 2
    """Takes all of a loss above it, and none of any other."""
    NON_RANKING = 3
    """Is not counted by a minimum or maximum deductible above it."""
    RESIDUAL = 4
    """Applies only after the watched node's aggregate deductible is used up. It does not rank."""
    WAIVED = 5
    """Applies unless the watched node's loss exceeds its deductible."""


class Payout(IntEnum):
    """How a step that is triggered changes what the steps before it pay."""

    ADD = 0
    REPLACE = 1
    GROSS_UP = 2
    """Pays nothing itself, but adds extra expenses and debris removal."""
    ADD_EXPENSES = 3
    """As GROSS_UP, with debris removal on the extra expenses alone."""


# In the order in which they apply. With these values a node passes its loss through.
TERMS: dict[str, float] = {
    "inception": -inf,
    "expiry": inf,
    "share_before": 1,
    "deductible": 0,
    "deductible_of_loss": 0,
    "deductible_of_tiv": 0,
    "deductible_kind": Deductible.REGULAR,
    "aggregate_deductible": 0,
    "min_deductible": 0,
    "max_deductible": inf,
    "aggregate_max_deductible": inf,
    "limit": inf,
    "limit_of_loss": inf,
    "limit_of_tiv": inf,
    "attachment": 0,
    "layer_limit": inf,
    "aggregate_attachment": 0,
    "aggregate_limit": inf,
    "share": 1,
    "first_step": 0,
    "step_count": 0,
}
STEP: dict[str, float] = {
    "trigger_start": 0,
    "trigger_end": inf,
    "trigger_of_tiv": 0,
    "payout": 0,
    "payout_of_loss": 0,
    "payout_of_tiv": 0,
    "deductible": 0,
    "limit": inf,
    "extra_expense_factor": 0,
    "extra_expense_limit": inf,
    "debris_removal_factor": 0,
    "mode": Payout.ADD,
}
AGGREGATE_TERMS = tuple(name for name in TERMS if name.startswith("aggregate"))
AMOUNTS = ("deductible", "min_deductible", "max_deductible", "limit", "attachment", "layer_limit", *AGGREGATE_TERMS)
TERMS_DTYPE = np.dtype([(name, np.float64) for name in TERMS], align=True)
STEP_DTYPE = np.dtype([(name, np.float64) for name in STEP], align=True)

Records = npt.NDArray[Any]


def records(defaults: Mapping[str, float], count: int, columns: Mapping[str, Any]) -> Records:
    """A table of `count` rows that has the defaults wherever `columns` has nothing."""
    table = np.empty(count, np.dtype([(name, np.float64) for name in defaults], align=True))
    table[:] = tuple(defaults.values())
    for name, values in columns.items():
        table[name] = values
    return table


@dataclass(frozen=True, eq=False)
class Profiles:
    """Sets of terms. Each row of `terms` may own a run of `steps`."""

    terms: Records
    steps: Records = field(default_factory=lambda: records(STEP, 0, {}))

    @classmethod
    def from_json(cls, profiles: Sequence[Mapping[str, Any]]) -> "Profiles":
        steps = [step for profile in profiles for step in profile.get("steps", ())]
        table = cls(records(TERMS, len(profiles), {}), records(STEP, len(steps), {}))
        for rows, target in [(profiles, table.terms), (steps, table.steps)]:
            for n, row in enumerate(rows):
                for name, value in row.items():
                    if name in _ENUMS:
                        target[name][n] = _ENUMS[name][value.upper()]
                    elif name != "steps" and value is not None:
                        target[name][n] = value
        table.terms["step_count"] = [len(profile.get("steps", ())) for profile in profiles]
        table.terms["first_step"] = np.cumsum(table.terms["step_count"]) - table.terms["step_count"]
        return table

    def to_json(self, profile: int) -> dict[str, Any]:
        """The terms of one profile that do something."""
        terms = _changed_fields(self.terms[profile], TERMS)
        first, count = int(terms.pop("first_step", 0)), int(terms.pop("step_count", 0))
        if count:
            terms["steps"] = [_changed_fields(step, STEP) for step in self.steps[first : first + count]]
        return terms

    def uses(self, *names: str) -> npt.NDArray[np.bool_]:
        """For each profile, whether it sets any of these terms."""
        used = np.zeros(len(self.terms), np.bool_)
        for name in names:
            used |= self.terms[name] != TERMS[name]
        return used


_ENUMS: dict[str, type[IntEnum]] = {"deductible_kind": Deductible, "mode": Payout}


def _changed_fields(row: Any, defaults: Mapping[str, float]) -> dict[str, Any]:
    given = {name: value for name, value in zip(defaults, row.item(), strict=True) if value != defaults[name]}
    return given | {name: kind(given[name]).name.lower() for name, kind in _ENUMS.items() if name in given}
