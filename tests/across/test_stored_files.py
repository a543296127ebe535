"""Files that were written in each version of the format still give their figures."""

import pytest
from support import ROOT

import graphfm as gf

STORED = ROOT / "tests/version_1"
VERSION_2 = ROOT / "tests/version_2"
TIMELINE = {"trials": 4, "timeline": VERSION_2 / "timeline.csv"}


@pytest.mark.parametrize("ledger", ["ledger.csv", "ledger.parquet"])
@pytest.mark.parametrize("model", ["book.json", "graph.json"])
def test_contracts_graphs_and_ledgers(model, ledger):
    metrics = gf.evaluate(STORED / model, STORED / ledger, trials=2).metrics()
    # The losses are 45 and 70 in one trial, and 12 in the other. One whole limit is reinstated in the first.
    assert metrics["cat"].mean == {"Loss": -(25 + 30) / 2, "Premium": 10, "ReinstatementPremium": pytest.approx(10 / 2)}
    assert metrics["risk"].loss == (5 + 30) / 2
    assert metrics["rule"].loss == 10 / 2


def test_a_template():
    folder = STORED / "templates"
    model = gf.load_model(folder / "StopLoss_1.0.example.json", folder)
    (figures,) = gf.evaluate(model, folder / "StopLoss_1.0.example.csv", trials=2).metrics().results
    assert figures.mean == {"Loss": -0.5 * (900 + 2100 - 1000) / 2, "Premium": 0.5 * 800}


@pytest.mark.parametrize("model", ["book.json", "graph.json"])
def test_tables_books_and_timelines(model):
    metrics = gf.evaluate(VERSION_2 / model, **TIMELINE).metrics()
    # The events lose 100 and 40 in the first of four trials, and 40 in the third.
    assert metrics["gulf"].loss == 0.5 * (50 + 20 + 20) / 4
    assert metrics["ground"].loss == pytest.approx(0.1 * 180 / 4)
    assert metrics["retro"].loss == pytest.approx((0.5 * 50 + 0.1 * 100 - 30) / 4)


@pytest.mark.parametrize("total", ["total.csv", "total.parquet"])
def test_saved_totals(total, caplog):
    deal = gf.evaluate({"_schema": "Layer_1.0", "limit_value": 7}, VERSION_2 / "events.csv", **TIMELINE)
    (change,) = deal.metrics([4], against=VERSION_2 / total).results[0].marginal
    assert (change.oep, change.aep) == (7, 7 + 7) and "warning" not in caplog.text
