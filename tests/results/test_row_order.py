"""The order of a result's rows."""

import polars as pl
import pytest
from support import DAY, START, YEAR, op

import graphfm as gf


@pytest.mark.parametrize("has_own_files", [False, True])
def test_a_books_rows_are_in_order_of_trial_time_and_contract(tmp_path, has_own_files):
    """A loss at the very inception ties with the premiums. A contract's own premium comes first."""
    rows = pl.DataFrame({"Trial": [1, 3, 3], "Time": [START, START, START + DAY], "Value": [-10.0, -20.0, -30.0]})
    book = [op("CatXL", id=name, **YEAR, attachment_value=0, limit_value=99, premium_value=5) for name in "ab"]
    for terms in book if has_own_files else ():
        terms["losses"] = tmp_path / f"{terms['id']}.csv"
        rows.write_csv(terms["losses"])
    found = gf.evaluate(book, None if has_own_files else rows, trials=3).to_polars()
    assert found.select("Trial", "Contract", "Value").rows() == [
        *[(1, "a", 5), (1, "a", -10), (1, "b", 5), (1, "b", -10)],
        *[(2, "a", 5), (2, "b", 5)],
        *[(3, "a", 5), (3, "a", -20), (3, "b", 5), (3, "b", -20), (3, "a", -30), (3, "b", -30)],
    ]
