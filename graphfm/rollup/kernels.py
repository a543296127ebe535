"""The loops that sort and sum a roll-up's entries. Their first arguments are the fields of `Entries`."""

import numpy as np

from graphfm.engine.kernels.arithmetic import TOLERANCE, add
from graphfm.jit import Floats, Grid, Ints, Longs, OutFloats, OutGrid, OutInts, OutLongs, kernel
from graphfm.ledger.columns import SMALL_CLAIMS


@kernel
def place_entries(
    row: Ints,
    start: Longs,
    series: Ints,
    amount: Floats,
    new_row: Ints,
    free: OutLongs,
    out_series: OutInts,
    out_amount: OutFloats,
) -> None:
    """Copies each row's entries to the first free place of its new row."""
    for i in range(row.size):
        own = np.uint32(new_row[np.uint32(row[i])])  # An unsigned index needs no check for being negative.
        n = np.uint64(free[own])
        for entry in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            out_series[n], out_amount[n] = series[entry], amount[entry]
            n += np.uint64(1)
        free[own] = n


@kernel
def sum_rows(start: Longs, series: Ints, amount: Floats, weight: Floats, out: OutFloats) -> None:
    """Each row's entries, each times the weight of its series."""
    for i in range(out.size):
        total = size = 0.0
        for entry in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            value = amount[entry] * weight[np.uint32(series[entry])]
            total, size = total + value, max(size, abs(value))
        out[i] = total if abs(total) > TOLERANCE * size else 0.0


@kernel
def add_weighted(
    start: Longs, series: Ints, amount: Floats, group: Ints, weight: Floats, row_weights: Grid, sums: OutGrid
) -> None:
    """Adds each entry to its group's row of `sums`, once for each column of `row_weights`, times that weight."""
    for i in range(len(row_weights)):
        for column in range(sums.shape[1]):
            for entry in range(np.uint64(start[i]), np.uint64(start[i + 1] if row_weights[i, column] else 0)):
                own = np.uint32(series[entry])
                if group[own] >= 0:
                    sums[np.uint32(group[own]), column] += amount[entry] * weight[own] * row_weights[i, column]


@kernel
def sum_groups(
    span: Ints,
    key: Longs,
    start: Longs,
    series: Ints,
    amount: Floats,
    group: Ints,
    weight: Floats,
    place: OutLongs,
    last_row: OutLongs,
    in_row: OutFloats,
    out_span: OutInts,
    out_start: OutLongs,
    out_group: OutInts,
    out_amount: OutFloats,
    out_peak: OutFloats,
) -> int:
    """Each group's sum over each run of rows of one `span`, and its largest sum in one row. Returns the count of runs.

    A series of the group -1 is left out. Three arrays are working space, with an entry for each group: `place` is
    its latest entry of the output, and starts at -1; `in_row` is its sum so far in the row `last_row`.
    """
    runs = n = first = 0
    out_start[0] = 0
    for i in range(span.size):
        is_occurrence = key[i] != SMALL_CLAIMS
        for entry in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            own = np.uint32(series[entry])
            if group[own] < 0:
                continue
            g, value = np.uint32(group[own]), amount[entry] * weight[own]
            size = value if is_occurrence else 0.0
            if place[g] < first:
                place[g], last_row[g], in_row[g] = n, i, size
                out_group[n], out_amount[n], out_peak[n] = g, value, 0.0
                n += 1
                continue
            p = np.uint64(place[g])
            out_amount[p] = add(out_amount[p], value)
            if last_row[g] == i:
                in_row[g] = add(in_row[g], size)
            else:
                out_peak[p], last_row[g], in_row[g] = max(out_peak[p], in_row[g]), i, size
        if n > first and (i + 1 == span.size or span[i + 1] != span[i]):
            for q in range(np.uint64(first), np.uint64(n)):
                out_peak[q] = max(out_peak[q], in_row[np.uint32(out_group[q])])
            out_span[runs], out_start[runs + 1] = span[i], n
            runs, first = runs + 1, n
    return runs


@kernel
def scale_by_group(
    start: Longs,
    series: Ints,
    amount: Floats,
    group: Ints,
    factor_start: Longs,
    factor_group: Ints,
    factor: Floats,
    in_row: OutFloats,
    out: OutFloats,
) -> None:
    """Each entry times the factor that its row lists for its group, or else unchanged.

    `in_row` starts at 1, and has a place for each group and a last one for the group -1.
    """
    for i in range(start.size - 1):
        for own in range(factor_start[i], factor_start[i + 1]):
            in_row[factor_group[own]] = factor[own]
        for entry in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            out[entry] = amount[entry] * in_row[group[np.uint32(series[entry])]]
        for own in range(factor_start[i], factor_start[i + 1]):
            in_row[factor_group[own]] = 1.0
