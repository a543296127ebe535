"""The plan of a model, whether or not there is a ledger to run it on."""

from dataclasses import replace
from typing import Any

import polars as pl

from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.options import RunOptions
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.printing import plan_text
from graphfm.engine.plan.request import Request
from graphfm.engine.steps.sources import INWARDS
from graphfm.graph.expression import column_names
from graphfm.graph.graph import Graph
from graphfm.ledger.ledger import Ledger
from graphfm.messages import hushed
from graphfm.names import normalise_name
from graphfm.rollup.filling import Detail, Filler
from graphfm.rollup.series import SeriesRequest
from graphfm.sources.opening import read_ledger
from graphfm.sources.options import ReadOptions


def describe_plan(graph: Graph, rates: Any, reading: ReadOptions) -> str:
    """The steps of a run that gives each contract's figures, and then those of its retro."""
    with hushed():  # What is said of a ledger that stands in for the user's would mislead.
        inputs = Inputs(graph, _stand_in(graph) if graph.entries else None, RunOptions(reading, rates=rates))
        planner = Planner(graph, inputs)
        detail = Detail().for_model(planner)
        sections = list(Filler(Request(planner, detail.by_occurrence), detail, None).plan.sections)
    names = [ledger.name for ledger in inputs.ledgers]
    types = inputs.setting.types
    text = plan_text(sections, dict(enumerate(names)), types)
    if planner.retro is None:
        return text
    asked = SeriesRequest(Request(planner.retro, by_occurrence=True))
    for contract in planner.retro.contracts:
        asked.add_contract(contract)
    files = {planner.book_inputs.file_number(name): name for name in planner.retro_files}
    return f"{text}\nRetro\n{plan_text(asked.request.plan().sections, {INWARDS: 'the book'} | files, types)}"


def _stand_in(graph: Graph) -> Ledger:
    """One row, with every column that the model reads."""
    names = [name for vertex in graph.vertices for name in vertex.op.needs_columns()]
    names += [name for edge in graph.edges if edge.expression for name in column_names(edge.expression)]
    row = {"Trial": 1, "Time": 0.0, "Type": "Loss", "Value": -1.0, "EventId": 1}
    taken = {*map(normalise_name, row), "currency", *(tag for each in graph.contracts for tag in each.tags)}
    others = {normalise_name(name): name for name in names if normalise_name(name) not in taken}
    row |= dict.fromkeys(others.values(), 1)
    ledger = read_ledger(pl.DataFrame([row]))
    return replace(ledger, name="the ledger")
