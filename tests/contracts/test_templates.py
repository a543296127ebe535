"""Users' templates: values stay values, faults have a line, and nothing gets out of the sandbox."""

import json
import subprocess
import sys
from functools import partial

import jinja2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FHCF, GRAPHFM, YEAR, losses, op, paid, posix

import graphfm as gf
from graphfm.contracts.catalogue import TEMPLATES
from graphfm.contracts.compiled import Compiled
from graphfm.contracts.sandbox import Sandbox


def test_a_template_has_defaults_and_uses_other_templates(template):
    schema = {"properties": {"size": {"type": "number", "default": 4}, "note": {"type": "string"}}}
    folder = template(
        '{"_schema": "Layer_1.0", "limit_value": {{ size * 2 }}, "meta": {{ note | default("none") }}}', schema
    )
    assert paid(gf.load_model(op("Mine"), folder), losses(100)) == [8]
    assert paid(gf.load_model(op("Mine", size=10), folder), losses(100)) == [20]


def test_without_a_schema_the_templates_variables_are_its_fields(template):
    folder = template("{vertices: [{_schema: 'Scale_1.0', factor: {{ share }},},]}")
    assert paid(gf.load_model(op("Mine", share=0.5), folder), losses(100)) == [50]
    with pytest.raises(gf.InputError, match="Did you mean 'share'"):
        gf.load_model(op("Mine", shar=0.5), folder)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.text("\"'\\{}[],:/* \nx<&", min_size=1) | st.just('", "_schema": "Scale_1.0", "factor": 9, "id": "'))
def test_a_quote_in_a_name_cannot_change_the_graph(template, name):
    folder = template('{"vertices": [{"_schema": "SetRecordType_1.0", "id": "of {{ name }}", "type": {{ name }}}]}')
    (vertex,) = gf.load_model(op("Mine", name=name), folder).vertices
    assert (vertex.id, vertex.op) == (f"of {name}", gf.ops.SetRecordType(name))


@pytest.mark.parametrize(
    ("third_line", "words"),
    [
        ('{"_schema": "Scale_1.0", "factor": {{ shar }}}', ["'shar' is undefined"]),
        ('{"_schema": "Scale_1.0", "factor": {{ [shar] }}}', ["'shar' is undefined"]),
        ('{"_schema": "Scale_1.0", "factor": {{ 1 / 0 }}}', ["division by zero"]),
        ('{"_schema": "Scale_1.0", "factor": {{ 1 + }}}', ["unexpected"]),
        ('{"_schema": "Scale_1.0" "factor": 1}', ["not valid JSON"]),
        ('{"_schema": "OccurrenceLimit_1.0", "limit": {{ -share }}}', ["limit is -1"]),
        ('{"_schema": "Scale_1.0", "factor": 1}], "edges": [{"from": 0, "to": 5}', ["dangles"]),
    ],
)
def test_an_error_names_the_template_its_line_and_the_contract(cli, write, template, third_line, words):
    text = '{"vertices": [\n{% for n in range(2) %}{"_schema": "LossSet_1.0"},{% endfor %}\n' + third_line + "\n]}"
    folder = template(text, {"properties": {"share": {}}})
    ran = cli("check", write("m.json", [FHCF, op("Mine", id="mine", share=1)]), "--templates", folder)
    assert ran.refused("Mine_1.0.json.j2, line 3", "$[1] (Mine_1.0 'mine')", *words)


@pytest.mark.parametrize(
    "text",
    [
        "{{ ''.__class__.__mro__ }}",
        "{{ dict.mro() }}",
        "{{ range.__globals__ }}",
        "{{ oed_graph.__self__ }}",
        "{{ '{0.__class__}'.format(1) }}",
        "{{ [1] | map(attribute='__class__') | list }}",
        "{{ '' | attr('__class__') }}",
        "{{ self }}",
        "{% include '../secret.json' %}",
        "{% include 'link.json' %}",
        "{% include 'SECRET' %}",
        '{"_schema": "LossSet_1.0", "path": "SECRET"}',
        '{"_schema": "LossSet_1.0", "path": "../secret.json"}',
    ],
)
@posix
def test_a_template_reaches_neither_python_nor_other_files(cli, write, template, text):
    secret = write("secret.json", op("Scale", factor=1))
    folder = template(text.replace("SECRET", str(secret)), {"properties": {}})
    (folder / "link.json").symlink_to(secret)
    assert cli("check", write("m.json", op("Mine")), "--templates", folder).refused("Mine_1.0.json.j2")


