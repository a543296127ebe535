"""Sums by trial, as frames."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.jit import Floats
from graphfm.messages import InputError, quoted, suggest
from graphfm.names import normalise_name
from graphfm.rollup.data import LOSS, Owner, RollupData, Series
from graphfm.rollup.retro import applied_retro
from graphfm.rollup.statistics import by_trial, each_by_trial

PEAK = "LargestOccurrence"
Columns = dict[str, Floats]
"""A signed amount for every trial: of each record type, and of the largest occurrence."""


class _Part(NamedTuple):
    kind: str
    """contract, book, retro or net."""
    id: str
    columns: Columns


def losses_by_trial(data: RollupData, by: Sequence[str]) -> pl.DataFrame:
    """See `Result.by_trial`."""
    names = list(map(normalise_name, by))

    def group_of(series: Series) -> tuple[object, ...] | None:
        return (series.owner.id, *map(dict(series.values).get, names)) if series.is_contract_loss else None

    if by:
        grouping = data.grouping(group_of)
        groups: list[tuple[object, ...] | None] = list(grouping.numbers)
        tables = data.by_trial(grouping)
        share = np.ones(len(groups))
    else:
        groups = list(map(group_of, data.whole_series.numbers))
        tables = data.whole_by_trial()
        share = np.array(data.series_shares[: len(groups)]) * [group is not None for group in groups]
    frames = [pl.DataFrame(schema={"group": pl.Int32, "Trial": pl.Int64, LOSS: pl.Float64, PEAK: pl.Float64})]
    for table in tables:
        trial = table.each_row().astype(np.int64) + data.trials.numbers.start
        own = share.take(table.series)
        rows = pl.DataFrame({"group": table.series, "Trial": trial, LOSS: table.amount * own, PEAK: table.peak * own})
        frames.append(rows.filter((pl.col(LOSS) != 0) | (pl.col(PEAK) != 0)))
    rows = pl.concat(frames).sort("Trial", "group")

    def label(name: str, place: int) -> pl.Series:
        return pl.Series(name, [group and group[place] for group in groups], strict=False).gather(rows["group"])

    columns = [label(name, place) for place, name in enumerate(by, 1)]
    return pl.DataFrame([label("Contract", 0).cast(pl.String), *rows.drop("group"), *columns])


def amounts_by_trial(data: RollupData, ids: Collection[str] | None) -> pl.DataFrame:
    """See `Rollup.by_trial`."""
    known = [contract.id for contract in data.all_contracts]
    if data.has_total:
        known.append("book")
    if data.retro:
        known.append("net")
    wanted = set(known if ids is None else ids)
    if unknown := sorted(wanted - set(known), key=str):
        raise InputError(f"No contract has the id {quoted(unknown[0])}. {suggest(str(unknown[0]), known)}")
    trial = np.array(data.trials.numbers)
    weight = {} if data.trials.weights is None else {"Weight": data.trials.weights}
    present = {series.type for series in data.series} | {each.type for each in _ceded_series(data)}
    amounts = [*(kind for kind in data.book.setting.types if kind in present), PEAK]
    labels = {"Kind": pl.Categorical(), "Id": pl.Categorical(), "Trial": pl.Int64()}
    schema = pl.Schema(labels | dict.fromkeys([*weight, *amounts], pl.Float64()))
    frames = [pl.DataFrame(schema=schema)]
    for part in _parts(data, wanted):
        names = {"Kind": part.kind, "Id": part.id, "Trial": trial}
        columns = {name: part.columns.get(name, 0.0) for name in amounts}
        frames.append(pl.DataFrame(names | weight | columns).cast(schema))
    return pl.concat(frames)


def _ceded_series(data: RollupData) -> Sequence[Series]:
    return applied_retro(data).ceded.series if data.retro else ()


def _parts(data: RollupData, wanted: set[str]) -> Iterator[_Part]:
    for owner, columns in _of_each(data, wanted).items():
        yield _Part("contract", owner.id, columns)
    book = _of_all(data) if data.has_total and wanted & {"book", "net"} else {}
    if book and "book" in wanted:
        yield _Part("book", "book", book)
    if data.retro:
        ceded = applied_retro(data).ceded
        for owner, columns in _of_each(ceded, wanted).items():
            yield _Part("retro", owner.id, columns)
        if "net" in wanted:
            bought = _of_all(ceded)
            net: dict[str, Any] = {kind: book.get(kind, 0.0) - bought.get(kind, 0.0) for kind in book | bought}
            net[PEAK] = 0.0 - by_trial(applied_retro(data).net_by_trial(), data.trials).peak
            yield _Part("net", "net", net)


def _of_each(data: RollupData, wanted: set[str]) -> dict[Owner, Columns]:
    owners = {contract.owner for contract in data.contracts if contract.id in wanted}
    grouping = data.grouping(lambda series: Series(series.owner, series.type) if series.owner in owners else None)
    every = each_by_trial(lambda: data.by_trial(grouping), data.trials, len(grouping))
    found: dict[Owner, Columns] = {}
    for series, sums in zip(grouping.numbers, every, strict=True):
        own = found.setdefault(series.owner, {})
        own[series.type] = _fixed(data, [series.owner], series.type) - sums.amount
        if series.type == LOSS:
            own[PEAK] = 0.0 - sums.peak
    return found


def _of_all(data: RollupData) -> Columns:
    grouping = data.grouping(lambda series: series.type if series.owner in data.shares else None)
    every = each_by_trial(lambda: data.by_trial(grouping), data.trials, len(grouping))
    sums = dict(zip(grouping.numbers, every, strict=True))
    columns = {kind: _fixed(data, data.shares, kind) - own.amount for kind, own in sums.items()}
    return columns | {PEAK: 0.0 - sums[LOSS].peak}


def _fixed(data: RollupData, owners: Collection[Owner], kind: str) -> float:
    return sum(
        (row.value * data.shares[owner] for owner in owners for row in data.amounts.fixed[owner] if row.type == kind),
        0.0,
    )
