"""Numbers as the market writes them, such as 2.5m and 15%."""

import re

import polars as pl

from graphfm.files.cells import Cells

_SCALES = {"k": 1e3, "m": 1e6, "mn": 1e6, "bn": 1e9, "%": 0.01, "1": 1}
SUFFIX = r"(?i)\s*(k|mn?|bn)$"


def scaled(number: float, suffix: str | None) -> float:
    """To 15 digits, so that 0.07bn is whole. A whole number comes back as an int."""
    number = float(f"{number * _SCALES[suffix.lower()]:.15g}") if suffix else number
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def read_amounts(cells: Cells, column: str) -> list[float | None]:
    """None for a blank, and for a bad cell, which is a problem of the table's."""
    # The other columns come along, since they may show which the decimal mark is.
    bare = cells.frame.with_columns(pl.col(pl.String).str.replace(SUFFIX, "")).with_columns(cells.lines)
    numbers = Cells(bare, cells.origin).numbers(column, required=False)
    return [
        None if number is None else scaled(number, _suffix_of(text))
        for text, number in zip(cells.text(column), numbers, strict=True)
    ]


def _suffix_of(text: str) -> str | None:
    """A percentage has been divided already, and is only rounded."""
    if found := re.search(SUFFIX, text):
        return found[1]
    return "1" if "%" in text else None