@posix
def test_a_linked_part_of_a_folder_leads_nowhere_else(cli, write, template, tmp_path):
    losses(5).write_parquet(tmp_path / "secret.parquet")
    folder = template('{"_schema": "LossSet_1.0", "path": "parts"}', {"properties": {}})
    (folder / "parts").mkdir()
    (folder / "parts" / "one.parquet").symlink_to(tmp_path / "secret.parquet")
    assert cli("run", write("m.json", op("Mine")), "--templates", folder, "--trials", 1).refused("Mine_1.0.json.j2")


def test_a_schema_refers_to_no_other_file(cli, write, template):
    other = write("other.json", {"type": "number"})
    folder = template("{}", {"properties": {"x": {"$ref": other.as_uri()}}})
    assert cli("check", write("m.json", op("Mine", x=1)), "--templates", folder).refused("only to itself")


@pytest.mark.parametrize(
    "form",
    [
        "Site IN (SELECT a FROM read_csv('{}'))",
        "Site IN (/**/sElEcT * FROM read_csv('{}'))",
        "Site > avg(Site) OR '{}' = ''",
    ],
)
def test_a_filter_or_formula_sees_only_its_own_row(cli, write, form):
    expression = form.format(write("secret.csv", "a\n1\n"))
    assert cli("check", write("m.json", op("MetadataFilter", expression=expression))).refused("Write a condition")
    assert cli("check", write("m.json", op("Compute", value=expression))).refused("Write a formula")
    assert cli("check", write("m.json", op("Compute", columns={"A": expression}))).refused("Write a formula")


DOUBLING = "{% set n = namespace(x=START) %}{% for i in range(200) %}{% set n.x = STEP %}{% endfor %}{{ n.x }}"
RUNAWAYS = {
    "itself": ('{"_schema": "Mine_1.0", "n": {{ n }}}', "endless expansion: Mine_1.0 -> Mine_1.0"),
    "deeper": ('{"_schema": "Mine_1.0", "n": {{ n + 1 }}}', "endless expansion"),
    "wider": (
        '{% if n < 30 %}{"vertices": [{"_schema": "Mine_1.0", "n": {{ n + 1 }}}, '
        '{"_schema": "Mine_1.0", "n": {{ n + 1 }}}]}{% else %}{"_schema": "LossSet_1.0"}{% endif %}',
        "vertices",
    ),
    "loops": ("{% set r = range(99999) %}{% for a in r %}{% for b in r %}{% endfor %}{% endfor %}", "steps"),
    "max": ("{% set r = range(99999) | list %}{% for a in range(500) %}{{ r | max }}{% endfor %}", "steps"),
    "in": ("{% set r = range(99999) | list %}{% for a in r %}{% if -1 in r %}{% endif %}{% endfor %}", "steps"),
    "output": ("{% for a in range(99999) %}" + "x" * 9000 + "{% endfor %}", "MB of output"),
    "macro": ("{% macro f(k) %}{% if k %}{{ f(k - 1) }}{{ f(k - 1) }}{% endif %}{% endmacro %}{{ f(60) }}", "limit"),
    "recursion": ("{% macro f() %}{{ f() }}{% endmacro %}{{ f() }}", "without end"),
    "repeat": ("{{ 'x' * 10**12 }}", "MB of output"),
    "power": ("{{ 9 ** (9 ** 9) }}", "line 1"),
    "text": (DOUBLING.replace("START", "'x'").replace("STEP", "n.x ~ n.x"), "MB of output"),
    "lists": (DOUBLING.replace("START", "[]").replace("STEP", "[n.x, n.x]"), "limit"),
    "numbers": (DOUBLING.replace("START", "9").replace("STEP", "n.x * n.x"), "line 1"),
}


def refused_under_a_cap(*arguments):
    def cap():
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))

    ran = subprocess.run(
        [*GRAPHFM, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=60,
        preexec_fn=cap if sys.platform == "linux" else None,
    )
    assert ran.returncode == 2 and "Traceback" not in ran.stderr, ran.stderr
    return ran.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNAWAYS)
def test_a_runaway_template_is_refused(write, template, name):
    text, word = RUNAWAYS[name]
    folder = template(text, {"properties": {"n": {}}})
    assert word in refused_under_a_cap("check", write("m.json", op("Mine", n=0)), "--templates", folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: "[" * 100_000, "nested deeper"),
        (lambda: json.dumps(FHCF | {"meta": json.loads("[" * 70 + "]" * 70)}), "nested deeper"),
        (lambda: " " * (65 << 20), "64 MB"),
        (lambda: "// note\n[" + "1," * 200_000 + "]", "256 KB"),
        (lambda: json.dumps({"vertices": [op("LossSet")] * 500_001}), "500,000 vertices"),
        (lambda: json.dumps(op("MetadataFilter", expression="(" * 5000 + "1")), "200 operators"),
    ],
)
def test_an_oversized_model_is_refused(write, make, word):
    assert word in refused_under_a_cap("check", write("m.json", make()))


