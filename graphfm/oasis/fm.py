"""In place of fmcalc or fmpy: takes loss streams through a programme. The engine's Terms kernel does the sums."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from queue import Queue
from threading import Thread
from typing import Any, NamedTuple

import numpy as np

from graphfm.engine.data.hierarchy import Hierarchy
from graphfm.engine.kernels.terms import Blocks
from graphfm.files.atomic import Outputs, is_pipe
from graphfm.files.dialect import Dialect
from graphfm.files.stream import EventBatch, OpenStream, Sink, StreamRecords, open_source
from graphfm.files.stream_kernels import remainders
from graphfm.jit import Grid, Ints, Longs
from graphfm.messages import InputError, warn
from graphfm.oasis.files import Xref, read_programme, read_xref
from graphfm.oasis.ids import find, first_true
from graphfm.oasis.programme import Programme
from graphfm.threads import in_order, keep_memory_warm, thread_count

Paths = Sequence[Path | None]
"""None is standard input or output."""


class Payments(NamedTuple):
    gross: StreamRecords
    net: StreamRecords | None
    rows: Longs
    """Which of the records to write, in order."""


class FinancialModule:
    """A programme with its allocation rule and output ids."""

    def __init__(self, folder: Path, allocation: int, wants_gross: bool = True, dialect: Dialect | None = None) -> None:
        self._folder, self._allocation = folder, allocation
        self._programme = programme = read_programme(folder, dialect)
        xref = read_xref(folder, dialect)
        self.files = [*programme.files, *([xref.path] if xref else [])]
        levels = programme.terms(allocation)
        assert levels[0].items is not None
        self._hierarchy = Hierarchy(levels[0].items, [(programme.profiles, nodes) for nodes in programme.levels])
        if allocation:
            self._outputs = _item_outputs(programme, xref, wants_gross)
        else:
            policies = programme.policies()
            self._policy = policies.of_cover
            self._outputs = _policy_outputs(policies.top, policies.layer, xref)

    def apply(self, events: EventBatch, wants_net: bool, sort: bool) -> Payments:
        item, order = self._items(events)
        event = events.event
        loss, chance = events.losses(order)
        # Nodes at the top share nothing, so each is a block of its own, small enough to stay in the cache.
        start = np.flatnonzero(np.r_[True, (np.diff(event) != 0) | (np.diff(self._programme.top[item]) != 0), True])
        blocks = len(start) - 1
        entry, member, paid = self._hierarchy.apply(Blocks(start, np.arange(blocks), np.zeros(blocks), item, loss))
        if not self._allocation:
            block = np.arange(blocks).repeat(np.diff(start))
            entry, member, paid = self._by_policy(block[entry], member, paid)
            event, chance = event[start[:-1]], np.zeros(blocks)
            loss = np.add.reduceat(loss, start[:-1]) if wants_net else loss
        gross = StreamRecords(event[entry], self._outputs[member], paid, chance[entry])
        net = None
        if wants_net:
            net = gross._replace(loss=np.empty_like(paid))
            remainders(entry, loss, paid, net.loss)
        rows = np.flatnonzero(gross.id)
        if sort:
            rows = rows[np.argsort((_runs(gross.event) << 32 | gross.id)[rows], kind="stable")]
        return Payments(gross, net, rows)

    def _items(self, events: EventBatch) -> tuple[Ints, Any]:
        """The records' items, grouped within each event by top node, and the order that does it."""
        item = find(self._programme.item_ids, events.item)
        if (row := first_true(item < 0)) is not None:
            raise InputError(
                f"{events.source}: event {events.event[row]} has a loss for the unknown item {events.item[row]}. "
                f"Add it to fm_programme in {self._folder}, or check -p."
            )
        top = self._programme.top[item]
        same_event = np.diff(events.event) == 0
        order: slice | Longs = slice(None)
        if (same_event & ((np.diff(top) < 0) | (np.diff(item) <= 0))).any():
            order = np.lexsort((item, top, _runs(events.event)))
            if (row := first_true(same_event & (np.diff(item[order]) == 0))) is not None:
                raise InputError(
                    f"{events.source}: event {events.event[row]} has item {events.item[order][row]} twice. Sum "
                    "its records."
                )
        return item[order].astype(np.int32), order

    def _by_policy(self, block: Longs, cover: Ints, paid: Grid) -> tuple[Ints, Any, Grid]:
        key = block << 32 | self._policy[cover]
        order = np.argsort(key, kind="stable")
        firsts = np.flatnonzero(np.diff(key[order], prepend=-1))
        key = key[order[firsts]]
        return (key >> 32).astype(np.int32), key & 0xFFFFFFFF, np.add.reduceat(paid[order], firsts)


def _runs(event: Longs) -> Longs:
    """Numbers each run of neighbouring records that have the same event."""
    return np.cumsum(np.diff(event, prepend=event[:1]) != 0)


