"""The commands that take a ledger through a model: run, explain, metrics and simulate."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from graphfm.cli import options
from graphfm.cli.books import RunFlags
from graphfm.cli.options import LedgerOptions, Machines, ModelOptions, Spelling
from graphfm.cli.parsing import Argument, Option
from graphfm.files.rollups import is_rollup
from graphfm.files.standard import is_standard_output
from graphfm.messages import InputError, printable

if TYPE_CHECKING:
    from graphfm.results.metrics import Metrics


def run(
    model: options.Model,
    ledger: options.LedgerPath = None,
    *,
    output: options.Output = None,
    as_json: options.Json = False,
    every: options.Every = False,
    by: options.By = None,
    at: Annotated[
        list[str] | None, Option("Also give figures at a step inside a contract; expand lists their ids.", "ID")
    ] = None,
    return_periods: options.Periods = None,
    save: Annotated[
        Path | None, Option("Keep the run in a folder (a roll-up), so that later questions need no loss file.", "DIR")
    ] = None,
    report: options.Report = None,
    ept: options.Ept = None,
    alt: options.Alt = None,
    figures: options.Figures = None,
    title: options.Title = None,
    prior: options.Prior = None,
    vary: Annotated[
        list[str] | None, Option("Price each value of a field, as in limit_value=10m,20m.", "FIELD=V1,V2")
    ] = None,
    pricing: options.Pricing,
    appetite: options.Limits,
    flags: RunFlags,
) -> None:
    """Apply contracts to losses, and print their means, tails and prices."""
    periods = options.return_periods(return_periods)
    limits = appetite.read(flags.spelling)
    with flags.machines.working() as workers:
        found = flags.planned(model, ledger, workers, vary).publish(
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
            against=flags.other_book(pricing.against),
            limits=limits,
            prior=flags.other_book(prior),
            title=title,
        )
    show(found, as_json, every, [output, report, ept, alt, figures, pricing.save_total])


def explain(
    model: options.Model,
    ledger: options.LedgerPath = None,
    *,
    trial: Annotated[int, Option("The trial to explain.", "T")],
    contract: Annotated[str | None, Option("Only this contract of a book.", "ID")] = None,
    account: Annotated[str | None, Option("Show one OED AccNumber, or one top node of a programme.", "ID")] = None,
    where: Annotated[str | None, Option("Show only rows that meet a SQL condition.", "SQL")] = None,
    as_json: options.Json = False,
    flags: RunFlags,
) -> None:
    """Show one simulated year, event by event, with the amounts before and after each term."""
    from graphfm.engine.running.run import Workers

    result = flags.planned(model, ledger, Workers())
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
    title: options.Title = None,
    prior: options.Prior = None,
    pricing: options.Pricing,
    appetite: options.Limits,
    choosing: options.Choosing,
    rates: options.Rates = None,
    report_in: options.ReportIn = None,
    losses: LedgerOptions,
    simulation: options.SimulationOptions,
    spelling: Spelling,
    machines: Machines,
) -> None:
    """Give the figures of a saved run, or of losses with no contract applied."""
    from graphfm.figures import STANDARD_PERIODS
    from graphfm.graph.graph import Graph
    from graphfm.graph.ops import LossSet
    from graphfm.results.evaluating import planned

    flags = RunFlags(
        loading=ModelOptions(rates=rates),
        choosing=choosing,
        calendar=options.Calendar(),
        losses=losses,
        simulation=simulation,
        spelling=spelling,
        machines=machines,
        report_in=report_in,
    )
    periods = options.return_periods(return_periods)
    files: dict[str, Any] = {"report": report, "ept": ept, "alt": alt, "figures": figures}
    files["save_total"] = pricing.save_total
    question: dict[str, Any] = {
        "by": by or (),
        "result": pricing.result,
        "load": pricing.load or (),
        "against": flags.other_book(pricing.against),
        "limits": appetite.read(spelling),
        "prior": flags.other_book(prior),
        "title": title,
    }
    if is_rollup(ledger):
        found = flags.saved(ledger).publish(return_periods=periods, **files, **question)
    else:
        if given := options.given_flags(choosing):
            raise InputError(
                f"{given[0]} chooses contracts, and {ledger} is no roll-up. To choose rows, give --filter."
            )
        every = True
        graph = Graph(ledger.name)
        graph.add(LossSet())
        with machines.working() as workers:
            result = planned(graph, ledger, flags.run_options(), workers)
            periods = periods or [period for period in STANDARD_PERIODS if period <= result.longest_period]
            found = result.publish(return_periods=periods, **files, **question)
    show(found, as_json, every, list(files.values()))


def simulate(
    table: Annotated[Path, Argument("An event loss table or a loss model.")],
    *,
    output: Annotated[str, Option("The year event loss table to write.", "FILE", ("-o", "--output"))],
    losses: LedgerOptions,
    simulation: options.SimulationOptions,
    spelling: Spelling,
) -> None:
    """Save the simulated trials of an event loss table or a loss model."""
    ledger = losses.read(table, simulation, spelling)
    ledger.write_years(output)
    trials = ledger.trials
    flag = len(trials) if trials.start == 1 else f"{trials.start}:{trials.stop - 1}"
    print(printable(f"wrote {output}. Run it with --trials {flag}."), file=sys.stderr)


def show(figures: "Metrics", as_json: bool, every: bool, written: Sequence[Path | str | None]) -> None:
    from graphfm.display.panels import as_text
    from graphfm.display.record import record_line

    if as_json:
        say(json.dumps(figures.to_json(), default=str), written)
        return
    parts = [as_text(panel) for panel in figures.panels(every)]
    if figures.run:
        parts.append(record_line(figures.run))
    say("\n\n".join(parts), written)


def say(text: str, written: Sequence[Path | str | None]) -> None:
    """It keeps out of the way of a file that is written to standard output."""
    print(text, file=sys.stderr if any(map(is_standard_output, written)) else sys.stdout)
