"""The intervals of tail figures."""

import numpy as np
import polars as pl
import pytest
from scipy import stats
from support import EVERYTHING

import graphfm as gf
from graphfm.measures import Curve


@pytest.mark.parametrize("is_weighted", [False, True])
def test_nine_in_ten_intervals_hold_the_true_figure(is_weighted):
    random, trials, period, sigma = np.random.default_rng(0), 4000, 50, 0.8
    quantile = stats.norm.isf(1 / period)
    true = np.exp(sigma * quantile), np.exp(sigma**2 / 2) * stats.norm.cdf(sigma - quantile) * period
    held = []
    for _ in range(300):
        normal = random.normal(0.5 * is_weighted, 1, trials)
        weights = np.exp(0.125 - 0.5 * normal) / trials if is_weighted else None
        curve = Curve.of(np.exp(sigma * normal), weights, 600)
        low, high = curve.bounds([period], curve.at([period]))
        held.append([low[n].item() <= true[n] <= high[n].item() for n in range(2)])
    assert np.mean(held, axis=0) == pytest.approx([0.91, 0.90], abs=0.045)


def test_an_interval_is_of_order_statistics_and_has_no_top_where_trials_are_few():
    ledger = pl.DataFrame({"Trial": range(1, 1001), "Loss": np.arange(1000, 0, -1.0)})
    (found,) = gf.evaluate(EVERYTHING, ledger, trials=1000).metrics([10, 1000]).to_json()["results"]
    wide, narrow = found["intervals"]
    fewest, most = stats.binom(1000, 0.1).ppf([0.05, 0.95])
    assert wide["aep"] == [1001 - (most + 1), 1001 - fewest]
    assert narrow["oep_tvar"][1] is None
