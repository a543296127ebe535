"""Files that cannot be read or written are named, with what to do."""

import pytest
from random_books import A

import graphfm as gf

RUN = "run x.json a.csv --trials 2"


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        ("metrics l.csv", {"l.csv": b"PK\x03\x04abc"}, ["l.csv", "not a text table", "Give CSV"]),
        ("metrics l.csv.gz", {"l.csv.gz": b"\x1f\x8b\x08\x00abc"}, ["l.csv.gz", "gzip data is damaged", "again"]),
        ("metrics l.csv", {"l.csv": b"Trial,Loss,R\n1,5,\x81\n"}, ["l.csv", "neither UTF-8 nor", "--encoding"]),
        (
            "metrics l.csv --encoding ascii",
            {"l.csv": b"Trial,Loss,R\n1,5,\xe9\n"},
            ["l.csv", "not ascii", "--encoding"],
        ),
        ("metrics a.csv --encoding elvish", {}, ["'elvish' is unknown", "cp1252"]),
        ("metrics l.csv", {"l.csv": "Trial,Loss,*\n1,5,a\n"}, ["l.csv", "named '*'", "Rename it"]),
        ("metrics l.xlsx", {"l.xlsx": "no workbook"}, ["l.xlsx", "as a workbook", "Save it again"]),
        ("metrics parts", {"parts/_SUCCESS": ""}, ["parts", "no .parquet files", "Name a file"]),
        ("check x.json", {"x.json": "[" + "9" * 5000 + "]"}, ["x.json", "too many digits", "Correct it"]),
        ("check x.json", {"x.json": "[" * 70 + "]" * 70}, ["x.json", "limit of 64", "Flatten"]),
        (f"{RUN} -o o.csv", {"o.csv/file": ""}, ["o.csv is a folder", "Name a file"]),
        (f"{RUN} -o o.csv --ept o.csv", {}, ["o.csv is named for two outputs", "its own path"]),
        ("metrics kept --ept kept/e.csv", {}, ["inside the roll-up kept", "another path"]),
        (f"{RUN} -o o.xlsx", {"a.csv": A.replace("FL", "F" * 40_000)}, ["o.xlsx", "32,767 letters", "Parquet or CSV"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gf.Dialect(decimal=";"), "is ';'. Use point or comma"),
        (lambda: gf.Dialect(dates="ymd"), "is 'ymd'. Use dmy or mdy"),
        (lambda: gf.read_ledger(object(), 1), "cannot be read as a table .* Give a path or a frame"),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()
