"""A graph's ledgers, and what they decide between them: trials, start, currency, types and columns."""

import os
from collections.abc import Collection, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import polars as pl

from graphfm import limits
from graphfm.engine.data.batch import Setting
from graphfm.engine.data.chain import as_frame
from graphfm.engine.plan.currencies import ContractCurrencies, Currencies, Money
from graphfm.engine.plan.graph_facts import (
    earliest_inception,
    files_read,
    filter_times,
    has_bare_amounts,
    readers_of_files,
    types_made,
    unscaled,
)
from graphfm.engine.plan.ledgers import File, RunTrials, part_of, viewed_ledgers
from graphfm.engine.plan.options import RunOptions
from graphfm.engine.steps.computing import computed_types
from graphfm.engine.steps.regrouping import LOSS_TIME
from graphfm.files.paths import as_path
from graphfm.graph import ops
from graphfm.graph.graph import Graph
from graphfm.graph.parts import Contract
from graphfm.graph.terms import Items, Terms
from graphfm.ledger.calendar import Clock, Cycle, anniversary, new_year, year_of
from graphfm.ledger.columns import CORE, CORE_SCHEMA, KNOWN_TYPES
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.pieces import MultiYearPiece, Piece, ShiftedPiece
from graphfm.ledger.rates import read_rates
from graphfm.ledger.weights import weights_of_periods
from graphfm.messages import InputError, note, warn
from graphfm.names import normalise_name
from graphfm.sources.agreement import (
    check_lines,
    check_simulation,
    common_trials,
    common_weights,
    warn_of_events,
    with_common_key,
)
from graphfm.sources.blend import sharing_years, warn_of_weights
from graphfm.sources.several import open_all, with_indexes


