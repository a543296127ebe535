"""Losses from a frequency and a severity."""

import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import EVERYTHING, YEAR, assert_alike, chain, near, op

import graphfm as gf
from graphfm.sources.models.counts import Count
from graphfm.sources.models.severities import severity_of

SIGMA = math.sqrt(math.log(1 + 1.5**2))
IN_SCIPY = [
    ({"kind": "pareto", "minimum": 2, "alpha": 2.5}, stats.pareto(2.5, scale=2)),
    ({"kind": "lomax", "scale": 10, "alpha": 3}, stats.lomax(3, scale=10)),
    ({"kind": "generalised_pareto", "minimum": 1, "shape": 0.3, "scale": 4}, stats.genpareto(0.3, 1, 4)),
    ({"kind": "generalised_pareto", "minimum": 1, "shape": 0, "scale": 4}, stats.expon(1, 4)),
    ({"kind": "generalised_pareto", "minimum": 0, "shape": -0.5, "scale": 4}, stats.genpareto(-0.5, 0, 4)),
    ({"kind": "lognormal", "mean": 7, "cv": 1.5}, stats.lognorm(SIGMA, scale=7 / math.exp(SIGMA**2 / 2))),
    ({"kind": "lognormal", "mu": 1, "sigma": 0.8}, stats.lognorm(0.8, scale=math.e)),
    ({"kind": "gamma", "mean": 6, "cv": 0.5}, stats.gamma(4, scale=1.5)),
]
FIRE = {"id": "Fire", "count": {"kind": "poisson", "mean": 3}, "severity": IN_SCIPY[0][0]}
MOTOR = {"id": "Motor", "total": {"kind": "lognormal", "mean": 42, "cv": 0.1}}
FLAT = {"id": "Flat", "total": {"kind": "fixed", "value": 120}}


def model(*lines, **fields):
    return {"_schema": "LossModel_1.0", "lines": list(lines), **fields}


def claims(losses, trials=1000, **options):
    return gf.evaluate(EVERYTHING, losses, trials=trials, **options).to_polars()


def by_line(rows, line, value, trials):
    sums = rows.filter(Line=line).group_by("Trial").agg(value.alias("sum"))
    found = np.zeros(trials)
    found[sums["Trial"].to_numpy() - 1] = sums["sum"].to_numpy()
    return found


def loss(contract, losses, trials=1000, **options):
    return gf.evaluate(contract, losses, trials=trials, **options).metrics([]).results[0].loss


@pytest.mark.parametrize(("given", "expected"), IN_SCIPY)
def test_each_severity_is_scipys(given, expected):
    severity, chances = severity_of(given), np.array([0.999, 0.5, 0.1, 1e-3, 1e-9])
    assert severity.size(chances) == pytest.approx(expected.isf(chances), rel=1e-9)
    assert severity.mean == near(expected.mean())
    assert severity.chance_above(5) == near(expected.sf(5))
    capped = integrate.quad(expected.sf, 0, 7, points=[1, 2])[0]
    assert severity_of(given | {"maximum": 7}).mean == near(capped)


@pytest.mark.parametrize(("given", "expected"), IN_SCIPY)
def test_the_claims_that_are_drawn_follow_their_severity(given, expected):
    sizes = -claims(model(FIRE | {"severity": given}), 10_000)["Value"].to_numpy()
    assert stats.kstest(sizes, expected.cdf).pvalue > 1e-3


def test_fixed_and_empirical_claims_take_their_values_equally_often():
    drawn = claims(model(FIRE | {"severity": {"kind": "empirical", "values": [1, 5, 5, 9], "maximum": 8}}), 10_000)
    shares = dict(drawn["Value"].value_counts(normalize=True).iter_rows())
    assert shares == pytest.approx({-1: 0.25, -5: 0.5, -8: 0.25}, abs=0.01)
    assert set(claims(model(FIRE | {"severity": {"kind": "fixed", "value": 4}}))["Value"]) == {-4}


