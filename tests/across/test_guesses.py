"""Inputs that could give a wrong figure without a word. Each gives the right one, a warning or an error."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import polars as pl
import pytest
from support import GRAPHFM, YEAR, chain, evaluate, losses, near, op, paid

import graphfm as gf

RATES = "currency,rate\nUSD,1\nEUR,0.5\n"
SPLT = "Period,PeriodWeight,EventId,Month,Day,SampleId,Loss\n"
CAT = op("CatXL", **YEAR, attachment_value=100, limit_value=100, premium_value=10)


@pytest.fixture
def run(cli, write):
    def call(model, ledger, *flags, trials=1):
        write("r.csv", RATES)
        return cli("run", write("m.json", model), write("l.csv", ledger), "--trials", trials, "--json", *flags)

    return call


def loss(ran):
    return -ran.json["results"][0]["mean"]["Loss"]


@pytest.mark.parametrize(
    ("model", "ledger", "words"),
    [
        (CAT, "Trial,Time,Value\n1,2019-05-01,1000\n1,2019-06-01,-5\n", "--loss-sign positive"),
        (CAT, "Trial,Day,Loss\n1,1,-1000\n1,2,5\n", "--loss-sign"),
        (chain(op("Scale", factor=-1), op("Layer")), "Trial,Day,Loss\n1,1,600\n", "into gains"),
        (op("Layer"), "Trial,Claim,Loss\n1,a,60\n1,b,60\n", "--key"),
        (op("Layer"), "Trial,Month,Loss\n1,3,60\n1,3,60\n", "--key"),
        (op("PerRisk", by="Risk"), "Trial,Day,Risk,Loss\n1,1,,60\n1,1,,60\n", "Risk is blank"),
        (CAT, "Trial,Day,Type,Loss\n1,0,Premium,900\n1,9,Loss,500\n", "Premium rows pass whole"),
        (op("Inuring", output="net", stages=[[CAT]]), "Trial,Day,Loss\n1,9,500\n", "not of their premium"),
        (op("Layer"), "Trial,Day,EventId,Quantile,Loss\n1,1,7,0.1,5\n1,1,7,0.9,9\n", "Quantile"),
        (op("Layer"), "Trial,Time,SampleId,Value\n1,1,1,-5\n1,1,2,-9\n", "SampleId"),
        (op("Layer"), "Trial,Day,EventId,PerspCode,Loss\n1,1,7,GU,9\n1,1,7,GR,5\n", "PerspCode"),
        (op("Layer"), "Trial,Day,EventId,Rate,Loss\n1,1,7,0.1,9\n", "Rate is not applied"),
        (op("Layer"), "Period,Year,Month,Day,EventId,Loss\n1,1,9,1,7,5\n1,2,3,1,8,5\n", "values of Year"),
    ],
)
def test_a_guess_gets_one_warning(run, model, ledger, words):
    warnings = [line for line in run(model, ledger).err.splitlines() if line.startswith("warning:")]
    assert len(warnings) == 1 and words in warnings[0]


@pytest.mark.parametrize(
    ("model", "ledger"),
    [
        (op("Layer"), "Trial,Loss\n1,60\n"),
        (op("Layer", where="Quantile = 0.1"), "Trial,Day,EventId,Quantile,Loss\n1,1,7,0.1,5\n1,1,7,0.9,9\n"),
        (op("Layer"), "Trial,Day,EventId,Quantile,Loss\n1,1,7,0.1,5\n1,2,8,0.9,9\n"),
        (op("Layer", limit_value=5, where="Type = 'Loss'"), "Trial,Time,Type,Value\n1,0,Premium,9\n1,1,Loss,-9\n"),
        (
            op("QuotaShare", **YEAR, limit_value=5),
            "Trial,Time,Type,Value\n1,2019-01-01,Premium,9\n1,2019-03-01,Loss,-9\n",
        ),
        (op("Layer", currency="USD"), "Trial,Time,Value\n1,1,-9\n1,2,1\n"),
    ],
)
def test_where_nothing_was_guessed_nothing_is_said(run, model, ledger):
    ran = run(model, ledger)
    assert (ran.code, ran.err) == (0, "")


def test_a_recovery_nets_against_its_loss_after_an_hours_clause():
    first = chain(op("HoursClause", hours=72), op("Layer", limit_value=150))
    rows = losses(100, 100, EventId=[1, 1])
    assert paid(op("Inuring", output="net", stages=[[first]]), rows) == near([25, 25])
    late = op("Layer", inception_date=rows["Time"][1], expiration_date=YEAR["expiration_date"])
    assert evaluate(op("Inuring", stages=[[first], [late]]), rows).metrics().results[0].loss == near(150 + 25)


def test_a_recovery_that_has_lost_its_columns_is_refused():
    first, rows = chain(op("Projection", columns=[]), op("Layer", limit_value=50)), losses(100, Risk=[1], EventId=[1])
    with pytest.raises(gf.InputError, match="'Risk', which the rows of a projection lack"):
        evaluate(op("Inuring", stages=[[first], [op("PerRisk", by="Risk")]]), rows)
    with pytest.raises(gf.InputError, match="'Risk', which the rows of a projection lack"):
        evaluate(op("Inuring", output="net", stages=[[first]]), rows).metrics(by="Risk")
    with pytest.raises(gf.InputError, match="cannot be netted"):
        evaluate(op("Inuring", stages=[[chain(op("HoursClause", hours=1), first)], [op("Layer")]]), rows)


def test_no_file_takes_its_currency_from_another(run, write):
    write("eur.csv", "Trial,Day,Currency,Loss\n1,1,EUR,100\n")
    book = [op("Layer", attachment_value=30), op("Layer", losses="eur.csv", attachment_value=30)]
    ran = run(book, "Trial,Day,Loss\n1,1,100\n", "--rates", "r.csv")
    assert [-each["mean"]["Loss"] for each in ran.json["results"]] == [100 - 30, (100 - 30) / 0.5]
    assert "taken to be in USD" in ran.err and ran.json["currency"] == "USD"
    assert loss(run(op("Layer", attachment_value=30, currency="EUR"), "Trial,Loss\n1,100\n", "--rates", "r.csv")) == 40
    assert "taken to be in EUR" in run(book, "Trial,Day,Loss\n1,1,100\n").err


def test_each_contract_keeps_its_spelling_of_a_type():
    book = [op("Record", time=0, type=kind, value=1) for kind in ("fee", "FEE", "premium")]
    means = [figures.mean for figures in evaluate(book, losses(0)).metrics().results]
    assert means == [{"Loss": 0, "fee": 1}, {"Loss": 0, "FEE": 1}, {"Loss": 0, "Premium": 1}]


def test_files_of_other_samples_or_lengths(run, write, cli):
    write("plain.csv", "Period,Day,Loss\n1,1,5\n")
    book = [op("Layer"), op("Layer", losses="plain.csv")]
    assert run(book, SPLT + "1,1,7,1,1,2,9\n").refused("2 samples", "plain.csv has none")
    write("long.csv", "Trial,Day,Loss\n" + "".join(f"{n},1,5\n" for n in range(1, 500)))
    assert "warning: " in cli("run", "m.json", "long.csv").err


def test_samples_under_another_name_and_their_standard_error(run, cli):
    ledger = "Period,event_id,sidx,loss\n1,1,-1,150\n1,1,1,100\n1,1,2,200\n"
    (figures,) = run(op("Layer"), ledger, "-o", "out.csv", trials=2).json["results"]
    # The periods' means are 150 and 0, whose deviation is 150 / sqrt(2).
    assert (figures["mean"]["Loss"], figures["standard_error"]) == near((-75, 75))
    assert cli("metrics", "out.csv", "--trials", 4, "--json").json["results"][0]["standard_error"] == near(75)


def test_weights_samples_and_a_key_read_back(run, cli):
    ledger = SPLT.replace("EventId", "Storm") + "1,0.1,a,1,1,1,900\n1,0.1,b,1,1,1,700\n2,0.4,c,1,1,2,50\n"
    before = run(CAT, ledger, "--key", "Storm", "-o", "out.csv", "--return-periods", 5, trials=4).json["results"][0]
    after = cli("metrics", "out.csv", "--trials", 8, "--json", "--return-periods", 5).json["results"][0]
    assert before["mean"] == near({"Loss": -0.05 * 100, "Premium": 10}) and after["mean"] == near(before["mean"])
    assert after["tail"] == before["tail"]


@pytest.mark.parametrize(
    ("column", "expression", "kept"),
    [
        (pl.Series([10, 7, 3]), "X > '5'", 1 + 2),
        (pl.Series(["10", "7", "3"]), "X BETWEEN '4' AND '10'", 1 + 2),
        (pl.Series(["a > '5'", "7", "3"]), "X = 'a > ''5'''", 1),
        (pl.Series([10.0, 7.0, 3.5]), "X IN ('7', '3.5')", 2 + 4),
        (pl.Series([float("nan"), None, 6]), "X > 5", 4),
        (pl.Series([float("nan"), None, 6]), "X IS NULL", 1 + 2),
        (pl.Series([100, 1, 2], dtype=pl.Int8), "X + X > 150", 1),
        (pl.Series([2**40, 1, 2]), "X * X > 100", 1),
        (pl.Series([1, 5, 9], dtype=pl.UInt8), "X - 3 < 0", 1),
        (pl.Series([1, 2, 3]), "Value <= -2 AND Type = 'Loss'", 2 + 4),
    ],
)
def test_values_keep_their_meaning_in_conditions(column, expression, kept):
    assert sum(paid(op("MetadataFilter", expression=expression), losses(1, 2, 4, Day=[1, 1, 1], X=column))) == kept


@pytest.mark.parametrize("expression", ["X > 5 million", "X > 5 'a'", "X > 5) OR (X > 1", "X > 5, X < 9", "X > 'A'"])
def test_what_is_no_condition_is_refused(expression):
    with pytest.raises(gf.InputError, match="condition"):
        paid(op("MetadataFilter", expression=expression), losses(1, X=[9]))


def test_ids_that_look_like_numbers_and_the_currency_column(run):
    assert (
        loss(run(op("PerRisk", by="Site", attachment_value=100), "Trial,Day,Site,Loss\n1,0,1.1,110\n1,0,1.10,110\n"))
        == 20
    )
    ledger = "Trial,Day,Currency,Loss\n1,0,USD,100\n1,1,EUR,30\n"
    assert loss(run(op("Layer", where="Currency = 'EUR'"), ledger, "--rates", "r.csv")) == 30 / 0.5
    groups = run(op("Layer"), ledger, "--rates", "r.csv", "--by", "Currency").json["groups"]
    assert {each["group"]["Currency"]: -each["mean"]["Loss"] for each in groups} == {"EUR": 60, "USD": 100}
    assert run(op("Layer"), "Trial,Day,Loss\n1,0,1e308\n1,1,1e308\n").refused("too large")


def test_rounding_picks_no_branch():
    def figures(model, *amounts):
        return evaluate(model, losses(*amounts)).metrics().results[0]

    annual = op("AggregateCoverage", attachment=1e7 + 0.1, allocation="chronological")
    assert figures(annual, 1e7 - 0.2, 0.3).attachment_probability == 0
    assert figures(op("Layer", attachment_value=1e7, limit_value=0.1), 1e7 + 0.1).exhaustion_probability == 1
    assert (
        figures(chain(op("AggregateLimit", limit=100), op("OccurrenceLimit", limit=80)), 60, 60).exhaustion_probability
        == 1
    )
    rows = pl.DataFrame({"Trial": [1, 2, 2], "Time": [0, 0, 1], "R": list("ABB"), "Value": [-0.3, -0.1, -0.2]})
    book = evaluate([op("Layer", where=f"R = '{name}'") for name in "AB"], rows, 2).metrics([2])
    assert [each.tail[0].contribution for each in book.results] == near([0.3, 0])


def test_a_handle_from_another_graph_is_refused():
    one, other = gf.Graph(), gf.Graph()
    handle = one.add(gf.ops.Scale(2))
    other.add(gf.ops.Scale(3))
    with pytest.raises(gf.InputError, match="another graph"):
        other.add(gf.ops.Scale(5), after=handle)
    assert len(other.vertices) == 1
    twin = one.copy()
    twin.add(gf.ops.Scale(5), after=handle)
    assert paid(twin, losses(1)) == [2 * 5]


def test_svg_is_utf8_whatever_the_terminal(write):
    command = [*GRAPHFM, "expand", write("m.json", chain(op("Scale", id="Zürich €", factor=2))), "--format", "svg"]
    drawn = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert "Zürich €" in "".join(ElementTree.fromstring(drawn.stdout).itertext())


def test_a_kernel_is_compiled_again_when_anything_that_it_reads_changes(write):
    part = "CODE = {}\ndef code(): return CODE + {}\n"
    script = "from graphfm.jit import compiled_kernel\nfrom part import code\n"
    script = write("k.py", script + "@compiled_kernel\ndef get(n: int) -> int: return code()\nprint(get(0))")
    for constant, literal in [(1, 0), (2, 0), (2, 10)]:
        write("part.py", part.format(constant, literal))
        ran = subprocess.run([sys.executable, "-B", script], capture_output=True, text=True, check=True)
        assert int(ran.stdout) == constant + literal
