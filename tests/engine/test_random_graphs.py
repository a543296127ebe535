"""The engine against the plain-Python reference."""

import statistics
from collections import defaultdict

import polars as pl
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from support import evaluate, near, op

import graphfm as gf
from graphfm.contracts.catalogue import CORE
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.options import RunOptions
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.rewrites import ALL, Rewrite
from graphfm.engine.running import schedule
from graphfm.engine.running.run import Workers

TRIALS = 4
types = st.sampled_from(["Loss", "Loss", "Loss", "Fee"])
amounts = st.sampled_from([0, 0.3, 1, 2, 3, 5, 10])
by = st.sampled_from([[], [], ["Region"], ["Region", "Risk"]])
allocations = st.sampled_from(["proportional", "chronological"])
conditions = st.sampled_from(list(reference.CONDITIONS))
ledgers = st.lists(
    st.fixed_dictionaries(
        {
            "Trial": st.integers(1, 3),
            "Time": st.sampled_from([1.0, 2.0, 3.0]),
            "Type": types,
            "Value": st.sampled_from([-7.0, -5.0, -3.0, -2.0, -1.0, -0.1, -0.2, 0.0, 1.0, 2.0]),
            "EventId": st.sampled_from([2, 10]),
            "Region": st.sampled_from(["FL", "TX", "LA"]),
            "Risk": st.integers(1, 2),
        }
    ),
    min_size=4,
    max_size=24,
)


def vertex(name, **fields):
    return st.fixed_dictionaries(fields).map(lambda values: op(name, **values))


points = st.lists(st.tuples(st.sampled_from([0.3, 1, 3, 8]), amounts), min_size=1, max_size=3).map(
    lambda pairs: sorted(map(list, pairs))
)
formulas = st.sampled_from(list(reference.FORMULAS)[:-1])
FIELDS = {
    "LossSet": {"scale": st.sampled_from([1, 0.5])},
    "TimeFilter": {"op": st.sampled_from(list(reference.COMPARE)), "value": st.sampled_from([1, 2, 3])},
    "RecordTypeFilter": {"op": st.sampled_from(["EQUAL", "NOT_EQUAL"]), "value": types},
    "MetadataFilter": {"expression": conditions},
    "LargestOccFilter": {"count": st.integers(0, 3), "invert_order": st.booleans(), "invert_selection": st.booleans()},
    "NthOccFilter": {"nth": st.integers(1, 3)},
    "OccurrenceAttachment": {"attachment": amounts, "by": by},
    "OccurrenceLimit": {"limit": amounts, "by": by},
    "OccurrenceFranchiseDeductible": {"franchise_deductible": amounts},
    "AggregateAttachment": {"attachment": amounts, "allocation": allocations, "by": by},
    "AggregateLimit": {"limit": amounts, "allocation": allocations, "by": by},
    "Scale": {"factor": st.sampled_from([0, 0.5, -1, 3])},
    "Record": {"time": st.sampled_from([1.0, 2.5]), "type": types, "value": st.sampled_from([-2, 4])},
    "SetRecordType": {"type": types},
    "Projection": {"columns": st.just(["Region", "Risk"])},
    "Compute": {"value": formulas, "columns": st.sampled_from([{}, {"Risk": "3 - Risk"}])},
    "OccurrenceFunction": {"points": points, "between": st.sampled_from(["linear", "step"])},
    "TrialFunction": {"points": points, "slope": st.sampled_from([0, 0.5])},
    "IndexTrigger": {
        "type": types,
        "trigger": amounts,
        "limit": amounts,
        "exhaustion": st.sampled_from([None, 12]),
        "retention": st.sampled_from([None, 0, 2]),
    },
}
booked = vertex("TrialFunction", **FIELDS["TrialFunction"], type=types, time=st.just(2.5))
vertices = st.one_of(*(vertex(name, **fields) for name, fields in FIELDS.items()), booked)
extras = st.sampled_from(
    [
        {},
        {},
        {},
        {"scale_value": -1, "include_record_types": ["Loss"]},
        {"expression": "Region = 'FL'"},
        {"scale_value": 0.5},
    ]
)


