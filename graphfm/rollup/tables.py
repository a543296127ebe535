"""A roll-up's contracts, series and amounts as frames, and back. docs/reference/rollups.md describes each."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.rows import Occurrences
from graphfm.ledger.calendar import Cycle
from graphfm.ledger.keys import NO_KEY, key_numbers
from graphfm.rollup.data import LOSS, FixedAmount, Owner, OwnerKind, RollupContract, RollupData, Series
from graphfm.rollup.ranges import TrialRange
from graphfm.rollup.terms import ContractTerms, Exhaustion

_TERMS = {
    "Share": pl.Float64,
    "Limit": pl.Float64,
    "LimitBasis": pl.String,
    "Premium": pl.Float64,
    "Brokerage": pl.Float64,
    "HasUnpricedReinstatements": pl.Boolean,
    "Inception": pl.Float64,
    "Expiration": pl.Float64,
    "Years": pl.Int32,
}
"""In the order of the fields of `ContractTerms`."""
_CONTRACTS = {"Id": pl.String, "Stage": pl.Int32, **_TERMS} | dict.fromkeys(
    ["Tags", "Written", "Varied", "Spellings"], pl.String
)
_SERIES: dict[str, Any] = {
    "Series": pl.Int32,
    "Kind": pl.String,
    "Id": pl.String,
    "Type": pl.String,
    "Columns": pl.String,
    "AnnualCap": pl.Float64,
    "OccurrenceCap": pl.Float64,
    "Cycles": pl.List(pl.String),
}
_FIXED = {"Kind": pl.String, "Id": pl.String, "Type": pl.String, "Time": pl.Float64, "Value": pl.Float64}
AMOUNTS_READ = ("Series", "Value")


class SeriesFacts(NamedTuple):
    series: list[Series]
    exhaustion: dict[Owner, Exhaustion]
    cycles: dict[Owner, Sequence[Cycle]]


def contracts_frame(data: RollupData) -> pl.DataFrame:
    stages = {each.id: n for n, stage in enumerate(data.retro.stages if data.retro else (), 1) for each in stage}
    rows = [
        (
            each.id,
            stages.get(each.id, 0),
            *each.terms,
            *map(_as_json, (each.tags, each.written, each.varied, each.spellings)),
        )
        for each in data.all_contracts
    ]
    return pl.DataFrame(rows, _CONTRACTS, orient="row")


def contracts_of(frame: pl.DataFrame) -> list[RollupContract]:
    return [
        RollupContract(
            id=row["Id"],
            terms=ContractTerms._make(row[name] for name in _TERMS),
            written=json.loads(row["Written"]),
            varied=json.loads(row["Varied"]),
            spellings=json.loads(row["Spellings"]),
        )
        for row in frame.iter_rows(named=True)
    ]


def series_frame(data: RollupData) -> pl.DataFrame:
    """The first series of an owner's losses also has what is known of the owner."""
    amounts = data.amounts
    spelled = data.book.setting.columns
    rows = []
    for number, (owner, kind, values) in enumerate(data.series):
        is_first = kind == LOSS and not values
        caps = [cap if is_first and cap < math.inf else None for cap in amounts.exhaustion.get(owner, Exhaustion())]
        cycles = [cycle.name.lower() for cycle in amounts.cycles.get(owner, ())] if is_first else None
        columns = _as_json({spelled.get(name, name): value for name, value in values}) if values else None
        rows.append((number, owner.kind.value, owner.id, kind, columns, *caps, cycles))
    return pl.DataFrame(rows, _SERIES, orient="row")


def series_of(frame: pl.DataFrame, spelled: Mapping[str, str]) -> SeriesFacts:
    facts = SeriesFacts([], {}, {})
    normalised = {name: key for key, name in spelled.items()}
    for row in frame.iter_rows(named=True):
        owner = Owner(OwnerKind(row["Kind"]), row["Id"])
        values = json.loads(row["Columns"]) if row["Columns"] else {}
        facts.series.append(
            Series(owner, row["Type"], tuple((normalised.get(name, name), values[name]) for name in values))
        )
        if row["Cycles"] is not None:
            facts.exhaustion[owner] = Exhaustion(row["AnnualCap"] or math.inf, row["OccurrenceCap"] or math.inf)
            facts.cycles[owner] = [Cycle[name.upper()] for name in row["Cycles"]]
    return facts


def fixed_frame(data: RollupData) -> pl.DataFrame:
    rows = [(owner.kind.value, owner.id, *row) for owner, own in data.amounts.fixed.items() for row in own]
    return pl.DataFrame(rows, _FIXED, orient="row")


def fixed_of(frame: pl.DataFrame, owners: Sequence[Owner]) -> dict[Owner, list[FixedAmount]]:
    fixed: dict[Owner, list[FixedAmount]] = {owner: [] for owner in owners}
    for row in frame.iter_rows(named=True):
        fixed[Owner(OwnerKind(row["Kind"]), row["Id"])].append(FixedAmount(row["Type"], row["Time"], row["Value"]))
    return fixed


def range_frames(part: TrialRange, first_occurrence: int, has_text_keys: bool) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Its occurrences and its amounts."""
    sizes = np.diff(part.start)
    number = np.arange(first_occurrence, first_occurrence + len(sizes))
    occurrences = {
        "Occurrence": number,
        "Trial": part.occurrences.trial,
        "Time": part.occurrences.time,
        "Key": part.occurrences.keys("Key").cast(pl.String if has_text_keys else pl.Int64),
        "Amounts": sizes,
    }
    amounts = {"Occurrence": number.repeat(sizes), "Series": part.series, "Value": -part.amount}
    return pl.DataFrame(occurrences), pl.DataFrame(amounts)


def range_of(occurrences: pl.DataFrame, amounts: pl.DataFrame, positions: range, first_trial: int) -> TrialRange:
    values = np.concatenate([chunk.to_numpy() for chunk in amounts["Value"].get_chunks()])
    keys = key_numbers(occurrences.select("Key")) if occurrences.height else (np.full(0, NO_KEY), {})
    return TrialRange(
        positions=positions,
        first_trial=first_trial,
        occurrences=Occurrences(occurrences["Trial"].to_numpy(), occurrences["Time"].to_numpy(), *keys),
        start=np.concatenate([[0], np.cumsum(occurrences["Amounts"].to_numpy())]),
        series=np.concatenate([chunk.to_numpy() for chunk in amounts["Series"].get_chunks()]),
        amount=np.negative(values, out=values),
    )


def _as_json(value: Any) -> str:
    return json.dumps(value, default=lambda other: dict(other) if isinstance(other, Mapping) else str(other))
