"""FM files and loss streams that do not fit one another."""

import pytest
from support import stream

FM = "fm -a 2 -p fm -i a.bin -o out.csv"
FILES = {
    "fm/fm_programme.csv": "from_agg_id,level_id,to_agg_id\n1,1,1\n",
    "fm/fm_policytc.csv": "layer_id,level_id,agg_id,profile_id\n1,1,1,1\n",
    "fm/fm_profile.csv": "profile_id,calcrule_id\n1,100\n",
    "fm/fm_xref.csv": "output,agg_id,layer_id\n1,1,1\n",
    "a.bin": stream({(1, 1): {1: 5.0}}),
}


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (
            "fm -a 0 -p fm -i a.bin -o out.csv",
            FILES | {"fm/fm_xref.csv": "output,agg_id,layer_id\n1,7,1\n"},
            ["fm_xref.csv does not list every top node", "numbered from 1"],
        ),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (
            FM,
            FILES | {"fm/fm_programme.csv": "from_agg_id,level_id,to_agg_id\n"},
            ["fm_programme.csv has no rows", "at least one level"],
        ),
        (
            FM,
            FILES
            | {
                "fm/items.csv": "item_id,coverage_id\n1,7\n",
                "fm/coverages.csv": "coverage_id,tiv\n1,100\n",
                "fm/fm_profile.csv": "profile_id,calcrule_id,deductible_1\n1,6,0.1\n",
            },
            ["items.csv, line 2", "coverage 7 is not in", "Add it"],
        ),
        (
            "fm -a 2 -p fm -i a.bin b.bin -o out.csv",
            FILES | {"b.bin": stream({(2, 1): {1: 5.0}}, samples=2)},
            ["b.bin has 2 samples", "a.bin has 1", "Run them apart"],
        ),
        ("fm -a 2 -p fm -i a.bin b.bin -o out.csv", FILES, ["b.bin", "Check the path"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("terminal", "command", "words"),
    [
        ("stdin", "fm -p fm -o out.csv", ["no loss stream to read", "with -i"]),
        ("stdout", "fm -p fm -i a.bin", ["output is binary", "with -o"]),
    ],
)
def test_a_terminal_is_no_stream(typed, monkeypatch, terminal, command, words):
    monkeypatch.setattr(f"sys.{terminal}.isatty", lambda: True)
    assert typed(command, FILES).refused(*words)


@pytest.mark.parametrize("name", ["a.bin", "l.csv"])
def test_an_event_with_too_many_losses_is_refused(typed, monkeypatch, name):
    monkeypatch.setattr("graphfm.limits.STREAM_EVENT_LOSSES", 1)
    rows = {"l.csv": "event_id,item_id,sidx,loss\n1,1,1,5\n1,1,2,5\n"}
    assert typed(f"fm -p fm -i {name} -o out.csv", FILES | rows).refused(name, "limit")
