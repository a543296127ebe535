"""What one pass over a loss table finds: its trials, types, signs, times and weights."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import numpy.typing as npt
import polars as pl

from graphfm import limits
from graphfm.files.cells import Cells
from graphfm.ledger import doubts
from graphfm.ledger.keys import as_whole
from graphfm.ledger.layout import KNOWN_TYPES, SURVEYED_ROLES, Clock, Layout
from graphfm.messages import InputError, fold

_MOST_SPELLINGS = 100_000
_ID_NAME = re.compile(r"(id|number|no|key|code|tag|ref|location|site|risk|policy|account)$")


class Survey:
    def __init__(self, layout: Layout, periods: int | None, samples: int | None) -> None:
        self.layout = layout
        self.ordered = True
        self.type_of: dict[str, str] = {}
        """Each spelling in the Type column, and the record type that it means."""
        self.currencies: set[str] = set()
        self.times = (math.inf, -math.inf)
        """The first and last of days or simulated dates, whose years must be counted."""
        self.losses = (math.inf, -math.inf)
        self.total = 0.0
        """Of the Loss rows, signed as the table has them."""
        self.alternatives: set[str] = set()
        """Columns by which rows seem to be alternatives, not parts."""
        self.numbering = (0, 1)
        """Where samples are trials already: what divides every trial less its sample, and the last sample."""
        self.samples: set[int] = set()
        self.sample_types: set[int] = set()
        self.weights = pl.DataFrame(schema={"Trial": pl.Int64, "Weight": pl.Float64})
        self.numeric: dict[str, type[pl.DataType]] = {}
        """The type that each column of text metadata has had so far."""
        self._periods, self._samples = periods, samples
        self._runs: list[tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]] = []
        self._names = {fold(name): name for name in KNOWN_TYPES}
        self._spellings: dict[str, pl.Series] = {}

    def add(self, cells: Cells, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            return
        self._add_trials(cells, rows["Trial"])
        one_type = pl.col("Type").eq_missing(rows["Type"][0]).all() if "Type" in rows.columns else True
        amounts = (*_bounds("Value"), pl.col("Value").sum())
        *found, is_one_type = _summary(rows, *amounts, one_type)
        others = self._other_types(cells, rows["Type"], is_one_type) if "Type" in rows.columns else []
        losses = rows.filter(~pl.col("Type").is_in(others)) if others else rows
        low, high, total = _summary(losses, *amounts) if others else found
        self.losses, self.total = _widen(self.losses, (low, high)), self.total + total
        suspects = [name for name in doubts.suspects(self.layout) if name in rows.columns]
        self.alternatives |= doubts.varying(losses, self.layout, set(suspects) - self.alternatives)
        self._add_numbering(losses, [name for name in suspects if fold(name) in ("sampleid", "sidx")])
        if self.layout.clock in (Clock.CALENDAR, Clock.ELAPSED):
            self.times = _widen(self.times, _summary(rows, *_bounds("Time")))
        roles = self.layout.roles
        if "Currency" in roles:
            cells.reject(roles["Currency"], rows[roles["Currency"]].is_null(), "Name the row's currency.")
            self.currencies |= set(rows[roles["Currency"]].drop_nulls().unique())
        if "SampleId" in roles:
            sample = rows[roles["SampleId"]]
            self.samples |= set(sample.unique())
            cells.reject(sample.name, sample == 0, "Samples count from 1.")
            if self._samples:
                cells.reject(sample.name, sample > self._samples, f"That is beyond --samples {self._samples}.")
        if "SampleType" in roles:
            self.sample_types |= set(rows[roles["SampleType"]].unique())
        if "Weight" in roles:
            self._add_weights(cells, rows.select(pl.col("Trial").cast(pl.Int64), Weight=rows[roles["Weight"]]))
        cells.origin.problems.raise_any()

    def lacks_only_trials(self, cells: Cells) -> bool:
        """Whether later rows with these columns can change nothing but the trials, unless some are recoveries."""
        roles, (lowest, highest) = self.layout.roles, self.losses
        return (
            (highest > 0 if "Loss" in roles else lowest < 0)
            and self.layout.clock in (Clock.ABSOLUTE, Clock.NONE)
            and not {roles.get(role) for role in SURVEYED_ROLES} & set(cells.frame.columns)
            and all(dtype.is_numeric() or dtype.is_temporal() for dtype in cells.frame.dtypes)
        )

    def add_trials(self, cells: Cells) -> None:
        if cells.frame.is_empty():
            return
        trial = cells.integers(self.layout.roles["Trial"])
        cells.origin.problems.raise_any()
        self._add_trials(cells, trial)
        cells.origin.problems.raise_any()

    def add_text_metadata(self, rows: pl.DataFrame, decimal: str | None) -> pl.DataFrame:
        """A column becomes numeric only if no id can change by it: 007, and 1.10 beside 1.1, stay text.

        Gives the rows with their whole numbers parsed, since those give the same text back if they must.
        """
        fraction = rf"^-?(0|[1-9]\d{{0,14}})({re.escape(decimal or '.')}\d+)?([eE][-+]?\d\d?)?$"
        for column in self.layout.metadata:
            cells, so_far = rows[column], self.numeric.get(column, pl.Int64)
            if cells.dtype != pl.String or so_far == pl.String or cells.count() == 0:
                continue
            if so_far == pl.Int64 and (whole := as_whole(cells)) is not None:
                self.numeric[column], rows = pl.Int64, rows.with_columns(whole)
            elif not _ID_NAME.search(fold(column)) and _all_match(cells, fraction) and self._stay_apart(cells):
                self.numeric[column] = pl.Float64
            else:
                self.numeric[column] = pl.String
        return rows

    def _stay_apart(self, cells: pl.Series) -> bool:
        """Whether no two spellings are one number. Ids that would meet do so long before so many have been seen."""
        known = self._spellings.get(cells.name, cells.clear())
        if len(known) > _MOST_SPELLINGS:
            return True
        known = self._spellings[cells.name] = pl.concat([known, cells.drop_nulls()]).unique()
        return known.str.replace(",", ".", literal=True).cast(pl.Float64).n_unique() == len(known)

    def _add_numbering(self, rows: pl.DataFrame, columns: list[str]) -> None:
        for column in columns if self.layout.is_ledger else ():
            sample = rows[column].cast(pl.Int64, strict=False)
            before = (rows["Trial"] - sample).drop_nulls().to_numpy()
            last = int(sample.drop_nulls().to_numpy().max(initial=1))
            self.numbering = int(np.gcd.reduce(before, initial=self.numbering[0])), max(last, self.numbering[1])

    def trial_counts(self) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]:
        """The trials that have rows, ascending, and how many each has."""
        if not self._runs:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        trials, counts = (np.concatenate(column) for column in zip(*self._runs, strict=True))
        order = np.argsort(trials, kind="stable")
        trials, counts = trials[order], counts[order]
        firsts = np.flatnonzero(np.r_[True, trials[1:] != trials[:-1]])
        return trials[firsts], np.add.reduceat(counts, firsts)

    def _add_trials(self, cells: Cells, trial: pl.Series) -> None:
        if self.ordered:
            trials, counts = _runs(chunk.to_numpy() for chunk in trial.get_chunks())
            follows = not self._runs or trials[0] >= self._runs[-1][0][-1]
            self.ordered = bool(follows and (trials[1:] >= trials[:-1]).all())
        if not self.ordered:
            trials, counts = _counts(trial.to_numpy())
        self._runs.append((trials, counts))
        if not self.ordered and sum(len(run) for run, _ in self._runs[1:]) > 4 * len(self._runs[0][0]):
            self._runs = [self.trial_counts()]
        column = self.layout.roles["Trial"]
        if trials[0] < 0:
            cells.reject(column, trial < 0, "Trials count from 0 or 1.")
        if self._periods and trials[-1] > self._periods:
            remedy = f"That is beyond --trials {self._periods}. Give the true count, or number the trials from 1."
            cells.reject(column, trial > self._periods, remedy)

    def _other_types(self, cells: Cells, kind: pl.Series, alike: bool) -> list[str]:
        """Notes each spelling, and gives those that do not mean Loss."""
        spellings = [kind[0]] if alike else kind.unique(maintain_order=True).to_list()
        if len(self.type_of.keys() | spellings) > limits.RECORD_TYPES:
            raise InputError(
                f"{cells.origin.name}: more than {limits.RECORD_TYPES} record types. Check the Type column."
            )
        for spelling in spellings:
            if spelling is None or not spelling.strip():
                column = self.layout.roles["Type"]
                cells.reject(column, cells.text(column).is_null(), "Give a record type, such as Loss.")
            else:
                self.type_of[spelling] = self._names.setdefault(fold(spelling), spelling.strip())
        return [spelling for spelling in spellings if self.type_of.get(spelling, "Loss") != "Loss"]

    def _add_weights(self, cells: Cells, weights: pl.DataFrame) -> None:
        column = self.layout.roles["Weight"]
        cells.reject(column, weights["Weight"] < 0, "A weight cannot be negative.")
        self.weights = pl.concat([self.weights, weights]).unique("Trial", keep="first")
        first = weights.select("Trial").join(self.weights, on="Trial", how="left", maintain_order="left")["Weight"]
        cells.reject(column, weights["Weight"] != first, "An earlier row gives this period another weight. Keep one.")


def _runs(chunks: Iterable[Any]) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]:
    """The value and length of each run of equal neighbours. The end of a chunk ends one."""
    values, ends, size = [], [np.zeros(1, np.int64)], 0
    for chunk in filter(len, chunks):
        lasts = (chunk[1:] != chunk[:-1]).nonzero()[0]
        values += [chunk[lasts], chunk[-1:]]
        ends += [lasts + (size + 1), np.array([size + len(chunk)])]
        size += len(chunk)
    bounds = np.concatenate(ends)
    return np.concatenate(values, dtype=np.int64), bounds[1:] - bounds[:-1]


def _counts(trial: npt.NDArray[Any]) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]:
    low = int(trial.min())
    if int(trial.max()) - low > 8 * len(trial):
        return _runs([np.sort(trial)])
    counts = np.bincount(trial.astype(np.int64, copy=False) - low)
    return np.flatnonzero(counts) + low, counts[counts > 0]


def _summary(rows: pl.DataFrame, *aggregates: pl.Expr | bool) -> tuple[Any, ...]:
    """All in one pass, on every core."""
    named = {str(n): aggregate for n, aggregate in enumerate(aggregates)}
    return rows.lazy().select(**named).collect(engine="streaming").row(0)


def _bounds(column: str) -> tuple[pl.Expr, pl.Expr]:
    return pl.col(column).min(), pl.col(column).max()


def _widen(bounds: tuple[float, float], found: tuple[Any, ...]) -> tuple[float, float]:
    low, high = found
    return bounds if low is None else (min(bounds[0], low), max(bounds[1], high))


def _all_match(cells: pl.Series, pattern: str) -> bool:
    return cells.head(100).str.contains(pattern).all() and cells.str.contains(pattern).all()
