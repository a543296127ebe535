"""What a step is given besides its inputs: the batch of trials, and what later steps need of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl

from graphfm.engine.data.buckets import Buckets, Flow
from graphfm.engine.data.rows import Rows
from graphfm.engine.data.timing import Timing
from graphfm.jit import Floats
from graphfm.ledger.source import NO_FLOOR


@dataclass(frozen=True)
class Setting:
    """What all the steps of a run have in common."""

    types: tuple[str, ...]
    """The record types by code. Loss is 0."""
    key: tuple[str, ...]
    """The columns that any ledger has as its occurrence key."""
    columns: Mapping[str, str]
    """The spelling of each normalised metadata column."""
    currency: str | None
    rates: Mapping[str, float]
    """What a unit of each currency is worth in that one."""
    weight: str | None
    """The column in which output rows carry their trial's weight."""
    trials: int
    periods_wrap: bool
    """Periods go round a simulated year. See --periods."""
    has_one_year_trials: bool
    """Every ledger seems to have trials of one simulated year."""
    has_start: bool
    """The user has said what times count from."""
    has_times: bool = True
    """Some ledger has times."""
    join: str | None = None
    """See --join."""
    computed: tuple[str, ...] = ()
    """The columns that some Compute sets."""
    has_small_claims: bool = False
    """Some ledger has totals of small claims."""


class Need(NamedTuple):
    """What the steps after a step need of its result."""

    number: int
    """The step's place in the plan."""
    columns: frozenset[str] = frozenset()
    """The normalised metadata that the rows of a bucket must agree in."""
    zeros: bool = False
    """Entries of 0 must be kept, since they take a rank."""
    rows: bool = False
    """It will be allocated to rows."""
    floor: float = NO_FLOOR
    """An occurrence whose losses are no more than this may be left out."""

    @property
    def first_id(self) -> int:
        """The first of a run of numbers for the step's rows, which no other step's rows have."""
        return self.number << 32


@dataclass(frozen=True)
class Batch:
    setting: Setting
    trials: range
    pieces: Mapping[int, Any]
    """What each ledger's rows are read from, by its number."""
    weights: Floats
    """The weights of its trials; empty where they are even."""
    messages: set[tuple[int, str]] = field(default_factory=set)
    """A log of what steps have to tell the user, by their numbers. No step reads it."""
    last_trials: dict[int, int] = field(default_factory=dict)
    """By ledger number, the last trial in which a row was read. No step reads this either."""

    def flow(self, frame: pl.DataFrame, need: Need, timing: Timing, only_type: int | None = None) -> Flow:
        """New rows, in buckets of their own."""
        rows = Rows(frame, self.trials.start, need.first_id, need.floor, timing)
        return Buckets(rows, need.columns, only_type is not None).flow(only_type)
