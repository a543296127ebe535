"""Sources for ORD tables, which have several samples of each period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from graphfm.jit import Longs
from graphfm.ledger.sorting import by_trial
from graphfm.ledger.source import Source, Wrapper


@dataclass(frozen=True, eq=False)
class OneSample(Wrapper):
    """Just the rows of one SampleId or SampleType."""

    column: str
    value: int

    def inner_columns(self, columns: Sequence[str]) -> Sequence[str]:
        return list(dict.fromkeys([*columns, self.column]))

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        rows = self.inner.read(trials, self.inner_columns(columns), floor)
        rows = rows.filter(rows[self.column] == self.value)
        return rows if self.column in columns else rows.drop(self.column)


@dataclass(frozen=True, eq=False)
class SamplesAsTrials(Wrapper):
    """Sample s of the pth period is trial (p - 1) * samples + s."""

    column: str
    samples: int
    first_period: int
    has_mean: bool
    weight_column: str | None

    def inner_columns(self, columns: Sequence[str]) -> Sequence[str]:
        return list(dict.fromkeys([*columns, self.column]))

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        rows = self.inner.read(self._periods(trials), self.inner_columns(columns), floor)
        sample = pl.col(self.column)
        trial = (pl.col("Trial").cast(pl.Int64) - self.first_period) * self.samples + sample
        rows = rows.filter(sample > 0, trial.is_between(trials.start, trials.stop - 1)).with_columns(Trial=trial)
        if self.weight_column in columns:
            rows = rows.with_columns(pl.col(str(self.weight_column)) / self.samples)
        return by_trial(rows if self.column in columns else rows.drop(self.column))

    def narrowed(self, trials: range, is_remote: bool) -> Source:
        return replace(self, inner=self.inner.narrowed(self._periods(trials), is_remote))

    def cuts(self, rows: int) -> Longs:
        """A period that is larger than a batch is split by sample."""
        index = self.inner.index
        cuts = [self._first_trials(index.cuts(rows))]
        parts = np.minimum(np.diff(index.offsets) // rows, self.samples)
        for large in np.flatnonzero(parts > 1):
            within = np.arange(parts[large]) * self.samples // parts[large]
            cuts.append(self._first_trials(index.trials[large]) + within)
        return np.setdiff1d(np.concatenate(cuts), [1])

    def mean_sample(self) -> Source | None:
        return OneSample(self.inner, self.column, -1) if self.has_mean else None

    def _first_trials(self, periods: Longs) -> Longs:
        return (periods - self.first_period) * self.samples + 1

    def _periods(self, trials: range) -> range:
        first, last = ((trial - 1) // self.samples + self.first_period for trial in (trials.start, trials.stop - 1))
        return range(first, last + 1 if trials else first)
