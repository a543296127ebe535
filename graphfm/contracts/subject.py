"""`losses` and `where`, which any contract may have: they choose the rows that it sees."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

from graphfm.contracts.validate import FaultError
from graphfm.files.schemas import JsonPath
from graphfm.graph.graph import Graph
from graphfm.graph.ops import IndexTrigger, LossSet, MetadataFilter, Operation
from graphfm.messages import InputError, listed, quoted, warn
from graphfm.sources.blend import WHOLE, YearShare
from graphfm.sources.models.sniffing import is_model_document

Made = Operation | Graph
_NOT_OF_A_FILE = frozenset({"_schema", "losses", "blend"})
_WEIGHT_ROUNDING = 2e-4
"""Three weights of 33.33% make a whole."""


def with_subject(made: Made, kind: str, given: Mapping[str, Any], make: Callable[[Any], Made]) -> Graph:
    """The contract's own vertices keep their ids, so that a slash finds them as it would without these fields."""
    sets = [] if given.get("losses") is None else _loss_sets(given["losses"], make)
    condition = None if given.get("where") is None else _condition(given["where"])
    graph = made.copy() if isinstance(made, Graph) else Graph()
    if isinstance(made, Operation):
        graph.add(made, id=kind)
    if not sets and all(isinstance(vertex.op, LossSet) and vertex.op.path for vertex in graph.vertices):
        assert condition is not None
        graph.add(condition, after=[vertex.id for vertex in graph.vertices], id="where")
        return graph
    if condition and any(isinstance(vertex.op, IndexTrigger) for vertex in graph.vertices):
        warn(
            "where chooses among a contract's own losses, and not in its index. "
            'For that, write "index": {"path": ..., "where": ...}.'
        )
    if not graph.entries:
        field = "losses" if sets else "where"
        raise FaultError(((field,), f"the contract takes no input, so {field} has nothing to apply to. Remove it."))
    if condition:
        graph = graph.fed_by([("where", condition)])
    return graph.fed_by(sets) if sets else graph


def _loss_sets(losses: Any, make: Callable[[Any], Made]) -> Sequence[tuple[str, Operation]]:
    sets: list[Operation] = []
    faults = []
    for path, fields in _files(losses, ("losses",), WHOLE):
        try:
            op = make({"_schema": "LossSet_1.0"} | _with_filter(fields))
            assert isinstance(op, LossSet)
            if op in sets:
                name = quoted(fields.get("path", op.path))
                raise FaultError(((), f"{name} is listed twice, and would count twice. Keep one, with a scale."))
            sets.append(op)
        except FaultError as error:
            faults += error.under(*path)
    if faults:
        raise FaultError(*faults)
    is_one = len(sets) == 1 and not isinstance(losses, list)
    return [("own losses" if is_one else f"own losses {number}", op) for number, op in enumerate(sets, 1)]


def _files(losses: Any, path: JsonPath, years: YearShare) -> Iterator[tuple[JsonPath, dict[str, Any]]]:
    """The fields of a LossSet for each file or model, with where it was written. They have this part of all years."""
    fields: Any = {"path": losses} if isinstance(losses, str) else losses
    fields = {"model": losses} if is_model_document(losses) else fields
    if isinstance(losses, list) and not isinstance(path[-1], int):
        if not losses:
            raise FaultError((path, "losses is empty. Name at least one file, or remove it."))
        for position, each in enumerate(losses):
            yield from _files(each, (*path, position), years)
    elif isinstance(fields, dict) and "blend" in fields and not fields.keys() & {"path", "model"}:
        for position, part in _blend_parts(fields, path, years):
            yield from _files(fields["blend"][position]["losses"], (*path, "blend", position, "losses"), part)
    elif _names_one_file(fields):
        yield path, fields if years == WHOLE else fields | {"blend": list(years)}
    else:
        raise FaultError((path, f'{quoted(losses)} names no losses. Give a path, or {{"path": ...}} with options.'))


def _names_one_file(fields: Any) -> bool:
    if not isinstance(fields, dict) or fields.keys() & _NOT_OF_A_FILE:
        return False
    return bool(fields.get("path") or fields.get("model"))


def _blend_parts(fields: Mapping[str, Any], path: JsonPath, years: YearShare) -> Iterator[tuple[int, YearShare]]:
    """The part of these years that each entry of a blend has, unless it has none."""
    entries = _blend_entries(fields, path)
    ends = list(accumulate(entry["weight"] for entry in entries))
    if abs(ends[-1] - 1) > _WEIGHT_ROUNDING:
        weights = listed(f"{entry['weight']:g}" for entry in entries)
        raise FaultError(((*path, "blend"), f"the weights {weights} sum to {ends[-1]:g}. Make them sum to 1."))
    start, stop = years
    edges = [round(start + (stop - start) * end / ends[-1], 12) for end in (0, *ends)]
    for position, (low, high) in enumerate(pairwise(edges)):
        if low < high:
            yield position, (low, high)


def _blend_entries(fields: Mapping[str, Any], path: JsonPath) -> list[dict[str, Any]]:
    """The blend's entries, checked one by one."""
    entries = fields["blend"]
    form = '{"weight": 0.6, "losses": "a.csv"}'
    if unknown := fields.keys() - {"blend"}:
        name = min(unknown)
        raise FaultError(((*path, name), f"a blend has no field {name!r}. Put it in the losses of each entry."))
    if not isinstance(entries, list) or not entries:
        raise FaultError(((*path, "blend"), f"blend is {quoted(entries)}. Give a list of entries such as {form}."))
    for position, entry in enumerate(entries):
        if not isinstance(entry, dict) or entry.keys() != {"weight", "losses"}:
            raise FaultError(((*path, "blend", position), f"the entry is {quoted(entry)}. Write it as {form}."))
        weight = entry["weight"]
        if isinstance(weight, bool) or not isinstance(weight, int | float) or not 0 <= weight <= 1:
            text = f"weight is {quoted(weight)}. Give a number from 0 to 1: 60% is written 0.6."
            raise FaultError(((*path, "blend", position, "weight"), text))
    return entries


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
