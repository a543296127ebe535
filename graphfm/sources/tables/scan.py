"""What one pass over a loss table finds: its trials, types, signs, times and weights."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import polars as pl

from graphfm import limits
from graphfm.files.cells import Cells
from graphfm.jit import Longs
from graphfm.ledger.calendar import YEAR_SPAN, Clock
from graphfm.ledger.columns import KNOWN_TYPES
from graphfm.ledger.keys import as_whole
from graphfm.messages import InputError
from graphfm.names import normalise_name
from graphfm.sources.layout import SCANNED_ROLES, Layout
from graphfm.sources.options import ReadOptions, show_trials

_MOST_SPELLINGS = 100_000
_ID_NAME = re.compile(r"(id|number|no|key|code|tag|ref|location|site|risk|policy|account)$")


class TrialCounts(NamedTuple):
    trials: Longs
    rows: Longs
    """How many each of them has."""


class Bounds(NamedTuple):
    lowest: float = math.inf
    highest: float = -math.inf

    def widened(self, lowest: Any, highest: Any) -> "Bounds":
        """They are None where there were no values."""
        return self if lowest is None else Bounds(min(self.lowest, lowest), max(self.highest, highest))


class Scan:
    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self.layout, self._options = layout, options
        self.rows = 0
        self.ordered = True
        self.type_of: dict[str, str] = {}
        """Each spelling in the Type column, and the record type that it means."""
        self.currencies: set[str] = set()
        self.times = Bounds()
        """The first and last of days or simulated dates, whose years must be counted."""
        self.losses = Bounds()
        self.total = 0.0
        """The sum of the Loss rows, signed as the table has them."""
        self.sample_divisor = 0
        """Where samples are trials already, the greatest common divisor of each trial less its sample."""
        self.last_sample = 1
        self.samples: set[int] = set()
        self.sample_types: set[int] = set()
        self.weights = pl.DataFrame(schema={"Trial": pl.Int64, "Weight": pl.Float64})
        self.numeric: dict[str, type[pl.DataType]] = {}
        """The type that each column of text metadata has had so far."""
        self._chunk_counts: list[TrialCounts] = []
        self._type_names = {normalise_name(name): name for name in KNOWN_TYPES}
        self._spellings: dict[str, pl.Series] = {}
        """The distinct texts of each column of metadata that may be fractions."""

    @property
    def sample_columns(self) -> list[str]:
        """The columns that show how the samples of a period were made trials, if graphfm wrote the table."""
        others = self.layout.others if self.layout.is_ledger else ()
        return [name for name in others if normalise_name(name) in ("sampleid", "sidx")]

    @property
    def years(self) -> range:
        """The years that its times span."""
        is_dated = "EventDate" in self.layout.roles
        if not self.rows or not (is_dated or self.layout.clock is Clock.ELAPSED):
            return range(1)
        first, last = (int(time // YEAR_SPAN) for time in self.times)
        return range(first if is_dated else 0, last + 1)

    def add(self, cells: Cells, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            return
        self._add_trials(cells, rows["Trial"])
        self._add_losses(cells, rows)
        if self.layout.clock in (Clock.CALENDAR, Clock.ELAPSED):
            self.times = self.times.widened(*_summary(rows, *_min_and_max("Time")))
        roles = self.layout.roles
        if "Currency" in roles:
            cells.reject(roles["Currency"], rows[roles["Currency"]].is_null(), "Name the row's currency.")
            self.currencies |= set(rows[roles["Currency"]].drop_nulls().unique())
        if "SampleId" in roles:
            sample = rows[roles["SampleId"]]
            self.samples |= set(sample.unique())
            cells.reject(sample.name, sample == 0, "Samples count from 1.")
            if most := self._options.samples:
                cells.reject(sample.name, sample > most, f"That is beyond --samples {most}.")
        if "SampleType" in roles:
            self.sample_types |= set(rows[roles["SampleType"]].unique())
        if "Weight" in roles:
            self._add_weights(cells, rows.select(pl.col("Trial").cast(pl.Int64), Weight=rows[roles["Weight"]]))
        cells.origin.problems.raise_any()

    def _add_losses(self, cells: Cells, rows: pl.DataFrame) -> None:
        """Most chunks have only Loss rows, and then one pass over them is enough."""
        has_types = "Type" in rows.columns
        one_type = pl.col("Type").eq_missing(rows["Type"][0]).all() if has_types else True
        amounts = (*_min_and_max("Value"), pl.col("Value").sum())
        lowest, highest, total, is_one_type = _summary(rows, *amounts, one_type)
        others = self._other_types(cells, rows["Type"], is_one_type) if has_types else []
        losses = rows
        if others:
            losses = rows.filter(~pl.col("Type").is_in(others))
            lowest, highest, total = _summary(losses, *amounts)
        self.losses = self.losses.widened(lowest, highest)
        self.total += total
        for column in self.sample_columns:
            self._add_numbering(losses["Trial"], losses[column].cast(pl.Int64, strict=False))

    def absorb(self, later: "Scan") -> bool:
        """Adds the scan of the rows that follow. False if they have a fault: `add` them, so that it says where."""
        weights = pl.concat([self.weights, later.weights]).unique(maintain_order=True)
        if weights["Trial"].is_duplicated().any() or len(self.type_of | later.type_of) > limits.RECORD_TYPES:
            return False
        self.weights = weights
        self.rows += later.rows
        counts = later.trial_counts()
        self.ordered &= later.ordered and self._may_follow(counts)
        self._add_counts(counts)
        for spelling in later.type_of:
            self._name_type(spelling)
        self.currencies |= later.currencies
        self.times = self.times.widened(*later.times)
        self.losses = self.losses.widened(*later.losses)
        self.total += later.total
        self.sample_divisor = math.gcd(self.sample_divisor, later.sample_divisor)
        self.last_sample = max(self.last_sample, later.last_sample)
        self.samples |= later.samples
        self.sample_types |= later.sample_types
        return True

    def empty_copy(self) -> "Scan":
        """An empty scan, for other rows of the same table."""
        return Scan(self.layout, ReadOptions(trials=self._options.trials, samples=self._options.samples))

    def lacks_only_trials(self, cells: Cells) -> bool:
        """Whether later rows with these columns can change nothing but the trials, unless some are recoveries."""
        roles = self.layout.roles
        is_sign_known = self.losses.highest > 0 if "Loss" in roles else self.losses.lowest < 0
        return (
            is_sign_known
            and self.layout.clock in (Clock.ABSOLUTE, Clock.NONE)
            and not {roles.get(role) for role in SCANNED_ROLES} & set(cells.frame.columns)
            and all(dtype.is_numeric() or dtype.is_temporal() for dtype in cells.frame.dtypes)
        )

    def add_trials(self, cells: Cells) -> None:
        if cells.frame.is_empty():
            return
        trial = cells.integers(self.layout.roles["Trial"])
        cells.origin.problems.raise_any()
        self._add_trials(cells, trial)
        cells.origin.problems.raise_any()

    def compacted(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows that have been added, in less room. Each spelling of Type becomes its position in `type_of`."""
        trial = rows["Trial"].cast(pl.Int32, strict=False)
        if not trial.has_nulls():  # A number that does not fit is kept as it is, to be refused later.
            rows = rows.with_columns(trial.rechunk())
        if "Type" not in rows.columns:
            return rows
        if len(self.type_of) < 2:
            return rows.with_columns(pl.zeros(rows.height, pl.UInt16, eager=True).alias("Type"))
        positions = {spelling: position for position, spelling in enumerate(self.type_of)}
        return rows.with_columns(rows["Type"].replace_strict(positions, return_dtype=pl.UInt16))

    def add_text_metadata(self, rows: pl.DataFrame, decimal: str | None) -> pl.DataFrame:
        """A column becomes numeric only if no id can change by it: 007, and 1.10 beside 1.1, stay text.

        Gives the rows with their whole numbers parsed, since those give the same text back if they must.
        """
        fraction = rf"^-?(0|[1-9]\d{{0,14}})({re.escape(decimal or '.')}\d+)?([eE][-+]?\d\d?)?$"
        for column in self.layout.metadata:
            cells = rows[column]
            so_far = self.numeric.get(column, pl.Int64)
            if cells.dtype != pl.String or so_far == pl.String or cells.count() == 0:
                continue
            is_id = _ID_NAME.search(normalise_name(column))
            whole = as_whole(cells) if so_far == pl.Int64 else None
            if whole is not None:
                self.numeric[column] = pl.Int64
                rows = rows.with_columns(whole.shrink_dtype())
            elif not is_id and _all_match(cells, fraction) and self._stay_distinct(cells):
                self.numeric[column] = pl.Float64
            else:
                self.numeric[column] = pl.String
        return rows

    def _stay_distinct(self, cells: pl.Series) -> bool:
        """Whether different texts stay different as numbers. A clash shows early, so the check ends after many."""
        known = self._spellings.get(cells.name, cells.clear())
        if len(known) > _MOST_SPELLINGS:
            return True
        known = self._spellings[cells.name] = pl.concat([known, cells.drop_nulls()]).unique()
        return known.str.replace(",", ".", literal=True).cast(pl.Float64).n_unique() == len(known)

    def _add_numbering(self, trial: pl.Series, sample: pl.Series) -> None:
        before = (trial - sample).drop_nulls().to_numpy()
        self.sample_divisor = int(np.gcd.reduce(before, initial=self.sample_divisor))
        self.last_sample = int(sample.drop_nulls().to_numpy().max(initial=self.last_sample))

    def trial_counts(self) -> TrialCounts:
        """The trials that have rows, ascending."""
        if not self._chunk_counts:
            return TrialCounts(np.zeros(0, np.int64), np.zeros(0, np.int64))
        trials = np.concatenate([each.trials for each in self._chunk_counts])
        rows = np.concatenate([each.rows for each in self._chunk_counts])
        order = np.argsort(trials, kind="stable")
        trials, rows = trials[order], rows[order]
        firsts = np.flatnonzero(np.r_[True, trials[1:] != trials[:-1]])
        return TrialCounts(trials[firsts], np.add.reduceat(rows, firsts))

    def _add_trials(self, cells: Cells, trial: pl.Series) -> None:
        self.rows += len(trial)
        if self.ordered:
            counts = _count_neighbours(chunk.to_numpy() for chunk in trial.get_chunks())
            self.ordered = self._may_follow(counts) and bool((counts.trials[1:] >= counts.trials[:-1]).all())
        if not self.ordered:
            counts = _count_shuffled(trial.to_numpy())
        self._add_counts(counts)
        self._check_trials(cells, trial, int(counts.trials[0]), int(counts.trials[-1]))

    def _may_follow(self, counts: TrialCounts) -> bool:
        """Whether they start no earlier than the last trial so far."""
        return not self._chunk_counts or bool(counts.trials[0] >= self._chunk_counts[-1].trials[-1])

    def _add_counts(self, counts: TrialCounts) -> None:
        """In a shuffled table every chunk may have every trial, so the counts are merged before they fill memory."""
        self._chunk_counts.append(counts)
        first, *later = self._chunk_counts
        if not self.ordered and sum(len(each.trials) for each in later) > 4 * len(first.trials):
            self._chunk_counts = [self.trial_counts()]

    def _check_trials(self, cells: Cells, trial: pl.Series, first: int, last: int) -> None:
        column = self.layout.roles["Trial"]
        count = self._options.trial_count
        numbered = self._options.numbered_trials
        if first < 0:
            cells.reject(column, trial < 0, "Trials count from 0 or 1.")
        elif numbered:
            remedy = f"That is outside --trials {show_trials(numbered)}. Widen it, or leave the row out with --filter."
            cells.reject(column, (trial < numbered.start) | (trial >= numbered.stop), remedy)
        elif count and last > count:
            remedy = "Give the true count, or number the trials from 1."
            if first > count and last - first < count:
                remedy = "If they are calendar years, give the first and the last: --trials FROM:TO."
            cells.reject(column, trial > count, f"That is beyond --trials {count}. {remedy}")

    def _other_types(self, cells: Cells, kind: pl.Series, is_one_type: bool) -> list[str]:
        """Notes each spelling, and gives those that do not mean Loss."""
        spellings = [kind[0]] if is_one_type else kind.unique(maintain_order=True).to_list()
        if len(self.type_of.keys() | spellings) > limits.RECORD_TYPES:
            raise InputError(
                f"{cells.origin.name}: more than {limits.RECORD_TYPES} record types. Check the Type column."
            )
        for spelling in spellings:
            if spelling is None or not spelling.strip():
                column = self.layout.roles["Type"]
                cells.reject(column, cells.text(column).is_null(), "Give a record type, such as Loss.")
            else:
                self._name_type(spelling)
        return [spelling for spelling in spellings if self.type_of.get(spelling, "Loss") != "Loss"]

    def _name_type(self, spelling: str) -> None:
        self.type_of[spelling] = self._type_names.setdefault(normalise_name(spelling), spelling.strip())

    def _add_weights(self, cells: Cells, weights: pl.DataFrame) -> None:
        column = self.layout.roles["Weight"]
        cells.reject(column, weights["Weight"] < 0, "A weight cannot be negative.")
        self.weights = pl.concat([self.weights, weights]).unique("Trial", keep="first")
        first = weights.select("Trial").join(self.weights, on="Trial", how="left", maintain_order="left")["Weight"]
        cells.reject(column, weights["Weight"] != first, "An earlier row gives this period another weight. Keep one.")


