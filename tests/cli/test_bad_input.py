"""Bad input gets exit 2 and a message that says where, what and what to do."""

import subprocess
import sys

import polars as pl
import pytest
from support import FHCF, START, YEAR, chain, losses, op

import graphfm as gf

SCALE = op("Scale", factor=1)
GOOD = f"Trial,Time,Value,Region\n1,{START},-5,FL\n"


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (FHCF | {"occurrence_limit_value": -1}, ["$.occurrence_limit_value", "is -1", "0 or more"]),
        (FHCF | {"expiration_date": "2018-01-01"}, ["$.expiration_date", "2018-01-01", "not after inception_date"]),
        (FHCF | {"inception_date": "1/2/2019"}, ["$.inception_date", "ISO date"]),
        (FHCF | {"ocurrence_limit_value": 1}, ["$.ocurrence_limit_value", "Did you mean 'occurrence_limit_value'"]),
        (FHCF | {"share": 20}, ["$.share", "0.2"]),
        (FHCF | {"share": "0.2"}, ["$.share", "without quotes"]),
        (FHCF | {"aggregate_limit_value": float("nan")}, ["$.aggregate_limit_value", "NaN"]),
        (op("FHFC"), ["$._schema", "Did you mean 'FHCF_1.0'"]),
        (op("FHCF"), ["needs the field 'inception_date'", "needs the field 'expiration_date'"]),
        (op("OccurrenceAttachment"), ["needs the field 'attachment'"]),
        (
            op("CatXL", **YEAR, limit_value=1, reinstatements=[{"premium": 1}]),
            ["$.reinstatements[0].premium", "'premium_value'"],
        ),
        (op("CatXL", **YEAR, reinstatements=[{}]), ["(CatXL_1.0)", "Add limit_value"]),
        ([FHCF | {"share": 2}, FHCF, FHCF | {"id": "c", "share": 3}], ["$[0].share", "$[2].share (FHCF_1.0 'c')"]),
        (op("Inuring", stages=[[FHCF], [FHCF | {"share": 2}]]), ["$.stages[1][0].share"]),
        ([FHCF | {"id": "a"}] * 2, ["'a' is used twice"]),
        ([], ["empty"]),
        ({"limit": 1}, ["no _schema"]),
        ({"vertices": [SCALE], "edges": [{"from": 0, "to": 3}]}, ["$.edges[0]", "dangles", "no vertex 3"]),
        ({"vertices": [SCALE, SCALE], "edges": [{"from": 0, "to": 1, "scale": 2}]}, ["'scale_value'"]),
        (
            {
                "vertices": [SCALE | {"id": "a"}, SCALE | {"id": "b"}],
                "edges": [{"from": 0, "to": 1}, {"from": 1, "to": 0}],
            },
            ["cycle: a -> b -> a"],
        ),
        (op("MetadataFilter", expression="Regoin = 'FL'"), ["'Regoin'", "Did you mean 'Region'"]),
        (op("MetadataFilter", expression="Region ="), ["Write a condition"]),
        (op("MetadataFilter", expression="Region"), ["not true or false"]),
        (chain(op("LossSet", path="gone.csv")), ["gone.csv: no such file"]),
        ('{\n"_schema": "FHCF_1.0"\n"share": 1}', ["line 3", "not valid JSON"]),
    ],
)
def test_a_bad_model(cli, write, model, words):
    assert cli("run", write("m.json", model), write("l.csv", GOOD), "--trials", 1).refused(*words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Time,Value\n1,-5\n", ["no Trial column", "--column Trial="]),
        ("Trial,Time\n1,5\n", ["no Value or Loss column"]),
        ("Trial,Tme,Value\n1,5,-5\n", ["no Time column", "Tme"]),
        ("Trial,Time,Value\n1,5,-5\nx,5,-5\n1,soon,-5\n", ["line 3: Trial is 'x'", "line 4: Time is 'soon'"]),
        ("Trial,Time,Value\n1.5,5,-5\n", ["line 2", "whole number"]),
        ("Trial,Time,Value\n9,5,-5\n", ["line 2", "beyond --trials 2"]),
        ("Trial,Time,Type,Value\n1,5,,-5\n", ["line 2: Type is blank"]),
        ("Trial,Time,Value\n1,5,-5,000\n", ["line 2", "4 cells under a header of 3"]),
        ("Trial,Time,Value,value\n1,5,-5,1\n", ["stands twice"]),
        ("Trial,Time,Value\n1,2019-02-30,-5\n", ["line 2", "Give a date"]),
        ("Trial,Weight,Loss\n1,0.2,5\n1,0.3,5\n", ["line 3", "another weight"]),
        ("", ["empty"]),
    ],
)
def test_a_bad_ledger(cli, write, text, words):
    assert cli("run", write("m.json", FHCF), write("l.csv", text), "--trials", 2).refused("l.csv", *words)


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        (["--trials", 0], "--trials is 0"),
        (["--threads", 0], "--threads is 0"),
        (["--by", "Regio"], "Did you mean 'Region'"),
        (["--at", "shar"], "Did you mean 'share'"),
        (["--start", "soon"], "--start"),
        (["--return-periods", "0.5"], "0.5"),
        (["--column", "Trial"], "Trial=SimYear"),
        (["--samples", 3], "no SampleId"),
        (["-o", "out.xls"], "unknown format"),
        (["-o", "nowhere/out.csv"], "cannot be written"),
        (["--templates", "nowhere"], "no such folder"),
        (["--trails", 3], "Did you mean '--trials'"),
        (["--tri", 3], "no option '--tri'"),
        (["--trials", "many"], "'many'"),
        (["--trials"], "graphfm run --help"),
        (["more.csv"], "'more.csv' is one argument too many"),
    ],
)
def test_a_bad_flag(cli, write, flags, word):
    assert cli("run", write("m.json", FHCF), write("l.csv", GOOD), *flags).refused(word)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["rn"], "'run'"),
        (["run"], "MODEL"),
        (["oed", "go"], "'export'"),
        (["templates", "show"], "needs a name"),
        (["templates", "list", "CatXL"], "templates show"),
    ],
)
def test_a_bad_command(cli, words, said):
    assert cli(*words).refused(said)


