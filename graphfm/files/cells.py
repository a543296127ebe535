"""Typed columns from a table's cells. A cell that cannot be read is a problem with its line, never a zero."""

import math
from dataclasses import dataclass, field

import polars as pl

from graphfm.files import spellings
from graphfm.files.delimited import LINE
from graphfm.messages import InputError, Problems, quoted

_MOST_ROWS_SHOWN = 10
_LAST_NANOSECOND = 2**63 - 1


@dataclass
class Origin:
    """Where rows come from, and what is known so far about their spelling."""

    name: str
    unit: str = "row"
    decimal: str | None = None
    dates: str | None = None
    commas: bool = True
    """Cells are separated by commas, so a lone point in a number is a decimal point."""
    problems: Problems = field(default_factory=Problems)

    def reject(self, lines: pl.Series, values: pl.Series, column: str, remedy: str) -> None:
        for line, value in zip(lines.head(_MOST_ROWS_SHOWN), values.head(_MOST_ROWS_SHOWN), strict=True):
            found = "blank" if value is None else quoted(value.to_list() if isinstance(value, pl.Series) else value)
            self.problems.append(f"{self.name}, {self.unit} {line}: {column} is {found}. {remedy}")
        if len(lines) > _MOST_ROWS_SHOWN:
            self.problems.append(
                f"{self.name}: {len(lines) - _MOST_ROWS_SHOWN:,} more rows have that problem in {column}."
            )


