"""Copies of a user's table or JSON in which just some values are changed."""

import codecs
import csv
import io
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from graphfm.files.dialect import Dialect
from graphfm.files.positions import offsets_of
from graphfm.files.schemas import JsonPath
from graphfm.files.table import Table
from graphfm.files.text import utf8_blocks
from graphfm.files.workbook import sheet_text
from graphfm.messages import require, warn

_VALUE = re.compile(r"""(["']?\w+["']?\s*:\s*)[^\s,}]+""")


class Edit(NamedTuple):
    """A fraction for one cell."""

    line: int
    column: str
    """One that the table lacks is added."""
    value: float


def edited_json(text: str, field: str, values: Mapping[JsonPath, float], present: Mapping[JsonPath, bool]) -> str:
    """`values` are by the path of the object that is to have the field, and `present` says whether it has."""
    offsets = offsets_of(text, [(*path, field) if present[path] else path for path in values])
    pieces, end = [], 0
    for offset, path in sorted(zip(offsets, values, strict=True), key=lambda pair: pair[0]):
        if present[path]:
            found = _VALUE.match(text, offset)
            assert found is not None
            pieces += [text[end : found.end(1)], json.dumps(values[path])]
            end = found.end()
        else:
            opening = text.index("{", offset) + 1
            pieces += [text[end:opening], f'"{field}": {json.dumps(values[path])}, ']
            end = opening
    return "".join([*pieces, text[end:]])


def edited_table(table: Table, edits: list[Edit], dialect: Dialect) -> bytes:
    """In the table's own format."""
    if table.sheet:
        return _edited_workbook(table, edits, dialect)
    return _edited_text(table, edits, dialect) if table.text else _edited_parquet(table, edits)


class _CsvRow(NamedTuple):
    line: int
    """Where it starts, from 1."""
    text: str
    cells: list[str]


def _csv_rows(text: str, separator: str) -> Iterator[_CsvRow]:
    lines, first = io.StringIO(text, newline="").readlines(), 0
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield _CsvRow(first + 1, "".join(lines[first : reader.line_num]), cells)
        first = reader.line_num


def _by_line(table: Table, edits: list[Edit]) -> dict[int, dict[int, float | str]]:
    """The new values by the number of their column from 0, with the header of any new column."""
    assert table.text is not None
    columns = list(dict.fromkeys([*table.columns, *(edit.column for edit in edits)]))
    added = {number: name for number, name in enumerate(columns) if number >= len(table.columns)}
    found: dict[int, dict[int, float | str]] = {table.text.header_line: {**added}} if added else {}
    for edit in edits:
        found.setdefault(edit.line, {})[columns.index(edit.column)] = edit.value
    return found


def _edited_text(table: Table, edits: list[Edit], dialect: Dialect) -> bytes:
    assert table.text is not None
    path, separator, changes = table.files[0], table.text.separator, _by_line(table, edits)
    text = b"".join(utf8_blocks(path, 1 << 20, dialect.encoding)).decode()
    out = io.StringIO(newline="")
    width = max(number + 1 for own in changes.values() for number in own) if changes else 0
    is_wider = width > len(table.columns)
    for line, written, cells in _csv_rows(text, separator):
        if line in changes or (is_wider and line > table.text.header_line and any(cells)):
            cells += [""] * (width - len(cells))
            for number, value in changes.get(line, {}).items():
                cells[number] = value if isinstance(value, str) else _percent(value, table.origin.decimal)
            ending = written[len(written.rstrip("\r\n")) :]
            csv.writer(out, delimiter=separator, lineterminator=ending).writerow(cells)
        else:
            out.write(written)
    original = path.read_bytes()
    is_plain = original.startswith(text.encode()[:4096]) and not original.startswith(codecs.BOM_UTF8)
    return out.getvalue().encode(dialect.encoding or ("utf-8" if is_plain else "utf-8-sig"))


def _percent(fraction: float, decimal: str | None) -> str:
    """Never with three decimals, which could be taken for thousands."""
    whole, _, decimals = f"{100 * fraction:.13f}".rstrip("0").partition(".")
    if len(decimals) == 3:
        decimals += "0"
    return f"{whole}{decimal or '.'}{decimals}%" if decimals else f"{whole}%"


def _edited_workbook(table: Table, edits: list[Edit], dialect: Dialect) -> bytes:
    path = table.files[0]
    openpyxl = require("openpyxl", "excel", f"Writing a copy of {path}")
    book = openpyxl.load_workbook(path, keep_vba=path.suffix.lower() == ".xlsm")
    if any(cell.data_type == "f" for sheet in book for row in sheet for cell in row):
        warn(f"the copy of {path} has its formulas' values in their place, since only Excel can work them out again.")
        book = openpyxl.load_workbook(path, data_only=True)
    sheet, changes = book[table.sheet], _by_line(table, edits)
    text = sheet_text(path, (), Dialect(dialect.decimal, sheet=table.sheet)).text.decode()
    rows = {row.line: number for number, row in enumerate(_csv_rows(text, ","), 1)}
    for line, own in changes.items():
        for number, value in own.items():
            _unmerge(sheet, rows[line], number + 1)
            cell = sheet.cell(rows[line], number + 1, value)
            if not isinstance(value, str) and "%" not in cell.number_format:
                cell.number_format = "0.00%"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _unmerge(sheet: Any, row: int, column: int) -> None:
    """Each of the cells keeps the value that they had together."""
    for merged in [each for each in sheet.merged_cells.ranges if (row, column) in each.cells]:
        value = sheet.cell(merged.min_row, merged.min_col).value
        sheet.unmerge_cells(merged.coord)
        for own in merged.cells:
            sheet.cell(*own, value)


def _edited_parquet(table: Table, edits: list[Edit]) -> bytes:
    frame, content = pl.read_parquet(table.files[0]), io.BytesIO()
    for name in dict.fromkeys(edit.column for edit in edits):
        cells = frame[name].to_list() if name in frame.columns else [None] * frame.height
        is_text = frame.schema.get(name) == pl.String
        for edit in (edit for edit in edits if edit.column == name):
            cells[edit.line - 1] = _percent(edit.value, table.origin.decimal) if is_text else edit.value
        frame = frame.with_columns(pl.Series(name, cells, pl.String if is_text else pl.Float64))
    frame.write_parquet(content)
    return content.getvalue()