@pytest.mark.parametrize("c", [1.5, 3, 4.07, 5])
def test_an_exposure_curve_gives_each_layer_its_share_of_the_loss(c):
    b, g = math.exp(3.1 - 0.15 * (1 + c) * c), math.exp((0.78 + 0.12 * c) * c)

    def curve(x):
        return math.log(((g - 1) * b + (1 - g * b) * b**x) / (1 - b)) / math.log(g * b)

    severity = severity_of({"kind": "exposure_curve", "c": c, "sum_insured": 100})
    sizes = severity.size((np.arange(2_000_000) + 0.5) / 2_000_000)
    assert severity.limited_mean(30) / severity.mean == near(curve(0.3))
    assert np.minimum(sizes, 30).sum() / sizes.sum() == pytest.approx(curve(0.3), rel=1e-3)
    assert np.mean(sizes == 100) == pytest.approx(1 / g, abs=1e-6)


@pytest.mark.slow
@given(mean=st.floats(0.01, 5000), contagion=st.sampled_from([0, 0.01, 0.5, 3]))
@settings(max_examples=25)
def test_counts_are_scipys(mean, contagion):
    expected = stats.nbinom(1 / contagion, 1 / (1 + contagion * mean)) if contagion else stats.poisson(mean)
    levels = np.array([1e-6, 0.0317, 0.4123, 0.9031, 1 - 1e-6])
    assert Count(mean, contagion).quantiles(levels).tolist() == expected.ppf(levels).tolist()


def test_a_negative_binomial_has_its_mean_and_variance():
    line = FIRE | {"count": {"kind": "negative_binomial", "mean": 3, "variance": 9}}
    counts = by_line(claims(model(line), 50_000), "Fire", pl.len(), 50_000)
    assert (counts.mean(), counts.var()) == pytest.approx((3, 9), rel=0.03)


def test_a_layers_price_is_the_count_times_the_integral_of_the_tail():
    figures = gf.evaluate(op("Layer", attachment_value=5, limit_value=10), model(FIRE), trials=200_000).metrics([])
    (layer,) = figures.results
    expected = 3 * 2**2.5 * (5**-1.5 - 15**-1.5) / 1.5
    assert abs(layer.loss - expected) < 3 * layer.standard_error
    assert layer.attachment_probability == pytest.approx(1 - math.exp(-3 * 0.4**2.5), rel=0.02)


def test_claims_under_the_floor_are_left_out_and_no_others():
    rows = claims(model(FIRE))
    expected = sum(min(max(-value - 5, 0), 10) for value in rows["Value"]) / 1000
    assert loss(op("Layer", attachment_value=5, limit_value=10), model(FIRE)) == near(expected)


def test_another_line_or_more_trials_move_nothing():
    alone = claims(model(FIRE), 300)
    among = claims(model(MOTOR, FIRE | {"id": "Marine"}, FIRE), 900).filter(pl.col("Trial") <= 300, Line="Fire")
    assert among.equals(alone)
    assert not claims(model(FIRE), 300, seed=1).equals(alone)


@pytest.mark.parametrize("freedom", [None, 3])
def test_a_copula_gives_kendalls_tau_and_keeps_the_margins(freedom):
    lines = MOTOR, MOTOR | {"id": "Home"}
    rows = claims(model(*lines, correlations=[["Motor", "Home", 0.6]], degrees_of_freedom=freedom), 20_000)
    one, other = (by_line(rows, line["id"], -pl.col("Value").sum(), 20_000) for line in lines)
    assert stats.kendalltau(one, other).statistic == pytest.approx(2 / math.pi * math.asin(0.6), abs=0.015)
    assert (other.mean(), other.std()) == pytest.approx((42, 4.2), rel=0.02)
    matrix = [[1, 0.6], [0.6, 1]]
    joint = stats.multivariate_t(shape=matrix, df=3, seed=0) if freedom else stats.multivariate_normal(cov=matrix)
    both_bad = joint.cdf([(stats.t(3) if freedom else stats.norm).ppf(0.05)] * 2)
    found = np.mean((one > np.quantile(one, 0.95)) & (other > np.quantile(other, 0.95)))
    assert found == pytest.approx(both_bad, abs=0.002)


