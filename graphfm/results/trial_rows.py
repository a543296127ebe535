"""Runs one trial, and keeps the rows that go into and out of each vertex."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import polars as pl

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
from graphfm.engine.steps.terms import tapped
from graphfm.graph.parts import Contract
from graphfm.graph.terms import Terms
from graphfm.names import normalise_name

SomePlanner = TypeVar("SomePlanner", bound=ContractPlanner)
RowsByName = dict[Hashable, pl.DataFrame]
"""A contract's output rows by its id, and a vertex's rows by their `VertexSide`."""


class VertexSide(NamedTuple):
    """Names the rows that go into or out of a vertex."""

    vertex: int
    side: str
    """Either "in" or "out"."""
    by_member: bool = False


def rows_of_trial(planner: Planner, trial: int, inwards: Sequence[Contract], retro: Sequence[Contract]) -> RowsByName:
    trials = range(trial, trial + 1)
    request = _request_rows(planner, planner.inputs, inwards)
    if retro:
        _ask_for_retro(request)
    rows: RowsByName = {}
    timings: dict[Hashable, Timing] = {}
    for outcome in run_trials(request.plan(), trials):
        rows |= outcome.rows
        timings |= outcome.timings
    if retro and planner.retro:
        plan = _request_rows(planner.retro, planner.inputs, retro).plan()
        pieces = _retro_inputs(planner, rows, timings)
        for outcome in run_retro(plan.sections, planner.book_inputs, trials, pieces):
            rows |= outcome.rows
    return rows


def _request_rows(planner: SomePlanner, inputs: Inputs, contracts: Sequence[Contract]) -> Request[SomePlanner]:
    request = Request(planner)

    def ask(name: Hashable, mix: Mix, columns: Sequence[str] | None = None) -> None:
        request.rows(name, mix, row_schema(inputs, mix, columns))

    for each in contracts:
        ask(each.id, planner.output(each))
        for vertex in each.vertices:
            ask(VertexSide(vertex, "in"), planner.into[vertex])
            ask(VertexSide(vertex, "out"), planner.out_of[vertex])
            if has_nodes(planner.graph.vertices[vertex].op):
                for side in ("in", "out"):
                    members = planner.steps.of_types(tapped(planner.context(each, vertex), side), LOSS)
                    ask(VertexSide(vertex, side, by_member=True), members, [*members.columns, MEMBER])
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
        fixed_losses = tuple(row for row in mix.records if row.type in LOSS)
        mixes[_ForRetro(contract.id, is_file=False)] = Mix(mix.parts, fixed_losses)
    return mixes


def _ask_for_retro(request: Request[Planner]) -> None:
    for name, mix in _retro_mixes(request.planner).items():
        request.rows(name, mix, row_schema(request.planner.inputs, mix))


def _retro_inputs(planner: Planner, rows: RowsByName, timings: Mapping[Hashable, Timing]) -> dict[int, Inwards]:
    """Takes what the retro reads out of `rows`, and gives each row its contract's tags and its ledgers' key."""
    setting, frames = planner.inputs.setting, []
    tags = {contract.id: contract.tags for contract in planner.contracts}
    code = pl.col("Type").replace_strict(setting.types, range(len(setting.types)), return_dtype=pl.UInt16)
    for source, mix in _retro_mixes(planner).items():
        frame = rows.pop(source)
        ledgers = sorted({number for step, _ in mix.parts for number in step.contents.ledgers})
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


def has_nodes(op: object) -> bool:
    return isinstance(op, Terms) and op.nodes is not None
