"""Terms vertices that follow one another, and how a flow goes through them as one hierarchy."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import MEMBER, Flow
from graphfm.engine.data.hierarchy import Hierarchy, Level
from graphfm.engine.data.rows import group_codes
from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.engine.kernels.flows import TYPE_BITS
from graphfm.engine.kernels.terms import Blocks
from graphfm.graph.terms import Items, Nodes, Terms
from graphfm.jit import Floats, Ints, Longs
from graphfm.ledger.calendar import Cycle, into_year, season
from graphfm.messages import InputError, listed

_BUILDING = Lock()


@dataclass(unsafe_hash=True)
class Chain:
    name: str
    levels: tuple[Terms, ...]
    keys: tuple[str, ...]
    """The ledger's columns for the items' keys."""
    fx_rate: float
    """What a unit of the terms' currency is worth in the working currency."""
    is_local: bool
    """The ledger names no currency, so each item's own rate applies."""
    _hierarchy: Hierarchy | None = field(default=None, repr=False, compare=False)

    @property
    def hierarchy(self) -> Hierarchy:
        with _BUILDING:
            if self._hierarchy is None:
                assert self.levels[0].items is not None
                levels = [(level.profiles, level.nodes) for level in self.levels if level.nodes]
                self._hierarchy = Hierarchy(self.levels[0].items, levels)
            return self._hierarchy

    @cached_property
    def is_dated(self) -> bool:
        return any(level.profiles.uses("inception", "expiry").any() for level in self.levels)

    @cached_property
    def on_circle(self) -> "Chain":
        """With each period as the days of a year that it spans."""
        levels = []
        for level in self.levels:
            terms = level.profiles.terms.copy()
            for row in np.flatnonzero(level.profiles.uses("inception", "expiry")):
                terms["inception"][row], terms["expiry"][row] = season(terms["inception"][row], terms["expiry"][row])
            levels.append(replace(level, profiles=replace(level.profiles, terms=terms)))
        return replace(self, levels=tuple(levels), _hierarchy=None)

    @cached_property
    def labels(self) -> pl.DataFrame:
        return as_frame(self.levels[0].items.labels if self.levels[0].items else {})


class Tap(NamedTuple):
    """Where in a chain a step reads its losses."""

    level: int
    members: str = ""
    """'in' or 'out' for the level's members one by one, labelled with MEMBER."""


def as_frame(columns: Any) -> pl.DataFrame:
    return pl.DataFrame({name: pl.Series(column, strict=False) for name, column in columns.items()})


class _ItemLosses(NamedTuple):
    """The entries of a flow that reach a chain."""

    position: Longs
    """Each one's place in the flow."""
    bucket: Longs
    item: Ints
    loss: Floats
    """Positive, and in the currency of the terms."""


def apply_chain(batch: Batch, need: Need, flow: Flow, chain: Chain, tap: Tap) -> Flow:
    is_circle = batch.setting.periods_wrap and flow.buckets.rows.timing.cycle == Cycle.YEAR and chain.is_dated
    if is_circle:
        chain = chain.on_circle
    hierarchy, losses = _item_losses(flow, chain)
    is_last = tap.level == len(chain.levels) - 1 and not tap.members
    stage = hierarchy.last_stage if is_last else hierarchy.stage(tap.level)
    if tap.members == "in":
        stage -= 1
    blocks, row, share = _blocks(batch, flow, losses, chain)
    if is_circle:
        blocks = blocks._replace(time=into_year(blocks.time))
    if stage < 0:
        entry = np.arange(len(losses.bucket))
        member = losses.item
        value = -losses.loss * chain.fx_rate
    else:
        paid = hierarchy.apply(blocks, stage)
        entry, source = _back_to_entries(paid.entry, row)
        member = paid.member[source]
        value = -paid.loss[source, 0] * chain.fx_rate * share[entry]
    items = chain.levels[0].items
    if is_last and items is not None and items.capped:
        value = _capped(batch, need, chain, entry, value, flow.value[losses.position])
    labels = _member_labels(chain, tap, member, hierarchy.has_covers(stage))
    if labels is None:
        return _summed_by_entry(flow, losses.position[entry], value, need)
    buckets = flow.buckets.split(losses.bucket[entry], labels, need.first_id)
    return Flow(buckets, np.arange(len(entry)) << TYPE_BITS, value)


