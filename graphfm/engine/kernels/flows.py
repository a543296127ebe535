"""The loops over a flow's entries. Each kernel that writes entries returns how many.

An entry's index is its bucket's number and its record type's code in one integer. Losses are negative.
"""

import numpy as np

from graphfm.engine.kernels.arithmetic import TOLERANCE, add, erode, layer
from graphfm.jit import Flags, Floats, Ints, Longs, OutFlags, OutFloats, OutInts, OutLongs, kernel

TYPE_BITS = 16


@kernel
def sum_runs(index: Longs, value: Floats, span: Ints, member: OutInts, head: OutLongs, total: OutFloats) -> int:
    """Sum neighbouring entries whose buckets are in one span: one occurrence, or one trial."""
    n, current, running = -1, -1, 0.0
    for i in range(index.size):
        is_same = span[index[i] >> TYPE_BITS] == current
        current = span[index[i] >> TYPE_BITS]
        n += not is_same
        running = running * is_same + value[i]
        member[i], head[n] = n, index[i]
        total[n] = running * (abs(running) > TOLERANCE * abs(value[i]))
    return n + 1


@kernel
def sum_groups(
    index: Longs,
    value: Floats,
    span: Ints,
    code: Ints,
    found: OutInts,
    member: OutInts,
    head: OutLongs,
    total: OutFloats,
) -> int:
    """Sum the entries of each span that have one code. `found` starts at zero."""
    n, before, current = 0, 0, -1
    for i in range(index.size):
        bucket = index[i] >> TYPE_BITS
        if span[bucket] != current:
            current, before = span[bucket], n
        if found[code[bucket]] <= before:
            head[n], total[n] = index[i], 0.0
            n += 1
            found[code[bucket]] = n
        member[i] = found[code[bucket]] - 1
        total[member[i]] = add(total[member[i]], value[i])
    return n


@kernel
def spread(
    index: Longs,
    value: Floats,
    member: Ints,
    old: Floats,
    new: Floats,
    leaves_zero_sums: bool,
    keep_zeros: bool,
    out_index: OutLongs,
    out: OutFloats,
) -> int:
    """Scale each group's entries from their old sum to the new one."""
    n = 0
    for i in range(index.size):
        group = member[i]
        scaled = new[group] * (value[i] / old[group])
        if old[group] == 0:
            scaled = value[i] * leaves_zero_sums
        out_index[n], out[n] = index[i], scaled
        n += keep_zeros | (scaled != 0)
    return n


@kernel
def apply_layer(
    index: Longs,
    value: Floats,
    attachment: float,
    least: float,
    limit: float,
    keep_zeros: bool,
    out_index: OutLongs,
    out: OutFloats,
) -> int:
    n = 0
    for i in range(index.size):
        paid = layer(-value[i], attachment, least, limit)
        out_index[n], out[n] = index[i], 0.0 - paid
        n += keep_zeros | (paid != 0)
    return n


@kernel
def erode_layer(value: Floats, owner: Longs, attachment: float, least: float, limit: float, out: OutFloats) -> None:
    """A chronological annual layer, for each run of one owner."""
    retained = available = 0.0
    for i in range(value.size):
        if i == 0 or owner[i] != owner[i - 1]:
            retained, available = attachment, limit
        paid, retained, available = erode(-value[i], retained, available, attachment, least, limit)
        out[i] = 0.0 - paid


@kernel
def franchise(index: Longs, value: Floats, amount: float, keep_zeros: bool, out_index: OutLongs, out: OutFloats) -> int:
    n = 0
    for i in range(index.size):
        passes = add(value[i], amount) < 0
        out_index[n], out[n] = index[i], value[i] * passes
        n += keep_zeros | passes
    return n