@st.composite
def graphs(draw):
    made = draw(st.lists(vertices, min_size=1, max_size=7))
    edges = [
        {"from": source, "to": target} | draw(extras)
        for target in range(1, len(made))
        for source in draw(st.sets(st.integers(max(target - 3, 0), target - 1), max_size=2))
    ]
    return {"vertices": made, "edges": edges}


@st.composite
def layered(draw):
    """The shapes that a book's contracts end in, which the planner runs side by side."""
    made = [op("RecordTypeFilter", op="EQUAL", value="Loss")]
    made += [draw(vertex("OccurrenceAttachment", attachment=amounts))] * draw(st.booleans())
    made += [draw(vertex("OccurrenceLimit", limit=amounts))] * draw(st.booleans())
    allocation = st.just(draw(allocations))
    aggregate = vertex("AggregateAttachment", attachment=amounts, allocation=allocation)
    made += draw(st.lists(aggregate | vertex("AggregateLimit", limit=amounts, allocation=allocation), max_size=4))
    made += [op("SetRecordType", type="Fee")] * draw(st.sampled_from([0, 0, 1]))
    made += [draw(vertex("Scale", factor=st.sampled_from([0.5, 1, 3])))]
    return {"vertices": made, "edges": [{"from": n, "to": n + 1} for n in range(len(made) - 1)]}


@st.composite
def inured(draw):
    """Layers on what a share leaves, and that share beside them."""
    model, share = draw(layered()), draw(st.sampled_from([0.25, 0.5]))
    ahead = [
        op("RecordTypeFilter", op="EQUAL", value="Loss"),
        op("OccurrenceLimit", limit=5),
        op("Scale", factor=share),
    ]
    edges = [{"from": edge["from"] + 3, "to": edge["to"] + 3} for edge in model["edges"]]
    edges += [{"from": 0, "to": 1}, {"from": 1, "to": 2}, {"from": 0, "to": 3}, {"from": 2, "to": 3, "scale_value": -1}]
    last = len(model["vertices"]) + 3
    edges += [{"from": 2, "to": last}, {"from": last - 1, "to": last}]
    return {"vertices": [*ahead, *model["vertices"], op("LossSet")], "edges": edges}


@st.composite
def reinstated(draw):
    """Layers, with premiums for annual layers of their loss, or of what they were before their own annual terms."""
    model = draw(layered())
    last = len(model["vertices"]) - 1
    for _ in range(draw(st.integers(1, 2))):
        first, allocation = len(model["vertices"]), st.just(draw(allocations))
        model["vertices"] += [
            draw(vertex("AggregateAttachment", attachment=amounts, allocation=allocation)),
            draw(vertex("AggregateLimit", limit=amounts, allocation=allocation)),
            op("SetRecordType", type="Premium"),
        ]
        model["edges"] += [
            {"from": draw(st.integers(max(last - 3, 0), last - 1)), "to": first},
            {"from": first, "to": first + 1},
            {"from": first + 1, "to": first + 2, "scale_value": -0.25},
        ]
    return model


def sums(rows, columns):
    found = defaultdict(float)
    for row in rows:
        found[tuple(row.get(column) for column in columns)] += float(row["Value"])
    return {key: value for key, value in found.items() if abs(value) > 1e-9}


def check_figures(figures, rows):
    assert {kind: mean for kind, mean in figures.mean.items() if abs(mean) > 1e-9} == near(
        {kind: total / TRIALS for (kind,), total in sums(rows, ["Type"]).items()}
    )
    losses = [[row for row in rows if row["Type"] == "Loss" and row["Trial"] == n] for n in range(1, TRIALS + 1)]
    totals = [float(-reference.total(trial)) for trial in losses]
    peaks = [float(max([0, *(-reference.total(event) for event in reference.occurrences(trial))])) for trial in losses]
    assert figures.standard_deviation == near(statistics.stdev(totals))
    for row in figures.tail:
        assert row[1:5] == near((*reference.tail(peaks, row.return_period), *reference.tail(totals, row.return_period)))