def _item_losses(flow: Flow, chain: Chain) -> tuple[Hierarchy, _ItemLosses]:
    """The flow's losses, each with its item, and the hierarchy that numbers those items."""
    position = np.flatnonzero(flow.value)
    bucket = flow.bucket[position]
    loss = -flow.value[position] / chain.fx_rate
    items = chain.levels[0].items
    if items is None:
        hierarchy, item = _from_groups(flow, bucket, chain)
        return hierarchy, _ItemLosses(position, bucket, item, loss)
    hierarchy = chain.hierarchy
    item = _find_items(flow, bucket, chain, items)
    if not items.strict:
        known = item >= 0
        position = position[known]
        bucket = bucket[known]
        item = item[known]
        loss = loss[known]
    if items.rates is not None and chain.is_local:
        loss = loss * items.rates[item]
    return hierarchy, _ItemLosses(position, bucket, item, loss)


def _member_labels(chain: Chain, tap: Tap, member: Ints, has_covers: bool) -> pl.DataFrame | None:
    """The columns that keep the members' rows apart. None if there are none, so that they are summed."""
    labels = chain.labels[member] if chain.labels.width and has_covers else None
    if not tap.members:
        return labels
    columns = [] if labels is None else labels.get_columns()
    return pl.DataFrame([*columns, pl.Series(MEMBER, member)])


def _summed_by_entry(flow: Flow, position: Longs, value: Floats, need: Need) -> Flow:
    sums = np.bincount(position, value, len(flow.index)).astype(np.float64)
    kept = slice(None) if need.zeros else sums != 0
    return Flow(flow.buckets, flow.index[kept], sums[kept], flow.single)


def overlap_warning(chain: Chain) -> str:
    return f"warning: the layers of {chain.name!r} overlap, and are scaled down to pay no more than the loss."


def _capped(batch: Batch, need: Need, chain: Chain, entry: Any, value: Floats, subject: Floats) -> Floats:
    paid_ratio = np.bincount(entry, value, len(subject)) / subject
    if (paid_ratio > 1 + 1e-9).any():
        batch.messages.add((need.number, overlap_warning(chain)))
    capped: Floats = value / np.maximum(paid_ratio, 1)[entry]
    return capped


def _blocks(batch: Batch, flow: Flow, losses: _ItemLosses, chain: Chain) -> tuple[Blocks, Any, Any]:
    """The kernel's input, the row of it that each entry is in, and the entry's share of that row.

    Terms are defined on losses, so an item's recoveries are first netted against its losses in the occurrence.
    """
    bucket, item = losses.bucket, losses.item
    loss: Any = losses.loss
    buckets = flow.buckets
    row = None
    share = np.ones(len(bucket))
    if (loss < 0).any():
        occurrence_and_item = buckets.occurrence[bucket].astype(np.int64) << 32 | item
        _, firsts, row = np.unique(occurrence_and_item, return_index=True, return_inverse=True)
        net = np.bincount(row, loss)
        net[abs(net) <= TOLERANCE * np.bincount(row, abs(loss))] = 0
        if (net < 0).any():
            trial = buckets.trial[bucket[firsts[net.argmin()]]] + batch.trials.start
            raise InputError(
                f"In trial {trial}, an item reaches {chain.name!r} with a recovery of {-net.min():g} rather than a "
                "loss. Policy terms apply to losses: check the signs, or net the recovery against its loss."
            )
        share = np.divide(loss, net[row], out=np.zeros(len(loss)), where=net[row] > 0)
        bucket = bucket[firsts]
        item = item[firsts]
        loss = net
    occurrence = buckets.occurrence[bucket]
    start = np.flatnonzero(np.diff(occurrence, prepend=-1, append=-2))[: len(bucket) + 1]
    first = bucket[start[:-1]]
    blocks = Blocks(start, buckets.trial[first].astype(np.int64), buckets.time[first], item, loss.reshape(-1, 1))
    return blocks, row, share


def _back_to_entries(paid_row: Ints, row: Any) -> tuple[Any, Any]:
    """For each output, its entry and its row of the kernel's result."""
    if row is None:
        return paid_row, slice(None)
    first = np.searchsorted(paid_row, row)
    end = np.searchsorted(paid_row, row, "right")
    entry = np.repeat(np.arange(len(row)), end - first)
    return entry, first[entry] + np.arange(len(entry)) - np.searchsorted(entry, entry)


