"""Calcrules and programmes as a contract writes them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from graphfm.graph.profiles import Profiles
from graphfm.messages import InputError, suggest
from graphfm.oasis.calcrules import FIELDS, STEP_FIELDS, refuse_unused, resolve
from graphfm.oasis.programme import Assignments, ItemTivs, Naming, Programme, TreeLinks, build_programme

Json = Mapping[str, Any]


def calcrule_terms(given: Json) -> dict[str, Any]:
    return _profiles({"the profile": given}).to_json(0)


def inline_programme(levels: Sequence[Sequence[Json]], profiles: Json, tiv: Mapping[str, float] | None) -> Programme:
    table = _profiles({f"profile {name!r}": given for name, given in profiles.items()})
    tree = _InlineTree(profiles)
    for level, nodes in enumerate(levels, 1):
        for node in nodes:
            tree.add_node(level, node)
    exposure = _item_tivs(tree.items, tiv) if tiv else None
    node_ids, item_ids = list(tree.nodes), list(tree.items)
    naming = Naming("levels", "levels", lambda n: repr(node_ids[n - 1]), lambda n: repr(item_ids[n - 1]))
    links = TreeLinks(*np.array(tree.links).T)
    assignments = Assignments(*np.array(tree.assignments).T)
    programme = build_programme(links, assignments, table, exposure, naming)
    programme.item_keys = item_ids
    programme.levels = [replace(level, ids=[node_ids[n - 1] for n in level.ids]) for level in programme.levels]
    return programme


class _InlineTree:
    """Turns written nodes into the rows of FM tables. Items and nodes are numbered from 1, as they are met."""

    def __init__(self, profiles: Json) -> None:
        self._profiles = {name: position for position, name in enumerate(profiles)}
        self.items: dict[str, int] = {}
        self.nodes: dict[str, int] = {}
        self.links: list[tuple[int, int, int]] = []
        """The rows of `TreeLinks`."""
        self.assignments: list[tuple[int, int, int, int]] = []
        """The rows of `Assignments`."""

    def add_node(self, level: int, given: Json) -> None:
        node = _number(self.nodes, given["id"])
        place = f"node {given['id']!r} of level {level}"
        _check_node(given, level, place)
        for item in given.get("items", ()):
            self.links.append((level, -_number(self.items, item), node))
        for child in given.get("from", ()):
            self.links.append((level, _number(self.nodes, child), node))
        for layer, name in enumerate(map(str, given.get("layers") or [given["profile"]]), 1):
            if name not in self._profiles:
                raise InputError(f"{place} has the profile {name!r}, which is missing. {suggest(name, self._profiles)}")
            self.assignments.append((level, node, layer, self._profiles[name]))


def _number(numbers: dict[str, int], name: Any) -> int:
    return numbers.setdefault(str(name), len(numbers) + 1)


def _check_node(given: Json, level: int, place: str) -> None:
    if ("profile" in given) == ("layers" in given):
        raise InputError(f"{place} needs either a profile or layers.")
    if level == 1 and (given.get("from") or not given.get("items")):
        raise InputError(f"{place} needs items, and cannot have from.")
    if not (given.get("items") or given.get("from")):
        raise InputError(f"{place} needs items or from.")


def _item_tivs(items: Mapping[str, int], tiv: Mapping[str, float]) -> ItemTivs:
    """Each item that has a TIV is a coverage of its own."""
    for item in tiv:
        if item not in items:
            raise InputError(f"tiv names the item {item!r}, which no node has. {suggest(item, items)}")
    valued = [item for item in items if item in tiv]
    numbers = np.array([items[item] for item in valued], np.int64)
    return ItemTivs(item=numbers, coverage=numbers, tiv=np.array([tiv[item] for item in valued]))


class _ProfileRow(NamedTuple):
    """A profile, or one step of it."""

    number: int
    name: str
    fields: Json


def _profiles(named: Mapping[str, Json | Sequence[Json]]) -> Profiles:
    rows = []
    for number, (name, given) in enumerate(named.items()):
        steps = [given] if isinstance(given, Mapping) else given
        rows += [_ProfileRow(number, name, step) for step in steps]
    fields = {name: np.array([row.fields.get(name) for row in rows], np.float64) for name in (*FIELDS, *STEP_FIELDS)}
    rules = np.array([min(row.fields["calcrule_id"], 2**31) for row in rows], np.int64)
    numbers = np.array([row.number for row in rows], np.int64)
    profiles = resolve(numbers, rules, fields, lambda position: rows[position].name)
    for row in rows:
        refuse_unused(row.fields, row.name)
    return profiles
