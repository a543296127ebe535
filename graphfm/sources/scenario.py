"""Ledgers of one trial, in which just some named events happen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm.jit import Flags
from graphfm.ledger.calendar import DAY, Clock
from graphfm.ledger.columns import CORE
from graphfm.ledger.facts import TrialSet
from graphfm.ledger.keys import key_numbers
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.source import RowIndex, Source
from graphfm.messages import InputError, quoted, some_of
from graphfm.threads import on_threads

_SEARCHED_ROWS = 1_000_000
_SAME_DAY = 1.5 * DAY
"""Files may count one occurrence's days from 0 or from 1."""


class Start(NamedTuple):
    """Where an event first happens in a ledger."""

    trial: int
    time: float | None


@dataclass(frozen=True, eq=False)
class _OneTrial(Source):
    rows: pl.DataFrame

    @property
    def index(self) -> RowIndex:
        return RowIndex(np.array([1]), np.array([0, self.rows.height]))

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        return self.rows.select(*CORE, *columns).head(self.rows.height if 1 in trials else 0)


class Scenario:
    def __init__(
        self, ledgers: Sequence[Ledger], origin: Callable[[Ledger], float], trial: int | None, hours: float
    ) -> None:
        """The search is in `trial`, or else in all. An event lasts as long as the longest hours clause, `hours`."""
        means = [ledger.source.at_means() for ledger in ledgers]
        self._ledgers = [replace(each, source=own or each.source) for each, own in zip(ledgers, means, strict=True)]
        self._at_means = {ledger for ledger, own in zip(self._ledgers, means, strict=True) if own}
        self._origin = origin
        self._trial = trial
        self._length = hours * 3600

    def ledgers(self, events: Sequence[str], threads: int | None) -> list[Ledger]:
        """Each has the events in this order, at times of no calendar, so that every period holds them."""
        pieces: list[list[pl.DataFrame]] = [[] for _ in self._ledgers]
        found = {event: self._occurrence(event, threads) for event in dict.fromkeys(events)}
        for number, event in enumerate(events):
            for own, rows in zip(pieces, found[event], strict=True):
                # Premiums count once, for the terms that are ratios of them.
                rows = rows.filter(pl.col("Type").cast(pl.String) == "Loss") if number else rows
                own.append(rows.with_columns(pl.col("Time") + number * (self._length + 2 * DAY), Trial=1))
        return [
            replace(
                ledger,
                source=_OneTrial(pl.concat(own)),
                form=replace(ledger.form, clock=Clock.NONE, years=range(1), simulated=None),
                trial_set=TrialSet(range(1, 2), is_counted=True),
                simulation=None,
            )
            for ledger, own in zip(self._ledgers, pieces, strict=True)
        ]

    def _occurrence(self, event: str, threads: int | None) -> list[pl.DataFrame]:
        """The event's rows in each ledger."""
        starts = list(on_threads(lambda ledger: self._first(ledger, event), self._ledgers, threads))
        if not any(starts):
            names = some_of([each.name for each in self._ledgers])
            where = f" in trial {self._trial}" if self._trial else ""
            remedy = "See graphfm events" if any(each.key for each in self._ledgers) else "Name its ids with --key"
            raise InputError(f"--event is {quoted(event)}, which is not in {names}{where}. {remedy}.")
        of_years = [
            start for each, start in zip(self._ledgers, starts, strict=True) if start and each not in self._at_means
        ]
        trial = min((start.trial for start in of_years), default=None)
        time = min((start.time for start in of_years if start.trial == trial and start.time is not None), default=None)

        def rows(pair: tuple[Ledger, Start | None]) -> pl.DataFrame:
            ledger, start = pair
            if start and ledger not in self._at_means:
                is_later = start.time is not None and time is not None and start.time > time + self._length + _SAME_DAY
                start = None if start.trial != trial or is_later else start
            return self._rows(ledger, event, start, trial or ledger.trials.start)

        return list(on_threads(rows, list(zip(self._ledgers, starts, strict=True)), threads))

    def _first(self, ledger: Ledger, event: str) -> Start | None:
        edges = [ledger.trials.start, *ledger.source.cuts(_SEARCHED_ROWS).tolist(), ledger.trials.stop]
        if self._trial is not None or ledger in self._at_means:
            first = ledger.trials.start if self._trial is None else self._trial
            edges = [first, first + 1]
        if ledger.key:
            for first, stop in pairwise(edges):
                rows = ledger.piece(range(first, stop), ledger.key, self._origin(ledger)).read()
                hits = rows.filter(_is_of(rows, ledger, event))
                if hits.height:
                    trial, time = hits.select("Trial", "Time").sort("Trial", "Time").row(0)
                    return Start(trial, None if ledger.form.clock is Clock.NONE else time)
        return None

    def _rows(self, ledger: Ledger, event: str, start: Start | None, trial: int) -> pl.DataFrame:
        """With times from 0, and with the trial's premiums."""
        trial = start.trial if start else trial
        has_any = start is not None or "Premium" in ledger.form.types
        trials = range(trial, trial + 1 if has_any else trial)
        rows = ledger.piece(trials, ledger.metadata, self._origin(ledger)).read()
        time = rows["Time"].to_numpy() - start.time if start and start.time is not None else np.zeros(rows.height)
        is_event = _is_of(rows, ledger, event) & (time <= self._length) & (start is not None)
        is_premium = (rows["Type"].cast(pl.String) == "Premium").to_numpy()
        return rows.with_columns(Time=np.where(is_event, time, 0.0)).filter(is_event | is_premium)


def _is_of(rows: pl.DataFrame, ledger: Ledger, event: str) -> Flags:
    """Where a key has several columns, its first alone will do."""
    found = np.zeros(rows.height, np.bool_)
    wanted = key_numbers(pl.DataFrame({"key": [event.strip()]}))[0][0]
    for key in {ledger.key, ledger.key[:1]} - {()}:
        found |= key_numbers(rows.select(key))[0] == wanted
    found &= (rows["Type"].cast(pl.String) == "Loss").to_numpy()
    return found
