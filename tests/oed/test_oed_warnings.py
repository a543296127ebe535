"""What is dropped or guessed is said, and nothing else is."""

import pytest
from support import write_oed

SITE = {"BuildingTIV": 1000}
QS = {"ReinsType": "QS"}
PER_RISK = {"ReinsType": "PR", "RiskLevel": "LOC", "RiskLimit": 500}
DATES = {"ReinsInceptionDate": "2026-01-01", "ReinsExpiryDate": "2026-12-31"}
STEP = {"StepNumber": 1, "TriggerBuildingStart": 1, "PayOutBuildingStart": 300}


@pytest.fixture
def run(cli, tmp_path):
    def call(locations, accounts, treaties=()):
        folder = write_oed(tmp_path / "oed", [SITE | row for row in locations], accounts, treaties)
        ran = cli("oed", "run", folder, "--loss-factor", 1, "--json")
        assert ran.code == 0
        return ran

    return call


@pytest.mark.slow
@pytest.mark.parametrize(
    ("location", "account", "treaty", "words"),
    [
        ({}, {"PolStatus": "C", "AccStatus": "Q"}, {}, "PolStatus, AccStatus are set but not applied"),
        ({"LocExpiryDate": "2001-01-01"}, {}, {}, "LocExpiryDate is set but not applied"),
        ({}, {"PolExpiryDate": "2001-01-01"}, {}, "PolExpiryDate is set but not applied"),
        ({"PercentComplete": 0}, {}, {}, "PercentComplete is set"),
        ({}, {"PolGrossPremium": 5}, {}, "PolGrossPremium is set"),
        ({}, {"PolLimitCBI": 5}, {}, "PolLimitCBI is set"),
        ({}, {"BIPOI": 90}, {}, "only from the location file"),
        ({"PolDed6All": 5}, {}, {}, "only from the account file"),
        ({"SiteDed": 5}, {}, {}, "SiteDed is set"),
        ({}, {}, {"DeemedPercentPlaced": 1}, "DeemedPercentPlaced is set"),
        ({}, {}, {"PlacedPercent": 1, "PlacementPercent": 0.5}, "has PlacedPercent too"),
        ({}, {}, DATES, "UseReinsDates is blank"),
        ({}, {}, PER_RISK | {"Reinstatement": 0}, "Reinstatement 0 is read as blank"),
        ({}, STEP, {}, "no StepTriggerType"),
        ({}, STEP | {"StepTriggerType": 2}, {}, "PayOutBuildingStart is set but not applied"),
        ({}, {"CondClass": 1}, {}, "CondClass is set but not applied"),
        ({"CondTag": "a", "CondPriority": 2}, {"CondTag": "a", "CondPriority": 1, "CondDed6All": 5}, {}, "another"),
        ({"LocDed1Building": 5, "LocDedCode1Building": 5, "LocDed3Contents": 1}, {}, {}, "LocDed3Contents is set"),
    ],
)
def test_a_dropped_field_gets_one_warning(run, location, account, treaty, words):
    said = run([location], [account], [QS | treaty]).err
    assert words in said and said.count("warning:") == 1 and "Did you mean" not in said


@pytest.mark.parametrize(
    ("column", "value", "meant"),
    [("PolPerilsCoverd", "WTC", "PolPerilsCovered"), ("LayerParticipaton", 0, "LayerParticipation")],
)
def test_a_misspelt_field(run, column, value, meant):
    assert f"Did you mean {meant!r}" in run([{}], [{column: value}]).err


@pytest.mark.slow
def test_a_later_row_of_a_policy_or_location(run):
    assert "line 3: AccParticipation is set" in run([{}], [{}, {"AccParticipation": 0.5}]).err
    assert "line 3: CondNumber is set" in run([{"CondTag": "a"}, {"CondNumber": 1}], [{"CondTag": "a"}]).err


def test_nothing_to_say(run):
    location = {"YearUpgraded": 2005, "RoofDeckAttachment": 1, "OccupantPeriod": 1, "PercentSprinklered": 0.5}
    location |= {"PercentComplete": 1, "FlexiLocLimit": 5, "CountryCode": "US", "CountyCode": 12, "LOB": "Home"}
    account = {"PolStatus": "B", "YearFounded": 1990, "ScaleFactor": 1, "BIPOI": 365, "CountryCode": "US"}
    said = run([location], [account], [QS | DATES | {"UseReinsDates": "N", "DeemedPercentPlaced": 0}]).err
    assert "warning:" not in said and "note:" not in said


@pytest.mark.parametrize(
    ("a", "b", "terms", "gross", "is_tie"),
    [
        # b leaves 300 + 300, and a takes 1,000 of 1,000 + 300.
        ((1, 2), (2, 3), {"CondLimit6All": 600}, 1000 + 300, True),
        # a leaves 500 + 500, and b takes 600 of 500 + 1,000.
        ((1, 2), (2, 3), {"CondLimit6All": 600, "CondPriority": 2}, 500 + 600, False),
        ((1, 2, 3), (2, 3), {"CondLimit6All": 600}, 1000, False),
        ((1, 2), (1, 2), {"CondLimit6All": 600}, 600 + 1000, False),
        ((1, 2), (1, 2), {"CondDed6All": 100}, 1000 - 100 + 1000, True),
        ((1, 2), (2, 3), {"CondLimit3Contents": 600}, 1000 + 1000, False),
    ],
)
def test_conditions_of_one_priority(run, a, b, terms, gross, is_tie):
    locations = []
    for number in (1, 2, 3):
        tags = [tag for tag, members in [("a", a), ("b", b)] if number in members]
        locations += [{"LocNumber": number, "CondTag": tag} for tag in tags or [None]]
    ran = run(locations, [{"CondTag": "a", "CondLimit6All": 1000}, {"CondTag": "b"} | terms])
    assert ran.json[0]["Gross"] == pytest.approx(gross)
    assert ("CondPriority" in ran.err) == is_tie


def test_a_location_group_stops_at_its_portfolio(cli, tmp_path):
    ports = [{"PortNumber": "P"}, {"PortNumber": "Q"}]
    locations, scopes = ([port | row for port in ports] for row in (SITE | {"LocGroup": "g"}, {"ReinsNumber": 1}))
    write_oed(tmp_path, locations, ports, [PER_RISK | {"RiskLevel": "LGR"}], scopes)
    assert [row["Ceded"] for row in cli("oed", "run", tmp_path, "--loss-factor", 1, "--json").json] == [500, 500]
