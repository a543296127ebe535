"""The fm_* files, as CSV or binary, in today's form or the spec's older one."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from graphfm.files.dialect import Dialect
from graphfm.files.text import reading
from graphfm.graph.profiles import Profiles
from graphfm.jit import Longs
from graphfm.messages import InputError, listed, note, quoted, warn
from graphfm.names import normalise_name
from graphfm.oasis.calcrules import A1, D1, D2, D3, FIELDS, L1, S1, STEP_FIELDS, resolve
from graphfm.oasis.ids import distinct, find, first_repeat, first_true
from graphfm.oasis.programme import Assignments, ItemTivs, Naming, Programme, TreeLinks, build_programme

_PROFILE = [("profile_id", "<i4"), ("calcrule_id", "<i4"), *((name, "<f4") for name in FIELDS)]
LAYOUTS: dict[str, list[tuple[str, str]]] = {
    "fm_programme": [("from_agg_id", "<i4"), ("level_id", "<i4"), ("to_agg_id", "<i4")],
    "fm_policytc": [("level_id", "<i4"), ("agg_id", "<i4"), ("layer_id", "<i4"), ("profile_id", "<i4")],
    "fm_profile": _PROFILE,
    "fm_profile_step": [*_PROFILE, ("step_id", "<i4"), *((name, "<f4") for name in STEP_FIELDS)],
    "fm_xref": [("output", "<i4"), ("agg_id", "<i4"), ("layer_id", "<i4")],
    "items": [
        ("item_id", "<i4"),
        ("coverage_id", "<i4"),
        ("areaperil_id", "<u4"),
        ("vulnerability_id", "<i4"),
        ("group_id", "<i4"),
    ],
    "coverages": [("tiv", "<f4")],
}
_OASIS_TYPES = {
    "OASIS_AREAPERIL_TYPE": ("u4", "u8", "i4", "i8", "uint32", "uint64", "int32", "int64"),
    "OASIS_INT": ("i4", "int32"),
    "OASIS_FLOAT": ("f4", "float32"),
}
_OTHER_NAMES = {
    "profile_id": ("policytc_id", "profile_id"),
    "output": ("output", "output_id"),
    A1: (A1, "attachment"),
    L1: (L1, "limit"),
    S1: (S1, "share", "share_prop_of_lim"),
}
# The oldest profiles had a column for each kind of deductible and limit.
_OLD_COLUMNS: dict[str, dict[str, tuple[int, ...]]] = {
    "deductible": {D1: (1, 2, 3, 5, 9, 12, 16), D3: (10,), D2: (11,)},
    "deductible_prop_of_loss": {D1: (5, 16)},
    "deductible_prop_of_tiv": {D1: (4, 6)},
    "deductible_prop_of_limit": {D1: (9,)},
    "limit_prop_of_loss": {L1: (5, 15)},
}


class FmTable(NamedTuple):
    path: Path
    columns: dict[str, Any]
    lines: Any
    """Each row's line, or None in a binary file."""

    def place(self, row: int) -> str:
        return f"{self.path}, record {row + 1}" if self.lines is None else f"{self.path}, line {self.lines[row]}"

    def check_ids(self, *names: str) -> None:
        for name in names:
            if (row := first_true((self.columns[name] <= 0) | (self.columns[name] >= 2**31))) is not None:
                raise InputError(f"{self.place(row)}: {name} is {self.columns[name][row]}. Ids count from 1.")


class Xref(NamedTuple):
    path: Path
    key: Longs
    """agg_id << 32 | layer_id, ascending."""
    output: Longs


def layout_of(stem: str) -> np.dtype[Any]:
    """A binary file's records, with the type of area peril that Oasis's environment variable gives."""
    for variable, allowed in _OASIS_TYPES.items():
        if os.environ.get(variable, allowed[0]).lstrip("<") not in allowed:
            raise InputError(f"{variable} is {quoted(os.environ[variable])}. graphfm reads only {listed(allowed)}.")
    area = np.dtype(os.environ.get("OASIS_AREAPERIL_TYPE", "u4")).newbyteorder("<")
    return np.dtype([(name, area if name == "areaperil_id" else kind) for name, kind in LAYOUTS[stem]])


