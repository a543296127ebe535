"""A timeline: the user's own table of when events happen, or Oasis's occurrence file."""

import hashlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from graphfm import limits
from graphfm.files.cells import Cells
from graphfm.files.dialect import Dialect
from graphfm.files.paths import as_path
from graphfm.files.table import Table
from graphfm.files.text import reading
from graphfm.jit import Floats, Longs
from graphfm.ledger.calendar import YEAR_SPAN, Clock
from graphfm.ledger.keys import key_numbers
from graphfm.ledger.weights import StatedWeights
from graphfm.messages import InputError
from graphfm.sources.alternatives import warn_of_years, year_column
from graphfm.sources.known import EXPECTED, UNKNOWN
from graphfm.sources.layout import Layout, detect_layout
from graphfm.sources.options import ReadOptions, show_trials
from graphfm.sources.tables.standard import standardise
from graphfm.sources.trials import resolve_periods

_OASIS_EPOCH = 719_468
"""Oasis counts days from 1 March of the year 0."""


@dataclass(frozen=True)
class Timeline:
    """Occurrences in order of trial and time."""

    name: str
    files: tuple[Path, ...]
    clock: Clock
    key: tuple[str, ...]
    trial: Longs
    time: Floats
    event: Longs
    normal: Floats
    """The standard normal value at each one's Quantile; empty if there is no such column."""
    years: range
    count: int | None
    """The number of trials, where the file states it."""
    weights: StatedWeights | None

    def periods(self, options: ReadOptions, ledger_count: int) -> range:
        if self.count and options.trial_count not in (None, self.count):
            raise InputError(
                f"{self.name} has {self.count:,} periods, but --trials is {show_trials(options.trials)}. Leave it out."
            )
        options = replace(options, trials=self.count or options.trials)
        periods = resolve_periods(self.name, self.trial, options, ledger_count)
        if len(self.trial) and not (self.trial[0] in periods and self.trial[-1] in periods):
            raise InputError(
                f"{self.name} has trials from {self.trial[0]} to {self.trial[-1]}, which is beyond --trials "
                f"{show_trials(options.trials)}. Widen it."
            )
        return periods

    def within(self, trials: range) -> "Timeline":
        own = slice(*np.searchsorted(self.trial, [trials.start, trials.stop]))
        return replace(
            self,
            trial=self.trial[own],
            time=self.time[own],
            event=self.event[own],
            normal=self.normal[own],
            weights=None,
        )

    @cached_property
    def identity(self) -> str:
        """By its contents, so that a copy under another name is the same timeline."""
        digest = hashlib.sha256()
        for column in (self.trial, self.time, self.event, self.normal):
            digest.update(column.tobytes())
        return f"the timeline {digest.hexdigest()[:12]}"


def read_timeline(source: Any, dialect: Dialect | None) -> Timeline | None:
    """One that has been read already is given back, so that a run's tables share it."""
    if source is None or isinstance(source, Timeline):
        return source
    files: tuple[Path, ...] = (as_path(source),) if isinstance(source, str | os.PathLike) else ()
    table, count = _open_table(source, files, dialect)
    layout = detect_layout(table, UNKNOWN, {}, (), has_amounts=False)
    cells = table.read()
    rows = _checked_rows(cells, layout, count)
    weights = _own_weights(cells, rows, layout)
    if weights is None and files and (periods_file := _periods_file_of(files[0])):
        weights = _read_periods(periods_file, dialect)
        count = count or len(weights.period)
        if len(weights.period) != count or rows["Trial"].is_between(1, count).not_().any():
            raise InputError(f"{periods_file} has other periods than {files[0]}. Give the two files of one model.")
        files = (*files, periods_file)
    quantile = table.find("Quantile")
    normal = _normal_scores(cells, quantile) if quantile else np.zeros(cells.frame.height)
    table.origin.problems.raise_any()
    occurrences = _in_order(rows, layout, normal)
    time = occurrences["Time"].to_numpy()
    return Timeline(
        name=table.origin.name,
        files=files,
        clock=layout.clock,
        key=layout.key,
        trial=occurrences["Trial"].to_numpy(),
        time=time,
        event=occurrences["event"].to_numpy(),
        normal=occurrences["normal"].to_numpy() if quantile else np.zeros(0),
        years=_years_spanned(time, layout.clock),
        count=count,
        weights=None if weights is None or weights.is_uniform else weights,
    )


def _open_table(source: Any, files: tuple[Path, ...], dialect: Dialect | None) -> tuple[Table, int | None]:
    """The timeline as a table, and its count of trials if the file states one."""
    expected = EXPECTED | {"quantile"}
    if files and files[0].suffix.lower() == ".bin":
        frame, count = _occurrence_file(files[0])
        table = Table(frame, expected, dialect)
        table.origin.name = str(source)
        return table, count
    table = Table(source, expected, dialect)
    if not files:
        table.origin.name = "the timeline"
    return table, None


def _checked_rows(cells: Cells, layout: Layout, count: int | None) -> pl.DataFrame:
    if not layout.key:
        raise InputError(f"{cells.origin.name}: a timeline needs the columns Trial and EventId. Add EventId.")
    rows = standardise(cells, layout)
    cells.reject(layout.key[0], cells.text(layout.key[0]).is_null(), "Name the event.")
    cells.reject(layout.roles["Trial"], ~rows["Trial"].is_between(0, count or limits.TRIALS), "That is no trial of it.")
    if year := year_column(rows, layout):
        warn_of_years(cells.origin.name, year)
    return rows


