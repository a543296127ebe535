"""Output rows as positions in the tables that they come from, so that metadata is copied once, at the end."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.kernels.rows import interleave
from graphfm.ledger.columns import CORE

Columns = dict[str, Any]


class Positions(NamedTuple):
    core: Columns
    """Trial, Time, Type and Value, as arrays. Type holds codes."""
    tables: Sequence[tuple[pl.DataFrame, Any]]
    """Metadata, and each row's position in it; -1 for none."""

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Positions":
        return cls({name: rows[name].to_numpy() for name in CORE}, [(rows.drop(CORE), np.arange(rows.height))])

    def without_zeros(self) -> "Positions":
        if self.core["Value"].all():
            return self
        kept = np.flatnonzero(self.core["Value"])
        core = {name: column[kept] for name, column in self.core.items()}
        return Positions(core, [(table, row[kept]) for table, row in self.tables])

    def interleaved_with(self, others: Columns) -> "Positions":
        """With rows that have no metadata, which come first on a tie. Both must be in order of trial and time."""
        count = len(others["Value"])
        own_count = len(self.core["Value"])
        if not own_count:
            return Positions(others, ())
        source = np.empty(own_count + count, np.int64)
        places = np.empty(count, np.int64)
        interleave(others["Trial"], others["Time"], self.core["Trial"], self.core["Time"], places, source)

        def woven(own: Any, other: Any) -> Any:
            both = own.take(source)
            both[places] = other
            return both

        core = {name: woven(own, others[name]) for name, own in self.core.items()}
        return Positions(core, [(table, woven(row, -1)) for table, row in self.tables])

    def columns(self) -> dict[str, pl.Series]:
        columns = {name: pl.Series(name, column) for name, column in self.core.items()}
        for table, row in self.tables:
            position = pl.Series(row).cast(pl.UInt32, strict=False)  # -1 becomes null, and gathers a null.
            columns |= {column.name: column.gather(position) for column in table}
        return columns

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame(list(self.columns().values()))
