"""One trial, followed through each term."""

import pytest
from support import EXAMPLES, FHCF, evaluate, losses, near, op


def test_each_step_of_the_fhcf_guide_and_the_result_of_run(cli, write):
    losses(25_000, 50_000, 12_000, 35_000).write_csv("l.csv")
    lines = evaluate(FHCF, "l.csv").explain(1).lines
    whole = {line.vertex: (-line.into, -line.out) for line in lines if line.occurrence is None and line.type == "Loss"}
    others = 37_000 - 2 * 10_000 / 3
    assert whole == {
        "period/before expiry": (122_000, 122_000),
        "period/from inception": (122_000, 122_000),
        "losses": (122_000, 122_000),
        "two largest": (122_000, 85_000),
        "the others": (122_000, 37_000),
        "full retention/attachment": (85_000, 65_000),
        "full retention/limit": (65_000, 55_000),
        "third of retention/attachment": near((37_000, others)),
        "third of retention/limit": near((others, others)),
        "aggregate/attachment": near((55_000 + others, 35_000 + others)),
        "aggregate/limit": near((35_000 + others, 50_000)),
        "other records": (122_000, 0),
        "share": near((50_000, 10_000)),
    }
    second = {line.vertex: -line.out for line in lines if line.occurrence == "time 2019-01-03"}
    assert (second["full retention/attachment"], second["full retention/limit"]) == (40_000, 30_000)
    assert cli("run", write("m.json", FHCF), "l.csv", "--json").json["results"][0]["mean"] == near(
        {"Loss": -10_000, "Premium": 600}
    )
    assert (
        cli("explain", "m.json", "l.csv", "--trial", 1).out.splitlines()[-1]
        == "Result of trial 1: Loss -10,000.00, Premium 600.00"
    )


@pytest.mark.slow
def test_one_account_of_a_portfolio_node_by_node():
    keys = {
        "PortNumber": "P1",
        "AccNumber": ["HOTELS", "STORES"],
        "LocNumber": ["MIAMI", "OCALA"],
        "Coverage": 1,
        "Peril": "WTC",
    }
    explained = evaluate(EXAMPLES / "oed", losses(2_240_000, 525_000, Day=[1, 1], **keys)).explain(1, account="HOTELS")
    nodes = {(line.vertex.strip(), line.terms): (-line.into, -line.out) for line in explained.lines}
    assert nodes["AccNumber HOTELS, LocNumber MIAMI, Coverage 1", "deductible of tiv 0.03, TIV 8,000,000"] == near(
        (2_240_000, 2_000_000)
    )
    assert "STORES" not in str(explained)
    # Gross is 80% of 2,000,000; the per-risk treaty takes 600,000; the cat XL takes 90% of the 500,000 above 1,000,000.
    assert explained.result == near({"Loss": -(1_000_000 - 450_000 * 1_000_000 / 1_500_000)})


def test_one_top_node_of_a_programme():
    model = op(
        "Programme",
        levels=[[{"id": name, "items": [n], "profile": "p"} for n, name in enumerate("ab")]],
        profiles={"p": {"calcrule_id": 12, "deductible_1": 1}},
    )
    result = evaluate(model, losses(5, 9, Day=[1, 1], ItemId=[0, 1]))
    assert result.explain(1, account="b").result == result.explain(1, where="ItemId = 1").result == {"Loss": -8}


def test_a_quiet_trial_and_one_that_does_not_exist(cli):
    arguments = "explain", EXAMPLES / "programme.json", EXAMPLES / "item_losses.csv", "--trials", 3, "--trial"
    assert cli(*arguments, 3).out.endswith("Loss 0.00, Premium 600.00\n")
    assert cli(*arguments, 4).refused("from 1 to 3")
