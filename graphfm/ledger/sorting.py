"""Puts rows in order of trial."""

import numpy as np
import polars as pl

from graphfm.jit import Longs, OutLongs, kernel


def by_trial(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows of one trial keep their order."""
    if rows["Trial"].is_sorted():
        return rows
    trial = rows["Trial"].cast(pl.Int64).to_numpy()
    first, last = int(trial.min()), int(trial.max())
    if last - first > 16 * len(trial):  # A counting sort would spend its time on trials that have no rows.
        return rows.sort("Trial", maintain_order=True)
    order = np.empty(len(trial), np.int64)
    _count_out(trial, first, np.zeros(last - first + 2, np.int64), order)
    return rows.rechunk()[pl.Series(order.astype(np.uint32))]


@kernel
def _count_out(trial: Longs, first: int, place: OutLongs, order: OutLongs) -> None:
    """A counting sort. `place` starts at zero, and has room for every trial and one more."""
    for row in range(trial.size):
        place[trial[row] - first + 1] += 1
    for own in range(1, place.size):
        place[own] += place[own - 1]
    for row in range(trial.size):
        own = trial[row] - first
        order[place[own]] = row
        place[own] += 1
