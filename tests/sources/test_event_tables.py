"""Event loss tables. Simulated figures must be within four or five standard errors of their closed forms."""

import math
import struct
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy import integrate, special, stats
from support import START, YEAR, near, op

import graphfm as gf
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.options import RunOptions
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.rewrites import ALL, Rewrite
from graphfm.engine.running import schedule
from graphfm.engine.running.run import Workers
from graphfm.sources.events.beta import beta_cdf, beta_quantile
from graphfm.sources.options import ReadOptions

TRIALS, ALL_ROWS = 60_000, op("LossSet")
HEADER = "EventId,Rate,Loss,StdDevI,StdDevC,ExpValue\n"
TABLE = pl.DataFrame(
    [(1, 0.5, 20.0, 6.0, 8.0, 300.0), (2, 0.1, 90.0, 50.0, 10.0, 400.0), (3, 0.02, 250.0, 0.0, 120.0, 900.0)],
    HEADER.strip().split(","),
    orient="row",
)
TOWER = [op("CatXL", **YEAR, attachment_value=start, limit_value=start, reinstatements="1 free") for start in (40, 80)]


def betas():
    for _, rate, mean, own, shared, exposure in TABLE.iter_rows():
        size = mean * (exposure - mean) / (own + shared) ** 2 - 1
        yield rate, stats.beta(mean / exposure * size, (1 - mean / exposure) * size, scale=exposure)


def test_mean_deviation_oep_and_layer_have_their_closed_forms():
    book = [ALL_ROWS, op("Layer", attachment_value=100, limit_value=150)]
    whole, layer = gf.evaluate(book, TABLE, trials=TRIALS).metrics([50]).results
    mean, variance = (sum(rate * loss.moment(n) for rate, loss in betas()) for n in (1, 2))
    assert mean == near(0.5 * 20 + 0.1 * 90 + 0.02 * 250)
    assert abs(whole.loss - mean) < 4 * math.sqrt(variance / TRIALS)
    assert whole.standard_deviation == pytest.approx(math.sqrt(variance), rel=0.04)
    chance = 1 - math.exp(-sum(rate * loss.sf(whole.tail[0].oep) for rate, loss in betas()))
    assert abs(chance - 1 / 50) < 4 * math.sqrt(1 / 50 / TRIALS)
    in_layer = sum(rate * integrate.quad(loss.sf, 100, 250)[0] for rate, loss in betas())
    assert abs(layer.loss - in_layer) < 4 * layer.standard_error


@pytest.mark.slow
def test_the_beta_and_its_inverse_match_scipy():
    rng = np.random.default_rng(1)
    a, b = np.exp(rng.uniform(-4, 10, (2, 100_000)))
    chance = stats.norm.cdf(rng.normal(size=len(a)) * 1.5)
    expected = special.betaincinv(a, b, chance)
    np.testing.assert_allclose(beta_quantile(a, b, chance), expected, rtol=1e-9, atol=1e-300)
    np.testing.assert_allclose(beta_cdf(a, b, expected), special.betainc(a, b, expected), atol=1e-9)


def test_counts_follow_the_poisson_law_and_times_their_season():
    rows = gf.read_ledger(TABLE, TRIALS, season="11-01:02-01", seed=5).to_polars()
    counts = np.bincount(np.bincount(rows["Trial"], minlength=TRIALS + 1)[1:].clip(0, 4))
    law = stats.poisson(0.62)
    assert stats.chisquare(counts, TRIALS * np.r_[law.pmf(range(4)), law.sf(3)]).pvalue > 1e-4
    assert stats.kstest((rows["Time"] / 86_400 + 61) % 365, stats.uniform(0, 92).cdf).pvalue > 1e-4
    assert stats.kstest(-rows.filter(EventId=2)["Value"], list(betas())[1][1].cdf).pvalue > 1e-4


def test_tables_move_together_by_their_correlated_part():
    def normals(mean, own, shared):
        row = TABLE.head(1).with_columns(Loss=mean, StdDevI=own, StdDevC=shared)
        return stats.norm.ppf(gf.read_ledger(row, 20_000).to_polars()["Value"].rank() / 11_000)

    assert stats.spearmanr(normals(20.0, 0.0, 5.0), normals(30.0, 0.0, 9.0))[0] == near(1)
    # Each has a weight of 0.8 on the shared normal, and a Gaussian copula has this rank correlation.
    expected = 6 / math.pi * math.asin(0.8 * 0.8 / 2)
    assert stats.spearmanr(normals(20.0, 3.0, 4.0), normals(30.0, 6.0, 8.0))[0] == pytest.approx(expected, abs=0.03)


