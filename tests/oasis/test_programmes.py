"""Hierarchies, inline: the specification's example, layers, allocation, and properties on random trees."""

import random
from collections import defaultdict

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference_programme import policy_losses
from support import EXAMPLES, evaluate, losses, near, op, paid

import graphfm as gf

PASS = {"calcrule_id": 100}


def limited(deductible, limit):
    return {"calcrule_id": 1, "deductible_1": deductible, "limit_1": limit}


def layer(attachment, limit, share=1):
    return {"calcrule_id": 2, "deductible_1": 0, "attachment_1": attachment, "limit_1": limit, "share_1": share}


def items(*amounts):
    return losses(*amounts, Day=[1] * len(amounts), ItemId=list(range(1, len(amounts) + 1)))


RESIDENTIAL = op(
    "Programme",
    levels=[
        [{"id": 1, "items": [1, 2, 3], "profile": 1}, {"id": 2, "items": [4], "profile": 2}],
        [{"id": 1, "from": [1, 2], "profile": 3}],
    ],
    profiles={"1": limited(1000, 1e6), "2": limited(2000, 18_000), "3": layer(0, 1e6, 0.1) | {"deductible_1": 1000}},
)


def test_the_specifications_residential_policy_under_each_allocation():
    amounts = [100_000, 10_000, 2500, 400]
    total = 0.1 * (112_500 - 1000 + 0 - 1000)
    by_level = [total * each / 112_500 for each in amounts[:3]] + [0]
    assert (
        paid(RESIDENTIAL, items(*amounts), "ItemId")
        == paid(RESIDENTIAL | {"allocation": 3}, items(*amounts), "ItemId")
        == near(by_level)
    )
    assert paid(RESIDENTIAL | {"allocation": 1}, items(*amounts), "ItemId") == near(
        [total * each / 112_900 for each in amounts]
    )
    assert paid(RESIDENTIAL | {"output": "net"}, items(*amounts)) == near([112_900 - total])
    assert paid(RESIDENTIAL, items(90_000, 15_000, 3000, 500)) == near([0.1 * (108_000 - 2000)])


def test_one_profile_above_layers_takes_their_sum_and_an_item_joins_higher():
    levels = [
        [{"id": "a", "items": [1], "layers": ["low", "high"]}],
        [{"id": "top", "from": ["a"], "items": [2], "profile": "cap"}],
    ]
    model = op(
        "Programme",
        levels=levels,
        profiles={"low": layer(0, 40), "high": layer(40, 100, 0.5), "cap": limited(0, 50)},
        by_layer=True,
    )
    rows = evaluate(model, items(100, 30)).to_polars().select("ItemId", "Layer", -pl.col("Value")).rows()
    assert rows == [near((1, 1, 40 / 2)), near((1, 2, 30 / 2)), near((2, 1, 30 / 2))]


def test_a_share_of_tiv_counts_undamaged_items():
    profiles = {"p": {"calcrule_id": 6, "deductible_1": 0.1}}
    model = op(
        "Programme", levels=[[{"id": 1, "items": [1, 2], "profile": "p"}]], profiles=profiles, tiv={"1": 100, "2": 300}
    )
    assert paid(model, items(100)) == near([60])


def test_a_site_with_no_limit_never_takes_anothers():
    sites = [{"id": 1, "items": [1], "profile": "limited"}, {"id": 2, "items": [2], "profile": "open"}]
    profiles = {
        "limited": limited(10, 50),
        "open": {"calcrule_id": 12, "deductible_1": 10},
        "max": {"calcrule_id": 10, "deductible_3": 0},
    }
    model = op("Programme", levels=[sites, [{"id": 1, "from": [1, 2], "profile": "max"}]], profiles=profiles)
    assert paid(model, items(500, 500), "ItemId") == near([50, 500])


def test_item_losses_go_through_a_programme_into_an_fhcf():
    # Both occurrences of the first trial exceed 40,000 gross; the second trial's is 44,000.
    expected = 0.2 * (2 * 30_000 - 20_000) + 0.2 * (30_000 - 20_000)
    result = gf.evaluate(EXAMPLES / "programme.json", EXAMPLES / "item_losses.csv", trials=2)
    assert result.metrics().results[0].loss == near(expected / 2)


def test_an_unknown_item_and_a_missing_profile_are_named():
    with pytest.raises(gf.InputError, match="ItemId 5"):
        paid(RESIDENTIAL, items(1, 1, 1, 1, 1))
    with pytest.raises(gf.InputError, match="profile '3', which is missing"):
        gf.load_model(RESIDENTIAL | {"profiles": {"1": PASS, "2": PASS}})


