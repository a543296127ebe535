"""An event loss table: its columns, their checks, and the beta distribution of each row's loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from graphfm import limits
from graphfm.files.cells import Cells
from graphfm.files.table import Table
from graphfm.jit import Floats, Longs
from graphfm.ledger.keys import key_numbers
from graphfm.messages import InputError, listed, note, warn
from graphfm.names import normalise_name
from graphfm.sources.known import EVENT_HEADERS, KnownLayout
from graphfm.sources.layout import find_roles, guess_loss_column
from graphfm.sources.options import ReadOptions

_TOTAL = r"(?i)^((grand |sub-?)?totals?|sum|summe|gesamt|all|aal):?$"
_AMOUNTS = ("Loss", "StdDevI", "StdDevC", "ExpValue", "Rate")
_LEAST_SIZE = 1e-3
"""The sum of a beta's two parameters, just above 0, at which its deviation is just under its bound."""


@dataclass(frozen=True)
class EventTable:
    """Rows are in an order that their contents alone decide, and those of one event are neighbours."""

    metadata: pl.DataFrame
    events: Longs
    """The key of each event, ascending."""
    start: Longs
    """The first row of each event, and then the count of rows."""
    rate: Floats
    """The rate of each event; empty under a timeline."""
    mean: Floats
    exposure: Floats
    alpha: Floats
    """0 for a row whose loss is its mean."""
    beta: Floats
    shared: Floats
    """The weight of the occurrence's normal in the row's."""
    own: Floats
    """The weight of the row's own, independent normal."""
    part: Longs
    """Tells apart the rows of one event that have the same amounts."""


def is_event_table(table: Table, known: KnownLayout, options: ReadOptions) -> bool:
    """It has no trials of its own, and has rates or a timeline."""
    role_of = {normalise_name(header): role for role, headers in EVENT_HEADERS.items() for header in headers}
    roles = {role_of.get(normalise_name(name)) for name in (*table.columns, *options.columns, *known.roles)}
    return "Trial" not in roles and ("Rate" in roles or ("EventId" in roles and options.timeline is not None))


def event_roles(table: Table, known: KnownLayout, mapped: Mapping[str, str]) -> dict[str, str]:
    roles, chosen = find_roles(table, EVENT_HEADERS, known, mapped)
    if "EventId" not in roles:
        raise InputError(
            f"{table.origin.name} has rates and no trials, so it is an event loss table, but it has no EventId among "
            f"{listed(table.columns)}. Name it: --column EventId=NAME."
        )
    if "Loss" not in roles:
        roles["Loss"] = guess_loss_column(table, known, roles)
    whole = table.find("SDLoss")
    split = [table.find(name) for name in ("SDLossInd", "SDLossCor")]
    if whole and any(split) and not chosen.keys() & {"StdDevI", "StdDevC"}:
        is_given = all(split) and any(table.head().text(str(column)).count() for column in split)
        if not is_given:  # ORD's split deviations are optional, and may be there but blank.
            roles = {role: column for role, column in roles.items() if column not in split} | {"StdDevI": whole}
    return roles


def read_events(
    cells: Cells,
    roles: Mapping[str, str],
    key: Sequence[str],
    metadata: pl.DataFrame,
    trials: int | None,
    is_mean: bool,
) -> EventTable:
    """`trials` is None under a timeline, which takes the place of rates."""
    ids = cells.text(roles["EventId"])
    cells.reject(roles["EventId"], ids.is_null(), "Name the event.")
    cells.reject(roles["EventId"], ids.str.contains(_TOTAL), "That is a total, and no event. Remove the row.")
    if trials is not None and cells.frame.height and _are_blank(cells, roles["Rate"]):
        raise InputError(
            f"{cells.origin.name}: no row has a {roles['Rate']}. Give --timeline the model's occurrence file."
        )
    names = ["Loss"]
    if trials is not None:
        names.append("Rate")
    if not is_mean:
        names += ["StdDevI", "StdDevC", "ExpValue"]
    amounts = pl.DataFrame({name: _amounts(cells, roles.get(name)) for name in names})
    amounts = amounts.with_columns(pl.lit(0.0).alias(name) for name in _AMOUNTS if name not in amounts.columns)
    cells.origin.problems.raise_any()
    event = pl.Series("event", key_numbers(metadata.select(key))[0])
    if not is_mean:
        _check_exposures(cells, roles, amounts)
    if trials is not None:
        _check_rates(cells, roles["Rate"], amounts.with_columns(event), trials)
    cells.origin.problems.raise_any()
    texts = [
        column.cast(pl.String).alias(f"\0{normalise_name(column.name)}")
        for column in metadata
        if not column.dtype.is_nested()
    ]
    rows = amounts.hstack([event, *sorted(texts, key=lambda column: column.name)])
    if rows.drop(_AMOUNTS).is_duplicated().any():
        line = cells.lines.filter(~rows.select(pl.struct(pl.exclude(_AMOUNTS)).is_first_distinct()).to_series())[0]
        warn(f"{cells.origin.name}, {cells.origin.unit} {line}: the event stands twice, and is added.")
    by = ["event"] if event.is_unique().all() else ["event", *_AMOUNTS, *rows.columns[len(_AMOUNTS) + 1 :]]
    order = rows.select(pl.arg_sort_by(by)).to_series()
    return _with_betas(cells.origin.name, rows[order], metadata[order], trials is not None)


