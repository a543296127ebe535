"""A chain of Terms vertices, joined into the flat tables that the kernel runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphfm.engine.kernels.terms import NODE, STATE, Blocks, Scratch, Tables, apply_terms
from graphfm.graph.profiles import AGGREGATE_TERMS, STEP_DTYPE, TERMS, TERMS_DTYPE, Profiles, Records, records
from graphfm.graph.terms import Items, Nodes
from graphfm.jit import Flags, Grid, Ints
from graphfm.messages import InputError

Level = tuple[Profiles, Nodes]
_BOUNDS = ("min_deductible", "max_deductible", "aggregate_max_deductible")


class MemberLosses(NamedTuple):
    entry: Ints
    """The row of the input that each row belongs to."""
    member: Ints
    """Its cover, or its item at a level that is not layered."""
    loss: Grid


class Hierarchy:
    def __init__(self, items: Items, levels: Sequence[Level]) -> None:
        self._fan_out = next((n for n, (_, nodes) in enumerate(levels) if nodes.layered), len(levels))
        _check_levels(items, levels, self._fan_out)
        cover_start = np.searchsorted(items.cover_item, np.arange(items.count + 1)).astype(np.int32)
        self._covers_of = np.diff(cover_start)
        # Node 0 is nobody's, and the last nodes are the policies.
        firsts = np.cumsum([1, *(len(nodes.profile) for _, nodes in levels)])
        policies = 0 if items.cover_policy is None else int(items.cover_policy.max(initial=0)) + 1
        table = np.zeros(firsts[-1] + policies, NODE)
        profiles = _join_profiles(levels, firsts, table)
        idle = _mark_states(levels, firsts, table, profiles)
        node_of = []
        for (_, nodes), first, end in zip(levels, firsts, firsts[1:], strict=False):
            numbers = np.where(idle[first:end], -1, np.arange(first, end))
            # A member in no node has -1, which picks the -1 that is appended.
            node_of.append(np.append(numbers, -1).astype(np.int32)[nodes.node_of])
        _mark_carriers(items, node_of, self._fan_out, table, profiles.uses(*_BOUNDS))
        special = profiles.uses("step_count", "inception", "expiry", "deductible_kind")
        table["plain"] = ~(special[table["profile"]] | table["carries"]) & (table["state"] == 0)
        node_of.insert(self._fan_out, np.zeros(0, np.int32))
        if items.cover_policy is not None:
            node_of.append((items.cover_policy + firsts[-1]).astype(np.int32))
        self.last_stage = len(node_of) - 1
        self._states = int(table["state"].max()) + 1
        self._tables = Tables(
            node_of=np.concatenate(node_of),
            stage_start=np.cumsum([0, *map(len, node_of[:-1])]),
            fan_out=self._fan_out,
            by_input=-1 if items.cover_policy is None else self.last_stage,
            cover_start=cover_start,
            nodes=table,
            terms=profiles.terms,
            steps=profiles.steps,
        )

    def stage(self, level: int) -> int:
        """The stage that applies a level. One more stage, before the first layered level, copies items to covers."""
        return level + 1 if level >= self._fan_out else level

    def has_covers(self, stage: int) -> bool:
        return stage >= self._fan_out

    def apply(self, blocks: Blocks, tap: int | None = None) -> MemberLosses:
        """Blocks must be in order of trial and time. Each sample has aggregate terms of its own."""
        tap = self.last_stage if tap is None else tap
        covers = np.r_[0, np.cumsum(self._covers_of[blocks.item])][blocks.start]
        rows = int(np.diff(covers + blocks.start).max(initial=0))
        width = blocks.loss.shape[1]
        entry, member, position_of, node_at = np.empty((4, rows), np.int32)
        work = Scratch(
            amounts=np.empty((4, rows, width)),
            sums=np.empty((7, rows, width)),
            member=member,
            entry=entry,
            carrying=np.empty(rows, np.bool_),
            position_of=position_of,
            node_at=node_at,
            position=np.zeros(len(self._tables.nodes), np.int32),
            state=np.zeros(self._states * width, STATE),
        )
        size = covers[-1] if self.has_covers(tap) else len(blocks.item)
        paid = MemberLosses(np.empty(size, np.int32), np.empty(size, np.int32), np.empty((size, width)))
        apply_terms(self._tables, blocks, work, tap, *paid)
        return paid


def _check_levels(items: Items, levels: Sequence[Level], fan_out: int) -> None:
    for n, (_, nodes) in enumerate(levels):
        members = len(items.cover_item) if nodes.layered else items.count
        if n > fan_out and not nodes.layered:
            raise InputError(f"Level {n} of a Terms hierarchy follows a layered level. Make it layered too.")
        if len(nodes.node_of) != members:
            raise InputError(f"nodes.node_of of Terms level {n} has {len(nodes.node_of)} entries. Give {members}.")
        if nodes.watches is not None:
            level, node = nodes.watches[nodes.watches[:, 0] >= 0].T
            sizes = np.array([*(len(other.profile) for _, other in levels), 0])
            if ((node < 0) | (node >= sizes[np.minimum(level, len(levels))])).any():
                raise InputError(f"nodes.watches of Terms level {n} names a node that does not exist. Correct it.")


def _join_profiles(levels: Sequence[Level], firsts: Ints, table: Records) -> Profiles:
    """One table of terms for all levels, in which profile 0 does nothing. Levels may share theirs."""
    terms = [records(TERMS, 1, {})]
    steps = [np.zeros(0, STEP_DTYPE)]
    starts = {}
    for (profiles, nodes), first, end in zip(levels, firsts, firsts[1:], strict=False):
        if profiles not in starts:
            starts[profiles] = sum(map(len, terms))
            terms.append(profiles.terms.copy())
            terms[-1]["first_step"] += sum(map(len, steps)) * (terms[-1]["step_count"] > 0)
            steps.append(profiles.steps)
        table["profile"][first:end] = nodes.profile + starts[profiles]
        table["tiv"][first:end] = nodes.tiv
    return Profiles(np.concatenate(terms).view(TERMS_DTYPE), np.concatenate(steps).view(STEP_DTYPE))


def _mark_states(levels: Sequence[Level], firsts: Ints, table: Records, profiles: Profiles) -> Flags:
    """Give a state to each node that has aggregate terms or is watched. Returns the nodes that do nothing."""
    watch = np.zeros(len(table), np.int64)
    for (_, nodes), first, end in zip(levels, firsts, firsts[1:], strict=False):
        if nodes.watches is not None:
            level, node = nodes.watches.T
            watch[first:end] = np.where(level < 0, 0, firsts[np.maximum(level, 0)] + node)
    stateful = profiles.uses(*AGGREGATE_TERMS)[table["profile"]]
    stateful[watch[watch > 0]] = True
    table["state"] = np.cumsum(stateful) * stateful
    table["watch"] = table["state"][watch]
    idle: Flags = ~(profiles.uses(*TERMS)[table["profile"]] | stateful)
    return idle


def _mark_carriers(items: Items, node_of: Sequence[Ints], fan_out: int, table: Records, bounded: Flags) -> None:
    """Carried amounts are worked out only at and beneath a minimum or maximum deductible."""
    carries = bounded[table["profile"]]
    needed = np.zeros(len(items.cover_item), np.bool_)
    levels = range(len(node_of)) if carries.any() else ()
    for level in reversed(levels):
        if level == fan_out - 1:
            needed = np.bincount(items.cover_item[needed], minlength=items.count) > 0
        member = node_of[level] >= 0
        carries[node_of[level][needed & member]] = True
        needed |= carries[node_of[level]] & member
    table["carries"] = carries