def planned(model, rows, rewrites):
    graph, ledger = gf.load_model(model), gf.read_ledger(pl.DataFrame(rows), TRIALS, loss_sign="negative")
    return gf.Result(Planner(graph, Inputs(graph, ledger, RunOptions()), rewrites), Workers())


def test_every_operation_is_tried_against_a_reference():
    elsewhere = {"HoursClause": "test_combinations.py", "Terms": "test_programmes.py"}
    elsewhere |= dict.fromkeys(["ContractOutput", "ProRataTime", "SharedLimit", "Shortfall"], "test_wordings.py")
    assert {name.removesuffix("_1.0") for name in CORE} == {*FIELDS, *elsewhere}


@pytest.mark.slow
@settings(max_examples=50)
@given(vertex("OccurrenceFunction", **FIELDS["OccurrenceFunction"], of=st.just("Risk")), ledgers)
def test_a_function_of_a_column_agrees_with_the_reference(function, rows):
    rows = [row | {"Type": "Loss", "Value": -abs(row["Value"]) - 1} for row in rows]
    model, columns = {"vertices": [function], "edges": []}, ["Trial", "Time", "EventId", "Region"]
    found = planned(model, rows, ALL).to_polars().to_dicts()
    assert sums(found, columns) == near(sums(reference.evaluate(model, rows, TRIALS), columns))


@pytest.mark.slow
@settings(max_examples=350)
@given(graphs() | layered() | reinstated(), ledgers, st.sampled_from(Rewrite))
def test_rows_and_figures_agree_with_the_reference_whatever_the_rewrites(model, rows, one):
    expected, columns = reference.evaluate(model, rows, TRIALS), ["Trial", "Time", "Type", "EventId", "Region", "Risk"]
    for rewrites in (ALL, Rewrite(0), one):
        result = planned(model, rows, rewrites)
        assert sums(result.to_polars().to_dicts(), columns) == near(sums(expected, columns))
        check_figures(result.metrics([2, 4]).results[0], expected)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(layered() | inured() | reinstated() | graphs(), min_size=2, max_size=5),
    ledgers,
    st.sampled_from([4, 4, 25]),
)
def test_a_book_agrees_with_the_reference(models, rows, copies):
    expected = [reference.evaluate(model, rows, TRIALS) for model in models] * copies
    for rewrites in (ALL, Rewrite(0))[: 2 if copies == 4 else 1]:
        metrics = planned(models * copies, rows, rewrites).metrics([2, 4])
        for figures, own in zip(metrics.results[: 2 * len(models)], expected, strict=False):
            check_figures(figures, own)
        check_figures(metrics.book, [row for own in expected for row in own])
        for n, row in enumerate(metrics.book.tail):
            assert sum(figures.tail[n].contribution for figures in metrics.results) == near(row.aep_tvar)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(layered() | reinstated() | graphs(), min_size=1, max_size=3), ledgers)
def test_batch_size_and_threads_change_no_bit(models, rows):
    whole = evaluate(models * 4, pl.DataFrame(rows), TRIALS, threads=1)
    expected = whole.metrics([2], by="Region"), whole.to_polars()
    usual, schedule.BATCH_TRIALS = schedule.BATCH_TRIALS, 1
    try:
        parted = evaluate(models * 4, pl.DataFrame(rows), TRIALS, threads=2)
        assert parted.metrics([2], by="Region") == expected[0]
        assert parted.to_polars().equals(expected[1])
    finally:
        schedule.BATCH_TRIALS = usual


@pytest.mark.slow
@settings(max_examples=30)
@given(graphs(), ledgers)
def test_an_expanded_graph_reads_back(model, rows):
    again = gf.to_json(gf.load_model(model))
    assert (
        evaluate(again, pl.DataFrame(rows), TRIALS)
        .to_polars()
        .equals(evaluate(model, pl.DataFrame(rows), TRIALS).to_polars())
    )
