"""Opens losses of any kind as a Ledger."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from graphfm.files.arguments import Tabular, from_arguments
from graphfm.files.atomic import is_pipe
from graphfm.files.dialect import Dialect
from graphfm.files.paths import as_path
from graphfm.files.rollups import refuse_rollup
from graphfm.files.table import SUFFIXES, Table
from graphfm.graph.expression import column_names
from graphfm.ledger.columns import CLAIM_ID, SMALL_CLAIMS
from graphfm.ledger.items import read_items
from graphfm.ledger.keys import key_numbers
from graphfm.ledger.ledger import Ledger
from graphfm.messages import InputError, recorded, warn
from graphfm.names import normalise_name
from graphfm.sources.agreement import check_lines
from graphfm.sources.events.opening import open_events
from graphfm.sources.events.table import is_event_table
from graphfm.sources.known import EVENT_HEADERS, EXPECTED, KnownLayout, known_layout
from graphfm.sources.layout import detect_layout, find_roles
from graphfm.sources.models.sniffing import LINE_HEADERS, is_json_file, is_model_document, is_model_table
from graphfm.sources.options import SIMULATION, ReadOptions, Trials
from graphfm.sources.selection import NoUsualRowsError, added_columns, filter_columns, stacked
from graphfm.sources.streams import is_binary_stream, open_binary_stream, open_stream, table_stream
from graphfm.sources.tables.opening import open_table
from graphfm.sources.tables.small import open_small


def read_ledger(
    source: Tabular,
    trials: Trials = None,
    *,
    samples: int | None = None,
    sample_type: int | None = None,
    columns: Mapping[str, str] | None = None,
    key: str | Sequence[str] = (),
    filter: str | None = None,
    loss_sign: str | None = None,
    currency: str | None = None,
    dialect: Dialect | None = None,
    seed: int | None = None,
    season: str | None = None,
    mean_loss: bool = False,
    timeline: Tabular | None = None,
    items: Tabular | None = None,
    view: Tabular | None = None,
) -> Ledger:
    """Read losses from CSV, xlsx, Parquet (a file or a folder), an Oasis stream, or a polars, pandas or Arrow frame.

    They may be simulated years, an event loss table, or a loss model, which may also be JSON or a dict.

    Args:
        trials: The number of trials, quiet ones included; for an ORD table with samples, the number of periods.
            A range, or FROM:TO, gives trials that are numbered as they are, such as calendar years.
        samples: The samples in each period of an ORD table.
        sample_type: Which rows of an ORD table to read: 1 the mean sample, 2 all samples.
        columns: Headers of your own for the ledger's roles, such as `{"Trial": "SimYear"}`.
        key: The column or columns that, with Trial and Time, name an occurrence.
        filter: A condition on the table's columns. Only the rows that meet it are read.
        loss_sign: Whether the table's losses are "negative" or "positive".
        currency: The currency of every row, where there is no Currency column.
        dialect: Resolves an ambiguous decimal mark, date order, encoding or sheet.
        seed: For an event loss table, a loss model or a view, chooses the random numbers. The default is 0.
        season: When its events happen, such as "06-01:12-01".
        mean_loss: Give each occurrence its mean loss.
        timeline: A table of Trial, EventId and time, or an Oasis occurrence file, in place of its rates.
        items: Oasis's gul_summary_map or a summary-info file. Each row gains its columns, by item or summary.
        view: A table of rules, with Where, Severity and Frequency, that change the losses.
    """
    return read_with(source, from_arguments(ReadOptions, locals()))


def read_with(source: Any, options: ReadOptions) -> Ledger:
    """The run's own ledger."""
    with recorded() as messages:
        ledger = Opener(options).open(source)
        check_lines([ledger])
        if options.view is not None:
            ledger = _viewed(ledger, options)
    return replace(ledger, reading=replace(ledger.reading, messages=tuple(messages)))


def _viewed(ledger: Ledger, options: ReadOptions) -> Ledger:
    # Imported here, since they would slow the start of every run.
    from graphfm.sources.views.applying import Viewer
    from graphfm.sources.views.reading import read_view

    viewer = Viewer(read_view(options.view, options.dialect), ledger.trials, ledger.weights, ledger.trial_set.samples)
    viewed = viewer.applied(ledger, {}, options.seed or 0)
    viewer.warn_of_idle_rules()
    return viewed


def _with_small_claims(ledger: Ledger) -> Ledger:
    """Rows that graphfm wrote from a loss model keep their totals apart."""
    if ledger.simulation or ledger.key != ("OccurrenceKey",) or {CLAIM_ID, "RunBasis"}.isdisjoint(ledger.metadata):
        return ledger
    keys = key_numbers(next(ledger.frames(0, ledger.key)).select(ledger.key))[0]
    return replace(ledger, form=replace(ledger.form, has_small_claims=SMALL_CLAIMS in keys))


