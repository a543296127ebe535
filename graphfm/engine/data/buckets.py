"""The structure that steps share: rows summed into buckets, and flows of values over those.

A bucket is the rows of one occurrence that the plan cannot tell apart. Every operation scales them alike, so steps
run on buckets, and rows are touched again only if they are asked for.
"""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.positions import Positions
from graphfm.engine.data.rows import KEY, ROW, Rows, group_codes
from graphfm.engine.kernels import flows
from graphfm.engine.kernels import rows as kernels
from graphfm.engine.kernels.flows import TYPE_BITS
from graphfm.graph.expression import column_names
from graphfm.jit import Flags, Floats, Ints, Longs
from graphfm.ledger.columns import CORE
from graphfm.ledger.conditions import evaluate_condition
from graphfm.names import normalise_name

TYPE_MASK = (1 << TYPE_BITS) - 1
MEMBER = "_terms_member"
"""Tells which item or cover of a hierarchy a row is."""


class Flow(NamedTuple):
    """A step's result: an entry for some buckets and record types, in ascending order of index."""

    buckets: "Buckets"
    index: Longs  # type: ignore[assignment]
    """Each entry's bucket, shifted left by TYPE_BITS, and the code of its record type."""
    value: Floats
    single: bool = False
    """No occurrence has two entries."""

    @property
    def bucket(self) -> Longs:
        return self.index >> TYPE_BITS

    def through(self, kernel: Callable[..., int], *arguments: Any) -> "Flow":
        """Run a kernel that writes at most one entry for each that it reads."""
        index = np.empty(len(self.index), np.int64)
        value = np.empty(len(self.index))
        count = kernel(self.index, self.value, *arguments, index, value)
        return Flow(self.buckets, index[:count], value[:count], self.single)

    def entries(self, keep: Flags) -> "Flow":
        return self.through(flows.select, keep, 0)

    def summed(self, span: Ints, by: tuple[str, ...] = ()) -> "FlowSums":
        """By span, which numbers each bucket's occurrence or trial, and by these columns."""
        size = len(self.index)
        member = np.empty(size, np.int32)
        head = np.empty(size, np.int64)
        total = np.empty(size)
        if by:
            found = np.zeros(len(span), np.int32)
            count = flows.sum_groups(self.index, self.value, span, self.buckets.codes(by), found, member, head, total)
        else:
            count = flows.sum_runs(self.index, self.value, span, member, head, total)
        return FlowSums(self, Flow(self.buckets, head[:count], total[:count], not by), member)

    def by_occurrence(self, by: tuple[str, ...] = ()) -> "FlowSums":
        return FlowSums(self, self, None) if self.single else self.summed(self.buckets.occurrence, by)


class FlowSums(NamedTuple):
    """A flow's entries, and their sums."""

    flow: Flow
    sums: Flow
    member: Ints | None
    """The sum that each entry is in; None where each is its own."""

    def each(self, flags: Flags) -> Flags:
        return flags if self.member is None else flags[self.member]

    def scaled_to(self, new: Floats, leaves_zero_sums: bool, keep_zeros: bool) -> Flow:
        member = np.arange(len(new), dtype=np.int32) if self.member is None else self.member
        return self.flow.through(flows.spread, member, self.sums.value, new, leaves_zero_sums, keep_zeros)


class _Kinds(NamedTuple):
    """Rows are of one kind if they agree in some columns."""

    columns: Collection[str]
    """Normalised."""
    of_row: Ints
    """For each row, the first row of its kind."""


class _RowsByBucket(NamedTuple):
    order: Longs
    """The rows in order of bucket. Empty if they are so already."""
    begin: Ints
    """Where each bucket's rows begin in that order."""
    end: Ints


