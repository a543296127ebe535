"""Opens a table of losses that has its own trials: scans it, and stores its rows in order of trial."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from graphfm.files.paths import S3Path
from graphfm.files.table import Table
from graphfm.ledger.columns import is_like_loss
from graphfm.ledger.facts import Reading, Unexplained
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.source import NO_FLOOR, RowIndex, Source
from graphfm.ledger.weights import StatedWeights
from graphfm.messages import listed, quoted, warn
from graphfm.sources.alternatives import find_unexplained, suspect_columns, warn_of_repeats, warn_of_totals
from graphfm.sources.headers import warn_of_unapplied
from graphfm.sources.known import LOSS_COLUMN
from graphfm.sources.layout import Layout
from graphfm.sources.options import ReadOptions
from graphfm.sources.selection import Selection
from graphfm.sources.tables import spill
from graphfm.sources.tables.findings import has_positive_losses, resolve_currencies, resolve_sampling, samples_in_trials
from graphfm.sources.tables.parquet_scan import scan_parquet
from graphfm.sources.tables.runs import store_chunks
from graphfm.sources.tables.scan import Scan, TrialCounts
from graphfm.sources.tables.source import Conversion, TableSource
from graphfm.sources.tables.standard import standardise
from graphfm.sources.tables.stores import ParquetStore, Store
from graphfm.sources.trials import resolve_periods, trial_set

KIND = "year loss table"
INDEX_ROWS = 256
"""A table's index marks a trial about once in this many rows."""
CHECKED_ROWS = 2_000_000
"""This many of a run's rows are searched for alternatives, in trials from all parts of each table."""
_ROWS_FOR_REPEATS = 40_000
_SAMPLED_RANGES = 4


def open_table(
    table: Table,
    layout: Layout,
    options: ReadOptions,
    ledger_count: int,
    periods: range | None = None,
    stated: StatedWeights | None = None,
) -> Ledger:
    """The run's `ledger_count` ledgers share the memory. `periods` and `stated` come from a timeline, if any."""
    name = table.origin.name
    scan = Scan(layout, options)
    selection = Selection(table, layout.known, layout.roles, options.filter)
    spilled = spill.Spill(ledger_count if table.frame is None else 1)
    local, remote = _scan_and_store(selection.table, scan, spilled, ledger_count)
    selection.check()
    counts = scan.trial_counts()
    periods = periods or resolve_periods(name, counts.trials, options, ledger_count)
    sampling = resolve_sampling(name, scan, options)
    types = _record_types(name, scan, is_filtered=bool(selection.left_out))
    is_positive = has_positive_losses(name, layout, scan, options.loss_sign)
    warn_of_unapplied(name, layout, _has_many_rows_in_a_trial(scan, counts, types))

    conversion = Conversion(layout, is_positive, types, scan.type_of, scan.numeric)
    source = TableSource(conversion, local, remote, _index(counts), spilled)
    suspects = suspect_columns(layout, selection.columns.values())
    unexplained = check_rows(name, source, layout, periods, suspects, ledger_count)
    stated = stated or _stated_weights(name, scan, is_exact=layout.is_ledger and options.trials is not None)
    stated = stated and replace(stated, samples=sampling.samples or 1)
    trials = trial_set(name, periods, options.trials is not None, sampling, stated, ledger_count)
    if layout.is_ledger:
        samples = sampling.samples or (1 if unexplained.columns else samples_in_trials(scan, periods))
        trials = replace(trials, samples=samples, is_written_by_graphfm=True)
    return Ledger(
        name=name,
        source=sampling.applied(source, periods, layout.roles.get("Weight")),
        form=layout.form(resolve_currencies(name, scan, options.currency), scan.years, types),
        trial_set=trials,
        reading=replace(reading_of(table, layout, scan.rows, unexplained), left_out=selection.left_out),
    )


def reading_of(table: Table, layout: Layout, rows: int, unexplained: Unexplained) -> Reading:
    return Reading(
        kind=KIND,
        rows=rows,
        files=table.files,
        layout=layout.known.name or None,
        roles=layout.roles,
        uses=layout.uses(table, layout.roles),
        unexplained=unexplained,
    )


