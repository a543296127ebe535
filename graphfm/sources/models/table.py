"""A table with a row for each line, as the JSON that it stands for."""

import re
from typing import Any

import polars as pl

from graphfm.files.amounts import read_amounts
from graphfm.files.cells import Cells
from graphfm.files.schemas import JsonPath
from graphfm.files.table import Table
from graphfm.files.units import warn_of_multiple
from graphfm.messages import InputError, listed, note, quoted, warn
from graphfm.names import near_miss, normalise_name
from graphfm.sources.models.schema import fields_of, kinds_of
from graphfm.sources.models.sniffing import LOSS_MODEL

_PARTS = ("count", "severity", "total")
_SIZE = "size"
"""Stands for the row's severity or total, whichever it has."""
_HEADERS: dict[str, JsonPath] = {
    "Id": ("id",),
    "Premium": ("premium_value",),
    "Premium value": ("premium_value",),
    "Season": ("season",),
    "Currency": ("currency",),
    "Type": ("_schema",),
    "Schema": ("_schema",),
    "Degrees of freedom": ("degrees_of_freedom",),
    "Frequency": ("count", "mean"),
    "Mean loss": ("count", "mean_loss"),
    "Loss ratio": ("count", "loss_ratio"),
    "Variance": ("count", "variance"),
    **{part.title(): (part, "kind") for part in _PARTS},
}
_TEXTS = ("id", "season", "currency", "_schema", "kind")


class LineTable:
    def __init__(self, table: Table) -> None:
        self._cells = cells = table.read()
        self._origin = table.origin
        self._lines = cells.lines.to_list()
        self._paths = _paths_of(table)
        self._columns: dict[JsonPath, str] = {}
        """The header of each cell that is filled, by its path in the document."""
        self.document: dict[str, Any] = {"_schema": LOSS_MODEL, "lines": [{} for _ in self._lines], "correlations": []}
        self._pair_rows: list[int] = []
        # Ids and kinds first, since other cells go where those say.
        for column, path in sorted(self._paths.items(), key=lambda pair: pair[1][-1] not in ("id", "kind")):
            for row, value in enumerate(self._values(column, path)):
                if value is not None:
                    self._put(row, column, path, value)
        for row, line in enumerate(self.document["lines"]):
            self._complete(row, line)
        table.origin.problems.raise_any()

    @property
    def uses(self) -> dict[str, str]:
        return {
            column: "metadata" if path[0] == "meta" else " ".join(str(part) for part in path if part != _SIZE)
            for column, path in self._paths.items()
        }

    def place(self, path: JsonPath) -> str:
        if len(path) < 2:
            return self._origin.name
        row = self._pair_rows[int(path[1])] if path[0] == "correlations" else int(path[1])
        column = self._columns.get(path[:4]) or self._columns.get(path[:2])
        return f"{self._origin.name}, {self._origin.unit} {self._lines[row]}" + (f", column {column}" if column else "")

    def _values(self, column: str, path: JsonPath) -> list[Any]:
        texts = self._cells.text(column)
        if path[0] == "meta":
            numbers = self._cells.numbers_if_all(column)
            is_code = numbers is None or texts.str.contains(r"^0\d|%").any()
            return texts.to_list() if is_code else read_amounts(self._cells, column)
        if path == ("count", "kind"):  # Under the header Count, a number is the mean.
            means = self._amounts(column, texts.str.contains(r"^[\d.,-]"))
            return [text if mean is None else mean for text, mean in zip(texts, means, strict=True)]
        if path[-1] == "values":
            return [text and self._list(row, column, text) for row, text in enumerate(texts)]
        if path[0] != "correlations" and path[-1] in _TEXTS:
            return texts.to_list()
        warn_of_multiple(self._origin.name, column)
        return read_amounts(self._cells, column)

    def _amounts(self, column: str, is_chosen: pl.Series) -> list[float | None]:
        frame = self._cells.frame.with_columns(pl.when(is_chosen).then(pl.col(column)).alias(column))
        return read_amounts(Cells(frame, self._origin), column)

    def _list(self, row: int, column: str, text: str) -> list[float | None]:
        parts = text.strip("[]").split("," if text.startswith("[") else ";")
        frame = self._cells.frame[[row] * len(parts)].with_columns(pl.Series(column, parts).str.strip_chars())
        return read_amounts(Cells(frame, self._origin), column)

    def _put(self, row: int, column: str, path: JsonPath, value: Any) -> None:
        line = self.document["lines"][row]
        if path[0] == "_schema":
            if normalise_name(value).removesuffix("1.0") != "lossmodel":
                self._reject(row, column, 'Give LossModel. If it is a column of your own, head it "Tag Type".')
        elif path[0] == "degrees_of_freedom":
            if self.document.setdefault(path[0], value) != value:
                self._reject(row, column, "All the lines share one copula. Give the same in every row.")
        elif path[0] == "correlations":
            self._columns["correlations", len(self._pair_rows)] = column
            self._pair_rows.append(row)
            self.document["correlations"].append([line.get("id", row + 1), path[1], value])
        else:
            path, value = _resolve_cell(path, value, line)
            if self._columns.setdefault(("lines", row, *path), column) != column:
                self._reject(row, column, f"{self._columns['lines', row, *path]} gives that too. Keep one.")
            holder = line.setdefault(path[0], {}) if len(path) > 1 else line
            holder[path[-1]] = value

    def _complete(self, row: int, line: dict[str, Any]) -> None:
        if ("id",) not in self._paths.values():
            line["id"] = row + 1
        count = line.get("count", {})
        if "loss_ratio" in count:
            if "premium_value" not in line or "mean_loss" in count:
                column = self._columns["lines", row, "count", "loss_ratio"]
                self._reject(row, column, "That takes a Premium, and no Mean loss.")
            count["mean_loss"] = count.pop("loss_ratio") * line.get("premium_value", 0)
        if count:
            count.setdefault("kind", "negative_binomial" if "variance" in count else "poisson")

    def _reject(self, row: int, column: str, remedy: str) -> None:
        self._cells.reject(column, pl.int_range(len(self._lines), eager=True) == row, remedy)


