"""The built-in contracts, with the arithmetic beside each."""

import json
from collections import Counter

import jsonschema_rs
import polars as pl
import pytest
from support import END, EXAMPLES, FHCF, ROOT, START, YEAR, evaluate, losses, near, op, paid

import graphfm as gf

FOUR = losses(25_000, 50_000, 12_000, 35_000)


def means(model, rows, trials=1):
    return evaluate(model, rows, trials).metrics().results[0].mean


def test_fhcf():
    # The two largest retain 10,000 and the others a third of it; each is capped at 30,000.
    occurrences = [25_000 - 10_000 / 3, 30_000, 12_000 - 10_000 / 3, 25_000]
    assert sum(occurrences) - 20_000 > 50_000
    assert paid(FHCF, FOUR) == near([0.2 * 50_000 * each / sum(occurrences) for each in occurrences])


def test_fhcf_chronological():
    first = 25_000 - 10_000 / 3 - 20_000
    third = 12_000 - 10_000 / 3
    expected = [first, 30_000, third, 50_000 - first - 30_000 - third]
    assert paid(FHCF | {"aggregate_allocation": "chronological"}, FOUR) == near([0.2 * each for each in expected])


def test_fhcf_as_its_guide_prints_it_gives_the_guides_graph():
    graph = gf.load_model(EXAMPLES / "fhcf.json")
    assert len({vertex.id.split("/")[0] for vertex in graph.vertices}) == 10
    twice = ["TimeFilter", "RecordTypeFilter", "LargestOccFilter", "OccurrenceAttachment", "OccurrenceLimit"]
    assert Counter(type(vertex.op).__name__ for vertex in graph.vertices) == Counter(
        [*twice, *twice, "AggregateAttachment", "AggregateLimit", "Record", "Scale"]
    )


def test_a_treaty_keeps_its_period_passes_fees_and_earns_premium_in_quiet_trials():
    rows = pl.DataFrame(
        {
            "Trial": 1,
            "Time": [START - 1, START, START + 9, END],
            "Type": ["Loss", "Loss", "Fee", "Loss"],
            "Value": [-9e4, -45e3, -400, -9e4],
        }
    )
    assert means(FHCF, rows, trials=4) == near(
        {"Loss": -0.2 * (30_000 - 20_000) / 4, "Fee": -0.2 * 400 / 4, "Premium": 600}
    )


def test_quota_share():
    model = op("QuotaShare", **YEAR, limit_value=30_000, premium_value=3000, brokerage=0.1, share=0.25)
    assert means(model, FOUR) == near(
        {"Loss": -0.25 * (25e3 + 30e3 + 12e3 + 30e3), "Premium": 750, "BrokerageFee": -75}
    )


def test_aggregate_xl_erodes_in_order_after_its_franchise():
    model = FHCF | op("AggXL", franchise_deductible_value=15_000, share=1)
    assert paid(model, FOUR) == near([0, 15_000 + 30_000 - 20_000, 0, 25_000])


@pytest.mark.parametrize("rate", [1, 0])
@pytest.mark.parametrize("copies", [1, 30])
def test_each_reinstatement_has_its_own_mean_whatever_the_annual_terms(copies, rate):
    # The layer's losses are 10, 10 + 10 + 5 and 3 by trial. The annual deductible of 4 leaves 6, 21 and 0.
    rows = pl.DataFrame({"Trial": [1, 2, 2, 2, 3], "Day": [1, 1, 2, 3, 1], "Loss": [40, 15, 20, 10, 8]})
    treaty = op(
        "CatXL",
        inception_date=START,
        expiration_date=END,
        attachment_value=5,
        limit_value=10,
        aggregate_attachment_value=4,
        premium_value=2,
        share=0.5,
        reinstatements=[{"premium_value": rate, "brokerage": 0.1}, {"premium_value": 0.5}],
    )
    first, second = rate * (6 + 10) / 10, 10 / 10
    for figures in gf.evaluate([treaty] * copies, rows, trials=4).metrics().results:
        assert figures.loss == near(0.5 * (6 + 21) / 4)
        assert figures.mean["ReinstatementPremium"] == near(0.5 * 2 * (first + 0.5 * second) / 4)
        assert figures.mean.get("ReinstatementBrokerage", 0) == near(-0.1 * 0.5 * 2 * first / 4)