def read_programme(folder: Path, dialect: Dialect | None = None) -> Programme:
    links = _need(folder, "fm_programme", ["from_agg_id", "level_id", "to_agg_id"], ["prog_id"], dialect)
    policytc = _need(folder, "fm_policytc", ["level_id", "agg_id", "layer_id", "profile_id"], ["prog_id"], dialect)
    links.check_ids("level_id", "to_agg_id")
    policytc.check_ids("level_id", "agg_id", "layer_id")
    profile_table, ids, profiles = _read_profiles(folder, dialect)
    profile = find(ids, policytc.columns["profile_id"])
    if (row := first_true(profile < 0)) is not None:
        missing = policytc.columns["profile_id"][row]
        raise InputError(f"{policytc.place(row)}: profile {missing} is missing from {profile_table.path}. Add it.")
    level, child = links.columns["level_id"], links.columns["from_agg_id"]
    if (row := first_true((child == 0) | (abs(child) >= 2**31))) is not None:
        raise InputError(f"{links.place(row)}: from_agg_id is {child[row]}. Ids count from 1.")
    # In the older form each prog_id numbers its own nodes.
    scoped = all(len(distinct(table.columns.get("prog_id", level[:1]))) > 1 for table in (links, policytc))
    link_scope = links.columns["prog_id"] << 32 if scoped else 0
    node_scope = policytc.columns["prog_id"] << 32 if scoped else 0
    child = np.where((child > 0) & (level > level.min(initial=2**31)), child + link_scope, child)
    items = coverages = None
    if profiles.uses("deductible_of_tiv", "step_count").any():
        items = _read(folder, "items", ["item_id", "coverage_id"], [], dialect)
        coverages = _read(folder, "coverages", ["coverage_id", "tiv"], [], dialect)
    programme = build_programme(
        TreeLinks(level, child, links.columns["to_agg_id"] + link_scope),
        Assignments(
            policytc.columns["level_id"], policytc.columns["agg_id"] + node_scope, policytc.columns["layer_id"], profile
        ),
        profiles,
        _item_tivs(items, coverages),
        Naming(str(links.path), str(policytc.path), lambda node: str(node & 0xFFFFFFFF), str),
    )
    programme.files = [table.path for table in (links, policytc, profile_table, items, coverages) if table]
    return programme


def read_xref(folder: Path, dialect: Dialect | None = None) -> Xref | None:
    table = _read(folder, "fm_xref", ["output", "agg_id", "layer_id"], [], dialect)
    if table is None:
        return None
    table.check_ids("output", "agg_id", "layer_id")
    key = table.columns["agg_id"] << 32 | table.columns["layer_id"]
    order = np.argsort(key, kind="stable")
    if (row := first_repeat(key, order)) is not None:
        raise InputError(f"{table.place(row)}: an earlier row has the same agg_id and layer_id. Keep one.")
    return Xref(table.path, key[order], table.columns["output"][order])


def _item_tivs(items: FmTable | None, coverages: FmTable | None) -> ItemTivs | None:
    if items is None or coverages is None:
        return None
    tiv = coverages.columns["tiv"]
    if (row := first_true(~(tiv >= 0))) is not None:
        raise InputError(f"{coverages.place(row)}: tiv is {tiv[row]:g}. Give 0 or more.")
    ids = coverages.columns.get("coverage_id", np.arange(1, len(tiv) + 1))
    by_id, by_item = np.argsort(ids, kind="stable"), np.argsort(items.columns["item_id"], kind="stable")
    for table, name, order, values in [
        (coverages, "coverage_id", by_id, ids),
        (items, "item_id", by_item, items.columns["item_id"]),
    ]:
        if (row := first_repeat(values, order)) is not None:
            raise InputError(
                f"{table.place(row)}: {name} {values[row]} stands twice. Keep one.{_area_peril_hint(table.path)}"
            )
    coverage = find(ids[by_id], items.columns["coverage_id"])
    if (row := first_true(coverage < 0)) is not None:
        raise InputError(
            f"{items.place(row)}: coverage {items.columns['coverage_id'][row]} is not in {coverages.path}. Add it."
            + _area_peril_hint(items.path)
        )
    return ItemTivs(items.columns["item_id"][by_item], coverage[by_item], tiv[by_id][coverage][by_item])


def _area_peril_hint(path: Path) -> str:
    if path.name != "items.bin":
        return ""
    return " If the model's area perils have 8 bytes, set OASIS_AREAPERIL_TYPE=u8."


