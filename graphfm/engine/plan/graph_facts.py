"""What a graph's operations say of the run: the files that it reads, its record types and its dates."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from graphfm.engine.plan.ledgers import File
from graphfm.graph import ops
from graphfm.graph.graph import Graph
from graphfm.graph.parts import Contract
from graphfm.graph.terms import Terms


def readers_of_files(contracts: Iterable[Contract], files: Mapping[str, Sequence[File]]) -> dict[File, list[Contract]]:
    """The contracts that read each file."""
    readers: dict[File, list[Contract]] = {}
    for contract in contracts:
        for file in files[contract.id]:
            readers.setdefault(file, []).append(contract)
    return readers


def files_read(graph: Graph, has_main: bool) -> dict[str, list[File]]:
    """The files that each contract reads, by its id."""
    fed = {edge.target for edge in graph.edges}
    found = {}
    for contract in (*graph.all_contracts, *graph.unreported):
        files: dict[File, None] = {}
        takes_main = has_main and not graph.is_in_retro(contract.vertices.start)
        for number in contract.vertices:
            op, _, terminal = graph.vertices[number]
            if type(op) is ops.LossSet and op.path:
                files[unscaled(op)] = None
            elif takes_main and number not in fed and not terminal:
                files[None] = None
        found[contract.id] = list(files)
    return found


def types_made(operations: Iterable[ops.Operation]) -> list[str]:
    return [name for op in operations for name in op.made_types]


def has_bare_amounts(op: ops.Operation) -> bool:
    """Whether it has amounts, and could name their currency but does not."""
    if isinstance(op, ops.LossSet) or getattr(op, "currency", "") is not None:
        return False
    return any(isinstance(value, int | float) and 0 < abs(value) < math.inf for value in op.to_json().values())


def unscaled(op: ops.LossSet) -> ops.LossSet:
    return op if op.scale is None else replace(op, scale=None)


def filter_times(operations: Sequence[ops.Operation], comparison: str) -> list[float]:
    """The times of the time filters whose comparison begins so: "GREATER" for inceptions, or "LESS" for expiries."""
    return [
        ops.seconds(op.value) for op in operations if isinstance(op, ops.TimeFilter) and op.op.startswith(comparison)
    ]


def earliest_inception(operations: Sequence[ops.Operation]) -> float:
    inceptions = filter_times(operations, "GREATER")
    for op in operations:
        if isinstance(op, Terms):
            inceptions += np.unique(op.profiles.terms["inception"]).tolist()
    booked = [ops.seconds(op.time) for op in operations if isinstance(op, ops.Record)]
    return min(filter(math.isfinite, inceptions), default=min(booked, default=0.0))
