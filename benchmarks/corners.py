"""Shapes that are one step off the usual ones, each beside the usual run whose work is about the same."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
import workloads
from measure import GRAPHFM, Run, agree, in_turns, timed
from workloads import PART_TRIALS, YEAR, made, written

DESKS = [f"desk {number}" for number in range(12)]


def beside(corner: Sequence[object], usual: Sequence[object]) -> tuple[Run, Run]:
    timed(*corner), timed(*usual)
    ours, yardstick = in_turns(corner, usual, rounds=3)
    return ours, yardstick


def ratio(corner: Run, usual: Run, name: str) -> str:
    return f"{corner.seconds / usual.seconds:.1f} times {name}: {corner}, against {usual}"


def run(name: str, model: object, ledger: Path, trials: int) -> list[object]:
    return [*GRAPHFM, "run", written(f"{name}.json", json.dumps(model)), ledger, "--trials", trials, "--json"]


def claim_table(claims: int) -> Path:
    """Each claim is an occurrence with a ClaimId of its own. A year has ten."""

    def make(path: Path) -> None:
        rng = np.random.default_rng(1)
        columns = {
            "Trial": np.sort(rng.integers(1, claims // 10 + 1, claims)),
            "Day": rng.integers(1, 365, claims),
            "EventId": np.arange(claims),
            "ClaimId": rng.permutation(claims),
            "Desk": rng.choice(DESKS, claims),
            "Loss": rng.lognormal(10, 1.5, claims),
        }
        pl.DataFrame(columns).write_parquet(path)

    return made(f"claims-{claims}.parquet", make)


def with_retro(contracts: list[object], stages: list[list[object]]) -> dict[str, object]:
    return {"_schema": "Book_1.0", "contracts": contracts, "retro": stages}


def per_risk(claims: int = 200_000) -> str:
    """A PerRisk retro by claim on 200,000 claims, beside a Layer. They cede the same."""
    book, ledger = [{"_schema": "QuotaShare_1.0", **YEAR, "share": 0.5}], claim_table(claims)
    layer = {"attachment_value": 50_000, "limit_value": 500_000}
    by_claim = with_retro(book, [[{"_schema": "PerRisk_1.0", "by": ["ClaimId"], **YEAR, **layer}]])
    whole = with_retro(book, [[{"_schema": "Layer_1.0", **layer}]])
    corner, usual = beside(run("per-risk", by_claim, ledger, claims // 10), run("layer", whole, ledger, claims // 10))
    agree(*(json.loads(each.output)["net"]["mean"]["Loss"] for each in (corner, usual)), 1e-9)
    return ratio(corner, usual, "a Layer")


def stages() -> str:
    """Twelve stages of quota shares, each of one desk, beside two."""
    shares = [[{"_schema": "QuotaShare_1.0", **YEAR, "share": 0.2, "where": f"Desk = '{desk}'"}] for desk in DESKS]
    book, ledger, lines = [{"_schema": "QuotaShare_1.0", **YEAR}], claim_table(1_000_000), []
    models = {
        "retro": lambda count: with_retro(book, shares[:count]),
        "Inuring": lambda count: {"_schema": "Inuring_1.0", "stages": shares[:count]},
    }
    for name, model in models.items():
        corner, usual = beside(*(run(f"{name}-{count}", model(count), ledger, PART_TRIALS) for count in (12, 2)))
        lines.append(f"in {name}, {ratio(corner, usual, 'two stages')}")
    return "; ".join(lines)


def layers(count: int) -> list[dict[str, object]]:
    """For `claim_table`. The lowest is hit in most years."""
    attachments = np.geomspace(50_000, 5_000_000, count).round().tolist()
    return [
        {"_schema": "CatXL_1.0", **YEAR, "attachment_value": each, "limit_value": each, "meta": {"Broker": f"b{n}"}}
        for n, each in enumerate(attachments)
    ]


def tags() -> str:
    """Figures by a tag of 3,000 values on 3,000 contracts."""
    plain = run("tags", layers(3000), claim_table(200_000), 20_000)
    corner, usual = beside([*plain, "--by", "Broker"], plain)
    groups, book = (json.loads(corner.output)[name] for name in ("book_groups", "book"))
    agree(sum(group["mean"]["Loss"] for group in groups), book["mean"]["Loss"], 1e-9)
    return ratio(corner, usual, "the plain run")


def short_period() -> str:
    """The 1-in-2 as well as the 1-in-200 of 200 layers in a million trials."""
    command = [*run("layers", layers(200), claim_table(10_000_000), 1_000_000), "--return-periods"]
    corner, usual = beside([*command, "2,200"], [*command, "200"])
    agree(*(json.loads(each.output)["results"][0]["tail"][-1]["aep_tvar"] for each in (corner, usual)), 1e-12)
    return ratio(corner, usual, "the 1-in-200 alone")


def assumed_run(cedants: int) -> list[object]:
    return [*GRAPHFM, "run", workloads.assumed(cedants) / "book.json", "--trials", PART_TRIALS, "--json"]


def ept() -> str:
    """The assumed book with ORD's table of exceedance probabilities."""
    return ratio(*beside([*assumed_run(200), "--ept", "ept.csv"], assumed_run(200)), "the plain run")


def rows() -> str:
    """The assumed book of 20 cedants with its rows written, and that of 200."""
    few = ratio(*beside([*assumed_run(20), "-o", "rows.parquet"], assumed_run(20)), "the plain run")
    return f"{few}; 200 cedants: {timed(*assumed_run(200), '-o', 'rows.parquet')}"


CORNERS = per_risk, stages, tags, short_period, ept, rows
