"""Models, tables of contracts and templates that are wrongly written."""

import pytest
from random_books import YEAR
from support import chain, op

RUN, MINE = "run x.json a.csv --trials 2", "check x.json --templates t"
SCALE = op("Scale", factor=1)


def model(content):
    return {"x.json": content}


def mine(expression):
    return model(op("Mine")) | {"t/Mine_1.0.json.j2": '{"_schema": "Scale_1.0", "factor": {{ ' + expression + " }}}"}


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (RUN, model([5]), ["$[0]", "5 is not a contract", "_schema"]),
        (RUN, model([op("Book", contracts=[SCALE])]), ["$[0]", "whole model", "List its contracts"]),
        (
            RUN,
            model(op("Book", contracts=[SCALE], retro=[op("Layer", losses="a.csv")])),
            ["$.retro[0].losses", "Remove its own"],
        ),
        (RUN, model(op("Layer", id=[1])), ["$.id", "[1]", "text in quotes"]),
        (
            RUN,
            model(op("CatXL", **YEAR, limit_value=1, reinstatements="5000@100%")),
            ["$.reinstatements", "'5000@100%'", "unlimited"],
        ),
        (RUN, model({"vertices": [SCALE], "steps": [SCALE]}), ["$.steps", "has both", "Keep one"]),
        (RUN, model({"vertices": []}), ["x.json", "at least one vertex"]),
        (RUN, model({"vertices": [SCALE], "edges": [5]}), ["$.edges[0]", "5 is not an edge", "Write {"]),
        (
            RUN,
            model({"vertices": [SCALE] * 2, "edges": [{"from": 0, "to": 1, "scale_value": "x"}]}),
            ["$.edges[0]", "scale_value is 'x'", "Write it like"],
        ),
        (
            RUN,
            model({"vertices": [SCALE | {"id": 1}, SCALE | {"id": "b"}], "edges": [{"from": 0, "to": 1}]}),
            ["1 is the position", "ids in quotes"],
        ),
        (RUN, model(chain(SCALE, op("LossSet", path="a.csv"))), ["takes no input", "Remove the edge"]),
        (RUN, model(op("Layer", losses={"blend": []})), ["$.losses.blend", "is []", "Give a list"]),
        (RUN, model(op("Layer", losses={"blend": ["a.csv"]})), ["$.losses.blend[0]", "'a.csv'", "Write it as"]),
        (
            RUN,
            model(op("Layer", losses={"blend": [], "scale": 2})),
            ["$.losses.scale", "no field 'scale'", "each entry"],
        ),
        (
            RUN,
            model(op("Layer", losses={"path": "a.csv", "where": "Day > 1", "filter": "Day > 2"})),
            ["where and filter", "Keep one"],
        ),
        (RUN, model(op("Layer", where=" OR ".join(["Day = 1"] * 300))), ["$.where", "limit of 200 operators"]),
        (RUN, model(op("Programme")), ["x.json", "either path, or levels"]),
        ("check t.csv", {"t.csv": "Type,Limit\n"}, ["t.csv", "no contracts", "Add a row"]),
        ("check t.csv --type CatXK", {"t.csv": "Id,Limit\na,1\n"}, ["--type is 'CatXK'", "CatXL"]),
        (
            "check t.csv --map Limit=A --map Attachment=A",
            {"t.csv": "Type,A\nLayer,1\n"},
            ["'A' to two fields", "Copy the column"],
        ),
        (MINE, mine("1 | round(1, 'up')"), ["line 1", "common, ceil or floor"]),
        (MINE, mine("['a'] | sum"), ["line 1", "'a' is none", "join"]),
        (MINE, mine("[{'a': 1}] | sum(attribute='b')"), ["line 1", "no attribute 'b'", "Correct its name"]),
        (MINE, mine("0 | add_months(1.5)"), ["line 1", "1.5 is not a whole number", "add_days"]),
        (MINE, mine("0 | add_months(999999)"), ["line 1", "999999 months is no date", "Correct it"]),
        (
            MINE,
            mine("1") | {"t/Mine_1.0.schema.json": [1]},
            ["Mine_1.0.schema.json", "not a JSON Schema", "different names"],
        ),
        (MINE, {"t/Scale_1.0.json.j2": "{}"}, ["Scale_1.0 is a core operation", "another name"]),
        ("templates test t", mine("1"), ["has no cases", "NAME_1.0.tests.json"]),
        (
            "templates test t",
            mine("1") | {"t/Mine_1.0.tests.json": {}},
            ["Mine_1.0.tests.json", "no list of cases", "Give each"],
        ),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)
