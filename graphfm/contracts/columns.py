"""Classifies each column of a table of contracts: as a field, as a term under the market's header, or as a tag."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from graphfm.contracts.catalogue import Catalogue
from graphfm.contracts.cells import TermCells
from graphfm.contracts.headers import OWN_HEADERS, RETRO, TYPE, Field, TableOptions, by_header, fields_of
from graphfm.contracts.market import MarketColumn, field_for, market_column, market_word
from graphfm.contracts.tags import tag_warning
from graphfm.files.table import Table
from graphfm.graph.parts import BOOK_FIELDS, SHARE_BOUNDS, TableTag, declared_tag
from graphfm.messages import InputError, listed, suggest
from graphfm.names import near_miss, normalise_name

_OWN = {normalise_name(name): name for name in OWN_HEADERS} | {"schema": TYPE}
_BOOK_FIELDS = {normalise_name(name): name for name in BOOK_FIELDS} | {
    "minimumshare": "min_share",
    "maximumshare": "max_share",
    "minimumline": "min_line",
}


class TermColumn(NamedTuple):
    fields: Sequence[Field | None]
    """The field that it fills in each row, which depends on that row's kind of contract."""
    values: Mapping[int, Any]


class Columns:
    def __init__(
        self,
        table: Table,
        cells: TermCells,
        catalogue: Catalogue,
        schema: Callable[[str], Mapping[str, Any]],
        options: TableOptions,
    ) -> None:
        self._cells, self._catalogue, self._schema, self._name = cells, catalogue, schema, table.origin.name
        self.mapped = options.mapped_columns(table)
        self._names = {column: normalise_name(self.mapped.get(column, column)) for column in table.columns}
        """The normalised name by which each column is read, after --map."""
        type_column = self._type_column(options.kind)
        self.kinds = [self._kind(row, type_column, options.kind) for row in range(len(cells))]
        self._fields = {kind: by_header(fields_of(schema(kind))) for kind in dict.fromkeys(self.kinds) if kind}
        self.own = {TYPE: type_column} if type_column else {}
        """The column for each of `OWN_HEADERS`."""
        self.terms: dict[str, TermColumn] = {}
        self.book_fields: dict[str, Mapping[int, Any]] = {}
        """The values of each, by row."""
        self.market: list[MarketColumn] = []
        self.tags: list[str] = []
        """The columns that go to each contract's meta. One with a header of the market's is a tag as well."""
        self.plain_tags: list[str] = []
        """The tags that fill no field in some row, and are not headed as tags."""
        self._tag_warnings: dict[str, str] = {}
        """By column, for tags whose header is that of a newer field, or close to it."""
        for column in table.columns:
            if column != type_column:
                self._classify(column)
        self.market.sort(key=lambda each: each.word.quantity in ("count", "rate on line"))  # These need the limit.

    def table_tags(self) -> list[TableTag]:
        fields = [field for term in self.terms.values() for field in term.fields if field]
        fields += [field for each in self.market for field in each.fields.values()]
        names = {normalise_name(field.name) for field in fields}
        warnings = {
            column: tag_warning(column, self._cells.filled(column).values(), names) for column in self.plain_tags
        }
        return [TableTag(self._name, column, warning) for column, warning in (warnings | self._tag_warnings).items()]

    def _type_column(self, usual_kind: str | None) -> str | None:
        found = [column for column, name in self._names.items() if _OWN.get(name) == TYPE]
        found.sort(key=lambda column: (column not in self.mapped, self._names[column] != "schema"))
        if not found and usual_kind is None:
            raise InputError(
                f"{self._name}: no column 'Type' among {listed(self._names)}. Add it, or name it with "
                "--map Type=HEADER. If all are of one kind, give --type KIND."
            )
        return found[0] if found else None

    def _kind(self, row: int, column: str | None, usual: str | None) -> str | None:
        text = self._cells.texts[column][row] if column else None
        kind = self._catalogue.find(text or usual or "")
        if not kind and usual and not text:
            raise InputError(f"--type is {usual!r}. {suggest(usual, self._catalogue.templates)}")
        if not kind:
            self._cells.reject(row, str(column), suggest(text or "", self._catalogue.templates))
        return kind or None

    def _classify(self, column: str) -> None:
        name = self._names[column]
        is_field = any(name in fields for fields in self._fields.values())
        if self._is_displaced(column):
            self.tags.append(column)
        elif is_field:
            self._add_field_or_tag(column)
        elif column not in self.mapped and declared_tag(column):
            self.tags.append(column)
        elif name in _OWN and _OWN[name] != TYPE:
            self.own[_OWN[name]] = column
        elif name in _BOOK_FIELDS:
            self._add_book_field(column, _BOOK_FIELDS[name])
        elif name == "outwards" and self._gives_stages(column):
            self.own[RETRO] = column
        elif self._cells.filled(column):
            self._add_other(column)

    def _add_field_or_tag(self, column: str) -> None:
        if reason := self._why_a_tag(column):
            self.tags.append(column)
            self.plain_tags.append(column)
            self._warn_of_tag(column, reason)
        else:
            self._add_field(column)

    def _gives_stages(self, column: str) -> bool:
        texts = self._cells.filled(column).values()
        return "retro" not in self._names.values() and all(re.fullmatch(r"\d(\.0+)?", text) for text in texts)

    def _add_book_field(self, column: str, field: str) -> None:
        """It is a tag as well, since a table may have had it as one before it was a field."""
        texts = self._cells.filled(column)
        if column not in self.mapped:
            self.tags.append(column)
        if field not in SHARE_BOUNDS:
            self.book_fields[field] = texts
            return
        shares = self._cells.numbers_if_all(column, list(texts))
        if shares is not None and all(0 <= (share or 0) <= 1 for share in shares.values()):
            self.book_fields[field] = shares
        else:
            if column in self.mapped:
                self.tags.append(column)
            self._warn_of_tag(column, "not every cell is a share such as 5%")
            self.plain_tags.append(column)

    def _why_a_tag(self, column: str) -> str | None:
        """Why a column with a field's header is a tag, if it is. The table may be older than the field."""
        name, texts = self._names[column], self._cells.filled(column)
        fields = {kind: own[name] for kind, own in self._fields.items() if name in own}
        if column in self.mapped or not texts or not all(field.is_new for field in fields.values()):
            return None
        if fields.keys().isdisjoint(self.kinds[row] for row in texts):
            return "no contract that has a cell there has that term"
        if any("x-since" in self._schema(kind) for kind in fields):
            return None
        if name == "limitgroup" and not {"grouplimit", "grouplimitvalue"} & set(self._names.values()):
            return "there is no column Group limit"
        field = next(iter(fields.values()))
        return None if any(_may_fill(field, text) for text in texts.values()) else "no cell fits that term"

    def _warn_of_tag(self, column: str, reason: str) -> None:
        self._tag_warnings[column] = (
            f'{column} is a tag and changes no figure, since {reason}. If it is no term, head it "Tag {column}".'
        )

    def _is_displaced(self, column: str) -> bool:
        """Whether --map gives its field to another column."""
        name, others = self._names[column], [self._names[other] for other in self.mapped]
        if column in self.mapped or not others:
            return False
        return name in others or any(
            name in fields and fields[name] in map(fields.get, others) for fields in self._fields.values()
        )

    def _add_field(self, column: str) -> None:
        fields = [self._fields[kind].get(self._names[column]) if kind else None for kind in self.kinds]
        filled = self._cells.filled(column)
        own = {row: field for row in filled if (field := fields[row])}
        self.terms[column] = TermColumn(fields, self._cells.parsed(column, own))
        for row in self._add_market(column, [row for row in filled if row not in own]):
            self._cells.reject(row, column, self._remedy(column, row))

    def _add_other(self, column: str) -> None:
        left = self._add_market(column, list(self._cells.filled(column)))
        if not left:
            if column not in self.mapped:
                self.tags.append(column)
        elif column in self.mapped:
            self._reject_mapped(column, left)
        elif not (problem := self._misnamed(column)):
            self._add_plain_tag(column)
        elif self._market_field(column, left[0]):
            self._reject_mapped(column, left)
        else:
            self._cells.origin.problems.append(f"{self._name}: the column {column!r} {problem}")
            self._cells.bad.update(left)

    def _add_plain_tag(self, column: str) -> None:
        self.tags.append(column)
        self.plain_tags.append(column)
        new = [field.header for own in self._fields.values() for field in own.values() if field.is_new]
        of_books = [field.replace("_", " ").capitalize() for field in BOOK_FIELDS]
        if meant := near_miss(column, dict.fromkeys([*new, *of_books])):
            self._warn_of_tag(column, f"the term is headed {meant!r}")

    def _add_market(self, column: str, rows: list[int]) -> list[int]:
        """Read the column as a term of the market's where it can be. Returns the other rows whose kind is known."""
        word = market_word(self._names[column])
        kinds = {row: kind for row in rows if (kind := self.kinds[row])}
        if word is None:
            return list(kinds)
        fields = {row: field for row, kind in kinds.items() if (field := field_for(word, kind, self._fields[kind]))}
        found = market_column(self._cells, column, word, fields) if fields else None
        if found:
            self.market.append(found)
        return [row for row in kinds if not found or row not in fields]

    def _market_field(self, column: str, row: int) -> Field | None:
        kind, word = str(self.kinds[row]), market_word(self._names[column])
        return field_for(word, kind, self._fields[kind]) if word else None

    def _remedy(self, column: str, row: int) -> str:
        """Names the fields that the cell may be meant for, since a user who only blanks it would lose a term."""
        kind = str(self.kinds[row])
        if field := self._market_field(column, row):
            return f"Give every cell a value that fits {field.header}; if they have, give --decimal."
        last = self._names[column].removesuffix("value")
        alike = dict.fromkeys(each.header for name, each in self._fields[kind].items() if last in name)
        if alike:
            return f"{kind} has no such field. Move it to a column headed {' or '.join(alike)}."
        return f"{kind} has no such field. Leave it blank, or choose another Type."

    def _reject_mapped(self, column: str, rows: list[int]) -> None:
        if not market_word(self._names[column]):
            headers = [*OWN_HEADERS, *(field.header for own in self._fields.values() for field in own.values())]
            field = self.mapped[column]
            raise InputError(
                f"{self._name}: --map names no field {field!r} of its contracts. {suggest(field, headers)}"
            )
        for row in rows:
            self._cells.reject(row, column, self._remedy(column, row))

    def _misnamed(self, column: str) -> str | None:
        """What is wrong with a header that is a field's, or nearly."""
        built_in = filter(self._catalogue.is_built_in, self._catalogue.templates)
        schemas = {kind: self._schema(kind) for kind in (*self._fields, *built_in)}
        every = {kind: [each for each in fields_of(schema) if not each.is_new] for kind, schema in schemas.items()}
        if owners := [kind for kind, fields in every.items() if self._names[column] in by_header(fields)]:
            return f'is a field of {listed(owners)}, but of no contract here. If it is no term, head it "Tag {column}".'
        headers = [*OWN_HEADERS, *(field.header for fields in every.values() for field in fields), "Expiration"]
        meant = near_miss(column, dict.fromkeys(headers))
        return f"is no field. Did you mean {meant!r}?" if meant else None


def _may_fill(field: Field, text: str) -> bool:
    if field.choices:
        return normalise_name(text) in map(normalise_name, field.choices)
    if field.form == "any":
        return text.startswith("[")
    return field.form != "amount" or any(map(str.isdigit, text)) or text.lower() == "unlimited"