@pytest.mark.slow
def test_too_many_trials_are_refused(write):
    arguments = "run", write("m.json", FHCF), write("l.csv", "Trial,Loss\n1,5\n9000000000,5\n")
    assert "100,000,000" in refused_under_a_cap(*arguments)
    assert "100,000,000" in refused_under_a_cap(*arguments, "--trials", 10**12)


def test_new_writes_a_contract_that_runs_and_overwrites_nothing(cli):
    command, test = (line.split()[2:] for line in cli("templates", "new", "StopLoss").out.splitlines()[-2:])
    assert cli(*test).out == "1 passed, 0 failed\n"
    # Half of 900 + 2,100 - 1,000 in the first of two trials; 400 in the second is below the attachment.
    assert cli(*command, "--json").json["results"][0]["mean"] == {"Loss": -0.5 * 2000 / 2, "Premium": 400}
    assert "StopLoss_1.0" in cli("templates", "list", "--templates", "templates").out
    assert cli("templates", "new", "StopLoss").refused("not overwritten")
    assert cli("templates", "new", "../up").refused("letters and digits")


def test_show_gives_fields_defaults_and_meanings(cli):
    lines = {line.split()[0]: line for line in cli("templates", "show", "catxl").out.splitlines()}
    assert "required" in lines["inception_date"] and "share of the contract" in lines["share"] and " 1 " in lines["nth"]
    assert cli("templates", "show", "CatXS").refused("CatXL_1.0")


amounts = st.sampled_from([0, 1, 2.5, 40, 10**19])
treaties = st.one_of(
    st.builds(
        partial(op, "CatXL", **YEAR),
        attachment_value=amounts,
        limit_value=amounts,
        premium_value=amounts,
        nth=st.integers(1, 2),
        brokerage=st.sampled_from([0, 0.1]),
        reinstatements=st.lists(st.fixed_dictionaries({"premium_value": st.sampled_from([0, 0.5, 1])}), max_size=1),
    ),
    st.builds(partial(op, "FHCF", **YEAR), occurrence_attachment_value=amounts, premium_value=amounts),
)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(treaties | treaties.map(lambda each: op("Inuring", stages=[[each]])), min_size=8, max_size=20))
def test_a_replayed_template_gives_what_a_rendered_one_does(book):
    alone = [gf.to_json(gf.load_model(terms | {"id": str(n)})) for n, terms in enumerate(book)]
    assert gf.to_json(gf.load_model(book)) == alone


@pytest.mark.parametrize(
    "contract",
    [
        lambda n: op("CatXL", **YEAR, attachment_value=n, limit_value=2 * n, premium_value=1, reinstatements="2@100%"),
        lambda n: op("AggXL", **YEAR, aggregate_attachment_value=n, aggregate_limit_value=2 * n),
        lambda n: op("QuotaShare", **YEAR, limit_value=n, share=n / 100),
        lambda n: op("FHCF", **YEAR, occurrence_attachment_value=n),
    ],
)
def test_like_contracts_after_the_second_render_no_template(monkeypatch, contract):
    rendered, render = [], Sandbox.render
    monkeypatch.setattr(Sandbox, "render", lambda *arguments: rendered.append(1) or render(*arguments))

    def renders(count):
        rendered.clear()
        gf.load_model([contract(n) for n in range(1, count + 1)])
        return len(rendered)

    assert renders(30) == renders(2) > 0


def test_a_fault_is_found_in_a_contract_like_many_before_it():
    book = [
        op("CatXL", **YEAR, limit_value=n, premium_value=1, reinstatements=[{"premium_value": n}]) for n in range(1, 7)
    ]
    with pytest.raises(gf.InputError, match=r"\$\[5\].*premium_value of reinstatement 1 is 6"):
        gf.load_model(book)


def test_compiled_templates_are_kept_only_while_their_text_and_compiler_stay(tmp_path):
    (tmp_path / "__pycache__").mkdir()
    compiler, name = tmp_path / "sandbox.py", str(TEMPLATES / "macros.j2")

    def kept(source, version):
        compiler.write_text(version)
        cache = Compiled(compiler)
        bucket = cache.get_bucket(jinja2.Environment(), "macros.j2", name, source)
        was_kept, bucket.code = bucket.code is not None, compile("1", name, "eval")
        cache.set_bucket(bucket)
        return was_kept

    assert [kept(*each) for each in ("a1", "a1", "b1", "b2", "b2")] == [False, True, False, False, True]
    for file in (tmp_path / "__pycache__").iterdir():
        file.write_bytes(file.read_bytes()[:20])
    assert not kept("b", "2")
