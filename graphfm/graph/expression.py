"""SQL conditions and formulas, on one row."""

import re
from functools import lru_cache
from typing import TYPE_CHECKING

from graphfm import limits
from graphfm.messages import InputError, quoted

if TYPE_CHECKING:
    import polars as pl

_TOKEN = re.compile(
    r"""\s*(?:(?<!\w)'(?:[^']|'')*+'|"[^"]*+"|[\d.]+(?:[eE][-+]?\d+)?(?!\w)|(?P<word>\w+)(?P<call>(?=\s*\())?"""
    r"""|(?P<sign>(?!--|/\*)[-+*/%<>=!~|:(])|[),])"""
)
_QUERY_WORDS = {"select", "table", "values", "with", "over"}
# Only what looks at one row: a sum or rank would depend on how trials are batched, and read_csv would open files.
_BEFORE_BRACKET = {
    *("and", "or", "not", "in", "between", "like", "ilike", "case", "when", "then", "else"),
    *("abs", "cast", "ceil", "coalesce", "concat", "ends_with", "floor", "greatest", "least", "left", "length"),
    *("lower", "ltrim", "mod", "nullif", "power", "right", "round", "rtrim", "starts_with", "substr", "trim", "upper"),
}


class _RefusedError(Exception):
    pass


def parse_condition(expression: str) -> "pl.Expr":
    return _parsed_or_refused(expression, "a condition such as Region IN ('FL', 'TX')")


def parse_formula(expression: str) -> "pl.Expr":
    return _parsed_or_refused(expression, "a formula such as Value * LEAST(1, 100 / SumInsured)")


def column_names(expression: str) -> list[str]:
    """The columns that an expression reads, as it spells them."""
    return list(dict.fromkeys(parse_condition(expression).meta.root_names()))


def _parsed_or_refused(expression: str, example: str) -> "pl.Expr":
    try:
        if not isinstance(expression, str):
            raise _RefusedError("it is not text")
        return _parsed(expression)
    except _RefusedError as error:
        raise InputError(f"expression is {quoted(expression)}: {error}. Write {example}.") from None


@lru_cache(maxsize=4096)
def _parsed(expression: str) -> "pl.Expr":
    """The tokens are checked first, so that the expression can see nothing but its own row."""
    import polars as pl

    _check_tokens(expression)
    try:
        condition = pl.sql_expr(f"({expression})")  # In brackets, or a stray last word would be taken as its name.
    except pl.exceptions.PolarsError as error:
        raise _RefusedError(str(error).partition("\n")[0]) from None
    if condition.meta.has_multiple_outputs():
        raise _RefusedError("it names several columns at once")
    return condition


def _check_tokens(expression: str) -> None:
    if len(expression) > limits.EXPRESSION_LENGTH:
        raise _RefusedError(f"it is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters")
    text = expression.rstrip()
    position = operators = depth = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise _RefusedError(f"unexpected {quoted(text[position:].strip()[:20])}")
        word = (token["word"] or "").lower()
        if word in _QUERY_WORDS or (token["call"] is not None and word not in _BEFORE_BRACKET):
            raise _RefusedError(f"{token['word']} is not allowed, as it may see only its own row")
        if token["sign"] or word in _BEFORE_BRACKET or word == "is":
            operators += 1
        if operators > limits.EXPRESSION_OPERATORS:
            raise _RefusedError(f"it has more than the limit of {limits.EXPRESSION_OPERATORS} operators")
        depth += {"(": 1, ")": -1}.get(token[0].strip(), 0)
        if depth < 0 or (depth == 0 and token[0].strip() == ","):
            raise _RefusedError(f"unexpected {quoted(text[position:].strip()[:20])}")
        position = token.end()
