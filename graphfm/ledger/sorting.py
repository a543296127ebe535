"""Puts rows in order of trial."""

import numpy as np
import polars as pl

from graphfm.jit import Ints, OutInts, kernel


def by_trial(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows of one trial keep their order."""
    if rows["Trial"].is_sorted():
        return rows
    trial = rows["Trial"].to_numpy()
    first = trial.min()
    span = int(trial.max()) - int(first)
    if span > min(16 * len(trial), 1 << 30):  # A counting sort would spend its time on trials that have no rows.
        return rows.sort("Trial", maintain_order=True)
    from_first = np.subtract(trial, first, dtype=np.int32, casting="unsafe")
    order = np.empty(len(trial), np.int32)
    _count_out(from_first, np.zeros(span + 2, np.int32), order)
    return rows.rechunk()[pl.Series(order.view(np.uint32))]


@kernel
def _count_out(trial: Ints, place: OutInts, order: OutInts) -> None:
    """A counting sort of trials from 0. `place` starts at zero, and has room for every trial and one more."""
    for row in range(trial.size):
        place[np.uint32(trial[row] + 1)] += 1  # An unsigned index needs no check for being negative.
    for own in range(1, place.size):
        place[own] += place[own - 1]
    for row in range(trial.size):
        its_trial = np.uint32(trial[row])
        order[np.uint32(place[its_trial])] = row
        place[its_trial] += 1
