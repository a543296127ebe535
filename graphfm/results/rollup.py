"""The Rollup: what a run worked out, and the questions that it answers with no loss file."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from graphfm.analyses.by_trial import amounts_by_trial
from graphfm.analyses.events import largest_events
from graphfm.analyses.limits import check_limits
from graphfm.analyses.marginal import OtherBook
from graphfm.analyses.ord import ord_tables, summary_columns
from graphfm.appetite import read_appetite
from graphfm.contracts.choosing import Choice
from graphfm.figures import listed_periods, usable_periods
from graphfm.files.arguments import Periods, from_arguments
from graphfm.files.atomic import Outputs
from graphfm.files.dialect import Dialect
from graphfm.files.paths import as_path
from graphfm.files.rollups import is_rollup
from graphfm.files.table import Table
from graphfm.graph.graph import Graph
from graphfm.graph.ops import Time
from graphfm.ledger.calendar import Clock
from graphfm.ledger.ledger import Ledger
from graphfm.messages import InputError, recorded, suggest, warn
from graphfm.names import normalise_name
from graphfm.record import InputFile, Record
from graphfm.results.answers import Events, Target
from graphfm.results.metrics import Metrics
from graphfm.results.optimum import Optimum
from graphfm.results.publishing import (
    Names,
    OtherInputs,
    Question,
    Targets,
    event_period,
    metrics_request,
    names_of,
    ord_periods,
    publishing,
)
from graphfm.results.total import SavedTotal
from graphfm.rollup import folder
from graphfm.rollup.basis import Basis, check_agreement
from graphfm.rollup.data import RollupData
from graphfm.rollup.reshaping import chosen
from graphfm.sources.known import EVENT_HEADERS, EXPECTED, HEADERS
from graphfm.sources.options import ReadOptions


def read_rollup(path: str | Path, *, threads: int | None = None) -> "Rollup":
    """Read a folder that `Rollup.save` or `graphfm run --save` wrote."""
    return Rollup(folder.read_folder(as_path(path), threads), as_path(path))


class Rollup:
    """Each contract's amounts by occurrence, with its share, tags and terms, and the book's retro."""

    def __init__(self, data: RollupData, path: Path | None = None) -> None:
        self.data, self.path = data, path

    @property
    def name(self) -> str:
        return self.path.as_posix() if self.path else "the roll-up"

    @property
    def trials(self) -> range:
        return self.data.book.trials

    @property
    def record(self) -> Record:
        return self.data.record

    @property
    def shares(self) -> dict[str, float]:
        """Each contract's share by its id, inwards and retro."""
        return {contract.id: contract.terms.share for contract in (*self.data.contracts, *self.data.retro_contracts)}

    def with_shares(self, shares: Mapping[str, float]) -> "Rollup":
        """The same book with other shares of some contracts, inwards or retro. No amount is copied."""
        return Rollup(self.data.with_shares(shares))

    def save(self, path: str | Path) -> None:
        """Write a folder, all or nothing. It replaces an earlier roll-up, but no other files."""
        with Outputs() as outputs:
            folder.write_rollup(self.data, folder.stage_rollup(as_path(path), outputs), as_path(path))

    def choose(self, as_at: Time | None = None, only: str | None = None) -> "Rollup":
        """Just the contracts in force on a day, and the inwards ones whose tags and fields meet a SQL condition."""
        with recorded() as messages:
            data = chosen(self.data, Choice(as_at, only))
        if data is self.data:
            return self
        return Rollup(replace(data, record=data.record.extended(messages=messages)), self.path)

    def metrics(
        self,
        return_periods: Periods = None,
        *,
        by: Names = (),
        result: bool = False,
        load: Names | Mapping[str, Any] = (),
        against: Any = None,
        limits: Any = None,
        prior: Any = None,
    ) -> Metrics:
        """As `Result.metrics`. `by` names tags, or columns that the roll-up has; `against` is a roll-up or a total."""
        question = from_arguments(Question, locals())
        return self._publish(Targets(), question)

    def publish(
        self,
        *,
        report: Target = None,
        ept: Target = None,
        alt: Target = None,
        return_periods: Periods = None,
        by: Names = (),
        result: bool = False,
        load: Names | Mapping[str, Any] = (),
        against: Any = None,
        figures: Target = None,
        save_total: Target = None,
        limits: Any = None,
        prior: Any = None,
        title: str | None = None,
    ) -> Metrics:
        """As `Result.publish`."""
        targets = Targets(report=report, ept=ept, alt=alt, figures=figures, save_total=save_total, title=title)
        question = from_arguments(Question, locals())
        return self._publish(targets, question)

    def _publish(self, targets: Targets, question: Question) -> Metrics:
        data = self.data
        periods = listed_periods(question.return_periods)
        targets.check(data.is_sweep)
        with recorded() as messages:
            appetite = read_appetite(question.limits)
            request = metrics_request(data.book, replace(question, return_periods=periods), appetite)
            self._check_columns([*request.columns, *(self._summary_columns() if targets.has_ord_tables else ())])
            other, files = self._other_book(question.against)
            others = prior_book(question.prior, data.record.options.get("only"), data.threads)
            others = others._replace(files=[*files, *appetite.files, *others.files])
            with publishing(targets, [*others.files, *files_of(self)]) as publisher:
                return publisher.publish(data, replace(request, against=other), periods, messages, others)

    def events(self, top: int = 10, return_period: Periods = None) -> Events:
        """The largest occurrences, and the events with most of the AEP TVaR at a return period, by default 200."""
        data = self.data
        if not isinstance(top, int) or top < 1:
            raise InputError(f"--top is {top!r}. Give a whole number from 1.")
        if data.is_sweep:
            raise InputError("The alternatives of --vary have no total, and so no largest events. Give a book.")
        with recorded() as messages:
            found = largest_events(data, top, event_period(return_period, data.trials.longest_period))
        record = data.record.extended({"top": top, "return_periods": [found.return_period]}, messages=messages)
        return Events(data.trials.count, data.book.setting.currency, [record], found, bool(data.retro))

    def optimise(
        self,
        limits: Any,
        *,
        frontier: int = 0,
        holdout: float | None = None,
        seconds: float | None = None,
        return_periods: Periods = None,
        progress: Callable[[float, float | None, float | None], None] | None = None,
    ) -> Optimum:
        """The shares, inwards and retro, with the highest mean net result that meet some limits.

        Args:
            limits: As for `metrics`.
            frontier: Also move the first limit over so many points.
            holdout: Also fit on all but this part of the trials, and give each limit's value on that part.
            seconds: Stop after so long, with the best shares so far.
            return_periods: Those of the figures before and after. By default, the limits'.
            progress: Called with the seconds so far, and where they are known the best profit and its bound.
        """
        # Imported here, since it loads scipy.
        from graphfm.analyses.optimising.optimum import OptimiseRequest, best_shares

        data, appetite = self.data, read_appetite(limits)
        with recorded() as messages:
            of_limits = [limit.period for limit in appetite.limits if limit.period]
            check_limits(data, appetite.limits)
            periods = usable_periods(listed_periods(return_periods) or of_limits or None, data.trials.longest_period)
            found = best_shares(data, OptimiseRequest(appetite.limits, periods, frontier, holdout, seconds, progress))
        options: dict[str, Any] = {"limits": [limit.id for limit in appetite.limits], "return_periods": periods}
        options |= {"frontier": frontier, "holdout": holdout, "seconds": seconds}
        record = data.record.extended(options, map(InputFile.opened, appetite.files), messages)
        return Optimum(data.trials.count, data.book.setting.currency, [record], found)

    optimize = optimise

    def report(self, path: str | Path, return_periods: Periods = None, *, by: Names = ()) -> None:
        """Write one self-contained HTML page."""
        self.publish(report=path, return_periods=return_periods, by=by)

    def ord_tables(self, return_periods: Periods = None) -> tuple[pl.DataFrame, pl.DataFrame]:
        """As `Result.ord_tables`."""
        self._check_columns(self._summary_columns())
        return ord_tables(self.data, ord_periods(return_periods, self.data.trials.longest_period))

    def by_trial(self, ids: str | Collection[str] | None = None) -> pl.DataFrame:
        """A row for every trial of each contract, the book, each retro and the net, or of just these `ids`.

        It has a column for each record type, and LargestOccurrence. All are at the share, and losses are negative.
        """
        return amounts_by_trial(self.data, None if ids is None else names_of(ids if isinstance(ids, str) else [*ids]))

    def __repr__(self) -> str:
        return f"<Rollup: {len(self.data.contracts)} contracts over {len(self.trials):,} trials>"

    def _repr_html_(self) -> str:
        return self.metrics()._repr_html_()

    def _summary_columns(self) -> tuple[str, ...]:
        return summary_columns(self.data.ledgers.is_as_it_stands, self.data.book.columns)

    def _check_columns(self, columns: Sequence[str]) -> None:
        book = self.data.book
        kept = set(map(normalise_name, self.data.columns))
        for name in columns:
            if normalise_name(name) in kept:
                continue
            if normalise_name(name) in book.setting.columns:
                raise InputError(
                    f"{self.name} was not kept by the column {name}. Run the book again with --by {name} and --save, "
                    f"or in Python take result.rollup(by={name!r})."
                )
            tags = (str(tag) for each in self.data.contracts if each.tags for tag in each.written["meta"])
            known = [*(tag for tag in tags if normalise_name(tag) in book.tags), *self.data.columns]
            raise InputError(f"--by is {name!r}, which is no tag or column of {self.name}. {suggest(name, known)}")

    def _other_book(self, against: Any) -> tuple[OtherBook | None, list[Path]]:
        if against is None:
            return None, []
        if is_model(against, None):
            raise InputError(
                "Against a roll-up, --against takes a roll-up or a total. Run that model with --save first."
            )
        basis, book = self.data.basis, self.data.book
        found = Against(against, basis, ReadOptions(), self.data.threads)
        found.choose(self.record.options.get("as_at"), [each.written for each in self.data.contracts])

        def origin_of(ledger: Ledger) -> float:
            return (basis.year_begins if ledger.form.clock is Clock.CALENDAR else basis.start) or 0.0

        return found.joined_to(basis, book.trials, origin_of), found.files


