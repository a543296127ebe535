"""Numbers and dates as people type them. What cannot be read comes back as null."""

from typing import NamedTuple

import polars as pl

_EXPONENT = r"([eE][+-]?\d+)?$"
_NUMBER = {
    ".": r"^(\d+|[1-9]\d{0,2}([, ']\d{3})+|[1-9]\d?(,\d\d)+,\d{3})?(\.\d*)?" + _EXPONENT,
    ",": r"^(\d+|[1-9]\d{0,2}([. ']\d{3})+)?(,\d*)?" + _EXPONENT,
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?<mark>[-/. ]) ?(?<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ] ?"
    r"(?<c>\d{1,4})(?:(?:t|,? +)(?<hour>\d{1,2}):(?<minute>[0-5]\d)"
    r"(?::(?<second>[0-5]\d(?:\.\d+)?))? ?(?<half>[ap]m)?)?"
    r" ?(?:z|utc|gmt|(?<sign>[+-])(?<zone_hour>\d\d):?(?<zone_minute>\d\d)?)?$"
)


def _split_number(text: pl.Series) -> pl.DataFrame:
    """Separates the digits from signs, brackets, currency symbols and percent."""
    cell = (
        pl.first()
        .str.replace_many(["\u00a0", "\u202f", "\u2009", "\u2019", "\u2212"], [" ", " ", " ", "'", "-"])
        .str.replace(r" ?[$€£¥] ?", "")
        .str.strip_chars()
        .str.replace(r"^\(([^-+]*)\)$|^([^-+]*)-$", "-${1}${2}")
    )
    return text.to_frame().select(
        digits=cell.str.replace(r"^[-+]", "").str.strip_suffix("%").str.strip_chars(),
        sign=pl.when(cell.str.starts_with("-")).then(-1.0).otherwise(1.0),
        percent=cell.str.ends_with("%"),
    )


class DecimalEvidence(NamedTuple):
    mark: str | None
    """The decimal mark that the cells show, if any."""
    ambiguous: pl.Series
    """Whether each cell reads differently under the two marks."""


def decimal_evidence(text: pl.Series) -> DecimalEvidence:
    digits = _split_number(text)["digits"]
    point, comma = digits.str.contains(_NUMBER["."]), digits.str.contains(_NUMBER[","])
    for_point, for_comma = (point & ~comma).sum(), (comma & ~point).sum()
    ambiguous = point & comma & digits.str.contains(r"[.,]")
    if for_point == for_comma == 0:
        return DecimalEvidence(None, ambiguous)
    mark = "." if for_point >= for_comma else ","
    return DecimalEvidence(mark, ambiguous)


def parse_numbers(text: pl.Series, decimal: str) -> pl.Series:
    digits = pl.col("digits")
    plain = digits.str.replace_all(r"[, ']" if decimal == "." else r"[. ']", "").str.replace(",", ".", literal=True)
    value = pl.when(digits.str.contains(_NUMBER[decimal])).then(plain).cast(pl.Float64, strict=False) * pl.col("sign")
    return _split_number(text).select(pl.when("percent").then(value / 100).otherwise(value)).to_series()


def split_dates(text: pl.Series) -> pl.DataFrame:
    """The parts of each date. `either_order` marks those whose day and month could be either way round."""
    cell = pl.first().str.to_lowercase().str.strip_chars().str.replace(r"^(\d{4})(\d\d)(\d\d)$", "${1}-${2}-${3}")
    parts = text.to_frame().select(cell.str.replace_all("\u202f", " ").str.extract_groups(_DATE).struct.unnest())
    numeric = pl.col("a").str.contains(r"^\d\d?$") & pl.col("b").str.contains(r"^\d")
    months = {name: str(number) for number, name in enumerate(_MONTHS, 1)}
    return parts.with_columns(
        pl.col("a", "b").str.replace(r"^([a-z]{3})[a-z]*$", "${1}").replace(months).cast(pl.Int64, strict=False),
        pl.col("c", "hour", "minute", "zone_hour", "zone_minute").cast(pl.Int64, strict=False),
        pl.col("second").cast(pl.Float64, strict=False),
        year_first=pl.col("a").str.contains(r"^\d{3}"),
        month_first=pl.col("a").str.contains("^[a-z]"),
        short_year=pl.col("c").str.len_chars() <= 2,
        either_order=numeric & (pl.col("mark") != "."),
    )


def order_evidence(parts: pl.DataFrame) -> str | None:
    """'dmy' or 'mdy', where a part above 12 shows which."""
    day_first, month_first = parts.filter("either_order").select((pl.col("a", "b") > 12).sum()).row(0)
    if day_first == month_first == 0:
        return None
    return "dmy" if day_first > month_first else "mdy"


def parse_dates(parts: pl.DataFrame, order: str) -> pl.Series:
    """POSIX seconds."""
    a, b, c, hour = pl.col("a"), pl.col("b"), pl.col("c"), pl.col("hour").fill_null(0)
    month_first = pl.col("month_first") | (pl.col("either_order") & (order == "mdy"))
    century = pl.when(~pl.col("short_year")).then(0).when(c < 69).then(2000).otherwise(1900)
    year = pl.when("year_first").then(a).otherwise(c + century)
    month = pl.when(month_first).then(a).otherwise(b)
    day = pl.when("year_first").then(c).when(month_first).then(b).otherwise(a)
    date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)
    hours = (
        pl.when(pl.col("half").is_null() & (hour <= 24))
        .then(hour)
        .when(hour <= 12)
        .then(hour % 12 + 12 * (pl.col("half") == "pm"))
    )
    zone = (pl.col("zone_hour") * 3600 + pl.col("zone_minute").fill_null(0) * 60).fill_null(0)
    clock = hours * 3600 + pl.col("minute").fill_null(0) * 60 + pl.col("second").fill_null(0.0)
    seconds = date.cast(pl.Int64) * 86400 + clock + pl.when(pl.col("sign") == "-").then(zone).otherwise(-zone)
    return parts.select(seconds).to_series()
