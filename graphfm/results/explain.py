"""One trial through the plan, with the amount into and out of each vertex."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import fsum
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from graphfm.display.panels import Panel, as_text
from graphfm.engine.data.buckets import MEMBER
from graphfm.engine.data.joining import join_rows
from graphfm.engine.data.rows import key_columns
from graphfm.engine.data.timing import Timing
from graphfm.engine.plan.contracts import ContractPlanner
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.request import Request, row_schema
from graphfm.engine.running.run import run_retro, run_trials
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.sources import INWARDS, Inwards
from graphfm.engine.steps.step import LOSS
from graphfm.engine.steps.terms import chain_at, tapped
from graphfm.files.writer import as_pandas
from graphfm.graph.expression import parse_condition
from graphfm.graph.parts import Contract
from graphfm.graph.terms import Terms
from graphfm.graph.wording import describe_terms, number
from graphfm.ledger.conditions import evaluate_condition
from graphfm.messages import InputError, listed, normalise_name, printable, show_amount, show_time, suggest

SomePlanner = TypeVar("SomePlanner", bound=ContractPlanner)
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
            sections[line[:2]].append([*line[2:5], show_amount(line.into), show_amount(line.out)])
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
    graph, inputs = planner.graph, planner.inputs
    if trial not in inputs.trials:
        raise InputError(f"--trial is {trial}. The trials run from {inputs.trials.start} to {inputs.trials.stop - 1}.")
    contracts = [each for each in graph.all_contracts if contract in (None, each.id)]
    if not contracts:
        raise InputError(
            f"No contract has the id {contract!r}. {suggest(str(contract), (c.id for c in graph.all_contracts))}"
        )
    trials, first_retro = range(trial, trial + 1), graph.contracts[-1].vertices.stop
    retro = [each for each in contracts if each.vertices.start >= first_retro]
    request = _asking(planner, planner.inputs, contracts[: len(contracts) - len(retro)])
    if retro:
        _ask_for_retro(request)
    outcomes = run_trials(request.plan(), trials)
    rows = {name: frame for outcome in outcomes for name, frame in outcome.rows.items()}
    timings = {name: timing for outcome in outcomes for name, timing in outcome.timings.items()}
    if retro and planner.retro:
        plan, pieces = _asking(planner.retro, planner.inputs, retro).plan(), _retro_inputs(planner, rows, timings)
        rows |= {
            name: frame
            for outcome in run_retro(plan.sections, planner.book_inputs, trials, pieces)
            for name, frame in outcome.rows.items()
        }
    rows = _chosen_rows(planner, rows, account, where)
    lines = [line for each in contracts for line in _lines(planner, each, rows)]
    totals = [_amounts(rows[each.id]) for each in contracts]
    for amounts in totals[len(contracts) - len(retro) :] if contract is None else ():  # The book buys its retro.
        amounts.update({kind: -amount for kind, amount in amounts.items()})
    kinds = dict.fromkeys(["Loss", *(kind for amounts in totals for kind in amounts)])
    result = {kind: fsum(amounts.get(kind, 0.0) for amounts in totals) for kind in kinds}
    selection = "".join(f", {label} {text}" for label, text in [("account", account), ("where", where)] if text)
    return Explanation(trial, lines, result, ", net of retro" * bool(retro and contract is None) + selection)


def _asking(planner: SomePlanner, inputs: Inputs, contracts: Sequence[Contract]) -> Request[SomePlanner]:
    request = Request(planner)

    def ask(name: Hashable, mix: Mix, columns: Sequence[str] | None = None) -> None:
        request.rows(name, mix, row_schema(inputs, mix, columns))

    for each in contracts:
        ask(each.id, planner.output(each))
        for vertex in each.vertices:
            ask((vertex, "in"), planner.into[vertex])
            ask((vertex, "out"), planner.out_of[vertex])
            for side in ("in", "out") if _has_nodes(planner.graph.vertices[vertex].op) else ():
                members = planner.steps.of_types(tapped(planner.context(each, vertex), side), LOSS)
                ask((vertex, side, MEMBER), members, [*members.columns, MEMBER])
    return request


_INPUT = "\0input"


class _ForRetro(NamedTuple):
    """Names the rows of an inwards contract, or of a file of the retro's own."""

    name: str
    is_file: bool


def _retro_mixes(planner: Planner) -> dict[_ForRetro, Mix]:
    """An inwards contract's fixed premiums need no reading."""
    assert planner.retro is not None
    mixes = {_ForRetro(name, is_file=True): mix for name, mix in planner.retro_files.items()}
    for contract in planner.contracts:
        mix = planner.steps.of_types(planner.output(contract), planner.retro.ceded_types)
        mixes[_ForRetro(contract.id, is_file=False)] = Mix(
            mix.parts, tuple(row for row in mix.records if row.type in LOSS)
        )
    return mixes


def _ask_for_retro(request: Request[Planner]) -> None:
    for name, mix in _retro_mixes(request.planner).items():
        request.rows(name, mix, row_schema(request.planner.inputs, mix))


