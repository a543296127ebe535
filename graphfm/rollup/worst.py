"""Accumulates the largest amounts of many series. They gather in no order, and are thinned when there are many."""

import numpy as np

from graphfm.jit import Floats, Grid, Ints, Longs, OutFloats, OutGrid, OutInts, OutLongs, kernel

_AT_A_TIME = 2048


def _threshold_of(amounts: Floats, keep: int, slack: int) -> float:
    """An amount that at least `keep` reach, and at most `keep + slack` pass. Counting is cheap, as it vectorises."""
    low, high, step = -np.inf, np.inf, 1
    while 2 * step <= amounts.size:
        step *= 2
    while step:  # From coarse to fine, so that sorted amounts take few counts too.
        for i in range(step - 1, amounts.size, 2 * step):
            pivot, count = amounts[i], 0
            if low < pivot < high:
                for j in range(amounts.size):
                    count += amounts[j] >= pivot
                if keep <= count <= keep + slack:
                    return float(pivot)
                low, high = (pivot, high) if count > keep else (low, pivot)
        step //= 2
    return low


def _thin(amounts: Floats, keep: int, slack: int) -> tuple[float, int]:
    """Move the largest `keep`, and up to `slack` more, to the front. Returns their threshold and count."""
    threshold, n = _threshold_of(amounts, keep, slack), np.uint64(0)
    for i in range(amounts.size):
        amounts[n] = amount = amounts[i]
        n += np.uint64(amount > threshold)
    for i in range(np.int64(n), keep):
        amounts[i] = threshold
    return threshold, max(int(np.int64(n)), keep)


def _passing(series: Ints, amount: Floats, threshold: Floats, found: Ints) -> int:
    """Lists the entries that pass their series' thresholds, with no branch to mispredict."""
    n = np.uint64(0)  # An unsigned index needs no check for being negative.
    for entry in range(series.size):
        found[n] = entry
        n += np.uint64(amount[entry] > threshold[np.uint32(series[entry])])
    return int(np.int64(n))


@kernel
def admit(
    series: Ints,
    amount: Floats,
    slot: Ints,
    keep: int,
    threshold: OutFloats,
    count: OutLongs,
    kept: OutGrid,
    found: OutInts,
) -> None:
    """Append each amount that passes its series' threshold to its row of `kept`, and thin a row that is full."""
    for first in range(0, series.size, found.size):
        own_series, own_amount = series[first : first + found.size], amount[first : first + found.size]
        for i in range(_passing(own_series, own_amount, threshold, found)):
            entry = np.uint32(found[i])
            own = np.uint32(own_series[entry])
            row = np.uint32(slot[own])
            kept[row, np.uint64(count[row])] = own_amount[entry]
            count[row] += 1
            if count[row] == kept.shape[1]:
                threshold[own], count[row] = _thin(kept[row], keep, keep // 8)


@kernel
def count_entries(series: Ints, sizes: OutLongs) -> None:
    for entry in range(series.size):
        sizes[np.uint32(series[entry])] += 1


def room_for(keep: int) -> int:
    """How many amounts are held for a series of which `keep` are wanted."""
    return keep + keep // 2 + 8


class WorstAccumulator:
    def __init__(self, chosen: Ints, count: int, keep: int, most_entries: int | None = None) -> None:
        """`chosen` are the series that are wanted, among `count`. None of them has more than `most_entries`."""
        self._keep = keep
        self._slot = np.zeros(count, np.int32)
        self._slot[chosen] = np.arange(len(chosen))
        self._threshold = np.full(count, np.inf)
        self._threshold[chosen] = -np.inf
        self._chosen = chosen
        self._count = np.zeros(len(chosen), np.int64)
        room = room_for(keep) if most_entries is None else min(room_for(keep), most_entries + 1)
        self._kept = np.empty((len(chosen), room))

    def add(self, series: Ints, amount: Floats) -> None:
        found = np.empty(min(_AT_A_TIME, len(amount) + 1), np.int32)
        admit(series, amount, self._slot, self._keep, self._threshold, self._count, self._kept, found)

    def ranked(self, quiet: Longs) -> Grid:
        """A row for each chosen series, from the largest amount down. `quiet` counts each series' trials of 0.

        The rows may stop short at a 0, if the rest are 0 too.
        """
        held = self._kept[:, : max(int(self._count.max()), self._keep)]
        for row, count in zip(held, self._count.tolist(), strict=True):
            own = row[:count]
            np.negative(own, out=own)
            own.sort()
            np.negative(own, out=own)
            row[count:] = 0
        ranked = held[:, : self._keep]
        with_gains = np.flatnonzero(ranked.min(axis=1) < 0)
        if len(with_gains):
            ranked = np.pad(ranked, [(0, 0), (0, self._keep - ranked.shape[1])])
        for number in with_gains:
            own = ranked[number]
            zeros = np.zeros(min(quiet[self._chosen[number]], self._keep))
            ranked[number] = np.concatenate([own[own > 0], zeros, own[own < 0]])[: self._keep]
        return ranked
