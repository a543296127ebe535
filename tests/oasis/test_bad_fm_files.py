"""FM files that contradict themselves."""

import pytest

FM = "fm -a 2 -p fm -i gul.csv -o out.csv"


def files(links="1,1,1", policies="1,1,1,1", xref="1,1,1", losses="1,1,1,5"):
    return {
        "fm/fm_programme.csv": f"from_agg_id,level_id,to_agg_id\n{links}\n",
        "fm/fm_policytc.csv": f"layer_id,level_id,agg_id,profile_id\n{policies}\n",
        "fm/fm_profile.csv": "profile_id,calcrule_id\n1,100\n",
        "fm/fm_xref.csv": f"output,agg_id,layer_id\n{xref}\n",
        "gul.csv": f"event_id,item_id,sidx,loss\n{losses}\n",
    }


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (FM, {"fm/other": ""}, ["fm: there is no fm_", "Name the folder"]),
        (FM, files(links="0,1,1"), ["fm_programme.csv, line 2", "from_agg_id is 0", "from 1"]),
        (FM, files(links="1,1,0"), ["fm_programme.csv, line 2", "to_agg_id is 0", "from 1"]),
        (FM, files(links="1,1,1\n1,2,1\n7,2,1", policies="1,1,1,1\n1,2,1,1"), ["fm_programme", "level 2 takes node 7"]),
        (FM, files(policies="1,1,1,1\n1,2,1,1"), ["fm_policytc", "level 2 is not in", "Add or remove"]),
        (FM, files(policies="1,1,1,1\n1,1,7,1"), ["fm_policytc", "no node 7", "Remove its row"]),
        (FM, files(policies="1,1,1,1\n1,1,1,1"), ["fm_policytc", "two profiles for layer 1", "Keep one"]),
        (FM, files(xref="1,1,1\n2,1,1"), ["fm_xref.csv, line 3", "same agg_id", "Keep one"]),
        (
            FM,
            files() | {"fm/fm_programme.csv": "from_agg_id,level_id\n1,1\n"},
            ["fm_programme.csv", "'to_agg_id'", "Add it"],
        ),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (FM, files(links="1,1,1\n2,1,1"), ["fm_xref.csv gives no output", "not written"]),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)