def _read_profiles(folder: Path, dialect: Dialect | None) -> tuple[FmTable, Longs, Profiles]:
    required = ["profile_id", "calcrule_id"]
    optional = [*FIELDS, *STEP_FIELDS, "step_id", "allocrule_id", "ccy_id", *_OLD_COLUMNS]
    table = _read(folder, "fm_profile_step", required, optional, dialect)
    if table is None:
        table = _need(folder, "fm_profile", required, optional, dialect)
    given, rule = table.columns, table.columns["calcrule_id"]
    fields = {name: given.get(name, np.full(len(rule), np.nan)) for name in (*FIELDS, *STEP_FIELDS)}
    if D1 not in given:
        _fill_from_old_columns(given, rule, fields)
    if np.nansum(given.get("allocrule_id", 0)):
        warn(f"{table.path}: allocrule_id is not applied; -a, or the contract's allocation, chooses the rule.")
    if len(np.unique(given.get("ccy_id", 0))) > 1:
        warn(f"{table.path}: ccy_id is not applied; all profiles are taken to be in one currency.")
    order = np.lexsort((given.get("step_id", np.zeros(len(rule))), given["profile_id"]))
    ids = distinct(given["profile_id"])
    profiles = resolve(
        np.searchsorted(ids, given["profile_id"][order]),
        rule[order],
        {name: column[order] for name, column in fields.items()},
        lambda row: f"{table.place(order[row])}, profile {given['profile_id'][order[row]]}",
    )
    return table, ids, profiles


def _fill_from_old_columns(given: Mapping[str, Any], rule: Longs, fields: dict[str, Any]) -> None:
    if "deductible" in given:
        own_bounds = D2 in given or D3 in given
        fields[D1] = np.where(np.isin(rule, (10, 11)) & (not own_bounds), np.nan, given["deductible"])
        fields[A1] = fields[A1] if A1 in given else np.zeros(len(rule))
    for column, targets in _OLD_COLUMNS.items():
        if column not in given:
            continue
        for field, rules in targets.items():
            if field not in (D2, D3) or field not in given:
                fields[field] = np.where(np.isin(rule, rules) & ~np.isnan(given[column]), given[column], fields[field])


def _need(
    folder: Path, stem: str, required: Sequence[str], optional: Sequence[str], dialect: Dialect | None
) -> FmTable:
    table = _read(folder, stem, required, optional, dialect)
    if table is None:
        raise InputError(f"{folder}: there is no {stem}.csv or {stem}.bin. Name the folder that holds the FM files.")
    return table


def _read(
    folder: Path, stem: str, required: Sequence[str], optional: Sequence[str], dialect: Dialect | None
) -> FmTable | None:
    binary, text = folder / f"{stem}.bin", folder / f"{stem}.csv"
    if binary.exists():
        if text.exists() and text.stat().st_mtime > binary.stat().st_mtime + 60:
            note(f"{binary} is read, though {text.name} is newer. Remove the .bin file to use the other.")
        return _read_binary(binary, layout_of(stem))
    prefix = normalise_name(stem) + "."
    with reading(folder):
        if not any(normalise_name(file.name).startswith(prefix) and file.suffix != ".npy" for file in folder.iterdir()):
            return None
    return _read_table(folder, stem, required, optional, dialect)


def _read_table(
    folder: Path, stem: str, required: Sequence[str], optional: Sequence[str], dialect: Dialect | None
) -> FmTable | None:
    from graphfm.files.table import Table, find_table  # polars takes longer to import than binary files do to read.

    path = find_table(folder, stem)
    if path is None:
        return None
    names = {name: _OTHER_NAMES.get(name, (name,)) for name in (*required, *optional)}
    table = Table(path, {normalise_name(header) for headers in names.values() for header in headers}, dialect)
    found = {
        name: table.need(*headers) if name in required else table.find(*headers) for name, headers in names.items()
    }
    cells = table.read()
    columns = {}
    for name, column in found.items():
        is_id = name != "tiv" and name in (*required, "prog_id")
        if column:
            columns[name] = cells.integers(column).cast(int) if is_id else cells.numbers(column, name in required)
    table.origin.problems.raise_any()
    return FmTable(path, {name: column.to_numpy() for name, column in columns.items()}, cells.lines.to_numpy())


def _read_binary(path: Path, layout: np.dtype[Any]) -> FmTable:
    with reading(path):
        data = path.read_bytes()
    if len(data) % layout.itemsize:
        raise InputError(
            f"{path}: {len(data):,} bytes is not a whole number of {layout.itemsize}-byte records. Make it again."
            + _area_peril_hint(path)
        )
    rows = np.frombuffer(data, layout)
    table = FmTable(path, {}, None)
    for name in layout.names or ():
        if layout[name].kind != "f":
            table.columns[name] = rows[name].astype(np.int64)
            continue
        if (row := first_true(~np.isfinite(rows[name]))) is not None:
            raise InputError(f"{table.place(row)}: {name} is {rows[name][row]}. Give a finite number.")
        table.columns[name] = values = rows[name].astype(np.float64)
        # A share stored as 0.1 in single precision means 0.1, not 0.10000000149.
        fraction = (values > 0) & (values < 1)
        shares, which = np.unique(rows[name][fraction], return_inverse=True)
        values[fraction] = shares.astype(str).astype(np.float64)[which]
    return table
