"""Frames as the sheets of an xlsx workbook. Users' text stays text."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from graphfm.messages import InputError, printable, require

MOST_ROWS, _MOST_LETTERS = 1_048_576, 32_767
_DATES = (1e8, 2.5e11)
"""The times that are written as dates."""


def is_xlsx(path: str | Path | None) -> bool:
    return str(path).lower().endswith(".xlsx")


class Cell(NamedTuple):
    value: Any
    form: str | None = None
    """Excel's number format."""
    is_bold: bool = False
    is_header: bool = False
    """It heads a column of numbers, and so is aligned right."""


class Workbook:
    def __init__(self, name: Path) -> None:
        self._openpyxl, self._name = require("openpyxl", "excel", f"Writing {name}"), name
        self._held: dict[str, list[pl.DataFrame]] = {}
        self._formats: dict[str, Mapping[str, str]] = {}
        self._pages: dict[str, Sequence[Sequence[Cell]]] = {}

    def add_page(self, title: str, rows: Sequence[Sequence[Cell]]) -> None:
        """A sheet to be read, which prints on one page. Such sheets come first."""
        self._pages[title] = rows

    def add(self, title: str, rows: pl.DataFrame, formats: Mapping[str, str] | None = None) -> None:
        """Append to a sheet. `formats` has Excel's number format for some columns."""
        self._held.setdefault(title, []).append(rows)
        self._formats[title] = formats or {}
        if sum(map(len, self._held[title])) >= MOST_ROWS:
            raise InputError(
                f"{self._name}: a sheet holds only {MOST_ROWS:,} rows. Write Parquet: end the name in .parquet."
            )

    def save(self, path: Path) -> None:
        book = self._openpyxl.Workbook(write_only=True)
        for title, page in self._pages.items():
            self._fill_page(book.create_sheet(title), page)
        for title, frames in self._held.items():
            rows = _as_excel_has_them(pl.concat(frames))
            if any(column.str.len_chars().gt(_MOST_LETTERS).any() for column in rows if column.dtype == pl.String):
                raise InputError(f"{self._name}: a cell holds only {_MOST_LETTERS:,} letters. Write Parquet or CSV.")
            self._fill(book.create_sheet(title), rows, [self._formats[title].get(name) for name in rows.columns])
        book.save(path)

    def discard(self) -> None:
        self._held.clear()

    def _fill(self, sheet: Any, rows: pl.DataFrame, formats: list[str | None]) -> None:
        sheet.freeze_panes = "A2"
        for number, column in enumerate(rows, 1):
            longest = max([0, *(len(str(value)) for value in column.head(200))])
            self._set_width(sheet, number, max(min(longest, 50 if column.dtype == pl.String else 19), len(column.name)))
        sheet.append([self._cell(sheet, name, is_bold=True) for name in rows.columns])
        for row in rows.iter_rows():
            sheet.append([self._cell(sheet, value, form) for value, form in zip(row, formats, strict=True)])

    def _fill_page(self, sheet: Any, rows: Sequence[Sequence[Cell]]) -> None:
        widths: dict[int, int] = {}
        for row in (row for row in rows if len(row) > 1):  # A lone text runs on over the cells beside it.
            for number, cell in enumerate(row, 1):
                is_text = isinstance(cell.value, str) and not cell.is_header
                widths[number] = max(widths.get(number, 13), min(len(cell.value), 32) if is_text else 0)
        for number, width in widths.items():
            self._set_width(sheet, number, width)
        sheet.sheet_view.showGridLines = False
        sheet.sheet_properties.pageSetUpPr = self._openpyxl.worksheet.properties.PageSetupProperties(fitToPage=True)
        for row in rows:
            sheet.append([self._cell(sheet, *cell) for cell in row])

    def _set_width(self, sheet: Any, number: int, letters: int) -> None:
        sheet.column_dimensions[self._openpyxl.utils.get_column_letter(number)].width = letters + 2

    def _cell(
        self, sheet: Any, value: Any, form: str | None = None, is_bold: bool = False, is_header: bool = False
    ) -> Any:
        if not (isinstance(value, str) or form):
            return value
        made = self._openpyxl.cell.WriteOnlyCell(sheet, printable(value) if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type = "s"  # Or one that starts with = would be a formula.
        elif form:
            made.number_format = form
        if is_bold:
            made.font = self._openpyxl.styles.Font(bold=True)
        if is_header:
            made.alignment = self._openpyxl.styles.Alignment(horizontal="right", wrap_text=True)
        return made


def _as_excel_has_them(rows: pl.DataFrame) -> pl.DataFrame:
    """Times as real dates, with no zone; and long ids as text, since Excel keeps only 15 digits."""
    columns = []
    for column in rows:
        if column.name == "Time" and column.dtype == pl.Float64 and len(column) and column.is_between(*_DATES).all():
            column = (column * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms"))
        elif isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        elif column.dtype in (pl.Categorical, pl.Enum) or _has_long_ids(column):
            column = column.cast(pl.String)
        columns.append(column)
    return pl.DataFrame(columns)


def _has_long_ids(column: pl.Series) -> bool:
    return column.dtype.is_integer() and (column.cast(pl.Float64).abs() >= 1e15).any()
