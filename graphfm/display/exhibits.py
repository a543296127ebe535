"""Tables whose cells are still values, so that the terminal, the report and the workbook each show them their way."""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from graphfm.display.market import money, percent
from graphfm.display.panels import Panel
from graphfm.messages import printable, show_amount


class Form(Enum):
    """What a column holds. Its value is Excel's format for that."""

    TEXT = "@"
    AMOUNT = "#,##0"
    PERCENT = "0.00%"
    NUMBER = "General"


class Column(NamedTuple):
    name: str
    form: Form = Form.AMOUNT


class Exhibit(NamedTuple):
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    footer: str = ""
    sheet: str = ""
    """The name of its own sheet in a workbook, if it has one."""

    @classmethod
    def of(cls, title: str, rows: Sequence[Mapping[Column, Any]], footer: str = "", sheet: str = "") -> "Exhibit":
        """Without the columns that no row has a value in."""
        columns = dict.fromkeys(column for row in rows for column in row)
        filled = [column for column in columns if any(row.get(column) is not None for row in rows)]
        return cls(title, filled, [[row.get(column) for column in filled] for row in rows], footer, sheet)

    def head(self, count: int, remedy: str) -> "Exhibit":
        if len(self.rows) <= count:
            return self
        return self._replace(rows=self.rows[:count], footer=f"and {len(self.rows) - count:,} more: see {remedy}")

    def exact(self) -> Panel:
        """For the terminal."""
        return self._panel(show_amount, lambda share: f"{share + 0.0:.2%}")

    def rounded(self) -> Panel:
        """For the report."""
        return self._panel(money, percent)

    def _panel(self, amount: Callable[[float], str], share: Callable[[float], str]) -> Panel:
        writers: dict[Form, Callable[[Any], str]] = {
            Form.TEXT: printable,
            Form.AMOUNT: amount,
            Form.PERCENT: share,
            Form.NUMBER: lambda number: f"{number:,.4g}" if abs(number) < 1000 else f"{number:,.0f}",
        }

        def text(column: Column, value: Any) -> str:
            if value is None:
                return "" if column.form is Form.TEXT else "-"
            return writers[column.form](value)

        is_text = [column.form is Form.TEXT for column in self.columns]
        return Panel(
            title=self.title,
            header=[column.name for column in self.columns],
            rows=[list(map(text, self.columns, row)) for row in self.rows],
            text_columns=[*is_text, False].index(False),
            footer=self.footer,
        )


def text(name: str) -> Column:
    return Column(name, Form.TEXT)
