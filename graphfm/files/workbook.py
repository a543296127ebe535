"""An xlsx sheet, as the CSV text that the table reader takes."""

import csv
import io
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from graphfm.files.delimited import Header, find_header
from graphfm.files.dialect import Dialect
from graphfm.files.spellings import decimal_evidence
from graphfm.messages import InputError, listed, note, require, suggest, warn
from graphfm.names import normalise_name

_TITLE_ROWS = 50
_UNREAD = {".xls": "Excel 97", ".xlsb": "binary Excel", ".ods": "OpenDocument", ".numbers": "Numbers"}
SUFFIXES = (".xlsx", ".xlsm", *_UNREAD)
# openpyxl gives neither of these unless it holds the whole workbook in memory.
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_HIDDEN = re.compile(rb"<(?:\w+:)?row\s[^>]*?hidden=[\"'](?:1|true)")

Cell = str | float


class SheetText(NamedTuple):
    title: str
    text: bytes
    decimal: str | None
    """The mark with which its numbers were written, if that is known."""


class _MergedRange(NamedTuple):
    """Columns and rows count from 1, and both ends are included."""

    left: int
    top: int
    right: int
    bottom: int


@dataclass
class _Sheet:
    title: str
    rows: list[list[Cell]]
    merged: list[_MergedRange]
    hidden_rows: int

    def header(self, expected: Collection[str]) -> Header:
        lines = _as_csv(self.rows[:_TITLE_ROWS], ".").split("\n", _TITLE_ROWS)[:_TITLE_ROWS]
        return find_header(lines, expected)

    def fill_merged(self, below: int) -> list[str]:
        """Copies each merged value below the header's row into all its cells. Gives the headers of those columns."""
        filled: list[str] = []
        for left, top, right, bottom in self.merged:
            first = self.rows[top - 1][left - 1 : left] if below < top <= len(self.rows) else []
            if first and first != [""]:
                filled += map(str, self.rows[below - 1][left - 1 : right])
                for row in self.rows[top - 1 : bottom]:
                    row += [""] * (right - len(row))
                    row[left - 1 : right] = first * (right - left + 1)
        return list(dict.fromkeys(filled))

    def decimal(self) -> str | None:
        """The decimal mark, if any numbers that are stored as text show it."""
        texts = {cell for row in self.rows for cell in row if isinstance(cell, str) and "," in cell}
        return decimal_evidence(pl.Series(list(texts), dtype=pl.String)).mark if texts else None


def is_workbook(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES)


def sheet_text(path: Path, expected: Collection[str], dialect: Dialect) -> SheetText:
    """Of the named sheet, or of the one whose header holds most of the expected names."""
    if kind := _UNREAD.get(path.suffix.lower()):
        raise InputError(f"{path}: {path.suffix} ({kind}) is a format that is not read. Save it as .xlsx or CSV.")
    sheet = _chosen(path, _read_sheets(path), expected, dialect.sheet)
    if filled := sheet.fill_merged(below=sheet.header(expected).position + 1):
        is_summed = any(normalise_name(header).endswith(("premium", "loss")) for header in filled)
        say = warn if is_summed else note
        say(f"{path}: a merged cell under {listed(filled)} counts in every row that it covers.")
    if hidden := sheet.hidden_rows:
        note(f"{path}: hidden rows are read like any other; delete them to leave them out. Hidden: {hidden:,}.")
    decimal = dialect.decimal or sheet.decimal()
    return SheetText(sheet.title, _as_csv(sheet.rows, decimal or ".").encode(), decimal)


def _read_sheets(path: Path) -> dict[str, _Sheet]:
    openpyxl = require("openpyxl", "excel", f"Reading {path}")
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as values, path.open("rb") as formulas:
            book = openpyxl.load_workbook(values, read_only=True, data_only=True)
            typed = openpyxl.load_workbook(formulas, read_only=True)
            return {page.title: _read_sheet(page, typed[page.title]) for page in book.worksheets}
    except Exception as error:  # A damaged workbook fails in the zip, XML or cell reader, each in its own way.
        raise InputError(f"{path}: cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.") from None


def _read_sheet(values: Any, formulas: Any) -> _Sheet:
    from openpyxl.utils import range_boundaries

    # The stored dimensions can be too small, which would cut rows off.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = [
        [_value(cell, formula) for cell, formula in zip(row, typed, strict=True)]
        for row, typed in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    ]
    with values._get_source() as source:
        xml = source.read()
    bounds: list[Any] = [range_boundaries(cells.decode()) for cells in _MERGED.findall(xml)]
    merged = [_MergedRange(*each) for each in bounds]
    return _Sheet(values.title, rows, merged, len(_HIDDEN.findall(xml)))


def _chosen(path: Path, sheets: dict[str, _Sheet], expected: Collection[str], title: str | None) -> _Sheet:
    if title is not None:
        if title not in sheets:
            raise InputError(f"{path}: no sheet {title!r}. {suggest(title, sheets)}")
        return sheets[title]
    scores = {
        title: sum(normalise_name(cell) in expected for cell in sheet.header(expected).cells)
        for title, sheet in sheets.items()
    }
    best = [title for title, score in scores.items() if score > 1] or list(sheets)[:1]
    if len(best) != 1:
        raise InputError(f"{path}: several sheets could be the table: {listed(best)}. Choose one with --sheet.")
    return sheets[best[0]]


def _as_csv(rows: list[list[Cell]], decimal: str) -> str:
    text = io.StringIO()
    written = ([cell if isinstance(cell, str) else str(cell).replace(".", decimal) for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(written)
    return text.getvalue()


def _value(cell: Any, formula: object) -> Cell:
    if cell.value is None:
        # A formula that was never calculated must not pass for a blank.
        return "" if formula is None or cell.data_type == "str" else str(formula)
    if isinstance(cell.value, int) and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value if isinstance(cell.value, float) else str(cell.value).removesuffix(" 00:00:00")
