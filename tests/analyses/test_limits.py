"""Limits of risk appetite, and the net groups that they measure."""

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_books import BOOK, PERIODS, YEAR, books, evaluated, files, stages
from support import near, op


@pytest.mark.slow
@settings(max_examples=20)
@given(files, books, stages, st.sampled_from(["Desk", "Region"]), st.booleans())
def test_net_groups_sum_to_the_net_and_limits_measure_them(files, contracts, stages, by, weights):
    assume("ILW" not in str(stages))
    value = "US" if by == "Desk" else "FL"
    measures = ["oep@2", "aep_tvar@4", "mean_loss"]
    limits = [
        {"Basis": basis, "Measure": name, "Return period": period or None, "Where": where, "Maximum": 1e6}
        for basis in ("gross", "net")
        for where in (None, f"{by} = '{value}'")
        for name, _, period in (measure.partition("@") for measure in measures)
    ]
    found = evaluated(contracts, stages, files, weights).metrics(PERIODS, by=by, limits=limits)
    for kind, mean in found.net.mean.items():
        assert sum(group.mean.get(kind, 0) for group in found.net_groups) == near(mean)
    assert sum(group.tail[0].contribution for group in found.net_groups) == near(found.net.tail[0].aep_tvar)
    expected = []
    for whole, groups in [(found.book, found.book_groups), (found.net, found.net_groups)]:
        for each in (whole, next((group for group in groups if group.group[by] == value), None)):
            expected += [each.tail[0].oep, each.tail[1].aep_tvar, each.loss] if each else [0, 0, 0]
    assert [use.value for use in found.limits] == near(expected)


def test_a_group_cedes_its_own_premium_and_the_covers_cost_is_no_groups(cli, write, small_book):
    share = op("QuotaShare", id="Q", **YEAR, share=0.5, where="Desk = 'US'")
    write("q.json", BOOK | {"retro": [[share], BOOK["retro"]]})
    groups = cli("run", "q.json", "--trials", 2, "--by", "Desk", "--json").json["net_groups"]
    assert [(each["group"]["Desk"], each["mean"]["Premium"]) for each in groups] == [("US", 15), (None, 20 - 5)]


def test_net_exposed_limits_are_what_the_retro_leaves_of_a_total_loss(cli, small_book):
    limits = ["limit=1k", "net:limit=1k", "net:premium=1k", "result_tvar@2=1k", "net:result_tvar@2=1k"]
    found = cli(
        "run", small_book, "--trials", 2, "--json", *(word for each in limits for word in ("--limit", each))
    ).json
    reinstated = 20 * 60 / 100
    expected = [200, 200 - 50, 50 + reinstated / 2 - 5, 140 - 50 - reinstated, 90 - 45]
    assert [use["value"] for use in found["limits"]] == near(expected)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("Measure,Maximum\naep,10\n", ["line 2", "return period"]),
        ("Measure,Return period,Maximum\naep tvr,2,10\n", ["line 2", "'aep_tvar'"]),
        ("Measure,Return period,Maximum\naep,500,10\n", ["line 2", "--trials"]),
        ("Measure,Desk,Maximum\npremium,US,10\n", ["Desk", "Where"]),
        ("Measure,Where,Maximum\npremium,Dek = 'US',10\n", ["line 2", "'Desk'"]),
        ("Measure,Where,Maximum\npremium,Region = 'FL',10\n", ["line 2", "tags"]),
        ("Measure,Basis,Maximum\npremium,nett,10\n", ["line 2", "gross or net"]),
        ("Measure,Maximum\npremium,\n", ["line 2", "blank"]),
        ("Id,Measure,Maximum\na,premium,1\na,limit,1\n", ["line 3", "'a'"]),
    ],
)
def test_a_bad_limit_is_refused_with_its_row(cli, write, small_book, table, words):
    assert cli("run", small_book, "--trials", 2, "--limits", write("x.csv", table)).refused("x.csv", *words)
