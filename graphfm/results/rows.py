"""The output ledger: asks for each contract's rows, and gives them back in order of trial and time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import polars as pl

from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.outcome import Outcome
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.request import Plan, Request, row_schema
from graphfm.engine.running.schedule import BATCH_ROWS
from graphfm.engine.steps.mix import Mix
from graphfm.files.writer import write_part
from graphfm.ledger.calendar import Cycle
from graphfm.ledger.facts import SimulatedYear, Unexplained
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.weights import StatedWeights
from graphfm.messages import InputError, hushed, note
from graphfm.names import normalise_name
from graphfm.results.fixed_rows import POSITION, FixedRows
from graphfm.sources.opening import read_ledger
from graphfm.sources.tables.spill import Spill, rows_in
from graphfm.threads import on_threads


@dataclass(frozen=True)
class Gather:
    """On the worker: joins the contracts' rows into one frame, and writes it as a part if there is a folder."""

    contracts: pl.Series | None
    """Their ids, if the rows are to name them."""
    schema: pl.Schema
    fixed: FixedRows | None
    """The fixed rows of several contracts, which the plan leaves out."""
    folder: Path | None
    metadata: dict[str, str] | None
    is_partial: bool
    """Other sections have rows of the same trials."""

    def __call__(self, outcome: Outcome) -> pl.DataFrame | Path:
        frames = [pl.DataFrame(schema=self.schema)] if self.contracts is not None or not outcome.rows else []
        for position in sorted(cast("dict[int, Any]", outcome.rows)):
            rows = outcome.rows[position]
            frames.append(rows if self._is_plain else rows.with_columns(pl.lit(position, pl.Int32).alias(POSITION)))
        rows = pl.concat(frames, how="diagonal_relaxed") if len(frames) > 1 else frames[0]
        if self.is_partial:
            return rows
        return self.finished(in_order(rows) if len(outcome.rows) > 1 else rows, outcome.trials)

    @property
    def _is_plain(self) -> bool:
        return self.contracts is None and not self.is_partial

    def finished(self, rows: pl.DataFrame, trials: range) -> pl.DataFrame | Path:
        """From all the rows that the plan gave for these trials, in order."""
        if self.fixed:
            rows = self.fixed.merged_into(rows, trials)
        if self.contracts is not None:
            rows = rows.with_columns(self.contracts.gather(rows[POSITION]))
        rows = rows.drop(POSITION, strict=False)
        return write_part(rows, self.folder, trials.start, self.metadata) if self.folder else rows


def in_order(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort("Trial", "Time", POSITION, maintain_order=True)


class OutputLedger:
    def __init__(self, request: Request[Planner], at: str | None = None) -> None:
        planner, graph = request.planner, request.planner.graph
        if at is not None and graph.is_in_retro(graph.part(at).exits[0]):
            raise InputError(
                f"{at!r} is in the retro, which has figures but no rows. Ask for metrics, or explain a trial."
            )
        if graph.retro and at is None:
            note("the rows are those of the inwards contracts, before retro.")
        mixes = list(map(planner.output, graph.contracts)) if at is None else [planner.leaving(at)]
        schemas = [pl.Schema(row_schema(planner.inputs, mix)) for mix in mixes]
        self._fixed = FixedRows.of([mix.records for mix in mixes], schemas, planner.inputs) if len(mixes) > 1 else None
        for position, (mix, schema) in enumerate(zip(mixes, schemas, strict=True)):
            request.rows(position, Mix(mix.parts) if self._fixed else mix, schema)
        self._contracts = None
        if self._fixed or (graph.is_book and at is None):
            column = "Contract"
            while normalise_name(column) in planner.inputs.setting.columns:
                column += "Id"
            self._contracts = pl.Series(column, [contract.id for contract in graph.contracts])
        self._schema, self._trials = request.row_columns, planner.inputs.trials
        self._spill, self._held = Spill(), 0

    def gather(self, plan: Plan[Planner], folder: Path | None = None, metadata: dict[str, str] | None = None) -> Gather:
        schema = self._schema if self._contracts is None else pl.Schema(self._schema | {POSITION: pl.Int32()})
        return Gather(self._contracts, schema, self._fixed, folder, metadata, is_partial=len(plan.sections) > 1)

    def ready(self, outcome: Outcome, gather: Gather) -> Iterator[pl.DataFrame | Path]:
        """What can be written now. The rows of several sections wait, on disk if they are many."""
        if not gather.is_partial:
            yield outcome.finished
        elif POSITION in outcome.finished.columns:
            self._spill.add(outcome.finished)
            self._held += outcome.finished.height

    def rest(self, gather: Gather, threads: int | None) -> Iterator[pl.DataFrame | Path]:
        if not gather.is_partial:
            return
        rows = self._held + (self._fixed.one_trial.height * len(self._trials) if self._fixed else 0)
        step = max(len(self._trials) * BATCH_ROWS // max(rows, 1), 1)
        store = self._spill.store()

        def finished(first: int) -> pl.DataFrame | Path:
            trials = range(first, min(first + step, self._trials.stop))
            return gather.finished(in_order(rows_in(store, trials)), trials)

        yield from on_threads(finished, self._trials[::step], threads, ahead=1)


def as_ledger(rows: pl.DataFrame, inputs: Inputs) -> Ledger:
    """`rows` are the output of a run of `inputs`."""
    setting = inputs.setting
    cycles = [ledger.form.cycle for ledger in inputs.ledgers]
    rows = rows.drop(setting.weight or (), strict=False)
    with hushed():  # All was said of the ledgers that they come from.
        ledger = read_ledger(rows, inputs.trials, loss_sign="negative", currency=setting.currency)
    cycle = min(cycles, default=Cycle.DATED) if inputs.years == 1 else Cycle.DATED
    stated = None
    if inputs.weights is not None:
        stated = StatedWeights("the result", "Weight", np.array(inputs.trials), inputs.weights)
    trials = replace(
        ledger.trial_set,
        weights=inputs.weights,
        stated_weights=stated,
        samples=inputs.samples,
    )
    form = replace(ledger.form, simulated=SimulatedYear(cycle, inputs.origin_of(0)))
    reading = replace(ledger.reading, unexplained=Unexplained(), messages=())
    return replace(ledger, name="the result", form=form, trial_set=trials, reading=reading)
