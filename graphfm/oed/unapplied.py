"""The columns of an OED file that could change a result and are not applied. Each gets a warning if it is set."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import polars as pl

from graphfm.files.cells import Cells
from graphfm.messages import listed, warn
from graphfm.names import near_miss, normalise_name, words
from graphfm.oed.fields import FILES, NO, OLDER_NAMES, STEP_COVERAGES, OedField


class Unapplied(NamedTuple):
    ending: str = "."
    """How the warning ends. The columns of a file that have the same ending share one warning."""
    neutral: tuple[float | str, ...] = (0,)
    """The values, other than blank, that need no warning: OED's default."""


_CYBER_COVERS = ("NPBI", "CBI", "DIAS", "EXT", "FIN", "INRE", "LIA", "REG", "ENO")
_TABLE = {
    Unapplied(" to the times of losses."): (
        *("PolInceptionDate", "PolExpiryDate", "LocInceptionDate", "LocExpiryDate", "CompletionDate"),
    ),
    Unapplied(": a policy pays whatever its status. Remove those that are not in force.", ("b", "bound")): (
        *("AccStatus", "PolStatus"),
    ),
    Unapplied(": no result has the policies' premium or costs."): tuple(
        owner + name for owner in ("Loc", "Pol") for name in ("GrossPremium", "Tax", "Brokerage", "NetPremium")
    ),
    Unapplied(": only --rates converts amounts.", (0, 1)): ("RateOfExchange",),
    Unapplied(": only --rates converts amounts.", (1,)): ("ReinsFXrate",),
    Unapplied(neutral=(1,)): ("PercentComplete", "ScaleFactor", "TreatyShare"),
    Unapplied(neutral=(365,)): ("AggPeriod",),
    Unapplied(): (
        *("PayoutBasis", "NonCatGroundUpLoss", "HoursClause", "DeemedPercentPlaced", "MinimumTIV", "IsLimitAtDamage"),
        *(f"PayOut{coverage}End" for coverage in STEP_COVERAGES),
        *(f"Pol{term}{cover}" for term in ("Ded", "Limit") for cover in _CYBER_COVERS),
        *("PolDed", "PolSIR", "StackedPolNumber", "LimitCurrency", "DedCurrency"),
        *("PolCoverage", "CoverageTrigger", "DefenceCost", "IsGroupCover"),
    ),
}
NOT_APPLIED = {name: unapplied for unapplied, names in _TABLE.items() for name in names}
"""With the fields of `fields.py`, these are all of the standard's financial, date and status fields."""

_FILE_OF_FIELD = {name: file for file, fields in reversed(FILES.items()) for name in fields}
_SPELLINGS = {name: name for name in (*_FILE_OF_FIELD, *NOT_APPLIED)} | {old: new for new, old in OLDER_NAMES.items()}
_LABELS = ("CountryCode", "CedantName", "ProducerName", "LOB")
"""Exports repeat these on locations and accounts."""

# On normalised names, for terms under names of a user's own.
_LIKE_A_TERM = re.compile(
    r"^(loc|cond|pol|acc|layer|occ|risk|agg)(?!upan|ount|umul|icy).*(ded|lim|att|partic|sir|franch|share|period)"
    r"|(limit|tiv|percent|participation|attachment)$|^(ded|limit|reinstat|payout|trigger)|deductible|(ded|limit)\w*\d"
)
_DESCRIBES = re.compile(r"^(flexi|roof|wall|buildingid)")


def unapplied_columns(
    columns: Iterable[str], fields: Mapping[str, OedField], read: Collection[str]
) -> dict[str, Unapplied]:
    """Of `columns`, which hold none of the file's `fields`. Those of `read` have a column already."""
    found = {
        column: _why_unapplied(column, fields, read)
        for column in columns
        if not _DESCRIBES.search(normalise_name(column))
    }
    return {column: unapplied for column, unapplied in found.items() if unapplied}


def _why_unapplied(column: str, fields: Mapping[str, OedField], read: Collection[str]) -> Unapplied | None:
    spelling = near_miss(column, _SPELLINGS)
    name = _SPELLINGS.get(spelling or "", "")
    is_exact = normalise_name(spelling or "") == normalise_name(column)
    if name in NOT_APPLIED:
        return NOT_APPLIED[name]
    if name in fields and name not in read:
        return Unapplied(f". Did you mean {name!r}?", _neutral(fields[name]))
    if name in fields and is_exact:
        return Unapplied(f": the file has {name} too. Keep one.", _neutral(fields[name]))
    if name and name not in fields and not (name in _LABELS and "AccNumber" in fields):
        file = _FILE_OF_FIELD[name]
        return Unapplied(f": it is read only from the {file} file.", (0, *_neutral(FILES[file][name])))
    return Unapplied() if _LIKE_A_TERM.search(normalise_name(column)) or "ded" in words(column) else None


def _neutral(field: OedField) -> tuple[float | str, ...]:
    return () if field.default is None else (field.default,)


def warn_of_unapplied(cells: Cells, columns: Mapping[str, Unapplied]) -> None:
    first_lines: dict[str, dict[str, int]] = {}
    for column, (ending, neutral) in columns.items():
        text = cells.text(column).str.to_lowercase()
        number = text.str.replace(",", ".").cast(pl.Float64, strict=False)
        numbers = [float(value) for value in neutral if not isinstance(value, str)]
        texts = [value.lower() for value in neutral if isinstance(value, str)]
        texts += NO if 0 in neutral else ["false"]
        is_neutral = (number.is_in(numbers) | number.is_nan()).fill_null(False) | text.is_in(texts)
        is_set = text.is_not_null() & ~is_neutral
        if is_set.any():
            first_lines.setdefault(ending, {})[column] = cells.lines.filter(is_set)[0]
    for ending, lines in first_lines.items():
        place = f"{cells.origin.name}, {cells.origin.unit} {min(lines.values())}"
        warn(f"{place}: {listed(lines, 60)} {'are' if len(lines) > 1 else 'is'} set but not applied{ending}")
