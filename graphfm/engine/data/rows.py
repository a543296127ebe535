"""A batch's rows, sorted once and grouped into occurrences."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.timing import Timing
from graphfm.engine.kernels import rows as kernels
from graphfm.jit import Floats, Ints, Longs
from graphfm.ledger.keys import NO_KEY, key_numbers, plain_ids

ROW = "\0row"
"""Tells which input row a row comes from."""
KEY = "\0key"
"""With a number after it, a column of the occurrence key in the one form that every file has it in."""


class Occurrences(NamedTuple):
    """What names some occurrences, in any file."""

    trial: Longs
    time: Floats
    key: Longs
    """A whole number as it is, and any other key hashed."""
    texts: dict[int, str]
    """The keys that were hashed."""

    @classmethod
    def joined(cls, pieces: Sequence["Occurrences"]) -> "Occurrences":
        return cls(
            trial=np.concatenate([each.trial for each in pieces]),
            time=np.concatenate([each.time for each in pieces]),
            key=np.concatenate([each.key for each in pieces]),
            texts={number: text for each in pieces for number, text in each.texts.items()},
        )

    def take(self, positions: Longs | Ints) -> "Occurrences":
        return Occurrences(self.trial.take(positions), self.time.take(positions), self.key.take(positions), self.texts)

    def keys(self, name: str) -> pl.Series:
        """As the ledgers have them: whole numbers if all are, and else text."""
        keys = pl.Series(name, self.key).replace(NO_KEY, None)
        if not self.texts:
            return keys
        return keys.cast(pl.String).replace(list(map(str, self.texts)), list(self.texts.values()))


class Rows:
    """Rows in order of trial, time and key. Type holds codes. Occurrences that stay under `floor` are passed over."""

    def __init__(self, frame: pl.DataFrame, first_trial: int, first_id: int, floor: float, timing: Timing) -> None:
        self.key = sorted(name for name in frame.columns if name.startswith(KEY))
        frame = frame.clone()
        trial = _as_one_array(frame, "Trial", np.int64)
        time = _as_one_array(frame, "Time", np.float64)
        value = _as_one_array(frame, "Value", np.float64)
        rank = _key_ranks(frame, self.key)
        ends = np.ones(frame.height, np.bool_)  # Whether each row is the last of its occurrence.
        misplaced = np.zeros(frame.height, np.bool_)
        kernels.compare_rows(trial, time, rank, ends, misplaced)
        if misplaced.any():
            frame = _in_order(frame.hstack([pl.Series(KEY, rank)]), np.flatnonzero(misplaced))
            trial, time, value, rank = (frame[name].to_numpy() for name in ("Trial", "Time", "Value", KEY))
            frame.drop_in_place(KEY)
            kernels.compare_rows(trial, time, rank, ends, misplaced)
        if ends.all():  # Each row is an occurrence.
            kept = np.flatnonzero(value < -floor) if floor >= 0 else np.arange(frame.height)
            begin = kept.astype(np.int32)
            total = value.take(kept)
            end, count = begin + 1, len(begin)
        else:
            begin, end = np.empty((2, frame.height), np.int32)
            total = np.empty(frame.height)
            count = kernels.sum_occurrences(ends, value, floor, begin, end, total)
        self.frame, self.first_trial, self.first_id = frame, first_trial, first_id
        self.timing = timing
        self.trial: Longs = trial
        self.time: Floats = time
        self.value: Floats = value
        self.occurrences = count
        self.begin = begin[:count]
        self.end = end[:count]
        self.total = total[:count]
        self.rank = rank
        """Sorts as the keys do."""
        self._trials: Longs = trial.take(self.begin)
        self._times: Floats | None = None

    def times(self, row: Ints) -> Floats:
        """The times of these rows. The occurrences' times are asked for most, so they are taken only once."""
        if row is not self.begin:
            return self.time.take(row)
        self._times = self.time.take(row) if self._times is None else self._times
        return self._times

    def trials(self, row: Ints) -> Longs:
        return self._trials if row is self.begin else self.trial.take(row)

    def names(self, chosen: Longs | Ints) -> Occurrences:
        """The trial, time and key of the occurrences at these positions."""
        first_rows = self.begin.take(chosen)
        trial, time = self._trials.take(chosen), self.time.take(first_rows)
        if not self.key or _is_whole(self.frame, self.key):
            return Occurrences(trial, time, self.rank.take(first_rows), {})
        return Occurrences(trial, time, *key_numbers(self.frame.select(self.key)[first_rows]))


