"""Scans a large Parquet table, here or on a cluster. Its rows are checked again when used, so little is read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import polars as pl

from graphfm.cluster import CURRENT
from graphfm.files import table as tables
from graphfm.files.cells import Cells
from graphfm.files.table import Table
from graphfm.sources.layout import Layout
from graphfm.sources.tables.scan import Scan
from graphfm.sources.tables.standard import standardise
from graphfm.sources.tables.stores import ParquetStore

_CHUNKS_IN_TASK = 4


def scan_parquet(table: Table, files: ParquetStore, scan: Scan) -> None:
    roles = scan.layout.roles
    layout = scan.layout.reading(
        scan.sample_columns, typed="Type" in roles and not files.holds_only(roles["Type"], "Loss")
    )
    amount = roles.get("Value") or roles["Loss"]
    # With no upper bound a NaN would pass, and statistics cannot show that there is none.
    recovery = pl.col(amount) < 0 if "Loss" in roles else pl.col(amount).is_between(0, 1e300, closed="right")
    has_recoveries = cache(lambda: files.has_any(amount, recovery))
    # A small first chunk may show that the others need only their trials. Text needs more rows to be judged by.
    is_typed = all(table.dtypes[name].is_numeric() or table.dtypes[name].is_temporal() for name in layout.columns)
    for cells in table.chunks(layout.columns, starts_small=is_typed):
        scan.add(cells, standardise(cells, layout))
        only_trials = scan.lacks_only_trials(cells) and not scan.sample_columns and not has_recoveries()
        if only_trials or CURRENT.get():
            rest = range(cells.offset + cells.frame.height, files.rows.stop)
            _scan_rest(files, rest, _Scanner(layout, only_trials), scan)
            return


@dataclass(frozen=True)
class _Scanner:
    layout: Layout
    only_trials: bool

    def add(self, files: ParquetStore, scan: Scan) -> Scan:
        for rows in _split(files.rows, tables.CHUNK_ROWS):
            if self.only_trials:
                scan.add_trials(files.cells([self.layout.roles["Trial"]], rows))
            else:
                cells: Cells = files.cells(self.layout.columns, rows)
                scan.add(cells, standardise(cells, self.layout))
        return scan


def _scan_rest(files: ParquetStore, rest: range, scanner: _Scanner, scan: Scan) -> None:
    cluster, empty = CURRENT.get(), scan.empty_copy()
    parts = [files.part(range(0), rows) for rows in _split(rest, _CHUNKS_IN_TASK * tables.CHUNK_ROWS)]
    remote = cluster.map(lambda part: scanner.add(part, empty.empty_copy()), parts) if cluster and parts else None
    for part in parts:
        is_absorbed = remote is not None and scan.absorb(next(remote))
        if not is_absorbed:
            scanner.add(part, scan)


def _split(rows: range, size: int) -> Iterator[range]:
    return (range(*pair) for pair in pairwise([*rows[::size], rows.stop]))