class Inputs:
    def __init__(self, graph: Graph, main: Ledger | None, options: RunOptions) -> None:
        self.options = options
        self.years = options.years or 1
        self.given = main
        """The run's own ledger, before its view."""
        operations = list({id(vertex.op): vertex.op for vertex in graph.vertices}.values())
        items = [op.items for op in operations if isinstance(op, Terms) and op.items]

        opened = _open_files(main, operations, items, options)
        self._numbers = {file: number for number, file in enumerate(opened)}
        ledgers = list(opened.values())
        self.trials = common_trials(ledgers, options.reading)
        self.weights = common_weights(ledgers, self.trials)
        self.samples = _most_samples(ledgers)

        contracts = (*graph.all_contracts, *graph.unreported)
        files = files_read(graph, has_main=main is not None)
        trials = RunTrials(self.trials, self.weights, self.samples)
        viewed = viewed_ledgers(opened, readers_of_files(contracts, files), trials, options.reading)
        self.ledgers = viewed.ledgers
        self._by_tags = viewed.numbers
        self.view = viewed.view
        check_lines(self.ledgers)

        self.start = earliest_inception(operations) if options.start is None else ops.seconds(options.start)
        self.year_begins = new_year(year_of(self.start)) if options.start is None else self.start
        self._last_year = year_of(max(filter_times(operations, "LESS"), default=self.start))
        self._check_calendar()

        rates = read_rates(options.rates, options.reading.dialect, options.report_in)
        named = {each.id: self._currencies_of(graph, each, files[each.id]) for each in contracts}
        self._currencies = Currencies(named, rates, options.report_in)

        self._labels = [each.labels for each in items]
        self._formulas = [op for op in operations if isinstance(op, ops.Compute) and op.columns]
        self.setting = self._setting(operations)
        self.spellings = self._spellings(graph, named)
        """For each contract, its own spellings of record types that others spell otherwise."""

    @property
    def main(self) -> Ledger | None:
        """The run's own ledger."""
        return self.ledgers[0] if None in self._numbers else None

    @property
    def file_count(self) -> int:
        """The first so many ledgers are the files. Any others are views of them, for contracts with other tags."""
        return len(self._numbers)

    def number(self, source: ops.LossSet | None, contract: Contract) -> int:
        file = source and unscaled(source)
        number = self._numbers[file]
        return self._by_tags.get((file, contract.id), number) if self._by_tags else number

    def money(self, contract: Contract) -> Money:
        return self._currencies.money(contract.id)

    @cached_property
    def schema(self) -> dict[str, pl.DataType]:
        """The ledgers' columns, under the spellings of the first that has each."""
        frames = [pl.DataFrame(schema=CORE_SCHEMA)]
        for number, ledger in enumerate(self.ledgers):
            empty = self.piece(number, range(ledger.trials.start, ledger.trials.start), None).read()
            frames.append(empty.drop(CORE).rename(lambda name: self.setting.columns[normalise_name(name)]))
        return dict(pl.concat(frames, how="diagonal_relaxed").schema)

    @cached_property
    def added_columns(self) -> dict[str, pl.DataType]:
        """The columns that operations give to rows."""
        spelled = self.setting.columns
        added = {
            spelled[normalise_name(name)]: kind for each in self._labels for name, kind in as_frame(each).schema.items()
        }
        if spelled[normalise_name(LOSS_TIME)] not in self.schema:
            added[LOSS_TIME] = pl.Float64()
        for op in self._formulas:
            added |= computed_types(op, self.schema | added, spelled)
        return added

    @property
    def hides_key(self) -> bool:
        """A reader of the output rows would take other columns for their key."""
        usual = [name for name in ("eventid", "modelcode") if name in self.setting.columns]
        key = [normalise_name(name) for name in self.setting.key]
        return "occurrencekey" not in self.setting.columns and key not in ([], usual)

    @property
    def files(self) -> list[Path]:
        rates = self.options.rates
        files = [file for ledger in self.ledgers for file in ledger.files]
        return [*files, as_path(rates)] if isinstance(rates, str | os.PathLike) else files

    def mean_sample(self) -> "Inputs | None":
        """The same inputs with the mean sample of ORD tables in place of their samples."""
        means = [mean for ledger in self.ledgers if (mean := ledger.mean_sample())]
        if not means or len(means) < len(self.ledgers):
            return None
        twin = copy(self)
        twin.ledgers = means
        twin.trials = means[0].trials
        twin.weights = weights_of_periods(self.weights, self.samples)  # Several files have weights only together.
        twin.samples = _most_samples(means)
        return twin

    def index(self, numbers: Collection[int]) -> None:
        """Ready these ledgers to be read in many batches."""
        self.ledgers = with_indexes(self.ledgers, numbers, self.options.threads)

    def origin(self, ledger: Ledger) -> float:
        """What the ledger's days or dates count from. Dates of several years that a period meets are real."""
        if ledger.form.simulated:
            return ledger.form.simulated.origin
        if ledger.form.clock is not Clock.CALENDAR:
            return self.start
        is_real = self.options.start is None and self.has_real_dates(ledger)
        return new_year(ledger.form.years.start) if is_real else self.year_begins

    def origin_of(self, number: int) -> float:
        """The same by a ledger's number. For the book, that of its first ledger."""
        return self.origin(self.ledgers[max(number, 0)]) if self.ledgers else self.start

    def counts_from_start(self, number: int) -> bool:
        """Whether `start` decides a ledger's times. For the book, those of any ledger."""
        if number < 0:
            return any(map(self.counts_from_start, range(len(self.ledgers))))
        ledger = self.ledgers[number]
        if ledger.form.clock is not Clock.CALENDAR:
            return ledger.form.clock is not Clock.ABSOLUTE
        spans_years = len(ledger.form.years) > 1
        return not self.has_real_dates(ledger) and (spans_years or not self.setting.periods_wrap)

    def anchored(self, start: float, year_begins: float) -> "Inputs":
        """The same inputs on another book's calendar, so that their occurrences meet its own."""
        twin = copy(self)
        twin.start, twin.year_begins = start, year_begins
        return twin

    def of_one_trial(self, ledgers: Sequence[Ledger]) -> "Inputs":
        """With these in place of its ledgers. They have no times."""
        twin = copy(self)
        twin.ledgers = list(ledgers)
        twin.trials = range(1, 2)
        twin.weights = None
        twin.samples = 1
        twin.years = 1
        twin.setting = replace(self.setting, trials=1, has_one_year_trials=True, has_times=False, join=None)
        return twin

    def has_real_dates(self, ledger: Ledger) -> bool:
        years = ledger.form.years
        return len(years) > 1 and years.start <= self._last_year and year_of(self.start) < years.stop

    def piece(
        self, number: int, trials: range, columns: Collection[str] | None, is_remote: bool = False
    ) -> Piece | MultiYearPiece:
        """`columns` holds the normalised metadata that is needed; None is all."""
        ledger = self.ledgers[number]
        always = (*ledger.key, ledger.form.currency_column)
        metadata = [
            name for name in ledger.metadata if columns is None or normalise_name(name) in columns or name in always
        ]
        if self.years == 1 or not trials:
            return ledger.piece(trials, metadata, self.origin(ledger), is_remote)
        pieces = []
        for year in range(self.years):
            ahead = year * self.samples
            for shift in (ahead, ahead - len(self.trials)):  # The first trials follow the last.
                own = range(max(trials.start + shift, self.trials.start), min(trials.stop + shift, self.trials.stop))
                origin = anniversary(self.origin(ledger), year)
                if own:
                    pieces.append(ShiftedPiece(ledger.piece(own, metadata, origin, is_remote), -shift))
        return MultiYearPiece(pieces)

    def _currencies_of(self, graph: Graph, contract: Contract, files: Sequence[File]) -> ContractCurrencies:
        of_terms = set()
        of_items = None
        is_retro = graph.is_in_retro(contract.vertices.start)
        for op in graph.operations_of(contract):
            currency = getattr(op, "currency", None)
            if currency and not (type(op) is ops.LossSet and op.path):
                of_terms.add(currency.upper())
                if of_items is None and isinstance(op, Terms) and op.items:
                    of_items = currency.upper()
        ledgers = [self.ledgers[self._numbers[file]] for file in files]
        is_bare = is_retro and any(has_bare_amounts(graph.vertices[number].op) for number in contract.vertices)
        return ContractCurrencies(ledgers, of_terms, of_items, is_retro, is_bare)

    def _spellings(self, graph: Graph, named: Mapping[str, ContractCurrencies]) -> dict[Hashable, dict[str, str]]:
        usual = {normalise_name(name): name for name in self.setting.types if name not in KNOWN_TYPES}
        found: dict[Hashable, dict[str, str]] = {}
        if usual and graph.is_book:
            for contract in graph.all_contracts:
                names = [name for ledger in named[contract.id].ledgers for name in ledger.form.types]
                names += types_made(graph.operations_of(contract))
                found[contract.id] = {usual[key]: name for key, name in _first_spellings(names).items() if key in usual}
        return found

    def _may_have_real_dates(self, ledger: Ledger) -> bool:
        """A model's own header, such as EventDate, shows that they are simulated. A bare Date does not."""
        if normalise_name(ledger.form.date_column or "") != "date" or self.options.start is not None:
            return False
        year = ledger.form.years.start
        inception = year_of(self.start)
        return year != inception and inception - 1 <= year <= self._last_year and not self.has_real_dates(ledger)

    def _check_calendar(self) -> None:
        clocks = {ledger.form.clock for ledger in self.ledgers}
        years = self.years
        if self.options.start is not None and clocks == {Clock.ABSOLUTE}:
            note("--start has no effect, since the ledger has a Time column, and that is absolute.")
        for ledger in filter(self._may_have_real_dates, self.ledgers):
            warn(
                f"{ledger.name}: its dates are taken as days of a simulated year, and moved to {year_of(self.start)}. "
                f"If they are real, give --column Time={ledger.form.date_column}; if not, give --start."
            )
        check_simulation(self.ledgers, self.options.reading)
        if self.options.join == "time" and any(ledger.form.has_small_claims for ledger in self.ledgers):
            raise InputError("--join time would make occurrences of a total of small claims. Leave it out.")
        if years > 1 and self.weights is not None:
            raise InputError("--years cannot join trials of uneven weights. Leave it out.")
        dated = [ledger.name for ledger in self.ledgers if ledger.form.cycle is Cycle.DATED or ledger.form.simulated]
        if years > 1 and dated:
            raise InputError(
                f"--years needs trials of one simulated year, and {dated[0]} has other times. Leave it out."
            )
        if years > len(self.trials) // self.samples:
            raise InputError(f"--years is {years}, which is more than there are trials to join. Give fewer.")

    def _setting(self, operations: Sequence[ops.Operation]) -> Setting:
        types = ["Loss", *(name for ledger in self.ledgers for name in ledger.form.types)]
        types += types_made(operations)
        known = _first_spellings(KNOWN_TYPES)
        types = [known.get(key, name) for key, name in _first_spellings(types).items()]
        if len(types) > limits.RECORD_TYPES:
            raise InputError(f"The model has more than the limit of {limits.RECORD_TYPES} record types. Use fewer.")
        metadata = [name for ledger in self.ledgers for name in ledger.metadata]
        labels = [name for each in self._labels for name in each]
        computed = [name for op in self._formulas for name in dict(op.columns)]
        columns = _first_spellings([*CORE, *metadata, *labels, *computed, LOSS_TIME])
        key = tuple(dict.fromkeys(columns[normalise_name(name)] for ledger in self.ledgers for name in ledger.key))
        weights = [columns[normalise_name(name)] for each in self.ledgers if (name := each.form.weight_column)]
        return Setting(
            types=tuple(types),
            key=key,
            columns=columns,
            currency=self._currencies.results,
            rates=self._currencies.fx_rate,
            weight=next(iter(weights), None),
            trials=len(self.trials),
            periods_wrap=self.options.periods == "in-force" and self.years == 1,
            has_one_year_trials=all(ledger.form.cycle is not Cycle.DATED for ledger in self.ledgers),
            has_start=self.options.start is not None,
            has_times=any(ledger.form.cycle is not Cycle.TIMELESS for ledger in self.ledgers),
            join=self.options.join,
            computed=tuple(dict.fromkeys(columns[normalise_name(name)] for name in computed)),
            has_small_claims=any(ledger.form.has_small_claims for ledger in self.ledgers),
        )


def _open_files(
    main: Ledger | None, operations: Sequence[ops.Operation], items: Sequence[Items], options: RunOptions
) -> dict[File, Ledger]:
    """The run's own ledger, if it has one, and then each file that the model names."""
    sources = list(dict.fromkeys(unscaled(op) for op in operations if isinstance(op, ops.LossSet) and op.path))
    ledgers = open_all(main, sources, options.named, options.reading, options.threads)
    for each in items:
        ledgers = [ledger.with_summary_info(each.keys, options.reading.dialect) for ledger in ledgers]
    ledgers = with_common_key(ledgers)
    files: Sequence[File] = [None, *sources] if main else sources
    parts = [part_of(file) for file in files]
    warn_of_events(sharing_years(ledgers, parts), by_key=options.join != "time")
    warn_of_weights(parts)
    return dict(zip(files, ledgers, strict=True))


def _first_spellings(names: Sequence[str]) -> dict[str, str]:
    """The first spelling of each name, by its normalised form."""
    first: dict[str, str] = {}
    for name in names:
        first.setdefault(normalise_name(name), name)
    return first


def _most_samples(ledgers: Sequence[Ledger]) -> int:
    return max((ledger.trial_set.samples for ledger in ledgers), default=1)