@pytest.fixture
def parts():
    """Each event in two regions, so that rows are parts of one occurrence."""
    return pl.concat(
        [TABLE.with_columns(Region=pl.lit(name), Loss=pl.col("Loss") * n) for name, n in [("a", 1), ("b", 0.5)]]
    )


@pytest.mark.slow
def test_no_order_path_neighbour_thread_or_rewrite_changes_a_bit(parts, tmp_path, monkeypatch):
    def run(path, others=(), rewrites=ALL, threads=1):
        graph = gf.load_model([*(terms | {"losses": path} for terms in TOWER), *others])
        result = gf.Result(
            Planner(graph, Inputs(graph, None, RunOptions(ReadOptions(9000))), rewrites), Workers(threads)
        )
        return [
            (each.mean, each.standard_deviation, [row[:5] for row in each.tail])
            for each in result.metrics().results[:2]
        ]

    parts.write_parquet(tmp_path / "a.parquet")
    parts.reverse().select(reversed(parts.columns)).write_csv(tmp_path / "b.csv")
    TABLE.write_csv(tmp_path / "c.csv")
    expected = run(tmp_path / "a.parquet")
    assert run(tmp_path / "b.csv") == expected
    assert run(tmp_path / "a.parquet", [op("Layer", losses=tmp_path / "c.csv")]) == expected
    assert run(tmp_path / "a.parquet", rewrites=ALL ^ Rewrite.FLOORS) == expected
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 700)
    assert run(tmp_path / "a.parquet", threads=2) == expected


@pytest.mark.slow
def test_a_split_table_a_saved_one_and_an_explanation_agree(parts, cli, write, tmp_path):
    whole = gf.evaluate(TOWER[0], parts, trials=500)
    split = gf.evaluate(
        TOWER[0] | {"losses": ["a", "b"]}, {name: parts.filter(Region=name) for name in "ab"}, trials=500
    )
    expected = near(whole.metrics().results[0].loss)
    assert split.metrics().results[0].loss == expected
    trial, loss = whole.by_trial().select("Trial", "Loss").row(3)
    assert whole.explain(trial).result["Loss"] == near(-loss)
    parts.write_csv(tmp_path / "e.csv")
    assert cli("simulate", "e.csv", "--trials", 500, "-o", "y.parquet").code == 0
    assert (
        -cli("run", write("m.json", TOWER[0]), "y.parquet", "--trials", 500, "--json").json["results"][0]["mean"][
            "Loss"
        ]
        == expected
    )
    assert (
        cli("run", "m.json", "e.csv", "--trials", 500, "--json", "--seed", 1).out
        != cli("run", "m.json", "e.csv", "--trials", 500, "--json").out
    )


def test_mean_losses_the_exact_mean_and_a_deviation_too_large(cli, write):
    ran = cli("metrics", write("e.csv", HEADER + "1,0.5,100,400,400,1000\n2,0.25,8,1,1,90\n"), "--json")
    assert ran.json["exact_mean"] == -52 and ran.json["trials"] == 100_000
    assert abs(ran.json["results"][0]["mean"]["Loss"] + 52) < 4 * ran.json["results"][0]["standard_error"]
    assert "1 rows have a deviation too large" in ran.err and "--trials" in ran.err
    assert set(gf.read_ledger("e.csv", 50, mean_loss=True).to_polars()["Value"]) == {-100, -8}
    melt = "EventId,SummaryId,SampleType,EventRate,MeanLoss,SDLoss,MaxLoss\n1,1,1,0.5,10,0,90\n1,1,2,0.5,12,3,90\n"
    assert cli("metrics", write("m.csv", melt), "--json", "--trials", 9, "--sample-type", 2).json["exact_mean"] == -6


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2,-0.1,5,1,1,90", "Rate is '-0.1'"),
        ("2,0.1,-5,1,1,90", "Loss is '-5'"),
        ("2,0.1,95,1,1,90", "above its ExpValue"),
        ("1,0.2,5,1,1,90", "another rate"),
        ("2,2e6,5,1,1,90", "100,000,000 occurrences"),
        (",0.1,5,1,1,90", "EventId is blank"),
        ("Total,0.1,5,1,1,90", "That is a total"),
    ],
)
def test_a_bad_row_has_its_line(cli, write, row, words):
    assert cli("metrics", write("e.csv", f"{HEADER}1,0.1,5,1,1,90\n{row}\n"), "--trials", 100).refused("line 3", words)


