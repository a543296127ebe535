"""Every column of a loss table is accounted for, and known layouts are read as they lie."""

import shlex
import struct

import openpyxl
import polars as pl
import pytest
from support import near, op

import graphfm as gf


def mean(ran):
    return -ran.json["results"][0]["mean"]["Loss"]


@pytest.fixture
def metrics(cli, write):
    return lambda table, *flags: cli("metrics", write("l.csv", table), "--json", *flags)


LAYOUTS = {
    "ktools pltcalc": ("type,summary_id,period_no,event_id,mean,standard_deviation\n1,1,1,7,10,0\n2,1,1,7,12,3", 10),
    "Touchstone": ("CatalogTypeCode,EventID,ModelCode,YearID,GrossLoss\nSTC,1,27,1,10\nHIST,2,27,1,70", 10),
    "OpenQuake risk_by_event": (
        "event_id,loss_type,loss,rup_id,year\n0,structural,6,1,1\n0,contents,4,1,1\n0,structural+contents,10,1,1",
        6 + 4,
    ),
    "CLIMADA impact": ("event_id,event_frequency,at_event,eai_exp\n1,0.5,20,3\n,,,4", 0.5 * 20),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_known_layout_counts_each_loss_once(cli, metrics, layout):
    table, expected = LAYOUTS[layout]
    ran = metrics(table, "--trials", 1)
    assert "warning" not in ran.err
    assert -ran.json["exact_mean"] == expected if "CLIMADA" in layout else mean(ran) == expected
    assert layout in cli("check", "l.csv", "--trials", 1).out


def test_eltcalc_takes_one_type_and_the_periods_file_gives_weights(metrics, write):
    write("occurrence.csv", "event_id,period_no\n7,1\n")
    table = "summary_id,type,event_id,mean,standard_deviation,exposure_value\n1,1,7,10,0,99\n1,2,7,12,3,99"
    flags = ["--timeline", "occurrence.csv", "--mean-loss"]
    assert mean(metrics(table, *flags, "--trials", 2)) == 10 / 2
    assert mean(metrics(table, *flags, "--trials", 2, "--sample-type", 2)) == 12 / 2
    write("periods.csv", "period_no,weighting\n1,0.1\n2,0.9\n")
    assert mean(metrics(table, *flags)) == near(10 * 0.1)
    write("occurrence.bin", struct.pack("<5i", 0, 2, 7, 1, 0))
    write("periods.bin", struct.pack("<idid", 1, 0.25, 2, 0.75))
    assert mean(metrics(table, "--timeline", "occurrence.bin", "--mean-loss")) == near(10 * 0.25)


VIEWS = "Trial,Day,EventId,{},Loss\n1,5,7,a,10\n1,5,7,b,30\n"


def test_rows_are_added_in_silence_only_across_a_column_that_parts_a_loss(metrics):
    assert metrics(VIEWS.format("Sub Peril"), "--trials", 1).err == ""
    ran = metrics(VIEWS.format("Climate"), "--trials", 1)
    assert (mean(ran), ran.err.count("warning"), "Climate" in ran.err, "--filter" in ran.err) == (40, 1, True, True)
    assert metrics(VIEWS.format("Climate"), "--trials", 1, "--by", "Climate").err == ""
    assert metrics(VIEWS.format("Climate"), "--trials", 1, "--filter", "Climat = 'b'").refused("Did you mean 'Climate'")


def test_strict_writes_nothing(cli, write, tmp_path):
    model, rows = write("m.json", op("Layer")), write("l.csv", VIEWS.format("Climate"))
    assert cli("run", model, rows, "--trials", 1, "--strict", "-o", "out.csv", "--save", "kept").refused("Climate")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["l.csv", "m.json"]
    with pytest.raises(gf.InputError, match="Climate"):
        gf.evaluate(model, rows, trials=1, strict=True).metrics()


def test_where_in_losses_chooses_a_files_rows(cli, write):
    write("l.csv", VIEWS.format("Climate"))
    book = [op("Layer", losses={"path": "l.csv", "where": f"Climate = '{view}'"}) for view in "ab"]
    ran = cli("run", write("m.json", book), "--trials", 1, "--json")
    assert ([-each["mean"]["Loss"] for each in ran.json["results"]], ran.err) == ([10, 30], "")


@pytest.mark.parametrize(
    ("table", "flags", "named", "advised", "expected"),
    [
        (VIEWS.format("Climate"), "--trials 1", "--filter", "--trials 1 --filter \"Climate = 'b'\"", 30),
        (VIEWS.format("Loss Type"), "--trials 1", "--filter", "--trials 1 --filter \"LossType = 'a'\"", 10),
        (
            "Trial,Day,EventId,Region,Loss\n1,5,7,FL,10\n1,5,7,Total,10",
            "--trials 1",
            "--filter \"Region <> 'Total'\"",
            "--trials 1 --filter \"Region <> 'Total'\"",
            10,
        ),
        ("Year,Loss\n2001,10\n2004,30", "--trials 5", "--trials FROM:TO", "--trials 2000:2004", 40 / 5),
        (
            "Trial,HomeLoss,ShopLoss\n1,10,30",
            "--trials 1",
            "Loss=A+B",
            "--trials 1 --column Loss=HomeLoss+ShopLoss",
            40,
        ),
        ("Trial,YearOfLoss,Paid\n1,2019,30", "--trials 1", "--column Loss=", "--trials 1 --column Loss=Paid", 30),
        ("Trial,Prob,Loss\n1,0.1,30\n2,0.9,0", "--trials 2", "Weight", "--trials 2 --column Weight=Prob", 0.1 * 30),
        (
            "Trial,Storm event,Loss\n1,a,10\n1,b,30",
            "--trials 1",
            "--key",
            '--trials 1 --key "Storm event"',
            40,
        ),
    ],
)
def test_advice_leads_to_the_right_figure(metrics, table, flags, named, advised, expected):
    assert named in metrics(table, *shlex.split(flags)).err
    ran = metrics(table, *shlex.split(advised))
    assert (mean(ran), "warning" in ran.err) == (near(expected), False)


def test_advice_for_deviations_gives_the_trials_of_the_usual_headers(metrics):
    rows = "\n1,0.5,100,30,20,900\n2,0.2,300,90,50,900"
    expected = metrics("EventId,Rate,Loss,StdDevI,StdDevC,ExpValue" + rows, "--trials", 200).json["results"]
    table = "EventId,Rate,Loss,Own spread,Shared spread,Ceiling" + rows
    assert "Own spread, Shared spread, Ceiling is not applied" in metrics(table, "--trials", 200).err
    flags = ["--column", "StdDevI=Own spread", "--column", "StdDevC=Shared spread", "--column", "ExpValue=Ceiling"]
    ran = metrics(table, "--trials", 200, *flags)
    assert (ran.json["results"], ran.err) == (expected, "")


def test_added_loss_columns_keep_their_names(metrics):
    ran = metrics("Trial,Home,Shop\n1,10,30", "--trials", 1, "--column", "Loss=Home+Shop", "--by", "LossColumn")
    assert {each["group"]["LossColumn"]: -each["mean"]["Loss"] for each in ran.json["groups"]} == {
        "Home": 10,
        "Shop": 30,
    }


def test_return_periods_reach_the_least_weight(metrics):
    ran = metrics("Trial,Weight,Loss\n1,0.01,100\n2,0.99,5", "--trials", 2, "--return-periods", "100,200")
    assert [(row["return_period"], row["aep"]) for row in ran.json["results"][0]["tail"]] == [(100, 100)]


def test_check_takes_any_input(cli, write):
    out = cli("check", write("l.csv", LAYOUTS["Touchstone"][0]), "--trials", 4).out
    assert all(words in out for words in ("1, as CatalogTypeCode is HIST", "4, from 1 to 4", "2.50", "GrossLoss"))
    assert "1 USD is 0.9 EUR" in cli("check", write("r.csv", "currency,rate\nUSD,1\nEUR,0.9")).out
    assert "2 occurrences" in cli("check", write("t.csv", "Trial,EventId,Day\n1,7,3\n2,7,9")).out
    assert "2,500,000" in cli("check", write("b.csv", "Type,Year,Attachment\nLayer,2026,2.5m")).out
    assert cli("check", write("bad.csv", "Trial,Loss\n1,x")).refused("line 2")
    assert cli("check", "r.csv", "--trials", 3).refused("--trials", "exchange rates")
    assert cli("check", write("own.csv", "Sim Yr,Gross Loss USD\n1,5"), "--trials", 3).refused("--column Trial=NAME")
    assert "were not read" in cli("check", write("n.csv", "Type,Losses\nLayer,own.csv")).out


def workbook(path, rows, merged=(), hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for row in hidden:
        book.active.row_dimensions[row].hidden = True
    book.save(path)
    return path


def test_a_workbooks_merged_cells_hidden_rows_and_numbers(cli, write, tmp_path):
    rows = [["Our losses"], ["Trial", "EventId", "Loss"], [2, 1, 1.234], [None, 2, "2,5"]]
    path = workbook(tmp_path / "l.xlsx", rows, merged=["A1:C1", "A3:A4"], hidden=[4])
    for dialect in (None, gf.Dialect(decimal="comma")):
        found = gf.read_ledger(path, 2, dialect=dialect).to_polars()
        assert found.select("Trial", -pl.col("Value")).rows() == [(2, 1.234), (2, 2.5)]
    said = cli("check", path, "--trials", 2).err
    assert "merged" in said and "hidden" in said
    for suffix in (".xls", ".xlsb", ".ods"):
        assert cli("run", write(f"b{suffix}", b"\xd0\xcf"), path).refused(suffix, "Save it as .xlsx")
