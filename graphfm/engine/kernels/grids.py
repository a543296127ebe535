"""Loops over losses that have a column for each sample."""

import numpy as np

from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.jit import Floats, Grid, Ints, Longs, OutFloats, OutGrid, kernel


@kernel
def add_rows(source: Longs, target: Longs, factor: float, losses: Grid, sums: OutGrid) -> None:
    """Adds each of the rows `source` of `losses`, times the factor, to its row `target` of `sums`."""
    for n in range(source.size):
        own, total = losses[np.uint64(source[n])], sums[np.uint64(target[n])]
        for w in range(own.size):
            total[w] += factor * own[w]


@kernel
def add_netted(factor: float, losses: Floats, sums: OutFloats) -> None:
    """What only rounding leaves of a loss is none."""
    for n in range(losses.size):
        left = sums[n] + factor * losses[n]
        sums[n] = left if abs(left) > TOLERANCE * abs(sums[n]) else 0.0


@kernel
def cap_rows(entry: Ints, subject: Grid, paid: OutGrid) -> int:
    """Scales down the rows of each entry, which are neighbours, to its subject. Counts the sums that were over it."""
    first = count = 0
    for end in range(1, entry.size + 1):
        if end < entry.size and entry[end] == entry[first]:
            continue
        for w in range(paid.shape[1]):
            total, most = 0.0, subject[entry[first], w]
            for row in range(first, end):
                total += paid[row, w]
            if total > most:
                count += total > most * (1 + 1e-9)
                for row in range(first, end):
                    paid[row, w] *= most / total
        first = end
    return count
