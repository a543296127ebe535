"""A chain of Terms vertices as FM files: a tree of levels, in which every node above a layer has all its layers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.graph.profiles import TERMS, Deductible, Payout, Profiles, records
from graphfm.graph.terms import Index, Nodes
from graphfm.jit import Longs
from graphfm.messages import InputError, listed
from graphfm.oasis.calcrules import A1, D1, D2, D3, FIELDS, L1, S1, S2, S3
from graphfm.oasis.files import LAYOUTS, layout_of

NO_LIMIT = 1e18
NO_LOSS, PASS = 1, 2
"""The ids of two profiles that every export has: one pays nothing, and one passes its loss through."""
_HEADERS = {name: name.replace("_", "") for name in (*FIELDS, "limit_2", "scale_1", "scale_2")}


class _Form(NamedTuple):
    """Of a regular deductible and a limit: whether the deductible has a minimum or maximum, and which are shares."""

    has_bounds: bool
    deductible_of_loss: bool
    limit_of_loss: bool


_CALCRULES = {
    _Form(has_bounds=False, deductible_of_loss=False, limit_of_loss=False): 1,
    _Form(has_bounds=False, deductible_of_loss=False, limit_of_loss=True): 15,
    _Form(has_bounds=False, deductible_of_loss=True, limit_of_loss=False): 33,
    _Form(has_bounds=False, deductible_of_loss=True, limit_of_loss=True): 5,
    _Form(has_bounds=True, deductible_of_loss=False, limit_of_loss=False): 7,
    _Form(has_bounds=True, deductible_of_loss=False, limit_of_loss=True): 36,
    _Form(has_bounds=True, deductible_of_loss=True, limit_of_loss=False): 26,
    _Form(has_bounds=True, deductible_of_loss=True, limit_of_loss=True): 35,
}


class _Membership(NamedTuple):
    """Pairs of an item and a node that it is under."""

    item: Longs
    node: Any


class Level(NamedTuple):
    name: str
    profiles: Profiles
    nodes: Nodes


class FmFiles:
    """`policy` numbers each cover's policy or treaty. Policies that share an item or a node become layers."""

    def __init__(self, levels: Sequence[Level], items: int, cover_item: Index, policy: Index) -> None:
        self._items = items
        self._cover_item = cover_item.astype(np.int64)
        self._account = _components(items, [_Membership(self._cover_item, policy), *map(self._membership, levels)])
        """The items that policies and nodes connect make an account, which is numbered by its first item."""
        keys, policy_of_cover = np.unique(self._account[self._cover_item] << 32 | policy, return_inverse=True)
        account_of_policy = keys >> 32
        first_policy = np.searchsorted(account_of_policy, account_of_policy)
        self.cover_layer = (np.arange(len(keys)) - first_policy + 1)[policy_of_cover]
        self.layers = np.maximum(np.bincount(account_of_policy, minlength=items), 1)[self._account]
        """How many layers each item has."""
        self.first_output = np.cumsum(self.layers) - self.layers + 1
        self._profile_id: dict[tuple[Any, ...], int] = {
            _key([{"calcrule_id": 14}]): NO_LOSS,
            _key([{"calcrule_id": 100}]): PASS,
        }
        self._links: list[pl.DataFrame] = []
        """The rows of fm_programme, level by level."""
        self._assigned: list[pl.DataFrame] = []
        """The rows of fm_policytc, level by level."""
        self._group: Longs | None = None
        """Each item's node at the last level that was added."""
        self._build(levels)

    def write(self, folder: Path, last_layer_only: bool, ids: Longs | None = None) -> None:
        """For net loss, only an item's last layer is an output, and it keeps the item's id."""
        ids = np.arange(1, self._items + 1) if ids is None else ids
        links = pl.concat(self._links)
        level, child = links["level_id"].to_numpy(), links["from_agg_id"].to_numpy()
        of_item = np.sign(child) * ids.take(abs(child) - 1, mode="clip")
        links = links.with_columns(from_agg_id=np.where((level == 1) | (child < 0), of_item, child))
        item = np.arange(self._items).repeat(1 if last_layer_only else self.layers)
        layer = self.layers if last_layer_only else np.arange(1, len(item) + 1) - self.first_output[item] + 1
        rows = [
            {"profile_id": number, "step_id": step} | dict(row)
            for key, number in self._profile_id.items()
            for step, row in enumerate(key, 1)
        ]
        stepped = any("trigger_end" in row for row in rows)
        profiles = pl.DataFrame(
            rows, {name: pl.Int64 if kind == "<i4" else pl.Float64 for name, kind in LAYOUTS["fm_profile_step"]}
        )
        tables = {
            "fm_programme": links,
            "fm_policytc": pl.concat(self._assigned),
            "fm_profile_step" if stepped else "fm_profile": profiles.fill_null(0),
            "fm_xref": pl.DataFrame({"output": np.arange(1, len(item) + 1), "agg_id": ids[item], "layer_id": layer}),
        }
        for stem, table in tables.items():
            write_fm_table(folder, stem, table.select(name for name, _ in LAYOUTS[stem]))

    def _membership(self, level: Level) -> _Membership:
        member = np.flatnonzero(level.nodes.node_of >= 0)
        item = self._cover_item[member] if level.nodes.layered else member
        return _Membership(item, level.nodes.node_of[member])

    def _build(self, levels: Sequence[Level]) -> None:
        each = np.arange(self._items)
        for level in (level for level in levels if not level.nodes.layered):
            membership = self._membership(level)
            group = self._grouped(membership)
            profile = np.full(group.max() + 1, PASS)
            profile[group[membership.item]] = self._profile_ids(level)[membership.node]
            # Layers start at the bottom, as fmpy mistakes a negative id at the level where they start.
            layers = self.layers[np.unique(group, return_index=True)[1]]
            self._add(group, layers, profile.repeat(layers))
        # Each item starts the layers that cover it, and pays nothing in the others.
        if len(self._cover_item) < self.layers.sum():
            profile = np.full(self.layers.sum(), NO_LOSS)
            profile[self.first_output[self._cover_item] + self.cover_layer - 2] = PASS
            self._add(each, self.layers, profile)
        elif not self._links:
            self._add(each, self.layers, np.full(self.layers.sum(), PASS))
        summed = False
        for level in (level for level in levels if level.nodes.layered):
            summed = self._add_layered(level, summed)
        if not summed and self._assigned[-1].height != self.layers[np.unique(self._account)].sum():
            self._add_account_level()

    def _add_account_level(self) -> None:
        firsts, group = np.unique(self._account, return_inverse=True)
        self._add(group, self.layers[firsts], np.full(self.layers[firsts].sum(), PASS))

    def _add_layered(self, level: Level, summed: bool) -> bool:
        """Returns whether some node so far has taken the sum of several layers."""
        node = level.nodes.node_of.astype(np.int64)
        group = self._grouped(self._membership(level))
        layers = np.zeros(group.max() + 1, np.int64)
        layers[group] = self.layers
        layer_of = np.zeros(len(level.nodes.profile) + 1, np.int64)
        layer_of[node] = self.cover_layer
        sums_layers = np.zeros(len(layers), np.bool_)
        sums_layers[group[self._cover_item[(layer_of[node] != self.cover_layer) & (node >= 0)]]] = True
        if sums_layers.any() and not summed:
            self._add_account_level()
            return self._add_layered(level, True)
        layers[sums_layers] = 1
        group_of_cover = group[self._cover_item]
        first_place = np.cumsum(layers) - layers
        place = first_place[group_of_cover] + np.where(sums_layers[group_of_cover], 0, self.cover_layer - 1)
        chosen = np.full(layers.sum(), -1)
        chosen[place] = node
        if (chosen[place] != node).any():
            raise InputError(
                f"FM files cannot hold the {level.name} terms: they group an account's losses differently from "
                "one layer to the next. Give its policies the same conditions and perils, or use graphfm oed run."
            )
        self._add(group, layers, np.r_[self._profile_ids(level), PASS][chosen])
        return summed

    def _grouped(self, membership: _Membership) -> Longs:
        """A group for each item: that of its node. Those in none stay together as they were at the level below."""
        has_no_node = np.ones(self._items, np.bool_)
        has_no_node[membership.item] = False
        before = [] if self._group is None else [_Membership(np.flatnonzero(has_no_node), self._group[has_no_node])]
        return np.unique(_components(self._items, [membership, *before]), return_inverse=True)[1]

    def _add(self, group: Longs, layers: Longs, profile: Longs) -> None:
        """Adds a level. `group` has each item's node, `layers` each node's count, and `profile` each layer's id."""
        level, item = len(self._links) + 1, np.arange(1, self._items + 1)
        child = item
        if self._group is not None:
            # A node that this level splits hands over its items one by one, as negative ids.
            parent = np.zeros(self._group.max() + 1, np.int64)
            parent[self._group] = group
            is_split = np.bincount(self._group, parent[self._group] != group) > 0
            child = np.where(is_split[self._group], -item, self._group + 1)
        links = pl.DataFrame({"from_agg_id": child, "level_id": level, "to_agg_id": group + 1})
        self._links.append(links.unique(maintain_order=True))
        node = np.arange(len(layers)).repeat(layers)
        layer = np.arange(len(node)) - (np.cumsum(layers) - layers)[node] + 1
        self._assigned.append(
            pl.DataFrame({"level_id": level, "agg_id": node + 1, "layer_id": layer, "profile_id": profile})
        )
        self._group = group

    def _profile_ids(self, level: Level) -> Longs:
        pairs, which = np.unique(np.c_[level.nodes.profile, level.nodes.tiv], axis=0, return_inverse=True)
        ids = []
        for profile, tiv in pairs.tolist():
            rows = _profile_rows(level.profiles.to_json(int(profile)), tiv, level.name)
            ids.append(self._profile_id.setdefault(_key(rows), len(self._profile_id) + 1))
        return np.array(ids, np.int64)[which]