@dataclass
class Cells:
    """Some rows of a table."""

    frame: pl.DataFrame
    origin: Origin
    offset: int = 0

    @property
    def lines(self) -> pl.Series:
        if LINE in self.frame.columns:
            return self.frame[LINE]
        return pl.int_range(self.offset + 1, self.offset + 1 + self.frame.height, eager=True).alias(LINE)

    def reject(self, column: str, bad: pl.Series, remedy: str) -> None:
        if bad.any():
            self.origin.reject(self.lines.filter(bad), self.frame[column].filter(bad), column, remedy)

    def text(self, column: str) -> pl.Series:
        """Ids as text. A whole number stored as a float loses its '.0'."""
        cells = _plain(self.frame[column])
        if cells.dtype.is_float():
            return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        try:
            return cells.cast(pl.String).str.strip_chars().replace("", None)
        except pl.exceptions.PolarsError:
            raise InputError(f"{self.origin.name}: {column} holds {cells.dtype}, not text. Store it as text.") from None

    def numbers(self, column: str, required: bool = True) -> pl.Series:
        cells = _plain(self.frame[column])
        if cells.dtype.is_numeric() or cells.dtype == pl.Null:
            values = cells.cast(pl.Float64)
        elif cells.dtype == pl.String:
            values = self._parse_numbers(cells)
        else:
            values = pl.repeat(None, len(cells), dtype=pl.Float64, eager=True)
        # One pass shows that all is well: NaN and infinity both spoil a sum.
        if values.has_nulls() or not math.isfinite(values.sum()):
            good = values.is_finite().fill_null(False)
            self.reject(column, ~good if required else ~good & cells.is_not_null(), "Give a finite number.")
            values = values.set(~good, None)
        return values.alias(column)

    def numbers_if_all(self, column: str) -> pl.Series | None:
        """The cells that are not blank, if all of them are numbers. It rejects none, and leaves `origin` as it is."""
        cells = _plain(self.frame[column])
        if cells.dtype == pl.String:
            readings = (spellings.parse_numbers(cells, mark) for mark in self.origin.decimal or ".,")
            values = min(readings, key=pl.Series.null_count)
        elif cells.dtype.is_numeric() or cells.dtype == pl.Null:
            values = cells.cast(pl.Float64)
        else:
            return None
        return values.drop_nulls() if values.null_count() == cells.null_count() else None

    def integers(self, column: str, required: bool = True) -> pl.Series:
        cells = _plain(self.frame[column])
        whole = cells.cast(pl.Int64, strict=False) if cells.dtype in (pl.String, pl.UInt64, pl.Int128) else cells
        if whole.dtype.is_integer() and not whole.has_nulls():
            return whole
        values = self.numbers(column, required)
        self.reject(column, (values != values.floor()) | (values.abs() > 2**53), "Give a whole number.")
        return values.cast(pl.Int64, strict=False)

    def holds_dates(self, column: str) -> bool:
        cells = _plain(self.frame[column])
        if cells.dtype != pl.String:
            return cells.dtype in (pl.Date, pl.Datetime)
        head = cells.head(100)
        return bool(head.str.contains(r"^\d+([-/])\d+[-/]\d|^\d\d?\.\d\d?\.\d|^\d{4}\.\d\d?\.|[a-zA-Z]{3}.*\d").any())

    def dates(self, column: str, required: bool = True, usual: str | None = None) -> pl.Series:
        """POSIX seconds. `usual` is the order of day and month to take when nothing else shows it."""
        cells = _plain(self.frame[column])
        if cells.dtype in (pl.Date, pl.Datetime):
            if cells.dtype == pl.Datetime("ns", "*") or cells.dtype == pl.Datetime("ns"):
                # polars gives the last nanosecond for any INT96 date that nanoseconds cannot hold.
                remedy = "That stands for a date outside 1677 to 2262. Store the column in microseconds."
                self.reject(column, cells.to_physical().is_in([_LAST_NANOSECOND, -_LAST_NANOSECOND - 1]), remedy)
            micros = cells.dt.epoch("us")
            values = micros // 10**6 + (micros % 10**6) / 1e6
        else:
            text = self.text(column)
            distinct = text.drop_nulls().unique()
            parts = spellings.split_dates(distinct)
            self.origin.dates = self.origin.dates or spellings.order_evidence(parts) or self._order_elsewhere(parts)
            order = self.origin.dates or usual
            if order is None:
                either = distinct.filter(parts["either_order"] & (parts["a"] != parts["b"]))
                self._reject_as_ambiguous(column, text.is_in(either.implode()), "the day", "--dates dmy or --dates mdy")
            seconds = spellings.parse_dates(parts, order or "dmy")
            values = text.replace_strict(distinct, seconds, default=None, return_dtype=pl.Float64)
        bad = values.is_null() if required else values.is_null() & cells.is_not_null()
        self.reject(column, bad, "Give a date such as 2019-03-31.")
        return values.alias(column)

    def _texts(self) -> list[pl.Series]:
        return [cells for cells in map(_plain, self.frame) if cells.dtype == pl.String]

    def _order_elsewhere(self, parts: pl.DataFrame) -> str | None:
        if not parts["either_order"].any():
            return None
        others = (cells for cells in self._texts() if self.holds_dates(cells.name))
        orders = {spellings.order_evidence(spellings.split_dates(cells.unique())) for cells in others} - {None}
        return orders.pop() if len(orders) == 1 else None

    def _parse_numbers(self, text: pl.Series) -> pl.Series:
        origin = self.origin
        plain = text.cast(pl.Float64, strict=False)
        all_plain = plain.null_count() == text.null_count()
        if all_plain and (origin.decimal == "." or (origin.decimal is None and origin.commas)):
            return plain
        if not text.str.contains(r"[.,]").any():
            return plain if all_plain else spellings.parse_numbers(text, ".")
        if origin.decimal is None:
            origin.decimal = self._decimal_mark(text)
        return plain if all_plain and origin.decimal == "." else spellings.parse_numbers(text, origin.decimal or ".")

    def _decimal_mark(self, text: pl.Series) -> str | None:
        """Looks at the first cells, then at the whole column, and then, if it matters, at the other columns."""
        mark = spellings.decimal_evidence(text.head(1000)).mark
        if mark:
            return mark
        mark, ambiguous = spellings.decimal_evidence(text)
        if mark or not ambiguous.any():
            return mark
        marks = {spellings.decimal_evidence(cells).mark for cells in self._texts()} - {None}
        if len(marks) == 1:
            return marks.pop()
        self._reject_as_ambiguous(text.name, ambiguous, "the decimal mark", "--decimal point or --decimal comma")
        return None

    def _reject_as_ambiguous(self, column: str, either: pl.Series, what: str, flags: str) -> None:
        first = either.fill_null(False) & (either.cum_sum() == 1)
        self.reject(column, first, f"That is ambiguous, as nothing in the file shows which is {what}. Pass {flags}.")


def _plain(cells: pl.Series) -> pl.Series:
    """Categories are read as any other text."""
    return cells.cast(pl.String) if isinstance(cells.dtype, pl.Categorical | pl.Enum) else cells
