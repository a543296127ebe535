"""Conditions on a ledger's rows."""

import polars as pl
import pytest
from support import losses, op, paid

import graphfm as gf


@pytest.mark.parametrize(
    ("column", "expression", "kept"),
    [
        (pl.Series([10, 7, 3]), "X > '5'", 1 + 2),
        (pl.Series(["10", "7", "3"]), "X BETWEEN '4' AND '10'", 1 + 2),
        (pl.Series(["a > '5'", "7", "3"]), "X = 'a > ''5'''", 1),
        (pl.Series([10.0, 7.0, 3.5]), "X IN ('7', '3.5')", 2 + 4),
        (pl.Series([float("nan"), None, 6]), "X > 5", 4),
        (pl.Series([float("nan"), None, 6]), "X IS NULL", 1 + 2),
        (pl.Series([100, 1, 2], dtype=pl.Int8), "X + X > 150", 1),
        (pl.Series([2**40, 1, 2]), "X * X > 100", 1),
        (pl.Series([1, 5, 9], dtype=pl.UInt8), "X - 3 < 0", 1),
        (pl.Series([1, 2, 3]), "Value <= -2 AND Type = 'Loss'", 2 + 4),
    ],
)
def test_values_keep_their_meaning_in_conditions(column, expression, kept):
    assert sum(paid(op("MetadataFilter", expression=expression), losses(1, 2, 4, Day=[1, 1, 1], X=column))) == kept


@pytest.mark.parametrize("expression", ["X > 5 million", "X > 5 'a'", "X > 5) OR (X > 1", "X > 5, X < 9", "X > 'A'"])
def test_what_is_no_condition_is_refused(expression):
    with pytest.raises(gf.InputError, match="condition"):
        paid(op("MetadataFilter", expression=expression), losses(1, X=[9]))
