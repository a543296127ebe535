"""The rows of an event loss table's trials, made when a batch asks for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm.jit import Flags, Floats, Longs
from graphfm.ledger.columns import type_series
from graphfm.ledger.keys import key_numbers
from graphfm.ledger.source import PartOfOccurrenceError, RowIndex, Source
from graphfm.sources.events import kernels
from graphfm.sources.events.beta import beta_cdf, beta_quantile
from graphfm.sources.events.table import EventTable
from graphfm.sources.hashing import combined
from graphfm.sources.season import Season
from graphfm.sources.timeline import Timeline

_NONE = np.zeros(0)


class DrawnOccurrences(NamedTuple):
    """Occurrences that have been drawn, or taken from a timeline."""

    event: Longs
    """The position of each one's event in the table."""
    trial: Longs
    time: Floats
    """Under a season, the fraction of it that has gone by."""
    name: Longs
    """A hash that identifies the occurrence. It is the same in every table, and seeds the size of its loss."""
    normal: Floats = _NONE
    """What a timeline gives for its correlated part."""


@dataclass(frozen=True, eq=False)
class _MeanLosses(Source):
    table: EventTable

    @property
    def index(self) -> RowIndex:
        return RowIndex(np.array([1]), np.array([0, len(self.table.mean)]))

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        count = len(self.table.mean)
        core = {
            "Trial": np.full(count, trials.start),
            "Time": np.zeros(count),
            "Type": type_series(("Loss",)).new_from_index(0, count),
            "Value": 0 - self.table.mean,
        }
        return pl.DataFrame(core).hstack([self.table.metadata[name] for name in columns]).head(count if trials else 0)


