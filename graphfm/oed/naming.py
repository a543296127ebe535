"""Which of a portfolio's items a ledger's rows are losses of, where they are named less finely or by Oasis's ids."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from graphfm.engine.data.rows import group_codes
from graphfm.graph.profiles import TERMS
from graphfm.graph.terms import Index
from graphfm.ledger.items import ItemMap
from graphfm.messages import InputError, listed
from graphfm.names import normalise_name
from graphfm.oed.exposure import BUILDING, Exposure, buildings_of
from graphfm.oed.fields import TIVS
from graphfm.oed.levels import Stack
from graphfm.oed.perils import perils_in
from graphfm.oed.portfolio import Portfolio
from graphfm.oed.read import read_perils
from graphfm.oed.reinsurance import Stage

HEADERS = {
    "PortNumber": ("PortfolioNumber", "Portfolio"),
    "AccNumber": ("AccountNumber", "Account"),
    "LocNumber": ("LocationNumber", "Location"),
    "Coverage": ("CoverageTypeId", "CoverageType", "CoverageId"),
    "Peril": ("PerilId", "PerilCode", "LocPeril"),
}
COVERAGE_NAMES = {
    spelling: str(number)
    for number, name in enumerate(("building", "other", "contents", "bi"), 1)
    for spelling in (name, f"{number}{name}", f"{name}tiv", f"{name}s")
}
_LOCATION_KEY = ("PortNumber", "AccNumber", "LocNumber")
_GROUPS = ("CountryCode", "LocGroup", "ReinsTag", "LocCurrency")
"""Other fields of a location that an Oasis run may be summarised by."""
_IN_OASIS = {"Coverage": "coverage_type_id", "Peril": "peril_id", BUILDING: "building_id"}
Kinds = Callable[[], Any]
"""Gives a number for each item, which is the same for those that no term and no row of the output tells apart."""


def key_columns(columns: Collection[str], more: Collection[str] = ()) -> dict[str, str]:
    """The column that holds each key, of those that are there."""
    spelled = {normalise_name(column): column for column in columns}
    found = {}
    for key in (*HEADERS, BUILDING, *more):
        for header in map(normalise_name, (key, *HEADERS.get(key, ()))):
            if header in spelled:
                found[key] = spelled[header]
                break
    return found


def is_by_building(columns: Collection[str], item_map: ItemMap | None, portfolio: Portfolio) -> bool:
    """Oasis gives building 1 to an item that is all of a location's buildings, where it did not split them."""
    if BUILDING not in key_columns(columns):
        return False
    if item_map is None or item_map.has_several_buildings:
        return True
    cells = item_map.cells
    found = key_columns(cells.frame.columns, ["tiv"])
    if "tiv" not in found or "LocNumber" not in found:
        return False
    items = pl.DataFrame({"LocNumber": cells.text(found["LocNumber"]), "tiv": cells.numbers(found["tiv"], False)})
    aggregates = portfolio.locations.filter(buildings_of(portfolio) > 0).join(items, on="LocNumber")

    def has_tiv(buildings: pl.Expr) -> pl.Expr:
        return pl.any_horizontal(pl.col("tiv").is_close(pl.col(tiv) / buildings, rel_tol=1e-4) for tiv in TIVS)

    return not aggregates.filter(has_tiv(pl.col("NumberOfBuildings")) & ~has_tiv(pl.lit(1))).is_empty()


def item_keys(exposure: Exposure) -> pl.DataFrame:
    """A class of perils goes by the first of them. Only the buildings that are told apart have a number."""
    items, first_perils = exposure.items, {mask: perils_in(mask)[0] for mask in exposure.classes}
    keys = exposure.portfolio.locations.select(_LOCATION_KEY)[items["loc"]].with_columns(
        Coverage=items["coverage"] % 4 + 1, Peril=items["peril"].replace_strict(first_perils, return_dtype=pl.String)
    )
    return keys.with_columns(items["building"].replace(0, None).alias(BUILDING)) if items["building"].max() else keys


