"""Text is parsed in blocks, several at a time. Where they are cut must change nothing."""

import gzip

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from graphfm.files.delimited import Delimited
from graphfm.files.text import utf8_blocks

ROWS = {
    "1,a\n": ("1", "a"),
    "2, b \r\n": ("2", "b"),
    '3,"c,d"\n': ("3", "c,d"),
    '4,"e\nf"\n': ("4", "e\nf"),
    "5\n": ("5", None),
    "6,é\n": ("6", "é"),
    "\n": None,
}


def frames(*blocks, numbers):
    return list(Delimited("t.csv", iter(blocks), {"loss"}).frames(numbers))


@pytest.mark.slow
@settings(max_examples=40)
@given(st.lists(st.sampled_from(list(ROWS)), max_size=30), st.integers(16, 60), st.booleans())
def test_any_size_of_block_gives_the_same_cells_and_lines(tmp_path, rows, size, is_zipped):
    expected, line = [], 3
    for row in rows:
        if ROWS[row]:
            expected.append((*ROWS[row], line))
        line += row.count("\n")
    path = tmp_path / "t.csv"
    text = "".join(["# A\n", "Loss,Name\n", *rows]).encode()
    path.write_bytes(gzip.compress(text) if is_zipped else text)
    assert pl.concat(frames(*utf8_blocks(path, size), numbers={})).rows() == expected


@pytest.mark.parametrize("odd", [b'"2,5",b\n', b"2 500,b\n"])
def test_after_one_odd_number_all_come_as_text(odd):
    """The odd one may show that the point in 3.000 is no decimal point."""
    found = frames(b"Loss,Name\n1.5,a\n", odd, b"3.000,c\n", b"4.000,d\n", numbers={"Loss": pl.Float64})
    assert [frame["Loss"].item() for frame in (found[0], *found[2:])] == [1.5, "3.000", "4.000"]