@dataclass(frozen=True, eq=False)
class EventSource(Source):
    table: EventTable
    seed: int
    when: Season | Timeline
    periods: range

    @cached_property
    def index(self) -> RowIndex:
        rows = np.diff(self.table.start)
        if isinstance(self.when, Season):
            in_trial = float(self.table.rate @ rows)
            step = kernels.RUN if in_trial < 100 else max(int(1e5 / in_trial), 1)
            return RowIndex.even(self.periods, in_trial, step)
        event, is_hit = self._events_of(self.when)
        before = np.r_[0, np.cumsum(np.r_[rows, 0][event] * is_hit)]
        marks = np.unique(self.when.trial[::256])
        return RowIndex(marks, before[np.r_[np.searchsorted(self.when.trial, marks), len(event)]])

    @property
    def mean(self) -> float:
        """The exact mean loss of a period, if their weights are even."""
        table = self.table
        means = np.add.reduceat(table.mean, table.start[:-1]) if len(table.events) else table.mean
        if isinstance(self.when, Season):
            return float((table.rate * means).sum())
        event, is_hit = self._events_of(self.when)
        return float(means[event[is_hit]].sum()) / len(self.periods)

    def narrowed(self, trials: range, is_remote: bool) -> Source:
        return replace(self, when=self.when.within(trials)) if isinstance(self.when, Timeline) else replace(self)

    def with_key(self, key: Sequence[str]) -> Source:
        if isinstance(self.when, Timeline):
            return self
        events = key_numbers(self.table.metadata.select(key))[0].take(self.table.start[:-1])
        return replace(self, table=replace(self.table, events=events))

    @property
    def rated(self) -> pl.DataFrame | None:
        return self.table.metadata if isinstance(self.when, Season) else None

    def with_frequency(self, factors: Floats) -> Source:
        table = self.table
        of_events = factors.take(table.start[:-1])
        differing = np.flatnonzero(factors != of_events.repeat(np.diff(table.start)))
        if len(differing):
            raise PartOfOccurrenceError(table.metadata.row(int(differing[0]), named=True))
        return replace(self, table=replace(table, rate=table.rate * of_events))

    def at_means(self) -> Source | None:
        return _MeanLosses(self.table)

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        """Most occurrences under the floor are left out, and so need no inverse beta."""
        table, when = self.table, self.when
        drawn = self._listed(when.within(trials)) if isinstance(when, Timeline) else self._drawn(trials)
        streams = combined(table.mean.view(np.int64), table.part)
        most = int(np.diff(table.start).take(drawn.event).sum())
        occurrence, row = np.empty((2, most), np.int64)
        size = np.empty(most)
        count = kernels.draw_sizes(
            drawn.event,
            drawn.name,
            drawn.normal,
            table.start,
            streams,
            table.shared,
            table.own,
            self._least_quantiles(floor),
            occurrence,
            row,
            size,
        )
        order, time = np.arange(count), drawn.time
        if isinstance(when, Season):
            order = np.argsort(drawn.trial.take(occurrence[:count]) + time.take(occurrence[:count]), kind="stable")
            time = when.times(time)
        occurrence, row, size = occurrence.take(order), row.take(order), size.take(order)
        core = {
            "Trial": drawn.trial.take(occurrence),
            "Time": time.take(occurrence),
            "Type": type_series(("Loss",)).new_from_index(0, count),
            "Value": 0 - self._losses(row, size),
        }
        return pl.DataFrame(core).hstack([table.metadata[column].gather(row) for column in columns])

    def _drawn(self, trials: range) -> DrawnOccurrences:
        streams = combined(self.seed, self.table.events)
        first, stop = trials.start - self.periods.start, trials.stop - self.periods.start
        expected = self.table.rate.sum() * len(trials)
        count = int(expected + 6 * math.sqrt(expected)) + 10
        for _ in range(2):  # If there is too little room, the first pass gives the true count.
            event, name = np.empty((2, count), np.int64)
            place = np.empty(count)
            count = kernels.draw_occurrences(streams, self.table.rate, first, stop, event, place, name) if trials else 0
            if count <= len(place):
                break
        position = place[:count].astype(np.int64)
        return DrawnOccurrences(event[:count], position + self.periods.start, place[:count] - position, name[:count])

    def _events_of(self, timeline: Timeline) -> tuple[Longs, Flags]:
        """Where each occurrence's event is in the table, and whether it is there at all."""
        events = self.table.events
        event = np.searchsorted(events, timeline.event)
        return event, (event < len(events)) & (np.r_[events, 0][event] == timeline.event)

    def _listed(self, timeline: Timeline) -> DrawnOccurrences:
        event, is_hit = self._events_of(timeline)
        hit = np.flatnonzero(is_hit)
        trial, time = timeline.trial[hit], timeline.time[hit]
        name = combined(self.seed, timeline.event[hit], trial, time.view(np.int64))
        return DrawnOccurrences(event[hit], trial, time, name, timeline.normal[hit] if len(timeline.normal) else _NONE)

    def _least_quantiles(self, floor: float) -> Floats:
        """For each row, the quantile above which it passes its share of the floor. If none does, nor does their sum."""
        table = self.table
        if floor < 0:
            return np.full(len(table.mean), -np.inf)
        whole = np.add.reduceat(table.mean, table.start[:-1]).repeat(np.diff(table.start)) if len(table.mean) else _NONE
        share = floor * table.mean / np.maximum(whole, 1e-300)
        random = np.flatnonzero(table.alpha)
        least = np.where(table.mean > share, -np.inf, np.inf)
        ratio = np.minimum(share[random] / table.exposure[random], 1)
        least[random] = beta_cdf(table.alpha[random], table.beta[random], ratio) - 1e-8
        return least

    def _losses(self, row: Longs, size: Floats) -> Floats:
        table = self.table
        loss = table.mean.take(row)
        random = np.flatnonzero(table.alpha.take(row))
        own = row.take(random)
        loss[random] = table.exposure[own] * beta_quantile(table.alpha[own], table.beta[own], size.take(random))
        return loss
