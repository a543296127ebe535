"""`graphfm oed`: run a portfolio, or export it as FM files."""

import json
from pathlib import Path
from typing import Annotated, Literal

from graphfm.cli import options
from graphfm.cli.evaluating import say
from graphfm.cli.options import LedgerOptions, Machines, Spelling
from graphfm.cli.parsing import Argument, Option
from graphfm.files.paths import local_path
from graphfm.messages import InputError, printable

Folder = Annotated[Path, Argument("The folder of OED files, under any names.")]
Perils = Annotated[str | None, Option("The modelled perils (default: all that are covered).", "WTC,WSS")]
Level = Literal["item", "loc", "pol", "acc", "port", "treaty"]


def run(
    folder: Folder,
    ledger: options.LedgerPath = None,
    *,
    loss_factor: Annotated[list[float] | None, Option("Damage as a share of TIV (default: 1).", "F")] = None,
    perils: Perils = None,
    level: Annotated[Level, Option("What a row of the output stands for (default: port).")] = "port",
    output: options.Output = None,
    as_json: options.Json = False,
    rates: options.Rates = None,
    report_in: options.ReportIn = None,
    start: options.Start = None,
    files: options.OedFiles,
    losses: LedgerOptions,
    simulation: options.SimulationOptions,
    spelling: Spelling,
    machines: Machines,
) -> None:
    """Give ground-up, gross, ceded and net loss, by loss factors or over a ledger of ground-up losses."""
    from graphfm.display.panels import as_text, frame_panel
    from graphfm.oed.run import run_oed

    if not ledger and (unused := options.given_flags(losses, simulation)):
        raise InputError(f"{unused[0]} applies to a ledger, and loss factors have none. Name one, or leave it out.")
    rows = losses.read(ledger, simulation, spelling) if ledger else None
    if rows and not (rows.simulation or rows.views) and (drawing := options.given_flags(simulation)):
        raise InputError(f"{rows.name} has trials of its own, so {drawing[0]} does not apply. Leave it out.")
    with machines.working() as workers:
        table = run_oed(
            local_path(folder),
            rows,
            loss_factors=loss_factor,
            perils=perils,
            level=level,
            output=output,
            start=options.start_time(start),
            rates=rates,
            dialect=spelling.dialect,
            report_in=report_in,
            **vars(files),
            threads=workers.threads,
            scheduler=workers.cluster,
            progress=workers.progress,
        )
    title = f"Mean loss over {len(rows.trials):,} trials" if rows else "Loss by factor"
    if rows and (samples := rows.trial_set.samples) > 1:
        title += f" ({len(rows.trials) // samples:,} periods of {samples:,} samples)"
    text = json.dumps(table.to_dicts()) if as_json else as_text(frame_panel(title, table))
    say(text, [output])


def export(
    folder: Folder,
    out_dir: Annotated[Path, Argument("A new folder for the FM files.")],
    *,
    perils: Perils = None,
    items: Annotated[Path | None, Option("Number the items as this gul_summary_map does.", "FILE")] = None,
    rates: options.Rates = None,
    files: options.OedFiles,
    spelling: Spelling,
) -> None:
    """Write FM files for the policies, and a folder of them for each inuring group."""
    from graphfm.oed.export import export_portfolio

    groups = export_portfolio(local_path(folder), out_dir, perils, rates, spelling.dialect, items, vars(files))
    print(printable(f"wrote {out_dir}, with {groups} inuring group{'s' * (groups != 1)}."))
