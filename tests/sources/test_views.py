"""Views of risk, and blends of models."""

from collections import Counter

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EVERYTHING, EXAMPLES, YEAR, near, op

import graphfm as gf

TRIALS = 4000
HOUSE = [{"where": "Peril = 'HU'", "severity": 1.15, "frequency": 1.5}, {"where": "Peril = 'EQ'", "frequency": 0.6}]


def years(seed=0, trials=TRIALS):
    """The same events whatever the seed, which chooses a cedant's losses from some of them."""
    common, own = np.random.default_rng(0), np.random.default_rng(seed + 1)
    trial = np.repeat(np.arange(1, trials + 1), common.poisson(3, trials))
    event = np.arange(len(trial))
    rows = {"Trial": trial, "Day": common.integers(0, 365, len(trial)), "EventId": event}
    rows |= {"Peril": np.where(event % 2, "HU", "EQ"), "Loss": own.integers(1, 100, len(trial)) * 1.0}
    return pl.DataFrame(rows).filter(own.random(len(trial)) < 0.8)


def seen(losses, view, trials=TRIALS, model=EVERYTHING, **options):
    return gf.evaluate(model, losses, trials=trials, view=view, **options).to_polars()


def times_of(rows):
    return Counter(rows["EventId"])


@pytest.mark.slow
@given(st.lists(st.tuples(st.sampled_from([None, "HU", "EQ"]), st.floats(0, 3)), min_size=1, max_size=4))
@settings(max_examples=15)
def test_all_the_severities_that_match_a_row_multiply_before_the_terms(rules):
    rows, expected = years(trials=500), 0
    for peril, loss in rows.select("Peril", "Loss").iter_rows():
        for where, factor in rules:
            loss *= factor if where in (None, peril) else 1
        expected += min(max(loss - 70, 0), 50)
    view = [{"where": where and f"Peril = '{where}'", "severity": factor} for where, factor in rules]
    found = seen(rows, view, 500, op("Layer", attachment_value=70, limit_value=50))
    assert -found["Value"].sum() == near(expected)


def test_a_trended_history_is_a_burning_cost(cli, write):
    write("history.csv", "Year,Loss\n2021,100\n2023,200\n2023,50\n")
    write("trend.csv", 'Where,Severity\n,"POWER(1.1, 2025 - Year)"\n')
    write("c.json", op("Layer", attachment_value=100, limit_value=120))
    figures = cli("run", "c.json", "history.csv", "--trials", "2020:2024", "--view", "trend.csv", "--json").json
    assert figures["results"][0]["mean"]["Loss"] == near(-(146.41 - 100 + 120 + 0) / 5)
    assert "trend.csv" in str(figures["run"])


def test_frequency_drops_and_copies_whole_events_and_keeps_the_rest():
    before, after = seen(years(), None), seen(years(), HOUSE)
    counts = [Counter(each["Peril"]) for each in (before, after)]
    assert counts[1]["HU"] / counts[0]["HU"] == pytest.approx(1.5, abs=0.03)
    assert counts[1]["EQ"] / counts[0]["EQ"] == pytest.approx(0.6, abs=0.03)
    own, now = (set(each.select("Trial", "Time", "EventId").iter_rows()) for each in (before, after))
    assert {each for each in own if each[2] % 2} <= now
    assert {each for each in now if not each[2] % 2} <= own


def test_every_cedant_drops_and_gains_the_same_events():
    one, other = (seen(years(seed), HOUSE) for seed in (0, 1))
    shared = list(set(years(0)["EventId"]) & set(years(1)["EventId"]))
    ours, theirs = (each.filter(pl.col("EventId").is_in(shared)).drop("Value") for each in (one, other))
    assert ours.equals(theirs)


def test_a_whole_frequency_gives_each_event_exactly_so_many_times():
    assert set(times_of(seen(years(), [{"frequency": 3}])).values()) == {3}


def test_a_copy_is_an_occurrence_of_its_own_even_where_its_year_has_that_event():
    rows = pl.DataFrame({"Trial": [1, 2], "Day": [5, 5], "EventId": [7, 7], "Loss": [10.0, 10.0]})
    found = seen(rows, [{"frequency": 2}], 2, op("Layer", attachment_value=4, limit_value=100))
    assert found["Value"].to_list() == [-6] * 4


def test_batches_and_threads_change_no_bit(monkeypatch):
    whole = seen(years(), HOUSE, threads=1)
    monkeypatch.setattr("graphfm.engine.running.schedule.BATCH_ROWS", 1500)
    assert seen(years(), HOUSE, threads=3).equals(whole)


