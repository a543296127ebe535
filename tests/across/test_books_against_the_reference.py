"""Hours clauses, projections, several files, currencies, weights and samples, all at once."""

import math
import tempfile
from pathlib import Path

import polars as pl
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from support import chain, near, op

import graphfm as gf

PERIODS, SAMPLES, RATES = 3, 2, {"USD": 1, "EUR": 0.5}
TRIALS = PERIODS * SAMPLES
rows = st.fixed_dictionaries(
    {
        "SampleId": st.integers(1, SAMPLES),
        "Time": st.sampled_from([0.0, 3600.0, 7200.0, 14400.0]),
        "EventId": st.sampled_from([2, 10]),
        "Region": st.sampled_from(["FL", "TX"]),
        "Risk": st.integers(1, 2),
        "Loss": st.sampled_from([0.1, 0.2, 1.0, 2.0, 5.0, 7.0]),
    }
)
tables = st.lists(st.lists(rows, min_size=1, max_size=6), min_size=PERIODS, max_size=PERIODS).map(
    lambda periods: [row | {"Period": n} for n, own in enumerate(periods, 1) for row in own]
)
weights = st.sampled_from([None, [0.5, 0.125, 0.375]])
amounts = st.sampled_from([0, 0.3, 1, 3, 6])


@st.composite
def treaties(draw):
    hours = [op("HoursClause", hours=draw(st.sampled_from([1, 1.5, 3])))] * draw(st.booleans())
    layer = [
        op("OccurrenceAttachment", attachment=draw(amounts), by=draw(st.sampled_from([[], ["Region"]]))),
        op("OccurrenceLimit", limit=draw(amounts) + 1),
        op(
            "AggregateLimit",
            limit=draw(amounts) + 2,
            allocation=draw(st.sampled_from(["chronological", "proportional"])),
        ),
    ]
    return [*hours, *layer]


@st.composite
def contracts(draw):
    """Some files, perhaps projected, under two treaties, of which the first inures to the second."""
    files = [op("LossSet", path=name) for name in draw(st.sampled_from(["a", "b", "ab"]))]
    subject = op("Projection", columns=["Region"]) if draw(st.booleans()) else op("LossSet")
    first, second, at = draw(treaties()), draw(treaties()), len(files)
    end = at + len(first)
    edges = [{"from": n, "to": at} for n in range(at)] + [{"from": n, "to": n + 1} for n in range(at, end)]
    edges += [{"from": at, "to": end + 1}, {"from": end, "to": end + 1, "scale_value": -1}]
    edges += [{"from": n, "to": n + 1} for n in range(end + 1, end + len(second))]
    edges += [{"from": n, "to": end + len(second) + 1} for n in (end, end + len(second))]
    return {"vertices": [*files, subject, *first, *second, op("LossSet")], "edges": edges}


def run(model, files, weights):
    """File a is in dollars, with whole keys. File b is in euros, with its keys as text."""
    frames = {name: pl.DataFrame(table) for name, table in files.items()}
    frames["a"] = frames["a"].with_columns(Currency=pl.lit("USD"))
    frames["b"] = frames["b"].with_columns(pl.col("EventId").cast(pl.String), Currency=pl.lit("EUR"))
    if weights:
        weight = pl.lit(pl.Series(weights)).gather(pl.col("Period") - 1)
        frames = {name: frame.with_columns(PeriodWeight=weight) for name, frame in frames.items()}
    graph = gf.load_model(model)
    named = {
        name: frames[name]
        for name in frames
        if any(str(getattr(v.op, "path", "")).endswith(name) for v in graph.vertices)
    }
    return gf.evaluate(graph, named, trials=PERIODS, samples=SAMPLES, rates=RATES, report_in="USD")


def expected(model, files):
    """In dollars. A contract on file b alone has its terms in euros."""
    own = 0.5 if {vertex.get("path") for vertex in model["vertices"]} == {"b", None} else 1

    def signed(table, worth):
        return [
            row
            | {"Trial": (row["Period"] - 1) * SAMPLES + row["SampleId"], "Type": "Loss", "Value": -row["Loss"] * worth}
            for row in table
        ]

    found = reference.evaluate(model, [], TRIALS, {"a": signed(files["a"], own), "b": signed(files["b"], 2 * own)})
    return reference.scaled(found, reference.exact(1 / own))


def numbers(figures):
    tail = [amount for row in figures.tail for amount in row[1:5]]
    return [figures.loss, figures.standard_deviation, figures.standard_error, figures.attachment_probability, *tail]


@pytest.mark.slow
@settings(max_examples=60)
@given(st.lists(contracts(), min_size=2, max_size=3), tables, tables, weights)
def test_a_book_agrees_with_the_reference_and_each_contract_with_itself_alone(book, a, b, weights):
    files, chances = {"a": a, "b": b}, weights or [1 / PERIODS] * PERIODS
    metrics = run(book, files, weights).metrics([2, 4], by="Region")
    for model, figures in zip(book, metrics.results, strict=True):
        ceded = expected(model, files)
        means = [
            float(-reference.total(row for row in ceded if (row["Trial"] - 1) // SAMPLES == period)) / SAMPLES
            for period in range(PERIODS)
        ]
        mean = sum(map(math.prod, zip(means, chances, strict=True)))
        variance = sum(chance * (own - mean) ** 2 for own, chance in zip(means, chances, strict=True))
        assert figures.loss == near(mean)
        assert figures.standard_error == near(math.sqrt(variance * 3 / 2 * sum(chance**2 for chance in chances)))
        assert numbers(figures) == near(numbers(run(model, files, weights).metrics([2, 4]).results[0]))
        assert sum(group.loss for group in metrics.groups if group.id == figures.id) == near(figures.loss)
    assert sum(figures.tail[0].contribution for figures in metrics.results) == near(metrics.book.tail[0].aep_tvar)


@pytest.mark.slow
@settings(max_examples=40)
@given(treaties(), treaties(), tables, st.booleans())
def test_no_row_cedes_more_than_its_loss(first, second, table, projects):
    table = [row | {"Row": n} for n, row in enumerate(table)]
    ahead = [op("Projection", columns=["Region", "Row"])] * (
        projects and len(first + second) == 6
    )  # With no hours clause.
    model = op("Inuring", stages=[[chain(*ahead, *first)], [chain(*second)], [op("Layer")]])
    ceded = gf.evaluate(model, pl.DataFrame(table), trials=PERIODS, samples=SAMPLES).to_polars()
    # The last stage takes all that is left, so each row is ceded exactly once.
    assert dict(ceded.group_by("Row").agg(-pl.sum("Value")).rows()) == near({row["Row"]: row["Loss"] for row in table})


@pytest.mark.slow
@settings(max_examples=25)
@given(contracts(), tables, tables, weights, st.sampled_from(["csv", "parquet"]))
def test_output_reads_back_to_the_same_figures(model, a, b, weights, suffix):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"out.{suffix}")
        (before,) = run(model, {"a": a, "b": b}, weights).publish(path, return_periods=[2, 4]).results
        (after,) = gf.evaluate(op("LossSet"), path, trials=TRIALS).metrics([2, 4]).results
    assert [after.loss, after.standard_deviation, after.attachment_probability] == near(
        [before.loss, before.standard_deviation, before.attachment_probability]
    )
    if not weights:  # The weights of trials with no rows are not written, and they shape a curve's last step.
        assert numbers(after)[4:] == near(numbers(before)[4:])