class Opener:
    """`own` options are for this file. `usual` ones are for all of a run's, and hold where they apply to it."""

    def __init__(self, own: ReadOptions, usual: ReadOptions | None = None, ledger_count: int = 1) -> None:
        self._own, self._usual, self._ledger_count = own, usual, ledger_count
        inherited = {name: value for name, value in (usual or own).given.items() if name in (*SIMULATION, "trials")}
        self._options = replace(own, **(inherited | own.given))

    def open(self, source: Any, name: str | None = None) -> Ledger:
        refuse_rollup(source, "a table of losses")
        try:
            ledger = self._open(source, name, takes_all_rows=False)
        except NoUsualRowsError as error:
            if isinstance(source, str | os.PathLike) and is_pipe(as_path(source)):  # It cannot be read again.
                raise InputError(" ".join(error.problems)) from None
            warn(f"{error.problems[0]} So all its rows are read. To choose, give --filter.")
            ledger = self._open(source, name, takes_all_rows=True)
        options = self._options
        ledger = _with_small_claims(replace(ledger, reading=replace(ledger.reading, options=options.for_record())))
        return ledger if options.items is None else ledger.with_items(read_items(options.items, options.dialect))

    def _open(self, source: Any, name: str | None, takes_all_rows: bool) -> Ledger:
        if is_json_file(source) or is_model_document(source):
            return self._open_model(source, name)
        is_other_file = isinstance(source, str | os.PathLike) and not str(source).lower().endswith(SUFFIXES)
        if is_other_file and is_binary_stream(as_path(source), self._options):
            self._inherit("sample_type")
            return open_binary_stream(as_path(source), self._options, self._ledger_count)
        table = self._table(source, name)
        if is_model_table(table):
            return self._open_model(table, name)
        if stream := table_stream(table, self._options):
            self._inherit("sample_type")
            return open_stream(stream, self._options, self._ledger_count)
        self._inherit_columns(table)
        table = stacked(table, self._options.columns)
        known = known_layout(table)
        known = replace(known, usual_rows=None) if takes_all_rows else known
        if is_event_table(table, known, self._options):
            self._inherit_by_roles(table, find_roles(table, EVENT_HEADERS, known, self._options.columns).found)
            return open_events(table, known, self._options, self._ledger_count)
        return self._open_years(table, known)

    def _open_model(self, source: Any, name: str | None) -> Ledger:
        # Imported here, since it loads scipy.
        from graphfm.sources.models.opening import open_model, read_model

        written = read_model(source, name)
        columns = set(map(normalise_name, written.columns))
        self._inherit_filter(lambda condition: columns.issuperset(map(normalise_name, column_names(condition))))
        return open_model(written, self._options, self._own)

    def _table(self, source: Any, name: str | None) -> Table:
        mapped = [*self._options.columns.values(), *(self._usual or self._own).columns.values()]
        expected = (
            EXPECTED
            | LINE_HEADERS
            | {normalise_name(part) for header in mapped for part in (header, *header.split("+"))}
        )
        table = Table(source, expected, self._options.dialect)
        table.origin.name = name or table.origin.name
        return table

    def _open_years(self, table: Table, known: KnownLayout) -> Ledger:
        layout = detect_layout(table, known, self._options.columns, self._options.key)
        usual = self._usual
        self._inherit_by_roles(table, layout.roles)
        usable = () if self._own.view is None else ("seed",)
        given = [name for name in SIMULATION if name in self._own.given and name not in usable] if usual else []
        if given:
            raise InputError(
                f"{table.origin.name} has trials of its own, so {given[0]} does not apply to it. Remove it."
            )
        if usual and usual.trial_count and usual.samples and layout.is_ledger and not self._own.trials:
            self._options = replace(self._options, trials=usual.trial_count * usual.samples)
        options, count = self._options, self._ledger_count
        return open_small(table, layout, options, count) or open_table(table, layout, options, count)

    def _inherit(self, name: str) -> None:
        if self._usual and name in self._usual.given and name not in self._own.given:
            self._options = replace(self._options, **{name: self._usual.given[name]})

    def _inherit_columns(self, table: Table) -> None:
        if self._usual and (self._usual.columns or self._usual.key):
            columns = {
                role: header
                for role, header in self._usual.columns.items()
                if all(map(table.find, added_columns(table, header) or [header]))
            }
            self._options = replace(self._options, columns=columns | dict(self._own.columns))
            if all(map(table.find, self._usual.key)):
                self._inherit("key")

    def _inherit_by_roles(self, table: Table, roles: Mapping[str, str]) -> None:
        if "SampleId" in roles:
            self._inherit("samples")
        elif self._own.samples:
            raise InputError(
                f"{table.origin.name}: --samples is given, but the table has no SampleId to apply it to. Leave it out."
            )
        if "SampleId" in roles or "SampleType" in roles:
            self._inherit("sample_type")
        self._inherit_filter(lambda condition: all(filter_columns(table, condition, roles).values()))

    def _inherit_filter(self, applies: Callable[[str], bool]) -> None:
        condition = self._usual and self._usual.filter
        if condition and applies(condition):
            both = f"({self._own.filter}) AND ({condition})" if self._own.filter else condition
            self._options = replace(self._options, filter=both)
