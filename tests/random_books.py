"""Small books with retro: one by hand, and others drawn at random."""

import json

import polars as pl
from hypothesis import strategies as st
from support import op

import graphfm as gf

TRIALS, PERIODS = 6, [2, 4]
YEAR = {"inception_date": "2026-01-01", "expiration_date": "2027-01-01"}
JULY = {"inception_date": "2026-07-01", "expiration_date": "2027-07-01"}
A = "Trial,Day,EventId,Region,Loss\n1,250,7,FL,80\n2,30,9,TX,90\n"
B = "Trial,Day,EventId,Region,Loss\n1,250,7,FL,60\n"
BOOK = op(
    "Book",
    contracts=[
        op("CatXL", id="A", **YEAR, losses="a.csv", limit_value=100, premium_value=30, meta={"Desk": "US"}),
        op("CatXL", id="B", **YEAR, losses="b.csv", limit_value=100, premium_value=20, reinstatements="1@100%"),
    ],
    retro=[op("CatXL", id="R", **YEAR, attachment_value=100, limit_value=50, premium_value=5)],
)

rows = st.lists(
    st.fixed_dictionaries(
        {
            "Trial": st.integers(1, TRIALS),
            "Month": st.sampled_from([2, 9]),
            "EventId": st.sampled_from(["1", "2", "Andrew"]),
            "Region": st.sampled_from(["FL", "TX"]),
            "Loss": st.integers(1, 20),
        }
    ),
    min_size=3,
    max_size=14,
)
shares = st.sampled_from([0, 0.3, 1])
common = {"share": shares, "premium_value": st.sampled_from([0, 6]), "brokerage": st.just(0.1)}
layer = {"attachment_value": st.sampled_from([0, 4]), "limit_value": st.sampled_from([5, 12])}


def kind(name, **fields):
    periods = st.sampled_from([YEAR, JULY])
    return st.builds(lambda period, **terms: op(name, **period, **terms), periods, **common, **fields)


treaties = st.one_of(
    kind("CatXL", **layer, reinstatements=st.sampled_from(["1@50%", "1@100%, 1@50%"])),
    kind("AggXL", aggregate_attachment_value=st.just(3), aggregate_limit_value=st.just(20)),
    kind("PerRisk", **layer, by=st.just("Region")),
    kind("QuotaShare"),
)
inwards = st.builds(
    lambda terms, losses, desk: terms | {"losses": losses, "meta": {"Desk": desk}},
    treaties,
    st.sampled_from("ab"),
    st.sampled_from(["US", "World"]),
)
covers = st.one_of(
    st.builds(lambda terms, where: terms | {"where": where}, treaties, st.sampled_from([None, "Desk = 'US'"])),
    kind("ILW", index=st.just("index"), trigger_value=st.just(10), limit_value=st.just(4)),
)
files = st.fixed_dictionaries(dict.fromkeys(["a", "b", "index"], rows))
books = st.lists(inwards, min_size=1, max_size=4)
capped = st.just(op("QuotaShare", **YEAR, share=0.5, loss_ratio_cap=0.8, premium_value=1))
stages = st.lists(st.lists(covers | capped, min_size=1, max_size=2), min_size=1, max_size=2).filter(
    lambda own: not own[1:] or "ILW" not in str(own[0])  # What an index pays has no tag for a later stage to read.
)


def evaluated(contracts, stages, files, weights, **options):
    contracts = [{"id": f"c{n}"} | terms for n, terms in enumerate(contracts)]
    stages = [[terms | {"id": f"r{stage}{n}"} for n, terms in enumerate(own)] for stage, own in enumerate(stages)]
    model = op("Book", contracts=contracts, retro=stages)
    named = {
        name: pl.DataFrame(own)
        for name, own in files.items()
        if f'"{name}"' in json.dumps(model).replace('"index":', "")
    }
    if weights:
        every = pl.DataFrame({"Trial": range(1, TRIALS + 1), "Month": 2, "EventId": "1", "Region": "FL", "Loss": 0})
        weight = pl.col("Trial") / sum(range(1, TRIALS + 1))
        named = {
            name: pl.concat([own, every], how="diagonal_relaxed").with_columns(Weight=weight)
            for name, own in named.items()
        }
    return gf.evaluate(model, named, trials=TRIALS, **options)


def amounts(tail):
    return [amount for row in tail for amount in row[1:5]]


def change(before, after):
    return [new - old for old, new in zip(amounts(before.tail), amounts(after.tail), strict=True)]


def net_of(result):
    found = result.metrics(PERIODS)
    return found.net or found.book
