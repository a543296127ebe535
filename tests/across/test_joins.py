"""One event in several files is one occurrence, whatever form each file has."""

import logging
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import chain, near, op

import graphfm as gf

TRIALS = 4
DAY = pl.col("Day")
FORMS = {
    "as it is": lambda rows: rows,
    "32 bits": lambda rows: rows.cast({"Day": pl.Float32}),
    "whole days": lambda rows: rows.with_columns(DAY.floor()),
    "one decimal": lambda rows: rows.with_columns(DAY.round(1)),
    "days of the year": lambda rows: rows.with_columns(DAY.floor() + 1).rename({"Day": "DayOfYear"}),
    "the same numbers as days of the year": lambda rows: rows.rename({"Day": "DayOfYear"}),
    "dates": lambda rows: rows.with_columns(
        pl.Series("Day", [date(2001, 1, 1) + timedelta(int(day)) for day in rows["Day"]])
    ).rename({"Day": "EventDate"}),
    "no times": lambda rows: rows.drop("Day"),
    "ids as text": lambda rows: rows.cast({"EventId": pl.String}),
    "a model code": lambda rows: rows.with_columns(ModelCode=27),
}
DOUBTFUL_FORMS = {
    "three days later": lambda rows: rows.with_columns(DAY + 3),
    "padded ids": lambda rows: rows.with_columns(pl.col("EventId").cast(pl.String).str.zfill(6)),
    "no ids": lambda rows: rows.drop("EventId"),
}
amounts = st.sampled_from([10.0, 60.0, 90.0])
years = st.lists(st.lists(st.tuples(amounts, amounts), min_size=1, max_size=3), min_size=TRIALS, max_size=TRIALS)


def table(trials, cedant):
    rows = [
        (trial, 40.337 + 50 * n + trial, 10 * trial + n, losses[cedant])
        for trial, events in enumerate(trials, 1)
        for n, losses in enumerate(events)
    ]
    return pl.DataFrame(rows, ["Trial", "Day", "EventId", "Loss"], orient="row")


def book(*more, **retro):
    contracts = [op("Layer", id=name, losses=name) for name in "ab"]
    return op("Book", contracts=[*contracts, *more], retro=[op("Layer", id="R", attachment_value=100, **retro)])


def recovery(trials):
    return sum(max(a + b - 100, 0) for events in trials for a, b in events) / TRIALS


@pytest.mark.slow
@settings(max_examples=60)
@given(trials=years, form=st.sampled_from([*FORMS, *DOUBTFUL_FORMS]))
def test_the_form_of_one_file_changes_no_figure_or_gives_a_warning(trials, form, caplog):
    caplog.clear()
    files = {"a": table(trials, 0), "b": (FORMS | DOUBTFUL_FORMS)[form](table(trials, 1))}
    both = op("Layer", id="both", losses=["a", "b"], attachment_value=100)
    with caplog.at_level(logging.WARNING):
        with_retro = gf.evaluate(book(), files, trials=TRIALS).metrics([TRIALS])
        streamed = gf.evaluate(book()["contracts"], files, trials=TRIALS).publish(return_periods=[TRIALS])
        in_one = gf.evaluate(both, files, trials=TRIALS).metrics()
    assert ("warning" in caplog.text) == (form in DOUBTFUL_FORMS)
    if form in FORMS:
        assert with_retro["R"].loss == near(recovery(trials)) == in_one["both"].loss
        worst = max(a + b for events in trials for a, b in events)
        assert with_retro.book.tail[0].oep == streamed.book.tail[0].oep == worst


ONE_EVENT = [[(60.0, 70.0)]] * TRIALS


@pytest.mark.parametrize(("form", "join"), [("three days later", "event"), ("no ids", "time"), ("padded ids", "time")])
def test_join_does_what_its_warning_says(form, join, caplog):
    files = {"a": table(ONE_EVENT, 0), "b": DOUBTFUL_FORMS[form](table(ONE_EVENT, 1))}
    assert gf.evaluate(book(), files, trials=TRIALS).metrics()["R"].loss == 0
    assert f"--join {join}" in caplog.text
    caplog.clear()
    result = gf.evaluate(book(), files, trials=TRIALS, join=join)
    both = gf.evaluate(op("Layer", losses=["a", "b"], attachment_value=100), files, trials=TRIALS, join=join)
    assert (result.metrics()["R"].loss, both.metrics().results[0].loss, caplog.text) == (30, 30, "")
    assert "-30.00" in str(result.explain(1, contract="R"))


@pytest.mark.parametrize("form", FORMS)
def test_a_deal_meets_a_kept_book_and_its_total(form, tmp_path):
    kept = gf.evaluate([op("Layer")], table(ONE_EVENT, 0), trials=TRIALS)
    kept.publish(save=tmp_path / "kept", save_total=tmp_path / "total.csv")
    deal = gf.evaluate(op("Layer"), FORMS[form](table(ONE_EVENT, 1)), trials=TRIALS, key="EventId")
    for other in ("kept", "total.csv"):
        assert deal.metrics([2], against=tmp_path / other).results[0].marginal[0].oep == 70


