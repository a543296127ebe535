"""A suggestion mends a spelling. It never offers a term that means something else."""

import pytest

import graphfm as gf
from graphfm.names import near_miss

KNOWN = [
    *("attachment", "limit_value", "aggregate_limit_value", "share", "brokerage", "rate", "risk", "ceded", "Loss"),
    *("inception_date", "occurrence_attachment_value", "BrokerageFee", "ReinstatementPremium", "--trials"),
    *("OccLimit", "LocMinDed6All", "LocDed1Building", "PlacedPercent", "CatXL_1.0", "WTC", "WEC", "BuildingTIV"),
]


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        ("Attachement", "attachment"),
        ("Atachement", "attachment"),
        ("Attachment value", "attachment"),
        ("occurance_attachment_value", "occurrence_attachment_value"),
        ("limt", "limit_value"),
        ("agg_limit", "aggregate_limit_value"),
        ("Inception", "inception_date"),
        ("hsare", "share"),
        ("Losses", "Loss"),
        ("ReinstPremium", "ReinstatementPremium"),
        ("--trails", "--trials"),
        ("LOCDEDBUILDING", "LocDed1Building"),
        ("catxl", "CatXL_1.0"),
        ("CatXOL_1.0", "CatXL_1.0"),
        ("WCT", "WTC"),
    ],
)
def test_a_misspelling(word, meant):
    assert near_miss(word, KNOWN) == meant


@pytest.mark.parametrize(
    "word",
    [
        *("Cedant", "Desk", "Broker", "Date", "Detachment", "Gross", "", "_", "value", "WC", "WXC", "AccLimit"),
        *("occurrence_limit_value", "aggregate_attachment_value", "LocMaxDed6All", "LocDed2Building"),
        *("DeemedPercentPlaced", "CatXL_2.0", "CatXL_1.1", "AggXL_1.0", "Premium", "BuildingID"),
    ],
)
def test_another_word(word):
    assert near_miss(word, KNOWN) is None


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"_schema": "CatXL_1.0", "occurrence_limit_value": 1}, "field of AggXL_1.0, FHCF_1.0, PerRisk_1.0. Choose"),
        ({"_schema": "PerRisk_1.0", "occurrence_attachment_value": 1}, "field of AggXL_1.0, FHCF_1.0. Choose from"),
        ({"_schema": "QuotaShare_1.0", "occurrence_limit_value": 1}, "field of AggXL_1.0, FHCF_1.0, PerRisk_1.0"),
        ({"_schema": "AggregateFranchise_1.0"}, "Choose from"),
        ({"_schema": "LookupFactor_1.0"}, "Choose from"),
        ({"_schema": "CatXL_2.0"}, "Choose from"),
    ],
)
def test_a_term_of_another_contract(model, words):
    with pytest.raises(gf.InputError, match=words) as error:
        gf.load_model(model)
    assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize(
    ("table", "flag"),
    [
        ("Trial,Dy,EventId,Loss\n1,40,1,5", "Day=Dy"),
        ("Trial,Mnth,Day,EventId,Loss\n1,4,3,1,5", "Month=Mnth"),
        ("Trial,EventId,Curency,Loss\n1,1,EUR,5", "Currency=Curency"),
        ("EventId,Rate,Loss,StdDvI,StdDevC,ExpValue\n1,0.1,5,1,1,50", "StdDevI=StdDvI"),
        ("EventId,Rate,Loss,SD,ExpValue\n1,0.1,5,1,50", "StdDevI=SD"),
    ],
)
def test_a_part_of_a_loss_table_under_a_wrong_header(cli, write, table, flag):
    command = ["metrics", write("losses.csv", table), "--trials", 10]
    assert f"--column {flag}" in cli(*command).err
    assert cli(*command, "--column", flag).err == ""


def test_other_columns_of_a_loss_table_are_left_in_peace(cli, write):
    table = "Trial,Day,EventId,Tile,Data,Tier,Country,State,Loss\n1,40,1,a,b,c,d,e,5"
    assert cli("metrics", write("losses.csv", table), "--trials", 10).err == ""


def test_samples_that_no_row_has(cli, write):
    rows = "".join(f"{period},1,{sample},5\n" for period in range(1, 21) for sample in (1, 2))
    command = ["metrics", write("splt.csv", "Period,EventId,SampleId,Loss\n" + rows), "--trials", 20]
    assert "no row has a sample above 2" in cli(*command, "--samples", 10).err
    assert cli(*command, "--samples", 2).err == ""


@pytest.mark.slow
def test_market_words_for_terms(cli, write):
    def check(headers, cells):
        table = f"Type,Inception,Expiry,{headers}\nCatXL,2026-01-01,2027-01-01,{cells}"
        return cli("check", write("book.csv", table))

    assert '--map "share=Line"' in check("Attachment,Limit,Line", "1m,1m,15%").err
    assert "warning" not in check("Attachment,Limit,Line", "1m,1m,Marine").err
    assert "Retention as Attachment" in check("Retention,Limit", "1m,1m").err
    assert check("Attachment,Limt", "1m,1m").err.count("\n") == 1


def test_the_table_that_is_nearest_to_a_location_file(cli, write, tmp_path):
    write("sites.csv", "AccNumber,LocNumbr,CountryCode,LocPerilsCovered,BuildingTIV\n1,1,US,WTC,5")
    write("policies.csv", "AccNumber,PolNumber\n1,1")
    assert cli("oed", "run", tmp_path).refused("sites.csv lacks LocNumber")


def test_figures_leave_standard_output_to_a_table(cli, write):
    said = cli("metrics", write("losses.csv", "Trial,Loss\n1,5"), "--trials", 10, "--ept", "-")
    assert said.out.startswith("SummaryId,")
    assert "Contract" in said.err
    assert "Contract" not in said.out
