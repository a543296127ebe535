"""Tables, models and templates that may not say what was meant, or that cannot be read."""

import json

import pytest
from random_books import YEAR
from support import op

import graphfm as gf

TABLE, MODEL, MINE = "run t.csv a.csv --trials 2", "check x.json", "check x.json --templates t"
SCALE = op("Scale", factor=1)
NODE = {"id": "a", "items": [1], "profile": "p"}


def table(headers, cells):
    return {"t.csv": f"Id,Type,Inception,Expiration,{headers}\nx,CatXL,2026-01-01,2027-01-01,{cells}\n"}


def model(content):
    return {"x.json": content}


def mine(text):
    return model(op("Mine")) | {"t/Mine_1.0.json.j2": text}


def programme(*levels, **fields):
    return model(op("Programme", levels=list(levels), profiles={"p": {"calcrule_id": 100}}, **fields))


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (
            TABLE,
            table("Limit,Premium,No of reinstatements", "50,5,2"),
            ["t.csv: No of reinstatements", "at 100%", "2@50%"],
        ),
        (
            TABLE,
            table("Limit,Premium,ROL", "50,5,20%"),
            ["t.csv, line 2", "ROL is not applied", "differs from Premium", "--map"],
        ),
        (TABLE, table("Limit,Attachment", "$50,€5"), ["t.csv", "marked $, €", "Add a Currency column"]),
        (
            f"{TABLE} --map 'Limit=Cover (000s)'",
            table("Cover (000s)", "50"),
            ["t.csv", "'Cover (000s)' suggests thousands", "Write them whole"],
        ),
        (
            TABLE,
            table("Limit,Limit group", "50,g"),
            ["t.csv: Limit group is a tag", "no column Group limit", "Tag Limit group"],
        ),
        (
            MODEL,
            model({"vertices": [SCALE | {"id": name} for name in "abc"], "edges": [{"from": "a", "to": "b"}]}),
            ["vertex 'c'", "has no edge", '"after": []'],
        ),
        (
            "check t",
            mine('{"_schema": "Scale_1.0", "factor": {{ facter }}}')
            | {"t/Mine_1.0.schema.json": {"properties": {"factor": {"type": "number"}}}},
            ["Mine_1.0.json.j2", "'facter' is no field", "'factor'"],
        ),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (f"{TABLE} --map Shair=Line", table("Limit,Line", "50,5%"), ["t.csv", "no field 'Shair'", "Share"]),
        (TABLE, table("Limit,Losses", '50,"{""path"": }"'), ["t.csv, line 2", "Losses", "not valid JSON"]),
        (MODEL, model(op("Layer", where=5)), ["$.where", "is 5", "Write a condition"]),
        (MODEL, model(op("Layer", where="Region = '" + "x" * 100_000 + "'")), ["$.where", "longer than the limit"]),
        (MODEL, model(op("LossSet", path="a.csv", losses="b.csv")), ["$.losses", "takes no input", "Remove it"]),
        (
            MODEL,
            model(op("CatXL", **YEAR | {"inception_date": "2026-02-30"}, limit_value=1)),
            ["$.inception_date", "2026-02-30"],
        ),
        (MODEL, model({"steps": [SCALE | {"id": [1]}]}), ["$.steps[0].id", "[1]", "text in quotes"]),
        (
            MODEL,
            model({"steps": [SCALE, SCALE | {"after": [{"form": 0}]}]}),
            ["$.steps[1].after", "{'form': 0}", "Give an id"],
        ),
        (
            MODEL,
            model({"vertices": [SCALE | {"_internal_terminal": "yes"}]}),
            ["$.vertices[0]._internal_terminal", "'yes'", "true or false"],
        ),
        (MODEL, model('{"_schema": "Scale_1.0", "factor": NaN}'), ["x.json", "NaN"]),
        (
            MODEL,
            model(op("CalcRule", calcrule_id=12, deductible_1=1, limit_1=5)),
            ["calcrule 12 does not use limit_1", "reads deductible_1"],
        ),
        (MODEL, programme([{"id": "a", "items": [1]}]), ["node 'a' of level 1", "a profile or layers"]),
        (MODEL, programme([{"id": "a", "profile": "p"}]), ["node 'a' of level 1 needs items"]),
        (MODEL, programme([NODE], [{"id": "b", "profile": "p"}]), ["node 'b' of level 2 needs items or from"]),
        (MODEL, programme([NODE], [NODE | {"id": "b", "from": ["a"]}]), ["two parents at level 2", "Keep one"]),
        (MODEL, programme([NODE], tiv={"2": 5}), ["tiv names the item '2'", "no node has"]),
        (MODEL, model(op("Programme", path="fm", tiv={"1": 5})), ["x.json", "Remove profiles and tiv"]),
        (
            MINE,
            mine('{"_schema": "LossSet_1.0", "path": "own.csv"}'),
            ["'own.csv' is not in the template folders", "a field"],
        ),
        (MINE, mine("{% for n in [] recursive %}{% endfor %}"), ["Mine_1.0.json.j2", "line 1", "not available"]),
        (
            MINE,
            mine("{}") | {"t/Mine_1.0.schema.json": {"properties": {"a": {"pattern": "("}}}},
            ["schema of Mine_1.0 is not valid", "Correct it"],
        ),
        ("templates test t", mine("{}") | {"t/Mine_1.0.tests.json": [{"name": 5}]}, ["Mine_1.0.tests.json, at $[0]"]),
        ("templates new 'my layer'", {}, ["'my layer' cannot name a contract", "letters and digits"]),
        ("templates new Mine --templates a.csv/t", {}, ["cannot be made", "Name another with --templates"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gf.load_model(op("Scale", factor=float("nan"))), "factor .* is NaN. Give a finite number"),
        (
            lambda: gf.evaluate(gf.load_model(op("Layer")), vary={"limit_value": [1, 2]}),
            "vary needs the contract as it is written. Pass it to load_model",
        ),
        (
            lambda: gf.register_operation(type("Scale", (gf.ops.CustomOperation,), {})),
            "Scale_1.0 is built in. Give your class another name",
        ),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("limit", "files", "words"),
    [
        ("TEMPLATE_STEPS", mine("{% for n in range(9) %}{{ n }}{% endfor %}"), ["2 steps", "Shorten its loops"]),
        ("TEMPLATE_OUTPUT", mine("{{ 'abc' ~ 'def' }}"), ["MB of output for one contract"]),
        ("TEMPLATE_VERTICES", mine(json.dumps({"steps": [SCALE] * 3})), ["Mine_1.0 expands to more", "2 vertices"]),
        ("VERTICES", mine(json.dumps({"steps": [SCALE] * 3})), ["2 vertices", "Split the model"]),
        ("EDGES", mine(json.dumps({"steps": [SCALE] * 4})), ["2 edges", "Split the model"]),
        ("JSON_BYTES", mine("{}"), ["x.json: larger than the limit", "Split the model"]),
    ],
)
def test_a_model_over_a_limit_is_refused(typed, monkeypatch, limit, files, words):
    monkeypatch.setattr(f"graphfm.limits.{limit}", 2)
    assert typed(MINE, files).refused(*words)


def test_a_sweep_over_the_limit_is_refused(typed, monkeypatch):
    monkeypatch.setattr("graphfm.limits.ALTERNATIVES", 2)
    assert typed("run x.json a.csv --vary limit_value=1,2,3", {}).refused("--vary", "2 alternatives", "fewer values")
