"""Folders of parts, workbooks and documents that are incomplete or ambiguous."""

import io

import openpyxl
import polars as pl
import pytest

PARTS = "metrics parts --trials 2"
LOSSES = [["Trial", "Loss"], [1, 5]]


def parquet(**columns):
    content = io.BytesIO()
    pl.DataFrame({"Trial": [1], "Loss": [5.0]} | columns).write_parquet(content)
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


PART = parquet()


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (
            PARTS,
            {"parts/a.parquet": PART, "parts/b.dat": "1,5"},
            ["parts: left out as not Parquet: b.dat", "move such files"],
        ),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (PARTS, {"parts/a.parquet.1of2": PART}, ["a.parquet.2of2 is missing", "Copy every part"]),
        (
            PARTS,
            {f"parts/a.parquet.{n}": PART for n in ("1of1", "1of2", "2of2")},
            ["a.parquet has two sets", "Remove the older"],
        ),
        (PARTS, {"parts/a.parquet": PART, "parts/b.csv": "Trial,Loss\n"}, ["parts", "holds b.csv", "Name a file"]),
        (PARTS, {"parts/Peril=WS/Peril=EQ/a.parquet": PART}, ["a.parquet", "give Peril two values", "Rename one"]),
        (
            PARTS,
            {"parts/Peril=WS/a.parquet": parquet(Peril=["EQ"])},
            ["a.parquet", "'EQ' in the file", "'WS' by its folder", "Rename the folder"],
        ),
        ("metrics l.xlsx --sheet Gros", {"l.xlsx": workbook(Gross=LOSSES)}, ["l.xlsx", "no sheet 'Gros'", "'Gross'"]),
        ("metrics l.xlsx", {"l.xlsx": workbook(Gross=LOSSES, Net=LOSSES)}, ["l.xlsx", "Gross, Net", "--sheet"]),
        (
            "fm -p fm -i a.csv -o o.csv",
            {"fm/fm_programme.csv": "", "fm/FM_Programme.csv": "", "fm/fm_programme.parquet": PART},
            ["are the same table", "Keep one"],
        ),
        ("check x.json", {"x.json": "[" * 100_000}, ["x.json", "limit of 64", "Flatten"]),
        ("check x.json", {"x.json": '{"a": 1 "b": 2}'}, ["x.json", "not valid JSON", "commas"]),
        ("check none.json", {}, ["none.json", "Check the path"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)
