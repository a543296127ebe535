"""Treaties and years of losses, drawn at random."""

import polars as pl
from hypothesis import strategies as st
from support import DAY, START, YEAR, op

TRIALS = 4
pick = lambda *values: st.sampled_from(values)  # noqa: E731
years = st.lists(st.lists(pick(5, 10, 20, 45, 70, 130), max_size=5), min_size=TRIALS, max_size=TRIALS).filter(any)
reinstatements = st.lists(st.fixed_dictionaries({"premium_value": pick(0, 0.5, 1)}), max_size=2)


def treaty(name, required, **optional):
    return st.fixed_dictionaries(required, optional={"share": pick(0.25, 1)} | optional).map(
        lambda terms: op(name, **YEAR, **terms)
    )


quota_shares = treaty(
    "QuotaShare",
    {"premium_value": pick(100, 200)},
    limit_value=pick(50, 100),
    commission=pick(0.25, [[0.5, 0.3]], [[0.2, 0.4], [0.5, 0.25], [0.9, 0.2]]),
    profit_commission=pick({"share": 0.2}, {"share": 0.5, "expenses": 0.1}),
    loss_corridor=pick({"from": 0.7, "to": 0.9}, {"from": 0, "to": 0.5, "share": 0.5}),
    loss_ratio_cap=pick(0.6, 1.2),
)
LAYER = {"attachment_value": pick(0, 10, 20), "limit_value": pick(25, 50), "premium_value": pick(8, 20)}
ANNUAL = {"aggregate_attachment_value": pick(0, 10, 35), "aggregate_limit_value": pick(0, 30, 80)}
ADJUSTED = {"no_claims_bonus": pick(0.2), "swing": pick({"loading": 1.25, "minimum_value": 5, "maximum_value": 40})}
layers = st.one_of(
    treaty("CatXL", LAYER, reinstatements=reinstatements, **ANNUAL, **ADJUSTED),
    treaty("Layer", LAYER, **ANNUAL, **ADJUSTED),
    treaty("PerRisk", LAYER | {"by": st.just(["Risk"])}, **ANNUAL),
)


def ledger(trials, factor=1.0):
    rows = [
        (trial, float(START + day * DAY), day, 1, -loss * factor)
        for trial, own in enumerate(trials, 1)
        for day, loss in enumerate(own, 1)
    ]
    return pl.DataFrame(rows, ["Trial", "Time", "EventId", "Risk", "Value"], orient="row")
