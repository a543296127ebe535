"""The part of the year in which events happen, where no timeline says when."""

import re
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from graphfm.jit import Floats
from graphfm.ledger.calendar import DAY, Clock
from graphfm.messages import InputError, quoted, show_time

YEAR = 365 * DAY
_NEW_YEAR = date(2001, 1, 1)
"""Any year of 365 days would do."""


class Season(NamedTuple):
    clock: Clock
    start: float
    length: float

    @property
    def identity(self) -> str:
        if self.clock is Clock.ABSOLUTE:
            return f"the season from {show_time(self.start)} to {show_time(self.start + self.length)}"
        first = _NEW_YEAR + timedelta(seconds=self.start % YEAR)
        last = _NEW_YEAR + timedelta(seconds=(self.start + self.length) % YEAR)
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
            first, last = _into_year(*found.group(1, 2)), _into_year(*found.group(3, 4))
            return Season(Clock.CALENDAR, first, (last - first) % YEAR or YEAR)
    except (ValueError, TypeError):
        pass
    raise InputError(f"--season is {quoted(season)}. Give its first day and the day after its last, as in 06-01:12-01.")


def _into_year(month: str, day: str) -> float:
    return (date(_NEW_YEAR.year, int(month), int(day)) - _NEW_YEAR).days * DAY