class Against:
    """The book that --against names: a roll-up, a saved total or another ledger."""

    def __init__(self, source: Any, ours: Basis, reading: ReadOptions, threads: int | None) -> None:
        source = read_rollup(source, threads=threads) if is_rollup(source) else source
        self._book: Rollup | SavedTotal
        if isinstance(source, Rollup):
            if source.data.is_sweep:
                raise InputError(f"{source.name} has the alternatives of --vary, which have no total. Give a book.")
            self._book = source
            self.basis = source.data.basis
            self.files = files_of(source)
        else:
            self._book = SavedTotal(source, ours, reading)
            self.basis, self.files = self._book.basis, list(self._book.ledger.files)

    def choose(self, as_at: Time | None, deals: Iterable[Mapping[str, Any]]) -> None:
        """Just its contracts that are in force, and those that these replace."""
        book = self._book
        if as_at is not None and isinstance(book, Rollup):
            replaced = {str(deal["replaces"]) for deal in deals if deal.get("replaces") is not None}
            self._book = Rollup(chosen(book.data, Choice(as_at), replaced), book.path)
        elif as_at is not None and isinstance(book, SavedTotal):
            warn(f"--as-at cannot choose the contracts of the total {book.ledger.name}, so all of them count.")

    def joined_to(self, ours: Basis, trials: range, origin_of: Callable[[Ledger], float], name: str = "") -> OtherBook:
        """Raises if the two are not of the same simulated years."""
        book = self._book
        name = name or (book.name if isinstance(book, Rollup) else book.ledger.name)
        check_agreement(ours, self.basis, name)
        return OtherBook.of(name, book.data) if isinstance(book, Rollup) else book.as_book(trials, origin_of)


