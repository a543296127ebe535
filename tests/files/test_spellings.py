"""Files as people save them give the result of a clean one, or a message that names the cause."""

import csv
import gzip
from datetime import datetime

import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EVERYTHING, FHCF, evaluate, losses

import graphfm as gf

CLEAN = "Trial,Time,Type,Value,Site\n1,2019-03-14,Loss,-1234.5,007\n2,2019-04-02,Loss,-20,Orléans\n"
EXPECTED = [(1, 1552521600, "Loss", -1234.5, "007"), (2, 1554163200, "Loss", -20, "Orléans")]
SEMICOLONS = CLEAN.replace(",", ";")


def dated(first, second):
    return CLEAN.replace("2019-03-14", first).replace("2019-04-02", second)


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": SEMICOLONS.replace("1234.5", "1234,5"),
    "thousands with commas": CLEAN.replace("-1234.5", '"-1,234.50"'),
    "thousands with points": SEMICOLONS.replace("1234.5", "1.234,5"),
    "thousands with spaces": SEMICOLONS.replace("1234.5", "1\u00a0234,5"),
    "accounting brackets": CLEAN.replace("-1234.5", '"($1,234.50)"').replace("-20,", "(20),"),
    "headers": CLEAN.replace("Trial,Time,Type,Value", " TRIAL ,time,Record_Type, Val ue"),
    "record types": CLEAN.replace("Loss", " LOSS ", 1).replace("Loss", "loss"),
    "padding": CLEAN.replace(",", " , "),
    "title rows": "Hurricane losses, 2019\n\n" + CLEAN,
    "a separator line": "sep=;\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "empty trailing columns": CLEAN.replace("\n", ",,\n"),
    "trials with decimals": CLEAN.replace("\n1,", "\n1.0,"),
    "month first": dated("3/14/2019", "4/2/2019 12:00 AM"),
    "day first": dated("14/03/19", "02/04/19"),
    "dotted dates": dated("14.03.2019", "2.4.2019"),
    "month names": dated("14-Mar-2019", '"April 2, 2019"'),
    "zones": dated("2019/03/14 00:00", "2019-04-02T02:00:00+02:00"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(write, form):
    assert gf.read_ledger(write("l.csv", FORMS[form]), 2).to_polars().rows() == EXPECTED


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Losses")
    for row in [
        ["Title"],
        [],
        CLEAN.split()[0].split(","),
        [1, datetime(2019, 3, 14), "Loss", -1234.5, 7],
        [2, "2019-04-02", "Loss", -20, "Orléans"],
    ]:
        sheet.append(row)
    sheet["E4"].number_format = "000"
    book.save(tmp_path / "l.xlsx")
    assert gf.read_ledger(tmp_path / "l.xlsx", 2).to_polars().rows() == EXPECTED


@pytest.mark.parametrize(
    ("text", "flag", "settled"),
    [
        ('Trial,Time,Value\n1,0,"-1,234"\n', "--decimal", {"point": (0, -1234), "comma": (0, -1.234)}),
        ("Trial;Time;Value\n1;0;-1.234\n", "--decimal", {"point": (0, -1.234), "comma": (0, -1234)}),
        ("Trial,Time,Value\n1,03/04/2019,-1\n", "--dates", {"dmy": (1554249600, -1), "mdy": (1551657600, -1)}),
    ],
)
def test_an_ambiguous_form_names_the_flag_that_settles_it(cli, write, text, flag, settled):
    arguments = ["run", write("m.json", EVERYTHING), write("l.csv", text), "-o", "out.csv"]
    assert cli(*arguments).refused("line 2", "ambiguous", flag)
    for choice, expected in settled.items():
        assert cli(*arguments, flag, choice).code == 0
        assert pl.read_csv("out.csv").select("Time", "Value").row(0) == expected


@pytest.mark.parametrize("cell", ["", "abc", "NaN", "inf", "-", "#N/A", "1.2.3", "1e999"])
def test_an_unreadable_amount_is_an_error_with_its_true_line(cli, write, cell):
    text = f'Title\nTrial,Time,Value,Note\n1,0,-1,"two\nlines"\n\n1,0,{cell},x\n'
    assert cli("run", write("m.json", FHCF), write("l.csv", text)).refused("l.csv, line 6: Value is", cell or "blank")


def test_ids_keep_their_digits_and_quantities_become_numbers(write):
    text = "Trial,Loss,LocNumber,Zip,EventId,Depth\n1,5,1.10,00501,12,1.50\n1,5,1.1,10001,9,2\n"
    assert gf.read_ledger(write("l.csv", text), 1).to_polars().row(0)[4:] == ("1.10", "00501", 12, 1.5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_as_people_type_it(write, encoding):
    text = "{\r\n// the café's layer\r\n_schema: 'Layer_1.0', id: 'café', limit_value: 5,\r\n}"
    assert gf.load_model(write("m.json", text.encode(encoding))).id == "café"


@pytest.mark.parametrize("comment", ["", "// note"])
def test_a_duplicate_json_key_is_an_error(cli, write, comment):
    text = f'{{"_schema": "Layer_1.0", {comment}\n"meta": {{"share": 1}}, "share": 0.5,\n"share": 0.2}}'
    assert cli("check", write("m.json", text)).refused("line 3", "'share' stands twice")


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(st.text("=+-@'\t \"a1,\n", min_size=1).map(lambda text: text + "x"), min_size=1, max_size=5))
def test_text_that_a_spreadsheet_would_run_stays_text_and_reads_back(tmp_path, texts):
    evaluate(EVERYTHING, losses(*[1] * len(texts), **{"=Note": texts})).write(tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        assert not any(row[4].lstrip().startswith(tuple("=+-@")) for row in csv.reader(file))
    assert gf.read_ledger(tmp_path / "out.csv", 1).to_polars()["=Note"].to_list() == texts
