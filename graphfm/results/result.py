"""`evaluate`, and the Result that it gives."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from graphfm.display.panels import SMALL_BOOK
from graphfm.engine.plan.inputs import Inputs, Options
from graphfm.engine.plan.plan import Outcome
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.request import Plan, Request
from graphfm.engine.running.run import Workers, run
from graphfm.engine.steps.step import LOSS
from graphfm.figures.book import RETAINED, SUBJECT
from graphfm.figures.metrics import STANDARD_PERIODS, Metrics, usable_periods
from graphfm.figures.prices import read_loads
from graphfm.figures.rounds import BOOK, Round
from graphfm.figures.summary import Ask, Summary
from graphfm.files.atomic import Outputs
from graphfm.files.dialect import Dialect
from graphfm.files.standard import to_append
from graphfm.files.writer import TableWriter, as_pandas
from graphfm.graph.graph import Graph
from graphfm.graph.ops import LossSet, Time
from graphfm.ledger.events.timeline import read_timeline
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.read import read_ledger
from graphfm.messages import InputError, hushed, note, require
from graphfm.results.rows import OutputLedger
from graphfm.results.total import SavedTotal, has_text_keys, is_model, total_rows

if TYPE_CHECKING:
    from graphfm.results.explain import Explanation

Names = str | Sequence[str]


def evaluate(
    model: Any,
    ledger: Any = None,
    *,
    trials: int | None = None,
    start: Time | None = None,
    rates: Any = None,
    dialect: Dialect | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
    samples: int | None = None,
    sample_type: int | None = None,
    report_in: str | None = None,
    periods: str = "in-force",
    years: int | None = None,
    seed: int | None = None,
    season: str | None = None,
    mean_loss: bool = False,
    timeline: Any = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    items: Any = None,
) -> "Result":
    """Plan a model over a ledger. The Result then computes just what it is asked for.

    Args:
        model: A Graph, or anything that `load_model` takes.
        ledger: A Ledger, or anything that `read_ledger` takes. None if the model names its own files. A dict of
            those supplies the `losses` that contracts name, and under None the ledger for contracts that name none.
        trials: The trial count of the ledgers that are read here. So too `samples` and `sample_type`.
        start: What days and simulated dates count from. By default, the model's earliest inception.
        rates: A `currency,rate` table, or a mapping: units of each currency for one of the base currency.
        threads: By default, about one for each core.
        scheduler: A Dask scheduler's address, or "local".
        client: A Dask client, in place of `scheduler`.
        progress: Called with the batches done and their total.
        report_in: The currency of the results.
        periods: "in-force" takes a simulated year as a circle, and "as-dated" takes the dates of periods literally.
        years: Follow each trial with the next, to make trials of this many years.
        seed: For the event loss tables that are read here. So too `season`, `mean_loss` and `timeline`.
        vary: Values for some fields of one contract, to evaluate each combination.
        items: What each item or summary of `ledger` is, as for `read_ledger`.
    """
    if not isinstance(model, Graph):
        from graphfm.contracts.load import load_model

        model = load_model(model, rates=rates, dialect=dialect, vary=vary)
    elif vary:
        raise InputError("vary needs the contract as it is written. Pass it to load_model instead.")
    if not model.vertices:
        raise InputError("The graph has no vertices. Add an operation.")
    named: dict[Any, Any] = dict(ledger) if _names_losses(ledger) else {None: ledger}
    ledger = named.pop(None, None)
    timeline = read_timeline(timeline, dialect)
    given = {"timeline": timeline, "season": season, "seed": seed, "mean_loss": mean_loss or None}
    simulation: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if ledger is not None and not isinstance(ledger, Ledger):
        ledger = read_ledger(
            ledger, trials, samples=samples, sample_type=sample_type, dialect=dialect, items=items, **simulation
        )
    elif items is not None:
        raise InputError("items applies to a ledger that is read here. Pass it to read_ledger, or put it in losses.")
    elif ledger is not None and trials not in (None, len(ledger.trials)):
        raise InputError(
            f"trials is {trials}, but the ledger has {len(ledger.trials)}. Pass it to read_ledger instead."
        )
    graph, workers = model.copy(), Workers(threads, client or scheduler, progress)
    options = Options(
        trials, start, rates, dialect, threads, samples, sample_type, report_in, named, periods, years, simulation
    )
    inputs = Inputs(graph, ledger, options)
    if graph.by_building and "buildingid" in inputs.setting.columns:
        with hushed():  # All was said when it was first loaded.
            graph = graph.by_building()
            inputs = Inputs(graph, ledger, options)
    return Result(Planner(graph, inputs), workers)


def _names_losses(given: Any) -> bool:
    """A dict of whole tables, rather than one of a table's columns."""

    def is_table(value: Any) -> bool:
        is_frame = type(value).__name__ in ("DataFrame", "LazyFrame", "Table")
        return is_frame or isinstance(value, Ledger | Mapping | os.PathLike | str)

    return isinstance(given, Mapping) and bool(given) and all(map(is_table, given.values()))


