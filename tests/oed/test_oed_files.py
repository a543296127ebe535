"""OED files as users have them: any names, Parquet from ods_tools, and the standard's rarer forms."""

import polars as pl
import pytest
from support import near, op, write_oed

import graphfm as gf

SITE = {"BuildingTIV": 1000, "LocPerilsCovered": "WTC;QEQ"}
SHARE = {"ReinsType": "QS", "CededPercent": 0.3}
KINDS = ("location", "account", "ri_info", "ri_scope")


def totals(folder, **options):
    return gf.run_oed(folder, loss_factors=[1], **options).select("Gross", "Ceded").row(0)


@pytest.mark.slow
def test_files_are_known_by_their_headers_among_other_tables(cli, tmp_path, write):
    folder = write_oed(tmp_path / "oed", [SITE], [{"LayerLimit": 800}], [SHARE])
    for level in ("loc", "pol", "treaty"):
        gf.run_oed(folder, loss_factors=[1], level=level, output=folder / f"{level} results.csv")
    for kind, name in zip(KINDS, ["account.txt", "b.csv", "c.csv", "location.csv"], strict=True):
        (folder / f"{kind}.csv").rename(folder / f"new {name}")
    (folder / "new location.csv").rename(folder / "location.csv")
    write("oed/gul_summary_map.csv", "item_id,AccNumber,LocNumber,tiv\n1,A,1,1000\n")
    write("oed/notes.txt", "Caf\xe9".encode("cp1252"))
    write("oed/broken.parquet", b"PAR1")
    ran = cli("oed", "run", "oed", "--loss-factor", 1, "--json")
    assert (ran.json[0]["Gross"], ran.json[0]["Ceded"], ran.err) == (800, near(0.3 * 800), "")


@pytest.mark.slow
def test_the_file_is_chosen_by_flag_field_or_argument(cli, tmp_path, write):
    folder = write_oed(tmp_path / "oed", [SITE], [{}])
    (folder / "location.csv").rename(folder / "2024.csv")
    write("oed/2025.csv", "PortNumber,AccNumber,LocNumber,BuildingTIV\nP,A,1,700\n")
    assert cli("oed", "run", "oed").refused("2024.csv, 2025.csv", "--location")
    assert cli("check", "oed", "--location", "oed/2025.csv").code == 0
    assert totals(folder, location="2025.csv") == (700, 0)
    assert cli("oed", "export", "oed", "fm", "--location", "2025.csv", "--perils", "WTC").code == 0
    assert pl.read_csv(tmp_path / "fm/coverages.csv")["tiv"].to_list() == [700]
    rows = write("l.csv", "Trial,PortNumber,AccNumber,LocNumber,Coverage,Peril,Loss\n1,P,A,1,1,WTC,5\n")
    for name in ("2025.csv", "oed/2025.csv"):
        model = write("m.json", op("OEDPortfolio", path="oed", location=name))
        assert cli("run", model, rows, "--trials", 1, "--json").json["results"][0]["mean"]["Loss"] == -5


def test_a_table_that_cannot_be_read_is_named_if_it_may_be_needed(cli, tmp_path, write):
    write_oed(tmp_path / "oed", [SITE], [{}])
    write("oed/cover.parquet", b"PAR1 and no more")
    ran = cli("oed", "run", "oed", "--loss-factor", 1)
    assert ran.code == 0 and "no treaties were found" in ran.err and "cover.parquet" in ran.err
    (tmp_path / "oed/location.csv").unlink()
    assert cli("oed", "run", "oed").refused("no location file", "cover.parquet")


def test_the_usual_name_wins_with_a_warning(cli, tmp_path, write):
    write_oed(tmp_path / "oed", [SITE], [{}])
    write("oed/old.csv", "PortNumber,AccNumber,LocNumber,BuildingTIV\nP,A,1,700\n")
    ran = cli("oed", "run", "oed", "--loss-factor", 1, "--json")
    assert ran.json[0]["Gross"] == 1000 and "not old.csv" in ran.err and "--location" in ran.err


@pytest.mark.parametrize("content", [b"", b"\r\n", b"\xef\xbb\xbf", b"ReinsNumber,ReinsType,PortNumber\n"])
@pytest.mark.parametrize("names", [["ri_info"], ["ri_info", "ri_scope"]])
def test_empty_reinsurance_files_are_no_reinsurance(tmp_path, write, content, names):
    write_oed(tmp_path, [SITE], [{}])
    for name in names:
        write(f"{name}.csv", content if name == "ri_info" else content.replace(b"ReinsType,", b""))
    assert totals(tmp_path) == (1000, 0)


def test_treaties_still_need_their_scope(cli, tmp_path):
    write_oed(tmp_path, [SITE], [{}], [SHARE])
    (tmp_path / "ri_scope.csv").write_text("")
    assert cli("check", ".").refused("has no scope")
    (tmp_path / "ri_scope.csv").unlink()
    assert cli("check", ".").refused("no ri_scope file", "--ri-scope")


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_empty_text_in_parquet_is_blank(cli, tmp_path, dtype):
    blanks = {
        "location": ["LocDed6All", "CondTag", "LocPeril", "IsAggregate"],
        "account": ["PolInceptionDate", "LayerLimit", "PolStatus"],
        "ri_info": ["ReinsInceptionDate", "ReinsExpiryDate", "Reinstatement", "RiskLevel", "UseReinsDates"],
        "ri_scope": ["LocNumber", "CededPercent"],
    }
    write_oed(tmp_path, [SITE], [{}], [SHARE])
    for kind, names in blanks.items():
        rows = pl.read_csv(tmp_path / f"{kind}.csv").with_columns(pl.lit("", dtype).alias(name) for name in names)
        rows.write_parquet(tmp_path / f"{kind}.parquet")
        (tmp_path / f"{kind}.csv").unlink()
    ran = cli("oed", "run", ".", "--loss-factor", 1, "--json")
    assert (ran.json[0]["Ceded"], ran.err) == (near(300), "")


