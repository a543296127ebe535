"""The command that chooses shares."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from graphfm.cli import options
from graphfm.cli.books import RunFlags
from graphfm.cli.deciding import Showing
from graphfm.cli.parsing import Option
from graphfm.files.atomic import Outputs
from graphfm.files.rollups import is_rollup
from graphfm.messages import InputError, require, show_amount

if TYPE_CHECKING:
    from graphfm.analyses.optimising.deadline import Progress


def optimise(
    book: options.Book,
    ledger: options.LedgerPath = None,
    *,
    output: Annotated[
        Path | None, Option("Write a copy of the book with the new shares.", "FILE", ("-o", "--output"))
    ] = None,
    frontier: Annotated[int, Option("Also give the best profit at N values of the first limit.", "N")] = 0,
    holdout: Annotated[
        float | None,
        Option("Keep this part of the trials, such as 0.3, out of a second fit, and test it on them.", "PART"),
    ] = None,
    seconds: Annotated[
        float | None, Option("After N seconds, finish the search's step and give the best shares.", "N")
    ] = None,
    return_periods: options.Periods = None,
    appetite: options.Limits,
    showing: Showing,
    flags: RunFlags,
) -> None:
    """Choose the shares with the highest mean net result that meet some limits."""
    from graphfm.contracts.rewriting import check_format

    periods = options.return_periods(return_periods)
    limits = appetite.read(flags.spelling)
    if not limits.limits:
        raise InputError("optimise needs a limit. Give --limits FILE, or one such as --limit net:aep_tvar@200=140m.")
    if output and not is_rollup(book):
        check_format(book, output)
    if showing.report and frontier:
        require("matplotlib", "report", "The frontier's picture")
    with flags.machines.working() as workers, _progress() as progress:
        found = flags.opened(book, ledger, workers).optimise(
            limits, frontier=frontier, holdout=holdout, seconds=seconds, return_periods=periods, progress=progress
        )
    with Outputs([*found.files, book]) as outputs:
        if output:
            found.stage_book(outputs, output)
        found.stage(outputs, showing.report, showing.figures, showing.heading)
    showing.print(found, output)


@contextmanager
def _progress() -> Iterator["Progress"]:
    """One line that is written over, on a terminal; and elsewhere a line now and then."""
    is_watched = sys.stderr.isatty()
    interval = 1.0 if is_watched else 15.0
    due = interval

    def show(seconds: float, best: float | None, bound: float | None) -> None:
        nonlocal due
        if seconds >= due:
            due = seconds + interval
            state = "" if best is None or bound is None else f": within {show_amount(bound - best)} of the best profit"
            line = f"searching for {seconds:.0f} s{state}"
            print(f"\r{line:70}" if is_watched else line, end="" if is_watched else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if is_watched and due > interval:
            print(f"\r{'':70}\r", end="", file=sys.stderr)
