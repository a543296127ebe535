"""One trial through the plan, with the amount into and out of each vertex."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import fsum
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.display.panels import Panel, as_text
from graphfm.engine.data.buckets import MEMBER
from graphfm.engine.plan.planner import Planner
from graphfm.engine.steps.terms import chain_at
from graphfm.files.writer import as_pandas
from graphfm.graph.expression import parse_condition
from graphfm.graph.graph import Graph
from graphfm.graph.parts import Contract
from graphfm.graph.terms import Nodes, Terms
from graphfm.graph.wording import describe_terms, number
from graphfm.ledger.conditions import evaluate_condition
from graphfm.messages import InputError, listed, note, printable, show_amount, show_time, suggest
from graphfm.names import normalise_name
from graphfm.results.trial_rows import RowsByName, VertexSide, has_nodes, rows_of_trial

Amounts = dict[str, float]
"""By record type."""


class Line(NamedTuple):
    contract: str
    occurrence: str | None
    """None for the whole trial."""
    vertex: str
    terms: str
    type: str
    into: float
    out: float


@dataclass(frozen=True)
class Explanation:
    """Print it for tables that can be checked with a calculator."""

    trial: int
    lines: list[Line]
    result: Amounts
    """The model's output in this trial, by record type."""
    selection: str = ""

    def to_polars(self) -> pl.DataFrame:
        return pl.DataFrame(self.lines, Line._fields, orient="row", infer_schema_length=None)

    def to_pandas(self) -> Any:
        return as_pandas(self.to_polars())

    def to_json(self) -> dict[str, Any]:
        """A line whose `occurrence` is null is for the whole trial."""
        return {"trial": self.trial, "result": self.result, "lines": [line._asdict() for line in self.lines]}

    def __str__(self) -> str:
        sections: dict[tuple[str, str | None], list[list[str]]] = defaultdict(list)
        for line in self.lines:
            cells = [line.vertex, line.terms, line.type, show_amount(line.into), show_amount(line.out)]
            sections[line.contract, line.occurrence].append(cells)
        header = ["Vertex", "Terms", "Type", "In", "Out"]
        tables = [
            Panel(f"Contract {contract}, trial {self.trial}: {occurrence or 'the whole trial'}", header, rows, 3)
            for (contract, occurrence), rows in sections.items()
        ]
        result = ", ".join(f"{kind} {show_amount(amount)}" for kind, amount in self.result.items())
        return "\n\n".join(
            [*map(as_text, tables), printable(f"Result of trial {self.trial}{self.selection}: {result}")]
        )


def explain(planner: Planner, trial: int, contract: str | None, account: str | None, where: str | None) -> Explanation:
    graph, trials = planner.graph, planner.inputs.trials
    if trial not in trials:
        raise InputError(f"--trial is {trial}. The trials run from {trials.start} to {trials.stop - 1}.")
    if len(planner.inputs.setting.rates) > 1:
        note(f"the amounts in and out are in {planner.inputs.setting.currency}.")
    contracts = _chosen_contracts(graph, contract)
    inwards = [each for each in contracts if not graph.is_in_retro(each.vertices.start)]
    retro = [each for each in contracts if graph.is_in_retro(each.vertices.start)]
    rows = _chosen_rows(planner, rows_of_trial(planner, trial, inwards, retro), account, where)
    lines = [line for each in contracts for line in _lines(planner, each, rows)]
    is_net = bool(retro) and contract is None
    result = _net_amounts(rows, inwards, retro) if is_net else _net_amounts(rows, contracts, [])
    return Explanation(trial, lines, result, _selection(is_net, account, where))


def _chosen_contracts(graph: Graph, contract: str | None) -> list[Contract]:
    contracts = [each for each in graph.all_contracts if contract in (None, each.id)]
    if not contracts:
        ids = (each.id for each in graph.all_contracts)
        raise InputError(f"No contract has the id {contract!r}. {suggest(str(contract), ids)}")
    return contracts


