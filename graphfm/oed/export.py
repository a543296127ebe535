"""A portfolio as FM files: the policies at the top, and a folder for each inuring group."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from graphfm.files.atomic import Outputs
from graphfm.files.dialect import Dialect
from graphfm.files.formulas import guard_formulas
from graphfm.graph.terms import Index
from graphfm.ledger.items import ItemMap, read_items
from graphfm.messages import InputError, Problems, listed, note
from graphfm.names import normalise_name
from graphfm.oasis.export import FmFiles, Level, write_fm_table
from graphfm.oed import naming, reinsurance
from graphfm.oed.exposure import NO_MODELLED_TIV, Exposure, expose
from graphfm.oed.fields import COVERAGES
from graphfm.oed.folder import Chosen
from graphfm.oed.levels import Stack, indexes
from graphfm.oed.portfolio import Portfolio, read_portfolio
from graphfm.oed.primary import primary_levels
from graphfm.oed.reinsurance import Stage
from graphfm.oed.terms import FRANCHISE

_REMEDY = "FM files cannot hold that term. Remove it, or use graphfm oed run."


def export_portfolio(
    folder: Path,
    target: Path,
    perils: str | None,
    rates: Any,
    dialect: Dialect | None,
    items: Path | None = None,
    chosen: Chosen | None = None,
) -> int:
    """Returns the number of inuring groups. `items` is the model's own map of items."""
    portfolio = read_portfolio(folder, rates, dialect, chosen)
    _refuse_annual_terms(portfolio)
    item_map = None if items is None else _read_item_map(items, dialect)
    by_building = item_map is not None and naming.is_by_building(item_map.lookup.rows.columns, item_map, portfolio)
    perils = perils or (naming.modelled_perils(item_map) if item_map else None)
    exposure = expose(portfolio, perils, each_peril=True, uninsured=bool(item_map), by_building=by_building)
    if exposure.items.is_empty():
        raise InputError(NO_MODELLED_TIV)
    primary = primary_levels(exposure)
    stages = reinsurance.stages(exposure, dated=True)
    ids = np.arange(1, exposure.items.height + 1)
    if item_map:
        # FM files sum nothing by level, so only the terms tell items apart.
        of_item, of_cover = np.zeros(exposure.items.height), np.zeros(exposure.covers.height)
        kinds = partial(naming.kinds_of, exposure, primary, stages, of_item, of_cover)
        exposure = _renumber(naming.listed_items(item_map, exposure, kinds), exposure, primary, stages)
        ids = item_map.lookup.ids
    item, policy = indexes(exposure.covers, "item", "policy")
    policies = FmFiles(_levels(primary), exposure.items.height, item, policy)
    output = policies.first_output[item] + policies.cover_layer - 1
    with Outputs([*portfolio.files, *(item_map.files if item_map else ())]) as outputs:
        staged = outputs.folder(target)
        policies.write(staged, last_layer_only=False, ids=ids)
        _write_items(staged, exposure, output, item_map)
        groups = {}
        for number, stage in enumerate(stages, 1):
            (staged / f"RI_{number}").mkdir()
            treaties = FmFiles(_levels(stage.stack), int(policies.layers.sum()), output[stage.cover] - 1, stage.treaty)
            treaties.write(staged / f"RI_{number}", last_layer_only=True)
            groups[number] = {
                "inuring_priority": stage.priority,
                "risk_level": stage.risk_level,
                "directory": f"RI_{number}",
            }
        (staged / "ri_layers.json").write_text(json.dumps(groups, indent=1), "utf-8")
    if not item_map:
        note(
            "the items are numbered by graphfm, as item_map.csv lists them, so a model's own stream would get wrong "
            "losses. For that, give --items its gul_summary_map."
        )
    return len(stages)


def _read_item_map(path: Path, dialect: Dialect | None) -> ItemMap:
    item_map = read_items(path, dialect)
    column, ids = item_map.lookup.column, pl.Series(item_map.lookup.ids)
    if normalise_name(column) != "itemid":
        raise InputError(f"{path} lists summaries, and FM files take items. Give --items Oasis's gul_summary_map.")
    item_map.cells.reject(column, ~ids.is_between(1, 2**31 - 1), "Ids count from 1, and fit in 32 bits.")
    item_map.cells.origin.problems.raise_any()
    return item_map


