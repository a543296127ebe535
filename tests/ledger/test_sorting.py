"""Rows are put in order of trial, however their trials are stored."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from graphfm.ledger.sorting import by_trial


@pytest.mark.parametrize(
    ("dtype", "first"),
    [(pl.Int8, -100), (pl.UInt8, 55), (pl.Int32, 0), (pl.UInt32, 2**31 - 100), (pl.Int64, 2**40 - 100)],
)
@settings(max_examples=10)
@given(st.lists(st.integers(0, 200), min_size=13, max_size=30))
def test_rows_of_one_trial_keep_their_order(dtype, first, offsets):
    rows = [(first + offset, number) for number, offset in enumerate(offsets)]
    frame = pl.DataFrame(rows, {"Trial": dtype, "Row": pl.Int64}, orient="row")
    assert by_trial(frame).rows() == sorted(rows)