def _net_amounts(rows: RowsByName, sold: Sequence[Contract], bought: Sequence[Contract]) -> Amounts:
    """The amounts of the contracts that are sold, less the amounts of those that are bought."""
    totals = [_amounts(rows[each.id]) for each in sold]
    for each in bought:
        totals.append({kind: -amount for kind, amount in _amounts(rows[each.id]).items()})
    kinds = dict.fromkeys(["Loss", *(kind for amounts in totals for kind in amounts)])
    return {kind: fsum(amounts.get(kind, 0.0) for amounts in totals) for kind in kinds}


def _selection(is_net: bool, account: str | None, where: str | None) -> str:
    text = ", net of retro" if is_net else ""
    if account:
        text += f", account {account}"
    if where:
        text += f", where {where}"
    return text


def _chosen_rows(planner: Planner, rows: RowsByName, account: str | None, where: str | None) -> RowsByName:
    """The whole trial is evaluated, so that shared limits are right. Only what is shown is narrowed."""
    if where is not None:
        names = list(dict.fromkeys(parse_condition(where).meta.root_names()))
        known = planner.inputs.setting.columns
        for name in names:
            if normalise_name(name) not in known:
                raise InputError(f"--where uses the column {name!r}, which no row has. {suggest(name, known.values())}")
        rows = {
            name: frame.filter(evaluate_condition(_columns(frame, names or ["Trial"]), where))
            for name, frame in rows.items()
        }
    if account is not None:
        column, values = _account_keys(planner, account)
        rows = {
            name: frame.filter(_columns(frame, [column]).to_series().cast(pl.String).is_in(values))
            for name, frame in rows.items()
        }
    return rows


