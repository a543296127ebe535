"""A table's rows in the ledger's own columns."""

from collections.abc import Mapping

import polars as pl

from graphfm.files.cells import Cells
from graphfm.ledger.calendar import DAY, YEAR_SPAN
from graphfm.messages import InputError
from graphfm.names import normalise_name
from graphfm.sources.layout import Layout

_DAYS_BEFORE = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334)


def standardise(cells: Cells, layout: Layout) -> pl.DataFrame:
    """Trial, Time, Value, Type where there is one, and the metadata. Signs and sample numbers are as in the table."""
    roles = layout.roles
    columns = {
        "Trial": cells.integers(roles["Trial"]),
        "Time": _times(cells, roles),
    }
    if amount := roles.get("Value") or roles.get("Loss"):
        columns["Value"] = cells.numbers(amount)
    if "Type" in roles:
        if cells.frame[roles["Type"]].dtype.is_nested():
            raise InputError(
                f"{cells.origin.name}: {roles['Type']} holds lists or records. Give a record type as text."
            )
        columns["Type"] = cells.frame[roles["Type"]].cast(pl.String)
    columns |= {column: cells.frame[column] for column in layout.metadata}
    for role, read in [("Weight", cells.numbers), ("SampleId", cells.integers), ("SampleType", cells.integers)]:
        if role in roles:
            columns[roles[role]] = read(roles[role])
    if "Currency" in roles:
        columns[roles["Currency"]] = cells.text(roles["Currency"]).str.to_uppercase()
    cells.origin.problems.raise_any()
    return pl.DataFrame(columns)


def _times(cells: Cells, roles: Mapping[str, str]) -> pl.Series:
    def part(role: str, low: int, end: float) -> pl.Series:
        values = cells.numbers(roles[role])
        known = (values.drop_nulls() if values.has_nulls() else values).to_numpy()
        if len(known) and not (low <= known.min() and known.max() < end):
            remedy = f"It counts from {low}, and stays below {end:g}."
            cells.reject(roles[role], (values < low) | (values >= end), remedy)
        return values

    if "Time" in roles:
        return cells.dates(roles["Time"]) if cells.holds_dates(roles["Time"]) else cells.numbers(roles["Time"])
    if "EventDate" in roles:
        is_from_rms = normalise_name(roles["Trial"]) == "periodid"
        seconds = cells.dates(roles["EventDate"], usual="mdy" if is_from_rms else None)
        date = (seconds // DAY).cast(pl.Int32).cast(pl.Date).dt
        years = date.year().cast(pl.Float64) * YEAR_SPAN
        return years + _into_year(date.month(), date.day().cast(pl.Float64)) + seconds % DAY
    if "Month" in roles:
        day = part("Day", 1, 32) if "Day" in roles else pl.repeat(1.0, cells.frame.height, eager=True)
        time = _into_year(part("Month", 1, 13), day)
    elif "DayOfYear" in roles:
        days = part("DayOfYear", 1, 367) - 1
        time = (days - (days >= 365).cast(pl.Float64)) * DAY  # Day 366 counts as day 365, to stay in the year.
    elif "Day" in roles:
        time = part("Day", 0, 1e6) * DAY
    else:
        return pl.repeat(0.0, cells.frame.height, eager=True)
    for role, end, unit in [("Hour", 25, 3600), ("Minute", 60, 60)]:
        if role in roles:
            time = time + part(role, 0, end) * unit
    return time


def _into_year(month: pl.Series, day: pl.Series) -> pl.Series:
    """Seconds into a year of 365 days, so that 31 December of a leap year stays inside an annual contract."""
    before = pl.Series(_DAYS_BEFORE).gather((month.cast(pl.Int64) - 1).clip(0, 11))
    return (before + day - 1 - ((month == 2) & (day >= 29)).cast(pl.Float64)) * DAY
