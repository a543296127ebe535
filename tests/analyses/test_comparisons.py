"""Alternatives side by side, and the bridge between two books, checked against plain reruns."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_books import BOOK, PERIODS, amounts, change, evaluated, files, inwards, net_of, shares, stages
from support import assert_alike, near

import graphfm as gf


@pytest.mark.slow
@settings(max_examples=30)
@given(files, st.lists(inwards, min_size=5, max_size=5), stages, stages, shares, st.booleans(), st.booleans())
def test_each_step_of_the_bridge_is_a_rerun(files, drawn, old_retro, new_retro, share, weights, is_late):
    lapsing, shared, worded, moved, new = (terms | {"id": name} for name, terms in zip("ABCDE", drawn, strict=True))
    other = {"losses": "b" if moved["losses"] == "a" else "a"}
    changed = [shared | {"share": share}, worded | {"premium_value": 7, "losses": "a"}, moved | other]
    versions = [
        ([lapsing, shared, worded, moved], old_retro),
        ([shared, worded, moved], old_retro),
        ([changed[0], worded, moved], old_retro),
        ([*changed[:2], moved], old_retro),
        (changed, old_retro),
        ([*changed, new], old_retro),
        ([*changed, new], new_retro),
    ]
    if is_late:  # Then the old book's calendar is that of another year.
        versions[0][0][0] = lapsing | {"inception_date": "2024-01-01", "expiration_date": "2025-01-01"}
    runs = [evaluated(*version, files, weights) for version in versions]
    steps = gf.compare(runs[0], runs[-1], return_periods=PERIODS).changes
    nets = list(map(net_of, runs))
    assert [step.id for step in steps] == ["lapsed", "shares", "terms", "losses", "new", "retro"]
    for step, before, after in zip(steps, nets, nets[1:], strict=False):
        assert [step.loss, step.net_result] == near([after.loss - before.loss, after.net_result - before.net_result])
        assert amounts(step.tail) == near(change(before, after)), step.id


@pytest.mark.slow
def test_options_and_views_are_the_runs_that_they_stand_for(cli, write, small_book):
    offers = [
        BOOK["retro"][0] | {"id": name, "limit_value": n, "meta": {"Offer": n}} for name, n in [("x", 9), ("y", 30)]
    ]
    write("offers.json", BOOK | {"retro": offers})
    write("y.json", BOOK | {"retro": offers[1:]})
    write("up.csv", "Severity\n1.2\n")
    write("down.csv", "Severity\n0.5\n")
    flags = "--trials", 2, "--return-periods", 2, "--json"
    ran = cli("compare", "offers.json", "--options", "Offer", *flags)
    assert [each["id"] for each in ran.json["alternatives"]] == ["9", "30"]
    assert_alike(ran.json["alternatives"][1]["net"], cli("run", "y.json", *flags).json["net"])
    viewed = cli("compare", small_book, "--views", "up.csv", "down.csv", *flags).json["alternatives"]
    assert_alike(viewed[1]["net"], cli("run", small_book, "--view", "down.csv", *flags).json["net"])


@pytest.mark.slow
def test_a_bridge_holds_when_every_contract_lapses_and_days_count_from_another_date(cli, write, small_book):
    later = {"inception_date": "2027-01-01", "expiration_date": "2028-01-01"}
    renewed = BOOK | {"contracts": [BOOK["contracts"][0] | {"id": "A2"}]}
    write("next.json", renewed)
    steps = cli("compare", small_book, "next.json", "--trials", 2, "--json").json["changes"]
    assert [step["loss"] for step in steps] == near([-95, 0, 0, 0, 85, 0])
    moved = [BOOK["contracts"][0] | later, BOOK["contracts"][1] | later | {"id": "B2"}]
    write("next.json", BOOK | {"contracts": moved, "retro": [BOOK["retro"][0] | later]})
    steps = cli("run", "next.json", "--prior", small_book, "--trials", 2, "--json").json["changes"]
    assert [step["loss"] for step in steps] == near([-10, 0, 0, 0, 10, 0])


@pytest.mark.parametrize(
    ("prior", "change"),
    [("Ref,Part\nA,20%", 50 - 20), ("Ref,Type,Share,Part\nA,Layer,10%,Property", 50 - 10), ("Id\nA", 50 - 100)],
)
def test_a_prior_book_is_read_with_the_headers_that_fit_it(cli, write, prior, change):
    files = write("now.csv", "Ref,Part\nA,50%"), write("l.csv", "Trial,Day,EventId,Loss\n1,5,1,100\n")
    flags = "--map", "Id=Ref", "--map", "Share=Part", "--type", "Layer", "--trials", 1, "--json"
    steps = cli("run", *files, *flags, "--prior", write("was.csv", prior)).json["changes"]
    assert [(step["id"], step["loss"]) for step in steps if step["loss"]] == [("shares", pytest.approx(change))]
