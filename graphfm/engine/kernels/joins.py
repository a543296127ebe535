"""The loop that finds which occurrences of different files are one."""

import math

from graphfm.jit import Flags, Floats, Ints, Longs, OutLongs, kernel

ROUNDING = 3.0
"""The seconds by which a day of the year may be out when it is held in 32 bits."""
ACROSS_CLOCKS = 2 * 86_400 + ROUNDING
"""One file may count its days from 0 and another from 1, and only one may have a leap day."""


def _is_rounded(one: float, other: float) -> bool:
    return other - one < ROUNDING and (one != math.floor(one) or other != math.floor(other))


def _is_near(time: Floats, precision: Floats, clocks: Longs, first: int, later: int, window: float) -> bool:
    gap = time[later] - time[first]
    is_finer = precision[first] != precision[later] and gap < max(precision[first], precision[later])
    return bool(gap < window or is_finer or (clocks[first] != clocks[later] and gap < ACROSS_CLOCKS))


# Complex because each test reads the state that the loop carries, which a helper would need as a dozen arguments.
@kernel
def join_neighbours(
    event: Longs,
    time: Floats,
    has_key: Flags,
    precision: Floats,
    window: Floats,
    clocks: Longs,
    start: Longs,
    source: Ints,
    last_in: OutLongs,
    out: OutLongs,
) -> None:
    """Numbers occurrences, so that those which are one have one number. No source has two occurrences in one.

    They are in order of event and time, with minus infinity for no time. `start` says where each one's sources begin.
    `last_in` has a place for each source, and starts at -1.
    """
    number, first, reach = -1, 0, 0.0
    for i in range(event.size):
        joins = i > 0 and event[i] == event[i - 1]
        if joins and time[first] == -math.inf:
            joins = bool(has_key[i]) or time[i] == -math.inf
        elif joins and not _is_rounded(time[first], time[i]):
            is_taken = i + 1 < event.size and event[i + 1] == event[i] and _is_rounded(time[i], time[i + 1])
            is_near = _is_near(time, precision, clocks, first, i, reach)
            joins = bool(has_key[i]) and is_near and not (is_taken and last_in[source[start[i + 1]]] == number)
        for place in range(start[i], start[i + 1]):
            joins = joins and last_in[source[place]] != number
        if not joins:
            number, reach = number + 1, 0.0
        if not joins or time[first] == -math.inf:
            first = i
        reach = max(reach, time[i] - time[first] + window[i]) if window[i] > 0 and time[i] > -math.inf else reach
        for place in range(start[i], start[i + 1]):
            last_in[source[place]] = number
        out[i] = number