def test_flags_may_stand_between_arguments(cli, write):
    model, ledger = write("m.json", FHCF), write("l.csv", GOOD)
    assert cli("run", model, "--trials=7", "--json", ledger).json["trials"] == 7


@pytest.mark.parametrize(
    ("terms", "table", "flags", "said"),
    [
        (
            {},
            "Trial,Day,Loss\n1,3,5\n1,365,5\n",
            ["--periods", "as-dated"],
            "2019-01-01 to 2020-01-01, leaves out some rows",
        ),
        ({}, "Trial,Day,EventNum,Loss\n1,3,1,5\n1,3,2,5\n", [], "If 'EventNum' tells occurrences apart"),
        ({}, "Trial,Day,Loss\n1,3,5\n1,4,-2\n", [], "read as recoveries"),
        ({}, GOOD, ["--start", "2020-01-01"], "--start has no effect"),
        ({"inception_date": 20190101}, GOOD, [], 'write "2019-01-01"'),
    ],
)
def test_a_likely_slip_is_pointed_out(cli, write, terms, table, flags, said):
    assert cli("run", write("m.json", FHCF), write("l.csv", GOOD), "--trials", 2).err == ""
    ran = cli("run", write("m.json", FHCF | terms), write("l.csv", table), "--trials", 2, *flags)
    assert ran.code == 0 and said in ran.err


def test_a_reinstatement_rate_in_percent_is_refused(cli, write):
    terms = {"attachment_value": 1, "limit_value": 5, "premium_value": 2, "reinstatements": [{"premium_value": 100}]}
    assert cli("check", write("m.json", {"_schema": "CatXL_1.0", **YEAR, **terms})).refused("100% is written 1")


def test_nan_in_a_frame_and_a_damaged_parquet_file(cli, write):
    with pytest.raises(gf.InputError, match="row 2: Value is nan"):
        gf.read_ledger(losses(1, float("nan")), 1)
    with pytest.raises(gf.InputError, match="row 1: Value is blank"):
        gf.read_ledger(losses(1).with_columns(Value=pl.lit(None, pl.Float64)), 1)
    assert cli("run", write("m.json", FHCF), write("l.parquet", "PAR1 not really")).refused("l.parquet", "Parquet")


def test_help_imports_neither_numba_nor_polars():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "graphfm", "--help"], capture_output=True, text=True
    )
    assert ran.returncode == 0 and "explain" in ran.stdout
    assert "numba" not in ran.stderr and "polars" not in ran.stderr
