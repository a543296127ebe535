"""Finds the occurrences of different files that are one, though they differ in form.

The rules are under "Where files meet" in docs/reference/books.md.
"""

from bisect import bisect_right
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.mismatches import at_other_times, spelt_otherwise
from graphfm.engine.data.numbering import OccurrenceIndex
from graphfm.engine.data.rows import KEY, Occurrences
from graphfm.engine.data.timing import Timing
from graphfm.engine.kernels.joins import ACROSS_CLOCKS, ROUNDING, join_neighbours
from graphfm.jit import Flags, Floats, Ints, Longs
from graphfm.ledger.calendar import DAY, Clock, Cycle
from graphfm.ledger.keys import NO_KEY, key_numbers

_PRECISIONS = (DAY / 10_000, 60, DAY / 1000, 128, DAY / 100, 3600, DAY / 10, DAY)
"""What times are rounded to, ascending. In 32 bits, POSIX times are 128 seconds apart."""
_COMPARED = 20_000
"""About so many of the members' occurrences are searched for files that fail to meet."""
_SPREAD = np.int64(0x1E3779B97F4A7C15)
"""A large odd number. A trial times this, plus a key, is seldom the same for two events."""
_REAL_TIMES = 1e8
"""Absolute times below this are no dates, but may only put rows in order."""


class Member(NamedTuple):
    """Some occurrences that one source has, in order of trial."""

    timing: Timing
    numbers: Ints


class Joined(NamedTuple):
    target: Longs | None
    """For each occurrence, the one whose name it takes. None if each keeps its own."""
    time: Floats
    """The time of each occurrence."""
    warning: str | None = None
    """A warning about files that seem to have events in common, which stay apart."""


def join(occurrences: Occurrences, members: Sequence[Member], rule: str | None, has_times: bool) -> Joined:
    """`occurrences` all differ. `rule` is that of --join, and `has_times` says whether any file has times."""
    return _Joiner(occurrences, [each for each in members if each.timing.files], has_times).joined(rule)


def join_rows(frames: Sequence[tuple[pl.DataFrame, Timing]], rule: str | None) -> tuple[pl.DataFrame, str | None]:
    """The rows in one frame, each with the time and key of its joint occurrence; and any warning."""
    rows = pl.concat([frame for frame, _ in frames], how="diagonal_relaxed")
    key = sorted(name for name in rows.columns if name.startswith(KEY))
    keys = key_numbers(rows.select(key)) if key else (np.full(rows.height, NO_KEY), {})
    index = OccurrenceIndex()
    numbers = index.add(Occurrences(rows["Trial"].cast(pl.Int64).to_numpy(), rows["Time"].to_numpy(), *keys))
    parts = np.split(numbers, np.cumsum([frame.height for frame, _ in frames[:-1]]))
    members = [Member(timing, own) for (_, timing), own in zip(frames, parts, strict=True)]
    has_times = any(timing.cycle is not Cycle.TIMELESS for _, timing in frames if timing.files)
    joined = join(index.occurrences, members, rule, has_times)
    target = numbers if joined.target is None else joined.target.take(numbers)
    if rule == "time" and joined.target is not None:
        a_row = np.empty(index.count, np.int64)
        a_row[numbers] = np.arange(rows.height)
        rows = rows.with_columns(rows.select(key)[a_row.take(target)])
    return rows.with_columns(Time=joined.time.take(target)), joined.warning


class _Pairs(NamedTuple):
    """Which sources have which occurrences."""

    occurrence: Longs
    source: Ints


