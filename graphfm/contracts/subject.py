"""`losses` and `where`, which any contract may have: they choose the rows that it sees."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from graphfm.contracts.validate import FaultError
from graphfm.graph.graph import Graph
from graphfm.graph.ops import IndexTrigger, LossSet, MetadataFilter, Operation
from graphfm.messages import InputError, quoted, warn

Made = Operation | Graph


def with_subject(made: Made, kind: str, given: Mapping[str, Any], make: Callable[[Any], Made]) -> Graph:
    """The contract's own vertices keep their ids, so that a slash finds them as it would without these fields."""
    sets = [] if given.get("losses") is None else _loss_sets(given["losses"], make)
    condition = [] if given.get("where") is None else [("where", _condition(given["where"]))]
    graph = made.copy() if isinstance(made, Graph) else Graph()
    if isinstance(made, Operation):
        graph.add(made, id=kind)
    if not sets and all(isinstance(vertex.op, LossSet) and vertex.op.path for vertex in graph.vertices):
        graph.add(condition[0][1], after=[vertex.id for vertex in graph.vertices], id="where")
        return graph
    if condition and any(isinstance(vertex.op, IndexTrigger) for vertex in graph.vertices):
        warn(
            "where chooses among a contract's own losses, and not in its index. "
            'For that, write "index": {"path": ..., "where": ...}.'
        )
    if not graph.entries:
        field = "losses" if sets else "where"
        raise FaultError(((field,), f"the contract takes no input, so {field} has nothing to apply to. Remove it."))
    for stage in filter(None, (condition, sets)):
        graph = graph.fed_by(stage)
    return graph


def _loss_sets(losses: Any, make: Callable[[Any], Made]) -> Sequence[tuple[str, Operation]]:
    several = isinstance(losses, list)
    if several and not losses:
        raise FaultError((("losses",), "losses is empty. Name at least one file, or remove it."))
    sets: list[tuple[str, Operation]] = []
    faults = []
    for position, each in enumerate(losses if several else [losses]):
        try:
            fields = {"path": each} if isinstance(each, str) else each
            if not isinstance(fields, dict) or not fields.get("path") or fields.keys() & {"_schema", "losses"}:
                raise FaultError(((), f'{quoted(each)} names no losses. Give a path, or {{"path": ...}} with options.'))
            op = make({"_schema": "LossSet_1.0"} | _with_filter(fields))
            assert isinstance(op, Operation)
            if any(op == earlier for _, earlier in sets):
                raise FaultError(
                    ((), f"{quoted(each)} is listed twice, and would count twice. Keep one, with a scale.")
                )
            sets.append((f"own losses {position + 1}" if several else "own losses", op))
        except FaultError as error:
            faults += error.under("losses", *[position] * several)
    if faults:
        raise FaultError(*faults)
    return sets


def _with_filter(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Here `where` chooses the rows that are read of the file, which a LossSet calls its filter."""
    if fields.get("where") is None:
        return {name: value for name, value in fields.items() if name != "where"}
    if "filter" in fields:
        raise FaultError((("where",), "where and filter are the same thing here. Keep one."))
    _condition(fields["where"])
    return {"filter" if name == "where" else name: value for name, value in fields.items()}


def _condition(where: Any) -> Operation:
    try:
        if not isinstance(where, str):
            raise InputError(f"where is {quoted(where)}. Write a condition such as \"Region = 'FL'\".")
        return MetadataFilter(where)
    except InputError as error:
        raise FaultError((("where",), str(error))) from None