@pytest.mark.parametrize(("answer", "buildings"), [("Yes", 3), ("y", 3), ("TRUE", 3), ("No", 1), ("false", 1)])
def test_yes_and_no(tmp_path, answer, buildings):
    site = SITE | {"NumberOfBuildings": 3, "IsAggregate": answer, "LocDed6All": 100}
    treaty = SHARE | {"UseReinsDates": answer, "ReinsInceptionDate": "2019-01-01", "ReinsExpiryDate": "2019-12-31"}
    write_oed(tmp_path, [site], [{}], [treaty])
    keys = {"PortNumber": "P", "AccNumber": "A", "LocNumber": 1, "Coverage": 1, "Peril": "WTC"}
    too_early = pl.DataFrame([{"Trial": 1, "Time": 0.0, "Loss": 1000.0} | keys])
    gross = 1000 - 100
    found = gf.run_oed(tmp_path, too_early, trials=1).select("Gross", "Ceded").row(0)
    assert found == near((gross, 0 if buildings > 1 else 0.3 * gross))


def test_reinstatements_with_no_limit_change_nothing(tmp_path):
    assert totals(write_oed(tmp_path, [SITE], [{}], [SHARE | {"Reinstatement": 9999}])) == near((1000, 300))


@pytest.mark.slow
@pytest.mark.parametrize("field", ["PolPeril", "PolPerilsCovered"])
@pytest.mark.parametrize(("quake", "paid"), [({"LayerLimit": 200, "LayerParticipation": 0.5}, 100 + 100), ({}, 100)])
def test_a_layer_by_peril(cli, tmp_path, field, quake, paid):
    """Rows with the same terms are one layer."""
    wind = {field: "WTC", "LayerLimit": 100, "LayerParticipation": 1}
    folder = write_oed(tmp_path / "oed", [SITE], [wind, wind | {field: "QEQ"} | quake])
    assert totals(folder) == (paid, 0)
    assert cli("oed", "export", "oed", "fm").code == 0
    (tmp_path / "gul.csv").write_text("event_id,item_id,sidx,loss\n1,1,1,500\n1,2,1,500\n")
    assert cli("fm", "-a", 2, "-p", "fm", "-i", "gul.csv", "-o", "il.csv").code == 0
    assert pl.read_csv(tmp_path / "il.csv")["loss"].sum() == paid


@pytest.mark.slow
def test_layers_by_peril_may_not_overlap_and_leave_other_perils_out(cli, tmp_path):
    rows = [{"PolPeril": "WW1", "LayerLimit": 100}, {"PolPeril": "WTC", "LayerLimit": 200}]
    assert cli("check", write_oed(tmp_path, [SITE], rows)).refused("line 3", "LayerLimit", "conflicts")
    rows[1]["PolPeril"] = "ORF"
    ran = cli("oed", "run", write_oed(tmp_path, [SITE], rows), "--loss-factor", 1, "--json")
    assert ran.json[0]["Gross"] == 100 and "pays nothing for the perils" in ran.err


@pytest.mark.parametrize(("field", "code"), [("StepTriggerType", 4), ("TriggerType", 1), ("PayOutType", 4)])
def test_valid_codes_that_are_not_applied_are_called_so(cli, tmp_path, field, code):
    assert cli("check", write_oed(tmp_path, [SITE], [{field: code}])).refused(field, "valid OED, but unsupported")
    assert "valid OED" not in cli("check", write_oed(tmp_path, [SITE], [{field: 9}])).err


@pytest.mark.parametrize(("field", "kind"), [("AnnualRevenue", "cyber"), ("CoverageClassDescription", "liability")])
def test_other_classes_are_called_valid_and_unsupported(cli, tmp_path, field, kind):
    assert cli("oed", "run", write_oed(tmp_path, [], [{field: 1}])).refused(kind, "valid OED, but unsupported")


@pytest.mark.parametrize(
    ("pairs", "flags", "gross"),
    [
        ("USD,GBP,0.8\nEUR,GBP,0.9", [], 1000 + 800 + 900),
        ("USD,GBP,0.8\nUSD,EUR,0.5\nGBP,GBP,1", [], 1000 + 800 + 2 * 800),
        ("USD,GBP,0.8\nEUR,GBP,0.9\nGBP,USD,1.3\nEUR,USD,1.1", ["--report-in", "USD"], 1300 + 1000 + 1100),
        ("USD,GBP,0.8\nEUR,GBP,0.9", ["--report-in", "USD"], (1000 + 800 + 900) / 0.8),
    ],
)
def test_rates_as_oasis_pairs_them(cli, tmp_path, write, pairs, flags, gross):
    write_oed(tmp_path / "oed", [SITE | {"LocCurrency": name} for name in ("GBP", "USD", "EUR")], [{}])
    rates = write("roe.csv", f"cur_from,cur_to,roe\n{pairs}\n")
    ran = cli("oed", "run", "oed", "--loss-factor", 1, "--rates", rates, "--json", *flags)
    assert ran.json[0]["Gross"] == near(gross)
    assert ("--report-in" in ran.err) == ("USD,EUR" in pairs)


def test_pairs_must_all_be_linked(cli, tmp_path, write):
    rates = write("roe.csv", "cur_from,cur_to,roe\nUSD,GBP,0.8\nEUR,GBP,0.9\nJPY,AUD,0.01\n")
    assert cli("oed", "run", write_oed(tmp_path / "oed", [SITE], [{}]), "--rates", rates).refused("line 4", "JPY")
