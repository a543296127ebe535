"""Finds rows of one occurrence that may be alternatives, or repeats, and not parts of its loss."""

from collections.abc import Collection, Iterable, Sequence

import polars as pl

from graphfm.ledger.facts import Unexplained
from graphfm.ledger.ledger import Ledger
from graphfm.messages import listed, some_of, warn
from graphfm.names import normalise_name
from graphfm.sources.known import is_statistic, marks_alternatives, splits_a_loss
from graphfm.sources.layout import Layout

_GROUP = "\0group"
_KEPT_ROWS = 5000
_YEARS = ("year", "occyear")


def suspect_columns(layout: Layout, filtered: Collection[str] = ()) -> list[str]:
    """The columns that nothing explains. One that a filter reads counts as explained."""
    parts = set(map(normalise_name, layout.known.parts))
    others = (name for name in layout.others if name not in filtered and normalise_name(name) not in parts)
    return [name for name in others if not splits_a_loss(name) and not is_statistic(name, layout.known)]


def find_unexplained(rows: pl.DataFrame, layout: Layout, suspects: Sequence[str]) -> Unexplained:
    """`rows` are the Loss rows of some whole trials, with all their metadata."""
    suspects = [name for name in suspects if not rows[name].dtype.is_nested()]
    if not suspects:
        return Unexplained()
    year = year_column(rows, layout)
    occurrence = _occurrence_columns(rows, layout)
    rows = _repeated(rows, occurrence)
    marked = [name for name in suspects if marks_alternatives(name, layout.known)]
    unknown = [name for name in suspects if name not in marked]
    parts = [name for name in layout.metadata if name not in suspects and not is_statistic(name, layout.known)]
    group = list(dict.fromkeys([*occurrence, *parts, *marked]))
    alike = _repeated(rows, group).select(pl.struct(group).hash().alias(_GROUP), *unknown)
    differing = alike.unique(maintain_order=True).filter(pl.col(_GROUP).is_duplicated())
    return Unexplained(
        columns=[name for name in marked if _varies(rows, name, occurrence)],
        rows=differing.sort(_GROUP).head(_KEPT_ROWS) if differing.height else None,
        year=year,
    )


def year_column(rows: pl.DataFrame, layout: Layout) -> str | None:
    """One that has several values in a trial, while the trial's times all fall in one year."""
    has_days = layout.roles.keys() & {"Month", "Day", "DayOfYear"}
    years = (name for name in layout.others if has_days and normalise_name(name) in _YEARS)
    return next((name for name in years if _varies(rows, name, ["Trial"])), None)


def unexplained_columns(found: Unexplained, used: Collection[str]) -> list[str]:
    """The columns that the run does not account for, the likeliest first. `used` has normalised names."""
    columns = [name for name in found.columns if normalise_name(name) not in used]
    if found.rows is not None:
        rows = found.rows
        group = [_GROUP, *(name for name in rows.columns if normalise_name(name) in used)]
        varying = [name for name in rows.columns if name not in group and _varies(rows, name, group)]
        columns += sorted(varying, key=lambda name: rows[name].n_unique())
    return columns


def warn_of_unexplained(used: Iterable[tuple[Ledger, Collection[str]]]) -> None:
    """Takes each ledger with the normalised columns that the run reads of it. Files that are alike get one warning."""
    with_columns: dict[tuple[str, ...], list[str]] = {}
    with_years: dict[str, list[str]] = {}
    for ledger, columns in used:
        found = ledger.reading.unexplained
        if found.year and normalise_name(found.year) not in columns:
            with_years.setdefault(found.year, []).append(ledger.name)
        if unexplained := tuple(name for name in unexplained_columns(found, columns) if name != found.year):
            with_columns.setdefault(unexplained, []).append(ledger.name)
    for year, files in with_years.items():
        warn_of_years(some_of(files), year)
    for names, files in with_columns.items():
        warn(
            f"{some_of(files)}: an occurrence has several values of {listed(names, 3)}, and their losses are added. "
            "If they are alternatives, choose one with --filter. If they are parts, --by gives each."
        )


def warn_of_years(name: str, column: str) -> None:
    warn(f"{name}: a period has several values of {column}, but all its rows fall in one year. Give dates.")


def warn_of_repeats(name: str, rows: pl.DataFrame, layout: Layout) -> None:
    """`rows` are as for `find_unexplained`."""
    if not layout.key or layout.is_ledger:
        return
    plain = [column.name for column in rows if not column.dtype.is_nested()]
    repeats = _repeated(rows.filter(pl.col("Value") != 0), plain)
    if repeats.height:
        first = repeats.row(0, named=True)
        warn(
            f"{name}: a row of event {first[layout.key[0]]} stands twice in period {first['Trial']}, and the two are "
            "added as one occurrence. If the event happens twice, give each its own time; if it is a duplicate, "
            "remove it."
        )


def warn_of_totals(name: str, rows: pl.DataFrame, columns: Iterable[str]) -> None:
    for column in (rows[each] for each in columns if rows[each].dtype == pl.String):
        values = column.drop_nulls().unique()
        totals = values.filter(values.str.contains(r"(?i)^(grand |sub ?-?)?totals?$"))
        if 0 < len(totals) < len(values):
            warn(
                f"{name}: rows whose {column.name} is {totals.min()!s} are added to the others. If they are their sum, "
                f"""give --filter "{column.name} <> '{totals.min()!s}'"."""
            )


def _occurrence_columns(rows: pl.DataFrame, layout: Layout) -> list[str]:
    samples = [layout.roles[role] for role in ("SampleId", "SampleType") if layout.roles.get(role) in rows.columns]
    return list(dict.fromkeys(["Trial", "Time", *layout.key, *samples]))


def _repeated(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    return rows.filter(rows.select(columns).hash_rows().is_duplicated())


def _varies(rows: pl.DataFrame, column: str, within: Sequence[str]) -> bool:
    return bool(rows.select(pl.col(column).drop_nulls().n_unique().over(within).gt(1).any()).item())
