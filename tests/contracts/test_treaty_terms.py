"""Loss-sensitive terms and index covers, against the plain-Python reference."""

from collections import defaultdict

import polars as pl
import pytest
import reference_treaties as reference
from hypothesis import given, settings
from hypothesis import strategies as st
from random_treaties import (
    TRIALS,
    layers,
    ledger,
    pick,
    quota_shares,
    reinstatements,
    treaty,
    years,
)
from support import END, YEAR, evaluate, losses, near, op

import graphfm as gf

stop_losses = treaty(
    "StopLoss", {"subject_premium_value": pick(100), "attachment_ratio": pick(0, 0.7), "limit_ratio": pick(0.3, 1)}
)
FUND = {"retention_multiple": pick(3, 6), "payout_multiple": pick(4, 12), "adjustment_expense": pick(0, 0.1)}
funds = treaty("FloridaFund", FUND | {"premium_value": pick(10), "coverage": pick(0.45, 0.9)})
warranties = treaty(
    "ILW",
    {"index": pick("industry"), "trigger_value": pick(200, 450), "limit_value": pick(30), "premium_value": pick(6)},
    exhaustion_value=pick(700),
    retention_value=pick(0, 20),
    reinstatements=reinstatements,
)
REFERENCES = {
    "QuotaShare": reference.quota_share,
    "StopLoss": reference.stop_loss,
    "FloridaFund": reference.florida_fund,
}


def check(result, contracts, expected):
    """Each trial's rows, and the means, which take another path."""
    rows, metrics = result.to_polars(), result.metrics([2])
    for number, (terms, trials) in enumerate(zip(contracts, expected, strict=True)):
        share, means = terms.get("share", 1), defaultdict(float)
        own = rows.filter(Contract=metrics.results[number].id) if contracts[1:] else rows
        for trial, amounts in enumerate(trials, 1):
            found = dict(own.filter(Trial=trial).group_by("Type").agg(pl.sum("Value")).iter_rows())
            for kind in {*found, *amounts}:
                assert found.get(kind, 0) == near(share * amounts.get(kind, 0)), (terms, trial, kind)
                means[kind] += share * amounts.get(kind, 0) / TRIALS
        assert {kind: metrics.results[number].mean.get(kind, 0) for kind in means} == near(dict(means))


@pytest.mark.slow
@settings(max_examples=100)
@given(st.lists(quota_shares | layers | stop_losses | funds, min_size=1, max_size=3), years)
def test_treaties_agree_with_the_reference(contracts, trials):
    ways = [REFERENCES.get(terms["_schema"].removesuffix("_1.0"), reference.excess) for terms in contracts]
    expected = [[way(terms, own) for own in trials] for way, terms in zip(ways, contracts, strict=True)]
    check(evaluate(contracts if contracts[1:] else contracts[0], ledger(trials), TRIALS), contracts, expected)


@pytest.mark.slow
@settings(max_examples=40)
@given(warranties, years)
def test_a_warranty_agrees_with_the_reference(terms, trials):
    index = [[10 * loss for loss in reversed(own)] for own in trials]
    result = gf.evaluate(terms, {None: ledger(trials), "industry": ledger(index)}, trials=TRIALS)
    check(result, [terms], [[reference.warranty(terms, *both) for both in zip(trials, index, strict=True)]])


def test_a_warranty_with_no_retention_needs_no_losses_of_its_own():
    terms = op("ILW", **YEAR, index="industry", trigger_value=100, limit_value=7)
    assert gf.evaluate(terms, {"industry": ledger([[99], [100]])}, trials=2).metrics().results[0].loss == 7 / 2


def test_a_quota_shares_premium_includes_the_ledgers():
    terms = op("QuotaShare", **YEAR, premium_value=60, commission=[[0.5, 0.3], [0.7, 0.2]])
    rows = evaluate(terms, losses(60, -40, Type=["Loss", "Premium"])).to_polars().filter(Type="Commission")
    assert rows.select("Time", "Value").row(0) == near((END, -0.25 * 100))  # 60 of 100 is halfway down the scale.


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"premium_value": 9, "commission": [[0.7, 0.2], [0.5, 0.3]]}, "do not rise"),
        ({"premium_value": 9, "loss_corridor": {"from": 0.9, "to": 0.7}}, "not above its start"),
        ({"loss_ratio_cap": 1}, "premium_value"),
        ({"commission": [[0.5, 0.3], [0.7, 0.2]]}, "premium_value"),
        ({"profit_commission": {"share": 0.2}}, "premium_value"),
    ],
)
def test_terms_that_cannot_hold_are_refused(terms, words):
    with pytest.raises(gf.InputError, match=words):
        evaluate(op("QuotaShare", **YEAR, **terms), losses(5)).metrics()


def test_the_terms_work_in_a_table_and_explain_shows_them(cli, write):
    write(
        "t.csv",
        "Id,Type,Inception,Expiry,Premium,Commission,Loss ratio cap,Attachment,Limit,No claims bonus\n"
        "qs,QuotaShare,2019-01-01,2020-01-01,100,25%,80%,,,\n"
        "cat,CatXL,2019-01-01,2020-01-01,10,,,500,100,20%\n",
    )
    losses(90).write_csv("l.csv")
    share, cat = gf.evaluate("t.csv", "l.csv", trials=1).metrics().results
    assert (share.loss, share.mean["Commission"], cat.mean["NoClaimsBonus"]) == near((80, -25, -2))
    shown = cli("explain", "t.csv", "l.csv", "--trial", 1).out
    assert "loss ratio cap" in shown and "no claims bonus" in shown


def test_a_users_own_stop_loss_comes_before_ours(cli):
    assert cli("templates", "new", "StopLoss").code == 0
    losses(90).write_csv("l.csv")
    assert "subject_premium_value" not in cli("templates", "show", "StopLoss", "--templates", "templates").out
