"""The Ledger: rows of Trial, Time, Type and Value, handed out by range of trials."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl

from graphfm.files.atomic import Outputs
from graphfm.files.dialect import Dialect
from graphfm.files.writer import TableWriter, as_pandas
from graphfm.jit import Floats
from graphfm.ledger.calendar import DAY, Clock
from graphfm.ledger.columns import CLAIM_ID, CORE
from graphfm.ledger.facts import Reading, RowForm, Simulation, TrialSet, View
from graphfm.ledger.items import ItemMap, WithItems, read_items, summary_info
from graphfm.ledger.pieces import Piece
from graphfm.ledger.source import Source
from graphfm.ledger.weights import weights_of_periods
from graphfm.messages import InputError
from graphfm.names import normalise_name

_FRAME_ROWS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Ledger:
    """Cash flows by trial: losses are negative and income is positive. Make one with `read_ledger`."""

    name: str
    source: Source
    form: RowForm
    trial_set: TrialSet
    reading: Reading
    simulation: Simulation | None = None
    items: ItemMap | None = None
    views: tuple[View, ...] = ()
    """The views that have been applied to it."""

    @property
    def trials(self) -> range:
        """Every trial, quiet ones included."""
        return self.trial_set.numbers

    @property
    def weights(self) -> Floats | None:
        """The probability of each trial, where these are uneven."""
        return self.trial_set.weights

    @property
    def metadata(self) -> tuple[str, ...]:
        return self.form.metadata

    @property
    def key(self) -> tuple[str, ...]:
        """The columns that, with Trial and Time, name an occurrence."""
        return self.form.key

    @property
    def currencies(self) -> frozenset[str]:
        return self.form.currencies

    @property
    def files(self) -> tuple[Path, ...]:
        return self.reading.files

    @property
    def rows(self) -> int:
        """About how many rows it has."""
        return self.source.index.rows

    def __repr__(self) -> str:
        return f"<Ledger {self.name}: {self.rows:,} rows, {len(self.trials):,} trials>"

    def to_polars(self, start: float = 0.0) -> pl.DataFrame:
        """All rows, signed. Days and simulated dates count from `start`, in POSIX seconds."""
        return pl.concat(self.frames(start, self.metadata))

    def to_pandas(self, start: float = 0.0) -> Any:
        return as_pandas(self.to_polars(start))

    def write(self, path: str | Path, start: float = 0.0) -> None:
        """Write the rows as CSV or Parquet, by extension."""
        with Outputs(self.files) as outputs, TableWriter(path, outputs) as writer:
            for rows in self.frames(start, self.metadata):
                writer.add(rows)

    def write_years(self, path: str | Path) -> None:
        """Write simulated trials as a year event loss table, whose days are tied to no year."""
        if self.simulation is None:
            raise InputError(
                f"{self.name} has trials already. Give an event loss table (EventId, Rate, Loss) or a loss model."
            )
        time = pl.col("Time")
        if self.form.clock is Clock.CALENDAR and len(self.form.years) == 1:
            time = (time / DAY + 1).alias("DayOfYear")
        elif self.form.clock in (Clock.CALENDAR, Clock.ELAPSED):
            time = (time / DAY).alias("Day")
        metadata = [name for name in self.metadata if name != self.form.sample_column]
        key = [pl.col(CLAIM_ID).alias("OccurrenceKey")] if self.simulation.lines else []
        amount = [(0 - pl.col("Value")).alias("Loss")] if self.form.types == ("Loss",) else [pl.col("Type", "Value")]
        with Outputs(self.files) as outputs, TableWriter(path, outputs) as writer:
            for rows in self.frames(0, metadata):
                if self.weights is not None:
                    weight = self.weights.take(rows["Trial"].to_numpy() - self.trials.start)
                    rows = rows.with_columns(Weight=weight)
                writer.add(rows.select("Trial", time, pl.exclude(CORE), *key, *amount))

    def frames(self, start: float, metadata: Collection[str]) -> Iterator[pl.DataFrame]:
        for first, stop in pairwise([self.trials.start, *self.source.cuts(_FRAME_ROWS).tolist(), self.trials.stop]):
            yield self.piece(range(first, stop), metadata, start).read().cast({"Trial": pl.Int64, "Type": pl.String})

    def piece(self, trials: range, metadata: Collection[str], start: float, is_remote: bool = False) -> Piece:
        columns = tuple(name for name in self.metadata if name in metadata)
        return Piece(self.source.narrowed(trials, is_remote), self.form, trials, columns, start)

    def indexed(self) -> "Ledger":
        return replace(self, source=self.source.indexed())

    def has_rows_from(self, trial: int) -> bool:
        """Whether this trial or a later one has any."""
        return trial < self.trials.stop and self.piece(range(trial, self.trials.stop), (), 0).read().height > 0

    def time_range(self, start: float) -> tuple[float, float] | None:
        """The earliest and the latest time, or None if there are no rows. It takes a pass over the rows."""
        times = (rows["Time"].to_numpy() for rows in self.frames(start, ()) if rows.height)
        extremes = [float(extreme) for time in times for extreme in (time.min(), time.max())]
        return (min(extremes), max(extremes)) if extremes else None

    def distinct(self, column: str, most: int) -> set[Any]:
        """The column's values, or at least `most` of them. It takes a pass over the rows."""
        seen: set[Any] = set()
        for rows in self.frames(0, [column]):
            seen.update(rows[column].unique().head(most))
            if len(seen) >= most:
                break
        return seen

    def with_key(self, key: Sequence[str]) -> "Ledger":
        return replace(self, source=self.source.with_key(key), form=replace(self.form, key=tuple(key)))

    def mean_sample(self) -> "Ledger | None":
        """The same periods with only the mean sample of an ORD table, which has SampleId -1."""
        source = self.source.mean_sample()
        samples = self.trial_set.ord_samples
        if source is None or samples is None:
            return None
        first = self.trial_set.first_period
        periods = TrialSet(
            numbers=range(first, first + len(self.trials) // samples),
            is_counted=self.trial_set.is_counted,
            weights=weights_of_periods(self.weights, samples),
            chosen_sample=-1,
        )
        return replace(self, source=source, trial_set=periods)

    @property
    def own_metadata(self) -> tuple[str, ...]:
        """Its metadata, without the columns that a map of its items adds."""
        added = self.source.lookup.rows.columns if isinstance(self.source, WithItems) else ()
        return tuple(name for name in self.metadata if name not in added)

    def with_items(self, items: ItemMap, columns: pl.DataFrame | None = None) -> "Ledger":
        """Each row gains the map's columns, by its item or summary. The ledger's own columns win.

        `columns`, if given, takes the place of the map's.
        """
        own = {normalise_name(name): name for name in self.own_metadata}
        lookup = items.lookup
        if normalise_name(lookup.column) not in own:
            raise InputError(
                f"{lookup.name} lists each {lookup.column}, but {self.name} has no such column. Check --items."
            )
        lookup = replace(lookup, column=own[normalise_name(lookup.column)])
        if columns is not None:
            lookup = replace(lookup, rows=columns)
        lookup = lookup.without({*own, *map(normalise_name, CORE)})
        return replace(
            self,
            source=WithItems(self.source.inner if isinstance(self.source, WithItems) else self.source, lookup),
            form=replace(self.form, metadata=(*self.own_metadata, *lookup.rows.columns)),
            reading=replace(self.reading, files=(*self.files, *items.files)),
            items=items,
        )

    def with_summary_info(self, wanted: Collection[str], dialect: Dialect | None) -> "Ledger":
        """Adds the columns of the summary-info file beside an ORD table, if the table has none of those `wanted`."""
        columns = set(map(normalise_name, self.metadata))
        is_needed = "summaryid" in columns and columns.isdisjoint(map(normalise_name, wanted))
        info = summary_info(self.files[0]) if is_needed and self.files and not self.items else None
        return self.with_items(read_items(info, dialect)) if info else self
