"""The commands that take a ledger through a model: run, explain, metrics and simulate."""

import json
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from graphfm.cli import options
from graphfm.cli.options import LedgerOptions, Machines, ModelOptions, Spelling
from graphfm.cli.parsing import Argument, Option
from graphfm.files.rollups import is_rollup
from graphfm.files.standard import is_standard_output
from graphfm.messages import InputError, printable, say_again

if TYPE_CHECKING:
    from graphfm.engine.plan.options import RunOptions
    from graphfm.results.metrics import Metrics
    from graphfm.results.rollup import Rollup
    from graphfm.sources.options import ReadOptions


def run(
    model: options.Model,
    ledger: options.LedgerPath = None,
    *,
    output: options.Output = None,
    as_json: options.Json = False,
    every: options.Every = False,
    by: options.By = None,
    at: Annotated[list[str] | None, Option("Also give figures at a vertex.", "ID")] = None,
    return_periods: options.Periods = None,
    save: Annotated[Path | None, Option("Keep the run as a roll-up, to ask it more later.", "DIR")] = None,
    report: options.Report = None,
    ept: options.Ept = None,
    alt: options.Alt = None,
    figures: options.Figures = None,
    vary: Annotated[list[str] | None, Option("Price each value of a field.", "FIELD=V1,V2")] = None,
    report_in: options.ReportIn = None,
    join: options.Join = None,
    loading: ModelOptions,
    pricing: options.Pricing,
    calendar: options.Calendar,
    losses: LedgerOptions,
    simulation: options.Simulation,
    spelling: Spelling,
    machines: Machines,
) -> None:
    """Evaluate a model over a ledger, and print each contract's figures."""
    from graphfm.results.evaluating import planned

    periods = options.return_periods(return_periods)
    with machines.working() as workers:
        graph, reading = loading.load(model, spelling, vary), losses.read_options(simulation, spelling)
        result = planned(
            graph, ledger, _run_options(reading, calendar, loading.rates, report_in, join, machines.threads), workers
        )
        found = result.publish(
            output,
            report=report,
            ept=ept,
            alt=alt,
            figures=figures,
            save_total=pricing.save_total,
            save=save,
            return_periods=periods,
            at=at or (),
            by=by or (),
            result=pricing.result,
            load=pricing.load or (),
            against=_other_book(pricing.against, loading.templates, loading.rates, spelling),
        )
    _show(found, as_json, every, [output, report, ept, alt, figures, pricing.save_total])


def explain(
    model: options.Model,
    ledger: options.LedgerPath = None,
    *,
    trial: Annotated[int, Option("The trial to explain.", "T")],
    contract: Annotated[str | None, Option("Only this contract of a book.", "ID")] = None,
    account: Annotated[str | None, Option("Show one OED AccNumber, or one top node of a programme.", "ID")] = None,
    where: Annotated[str | None, Option("Show only rows that meet a SQL condition.", "SQL")] = None,
    as_json: options.Json = False,
    report_in: options.ReportIn = None,
    join: options.Join = None,
    loading: ModelOptions,
    calendar: options.Calendar,
    losses: LedgerOptions,
    simulation: options.Simulation,
    spelling: Spelling,
) -> None:
    """Show one trial, occurrence by occurrence, with the amount into and out of each vertex."""
    from graphfm.engine.running.run import Workers
    from graphfm.results.evaluating import planned

    graph, reading = loading.load(model, spelling), losses.read_options(simulation, spelling)
    result = planned(graph, ledger, _run_options(reading, calendar, loading.rates, report_in, join), Workers())
    explanation = result.explain(trial, contract=contract, account=account, where=where)
    print(json.dumps(explanation.to_json()) if as_json else explanation)


