"""Tables of contracts."""

from datetime import date

import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, op

import graphfm as gf

HEADER = "Id,Type,Inception,Expiry,Attachment,Limit,Premium,Share,Reinstatements,Desk,Retro\n"
ROW = "A,CatXL,2026-01-01,2027-01-01,10m,20m,3.1m,15%,1@100%,US,\n"
YEAR = {"inception_date": "2026-01-01", "expiration_date": "2027-01-01"}
AMOUNTS = {"0": 0, "2.5k": 2500, "1,250,000": 1_250_000, "3.1 M": 3_100_000, "0.07bn": 70_000_000}
NOTATIONS = {"": [], "2@100%": [1, 1], "1@100%, 1 @ 50%": [1, 0.5], "1 free": [0], "1 free + 1 at 12.5%": [0, 0.125]}


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(*(st.sampled_from(list(each)) for each in (AMOUNTS, AMOUNTS, NOTATIONS)), st.booleans()), min_size=1
    )
)
def test_a_table_and_its_json_agree(rows):
    cells, stages = [], [[], []]
    for n, (attachment, limit, notation, is_retro) in enumerate(rows):
        dates = {"inception": "1 Jan 2026", "Expiration Date": "2027-01-01", "Retro": "1" if is_retro and n else None}
        cells.append({"ID": f"0{n}", "type": "cat xl", "Attachment": attachment, "limit_value": limit, **dates})
        cells[-1] |= {"Premium": "7", "Reinstatements": notation, "Desk": "US"}
        terms = {"attachment_value": AMOUNTS[attachment], "limit_value": AMOUNTS[limit], "premium_value": 7}
        terms["reinstatements"] = [{"premium_value": rate} for rate in NOTATIONS[notation]]
        stages[is_retro and n > 0].append(op("CatXL", id=f"0{n}", **YEAR, **terms, meta={"Desk": "US"}))
    expected = gf.to_json(gf.load_model(op("Book", contracts=stages[0], retro=stages[1])))
    assert gf.to_json(gf.load_model(pl.DataFrame(cells, infer_schema_length=None))) == expected


@pytest.mark.parametrize(("notation", "premium"), [("unlimited", 0), ("1 free, unlimited@50%", 2 * 0.5 * 4)])
def test_unlimited_reinstatements(notation, premium):
    treaty = op("CatXL", **YEAR, limit_value=10, premium_value=4, reinstatements=notation)
    (figures,) = gf.evaluate(treaty, pl.DataFrame({"Trial": 1, "Day": [1, 2, 3], "Loss": 10})).metrics().results
    assert (figures.loss, figures.premium) == (30, 4 + premium)


def test_every_fault_has_its_row_and_column(cli, write):
    faults = [("10m", "ten"), ("15%", "15"), ("1@100%", "1"), ("CatXL", "CatXS"), ("2027", "2025"), ("US,", "US,x")]
    faults += [("CatXL", "Layer"), ("20m", "20%")]
    rows = [ROW.replace("A,", f"A{n},").replace(*fault) for n, fault in enumerate(faults)]
    assert cli("check", write("b.csv", HEADER + "".join(rows))).refused(
        "line 2: Attachment is 'ten'",
        "line 5: Type is 'CatXS'. Did you mean 'CatXL_1.0'",
        "line 7: Retro is 'x'",
        "line 8: Reinstatements is '1@100%'. Layer_1.0 has no such field",
        "line 9: Limit is '20%'",
        "line 3, column Share: share is 15",
        "line 4, column Reinstatements",
        "line 6, column Expiry",
    )


@pytest.mark.parametrize("header", ["Attachement", "Shares", "Loses", "Occurrence attachment", "Limit value"])
def test_a_column_that_may_be_a_term_is_no_tag(cli, write, header):
    assert cli("check", write("b.csv", HEADER.replace("Desk", header) + ROW.replace("US", "1"))).refused(header)


def test_a_workbook_in_another_folder_from_an_empty_table(cli, write, tmp_path):
    write("in/l.csv", "Trial,Day,Loss\n1,1,100\n")
    assert cli("templates", "table", "CatXL", "-o", "in/b.xlsx").code == 0
    book = openpyxl.load_workbook(tmp_path / "in/b.xlsx")
    cells = {"Id": 7, "Type": "CatXL", "Losses": "l.csv", "Inception": date(2026, 1, 1), "Expiry": date(2027, 1, 1)}
    book.active.append([(cells | {"Attachment": 40, "Share": 0.5}).get(cell.value) for cell in book.active[1]])
    book.save(tmp_path / "in/b.xlsx")
    model = write("m.json", op("Book", contracts="in/b.xlsx", retro=[op("Layer", limit_value=5)]))
    assert cli("run", model, "--trials", 1, "--json").json["net"]["mean"] == {"Loss": -(0.5 * 60 - 5)}
    book.active["E2"] = "soon"
    book.save(tmp_path / "in/b.xlsx")
    assert cli("check", model).refused("b.xlsx, sheet Rows, row 2: Inception is 'soon'")
    assert cli("templates", "table", "CatXL", "-o", "in/b.xlsx").refused("not overwritten")


def test_a_template_of_your_own_and_decimal_commas(cli, write):
    cli("templates", "new", "Annual")
    write("l.csv", "Trial,Day,Loss\n1,1,2000\n")
    table = "Type;Inception;Expiry;Attachment;Limit;Share\nAnnual;01.01.2026;31.12.2026;1,5k;1m;12,5%\n"
    found = cli("run", write("b.csv", table), "l.csv", "--trials", 1, "--templates", "templates", "--json").json
    assert found["book"]["mean"] == {"Loss": -500 * 0.125}


def test_the_example_has_what_its_table_says():
    graph = gf.load_model(EXAMPLES / "book/treaties.csv")
    assert (len(graph.contracts), [[each.id for each in stage] for stage in graph.retro]) == (
        12,
        [["Retro share"], ["Retro cat"]],
    )
    assert graph.contracts[0].meta == {"Cedant": "Gulf Mutual", "Desk": "US"}
