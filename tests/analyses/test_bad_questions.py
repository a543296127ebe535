"""Loads, limits and searches that cannot be worked out."""

import pytest
from support import evaluate, losses, op

import graphfm as gf

RUN = "run m.json --trials 2"
LIMITS = f"{RUN} --limits t.csv"
OPTIMISE = "optimise m.json --trials 2 --limit mean_loss=50"


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (f"{RUN} --load sd", {}, ["--load is 'sd'", "sd=0.3"]),
        (f"{RUN} --load capital=8@2", {}, ["--load is 'capital=8@2'"]),
        (f"{RUN} --load capital=0.1@200", {}, ["1-in-200", "Give more"]),
        (f"{RUN} --load net_capital=0.1@2", {}, ["net_capital", "--against BOOK"]),
        (f"{RUN} --limit t.csv", {}, ["--limit is 't.csv'", "--limits"]),
        (f"{RUN} --limit mean_loss@2=5", {}, ["mean_loss has no return period", "gives 2", "Leave it blank"]),
        (f"{RUN} --limits t.json", {"t.json": [1]}, ["t.json is no list of limits", "Write [{"]),
        (LIMITS, {"t.csv": "Measure,Maximum\n"}, ["t.csv has no limits", "Add a row"]),
        (LIMITS, {"t.csv": "Id,Measure\na,premium\n"}, ["t.csv", "no column Maximum", "Add it"]),
        (f"{OPTIMISE} --frontier 1001", {}, ["--frontier is 1001", "up to 1,000"]),
        (f"{OPTIMISE} --seconds 0", {}, ["--seconds is 0", "above 0"]),
        (
            "optimise x.json a.csv --limit mean_loss=5",
            {"x.json": op("Layer", min_share=1)},
            ["No share can move", "min_share"],
        ),
        (
            "metrics l.csv --ept e.csv",
            {"l.csv": "Trial,SummaryId,Loss\n1,a,5\n"},
            ["SummaryId must be a whole number", "Correct"],
        ),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        ("run x.json a.csv --limit limit=5", {"x.json": op("Layer", id="x")}, ["'x' has no limit", "not counted"]),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gf.measures.var([1, float("nan")], 2), "finite number for each trial. Give 0"),
        (lambda: gf.measures.var([1, 2], 3), "period is 3. Give one from 1 to 2"),
        (lambda: gf.measures.tvar([1, 2], 2, weights=[0.5, 0.9]), "not a probability .* sum to 1"),
        (lambda: evaluate(op("Layer"), losses(5)).metrics("100"), "are '100'. Give a number"),
        (lambda: evaluate(op("Layer", id="x"), losses(5)).rollup().by_trial("y"), "No contract has the id 'y'"),
        (lambda: evaluate(op("Layer"), losses(5)).metrics([]).plot(), "no return periods to draw. Ask metrics"),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()
