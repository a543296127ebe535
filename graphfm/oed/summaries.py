"""The rows that a level of output has, and which of them each item, cover and treaty counts towards."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from graphfm.graph.terms import Index
from graphfm.messages import InputError, listed
from graphfm.oed.exposure import Exposure
from graphfm.oed.graph import COVER, ITEM
from graphfm.oed.levels import distinct_rows, indexes
from graphfm.oed.naming import item_keys
from graphfm.oed.reinsurance import Stage

LEVELS = {
    "item": [],
    "loc": ["PortNumber", "AccNumber", "LocNumber"],
    "pol": ["PortNumber", "AccNumber", "PolNumber", "LayerNumber"],
    "acc": ["PortNumber", "AccNumber"],
    "port": ["PortNumber"],
    "treaty": ["ReinsNumber", "ReinsLayerNumber"],
}


@dataclass(frozen=True)
class Summaries:
    keys: pl.DataFrame
    """The rows of the level."""
    of_cover: Index
    """The row that each cover counts towards. It is empty for the level treaty."""
    item_start: Index
    """Where each item's rows start in `of_item`. An item may be under several treaties, or under no policy."""
    of_item: Index

    def locate(self, label: str, numbers: Any) -> tuple[Any, Index]:
        """Pairs the items, covers or treaties `numbers` with the rows that they count towards.

        Returns each pair's position in `numbers`, and its row. The positions are None if each number has one row.
        """
        numbers = numbers.astype(np.int32, copy=False)
        if label == COVER:
            return None, self.of_cover[numbers]
        if label != ITEM:  # A treaty's number is its row.
            return None, numbers
        counts = np.diff(self.item_start)[numbers]
        source = np.arange(len(numbers)).repeat(counts)
        first_pair = np.cumsum(counts) - counts
        offset = self.item_start[numbers] - first_pair
        return source, self.of_item[offset[source] + np.arange(len(source))]

    def fingerprints(self, covers: int) -> tuple[Any, Any]:
        """A number for each item, and one for each cover. Those that count towards the same rows have the same."""
        sums = np.r_[np.uint64(0), np.cumsum(pl.Series(self.of_item).hash().to_numpy())]
        of_cover = self.of_cover if len(self.of_cover) else np.zeros(covers, np.int32)
        return np.diff(sums[self.item_start]), of_cover


def summaries(exposure: Exposure, stages: list[Stage], level: str) -> Summaries:
    if level == "treaty":
        return _by_treaty(exposure, stages)
    if level == "pol":
        return _by_policy(exposure)
    item = np.arange(exposure.items.height, dtype=np.int32)
    if level == "item":
        keys, of_item = item_keys(exposure), item
    else:
        locations = exposure.portfolio.locations.select(LEVELS[level])
        is_first, of_location = distinct_rows(locations)
        keys = locations.filter(is_first)
        of_item = of_location[exposure.items["loc"].to_numpy()]
    (cover_item,) = indexes(exposure.covers, "item")
    keys = _with_currencies(exposure, keys, item, of_item)
    return Summaries(keys, of_item[cover_item], _item_starts(exposure, item), of_item)


def _by_treaty(exposure: Exposure, stages: list[Stage]) -> Summaries:
    if not stages:
        raise InputError("--level treaty needs reinsurance. Add ri_info and ri_scope files, or choose another level.")
    (cover_item,) = indexes(exposure.covers, "item")
    packed = pl.concat(pl.Series(cover_item[stage.cover].astype(np.int64) << 32 | stage.treaty) for stage in stages)
    pairs = packed.unique().sort().to_numpy()
    item = pairs >> 32
    treaty = (pairs & 0xFFFFFFFF).astype(np.int32)
    keys = _with_currencies(exposure, exposure.portfolio.treaties.select(LEVELS["treaty"]), item, treaty)
    return Summaries(keys, np.zeros(0, np.int32), _item_starts(exposure, item), treaty)


def _by_policy(exposure: Exposure) -> Summaries:
    """An item's ground-up loss counts once, under the lowest layer that covers it.

    An item that no policy covers counts under its account's first, so that every level has the same total.
    """
    policies = exposure.portfolio.policies
    cover_item, policy = indexes(exposure.covers, "item", "policy")
    of_item = np.searchsorted(policies["acc"].to_numpy(), exposure.items["acc"].to_numpy()).astype(np.int32)
    lowest = np.flatnonzero(np.diff(cover_item, prepend=-1))
    of_item[cover_item[lowest]] = policy[lowest]
    keys = _with_currencies(exposure, policies.select(LEVELS["pol"]), cover_item, policy)
    return Summaries(keys, policy, np.arange(len(of_item) + 1, dtype=np.int32), of_item)


def _item_starts(exposure: Exposure, item: Any) -> Index:
    return np.searchsorted(item, np.arange(exposure.items.height + 1)).astype(np.int32)


def _with_currencies(exposure: Exposure, keys: pl.DataFrame, item: Any, row: Index) -> pl.DataFrame:
    """Names each row's currency, if the portfolio has several. Each `item` counts towards its `row`."""
    if len(exposure.portfolio.currencies) <= 1:
        return keys
    pairs = pl.DataFrame({"row": row, "Currency": exposure.items["currency"].gather(item).cast(pl.String)}).unique()
    mixed = pairs.filter(pl.col("row").is_duplicated()).sort("row", "Currency")
    if mixed.height:
        first = mixed["row"][0]
        name = listed(f"{field} {value!r}" for field, value in keys.row(first, named=True).items())
        raise InputError(
            f"The row for {name} would add up {listed(mixed.filter(row=first)['Currency'])}. "
            "Give --rates a currency,rate table that lists them, or choose a finer --level."
        )
    blank = pl.repeat(None, keys.height, dtype=pl.String, eager=True)
    return keys.with_columns(Currency=blank.scatter(pairs["row"], pairs["Currency"]))
