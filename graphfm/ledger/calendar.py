"""The calendar that simulated years are set in. Every year of it has 365 days, with 29 February on the 28th."""

from datetime import UTC, datetime, timedelta
from enum import Enum, IntEnum
from functools import lru_cache

import numpy as np
import numpy.typing as npt

DAY = 86_400
YEAR_SPAN = 366 * DAY
"""A simulated date is held as its year times this, plus the seconds into a year of 365 days."""
TIMELESS_OFFSET = 2.0**-20
"""Among rows that have times, those with none are held this many seconds after the start, apart from those of day 0."""

Times = npt.NDArray[np.float64]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LEAP_DAY = 59 * DAY
_DAYS_IN_400_YEARS = 146_097
_FIRST_DATE, _LAST_DATE = -6e10, 2.4e11
"""In POSIX seconds. Both are a little inside what datetime can hold."""


class Clock(Enum):
    """What a ledger's times count from."""

    ABSOLUTE = "absolute"
    ELAPSED = "seconds from the start"
    CALENDAR = "simulated dates"
    NONE = "no time"

    @property
    def words(self) -> str:
        return {Clock.ABSOLUTE: "absolute times", Clock.ELAPSED: "days from the start"}.get(self, self.value)


class Cycle(IntEnum):
    """How the times of some rows are compared with a period. Merged rows take the lowest of their cycles."""

    DATED = 0
    YEAR = 1
    """Each trial is one simulated year. It is a circle: a period that passes its end goes on at its start."""
    TIMELESS = 2


def can_be_date(seconds: float) -> bool:
    return _FIRST_DATE < seconds < _LAST_DATE


def year_of(seconds: float) -> int:
    return (_EPOCH + timedelta(seconds=min(max(seconds, _FIRST_DATE), _LAST_DATE))).year


def new_year(year: int) -> float:
    return float(np.datetime64(year - 1970, "Y").astype("datetime64[s]").astype(np.int64))


def anniversary(start: float, years: int) -> float:
    if years == 0 or not can_be_date(start):
        return start + years * 365.0 * DAY
    moment = _EPOCH + timedelta(seconds=start)
    cycles, rest = divmod(years, 400)  # The calendar repeats after 400 years, and datetime ends at 9999.
    month = moment.replace(year=moment.year + rest, day=1)
    return (month - _EPOCH + timedelta(days=moment.day - 1 + cycles * _DAYS_IN_400_YEARS)).total_seconds()


def from_origin(seconds: Times, origin: float) -> Times:
    """The times so many seconds into a simulated year that begins at `origin`.

    If that is 1 January of a leap year, 29 February is skipped, so that the later days keep their dates.
    """
    year = year_of(origin)
    is_leap = origin == new_year(year) and new_year(year + 1) - origin > 365 * DAY
    leap_day = DAY * (seconds >= _LEAP_DAY) if is_leap else 0
    return seconds + origin + leap_day


def into_year(times: Times) -> Times:
    """The seconds since 1 January."""
    if not len(times):
        return times
    starts = np.array([new_year(year) for year in range(year_of(times.min()), year_of(times.max()) + 2)])
    year = (np.searchsorted(starts, times, "right") - 1).clip(0, len(starts) - 2)
    seconds: Times = times - starts[year]
    is_leap = np.diff(starts) > 365 * DAY
    seconds -= DAY * (is_leap[year] & (seconds >= _LEAP_DAY))
    return seconds


@lru_cache
def season(start: float, end: float) -> tuple[float, float]:
    """A period's start and end as seconds since 1 January, or infinities if it lasts a year or more.

    The end is before the start if the period passes the new year.
    """
    if not (start > _FIRST_DATE and end < anniversary(start, 1)):
        return -np.inf, np.inf
    first, last = into_year(np.array([start, end])).tolist()
    return (first, last) if start < end else (0.0, 0.0)


def in_season(times: Times, first: float, last: float) -> npt.NDArray[np.bool_]:
    if first == -np.inf:
        return np.ones(len(times), np.bool_)
    place = into_year(times)
    if first <= last:
        return (place >= first) & (place < last)
    return (place >= first) | (place < last)
