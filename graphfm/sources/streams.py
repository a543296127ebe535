"""An Oasis loss stream as a period loss table: each event's losses, once for each time that it happens."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm import limits
from graphfm.files.atomic import is_pipe
from graphfm.files.standard import is_standard_input
from graphfm.files.stream import OpenStream, has_header, open_source
from graphfm.files.stream_kernels import MAXIMUM, MEAN
from graphfm.files.table import Chunks, Table
from graphfm.ledger.facts import Reading, Simulation
from graphfm.ledger.items import WithItems
from graphfm.ledger.ledger import Ledger
from graphfm.messages import InputError, note, warn
from graphfm.sources.layout import Layout
from graphfm.sources.options import ReadOptions
from graphfm.sources.samples import SamplesAsTrials
from graphfm.sources.stream_file import Spooled, StreamFile, sample_columns
from graphfm.sources.tables.opening import open_table
from graphfm.sources.timeline import Timeline, read_timeline
from graphfm.sources.trials import Sampling, trial_set

CHUNK_ROWS = 500_000
_KIND = "loss stream"
_LOSSES = pl.Schema({"EventId": pl.Int32, "ItemId": pl.Int32, "SampleId": pl.Int32, "Loss": pl.Float64})


class LossStream(NamedTuple):
    name: str
    files: tuple[Path, ...]
    samples: int | None
    """None if its header does not say."""
    losses: Iterator[pl.DataFrame]


def is_binary_stream(path: Path, options: ReadOptions) -> bool:
    """A pipe cannot be looked into, so it is taken for one only with a map of its items."""
    if is_pipe(path):
        return options.items is not None and options.timeline is not None
    return has_header(path)


def open_binary_stream(path: Path, options: ReadOptions, ledger_count: int) -> Ledger:
    _need_timeline(str(path), options)
    timeline = read_timeline(options.timeline, options.dialect)
    copy = Spooled(path) if is_pipe(path) else None
    assert timeline is not None
    name = "standard input" if is_standard_input(path) else str(path)
    file = copy.path if copy else path
    opened = open_source(file, name=name)
    if options.samples not in (None, opened.samples):
        raise InputError(f"{path} has {opened.samples} samples, but --samples is {options.samples}. Leave it out.")
    is_mean = options.sample_type == 1 or not opened.samples
    periods = timeline.periods(options, ledger_count)
    if options.filter:  # That takes a scan of its rows.
        stream = LossStream(name, (path,), None if is_mean else opened.samples, _decoded(opened, is_mean))
        return open_stream(stream, options, ledger_count)
    source = StreamFile.of(opened, file, is_mean, timeline, copy)
    unused = np.setdiff1d(source.spans.event, timeline.event)
    _say_unused(name, timeline, set(unused.tolist()), any_happens=bool(source.index.rows))
    if not len(source.spans.event):
        warn(f"{name} has no rows, so every trial is quiet.")
    sampling = Sampling("SampleId", only=MEAN) if is_mean else Sampling("SampleId", samples=opened.samples)
    stated = timeline.weights and replace(timeline.weights, samples=sampling.samples or 1)
    is_counted = options.trials is not None or bool(timeline.count)
    layout = _layout(timeline)
    return Ledger(
        name=name,
        source=sampling._replace(only=None).applied(source, periods, None),
        form=layout.form(frozenset([options.currency.upper()] if options.currency else ()), timeline.years),
        trial_set=trial_set(name, periods, is_counted, sampling, stated, ledger_count),
        reading=Reading(_KIND, source.index.rows, (path, *timeline.files), roles=layout.roles),
        simulation=Simulation(timeline.identity),
    )


def stream_file_of(ledger: Ledger) -> StreamFile | None:
    """If the ledger's rows are just that file's, with a map of its items."""
    source = ledger.source
    while isinstance(source, WithItems | SamplesAsTrials):
        source = source.inner
    return source if isinstance(source, StreamFile) and ledger.items else None


def table_stream(table: Table, options: ReadOptions) -> LossStream | None:
    """Without a map of its items, such a table is read as any other event loss table."""
    event = table.find("event_id")
    item = table.find("item_id")
    loss = table.find("loss", "gul")
    sample = table.find("sidx", "idx", "sample_id")
    others = {*table.columns} - {event, item, loss, sample}
    if not (event and item and loss) or others or options.items is None:
        return None
    _need_timeline(table.origin.name, options)

    def losses() -> Iterator[pl.DataFrame]:
        whole_numbers = {column: pl.Int64 for column in (event, item, sample) if column}
        for cells in table.chunks(numbers={**whole_numbers, loss: pl.Float64}):
            ids = [cells.integers(column) for column in (event, item)]
            index = cells.integers(sample) if sample else pl.repeat(1, cells.frame.height, eager=True)
            amount = cells.numbers(loss)
            for column in ids:
                cells.reject(column.name, column.abs() >= 2**31, "An id must fit in 32 bits.")
            cells.reject(loss, (amount < 0) & (index >= MEAN), "Losses in a stream are 0 or more.")
            if sample:
                most = options.samples or limits.STREAM_SAMPLES
                wrong = (index == 0) | ~index.is_between(MAXIMUM, most)
                cells.reject(sample, wrong, f"Samples run from 1 to {most:,}, or from -5 to -1. See --samples.")
            table.origin.problems.raise_any()
            rows = pl.DataFrame(dict(zip(_LOSSES, [*ids, index, amount], strict=True))).cast(_LOSSES)
            yield rows.filter(pl.col("SampleId") >= MEAN)

    return LossStream(table.origin.name, table.files, options.samples if sample else 1, losses())


def open_stream(stream: LossStream, options: ReadOptions, ledger_count: int) -> Ledger:
    timeline = read_timeline(options.timeline, options.dialect)
    assert timeline is not None
    periods = timeline.periods(options, ledger_count)
    options = replace(options, samples=stream.samples)
    ledger = open_table(*_period_table(stream, timeline), options, ledger_count, periods, timeline.weights)
    return replace(
        ledger,
        form=replace(ledger.form, years=timeline.years),
        trial_set=replace(ledger.trial_set, is_counted=ledger.trial_set.is_counted or bool(timeline.count)),
        reading=replace(ledger.reading, kind=_KIND),
        simulation=Simulation(timeline.identity),
    )


def _period_table(stream: LossStream, timeline: Timeline) -> tuple[Table, Layout]:
    columns = ["Period", "Time", *_LOSSES]
    table = Table(Chunks(stream.name, (*stream.files, *timeline.files), columns, _occurring(stream, timeline)), ())
    return table, _layout(timeline)


def _layout(timeline: Timeline) -> Layout:
    roles = {"Trial": "Period", "Time": "Time", "Loss": "Loss", "SampleId": "SampleId"}
    return Layout(roles, timeline.clock, ("EventId",), ("EventId", "ItemId", "SampleId"))


def _need_timeline(name: str, options: ReadOptions) -> None:
    if options.timeline is None:
        raise InputError(f"{name} is a loss stream, which has no periods. Give --timeline the model's occurrence file.")
    if options.season or options.mean_loss or options.columns or options.key or options.loss_sign == "negative":
        raise InputError(
            f"{name} is a loss stream. Leave out --season, --column, --key, --loss-sign and --mean-loss; "
            "--sample-type 1 reads its mean sample."
        )


def _decoded(source: OpenStream, is_mean: bool) -> Iterator[pl.DataFrame]:
    for events in source.batches:
        whole, _ = events.losses(slice(None))
        loss = whole[:, sample_columns(is_mean)]
        record, column = loss.nonzero()
        sample = np.full(len(record), MEAN) if is_mean else column + 1
        columns = events.event.take(record), events.item.take(record), sample, loss[record, column]
        yield pl.DataFrame(dict(zip(_LOSSES, columns, strict=True))).cast(_LOSSES)


def _occurring(stream: LossStream, timeline: Timeline) -> Iterator[pl.DataFrame]:
    """Each loss with its period and time, once for each occurrence of its event. The first frame is empty."""
    order = np.argsort(timeline.event, kind="stable")
    events, firsts, counts = np.unique(timeline.event[order], return_index=True, return_counts=True)
    when = pl.DataFrame({"Period": timeline.trial[order].astype(np.int32), "Time": timeline.time[order]})
    unused: set[int] = set()
    any_happens = False
    yield when.clear().hstack(_LOSSES.to_frame())
    for losses in stream.losses:
        event = losses["EventId"].to_numpy()
        place = np.searchsorted(events, event)
        is_listed = np.r_[events, 0].take(place) == event
        times = np.where(is_listed, np.r_[counts, 0].take(place), 0)
        unused.update(np.unique(event[times == 0]).tolist())
        any_happens = any_happens or bool(times.any())
        before = np.cumsum(times) - times
        for first, stop in pairwise([*np.flatnonzero(np.diff(before // CHUNK_ROWS, prepend=-1)), len(event)]):
            row = np.arange(first, stop).repeat(times[first:stop])
            occurrence = firsts.take(place.take(row)) + np.arange(len(row)) + before[first] - before.take(row)
            yield when[occurrence].hstack(losses[row])
    _say_unused(stream.name, timeline, unused, any_happens)


def _say_unused(name: str, timeline: Timeline, unused: set[int], any_happens: bool) -> None:
    if unused:
        say = note if any_happens else warn
        say(
            f"{name}: {len(unused):,} of its events, such as {min(unused)}, are not in {timeline.name}, "
            "so they never happen."
        )
