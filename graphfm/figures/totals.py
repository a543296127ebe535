"""A round's losses by occurrence, over all the sections of a book."""

from collections.abc import Hashable

import numpy as np

from graphfm.engine.data.rows import Occurrences
from graphfm.engine.kernels.book import number_occurrences
from graphfm.engine.kernels.flows import add_at
from graphfm.engine.kernels.rows import sort_within_trials
from graphfm.engine.steps.sums import Totals, TrialSums
from graphfm.jit import Floats, Ints, Longs


class BookTotals:
    """Rows that agree in trial, time and key are one occurrence, whatever files they are in."""

    def __init__(self) -> None:
        self.count = 0
        self._table, self._known = np.zeros(0, np.int32), np.zeros(0, np.int64)
        self._amounts: dict[Hashable, Floats] = {}
        self._texts: dict[int, str] = {}

    def add(self, totals: Totals) -> Ints:
        """Gives the book's number for each of their occurrences."""
        numbers = self.numbers(totals.occurrences) if self.count else self._begin_with(totals.occurrences)
        for name, amounts in totals.amounts.items():
            add_at(numbers, amounts, self._room_for(name))
        return numbers

    def numbers(self, occurrences: Occurrences) -> Ints:
        trial, time, key, texts = occurrences
        self._texts |= texts
        if 3 * (self.count + len(trial)) > len(self._known):
            self._grow(self.count + len(trial))
        return self._number(trial, _bits(time), key)

    def amounts(self, name: Hashable) -> Floats:
        return self._room_for(name)[: self.count]

    @property
    def occurrences(self) -> Occurrences:
        trial, time, key = self._known[: 3 * self.count].reshape(-1, 3).T.copy()
        return Occurrences(trial, time.view(np.float64), key, self._texts)

    def trial_of(self, numbers: Ints) -> Longs:
        return self._known.take(3 * numbers.astype(np.int64))

    def in_order(self) -> Longs:
        """The occurrences' numbers, by trial, time and key."""
        trial, time, key, _ = self.occurrences
        order = np.argsort(trial, kind="stable")
        sort_within_trials(trial, time, key, np.arange(len(order)), order, np.empty(2 * len(order) + 1, np.int64))
        return order

    def by_trial(self, amounts: Floats, trials: range, numbers: Ints | None = None) -> TrialSums:
        """`amounts` are those of all occurrences, or else of these."""
        trial = self._known[: 3 * self.count : 3] if numbers is None else self.trial_of(numbers)
        place = (trial - trials.start).astype(np.int32)
        loss, peak = np.zeros((2, len(trials)))
        add_at(place, amounts, loss)
        np.maximum.at(peak, place, amounts)
        kept = np.flatnonzero((loss != 0) | (peak != 0))
        return TrialSums(kept.astype(np.int32), loss[kept, None], peak[kept, None])

    def _begin_with(self, occurrences: Occurrences) -> Ints:
        """Those of one batch all differ, and many rounds have no other. So the hash table waits until it is needed."""
        trial, time, key, texts = occurrences
        self._texts |= texts
        self._known, self.count = np.column_stack([trial, _bits(time), key]).ravel(), len(trial)
        return np.arange(self.count, dtype=np.int32)

    def _number(self, *names: np.ndarray) -> Ints:
        numbers = np.empty(len(names[0]), np.int32)
        self.count = number_occurrences(names[0], names[1], names[2], self._table, self._known, self.count, numbers)
        return numbers

    def _grow(self, count: int) -> None:
        """The hash table is never more than half full."""
        size, known = 2 << count.bit_length(), self._known[: 3 * self.count].reshape(-1, 3).T.copy()
        self._table, self._known, self.count = np.zeros(size, np.int32), np.empty(3 * size // 2, np.int64), 0
        self._number(*known)

    def _room_for(self, name: Hashable) -> Floats:
        held = self._amounts.get(name, np.zeros(0))
        if len(held) < self.count:
            self._amounts[name] = np.zeros(len(self._known) // 3)
            self._amounts[name][: len(held)] = held
        return self._amounts.get(name, held)


def _bits(time: Floats) -> Longs:
    return (time + 0.0).view(np.int64)  # The sum makes minus zero plain.