def write_fm_table(folder: Path, stem: str, table: pl.DataFrame) -> None:
    """As CSV to read, and as the binary that fmpy and fmcalc take."""
    table.rename(_HEADERS, strict=False).write_csv(folder / f"{stem}.csv")
    layout = layout_of(stem)
    columns = [table[name].to_numpy() for name in layout.names or ()]
    (folder / f"{stem}.bin").write_bytes(np.rec.fromarrays(columns, layout).tobytes())


def _components(items: int, memberships: Sequence[_Membership]) -> Longs:
    """For each item, the least item that shared nodes connect it with."""
    label = np.arange(items)
    while True:
        before = label.copy()
        for item, node in memberships:
            least = np.full(int(node.max(initial=0)) + 1, items)
            np.minimum.at(least, node, label[item])
            np.minimum.at(label, item, least[node])
        label = label[label]
        if (label == before).all():
            return label


def _key(rows: Sequence[dict[str, Any]]) -> tuple[Any, ...]:
    return tuple(tuple(row.items()) for row in rows)


def _profile_rows(given: dict[str, Any], tiv: float, name: str) -> list[dict[str, Any]]:
    """The calcrule that has these terms, with shares of TIV as amounts."""
    if "steps" in given:
        return [_step_row(step, tiv) for step in given["steps"]]
    kind = Deductible[given.pop("deductible_kind", "regular").upper()]
    terms = records(TERMS, 1, given)[0]
    _check_has_calcrule(given, terms, kind, name)
    if not given:
        return [{"calcrule_id": 100}]
    if given.keys() <= {"attachment", "layer_limit", "share", "share_before"}:
        shares = {S1: terms["share_before"], S2: terms["share"], S3: 1.0}
        return [{"calcrule_id": 24, A1: terms["attachment"], L1: min(terms["layer_limit"], NO_LIMIT)} | shares]
    return [_deductible_and_limit_row(given, terms, kind, tiv)]


