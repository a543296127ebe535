"""Searches in the columns of FM tables."""

import numpy as np

from graphfm.jit import Flags, Longs


def find(ascending: Longs, wanted: Longs) -> Longs:
    """The position of each wanted id, or -1."""
    if not len(ascending):
        return np.full(len(wanted), -1)
    if ascending[-1] - ascending[0] == len(ascending) - 1:  # No gaps, as is usual.
        return np.where((wanted >= ascending[0]) & (wanted <= ascending[-1]), wanted - ascending[0], -1)
    position = np.minimum(np.searchsorted(ascending, wanted), len(ascending) - 1)
    return np.where(ascending[position] == wanted, position, -1)


def distinct(values: Longs) -> Longs:
    """Ascending. np.unique hashes first, which is several times slower on ids that are nearly in order."""
    values = np.sort(values, kind="stable")
    return values[np.r_[True, values[1:] != values[:-1]]] if len(values) else values


def first_true(flags: Flags) -> int | None:
    return int(flags.argmax()) if flags.any() else None


def first_repeat(values: Longs, order: Longs) -> int | None:
    """A row whose value an earlier row has too: that of the least such value. `order` is a stable sort of them."""
    place = first_true(np.diff(values[order]) == 0)
    return None if place is None else int(order[place + 1])
