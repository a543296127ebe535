"""Nodes of terms, with the members under each, stacked into the levels of a hierarchy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.rows import group_codes
from graphfm.graph.graph import Graph
from graphfm.graph.parts import Part
from graphfm.graph.profiles import AMOUNTS, STEP, TERMS, Profiles, Records, records
from graphfm.graph.terms import Index, Items, Nodes, Terms
from graphfm.jit import Flags
from graphfm.messages import InputError


@dataclass
class Group:
    """Nodes in the order in which they apply, as rows of terms, and each pair of a member and a node."""

    name: str
    nodes: pl.DataFrame
    """Columns of `TERMS`, `line` and `currency`; and the flags `annual_deductible` and `annual_limit`."""
    member: Index
    node: Index
    place: Callable[[int], str]
    named_by: tuple[str, ...] = ()
    steps: Records = field(default_factory=lambda: records(STEP, 0, {}))


class DistinctRows(NamedTuple):
    is_first: Flags
    """Whether each row is the first of those that equal it."""
    number: Index
    """For each row, the position of its first among all the firsts."""


class Stack:
    """The levels of a hierarchy, from the lowest up.

    Members are rows of a frame that has `coverage`, `tiv` and `currency`: first of items, then of covers.
    """

    def __init__(self, several_currencies: bool = False) -> None:
        self.names: list[str] = []
        self.levels: list[tuple[Profiles, Nodes]] = []
        self._several_currencies = several_currencies

    def add(self, group: Group, members: pl.DataFrame, layered: bool) -> Index:
        """Nodes that share a member go to successive levels. Returns each node's level and position, or -1, -1."""
        placed = np.full((group.nodes.height, 2), -1, np.int32)
        if not len(group.node):
            return placed
        if self._several_currencies:
            _check_currencies(group, members)
        tiv = _tiv_under(group, members)
        terms = _annualised(group.nodes, tiv)
        levels = list(_split_into_levels(group, members.height))
        for number, (member, node) in enumerate(levels, 1):
            used = np.flatnonzero(np.bincount(node, minlength=len(placed)))
            placed[used, 0] = len(self.levels)
            placed[used, 1] = np.arange(len(used))
            node_of = np.full(members.height, -1, np.int32)
            node_of[member] = placed[:, 1].take(node)
            profiles, profile = _distinct_profiles(terms[used], group.steps)
            self.names.append(group.name if len(levels) == 1 else f"{group.name} {number}")
            self.levels.append((profiles, Nodes(node_of, profile, tiv[used], layered, named_by=group.named_by)))
        return placed

    def watch(self, watchers: Index, watched: Index) -> None:
        """Makes each watcher's deductible depend on another node. Both arrays are as `add` returns them."""
        for level in np.unique(watchers[watchers[:, 0] >= 0, 0]).tolist():
            profiles, nodes = self.levels[level]
            watches = np.full((len(nodes.profile), 2), -1, np.int32) if nodes.watches is None else nodes.watches
            here = watchers[:, 0] == level
            watches[watchers[here, 1]] = watched[here]
            self.levels[level] = profiles, replace(nodes, watches=watches)

    def chain(self, items: Items, currency: str | None) -> Graph:
        """The levels as Terms vertices in a row. With none, one that passes losses through."""
        graph = Graph()
        after: list[Part] = []
        names = self.names or ["no terms"]
        levels = self.levels or [_no_terms(items.count)]
        for name, (profiles, nodes) in zip(names, levels, strict=True):
            terms = Terms(profiles, nodes, None if after else items, currency=currency)
            after = [graph.add(terms, after, id=name)]
        return graph


def _no_terms(members: int) -> tuple[Profiles, Nodes]:
    return Profiles(records(TERMS, 0, {})), Nodes(np.full(members, -1, np.int32), np.zeros(0, np.int32), np.zeros(0))


def indexes(frame: pl.DataFrame, *names: str) -> list[Any]:
    return [frame[name].cast(pl.Int32).to_numpy() for name in names]


def distinct_rows(frame: pl.DataFrame) -> DistinctRows:
    first_equal = group_codes(frame)
    is_first = first_equal == np.arange(len(first_equal))
    return DistinctRows(is_first, (np.cumsum(is_first, dtype=np.int32) - 1).take(first_equal))


