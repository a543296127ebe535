"""What the random graphs do not reach: rounding, currencies, files, the hours clause and the Python builder."""

from dataclasses import dataclass

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DAY, START, chain, evaluate, losses, near, op, paid

import graphfm as gf


def test_rounding_chooses_no_branch():
    assert 0.1 + 0.2 > 0.3
    rows = losses(0.3, 0.1, 0.2, Day=[1, 2, 2])
    assert paid(op("OccurrenceFranchiseDeductible", franchise_deductible=0.3), rows) == [0, 0]
    assert paid(op("LargestOccFilter", count=1, invert_order=True), rows) == [0.3, 0]
    assert paid(
        chain(op("OccurrenceAttachment", attachment=0.3), op("NthOccFilter", nth=2)), losses(0.1, 0.2, 5, Day=[1, 1, 2])
    ) == [0, 0]


def test_the_guides_other_field_names():
    model = chain(
        op("RecordTypeFilter", operation="EQUAL", value="Loss"),
        op("OccurrenceAttachment", value=10),
        op("AggregateLimit", value=4),
    )
    assert paid(model, losses(25)) == [4]


@pytest.mark.parametrize("keys", [[10, 9], ["10", "9"], ["010", "9"]])
def test_numeric_keys_sort_as_numbers(keys):
    model = op("AggregateLimit", limit=5, allocation="chronological")
    assert paid(model, losses(5, 5, Day=[1, 1], EventId=keys), by="EventId") == [0, 5]


def test_the_occurrence_key_is_the_named_column_then_occurrence_key_then_event_id():
    rows = losses(5, 5, 5, Day=[1] * 3, EventId=[1, 2, 3], OccurrenceKey=[1, 1, 2], Storm=["a"] * 3)
    for frame, key, expected in [(rows, "Storm", 1), (rows, (), 2), (rows.drop("OccurrenceKey"), (), 3)]:
        assert gf.evaluate(op("OccurrenceLimit", limit=1), gf.read_ledger(frame, 1, key=key)).metrics().results[
            0
        ].loss == near(expected)


@pytest.mark.parametrize("expression", ["zip = '7'", "Zip = 7", '"Zip" IN (7, 8)', "Size > 1.5 AND Zip = '7'"])
@pytest.mark.parametrize("stored", [int, str])
def test_conditions_compare_text_and_numbers_alike(expression, stored):
    rows = losses(1, 2, Zip=[stored(7), stored(12)], Size=[2.0, 2.0])
    assert paid(op("MetadataFilter", expression=expression), rows) == [1, 0]


def test_amounts_and_rows_are_converted():
    rates = {"USD": 1, "EUR": 0.8, "JPY": 100}
    rows = losses(80, 10_000, Day=[1, 1], Currency=["EUR", "jpy"])
    result = evaluate(op("Layer", attachment_value=40, premium_value=8, currency="EUR"), rows, rates=rates)
    metrics = result.metrics()
    assert (metrics.currency, metrics.results[0].mean) == ("USD", near({"Loss": -(100 + 100 - 50), "Premium": 10}))
    assert result.to_polars()["Currency"].to_list() == ["USD"] * 3


def test_results_are_in_the_ledgers_one_currency():
    ledger = gf.read_ledger(losses(100), 1, currency="EUR")
    metrics = gf.evaluate(op("Layer", limit_value=50, currency="USD"), ledger, rates={"USD": 1, "EUR": 0.8}).metrics()
    assert (metrics.currency, metrics.results[0].loss) == ("EUR", near(40))


def test_one_currency_needs_no_rate_and_two_do():
    assert paid(op("Layer", limit_value=5, currency="EUR"), losses(9, Currency=["EUR"])) == [5]
    with pytest.raises(gf.InputError, match="no rate for EUR"):
        evaluate(op("Layer", limit_value=5, currency="EUR"), losses(9, Currency=["USD"]), rates={"USD": 1})


def test_loss_sets_are_relative_to_the_model_and_merge_by_occurrence(write):
    write("m/a.csv", "Trial,Time,Value,EventId\n1,5,-30,7\n")
    write("m/b.csv", "trial,time,value,event_id\n1,5,-50,7\n2,5,-10,8\n")
    sources = [op("LossSet", path="a.csv"), op("LossSet", path="b.csv"), op("OccurrenceLimit", limit=40)]
    model = write("m/model.json", {"vertices": sources, "edges": [{"from": 0, "to": 2}, {"from": 1, "to": 2}]})
    assert gf.evaluate(model, trials=2).to_polars().select("EventId", "Value").rows() == [(7, -15), (7, -25), (8, -10)]


