"""Random numbers. Each is a hash of what it belongs to, so no order or batch changes it."""

from hashlib import blake2b
from typing import Any
from unicodedata import normalize

import numpy as np

from graphfm.jit import Floats, Longs

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""The golden ratio's fraction, in 64 bits."""
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def hashed(state: Any, number: Any) -> Any:
    """SplitMix64's mixing, on the next state of a stream that `number` chooses."""
    x = np.uint64(state) + (np.uint64(number) + np.uint64(1)) * GOLDEN
    x = (x ^ x >> np.uint64(30)) * _FIRST
    x = (x ^ x >> np.uint64(27)) * _SECOND
    return x ^ x >> np.uint64(31)


def uniform(state: Any, number: Any) -> Any:
    """Never 0 or 1."""
    return (np.int64(hashed(state, number) >> np.uint64(12)) + 0.5) * 2.0**-52


def combined(state: Longs | int, *numbers: Longs | int) -> Longs:
    """A state for each position of the arrays, which depends on all of them."""
    mixed = np.atleast_1d(state)
    for number in numbers:
        mixed = hashed(hashed(mixed, np.zeros(1, np.int64)), np.atleast_1d(number))
    return mixed.view(np.int64)


def uniforms(states: Longs, number: int) -> Floats:
    drawn: Floats = uniform(states, np.array([number]))
    return drawn


def text_number(text: str) -> int:
    """The same however its accents are stored."""
    composed = normalize("NFC", text).encode(errors="replace")
    return int.from_bytes(blake2b(composed, digest_size=8).digest(), signed=True)
