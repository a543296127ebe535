"""Drops the rows that can reach no term, before anything more is done to them."""

import numpy as np
import polars as pl

from graphfm.jit import Flags, Floats, Ints, OutFlags, kernel

TRIED_ROWS = 1_000
"""The first so many show whether enough rows would go to pay for the search."""
_NEAR = 1.0
"""Seconds. Times that differ may yet round to one when the start is added to them."""


def thinned(rows: pl.DataFrame, floor: float, are_positive: bool) -> pl.DataFrame:
    """Without the losses of no more than `floor` that have no other row of their trial near them in time.

    The rows are in order of trial. `are_positive` says how they sign a loss.
    """
    if rows.height < TRIED_ROWS or _kept(rows.head(TRIED_ROWS), floor, are_positive).mean() > 0.5:
        return rows
    kept = pl.Series(_kept(rows, floor, are_positive))
    return pl.DataFrame([column.filter(kept) for column in rows])  # A frame's own filter would plan a query.


def _kept(rows: pl.DataFrame, floor: float, are_positive: bool) -> Flags:
    trial = rows["Trial"].to_numpy().astype(np.int32, copy=False)  # One that overflows can only seem near.
    value, is_near = rows["Value"].to_numpy(), np.zeros(rows.height + 1, np.bool_)
    # Out of order, an occurrence's rows need not be neighbours.
    if _mark_near(trial, rows["Time"].to_numpy(), is_near):
        return np.ones(rows.height, np.bool_)
    kept: Flags = (value > floor if are_positive else value < -floor) | is_near[:-1] | is_near[1:]
    return kept


@kernel
def _mark_near(trial: Ints, time: Floats, is_near: OutFlags) -> int:
    """Marks each row that is near the one above. Counts those that belong before it."""
    misplaced, marks = 0, is_near[1:]
    for i in range(trial.size - 1):
        same_trial, gap = trial[i + 1] == trial[i], time[i + 1] - time[i]
        marks[i] = same_trial & (gap < _NEAR)
        misplaced += same_trial & (gap < 0)
    return misplaced