def test_uneven_weights_keep_the_mean_that_the_factor_says():
    weights = np.where(np.arange(1, TRIALS + 1) % 2, 1.5, 0.5) / TRIALS
    rows = years().with_columns(Weight=pl.Series(weights).gather(years()["Trial"] - 1))
    rows = rows.with_columns(Loss=pl.col("Loss") * (1 + 9 * (pl.col("Trial") % 2)))
    quiet = sorted(set(range(1, TRIALS + 1)) - set(rows["Trial"]))
    rows = pl.concat(
        [rows, pl.DataFrame({"Trial": quiet, "Day": 0, "Loss": 0.0, "Weight": weights[np.array(quiet) - 1]})],
        how="diagonal_relaxed",
    )
    found = gf.evaluate(EVERYTHING, rows, trials=TRIALS, view=[{"frequency": 2}]).metrics([]).results[0].loss
    assert found == pytest.approx(2 * (rows["Loss"] * rows["Weight"]).sum(), rel=0.01)


def test_on_an_event_table_it_scales_rates_and_deviations():
    table = pl.DataFrame({"EventId": [1, 2], "Peril": ["HU", "EQ"], "Rate": [0.4, 0.5], "Loss": [100.0, 30.0]})
    table = table.with_columns(StdDevI=pl.col("Loss") / 2, ExpValue=pl.col("Loss") * 9)
    plain, viewed = seen(table, None, 20_000), seen(table, HOUSE, 20_000)
    assert times_of(viewed) == pytest.approx({1: 0.6 * 20_000, 2: 0.3 * 20_000}, rel=0.04)
    both = plain.filter(EventId=1).join(viewed, on=["Trial", "Time", "EventId"])
    assert both.height == plain.filter(EventId=1).height
    assert (both["Value"] * 1.15).to_list() == near(both["Value_right"].to_list())


def test_on_a_loss_model_it_scales_counts_and_totals():
    lines = [
        {"id": "Fire", "count": {"kind": "poisson", "mean": 2}, "severity": {"kind": "fixed", "value": 10}},
        {"id": "Motor", "premium_value": 7, "total": {"kind": "fixed", "value": 60}},
    ]
    model = {"_schema": "LossModel_1.0", "lines": lines}
    plain, viewed = seen(model, None), seen(model, [{"severity": 1.1, "frequency": 1.5}])
    sums = {
        (line, kind): total / TRIALS
        for line, kind, total in viewed.group_by("Line", "Type").agg(pl.sum("Value")).rows()
    }
    assert (sums["Motor", "Loss"], sums["Motor", "Premium"]) == near((-60 * 1.1 * 1.5, 7))
    assert sums["Fire", "Loss"] == pytest.approx(-2 * 10 * 1.1 * 1.5, rel=0.03)
    assert set(plain["ClaimId"]) <= set(viewed["ClaimId"])


def test_a_rule_may_name_a_tag_and_a_contract_may_have_a_view_of_its_own(write):
    rows = write("l.csv", "Trial,Loss\n1,100\n")
    own = {"path": str(rows), "view": [{"severity": 3}]}
    book = [
        op("Layer", id="a", attachment_value=0, losses=str(rows), meta={"Region": "JP"}),
        op("Layer", id="b", attachment_value=0, losses=str(rows), meta={"Region": "US"}),
        op("Layer", id="c", attachment_value=0, losses=own, meta={"Region": "JP"}),
    ]
    figures = gf.evaluate(book, trials=1, view=[{"where": "Region = 'JP'", "severity": 0.9}]).metrics([])
    assert [each.loss for each in figures.results] == near([90, 100, 270])


@pytest.mark.slow
def test_a_book_under_a_view_of_severity_is_that_of_scaled_files(cli, write):
    write("v.csv", "Severity\n1.25\n")
    for path in (EXAMPLES / "book").iterdir():
        table = pl.read_csv(path, infer_schema=False)
        scaled = table.with_columns(pl.col("Loss").cast(float) * 1.25) if "Loss" in table.columns else table
        write(f"scaled/{path.name}", scaled.write_csv())
    options = "--rates", EXAMPLES / "book/rates.csv", "--trials", 1000, "--json"
    viewed = cli("run", EXAMPLES / "book/treaties.csv", "--view", "v.csv", *options).json
    expected = cli("run", "scaled/treaties.csv", *options).json
    assert viewed["net"]["mean"] == near(expected["net"]["mean"])
    assert viewed["net"]["tail"][0] == near(expected["net"]["tail"][0])


