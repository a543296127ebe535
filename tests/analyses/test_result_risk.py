"""The risk of the result: its deficit, gross and net."""

import polars as pl
from random_books import (
    YEAR,
)
from support import near, op

import graphfm as gf


def test_an_insurers_programme_is_a_book_of_retro_alone():
    ledger = pl.DataFrame({"Trial": [1, 1, 2], "Time": "2026-06-01", "Type": ["Premium", "Loss", "Premium"]})
    ledger = ledger.with_columns(Value=pl.Series([100, -300, 100]))
    cover = op("CatXL", **YEAR, attachment_value=100, limit_value=150, premium_value=60)
    found = gf.evaluate(op("Book", retro=[cover]), ledger, trials=2).metrics([2], result=True)
    assert (found["gross"].net_result, found.net.net_result) == near((100 - 150, 40 - 75))
    assert (found.retro[0].result.expected_deficit, found.retro[0].result.chance_of_ten_percent_deficit) == (0.75, 0.5)
    assert found.net.result.expected_deficit == near((150 - 40) / 2 / 40)


def test_a_deficit_of_just_a_tenth_counts_and_no_premium_gives_no_ratio():
    ledger = pl.DataFrame({"Trial": [1, 2, 3], "Loss": [0.33, 0.32, 0.1]})
    priced, free = gf.evaluate([op("Layer", premium_value=0.3), op("Layer")], ledger, trials=4).metrics([], result=True)
    assert priced.result.chance_of_ten_percent_deficit == 0.25
    assert priced.result.expected_deficit == near((0.03 + 0.02) / 4 / 0.3)
    assert free.result.expected_deficit is None
    assert len(priced.result) == 3