def _renumber(chosen: Index, exposure: Exposure, primary: Stack, stages: list[Stage]) -> Exposure:
    """Gives the levels and stages an item for each of `chosen`. Terms have their TIVs already, so those stay."""
    item, cover = _repeated(indexes(exposure.covers, "item")[0], chosen)
    primary.levels = [
        (terms, replace(nodes, node_of=nodes.node_of[cover if nodes.layered else chosen]))
        for terms, nodes in primary.levels
    ]
    for stage in stages:
        stage.cover, cession = _repeated(stage.cover, cover)
        stage.treaty = stage.treaty[cession]
        stage.stack.levels = [
            (terms, replace(nodes, node_of=nodes.node_of[cession])) for terms, nodes in stage.stack.levels
        ]
    return replace(exposure, items=exposure.items[chosen], covers=exposure.covers[cover].with_columns(item=item))


def _repeated(owner: Index, chosen: Index) -> tuple[Index, Index]:
    """For the parts of each chosen owner: its place among `chosen`, and the part. `owner` is ascending."""
    first, end = np.searchsorted(owner, chosen), np.searchsorted(owner, chosen, "right")
    place = np.arange(len(chosen), dtype=np.int32).repeat(end - first)
    return place, (first[place] + np.arange(len(place)) - np.searchsorted(place, place)).astype(np.int32)


def _levels(stack: Stack) -> list[Level]:
    return [Level(name, *level) for name, level in zip(stack.names, stack.levels, strict=True)]


def _refuse_annual_terms(portfolio: Portfolio) -> None:
    """Checks the files and not the levels, so that a message can name the field and the row."""
    problems: Problems = portfolio.problems
    for prefix in ("Loc", "Cond", "Pol", "Acc"):
        file = portfolio.location if prefix == "Loc" else portfolio.account
        for coverage in COVERAGES:
            for term, supported in [("Ded", (0, FRANCHISE)), ("Limit", (0,))]:
                code = f"{prefix}{term}Code{coverage}"
                if code in file.given:
                    is_set = pl.col(f"{prefix}{term}{coverage}") > 0
                    if term == "Ded":
                        is_set |= pl.col(f"{prefix}MaxDed{coverage}") > 0
                    file.reject_where(~pl.col(code).is_in(supported) & is_set, code, _REMEDY)
    for file, names in [
        (portfolio.account, ("LayerAggAttachment", "LayerAggLimit")),
        (portfolio.ri_info, ("AggAttachment", "AggLimit")),
    ]:
        for name in names:
            file.reject_where(pl.col(name) > 0, name, _REMEDY)
    treaties = portfolio.treaties
    portfolio.ri_info.reject(
        treaties.filter(pl.col("Reinstatement").is_not_null(), pl.col("width") > 0), "Reinstatement", _REMEDY
    )
    portfolio.ri_info.reject(treaties.filter(UseReinsDates="Y", AttachmentBasis="LO"), "UseReinsDates", _REMEDY)
    if (portfolio.locations["rate"] != 1).any():
        found = listed(portfolio.locations["LocCurrency"].unique().sort())
        problems.append(
            f"LocCurrency is {found}, and FM files cannot convert losses. Convert the locations, or leave out --rates."
        )
    problems.raise_any()


def _write_items(folder: Path, exposure: Exposure, output: Any, item_map: ItemMap | None) -> None:
    """A model that has its own items has its own items and coverages files too."""
    if item_map:
        keys = item_map.lookup.rows.with_columns(item_id=item_map.lookup.ids)
    else:
        items = exposure.items.select("tiv", item_id=pl.col("item") + 1, coverage_id=pl.col("coverage").rank("dense"))
        coverages = items.unique("coverage_id", maintain_order=True)
        write_fm_table(folder, "coverages", coverages.select("coverage_id", "tiv"))
        placed = items.select("item_id", "coverage_id", areaperil_id=1, vulnerability_id=1, group_id="coverage_id")
        write_fm_table(folder, "items", placed)
        keys = naming.item_keys(exposure).hstack(items)
    guard_formulas(keys).write_csv(folder / "item_map.csv")
    policies = exposure.portfolio.policies.select("PolNumber", "LayerNumber")[exposure.covers["policy"]]
    covers = keys[exposure.covers["item"]].with_columns(*policies, output_id=np.asarray(output))
    guard_formulas(covers.sort("output_id")).write_csv(folder / "output_map.csv")
