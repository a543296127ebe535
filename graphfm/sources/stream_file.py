"""A binary loss stream whose events are read from the file as their periods are asked for."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.files.stamps import Stamps, stamps_of
from graphfm.files.standard import is_standard_input
from graphfm.files.stream import OpenStream, read_records
from graphfm.files.stream_kernels import MEAN, SPECIALS
from graphfm.files.text import reading
from graphfm.jit import Longs
from graphfm.ledger.columns import type_series
from graphfm.ledger.source import RowIndex, SampleGrid, Source
from graphfm.sources.tables.stores import unchanged
from graphfm.sources.timeline import Timeline


def sample_columns(is_mean: bool) -> slice:
    """Where a decoded record has its mean, or else its samples."""
    return slice(SPECIALS - 1, SPECIALS) if is_mean else slice(SPECIALS, None)


class EventSpans(NamedTuple):
    """Where each span of one event's records lies in the file, in order of event. An event may have several."""

    event: Longs
    offset: Longs
    size: Longs
    records: Longs

    @classmethod
    def of(cls, stream: OpenStream) -> "EventSpans":
        pieces = [np.zeros((4, 0), np.int64)]
        for events in stream.batches:
            assert events.offsets is not None
            edges = np.flatnonzero(np.r_[True, np.diff(events.event) != 0, True])
            offsets = events.offsets.take(edges)
            pieces.append(np.stack([events.event.take(edges[:-1]), offsets[:-1], np.diff(offsets), np.diff(edges)]))
        table = np.concatenate(pieces, axis=1)
        return cls(*table[:, np.argsort(table[0], kind="stable")])

    def of_events(self, events: Longs) -> tuple[Longs, Longs]:
        """For each span of these events: the position of its event in `events`, and its own position."""
        first, end = (np.searchsorted(self.event, events, side) for side in ("left", "right"))
        own = np.arange(len(events)).repeat(end - first)
        return own, first.take(own) + np.arange(len(own)) - np.searchsorted(own, own)


class Spooled:
    """A copy of what comes down a pipe. It lasts as long as this does, in the process that made it."""

    def __init__(self, pipe: Path) -> None:
        with tempfile.NamedTemporaryFile(prefix="graphfm-", delete=False) as copy:
            self.path = Path(copy.name)
            weakref.finalize(self, self.path.unlink, missing_ok=True)
            is_standard = is_standard_input(pipe)
            with reading(pipe), open(0 if is_standard else pipe, "rb", closefd=not is_standard) as source:
                shutil.copyfileobj(source, copy, 1 << 20)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets an empty tuple in its place, so that only this process deletes the file."""
        return tuple, ()


@dataclass(frozen=True, eq=False)
class StreamFile(Source):
    name: str
    path: Path
    stamps: Stamps
    spans: EventSpans
    samples: int
    is_mean: bool
    """Only its mean sample is read."""
    timeline: Timeline
    spooled: Spooled | None

    @classmethod
    def of(
        cls, stream: OpenStream, path: Path, is_mean: bool, timeline: Timeline, copy: Spooled | None
    ) -> "StreamFile":
        stamps = stamps_of([path])
        return cls(stream.name, path.absolute(), stamps, EventSpans.of(stream), stream.samples, is_mean, timeline, copy)

    @cached_property
    def index(self) -> RowIndex:
        occurrence, span = self.spans.of_events(self.timeline.event)
        periods, number = np.unique(self.timeline.trial.take(occurrence), return_inverse=True)
        rows = np.bincount(number, self.spans.records.take(span)) * (1 if self.is_mean else self.samples)
        return RowIndex(periods, np.cumsum(np.append(0, rows), dtype=np.int64))

    @property
    def is_stored(self) -> bool:
        return True

    def narrowed(self, trials: range, is_remote: bool) -> Source:
        timeline = self.timeline.within(trials)
        _, span = self.spans.of_events(timeline.event)
        own = np.unique(span)
        return replace(self, timeline=timeline, spans=EventSpans._make(column.take(own) for column in self.spans))

    def sample_grid(self, periods: range) -> SampleGrid:
        when = self.timeline.within(periods)
        order = np.lexsort((when.event, when.time, when.trial))
        own, span = self.spans.of_events(when.event.take(order))
        occurrence = order.take(own)
        period = when.trial.take(occurrence)
        time = when.time.take(occurrence)
        event = when.event.take(occurrence)
        with unchanged(self.name, self.stamps), self.path.open("rb") as file:
            places = zip(self.spans.offset.take(span).tolist(), self.spans.size.take(span).tolist(), strict=True)
            read = [read_records(self.name, file, offset, size, self.samples) for offset, size in places]
        columns = sample_columns(self.is_mean)
        none = np.zeros((0, SPECIALS + self.samples))
        firsts = np.flatnonzero(np.r_[True, np.diff(period) | np.diff(event) | (np.diff(time) != 0)][: len(span)])
        return SampleGrid(
            start=np.cumsum(np.append(0, self.spans.records.take(span))).take(np.append(firsts, len(span))),
            period=period.take(firsts),
            time=time.take(firsts),
            event=event.take(firsts),
            item=np.concatenate([np.zeros(0, np.int64), *(item for item, _ in read)]),
            loss=np.concatenate([none[:, columns], *(loss[:, columns] for _, loss in read)]),
        )

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        """Each period's rows are in order of sample, so that they need no sort once samples are trials."""
        grid = self.sample_grid(trials)
        edges = grid.start.take(np.flatnonzero(np.r_[True, np.diff(grid.period) != 0, True])[: len(grid.start)])
        records, samples = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for first, stop in pairwise(edges):
            sample, record = np.ascontiguousarray(grid.loss[first:stop].T != 0).nonzero()
            records.append(record + first)
            samples.append(sample)
        record, sample = np.concatenate(records), np.concatenate(samples)
        occurrence = np.arange(len(grid.period)).repeat(np.diff(grid.start)).take(record)
        own: dict[str, Callable[[], Longs]] = {
            "EventId": lambda: grid.event.take(occurrence),
            "ItemId": lambda: grid.item.take(record),
            "SampleId": lambda: np.full(len(sample), MEAN) if self.is_mean else sample + 1,
        }
        core = {
            "Trial": grid.period.take(occurrence),
            "Time": grid.time.take(occurrence),
            "Type": type_series(("Loss",)).new_from_index(0, len(record)),
            "Value": -grid.loss[record, sample],
        }
        return pl.DataFrame(core | {name: own[name]().astype(np.int32) for name in columns})
