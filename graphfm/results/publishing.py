"""Asks a roll-up for its figures, and writes the files that are wanted: all of them, or none."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from graphfm.analyses.bridge import bridge, check_comparable
from graphfm.analyses.curves import exceedance_curves, net_result_by_trial
from graphfm.analyses.events import largest_events
from graphfm.analyses.metrics import MetricsRequest, figures_of
from graphfm.analyses.ord import ord_tables
from graphfm.analyses.prices import read_loads
from graphfm.appetite import Appetite
from graphfm.display.panels import SMALL_BOOK
from graphfm.display.sheets import write_figures
from graphfm.display.summary import PackExtras, run_pack
from graphfm.engine.plan.retro import BookInputs
from graphfm.figures import STANDARD_PERIODS, FigureSet, listed_periods, usable_periods, whole_of
from graphfm.files.arguments import Periods
from graphfm.files.atomic import Outputs
from graphfm.files.paths import as_path
from graphfm.files.spreadsheet import is_xlsx
from graphfm.files.standard import to_append
from graphfm.files.writer import TableWriter
from graphfm.findings import BridgeStep
from graphfm.graph.graph import Graph
from graphfm.measures import longest_period
from graphfm.messages import InputError, hushed, require
from graphfm.record import InputFile, Record
from graphfm.results.answers import Target
from graphfm.results.metrics import Metrics
from graphfm.results.total import write_total
from graphfm.rollup.data import RollupData
from graphfm.rollup.folder import stage_rollup, write_rollup

_EVENTS_IN_PACK = 10
Names = str | Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Targets:
    """See `Result.publish`."""

    rows: Target = None
    report: Target = None
    ept: Target = None
    alt: Target = None
    figures: Target = None
    save_total: Target = None
    save: Target = None
    title: str | None = None

    @property
    def is_pack(self) -> bool:
        return bool(self.report) or is_xlsx(self.figures)

    @property
    def has_ord_tables(self) -> bool:
        return bool(self.ept or self.alt)

    def check(self, is_sweep: bool) -> None:
        if self.save_total and is_sweep:
            raise InputError("--save-total needs a total, and the alternatives of --vary have none. Leave one out.")


def names_of(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


@dataclass(frozen=True, kw_only=True)
class Question:
    """See `Result.metrics`."""

    return_periods: Periods = None
    at: Names = ()
    by: Names = ()
    result: bool = False
    load: Names | Mapping[str, Any] = ()
    against: Any = None
    limits: Any = None
    prior: Any = None


class OtherInputs(NamedTuple):
    """What a question reads besides its own book."""

    files: Sequence[Path] = ()
    prior: RollupData | None = None
    prior_name: str | None = None


def metrics_request(book: BookInputs, question: Question, appetite: Appetite) -> MetricsRequest:
    longest = longest_period(len(book.trials), book.weights)
    usable = usable_periods(listed_periods(question.return_periods), longest)
    loads = read_loads(question.load)
    if loads and (too_long := [period for period in loads.periods if period > longest]):
        raise InputError(f"--load needs the 1-in-{too_long[0]:g} TVaR, which takes that many trials. Give more.")
    if loads and loads.net_period and question.against is None:
        raise InputError("--load net_capital is a rate on the change in a book's net tail. Give --against BOOK.")
    by = names_of(question.by)
    columns = tuple(name for name in by if not book.is_tag(name))
    return MetricsRequest(usable, names_of(question.at), by, columns, question.result, loads, limits=appetite.limits)


def event_period(periods: Periods, longest: float) -> float:
    """The first that was asked for; or else 200, or the longest if the trials do not reach that."""
    asked = listed_periods(periods)
    if asked and not usable_periods(asked[:1], math.inf)[0] <= longest:
        raise InputError(f"The return period is {asked[0]:g}, and the trials reach 1 in {longest:,.10g}. Give less.")
    return float(asked[0] if asked else min(200, longest))


def ord_periods(periods: Periods, longest: float) -> list[float]:
    return usable_periods(STANDARD_PERIODS if periods is None else listed_periods(periods), longest)


def draws_subject(contracts: int, has_retro: bool, is_sweep: bool) -> bool:
    """Whether the report shows the model beside its subject."""
    return contracts <= SMALL_BOOK and not has_retro and not is_sweep


class Publisher:
    """Its files are opened before the run, so that a bad path is found at once."""

    def __init__(self, targets: Targets, outputs: Outputs, stack: ExitStack) -> None:
        def table(path: Target) -> TableWriter | None:
            return stack.enter_context(TableWriter(path, outputs)) if path else None

        self._targets, self._outputs = targets, outputs
        self.rows = table(targets.rows)
        self._total = table(targets.save_total)
        self._ept = table(targets.ept)
        self._alt = table(targets.alt)
        if targets.report:
            require("matplotlib", "report", "The report")
        self._page = outputs.file(as_path(targets.report)) if targets.report else None
        self._folder = None
        if targets.save:
            self._folder = stage_rollup(as_path(targets.save), outputs)

    def publish(
        self,
        data: RollupData,
        request: MetricsRequest,
        ord_at: Periods,
        messages: Sequence[str],
        others: OtherInputs,
        graph: Graph | None = None,
    ) -> Metrics:
        """`messages` gathers the messages of this question."""
        targets = self._targets
        found = figures_of(data, replace(request, result=request.result or bool(targets.report)))
        tables = None
        if self._ept or self._alt:
            tables = ord_tables(data, ord_periods(ord_at, data.trials.longest_period))
        changes = _changes(data, others, request.periods, found)
        options = request.options() | {"prior": others.prior_name}
        record = data.record.extended(options, map(InputFile.opened, others.files), messages)
        metrics = Metrics(**vars(replace(found, run=record)), changes=changes)
        self._mark(record)
        for writer, frame in zip((self._ept, self._alt), tables or (), strict=False):
            if writer:
                writer.add(frame)
        if self._total:
            write_total(data, self._total)
        if self._folder and targets.save:
            write_rollup(data, self._folder, as_path(targets.save))
        asked = metrics.without_results() if targets.report and not request.result else metrics
        if targets.report or targets.figures:
            self._write_figures(data, metrics, asked, graph)
        return asked

    def _write_figures(self, data: RollupData, metrics: Metrics, asked: Metrics, graph: Graph | None) -> None:
        targets = self._targets
        extras = metrics.pack_extras()._replace(title=targets.title)
        if targets.is_pack and data.amounts.ranges is not None and not data.is_sweep:
            period = event_period(None, data.trials.longest_period)
            with hushed():  # All was said with the figures.
                extras = extras._replace(events=largest_events(data, _EVENTS_IN_PACK, period))
        if self._page:
            with to_append(self._page) as file:
                file.write(_report(data, metrics, extras, graph).encode())
        if targets.figures:
            write_figures(asked, extras, targets.figures, self._outputs)

    def _mark(self, record: Record) -> None:
        for writer in (self.rows, self._total, self._ept, self._alt):
            if writer and writer.takes_parts:
                writer.metadata = record.parquet_metadata()


@contextmanager
def publishing(targets: Targets, inputs: Iterable[Path]) -> Iterator[Publisher]:
    with Outputs(inputs) as outputs, ExitStack() as stack:
        yield Publisher(targets, outputs, stack)


def _changes(data: RollupData, others: OtherInputs, periods: Sequence[float], found: FigureSet) -> list[BridgeStep]:
    if others.prior is None:
        return []
    if data.is_sweep or others.prior.is_sweep:
        raise InputError("--prior needs two books, and the alternatives of --vary have no total. Leave one out.")
    names = str(others.prior_name), "this run"
    check_comparable(others.prior, data, names)
    return bridge(others.prior, data, names, periods, (None, whole_of(found)))


def _report(data: RollupData, metrics: Metrics, extras: PackExtras, graph: Graph | None) -> str:
    # Imported here, since it would slow the start of every run.
    from graphfm.display.report import Evidence, report_html

    is_sweep = data.is_sweep
    with_subject = draws_subject(len(data.contracts), bool(data.retro), is_sweep)
    evidence = Evidence(
        ledgers=data.ledgers.names,
        curves={} if is_sweep else exceedance_curves(data, with_subject),
        result=None if is_sweep else net_result_by_trial(data),
        weights=data.trials.weights,
        is_converted=len(data.book.setting.rates) > 1,
    )
    return report_html(graph, metrics, evidence, run_pack(metrics, extras))
