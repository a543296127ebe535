"""What a risk committee gets of any question: the answer and its tables, as a page or as a workbook."""

import textwrap
from collections.abc import Iterator, Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import polars as pl

from graphfm.display.exhibits import Column, Exhibit, Form
from graphfm.display.record import record_panels
from graphfm.files.spreadsheet import Cell, Workbook
from graphfm.messages import printable
from graphfm.record import Record

_SUMMARY_ROWS = 12
_MOST_WARNINGS = 5
_LINE = 110
_LONGEST_TEXT = 32_000
"""A cell holds little more."""


class Pack(NamedTuple):
    title: str
    answer: str
    scope: str
    """A line on the trials and the currency."""
    exhibits: Sequence[Exhibit]
    records: Sequence[Record]
    """Signed."""

    @property
    def warnings(self) -> list[str]:
        said = dict.fromkeys(text for record in self.records for text in record.messages)
        found = [printable(text.removeprefix("warning: ")) for text in said if text.startswith("warning: ")]
        others = len(found) - _MOST_WARNINGS
        if others <= 0:
            return found
        return [*found[:_MOST_WARNINGS], f"{others:,} more are in the record, at the end."]

    @property
    def filled(self) -> list[Exhibit]:
        return [exhibit for exhibit in self.exhibits if exhibit.rows]


def scope_line(trials: int, currency: str | None) -> str:
    return f"{trials:,} trials. Amounts are {f'in {currency}, ' if currency else ''}at the shares written."


@cache
def template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("graphfm.display", "")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined).get_template(name)


def page(pack: Pack, name: str = "pack.html.j2", **more: Any) -> str:
    """It needs no network and runs no script. `more` is for a template that extends the pack's."""
    return template(name).render(
        title=printable(pack.title),
        date=_today(),
        answer=printable(pack.answer),
        warnings=pack.warnings,
        scope=printable(pack.scope),
        exhibits=[exhibit.rounded() for exhibit in pack.filled],
        record=[panel for record in pack.records for panel in record_panels(record)],
        **{"charts": {}} | more,
    )


def start_workbook(pack: Pack, path: Path) -> Workbook:
    """With its summary. The caller may add sheets before `finish_workbook`."""
    book = Workbook(path)
    book.add_page("Summary", list(_summary(pack)))
    return book


def finish_workbook(book: Workbook, pack: Pack, target: Path) -> None:
    for exhibit in pack.filled:
        if not exhibit.sheet:
            continue
        schema = {column.name: pl.String if column.form is Form.TEXT else pl.Float64 for column in exhibit.columns}
        formats = {column.name: _format(exhibit, column) for column in exhibit.columns}
        book.add(exhibit.sheet, pl.DataFrame(exhibit.rows, schema, orient="row"), formats)
    for record in pack.records:
        book.add("Record", _record_sheet(record))
    book.save(target)


def _today() -> str:
    today = date.today()
    return f"{today.day} {today:%B %Y}"


def _summary(pack: Pack) -> Iterator[list[Cell]]:
    def prose(text: str, is_bold: bool = False) -> Iterator[list[Cell]]:
        return ([Cell(line, is_bold=is_bold)] for line in textwrap.wrap(text[: 6 * _LINE], _LINE))

    yield from prose(pack.title, is_bold=True)
    yield from prose(f"{_today()}. {pack.scope}")
    yield []
    yield from prose(pack.answer, is_bold=True)
    for text in pack.warnings:
        yield from prose(f"Warning: {text}")
    for whole in pack.filled:
        exhibit = whole.head(_SUMMARY_ROWS, f"the sheet {whole.sheet or 'Results'}")
        formats = [_format(exhibit, column) for column in exhibit.columns]
        yield []
        yield [Cell(exhibit.title, is_bold=True)]
        yield [Cell(column.name, is_bold=True, is_header=column.form is not Form.TEXT) for column in exhibit.columns]
        yield from (list(map(Cell, row, formats)) for row in exhibit.rows)
        yield from prose(exhibit.footer)


def _format(exhibit: Exhibit, column: Column) -> str:
    """Small amounts, such as those of a book that is kept in millions, keep their decimals."""
    if column.form is Form.AMOUNT:
        amounts = [n for n, each in enumerate(exhibit.columns) if each.form is Form.AMOUNT]
        if max(abs(row[n] or 0) for row in exhibit.rows for n in amounts) < 10_000:
            return "#,##0.00"
    return str(column.form.value)


def _record_sheet(record: Record) -> pl.DataFrame:
    rows = []
    for panel in record_panels(record):
        for row in panel.rows:
            cells = dict(zip(panel.header, row, strict=True))
            name, value = cells.get("Item") or cells.get("File"), cells.get("Value") or cells.get("Message")
            file = cells.get("Rows") or None, cells.get("SHA-256") or None
            rows.append((panel.title, name, value and value[:_LONGEST_TEXT], *file))
    return pl.DataFrame(rows, dict.fromkeys(["Section", "Item", "Value", "Rows", "SHA-256"], pl.String), orient="row")