def _columns(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    present = {normalise_name(column): frame[column] for column in frame.columns}
    return pl.DataFrame(
        {name: present.get(normalise_name(name), pl.repeat(None, frame.height, eager=True)) for name in names}
    )


def _account_keys(planner: Planner, account: str) -> tuple[str, list[str]]:
    """The ledger's column that tells accounts apart, and its values for this one."""
    known: list[str] = []
    graph = planner.graph
    contexts = (planner.context(c, n) for c in graph.contracts for n in c.vertices if has_nodes(graph.vertices[n].op))
    for chain in dict.fromkeys(chain_at(context)[0] for context in contexts):
        items = chain.levels[0].items
        top = chain.levels[-1].nodes
        if items is None or top is None:
            continue
        if "AccNumber" in items.keys:
            known = pl.Series(items.keys["AccNumber"]).cast(pl.String).unique(maintain_order=True).to_list()
            if account in known:
                return chain.keys[list(items.keys).index("AccNumber")], [account]
        elif top.ids is not None:
            known = [str(name) for name in top.ids]
            member = np.flatnonzero(np.r_[np.array(known) == account, False][top.node_of])
            if len(member):
                keys = pl.Series(next(iter(items.keys.values()))).cast(pl.String)
                return chain.keys[0], keys.gather(items.cover_item[member] if top.layered else member).to_list()
    if not known and "accnumber" in planner.inputs.setting.columns:
        return "AccNumber", [account]
    raise InputError(f"The model has no account {account!r}. {suggest(account, known[:2000])}")


def _amounts(rows: pl.DataFrame | None) -> Amounts:
    if rows is None:
        return {}
    amounts = defaultdict(list)
    for kind, value in rows.select("Type", "Value").iter_rows():
        amounts[kind].append(value)
    return {kind: fsum(values) for kind, values in amounts.items()}


def _lines(planner: Planner, contract: Contract, rows: RowsByName) -> Iterator[Line]:
    """The lines of each of the contract's occurrences, and then those of the whole trial."""
    graph = planner.graph
    key = ["Time", *planner.inputs.setting.key]
    order = [vertex for vertex in graph.order() if vertex in contract.vertices]
    own = {
        name: frame for name, frame in rows.items() if isinstance(name, VertexSide) and name.vertex in contract.vertices
    }
    by_occurrence = _by_occurrence(own, key)
    for occurrence in sorted(by_occurrence, key=_blanks_then_numbers_then_text):
        label = _occurrence_label(key, occurrence)
        for vertex in order:
            yield from _vertex_lines(graph, contract, vertex, label, by_occurrence[occurrence])
    for vertex in order:
        yield from _vertex_lines(graph, contract, vertex, None, own)


def _by_occurrence(
    rows: Mapping[VertexSide, pl.DataFrame], key: Sequence[str]
) -> dict[tuple[Any, ...], dict[VertexSide, pl.DataFrame]]:
    found: dict[tuple[Any, ...], dict[VertexSide, pl.DataFrame]] = {}
    for name, frame in rows.items():
        for occurrence, part in frame.with_columns(_columns(frame, key)).partition_by(key, as_dict=True).items():
            found.setdefault(occurrence, {})[name] = part
    return found


def _blanks_then_numbers_then_text(values: tuple[Any, ...]) -> list[tuple[bool, bool, Any]]:
    return [(value is not None, isinstance(value, str), value) for value in values]


def _vertex_lines(
    graph: Graph, contract: Contract, vertex: int, label: str | None, rows: Mapping[VertexSide, pl.DataFrame]
) -> Iterator[Line]:
    """`label` names the occurrence that the rows are of. It is None for the whole trial."""
    op, full_name, _ = graph.vertices[vertex]
    name = _short_name(full_name, contract, graph.is_book)
    into = _amounts(rows.get(VertexSide(vertex, "in")))
    out = _amounts(rows.get(VertexSide(vertex, "out")))
    for kind in dict.fromkeys([*into, *out]):
        yield Line(contract.id, label, name, op.describe(), kind, into.get(kind, 0.0), out.get(kind, 0.0))
    if isinstance(op, Terms) and op.nodes and label is not None:
        members_in = rows.get(VertexSide(vertex, "in", by_member=True))
        members_out = rows.get(VertexSide(vertex, "out", by_member=True))
        for node in _node_amounts(op, members_in, members_out):
            yield Line(contract.id, label, f"  {node.name}", node.terms, "Loss", node.into, node.out)


def _short_name(name: str, contract: Contract, is_book: bool) -> str:
    return name.removeprefix(f"{contract.id}/") if is_book else name


def _occurrence_label(key: Sequence[str], occurrence: tuple[Any, ...]) -> str:
    named = [f"{name} {value}" for name, value in zip(key[1:], occurrence[1:], strict=True) if value is not None]
    return listed([f"time {show_time(occurrence[0])}", *named])


class _NodeAmounts(NamedTuple):
    name: str
    terms: str
    into: float
    out: float


def _node_amounts(
    op: Terms, members_in: pl.DataFrame | None, members_out: pl.DataFrame | None
) -> Iterator[_NodeAmounts]:
    nodes = op.nodes
    assert nodes is not None
    into, out = _by_node(nodes, members_in), _by_node(nodes, members_out)
    for node in sorted({*into, *out} - {-1}):
        terms = describe_terms(op.profiles.to_json(nodes.profile[node]))
        if "tiv" in terms:
            terms += f", TIV {number(nodes.tiv[node])}"
        name = _node_name(nodes, node, into[node] if node in into else out[node])
        loss_in = _amounts(into.get(node)).get("Loss", 0.0)
        loss_out = _amounts(out.get(node)).get("Loss", 0.0)
        yield _NodeAmounts(name, terms, loss_in, loss_out)


def _by_node(nodes: Nodes, members: pl.DataFrame | None) -> dict[int, pl.DataFrame]:
    """Members that are in no node are under -1."""
    if members is None:
        return {}
    node_of = pl.Series(MEMBER, nodes.node_of[members[MEMBER].to_numpy()])
    return {node: rows for (node,), rows in members.with_columns(node_of).partition_by(MEMBER, as_dict=True).items()}


def _node_name(nodes: Nodes, node: int, rows: pl.DataFrame) -> str:
    """Its id, and the values that all its rows have in the columns that name nodes."""
    words = [] if nodes.ids is None else [f"node {nodes.ids[node]}"]
    for column in _columns(rows, nodes.named_by):
        if column.n_unique() == 1 and column[0] is not None:
            words.append(f"{column.name} {column[0]}")
    return listed(words) or f"node {node + 1}"
