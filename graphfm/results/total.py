"""A book's total: its losses by occurrence, as a ledger that deals can be priced against."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from graphfm.analyses.marginal import OtherBook
from graphfm.engine.data.rows import Occurrences
from graphfm.files.table import Table
from graphfm.files.writer import TableWriter
from graphfm.jit import Floats
from graphfm.ledger.calendar import Clock
from graphfm.ledger.keys import NO_KEY, key_numbers
from graphfm.ledger.ledger import Ledger
from graphfm.messages import InputError, quoted, warn
from graphfm.rollup.basis import EVEN, Basis
from graphfm.rollup.data import RollupData
from graphfm.sources.known import EXPECTED
from graphfm.sources.opening import read_ledger
from graphfm.sources.options import SIMULATION, ReadOptions

# These columns tell a later run how the trials were counted, timed and drawn. Older totals lack the last.
_COUNT = "TrialCount"
_START = "DaysCountFrom"
_YEAR = "YearBegins"
_SEED = "SimulationSeed"
_BASIS = "RunBasis"
_IN_BASIS = ("first_trial", "weights", "years", "periods", "seeds", "timings", "clocks", "hours")
_OF_VIEW = ("frequencies", "severities")
"""Written only where there is a view."""


def write_total(data: RollupData, writer: TableWriter) -> None:
    basis = data.basis._replace(has_retro=bool(data.retro))
    weights = data.trials.weights
    constants: dict[str, Any] = {"Currency": basis.currency} if basis.currency else {}
    constants |= {_COUNT: basis.trials, _START: basis.start, _YEAR: basis.year_begins}
    if len(basis.seeds) == 1:
        constants[_SEED] = basis.seeds[0]
    written = [*_IN_BASIS, *(name for name in (*_OF_VIEW, "has_retro") if getattr(basis, name))]
    constants[_BASIS] = json.dumps({name: getattr(basis, name) for name in written}, separators=(",", ":"))
    key_type = pl.String if any(part.occurrences.texts for part in data.total()) else pl.Int64
    for part in data.total():
        occurrences = part.occurrences
        columns = {
            "Trial": occurrences.trial,
            "Time": occurrences.time,
            "Type": pl.repeat("Loss", len(part.amount), eager=True),
            "Value": -part.amount,
            "OccurrenceKey": occurrences.keys("OccurrenceKey").cast(key_type),
        }
        if weights is not None:
            columns["Weight"] = weights.take(part.position)
        rows = pl.DataFrame(columns)
        writer.add(rows.with_columns(pl.lit(value).alias(name) for name, value in constants.items()).head(rows.height))


class SavedTotal:
    """One that `--save-total` wrote, or any other ledger."""

    def __init__(self, source: Any, ours: Basis, reading: ReadOptions) -> None:
        """`reading` has the run's options, of which the dialect and those for an event loss table apply."""
        dialect = reading.dialect
        simulation = {name: getattr(reading, name) for name in SIMULATION}
        trials = reading.numbered_trials or ours.trials
        saved = None if isinstance(source, Ledger) else _saved_basis(Table(source, EXPECTED, dialect), ours)
        if isinstance(source, Ledger):
            self.ledger = source
        elif saved:
            own_trials = trials if saved.trials == ours.trials else saved.trials
            self.ledger = read_ledger(source, own_trials, loss_sign="negative", dialect=dialect)
        else:
            self.ledger = read_ledger(source, trials, dialect=dialect, **simulation)
        ledger, events = self.ledger, self.ledger.simulation
        if len(ledger.currencies) > 1:
            raise InputError(f"{ledger.name} is in {', '.join(sorted(ledger.currencies))}. Give it in one currency.")
        self.basis = saved or Basis(len(ledger.trials), ours.first_trial, None, clocks=[ledger.form.clock.name])
        self.basis = self.basis._replace(currency=min(ledger.currencies, default=None))
        if events:
            seeds = [] if events.seed is None else [events.seed]
            self.basis = self.basis._replace(seeds=seeds, timings=[events.timing])
        if self.basis.weights is None and (ledger.weights is None) != (ours.weights == EVEN):
            warn(f"only one of {ledger.name} and this run has uneven weights. This run's weights are used.")

    def as_book(self, trials: range, origin_of: Callable[[Ledger], float]) -> OtherBook:
        ledger = self.ledger
        if ledger.has_rows_from(trials.stop) or ledger.trials.start < trials.start:
            raise InputError(f"{ledger.name} and this run number their trials differently. Number both from 1.")
        return OtherBook(ledger.name, self.basis, partial(_losses, ledger, origin_of(ledger)))


def _saved_basis(table: Table, ours: Basis) -> Basis | None:
    """What its first row says, if it is a saved total."""
    if not all(map(table.find, (_COUNT, _START, _YEAR))):
        return None
    head = next(table.chunks([_COUNT, _START, _YEAR, *filter(table.find, [_SEED, _BASIS])]))
    if not head.frame.height:
        return None
    basis = Basis(
        trials=int(head.numbers(_COUNT)[0]),
        first_trial=ours.first_trial,
        currency=None,
        start=head.numbers(_START)[0],
        year_begins=head.numbers(_YEAR)[0],
        seeds=[head.integers(_SEED)[0]] if table.find(_SEED) else [],
    )
    if not table.find(_BASIS):
        return basis
    text = head.text(_BASIS)[0]
    try:
        rest = json.loads(text)
        rest |= {"seeds": list(map(int, rest["seeds"])), "timings": list(map(str, rest["timings"]))}
        rest |= {"clocks": [Clock[name].name for name in rest["clocks"]], "hours": float(rest["hours"])}
        rest |= {name: str(rest.get(name, "")) for name in _OF_VIEW}
        return basis._replace(**{name: rest[name] for name in (*_IN_BASIS, *_OF_VIEW)}, has_retro="has_retro" in rest)
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{table.origin.name}: {_BASIS} is {quoted(text)}. Save the total again.") from None


def _losses(ledger: Ledger, origin: float, trials: range) -> tuple[Occurrences, Floats]:
    rows = ledger.piece(trials, ledger.key, origin).read().filter(pl.col("Type").cast(pl.String) == "Loss")
    keys = key_numbers(rows.select(ledger.key)) if ledger.key else (np.full(rows.height, NO_KEY), {})
    occurrences = Occurrences(rows["Trial"].cast(pl.Int64).to_numpy(), rows["Time"].to_numpy(), *keys)
    return occurrences, -rows["Value"].to_numpy()
