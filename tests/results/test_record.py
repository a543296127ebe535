"""Figures say what made them, and results of different simulated years are not joined."""

import hashlib
import json

import openpyxl
import polars as pl
import pytest
from support import op

import graphfm as gf

EVENTS = "EventId,Rate,Loss,StdDevI,ExpValue\n1,0.5,10,3,100\n2,0.5,20,3,100\n"
YEAR = {"inception_date": "2026-01-01", "expiration_date": "2027-01-01"}


@pytest.fixture
def run(cli, write):
    write("m.json", op("Layer", **YEAR, where="EventId < 99")), write("e.csv", EVENTS)
    return lambda *flags: cli("run", "m.json", "e.csv", "--trials", 20, *flags)


def test_equal_runs_print_equal_json_with_every_option(run):
    printed = run("--json", "--load", "sd=0.3").out
    assert run("--json", "--load", "sd=30%", "--threads", 1).out == printed
    record = json.loads(printed)["run"]
    expected = {"trials": 20, "seed": 0, "years": 1, "periods": "in-force", "load": {"sd": 0.3}, "season": None}
    assert {name: record["options"][name] for name in expected} == expected
    assert record["version"] == gf.__version__ and record["files"] == [{"path": "m.json"}]
    assert [(each["path"], each["rows"]) for each in record["inputs"]] == [("e.csv", 2)]
    assert run("--seed", 4, "--load", "sd=0.3").out.endswith(
        f"graphfm {gf.__version__}; trials 20; seed 4; load sd=0.3\n"
    )


def test_messages_travel_from_each_stage_in_python(write):
    ledger = gf.read_ledger(write("l.csv", "Trial,EventId,Loss\n2,1,5\n"))
    model = gf.load_model(pl.DataFrame({"Type": ["Layer"], "Desk": "US", "Where": "EventId = 99"}))
    result = gf.evaluate(model, ledger)
    for _ in range(2):
        messages = "\n".join(result.metrics([500]).run.messages)
        assert all(words in messages for words in ("tags", "no trial count", "matches no row", "give no figure"))


@pytest.mark.slow
def test_the_record_is_in_each_output(run, tmp_path):
    flags = "-o", "rows.parquet", "--save", "r", "--report", "p.html", "--figures", "f.xlsx", "--ept", "ept.parquet"
    record = run("--seed", 7, "--json", *flags).json["run"]
    digest, command = hashlib.sha256(EVENTS.encode()).hexdigest(), "graphfm run m.json e.csv --trials 20 --seed 7"
    for name in ("rows.parquet", "ept.parquet"):
        assert json.loads(pl.read_parquet_metadata(name)["graphfm"]) == record
    saved = json.loads((tmp_path / "r/record.json").read_text("utf-8"))["run"]
    assert saved["inputs"][0]["sha256"] == digest and saved["command"].startswith(command)
    cells = " ".join(str(cell) for row in openpyxl.load_workbook("f.xlsx")["Record"].values for cell in row)
    for text in (cells, (tmp_path / "p.html").read_text("utf-8")):
        assert digest in text and command in text and saved["date"][:4] in text


def test_a_file_that_changes_after_it_was_read_gets_no_hash(write, tmp_path, caplog):
    rollup = gf.evaluate(op("Layer"), write("l.csv", "Trial,Loss\n1,5\n"), trials=1).rollup()
    write("l.csv", "Trial,Loss\n1,500\n")
    rollup.save(tmp_path / "r")
    assert "has changed since it was read" in caplog.text
    assert gf.read_rollup(tmp_path / "r").record.inputs[0].sha256 is None


@pytest.mark.slow
@pytest.mark.parametrize("kept", [("--save", "book"), ("--save-total", "book.csv"), ("--save-total", "book.parquet")])
@pytest.mark.parametrize(
    ("book", "deal", "named"),
    [
        ((), ("--trials", 21), "--trials"),
        (("--seed", 1), (), "--seed 1"),
        (("--timeline", "t.csv", "--seed", 1), ("--timeline", "t.csv"), "--seed 1"),
        (("--timeline", "t.csv"), ("--timeline", "other.csv"), "--timeline"),
        (("--timeline", "t.csv"), (), "--timeline"),
        (("--season", "06-01:12-01"), (), "--season"),
        (("--years", 2), (), "--years"),
        ((), ("--years", 2), "--years"),
        (("--periods", "as-dated"), (), "--periods"),
        ((), ("--start", "2025-03-01"), "--start"),
        (("--currency", "USD"), ("--currency", "EUR"), "--report-in"),
        (("--timeline", "t.csv", "--mean-loss", "--seed", 1), ("--timeline", "copy.csv", "--mean-loss"), None),
        (("--seed", 3, "--years", 2), ("--seed", 3, "--years", 2), None),
    ],
)
def test_only_results_of_the_same_years_are_joined(run, write, kept, book, deal, named):
    for name, day in [("t.csv", 5), ("copy.csv", 5), ("other.csv", 6)]:
        write(name, f"Trial,Day,EventId\n1,{day},1\n2,9,2\n")
    assert run(*book, *kept).code == 0
    ran = run(*deal, "--against", kept[1])
    assert ran.refused(kept[1], named) if named else ran.code == 0 and "warning" not in ran.err


@pytest.mark.parametrize("kept", [("--save", "book"), ("--save-total", "book.csv")])
def test_trials_of_other_weights_are_not_joined(cli, write, kept):
    def run(weights, *flags):
        write("l.csv", "Trial,Weight,Loss\n1,{},10\n2,{},20\n".format(*weights))
        return cli("run", write("m.json", op("Layer")), "l.csv", "--trials", 2, *flags)

    assert run((0.25, 0.75), *kept).code == 0
    assert run((0.25, 0.75), "--against", kept[1]).code == 0
    for weights in [(0.75, 0.25), (0.5, 0.5)]:
        assert run(weights, "--against", kept[1]).refused("weights")