@kernel
def rotate_trials(bucket: Longs, trial: Ints, time: Floats, turn: float, order: OutLongs) -> None:
    """In each trial, the positions from `turn` on come first, and then those before it."""
    start = 0
    while start < bucket.size:
        stop, early = start, 0
        while stop < bucket.size and trial[bucket[stop]] == trial[bucket[start]]:
            early += time[bucket[stop]] < turn
            stop += 1
        for i in range(start, stop):
            order[i] = i + early if i + early < stop else i + early - (stop - start)
        start = stop


@kernel
def mark_largest(
    index: Longs, value: Floats, trial: Ints, count: int, sign: float, best: OutLongs, out: OutFlags
) -> None:
    """Flag each trial's `count` highest of sign times value, the earlier on a tie. `best` has room for `count`."""
    start = 0
    while start < index.size:
        held, i = 0, start
        while i < index.size and trial[index[i] >> TYPE_BITS] == trial[index[start] >> TYPE_BITS]:
            place = held
            while place > 0 and add(sign * value[i], -sign * value[best[place - 1]]) > 0:
                if place < count:
                    best[place] = best[place - 1]
                place -= 1
            if place < count:
                best[place], held = i, min(held + 1, count)
            i += 1
        for place in range(held):
            out[best[place]] = True
        start = i


@kernel
def mark_from_nth(index: Longs, value: Floats, trial: Ints, nth: int, out: OutFlags) -> None:
    current, seen = -1, 0
    for i in range(index.size):
        seen = seen * (trial[index[i] >> TYPE_BITS] == current) + (value[i] < 0)
        current = trial[index[i] >> TYPE_BITS]
        out[i] = seen >= nth


@kernel
def select(index: Longs, value: Floats, keep: Flags, shift: int, out_index: OutLongs, out: OutFloats) -> int:
    """Keep flagged entries. `keep` is by bucket, or by entry where `shift` is 0."""
    n = 0
    for i in range(index.size):
        out_index[n], out[n] = index[i], value[i]
        n += keep[index[i] >> shift if shift else i]
    return n


@kernel
def merge(
    a_index: Longs,
    a: Floats,
    a_factor: float,
    b_index: Longs,
    b: Floats,
    b_factor: float,
    index: OutLongs,
    out: OutFloats,
) -> int:
    """Add two scaled flows, entry by entry."""
    i = j = n = 0
    is_lopsided = max(a.size, b.size) > 4 * min(a.size, b.size)  # Then runs are long, and branches predict well.
    while i < a.size and j < b.size:
        while is_lopsided and i + 1 < a.size and a_index[i] < b_index[j]:
            index[n], out[n] = a_index[i], a[i] * a_factor
            i, n = i + 1, n + 1
        while is_lopsided and j + 1 < b.size and b_index[j] < a_index[i]:
            index[n], out[n] = b_index[j], b[j] * b_factor
            j, n = j + 1, n + 1
        from_a, from_b = a_index[i] <= b_index[j], b_index[j] <= a_index[i]
        index[n] = min(a_index[i], b_index[j])
        out[n] = add(a[i] * a_factor * from_a, b[j] * b_factor * from_b)
        i, j, n = i + from_a, j + from_b, n + 1
    for k in range(i, a.size):
        index[n], out[n] = a_index[k], a[k] * a_factor
        n += 1
    for k in range(j, b.size):
        index[n], out[n] = b_index[k], b[k] * b_factor
        n += 1
    return n


@kernel
def copy_runs(begin: Longs, start: Longs, key: Ints, amount: Floats, out_key: OutInts, out_amount: OutFloats) -> None:
    """Copies the run that begins at each of `begin` to its place between two of `start`."""
    for run in range(begin.size):
        for i in range(start[run + 1] - start[run]):
            source, target = np.uint64(begin[run] + i), np.uint64(start[run] + i)
            out_key[target], out_amount[target] = key[source], amount[source]


@kernel
def add_at(place: Ints, amount: Floats, total: OutFloats) -> None:
    for i in range(place.size):
        total[place[i]] = add(total[place[i]], amount[i])