def _normal_scores(cells: Cells, column: str) -> Floats:
    """The standard normal value at each quantile in the column."""
    from scipy.special import ndtri

    quantile = cells.numbers(column)
    cells.reject(column, ~quantile.is_between(0, 1), "Give a probability from 0 to 1.")
    normal: Floats = ndtri(quantile.to_numpy().clip(1e-16, 1 - 1e-16))
    return normal


def _in_order(rows: pl.DataFrame, layout: Layout, normal: Floats) -> pl.DataFrame:
    """The columns Trial, Time, event and normal, sorted by them all."""
    event = key_numbers(rows.select(layout.key))[0]
    rows = rows.select(pl.col("Trial").cast(pl.Int64), "Time", event=event, normal=normal)
    # An event that happens twice at one time is still two occurrences, so each repeat is a millisecond later.
    repeat = pl.int_range(pl.len()).over("Trial", "Time", "event")
    return rows.sort(rows.columns).with_columns(pl.col("Time") + 1e-3 * repeat).sort(rows.columns)


def _years_spanned(time: Floats, clock: Clock) -> range:
    if clock is Clock.ABSOLUTE:
        return range(1)
    first = int(time.min() // YEAR_SPAN) if len(time) and clock is Clock.CALENDAR else 0
    return range(first, int(time.max(initial=0) // YEAR_SPAN) + 1)


def _own_weights(cells: Cells, rows: pl.DataFrame, layout: Layout) -> StatedWeights | None:
    column = layout.roles.get("Weight")
    if column is None or rows.is_empty():
        return None
    first = rows.select(pl.col(column).first().over("Trial")).to_series()
    cells.reject(column, rows[column] != first, "An earlier row gives this period another weight. Keep one.")
    cells.reject(column, rows[column] < 0, "A weight cannot be negative.")
    given = rows.unique("Trial").sort("Trial")
    return StatedWeights(cells.origin.name, column, given["Trial"].cast(pl.Int64).to_numpy(), given[column].to_numpy())


def _periods_file_of(occurrences: Path) -> Path | None:
    """Oasis weights its periods by the file of this name beside its occurrence file."""
    path = occurrences.with_name(f"periods{occurrences.suffix}")
    is_from_oasis = occurrences.name.lower().startswith("occurrence")
    return path if is_from_oasis and path.is_file() and path.stat().st_size else None


def _read_periods(path: Path, dialect: Dialect | None) -> StatedWeights:
    source: Any = path
    if path.suffix.lower() == ".bin":
        record = np.dtype([("period_no", "<i4"), ("weighting", "<f8")])
        with reading(path):
            data = path.read_bytes()
        if len(data) % record.itemsize:
            raise InputError(f"{path}: this is not a whole Oasis periods file. Make it again.")
        source = {name: np.frombuffer(data, record)[name].copy() for name in ("period_no", "weighting")}
    table = Table(source, {"periodno", "weighting", "weight"}, dialect)
    table.origin.name = str(path)
    number = table.need("period_no")
    column = table.need("weighting", "weight")
    cells = table.read()
    period = cells.integers(number).cast(pl.Int64)
    weight = cells.numbers(column)
    is_misnumbered = ~period.is_between(1, len(period)) | ~period.is_first_distinct()
    cells.reject(number, is_misnumbered, "List each period once, from 1.")
    cells.reject(column, weight < 0, "A weight cannot be negative.")
    table.origin.problems.raise_any()
    if not weight.sum():
        raise InputError(f"{path} gives no period a weight. Remove the file to weight them evenly.")
    return StatedWeights(str(path), column, period.sort().to_numpy(), weight.gather(period.arg_sort()).to_numpy())


def _occurrence_file(path: Path) -> tuple[pl.DataFrame, int]:
    """Oasis's binary form: the date format and the count of periods, and then each event, period and date."""
    with reading(path):
        data = path.read_bytes()
    options, periods = np.frombuffer(data[:8].ljust(8, b"\xff"), "<i4").tolist()
    has_minutes = options & 2
    record = np.dtype([("event", "<i4"), ("period", "<i4"), ("date", "<i8" if has_minutes else "<i4")])
    if options not in (0, 1, 3) or not 0 < periods <= limits.TRIALS or (len(data) - 8) % record.itemsize:
        raise InputError(f"{path}: this is not a whole Oasis occurrence file. Make it again, or give it as CSV.")
    rows = np.frombuffer(data, record, offset=8)
    frame = pl.DataFrame({"Period": rows["period"].copy(), "EventId": rows["event"].copy()})
    if not options:
        return frame, periods
    days, minutes = np.divmod(rows["date"].astype(np.int64), 1440 if has_minutes else 1)
    day = (days - _OASIS_EPOCH).astype("datetime64[D]")
    month = day.astype("datetime64[M]")
    dates = {"Month": month.astype(np.int64) % 12 + 1, "Day": (day - month).astype(np.int64) + 1}
    return frame.with_columns(**dates, Hour=minutes // 60, Minute=minutes % 60), periods