def _count_neighbours(chunks: Iterable[Any]) -> TrialCounts:
    """An entry for each stretch of rows with one trial. A trial that spans two chunks has two."""
    values = []
    ends = [np.zeros(1, np.int64)]
    size = 0
    for chunk in filter(len, chunks):
        lasts = (chunk[1:] != chunk[:-1]).nonzero()[0]
        values += [chunk[lasts], chunk[-1:]]
        ends += [lasts + (size + 1), np.array([size + len(chunk)])]
        size += len(chunk)
    bounds = np.concatenate(ends)
    return TrialCounts(np.concatenate(values, dtype=np.int64), bounds[1:] - bounds[:-1])


def _count_shuffled(trial: npt.NDArray[Any]) -> TrialCounts:
    low = int(trial.min())
    if int(trial.max()) - low > 8 * len(trial):
        return _count_neighbours([np.sort(trial)])
    counts = np.bincount(trial.astype(np.int64, copy=False) - low)
    return TrialCounts(np.flatnonzero(counts) + low, counts[counts > 0])


def _summary(rows: pl.DataFrame, *aggregates: pl.Expr | bool) -> tuple[Any, ...]:
    """All in one pass, on every core."""
    named = {str(n): aggregate for n, aggregate in enumerate(aggregates)}
    return rows.lazy().select(**named).collect(engine="streaming").row(0)


def _min_and_max(column: str) -> tuple[pl.Expr, pl.Expr]:
    return pl.col(column).min(), pl.col(column).max()


def _all_match(cells: pl.Series, pattern: str) -> bool:
    return cells.head(100).str.contains(pattern).all() and cells.str.contains(pattern).all()
