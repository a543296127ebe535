"""Runs and exports that a portfolio cannot give."""

import pytest

RUN = "oed run oed --loss-factor 0.5"
OED = {
    "oed/location.csv": "PortNumber,AccNumber,LocNumber,LocPerilsCovered,BuildingTIV\nP,A,1,WTC,100\n",
    "oed/account.csv": "PortNumber,AccNumber,PolNumber\nP,A,1\n",
}


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (f"{RUN} --perils WXYZ", OED, ["--perils", "WXYZ"]),
        (f"{RUN} --perils QEQ", OED, ["No location has a TIV", "LocPerilsCovered and --perils"]),
        (f"{RUN} --level treaty", OED, ["--level treaty needs reinsurance", "Add ri_info"]),
        (f"{RUN} --trials 5", OED, ["--trials applies to a ledger", "leave it out"]),
        ("oed run oed --loss-factor -1", OED, ["--loss-factor is -1", "such as 0.3"]),
        ("oed run oed a.csv --loss-factor 1", OED, ["ledger and --loss-factor", "Choose one"]),
        ("oed run oed a.csv --seed 1", OED, ["a.csv has trials of its own", "--seed", "Leave it out"]),
        ("oed export oed fm --perils QEQ", OED, ["No location has a TIV", "--perils"]),
        ("check x.json --location a.csv", {}, ["--location applies to a folder of OED files", "Leave it out"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        ("oed run oed --loss-factor 30", OED, ["--loss-factor 30", "written 0.3"]),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)
