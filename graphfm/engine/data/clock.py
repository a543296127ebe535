"""A contract takes a simulated year in the order of its own period: from its inception, round the circle."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from graphfm.engine.data.buckets import Buckets
from graphfm.engine.kernels.flows import rotate_trials
from graphfm.jit import Longs
from graphfm.ledger.calendar import Cycle, anniversary, can_be_date, year_of


class YearStart(NamedTuple):
    inception: float
    turn: float | None
    """Its anniversary inside the simulated year. Earlier rows are taken last. None if that year begins on it."""

    @classmethod
    @lru_cache
    def of(cls, inception: float, origin: float) -> "YearStart":
        """`origin` is where the simulated year begins."""
        if not can_be_date(inception):
            return cls(inception, None)
        years = year_of(origin) - year_of(inception)
        turn = anniversary(inception, years)
        if turn < origin:
            turn = anniversary(inception, years + 1)
        return cls(inception, None if turn == origin else turn)


def contract_order(buckets: Buckets, bucket: Longs, turn: float | None) -> Longs | slice:
    """Puts these buckets, which are in order of trial and time, in the order in which a contract meets them."""
    if turn is None or buckets.rows.timing.cycle is not Cycle.YEAR:
        return slice(None)
    order = np.empty(len(bucket), np.int64)
    rotate_trials(bucket, buckets.trial, buckets.time, turn, order)
    return order
