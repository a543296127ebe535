"""Options that several commands share."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, ClassVar

from graphfm.cli.parsing import Argument, Option
from graphfm.files.arguments import from_arguments
from graphfm.files.dialect import Dialect
from graphfm.messages import InputError
from graphfm.names import normalise_name

if TYPE_CHECKING:
    from graphfm.appetite import Appetite
    from graphfm.engine.running.run import Workers
    from graphfm.graph.graph import Graph
    from graphfm.ledger.ledger import Ledger
    from graphfm.sources.options import ReadOptions


Model = Annotated[Path, Argument("A contract or book in JSON, a table of contracts, or a folder of OED or FM files.")]
LedgerPath = Annotated[Path | None, Argument("Losses: a table, a Parquet folder, an Oasis stream or a loss model.")]
Output = Annotated[
    str | None,
    Option("Write each amount that is paid, as .csv, .xlsx or .parquet; - prints CSV.", "FILE", ("-o", "--output")),
]
Templates = Annotated[list[Path] | None, Option("A folder of your own templates.", "DIR", ("--templates",))]
Rates = Annotated[
    Path | None,
    Option("Exchange rates: a table of currency,rate, or Oasis's cur_from,cur_to,roe.", "FILE", ("--rates",)),
]
Start = Annotated[str | None, Option("The date of day 0 in the losses (default: the earliest inception).", "DATE")]
ReportIn = Annotated[str | None, Option("The currency of the results.", "CODE")]
Json = Annotated[bool, Option("Print JSON in place of the tables.", flags=("--json",))]
Every = Annotated[bool, Option("Print every contract of a large book.", flags=("--all",))]
Report = Annotated[Path | None, Option("Write the figures and their charts as one HTML page.", "FILE")]
By = Annotated[list[str] | None, Option("Also give figures for each value of a column or tag.", "COLUMN")]
Periods = Annotated[str | None, Option("Return periods, such as 250,100.", "YEARS")]
Ept = Annotated[Path | None, Option("Write an exceedance probability table in Oasis's ORD format.", "FILE")]
Figures = Annotated[Path | None, Option("Write the figures, as .xlsx, .csv or .parquet.", "FILE")]
Title = Annotated[str | None, Option("The title of the report and the workbook.", "TEXT")]
Prior = Annotated[Path | None, Option("An earlier book or roll-up, to show what has changed since.", "BOOK")]
Workbook = Annotated[Path | None, Option("Write the figures as a workbook.", "FILE.xlsx")]
Book = Annotated[Path, Argument("A book in JSON or a table, or the folder that run --save wrote.")]
Join = Annotated[
    str | None,
    Option("Take rows of different files as one occurrence by their event alone, or their time alone.", "event|time"),
]
Alt = Annotated[Path | None, Option("Write an average loss table in Oasis's ORD format.", "FILE")]


@dataclass(frozen=True)
class Spelling:
    title: ClassVar = "ambiguous files"
    decimal: Annotated[
        str | None, Option("Whether 1,234 is a thousand (point) or about one (comma).", "point|comma")
    ] = None
    dates: Annotated[str | None, Option("Whether the day or the month comes first in 03/04/2019.", "dmy|mdy")] = None
    encoding: Annotated[
        str | None, Option("The code page of a text file that is not Unicode, such as cp1250.", "NAME")
    ] = None
    sheet: Annotated[str | None, Option("The sheet of a workbook to read.", "NAME")] = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.decimal, self.dates, self.encoding, self.sheet)


@dataclass(frozen=True)
class LedgerOptions:
    title: ClassVar = "the ledger"
    trials: Annotated[
        str | None,
        Option("How many simulated years there are, with those that have no loss; or the first and last.", "N|FROM:TO"),
    ] = None
    samples: Annotated[int | None, Option("How many samples each period of an ORD table has.", "S")] = None
    sample_type: Annotated[
        int | None, Option("Read an ORD table's mean sample (1), or all its samples (2).", "1|2")
    ] = None
    column: Annotated[
        list[str] | None, Option("Say which column is which: Trial=SimYear, or Loss=A+B to add two.", "PART=NAME")
    ] = None
    key: Annotated[list[str] | None, Option("The column that names an occurrence (default: EventId).", "COLUMN")] = None
    filter: Annotated[
        str | None, Option("Read only the rows that meet a condition, such as \"Peril = 'WS'\".", "SQL")
    ] = None
    loss_sign: Annotated[str | None, Option("The sign that losses have.", "negative|positive")] = None
    currency: Annotated[str | None, Option("The currency of losses that have no Currency column.", "CODE")] = None
    items: Annotated[
        Path | None, Option("What each item of an Oasis run is: its gul_summary_map or summary-info file.", "FILE")
    ] = None
    view: Annotated[
        Path | None, Option("Your own view of risk: a table of rules that change severity and frequency.", "FILE")
    ] = None

    def read_options(self, simulation: "SimulationOptions", spelling: Spelling) -> "ReadOptions":
        from graphfm.sources.options import ReadOptions

        columns = pairs("--column", self.column, "the part and your header, as in Trial=SimYear")
        return from_arguments(
            ReadOptions, vars(self) | vars(simulation) | {"columns": columns, "dialect": spelling.dialect}
        )

    def read(self, path: Path, simulation: "SimulationOptions", spelling: Spelling) -> "Ledger":
        from graphfm.sources.opening import read_with

        return read_with(path, self.read_options(simulation, spelling))


@dataclass(frozen=True)
class SimulationOptions:
    title: ClassVar = "event loss tables, loss models and streams"
    seed: Annotated[int | None, Option("The seed of the random numbers (default: 0).", "N")] = None
    season: Annotated[
        str | None, Option("The part of the year in which events happen, as in 06-01:12-01.", "FROM:TO")
    ] = None
    mean_loss: Annotated[bool, Option("Give each occurrence its event's mean loss, with no secondary uncertainty.")] = (
        False
    )
    timeline: Annotated[
        Path | None, Option("A table of the events in each year, such as an Oasis occurrence file.", "FILE")
    ] = None


@dataclass(frozen=True)
class ModelOptions:
    title: ClassVar = "the model"
    templates: Templates = None
    rates: Rates = None
    map: Annotated[
        list[str] | None, Option("Say which column of a table of contracts is which, as in Share=Line.", "FIELD=HEADER")
    ] = None
    type: Annotated[str | None, Option("The kind of each contract in a table with no Type.", "KIND")] = None

    @property
    def fields(self) -> dict[str, str]:
        return pairs("--map", self.map, "the field and your header, as in Share=Line")

    @property
    def gives_kind(self) -> bool:
        """Whether a table of contracts needs no column headed Type."""
        return bool(self.type) or "type" in map(normalise_name, self.fields)

    def load(self, path: Path, spelling: Spelling, vary: list[str] | None = None, is_other: bool = False) -> "Graph":
        """With `is_other`, it is the book of --against or --prior, so --map and --type hold only where they fit."""
        from graphfm.contracts.headers import TableOptions
        from graphfm.contracts.load import load_with

        of_tables = TableOptions(
            spelling.dialect, self.fields, self.type, self.rates is not None, are_inherited=is_other
        )
        return load_with(path, self.templates or (), self.rates, of_tables, varied(vary))


@dataclass(frozen=True)
class OedFiles:
    title: ClassVar = "OED files, where the folder has several of a kind"
    location: Annotated[Path | None, Option("The location file.", "FILE")] = None
    account: Annotated[Path | None, Option("The account file.", "FILE")] = None
    ri_info: Annotated[Path | None, Option("The file of treaties.", "FILE")] = None
    ri_scope: Annotated[Path | None, Option("The file of their scopes.", "FILE")] = None


@dataclass(frozen=True)
class Pricing:
    title: ClassVar = "pricing"
    load: Annotated[
        list[str] | None,
        Option(
            "Add a risk load to the technical premium: sd=0.3 of the standard deviation, or "
            "capital=0.08@200 or net_capital=0.08@200 of the 1-in-200 TVaR.",
            "KIND=RATE",
        ),
    ] = None
    result: Annotated[bool, Option("Also give the risk of the result, with premiums and expenses.")] = False
    against: Annotated[
        Path | None, Option("Show what each contract would add to the tail of this book or roll-up.", "BOOK")
    ] = None
    save_total: Annotated[
        Path | None, Option("Write just the total loss of each occurrence, for a later --against.", "FILE")
    ] = None


@dataclass(frozen=True)
class Choosing:
    title: ClassVar = "which contracts count"
    as_at: Annotated[str | None, Option("Count only the contracts that are in force on this day.", "DATE")] = None
    only: Annotated[
        str | None, Option("Count only the inwards contracts that meet a condition, such as \"Desk = 'US'\".", "SQL")
    ] = None


@dataclass(frozen=True)
class Limits:
    title: ClassVar = "risk appetite"
    limits: Annotated[Path | None, Option("A table of limits: Measure, Return period, Maximum and so on.", "FILE")] = (
        None
    )
    limit: Annotated[
        list[str] | None,
        Option("One limit: net:aep_tvar@200=140m is a net 1-in-200 AEP TVaR of at most 140 million.", "LIMIT"),
    ] = None

    def read(self, spelling: Spelling) -> "Appetite":
        from graphfm.appetite import read_appetite

        for text in self.limit or ():
            if "=" not in text:
                raise InputError(
                    f"--limit is {text!r}. Write it as in net:aep_tvar@200=140m; for a file, give --limits."
                )
        return read_appetite([self.limits, *(self.limit or ())], replace(spelling, sheet=None).dialect)


@dataclass(frozen=True)
class Calendar:
    title: ClassVar = "the calendar"
    start: Start = None
    periods: Annotated[
        str,
        Option(
            "in-force, the default: a contract covers its days of the simulated year, whatever their year. "
            "as-dated: its dates are literal.",
            "in-force|as-dated",
        ),
    ] = "in-force"
    years: Annotated[
        int | None,
        Option(
            "For contracts of several years: join each simulated year with the next, to make trials of K years.", "K"
        ),
    ] = None


@dataclass(frozen=True)
class Machines:
    title: ClassVar = "machines"
    threads: Annotated[int | None, Option("How many threads to use (default: about one for each core).", "N")] = None
    scheduler: Annotated[
        str | None, Option("Run on this Dask scheduler's workers, or on local processes.", "ADDRESS|local")
    ] = None

    def __post_init__(self) -> None:
        if self.threads and 0 < self.threads <= (os.cpu_count() or 1) and "polars" not in sys.modules:
            os.environ.setdefault("POLARS_MAX_THREADS", str(self.threads))

    @contextmanager
    def working(self) -> Iterator["Workers"]:
        """With a progress bar, if the run lasts and someone is watching."""
        from graphfm.engine.running.run import Workers

        with ExitStack() as stack:
            workers = Workers(self.threads, self.scheduler, _bar(stack) if sys.stderr.isatty() else None)
            if workers.cluster:
                stack.callback(workers.cluster.close)
            yield workers


def _bar(stack: ExitStack) -> Callable[[int, int], None]:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    began = monotonic()
    task = bar.add_task("Evaluating")

    def show(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if not bar.live.is_started and done < total and monotonic() - began > 1:
            stack.enter_context(bar)

    return show


def start_time(text: str | None) -> float | None:
    from graphfm.graph.ops import seconds

    if text is None:
        return None
    is_number = text.lstrip("-").replace(".", "", 1).isdecimal()
    try:
        return seconds(float(text) if is_number else text)
    except InputError as error:
        raise InputError(f"--start: {error}") from None


def pairs(flag: str, texts: list[str] | None, form: str) -> dict[str, str]:
    """Those of a flag that takes NAME=VALUE."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} is {text!r}. Write {form}.")
        if found.setdefault(name, value) != value:
            other = ' For one file, write its losses as {"path": ..., "columns": ...}.' if flag == "--column" else ""
            raise InputError(f"{flag} gives {name} twice, as {found[name]!r} and {value!r}. Keep one.{other}")
    return found


def given_flags(*groups: object) -> list[str]:
    values = {name: value for group in groups for name, value in vars(group).items()}
    return [f"--{name.replace('_', '-')}" for name, value in values.items() if value is not None and value is not False]


def varied(texts: list[str] | None) -> dict[str, list[str]]:
    pairs = [text.partition("=") for text in texts or ()]
    if not all(values for _, _, values in pairs) or len({name for name, _, _ in pairs}) < len(pairs):
        raise InputError("--vary takes each field once, with its values, as in attachment_value=10m,20m.")
    return {name.strip(): values.split(",") for name, _, values in pairs}


def return_periods(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--return-periods is {text!r}. Give numbers separated by commas, such as 250,100.") from None
