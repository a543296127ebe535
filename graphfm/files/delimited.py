"""Delimited text: find the header and separator, then parse block by block with true line numbers."""

import csv
import io
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from graphfm import limits
from graphfm.files.formulas import unguard_formulas
from graphfm.files.units import warn_of_multiple
from graphfm.messages import InputError, note
from graphfm.names import normalise_name
from graphfm.threads import on_threads

LINE = "\0line"
Numbers = Mapping[str, type[pl.DataType]]
_SEPARATORS = ",;\t|"
_TITLE_LINES = 50
_BLOCKS_AT_ONCE = 2
"""polars parses a block on every core. A second block keeps the cores busy while the first starts and ends."""


class _TextBlock(NamedTuple):
    """Whole rows of text, and what their bytes show. Most blocks have none of these, and so need no cleaning."""

    text: bytes
    lines: int
    has_quotes: bool
    has_apostrophes: bool
    may_have_blanks: bool
    """Cells that are padded, or empty between their quotes."""

    @classmethod
    def of(cls, text: bytes) -> Self:
        has_quotes = b'"' in text
        has_spaces = b" " in text or b"\t" in text or not text.isascii()
        return cls(
            text=text,
            lines=int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))),
            has_quotes=has_quotes,
            has_apostrophes=b"'" in text,
            may_have_blanks=has_spaces or (has_quotes and b'""' in text),
        )


class _Attempt(NamedTuple):
    """A quick parse of one block, made before it is known whether the blocks before it had plain numbers."""

    block: _TextBlock
    tried_numbers: bool
    frame: pl.DataFrame | None
    """None if it failed."""


class Header(NamedTuple):
    position: int
    """Among the lines, from 0."""
    separator: str
    cells: list[str]


class Delimited:
    """A table of text cells, read once from blocks of UTF-8."""

    def __init__(self, name: str, blocks: Iterator[bytes], expected: Collection[str]) -> None:
        self._name = name
        self._blocks = _whole_lines(name, blocks)
        first = next(self._blocks, b"")
        if b"\0" in first[:4096] or first.startswith((b"PK\x03\x04", b"PAR1")):
            raise InputError(f"{name}: this is not a text table. Give CSV, or a file named .parquet or .xlsx.")
        head = list(islice(io.BytesIO(first), _TITLE_LINES))
        lines = [line.removesuffix(b"\n").decode() for line in head]
        if not any(line.strip() for line in lines):
            raise InputError(f"{name}: the file is empty. It needs a header row.")
        self._header, self.separator, cells = find_header(lines, expected)
        above = [line for line in lines[: self._header] if not line.startswith("#")]
        if any(line.strip(_SEPARATORS + ' "\r') for line in above):
            note(f"{name}: the header is on line {self._header + 1}; the lines above it are read as a title.")
            warn_of_multiple(name, " ".join(line.strip(_SEPARATORS + ' "\r') for line in above).strip())
        cells = unguard_formulas(pl.Series(cells, dtype=pl.String)).to_list()
        self._width = len(cells)
        while cells and not cells[-1]:
            cells.pop()
        self.columns = [cell or f"Column{n + 1}" for n, cell in enumerate(cells)]
        self._first = first[sum(map(len, head[: self._header + 1])) :]

    @property
    def header_line(self) -> int:
        return self._header + 1

    def head(self, size: int) -> pl.DataFrame:
        """The rows in about so many bytes. `frames` still gives them."""
        end = _last_row_end(self._first[:size]) or len(self._first)
        return next(self._parsed([self._first[:end]], {}))

    def frames(self, numbers: Numbers) -> Iterator[pl.DataFrame]:
        """The rows that are not empty, with their line numbers.

        The columns in `numbers` come parsed until a block has a number that is not plain. From then on all are text.
        """
        first, self._first = self._first, b""
        return self._parsed(chain([first], self._blocks), numbers)

    def _parsed(self, texts: Iterable[bytes], numbers: Numbers) -> Iterator[pl.DataFrame]:
        def attempt(text: bytes) -> _Attempt:
            block = _TextBlock.of(text)
            # Quotes may hide decimal commas, which would change what a point means.
            asked = {} if block.has_quotes else numbers
            return _Attempt(block, bool(asked), self._parse_quickly(block, asked))

        line = self._header + 2
        for block, tried_numbers, frame in on_threads(attempt, texts, _BLOCKS_AT_ONCE, ahead=1):
            if not tried_numbers or frame is None:
                numbers = {}  # `attempt` sees this too, so later blocks are parsed only as text.
            if tried_numbers and not numbers:  # This block is not plain, or an earlier one was not.
                frame = self._parse_quickly(block, {})
            if frame is None:
                frame = self._parse_carefully(block.text, line)
            else:
                frame = frame.with_columns(pl.int_range(line, line + block.lines).alias(LINE))
            line += block.lines
            yield self._cleaned(frame, block)

    def _cleaned(self, frame: pl.DataFrame, block: _TextBlock) -> pl.DataFrame:
        """With cells stripped, empty rows dropped and columns named."""
        if block.may_have_blanks:
            frame = frame.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
        if frame.to_series().has_nulls():
            frame = frame.filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))
        cells = frame.get_columns()
        if block.has_apostrophes:
            cells = [unguard_formulas(column) if column.dtype == pl.String else column for column in cells]
        named = [column.alias(name) for column, name in zip(cells, self.columns, strict=False)]
        return pl.DataFrame([*named, frame[LINE]])

    def _parse_quickly(self, block: _TextBlock, numbers: Numbers) -> pl.DataFrame | None:
        """Let polars parse a block in which every line is one regular row."""
        if block.has_quotes and b' "' in block.text:
            return None
        schema: dict[str, type[pl.DataType]] = {str(n): pl.String for n in range(self._width)}
        schema |= {str(self.columns.index(name)): dtype for name, dtype in numbers.items()}
        try:
            frame = pl.read_csv(block.text, has_header=False, separator=self.separator, schema=schema)
        except pl.exceptions.PolarsError:
            return None
        spare = frame.columns[len(self.columns) :]
        if frame.height != block.lines or any(frame[name].count() for name in spare):
            return None
        return frame.drop(spare)

    def _parse_carefully(self, block: bytes, first_line: int) -> pl.DataFrame:
        """Rows that are ragged, span lines or hold stray quotes."""
        text = io.StringIO(block.decode(), newline="\n")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True, strict=True)
        width, line = len(self.columns), first_line
        rows = []
        try:
            for cells in reader:
                if any(cell.strip() for cell in cells[width:]):
                    raise InputError(
                        f"{self._name}, line {line}: {len(cells)} cells under a header of {width}. "
                        f"Put quotes round any value that holds {self.separator!r}."
                    )
                missing = [None] * (width - len(cells))
                rows.append([*(cell or None for cell in cells[:width]), *missing, line])
                line = first_line + reader.line_num
        except csv.Error as error:
            raise InputError(f"{self._name}, line {line}: cannot be read ({error}). Check its quotes.") from None
        schema = pl.Schema([*((str(n), pl.String()) for n in range(width)), (LINE, pl.Int64())])
        return pl.DataFrame(rows, schema=schema, orient="row")