def modelled_perils(item_map: ItemMap) -> str | None:
    column = key_columns(item_map.lookup.rows.columns).get("Peril")
    masks = None if column is None else read_perils(item_map.cells, column).drop_nulls()
    item_map.cells.origin.problems.raise_any()
    if masks is None or masks.is_empty():
        return None
    return ";".join(perils_in(int(np.bitwise_or.reduce(masks.to_numpy()))))


def listed_items(item_map: ItemMap, exposure: Exposure, kinds: Kinds) -> Index:
    """An item for each row of the map. Where a row stands for several, they must be of one kind."""
    found = key_columns(item_map.lookup.rows.columns, _GROUPS)
    if not exposure.portfolio.locations["PortNumber"].count():
        found.pop("PortNumber", None)
    wanted, ours = _wanted(item_map, found, exposure), _candidates(exposure, found)
    on = [key for key in found if key != BUILDING] + ["any"]  # That is always 0, so that the join has a key.
    pairs = wanted.join(ours.filter(building=0), on=on, nulls_equal=True).select("row", "item")
    if BUILDING in found:
        apart = ours.filter(pl.col("building") > 0)
        pairs = pl.concat([pairs, wanted.join(apart, on=[*on, "building"], nulls_equal=True).select("row", "item")])
    pairs = pairs.sort("row", "item")
    row, item = pairs["row"].to_numpy(), pairs["item"].to_numpy()
    chosen = np.full(len(item_map.lookup.ids), -1, np.int32)
    chosen[row[::-1]] = item[::-1]  # In reverse, so that a row's first item is the one that stays.
    for unmatched in np.flatnonzero(chosen < 0)[:10].tolist():
        cells = item_map.cells
        keys = listed(f"{column} {cells.frame[column][unmatched]!r}" for column in found.values())
        cells.origin.problems.append(
            f"{cells.origin.name}, {cells.origin.unit} {cells.lines[unmatched]}: the portfolio has no TIV for {keys}. "
            "Give the OED files of the same run, and check --perils."
        )
    item_map.cells.origin.problems.raise_any()
    if len(row) > len(chosen):
        kind = kinds()
        if (kind[item] != kind[chosen[row]]).any():
            raise _too_coarse(item_map.lookup.name, exposure, found, kind)
    return chosen


def coarse_items(name: str, columns: Collection[str], exposure: Exposure, kinds: Kinds) -> tuple[pl.DataFrame, Index]:
    """The keys that a ledger with these columns can name, and an item for each."""
    found, keys = key_columns(columns), item_keys(exposure)
    item = _candidates(exposure, found)["item"].to_numpy()
    keys = keys[item].select(key for key in keys.columns if key in found and keys[key].count())
    kind = kinds()
    if not keys.width:
        raise _too_coarse(name, exposure, found, kind)
    first_alike = group_codes(keys)
    own_kind = kind[item]
    if (own_kind != own_kind[first_alike]).any():
        raise _too_coarse(name, exposure, found, kind)
    is_first = first_alike == np.arange(len(first_alike))
    return keys.filter(is_first), item[is_first]


def kinds_of(exposure: Exposure, primary: Stack, stages: Sequence[Stage], of_item: Any, of_cover: Any) -> Any:
    """A hash for each item, as `Kinds` describes. `of_item` and `of_cover` number the output's rows."""
    items, covers = exposure.items, exposure.covers
    ceded = []
    for stage in stages:
        cessions = _hashed(stage.treaty, *_nodes(stage.stack, layered=True))
        ceded.append(_summed(stage.cover, cessions, covers.height))
    cover_hashes = _hashed(of_cover, *_nodes(primary, layered=True), *ceded)
    covered = _summed(covers["item"].to_numpy(), cover_hashes, items.height)
    rate = exposure.portfolio.locations["rate"].gather(items["loc"])
    return _hashed(of_item, covered, rate, items["currency"].to_physical(), *_nodes(primary, layered=False))


def _nodes(stack: Stack, layered: bool) -> list[Any]:
    """For each level, what each member meets there. A plain share is the same whichever node takes it."""
    columns = []
    for profiles, nodes in stack.levels:
        if nodes.layered != layered:
            continue
        is_share = ~profiles.uses(*(name for name in TERMS if name not in ("share", "share_before")))[nodes.profile]
        share = (profiles.terms["share"] * profiles.terms["share_before"])[nodes.profile]
        # Any other node gets a negative number of its own. A member of no node, at -1, meets a share of 1.
        of_node = np.where(is_share, share, -1 - np.arange(len(share)))
        columns.append(np.r_[of_node, 1.0][nodes.node_of])
    return columns


