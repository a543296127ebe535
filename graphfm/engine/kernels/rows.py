"""The loops over a batch's rows: ordering them, summing them into buckets, and sharing results back out."""

from graphfm.engine.kernels.arithmetic import add
from graphfm.jit import (
    Flags,
    Floats,
    Ints,
    Longs,
    OutFlags,
    OutFloats,
    OutInts,
    OutLongs,
    kernel,
)

_CROWDED = 64


@kernel
def compare_rows(trial: Longs, time: Floats, key: Longs, ends: OutFlags, misplaced: OutFlags) -> None:
    """For each row but the last: whether it ends an occurrence, and whether the next row belongs before it."""
    next_trial, next_time, next_key = trial[1:], time[1:], key[1:]  # A loop over i + 1 would not vectorise.
    for i in range(next_trial.size):
        same_trial, same_time = next_trial[i] == trial[i], next_time[i] == time[i]
        earlier = (next_time[i] < time[i]) | (same_time & (next_key[i] < key[i]))
        misplaced[i] = (next_trial[i] < trial[i]) | (same_trial & earlier)
        ends[i] = (next_trial[i] != trial[i]) | (next_time[i] != time[i]) | (next_key[i] != key[i])


@kernel
def sum_occurrences(ends: Flags, value: Floats, floor: float, begin: OutInts, end: OutInts, total: OutFloats) -> int:
    """The rows and the sum of each occurrence whose losses pass the floor."""
    n, first, running, losses = 0, 0, 0.0, 0.0
    for i in range(value.size):
        running, losses, goes_on = running + value[i], losses - min(value[i], 0.0), 1 - ends[i]
        begin[n], end[n], total[n] = first, i + 1, running
        n += ends[i] & (losses > floor)
        first, running, losses = i + 1 + (first - i - 1) * goes_on, running * goes_on, losses * goes_on
    return n


def _is_before(time: Floats, key: Longs, a: int, b: int) -> bool:
    return bool((time[a] < time[b]) | ((time[a] == time[b]) & (key[a] < key[b])))


def _merge_sort(time: Floats, key: Longs, rows: Longs, spare: Longs) -> None:
    width = 1
    while width < rows.size:
        for low in range(0, rows.size - width, 2 * width):
            middle, high = low + width, min(low + 2 * width, rows.size)
            for i in range(width):
                spare[i] = rows[low + i]
            i, j, n = 0, middle, low
            while i < width and j < high:
                left, right = spare[i], rows[j]
                from_right = _is_before(time, key, right, left)
                rows[n] = left + (right - left) * from_right
                i, j, n = i + 1 - from_right, j + from_right, n + 1
            for rest in range(i, width):
                rows[n + rest - i] = spare[rest]
        width *= 2


def _deal(time: Floats, rows: Longs, spare: Longs, places: Longs) -> bool:
    """Nearly sorts the rows, by dealing them into as many even spans of time. False if some span would be crowded."""
    first, last, most = time[rows[0]], time[rows[0]], 0
    for i in range(rows.size):
        first, last, places[i + 1] = min(first, time[rows[i]]), max(last, time[rows[i]]), 0
    if not 1e-100 < last - first < 1e100:
        return False
    scale, places[0] = (rows.size - 1) / (last - first), 0
    for i in range(rows.size):
        spare[i] = rows[i]
        places[int((time[rows[i]] - first) * scale) + 1] += 1
    for i in range(rows.size):
        most, places[i + 1] = max(most, places[i + 1]), places[i + 1] + places[i]
    for i in range(rows.size if most <= _CROWDED else 0):
        span = int((time[spare[i]] - first) * scale)
        rows[places[span]] = spare[i]
        places[span] += 1
    return most <= _CROWDED


def _insertion_sort(time: Floats, key: Longs, rows: Longs) -> None:
    for i in range(1, rows.size):
        row, place = rows[i], i
        while place > 0 and _is_before(time, key, row, rows[place - 1]):
            rows[place] = rows[place - 1]
            place -= 1
        rows[place] = row