class Result:
    """A model planned over its ledger. Each method makes one pass, and only `to_polars` holds all the rows."""

    def __init__(self, planner: Planner, workers: Workers) -> None:
        self._planner, self._workers, self._inputs = planner, workers, planner.inputs

    @property
    def graph(self) -> Graph:
        return self._planner.graph

    @property
    def trials(self) -> range:
        return self._inputs.trials

    def to_polars(self, at: str | None = None) -> pl.DataFrame:
        """The output ledger, or the rows that leave the vertex `at`. Rows of 0 are left out."""
        request = Request(self._planner)
        ledger = OutputLedger(request, at)
        plan = request.plan()
        gather = ledger.gather(plan, None)
        frames = [rows for outcome in run(plan, self._workers, gather) for rows in ledger.ready(outcome, gather)]
        return pl.concat([rows for rows in (*frames, *ledger.rest(gather)) if isinstance(rows, pl.DataFrame)])

    def to_pandas(self, at: str | None = None) -> Any:
        return as_pandas(self.to_polars(at))

    def write(self, path: str | Path) -> None:
        """Write the output ledger as CSV, xlsx or Parquet, by extension."""
        self.publish(path, return_periods=())

    def metrics(
        self,
        return_periods: Iterable[float] | None = None,
        *,
        at: Names = (),
        by: Names = (),
        result: bool = False,
        load: Names | Mapping[str, Any] = (),
        against: Any = None,
    ) -> Metrics:
        """Figures for each contract, for the vertices named by `at`, and for each group of the columns or tags `by`.

        Args:
            result: Also give the risk of the whole result.
            load: Loads for a technical premium, such as `["sd=0.3", "capital=0.08@200"]`.
            against: A model or a saved total, to whose tails each contract's marginal change is wanted.
        """
        return self.publish(return_periods=return_periods, at=at, by=by, result=result, load=load, against=against)

    def publish(
        self,
        rows: str | Path | None = None,
        *,
        report: str | Path | None = None,
        ept: str | Path | None = None,
        alt: str | Path | None = None,
        return_periods: Iterable[float] | None = None,
        at: Names = (),
        by: Names = (),
        result: bool = False,
        load: Names | Mapping[str, Any] = (),
        against: Any = None,
        figures: str | Path | None = None,
        save_total: str | Path | None = None,
    ) -> Metrics:
        """The metrics, having written any of the rows, report, ORD tables, figures and total: all of them, or none."""
        asked, graph = None if return_periods is None else list(return_periods), self.graph
        if save_total and graph.varied:
            raise InputError("--save-total needs a total, and the alternatives of --vary have none. Leave one out.")
        periods, loads, files = usable_periods(asked, len(self.trials)), read_loads(load), [*graph.files]
        planner, base = self._against(against, files)
        request = Request(planner)
        ledger = OutputLedger(request) if rows else None
        curves = bool(report) and not graph.varied and not graph.retro and len(graph.contracts) <= SMALL_BOOK
        ask = Ask(periods, _names(at), _names(by), curves, result or bool(report), loads, base, bool(save_total))
        summary = Summary(request, ask)
        with Outputs([*files, *self._inputs.files]) as outputs, ExitStack() as stack:
            writer, total, *tables = (
                stack.enter_context(TableWriter(path, outputs)) if path else None
                for path in (rows, save_total, ept, alt)
            )
            if report:
                require("matplotlib", "report", "The report")
            page = outputs.file(Path(report)) if report else None
            if total and summary.book:
                summary.book.save = _saver(planner.inputs, total.add)
            self._run(summary, ledger, writer)
            metrics = summary.metrics()
            for table, frame in zip(tables, self.ord_tables(asked) if ept or alt else (), strict=False):
                if table:
                    table.add(frame)
            if page:
                with to_append(page) as file:
                    file.write(_report(planner, summary, metrics).encode())
            metrics = metrics if result or not report else metrics.without_results()
            if figures:
                from graphfm.display.sheets import write_figures

                write_figures(metrics, figures, outputs)
        return metrics

    def _run(self, summary: Summary, ledger: OutputLedger | None = None, writer: TableWriter | None = None) -> None:
        in_parts = writer and (writer.takes_parts or self._workers.scheduler is not None)
        gather = ledger.gather(summary.plan, writer.parts_folder if writer and in_parts else None) if ledger else None
        for outcome in run(summary.plan, self._workers, gather, summary.tallies.cutoffs):
            summary.add(outcome)
            if writer and ledger and gather:
                writer.extend(ledger.ready(outcome, gather))
        if writer and ledger and gather:
            writer.extend(ledger.rest(gather))

    def _against(self, against: Any, files: list[Path]) -> tuple[Planner, SavedTotal | None]:
        """The other book's total, and this model planned on that book's calendar."""
        if against is None:
            return self._planner, None
        inputs = self._inputs
        if is_model(against, inputs.options.dialect):
            against = self._total_of(against, files)
        total = SavedTotal.read(against, inputs)
        files += total.ledger.files
        if total.anchor is None or total.anchor == (inputs.start, inputs.year_begins):
            return self._planner, total.timed(inputs)
        inputs = inputs.anchored(*total.anchor)
        return Planner(self.graph, inputs), total.timed(inputs)

    def _total_of(self, model: Any, files: list[Path]) -> pl.DataFrame:
        from graphfm.contracts.load import load_model

        options, main = self._inputs.options, self._inputs.main
        graph = model if isinstance(model, Graph) else load_model(model, rates=options.rates, dialect=options.dialect)
        if graph.retro:
            note("marginal figures are those of the book before its retro.")
        paths = {vertex.op.path for vertex in graph.vertices if isinstance(vertex.op, LossSet) and vertex.op.path}
        named = {name: rows for name, rows in options.named.items() if any(path.endswith(name) for path in paths)}
        trials = len(self.trials) // self._inputs.samples if options.trials or (main and main.counted) else None
        currency = self._inputs.setting.currency if options.rates is not None else None
        options = replace(options, named=named, trials=trials, report_in=currency)
        inputs = Inputs(graph, main if graph.entries else None, options)
        other, frames = Result(Planner(graph, inputs), self._workers), list[pl.DataFrame]()
        summary = Summary(Request(other._planner), Ask([], total=True))
        assert summary.book is not None
        summary.book.save = _saver(inputs, frames.append)
        other._run(summary)
        files += [*graph.files, *inputs.files]
        return pl.concat(frames)

    def ord_tables(self, return_periods: Iterable[float] | None = None) -> tuple[pl.DataFrame, pl.DataFrame]:
        """ORD's EPT and ALT. SummaryId is a contract's position from 1, or the ledger's own under a bare LossSet."""
        from graphfm.figures.ord import View, ord_tables

        periods = usable_periods(STANDARD_PERIODS if return_periods is None else return_periods, len(self.trials))
        mean_sample = self._inputs.mean_sample()
        results = [*([Result(Planner(self.graph, mean_sample), self._workers)] if mean_sample else []), self]
        positions = {contract.id: n for n, contract in enumerate(self.graph.contracts, 1)}
        own = "summaryid" in self._inputs.setting.columns and [v.op for v in self.graph.vertices] == [LossSet()]
        views = []
        for result in results:
            rows, inputs = result.by_trial("SummaryId" if own else ()), result._inputs
            summary = (
                pl.col("SummaryId") if own else pl.col("Contract").replace_strict(positions, return_dtype=pl.Int64)
            )
            rows = rows.with_columns(SummaryId=summary.cast(pl.Int64, strict=False))
            if rows["SummaryId"].has_nulls():
                raise InputError("SummaryId must be a whole number in every row for ORD tables. Correct the ledger.")
            views.append(View(rows, inputs.trials, inputs.weights, next(iter(inputs.ledgers), None)))
        summaries = sorted({n for view in views for n in view.rows["SummaryId"].unique()}) if own else []
        return ord_tables(views, summaries or list(positions.values()), periods)

    def by_trial(self, by: Names = ()) -> pl.DataFrame:
        """For each contract and trial with a loss: its sum and its largest occurrence, as positive amounts."""
        by = _names(by)
        request, steps = Request(self._planner), self._planner.steps
        for contract in self.graph.contracts:
            losses = steps.of_types(self._planner.output(contract), LOSS)
            steps.check_columns(by, losses, "--by", in_all=False)
            request.grouped_sums(contract.id, losses, by) if by else request.sums(contract.id, losses)
        empty = {"Contract": pl.String, "Trial": pl.Int64, "Loss": pl.Float64, "LargestOccurrence": pl.Float64}
        plan = request.plan()
        frames = [frame for outcome in run(plan, self._workers) for frame in _trial_frames(plan, outcome, by)]
        rows = pl.concat([pl.DataFrame(schema=empty | dict.fromkeys(by, pl.Null)), *frames], how="diagonal_relaxed")
        return rows.sort("Trial", maintain_order=True)

    def explain(
        self, trial: int, *, contract: str | None = None, account: str | None = None, where: str | None = None
    ) -> "Explanation":
        """One trial, with the amount into and out of each vertex. `account` and `where` choose the rows shown."""
        from graphfm.results.explain import explain

        return explain(self._planner, trial, contract, account, where)

    def report(self, path: str | Path, return_periods: Iterable[float] | None = None, *, by: Names = ()) -> None:
        """Write one self-contained HTML page."""
        self.publish(report=path, return_periods=return_periods, by=by)

    def __repr__(self) -> str:
        return f"<Result: {len(self.graph.contracts)} contracts over {len(self.trials):,} trials>"

    def _repr_html_(self) -> str:
        return self.metrics()._repr_html_()


