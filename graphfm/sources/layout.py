"""Which column of a loss table plays which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from graphfm.files.table import Table
from graphfm.files.units import warn_of_multiple, warn_of_percent
from graphfm.ledger.calendar import Clock
from graphfm.ledger.columns import CORE
from graphfm.ledger.facts import RowForm
from graphfm.messages import InputError, listed, note, suggest, warn
from graphfm.names import normalise_name, words
from graphfm.sources.known import HEADERS, UNKNOWN, KnownLayout, is_statistic, splits_a_loss

SCANNED_ROLES = ("Type", "Currency", "SampleId", "SampleType", "Weight")
"""Every row of these must be seen before any can be used."""
_KIND_OF_LOSS = re.compile(
    r"(gross|net|groundup|gu|gr|insured|total|ultimate|incurred|paid|ceded|modell?ed|retained|precat|postcat|netof"
    r"|netofprecat|contract|event|annual|industry|sampled?)+loss"
)
_NOT_AN_AMOUNT = {"year", "date", "day", "month", "time", "id", "no", "number", "count", "type", "cause", "chance"}
_CALENDAR_YEARS = (1900, 2100)


class TimeForm(NamedTuple):
    clock: Clock
    needed: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


_TIME_FORMS = (
    TimeForm(Clock.ABSOLUTE, ("Time",)),
    TimeForm(Clock.CALENDAR, ("EventDate",)),
    TimeForm(Clock.CALENDAR, ("Month", "Day"), ("Hour", "Minute")),
    TimeForm(Clock.CALENDAR, ("DayOfYear",), ("Hour", "Minute")),
    TimeForm(Clock.ELAPSED, ("Day",), ("Hour", "Minute")),
    TimeForm(Clock.CALENDAR, ("Month",)),
)
TIME_ROLES = frozenset(role for form in _TIME_FORMS for role in (*form.needed, *form.optional))


@dataclass(frozen=True)
class Layout:
    roles: dict[str, str]
    """The table's column for each role that it fills."""
    clock: Clock
    key: tuple[str, ...]
    metadata: tuple[str, ...]
    known: KnownLayout = UNKNOWN

    def reading(self, metadata: Sequence[str], typed: bool = True) -> "Layout":
        """The same layout with fewer columns to read."""
        roles = {role: column for role, column in self.roles.items() if typed or role != "Type"}
        return replace(self, roles=roles, metadata=tuple(metadata))

    @property
    def is_ledger(self) -> bool:
        """It has the headers that graphfm writes, where the samples of a period are trials already."""
        return _is_ledger(self.roles)

    @property
    def pools_claims(self) -> bool:
        """Whether nothing splits the rows of a trial, or of a month, into occurrences."""
        return not self.key and (self.clock is Clock.NONE or ("Month" in self.roles and "Day" not in self.roles))

    @property
    def numbers(self) -> dict[str, type[pl.DataType]]:
        """The columns that a clean table has as plain numbers."""
        types = {"Trial": pl.Int64, "Time": pl.Float64, "Value": pl.Float64, "Loss": pl.Float64}
        return {
            column: types[role] for role, column in self.roles.items() if role in types and column not in self.metadata
        }

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.roles.values(), *self.metadata]))

    @property
    def others(self) -> list[str]:
        """The metadata that has no role, and is not of the key."""
        return [name for name in self.metadata if name not in self.key and name not in self.roles.values()]

    def form(self, currencies: frozenset[str], years: range = range(1), types: tuple[str, ...] = ("Loss",)) -> RowForm:
        return RowForm(
            metadata=self.metadata,
            key=self.key,
            clock=self.clock,
            years=years,
            types=types,
            currencies=currencies,
            currency_column=self.roles.get("Currency"),
            weight_column=self.roles.get("Weight"),
            sample_column=self.roles.get("SampleId"),
            date_column=self.roles.get("EventDate"),
        )

    def uses(self, table: Table, roles: Mapping[str, str]) -> dict[str, str]:
        """What becomes of each column, in words."""
        found = dict.fromkeys(table.columns, "metadata")
        found |= {name: "metadata that parts a loss" for name in found if splits_a_loss(name)}
        found |= {name: "a statistic, kept as metadata" for name in found if is_statistic(name, self.known)}
        found |= {column: role for role, column in roles.items() if column in found}
        return found | dict.fromkeys(self.key, "names the occurrence")


