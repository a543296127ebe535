"""The commands that ask a book a question: events, scenario and compare."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from graphfm.cli import options
from graphfm.cli.books import RunFlags
from graphfm.cli.evaluating import say
from graphfm.cli.parsing import Argument, Option
from graphfm.files.rollups import is_rollup
from graphfm.messages import InputError, hushed, require, say_again

if TYPE_CHECKING:
    from graphfm.results.answers import Answer


@dataclass(frozen=True)
class Showing:
    title: ClassVar = "the answer"
    as_json: options.Json = False
    report: options.Report = None
    figures: options.Workbook = None
    heading: Annotated[str | None, Option("The title of the report and the workbook.", "TEXT", ("--title",))] = None

    def __post_init__(self) -> None:
        if self.figures:
            from graphfm.results.answers import check_workbook

            check_workbook(self.figures)
            require("openpyxl", "excel", f"Writing {self.figures}")

    def show(self, answer: "Answer") -> None:
        answer.publish(report=self.report, figures=self.figures, title=self.heading)
        self.print(answer)

    def print(self, answer: "Answer", *written: Path | None) -> None:
        from graphfm.display.record import record_line

        line = record_line(answer.records[-1]) + (f"; amounts in {answer.currency}" if answer.currency else "")
        say(
            json.dumps(answer.to_json(), default=str) if self.as_json else f"{answer}\n\n{line}",
            [self.report, *written],
        )


def events(
    book: options.Book,
    ledger: options.LedgerPath = None,
    *,
    top: Annotated[int, Option("How many to list (default: 10).", "N")] = 10,
    return_periods: Annotated[
        str | None, Option("The return period of the TVaR to share out (default: 200).", "YEARS")
    ] = None,
    showing: Showing,
    flags: RunFlags,
) -> None:
    """List a book's largest occurrences, and the events that make its tail."""
    periods = options.return_periods(return_periods)
    with flags.machines.working() as workers:
        found = flags.opened(book, ledger, workers).events(top, periods)
    showing.show(found)


def scenario(
    model: options.Model,
    ledger: options.LedgerPath = None,
    *,
    event: Annotated[list[str], Option("An event's id. Repeat the flag for several events, in their order.", "ID")],
    trial: Annotated[
        int | None, Option("The trial to take the event from (default: the first that has it).", "T")
    ] = None,
    by: options.By = None,
    showing: Showing,
    flags: RunFlags,
) -> None:
    """Show what some events would cost in a year with no other loss."""
    from graphfm.results.answers import ScenarioView

    if is_rollup(model):
        raise InputError(f"{model} is a roll-up, whose terms have been used by earlier events. Give its model.")
    with flags.machines.working() as workers:
        with hushed() as said:
            result = flags.planned(model, ledger, workers)
        say_again(text for text in said if "--trials" not in text)  # Their number changes nothing here.
        found = result.scenario(event, trial, by=by or ())
    showing.show(ScenarioView.of(found))


def compare(
    books: Annotated[list[Path], Argument("Books in JSON or tables, or folders that run --save wrote.")],
    *,
    ledger: Annotated[
        Path | None, Option("The losses of books that name none of their own.", "LEDGER", ("--losses",))
    ] = None,
    tag: Annotated[
        str | None,
        Option("Compare the contracts of each value of this tag, such as offers of retro.", "TAG", ("--options",)),
    ] = None,
    views: Annotated[
        list[Path] | None, Option("Compare one book under each of these views of risk.", "FILE", many=True)
    ] = None,
    return_periods: options.Periods = None,
    result: Annotated[bool, Option("Also give the risk of the result, with premiums and expenses.")] = False,
    showing: Showing,
    flags: RunFlags,
) -> None:
    """Put books, options or views side by side, and say what has changed between two books."""
    from graphfm.results.comparing import comparison, with_ids

    periods = options.return_periods(return_periods)
    has_models = not all(map(is_rollup, books))
    if views and flags.losses.view:
        raise InputError("Both --view and --views are given. Put each file after --views.")
    if views and not has_models:
        raise InputError(f"--views needs a model, and {books[0]} is a roll-up, whose losses have met their terms.")
    with flags.machines.working() as workers:
        losses: Any = ledger
        of_every_table = flags.losses.column or flags.losses.key or flags.losses.filter or flags.losses.items
        if ledger and has_models and not of_every_table:
            losses = replace(flags.losses, view=None).read(ledger, flags.simulation, flags.spelling)  # Once for all.

        def opened(book: Path, view: Path | None) -> Any:
            if has_models and is_rollup(book):
                return flags.saved(book, beside_models=True)
            viewed = replace(flags.losses, view=view or flags.losses.view)
            return replace(flags, losses=viewed).opened(book, losses, workers)

        found = comparison(with_ids(books), opened, tag, with_ids(views or ()), periods, result)
    showing.show(found)
