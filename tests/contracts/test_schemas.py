"""jsonschema and jsonschema-rs agree, so an editor and a run judge a contract alike."""

import json

import json5
import jsonschema
import jsonschema_rs
import pytest
from referencing import Registry, Resource
from support import EXAMPLES, ROOT, op

import graphfm as gf

FILES = [*sorted((ROOT / "schemas").glob("*_*.json")), *EXAMPLES.glob("templates/*.schema.json")]
SCHEMAS = {file.name.removesuffix(".json").removesuffix(".schema"): json.loads(file.read_bytes()) for file in FILES}
COMMON = json.loads((ROOT / "schemas/common.json").read_bytes())
ODD = [None, True, 0, -1, 0.5, 2.0, 7, 1e20, "", "2019-01-01", "Loss", [], ["a"], [1, 2], [[0, 1]], [{}], {}, {"a": 1}]


def contracts_in(value):
    if isinstance(value, dict) and isinstance(value.get("_schema"), str):
        yield value
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from contracts_in(inner)


@pytest.fixture(scope="module")
def examples():
    """Each as it is written, and the operations that it expands to."""
    files = sorted(EXAMPLES.glob("*.json"))
    written = [json5.loads(file.read_text("utf-8")) for file in files]
    return list(contracts_in([written, [gf.to_json(gf.load_model(file, EXAMPLES / "templates")) for file in files]]))


@pytest.mark.slow
@pytest.mark.parametrize("name", SCHEMAS)
def test_both_validators_agree(name, examples):
    schema = SCHEMAS[name]
    jsonschema.Draft202012Validator.check_schema(schema)
    assert jsonschema_rs.meta.is_valid(schema)
    slow = jsonschema.Draft202012Validator(
        schema, registry=Registry().with_resource("common.json", Resource.from_contents(COMMON))
    )
    fast = jsonschema_rs.Draft202012Validator(
        schema, registry=jsonschema_rs.Registry([("file:///s/common.json", COMMON)]), base_uri="file:///s/"
    )
    own = [contract for contract in examples if contract["_schema"] == name]
    assert all(slow.is_valid(contract) and fast.is_valid(contract) for contract in own)
    base = min(own, key=lambda contract: len(str(contract)), default={"_schema": name})
    for changed in (base | {field: value} for field in [*schema["properties"], "other"] for value in ODD):
        faults = {tuple(error.absolute_path) for error in slow.iter_errors(changed)}
        assert faults == {tuple(error.instance_path) for error in fast.iter_errors(changed)}, changed


def test_every_fault_of_an_authors_schema_has_its_path(cli, write):
    write("own/Mine_1.0.json.j2", '{"_schema": "Scale_1.0", "factor": {{ cut }}}')
    command = ["check", write("m.json", op("Mine", cut=2)), "--templates", "own"]
    write("own/Mine_1.0.schema.json", {"properties": {"cut": {"type": "float", "minimum": "0"}}, "required": "cut"})
    assert cli(*command).refused(
        "Mine_1.0.schema.json, at $.properties.cut.type", "$.properties.cut.minimum", "$.required"
    )
    write("own/Mine_1.0.schema.json", {"properties": {"cut": {"maximun": 1, "x-unit": "share"}}})
    ran = cli(*command)
    assert ran.code == 0 and ran.err.count("warning") == 1 and "Did you mean 'maximum'" in ran.err
