"""Treaties: the mapping specification's two examples, each type, the annual terms, and the export."""

from pathlib import Path

import polars as pl
import pytest
from random_portfolios import net_through_export
from support import EXAMPLES, losses, near, op, write_oed

import graphfm as gf

FOUR = [{"AccNumber": account, "BuildingTIV": 1000, "OtherTIV": 500, "ContentsTIV": 500} for account in (1, 1, 2, 2)]
TWO = [{"AccNumber": 1}, {"AccNumber": 2}]


def old_scope(number, level, account, policy, location, share=1):
    keys = {"PortfolioNumber": "P", "AccountNumber": account, "PolicyNumber": policy, "LocationNumber": location}
    return {"ReinsNumber": number, "RiskLevel": level} | keys | {"CededPercent": share}


FACULTATIVE = (
    [{"ReinsType": "FAC", "InuringPriority": 1, "RiskLimit": 10}] * 4,
    [
        old_scope(1, "LOC", 1, 1, 1),
        old_scope(2, "LOC", 1, 1, 2),
        old_scope(3, "POL", 1, 1, None),
        old_scope(4, "ACC", 2, 1, None),
    ],
)
SURPLUS = (
    [{"ReinsType": "SS", "ReinsLayerNumber": n, "CededPercent": 1, "PlacementPercent": 1} for n in (1, 2)],
    [old_scope(n, "LOC", (location + 1) // 2, 1, location, n / 10) for n in (1, 2) for location in (1, 2, 3, 4)],
)


@pytest.fixture
def run(tmp_path):
    def call(treaties, scopes=(), level="treaty", locations=FOUR, accounts=TWO, column="Ceded", **options):
        return gf.run_oed(
            write_oed(tmp_path, locations, accounts, treaties, scopes), loss_factors=[1], level=level, **options
        )[column].to_list()

    return call


@pytest.mark.slow
def test_the_multiple_fac_example(run):
    assert run(*FACULTATIVE) == near([10] * 4)
    assert run(*FACULTATIVE, column="Gross") == near([2000, 2000, 4000 - 20, 4000])
    assert run(*FACULTATIVE, level="loc", column="Net") == near([2000 - 10 - 5, 2000 - 10 - 5, 2000 - 5, 2000 - 5])


@pytest.mark.slow
def test_the_multiple_surplus_share_example(run):
    assert run(*SURPLUS) == near([800, 1600])
    assert run(*SURPLUS, level="loc", column="Net") == near([2000 * 0.7] * 4)


@pytest.mark.parametrize(
    ("treaty", "expected"),
    [
        ({"ReinsType": "QS", "CededPercent": 0.5, "OccLimit": 3000, "PlacedPercent": 0.9}, 3000 * 0.9),
        ({"ReinsType": "PR", "RiskLevel": "LOC", "RiskAttachment": 500, "RiskLimit": 1000}, 4 * 1000),
        ({"ReinsType": "PR", "RiskLevel": "ACC", "CededPercent": 0.5, "RiskAttachment": 500}, 2 * (2000 - 500)),
        ({"ReinsType": "PR", "RiskLevel": "POL", "RiskLimit": 1000}, 2 * 1000),
        ({"ReinsType": "CXL", "OccAttachment": 7000, "OccLimit": 5000}, 1000),
        ({"ReinsType": "CXL", "OccFranchiseDed": 8001}, 0),
        ({"ReinsType": "CXL", "OccFranchiseDed": 5000, "OccReverseFranchise": 9000}, 8000),
        ({"ReinsType": "CXL", "OccReverseFranchise": 7999}, 0),
        ({"ReinsType": "QS", "ReinsPeril": "WSS"}, 4000),
    ],
)
def test_treaty_terms(run, treaty, expected):
    assert run([treaty], perils="WTC,WSS") == near([expected])


@pytest.mark.slow
def test_scope_fields_combine_with_and_and_rows_with_or(run):
    own = [("NA", "g", "x"), ("NA", "g", "y"), ("US", "g", "x"), ("US", None, "y")]
    locations = [
        row | dict(zip(("CountryCode", "LocGroup", "ReinsTag"), more, strict=True))
        for row, more in zip(FOUR, own, strict=True)
    ]
    accounts = [
        {"AccNumber": 1, "LOB": "home", "CedantName": "c"},
        {"AccNumber": 2, "LOB": "shop", "ProducerName": "p"},
    ]
    scopes = [
        {"CountryCode": "NA", "ReinsTag": "x"},
        {"LOB": "shop", "ProducerName": "p", "LocGroup": "g"},
        {"CedantName": "c", "LocNumber": 1},
    ]
    scopes = [row | {"ReinsNumber": 1} for row in scopes]
    assert run([{"ReinsType": "QS"}], scopes, "loc", locations, accounts) == near([2000, 0, 2000, 0])
    assert run([{"ReinsType": "PR", "RiskLevel": "LGR", "RiskLimit": 300}], (), "loc", locations) == near(
        [100, 100, 100, 300]
    )


@pytest.mark.slow
def test_priorities_inure_and_overlapping_treaties_cede_no_more_than_the_loss(run, caplog):
    share = {"ReinsType": "QS", "CededPercent": 0.75}
    assert run([share | {"InuringPriority": 2}, share]) == near([1500, 6000])
    assert run([share, share]) == near([4000, 4000])
    assert "overlap" in caplog.text


def test_a_risks_attaching_treaty_takes_the_policies_that_start_in_it(run):
    treaty = {
        "ReinsType": "QS",
        "AttachmentBasis": "RA",
        "ReinsInceptionDate": "2019-01-01",
        "ReinsExpiryDate": "2019-12-31",
    }
    accounts = [TWO[0] | {"PolInceptionDate": "2019-12-31"}, TWO[1] | {"PolInceptionDate": "2018-12-31"}]
    assert run([treaty], level="acc", accounts=accounts) == near([4000, 0])


CAT = {"ReinsType": "CXL", "OccAttachment": 100, "OccLimit": 200, "PlacedPercent": 0.5}
PRICED = CAT | {"ReinsPremium": 40}
EVENTS = losses(
    250, 500, 400, 350, Day=[10, 20, 30, 40], PortNumber="P", AccNumber=1, LocNumber=1, CoverageTypeId=1, PerilId="wtc"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("treaty", "ceded", "premium"),
    [
        (CAT, [150, 200, 200, 200], None),
        (CAT | {"Reinstatement": 0}, [150, 50, 0, 0], None),
        (CAT | {"ReinsType": "AXL", "AggAttachment": 200, "AggLimit": 300}, [0, 150, 150, 0], None),
        (
            CAT | {"UseReinsDates": "Y", "ReinsInceptionDate": "2019-01-21", "ReinsExpiryDate": "2019-01-31"},
            [0, 200, 200, 0],
            None,
        ),
        (
            PRICED | {"Reinstatement": 2, "ReinstatementCharge": "1;0.5"},
            [150, 200, 200, 50],
            [150, 50 + 150 / 2, 50 / 2, 0],
        ),
        (PRICED | {"Reinstatement": 2, "ReinstatementCharge": "100%"}, [150, 200, 200, 50], [150, 200, 50, 0]),
    ],
)
def test_annual_terms_dates_and_reinstatements(tmp_path, treaty, ceded, premium):
    folder = write_oed(tmp_path, FOUR, TWO, [treaty])
    gf.run_oed(folder, gf.read_ledger(EVENTS, 1), level="treaty", output=tmp_path / "out.csv")
    rows = pl.read_csv(tmp_path / "out.csv")
    assert rows["Ceded"].to_list() == near([0.5 * each for each in ceded])
    expected = {"Loss": -0.5 * sum(ceded)}
    if premium:
        assert rows["ReinstatementPremium"].to_list() == near([0.5 * 40 * restored / 200 for restored in premium])
        expected |= {"Premium": 0.5 * 40, "ReinstatementPremium": 0.5 * 40 * sum(premium) / 200}
    result = gf.evaluate(op("OEDPortfolio", path=folder, output="ceded"), EVENTS, trials=1)
    assert result.metrics().results[0].mean == near(expected)


@pytest.mark.slow
def test_a_portfolio_in_a_model_agrees_with_oed_run_and_expands_to_json():
    ledger = gf.read_ledger(EXAMPLES / "location_losses.csv", 1000)
    table = gf.run_oed(EXAMPLES / "oed", ledger)
    for output in ("gross", "ceded", "net"):
        graph = gf.load_model(op("OEDPortfolio", path=EXAMPLES / "oed", output=output))
        for model in (graph, gf.to_json(graph)):
            assert gf.evaluate(model, ledger).metrics().results[0].loss == near(table[output.title()].item())


@pytest.mark.slow
def test_the_export_has_a_folder_for_each_inuring_group(cli, tmp_path):
    folder = write_oed(tmp_path / "oed", FOUR, TWO, *FACULTATIVE)
    assert net_through_export(cli, folder, "WTC") == pytest.approx([2400, 2400 - 20, 2400 - 30, 2400 - 40])


@pytest.mark.parametrize(
    ("location", "treaty", "field"),
    [
        ({}, CAT | {"AggLimit": 5}, "AggLimit"),
        ({}, CAT | {"Reinstatement": 1}, "Reinstatement"),
        ({"LocDed6All": 5, "LocDedCode6All": 1}, CAT, "LocDedCode6All"),
    ],
)
def test_the_export_refuses_a_term_that_fm_files_cannot_hold(cli, tmp_path, location, treaty, field):
    folder = write_oed(tmp_path / "oed", [row | location for row in FOUR], TWO, [treaty])
    assert cli("oed", "export", folder, "fm").refused(f"line 2: {field}", "cannot hold")
    assert not Path("fm").exists()