def test_cat_xl_reinstatements():
    reinstatements = [{"premium_value": 1, "brokerage": 0.1}, {"premium_value": 0.5}]
    model = op(
        "CatXL", **YEAR, attachment_value=10_000, limit_value=20_000, premium_value=4000, reinstatements=reinstatements
    )
    rows = losses(25_000, 50_000, 12_000, 35_000, 60_000)
    assert paid(model, rows) == near([15_000, 20_000, 2000, 20_000, 60_000 - 57_000])
    rate = 4000 / 20_000
    due = [15_000 * rate, (5000 + 15_000 * 0.5) * rate, 2000 * 0.5 * rate, 3000 * 0.5 * rate, 0]
    assert paid(model, rows, kind="ReinstatementPremium") == near([-each for each in due])
    assert paid(model, rows, kind="ReinstatementBrokerage") == near([1500 * rate, 500 * rate, 0, 0, 0])


def test_cat_xl_from_the_second_occurrence_that_reaches_it():
    model = op("CatXL", **YEAR, attachment_value=20_000, limit_value=20_000, nth=2)
    assert paid(model, losses(12_000, 25_000, 30_000, 50_000)) == near([0, 0, 10_000, 10_000])


@pytest.mark.parametrize(("fields", "expected"), [({}, 500), ({"limit_value": None}, 500), ({"limit_value": 0}, 0)])
def test_an_absent_limit_is_unlimited_and_zero_pays_nothing(fields, expected):
    assert paid(op("Layer", **fields), losses(500)) == [expected]
    assert paid(op("CatXL", **YEAR, **fields), losses(500)) == [expected]


def test_per_risk():
    model = op("PerRisk", by=["Site"], attachment_value=100, limit_value=300, occurrence_limit_value=250)
    rows = losses(150, 150, 900, 50, Day=[1] * 4, Site=["a", "a", "b", "c"])
    assert paid(model, rows, by="Site") == near([200 * 250 / 500, 300 * 250 / 500, 0])


def test_inuring():
    stages = [[op("QuotaShare", **YEAR, share=0.25)], [op("Layer", limit_value=100), op("Layer", attachment_value=500)]]
    ceded = 250 + 100 + (750 - 500)
    assert paid(op("Inuring", stages=stages), losses(1000)) == near([ceded])
    assert paid(op("Inuring", stages=stages, output="net"), losses(1000)) == near([1000 - ceded])


def test_inuring_covers_do_not_multiply_rows():
    model = op("Inuring", stages=[[op("QuotaShare", **YEAR, share=0.5)]] * 12, output="net")
    assert evaluate(model, losses(4096)).to_polars()["Value"].to_list() == [-1]


def test_a_book_reports_each_contract_under_its_id_or_position():
    result = evaluate([op("Layer", limit_value=10), op("Layer", id="top", attachment_value=10)], losses(25))
    assert result.to_polars().select("Contract", "Value").rows() == [("0", -10), ("top", -15)]
    assert {figures.id: figures.loss for figures in result.metrics().all()} == {"0": 10, "top": 15, "book": 25}


def test_iso_dates_are_utc():
    model = op("Layer", inception_date="2019-01-02", expiration_date="2019-01-03T01:00:00+01:00")
    assert paid(model, losses(1, 2, 3, Day=[0.99, 1, 2])) == [0, 2, 0]


@pytest.mark.parametrize("path", sorted((ROOT / "schemas").glob("*_1.0.json")), ids=lambda path: path.stem)
def test_each_schema_is_valid_and_describes_every_field(path):
    schema = json.loads(path.read_text())
    jsonschema_rs.meta.validate(schema)
    assert all(field["description"] for field in schema["properties"].values())
    assert (ROOT / "templates" / f"{path.stem}.json.j2").exists() or path.stem[:-4] in [*vars(gf.ops), "Terms", "Book"]