def test_two_rates_in_two_tables_share_the_lower(caplog):
    tables = {"a": TABLE.head(1), "b": TABLE.head(1).with_columns(Rate=0.25)}
    rows = gf.evaluate([op("Layer", losses=name) for name in "ab"], tables, trials=400).to_polars()
    higher, lower = (set(rows.filter(Contract=n).select("Trial", "Time").rows()) for n in "01")
    assert lower < higher and "0.5 in a and 0.25 in b" in caplog.text


def test_a_timeline_with_quantiles_repeats_and_samples():
    timeline = pl.DataFrame({"Trial": [2, 2, 4], "EventId": ["3", "3", "9"], "Quantile": [0.25, 0.9, 0.5]})
    rows = gf.read_ledger(TABLE, 4, timeline=timeline).to_polars()
    assert (-rows["Value"]).to_list() == near(list(betas())[2][1].ppf([0.25, 0.9]).tolist()) and rows[
        "Time"
    ].n_unique() == 2
    selt = pl.DataFrame({"EventId": 9, "SummaryId": 1, "SampleId": [-1, 1, 2], "Loss": [15, 10, 20]})
    assert gf.evaluate(ALL_ROWS, selt, trials=4, timeline=timeline).by_trial().select("Trial", "Loss").rows() == [
        (7, 10),
        (8, 20),
    ]


@pytest.mark.parametrize("form", ["csv", "days", "minutes"])
def test_oasis_occurrence_files(cli, write, form):
    occurrences = [(1, 1, date(1, 3, 1)), (1, 3, date(3, 9, 15))]
    if form == "csv":
        lines = [f"{event},{period},{day.year},{day.month},{day.day}\n" for event, period, day in occurrences]
        path = write("occurrence.csv", "event_id,period_no,occ_year,occ_month,occ_day\n" + "".join(lines))
    else:  # Days count from 1 March of the year 0, which is 306 days before the first ordinal.
        options, layout, unit = (1, "<iii", 1) if form == "days" else (3, "<iiq", 1440)
        records = (
            struct.pack(layout, event, period, (day.toordinal() + 305) * unit) for event, period, day in occurrences
        )
        path = write("occurrence.bin", struct.pack("<ii", options, 4) + b"".join(records))
    model = write("m.json", op("Layer", inception_date="2019-09-15", expiration_date="2019-09-16"))
    flags = "--timeline", path, "--json", *["--trials", 4] * (form == "csv")
    assert cli("run", model, write("e.csv", "EventId,Loss\n1,100\n"), *flags).json["results"][0]["mean"] == {
        "Loss": -25
    }


def test_graphenes_form(cli, write):
    write("e.csv", "EventId,Rate,Mean\n1,2,5\n")
    model = op(
        "LossSetELT",
        paths=["e.csv"],
        currency="USD",
        model={"seasonality": {"min_time": START, "max_time": "2019-01-02"}},
    )
    assert cli("run", write("m.json", model), "--trials", 50, "-o", "o.csv", "--json").json["currency"] == "USD"
    assert pl.read_csv("o.csv")["Time"].is_between(START, START + 86_400).all()
    assert cli("check", write("m.json", model | {"model": {"frequency": "nb"}})).refused("'frequency'")
    assert cli("metrics", write("l.csv", "Trial,Loss\n1,5\n"), "--seed", 3).refused(
        "--seed applies to event loss tables"
    )


def test_a_table_with_no_events_has_no_loss(cli, write):
    ran = cli("metrics", write("e.csv", HEADER), "--trials", 10, "--json")
    assert ran.json["results"][0]["mean"] == {"Loss": 0} and "no events" in ran.err