def test_a_book_under_other_frequencies_cannot_be_quoted_against(cli, write):
    write("l.csv", years(trials=200).write_csv())
    write("v.csv", "Frequency\n1.5\n")
    write("c.json", op("Layer", attachment_value=10))
    assert cli("run", "c.json", "l.csv", "--trials", 200, "--view", "v.csv", "--save", "kept").code == 0
    assert cli("run", "c.json", "l.csv", "--trials", 200, "--against", "kept").refused("--view")
    assert cli("run", "c.json", "l.csv", "--trials", 200, "--against", "kept", "--view", "v.csv").code == 0


@pytest.mark.parametrize(
    ("view", "words"),
    [
        ("Where,Severity\n,-1\n", ["line 2", "-1"]),
        ("Where,Frequency\n,+10%\n", ["line 2", "1.15"]),
        ("Peril,Severity\nHU,1.1\n", ["Peril", "Where"]),
        ("Where,Severity\nPeril = ,1.1\n", ["line 2"]),
        ("Where,Severity\n,1 - Loss\n", ["line 2", "0 or more"]),
        ("Where,Frequency\nState = 'FL',0.5\n", ["line 2", "some rows of an occurrence"]),
    ],
)
def test_a_bad_view_is_refused_with_its_place(cli, write, view, words):
    write("l.csv", "Trial,Day,EventId,State,Loss\n1,5,7,FL,10\n1,5,7,TX,20\n")
    write("v.csv", view)
    write("c.json", EVERYTHING)
    assert cli("run", "c.json", "l.csv", "--trials", 2, "--view", "v.csv").refused("v.csv", *words)


def test_a_rule_that_matches_nothing_warns(cli, write):
    write("l.csv", "Trial,Peril,Loss\n1,HU,10\n")
    write("v.csv", "Where,Severity\nPeril = 'HU',2\nPeril = 'hurricane',3\n")
    write("c.json", EVERYTHING)
    said = cli("run", "c.json", "l.csv", "--trials", 1, "--view", "v.csv").err
    assert "line 3" in said
    assert "line 2" not in said


@pytest.fixture
def vendors(write):
    for name, loss in {"a": 1, "b": 10, "c": 100}.items():
        write(f"{name}.csv", "Trial,Loss\n" + "".join(f"{trial},{loss}\n" for trial in range(1, 1001)))


def blend(**weights):
    return {"blend": [{"weight": weight, "losses": f"{name}.csv"} for name, weight in weights.items()]}


def annual(losses):
    return [-value for value in seen(None, None, 1000, op("QuotaShare", **YEAR, share=1, losses=losses))["Value"]]


@pytest.mark.usefixtures("cli", "vendors")
def test_each_year_of_a_blend_is_one_models_and_they_are_evenly_spread():
    found = annual(blend(a=0.6, b=0.3, c=0.1))
    assert Counter(found) == pytest.approx({1: 600, 10: 300, 100: 100}, abs=2)
    assert Counter(found[:50]) == pytest.approx({1: 30, 10: 15, 100: 5}, abs=2)
    nested = {"blend": [{"weight": 0.6, "losses": "a.csv"}, {"weight": 0.4, "losses": blend(b=0.75, c=0.25)}]}
    assert annual(nested) == found


@pytest.mark.usefixtures("vendors")
def test_equal_weights_keep_a_book_on_one_model_and_others_warn(cli, write):
    write("t.csv", "Id,Type,Attachment,Losses\nx,Layer,0,60% a.csv; 40% b.csv\ny,Layer,0,60% b.csv; 40% c.csv\n")
    ran = cli("run", "t.csv", "--trials", 1000, "--return-periods", "2,4", "--json")
    assert [row["aep"] for row in ran.json["book"]["tail"]] == [1 + 10, 10 + 100]
    assert "warning" not in ran.err
    write("t.csv", "Id,Type,Attachment,Losses\nx,Layer,0,60% a.csv; 40% b.csv\ny,Layer,0,50% b.csv; 50% c.csv\n")
    assert "different weights" in cli("run", "t.csv", "--trials", 1000).err


@pytest.mark.usefixtures("vendors")
@pytest.mark.parametrize("weights", [{"a": 0.6, "b": 0.6}, {"a": 1.2, "b": -0.2}])
def test_weights_must_be_chances(cli, write, weights):
    write("c.json", op("Layer", attachment_value=0, losses=blend(**weights)))
    assert cli("run", "c.json", "--trials", 1000).refused("c.json", "blend")
