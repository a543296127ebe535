"""A book's largest occurrences, and the events of its tail."""

from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_books import (
    TRIALS,
    books,
    evaluated,
    files,
    stages,
)
from support import EXAMPLES, near


@pytest.mark.slow
@settings(max_examples=20)
@given(files, books, stages, st.booleans())
def test_events_are_those_of_the_output_rows(files, contracts, stages, weights):
    result = evaluated(contracts, stages, files, weights)
    gross = defaultdict(float)
    for row in result.to_polars().filter(Type="Loss").iter_rows(named=True):
        gross[row["Trial"], row["Time"], str(row["EventId"])] -= row["Value"]
    found, figures = result.events(100, 2), result.metrics([2])
    listed = {(each.trial, each.time, str(each.event)): each.gross for each in found.occurrences}
    assert listed == near({name: loss for name, loss in gross.items() if loss > 1e-9})
    assert [each.gross for each in found.occurrences] == sorted(listed.values(), reverse=True)
    assert sum(each.contribution for each in found.events) == near(figures.book.tail[0].aep_tvar)
    assert sum(each.net_contribution for each in found.events) == near(figures.net.tail[0].aep_tvar)
    if "ILW" not in str(stages):
        weight = (lambda trial: trial / 21) if weights else (lambda trial: 1 / TRIALS)
        assert sum(each.net * weight(each.trial) for each in found.occurrences) == near(figures.net.loss)


@pytest.mark.slow
def test_the_examples_book_has_no_new_warning(cli):
    flags = "--rates", EXAMPLES / "book/rates.csv", "--trials", 1000, "--strict"
    assert cli("events", EXAMPLES / "book/treaties.csv", *flags).code == 0
