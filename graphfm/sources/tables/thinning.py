"""Drops the rows that can reach no term, before anything more is done to them."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm.files.delimited import LINE
from graphfm.jit import Floats, Ints, OutFlags, OutInts, kernel
from graphfm.ledger.calendar import DAY, YEAR_SPAN
from graphfm.sources.layout import Layout

TRIED_ROWS = 1_000
"""This many rows are tried first, to see whether enough would be dropped to pay for the search."""


class _TimeLimits(NamedTuple):
    near: float
    """One second, in the column's unit. Closer times may round to the same once the year's start is added."""
    first: float
    end: float
    """A row outside these stays, since its time is wrong or says that trials are longer than a year."""


_TIMES = {"Time": _TimeLimits(1.0, -1e300, 1e300), "Day": _TimeLimits(1 / DAY, 0.0, YEAR_SPAN / DAY - 1 / DAY)}


def thinned(rows: pl.DataFrame, floor: float, are_positive: bool) -> pl.DataFrame:
    """Without the losses of no more than `floor` that have no other row of their trial near them in time.

    `are_positive` says how the rows sign a loss.
    """
    kept = _kept(rows["Trial"], rows["Time"], rows["Value"], _TIMES["Time"], floor, are_positive)
    return rows if kept is None else pl.DataFrame([column[kept] for column in rows])


def thinned_table(table: pl.DataFrame, layout: Layout, floor: float) -> pl.DataFrame:
    """The same for a table as it is stored, if it has only trials, times and positive losses to be checked.

    Every row that a check could refuse stays, with its number.
    """
    role = next((role for role in _TIMES if layout.roles.keys() == {"Trial", role, "Loss"}), None)
    if role is None or floor < 0:
        return table
    trial, time, loss = columns = [table[layout.roles[each]] for each in ("Trial", role, "Loss")]
    if any(column.has_nulls() or not column.dtype.is_numeric() for column in columns):
        return table
    kept = _kept(
        trial.cast(pl.Int32, wrap_numerical=True),
        time.cast(pl.Float64),
        loss.cast(pl.Float64),
        _TIMES[role],
        floor,
        are_positive=True,
    )
    if kept is None:
        return table
    return pl.DataFrame([*(column[kept] for column in table), pl.Series(LINE, kept.to_numpy() + 1)])


def _kept(
    trial: pl.Series, time: pl.Series, value: pl.Series, times: _TimeLimits, floor: float, are_positive: bool
) -> pl.Series | None:
    """None where few would go, or where the rows are out of order, so that an occurrence's need not be neighbours."""
    if len(trial) < TRIED_ROWS:
        return None
    for size in (TRIED_ROWS, len(trial)):
        own = trial.head(size).to_numpy().astype(np.int32, copy=False)  # One that overflows can only keep more rows.
        rows = (own, time.head(size).to_numpy(), value.head(size).to_numpy())
        sign = 1.0 if are_positive else -1.0
        kept = np.empty(size, np.int32)
        is_near, is_kept = np.zeros((2, size + 1), np.bool_)
        count = _list_kept(*rows, *times, sign, floor, is_near, is_kept, kept)
        if count < 0 or (size == TRIED_ROWS and 2 * count > size):
            return None
    return pl.Series(kept[:count].view(np.uint32))


@kernel
def _list_kept(
    trial: Ints,
    time: Floats,
    value: Floats,
    near: float,
    first: float,
    end: float,
    sign: float,
    floor: float,
    is_near: OutFlags,
    is_kept: OutFlags,
    kept: OutInts,
) -> int:
    """Counts them, or gives -1 if some are out of order. `is_near` starts at zero, and has room for one row more."""
    is_misplaced, n = False, np.uint64(0)
    next_trial, next_time, is_next_near = trial[1:], time[1:], is_near[1:]  # A loop over i + 1 would not vectorise.
    for i in range(next_trial.size):
        same_trial, gap = next_trial[i] == trial[i], next_time[i] - time[i]
        is_next_near[i] = same_trial & (gap < near)
        is_misplaced |= (next_trial[i] < trial[i]) | (same_trial & (gap < 0))
    for i in range(trial.size):
        is_small = (-math.inf < sign * value[i]) & (sign * value[i] <= floor)
        is_kept[i] = is_near[i] | is_next_near[i] | (not (is_small & (first <= time[i]) & (time[i] < end)))
    for i in range(trial.size):
        kept[n] = i
        n += np.uint64(is_kept[i])
    return -1 if is_misplaced else int(np.int64(n))
