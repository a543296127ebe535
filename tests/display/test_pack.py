"""The report and the workbook that go to a committee."""

import openpyxl
import polars as pl
import pytest
from random_books import (
    BOOK,
    A,
)

MARKUP = '=1+<script>alert("x")</script>'


@pytest.mark.slow
def test_the_pack_opens_with_its_answer_and_keeps_text_as_text(cli, write, small_book):
    write("a.csv", A.replace(",7,", ",=<b>7,"))
    write("odd.json", BOOK | {"contracts": [BOOK["contracts"][0] | {"id": MARKUP, "brokerage": 0.1}]})
    write("x.csv", pl.DataFrame({"Id": [MARKUP], "Measure": "premium", "Maximum": 1}).write_csv())
    outputs = "--trials", 2, "--title", MARKUP, "--report", "p.html", "--figures", "p.xlsx"
    commands = [
        ("events", "odd.json"),
        ("scenario", "odd.json", "--event", "=<b>7"),
        ("compare", small_book, "odd.json"),
        ("run", "odd.json", "--limits", "x.csv", "--prior", small_book),
    ]
    for command in commands:
        assert cli(*command, *outputs).code == 0
        page, sheets = write("read", "").with_name("p.html").read_text("utf-8"), openpyxl.load_workbook("p.xlsx")
        assert "<script" not in page and "<b>7" not in page and page.count("&lt;script&gt;") > 2
        assert (sheets.sheetnames[0], sheets["Summary"]["A1"].value, sheets.sheetnames[-1]) == (
            "Summary",
            MARKUP,
            "Record",
        )
        assert all(cell.data_type != "f" for sheet in sheets for row in sheet for cell in row)
    assert "premium of 25, expenses of 3 and losses of 85" in page.partition("is breached")[0]
    assert all(heading in page for heading in ("Limits", "The largest occurrences", "What has changed"))
    net = next(row for row in sheets["Summary"] if row[0].value == "Net")
    assert [(cell.value, cell.number_format) for cell in net[1:5]] == [(each, "#,##0.00") for each in (25, 3, 85, -63)]
