"""The loops that read and write Oasis loss streams. A stream is pairs of 32-bit words.

In memory a record is a row of the maximum, the exposure, the mean, and then the samples.
"""

from typing import Annotated

import numpy as np
import numpy.typing as npt

from graphfm.jit import Array, Floats, Grid, Ints, Longs, OutFloats, OutGrid, OutInts, OutLongs, kernel

Singles = Annotated[npt.NDArray[np.float32], Array(np.float32)]
OutSingles = Annotated[npt.NDArray[np.float32], Array(np.float32, writable=True)]
SPECIALS = 3
MAXIMUM, CHANCE, EXPOSURE, DEVIATION, MEAN = range(-5, 0)


@kernel
def find_records(words: Ints, ends: OutLongs) -> int:
    """Write where each whole record ends, in words, after ends[0] = 0. `ends` has room for every pair."""
    n, in_record = 1, False
    ends[0] = 0
    for i in range(0, words.size - 1, 2):
        closes = in_record & (words[i] == 0)
        ends[n] = i + 2
        n += closes
        in_record = not closes
    return n - 1


@kernel
def decode(words: Ints, amounts: Singles, starts: Longs, loss: OutGrid, chance: OutFloats) -> int:
    """Fill a zeroed row for each record that `find_records` found. Returns the word of a bad pair, or -1."""
    samples = loss.shape[1] - SPECIALS
    for row in range(starts.size):
        first, losses, i = starts[row] + 2, loss[row], 0
        ids, values = words[first:], amounts[first + 1 :]
        while ids[i] != 0:
            sample, amount = ids[i], values[i]
            if sample < MAXIMUM or sample > samples or not (0 <= amount < np.inf or sample == DEVIATION):
                return int(first + i)
            if sample == CHANCE:
                chance[row] = amount
            elif sample != DEVIATION:
                column = np.uint32(sample + SPECIALS - 1 if sample > 0 else (sample - MAXIMUM) >> 1)
                if losses[column] != 0:
                    return int(first + i)
                losses[column] = amount
            i += 2
        if ids[i + 1] != 0:
            return int(first + i)
    return -1


@kernel
def encode(
    rows: Longs, event: Longs, output: Longs, loss: Grid, chance: Floats, words: OutInts, amounts: OutSingles
) -> int:
    """Write these rows as records, without samples of 0. `words` and `amounts` are views of one buffer."""
    n, samples = 0, loss.shape[1] - SPECIALS
    for row in rows:
        head, head_amounts, losses = words[n:], amounts[n:], loss[row]
        head[0], head[1] = event[row], output[row]
        head[2], head_amounts[3] = MAXIMUM, losses[0]
        head[4], head_amounts[5] = CHANCE, chance[row]
        n += 4 + 2 * (chance[row] != 0)
        ids, values = words[n:], amounts[n + 1 :]
        place = np.uint64(4)  # An unsigned index needs no check for being negative.
        ids[0], values[0], ids[2], values[2] = EXPOSURE, losses[1], MEAN, losses[2]
        for sample in range(samples):
            amount = np.float32(losses[SPECIALS + sample])
            ids[place], values[place] = sample + 1, amount
            place += np.uint64(2 * (amount != 0))
        ids[place], values[place] = 0, 0
        n += int(np.int64(place)) + 2
    return n


@kernel
def remainders(entry: Ints, subject: Grid, paid: Grid, net: OutGrid) -> None:
    """What is left of each entry's subject loss after each of its layers and those before."""
    for row in range(entry.size):
        is_first = row == 0 or entry[row] != entry[row - 1]
        for column in range(paid.shape[1]):
            left = (subject[entry[row], column] if is_first else net[row - 1, column]) - paid[row, column]
            net[row, column] = left if left > 1e-12 * subject[entry[row], column] else 0.0