class Roles(NamedTuple):
    """The table's column for each role."""

    found: dict[str, str]
    chosen: Mapping[str, str]
    """The roles that --column gives."""


def find_roles(
    table: Table, headers: Mapping[str, Sequence[str]], known: KnownLayout, mapped: Mapping[str, str]
) -> Roles:
    """The user's choice beats the layout's, which beats the usual headers."""
    role_of = {normalise_name(header): role for role, own in headers.items() for header in own}
    for role in mapped:
        if normalise_name(role) not in role_of:
            raise InputError(f"{table.origin.name}: --column cannot fill {role!r} in it. {suggest(role, headers)}")
    chosen = {role_of[normalise_name(role)]: table.named(column, "--column") for role, column in mapped.items()}
    _warn_of_units(table, chosen)
    of_layout = {role: column for role, header in known.roles.items() if (column := table.find(header))}
    found = {role: column for role, own in headers.items() if (column := table.find(*own))}
    for better in (of_layout, chosen):
        found = {role: column for role, column in found.items() if column not in better.values()} | better
    return Roles({role: column for role, column in found.items() if role in headers}, chosen)


def _warn_of_units(table: Table, chosen: Mapping[str, str]) -> None:
    for role, column in chosen.items():
        if role in ("Loss", "Value"):
            warn_of_multiple(table.origin.name, column)
        elif role in ("Rate", "Weight") and not table.head().text(column).str.contains("%").any():
            warn_of_percent(table.origin.name, column)


def detect_layout(
    table: Table, known: KnownLayout, mapped: Mapping[str, str], key: Sequence[str], has_amounts: bool = True
) -> Layout:
    roles, chosen = find_roles(table, HEADERS, known, mapped)
    if "Trial" not in roles:
        raise _no_trials(table, has_amounts)
    if has_amounts:
        _choose_amount(table, known, roles, chosen)
    else:
        roles = {role: column for role, column in roles.items() if role not in ("Value", "Loss")}
    clock = _choose_time(table, roles, chosen)
    if _is_ledger(roles):
        roles = {role: column for role, column in roles.items() if role in chosen or not role.startswith("Sample")}
    occurrence = [table.named(column, "--key") for column in key] or _usual_key(roles)
    for role in ("OccurrenceKey", "EventId", "ModelCode"):
        roles.pop(role, None)
    used = {column for role, column in roles.items() if role not in ("Currency", "Weight", "SampleId")}
    metadata = [column for column in table.columns if column not in used or column in occurrence]
    check_metadata(table, metadata)
    return Layout(roles, clock, tuple(occurrence), tuple(metadata), known)


def check_metadata(table: Table, metadata: Sequence[str]) -> None:
    for column in metadata:
        if column in CORE:
            raise InputError(
                f"{table.origin.name}: the column {column!r} would be replaced in the ledger. Rename it in the file."
            )


