"""Conditions whose order can change a loss, where nothing in the files chooses it."""

from math import inf

import polars as pl

from graphfm.oed.exposure import Exposure


def warn_of_ties(exposure: Exposure, nodes: pl.DataFrame) -> None:
    """`nodes` are the conditions' terms in the order in which they apply."""
    site = ["policy", "loc", "priority"]
    shared_sites = exposure.tagged.filter(pl.struct(site).is_duplicated())
    if shared_sites.is_empty():
        return
    nodes = nodes.with_row_index("node").select(
        "node", "row", "line", "perils", "coverages", "location_count", kind=_commuting_kind()
    )
    sites = shared_sites.join(nodes, on="row")
    exposed = exposure.covers.group_by("policy", "loc").agg(pl.col("peril", "cov").bitwise_or())
    pairs = (
        sites.join(sites, on=site)
        .filter(pl.col("node") < pl.col("node_right"), pl.col("row") != pl.col("row_right"))
        .join(exposed, on=["policy", "loc"])
        .with_columns(
            meet=(_common("perils") & pl.col("peril") != 0) & (_common("coverages") & pl.col("cov") != 0),
        )
        .group_by("node", "node_right")
        .agg(pl.exclude("meet").first(), pl.col("meet").any(), shared=pl.len())
    )
    masks = ("perils", "coverages")
    inside = pl.all_horizontal(
        pl.col("shared") == pl.col("location_count"), *(_common(name) == pl.col(name) for name in masks)
    )
    alike = pl.all_horizontal(pl.col(name) == pl.col(f"{name}_right") for name in (*masks, "location_count"))
    is_ordered = inside & (~alike | (pl.col("kind") == pl.col("kind_right")).fill_null(False))
    tied = (
        pairs.filter("meet", ~is_ordered).sort("line", "line_right").unique("line", keep="first", maintain_order=True)
    )
    if tied.height:
        account = exposure.portfolio.account
        account.warn(
            tied,
            f"the condition overlaps that of {account.origin.unit} {tied['line_right'][0]} at the same priority, and "
            "is applied first. The order can change the loss, so give each its own CondPriority.",
        )


def _common(mask: str) -> pl.Expr:
    return pl.col(mask) & pl.col(f"{mask}_right")


def _commuting_kind() -> pl.Expr:
    """On the same losses, two plain limits give one result in either order. So do two plain deductibles."""
    plain = pl.all_horizontal(
        pl.col("deductible_of_loss", "deductible_kind", "min_deductible") == 0,
        pl.col("limit_of_loss", "max_deductible", "aggregate_max_deductible") == inf,
        ~pl.col("annual_deductible", "annual_limit"),
    )
    return (
        pl.when(plain, pl.all_horizontal(pl.col("deductible", "deductible_of_tiv") == 0))
        .then(pl.lit("limit"))
        .when(plain, pl.all_horizontal(pl.col("limit", "limit_of_tiv") == inf))
        .then(pl.lit("deductible"))
    )
