"""The steps that a plan is made of. Each module also says how its operations become steps."""

from graphfm.engine.steps import (
    annual,
    computing,
    filters,
    layers,
    linking,
    merging,
    periods,
    pro_rata,
    ranking,
    regrouping,
    sources,
    terms,
    trigger,
)

__all__ = [
    "annual",
    "computing",
    "filters",
    "layers",
    "linking",
    "merging",
    "periods",
    "pro_rata",
    "ranking",
    "regrouping",
    "sources",
    "terms",
    "trigger",
]
