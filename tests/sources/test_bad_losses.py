"""Loss tables, event tables and loss models that cannot be read as they stand."""

import pytest
from support import losses, op

import graphfm as gf

TABLE, MODEL = "metrics l.csv --trials 4", "metrics l.json --trials 4"
EVENTS = {"l.csv": "EventId,Rate,Loss\n1,0.5,5\n"}
FIRE = {"id": "Fire", "count": {"kind": "poisson", "mean": 1}, "severity": {"kind": "fixed", "value": 5}}
PARETO = {"kind": "pareto", "minimum": 5, "alpha": 0.5}


def lines(*changes, **fields):
    return {"l.json": op("LossModel", lines=[FIRE | each for each in changes], **fields)}


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (TABLE, {"l.csv": "Trial,Value,Loss\n1,-5,5\n"}, ["l.csv", "both Value and Loss", "--column Loss=Loss"]),
        (TABLE, {"l.csv": "Trial,Weight,Loss\n1,2,5\n2,3,5\n"}, ["l.csv", "sums to 5", "Scale the weights"]),
        (TABLE, {"l.csv": "EventId,Rate,Loss,StdDevI\n1,0.5,5,1\n"}, ["l.csv", "no ExpValue", "--mean-loss"]),
        (f"{TABLE} --loss-sign negative", EVENTS, ["l.csv is an event loss table", "Leave --loss-sign out"]),
        (
            f"{TABLE} --timeline t.csv --season 06-01:12-01",
            EVENTS | {"t.csv": "Trial,EventId,Day\n1,1,5\n"},
            ["--timeline and --season", "Choose one"],
        ),
        ("metrics a.csv --items i.csv", {"i.csv": "a,b\n1,2\n"}, ["i.csv", "no column item_id", "gul_summary_map"]),
        ("metrics a.csv --items i.csv", {"i.csv": "item_id,b\n"}, ["i.csv has no rows", "List the run's items"]),
        (
            "metrics a.csv --items i.csv",
            {"i.csv": "item_id,b\n1,2\n"},
            ["i.csv", "a.csv has no such column", "Check --items"],
        ),
        ("simulate a.csv -o o.csv", {}, ["a.csv has trials already", "Give an event loss table"]),
        ("run x.json x.json", {}, ["x.json is no loss model", "contracts first"]),
        (MODEL, lines({"meta": {"Trial": 1}}), ["meta.Trial", "'Trial'", "Rename it"]),
        (MODEL, lines({"severity": PARETO | {"maximum": 2}}), ["severity.maximum", "is 2", "Raise it"]),
        (
            MODEL,
            lines({"severity": PARETO, "count": {"kind": "poisson", "mean_loss": 9}}),
            ["count.mean_loss", "is inf", "Give mean"],
        ),
        (MODEL, lines({"count": {"kind": "poisson", "mean": 1e8}}), ["count", "5,000,000 claims", "as a total"]),
        (MODEL, lines({}, correlations=[["Fire", "Fire", 0.5]]), ["correlations[0]", "0.5 with itself", "Remove it"]),
        (
            MODEL,
            lines({}, {"id": "B"}, correlations=[["Fire", "B", 0.5], ["B", "Fire", 0.2]]),
            ["0.5 and 0.2", "Keep one"],
        ),
        (MODEL, lines({"currency": "EUR"}, {"id": "B"}), ["l.json", "'B' has no currency", "Give it one"]),
        (f"{MODEL} --currency USD", lines({"currency": "EUR"}), ["--currency is USD", "EUR", "Leave it out"]),
        (f"{MODEL} --key Line", lines({}), ["l.json is a loss model", "--key", "Leave it out"]),
        (f"{MODEL} --filter 'Lin = 1'", lines({}), ["l.json", "'Lin'", "'Line'"]),
        (f"{MODEL} --filter \"Line = 'B'\"", lines({}), ["l.json", "no line meets", "Check its values"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (TABLE, {"l.csv": "EventId,Rate,Loss\n1,0.5,5\n1,0.5,5\n"}, ["l.csv, line", "stands twice"]),
        (
            TABLE,
            {"l.csv": "Trial,Weight,Loss\n1,0.01,5\n2,0.01,5\n"},
            ["l.csv", "suggests 100 periods", "Check --trials"],
        ),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gf.read_ledger(losses(5), 1, sample_type=3), "is 3. Use 1 for the mean sample"),
        (lambda: gf.read_ledger(losses(5), 1, loss_sign="up"), "is 'up'. Use negative or positive"),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()