def _saver(inputs: Inputs, write: Callable[[pl.DataFrame], None]) -> Callable[[Round], None]:
    as_text = has_text_keys(inputs)
    return lambda book: write(total_rows(book, inputs, as_text))


def _report(planner: Planner, summary: Summary, metrics: Metrics) -> str:
    from graphfm.display.report import Evidence, report_html

    wholes, results, inputs = summary.book.wholes if summary.book else {}, summary.results, planner.inputs
    views = {"Subject": SUBJECT, "Ceded": BOOK, "Net": RETAINED} if SUBJECT in wholes else {"Gross": BOOK}
    tallies = {label: wholes[view] for label, view in views.items() if view in wholes and not planner.graph.varied}
    tallies |= {"Net of retro": summary.retro.net} if summary.retro else {}
    result = None if results is None or planner.graph.varied else results.gross - results.bought
    names = [ledger.name for ledger in inputs.ledgers]
    return report_html(
        planner.graph, metrics, Evidence(names, tallies, result, inputs.weights, len(inputs.setting.rates) > 1)
    )


def _names(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


def _trial_frames(plan: Plan, outcome: Outcome, by: Sequence[str]) -> Iterator[pl.DataFrame]:
    found = [(plan.families[number].series, (), kept.sums) for number, kept in outcome.sums.items()]
    grouped = [((plan.grouped[n],), *pair) for n, groups in outcome.groups.items() for pair in groups.items()]
    for series, group, (trial, loss, peak, *_) in (*found, *grouped):
        row, lane = ((loss != 0) | (peak != 0)).nonzero()
        sums = {
            "Contract": pl.Series([each.name for each in series]).gather(lane),
            "Trial": trial[row].astype("int64") + outcome.trials.start,
            "Loss": loss[row, lane],
            "LargestOccurrence": peak[row, lane],
        }
        yield pl.DataFrame(sums).with_columns(pl.lit(value).alias(name) for name, value in zip(by, group, strict=True))