class Buckets:
    """Groups of rows that agree in occurrence, type, sign and `columns`. If those have "value", each row is alone."""

    def __init__(self, rows: Rows, columns: Collection[str], one_type: bool = False) -> None:
        frame, size = rows.frame, rows.frame.height
        splits = [
            name for name in frame.columns if normalise_name(name) in columns or (name == "Type" and not one_type)
        ]
        self.rows = rows
        self._row = rows.begin
        """The first row of each bucket."""
        self._total = rows.total
        self._of_row: Ints | None = None
        """The bucket of each row. None if each occurrence is one bucket."""
        self._kinds: _Kinds | None = None
        self._one_row_each = rows.occurrences == size or bool((rows.end - rows.begin == 1).all())
        self.occurrence: Ints = np.arange(rows.occurrences, dtype=np.int32)
        # Losses and recoveries get buckets of their own, since one that sums to 0 could not be allocated.
        if not self._one_row_each and (splits or rows.value.max() > 0):
            kind = np.arange(size, dtype=np.int32) if "value" in columns else np.zeros(size, np.int32)
            if splits and "value" not in columns:
                kind = group_codes(frame.select(splits))
                self._kinds = _Kinds(set(map(normalise_name, splits)), kind)
            self._of_row = np.full(size, size, np.int32)
            first = np.empty(size, np.int32)
            total = np.empty(size)
            found = np.zeros(2 * size, np.int32)
            count = kernels.sum_buckets(rows.begin, rows.end, kind, rows.value, found, self._of_row, first, total)
            self._row, self._total = first[:count], total[:count]
            self.occurrence = self.occurrence.repeat(np.diff(self._of_row[rows.begin], append=count))
        self._origin: Longs | None = None
        """After `split`, the bucket that each was split from."""
        self._labels = pl.DataFrame()
        self._first_id = 0
        self._extents: _RowsByBucket | None = None
        self._reset()

    def _reset(self) -> None:
        self.trial: Ints = (self.rows.trials(self._row) - self.rows.first_trial).astype(np.int32)
        """Counts from the batch's first trial."""
        self.single = self.rows.occurrences == len(self._row) and self._origin is None
        self._time: Floats | None = None
        self._codes: dict[tuple[str, ...], Ints] = {}
        self._tested: dict[tuple[str, ...], tuple[pl.DataFrame, Ints | slice]] = {}

    @property
    def time(self) -> Floats:
        if self._time is None:
            self._time = self.rows.times(self._row)
        return self._time

    def flow(self, type_code: int | None = None) -> Flow:
        """The rows as they came."""
        code = self.rows.frame["Type"].to_numpy().take(self._row) if type_code is None else type_code
        index = np.arange(0, len(self._row) << TYPE_BITS, 1 << TYPE_BITS) | code
        return Flow(self, index, self._total, self.single)

    def split(self, bucket: Longs, labels: pl.DataFrame, first_id: int) -> "Buckets":
        """A bucket for each of `bucket`, which may repeat, told apart by new columns."""
        twin = copy(self)
        kept = [
            name for name in self._labels.columns if normalise_name(name) not in map(normalise_name, labels.columns)
        ]
        twin._labels = self._labels.select(kept)[bucket].hstack(labels) if kept else labels
        twin._origin = bucket if self._origin is None else self._origin[bucket]
        twin._row = self._row[bucket]
        twin.occurrence = self.occurrence[bucket]
        twin._first_id = first_id
        twin._reset()
        return twin

    def metadata(self, names: Sequence[str], bucket: Longs | Ints | None = None) -> pl.DataFrame:
        """These columns for each bucket. One that the rows lack is null."""
        row = self._row if bucket is None else self._row[bucket]
        in_rows = {normalise_name(name): name for name in self.rows.frame.columns}
        in_labels = {normalise_name(name): name for name in self._labels.columns}

        def column(name: str) -> pl.Series:
            if name == KEY:
                return pl.Series(self.rows.rank.take(row))
            if normalise_name(name) in in_labels:
                labels = self._labels[in_labels[normalise_name(name)]]
                return labels if bucket is None else labels.gather(bucket)
            if normalise_name(name) in in_rows:
                return self.rows.frame[in_rows[normalise_name(name)]].gather(row)
            return pl.repeat(None, len(row), eager=True)

        return pl.DataFrame([column(name).alias(name) for name in names])

    def codes(self, by: tuple[str, ...]) -> Ints:
        """For each bucket, the first bucket that has the same values in these columns."""
        if by not in self._codes:
            self._codes[by] = group_codes(self.metadata(by))
        return self._codes[by]

    def has_blanks(self, names: Sequence[str]) -> bool:
        columns = (*self.rows.frame, *self._labels)
        return any(
            column.has_nulls() for column in columns if normalise_name(column.name) in map(normalise_name, names)
        )

    def matches(self, expression: str) -> Flags:
        names = tuple(column_names(expression)) or ("Trial",)
        if names not in self._tested:
            self._tested[names] = self._distinct(names)
        values, own = self._tested[names]
        return evaluate_condition(values, expression).to_numpy()[own]

    def _distinct(self, names: Sequence[str]) -> tuple[pl.DataFrame, Ints | slice]:
        """These columns, and which row of them is each bucket's. A text column has few values as a rule."""
        kinds = self._kinds if self._origin is None else None
        if kinds is None or any(normalise_name(name) not in kinds.columns for name in names):
            return self.metadata(names), slice(None)
        kind = kinds.of_row.take(self._row)
        count = len(self._row)
        sample = np.full(kind.max(initial=0) + 1, count, np.int32)
        sample[kind] = np.arange(count, dtype=np.int32)
        is_used = sample < count
        return self.metadata(names, sample[is_used]), (np.cumsum(is_used) - 1).take(kind)

    def allocate(self, flow: Flow, columns: Collection[str] | None = None, traced: bool = False) -> Positions:
        """The flow as rows: each gets the share of its bucket's value that it had of its bucket's input.

        With `traced`, they have the column ROW.
        """
        rows = self.rows
        entry, row, value = self._shares(flow)

        def wanted(name: str) -> bool:
            return columns is None or normalise_name(name) in columns

        labels = [name for name in self._labels.columns if wanted(name)]
        replaced = {*map(normalise_name, [*CORE, *labels]), ROW}
        kept = [column for column in rows.frame if normalise_name(column.name) not in replaced and wanted(column.name)]
        code = (flow.index & TYPE_MASK).astype(np.uint16)[entry]
        core = {"Trial": rows.trial.take(row), "Time": rows.time.take(row), "Type": code, "Value": value}
        tables = [(pl.DataFrame(kept), row)]
        if labels:
            tables.append((self._labels.select(labels), flow.bucket[entry]))
        if traced:
            core[ROW] = self._row_ids(flow, entry, row)
        return Positions(core, tables)

    def _shares(self, flow: Flow) -> tuple[Any, Any, Floats]:
        """For each row of the flow's buckets: its entry in the flow, the row, and its part of the entry's value."""
        if self._one_row_each:
            return slice(None), self._row.take(flow.bucket), flow.value
        bucket = flow.bucket if self._origin is None else self._origin[flow.bucket]
        order, begins, ends = self._rows_by_bucket()
        begin = begins.take(bucket)
        end = ends.take(bucket)
        total = self._total.take(bucket)
        size = int((end - begin).sum())
        entry = np.empty(size, np.int64)
        row = np.empty(size, np.int64)
        value = np.empty(size)
        kernels.share_out(begin, end, flow.value, total, order, self.rows.value, entry, row, value)
        return entry, row, value

    def _row_ids(self, flow: Flow, entry: Any, row: Longs) -> Any:
        if self._origin is None:
            frame = self.rows.frame
            return frame[ROW].to_numpy()[row] if ROW in frame.columns else row + np.int64(self.rows.first_id)
        # Each bucket that was split off has rows of its own.
        within = 0 if isinstance(entry, slice) else np.arange(len(entry)) - np.searchsorted(entry, entry)
        _, begin, end = self._rows_by_bucket()
        last_id = np.cumsum((end - begin)[self._origin], dtype=np.int64)
        return last_id[flow.bucket][entry] - within + self._first_id

    def _rows_by_bucket(self) -> _RowsByBucket:
        if self._of_row is None:
            return _RowsByBucket(np.zeros(0, np.int64), self.rows.begin, self.rows.end)
        if self._extents is None:
            count = len(self._total)
            offsets = np.r_[0, np.cumsum(np.bincount(self._of_row, minlength=count)[:count])].astype(np.int32)
            self._extents = _RowsByBucket(np.argsort(self._of_row, kind="stable"), offsets[:-1], offsets[1:])
        return self._extents