def key_columns(frame: pl.DataFrame, key: Sequence[str]) -> list[pl.Series]:
    """7, 7.0 and "7" are one key."""
    return [plain_ids(frame[name]).alias(f"{KEY}{n}") for n, name in enumerate(key)]


def group_codes(frame: pl.DataFrame) -> Ints:
    """For each row, the first row that equals it."""
    numbered = frame.with_columns(pl.int_range(frame.height, dtype=pl.Int32).alias(ROW + "s"))
    return numbered.select(pl.col(ROW + "s").min().over(frame.columns)).to_series().to_numpy()


def _as_one_array(frame: pl.DataFrame, name: str, dtype: Any) -> Any:
    """Joins a column's chunks, in place. numpy does so faster than polars, since it reuses freed memory."""
    chunks = [chunk.to_numpy() for chunk in frame[name].get_chunks()]
    if len(chunks) == 1 and chunks[0].dtype == dtype:
        return chunks[0]
    array = np.concatenate(chunks, dtype=dtype)
    frame.replace_column(frame.get_column_index(name), pl.Series(name, array))
    return array


def _is_whole(frame: pl.DataFrame, key: Sequence[str]) -> bool:
    return len(key) == 1 and frame[key[0]].dtype == pl.Int64


def _key_ranks(frame: pl.DataFrame, key: Sequence[str]) -> Longs:
    """Integers that sort as the occurrence keys do: numbers as numbers, even where they are stored as text."""
    if not key or frame.is_empty():
        return np.full(frame.height, NO_KEY)
    if _is_whole(frame, key):
        column = frame[key[0]]
        return column.fill_null(NO_KEY).to_numpy() if column.has_nulls() else _as_one_array(frame, key[0], np.int64)
    codes = group_codes(frame.select(key))
    firsts = np.flatnonzero(codes == np.arange(len(codes)))
    columns = []
    for column in frame.select(key)[firsts]:
        columns += [column.cast(pl.Float64, strict=False), column] if column.dtype == pl.String else [column]
    keys = pl.DataFrame({str(n): column for n, column in enumerate(columns)})
    rank = np.empty(len(codes), np.int64)
    rank[firsts[keys.select(pl.arg_sort_by(keys.columns)).to_series().to_numpy()]] = np.arange(len(firsts))
    return rank[codes]


def _in_order(frame: pl.DataFrame, wrong: Longs) -> pl.DataFrame:
    """By trial, time and KEY. Ties keep their order. `wrong` has the rows that belong after the next one."""
    trial, time, rank = (frame[name].to_numpy() for name in ("Trial", "Time", KEY))
    places = np.arange(len(trial))
    is_by_trial = (trial[wrong] <= trial[wrong + 1]).all()
    if is_by_trial:
        order = places.copy()
    else:
        order = np.argsort(trial, kind="stable")
        wrong = places
    kernels.sort_within_trials(trial, time, rank, wrong, order, np.empty(2 * len(order) + 1, np.int64))
    moved = np.flatnonzero(order != places)
    if 16 * len(moved) > len(order):
        return frame[pl.Series(order.astype(np.uint32))]

    def reordered(column: pl.Series) -> pl.Series:
        if column.dtype not in (pl.Int64, pl.Float64, pl.UInt16) or column.has_nulls():
            return column.gather(order)
        values = column.to_numpy()
        if (values[moved] == values[order[moved]]).all():
            return column
        values = values.copy()
        values[moved] = values[order[moved]]
        return pl.Series(column.name, values)

    return pl.DataFrame(list(map(reordered, frame)))
