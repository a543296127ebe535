"""Text that a spreadsheet would run as a formula gets a leading apostrophe in CSV, and loses it on reading."""

import polars as pl

# Apostrophes before the sign count too, so that guarding can always be undone.
_RISKY = r"^'*[\s=+\-@]"
_NUMBER = r"^'*[+-]?\d+(\.\d+)?$"


def _is_risky(text: pl.Expr) -> pl.Expr:
    return text.str.contains(_RISKY) & ~text.str.contains(_NUMBER)


def _guarded(text: pl.Expr) -> pl.Expr:
    return pl.when(_is_risky(text)).then("'" + text).otherwise(text)


def guard_formulas(rows: pl.DataFrame) -> pl.DataFrame:
    def column(position: int, dtype: pl.DataType) -> pl.Expr:
        is_text = dtype in (pl.String, pl.Categorical, pl.Enum)
        return _guarded(pl.nth(position).cast(pl.String)) if is_text else pl.nth(position)

    guarded = rows.select(column(n, dtype).alias(name) for n, (name, dtype) in enumerate(rows.schema.items()))
    guarded.columns = pl.select(_guarded(pl.lit(pl.Series(rows.columns)))).to_series().to_list()
    return guarded


def unguard_formulas(text: pl.Series) -> pl.Series:
    if not text.str.starts_with("'").any():
        return text
    cell = pl.first()
    plain = pl.when(cell.str.starts_with("'") & _is_risky(cell)).then(cell.str.slice(1)).otherwise(cell)
    return text.to_frame().select(plain.alias(text.name)).to_series()