def _find_items(flow: Flow, bucket: Longs, chain: Chain, items: Items) -> Ints:
    found = flow.buckets.metadata(chain.keys, bucket)
    first_key = next(iter(items.keys.values()))
    is_keyed_by_position = found.width == 1 and isinstance(first_key, range) and first_key == range(items.count)
    if is_keyed_by_position:
        position = found.to_series()
        if position.dtype.is_integer() and position.is_between(0, items.count - 1).fill_null(False).all():
            return position.cast(pl.Int32).to_numpy(writable=True)
    keys = as_frame(items.keys)
    wanted = [
        _comparable(column, keys[name], items.spellings.get(name))
        for column, name in zip(found, keys.columns, strict=True)
    ]
    left, right = (pl.DataFrame(list(side)) for side in zip(*wanted, strict=True))
    joined = left.join(right.with_row_index("\0item"), on=right.columns, how="left", maintain_order="left")
    if joined.height != left.height:
        raise InputError(f"{chain.name!r} lists an item twice. Give each item its own keys.")
    item = joined["\0item"]
    finer = [name for name in items.finer if name in right.columns]
    if finer and item.has_nulls():  # An item whose finer keys are blank takes the rows that matched no other.
        whole = right.with_row_index("\0item").filter(pl.all_horizontal(pl.col(finer).is_null())).drop(finer)
        others = left.join(whole, on=whole.columns[1:], how="left", maintain_order="left")
        item = item.fill_null(others["\0item"]) if others.height == left.height else item
    if items.strict and item.has_nulls():
        unknown = found.filter(item.is_null()).unique(maintain_order=True)
        shown = [
            listed(f"{name} {value!r}" for name, value in row.items()) for row in unknown.head(5).iter_rows(named=True)
        ]
        raise InputError(
            *(
                f"The ledger has a loss for an item that {chain.name!r} does not have: {keys}. "
                "Correct the row, or add the item to the contract."
                for keys in shown
            )
        )
    return item.cast(pl.Int32).fill_null(-1).to_numpy(writable=True)


def _comparable(found: pl.Series, keys: pl.Series, spellings: Any) -> tuple[pl.Series, pl.Series]:
    """A ledger's column and the items' keys in one type. Unless both are integers, ids are text."""
    if found.dtype.is_integer() and keys.dtype.is_integer() and not spellings:
        return found.cast(pl.Int64).alias(keys.name), keys.cast(pl.Int64)
    text = found.cast(pl.String).str.strip_suffix(".0") if found.dtype.is_float() else found.cast(pl.String)
    if spellings:
        text = text.str.to_lowercase().replace(spellings)
    return text.alias(keys.name), keys.cast(pl.String)


def _from_groups(flow: Flow, bucket: Longs, chain: Chain) -> tuple[Hierarchy, Ints]:
    """Where levels have no table of nodes, one is made from the groups of this batch."""

    def numbered(names: Sequence[str], buckets: Longs) -> tuple[Longs, Ints]:
        codes = group_codes(flow.buckets.metadata(names, buckets)) if names else np.zeros(len(buckets), np.int32)
        _, firsts, number = np.unique(codes, return_index=True, return_inverse=True)
        return firsts, number.astype(np.int32)

    firsts, item = numbered(chain.keys, bucket)
    levels: list[Level] = []
    for level in chain.levels:
        heads, node_of = numbered(level.by, bucket[firsts])
        tiv = _group_tivs(flow, bucket[firsts], level, heads, node_of)
        levels.append((level.profiles, Nodes(node_of, np.zeros(len(heads), np.int32), tiv)))
    covers = np.arange(len(firsts), dtype=np.int32)
    return Hierarchy(Items({"item": covers}, covers), levels), item


def _group_tivs(flow: Flow, bucket: Longs, level: Terms, heads: Longs, node_of: Ints) -> Any:
    if not isinstance(level.tiv, str):
        return np.full(len(heads), level.tiv or 0, np.float64)
    tiv = flow.buckets.metadata([level.tiv], bucket).to_series().cast(pl.Float64, strict=False).to_numpy()
    if not (np.isfinite(tiv) & (tiv >= 0) & (tiv == tiv[heads][node_of])).all():
        raise InputError(f"The column {level.tiv!r} must give each row the TIV of its whole group. Correct the ledger.")
    return tiv[heads]
