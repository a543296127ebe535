"""Oasis loss streams in and out, binary or CSV, in batches of whole events."""

import select
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from io import RawIOBase
from itertools import pairwise
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import numpy as np

from graphfm import limits
from graphfm.files import stream_kernels as kernels
from graphfm.files.atomic import Outputs
from graphfm.files.dialect import Dialect
from graphfm.files.standard import is_standard_input, to_append
from graphfm.files.stream_kernels import CHANCE, DEVIATION, MAXIMUM, SPECIALS
from graphfm.files.text import reading
from graphfm.jit import Floats, Grid, Longs
from graphfm.messages import InputError
from graphfm.names import normalise_name

STREAM_TYPE = 2 << 24 | 1
_GROUND_UP_TYPE = 1 << 24 | 1
"""Older models, and some that are not Oasis's own, mark the same records so."""
READ_BYTES = 2 << 20
BATCH_LOSSES = 1 << 19
TABLE_SUFFIXES = (".csv", ".csv.gz", ".parquet", ".xlsx")


class StreamRecords(NamedTuple):
    """The records of some whole events. `id` is an item's on the way in and an output's on the way out."""

    event: Longs
    id: Longs
    loss: Grid
    chance: Floats


class EventBatch(NamedTuple):
    """StreamRecords whose losses a worker will decode, in whatever order it wants them."""

    source: str
    event: Longs
    item: Longs
    losses: Callable[[Any], tuple[Grid, Floats]]
    """Takes the order of the records, and gives their losses and their chances of a loss."""
    offsets: Longs | None = None
    """In a binary stream, the byte at which each record begins, and that at which the last one ends."""


class OpenStream(NamedTuple):
    name: str
    samples: int
    batches: Iterator[EventBatch]


def has_header(path: Path) -> bool:
    if not path.is_file():
        return False
    with reading(path), path.open("rb") as file:
        return int.from_bytes(file.read(4), "little") in (STREAM_TYPE, _GROUND_UP_TYPE)


def open_source(path: Path | None, dialect: Dialect | None = None, name: str = "") -> OpenStream:
    """None is standard input."""
    if path and path.name.lower().endswith(TABLE_SUFFIXES):
        return _table_source(path, dialect)
    path = None if path and is_standard_input(path) else path
    name = name or str(path or "standard input")
    with reading(name):
        file = cast("RawIOBase", open(path or sys.stdin.fileno(), "rb", buffering=0, closefd=bool(path)))  # noqa: SIM115
        header = b""
        while len(header) < 8 and (more := file.read(8 - len(header))):
            header += more
    kind, samples = struct.unpack("<ii", header.ljust(8, b"\0"))
    problem = None
    if len(header) < 8:
        problem = f"the stream is truncated: its header has {len(header)} of 8 bytes. Check the program that writes it."
    elif kind not in (STREAM_TYPE, _GROUND_UP_TYPE):
        problem = f"the header is {kind:#010x}, not {STREAM_TYPE:#010x}. Give a loss stream, or a file named .csv."
    elif not 0 <= samples <= limits.STREAM_SAMPLES:
        problem = f"the header gives {samples:,} samples. Give 0 up to the limit of {limits.STREAM_SAMPLES:,}."
    if problem:
        file.close()
        raise InputError(f"{name}: {problem}")
    return OpenStream(name, samples, _binary_batches(name, file, samples))


