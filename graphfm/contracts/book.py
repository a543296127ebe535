"""A book as it is written: lists of contracts, tables of them, and stages of retro."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from graphfm.contracts.table import ContractTable, Row
from graphfm.contracts.validate import FaultError
from graphfm.files.schemas import JsonPath
from graphfm.messages import quoted

BOOK = "Book_1.0"


class BookEntry(NamedTuple):
    contract: Any
    path: JsonPath
    row: Row | None = None


@dataclass
class BookEntries:
    """A book's contracts, by stage of retro. Stage 0 is the inwards book."""

    stages: dict[int, list[BookEntry]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def add_table(self, table: ContractTable, path: JsonPath, stage: int) -> None:
        """`stage` is that of the rows that name none."""
        self.problems += table.problems
        for position, row in enumerate(table.rows):
            if row.is_sound:
                self.stages.setdefault(row.stage or stage, []).append(BookEntry(row.contract, (*path, position), row))

    def add(self, given: Any, path: JsonPath, stage: int, read: Callable[[str], ContractTable]) -> None:
        if isinstance(given, str):
            self.add_table(read(given), path, stage)
            return
        for position, each in enumerate(given):
            if isinstance(each, str):
                self.add_table(read(each), (*path, position), stage)
            else:
                self.stages.setdefault(stage, []).append(BookEntry(each, (*path, position)))

    def __iter__(self) -> Iterator[tuple[int, BookEntry]]:
        return ((stage, entry) for stage in sorted(self.stages) for entry in self.stages[stage])


def book_entries(document: dict[str, Any], read: Callable[[str], ContractTable]) -> BookEntries:
    entries, retro = BookEntries(), document.get("retro") or []
    entries.add(document.get("contracts") or [], ("contracts",), 0, read)
    if isinstance(retro, list) and any(isinstance(each, list) for each in retro):
        for position, stage in enumerate(retro):
            if not isinstance(stage, list | str):
                fault = f"{quoted(stage)} stands beside a stage. Put it in a list, as a stage of its own."
                raise FaultError((("retro", position), fault))
            entries.add(stage, ("retro", position), position + 1, read)
    else:
        entries.add(retro, ("retro",), 1, read)
    return entries
