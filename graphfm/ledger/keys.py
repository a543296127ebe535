"""Occurrence keys in the one form that every file has them in: 7, 7.0 and "7" are one key."""

from hashlib import blake2b

import numpy as np
import polars as pl

from graphfm.jit import Longs

NO_KEY = np.iinfo(np.int64).min


def plain_ids(column: pl.Series) -> pl.Series:
    """Whole numbers where all are, and else text in which a whole number has no decimals."""
    if column.dtype.is_integer() and column.dtype not in (pl.UInt64, pl.Int128):
        return column.cast(pl.Int64)
    if column.dtype.is_float():
        column = column.fill_nan(None)
        if ((column == column.floor()) & (column.abs() <= 2**53)).all():
            return column.cast(pl.Int64)
    return column.cast(pl.String).str.replace(r"^(-?\d+)\.0+$", "${1}")


def key_numbers(keys: pl.DataFrame) -> tuple[Longs, dict[int, str]]:
    """A whole number as it is, and any other key hashed. Also gives the keys that were hashed."""
    columns = [plain_ids(column) for column in keys]
    if keys.is_empty() or (len(columns) == 1 and columns[0].dtype == pl.Int64):
        whole = columns[0].cast(pl.Int64)
        return (whole.fill_null(NO_KEY) if whole.has_nulls() else whole).to_numpy(), {}
    parts = (column.cast(pl.String) for column in columns)
    text = pl.select(pl.concat_str(parts, separator="/", ignore_nulls=True)).to_series()
    numbers = {key: _number(key) for key in text.unique()}
    hashed = {number: key for key, number in numbers.items() if key and key != str(number)}
    return text.replace_strict(numbers, return_dtype=pl.Int64).to_numpy(), hashed


def _number(key: str) -> int:
    if not key:
        return int(NO_KEY)
    if len(key) < 19 and key.removeprefix("-").isdecimal() and str(int(key)) == key:
        return int(key)
    digest = int.from_bytes(blake2b(key.encode(), digest_size=8).digest())
    return -(digest >> 2 | 1 << 62)  # Below every whole number of 18 digits, and above NO_KEY.


def as_whole(cells: pl.Series) -> pl.Series | None:
    """The cells as whole numbers of up to 18 digits. None unless each gives its text back, as 007 and +7 do not."""
    whole = cells.cast(pl.Int64, strict=False)
    if whole.null_count() > cells.null_count():
        return None
    if not whole.is_between(-(10**18), 10**18, closed="none").all():
        return None
    signed_or_padded = cells.filter(cells < "1")
    return whole if signed_or_padded.cast(pl.Int64).cast(pl.String).equals(signed_or_padded) else None
