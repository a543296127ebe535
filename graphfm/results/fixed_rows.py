"""A book's rows that every trial has, such as premiums. They are most of its rows, so they are never sorted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.steps.mix import Fixed
from graphfm.jit import Floats

POSITION = "\0contract"
"""That of a row's contract in the book."""


@dataclass(frozen=True)
class FixedRows:
    one_trial: pl.DataFrame
    """In order of time and contract."""
    weight_column: str | None
    weights: Floats
    """One for each trial, or just one if they are even."""
    first_trial: int

    @classmethod
    def of(cls, records: Sequence[Sequence[Fixed]], schemas: Sequence[pl.Schema], inputs: Inputs) -> "FixedRows":
        """Each contract has its records, and its own columns."""
        setting, rows = inputs.setting, []
        currency = setting.columns.get("currency")
        for position, (own, schema) in enumerate(zip(records, schemas, strict=True)):
            in_currency = {currency: setting.currency} if currency and currency in schema else {}
            rows += [
                {"Time": row.time, "Type": setting.types[row.type], "Value": row.value, POSITION: position}
                | in_currency
                for row in own
                if row.value
            ]
        columns = {name: dtype for schema in schemas for name, dtype in schema.items()}
        frame = pl.DataFrame(rows, columns | {POSITION: pl.Int32()}).sort("Time", POSITION, maintain_order=True)
        weight = setting.weight if setting.weight in columns else None
        weights = np.full(1, 1 / setting.trials) if inputs.weights is None else inputs.weights
        return cls(frame, weight, weights, inputs.trials.start)

    def merged_into(self, rows: pl.DataFrame, trials: range) -> pl.DataFrame:
        """`rows` are the others of these trials, in order of trial, time and contract. They come last on a tie."""
        each = self.one_trial.height
        if not each:
            return rows
        trial = rows["Trial"].to_numpy() - trials.start
        is_fixed = np.ones(rows.height + each * len(trials), np.bool_)
        is_fixed[np.arange(rows.height) + trial * each + self._before(rows)] = False
        source = np.empty(len(is_fixed), np.uint32)
        source[is_fixed] = np.tile(np.arange(each, dtype=np.uint32), len(trials))
        source[~is_fixed] = np.arange(each, each + rows.height, dtype=np.uint32)
        number = np.arange(trials.start, trials.stop).repeat(np.bincount(trial, minlength=len(trials)) + each)
        both = pl.concat([self.one_trial, rows], how="diagonal_relaxed", rechunk=True)
        merged = both.drop("Trial")[pl.Series(source)].insert_column(0, pl.Series("Trial", number))
        if self.weight_column:
            weight = self.weights.take(number - self.first_trial, mode="clip")
            merged = merged.with_columns(pl.Series(self.weight_column, weight, both.schema[self.weight_column]))
        return merged

    def _before(self, rows: pl.DataFrame) -> np.ndarray:
        """For each row, how many of its trial's fixed rows go before it."""
        times = self.one_trial["Time"].to_numpy()
        time = rows["Time"].to_numpy()
        before = np.searchsorted(times, time)
        tied = np.flatnonzero(times.take(before, mode="clip") == time)
        # The first row of a time, and then the contract, make one ascending number.
        keys = np.searchsorted(times, times) << 32 | self.one_trial[POSITION].to_numpy()
        before[tied] = np.searchsorted(keys, before[tied] << 32 | rows[POSITION].to_numpy()[tied], "right")
        return before
