"""Means, tails and contributions."""

import math
import random
import statistics

import polars as pl
import pytest
import reference
from support import EVERYTHING, FHCF, YEAR, near, op

import graphfm as gf
from graphfm.engine.running import schedule

TEN_TRIALS = pl.DataFrame(
    {"Trial": [1, 1, 4, 5, 9], "Day": [1, 2, 1, 1, 1], "Loss": [70, 30, 60, 30, 10], "Region": list("abaab")}
)


def test_the_worked_example():
    figures = gf.evaluate(EVERYTHING, TEN_TRIALS, trials=10).metrics([4, 5, 2, 20]).results[0]
    deviation = statistics.stdev([100, 60, 30, 10, 0, 0, 0, 0, 0, 0])
    assert (figures.loss, figures.standard_deviation, figures.standard_error) == near(
        (20, deviation, deviation / math.sqrt(10))
    )
    # Ranks 3 and 2 have the periods 10/3 and 5, and 4 is two fifths of the way between them.
    assert [row[:5] for row in figures.tail] == [
        near((2, 0, (70 + 60 + 30 + 10) / 5, 0, (100 + 60 + 30 + 10) / 5)),
        near((4, 42, (70 + 60 + 42) / 3, 42, (100 + 60 + 42) / 3)),
        near((5, 60, 65, 60, 80)),
    ]


def test_attaching_exhausting_and_the_result():
    model = op("CatXL", **YEAR, attachment_value=20, limit_value=40, premium_value=20, brokerage=0.1)
    figures = gf.evaluate(model, TEN_TRIALS, trials=10).metrics().results[0]
    assert (figures.attachment_probability, figures.exhaustion_probability) == (0.3, 0.2)
    assert (figures.loss_ratio, figures.net_result) == near(((40 + 40 + 10) / 10 / 20, 20 - 2 - 9))
    layers = gf.evaluate([op("Layer", limit_value=70), op("Layer")], TEN_TRIALS, trials=10).metrics().results
    assert [figures.exhaustion_probability for figures in layers] == [0.1, None]


def test_by_a_column_and_at_a_vertex(cli, write):
    TEN_TRIALS.write_csv("l.csv")
    found = cli(
        "run",
        write("m.json", op("Layer", share=0.5)),
        "l.csv",
        "--trials",
        10,
        "--by",
        "region",
        "--at",
        "layer",
        "--json",
    ).json
    assert found["vertices"][0]["mean"] == {"Loss": -20}
    assert [(group["id"], group["group"]["region"], group["mean"]["Loss"]) for group in found["groups"]] == [
        ("0", "a", -8),
        ("0", "b", -2),
        ("layer", "a", -16),
        ("layer", "b", -4),
    ]


def test_uneven_weights():
    rows = pl.DataFrame({"Period": [1, 2, 3], "Weight": [0.1, 0.3, 0.2], "Loss": [100, 50, 10]})
    figures = gf.evaluate(op("Layer", premium_value=7), rows, trials=10).metrics([2.5, 4, 10]).results[0]
    assert (figures.loss, figures.premium, figures.attachment_probability) == near((10 + 15 + 2, 7, 0.6))
    assert figures.standard_deviation == near(math.sqrt((1000 + 750 + 20 - 27**2) * 10 / 9))
    # The periods are 1 / 0.1 and 1 / 0.4, and 4 is a fifth of the way from 2.5 to 10.
    assert [(row.aep, row.aep_tvar) for row in figures.tail] == [
        near((50, 25 / 0.4)),
        near((60, (10 + 18) / 0.4)),
        near((100, 100)),
    ]


def test_contributions_are_each_contracts_loss_in_the_books_worst_trials():
    book = [op("MetadataFilter", id=region, expression=f"Region = '{region}'") for region in "ab"]
    metrics = gf.evaluate(book, TEN_TRIALS, trials=10).metrics([5])
    assert [metrics[region].tail[0].contribution for region in "ab"] == [(70 + 60) / 2, 30 / 2]


@pytest.mark.parametrize("contracts", [2, 9])
def test_keeping_only_the_worst_trials_loses_nothing(monkeypatch, contracts):
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 37)
    rng = random.Random(1)
    amounts = [round(rng.lognormvariate(3, 1)) for _ in range(1000)]
    book = [op("Layer", attachment_value=15 * n, limit_value=120) for n in range(contracts)]
    metrics = gf.evaluate(book, pl.DataFrame({"Trial": range(1, 1001), "Loss": amounts}), trials=1000).metrics(
        [30, 100]
    )
    layers = [[min(max(amount - 15 * n, 0), 120) for amount in amounts] for n in range(contracts)]
    worst = sorted(range(1000), key=lambda trial: -sum(layer[trial] for layer in layers))[:10]
    for figures, layer in zip(metrics.results, layers, strict=True):
        assert (figures.tail[0].aep, figures.tail[0].aep_tvar) == near(reference.tail(layer, 30))
        assert figures.tail[1].contribution == near(sum(layer[trial] for trial in worst) / 10)


def test_ord_tables(cli, write):
    rows = [(1, -1, 25), (1, 1, 10), (1, 2, 40), (2, -1, 15), (2, 1, 30)]
    write(
        "splt.csv",
        "Period,EventId,SummaryId,SampleId,Loss\n" + "".join(f"{p},{p},7,{s},{loss}\n" for p, s, loss in rows),
    )
    ran = cli(
        "metrics",
        "splt.csv",
        "--trials",
        2,
        "--samples",
        2,
        "--return-periods",
        "2,4",
        "--ept",
        "ept.csv",
        "--alt",
        "alt.csv",
    )
    assert ran.code == 0
    assert pl.read_csv("ept.csv").filter(EPType=3).drop("EPType").rows() == [
        (7, 1, 2, 25),
        (7, 2, 4, 40),
        (7, 2, 2, 30),
        (7, 3, 2, (30 + 40) / 2),
        (7, 4, 2, (10 + 40) / 2),
    ]
    assert pl.read_csv("alt.csv").rows() == [
        near((7, 1, 20, statistics.stdev([25, 15]))),
        near((7, 2, 20, statistics.stdev([10, 40, 30, 0]))),
    ]


def test_sums_by_trial_and_the_table_of_figures():
    result = gf.evaluate(EVERYTHING, TEN_TRIALS, trials=10)
    assert result.by_trial().row(0) == ("0", 1, 100, 70)
    assert result.metrics([5]).to_polars().select("loss", "aep_5").row(0) == (20, 60)
    assert "Tail of the loss" in gf.evaluate(FHCF, TEN_TRIALS, trials=10)._repr_html_()
