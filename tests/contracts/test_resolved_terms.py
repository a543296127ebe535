"""A contract's share, limit, brokerage and reinstatements are the same however it is nested."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EVERYTHING, FHCF, YEAR, assert_alike, chain, evaluate, losses, near, op

import graphfm as gf

ROWS = pl.concat([losses(90_000, 25_000), losses(14_000).with_columns(Trial=2)], how="vertical_relaxed")
LAYER = {"attachment_value": 10_000, "limit_value": 20_000}
KINDS = [
    op("Layer", **LAYER),
    op("CatXL", **YEAR, **LAYER, reinstatements=[{"premium_value": 1, "brokerage": 0.05}, {"premium_value": 0.5}]),
    op("AggXL", **YEAR, occurrence_limit_value=20_000, aggregate_limit_value=30_000),
    op("QuotaShare", **YEAR, limit_value=40_000),
    op("StopLoss", **YEAR, subject_premium_value=50_000, attachment_ratio=0.2, limit_ratio=1),
    FHCF,
]
WRAPPERS = [
    lambda inner: {"vertices": [inner]},
    lambda inner: chain(EVERYTHING, inner),
    lambda inner: chain(inner, EVERYTHING),
    lambda inner: chain(op("Scale", factor=1), inner, op("Scale", factor=1)),
    lambda inner: op("Inuring", stages=[[inner]]),
    lambda inner: inner | {"where": "Trial > 0"},
]


def figures(model):
    return evaluate(model, ROWS, 3).metrics([2], load=["sd=0.1", "capital=0.1@3"], result=True).results[0]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.sampled_from(KINDS),
    st.sampled_from([0, 3000]),
    st.sampled_from([0, 0.2]),
    st.sampled_from([0, 0.3, 1]),
    st.lists(st.sampled_from(WRAPPERS), min_size=1, max_size=3),
)
def test_wrapping_a_contract_changes_no_figure(kind, premium, brokerage, share, wrappers):
    wrapped = bare = kind | {"premium_value": premium, "brokerage": brokerage, "share": share}
    for wrap in wrappers:
        wrapped = wrap(wrapped)
    assert_alike(figures(wrapped).to_json(), figures(bare).to_json())
    assert evaluate(wrapped, ROWS, 3).rollup().shares == {"0": share}


def test_each_of_many_alike_keeps_its_own_terms():
    """All but the first are replayed from one trace of their templates."""
    rates = [0.1, 0.2, 0.3, 0.4]
    book = [op("Inuring", stages=[[op("Layer", limit_value=100, brokerage=rate)]]) for rate in rates]
    results = evaluate(book, losses(60)).metrics(load="capital=0@1").results
    assert [each.technical_premium for each in results] == near([60 / (1 - rate) for rate in rates])


def test_a_treaty_inside_a_graph_in_python_or_a_template(write):
    graph = gf.Graph()
    graph.add(gf.load_model(op("Layer", brokerage=0.25)), after=graph.add(gf.ops.LossSet()))
    template = write("t/Mine_1.0.json.j2", '{"_schema": "Layer_1.0", "brokerage": {{ fee }}}')
    for model in (graph, gf.load_model(op("Mine", fee=0.25), template.parent)):
        assert evaluate(model, losses(60)).metrics(load="capital=0@1").results[0].technical_premium == 60 / 0.75


@pytest.mark.parametrize(("rates", "technical"), [((0.2, 0.2), 30 / 0.8), ((0.1, 0.2), None)])
def test_a_tower_has_the_sum_of_its_limits_and_their_common_brokerage(rates, technical):
    layers = [op("CatXL", **YEAR, attachment_value=10 * n, limit_value=10 * n, brokerage=rates[n - 1]) for n in (1, 2)]
    (found,) = evaluate(op("Inuring", stages=[layers]), losses(60)).metrics(load="capital=0@1").results
    assert (found.limit, found.technical_premium) == (10 + 20, technical)
    priced = [layer | {"premium_value": 3, "reinstatements": "2@100%", "share": 0.5} for layer in layers]
    (found,) = evaluate({"vertices": priced}, losses(60)).metrics().results
    assert (found.limit, found.rate_on_line) == (30 / 2, 6 / 30)
