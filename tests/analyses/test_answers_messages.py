"""Limits, shares and comparisons that get a warning, or that cannot be worked out."""

import pytest
from random_books import BOOK, YEAR
from support import evaluate, losses, op

import graphfm as gf

LIMITS, AGAINST = "run m.json --trials 2 --limits t.csv", "run x.json a.csv --trials 2 --against"
OPTIMISE = "optimise x.json a.csv --trials 2 --limit mean_loss=20"
A, B = BOOK["contracts"]
(R,) = BOOK["retro"]


def limit(headers, cells):
    return {"t.csv": f"{headers}\n{cells}\n"}


def deal(**fields):
    return {"x.json": op("CatXL", id="x", **YEAR, limit_value=50, premium_value=90, **fields)}


def book(*contracts, retro=R):
    return {"y.json": op("Book", contracts=list(contracts), retro=[retro])}


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (
            f"{AGAINST} y.json",
            deal() | book(A, retro=R | {"where": "Desk = 'US'"}),
            ["'x' has no tag desk", "Give it that tag"],
        ),
        (
            f"{AGAINST} kept --view v.csv",
            deal() | {"v.csv": "Severity\n2\n"},
            ["kept and this run", "rules of severity", "same --view"],
        ),
        (
            "compare y.json --trials 2 --options Desk",
            book(*(each | {"limit_group": "g", "group_limit_value": 90} for each in (A, B | {"meta": {"Desk": "EU"}}))),
            ["'B' is left out, but still uses a limit", "group of its own"],
        ),
        (
            "optimise x.json --trials 2 --limit mean_loss=50 -o new/x.json",
            deal(losses="a.csv") | {"new/other": ""},
            ["x.json names its losses by their paths", "Move it there"],
        ),
        (
            f"{OPTIMISE} --holdout 0.5",
            deal(min_share=0.5) | {"a.csv": "Trial,Day,Loss\n2,1,50\n"},
            ["no shares meet the limits", "--holdout"],
        ),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (LIMITS, limit("Measure,Maximum,Basis", "mean_loss,5,nett"), ["t.csv, line 2", "'nett'", "gross or net"]),
        (LIMITS, limit("Measure,Maximum", "mean_loss,-5"), ["t.csv, line 2", "maximum is -5", "0 or more"]),
        (LIMITS, limit("Measure,Maximum", "mean_los,5"), ["t.csv, line 2", "'mean_los'", "'mean_loss'"]),
        (
            LIMITS,
            limit("Measure,Maximum", "aep_tvar,5"),
            ["t.csv, line 2", "aep_tvar needs a return period", "such as 200"],
        ),
        (OPTIMISE, deal(min_share=0.6, max_share=0.4), ["'x'", "0.6, which is above max_share, 0.4", "Lower the one"]),
        (OPTIMISE, deal(min_share=0.3, max_share=0.4, share_step=0.25), ["'x'", "from 0.3 to max_share, 0.4", "Widen"]),
        ("run m.json --start soon", {}, ["--start", "'soon'", "ISO date"]),
        ("run m.json --column Loss", {}, ["--column is 'Loss'", "Trial=SimYear"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evaluate(op("Layer"), losses(5)).metrics([1]).plot("aal"), "The measure is 'aal'"),
        (
            lambda: gf.compare(dict.fromkeys("ab", evaluate(op("Layer"), losses(5)).rollup()), trials=3),
            "keeps its losses, views and options. Give its model",
        ),
        (
            lambda: evaluate(op("Book", contracts=[op("Layer")], retro=[op("Layer", id="R")]), losses(5)).to_polars(
                "R"
            ),
            "'R' is in the retro.* Ask for metrics",
        ),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()


def test_a_total_before_retro_gives_gross_figures_with_a_warning(typed):
    assert typed("run m.json --trials 2 --save-total total.parquet", {}).code == 0
    assert typed(f"{AGAINST} total.parquet", deal()).warned("total.parquet", "figures are gross", "--save")


def test_a_total_must_number_its_trials_as_the_run_does(typed):
    total = {"total.csv": "Trial,Day,EventId,Loss\n0,250,7,5\n1,30,9,5\n"}
    assert typed(f"{AGAINST} total.csv", deal() | total).refused("total.csv", "Number both from 1")
