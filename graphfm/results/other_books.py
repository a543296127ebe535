"""Opens the books that --against and --prior name beside a run. One that is a model is run as that run is."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from graphfm.analyses.marginal import OtherBook
from graphfm.contracts.load import load_model
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.planner import Planner
from graphfm.files.rollups import is_rollup
from graphfm.graph.graph import Graph
from graphfm.graph.ops import LossSet
from graphfm.messages import hushed
from graphfm.results.publishing import OtherInputs
from graphfm.results.rollup import Against, Rollup, is_model, prior_book
from graphfm.results.running import Runner
from graphfm.rollup.filling import Detail, basis_of
from graphfm.rollup.recording import model_files, record_of
from graphfm.sources.several import ends_in


class Quoting(NamedTuple):
    """A run, and the book that its contracts are quoted against."""

    runner: Runner
    """It has that book's calendar."""
    book: OtherBook | None
    files: list[Path]
    """Those of the book."""


class OtherBooks:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._inputs = runner.planner.inputs
        self._on_other_calendar: Runner | None = None

    def prior(self, source: Any) -> OtherInputs:
        options = self._inputs.options
        name = None
        files: list[Path] = []
        if source is not None and not (isinstance(source, Rollup) or is_rollup(source)):
            source, files = self._rollup_of(source, Detail(by_occurrence=True))
            name = files[0].as_posix() if files else None
        found = prior_book(source, options.only, options.threads)
        return found._replace(files=[*files, *found.files], prior_name=name or found.prior_name)

    def against(self, source: Any) -> Quoting:
        runner, options = self._runner, self._inputs.options
        if source is None:
            return Quoting(runner, None, [])
        files: list[Path] = []
        name = ""
        deals = [contract.terms for contract in runner.planner.graph.contracts]
        if is_model(source, options.reading.dialect):
            needs_each = options.as_at is not None or any("replaces" in deal for deal in deals)
            source, files = self._rollup_of(source, Detail(total=True, by_occurrence=needs_each))
            name = files[0].as_posix() if files else "the other book"
        ours = basis_of(runner.planner)
        found = Against(source, ours, options.reading, options.threads)
        found.choose(options.as_at, deals)
        theirs = found.basis
        if ours.has_clock and options.start is None and theirs.start is not None and theirs.year_begins is not None:
            runner = self._on_calendar(theirs.start, theirs.year_begins)
        book = found.joined_to(basis_of(runner.planner), self._inputs.trials, runner.planner.inputs.origin, name)
        return Quoting(runner, book, [*files, *found.files])

    def _on_calendar(self, start: float, year_begins: float) -> Runner:
        own = self._runner
        for runner in filter(None, (own, self._on_other_calendar)):
            if (runner.planner.inputs.start, runner.planner.inputs.year_begins) == (start, year_begins):
                return runner
        with hushed():  # All was said when it was first planned.
            planner = Planner(own.planner.graph, self._inputs.anchored(start, year_begins))
        self._on_other_calendar = Runner(planner, own.workers, own.record)
        return self._on_other_calendar

    def _rollup_of(self, model: Any, detail: Detail) -> tuple[Rollup, list[Path]]:
        """The roll-up of another model, and its files."""
        options, main = self._inputs.options, self._inputs.given
        reading = options.reading
        graph = model if isinstance(model, Graph) else load_model(model, rates=options.rates, dialect=reading.dialect)
        if main and main.trial_set.is_counted and not reading.trials:
            reading = replace(reading, trials=len(self._inputs.trials) // self._inputs.samples)
        if main:  # These were for it alone.
            reading = replace(reading, columns={}, loss_sign=None, currency=None, items=None)
        currency = self._inputs.setting.currency if options.rates is not None else None
        options = replace(options, named=named_for(options.named, graph), reading=reading, report_in=currency)
        inputs = Inputs(graph, main if graph.entries else None, options)
        runner = Runner(Planner(graph, inputs), self._runner.workers, record_of(graph, inputs, ()))
        return Rollup(runner.rollup(detail)), [*model_files(graph), *inputs.files]


def named_for(named: Mapping[str, Any], graph: Graph) -> dict[str, Any]:
    """The tables in `named` that stand for files which the graph reads."""
    paths = {vertex.op.path for vertex in graph.vertices if isinstance(vertex.op, LossSet) and vertex.op.path}
    return {name: rows for name, rows in named.items() if any(ends_in(path, name) for path in paths)}