class _Joiner:
    def __init__(self, occurrences: Occurrences, members: Sequence[Member], has_times: bool) -> None:
        self._occurrences, self._members = occurrences, members
        sources: dict[Hashable, Timing] = {_source(each.timing): each.timing for each in members}
        self._timings = list(sources.values())
        self._numbers = {source: number for number, source in enumerate(sources)}
        self._time = occurrences.time
        self._is_timeless = np.zeros(len(occurrences.time), np.bool_)
        if any(timing.timeless_at is not None for timing in self._timings):
            self._mark_timeless(has_times)

    def joined(self, rule: str | None) -> Joined:
        if len(self._timings) < 2 or not len(self._time):
            return Joined(None, self._time)
        trial, _, key, _ = self._occurrences
        event = trial if rule == "time" else _events(trial, key)
        order = self._of_repeated_events(event)
        target = None
        if len(order):
            target = self._by_rule(event, order, rule) if rule else self._by_form(event, order)
        has_repeats = len(order) > 0 and not rule
        needs_warning = has_repeats or (bool(self._occurrences.texts) and rule != "time")
        return Joined(target, self._time, self._warning(event, target, has_repeats) if needs_warning else None)

    def _mark_timeless(self, has_times: bool) -> None:
        """An occurrence that any source gives a time has one."""
        time = self._time.copy()
        is_timed = np.zeros(len(self._time), np.bool_)
        for timing, numbers in self._members:
            is_timeless = self._time.take(numbers) == timing.timeless_at
            self._is_timeless[numbers[is_timeless]] = True
            is_timed[numbers[~is_timeless]] = True
            if has_times and timing.timeless_at_when_merged is not None:
                time[numbers[is_timeless]] = timing.timeless_at_when_merged
        self._is_timeless &= ~is_timed
        self._time = np.where(self._is_timeless, time, self._time)

    def _sorting_time(self, occurrences: Longs) -> Floats:
        return np.where(self._is_timeless.take(occurrences), -np.inf, self._time.take(occurrences))

    def _of_repeated_events(self, event: Longs) -> Longs:
        """The occurrences of the events that have several, by event and time."""
        event = event - event.min(initial=0)
        found = np.flatnonzero(np.bincount(event).take(event) > 1)
        return found.take(np.lexsort((self._sorting_time(found), event.take(found))))

    def _pairs(self, order: Longs, members: Sequence[Member] | None = None) -> _Pairs:
        """The pairs of these occurrences, given by their places in `order`. Each pair stands once, ascending."""
        place = np.full(len(self._time), -1, np.int64)
        place[order] = np.arange(len(order))
        is_wanted = place >= 0
        count = len(self._timings)
        codes = [
            place.take(numbers[is_wanted.take(numbers)]) * count + self._numbers[_source(timing)]
            for timing, numbers in members or self._members
        ]
        occurrence, source = np.divmod(np.unique(np.concatenate(codes)), count)
        return _Pairs(occurrence, source.astype(np.int32))

    def _by_form(self, event: Longs, order: Longs) -> Longs | None:
        """Without --join: an event's occurrences are one if their times differ only as the files' forms do."""
        order = order[self._has_neighbour(event, order)]
        if not len(order):
            return None
        pairs = self._pairs(order)
        places, start = np.unique(pairs.occurrence, return_index=True)
        order = order.take(places)
        if not len(order):
            return None
        windows = np.array([each.window for each in self._timings]).take(pairs.source)
        bits = np.array([_bit(each.clock) for each in self._timings]).take(pairs.source)
        clocks = np.bitwise_or.reduceat(bits, start)
        time = self._time.take(order)
        is_date = (clocks != _bit(Clock.ABSOLUTE)) | (time > _REAL_TIMES)
        number = np.empty(len(order), np.int64)
        join_neighbours(
            event.take(order),
            self._sorting_time(order),
            self._occurrences.key.take(order) != NO_KEY,
            np.where(is_date, _precision(time), 0.0),
            np.maximum.reduceat(windows, start),
            clocks,
            np.append(start, len(pairs.source)),
            pairs.source,
            np.full(len(self._timings), -1, np.int64),
            number,
        )
        return self._targets(order, number, self._is_timeless.take(order))

    def _has_neighbour(self, event: Longs, order: Longs) -> Flags:
        """Most events that happen twice in a trial do so far apart."""
        reach = max(ACROSS_CLOCKS, *(each.window for each in self._timings))
        reaches = np.where(self._occurrences.key.take(order[1:]) == NO_KEY, ROUNDING, reach)
        is_near = (np.diff(self._time.take(order)) < reaches) | self._is_timeless.take(order[:-1])
        is_near &= np.diff(event.take(order)) == 0
        has_neighbour: Flags = np.append(is_near, False) | np.append(False, is_near)
        return has_neighbour

    def _by_rule(self, event: Longs, order: Longs, rule: str) -> Longs | None:
        """All of an event, or all at one time, are one occurrence if several sources have a part in it."""
        time = self._time.take(order)
        has_key = self._occurrences.key.take(order) != NO_KEY
        gap = np.abs(np.diff(time))
        is_whole = time == np.floor(time)
        is_same_time = (gap == 0) | ((gap < ROUNDING) & ~(is_whole[1:] & is_whole[:-1]))
        joins = (np.diff(event.take(order)) == 0) & (is_same_time | (has_key[1:] & (rule == "event")))
        number = np.cumsum(np.append(0, ~joins))
        pairs = self._pairs(order)
        joint = np.unique(number.take(pairs.occurrence) * len(self._timings) + pairs.source) // len(self._timings)
        places = np.unique(pairs.occurrence)
        places = places[np.bincount(joint, minlength=len(order)).take(number.take(places)) > 1]
        is_vague = self._is_timeless.take(order) | ~has_key
        return self._targets(order.take(places), number.take(places), is_vague.take(places))

    def _targets(self, order: Longs, number: Longs, is_vague: Flags) -> Longs | None:
        """Occurrences with one number take the name of the earliest, preferring one with a time and a key."""
        best_first = np.lexsort((is_vague, number))
        _, firsts, joint = np.unique(number, return_index=True, return_inverse=True)
        if len(firsts) == len(order):
            return None
        target = np.arange(len(self._time))
        target[order] = order.take(best_first.take(firsts)).take(joint)
        return target

    def _warning(self, event: Longs, target: Longs | None, has_repeats: bool) -> str | None:
        """A warning if files seem to share events that stay apart. Only the first trials are searched."""
        trial, _, key, _ = self._occurrences
        share = _COMPARED / max(sum(len(numbers) for _, numbers in self._members), 1)
        last = trial.min() + share * np.ptp(trial)
        ends = (bisect_right(numbers, last, key=trial.__getitem__) for _, numbers in self._members)
        members = [Member(timing, numbers[:end]) for (timing, numbers), end in zip(self._members, ends, strict=True)]
        compared = np.flatnonzero((trial <= last) & (key != NO_KEY))
        pairs = self._pairs(compared, members)
        occurrence = compared.take(pairs.occurrence)
        joint = occurrence if target is None else target.take(occurrence)
        rows = pl.DataFrame({"event": event.take(occurrence), "joint": joint, "source": pairs.source})
        files = [sorted(timing.files) for timing in self._timings]
        warning = at_other_times(rows, files) if has_repeats else None
        return warning or spelt_otherwise(self._occurrences.take(occurrence), pairs.source, files)


def _source(timing: Timing) -> Hashable:
    return timing.files, timing.clause


def _bit(clock: Clock) -> int:
    return 1 << list(Clock).index(clock)


def _events(trial: Longs, key: Longs) -> Longs:
    """A number for each event in each trial. Few happen twice in one, and a sort finds which may."""
    mixed = trial * _SPREAD + key
    ordered = np.sort(mixed)
    repeated = np.append(np.unique(ordered[1:][ordered[1:] == ordered[:-1]]), np.iinfo(np.int64).max)
    alike = np.flatnonzero(repeated.take(np.searchsorted(repeated, mixed)) == mixed)
    numbers = np.arange(len(trial))
    names = Occurrences(trial.take(alike), np.zeros(len(alike)), key.take(alike), {})
    numbers[alike] = len(trial) + OccurrenceIndex().add(names)
    return numbers


def _precision(time: Floats) -> Floats:
    """For each time, the coarsest of `_PRECISIONS` that it is a multiple of, or 0."""
    precision = np.zeros(len(time))
    for step in _PRECISIONS:
        within = time if step == 128 else time % DAY
        precision[np.abs(within - np.round(within / step) * step) < 1e-3] = step
    return precision
