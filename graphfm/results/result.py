"""A planned run, and what it can be asked for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import polars as pl

from graphfm.analyses.by_trial import losses_by_trial
from graphfm.analyses.metrics import MetricsRequest
from graphfm.analyses.ord import ord_tables, summary_columns
from graphfm.appetite import Appetite, read_appetite
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.request import Request
from graphfm.engine.running.run import Workers, run
from graphfm.engine.steps.step import LOSS
from graphfm.figures import listed_periods
from graphfm.files.arguments import Periods, from_arguments
from graphfm.files.writer import as_pandas
from graphfm.graph.graph import Graph
from graphfm.graph.ops import LossSet
from graphfm.ledger.ledger import Ledger
from graphfm.measures import longest_period
from graphfm.messages import InputError, hushed, recorded, strictly, warn
from graphfm.names import normalise_name
from graphfm.record import Record
from graphfm.results.answers import Events, Target
from graphfm.results.explain import Explanation, explain
from graphfm.results.metrics import Metrics
from graphfm.results.optimum import Optimum
from graphfm.results.other_books import OtherBooks
from graphfm.results.publishing import (
    Names,
    OtherInputs,
    Question,
    Targets,
    draws_subject,
    metrics_request,
    names_of,
    ord_periods,
    publishing,
)
from graphfm.results.rollup import Rollup
from graphfm.results.rows import OutputLedger, as_ledger
from graphfm.results.running import Runner
from graphfm.results.scenario import scenario_figures
from graphfm.rollup.data import RollupData
from graphfm.rollup.filling import Detail, check_columns
from graphfm.rollup.recording import record_of
from graphfm.rollup.retro import RetroNeeds

P = ParamSpec("P")
R = TypeVar("R")


def _as_strict_as_its_run(method: Callable[Concatenate["Result", P], R]) -> Callable[Concatenate["Result", P], R]:
    @wraps(method)
    def call(result: "Result", /, *args: P.args, **kwargs: P.kwargs) -> R:
        with strictly(result._inputs.options.is_strict):
            return method(result, *args, **kwargs)

    return call


class Result:
    """A model planned over its ledger. It keeps what it works out, so that a second question needs no second pass."""

    def __init__(self, planner: Planner, workers: Workers, messages: Iterable[str] = ()) -> None:
        self._planner, self._workers, self._inputs = planner, workers, planner.inputs
        self._runner = Runner(planner, workers, record_of(planner.graph, planner.inputs, messages))
        self._other_books = OtherBooks(self._runner)
        self._has_checked_tags = False

    def _check_tags(self, by: Names = ()) -> None:
        """At the first question, which shows whether they are used."""
        if not self._has_checked_tags:
            with recorded() as messages:
                self._planner.warn_of_tags(names_of(by))
            self._runner.record = self._runner.record.extended(messages=messages)
            self._has_checked_tags = True

    @property
    def graph(self) -> Graph:
        return self._planner.graph

    @property
    def trials(self) -> range:
        return self._inputs.trials

    @property
    def longest_period(self) -> float:
        """The longest return period that its trials give a figure for."""
        return longest_period(len(self.trials), self._inputs.weights)

    @_as_strict_as_its_run
    def to_polars(self, at: str | None = None) -> pl.DataFrame:
        """The output ledger, or the rows that leave the vertex `at`. Rows of 0 are left out."""
        self._check_tags()
        request = Request(self._planner)
        ledger = OutputLedger(request, at)
        plan = request.plan()
        gather = ledger.gather(plan)
        frames = [rows for outcome in run(plan, self._workers, gather) for rows in ledger.ready(outcome, gather)]
        frames += ledger.rest(gather, self._workers.threads)
        return pl.concat([rows for rows in frames if isinstance(rows, pl.DataFrame)])

    def to_pandas(self, at: str | None = None) -> Any:
        return as_pandas(self.to_polars(at))

    def to_ledger(self) -> Ledger:
        """Its rows as the losses of another model, with its trials, weights, currency and calendar."""
        if self.graph.varied:
            raise InputError("The alternatives of a sweep have no total. Evaluate one of them.")
        if self.graph.retro:
            warn("a Result's rows are those of its inwards contracts, before its retro.")
        return as_ledger(self.to_polars(), self._inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is planned again where it is unpickled, and works there on threads."""
        return _unpickled, (self.graph, self._inputs, self._workers.threads, self._runner.record)

    def write(self, path: str | Path) -> None:
        """Write the output ledger as CSV, xlsx or Parquet, by extension."""
        self.publish(path, return_periods=())

    def metrics(
        self,
        return_periods: Periods = None,
        *,
        at: Names = (),
        by: Names = (),
        result: bool = False,
        load: Names | Mapping[str, Any] = (),
        against: Any = None,
        limits: Any = None,
        prior: Any = None,
    ) -> Metrics:
        """Figures for each contract, for the vertices named by `at`, and for each group of the columns or tags `by`.

        Args:
            result: Also give the risk of the whole result.
            load: Loads for a technical premium, such as `["sd=0.3", "capital=0.08@200"]`.
            against: A model, a roll-up or a saved total, to whose tails each contract's marginal change is wanted.
            limits: Limits of risk appetite: a table, a text such as `"net:aep_tvar@200=140m"`, or a list of those.
            prior: An earlier book, from which the bridge to this one is wanted.
        """
        question = from_arguments(Question, locals())
        return self._publish(Targets(), question, expects_more=True)

    @_as_strict_as_its_run
    def rollup(self, by: Names = ()) -> Rollup:
        """Each contract's amounts by occurrence, and by the ledger columns `by`. It answers for any tag."""
        self._check_tags(by)
        columns = tuple(name for name in names_of(by) if not self._planner.book_inputs.is_tag(name))
        check_columns(self._planner, columns)
        return Rollup(self._runner.rollup(Detail(by_occurrence=True, columns=columns), with_mean_sample=True))

    @_as_strict_as_its_run
    def rollup_for(self, names: Sequence[str], tags: Sequence[str]) -> Rollup:
        """For a question that reads these names, be they columns or not, and these tags."""
        self._check_tags([*names, *tags])
        return Rollup(self._runner.rollup(Detail(by_occurrence=True, columns=tuple(self._ledger_columns(names)))))

    def publish(
        self,
        rows: Target = None,
        *,
        report: Target = None,
        ept: Target = None,
        alt: Target = None,
        return_periods: Periods = None,
        at: Names = (),
        by: Names = (),
        result: bool = False,
        load: Names | Mapping[str, Any] = (),
        against: Any = None,
        figures: Target = None,
        save_total: Target = None,
        save: Target = None,
        limits: Any = None,
        prior: Any = None,
        title: str | None = None,
    ) -> Metrics:
        """The metrics, having written any of the rows, report, ORD tables, figures, total and roll-up: all, or none."""
        targets = Targets(
            rows=rows, report=report, ept=ept, alt=alt, figures=figures, save_total=save_total, save=save, title=title
        )
        question = from_arguments(Question, locals())
        return self._publish(targets, question, expects_more=False)

    @_as_strict_as_its_run
    def _publish(self, targets: Targets, question: Question, expects_more: bool) -> Metrics:
        graph = self.graph
        periods = listed_periods(question.return_periods)
        targets.check(bool(graph.varied))
        appetite = read_appetite(question.limits, self._inputs.options.reading.dialect)
        self._check_tags([*names_of(question.by), *(name for limit in appetite.limits for name in limit.names)])
        with recorded() as messages:
            request = metrics_request(self._planner.book_inputs, replace(question, return_periods=periods), appetite)
            check_columns(self._planner, request.columns)
            runner, other, other_files = self._other_books.against(_as_book(question.against))
            others = self._other_books.prior(_as_book(question.prior))
            others = others._replace(files=[*other_files, *appetite.files, *others.files])
            request = replace(request, against=other)
            detail = self._detail(request, targets, others, expects_more)
            with publishing(targets, [*graph.files, *self._inputs.files, *others.files]) as publisher:
                data = runner.rollup(
                    detail, publisher.rows, with_mean_sample=targets.has_ord_tables or bool(targets.save)
                )
                return publisher.publish(data, request, periods, messages, others, graph)

    def _detail(self, request: MetricsRequest, targets: Targets, others: OtherInputs, expects_more: bool) -> Detail:
        """With `expects_more`, also what the next question may need, as far as that is cheap."""
        graph = self.graph
        needs_occurrences = any([request.by, request.result, request.against, request.limits, others.prior])
        writes_occurrences = bool(targets.report or targets.save)
        may_use_occurrences = (expects_more or targets.is_pack) and self._runner.is_cheap_to_keep
        needs_trials = expects_more or targets.has_ord_tables or targets.save_total
        return Detail(
            by_occurrence=needs_occurrences or writes_occurrences or may_use_occurrences,
            total=bool(targets.save_total),
            only_periods=None if needs_trials else tuple(request.all_periods),
            columns=self._columns_to_keep(request, targets, others),
            vertices=tuple(name for name in request.at if not graph.is_in_retro(graph.part(name).exits[0])),
            subject=bool(targets.report) and draws_subject(len(graph.contracts), bool(graph.retro), bool(graph.varied)),
        )

    def _columns_to_keep(self, request: MetricsRequest, targets: Targets, others: OtherInputs) -> tuple[str, ...]:
        """The ledger columns that the question, its ORD tables and the retro of any other book read."""
        names = list(request.names_read)
        against = request.against.data if request.against else None
        for book in (against, others.prior):
            if book:
                self._check_has_columns(book)
                names += sorted(RetroNeeds.of(book).names)
        summaries = self._summary_columns() if targets.has_ord_tables else ()
        return (*request.columns, *summaries, *self._ledger_columns(names))

    def _ledger_columns(self, names: Iterable[str]) -> list[str]:
        book = self._planner.book_inputs
        return [book.setting.columns[key] for key in map(normalise_name, names) if key in book.columns]

    def _check_has_columns(self, other: RollupData) -> None:
        """Checks for the columns that another book's retro reads, since it will be applied to this one's losses."""
        columns = [other.book.setting.columns[name] for name in sorted(RetroNeeds.of(other).names & other.book.columns)]
        if columns:
            for contract in self.graph.contracts:
                self._planner.steps.check_columns(columns, self._planner.output(contract), "The other book's retro")

    def optimise(self, limits: Any, **how: Any) -> Optimum:
        """As `Rollup.optimise`."""
        appetite = read_appetite(limits, self._inputs.options.reading.dialect)
        names = [name for limit in appetite.limits for name in limit.names]
        with strictly(self._inputs.options.is_strict):
            return self.rollup_for(names, ()).optimise(appetite, **how)

    optimize = optimise

    def events(self, top: int = 10, return_period: Periods = None) -> Events:
        """As `Rollup.events`."""
        return self.rollup_for((), ()).events(top, return_period)

    @_as_strict_as_its_run
    def scenario(self, events: str | int | Sequence[str | int], trial: int | None = None, *, by: Names = ()) -> Metrics:
        """The losses and reinstatement premiums of these events alone, in this order, on fresh terms.

        An event loss table gives its mean loss. Simulated years give its first occurrence, or the one in `trial`.
        """
        self._check_tags(by)
        named = list(map(str, [events] if isinstance(events, str | int) else events))
        with recorded() as messages:
            request = metrics_request(self._planner.book_inputs, Question(return_periods=(), by=by), Appetite())
            check_columns(self._planner, request.columns)
            found = scenario_figures(self._runner, named, trial, request)
        record = self._runner.record.extended({"events": named, "trial": trial, "by": request.by}, messages=messages)
        return Metrics(**vars(replace(found, run=record, exact_mean=None)))

    def _summary_columns(self) -> tuple[str, ...]:
        is_as_it_stands = [vertex.op for vertex in self.graph.vertices[:2]] == [LossSet()]
        return summary_columns(is_as_it_stands, self._planner.book_inputs.columns)

    @_as_strict_as_its_run
    def ord_tables(self, return_periods: Periods = None) -> tuple[pl.DataFrame, pl.DataFrame]:
        """ORD's EPT and ALT. SummaryId is a contract's position from 1, or the ledger's own under a bare LossSet."""
        self._check_tags()
        periods = ord_periods(return_periods, self.longest_period)
        return ord_tables(self._runner.rollup(Detail(columns=self._summary_columns()), with_mean_sample=True), periods)

    @_as_strict_as_its_run
    def by_trial(self, by: Names = ()) -> pl.DataFrame:
        """For each contract and trial with a loss: its sum and its largest occurrence, as positive amounts."""
        self._check_tags(by)
        columns = names_of(by)
        steps = self._planner.steps
        for contract in self.graph.contracts:
            steps.check_columns(columns, steps.of_types(self._planner.output(contract), LOSS), "--by", in_all=False)
        return losses_by_trial(self._runner.rollup(Detail(columns=columns)), columns)

    @_as_strict_as_its_run
    def explain(
        self, trial: int, *, contract: str | None = None, account: str | None = None, where: str | None = None
    ) -> Explanation:
        """One trial, with the amount into and out of each vertex. `account` and `where` choose the rows shown."""
        self._check_tags()
        return explain(self._planner, trial, contract, account, where)

    def report(self, path: str | Path, return_periods: Periods = None, *, by: Names = ()) -> None:
        """Write one self-contained HTML page."""
        self.publish(report=path, return_periods=return_periods, by=by)

    def __repr__(self) -> str:
        return f"<Result: {len(self.graph.contracts)} contracts over {len(self.trials):,} trials>"

    def _repr_html_(self) -> str:
        return self.metrics()._repr_html_()


def _as_book(source: Any) -> Any:
    return source.rollup() if isinstance(source, Result) else source


def _unpickled(graph: Graph, inputs: Inputs, threads: int | None, record: Record) -> Result:
    with hushed():  # All was said when it was first planned.
        result = Result(Planner(graph, inputs), Workers(threads))
    result._runner.record = record
    return result
