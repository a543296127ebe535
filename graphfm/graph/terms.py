"""The Terms operation: one level of a hierarchy, held as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt

from graphfm.graph.ops import Operation
from graphfm.graph.profiles import Profiles
from graphfm.graph.wording import by_columns, describe_terms
from graphfm.messages import InputError

Index = npt.NDArray[np.int32]
Columns = Mapping[str, Any]
"""Named columns of one length: lists, ranges, numpy arrays or polars series."""


@dataclass(frozen=True, eq=False)
class Items:
    """What a hierarchy covers. A cover is one item's part in one layer."""

    keys: Columns
    """The metadata that names each item."""
    cover_item: Index
    """The item of each cover, ascending. An item with no cover is paid nothing."""
    labels: Columns = field(default_factory=dict)
    """If given, the output has a row for each cover, with these columns; otherwise covers are summed."""
    cover_policy: Index | None = None
    """If given, each policy's loss is allocated to its covers by their input, not by their loss at the level below."""
    strict: bool = True
    """A loss for an item that is not listed is an error; otherwise it is paid nothing."""
    capped: bool = False
    """Where an item's covers would together pay more than its loss, they are scaled down to it."""
    rates: npt.NDArray[np.float64] | None = None
    """What a unit of each item's loss is worth in the terms' currency, where the ledger names no currency."""
    headers: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Other names that a ledger may have for a key column."""
    spellings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For a key column, the key that each lower-case spelling stands for."""
    finer: Sequence[str] = ()
    """Columns that split an item's losses further, as a building does. If one is in `keys`, a blank there matches any
    value. If it is not, a ledger that has the column gets a warning."""

    @property
    def count(self) -> int:
        return len(next(iter(self.keys.values())))


@dataclass(frozen=True, eq=False)
class Nodes:
    """The groups of one level. A member that is in no node passes the level by."""

    node_of: Index
    """For each item, or for each cover if `layered`, its node or -1."""
    profile: Index
    tiv: npt.NDArray[np.float64]
    layered: bool = False
    watches: Index | None = None
    """For each node, the level and node on which a residual or waived deductible depends, or -1, -1."""
    ids: Any = None
    """What explanations call each node."""
    named_by: Sequence[str] = ()
    """Without ids, the metadata columns by which explanations name a node."""


@dataclass(frozen=True, eq=False)
class Terms(Operation):
    """Deductibles, limits and shares by group, on Loss rows.

    With `nodes`, the groups come from a table: the first level of a hierarchy has `items`, and each level without
    them continues the Terms vertex before it. Without `nodes`, each group of `by` gets the one profile.
    """

    profiles: Profiles
    nodes: Nodes | None = None
    items: Items | None = None
    by: Sequence[str] = ()
    tiv: float | str | None = None
    """Without nodes: each group's TIV, or the column that holds it."""
    currency: str | None = None

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        self._names("by")
        if self.nodes is None:
            self._require("items", self.items is None, "Items need nodes.")
            self._require("profiles", len(self.profiles.terms) == 1, "Without nodes, give one profile.")
            steps = self.profiles.steps
            steps_need_tiv = steps["trigger_of_tiv"].any() or steps["payout_of_tiv"].any()
            needs_tiv = steps_need_tiv or self.profiles.uses("deductible_of_tiv", "limit_of_tiv").any()
            self._require("tiv", self.tiv is not None or not needs_tiv, "A term is a share of TIV, so give tiv.")
            return
        self._require("by", not self.by and self.tiv is None, "Nodes have their own members and TIV.")
        # The kernels do not check bounds.
        _check_index("nodes.node_of", self.nodes.node_of, -1, len(self.nodes.profile))
        _check_index("nodes.profile", self.nodes.profile, 0, len(self.profiles.terms))
        _check_length("nodes.tiv", self.nodes.tiv, len(self.nodes.profile))
        for name in ("watches", "ids"):
            if getattr(self.nodes, name) is not None:
                _check_length(f"nodes.{name}", getattr(self.nodes, name), len(self.nodes.profile))
        if self.items is not None:
            _check_items(self.items)

    @classmethod
    def from_json(cls, given: Mapping[str, Any]) -> "Terms":
        nodes = items = None
        if (table := given.get("nodes")) is not None:
            nodes = Nodes(
                node_of=_index(table["node_of"]),
                profile=_index(table["profile"]),
                tiv=np.array(table.get("tiv", [0] * len(table["profile"])), np.float64),
                layered=table.get("layered", False),
                watches=_index(table["watches"]).reshape(-1, 2) if "watches" in table else None,
                ids=table.get("ids"),
                named_by=table.get("named_by", ()),
            )
        if (table := given.get("items")) is not None:
            count = len(next(iter(table["keys"].values())))
            arrays: dict[str, Any] = {"cover_item": _index(table.get("cover_item", range(count)))}
            if "cover_policy" in table:
                arrays["cover_policy"] = _index(table["cover_policy"])
            if "rates" in table:
                arrays["rates"] = np.array(table["rates"], np.float64)
            items = Items(**(table | arrays))
        profiles = Profiles.from_json(given["profiles"])
        return cls(profiles, nodes, items, given.get("by") or (), given.get("tiv"), given.get("currency"))

    def describe(self) -> str:
        if self.nodes:
            return f"{len(self.nodes.profile):,} nodes"
        return describe_terms(self.profiles.to_json(0)) + by_columns(self.by)

    def needs_columns(self) -> Sequence[str]:
        columns = list(self.by)
        if self.items:
            columns += self.items.keys
        if isinstance(self.tiv, str):
            columns.append(self.tiv)
        return columns

    def to_json(self) -> dict[str, Any]:
        written = super().to_json()
        written["profiles"] = [self.profiles.to_json(n) for n in range(len(self.profiles.terms))]
        if self.nodes:
            written["nodes"] = _plain(vars(self.nodes))
        if self.items:
            written["items"] = _plain(vars(self.items))
        return written


def _index(values: Any) -> Index:
    return np.array(values, np.int32)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            name: _plain(inner) for name, inner in value.items() if inner is not None and (name != "finer" or inner)
        }
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value if isinstance(value, str | bool) else list(value)


def _check_items(items: Items) -> None:
    covers = len(items.cover_item)
    _check_index("items.cover_item", items.cover_item, 0, items.count)
    if (np.diff(items.cover_item) < 0).any():
        raise InputError("items.cover_item of Terms is not ascending. List the covers item by item.")
    for name, column in items.keys.items():
        _check_length(f"items.keys.{name}", column, items.count)
    for name, column in items.labels.items():
        _check_length(f"items.labels.{name}", column, covers)
    if items.rates is not None:
        _check_length("items.rates", items.rates, items.count)
    if items.cover_policy is not None:
        _check_length("items.cover_policy", items.cover_policy, covers)
        _check_index("items.cover_policy", items.cover_policy, 0, covers)


def _check_index(name: str, index: Index, least: int, end: int) -> None:
    if len(index) and not (least <= index.min() and index.max() < end):
        raise InputError(
            f"{name} of Terms runs from {index.min()} to {index.max()}. Keep it within {least} to {end - 1}."
        )


def _check_length(name: str, column: Any, length: int) -> None:
    if len(column) != length:
        raise InputError(f"{name} of Terms has {len(column)} entries. Give {length}.")
