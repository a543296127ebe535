"""Terms that are well written, but do not fit the losses that they meet."""

import pytest
from support import evaluate, losses, op

import graphfm as gf

RUN, SMALL = "run x.json a.csv --trials 2", "run x.json l.json --trials 2"
TOTAL = {"l.json": op("LossModel", lines=[{"id": "Motor", "total": {"kind": "fixed", "value": 12}}])}


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (f"{SMALL} --join time", TOTAL, ["--join time", "small claims", "Leave it out"]),
        (SMALL, TOTAL | {"x.json": op("CalcRule", calcrule_id=100)}, ["cannot take a total", "Leave that line out"]),
        (
            f"{RUN} --years 2",
            {"a.csv": "Trial,Weight,Day,Loss\n1,0.3,1,5\n2,0.7,1,5\n"},
            ["--years", "uneven weights", "Leave it out"],
        ),
        (
            RUN,
            {"x.json": op("OccurrenceFunction", of="Region", points=[[1, 1], [2, 2]])},
            ["Region is 'FL'", "Give numbers"],
        ),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (RUN, {"x.json": op("Layer", losses="b.csv")}, ["takes no input", "a.csv is not used"]),
        (RUN, {"x.json": op("RecordTypeFilter", op="EQUAL", value="Los")}, ["record type 'Los'", "'Loss'"]),
        (RUN, {"x.json": op("HoursClause", hours=72), "a.csv": "Trial,Day,Loss\n1,1,5\n"}, ["no EventId", "--key"]),
        (SMALL, TOTAL | {"x.json": op("Layer", where="Value < -1")}, ["12 equal rows", "choose by Line"]),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evaluate(op("Layer"), losses(5), periods="all"), "is 'all'. Use in-force or as-dated"),
        (lambda: evaluate(op("Layer"), losses(5), join="day"), "is 'day'. Use event or time"),
        (lambda: evaluate(gf.Graph(), losses(5)), "no vertices. Add an operation"),
        (
            lambda: gf.evaluate(op("Layer"), gf.read_ledger(losses(5), 1), trials=3),
            "trials is 3, but the ledger has 1. Pass it",
        ),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()