def _split_into_levels(group: Group, members: int) -> Iterator[tuple[Index, Index]]:
    """Each level's pairs of member and node. It takes the nodes left that come first for all their members."""
    member, node = group.member, group.node
    while len(member):
        first = np.full(members, group.nodes.height, np.int32)
        np.minimum.at(first, member, node)
        waits = np.zeros(group.nodes.height, np.bool_)
        waits[node[first.take(member) != node]] = True
        later = waits.take(node)
        yield member[~later], node[~later]
        member, node = member[later], node[later]


def _has_any(nodes: pl.DataFrame, *names: str) -> Any:
    """Whether each node has any of these terms."""
    is_set = pl.any_horizontal(False, *(pl.col(name) != TERMS[name] for name in names if name in nodes.columns))
    return nodes.with_columns(is_set=is_set)["is_set"].to_numpy()


def _tiv_under(group: Group, members: pl.DataFrame) -> Any:
    """A coverage counts once, however many perils and layers it has."""
    needed = _has_any(group.nodes, "deductible_of_tiv", "limit_of_tiv", "step_count").take(group.node)
    if not needed.any():
        return np.zeros(group.nodes.height)
    member, node = group.member[needed], group.node[needed]
    node_and_coverage = node.astype(np.int64) << 32 | members["coverage"].to_numpy()[member]
    once = pl.Series(node_and_coverage).is_first_distinct().to_numpy()
    return np.bincount(node[once], members["tiv"].to_numpy()[member[once]], group.nodes.height)


def _annualised(nodes: pl.DataFrame, tiv: Any) -> pl.DataFrame:
    """Turns the terms that are flagged as annual into aggregate ones, and keeps only the columns that are used."""
    for term in ("deductible", "limit"):
        if f"annual_{term}" in nodes.columns and nodes[f"annual_{term}"].any():
            annual, of_tiv = pl.col(f"annual_{term}"), pl.col(f"{term}_of_tiv")
            amount = pl.when(of_tiv != TERMS[f"{term}_of_tiv"]).then(of_tiv * pl.Series(tiv)).otherwise(term)
            nodes = nodes.with_columns(
                pl.when(annual).then(amount).otherwise(TERMS[term]).alias(f"aggregate_{term}"),
                *(pl.when(annual).then(TERMS[name]).otherwise(name).alias(name) for name in (term, f"{term}_of_tiv")),
            )
    used = [name for name in TERMS if name in nodes.columns and (nodes[name] != TERMS[name]).any()]
    return nodes.with_columns(nothing=0).select(used or "nothing")  # With no columns, a frame has no rows.


def _distinct_profiles(terms: pl.DataFrame, steps: Records) -> tuple[Profiles, Index]:
    is_first, profile = distinct_rows(terms)
    columns = {column.name: column.to_numpy() for column in terms.filter(is_first) if column.name in TERMS}
    return Profiles(records(TERMS, int(is_first.sum()), columns), steps), profile


def _check_currencies(group: Group, members: pl.DataFrame) -> None:
    """A share of loss can take in several currencies, but an amount or a share of TIV cannot."""
    has_amount = _has_any(group.nodes, *AMOUNTS, "step_count")
    matters = (has_amount | _has_any(group.nodes, "deductible_of_tiv", "limit_of_tiv")).take(group.node)
    node = group.node[matters]
    pairs = pl.DataFrame(
        {
            "node": node,
            "of_loss": members["currency"].gather(group.member[matters]),
            "own": group.nodes["currency"].gather(node),
        }
    )
    of_term = pl.coalesce(pl.when(pl.Series(has_amount[node])).then("own"), pl.col("of_loss").first().over("node"))
    mixed = (
        pairs.with_columns(own=of_term).filter(pl.col("of_loss") != pl.col("own")).unique("node", maintain_order=True)
    )
    if mixed.height:
        raise InputError(
            *(
                f"{group.place(group.nodes['line'][node])}: the {group.name} terms meet both {own} and {of_loss}. "
                "Give --rates a currency,rate table that lists them."
                for node, of_loss, own in mixed.head(10).iter_rows()
            )
        )
