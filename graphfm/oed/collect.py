"""Sums a batch's ground-up, gross and net rows by occurrence and by row of the level."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import polars as pl

from graphfm.engine.data.rows import group_codes
from graphfm.engine.plan.outcome import Outcome
from graphfm.oed.summaries import Summaries

VIEWS = ("GroundUp", "Gross", "Ceded", "Net")


@dataclass(frozen=True)
class Collect:
    """Runs on the worker. `labels` has the column that numbers each view's rows."""

    rows: Summaries
    labels: dict[str, str]
    key: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*VIEWS, *self.labels]))

    def __call__(self, outcome: Outcome) -> pl.DataFrame:
        occurrence = ["Trial", "Time", *self.key]
        parts = []
        while outcome.rows:
            (view, _), frame = cast("tuple[Any, pl.DataFrame]", outcome.rows.popitem())
            source, row = self.rows.locate(self.labels[view], frame[self.labels[view]].to_numpy())
            sums = _by_run(frame.select(occurrence), frame["Value"].to_numpy(), source, row)
            parts.append(
                sums.with_columns(pl.col("Value") * (1 if view == "ReinstatementPremium" else -1)).rename(
                    {"Value": view}
                )
            )
        stacked = pl.concat(parts, how="diagonal").with_columns(pl.col(self.labels).fill_null(0.0))
        return self.completed(_summed(stacked, occurrence, list(self.labels)))

    def completed(self, sums: pl.DataFrame) -> pl.DataFrame:
        """With the amounts that follow from the others, and in order."""
        if "Ceded" in self.labels:
            sums = sums.with_columns(Net=pl.col("Gross") - pl.col("Ceded"))
        else:
            net = pl.col("Net" if "Net" in self.labels else "Gross")
            sums = sums.with_columns(Net=net, Ceded=(pl.col("Gross") - net).clip(0))
        return sums.sort("Trial", "Time", *self.key, "row")


def _by_run(occurrences: pl.DataFrame, value: Any, source: Any, row: Any) -> pl.DataFrame:
    """Sums by row of the level, for each run of one occurrence. `source` has the position of each `row`, or is None."""
    opens = occurrences.select(pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))).to_series().to_numpy()
    run, width = np.cumsum(opens) - 1, int(row.max(initial=0)) + 1
    key, value = (run * width + row, value) if source is None else (run[source] * width + row, value[source])
    if key.max(initial=0) < 8 * len(key):
        used = np.flatnonzero(np.bincount(key))
        sums = np.bincount(key, value)[used]
    else:
        used, which = np.unique(key, return_inverse=True)
        sums = np.bincount(which, value)
    firsts = occurrences[np.flatnonzero(opens)[used // width]]
    return firsts.with_columns(row=(used % width).astype(np.int32), Value=sums.astype(np.float64))


def _summed(frame: pl.DataFrame, occurrence: list[str], amounts: list[str]) -> pl.DataFrame:
    codes = group_codes(frame.select(*occurrence, "row"))
    firsts = np.flatnonzero(codes == np.arange(len(codes)))
    sums = {name: np.bincount(codes, frame[name].to_numpy(), len(codes))[firsts].astype(np.float64) for name in amounts}
    return frame.select(*occurrence, "row")[firsts].with_columns(**sums)
