"""Graphs without edge lists, Treaty_1.0, the filters, and an author's help."""

import json
from datetime import UTC, datetime

import pytest
from support import FHCF, ROOT, START, YEAR, evaluate, losses, near, op, paid

import graphfm as gf
from graphfm.contracts.catalogue import SUFFIX, TEMPLATES, TESTS_SUFFIX

ONLY_LOSSES = op("RecordTypeFilter", op="EQUAL", value="Loss")
NO_FIELDS = {"properties": {}}


def means(model, rows, **options):
    return evaluate(model, rows, **options).metrics().results[0].mean


def test_each_step_follows_the_one_before():
    steps = [op("OccurrenceAttachment", attachment=10), op("OccurrenceLimit", limit=50), op("Scale", factor=0.5)]
    assert paid({"steps": steps}, losses(30, 100)) == [(30 - 10) / 2, 50 / 2]


@pytest.mark.parametrize("field", ["steps", "vertices"])
def test_after_names_ids_edges_and_the_input(field):
    steps = [
        op("LossSet", id="gross", after=[]),
        op("Scale", id="qs", factor=0.25, after="gross"),
        op("Layer", attachment_value=50, after=["gross", {"from": "qs", "scale_value": -1}]),
        op("OccurrenceLimit", limit=1, after=[]),
    ]
    assert paid({field: steps}, losses(100)) == [100 - 25 - 50 + 1]


@pytest.mark.parametrize(
    ("after", "words"),
    [("grss", ["$.steps[1].after", "Did you mean 'gross'"]), ({"to": 0}, ["Give an id"]), ("net", ["net"])],
)
def test_a_wrong_after_is_refused(cli, write, after, words):
    model = {"steps": [op("LossSet", id="gross"), op("LossSet", id="net", after=after)]}
    assert cli("check", write("m.json", model)).refused(*words)


def test_a_treaty_puts_period_premium_and_share_round_its_terms():
    terms = [op("OccurrenceCoverage", attachment=10, limit=50)]
    treaty = op("Treaty", **YEAR, terms=terms, premium_value=20, brokerage=0.1, share=0.5)
    rows = losses(30, 100, 100, Day=[1, 2, 400])
    assert means(treaty, rows, periods="as-dated") == near({"Loss": -(20 + 50) / 2, "Premium": 10, "BrokerageFee": -1})


def test_a_treatys_currency_is_that_of_its_terms():
    treaty = op("Treaty", currency="EUR", terms=[op("OccurrenceLimit", limit=10)])
    rows = losses(100, Currency=["USD"])
    assert paid(treaty, rows, rates={"USD": 1, "EUR": 0.5}, report_in="USD") == [10 / 0.5]


def test_one_ref_gives_a_schema_the_fields_of_a_treaty(template):
    schema = {"$ref": "common.json#/$defs/treaty", "properties": {"cap": {"type": "number"}}}
    text = '{"_schema": "Treaty_1.0", {{ treaty_fields(contract) }}, "terms": [%s]}'
    folder = template(text % '{"_schema": "OccurrenceLimit_1.0", "limit": {{ cap }}},', schema)
    model = gf.load_model(op("Mine", cap=40, premium_value=8, share=0.25), folder)
    assert means(model, losses(100)) == {"Loss": -10, "Premium": 2}


@pytest.mark.parametrize(
    ("expression", "day"),
    [
        ("'2024-01-31' | add_months(1)", (2024, 2, 29)),
        ("'2024-02-29' | add_years(1)", (2025, 2, 28)),
        ("'2024-03-01' | add_days(-1)", (2024, 2, 29)),
        (f"{START} | add_years(2) | add_months(-1)", (2020, 12, 1)),
    ],
)
def test_dates_follow_the_calendar(template, expression, day):
    folder = template('{"_schema": "TimeFilter_1.0", "op": "EQUAL", "value": {{ ' + expression + " }}}", NO_FIELDS)
    assert gf.load_model(op("Mine"), folder).vertices[0].op.value == datetime(*day, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("2.341 | round(2, 'ceil')", 2.35),
        ("2.349 | round(precision=2, method='floor')", 2.34),
        ("[{'a': 1}, {'a': 2}] | sum(attribute='a', start=4)", 7),
        ("[{'a': 1}, {'a': 2}] | join('.', attribute='a') | float", 1.2),
        ("'n/a' | float(3)", 3),
    ],
)
def test_filters_take_jinjas_own_arguments(template, expression, value):
    folder = template('{"_schema": "Scale_1.0", "factor": {{ ' + expression + " }}}", NO_FIELDS)
    assert gf.load_model(op("Mine"), folder).vertices[0].op.factor == value


@pytest.mark.parametrize("name", ["float", "int"])
def test_text_that_is_no_number_is_not_zero(template, name):
    folder = template('{"_schema": "Scale_1.0", "factor": {{ "1,000" | ' + name + " }}}", NO_FIELDS)
    with pytest.raises(gf.InputError, match=r"line 1.*'1,000' is not a number"):
        gf.load_model(op("Mine"), folder)


