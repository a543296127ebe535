"""A sparse table of amounts: a row for each trial or occurrence, and a column for each series."""

from functools import cache
from typing import NamedTuple

import numpy as np

from graphfm.engine.kernels.flows import copy_runs
from graphfm.jit import Floats, Ints, Longs

NO_PEAKS = np.zeros(0)


class Entries(NamedTuple):
    """Losses are positive, and income is negative."""

    row: Ints
    """The trials or occurrences that have entries."""
    start: Longs
    """Where each row's entries begin, and where the last one's end."""
    series: Ints
    amount: Floats
    peak: Floats
    """Where rows are trials, each entry's largest occurrence. Otherwise empty."""

    @classmethod
    def of(cls, row: Ints, series: Ints, amount: Floats, peak: Floats = NO_PEAKS) -> "Entries":
        """From the row of each entry. Those of one row must be neighbours."""
        firsts = np.flatnonzero(np.diff(row, prepend=-1))
        return cls(row.take(firsts), np.append(firsts, len(row)), series, amount, peak)

    @classmethod
    def one_to_a_row(cls, row: Ints, series: Ints, amount: Floats, peak: Floats) -> "Entries":
        """Each entry has a row to itself, so one trial or occurrence may be listed many times."""
        return cls(row, _counting(1 << len(row).bit_length())[: len(row) + 1], series, amount, peak)

    def copy(self) -> "Entries":
        return Entries._make(array.copy() for array in self)

    def each_row(self) -> Ints:
        """The row of each entry."""
        return self.row.repeat(np.diff(self.start))

    def take_rows(self, positions: Longs) -> "Entries":
        """Just the rows at these positions, without their peaks."""
        begin = self.start.take(positions)
        sizes = self.start.take(positions + 1) - begin
        start = np.concatenate([[0], np.cumsum(sizes)])
        series = np.empty(start[-1], np.int32)
        amount = np.empty(start[-1])
        copy_runs(begin, start, self.series, self.amount, series, amount)
        return Entries(self.row.take(positions), start, series, amount, NO_PEAKS)

    def in_rows(self, chosen: Ints | Longs) -> "Entries":
        return self.take_rows(places_of(self.row, chosen))

    def without_empty_rows(self) -> "Entries":
        kept = np.flatnonzero(np.diff(self.start))
        return self._replace(row=self.row.take(kept), start=np.append(self.start.take(kept), self.start[-1]))


def places_of(rows: Ints, chosen: Ints | Longs) -> Longs:
    """The positions of the rows that are in `chosen`, which must ascend. Only its part in their range is read."""
    if not len(rows):
        return np.zeros(0, np.int64)
    least, most = int(rows.min()), int(rows.max())
    is_chosen = np.zeros(most - least + 1, np.bool_)
    begin, end = np.searchsorted(chosen, np.array([least, most + 1], chosen.dtype))
    is_chosen[chosen[begin:end] - least] = True
    return np.flatnonzero(is_chosen.take(rows - least))


@cache
def _counting(size: int) -> Longs:
    """0, 1, 2 and so on. Many tables share one such array, to save memory."""
    return np.arange(size)
