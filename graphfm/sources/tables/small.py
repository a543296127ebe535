"""A book's small Parquet tables of plain losses. They need no scan, so each is read just once, whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm import limits
from graphfm.files.parquet import Parquet, reading_parquet
from graphfm.files.stamps import Stamps, stamps_of
from graphfm.files.table import Table
from graphfm.ledger.calendar import Clock
from graphfm.ledger.facts import TrialSet, Unexplained
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.sorting import by_trial
from graphfm.ledger.source import NO_FLOOR, PendingRead, RowIndex, Source
from graphfm.messages import hushed
from graphfm.sources.alternatives import suspect_columns
from graphfm.sources.headers import warn_of_unapplied
from graphfm.sources.layout import SCANNED_ROLES, Layout
from graphfm.sources.options import ReadOptions
from graphfm.sources.tables import spill
from graphfm.sources.tables.opening import check_rows, open_table, reading_of
from graphfm.sources.tables.source import Conversion
from graphfm.sources.tables.stores import standard_rows, unchanged
from graphfm.sources.tables.thinning import thinned_table

_SMALL_BYTES = range(64 << 10, 8 << 20)
_ROW_BYTES = 16


class RowLimits(NamedTuple):
    """What a table's rows must keep to, or only a scan can deal with them."""

    trial: str
    trials: range
    loss: str
    day: str | None
    days: int

    def rows_outside(self, table: pl.LazyFrame) -> pl.LazyFrame:
        trial = pl.col(self.trial)
        is_outside = (trial < self.trials.start) | (trial >= self.trials.stop) | (pl.col(self.loss) < 0)
        if self.day:
            # With no upper bound a NaN would pass, and statistics cannot show that there is none.
            is_outside |= pl.col(self.day).is_between(self.days, 1e300)
        return table.filter(is_outside).select(self.trial)


@dataclass(frozen=True, eq=False)
class SmallParquet(Source):
    table: Table
    layout: Layout
    options: ReadOptions
    ledger_count: int
    stamps: Stamps
    row_index: RowIndex
    bounds: RowLimits
    _fetched: list[pl.DataFrame] = field(default_factory=list)
    """What its query gives, if that has been read ahead."""

    @property
    def index(self) -> RowIndex:
        return self.row_index

    @property
    def parts(self) -> Parquet:
        assert self.table.parts is not None
        return self.table.parts

    @property
    def is_stored(self) -> bool:
        return True

    @property
    def is_indexed(self) -> bool:
        return False

    def scanned(self) -> Ledger:
        return open_table(self.table, self.layout, self.options, self.ledger_count)

    def indexed(self) -> Source:
        with hushed():  # All was said when it was opened.
            return self.scanned().source

    def narrowed(self, trials: range, is_remote: bool) -> Source:
        return replace(self, _fetched=[])

    def pending_reads(self, columns: Sequence[str]) -> list[PendingRead]:
        return [PendingRead(self._query(self.layout.reading(columns)), self._fetched.append)]

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        layout = self.layout.reading(columns)
        origin = self.table.origin
        with unchanged(origin.name, self.stamps):
            if self._fetched:
                frame = self._fetched.pop()
            else:
                query = self._query(layout)
                frame = (query if trials else query.head(0)).collect()
            rows = by_trial(standard_rows(thinned_table(frame, layout, floor), origin, layout, 0))
        is_thinned = rows.height < frame.height
        conversion = Conversion(self.layout, has_positive_losses=True)
        return conversion.converted(rows, trials, columns, NO_FLOOR if is_thinned else floor)

    def _query(self, layout: Layout) -> pl.LazyFrame:
        whole = self.parts.scan()
        return whole if len(layout.columns) == len(self.parts.dtypes) else whole.select(layout.columns)


def open_small(table: Table, layout: Layout, options: ReadOptions, ledger_count: int) -> Ledger | None:
    """None if it is no such table. Before it is used, `needing_scans` must have passed it."""
    if ledger_count == 1 or not table.parts or table.is_partitioned or not _is_plain(table, layout, options):
        return None
    name = table.origin.name
    stamps = stamps_of(table.parts.files)
    periods, rows = _extent(table, layout.roles["Trial"], stamps, options)
    if not 0 < rows <= spill.MEMORY_ROWS:
        return None
    bounds = RowLimits(
        trial=layout.roles["Trial"],
        trials=options.trials_from_one(limits.TRIALS),
        loss=layout.roles["Loss"],
        day=layout.roles["Day"] if layout.clock is Clock.ELAPSED else None,
        days=364 if "Hour" in layout.roles or "Minute" in layout.roles else 366,
    )
    index = RowIndex(np.array([periods.start]), np.array([0, rows]))
    source = SmallParquet(table, layout, options, ledger_count, stamps, index, bounds)
    suspects = suspect_columns(layout)
    warn_of_unapplied(name, layout, has_many=False)
    unexplained = check_rows(name, source, layout, periods, suspects, ledger_count) if suspects else Unexplained()
    return Ledger(
        name=name,
        source=source,
        form=layout.form(frozenset([options.currency.upper()] if options.currency else ())),
        trial_set=TrialSet(periods, is_counted=options.trials is not None),
        reading=reading_of(table, layout, rows, unexplained),
    )


def needing_scans(sources: Mapping[int, SmallParquet]) -> list[int]:
    """The numbers of the sources that have rows outside their bounds. Usually Parquet's statistics show none.

    Where all the files are alike, one query for them all is several times as fast.
    """
    first = next(iter(sources.values()), None)
    try:
        if first and all(
            (each.bounds, each.parts.dtypes) == (first.bounds, first.parts.dtypes) for each in sources.values()
        ):
            whole = Parquet(tuple(part for each in sources.values() for part in each.parts.parts), first.parts.dtypes)
            if all(first.bounds.rows_outside(scan).head(1).collect().is_empty() for scan in whole.scans()):
                return []
        found = pl.collect_all(each.bounds.rows_outside(each.parts.scan()) for each in sources.values())
        return [number for number, rows in zip(sources, found, strict=True) if rows.height]
    except pl.exceptions.PolarsError:
        return list(sources)


def _is_plain(table: Table, layout: Layout, options: ReadOptions) -> bool:
    """Whether a scan of its rows could find nothing but their trials."""
    roles, dtypes = layout.roles, table.dtypes
    if options.samples or options.sample_type or options.filter or options.items is not None:
        return False
    if options.loss_sign == "negative" or layout.known.usual_rows or layout.pools_claims:
        return False
    if "Loss" not in roles or roles.keys() & {*SCANNED_ROLES, "EventDate"}:
        return False
    amounts = [roles[role] for role in ("Loss", "Day") if role in roles]
    return dtypes[roles["Trial"]].is_integer() and all(dtypes[column].is_numeric() for column in amounts)


def _extent(table: Table, trial: str, stamps: Stamps, options: ReadOptions) -> tuple[range, int]:
    """The trials, and about how many rows there are. Where the trials are given, a small file is not even opened."""
    assert table.parts is not None
    size = sum(stamp.size for stamp in stamps.values())
    if options.trials and size in _SMALL_BYTES:
        return options.trials_from_one(0), size // _ROW_BYTES
    ends = {} if options.trials else {"first": pl.col(trial).min(), "last": pl.col(trial).max()}
    with reading_parquet(table.origin.name):
        found = table.parts.scan().select(rows=pl.len(), **ends).collect().row(0, named=True)
    if options.trials:
        return options.trials_from_one(0), found["rows"]
    return range(found["first"] or 0, (found["last"] or 0) + 1), found["rows"]
