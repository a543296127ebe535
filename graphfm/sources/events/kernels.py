"""Draws the occurrences of an event loss table, and their sizes."""

import math
from typing import Any

import numpy as np

from graphfm.jit import Floats, Longs, OutFloats, OutLongs, compiled_kernel
from graphfm.sources.hashing import hashed, uniform

RUN = 4096
"""An event's occurrences are drawn for runs of this many trials."""


def _normal(state: Any) -> float:
    return math.sqrt(-2 * math.log(uniform(state, 0))) * math.cos(2 * math.pi * uniform(state, 1))


@compiled_kernel
def draw_occurrences(
    stream: Longs, rate: Floats, first: int, stop: int, event: OutLongs, place: OutFloats, name: OutLongs
) -> int:
    """The occurrences whose places, in trials from 0, lie from `first` to `stop`. Counts on where there is no room.

    The arrivals of a process of rate 1 decide how many there are, and each has a place of its own. So a higher rate
    adds occurrences to those of a lower, and moves none.
    """
    n = 0
    for run in range(first // RUN, (stop - 1) // RUN + 1):
        for own in range(stream.size):
            state, arrival, count = hashed(stream[own], run), 0.0, 0
            while True:
                occurrence, count = hashed(state, count), count + 1
                arrival -= math.log(uniform(occurrence, 2))
                if arrival >= rate[own] * RUN:
                    break
                at = min((run + uniform(occurrence, 3)) * RUN, (run + 1) * RUN * (1 - 2.0**-52))
                if first <= at < stop:
                    if n < event.size:
                        event[n], place[n], name[n] = own, at, np.int64(occurrence)
                    n += 1
    return n


@compiled_kernel
def draw_sizes(
    event: Longs,
    name: Longs,
    given: Floats,
    start: Longs,
    stream: Longs,
    shared: Floats,
    own: Floats,
    least: Floats,
    occurrence: OutLongs,
    row: OutLongs,
    size: OutFloats,
) -> int:
    """A quantile for each row of each occurrence's event, unless none of them passes its `least`.

    Its normal is the occurrence's own, or else `given`, times `shared`, and the row's times `own`.
    """
    n = 0
    for i in range(event.size):
        common, end, passes = given[i] if given.size else _normal(name[i]), n, False
        for each in range(start[event[i]], start[event[i] + 1]):
            z = shared[each] * common
            if own[each]:
                z += own[each] * _normal(hashed(hashed(name[i], 4), stream[each]))
            occurrence[end], row[end], size[end] = i, each, 0.5 * math.erfc(-z * 0.5**0.5)
            end, passes = end + 1, passes | (size[end] > least[each])
        n = end if passes else n
    return n
