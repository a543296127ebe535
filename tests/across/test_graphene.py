"""The forms that Graphene's users bring."""

from collections import defaultdict

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import chain, near, op

import graphfm as gf

ROWS = "Trial,Time,Type,Value,Storm,Money\n1,1,Loss,600,a,USD\n1,1,Loss,600,b,EUR\n1,3,Premium,50,,USD\n"


def means(ran):
    return ran.json["results"][0]["mean"]


def test_a_scaled_load_never_guesses_a_sign(cli, write):
    write("a.csv", ROWS)
    write("b.csv", "Trial,Loss\n1,7\n")
    for factor in (1, -2):
        ran = cli(
            "run", write("m.json", op("ScaledLoad", paths=["a.csv", "b.csv"], factor=factor)), "--trials", 1, "--json"
        )
        assert means(ran) == {"Loss": 1207 * factor, "Premium": 50 * factor}
        assert "sign" not in ran.err.replace("guess", "")


def test_currencies_and_keys_by_column(cli, write):
    write("a.csv", ROWS)
    load = op("ScaledLoad", paths=["a.csv"], factor=-1, currency_column="Money", occurrence_key_column="Storm")
    flags = ["--trials", 1, "--json", "--rates", write("rates.csv", "currency,rate\nUSD,1\nEUR,0.5\n")]
    model = write("m.json", chain(load, op("Layer", attachment_value=500)))
    assert means(cli("run", model, *flags))["Loss"] == -((600 - 500) + (1200 - 500))
    assert cli("run", write("m.json", load | {"currency": "USD"}), *flags).refused("currency_column")
    assert cli("check", write("m.json", load | {"paths": ["gs://bucket/a.parquet"]})).refused("gs://", "s3://")


def test_a_link_filter_is_an_edge(cli, write):
    load = op("LossSet", path="a.csv", loss_sign="negative", occurrence_key_column="Storm")
    link = {"from": 0, "to": 1, "_schema": "LinkFilter_2.0", "include_record_types": ["Loss"], "scale_value": -0.5}
    write("a.csv", ROWS)
    model = {"vertices": [load, op("OccurrenceLimit", limit=250)], "edges": [link]}
    assert means(cli("run", write("m.json", model), "--trials", 1, "--json")) == {"Loss": -2 * 250}
    assert cli("check", write("m.json", model | {"edges": [link | {"_schema": "Link_9"}]})).refused("LinkFilter_2.0")


@pytest.mark.parametrize("name", ["parts", "parts/x.parquet"])
def test_numbered_parts_are_read_whole_or_not_at_all(cli, write, tmp_path, name):
    (tmp_path / "parts").mkdir()
    for n in (1, 2, 3):
        pl.DataFrame({"Trial": [n], "Loss": [10.0**n]}).write_parquet(tmp_path / f"parts/x.parquet.{n}of3")
    model = write("m.json", op("LossSet", path=name))
    assert cli("check", model).code == 0
    assert means(cli("run", model, "--trials", 3, "--json")) == {"Loss": near(-1110 / 3)}
    (tmp_path / "parts/x.parquet.2of3").unlink()
    assert cli("run", model).refused("x.parquet.2of3 is missing")


def scoped(rows, is_limit, amount, span, erode):
    """Each span's groups erode its amount in the order of their first rows."""
    groups, left, paid = defaultdict(list), defaultdict(lambda: amount), {}
    for row in sorted(rows, key=lambda row: (row["Trial"], row["Time"], row["OccurrenceKey"])):
        groups[tuple(row[name] for name in ["Trial", *span]), tuple(row[name] for name in erode)].append(row)
    for (own, _), group in groups.items():
        loss = sum(row["Loss"] for row in group)
        used = min(loss, left[own])
        left[own] -= used
        paid |= {row["Id"]: (used if is_limit else loss - used) * row["Loss"] / loss for row in group}
    return paid


COLUMNS = st.lists(st.sampled_from(["Time", "OccurrenceKey", "Region"]), unique=True)
ROW = st.fixed_dictionaries(
    {
        "Trial": st.integers(1, 2),
        "Time": st.sampled_from([1.0, 2.0]),
        "OccurrenceKey": st.sampled_from("abc"),
        "Region": st.sampled_from(["FL", "TX"]),
        "Loss": st.sampled_from([10.0, 45.0, 80.0]),
    }
)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.lists(ROW, min_size=4, max_size=12), st.booleans(), COLUMNS, COLUMNS, st.sampled_from(["OccurrenceKey", "Storm"])
)
def test_scoped_terms(rows, is_limit, span, erode, key):
    rows = [row | {"Id": n} for n, row in enumerate(rows)]
    terms = op("ScopedLimit", limit=60) if is_limit else op("ScopedAttachment", attachment=60)
    ledger = gf.read_ledger(pl.DataFrame(rows).rename({"OccurrenceKey": key}), 2, key=key)
    graph = gf.load_model(terms | {"span_columns": span, "erode_by_columns": erode})
    result, expected = gf.evaluate(gf.to_json(graph), ledger), scoped(rows, is_limit, 60, span, erode)
    found = dict.fromkeys(expected, 0) | dict(result.to_polars().select("Id", -pl.col("Value")).rows())
    assert found == near(expected)
    assert result.metrics().results[0].loss == near(sum(expected.values()) / 2)
    assert "\0" not in str(result.explain(1))


def test_a_template_of_the_users_own_keeps_its_name(cli, write):
    write("own/ScopedLimit_1.0.json.j2", '{"_schema": "Scale_1.0", "factor": {{ cut }}}')
    ran = cli(
        "run",
        write("m.json", op("ScopedLimit", cut=0.5)),
        write("l.csv", "Trial,Loss\n1,8\n"),
        "--templates",
        "own",
        "--json",
    )
    assert means(ran) == {"Loss": -4}
