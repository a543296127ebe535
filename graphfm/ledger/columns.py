"""The columns and record types that every ledger has."""

from difflib import get_close_matches
from functools import lru_cache
from unicodedata import normalize

import polars as pl

CORE = ("Trial", "Time", "Type", "Value")
CORE_SCHEMA = {"Trial": pl.Int64(), "Time": pl.Float64(), "Type": pl.String(), "Value": pl.Float64()}
LINE, CLAIM_ID = "Line", "ClaimId"
"""The columns of a loss model's rows."""
SMALL_CLAIMS = -999_999_999_999_999
"""The ClaimId of a row that stands for very many small claims, and so is no occurrence."""
PREMIUM_TYPES = ("Premium", "ReinstatementPremium", "AdjustmentPremium")
KNOWN_TYPES = (
    "Loss",
    "Premium",
    "BrokerageFee",
    "ReinstatementPremium",
    "ReinstatementBrokerage",
    "AdjustmentPremium",
    "Commission",
    "ProfitCommission",
    "NoClaimsBonus",
)


@lru_cache
def type_series(types: tuple[str, ...]) -> pl.Series:
    """Each of a source's record types once, as its Type column holds them."""
    return pl.Series("Type", types, dtype=pl.Enum(types))


def is_like_loss(record_type: str) -> bool:
    return record_type not in KNOWN_TYPES and bool(get_close_matches(normalize("NFKC", record_type).lower(), ["loss"]))
