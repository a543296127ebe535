"""Opens an event loss table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from graphfm.files.cells import Cells
from graphfm.files.table import Table
from graphfm.ledger.facts import Reading, Simulation
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.weights import StatedWeights
from graphfm.messages import InputError, note, warn
from graphfm.sources.alternatives import find_unexplained, suspect_columns, warn_of_totals
from graphfm.sources.events.source import EventSource
from graphfm.sources.events.table import event_roles, read_events
from graphfm.sources.headers import warn_of_unapplied_to_events, warn_of_unexpected
from graphfm.sources.known import KnownLayout
from graphfm.sources.layout import Layout, check_metadata
from graphfm.sources.options import ReadOptions
from graphfm.sources.season import Season, read_season
from graphfm.sources.selection import Selection
from graphfm.sources.tables.findings import resolve_currencies, resolve_sampling
from graphfm.sources.tables.scan import Scan
from graphfm.sources.timeline import Timeline, read_timeline
from graphfm.sources.trials import Sampling, trial_set

USUAL_TRIALS = 100_000


def open_events(table: Table, known: KnownLayout, options: ReadOptions, ledger_count: int) -> Ledger:
    name = table.origin.name
    roles = event_roles(table, known, options.columns)
    timeline = read_timeline(options.timeline, options.dialect)
    _check_options(name, roles, options)
    when = timeline or read_season(options.season)
    periods = timeline.periods(options, ledger_count) if timeline else simulated_trials(options)
    layout = _layout(table, known, roles, when, options.key)
    selection = Selection(table, known, roles, options.filter)
    cells = selection.table.read()
    scan = Scan(layout, replace(options, trials=None))
    selection.check()
    warn_of_unexpected(cells, layout)
    warn_of_unapplied_to_events(cells, layout, roles, options.mean_loss)
    metadata = _metadata(cells, layout, scan, table.is_text)
    sampling = resolve_sampling(name, scan, options)
    if sampling.column and sampling.only is not None:
        cells, metadata = _of_one_sample(cells, metadata, roles, sampling, options.mean_loss)
    warn_of_totals(name, metadata, layout.others)
    events = read_events(cells, roles, layout.key, metadata, None if timeline else len(periods), options.mean_loss)
    source = EventSource(events, options.seed or 0, when, periods)
    _warn_if_empty(name, source, timeline)

    stated = _stated_weights(timeline, sampling)
    is_counted = options.trials is not None or bool(timeline and timeline.count)
    is_mean_known = not (sampling.samples or stated or len(scan.currencies) > 1)
    suspects = suspect_columns(layout, selection.columns.values())
    return Ledger(
        name=name,
        source=sampling._replace(only=None, has_mean=False).applied(source, periods, None),
        form=layout.form(resolve_currencies(name, scan, options.currency), timeline.years if timeline else range(1)),
        trial_set=trial_set(name, periods, is_counted, sampling._replace(only=None), stated, ledger_count),
        reading=Reading(
            kind="event loss table",
            rows=cells.frame.height,
            files=(*table.files, *(timeline.files if timeline else ())),
            layout=known.name or None,
            roles=roles,
            uses=layout.uses(table, roles),
            left_out=selection.left_out,
            unexplained=find_unexplained(metadata.with_columns(Trial=1, Time=0.0), layout, suspects),
        ),
        simulation=_simulation(source, is_mean_known),
    )


def _warn_if_empty(name: str, source: EventSource, timeline: Timeline | None) -> None:
    if not source.index.rows:
        warn(f"{name}: none of its events is in {timeline.name}." if timeline else f"{name} has no events that happen.")


def _stated_weights(timeline: Timeline | None, sampling: Sampling) -> StatedWeights | None:
    if timeline is None or not timeline.weights:
        return None
    return replace(timeline.weights, samples=sampling.samples or 1)


def _simulation(source: EventSource, is_mean_known: bool) -> Simulation:
    events = source.table
    draws_nothing = isinstance(source.when, Timeline) and not events.alpha.any()
    return Simulation(
        timing=source.when.identity,
        seed=None if draws_nothing else int(source.seed),
        mean=source.mean if is_mean_known else None,
        events=events.events[: len(events.rate)],
        rates=events.rate,
    )


def simulated_trials(options: ReadOptions) -> range:
    if options.trials is None:
        note(f"no trial count is given, so {USUAL_TRIALS:,} are simulated. See --trials.")
    return options.trials_from_one(USUAL_TRIALS)


def _check_options(name: str, roles: Mapping[str, str], options: ReadOptions) -> None:
    if options.timeline is not None and options.season:
        raise InputError("Both --timeline and --season say when events happen. Choose one.")
    if "SampleId" in roles and options.timeline is None:
        raise InputError(f"{name} is an event loss table of positive mean losses. Give --timeline for its samples.")
    if options.loss_sign == "negative":
        raise InputError(f"{name} is an event loss table of positive mean losses. Leave --loss-sign out.")


def _layout(
    table: Table, known: KnownLayout, roles: Mapping[str, str], when: Season | Timeline, key: Sequence[str]
) -> Layout:
    kept = {role: roles[role] for role in ("Currency", "SampleId", "SampleType") if role in roles}
    named = [table.named(column, "--key") for column in key]
    named = named or [roles[role] for role in ("EventId", "ModelCode") if role in roles]
    named = named[: len(when.key)] if isinstance(when, Timeline) else named
    used = {column for role, column in roles.items() if role not in ("EventId", "ModelCode", "Currency", "SampleId")}
    metadata = [column for column in table.columns if column not in used]
    check_metadata(table, metadata)
    return Layout({"Trial": "Trial", "Loss": roles["Loss"], **kept}, when.clock, tuple(named), tuple(metadata), known)


def _metadata(cells: Cells, layout: Layout, scan: Scan, is_text: bool) -> pl.DataFrame:
    """Typed as a ledger's would be. The scan takes all the rows as one trial."""
    columns: dict[str, Any] = {name: cells.frame[name] for name in layout.metadata}
    columns |= {name: cells.integers(name) for role, name in layout.roles.items() if role.startswith("Sample")}
    columns |= {name: cells.text(name).str.to_uppercase() for role, name in layout.roles.items() if role == "Currency"}
    cells.origin.problems.raise_any()
    rows = pl.DataFrame(columns)
    scan.add(cells, rows.with_columns(Trial=1, Time=0.0, Value=0.0))
    if is_text:
        scan.add_text_metadata(rows, cells.origin.decimal)
    return rows.with_columns(
        pl.col(name).str.replace(",", ".", literal=True).cast(kind)
        for name, kind in scan.numeric.items()
        if kind != pl.String
    )


def _of_one_sample(
    cells: Cells, metadata: pl.DataFrame, roles: Mapping[str, str], sampling: Sampling, is_mean: bool
) -> tuple[Cells, pl.DataFrame]:
    is_chosen = metadata[str(sampling.column)] == sampling.only
    columns = [roles[role] for role in ("StdDevI", "StdDevC") if role in roles and not is_mean]
    deviations = [(cells.numbers(column, required=False) > 0).fill_null(False) for column in columns]
    if any(each.any() for each in deviations) and not any((each & is_chosen).any() for each in deviations):
        warn(
            f"{cells.origin.name}: the rows of {sampling.column} {sampling.only} have no deviation, so each event has "
            "its mean loss. For secondary uncertainty, give --sample-type 2; to do without, give --mean-loss."
        )
    return Cells(cells.frame.with_columns(cells.lines).filter(is_chosen), cells.origin), metadata.filter(is_chosen)
