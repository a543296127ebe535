"""Chosen events, run alone through a book."""

import polars as pl
import pytest
from random_books import (
    JULY,
)
from support import near, op

import graphfm as gf


@pytest.mark.slow
def test_a_scenario_is_in_force_on_fresh_terms_and_net_of_retro(cli, write):
    write("a.csv", "Trial,Day,EventId,Loss\n1,10,5,99\n1,20,7,80\n1,200,7,1\n3,30,7,30\n2,30,8,50\n")
    write("b.csv", "Trial,Day,EventId,Loss\n1,20,7,60\n")
    write("c.csv", "Trial,Day,EventId,Loss\n1,200,7,1000\n")
    autumn = {"inception_date": "2026-09-01", "expiration_date": "2026-12-01"}
    first = op("CatXL", **autumn, losses="a.csv", limit_value=70, premium_value=7, reinstatements="1@100%")
    second = op("CatXL", **JULY, losses="a.csv", limit_value=60, nth=2)
    others = [op("Layer", losses=name) for name in ("b.csv", "c.csv")]
    write("m.json", op("Book", contracts=[first, second, *others], retro=[op("Layer", attachment_value=100)]))

    def losses(*flags):
        found = cli("scenario", "m.json", "--trials", 3, "--json", *flags).json
        return [-each["mean"]["Loss"] for each in (*found["results"], found["net"])], found["book"]["mean"]

    assert losses("--event", 7) == ([70, 0, 60, 0, 100], {"Loss": -130, "ReinstatementPremium": 7})
    assert losses("--event", 7, "--trial", 3)[0] == [30, 0, 0, 0, 30]
    assert losses("--event", 8, "--event", 7)[0] == [120, 60, 60, 0, 150]
    assert losses("--event", 7, "--event", 8)[0] == [120, 50, 60, 0, 200]
    assert cli("scenario", "m.json", "--trials", 3, "--event", 8, "--trial", 1).refused("'8'", "trial 1")


def test_a_scenario_takes_a_views_severity_a_currency_and_one_year_of_several():
    table = pl.DataFrame({"EventId": ["Andrew"], "Rate": 1e-6, "Loss": 100.0, "StdDevI": 50.0, "ExpValue": 900.0})
    period = {"inception_date": "2026-01-01", "expiration_date": "2029-01-01"}
    deal = op("CatXL", **period, attachment_value=50, limit_value=500, reset="yearly", currency="USD")
    options = {"rates": {"USD": 1, "EUR": 0.5}, "view": [{"severity": 1.5, "frequency": 0.1}], "report_in": "USD"}
    result = gf.evaluate(deal, table.with_columns(Currency=pl.lit("EUR")), trials=10, years=3, **options)
    assert result.scenario("Andrew").results[0].loss == near(100 * 1.5 * 2 - 50)