amount = st.sampled_from([0, 5, 20, 60])
cap = st.sampled_from([30, 80, 200])
profiles = st.one_of(
    st.just(PASS),
    st.builds(limited, amount, cap),
    st.builds(lambda d: {"calcrule_id": 12, "deductible_1": d}, amount),
    st.builds(lambda d: {"calcrule_id": 16, "deductible_1": d / 100}, amount),
    st.builds(lambda d, low: {"calcrule_id": 11, "deductible_1": d, "deductible_2": low}, amount, cap),
    st.builds(
        lambda d, high, limit: {"calcrule_id": 7, "deductible_1": d, "deductible_3": high, "limit_1": limit},
        amount,
        amount,
        cap,
    ),
    st.builds(
        lambda d, low: {"calcrule_id": 19, "deductible_1": d / 100, "deductible_2": low, "deductible_3": low + 10},
        amount,
        amount,
    ),
)


@st.composite
def programmes(draw):
    named, levels, count = {}, [], draw(st.integers(2, 7))
    below, spare = [], list(range(1, count + 1))

    def name(profile):
        named[str(len(named))] = profile
        return str(len(named) - 1)

    for depth in range(last := draw(st.integers(1, 3)), -1, -1):
        nodes = defaultdict(lambda: {"items": [], "from": []})
        joining = [item for item in spare if not depth or item == 1 or draw(st.integers(0, 5))]
        spare = [item for item in spare if item not in joining]
        for field, child in [*(("from", child) for child in below), *(("items", item) for item in joining)]:
            nodes[draw(st.integers(1, depth * 2 + 1 + (depth == last)))][field].append(child)
        layers = st.lists(st.builds(layer, amount, cap, st.sampled_from([0.25, 1])), min_size=1, max_size=3)
        terms = [
            {"profile": name(draw(profiles))} if depth else {"layers": list(map(name, draw(layers)))} for _ in nodes
        ]
        levels.append([{"id": key} | node | own for (key, node), own in zip(nodes.items(), terms, strict=True)])
        below = list(nodes)
    events = draw(
        st.lists(st.lists(st.sampled_from([0, 3, 25, 70, 150]), min_size=count, max_size=count), min_size=1, max_size=3)
    )
    return op("Programme", levels=levels, profiles=named, by_layer=True), events


def ledger_of(events):
    cells = [(day, item, loss) for day, event in enumerate(events) for item, loss in enumerate(event, 1)]
    return losses(*(loss for *_, loss in cells), Day=[day for day, *_ in cells], ItemId=[item for _, item, _ in cells])


def results(model, rows):
    out = evaluate(model, rows).to_polars()
    return {
        (time, str(item), number): -value
        for time, item, number, value in out.select("Time", "ItemId", "Layer", "Value").rows()
        if value < -1e-9
    }


@pytest.mark.slow
@settings(max_examples=120)
@given(programmes(), st.sampled_from([1, 2, 3]))
def test_items_sum_to_the_layers_of_the_reference(drawn, allocation):
    model, events = drawn
    rows, found = ledger_of(events), defaultdict(float)
    for (time, _, number), loss in results(model | {"allocation": allocation}, rows).items():
        found[time, number] += loss
    for time, event in zip(rows["Time"].unique(maintain_order=True), events, strict=True):
        expected = policy_losses(model, dict(enumerate(event, 1)))
        for number in (1, 2, 3):
            assert found[time, number] == near(sum(loss for (_, n), loss in expected.items() if n == number))


@pytest.mark.slow
@settings(max_examples=40)
@given(programmes())
def test_what_must_change_no_result(drawn):
    model, events = drawn
    rows = ledger_of(events)
    expected = results(model, rows)
    assert results(model, rows.sample(fraction=1, shuffle=True, seed=1)) == near(expected)
    assert {key: loss for one in rows.partition_by("Time") for key, loss in results(model, one).items()} == near(
        expected
    )
    assert results(gf.to_json(gf.load_model(model)), rows) == expected
    huge = {
        name: limited(p.get("deductible_1", 0), 1e15) if p["calcrule_id"] in (12, 100) else p
        for name, p in model["profiles"].items()
    }
    assert results(model | {"profiles": huge}, rows) == near(expected)
    renamed = [
        [node | {"id": f"n{node['id']}", "from": [f"n{n}" for n in node["from"]]} for node in level]
        for level in model["levels"]
    ]
    for level in renamed:
        random.Random(1).shuffle(level)
    assert results(model | {"levels": renamed}, rows.cast({"ItemId": pl.String})) == near(expected)
    by_key = defaultdict(float)
    for (time, item, _), loss in expected.items():
        by_key[time, item] = max(by_key[time, item], loss)
    assert all(
        by_key[time, str(item)] <= -value + 1e-9 for time, item, value in rows.select("Time", "ItemId", "Value").rows()
    )
    gross, net = (sum(paid(model | {"output": output, "by_layer": False}, rows)) for output in ("gross", "net"))
    assert gross + net == near(-rows["Value"].sum())
