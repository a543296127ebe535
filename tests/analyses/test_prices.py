"""Premiums, the result's risk, marginal impact, sweeps, and figures as files."""

import statistics
from datetime import datetime

import openpyxl
import polars as pl
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from random_treaties import LAYER, TRIALS, layers, ledger, quota_shares, reinstatements, treaty, years
from support import EXAMPLES, YEAR, evaluate, losses, near, op

import graphfm as gf

CAT = op("CatXL", **YEAR, id="cat", attachment_value=100, limit_value=200, reinstatements=[{"premium_value": 1}])
ROWS = ledger([[200, 400], [150], [], []])  # The layer pays 300, 50, 0 and 0, and reinstates 200 and 50.


@pytest.mark.parametrize("premium", [{}, {"premium_value": 50}])
def test_premiums_need_no_premium(premium):
    terms = CAT | premium | {"share": 0.5, "brokerage": 0.1}
    found = evaluate(terms, ROWS, 4).metrics([2], load=["sd=0.3", "capital=0.08@2"]).results[0]
    mean, earned, deviation = 175 / 4, (1 + 0.25) / 4, statistics.stdev([150, 25, 0, 0])
    assert (found.limit, found.loss_on_line, found.pure_premium) == near((100, mean / 100, mean / (1 + earned)))
    assert found.technical_premium == near((mean + 0.3 * deviation + 0.08 * (175 / 2 - mean)) / (0.9 + earned))
    assert (found.rate_on_line, found.payback) == ((0.25, 4) if premium else (None, None))


@pytest.mark.slow
@settings(max_examples=40)
@given(treaty("CatXL", LAYER, reinstatements=reinstatements, aggregate_attachment_value=st.just(10)), years)
def test_at_its_pure_premium_a_contract_breaks_even(terms, trials):
    unpriced = {name: value for name, value in terms.items() if name != "premium_value"}
    pure = evaluate(unpriced, ledger(trials), TRIALS).metrics().results[0].pure_premium
    priced = terms | {"premium_value": pure / terms.get("share", 1)}
    assert evaluate(priced, ledger(trials), TRIALS).metrics().results[0].net_result == near(0)


def test_the_result_is_every_record_type_from_the_worst_end():
    found = evaluate(CAT | {"premium_value": 40}, ROWS, 4).metrics([2], result=True).results[0].result
    results = [40 + 40 - 300, 40 + 10 - 50, 40, 40]
    assert (found.standard_deviation, found.chance_of_loss) == near((statistics.stdev(results), 0.25))
    assert (found.tail[0].var, found.tail[0].tvar) == near((0, -110))


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(layers | quota_shares, min_size=2, max_size=3), st.lists(layers, min_size=1, max_size=2), years, years)
def test_marginal_figures_are_those_of_two_whole_runs(tmp_path_factory, book, deals, theirs, ours):
    named = {"theirs": ledger(theirs), "ours": ledger(ours)}
    book, deals = [each | {"losses": "theirs"} for each in book], [each | {"losses": "ours"} for each in deals]
    total = tmp_path_factory.mktemp("total") / "total.parquet"
    before = gf.evaluate(book, {"theirs": named["theirs"]}, trials=TRIALS).publish(save_total=total).book
    found = gf.evaluate(deals, {"ours": named["ours"]}, trials=TRIALS).metrics(against=total)
    for deal, figures in zip(deals, found.results, strict=True):
        after = gf.evaluate([*book, deal], named, trials=TRIALS).metrics().book
        for change, old, new in zip(figures.marginal, before.tail, after.tail, strict=True):
            assert change[1:5] == near(tuple(b - a for a, b in zip(old[1:5], new[1:5], strict=True)))


def test_against_a_model():
    found = evaluate(CAT, ROWS, 4).metrics([2], against=[op("Layer", limit_value=100)]).results[0].marginal[0]
    before, after = reference.tail([200, 100, 0, 0], 2), reference.tail([500, 150, 0, 0], 2)
    assert (found.aep, found.aep_tvar) == near((after[0] - before[0], after[1] - before[1]))


def test_a_saved_total_must_have_the_same_trials_and_currency(tmp_path):
    total = tmp_path / "total.csv"
    evaluate(CAT, ROWS.with_columns(Currency=pl.lit("USD")), 4).publish(save_total=total)
    with pytest.raises(gf.InputError, match="saved with 4 trials"):
        evaluate(CAT, ROWS.with_columns(Currency=pl.lit("USD")), 5).metrics(against=total)
    with pytest.raises(gf.InputError, match="is in USD, and this run is in EUR"):
        evaluate(CAT, ROWS.with_columns(Currency=pl.lit("EUR")), 4).metrics(against=total)


