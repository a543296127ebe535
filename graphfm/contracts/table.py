"""A table of contracts, as the JSON that it stands for. docs/reference/books.md has its rules."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from graphfm.contracts.catalogue import TEMPLATES, Catalogue
from graphfm.contracts.cells import TermCells
from graphfm.contracts.columns import Columns
from graphfm.contracts.headers import ID, LOSSES, OWN_HEADERS, RETRO, TYPE, WHERE, TableOptions
from graphfm.contracts.market import MarketColumn
from graphfm.files.paths import is_url
from graphfm.files.schemas import JsonPath
from graphfm.files.table import Table
from graphfm.files.units import warn_of_multiple, warn_of_percent
from graphfm.messages import InputError, listed, note, warn
from graphfm.names import normalise_name

_EXPECTED = {*OWN_HEADERS, "schema", "inception", "expiry", "attachment", "limit", "premium", "share"}
_BLENDED = re.compile(r"(\d+(?:[.,]\d+)?)\s?%\s+(.+)")
_PATH_FIELDS = ("losses", "index", "path")


@dataclass(frozen=True)
class Row:
    contract: dict[str, Any]
    stage: int
    """The stage of retro, or 0 for an inwards contract."""
    place: str
    columns: Mapping[str, str]
    """The header of each field that has a column."""
    is_sound: bool
    """All its cells could be read."""

    def place_of(self, path: JsonPath) -> str:
        names = ["_".join(map(str, path[:depth])) for depth in (3, 2, 1)]
        column = next((self.columns[name] for name in names if name in self.columns), None)
        return f"{self.place}, column {column}" if column else self.place


class ContractTable:
    """`problems` holds what is wrong with its cells. What is wrong with its contracts shows when they are expanded."""

    def __init__(
        self, source: Any, catalogue: Catalogue, schema: Callable[[str], Mapping[str, Any]], options: TableOptions
    ) -> None:
        table = Table(source, set(map(normalise_name, [*_EXPECTED, *options.fields.values()])), options.dialect)
        cells = TermCells(table.read(), table.columns)
        if table.origin.unit == "line" and table.sheet:
            table.origin.name, table.origin.unit = f"{table.origin.name}, sheet {table.sheet}", "row"
        self.name, self.headers, self.problems = table.origin.name, table.columns, table.origin.problems
        if not len(cells):
            raise InputError(f"{self.name}: the table has no contracts. Add a row for each.")
        self.table, self.lines = table, cells.lines
        self._cells, self._catalogue, self._has_rates = cells, catalogue, options.has_rates
        self._folder = table.files[0].parent.resolve() if table.files else Path()
        self.columns = Columns(table, cells, catalogue, schema, options)
        self._unapplied: dict[str, dict[str, int]] = {}
        """For each market column, why it was not applied in some row, and the first such row."""
        self.rows = [self._row(row) for row in range(len(cells))]
        if not self.problems:
            self._say_how_it_was_read()

    def _row(self, row: int) -> Row:
        cells, own = self._cells, self.columns.own
        kind = self.columns.kinds[row]
        texts = {name: cells.texts[column][row] for name, column in own.items()}
        contract = {"_schema": kind, "id": texts.get(ID), "where": texts.get(WHERE), "losses": self._losses(row)}
        headers = {"_schema" if name == TYPE else name.lower(): column for name, column in own.items()}
        self._add_terms(row, contract, headers)
        for market in self.columns.market:
            if row in market.fields:
                self._add_market_term(row, market, contract, headers)
        contract |= {field: values[row] for field, values in self.columns.book_fields.items() if row in values}
        contract["meta"] = self._tags(row) or None
        self._resolve_paths(contract, kind)
        stage = self._stage(row, texts.get(RETRO))
        given = {name: value for name, value in contract.items() if value is not None}
        return Row(given, stage, cells.place(row), headers, is_sound=row not in cells.bad)

    def _tags(self, row: int) -> dict[str, str]:
        return {tag: text for tag in self.columns.tags if (text := self._cells.texts[tag][row])}

    def _resolve_paths(self, contract: dict[str, Any], kind: str | None) -> None:
        """In a template of the user's own, only `losses` is known to be a path."""
        template = self._catalogue.templates.get(kind or "")
        is_built_in = template is None or template.parent == TEMPLATES
        for name in _PATH_FIELDS if is_built_in else ("losses",):
            if contract.get(name):
                contract[name] = self._from_folder(contract[name])

    def _stage(self, row: int, text: str | None) -> int:
        """The row's stage of retro. A spreadsheet may have written 1 as 1.0 or 1E+00."""
        digits = re.sub(r"(\.0+)?([eE]\+?0+)?$", "", text or "0")
        if not re.fullmatch(r"\d{1,3}", digits):
            remedy = "Give a stage from 1, or leave it blank for an inwards contract."
            self._cells.reject(row, self.columns.own[RETRO], remedy)
        return int(digits) if digits.isdecimal() else 0

    def _losses(self, row: int) -> Any:
        column = self.columns.own.get(LOSSES)
        text = self._cells.texts[column][row] if column else None
        if not (column and text):
            return None
        if text.startswith(("[", "{")):
            return self._cells.json(row, column)
        paths = [path.strip() for path in text.split(";") if path.strip()]
        parts = [_BLENDED.fullmatch(path) for path in paths]
        if any(parts):
            if not all(parts):
                self._cells.reject(row, column, "Give every file of a blend its weight, as in 60% a.csv; 40% b.csv.")
                return None
            weighted = [(float(part[1].replace(",", ".")) / 100, part[2]) for part in parts if part]
            return {"blend": [{"weight": weight, "losses": path} for weight, path in weighted]}
        return paths[0] if len(paths) == 1 else paths

    def _add_terms(self, row: int, contract: dict[str, Any], headers: dict[str, str]) -> None:
        lists: set[str] = set()
        for column, term in self.columns.terms.items():
            field, value = term.fields[row], term.values.get(row)
            if field is None:
                continue
            if headers.setdefault(field.name, column) != column and value is not None:
                self._cells.reject(row, column, f"The column {headers[field.name]} is the same field. Keep one.")
            if value is None:
                continue
            if field.item:
                headers[f"{field.path[0]}_{field.item.number - 1}_{field.path[-1]}"] = column
                lists.add(field.path[0])
            with suppress(TypeError):  # The whole field has another form, which its schema will report.
                field.put(contract, value)
        for name in lists:
            if (whole := headers.get(name)) and self._cells.texts[whole][row]:
                self._cells.reject(row, whole, "Other columns give its parts too. Keep one or the other.")
            else:
                contract[name] = list(filter(None, contract[name]))

    def _add_market_term(
        self, row: int, market: MarketColumn, contract: dict[str, Any], headers: dict[str, str]
    ) -> None:
        """A field's own header beats the market's."""
        field, column = market.fields[row], market.column
        other = headers.get(field.name)
        try:
            value = market.value(row, contract)
        except LookupError:
            self._unapplied.setdefault(column, {}).setdefault("the contract has no limit", row)
            return
        if other is None or self._cells.texts[other][row] is None:
            contract[field.name], headers[field.name] = value, column
        elif normalise_name(column) in ("attachment", "limit"):
            remedy = f"On an aggregate cover it is the same field as {other}. Put a term for each event under"
            self._cells.reject(row, column, f"{remedy} Occurrence {column.lower()}.")
        elif not market.agrees(value, contract.get(field.name)):
            self._unapplied.setdefault(column, {}).setdefault(f"it differs from {other}, which is used", row)

    def _from_folder(self, losses: Any) -> Any:
        """Paths start from the table's own folder, which need not be the model's."""
        if isinstance(losses, list):
            return list(map(self._from_folder, losses))
        if isinstance(losses, dict):
            inner = (name for name in ("path", "timeline", "view", "blend", "losses") if name in losses)
            return losses | {name: self._from_folder(losses[name]) for name in inner}
        if not isinstance(losses, str) or is_url(losses):
            return losses
        return str(self._folder / losses.replace("\\", "/"))

    def _say_how_it_was_read(self) -> None:
        used = {column for row in self.rows for column in row.columns.values()}
        self._say_market_readings([each for each in self.columns.market if each.column in used])
        if tags := [tag for tag in self.columns.plain_tags if tag not in used]:
            note(f"{self.name}: these columns are tags to group by, and change no figure: {listed(tags, 30)}.")
        self._warn_of_symbols()
        for column in self.columns.mapped:
            warn_of_multiple(self.name, column)
            if not any("%" in text for text in self._cells.filled(column).values()):
                warn_of_percent(self.name, column)

    def _say_market_readings(self, applied: list[MarketColumn]) -> None:
        """How the columns with the market's headers were read, and why any were not applied."""
        if applied:
            note(f"{self.name}: read {'; '.join(each.reading for each in applied)}.")
        for each in applied:
            if each.word.quantity == "count" and any(number != 0 for number in each.numbers.values()):
                warn(
                    f"{self.name}: {each.column} gives no rate, so each reinstatement is charged at 100%. "
                    "To say, head the column Reinstatements, and write its cells like 2@50% or 1 free."
                )
        for column, reasons in self._unapplied.items():
            for reason, row in reasons.items():
                warn(
                    f"{self._cells.place(row)}: {column} is not applied, since {reason}. "
                    f'To choose a column, give --map. If it is no term, head it "Tag {column}".'
                )

    def _warn_of_symbols(self) -> None:
        columns = [*self.columns.terms, *(each.column for each in self.columns.market)]
        texts = (text for column in columns for text in self._cells.filled(column).values())
        symbols = {sign for text in texts for sign in re.findall("[$€£¥]", text)}
        if len(symbols) > (0 if self._has_rates else 1) and not any("currency" in row.columns for row in self.rows):
            warn(
                f"{self.name}: amounts are marked {listed(sorted(symbols))}, which is not applied. "
                "Add a Currency column."
            )
