"""Options that cannot be read, or that do not go together."""

import pytest

RUN = "run x.json a.csv --trials 2"
SWEEP = f"{RUN} --vary limit_value=1,2"


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (f"{RUN} --return-periods 2,x", {}, ["--return-periods is '2,x'", "250,100"]),
        (f"{RUN} --column Loss=A --column Loss=B", {}, ["Loss twice", "'A' and 'B'", "Keep one"]),
        (f"{RUN} --column Loss=Los", {}, ["a.csv", "no column 'Los'", "'Loss'"]),
        (f"{RUN} --vary limit_value", {}, ["--vary takes each field once", "10m,20m"]),
        (f"{RUN} --vary limit_value=1,1", {}, ["limit_value once", "different values"]),
        (f"{RUN} --vary limit_value=big", {}, ["--vary", "'big'", "Give numbers"]),
        (f"{RUN} --years 0", {}, ["--years is 0", "1 to 100"]),
        (f"{RUN} --years 3", {}, ["--years is 3", "Give fewer"]),
        (f"{RUN} --seed -1", {}, ["--seed is -1", "0 or more"]),
        (f"{RUN} --type CatXL", {}, ["--type applies to a table", "Leave it out"]),
        (f"{RUN} --as-at soon", {}, ["--as-at", "'soon'", "ISO date"]),
        (f"{SWEEP} --save-total t.csv", {}, ["--save-total", "--vary", "Leave one out"]),
        (f"{SWEEP} --limit mean_loss=1", {}, ["Limits need a total", "Leave one out"]),
        ("run m.json --only 'Dek = 1'", {}, ["--only", "'Dek'", "'Desk'"]),
        ("run x.json a.csv --trials 5:2", {}, ["--trials is", "first trial and then the last"]),
        ("run @flags", {"flags": 'x.json "a.csv'}, ["flags", "never closed", "Close it"]),
        ("metrics a.csv --as-at 2026-01-01", {}, ["--as-at", "a.csv is no roll-up", "--filter"]),
        ("events kept a.csv", {}, ["kept is a roll-up", "Leave a.csv out"]),
        ("events m.json --trials 2 --top 0", {}, ["--top is 0", "from 1"]),
        ("events m.json --trials 2 --return-periods 9", {}, ["period is 9", "1 in 2", "Give less"]),
        ("events m.json --trials 2 --figures f.csv", {}, ["f.csv", ".xlsx"]),
        ("scenario m.json --trials 2 --event 7 --trial 9", {}, ["--trial is 9", "from 1 to 2"]),
        ("explain m.json --trials 2 --trial 1 --contract C", {}, ["id 'C'", "A, B"]),
        ("explain m.json --trials 2 --trial 1 --where 'Regoin = 1'", {}, ["--where", "'Regoin'", "'Region'"]),
        (
            "compare m.json --view v.csv --views v.csv",
            {"v.csv": "Severity\n2\n"},
            ["--view and --views", "Put each file"],
        ),
        ("compare kept --views v.csv", {"v.csv": "Severity\n2\n"}, ["--views needs a model", "kept is a roll-up"]),
        ("metrics kept --prior m.json", {}, ["--prior takes a roll-up", "--save"]),
        ("templates table CatXL", {}, ["-o goes with templates table", "book.xlsx"]),
        ("templates table CatXK -o t.csv", {}, ["'CatXK'", "CatXL"]),
        ("templates new CatXL", {}, ["is built in", "another name"]),
        ("fm -i - - -o o.csv", {}, ["each be used once", "Name a file"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


def test_a_value_may_be_longer_than_any_file_name(cli, write):
    condition = f"EventId IN ({', '.join(map(str, range(2, 200)))})"
    ledger = write("l.csv", "Trial,EventId,Loss\n1,1,5\n1,2,7\n")
    assert (
        cli("metrics", ledger, "--trials", 1, "--filter", condition, "--json").json["results"][0]["mean"]["Loss"] == -7
    )