def _item_outputs(programme: Programme, xref: Xref | None, wants_gross: bool) -> Longs:
    """Each cover's output id, or 0 if it has none."""
    item = programme.item_ids[programme.cover_item]
    if xref is None:
        return item if len(item) == len(programme.item_ids) else np.arange(1, len(item) + 1)
    row = find(xref.key, item << 32 | programme.cover_layer)
    # Reinsurance files list only an item's last layer, which is all that net loss needs.
    needed = np.ones(len(item), np.bool_) if wants_gross else np.diff(item, append=-1) != 0
    unlisted = np.flatnonzero(needed & (row < 0))
    if unlisted.size:
        first = f"item {item[unlisted[0]]}, layer {programme.cover_layer[unlisted[0]]}"
        warn(
            f"{xref.path} gives no output for {len(unlisted):,} pairs of item and layer, such as {first}; they are "
            "not written."
        )
    return np.append(xref.output, 0)[row]


def _policy_outputs(top: Longs, layer: Longs, xref: Xref | None) -> Longs:
    if xref is not None:
        row = find(xref.key, top << 32 | layer)
        if (row >= 0).all() and top.max() < 2**31:
            return xref.output[row]
        warn(f"{xref.path} does not list every top node and layer, so outputs are numbered from 1 in that order.")
    elif np.diff(top).all() and top.max() < 2**31:  # Each top node has one layer, so its id will do.
        return top
    return np.arange(1, len(top) + 1)


def run_streams(
    module: FinancialModule,
    inputs: Paths,
    gross: Paths,
    net: Paths,
    sort: bool,
    threads: int | None,
    dialect: Dialect | None = None,
) -> None:
    """Several outputs of one kind share the events between them."""
    keep_memory_warm()
    workers = thread_count(threads)
    with ExitStack() as stack:
        outputs = stack.enter_context(Outputs([*module.files, *filter(None, inputs)]))
        samples, batches = _read_all(inputs, dialect)
        gross_sinks = [Sink(path, samples, outputs, stack) for path in gross]
        net_sinks = [Sink(path, samples, outputs, stack) for path in net]
        pool = stack.enter_context(ThreadPoolExecutor(workers))
        writer = stack.enter_context(ThreadPoolExecutor(1))
        failed: list[BaseException] = []

        def work(number: int, events: EventBatch) -> list[tuple[Sink, Any]]:
            paid = module.apply(events, bool(net), sort)
            packed = []
            for sinks, records in [(gross_sinks, paid.gross), (net_sinks, paid.net)]:
                if sinks and records is not None:
                    sink = sinks[number % len(sinks)]
                    packed.append((sink, sink.pack(records, paid.rows)))
            return packed

        def write(packed: Future[list[tuple[Sink, Any]]]) -> None:
            if error := packed.exception():
                failed.append(error)
            if failed:  # Nothing is written after a gap.
                raise failed[0]
            for sink, data in packed.result():
                sink.write(data)

        numbered = enumerate(_warning_of_repeats(batches))
        for _ in in_order(lambda task: writer.submit(write, pool.submit(work, *task)), numbered, workers + 1):
            pass


def _warning_of_repeats(batches: Iterator[EventBatch]) -> Iterator[EventBatch]:
    """Warns of an event that comes back after others, since its parts then meet the terms apart."""
    seen: dict[int, int] = {}
    has_warned = False
    for events in batches:
        if not has_warned and (event := _first_repeated(events, seen)) is not None:
            warn(f"{events.source}: event {event} comes again after others. Each run of it counts as an occurrence.")
            has_warned = True
            seen.clear()
        yield events


def _first_repeated(events: EventBatch, seen: dict[int, int]) -> int | None:
    """`seen` has a bit for each event id so far, in pages of 1,024. It is updated."""
    ids: list[int] = events.event[np.r_[True, np.diff(events.event) != 0]].tolist()
    for event in ids:
        page, bit = event >> 10, 1 << (event & 1023)
        if seen.get(page, 0) & bit:
            return event
        seen[page] = seen.get(page, 0) | bit
    return None


def _read_all(inputs: Paths, dialect: Dialect | None) -> tuple[int, Iterator[EventBatch]]:
    if len(inputs) == 1 or not any(path is None or is_pipe(path) for path in inputs):
        sources = [open_source(path, dialect) for path in inputs]
        return _sample_count(sources), chain.from_iterable(source.batches for source in sources)
    # One program may feed several pipes, so none can wait for another to end.
    opened: Queue[Any] = Queue()
    arrived: Queue[Any] = Queue(len(inputs))

    def pump(path: Path | None) -> None:
        queue = opened
        try:
            source = open_source(path, dialect)
            opened.put(source)
            queue = arrived
            for events in source.batches:
                arrived.put(events)
            arrived.put(None)
        except Exception as error:
            queue.put(error)

    for path in inputs:
        Thread(target=pump, args=(path,), daemon=True).start()
    samples = _sample_count([_taken(opened) for _ in inputs])
    return samples, chain.from_iterable(iter(lambda: _taken(arrived), None) for _ in inputs)


def _taken(queue: "Queue[Any]") -> Any:
    if isinstance(taken := queue.get(), Exception):
        raise taken
    return taken


def _sample_count(sources: Sequence[OpenStream]) -> int:
    for source in sources:
        if source.samples != sources[0].samples:
            first = sources[0]
            raise InputError(
                f"{source.name} has {source.samples} samples, but {first.name} has {first.samples}. Run them apart."
            )
    return sources[0].samples