@pytest.mark.parametrize(
    "text",
    [
        '{% import "graphfm/terms.j2" as t %}\n{"steps": [\n{{ t.annual_limit({"reinstatements": [{}]}) }}\n]}',
        '{"_schema": "Treaty_1.0",\n "terms": [\n{"_schema": "OccurrenceCoverage_1.0", "limit": -1},\n]}',
    ],
)
def test_an_error_is_at_the_authors_line_whatever_it_passed_through(cli, write, template, text):
    ran = cli("check", write("m.json", op("Mine")), "--templates", template(text, NO_FIELDS))
    assert ran.refused("Mine_1.0.json.j2, line 3")
    assert "terms.j2" not in ran.err


def warnings_of(cli, write, model):
    ran = cli("run", write("m.json", model), write("l.csv", "Trial,Day,Loss\n1,5,100\n"), "--trials", 1)
    assert ran.code == 0, ran.err
    return ran.err


def test_a_forgotten_edge_gets_a_warning(cli, write):
    vertices = [op("LossSet", id="a"), op("LossSet", id="b"), op("LossSet", id="c")]
    edges = [{"from": "a", "to": "b"}]
    assert "vertex 'c' has no edge" in warnings_of(cli, write, {"vertices": vertices, "edges": edges})
    vertices[2]["after"] = []
    assert not warnings_of(cli, write, {"vertices": vertices, "edges": edges})


def test_a_term_that_nets_premium_against_loss_gets_a_warning(cli, write):
    first, limit = op("Layer", id="first", premium_value=5), op("AggregateLimit", id="cap", limit=50)
    assert "'cap' gets losses and premiums" in warnings_of(cli, write, {"steps": [first, limit]})
    assert not warnings_of(cli, write, {"steps": [first, ONLY_LOSSES, limit]})


def test_a_treaty_that_passes_on_anothers_premium_gets_a_warning(cli, write):
    first, second = op("Layer", id="first", premium_value=5), op("Layer", id="second", attachment_value=10)
    assert "'second' passes on another treaty's premium" in warnings_of(cli, write, {"steps": [first, second]})
    assert not warnings_of(cli, write, {"steps": [first, op("QuotaShare", **YEAR, share=0.5)]})


@pytest.mark.slow
def test_each_built_in_has_tests_that_pass(cli):
    kinds = {file.name.removesuffix(SUFFIX) for file in TEMPLATES.glob(f"*{SUFFIX}")}
    tested = {file.name.removesuffix(TESTS_SUFFIX) for file in TEMPLATES.glob(f"*{TESTS_SUFFIX}")}
    assert kinds - tested <= {"Book_1.0"}
    assert cli("templates", "test", TEMPLATES).out.endswith(" passed, 0 failed\n")


def test_a_failing_case_is_explained_and_exits_with_1(cli, write, template):
    folder = template('{"_schema": "OccurrenceLimit_1.0", "limit": 30}', NO_FIELDS)
    case = {"name": "capped", "contract": op("Mine"), "losses": [{"Trial": 1, "Loss": 100}], "expect": {"Loss": -31}}
    write("t/Mine_1.0.tests.json", [case])
    ran = cli("templates", "test", folder)
    assert ran.code == 1
    assert all(words in ran.out for words in ("capped", "-31", "-30", "occurrence limit 30", "0 passed, 1 failed"))


def test_check_knows_a_folder_of_templates(cli, template):
    assert cli("check", ROOT / "examples/templates").code == 0
    assert cli("check", template("{{ 1 + }}", NO_FIELDS)).refused("Mine_1.0.json.j2, line 1")


def test_no_built_in_has_a_leading_comma():
    lines = [line.strip() for file in TEMPLATES.glob(f"*{SUFFIX}") for line in file.read_text("utf-8").splitlines()]
    assert not [line for line in lines if line.startswith(",")]


def test_the_plan_is_printed_step_by_step(cli, write):
    ran = cli("expand", write("m.json", FHCF), "--format", "plan")
    assert ran.code == 0
    assert "30,000" in ran.out


def test_arguments_come_from_a_file(cli, write):
    write("my losses.csv", "Trial,Loss\n1,100\n")
    write("usual.args", '"my losses.csv"\n--trials 4  # a comment\n--json')
    assert cli("run", write("m.json", op("Layer")), "@usual.args").json["results"][0]["mean"] == {"Loss": -100 / 4}
    assert cli("run", "@absent.args").refused("absent.args")


def test_explain_gives_json(cli, write):
    model, rows = write("m.json", op("Layer", limit_value=30)), write("l.csv", "Trial,Loss\n1,100\n")
    assert "-30" in json.dumps(cli("explain", model, rows, "--trial", 1, "--json").json)


