"""One OED file as a typed frame, with defaults filled in and every bad cell reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from graphfm.files.cells import Cells, Origin
from graphfm.files.dialect import Dialect
from graphfm.files.table import Table
from graphfm.messages import InputError, Problems, listed, quoted, warn
from graphfm.names import normalise_name
from graphfm.oed.fields import NO, OLDER_NAMES, YES, OedField
from graphfm.oed.perils import parse_perils
from graphfm.oed.unapplied import unapplied_columns, warn_of_unapplied

_DTYPES = {"text": pl.String, "code": pl.String, "perils": pl.Int64, "whole": pl.Int64, "flag": pl.Int64}


@dataclass
class OedFile:
    rows: pl.DataFrame
    """Every known field, and `line`."""
    origin: Origin
    given: set[str]
    """The fields that differ from their default in some row."""
    deferred: Cells | None = None
    """One more column, which is parsed only if something needs it."""

    def reject(self, rows: pl.DataFrame, field: str, remedy: str) -> None:
        self.origin.reject(rows["line"], rows[field], field, remedy)

    def reject_where(self, condition: pl.Expr, field: str, remedy: str) -> None:
        self.reject(self.rows.select("line", field, bad=condition).filter("bad"), field, remedy)

    def warn(self, rows: pl.DataFrame, text: str, example: str = "") -> None:
        """One warning for all of `rows`, at the first of them, with its value of the field `example`."""
        if rows.height:
            first = rows.sort("line").row(0, named=True)
            value = f" ({example} {first[example]!r})" if example else ""
            more = f" That goes for {rows.height - 1:,} more rows." if rows.height > 1 else ""
            warn(f"{self.place(first['line'])}{value}: {text}{more}")

    def place(self, line: int) -> str:
        return f"{self.origin.name}, {self.origin.unit} {line}"

    def agreeing(self, rows: pl.DataFrame, keys: Sequence[str], fields: Sequence[str], what: str) -> pl.DataFrame:
        """The first row for each key. A later one that differs in one of `fields` is a problem."""
        firsts, conflicts = self.firsts(rows, keys, fields, what)
        self.origin.problems += [f"{conflict} Make the duplicate rows agree." for conflict in conflicts]
        return firsts

    def firsts(
        self, rows: pl.DataFrame, keys: Sequence[str], fields: Sequence[str], what: str
    ) -> tuple[pl.DataFrame, list[str]]:
        """The first row for each key, and a message for each later row that differs from it in one of `fields`."""
        is_first = rows.select(pl.col("line") == pl.col("line").min().over(keys)).to_series()
        fields = [field for field in fields if field in self.given]
        if is_first.all():
            return rows, []
        compared, conflicts = rows.select("line", *keys, *fields), []
        pairs = compared.filter(~is_first).join(compared.filter(is_first), on=keys, nulls_equal=True)
        for field in fields:
            differing = pairs.filter(pl.col(field).ne_missing(pl.col(f"{field}_right"))).sort("line").head(10)
            for line, value, first, other in differing.select(
                "line", field, "line_right", f"{field}_right"
            ).iter_rows():
                conflicts.append(
                    f"{self.place(line)}: {field} is {quoted(value)}, which conflicts with {quoted(other)} "
                    f"in {self.origin.unit} {first} for the same {what}."
                )
        return rows.filter(is_first), conflicts


def read_file(
    path: Path, fields: Mapping[str, OedField], problems: Problems, dialect: Dialect | None, deferred: str = ""
) -> OedFile:
    """`deferred` names a column to keep as cells, unparsed."""
    table = Table(path, {normalise_name(name) for name in (*fields, *OLDER_NAMES.values())}, dialect, problems)
    if table.origin.commas and table.origin.decimal is None:
        table.origin.decimal = "."  # The specs print amounts as "100,000".
    columns = _find_columns(table, path, fields, problems)
    others = [column for column in table.columns if column not in columns.values()]
    unapplied = unapplied_columns(others, fields, list(columns))
    deferred_column = table.find(deferred)
    wanted = [*columns.values(), *unapplied]
    if deferred_column:
        wanted.append(deferred_column)
    cells = table.read(list(dict.fromkeys(wanted)))
    if table.text is None:
        cells.frame = _blanks_as_null(cells.frame)
    typed = {name: _typed(cells, column, fields[name]) for name, column in columns.items()}
    given = {name for name, values in typed.items() if values.count() and _differs(values, fields[name].default)}
    rows = pl.DataFrame({"line": cells.lines, **typed})
    rows = rows.with_columns(_with_default(name, field, name in given) for name, field in fields.items())
    warn_of_unapplied(cells, unapplied)
    file = OedFile(rows, table.origin, given)
    if deferred_column:
        file.deferred = Cells(cells.frame.select(deferred_column, cells.lines), table.origin)
    return file


def _find_columns(table: Table, path: Path, fields: Mapping[str, OedField], problems: Problems) -> dict[str, str]:
    """The header of each field that the table has."""
    columns = {name: table.find(name, OLDER_NAMES.get(name, name)) for name in fields}
    for name, column in columns.items():
        if column is None and fields[name].required:
            problems.append(f"{path}: no column {name!r} among {listed(table.columns)}. Add it.")
    return {name: column for name, column in columns.items() if column}


def _blanks_as_null(frame: pl.DataFrame) -> pl.DataFrame:
    """In a typed file, ods_tools stores a blank as empty text, and pandas as NaN."""
    texts = pl.selectors.string(include_categorical=True) | pl.selectors.enum()
    return frame.with_columns(
        texts.cast(pl.String).str.strip_chars().replace("", None), pl.selectors.float().fill_nan(None)
    )


def _with_default(name: str, field: OedField, is_given: bool) -> pl.Expr:
    if not is_given:
        return pl.lit(field.default, _DTYPES.get(field.kind, pl.Float64)).alias(name)
    return pl.col(name) if field.default is None else pl.col(name).fill_null(field.default)


def empty_file(fields: Mapping[str, OedField], problems: Problems, name: str) -> OedFile:
    schema: dict[str, Any] = {"line": pl.Int64} | {
        column: _DTYPES.get(field.kind, pl.Float64) for column, field in fields.items()
    }
    return OedFile(pl.DataFrame(schema=schema), Origin(name, problems=problems), set())


def _differs(values: pl.Series, default: Any) -> bool:
    return default is None or (values != default).any()


def _typed(cells: Cells, column: str, field: OedField) -> pl.Series:
    if field.kind == "flag" or field.choices == ("Y", "N"):
        cells.frame = cells.frame.with_columns(_yes_or_no(cells.text(column), field))
    if field.kind == "perils":
        return read_perils(cells, column)
    if field.kind == "date":
        return cells.dates(column, required=False)
    if field.kind in ("text", "code"):
        values = cells.text(column).str.to_uppercase() if field.kind == "code" else cells.text(column)
        if field.required:
            cells.reject(column, values.is_null(), "Give a value.")
    else:
        is_whole = field.kind in ("whole", "flag")
        values = cells.integers(column, False).cast(pl.Int64) if is_whole else cells.numbers(column, False)
        cells.reject(column, values < 0, "Give 0 or more.")
        if field.kind == "share":
            cells.reject(column, values > 1, "Give a share from 0 to 1: 20% is written 0.2.")
    if field.choices:
        choices = listed(field.choices)
        cells.reject(column, ~values.is_in([*field.choices, *field.unsupported]), f"Choose from: {choices}.")
    if field.unsupported:
        remedy = f"That is valid OED, but unsupported: graphfm applies {choices}. Take the policy out."
        cells.reject(column, values.is_in(field.unsupported), remedy)
    return values


def _yes_or_no(text: pl.Series, field: OedField) -> pl.Series:
    """Rewrites any way to say yes or no as the field's own two values."""
    yes, no = ("1", "0") if field.kind == "flag" else field.choices
    answers = dict.fromkeys([*YES, "1"], yes) | dict.fromkeys([*NO, "0"], no)
    return text.str.to_lowercase().replace_strict(answers, default=text, return_dtype=pl.String)


def read_perils(cells: Cells, column: str) -> pl.Series:
    text, masks = cells.text(column), {}
    for spelling in text.drop_nulls().unique(maintain_order=True):
        try:
            masks[spelling] = parse_perils(spelling)
        except InputError as error:
            if len(cells.origin.problems) < 1000:
                cells.reject(column, text == spelling, str(error))
    return text.replace_strict(masks, default=None, return_dtype=pl.Int64)