def _amounts(cells: Cells, column: str | None) -> pl.Series:
    if column is None:
        return pl.zeros(cells.frame.height, eager=True)
    values = cells.numbers(column)
    cells.reject(column, values < 0, "Give 0 or more.")
    return values + 0.0  # This turns -0.0 into 0.0, whose bits seed the random numbers alike.


def _are_blank(cells: Cells, column: str) -> bool:
    """Oasis writes nan for the rates of a model that has none."""
    return cells.text(column).str.to_lowercase().fill_null("nan").is_in(["nan", "-nan"]).all()


def _check_exposures(cells: Cells, roles: Mapping[str, str], rows: pl.DataFrame) -> None:
    name = cells.origin.name
    is_uncertain = (rows["StdDevI"] + rows["StdDevC"]) > 0
    if "ExpValue" in roles:
        exposure = cells.numbers(roles["ExpValue"], required=False)
        remedy = f"That is above its {roles['ExpValue']}, the most that can be lost. Correct one, or give --mean-loss."
        cells.reject(roles["Loss"], rows["Loss"] > exposure * (1 + 1e-6), remedy)
    elif is_uncertain.any():
        raise InputError(
            f"{name} has deviations but no ExpValue to bound them. Name it with --column, or pass --mean-loss."
        )


def _check_rates(cells: Cells, column: str, rows: pl.DataFrame, trials: int) -> None:
    rate = rows["Rate"]
    first = rows.select(pl.col("Rate").first().over("event")).to_series()
    remedy = "An earlier row gives this event another rate. Keep one, or choose one set of rows with --filter."
    cells.reject(column, rate != first, remedy)
    remedy = f"With --trials {trials}, that is past the limit of {limits.OCCURRENCES:,} occurrences. Lower one."
    cells.reject(column, rate * trials > limits.OCCURRENCES, remedy)


def _with_betas(name: str, rows: pl.DataFrame, metadata: pl.DataFrame, has_rates: bool) -> EventTable:
    """Fits each row's beta distribution, by the method of moments."""
    mean, independent, correlated, exposure, rate = (rows[column].to_numpy() for column in _AMOUNTS)
    event = rows["event"].to_numpy()
    deviation = independent + correlated
    firsts = np.flatnonzero(np.r_[True, event[1:] != event[:-1]][: len(event)])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = mean / exposure
        size = ratio * (1 - ratio) * (exposure / deviation) ** 2 - 1
        is_random = (deviation > 1e-6 * mean) & (mean > 0) & (ratio < 1)
        capped_size = np.maximum(size, _LEAST_SIZE)
        alpha = np.where(is_random, ratio * capped_size, 0)
        beta = np.where(is_random, (1 - ratio) * capped_size, 0)
        length = np.hypot(correlated, independent)
        shared = np.where(is_random, correlated / length, 0)
        own = np.where(is_random, independent / length, 0)
    if capped := int(((deviation > 0) & (mean > 0) & ~(size >= _LEAST_SIZE)).sum()):
        note(
            f"{name}: {capped:,} rows have a deviation too large for any beta. It is capped, and their means are kept."
        )
    if len(firsts) < len(event):
        part = rows.select(pl.int_range(pl.len()).over("event", "Loss")).to_series().to_numpy()
    else:
        part = np.zeros_like(event)
    return EventTable(
        metadata=metadata,
        events=event[firsts],
        start=np.r_[firsts, len(event)],
        rate=rate[firsts] if has_rates else np.zeros(0),
        mean=mean,
        exposure=exposure,
        alpha=alpha,
        beta=beta,
        shared=shared,
        own=own,
        part=part,
    )