@pytest.mark.parametrize(
    ("contract", "expected"),
    [
        (op("Layer", attachment_value=1, limit_value=500), 0),
        (op("Layer", attachment_value=0, limit_value=1), 120),
        (op("QuotaShare", **YEAR, limit_value=1, share=0.25), 30),
        (op("QuotaShare", inception_date="2019-01-01", expiration_date="2019-07-01", share=0.5), 30),
        (op("AggXL", **YEAR, aggregate_attachment_value=100, aggregate_limit_value=15), 15),
        (chain(op("OccurrenceLimit", limit=1), op("AggregateAttachment", attachment=100)), 20),
    ],
)
def test_a_total_meets_shares_and_annual_terms_and_no_occurrence_term(contract, expected):
    assert loss(contract, model(FLAT), 10) == near(expected)


def test_a_total_is_in_no_oep_gross_or_net():
    large = FIRE | {"severity": {"kind": "fixed", "value": 4}}
    book = op(
        "Book",
        contracts=[op("QuotaShare", id="all", **YEAR, share=1)],
        retro=[op("Layer", id="cover", attachment_value=1, limit_value=50)],
    )
    result = gf.evaluate(book, model(FLAT, large), trials=1000)
    count = claims(model(large)).height / 1000
    for figures in (result.publish(return_periods=[10]), result.rollup().metrics([10])):
        assert (figures["all"].tail[0].oep, figures.book.tail[0].oep, figures.net.tail[0].oep) == near((4, 4, 1))
        assert (figures.book.loss, figures.retro[0].loss) == near((120 + 4 * count, 3 * count))


def test_premiums_seasons_tags_and_currencies_are_those_of_the_line():
    fire = FIRE | {"premium_value": 40, "season": "06-01:09-01", "currency": "EUR", "meta": {"Region": "North"}}
    losses = model(fire, FLAT | {"currency": "USD"})
    contract, rates = op("QuotaShare", **YEAR, share=0.5, currency="USD"), {"USD": 1, "EUR": 0.5}
    result = gf.evaluate(contract, losses, trials=200, rates=rates, report_in="USD")
    months = result.to_polars().filter(Line="Fire", Type="Loss").select(pl.from_epoch(pl.col("Time").cast(int)))
    assert set(months["Time"].dt.month()) == {6, 7, 8}
    groups = {each.group["Region"]: each for each in result.metrics([], by="Region").groups}
    assert groups["North"].mean["Premium"] == near(40 * 2 * 0.5)
    assert groups["North"].loss == near(loss(EVERYTHING, model(fire), 200) * 2 * 0.5)
    assert groups[None].loss == near(60)


@pytest.mark.slow
def test_threads_and_batches_change_no_bit(monkeypatch):
    losses = model(FIRE, MOTOR, correlations=[["Fire", "Motor", 0.3]], degrees_of_freedom=5)
    whole = claims(losses, 20_000, threads=1)
    monkeypatch.setattr("graphfm.engine.running.schedule.BATCH_ROWS", 30_000)
    assert claims(losses, 20_000, threads=3).equals(whole)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["years.csv", "years.parquet"])
def test_the_years_that_simulate_writes_give_the_same_figures(cli, write, name):
    write("m.json", model(FIRE | {"premium_value": 40}, MOTOR))
    write("c.json", [op("QuotaShare", id="qs", **YEAR, limit_value=3), op("Layer", id="xl", attachment_value=3)])
    assert cli("simulate", "m.json", "--trials", 500, "-o", name).code == 0
    direct, stored = (cli("run", "c.json", each, "--trials", 500, "--json").json for each in ("m.json", name))
    assert_alike(direct | {"run": None}, stored | {"run": None})


def test_explain_shows_a_years_claims(cli, write):
    write("m.json", model(FIRE))
    write("c.json", op("Layer", attachment_value=1, limit_value=100))
    expected = -claims(model(FIRE), 10).filter(Trial=4)["Value"]
    assert f"{(expected - 1).sum():,.2f}" in cli("explain", "c.json", "m.json", "--trials", 10, "--trial", 4).out