def _retro_inputs(
    planner: Planner, rows: dict[Hashable, pl.DataFrame], timings: Mapping[Hashable, Timing]
) -> dict[int, Inwards]:
    """Takes what the retro reads out of `rows`, and gives each row its contract's tags and its ledgers' key."""
    setting, frames = planner.inputs.setting, []
    tags = {contract.id: contract.tags for contract in planner.contracts}
    code = pl.col("Type").replace_strict(setting.types, range(len(setting.types)), return_dtype=pl.UInt16)
    for source, mix in _retro_mixes(planner).items():
        frame, ledgers = rows.pop(source), sorted({number for step, _ in mix.parts for number in step.contents.ledgers})
        key = dict.fromkeys(
            setting.columns[normalise_name(name)] for n in ledgers for name in planner.inputs.ledgers[n].key
        )
        own = {} if source.is_file else tags[source.name]
        labels = {name: pl.lit(value) for name, value in own.items() if name not in setting.columns}
        number = planner.book_inputs.file_number(source.name) if source.is_file else INWARDS
        keys = key_columns(frame, [name for name in key if name in frame])
        frames.append((frame.with_columns(code, *keys, pl.lit(number).alias(_INPUT), **labels), timings[source]))
    joined, _ = join_rows(frames, setting.join)
    merged = Timing.merged([timing for _, timing in frames if timing.files])
    timing = Timing(merged.cycle, timeless_at=merged.timeless_at)
    numbers = [INWARDS, *map(planner.book_inputs.file_number, planner.retro_files)]
    return {number: Inwards(joined.filter(pl.col(_INPUT) == number).drop(_INPUT), timing) for number in numbers}


def _has_nodes(op: object) -> bool:
    return isinstance(op, Terms) and op.nodes is not None


def _chosen_rows(
    planner: Planner, rows: dict[Hashable, pl.DataFrame], account: str | None, where: str | None
) -> dict[Hashable, pl.DataFrame]:
    """The whole trial is evaluated, so that shared limits are right. Only what is shown is narrowed."""
    if where is not None:
        names = list(dict.fromkeys(parse_condition(where).meta.root_names()))
        known = planner.inputs.setting.columns
        for name in (name for name in names if normalise_name(name) not in known):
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
    contexts = (planner.context(c, n) for c in graph.contracts for n in c.vertices if _has_nodes(graph.vertices[n].op))
    for chain in dict.fromkeys(chain_at(context)[0] for context in contexts):
        items, top = chain.levels[0].items, chain.levels[-1].nodes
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
    amounts = defaultdict(list)
    for kind, value in () if rows is None else rows.select("Type", "Value").iter_rows():
        amounts[kind].append(value)
    return {kind: fsum(values) for kind, values in amounts.items()}


def _lines(planner: Planner, contract: Contract, rows: dict[Hashable, pl.DataFrame]) -> Iterator[Line]:
    graph, key = planner.graph, ["Time", *planner.inputs.setting.key]
    order = [vertex for vertex in graph.order() if vertex in contract.vertices]
    own = {name: frame for name, frame in rows.items() if isinstance(name, tuple) and name[0] in contract.vertices}
    split = {
        name: frame.with_columns(_columns(frame, key)).partition_by(key, as_dict=True) for name, frame in own.items()
    }
    occurrences = {occurrence for parts in split.values() for occurrence in parts}
    for occurrence in [
        *sorted(occurrences, key=lambda values: [(v is not None, isinstance(v, str), v) for v in values]),
        None,
    ]:
        label = None if occurrence is None else _occurrence_label(key, occurrence)
        found = (
            own
            if occurrence is None
            else {name: parts[occurrence] for name, parts in split.items() if occurrence in parts}
        )
        for vertex in order:
            op, name, _ = graph.vertices[vertex]
            name = _short_name(name, contract, graph.is_book)
            into, out = _amounts(found.get((vertex, "in"))), _amounts(found.get((vertex, "out")))
            for kind in dict.fromkeys([*into, *out]):
                yield Line(contract.id, label, name, op.describe(), kind, into.get(kind, 0.0), out.get(kind, 0.0))
            if isinstance(op, Terms) and op.nodes and occurrence is not None:
                for node, terms, *amounts in _node_lines(
                    op, [found.get((vertex, side, MEMBER)) for side in ("in", "out")]
                ):
                    yield Line(contract.id, label, f"  {node}", terms, "Loss", *amounts)


def _short_name(name: str, contract: Contract, is_book: bool) -> str:
    return name.removeprefix(f"{contract.id}/") if is_book else name


def _occurrence_label(key: Sequence[str], occurrence: tuple[Any, ...]) -> str:
    named = [f"{name} {value}" for name, value in zip(key[1:], occurrence[1:], strict=True) if value is not None]
    return listed([f"time {show_time(occurrence[0])}", *named])


def _node_lines(op: Terms, sides: Sequence[pl.DataFrame | None]) -> Iterator[tuple[str, str, float, float]]:
    nodes = op.nodes
    assert nodes is not None
    by_node = [
        {}
        if rows is None
        else rows.with_columns(pl.Series(MEMBER, nodes.node_of[rows[MEMBER].to_numpy()])).partition_by(
            MEMBER, as_dict=True
        )
        for rows in sides
    ]
    for (node,) in sorted({*by_node[0], *by_node[1]} - {(-1,)}):
        into, out = (side.get((node,)) for side in by_node)
        terms = describe_terms(op.profiles.to_json(nodes.profile[node]))
        terms += f", TIV {number(nodes.tiv[node])}" if "tiv" in terms else ""
        named = _columns(by_node[into is None][node,], nodes.named_by)
        words = [] if nodes.ids is None else [f"node {nodes.ids[node]}"]
        words += [f"{column.name} {column[0]}" for column in named if column.n_unique() == 1 and column[0] is not None]
        yield (
            listed(words) or f"node {node + 1}",
            terms,
            _amounts(into).get("Loss", 0.0),
            _amounts(out).get("Loss", 0.0),
        )