def _resolve_cell(path: JsonPath, value: Any, line: dict[str, Any]) -> tuple[JsonPath, Any]:
    """Where a cell goes in its line, and what it holds there."""
    if path[0] == _SIZE:
        return ("total" if "total" in line else "severity", path[1]), value
    if path[0] not in _PARTS or path[1] != "kind":
        return path, value
    if not isinstance(value, str):
        return ("count", "mean"), value
    return path, re.sub(r"[\s_-]+", "_", value.lower()).replace("generalized", "generalised")


def _paths_of(table: Table) -> dict[str, JsonPath]:
    """What each column gives. Its header is the path of a field, or the field alone where that is unambiguous."""
    of_counts = {field for kind in kinds_of("count") for field in fields_of(kind)}
    of_sizes = {field for kind in kinds_of("severity") for field in fields_of(kind)}
    headers = _HEADERS | {field: (_SIZE, field) for field in sorted(of_sizes - {"kind"})}
    for part in _PARTS:
        headers |= {f"{part} {field}": (part, field) for field in sorted(of_counts if part == "count" else of_sizes)}
    if not table.find("Id"):
        headers["Line" if table.find("Line") else "Band"] = ("id",)
    known = {normalise_name(header): path for header, path in headers.items()}
    paths: dict[str, JsonPath] = {}
    for column in table.columns:
        if path := known.get(normalise_name(column.replace(".", " "))):
            paths[column] = path
        elif named := re.fullmatch(r"(?i)(tag|meta|correlation)[\s._]+(?:with )?(.+)", column):
            paths[column] = ("correlations" if named[1].lower() == "correlation" else "meta", named[2])
        elif meant := near_miss(column, headers):
            raise InputError(
                f"{table.origin.name}: no field is named {quoted(column)}. Did you mean {meant!r}? "
                f'If it is a column of your own, head it "Tag {column}".'
            )
        else:
            paths[column] = ("meta", column)
    _say_tags(table.origin.name, [column for column, path in paths.items() if path == ("meta", column)])
    return paths


def _say_tags(name: str, tags: list[str]) -> None:
    like_terms = r"(?i)limit|deduct|excess|attach|retention|share|max|min|cap|correl|inflat|trend|premium|loss|count"
    for column in (tag for tag in tags if re.search(like_terms, tag) and "countr" not in tag.lower()):
        warn(f'{name}: {column} is no field of a line, and is not applied. If that is meant, head it "Tag {column}".')
    if tags:
        note(f"{name}: these columns are metadata, and not parameters: {listed(tags, 30)}.")
