"""An Oasis programme: a tree of levels with layered profiles, compiled into Terms vertices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from graphfm.graph.profiles import Profiles
from graphfm.graph.terms import Items, Nodes, Terms
from graphfm.jit import Floats, Longs
from graphfm.messages import InputError
from graphfm.oasis.ids import distinct, find, first_true


class TreeLinks(NamedTuple):
    """The rows of fm_programme. A negative child is an item, at any level."""

    level: Longs
    child: Longs
    parent: Longs


class Assignments(NamedTuple):
    """The rows of fm_policytc, with `profile` as a position among the profiles."""

    level: Longs
    node: Longs
    layer: Longs
    profile: Longs


class ItemTivs(NamedTuple):
    item: Longs
    coverage: Longs
    tiv: Floats


class Naming(NamedTuple):
    """How messages name the tables, and a node or item."""

    links: str
    assignments: str
    node: Callable[[int], str]
    item: Callable[[int], str]


class Policies(NamedTuple):
    """A policy is one layer of a top node."""

    top: Longs
    layer: Longs
    of_cover: Longs
    """Each cover's policy."""


@dataclass
class Programme:
    item_ids: Longs
    """Ascending."""
    item_keys: Any
    """What a ledger calls each item."""
    top: Longs
    """The node that each item is under at the last level."""
    cover_item: Longs
    """A cover is an item in one layer."""
    cover_layer: Longs
    profiles: Profiles
    levels: list[Nodes]
    files: list[Path] = field(default_factory=list)

    def policies(self) -> Policies:
        tops, top = np.unique(self.top, return_inverse=True)
        span = int(self.cover_layer.max()) + 1
        keys, policy = np.unique(top[self.cover_item] * span + self.cover_layer, return_inverse=True)
        return Policies(top=tops[keys // span], layer=keys % span, of_cover=policy)

    def terms(
        self, allocation: int, column: str = "ItemId", by_layer: bool = False, currency: str | None = None
    ) -> list[Terms]:
        items = Items(
            {column: self.item_keys},
            self.cover_item.astype(np.int32),
            {"Layer": self.cover_layer} if by_layer else {},
            self.policies().of_cover.astype(np.int32) if allocation == 1 else None,
            headers={column: ("Item",)} if column == "ItemId" else {},
        )
        return [
            Terms(self.profiles, nodes, None if n else items, currency=currency) for n, nodes in enumerate(self.levels)
        ]


def build_programme(
    links: TreeLinks, assigned: Assignments, profiles: Profiles, exposure: ItemTivs | None, naming: Naming
) -> Programme:
    if not len(links.level):
        raise InputError(f"{naming.links} has no rows. Give at least one level.")
    numbers = distinct(links.level).tolist()
    if (row := first_true(~np.isin(assigned.level, numbers))) is not None:
        raise InputError(
            f"{naming.assignments}: level {assigned.level[row]} is not in {naming.links}. Add or remove it."
        )
    item_ids = distinct(abs(links.child[(links.level == numbers[0]) | (links.child < 0)]))
    tree = _Tree(item_ids, naming)
    levels = [tree.add(level, links, assigned) for level in numbers]
    if (item := first_true(levels[-1].node_of < 0)) is not None:
        raise InputError(
            f"{naming.links}: item {naming.item(item_ids[item])} does not reach level {numbers[-1]}. "
            "Give each node above it a parent."
        )
    cover_item, cover_layer = _covers(levels)
    nodes = _layered_nodes(levels, cover_item, cover_layer, _NodeTivs(item_ids, exposure, profiles, naming))
    top = levels[-1].ids[levels[-1].node_of]
    return Programme(item_ids, item_ids, top, cover_item, cover_layer, profiles, nodes)


class _Level(NamedTuple):
    ids: Longs
    node_of: Longs
    """For each item, its position among `ids`, or -1."""
    first: Longs
    """Where each node's rows start in `layer` and `profile`."""
    layer: Longs
    profile: Longs


class _Tree:
    def __init__(self, item_ids: Longs, naming: Naming) -> None:
        self._items, self._naming = item_ids, naming
        self._below: _Level | None = None

    def add(self, level: int, links: TreeLinks, assigned: Assignments) -> _Level:
        naming, here = self._naming, links.level == level
        child, parent = links.child[here], links.parent[here]
        child = -abs(child) if self._below is None else child
        order = np.argsort(child, kind="stable")
        # oasislmf writes some rows twice, which means no more than once.
        has_two_parents = (np.diff(child[order]) == 0) & (np.diff(parent[order]) != 0)
        if (place := first_true(has_two_parents)) is not None:
            row = order[place + 1]
            what = f"item {naming.item(-child[row])}" if child[row] < 0 else f"node {naming.node(child[row])}"
            parents = " and ".join(map(naming.node, distinct(parent[child == child[row]])[:2]))
            raise InputError(f"{naming.links}: {what} has two parents at level {level}: {parents}. Keep one.")
        ids = distinct(parent)
        node, is_item = find(ids, parent), child < 0
        node_of = np.full(len(self._items), -1)
        if self._below is not None:
            position = find(self._below.ids, child[~is_item])
            if (place := first_true(position < 0)) is not None:
                missing = child[~is_item][place]
                raise InputError(
                    f"{naming.links}: level {level} takes node {naming.node(missing)}, which the level below lacks."
                )
            parent_of = np.full(len(self._below.ids) + 1, -1)
            parent_of[position] = node[~is_item]
            node_of = parent_of[self._below.node_of]
        joining = find(self._items, -child[is_item])
        if (place := first_true(node_of[joining] >= 0)) is not None:
            item = joining[place]
            raise InputError(
                f"{naming.links}: item {naming.item(self._items[item])} has two parents at level {level}: it joins "
                "there, and comes through its node too. Keep one."
            )
        node_of[joining] = node[is_item]
        self._below = self._with_profiles(level, ids, node_of, assigned)
        return self._below

    def _with_profiles(self, level: int, ids: Longs, node_of: Longs, assigned: Assignments) -> _Level:
        naming, rows = self._naming, np.flatnonzero(assigned.level == level)
        node = find(ids, assigned.node[rows])
        if (place := first_true(node < 0)) is not None:
            missing = assigned.node[rows[place]]
            raise InputError(f"{naming.assignments}: level {level} has no node {naming.node(missing)}. Remove its row.")
        order = np.argsort(node << 32 | assigned.layer[rows], kind="stable")
        node, layer = node[order], assigned.layer[rows][order]
        if (row := first_true((node[1:] == node[:-1]) & (layer[1:] == layer[:-1]))) is not None:
            raise InputError(
                f"{naming.assignments}: node {naming.node(ids[node[row]])} of level {level} has two profiles "
                f"for layer {layer[row]}. Keep one."
            )
        first = np.searchsorted(node, np.arange(len(ids) + 1))
        if (place := first_true(np.diff(first) == 0)) is not None:
            raise InputError(
                f"{naming.assignments}: node {naming.node(ids[place])} of level {level} has no profile. "
                "Give it one; calcrule 100 passes losses through."
            )
        return _Level(ids, node_of, first, layer, assigned.profile[rows][order])


def _covers(levels: Sequence[_Level]) -> tuple[Longs, Longs]:
    """Each cover's item and layer. An item is in each layer of each node above it that has several."""
    items = np.arange(len(levels[0].node_of))
    top = levels[-1]
    keys, covered = [], np.zeros(len(items), np.bool_)
    for level in levels:
        counts = np.r_[np.diff(level.first), 0][level.node_of]
        counts[counts == 1] = 0
        item = items.repeat(counts)
        within = np.arange(len(item)) - (np.cumsum(counts) - counts)[item]
        keys.append(item << 32 | level.layer[level.first[level.node_of[item]] + within])
        covered |= counts > 0
    keys.append(items[~covered] << 32 | top.layer[top.first[top.node_of[~covered]]])
    unique = distinct(np.concatenate(keys))
    return unique >> 32, unique & 0xFFFFFFFF


class _NodeTivs:
    """The TIV under each node, with each coverage counted once."""

    def __init__(self, item_ids: Longs, exposure: ItemTivs | None, profiles: Profiles, naming: Naming) -> None:
        self._item_ids, self._naming, self._exposure = item_ids, naming, exposure
        self._needs = profiles.uses("deductible_of_tiv", "limit_of_tiv")
        by_tiv = np.r_[0, np.cumsum(profiles.steps["trigger_of_tiv"] + profiles.steps["payout_of_tiv"])]
        first = profiles.terms["first_step"].astype(np.int64)
        count = profiles.terms["step_count"].astype(np.int64)
        self._needs |= by_tiv[first + count] > by_tiv[first]

    def under(self, level: _Level) -> Floats:
        needs = np.r_[np.add.reduceat(self._needs[level.profile], level.first[:-1]) > 0, False]
        item = np.flatnonzero(needs[level.node_of])
        if not len(item):
            return np.zeros(len(level.ids))
        known = self._exposure.item if self._exposure else np.zeros(0, np.int64)
        row = find(known, self._item_ids[item])
        if self._exposure is None or (row < 0).any():
            raise InputError(
                f"{self._naming.assignments}: a profile over item "
                f"{self._naming.item(self._item_ids[item[row.argmin()]])} "
                "has a share of TIV, but the item has no TIV. Give it in items and coverages, or under tiv."
            )
        _, once = np.unique(level.node_of[item] << 32 | self._exposure.coverage[row], return_index=True)
        return np.bincount(level.node_of[item][once], self._exposure.tiv[row][once], len(level.ids)).astype(np.float64)


def _layered_nodes(levels: Sequence[_Level], cover_item: Longs, cover_layer: Longs, tivs: _NodeTivs) -> list[Nodes]:
    """Each level's nodes. From the first level that has layers, their members are covers and no longer items."""
    made = []
    is_item_layered = np.zeros(len(levels[0].node_of), np.bool_)
    for level in levels:
        tiv = tivs.under(level)
        has_layers = np.r_[np.diff(level.first) > 1, False]  # The last is for the items under no node, at -1.
        if not (is_item_layered.any() or has_layers.any()):
            made.append(Nodes(level.node_of.astype(np.int32), level.profile.astype(np.int32), tiv, ids=level.ids))
            continue
        # One profile above several layers takes their sum, as layer 0. One beneath them applies to each alike.
        is_above_layers = np.zeros(len(has_layers), np.bool_)
        is_above_layers[level.node_of[is_item_layered]] = True
        node = level.node_of[cover_item]
        layer = np.where((is_above_layers & ~has_layers)[node], 0, cover_layer)
        is_member = node >= 0
        key = (node << 32 | layer)[is_member]
        keys = distinct(key)
        node_of = np.full(len(node), -1, np.int32)
        node_of[is_member] = np.searchsorted(keys, key)
        # A layer with no profile of its own takes its node's first.
        node_of_row = np.arange(len(level.ids)).repeat(np.diff(level.first))
        row = find(node_of_row << 32 | level.layer, keys)
        node_of_key = keys >> 32
        profile = level.profile[np.where(row < 0, level.first[node_of_key], row)]
        made.append(Nodes(node_of, profile.astype(np.int32), tiv[node_of_key], True, ids=level.ids[node_of_key]))
        is_item_layered |= (has_layers | is_above_layers)[level.node_of] & (level.node_of >= 0)
    return made