def rows(*events):
    return pl.DataFrame([(1, *each) for each in events], ["Trial", "Day", "EventId", "Loss"], orient="row")


def test_two_occurrences_of_one_file_stay_two():
    files = {"a": rows((10.0, 7, 60), (10.5, 7, 60)), "b": rows((10.0, 7, 70), (10.5, 7, 50))}
    metrics = gf.evaluate(book(), files, trials=1).metrics([1])
    assert (metrics["R"].loss, metrics["a"].tail[0].oep) == (30 + 10, 60)


@pytest.mark.slow
def test_hours_clauses_meet_whatever_else_is_asked_for(tmp_path):
    contracts = [chain(op("HoursClause", hours=72), op("Layer")) | {"id": name, "losses": name} for name in "ab"]
    files = {"a": rows((200, 7, 10), (201, 7, 50), (204, 7, 5)), "b": rows((201, 7, 60))}
    result = gf.evaluate(contracts, files, trials=1)
    assert result.publish(return_periods=[1]).book.tail[0].oep == 120
    assert result.publish(return_periods=[1], report=tmp_path / "r.html").book.tail[0].oep == 120


def test_an_index_meets_losses_of_another_precision():
    cover = op("ILW", inception_date="2019-01-01", expiration_date="2020-01-01", index="index", losses="own")
    cover |= {"trigger_value": 1000, "limit_value": 50, "retention_value": 10}
    files = {"index": rows((200, 7, 5000)), "own": rows((200.37, 7, 40))}
    assert gf.evaluate(cover, files, trials=1).metrics().results[0].loss == 40 - 10


def test_a_table_with_no_time_is_in_every_period_beside_one_that_has_times(caplog):
    summer = {"inception_date": "2019-06-01", "expiration_date": "2019-12-01"}
    dated = pl.DataFrame({"Trial": [1, 1], "DayOfYear": [1, 200], "EventId": [1, 2], "Loss": [900.0, 101.0]})
    files = {"a": pl.DataFrame({"Trial": [1], "Loss": [130.0]}), "b": dated}
    run = {"trials": 1, "start": "2019-01-01"}
    assert gf.evaluate(book(**summer), files, **run).metrics()["R"].loss == 30 + 1
    assert gf.evaluate(op("Layer", losses=["a", "b"], **summer), files, **run).metrics().results[0].loss == 130 + 101
    gf.evaluate(book(**summer), files | {"a": files["a"].with_columns(EventId=1)}, **run)
    assert "takes its time there" in caplog.text


def test_files_that_count_trials_from_0_and_1(caplog):
    a = table(ONE_EVENT, 0)
    files = {"a": a, "b": a.with_columns(pl.col("Trial") - 1)}
    with pytest.raises(gf.InputError, match="Number them alike"):
        gf.evaluate(book(), files, trials=TRIALS)
    gf.evaluate(book(), files, trials=TRIALS + 1)
    assert "b counts its trials from 0" in caplog.text


def test_weights_need_agree_only_where_files_share_trials():
    a = pl.DataFrame({"Trial": [1, 2], "Weight": [0.5, 0.3], "Loss": [100.0, 60.0]})
    b = pl.DataFrame({"Trial": [1, 3], "Weight": [0.5, 0.1], "Loss": [40.0, 80.0]})
    contracts = book()["contracts"]
    assert gf.evaluate(contracts, {"a": a, "b": b}, trials=4).metrics().book.loss == near(70 + 18 + 8)
    with pytest.raises(gf.InputError, match="weight"):
        gf.evaluate(contracts, {"a": a, "b": b.with_columns(Weight=0.1)}, trials=4)


def test_a_shorter_catalogue_and_a_retro_with_no_currency_get_warnings(caplog):
    files = {name: pl.DataFrame({"Trial": range(1, last + 1), "Loss": 1.0}) for name, last in [("a", 99), ("b", 20)]}
    gf.evaluate(book(), files, trials=100).metrics()
    assert caplog.text.count("warning") == 1 and "b: the losses end at trial 20" in caplog.text
    files = {name: files["a"].with_columns(Currency=pl.lit(code)) for name, code in [("a", "EUR"), ("b", "USD")]}
    for retro, is_doubtful in [({}, True), ({"currency": "EUR"}, False)]:
        caplog.clear()
        gf.evaluate(book(**retro), files, trials=100, rates={"USD": 1, "EUR": 0.5})
        assert ("Give each its currency" in caplog.text) == is_doubtful


def test_a_file_that_changes_is_an_error(tmp_path):
    for name in "ab":
        table(ONE_EVENT, 0).write_parquet(tmp_path / f"{name}.parquet")
    result = gf.evaluate([op("Layer", losses=str(tmp_path / f"{name}.parquet")) for name in "ab"], trials=TRIALS)
    table(ONE_EVENT, 1).head(2).write_parquet(tmp_path / "b.parquet")
    with pytest.raises(gf.InputError, match="has changed"):
        result.metrics()