def _binary_batches(name: str, file: RawIOBase, samples: int) -> Iterator[EventBatch]:
    held = np.empty(0, np.uint8)  # The bytes of an event that is not yet whole.
    offset = 8  # Where those begin in the stream.
    more = True
    with reading(name), file:
        while more:
            buffer = np.empty(2 * len(held) + READ_BYTES, np.uint8)
            buffer[: len(held)] = held
            size, more = _fill(file, buffer, len(held))
            words = buffer[: size - size % 8].view(np.int32)
            ends = np.empty(len(words) // 2 + 2, np.int64)
            starts = ends[: kernels.find_records(words, ends) + 1]
            if not more and starts[-1] * 4 < size:
                raise InputError(
                    f"{name}: the stream is truncated inside the record at byte {offset + starts[-1] * 4:,}. "
                    "Check the program that writes it."
                )
            event = words[starts[:-1]].astype(np.int64)
            bounds = _event_bounds(event)
            if more and len(event):  # The last event may go on in the next read.
                bounds = bounds[:-1]
            for first, end in _batches(name, bounds, samples):
                records = starts[first:end]
                item = words[records + 1].astype(np.int64)
                losses = _decoder(name, words, records, samples, offset)
                yield EventBatch(name, event[first:end], item, losses, offset + 4 * starts[first : end + 1])
            used = int(starts[bounds[-1]]) * 4
            held, offset = buffer[used:size], offset + used
            if len(held) > 8 * limits.STREAM_EVENT_LOSSES:
                raise _too_large(name)


def read_records(name: str, file: IO[bytes], offset: int, size: int, samples: int) -> tuple[Longs, Grid]:
    """The items and losses of the whole records in some bytes of a binary stream."""
    file.seek(offset)
    words = np.frombuffer(file.read(size), np.int32)
    ends = np.empty(len(words) // 2 + 2, np.int64)
    starts = ends[: kernels.find_records(words, ends)]
    decode = _decoder(name, words, starts, samples, offset)
    loss, _ = decode(slice(None))
    return words[starts + 1].astype(np.int64), loss


def _fill(file: RawIOBase, buffer: Any, size: int) -> tuple[int, bool]:
    """Read until the buffer is full or a pipe falls idle. Also tells whether more may come."""
    while size < len(buffer):
        count = file.readinto(memoryview(buffer)[size:])
        if not count:
            return size, False
        size += count
        if sys.platform != "win32" and not select.select([file], [], [], 0.05)[0]:
            break
    return size, True


def _event_bounds(event: Longs) -> Longs:
    return np.r_[0, np.flatnonzero(np.diff(event)) + 1, len(event)] if len(event) else np.zeros(1, np.int64)


def _batches(name: str, bounds: Longs, samples: int) -> Iterator[tuple[int, int]]:
    width = samples + SPECIALS
    if np.diff(bounds).max(initial=0) * width > limits.STREAM_EVENT_LOSSES:
        raise _too_large(name)
    _, firsts = np.unique(bounds[:-1] * width // BATCH_LOSSES, return_index=True)
    return pairwise([*bounds[firsts].tolist(), int(bounds[-1])])


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name}: an event has more than the limit of {limits.STREAM_EVENT_LOSSES:,} losses. Use fewer samples."
    )


def _decoder(name: str, words: Any, starts: Longs, samples: int, offset: int) -> Callable[[Any], tuple[Grid, Floats]]:
    def losses(order: Any) -> tuple[Grid, Floats]:
        loss, chance = np.zeros((len(starts), samples + SPECIALS)), np.zeros(len(starts))
        amounts = words.view(np.float32)
        bad = kernels.decode(words, amounts, starts[order], loss, chance)
        if bad >= 0:
            record = starts[np.searchsorted(starts, bad) - 1]
            raise InputError(
                f"{name}, byte {offset + 4 * bad:,}: event {words[record]}, item {words[record + 1]} has sample "
                f"{words[bad]} with the loss {amounts[bad + 1]:g}. Samples run from {MAXIMUM} to {samples}, once each, "
                "with finite losses of 0 or more, and a pair of zeros ends a record."
            )
        return loss, chance

    return losses


def _table_source(path: Path, dialect: Dialect | None) -> OpenStream:
    import polars as pl  # Here, so that `graphfm fm` starts without it on a binary stream.

    from graphfm.files.table import Table

    headers = ("event_id", "item_id", "output_id", "sidx", "idx", "loss", "gul")
    table = Table(path, set(map(normalise_name, headers)), dialect)
    event, item, loss = table.need("event_id"), table.need("item_id", "output_id"), table.need("loss", "gul")
    sample = table.find("sidx", "idx", "sample_id")
    cells = table.read()
    rows = pl.DataFrame({"event": cells.integers(event), "item": cells.integers(item), "loss": cells.numbers(loss)})
    rows = rows.with_columns(sample=cells.integers(sample) if sample else 1)
    rows = rows.cast({"event": pl.Int64, "item": pl.Int64, "sample": pl.Int64})
    cells.reject(event, rows["event"].abs() >= 2**31, "An event's id must fit in 32 bits.")
    cells.reject(loss, rows["loss"] < 0, "Losses in a stream are 0 or more.")
    cells.reject(
        item,
        ~rows.select(pl.struct("event", "item", "sample").is_first_distinct()).to_series(),
        "An earlier row has this event, item and sidx. Keep one.",
    )
    if sample:
        wrong = (rows["sample"] == 0) | ~rows["sample"].is_between(MAXIMUM, limits.STREAM_SAMPLES)
        cells.reject(sample, wrong, f"Samples run from 1 to the limit of {limits.STREAM_SAMPLES:,}, or from -5 to -1.")
    table.origin.problems.raise_any()
    rows = rows.sort("event", "item")
    samples = int(rows["sample"].to_numpy().max(initial=0))
    batches = _table_batches(
        str(path),
        event=rows["event"].to_numpy(),
        item=rows["item"].to_numpy(),
        amount=rows["loss"].to_numpy(),
        sample=rows["sample"].to_numpy(),
        samples=samples,
    )
    return OpenStream(str(path), samples, batches)


def _table_batches(
    name: str, event: Longs, item: Longs, amount: Floats, sample: Longs, *, samples: int
) -> Iterator[EventBatch]:
    starts = np.flatnonzero(np.r_[True, (np.diff(event) != 0) | (np.diff(item) != 0), True])[: len(event) + 1]
    for first, end in _batches(name, _event_bounds(event[starts[:-1]]), samples):
        given = slice(starts[first], starts[end])
        record = np.arange(end - first).repeat(np.diff(starts[first : end + 1]))
        grid = np.zeros((end - first, samples - MAXIMUM + 1))
        grid[record, sample[given] - MAXIMUM] = amount[given]
        loss = np.delete(grid, np.array([CHANCE, DEVIATION, 0]) - MAXIMUM, axis=1)
        chance = grid[:, CHANCE - MAXIMUM]
        yield EventBatch(name, event[starts[first:end]], item[starts[first:end]], _chooser(loss, chance))


def _chooser(loss: Grid, chance: Floats) -> Callable[[Any], tuple[Grid, Floats]]:
    return lambda order: (np.ascontiguousarray(loss[order]), np.ascontiguousarray(chance[order]))


class Sink:
    """Where records go. `pack` may run on any thread; `write` runs in order."""

    def __init__(self, path: Path | None, samples: int, outputs: Outputs, stack: ExitStack) -> None:
        self._is_table = path is not None and path.name.lower().endswith(TABLE_SUFFIXES)
        self.write: Callable[[Any], object]
        if path and self._is_table:
            from graphfm.files.writer import TableWriter

            self.write = stack.enter_context(TableWriter(path, outputs)).add
            none = np.zeros(0, np.int64)
            self.write(self.pack(StreamRecords(none, none, np.zeros((0, SPECIALS)), np.zeros(0)), none))
        else:
            self._file = stack.enter_context(to_append(outputs.file(path))) if path else sys.stdout.buffer
            self.write = self._write_bytes
            self.write(struct.pack("<ii", STREAM_TYPE, samples))

    def _write_bytes(self, data: Any) -> None:
        self._file.write(data)
        self._file.flush()

    def pack(self, records: StreamRecords, rows: Longs) -> Any:
        if self._is_table:
            return _as_frame(records, rows)
        words = np.empty(2 * len(rows) * (records.loss.shape[1] + 3), np.int32)
        return words[: kernels.encode(rows, *records, words, words.view(np.float32))].data


def _as_frame(records: StreamRecords, rows: Longs) -> Any:
    import polars as pl

    loss = np.insert(records.loss[rows], 1, records.chance[rows], axis=1)
    samples = np.r_[MAXIMUM, CHANCE, kernels.EXPOSURE, kernels.MEAN, 1 : loss.shape[1] - SPECIALS]
    row, column = loss.nonzero()
    columns = {"event_id": records.event[rows][row], "output_id": records.id[rows][row], "sidx": samples[column]}
    return pl.DataFrame(columns | {"loss": loss[row, column]})
