"""Every column of a table of contracts is accounted for."""

import pytest
from support import near

import graphfm as gf

YEAR = "2026-01-01,2027-01-01"


@pytest.fixture
def run(cli, write):
    """Over three losses of 600 in one trial."""
    rows = write("l.csv", "Trial,Day,EventId,Cedant,Loss\n1,10,1,X,600\n1,20,2,X,600\n1,30,3,Y,600\n")

    def call(kind, headers, cells, *flags):
        table = write("b.csv", f"Type,Inception,Expiry,{headers}\n{kind},{YEAR},{cells}\n")
        return cli("run", table, rows, "--trials", 1, "--json", *flags)

    return call


def loss(ran):
    return -ran.json["results"][0]["mean"]["Loss"]


@pytest.mark.parametrize(
    ("kind", "headers", "cells", "expected"),
    [
        ("Layer", "Retention,Limit,Signed share", "500,200,5%", 3 * 100 * 0.05),
        ("Layer", "Excess,AAD", "0.5k,250", 3 * 100 - 250),
        ("Layer", "Attachment point,Annual Aggregate Limit", "500,120", 120),
        ("QuotaShare", "Share,Event Limit", "50%,100", 3 * 100 * 0.5),
        ("AggXL", "Attachment,Limit", "1000,300", 300),
        ("AggXL", "Retention,Per-event limit,Event deductible", "100,400,300", 3 * 300 - 100),
        ("PerRisk", "By,Limit,Event limit", "Cedant,500,450", 3 * 450),
    ],
)
def test_the_markets_headers_are_terms(run, kind, headers, cells, expected):
    ran = run(kind, headers, cells)
    assert (loss(ran), "warning" in ran.err, "note" in ran.err) == (near(expected), False, True)


def test_a_count_of_reinstatements_and_a_rate_on_line(run):
    ran = run("CatXL", "ROL,No. of reinstatements,Excess,Limit", "10%,1,100,200")
    assert ran.json["results"][0]["mean"] == near({"Loss": -400, "Premium": 20, "ReinstatementPremium": 20})
    assert "100%" in ran.err and ran.err.count("warning") == 1
    assert "ROL is not applied" in run("Layer", "ROL", "10%").err


def test_a_header_of_the_markets_whose_cells_do_not_fit_stays_a_tag(run):
    ran = run("Layer", "Signed share", "5")
    assert (loss(ran), "a share such as 5%" in ran.err) == (1800, True)


def test_units_and_symbols_are_not_dropped_in_silence(run, write):
    assert "thousands" in run("Layer", "Limit (000s)", "1", "--map", "Limit=Limit (000s)").err
    assert "percentages" in run("Layer", "Line %", "0.5", "--map", "Share=Line %").err
    assert "warning" not in run("Layer", "Limit", "€100").err
    assert "Add a Currency" in run("Layer", "Limit", "€100", "--rates", write("r.csv", "currency,rate\nUSD,1")).err


def test_a_fields_own_header_beats_the_markets(run):
    assert "warning" not in run("Layer", "Attachment,Retention", "500,500").err
    ran = run("Layer", "Attachment,Retention", "500,100")
    assert (loss(ran), "differs from Attachment" in ran.err) == (300, True)
    ran = run("Layer", "Attachment,Retention", "500,100", "--map", "Attachment=Retention")
    assert (loss(ran), "warning" in ran.err) == (1500, False)
    assert run("AggXL", "Attachment,Aggregate attachment", "5,9").refused("Occurrence attachment")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Anteil", "5%"),
        ("AAL", "2m"),
        ("Selbstbehalt", "2000"),
        ("RI", "1@100%"),
        ("Ccy", "EUR"),
    ],
)
def test_a_tag_that_is_like_a_term_gets_a_warning_unless_it_is_meant(run, header, cell):
    ran = run("Layer", header, cell)
    assert (loss(ran), f"{header} holds" in ran.err, "--map" in ran.err) == (1800, True, True)
    assert "warning" not in run("Layer", header, cell, "--by", header).err
    assert run("Layer", f"Tag {header}", cell, "--by", header).err == ""


@pytest.mark.parametrize(("header", "cell"), [("UWY", "2026"), ("Layer no", "2"), ("Broker", "Acme"), ("Code", "007")])
def test_other_tags_get_none(run, header, cell):
    assert "warning" not in run("Layer", header, cell).err


def test_a_tag_that_is_a_ledgers_column_needs_a_where(run):
    assert "no where" in run("Layer", "Cedant", "X").err
    ran = run("Layer", "Cedant,Where", "X,Cedant = 'X'")
    assert (loss(ran), "warning" in ran.err) == (1200, False)


def test_map_and_type(cli, run, write):
    table = write("own.csv", "Vertrag,Selbstbehalt,Anteil\nA,500,5%\n")
    flags = ["--map", "Id=Vertrag", "--map", "attachment_value=Selbstbehalt", "--map", "Share=Anteil"]
    assert cli("check", table).refused("--type")
    ran = cli("run", table, "l.csv", "--trials", 1, "--json", "--type", "Layer", *flags)
    assert (ran.json["results"][0]["id"], loss(ran), ran.err) == ("A", near(3 * 100 * 0.05), "")
    graph = gf.load_model(table, fields={"Share": "Anteil"}, kind="Layer")
    assert graph.contracts[0].terms["share"] == 0.05
    assert run("Layer", "Anteil", "5%", "--map", "Shar=Anteil").refused("Did you mean 'Share'")
    assert run("Layer", "Anteil", "5%", "--map", "Share=Antel").refused("Did you mean 'Anteil'")
    assert run("Layer", "Anteil", "much", "--map", "Share=Anteil").refused("line 2", "'much'")


def test_a_term_of_another_kind_is_not_to_be_blanked(cli, write):
    table = write("b.csv", f"Type,Inception,Expiry,Limit\nLayer,{YEAR},5\nFHCF,{YEAR},5\n")
    assert cli("check", table).refused("Move it to a column headed Occurrence limit or Aggregate limit")
