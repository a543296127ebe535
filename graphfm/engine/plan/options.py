"""The options of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from graphfm import limits
from graphfm.graph.ops import Time
from graphfm.messages import InputError
from graphfm.sources.options import ReadOptions


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `evaluate`."""

    reading: ReadOptions = field(default_factory=ReadOptions)
    """For the run's own ledger, and for the files that its contracts name as far as they apply to each."""
    named: Mapping[str, Any] = field(default_factory=dict)
    """Tables that stand for some of those files."""
    start: Time | None = None
    periods: str = "in-force"
    years: int | None = None
    rates: Any = None
    report_in: str | None = None
    join: str | None = None
    is_strict: bool = False
    threads: int | None = None
    as_at: Time | None = None
    only: str | None = None

    def __post_init__(self) -> None:
        if self.periods not in ("in-force", "as-dated"):
            raise InputError(f"--periods is {self.periods!r}. Use in-force or as-dated.")
        if self.years is not None and not (isinstance(self.years, int) and 1 <= self.years <= limits.YEARS):
            raise InputError(f"--years is {self.years!r}. Give a whole number from 1 to {limits.YEARS}.")
        if self.join not in (None, "event", "time"):
            raise InputError(f"--join is {self.join!r}. Use event or time.")
