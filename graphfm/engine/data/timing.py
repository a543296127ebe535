"""What the times of some rows mean."""

from collections.abc import Sequence
from typing import NamedTuple

from graphfm.ledger.calendar import TIMELESS_OFFSET, Clock, Cycle


class Timing(NamedTuple):
    cycle: Cycle
    files: frozenset[str] = frozenset()
    """The files that the rows come from. Rows from no file join other rows only on an exact match."""
    clock: Clock = Clock.ABSOLUTE
    timeless_at: float | None = None
    """The time at which rows that have none are held."""
    window: float = 0.0
    """The seconds of the hours clause that has moved them."""
    clause: int = -1
    """That clause's place in the plan."""

    @classmethod
    def merged(cls, timings: Sequence["Timing"]) -> "Timing":
        if not timings:
            return cls(Cycle.DATED)
        first = min(timings, key=lambda each: each.cycle)
        held = [
            each.timeless_at_when_merged if first.cycle is not Cycle.TIMELESS else each.timeless_at for each in timings
        ]
        return first._replace(
            files=frozenset[str]().union(*(each.files for each in timings)),
            timeless_at=next((time for time in held if time is not None), None),
            window=max(each.window for each in timings),
            clause=max(each.clause for each in timings),
        )

    @property
    def timeless_at_when_merged(self) -> float | None:
        """Where its rows that have no time are held, once they are among rows that have."""
        if self.cycle is Cycle.TIMELESS and self.timeless_at is not None:
            return self.timeless_at + TIMELESS_OFFSET
        return self.timeless_at
