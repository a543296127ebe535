"""Joins the occurrences of a roll-up to those of another book."""

from typing import NamedTuple

import numpy as np

from graphfm.engine.data.joining import Member, join
from graphfm.engine.data.numbering import OccurrenceIndex, in_order
from graphfm.engine.data.rows import Occurrences
from graphfm.engine.data.timing import Timing
from graphfm.jit import Longs
from graphfm.ledger.calendar import TIMELESS_OFFSET, Clock, Cycle
from graphfm.messages import InputError
from graphfm.rollup.basis import Basis, timing_problem


class JoinedOccurrences(NamedTuple):
    """The occurrences of two books, in order. `ours` and `theirs` have the place among them of each book's own."""

    occurrences: Occurrences
    ours: Longs
    theirs: Longs
    warning: str | None


class Side(NamedTuple):
    name: str
    basis: Basis
    occurrences: Occurrences


def join_books(ours: Side, theirs: Side, rule: str | None) -> JoinedOccurrences:
    """`rule` is that of --join. Raises if the two have events in common, which happen by other seasons."""
    problem = timing_problem(theirs.basis, ours.basis, ours.name)
    if problem and np.isin(ours.occurrences.key, theirs.occurrences.key).any():
        raise InputError(problem)
    index = OccurrenceIndex()
    members = [Member(_timing(side.name, side.basis), index.add(side.occurrences)) for side in (ours, theirs)]
    joined = join(index.occurrences, members, rule, has_times=False)
    order = in_order(index.occurrences)
    place = np.argsort(order) if joined.target is None else np.argsort(order).take(joined.target)
    own, other = (place.take(each.numbers) for each in members)
    return JoinedOccurrences(index.occurrences.take(order), own, other, joined.warning)


def _timing(name: str, basis: Basis) -> Timing:
    clocks = [Clock[clock] for clock in basis.clocks]
    timed = [clock for clock in clocks if clock is not Clock.NONE]
    timeless_at = None
    if len(timed) < len(clocks) and basis.start is not None:
        timeless_at = basis.start + (TIMELESS_OFFSET if timed else 0.0)
    return Timing(
        cycle=Cycle.DATED,
        files=frozenset([name]),
        clock=timed[0] if timed else Clock.ABSOLUTE,
        timeless_at=timeless_at,
        window=basis.hours * 3600,
    )
