"""Sums a batch's ground-up, gross and net rows by occurrence and by row of the level."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import polars as pl

from graphfm.engine.data.rows import group_codes
from graphfm.engine.plan.outcome import Outcome
from graphfm.oed.summaries import Summaries

PERSPECTIVES = ("GroundUp", "Gross", "Ceded", "Net")
"""The amounts that every result has. A run by treaty may also have ReinstatementPremium."""


@dataclass(frozen=True)
class Collect:
    """Runs on the worker."""

    summaries: Summaries
    labels: dict[str, str]
    """For each perspective that the engine works out, the column that numbers its items, covers or treaties."""
    key: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*PERSPECTIVES, *self.labels]))

    def __call__(self, outcome: Outcome) -> pl.DataFrame:
        occurrence = ["Trial", "Time", *self.key]
        parts = []
        while outcome.rows:
            (perspective, _), frame = cast("tuple[Any, pl.DataFrame]", outcome.rows.popitem())
            label = self.labels[perspective]
            source, row = self.summaries.locate(label, frame[label].to_numpy())
            sums = _by_run(frame.select(occurrence), frame["Value"].to_numpy(), source, row)
            sign = 1 if perspective == "ReinstatementPremium" else -1  # The engine's losses are negative.
            parts.append(sums.with_columns(pl.col("Value") * sign).rename({"Value": perspective}))
        stacked = pl.concat(parts, how="diagonal").with_columns(pl.col(self.labels).fill_null(0.0))
        return self.completed(_summed(stacked, occurrence, list(self.labels)))

    def completed(self, sums: pl.DataFrame) -> pl.DataFrame:
        """Adds the amounts that follow from the others, and sorts the rows."""
        if "Ceded" in self.labels:
            sums = sums.with_columns(Net=pl.col("Gross") - pl.col("Ceded"))
        else:
            net = pl.col("Net" if "Net" in self.labels else "Gross")
            sums = sums.with_columns(Net=net, Ceded=(pl.col("Gross") - net).clip(0))
        return sums.sort("Trial", "Time", *self.key, "row")


def _by_run(occurrences: pl.DataFrame, value: Any, source: Any, row: Any) -> pl.DataFrame:
    """Sums by row of the level, within each run of neighbouring values that are of one occurrence.

    `source` and `row` are as `Summaries.locate` gives them.
    """
    starts_run = occurrences.select(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).to_series().to_numpy()
    run = np.cumsum(starts_run) - 1
    if source is not None:
        run, value = run[source], value[source]
    width = int(row.max(initial=0)) + 1
    key = run * width + row
    if key.max(initial=0) < 8 * len(key):  # Where the keys are dense, counting is faster than sorting.
        used = np.flatnonzero(np.bincount(key))
        sums = np.bincount(key, value)[used]
    else:
        used, which = np.unique(key, return_inverse=True)
        sums = np.bincount(which, value)
    firsts = occurrences[np.flatnonzero(starts_run)[used // width]]
    return firsts.with_columns(row=(used % width).astype(np.int32), Value=sums.astype(np.float64))


def _summed(frame: pl.DataFrame, occurrence: list[str], amounts: list[str]) -> pl.DataFrame:
    codes = group_codes(frame.select(*occurrence, "row"))
    firsts = np.flatnonzero(codes == np.arange(len(codes)))
    sums = {name: np.bincount(codes, frame[name].to_numpy(), len(codes))[firsts].astype(np.float64) for name in amounts}
    return frame.select(*occurrence, "row")[firsts].with_columns(**sums)