def _has_deductible_bounds(given: dict[str, Any]) -> bool:
    return "min_deductible" in given or "max_deductible" in given


def _check_has_calcrule(given: dict[str, Any], terms: Any, kind: Deductible, level_name: str) -> None:
    unsupported = [term for term in given if term.startswith("aggregate") or term in ("inception", "expiry")]
    is_plain = not (_has_deductible_bounds(given) or "limit_of_loss" in given or terms["deductible_of_loss"])
    if unsupported or kind > Deductible.REVERSE_FRANCHISE or (kind != Deductible.REGULAR and not is_plain):
        what = listed(unsupported) or f"a {kind.name.lower()} deductible in this form"
        raise InputError(f"FM files cannot hold {what}, in the {level_name} terms. Remove it, or use graphfm oed run.")


def _deductible_and_limit_row(given: dict[str, Any], terms: Any, kind: Deductible, tiv: float) -> dict[str, Any]:
    """`terms` is `given` with its defaults."""
    deductible = terms["deductible_of_loss"] or terms["deductible"] + terms["deductible_of_tiv"] * tiv
    if "limit_of_loss" in given:
        limit = terms["limit_of_loss"]
    else:
        limit = min(terms["limit"], given["limit_of_tiv"] * tiv if "limit_of_tiv" in given else NO_LIMIT)
    row = {D1: deductible, L1: limit}
    if kind != Deductible.REGULAR:
        return {"calcrule_id": 3 if kind == Deductible.FRANCHISE else 20} | row
    form = _Form(
        has_bounds=_has_deductible_bounds(given),
        deductible_of_loss=bool(terms["deductible_of_loss"]),
        limit_of_loss="limit_of_loss" in given,
    )
    if form.has_bounds:
        row |= {D2: terms["min_deductible"], D3: min(terms["max_deductible"], NO_LIMIT)}
    return {"calcrule_id": _CALCRULES[form]} | row


def _step_row(step: dict[str, Any], tiv: float) -> dict[str, Any]:
    if not tiv:
        return {"calcrule_id": 31, "trigger_end": 0.0}
    unit = 1.0 if step.get("trigger_of_tiv") else 1 / tiv
    mode = Payout[step.get("mode", "add").upper()]
    deductible = step.get("deductible", 0)
    limit = step.get("limit", NO_LIMIT)
    if mode == Payout.ADD:
        paid = min(max(step.get("payout", 0) + step.get("payout_of_tiv", 0) * tiv - deductible, 0), limit)
        row = {"calcrule_id": 31, "payout_start": paid}
    elif mode == Payout.REPLACE:
        row = {"calcrule_id": 37, "payout_start": step["payout_of_loss"], D1: deductible, L1: limit}
    else:
        row = {"calcrule_id": 38}
    return row | {
        "trigger_start": step.get("trigger_start", 0) * unit,
        "trigger_end": step["trigger_end"] * unit if "trigger_end" in step else 1.0,
        "limit_2": step.get("extra_expense_limit", NO_LIMIT),
        "scale_1": step.get("debris_removal_factor", 0),
        "scale_2": step.get("extra_expense_factor", 0),
    }