def find_header(lines: list[str], expected: Collection[str]) -> Header:
    """The line, separator and cells that hold most of the expected names; failing that, the first line with text."""
    best = Header(0, ",", ["Column1"])
    best_score = (-1, 0, 0)
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            try:
                cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
            except csv.Error:
                continue
            known = {normalise_name(cell) for cell in cells if normalise_name(cell) in expected}
            score = (len(known), -number, len(cells))
            if any(cells) and score > best_score:
                best, best_score = Header(number, separator, cells), score
    return best


def _whole_lines(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Cut blocks again so that each ends with a whole row."""
    held, bare_returns = b"", None
    for block in blocks:
        if bare_returns is None:
            bare_returns = b"\r" in block and b"\n" not in block
        block = block.replace(b"\r", b"\n") if bare_returns else block
        is_simple = len(held) < 4096 and b'"' not in held and b'"' not in block
        cut = block.rfind(b"\n") + 1
        if is_simple and cut:
            yield b"".join([held, memoryview(block)[:cut]])  # The view saves a copy.
            held = block[cut:]
            continue
        held += block
        cut = _last_row_end(held)
        if len(held) - cut > limits.LINE_BYTES:
            raise InputError(f"{name}: a line is longer than {limits.LINE_BYTES >> 20} MB. Is this a table?")
        if cut:
            yield held[:cut]
            held = held[cut:]
    held = held.removesuffix(b"\x1a")  # Old Windows programs end a file with Ctrl-Z.
    if held:
        yield held + b"\n"


def _last_row_end(data: bytes) -> int:
    """The offset after the last line break that is outside quotes, or 0."""
    last = cut = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, cut) if b'"' in data else 0
    for _ in range(1000):
        if quotes % 2 == 0:
            return cut
        before = data.rfind(b"\n", 0, cut - 1) + 1
        quotes -= data.count(b'"', before, cut)
        cut = before
    return last  # A stray quote, not a cell that spans lines.
