"""Small losses are dropped as they are read, unless they may add up to an occurrence that pays."""

import math

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import near, op

import graphfm as gf
from graphfm.sources.tables import thinning

LAYER = op("Layer", attachment_value=100, limit_value=1000)
QUIET = thinning.TRIED_ROWS
"""So many trials with one small loss each come first."""


def paid(rows, **options):
    trials = QUIET + 10
    return gf.evaluate(LAYER, rows, trials=trials, **options).metrics().results[0].loss * trials


def after_quiet(columns, quiet, rows):
    """The trials of `rows` count on from the quiet ones."""
    first = [(trial, *quiet) for trial in range(1, QUIET + 1)]
    return pl.DataFrame([*first, *((QUIET + row[0], *row[1:]) for row in rows)], columns, orient="row")


def test_only_small_losses_that_are_alone_are_dropped():
    rows = after_quiet(
        ["Trial", "Time", "Value"], (0.0, 5.0), [(1, 0.0, 101), (1, 7.0, 60), (1, 7.0, 60), (2, 7.0, 100)]
    )
    assert thinning.thinned(rows, 100, True)["Value"].to_list() == [101, 60, 60]


ROWS = st.lists(st.tuples(st.integers(1, 3), st.integers(0, 3), st.integers(1, 2), st.sampled_from([-30, 40, 70, 130])))


@pytest.mark.slow
@given(ROWS, st.booleans(), st.sampled_from([1, -1]))
def test_the_rows_of_an_occurrence_stay_together_in_any_order(rows, is_sorted, sign):
    occurrences = {}
    for *name, loss in rows:
        occurrences[*name] = occurrences.get((*name,), 0) + loss
    frame = after_quiet(["Trial", "Day", "EventId", "Loss"], (0, 1, 5), sorted(rows) if is_sorted else rows)
    ledger = gf.read_ledger(
        frame.with_columns(pl.col("Loss") * sign), QUIET + 10, loss_sign="positive" if sign > 0 else "negative"
    )
    assert paid(ledger) == near(sum(min(max(loss - 100, 0), 1000) for loss in occurrences.values()))


def test_days_that_round_to_one_time_are_one_occurrence():
    rows = after_quiet(["Trial", "Day", "Loss"], (0.0, 5), [(1, 0.3, 60), (1, 0.3 + 1e-14, 70)])
    assert paid(rows, start="2025-01-01") == near(60 + 70 - 100)


def test_an_occurrence_may_span_the_years_of_a_joined_trial():
    rows = after_quiet(["Trial", "Day", "Loss"], (9, 5), [(1, 365, 60), (2, 0, 70)])
    assert paid(rows, start="2025-01-01", years=2) == near(60 + 70 - 100)


def test_a_small_loss_of_an_unknown_item_is_still_refused(write):
    items = write("summary-info.csv", "summary_id,LocNumber\n1,A\n")
    rows = after_quiet(["Trial", "Day", "SummaryId", "Loss"], (9, 1, 5), [(1, 9, 2, 5), (2, 9, 1, 500)])
    with pytest.raises(gf.InputError, match="SummaryId"):
        gf.evaluate(LAYER | {"where": "LocNumber = 'A'"}, gf.read_ledger(rows, QUIET + 10, items=items)).metrics()


def paid_by_two_files(tmp_path, rows):
    """A book's small Parquet files are thinned before their rows are checked."""
    for name in "ab":
        rows.write_parquet(tmp_path / f"{name}.parquet")
    period = {"inception_date": "2025-01-01", "expiration_date": "2026-01-01"}
    book = [LAYER | period | {"losses": str(tmp_path / f"{name}.parquet")} for name in "ab"]
    return gf.evaluate(book, trials=QUIET + 10).metrics().results[0].loss * (QUIET + 10)


@pytest.mark.slow
@given(
    ROWS.map(lambda rows: [row for row in rows if row[3] > 0]),
    st.booleans(),
    st.sampled_from([pl.Int16, pl.UInt64, pl.Int128, pl.Float32]),
)
def test_the_occurrences_of_a_small_file_stay_whole(tmp_path_factory, rows, is_sorted, dtype):
    occurrences = {}
    for *name, loss in rows:
        occurrences[*name] = occurrences.get((*name,), 0) + loss
    frame = after_quiet(["Trial", "Day", "EventId", "Loss"], (0, 1, 5), sorted(rows) if is_sorted else rows)
    frame = frame.cast(dtype).cast({"Trial": dtype if dtype.is_integer() else pl.Int64})
    found = paid_by_two_files(tmp_path_factory.mktemp("book"), frame)
    assert found == near(sum(min(max(loss - 100, 0), 1000) for loss in occurrences.values()))


@pytest.mark.parametrize(
    ("day", "loss", "fault"),
    [
        (-1.0, 5.0, "Day is -1"),
        (2e6, 5.0, "Day is 2000000"),
        (math.nan, 5.0, "Day is "),
        (None, 5.0, "Day is blank"),
        (3.0, math.nan, "Loss is "),
        (3.0, None, "Loss is blank"),
    ],
)
def test_a_bad_row_under_the_floor_is_refused_by_its_number(tmp_path, day, loss, fault):
    rows = after_quiet(["Trial", "Day", "Loss"], (9.0, 5.0), [(1, 3.0, 500.0), (2, day, loss), (3, 3.0, 5.0)])
    with pytest.raises(gf.InputError, match=f"row {QUIET + 2}: {fault}"):
        paid_by_two_files(tmp_path, rows)


def test_a_small_loss_in_a_second_year_still_shows_that_trials_are_dated(tmp_path):
    """Day 365.5 would go round to the start of a trial of one year, but falls after the expiry of a dated one."""
    rows = [(1, 365.5, 500.0), (2, 3.0, 300.0)]
    one_year, two = (after_quiet(["Trial", "Day", "Loss"], (9.0, 5.0), [*rows, (3, day, 5.0)]) for day in (3.0, 400.0))
    assert paid_by_two_files(tmp_path, one_year) == near(400 + 200)
    assert paid_by_two_files(tmp_path, two) == near(200)