def _hashed(*columns: Any) -> Any:
    return pl.DataFrame({str(n): column for n, column in enumerate(columns)}).hash_rows().to_numpy()


def _summed(owner: Any, hashes: Any, owners: int) -> Any:
    sums = np.zeros(owners, np.uint64)
    np.add.at(sums, owner, hashes)
    return sums


def _wanted(item_map: ItemMap, found: Mapping[str, str], exposure: Exposure) -> pl.DataFrame:
    """The map's keys as the portfolio spells them, with a row for each class of perils that a row takes in."""
    cells, columns = item_map.cells, dict[str, Any]()
    for key, column in found.items():
        if key == "Peril":
            columns["perils"] = read_perils(cells, column)
        elif key == BUILDING:
            columns["building"] = cells.integers(column).cast(pl.Int32, strict=False)
        elif key == "Coverage":
            text = cells.text(column).str.to_lowercase().str.strip_suffix(".0")
            columns[key] = text.replace(COVERAGE_NAMES).cast(pl.Int32, strict=False)
        elif key in ("CountryCode", "LocCurrency"):
            columns[key] = cells.text(column).str.to_uppercase()
        else:
            columns[key] = cells.text(column)
    cells.origin.problems.raise_any()
    wanted = pl.DataFrame({"row": np.arange(cells.frame.height), **columns}).with_columns(any=0)
    if "Peril" not in found:
        return wanted
    classes = wanted.select("perils").unique().join(pl.DataFrame({"Peril": exposure.classes}), how="cross")
    return wanted.join(classes.filter(pl.col("perils") & pl.col("Peril") != 0), on="perils")


def _candidates(exposure: Exposure, found: Collection[str]) -> pl.DataFrame:
    """Oasis models only the perils that a location is covered for, so a loss that names none is one of those."""
    items = exposure.items if "Peril" in found else exposure.items.filter("insured")
    fields = [key for key in (*_LOCATION_KEY, *_GROUPS) if key in found]
    locations = exposure.portfolio.locations.select("loc", *fields)[items["loc"]]
    return items.select("item", "building", Coverage=pl.col("coverage") % 4 + 1, Peril="peril", any=0).hstack(locations)


def _fewest_keys(exposure: Exposure, found: Collection[str], kind: Any) -> list[str]:
    """The fewest keys that tell the kinds of item apart. Those that the losses have already are kept."""
    keys = item_keys(exposure)
    item = _candidates(exposure, found)["item"].to_numpy()
    needed = [*_LOCATION_KEY, "Coverage", "Peril"]
    if BUILDING in keys.columns:
        needed.append(BUILDING)

    def suffice(fields: Sequence[str]) -> bool:
        first_alike = group_codes(keys.select(fields)[item]) if fields else 0
        return bool((kind[item] == kind[item][first_alike]).all())

    for spare in ("Peril", "Coverage", *reversed(_LOCATION_KEY)):
        fewer = [key for key in needed if key != spare]
        if spare not in found and suffice(fewer):
            needed = fewer
        elif spare in _LOCATION_KEY:  # A location is named within its account, and an account within its portfolio.
            break
    return needed


def _too_coarse(name: str, exposure: Exposure, found: Collection[str], kind: Any) -> InputError:
    needed = _fewest_keys(exposure, found, kind)
    lacking = [key for key in needed if key not in found] or ["Peril" if "Peril" in found else "PortNumber"]
    fields = listed(_IN_OASIS.get(key, key) for key in needed or lacking)
    perils = " If the model has only some perils, name them with --perils." if "Peril" in lacking else ""
    return InputError(
        f"{name} is too coarse: the portfolio's terms or --level tell its losses apart by "
        f"{listed(_IN_OASIS.get(key, key) for key in lacking)}. Summarise the losses by {fields}.{perils}"
    )