@kernel
def sort_within_trials(trial: Longs, time: Floats, key: Longs, wrong: Longs, order: OutLongs, spare: OutLongs) -> None:
    """`order` is by trial. Sorts by time and key the trials at these ascending places, and keeps the order of ties.

    `spare` has room for twice the rows and one more.
    """
    end = 0
    for place in wrong:
        if place >= end:
            start, end, own = place, place, trial[order[place]]
            while start > 0 and trial[order[start - 1]] == own:
                start -= 1
            while end < order.size and trial[order[end]] == own:
                end += 1
            if _deal(time, order[start:end], spare, spare[end - start :]):
                _insertion_sort(time, key, order[start:end])
            else:
                _merge_sort(time, key, order[start:end], spare)


@kernel
def sum_buckets(
    begin: Ints, end: Ints, kind: Ints, value: Floats, found: OutInts, of_row: OutInts, first: OutInts, total: OutFloats
) -> int:
    """Sum the rows of each occurrence that are of one kind and one sign. `found` starts at zero."""
    n = 0
    for occurrence in range(begin.size):
        before = n
        for i in range(begin[occurrence], end[occurrence]):
            code = 2 * kind[i] + (value[i] > 0)
            if found[code] <= before:
                first[n], total[n] = i, 0.0
                n += 1
                found[code] = n
            of_row[i] = found[code] - 1
            total[of_row[i]] += value[i]
    return n


@kernel
def share_out(
    begin: Ints,
    end: Ints,
    value: Floats,
    total: Floats,
    order: Longs,
    row_value: Floats,
    entry: OutLongs,
    row: OutLongs,
    out: OutFloats,
) -> None:
    """Split each value over its rows as they shared their total, or evenly if that is 0. `order` may be empty."""
    n = 0
    for i in range(value.size):
        whole = total[i]
        is_whole = value[i] == whole != 0  # Rows that no term touched then come out to the last digit.
        for place in range(begin[i], end[i]):
            own = order[place] if order.size else place
            share = row_value[own] / whole if whole != 0 else 1 / (end[i] - begin[i])
            entry[n], row[n], out[n] = i, own, row_value[own] if is_whole else value[i] * share
            n += 1


@kernel
def interleave(
    a_trial: Longs, a_time: Floats, b_trial: Longs, b_time: Floats, a_place: OutLongs, b_row: OutLongs
) -> None:
    """Merge two runs of rows, a first on a tie: where each of a goes, and which of b is at every other place."""
    j = 0
    for i in range(a_trial.size):
        while j < b_trial.size and (b_trial[j] < a_trial[i] or (b_trial[j] == a_trial[i] and b_time[j] < a_time[i])):
            b_row[i + j] = j
            j += 1
        a_place[i], b_row[i + j] = i + j, 0
    for rest in range(j, b_trial.size):
        b_row[a_trial.size + rest] = rest


def _best_window(time: Floats, loss: Floats, width: float, low: int, high: int, largest: bool) -> tuple[int, int]:
    best_begin, best_stop, best, stop, total = low, low, 0.0, low, 0.0
    for begin in range(low, high if largest else low + 1):
        while stop < high and time[stop] - time[begin] < width:
            total += loss[stop]
            stop += 1
        if begin == low or (time[begin] > time[begin - 1] and add(total, -best) > 0):
            best_begin, best_stop, best = begin, stop, total
        total -= loss[begin]
    return best_begin, best_stop


@kernel
def place_windows(
    event: Longs, time: Floats, loss: Floats, width: float, largest: bool, stack: OutLongs, start: OutFloats
) -> None:
    """Give each loss the time at which its window starts. Rows are in order of event and time."""
    first = 0
    while first < time.size:
        end = first
        while end < time.size and event[end] == event[first]:
            end += 1
        stack[0], stack[1], depth = first, end, 2
        while depth:
            low, high, depth = stack[depth - 2], stack[depth - 1], depth - 2
            begin, stop = _best_window(time, loss, width, low, high, largest)
            for i in range(begin, stop):
                start[i] = time[begin]
            if low < begin:
                stack[depth], stack[depth + 1], depth = low, begin, depth + 2
            if stop < high:
                stack[depth], stack[depth + 1], depth = stop, high, depth + 2
        first = end
