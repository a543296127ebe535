"""A book gives one number to each occurrence, in whatever files and batches it comes."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from graphfm.engine.data.numbering import OccurrenceIndex
from graphfm.engine.data.rows import Occurrences


@pytest.mark.slow
@given(st.integers(0, 99), st.lists(st.sampled_from([0, 1, 40, 512, 513, 1500]), max_size=6))
def test_occurrences_are_numbered_as_they_first_come(seed, sizes):
    chance, index, expected = random.Random(seed), OccurrenceIndex(), {}
    for size in sizes:
        names = [(chance.randrange(20), chance.randrange(10) / 4, chance.randrange(-5, 5)) for _ in range(size)]
        columns = (np.array([name[n] for name in names], kind) for n, kind in enumerate((np.int64, float, np.int64)))
        numbers = index.add(Occurrences(*columns, {}))
        assert numbers.tolist() == [expected.setdefault(name, len(expected)) for name in names]
    assert list(zip(*index.occurrences[:3], strict=True)) == list(expected)
