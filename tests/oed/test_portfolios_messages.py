"""OED terms that are not applied, and folders whose files are unclear."""

import pytest

RUN = "oed run oed --loss-factor 0.5"
LOCATION = {"PortNumber": "P", "AccNumber": "A", "LocNumber": 1, "LocPerilsCovered": "WTC", "BuildingTIV": 100}
ACCOUNT = {"PortNumber": "P", "AccNumber": "A", "PolNumber": 1}


def csv(*rows):
    return "".join(",".join(map(str, cells)) + "\n" for cells in (rows[0], *(row.values() for row in rows)))


def oed(location=(), account=()):
    return {"oed/location.csv": csv(LOCATION | dict(location)), "oed/account.csv": csv(ACCOUNT | dict(account))}


def per_risk(account):
    treaty = {"ReinsNumber": 1, "ReinsType": "PR", "InuringPriority": 1, "RiskLevel": "LOC", "RiskLimit": 10}
    return {"oed/ri_info.csv": csv(treaty), "oed/ri_scope.csv": csv({"ReinsNumber": 1, "AccNumber": account})}


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (
            RUN,
            oed() | {"oed/old.csv": csv(LOCATION)},
            ["location.csv is read as the location file", "old.csv", "--location"],
        ),
        (RUN, oed(account={"CondClass": 1}), ["account.csv", "CondClass is set but not applied", "CondTag"]),
        (
            RUN,
            oed({"LocDed1Building": 5, "LocDedCode1Building": 4}),
            ["DedCode 4", "not applied", "no annual aggregate deductible"],
        ),
        (RUN, oed() | per_risk("Z"), ["ri_scope.csv", "matches nothing", "Check its ids"]),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (
            RUN,
            {"oed/a.csv": csv(LOCATION), "oed/b.csv": csv(LOCATION), "oed/account.csv": csv(ACCOUNT)},
            ["a.csv, b.csv could each be the location file", "--location"],
        ),
        (
            RUN,
            {"oed/account.csv": csv(ACCOUNT | {"AnnualRevenue": 5})},
            ["account.csv", "cyber portfolio", "table of contracts"],
        ),
        (RUN, oed({"LocPerilsCovered": "WXY"}), ["location.csv, line 2", "LocPerilsCovered", "WXY"]),
        (RUN, oed() | {"oed/account.csv": "PortNumber,AccNumber\nP,A\n"}, ["account.csv", "PolNumber"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)