def test_a_deal_on_events_meets_the_books_own_occurrences(tmp_path):
    table, total = pl.DataFrame({"EventId": [1], "Rate": [1.0], "Loss": [10.0]}), tmp_path / "total.parquet"
    gf.evaluate(op("Layer"), table, trials=50, seed=3).publish(save_total=total)
    deal = op("Layer", limit_value=4)
    assert gf.evaluate(deal, table, trials=50, seed=3).metrics([10], against=total).results[0].marginal[0].oep == 4
    with pytest.raises(gf.InputError, match="--seed 3"):
        gf.evaluate(deal, table, trials=50).metrics(against=total)


@pytest.mark.parametrize(
    ("event", "season", "is_refused"), [(1, "06-01:12-01", False), (1, "01-01:06-01", True), (2, "01-01:06-01", False)]
)
def test_a_deal_in_another_season_than_its_book_is_refused_if_they_share_events(cli, write, event, season, is_refused):
    model, common = write("m.json", op("Layer")), ("--trials", 50, "--json", "--season")
    book, deal = (write(f"{n}.csv", f"EventId,Rate,Loss\n{own},1,10\n") for n, own in enumerate((1, event)))
    assert cli("run", model, book, *common, "06-01:12-01", "--save-total", "total.parquet").code == 0
    ran = cli("run", model, deal, *common, season, "--against", "total.parquet")
    assert ran.refused("06-01:12-01", season, "--season") if is_refused else (ran.code, ran.err) == (0, "")


@pytest.mark.slow
def test_each_alternative_equals_its_own_run():
    terms, vary = CAT | {"premium_value": 900}, {"attachment_value": ["0", "20k", 5e4], "limit_value": [1e4, 3e4]}
    ledger = gf.read_ledger(EXAMPLES / "losses.csv", 1000)
    sweep = gf.evaluate(terms, ledger, vary=vary).metrics(result=True, load="sd=0.2")
    assert sweep.book is None and len(sweep.results) == 6
    for found in sweep.results:
        own = gf.evaluate(terms | found.terms, ledger).metrics(result=True, load="sd=0.2").results[0]
        assert found.mean == near(own.mean) and found.technical_premium == near(own.technical_premium)
        assert [row[:5] for row in found.tail] == [near(row[:5]) for row in own.tail]
        assert found.result.tail == [near(row) for row in own.result.tail]


def test_an_unknown_field_cannot_be_varied():
    with pytest.raises(gf.InputError, match="has no field 'limit_valeu'"):
        evaluate(CAT, ROWS, 4, vary={"limit_valeu": [1]})


def test_workbooks_keep_text_as_text_and_dates_as_dates(tmp_path):
    result = evaluate(CAT | {"id": "=1+1"}, losses(150, Region=["=HYPERLINK(1)"]))
    result.publish(tmp_path / "rows.xlsx", figures=tmp_path / "figures.xlsx", by="Region")
    rows, figures = (openpyxl.load_workbook(tmp_path / name) for name in ("rows.xlsx", "figures.xlsx"))
    cells = [cell for book in (rows, figures) for sheet in book for row in sheet for cell in row]
    assert {"=1+1", "=HYPERLINK(1)", datetime(2019, 1, 2), -50} <= {cell.value for cell in cells}
    assert all(cell.data_type != "f" for cell in cells)
    assert figures.sheetnames == ["Summary", "Results", "Tails", "Groups", "Terms", "Occurrences", "Events", "Record"]


@pytest.mark.slow
def test_rows_past_excels_limit_name_parquet(tmp_path):
    count = 1_048_576  # With its header, one too many.
    rows = pl.select(Trial=pl.int_range(count) // 10 + 1, Time=pl.int_range(count) + 1.6e9, Value=-1.0)
    with pytest.raises(gf.InputError, match="Parquet"):
        evaluate(op("Layer"), rows, count // 10 + 1).write(tmp_path / "rows.xlsx")
    assert not list(tmp_path.iterdir())


def test_to_pandas_stands_beside_to_polars():
    result = evaluate(CAT, ROWS, 4)
    for each in (result, result.metrics(), gf.read_ledger(ROWS, 4)):
        assert each.to_pandas().shape == each.to_polars().shape