def check_rows(
    name: str, source: Source, layout: Layout, periods: range, suspects: Sequence[str], ledger_count: int
) -> Unexplained:
    """Looks for repeats, and with `suspects` for alternatives."""
    if not suspects and (not (layout.key or layout.others) or layout.is_ledger):
        return Unexplained()
    most = max(CHECKED_ROWS // ledger_count, _ROWS_FOR_REPEATS) if suspects else _ROWS_FOR_REPEATS
    ranges = [periods]
    if source.index.rows > most and source.is_indexed:
        cuts = pairwise([periods.start, *source.cuts(most // _SAMPLED_RANGES).tolist(), periods.stop])
        ranges = [range(*pair) for pair in cuts]
        ranges = ranges[:: max(len(ranges) // _SAMPLED_RANGES, 1)]
    columns = [*layout.metadata, *filter(None, [layout.roles.get("SampleType")])]
    rows = pl.concat([source.read(trials, columns, NO_FLOOR) for trials in ranges], how="vertical_relaxed")
    losses = rows.filter(pl.col("Type").cast(pl.String) == "Loss").drop("Type")
    warn_of_repeats(name, losses, layout)
    warn_of_totals(name, losses, layout.others)
    return find_unexplained(losses, layout, suspects)


def _has_many_rows_in_a_trial(scan: Scan, counts: TrialCounts, types: Sequence[str]) -> bool:
    """Whether some trial has more rows than one loss would take: one for each sample, type and stacked column."""
    layout = scan.layout
    loss_columns = layout.roles.get("Loss", "").count("+") + 1 if LOSS_COLUMN in layout.metadata else 1
    samples = len(scan.samples or scan.sample_types) or 1
    return bool(counts.rows.max(initial=0) > samples * len(types) * loss_columns)


def _index(counts: TrialCounts) -> RowIndex:
    offsets = np.r_[0, np.cumsum(counts.rows)]
    is_marked = (np.diff(offsets[:-1] // INDEX_ROWS, prepend=-1) > 0) | (counts.rows > INDEX_ROWS)
    return RowIndex(counts.trials[is_marked], offsets[np.r_[is_marked, True]])


def _record_types(name: str, scan: Scan, is_filtered: bool) -> tuple[str, ...]:
    types = tuple(dict.fromkeys(scan.type_of.values())) or ("Loss",)
    if not scan.rows and not is_filtered:
        warn(f"{name} has no rows, so every trial is quiet.")
    elif "Loss" not in types:
        warn(f"{name} has no rows of type Loss, only {listed(types)}. Treaty terms apply to Loss rows alone.")
    elif misspelt := [kind for kind in types if kind != "Loss" and is_like_loss(kind)]:
        warn(f"{name}: rows of type {listed(map(quoted, misspelt))} are not Loss rows, so no terms apply to them.")
    return types


def _stated_weights(name: str, scan: Scan, is_exact: bool) -> StatedWeights | None:
    given = scan.weights.sort("Trial")
    if given.is_empty():
        return None
    column = scan.layout.roles["Weight"]
    return StatedWeights(name, column, given["Trial"].to_numpy(), given["Weight"].to_numpy(), is_exact=is_exact)


def _scan_and_store(table: Table, scan: Scan, spilled: spill.Spill, ledger_count: int) -> tuple[Store, Store]:
    """The rows in order of trial: as threads read them, and as workers on a cluster do."""
    files = ParquetStore.of(table.parts, table.origin) if table.parts else None
    if files and len(files.rows) > spill.MEMORY_ROWS // ledger_count:
        scan_parquet(table, files, scan)
        if scan.ordered:
            return files, files
        chunks: Iterator[pl.DataFrame] = (standardise(cells, scan.layout) for cells in table.chunks())
    else:
        chunks = _scanned(table, scan)
    if table.frame is not None:  # The user's frame is in memory already, so a compact copy would only add to it.
        local: Store = spilled.store(chunks)
    elif table.is_text and ledger_count == 1:
        local = store_chunks(map(scan.compacted, chunks), spilled)
    else:  # A book's files must keep to their share of the memory, and Parquet's large chunks would exceed it.
        local = spilled.store(map(scan.compacted, chunks))
    if files and scan.ordered:
        return local, files
    if isinstance(local, spill.SpillStore) and any(isinstance(file, S3Path) for file in table.files):
        return local, spill.SentStore(local)  # With a ledger in S3, the machines may share no disk.
    return local, local


def _scanned(table: Table, scan: Scan) -> Iterator[pl.DataFrame]:
    for cells in table.chunks(scan.layout.columns, scan.layout.numbers):
        rows = standardise(cells, scan.layout)
        scan.add(cells, rows)
        yield scan.add_text_metadata(rows, table.origin.decimal) if table.is_text else rows
