"""The part of the year in which events happen, where no timeline says when."""

import re
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from graphfm.jit import Floats
from graphfm.ledger.calendar import DAY, Clock
from graphfm.messages import InputError, quoted, show_time

YEAR = 365 * DAY


class Season(NamedTuple):
    clock: Clock
    start: float
    length: float

    @property
    def identity(self) -> str:
        if self.clock is Clock.ABSOLUTE:
            return f"the season from {show_time(self.start)} to {show_time(self.start + self.length)}"
        first, last = (
            date(2001, 1, 1) + timedelta(seconds=time % YEAR) for time in (self.start, self.start + self.length)
        )
        return f"the season {first:%m-%d}:{last:%m-%d}"

    def times(self, fraction: Floats) -> Floats:
        time = self.start + fraction * self.length
        is_wrapped = self.clock is Clock.CALENDAR and time.max(initial=0) >= YEAR
        return time % YEAR if is_wrapped else time


def read_season(season: Any) -> Season:
    """Text such as 06-01:12-01, or the first and last moments in seconds."""
    if season is None:
        return Season(Clock.CALENDAR, 0, YEAR)
    try:
        if not isinstance(season, str):
            first, last = map(float, season)
            if first < last < np.inf:
                return Season(Clock.ABSOLUTE, first, last - first)
        elif found := re.fullmatch(r"(\d\d?)-(\d\d?):(\d\d?)-(\d\d?)", season.strip()):
            first, last = ((date(2001, int(found[n]), int(found[n + 1])) - date(2001, 1, 1)).days * DAY for n in (1, 3))
            return Season(Clock.CALENDAR, first, (last - first) % YEAR or YEAR)
    except (ValueError, TypeError):
        pass
    raise InputError(f"--season is {quoted(season)}. Give its first day and the day after its last, as in 06-01:12-01.")
