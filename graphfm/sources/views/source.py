"""A ledger's rows under a view: scaled, thinned, and with copies from other years."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm.jit import Flags, Floats, Longs
from graphfm.ledger.columns import CORE, SMALL_CLAIMS
from graphfm.ledger.keys import NO_KEY, key_numbers
from graphfm.ledger.sorting import by_trial
from graphfm.ledger.source import NO_FLOOR, RowIndex, Source, Wrapper
from graphfm.sources.hashing import combined, uniforms
from graphfm.sources.views.rules import OF_ANY_ROW, LedgerRule, factors_of, part_of_occurrence
from graphfm.sources.views.years import TrialYears

_COPY_DELAY = 2.0**-14
"""Seconds by which a copy is moved, so that it is not taken for an occurrence that its year has already."""


class _ScaledRows(NamedTuple):
    """Rows whose severity has been applied, and whose frequency is yet to be."""

    rows: pl.DataFrame
    frequency: Floats
    uncertain: Longs
    """The rows whose frequency is no whole number."""
    state: Longs
    """The seed of each of those. It depends only on the year and the event, so all files agree."""

    def happening(self, times: int) -> pl.DataFrame:
        """The rows that happen more than this many times."""
        happens = self.frequency > times
        happens[self.uncertain] = uniforms(self.state, times) < self.frequency.take(self.uncertain) - times
        return self.rows if happens.all() else self.rows.filter(happens)


@dataclass(frozen=True, eq=False)
class Viewed(Wrapper):
    name: str
    rules: Sequence[LedgerRule]
    key: tuple[str, ...]
    years: TrialYears
    first_period: int
    donors: Mapping[range, Source] = field(default_factory=dict)
    """Once `inner` has been narrowed, the sources of the other trials that it needs."""

    @property
    def _highest_frequency(self) -> float:
        return math.prod(max(each.rule.frequency, 1) for each in self.rules)

    @property
    def _changes_frequency(self) -> bool:
        return any(each.rule.frequency != 1 for each in self.rules)

    @property
    def index(self) -> RowIndex:
        trials, offsets = self.inner.index
        return RowIndex(trials, offsets * int(self._highest_frequency))

    def cuts(self, rows: int) -> Longs:
        return self.inner.cuts(max(rows // int(self._highest_frequency), 1))

    @property
    def rated(self) -> pl.DataFrame | None:
        return None if self._changes_frequency else self.inner.rated

    def inner_columns(self, columns: Sequence[str]) -> Sequence[str]:
        read = (name for each in self.rules for name in each.columns if name not in OF_ANY_ROW)
        return list(dict.fromkeys([*columns, *read, *(self.key if self._changes_frequency else ())]))

    def narrowed(self, trials: range, is_remote: bool) -> Source:
        trials = self._within_run(trials)
        copies = range(1, math.ceil(self._highest_frequency)) if trials != self.years.trials else ()
        spans = (span for copy in copies for span in self.years.spans(self.years.donors(trials, copy)))
        donors = {span: self.inner.narrowed(span, is_remote) for span in spans}
        return replace(self, inner=self.inner.narrowed(trials, is_remote), donors=donors)

    def mean_sample(self) -> Source | None:
        inner = self.inner.mean_sample()
        periods = range(self.first_period, self.first_period + self.years.count)
        weights = self.years.weights
        weights = None if weights is None else weights.reshape(self.years.count, -1).sum(axis=1)
        return inner and replace(self, inner=inner, years=TrialYears(periods, 1, weights, self.years.seed))

    def at_means(self) -> Source | None:
        inner = self.inner.at_means()
        rules = [replace(each, rule=each.rule._replace(frequency=1)) for each in self.rules]
        return inner and replace(self, inner=inner, rules=rules)

    def with_key(self, key: Sequence[str]) -> Source:
        return replace(self, inner=self.inner.with_key(key), key=tuple(key))

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        trials = self._within_run(trials)
        wanted = self.inner_columns(columns)
        floor = self._inner_floor(floor)
        rows = self.inner.read(trials, wanted, floor)
        if not self._changes_frequency:
            return _scaled(rows, factors_of(self.rules, rows, _is_loss(rows)).severity).select(*CORE, *columns)
        own = self._with_factors(rows)
        frames = [own.happening(0)]
        copies = range(1, math.ceil(self._highest_frequency)) if trials else ()
        for copy in copies:
            donors = self.years.donors(trials, copy)
            given = own
            if trials != self.years.trials:
                sources = {span: self.donors.get(span, self.inner) for span in self.years.spans(donors)}
                given = self._with_factors(pl.concat(each.read(span, wanted, floor) for span, each in sources.items()))
            frames.append(self._moved(given.happening(copy), donors, trials, copy, frames))
        return (by_trial(pl.concat(frames)) if len(frames) > 1 else frames[0]).select(*CORE, *columns)

    def _within_run(self, trials: range) -> range:
        run = self.years.trials
        start = min(max(trials.start, run.start), run.stop)
        return range(start, max(min(trials.stop, run.stop), start))

    def _inner_floor(self, floor: float) -> float:
        factors = [each.rule.severity for each in self.rules]
        if floor < 0 or any(isinstance(factor, str) for factor in factors):
            return NO_FLOOR
        return floor / math.prod(max(float(factor), 1) for factor in factors)

    def _with_factors(self, rows: pl.DataFrame) -> _ScaledRows:
        is_loss = _is_loss(rows)
        trial = rows["Trial"].cast(pl.Int64).to_numpy()
        key = key_numbers(rows.select(self.key))[0] if self.key else np.full(rows.height, NO_KEY)
        severity, frequency = factors_of(self.rules, rows, is_loss)
        if any(each.rule.frequency != 1 and {*each.chooses_by} - {*self.key, "Trial"} for each in self.rules):
            self._check_whole(rows, frequency, is_loss & (key != SMALL_CLAIMS))
        totals = np.flatnonzero(key == SMALL_CLAIMS)
        severity[totals] *= frequency[totals]  # More small claims make a larger total.
        frequency[totals] = 1
        uncertain = np.flatnonzero(frequency != np.floor(frequency))
        event = np.where(key == NO_KEY, _bits(rows["Time"]), key).take(uncertain)
        state = combined(self.years.seed, self.years.of(trial.take(uncertain)), event)
        return _ScaledRows(_scaled(rows, severity), frequency, uncertain, state)

    def _check_whole(self, rows: pl.DataFrame, frequency: Floats, is_checked: Flags) -> None:
        """Refuses rules that give the rows of one occurrence different frequencies."""
        occurrence = self._occurrences(rows)
        usual = frequency[is_checked][:1]
        is_other = is_checked & (frequency != usual) if len(usual) else is_checked
        shared = np.isin(occurrence, occurrence[is_other]) & is_checked
        found = rows.with_columns(pl.Series("\0at", occurrence), pl.Series("\0times", frequency)).filter(shared)
        mixed = found.filter(pl.col("\0times").n_unique().over("\0at") > 1)
        if mixed.height:
            row = mixed.row(0, named=True)
            raise part_of_occurrence(self.rules, self.name, {name: row[name] for name in ("Trial", *self.key)})

    def _occurrences(self, rows: pl.DataFrame) -> Longs:
        """A hash of each row's occurrence."""
        key = key_numbers(rows.select(self.key))[0] if self.key else 0
        return combined(rows["Trial"].cast(pl.Int64).to_numpy(), _bits(rows["Time"]), key)

    def _moved(
        self, copies: pl.DataFrame, donors: Longs, trials: range, copy: int, earlier: Sequence[pl.DataFrame]
    ) -> pl.DataFrame:
        """Each row of a donor, once for each trial that takes from it."""
        order = np.argsort(donors, kind="stable")
        trial = copies["Trial"].to_numpy()
        first, end = (np.searchsorted(donors[order], trial, side) for side in ("left", "right"))
        row = np.arange(copies.height).repeat(end - first)
        taker = order.take(first.take(row) + np.arange(len(row)) - np.searchsorted(row, row))
        moved = _with(copies[row], pl.Series("Trial", taker + trials.start).cast(copies["Trial"].dtype))
        # With no key, whether another file has an occurrence at that time cannot be known.
        is_taken = self._occurs_in(moved, earlier, trials) if self.key else True
        return _with(moved, moved["Time"] + copy * _COPY_DELAY * is_taken)

    def _occurs_in(self, rows: pl.DataFrame, others: Sequence[pl.DataFrame], trials: range) -> Flags:
        """Whether the others have each row's occurrence."""
        has_rows = np.zeros(len(trials), np.bool_)
        has_rows[rows["Trial"].to_numpy() - trials.start] = True
        near = pl.concat(each.filter(has_rows.take(each["Trial"].to_numpy() - trials.start)) for each in others)
        return pl.Series(self._occurrences(rows)).is_in(pl.Series(self._occurrences(near)).implode()).to_numpy()


def _with(rows: pl.DataFrame, column: pl.Series) -> pl.DataFrame:
    """As `with_columns`, which would plan a query."""
    return rows.clone().replace_column(rows.get_column_index(column.name), column)


def _scaled(rows: pl.DataFrame, factors: Floats) -> pl.DataFrame:
    return _with(rows, pl.Series("Value", rows["Value"].to_numpy() * factors))


def _is_loss(rows: pl.DataFrame) -> Flags:
    types = rows["Type"].dtype
    assert isinstance(types, pl.Enum)
    is_loss: Flags = (types.categories == "Loss").to_numpy().take(rows["Type"].to_physical().to_numpy())
    return is_loss


def _bits(times: pl.Series) -> Longs:
    """Adding 0.0 turns -0.0 into 0.0, so that equal times have equal bits."""
    bits: Longs = (times.to_numpy() + 0.0).view(np.int64)
    return bits