def prior_book(source: Any, only: str | None, threads: int | None) -> OtherInputs:
    """The roll-up that --prior names, of the contracts that meet --only."""
    if source is None:
        return OtherInputs()
    if not (isinstance(source, Rollup) or is_rollup(source)):
        raise InputError("Beside a roll-up, --prior takes a roll-up. Run that model with --save first.")
    book = source if isinstance(source, Rollup) else read_rollup(source, threads=threads)
    name = book.path.as_posix() if book.path else "the prior book"
    return OtherInputs(files=files_of(book), prior=book.choose(only=only).data, prior_name=name)


def files_of(rollup: Rollup) -> list[Path]:
    return [rollup.path] if rollup.path else []


def is_model(source: Any, dialect: Dialect | None, has_kind: bool = False) -> bool:
    """A table is one of contracts if it has their Type and no trials. With `has_kind`, flags may give the Type."""
    if isinstance(source, Ledger | Rollup) or is_rollup(source):
        return False
    if isinstance(source, Graph | dict | list):
        return True
    if isinstance(source, str | os.PathLike) and as_path(source).suffix.lower() in (".json", ".json5", ".jsonc"):
        return True
    table = Table(source, EXPECTED, dialect)
    holds_losses = table.find(*HEADERS["Trial"], *EVENT_HEADERS["Trial"], "EventId")
    return bool(has_kind or table.find("Type", "_schema")) and not holds_losses
