"""What is known of a ledger once it is open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.jit import Floats, Longs
from graphfm.ledger.calendar import YEAR_SPAN, Clock, Cycle, anniversary, from_origin
from graphfm.ledger.weights import StatedWeights


class SimulatedYear(NamedTuple):
    """What absolute times stood for, before a run set them in its calendar."""

    cycle: Cycle
    origin: float


@dataclass(frozen=True)
class RowForm:
    """What a ledger's rows are like."""

    metadata: tuple[str, ...]
    key: tuple[str, ...]
    """The columns that, with Trial and Time, name an occurrence."""
    clock: Clock
    years: range = range(1)
    """The years that its times span."""
    types: tuple[str, ...] = ("Loss",)
    currencies: frozenset[str] = frozenset()
    currency_column: str | None = None
    weight_column: str | None = None
    sample_column: str | None = None
    date_column: str | None = None
    simulated: SimulatedYear | None = None
    has_small_claims: bool = False
    """Some rows may have the key SMALL_CLAIMS."""

    @property
    def cycle(self) -> Cycle:
        if self.simulated:
            return self.simulated.cycle
        if self.clock is Clock.NONE:
            return Cycle.TIMELESS
        return Cycle.YEAR if self.clock is not Clock.ABSOLUTE and len(self.years) == 1 else Cycle.DATED

    def resolve(self, time: pl.Series, start: float) -> pl.Series:
        """Its times on the contracts' clock."""
        if self.clock is Clock.ABSOLUTE:
            return time
        if self.clock is not Clock.CALENDAR:
            return time + start
        if len(self.years) == 1:
            return pl.Series("Time", from_origin(time.to_numpy() - self.years.start * YEAR_SPAN, start))
        year, times = np.divmod(time.to_numpy(), YEAR_SPAN)
        for number in np.unique(year).astype(int).tolist():
            origin = anniversary(start, number - self.years.start)
            times[year == number] = from_origin(times[year == number], origin)
        return pl.Series("Time", times)


@dataclass(frozen=True)
class TrialSet:
    numbers: range
    """Every trial, quiet ones included."""
    is_counted: bool
    """The number of trials was given, by the user or by the file."""
    weights: Floats | None = None
    """The probability of each, where these are uneven."""
    stated_weights: StatedWeights | None = None
    samples: int = 1
    """How many neighbouring trials are samples of one period."""
    ord_samples: int | None = None
    """The same, if the table numbers its periods and samples apart."""
    first_period: int = 1
    chosen_sample: int | None = None
    """The SampleId or SampleType of the only rows that are read."""
    is_written_by_graphfm: bool = False
    """In a file that graphfm wrote, the samples of a period are trials already."""


class Unexplained(NamedTuple):
    """Signs that some of its rows are alternatives, and not parts of one loss."""

    columns: Sequence[str] = ()
    """The columns that are known to mark alternatives, and that differ within an occurrence."""
    rows: pl.DataFrame | None = None
    """Some rows that no known column tells apart: a number for each such group, and then the unknown columns."""
    year: str | None = None
    """A column of years that differs within a trial."""


@dataclass(frozen=True)
class Reading:
    """How a ledger was read. This is what the record and `graphfm check` say."""

    kind: str
    rows: int
    """How many of the file's rows are read."""
    files: tuple[Path, ...] = ()
    layout: str | None = None
    """The name of its layout, if that is a known one."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """The file's column for each role that it fills."""
    uses: Mapping[str, str] = field(default_factory=dict)
    """What becomes of each of its columns, in words."""
    left_out: Mapping[str, int] = field(default_factory=dict)
    """How many rows are left out, for each reason."""
    unexplained: Unexplained = field(default_factory=Unexplained)
    options: Mapping[str, Any] = field(default_factory=dict)
    messages: tuple[str, ...] = ()


class Rule(NamedTuple):
    """One rule of a view of risk."""

    where: str | None
    severity: float | str
    """A factor, or a formula for one."""
    frequency: float
    place: str
    """Where the user wrote it."""


class View(NamedTuple):
    name: str
    rules: Sequence[Rule]
    files: tuple[Path, ...]

    @property
    def changes_frequency(self) -> bool:
        return any(rule.frequency != 1 for rule in self.rules)


class LineFacts(NamedTuple):
    """What is known of one line of a loss model."""

    id: str
    claims: float | None
    """Their mean number in a year. None for a total."""
    mean: float
    has_variance: bool


class Simulation(NamedTuple):
    """How a ledger's occurrences were drawn, or were taken from a timeline."""

    timing: str
    """Its season or its timeline, in words that are equal only if those are."""
    seed: int | None = None
    """None if nothing is drawn at random."""
    mean: float | None = None
    """The exact mean loss of a trial."""
    events: Longs = np.zeros(0, np.int64)
    """The keys of the events that have rates."""
    rates: Floats = np.zeros(0)
    lines: Sequence[LineFacts] = ()

    @property
    def is_drawn(self) -> bool:
        """It has as many trials as are asked for."""
        return bool(len(self.rates) or self.lines)
