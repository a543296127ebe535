"""The cells of a table of contracts, each in the form that its field has."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import compress
from typing import Any

import polars as pl

from graphfm.contracts.headers import Field, Form
from graphfm.files.amounts import read_amounts
from graphfm.files.cells import Cells
from graphfm.files.documents import JsonError, parse_json
from graphfm.messages import Problems, quoted
from graphfm.names import normalise_name

_FLAGS = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)


class TermCells:
    """Rows are positions. A cell that cannot be read is a problem of the table's, and makes its row bad."""

    def __init__(self, cells: Cells, columns: Sequence[str]) -> None:
        self._cells, self.origin = cells, cells.origin
        self.lines: list[int] = cells.lines.to_list()
        self.texts: dict[str, list[str | None]] = {name: cells.text(name).to_list() for name in columns}
        self.bad: set[int] = set()

    def __len__(self) -> int:
        return len(self.lines)

    def filled(self, column: str) -> dict[int, str]:
        return {row: text for row, text in enumerate(self.texts[column]) if text is not None}

    def place(self, row: int) -> str:
        return f"{self.origin.name}, {self.origin.unit} {self.lines[row]}"

    def reject(self, row: int, column: str, remedy: str) -> None:
        value = self.texts[column][row]
        self.origin.problems.append(f"{self.place(row)}: {column} is {quoted(value) if value else 'blank'}. {remedy}")
        self.bad.add(row)

    def parsed(self, column: str, fields: Mapping[int, Field]) -> dict[int, Any]:
        """`fields` has the field that the cell fills, for some rows in which it is not blank."""
        values: dict[int, Any] = {}
        rows: dict[Form, list[int]] = {}
        for row, field in fields.items():
            if self._text(row, column).startswith(("[", "{")):
                values[row] = self.json(row, column)
            elif field.form in ("amount", "number", "time"):
                rows.setdefault(field.form, []).append(row)
            else:
                values[row] = self._word(row, column, field)
        for form, chosen in rows.items():
            is_limit = form == "amount" and "limit" in fields[chosen[0]].name
            parsed = self._times(column, chosen) if form == "time" else self._numbers(column, chosen, form, is_limit)
            values.update(zip(chosen, parsed, strict=True))
        return values

    def numbers_if_all(self, column: str, rows: list[int]) -> dict[int, float | None] | None:
        """The number in each row, or None for unlimited. If any cell is neither, gives None and rejects nothing."""
        origin = replace(self.origin, problems=Problems())
        scratch = TermCells(replace(self._cells, origin=origin), [column])
        numbered = [row for row in rows if self._text(row, column).lower() != "unlimited"]
        values = scratch._numbers(column, numbered, "number") if numbered else ()
        numbers = dict(zip(numbered, values, strict=True))
        return None if origin.problems else dict.fromkeys(rows) | numbers

    def json(self, row: int, column: str) -> Any:
        try:
            return parse_json(self._text(row, column))
        except JsonError as error:
            self.reject(row, column, f"That is {error}")
            return None

    def _text(self, row: int, column: str) -> str:
        return self.texts[column][row] or ""

    def _word(self, row: int, column: str, field: Field) -> Any:
        text = self._text(row, column)
        if field.form == "flag":
            if text.lower() not in _FLAGS:
                self.reject(row, column, "Give yes or no.")
            return _FLAGS.get(text.lower())
        if field.form == "names":
            return [name.strip() for name in re.split("[;,]", text) if name.strip()]
        if field.form == "any" and re.fullmatch(r"(?i)-?(0|[1-9][\d,. ]*|0[.,]\d+)\s*(k|mn?|bn|%)?", text):
            return next(self._numbers(column, [row], "number"))
        return next((choice for choice in field.choices if normalise_name(str(choice)) == normalise_name(text)), text)

    def _numbers(self, column: str, rows: list[int], form: Form, is_limit: bool = False) -> Iterator[float | None]:
        texts = [self._text(row, column) for row in rows]
        is_unlimited = pl.Series([is_limit and text.lower() == "unlimited" for text in texts])
        frame = self._cells.frame[rows].with_columns(self._cells.lines[rows])
        frame = frame.with_columns(pl.when(~pl.lit(is_unlimited)).then(pl.col(column)).alias(column))
        numbers = read_amounts(Cells(frame, self.origin), column)
        self.bad.update(compress(rows, pl.Series(numbers, dtype=pl.Float64).is_null() & ~is_unlimited))
        for row, text, number in zip(rows, texts, numbers, strict=True):
            if form == "amount" and "%" in text:
                self.reject(row, column, "Give an amount, such as 10m.")
            yield number

    def _times(self, column: str, rows: list[int]) -> Iterator[float | str | None]:
        texts = [self._text(row, column) for row in rows]
        seconds = [float(text) if re.fullmatch(r"\d{9,11}(\.\d+)?", text) else None for text in texts]
        dated = [row for row, given in zip(rows, seconds, strict=True) if given is None]
        frame = self._cells.frame[dated].with_columns(self._cells.lines[dated])
        times = Cells(frame, self.origin).dates(column, required=False).to_list() if dated else []
        self.bad.update(row for row, time in zip(dated, times, strict=True) if time is None)
        dates = iter(times)
        for given in seconds:
            time = next(dates) if given is None else None
            if time is None:
                yield given
            else:
                moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=time)
                yield moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
