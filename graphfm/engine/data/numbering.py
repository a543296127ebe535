"""Gives one number to each occurrence of a book, whichever files it is in."""

from typing import Any

import numpy as np

from graphfm.engine.data.rows import Occurrences
from graphfm.engine.kernels.rows import sort_within_trials
from graphfm.jit import Floats, Ints, Longs, OutInts, OutLongs, kernel

_ODD = np.uint64(0x9E3779B97F4A7C15)
_BLOCK = 512
"""So many are looked up at a time, so that what one loop fetches is still in the cache for the next."""


def _place(trial: int, time: int, key: int, mask: Any) -> Any:
    mixed = (np.uint64(time) >> np.uint64(20) ^ np.uint64(time) ^ np.uint64(key) * _ODD) * _ODD
    return ((mixed ^ mixed >> np.uint64(32)) + np.uint64(trial)) * _ODD >> np.uint64(32) & mask


def _find_at_first_place(trial: Longs, time: Longs, key: Longs, table: Ints, known: Longs, out: Ints) -> None:
    """Gives -1 for the few that are not there. Short loops with no branch wait for memory many places at a time."""
    for i in range(trial.size):
        out[i] = _place(trial[i], time[i], key[i], np.uint64(table.size - 1))
    for i in range(trial.size):
        out[i] = table[np.uint32(out[i])] - 1
    for i in range(trial.size):
        out[i] |= -np.int32(known[np.uint64(3 * max(out[i], 0))] != trial[i])
    for i in range(trial.size):
        own = 3 * max(out[i], 0)
        out[i] |= -np.int32((known[np.uint64(own + 1)] != time[i]) | (known[np.uint64(own + 2)] != key[i]))


def _find_or_add(trial: Longs, time: Longs, key: Longs, table: Ints, known: Longs, count: int, out: Ints) -> int:
    mask = np.uint64(table.size - 1)
    for i in range(trial.size):
        if out[i] >= 0:
            continue
        place = _place(trial[i], time[i], key[i], mask)
        while out[i] < 0:
            own = 3 * (table[place] - 1)
            if own < 0:
                own, count = 3 * count, count + 1
                known[own], known[own + 1], known[own + 2], table[place] = trial[i], time[i], key[i], count
            if known[own] == trial[i] and known[own + 1] == time[i] and known[own + 2] == key[i]:
                out[i] = table[place] - 1
            place = place + np.uint64(1) & mask
    return count


@kernel
def number_occurrences(
    trial: Longs, time: Longs, key: Longs, table: OutInts, known: OutLongs, count: int, out: OutInts
) -> int:
    """`known` has the trial, time and key of `count` occurrences, and `table` is their hash table, of numbers from 1.

    Times are compared by their bits. Adds those that are new, and returns the count.
    """
    for first in range(0, trial.size, _BLOCK):
        block = slice(first, first + _BLOCK)
        _find_at_first_place(trial[block], time[block], key[block], table, known, out[block])
        count = _find_or_add(trial[block], time[block], key[block], table, known, count, out[block])
    return count


class OccurrenceIndex:
    """Rows that agree in trial, time and key are one occurrence."""

    def __init__(self) -> None:
        self.count = 0
        self._table, self._known = np.zeros(0, np.int32), np.zeros(0, np.int64)
        self._texts: dict[int, str] = {}

    def add_distinct(self, occurrences: Occurrences) -> Ints:
        """As `add`, for some that all differ. Many rounds have no others, and so need no hash table."""
        if self.count:
            return self.add(occurrences)
        trial, time, key, texts = occurrences
        self._texts |= texts
        self._table = np.zeros(0, np.int32)
        self._known = np.column_stack([trial, _bits(time), key]).ravel()
        self.count = len(trial)
        return np.arange(self.count, dtype=np.int32)

    def add(self, occurrences: Occurrences) -> Ints:
        """Gives the number of each."""
        trial, time, key, texts = occurrences
        self._texts |= texts
        if 3 * (self.count + len(trial)) > len(self._known):
            self._grow(self.count + len(trial))
        return self._number(trial, _bits(time), key)

    @property
    def occurrences(self) -> Occurrences:
        """The occurrences, in order of their numbers."""
        trial, time, key = self._known[: 3 * self.count].reshape(-1, 3).T.copy()
        return Occurrences(trial, time.view(np.float64), key, self._texts)

    def _number(self, trial: Longs, time: Longs, key: Longs) -> Ints:
        numbers = np.empty(len(trial), np.int32)
        self.count = number_occurrences(trial, time, key, self._table, self._known, self.count, numbers)
        return numbers

    def _grow(self, count: int) -> None:
        """The hash table is never more than half full."""
        size = 2 << count.bit_length()
        known = self._known[: 3 * self.count].reshape(-1, 3).T.copy()
        self._table = np.zeros(size, np.int32)
        self._known = np.empty(3 * size // 2, np.int64)
        self.count = 0
        self._number(*known)


def in_order(occurrences: Occurrences) -> Longs:
    """Their positions, by trial, time and key."""
    trial, time, key, _ = occurrences
    order = np.argsort(trial, kind="stable")
    sort_within_trials(trial, time, key, np.arange(len(order)), order, np.empty(2 * len(order) + 1, np.int64))
    return order


def _bits(time: Floats) -> Longs:
    return (time + 0.0).view(np.int64)  # Adding 0 turns -0.0 into 0.0, whose bits differ.