def guess_loss_column(table: Table, known: KnownLayout, roles: Mapping[str, str]) -> str:
    """For a table in which no header is that of a loss."""
    name = table.origin.name
    free = [column for column in table.columns if column not in roles.values()]
    named = [column for column in free if normalise_name(column).endswith("loss") and not is_statistic(column, known)]
    losses = [
        column for column in named if _KIND_OF_LOSS.fullmatch(normalise_name(column)) or _may_be_amounts(table, column)
    ]
    if len(losses) > 1:
        raise InputError(
            f"{name}: several loss columns: {listed(losses)}. Choose one with --column Loss=NAME; "
            "or, if they are parts of one loss, add them with --column Loss=A+B."
        )
    if not losses:
        raise InputError(f"{name}: no Value or Loss column among {listed(table.columns)}. Name it: --column Loss=NAME.")
    (loss,) = losses
    if known is UNKNOWN:
        rivals = [each for each in free if each != loss and not splits_a_loss(each) and _may_be_amounts(table, each)]
        is_sure = _KIND_OF_LOSS.fullmatch(normalise_name(loss)) or not rivals
        say = note if is_sure else warn
        say(f"{name}: {loss} is taken as the loss. To choose, give --column Loss=NAME.")
    return loss


def _may_be_amounts(table: Table, column: str) -> bool:
    """Whether its header and first cells could be those of amounts, and are not years, dates or ids."""
    if _NOT_AN_AMOUNT.intersection(words(column)):
        return False
    head = table.head()
    values = head.numbers_if_all(column)
    return values is not None and not head.holds_dates(column) and not _are_labels(values)


def _are_labels(values: pl.Series) -> bool:
    if values.is_empty() or (values != values.floor()).any():
        return False
    are_years = values.is_between(*_CALENDAR_YEARS).all()
    are_dates = values.cast(pl.Int64, strict=False).cast(pl.String).str.contains(r"^(19|20)\d\d[01]\d[0-3]\d$").all()
    count_up = len(values) > 2 and (values.diff().drop_nulls() == 1).all()
    return are_years or count_up or (are_dates and (values % 100 > 0).all())


def _no_trials(table: Table, has_amounts: bool) -> InputError:
    remedy = "Name it: --column Trial=NAME."
    if table.find("sidx") and table.find("item_id"):
        remedy += " An Oasis loss stream needs --items and --timeline."
    elif has_amounts and table.find("EventId"):
        remedy += " An event loss table needs a Rate, which --column Rate=NAME names, or --timeline."
    elif has_amounts:
        remedy += " If it has a row for each event and no years, give --column EventId=NAME and --column Rate=NAME."
    return InputError(f"{table.origin.name}: no Trial column among {listed(table.columns)}. {remedy}")


def _usual_key(roles: Mapping[str, str]) -> list[str]:
    if "OccurrenceKey" in roles:
        return [roles["OccurrenceKey"]]
    if "EventId" not in roles:
        return []
    return [roles[role] for role in ("EventId", "ModelCode") if role in roles]


def _is_ledger(roles: Mapping[str, str]) -> bool:
    return normalise_name(roles["Trial"]) in ("trial", "trialid") and "Value" in roles


def _choose_amount(table: Table, known: KnownLayout, roles: dict[str, str], chosen: Mapping[str, str]) -> None:
    if "Value" in roles and "Loss" in roles:
        if ("Value" in chosen) == ("Loss" in chosen) and "Type" not in roles:
            raise InputError(
                f"{table.origin.name}: both Value and Loss could be the amount. Choose: --column Loss={roles['Loss']}."
            )
        del roles["Value" if "Loss" in chosen else "Loss"]
    if "Value" not in roles and "Loss" not in roles:
        roles["Loss"] = guess_loss_column(table, known, roles)


def _choose_time(table: Table, roles: dict[str, str], chosen: Mapping[str, str]) -> Clock:
    present = [form for form in _TIME_FORMS if all(role in roles for role in form.needed)]
    present.sort(key=lambda form: not any(role in chosen for role in form.needed))
    if not present and "Value" in roles:
        raise InputError(
            f"{table.origin.name}: no Time column among {listed(table.columns)}. Name it: --column Time=NAME. "
            "A table without times has the columns Trial and Loss."
        )
    form = present[0] if present else TimeForm(Clock.NONE)
    for role in TIME_ROLES - {*form.needed, *form.optional}:
        roles.pop(role, None)
    return form.clock