def test_a_table_of_lines_is_its_json(write):
    table = write(
        "lines.csv",
        "Line,Premium,Frequency,Severity,Minimum,Alpha,Total,Mean,CV,Correlation Motor\n"
        "Fire,40,3,Pareto,2,2.5,,,,0.3\nMotor,,,,,,lognormal,42,10%,\n",
    )
    assert claims(table).equals(
        claims(model(FIRE | {"premium_value": 40}, MOTOR, correlations=[["Fire", "Motor", 0.3]]))
    )


def test_check_prints_the_mean_of_each_band_of_a_risk_profile(cli, write):
    write(
        "p.csv",
        "Band,Premium,Loss ratio,Severity,c,Sum insured\n"
        "A,1000,60%,exposure curve,3,1m\nB,500,50%,exposure curve,5,5m\n",
    )
    ran = cli("check", "p.csv")
    assert ("600" in ran.out, "250" in ran.out, "850" in ran.out, "warning" in ran.err) == (True, True, True, False)


def test_a_contract_may_hold_its_model_and_several_years_follow_each_other():
    assert loss(op("QuotaShare", **YEAR, share=0.5, losses=model(FLAT)), None, 10) == near(60)
    long = op("QuotaShare", inception_date="2019-01-01", expiration_date="2022-01-01", share=0.5)
    assert loss(long, model(FLAT), 10, years=3) == near(180)


def test_a_tail_with_no_mean_warns_only_where_no_limit_bounds_it(cli, write):
    write("m.json", model(FIRE | {"severity": {"kind": "pareto", "minimum": 1, "alpha": 0.9}}))
    write("open.json", op("Layer", attachment_value=1))
    write("capped.json", op("Layer", attachment_value=1, limit_value=10))
    assert "no finite mean" in cli("run", "open.json", "m.json", "--trials", 100).err
    assert "warning" not in cli("run", "capped.json", "m.json", "--trials", 100).err


THREE = [MOTOR | {"id": name} for name in "abc"]


@pytest.mark.parametrize(
    ("losses", "words"),
    [
        (model(FIRE | {"severity": {"kind": "pareto", "minimum": 1, "alpha": -1}}), ["lines[0].severity.alpha", "-1"]),
        (
            model(FIRE | {"severity": {"kind": "lognormal", "mean": 1, "sigma": 1}}),
            ["lines[0].severity", "mean and cv"],
        ),
        (model(FIRE | {"severity": {"kind": "paretto", "minimum": 1, "alpha": 1}}), ["'pareto'"]),
        (model(FIRE | {"severity": {"kind": "lognormal", "mu": 199, "sigma": 9}}), ["too large"]),
        (model(FIRE | {"count": {"kind": "negative_binomial", "mean": 3, "variance": 2}}), ["count.variance"]),
        (model(FIRE | {"count": {"kind": "poisson", "mean": 3, "mean_loss": 2}}), ["lines[0].count", "mean_loss"]),
        (model(FIRE | {"count": {"kind": "poisson", "mean": 1e6}}), ["10,000,000,000"]),
        (model(FIRE | MOTOR), ["lines[0]", "total"]),
        (model(FIRE, FIRE), ["lines[1].id"]),
        (model(FIRE, correlations=[["Fire", "Moter", 0.3]]), ["correlations[0]", "Moter"]),
        (model(*THREE, correlations=[["a", "b", 0.9], ["b", "c", 0.9], ["a", "c", -0.9]]), ["semi-definite"]),
    ],
)
def test_a_bad_model_is_refused_with_its_place(cli, write, losses, words):
    write("m.json", losses)
    write("c.json", EVERYTHING)
    assert cli("run", "c.json", "m.json", "--trials", 100_000).refused("m.json", *words)


def test_a_bad_cell_is_refused_with_its_row_and_column(cli, write):
    write("m.csv", "Id,Frequency,Severity,Minimum,Alpha\nA,3,pareto,1,2\nB,3,pareto,1,0\n")
    assert cli("check", "m.csv").refused("line 3", "Alpha")