@pytest.mark.parametrize("shell", ["bash", "zsh"])
def test_completion_knows_commands_and_flags(cli, shell):
    script = cli("completion", shell).out
    assert all(word in script for word in ("explain", "--trials", "--templates"))


def test_compute_sees_each_row_as_it_came_in():
    step = op("Compute", value="Value - Expense", columns={"Expense": "0", "Size": "-Value"})
    rows = evaluate(step, losses(100, 50, Expense=[10, 0])).to_polars()
    assert rows.select("Value", "Expense", "Size").rows() == [(-110, 0, 100), (-50, 0, 50)]


def test_later_vertices_see_computed_columns():
    band = op("Compute", columns={"Band": "CASE WHEN Size > 5 THEN 'large' ELSE 'small' END"})
    steps = [band, op("AggregateLimit", limit=10, by="Band", allocation="chronological")]
    assert paid({"steps": steps}, losses(8, 8, 8, Size=[1, 9, 2])) == [8, 8, 10 - 8]


def test_a_result_that_is_not_finite_shows_its_row():
    with pytest.raises(gf.InputError, match="Value -50, Size 0"):
        paid(op("Compute", value="Value / Size"), losses(100, 50, Size=[2.0, 0.0]))


@pytest.mark.parametrize(("between", "expected"), [("linear", [0, 10, 10 + 30 / 2, 40]), ("step", [0, 10, 10, 40])])
def test_an_occurrence_pays_by_the_largest_value_of_a_column(between, expected):
    function = op("OccurrenceFunction", points=[[6, 10], [8, 40]], of="Magnitude", between=between)
    rows = losses(1, 0, 1, 1, 1, Day=[1, 2, 3, 3, 4], Magnitude=[5.9, 6, 7, 3, 9])
    assert paid(function, rows) == near(expected)


def test_rows_that_a_compute_has_labelled_stay_apart_where_they_merge():
    sections = [op("Compute", id=name, after=[], columns={"Section": f"'{name}'"}) for name in "AB"]
    limit = op("OccurrenceLimit", after=["A", "B"], limit=30, by="Section")
    assert paid({"steps": [*sections, limit]}, losses(100)) == [30 + 30]


def test_a_recovery_with_a_computed_column_goes_back_to_its_loss():
    ceded = op("Compute", id="ceded", value="Value / 4", columns={"Ceded": "0.25"})
    cap = op("Compute", value="GREATEST(Value, -60)", after=["gross", {"from": "ceded", "scale_value": -1}])
    assert paid({"steps": [op("LossSet", id="gross"), ceded, cap]}, losses(100, 40)) == [60, 40 - 10]


def test_a_schema_gets_reinstatements_from_one_ref(template):
    fields = {"limit_value": {"type": "number"}, "reinstatements": {"$ref": "common.json#/$defs/reinstatements"}}
    text = """{% import "graphfm/terms.j2" as t %}{"_schema": "Treaty_1.0", {{ treaty_fields(contract) }},
    "terms": [{{ t.annual_limit(contract) }}], "adjustments": [{{ t.reinstatement_premiums(contract) }}]}"""
    folder = template(text, {"$ref": "common.json#/$defs/treaty", "properties": fields})
    for written in ("1@50%", [{"premium_value": 0.5}]):
        model = gf.load_model(op("Mine", limit_value=40, premium_value=10, reinstatements=written), folder)
        assert means(model, losses(100)) == {"Loss": -2 * 40, "Premium": 10, "ReinstatementPremium": 10 / 2}


def test_a_case_takes_rates_and_minds_the_spelling_of_types(cli, write, template):
    folder = template('{"_schema": "OccurrenceLimit_1.0", "limit": 30, "currency": "EUR"}', NO_FIELDS)
    case = {"name": "euros", "contract": op("Mine"), "losses": [{"Trial": 1, "Loss": 100, "Currency": "USD"}]}
    case |= {"rates": {"EUR": 1, "USD": 2}, "expect": {"Loss": -30 * 2}}
    write("t/Mine_1.0.tests.json", [case, case | {"expect": {"ReinstatmentPremium": 0}}])
    out = cli("templates", "test", folder).out
    assert "Did you mean 'ReinstatementPremium'" in out and "1 passed, 1 failed" in out
    template('{"_schema": "OccurrenceLimit_1.0", "limt": 30}')
    assert cli("check", folder).refused("case 'euros'", "line 1", "limt")


def test_dates_that_may_be_real_get_a_warning(cli, write):
    model = write("m.json", op("Layer", inception_date="2023-07-01", expiration_date="2024-07-01"))
    arguments = "run", model, write("l.csv", "Trial,Date,Loss\n1,2024-08-01,80\n1,2024-06-01,5\n"), "--trials", 1
    assert "--column Time=Date" in cli(*arguments).err
    assert cli(*arguments, "--column", "Time=Date", "--json").json["results"][0]["mean"] == {"Loss": -5}