def metrics(
    ledger: Annotated[Path, Argument("A roll-up's folder; or losses: CSV, xlsx, or a Parquet file or folder.")],
    *,
    as_json: options.Json = False,
    every: options.Every = False,
    by: options.By = None,
    return_periods: options.Periods = None,
    report: options.Report = None,
    ept: options.Ept = None,
    alt: options.Alt = None,
    figures: options.Figures = None,
    pricing: options.Pricing,
    rates: options.Rates = None,
    report_in: options.ReportIn = None,
    losses: LedgerOptions,
    simulation: options.Simulation,
    spelling: Spelling,
    machines: Machines,
) -> None:
    """Give the figures of a saved roll-up, or of a ledger as it stands."""
    from graphfm.figures import STANDARD_PERIODS
    from graphfm.graph.graph import Graph
    from graphfm.graph.ops import LossSet
    from graphfm.results.evaluating import planned

    periods = options.return_periods(return_periods)
    files: dict[str, Any] = {
        "report": report,
        "ept": ept,
        "alt": alt,
        "figures": figures,
        "save_total": pricing.save_total,
    }
    question: dict[str, Any] = {"by": by or (), "result": pricing.result, "load": pricing.load or ()}
    question["against"] = _other_book(pricing.against, None, rates, spelling)
    if is_rollup(ledger):
        fixed = {"rates": rates, "report_in": report_in, **vars(losses), **vars(simulation), **vars(spelling)}
        found = _saved(ledger, fixed, machines).publish(return_periods=periods, **files, **question)
    else:
        graph, every = Graph(ledger.name), True
        graph.add(LossSet())
        with machines.working() as workers:
            reading = losses.read_options(simulation, spelling)
            run_options = _run_options(reading, options.Calendar(), rates, report_in, None, machines.threads)
            result = planned(graph, ledger, run_options, workers)
            periods = periods or [period for period in STANDARD_PERIODS if period <= result.longest_period]
            found = result.publish(return_periods=periods, **files, **question)
    _show(found, as_json, every, list(files.values()))


def _saved(path: Path, fixed: Mapping[str, Any], machines: Machines) -> "Rollup":
    """`fixed` has the flags that only a run can take. One may repeat what the roll-up was made with."""
    from graphfm.results.rollup import read_rollup

    rollup = read_rollup(path, threads=machines.threads)
    made_with = dict(rollup.record.options) | {"report_in": rollup.data.basis.currency}
    for name, value in fixed.items():
        if value is not None and value is not False and str(value) != str(made_with.get(name)):
            flag = name.replace("_", "-")
            raise InputError(
                f"--{flag} cannot change the roll-up {path}. Leave it out, or run the book again with --save."
            )
    say_again(rollup.record.messages)
    return rollup


def simulate(
    table: Annotated[Path, Argument("An event loss table or a loss model.")],
    *,
    output: Annotated[str, Option("The year event loss table to write.", "FILE", ("-o", "--output"))],
    losses: LedgerOptions,
    simulation: options.Simulation,
    spelling: Spelling,
) -> None:
    """Save the simulated trials of an event loss table or a loss model."""
    ledger = losses.read(table, simulation, spelling)
    ledger.write_years(output)
    trials = ledger.trials
    flag = len(trials) if trials.start == 1 else f"{trials.start}:{trials.stop - 1}"
    print(printable(f"wrote {output}. Run it with --trials {flag}."), file=sys.stderr)


def _run_options(
    reading: "ReadOptions",
    calendar: options.Calendar,
    rates: Path | None,
    report_in: str | None,
    join: str | None,
    threads: int | None = None,
) -> "RunOptions":
    from graphfm.engine.plan.options import RunOptions

    return RunOptions(
        reading=reading,
        start=options.start_time(calendar.start),
        periods=calendar.periods,
        years=calendar.years,
        rates=rates,
        report_in=report_in,
        join=join,
        threads=threads,
    )


def _other_book(path: Path | None, templates: list[Path] | None, rates: Path | None, spelling: Spelling) -> Any:
    from graphfm.contracts.load import load_model
    from graphfm.results.rollup import is_model

    if path and is_model(path, spelling.dialect):
        return load_model(path, templates or (), rates=rates, dialect=spelling.dialect)
    return path


def _show(figures: "Metrics", as_json: bool, every: bool, written: Sequence[Path | str | None]) -> None:
    from graphfm.display.panels import as_text, metric_panels, screen_panels
    from graphfm.display.record import record_line

    if as_json:
        text = json.dumps(figures.to_json(), default=str)
    else:
        panels = metric_panels(figures) if every else screen_panels(figures)
        text = "\n\n".join([*map(as_text, panels), *([record_line(figures.run)] if figures.run else [])])
    print(text, file=sys.stderr if any(map(is_standard_output, written)) else sys.stdout)