def test_projection_drops_other_columns():
    rows = losses(1, 2, 4, Day=[1] * 3, Region=["a", "a", "b"], Site=[1, 2, 3])
    assert evaluate(op("Projection", columns=["Region"]), rows).to_polars().drop("Trial", "Time", "Type").rows() == [
        (-3, "a"),
        (-4, "b"),
    ]
    with pytest.raises(gf.InputError, match="'Site', which the rows of a projection lack"):
        evaluate(chain(op("Projection", columns=["Region"]), op("OccurrenceLimit", limit=1, by="Site")), rows)


def windows(start, hours, amounts, events=None):
    rows = losses(*amounts, Day=[hour / 24 for hour in hours], EventId=events or [1] * len(hours))
    out = evaluate(op("HoursClause", hours=72, start=start), rows).to_polars()
    sums = out.group_by("Time", "EventId").agg(-pl.col("Value").sum()).sort("Time", "EventId")
    return [(round((time - START) / 3600), amount) for time, _, amount in sums.rows()]


def test_hours_clause():
    hours, amounts = [0, 48, 72, 96, 150], [1, 10, 20, 30, 2]
    assert windows("first_loss", hours, amounts) == [(0, 1 + 10), (72, 20 + 30), (150, 2)]
    assert windows("largest_loss", hours, amounts) == [(0, 1), (48, 10 + 20 + 30), (150, 2)]
    assert windows("first_loss", [0, 1, 2], [1, 2, 4], events=[1, 2, 1]) == [(0, 1 + 4), (1, 2)]


@pytest.mark.slow
@given(st.dictionaries(st.integers(0, 400), st.integers(1, 50), min_size=1, max_size=12))
def test_the_largest_window_is_the_best_there_is_and_nothing_is_lost(hits):
    found = windows("largest_loss", list(hits), list(hits.values()))
    best = max(sum(loss for hour, loss in hits.items() if first <= hour < first + 72) for first in hits)
    assert max(amount for _, amount in found) == best
    assert sum(amount for _, amount in found) == sum(hits.values())


def test_an_hours_clause_makes_the_occurrences_that_a_layer_sees():
    rows = losses(60, 60, 60, Day=[0, 1, 5], EventId=[1, 1, 1])
    out = evaluate(chain(op("HoursClause", hours=72), op("Layer", attachment_value=100)), rows).to_polars()
    assert out.select("Time", "LossTime", "Value").rows() == [(START, START, -10), (START, START + DAY, -10)]


@gf.register_operation
@dataclass(frozen=True)
class Squared(gf.ops.CustomOperation):
    scale: float = 1

    def apply(self, occurrences):
        return -self.scale * occurrences.value**2


def test_a_registered_operation_runs_from_json_and_from_python():
    rows = losses(1, 2, Day=[1, 1], Site=["a", "b"])
    graph = gf.Graph()
    graph.add(Squared(2), after=graph.add(gf.ops.RecordTypeFilter("EQUAL", "Loss")))
    assert paid(graph, rows, by="Site") == paid(op("Squared", scale=2), rows, by="Site") == near([18 / 3, 18 * 2 / 3])


def test_graphs_nest_and_their_vertices_can_be_named():
    graph = gf.Graph()
    subject = graph.add(gf.ops.LossSet())
    first = graph.add(gf.load_model(op("Layer", limit_value=30)), subject, id="first")
    graph.add(gf.ops.Scale(0.5), subject, id="net")
    graph.connect(first, "net", scale_value=-1)
    result = evaluate(graph, losses(100))
    assert result.to_polars()["Value"].to_list() == [-(100 - 30) / 2]
    assert result.to_polars(at="first/layer/attachment")["Value"].to_list() == [-100]
    assert result.metrics(at="first")["first"].loss == 30


@pytest.mark.parametrize(
    "make",
    [lambda: gf.ops.OccurrenceLimit(-1), lambda: gf.ops.Scale(float("nan")), lambda: gf.ops.TimeFilter("AFTER", 1)],
)
def test_operations_check_their_fields_in_python_too(make):
    with pytest.raises(gf.InputError):
        make()
