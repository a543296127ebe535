"""A SQL condition or formula, applied to some metadata."""

import re
from collections.abc import Callable, Iterator

import polars as pl

from graphfm.graph.expression import parse_condition
from graphfm.ledger.keys import plain_ids
from graphfm.messages import InputError, quoted

_NUMBER = r"'(-?(?:0|[1-9]\d*)(?:\.\d+)?)'"
_ORDER = r"(?:<=|>=|<(?!>)|(?<!<)>)"
_ORDERED_NUMBERS = re.compile(
    rf"({_ORDER}\s*){_NUMBER}|{_NUMBER}(\s*{_ORDER})|(\bbetween\s+){_NUMBER}(\s+and\s+){_NUMBER}|('(?:[^']|'')*')",
    re.IGNORECASE,
)
"""A quoted number beside <, > or BETWEEN; or any other quoted text. The groups leave out only the numbers' quotes."""
_WHOLE_OPERAND = re.compile(
    r"""('(?:[^']|'')*'|"[^"]*")|(?<![\w.])(?<![eE][-+])\d+(?![\w.])(?=\s*/)|(?<=/)\s*\d+(?![\w.])"""
)
"""Quoted text, as group 1; or else a whole number on either side of a division."""
_MOST_RECAST = 4
"""Every combination of the recast columns may be tried, so there must be few."""


def evaluate_condition(metadata: pl.DataFrame, expression: str) -> pl.Series:
    """Text and numbers are compared whichever of the two a column happens to be stored as."""
    wide = pl.Int128 if "*" in expression else pl.Int64  # Integers wrap round where they overflow.
    answer = _evaluate(metadata, expression, wide, "true or false", lambda dtype: dtype in (pl.Boolean, pl.Null))
    return answer.cast(pl.Boolean).fill_null(False)


def evaluate_formula(rows: pl.DataFrame, expression: str, is_amount: bool) -> pl.Series:
    """Whole numbers are divided as floats, so that 1 / 2 is a half."""
    wide = pl.Float64 if re.search(r"(?i)[*/]|power", expression) else pl.Int64
    expression = _WHOLE_OPERAND.sub(lambda match: match[1] or f"{match[0]}.0", expression)
    if not is_amount:
        return _evaluate(rows, expression, wide, "a value", lambda dtype: not dtype.is_nested())
    answer = _evaluate(rows, expression, wide, "a number", lambda dtype: dtype.is_numeric() or dtype == pl.Null)
    return answer.cast(pl.Float64)


def _evaluate(
    metadata: pl.DataFrame, expression: str, wide: type[pl.DataType], wanted: str, fits: Callable[[pl.DataType], bool]
) -> pl.Series:
    # As text, '10' is less than '5', so a number that is compared by size loses its quotes.
    condition = parse_condition(_ORDERED_NUMBERS.sub(lambda match: "".join(filter(None, match.groups())), expression))
    metadata = pl.DataFrame([column.cast(_working_type(column.dtype, wide)) for column in metadata])
    reason = f"it is not {wanted}"
    for attempt, recast in enumerate(_castings(metadata, expression)):
        try:
            answer = recast.with_columns(condition.alias("\0answer"))["\0answer"]
        except pl.exceptions.PolarsError as error:
            if attempt == 0:  # Later errors are about types that the user's columns do not have.
                reason = str(error).partition("\n")[0]
        else:
            if fits(answer.dtype):
                return answer
    kind = "condition" if fits(pl.Boolean()) and not fits(pl.Float64()) else "formula"
    raise InputError(f"The {kind} {quoted(expression)} cannot be applied: {reason}. Check its values and quotes.")


def _working_type(dtype: pl.DataType, wide: type[pl.DataType]) -> pl.DataType:
    if dtype in (pl.Categorical, pl.Enum):
        return pl.String()
    if dtype in (pl.UInt64, pl.Int128):
        return pl.Int128()
    return wide() if dtype.is_integer() else dtype


def _castings(metadata: pl.DataFrame, expression: str) -> Iterator[pl.DataFrame]:
    """The metadata as it is, and then with each combination of its columns recast."""
    yield metadata
    recast = (_recast(column, expression) for column in metadata)
    casts = [column for column in recast if column is not None][:_MOST_RECAST]
    for bits in range(1, 1 << len(casts)):
        yield metadata.with_columns(cast for n, cast in enumerate(casts) if bits >> n & 1)


def _recast(column: pl.Series, expression: str) -> pl.Series | None:
    """Text as numbers, or numbers as text. None if that would lose a value, or change a comparison by size."""
    if column.dtype == pl.String:
        numbers = column.cast(pl.Float64, strict=False).fill_nan(None)
        return numbers if numbers.null_count() == column.null_count() else None
    name = rf'"?\b{re.escape(column.name)}\b"?'
    is_ordered = re.search(rf"{name}\s*({_ORDER}|(not\s+)?between\b)|{_ORDER}\s*{name}", expression, re.IGNORECASE)
    if column.dtype == pl.Null or (column.dtype.is_numeric() and not is_ordered):
        return plain_ids(column).cast(pl.String)
    return None
