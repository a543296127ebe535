"""A policy's layer. Its rows may give one set of terms for some perils, and another for others."""

import polars as pl

from graphfm.oed.fields import LAYER_FIELDS
from graphfm.oed.perils import ALL
from graphfm.oed.read import OedFile


def layers_by_peril(
    account: OedFile, policies: pl.DataFrame, locations: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row for each policy and set of layer terms, with its `perils`; and the policies, with those that they cover.

    Rows that have the same terms share one layer, as in Oasis.
    """
    kept = ["line", "currency", "rate"]
    terms = list(LAYER_FIELDS)
    perils = pl.col("PolPerilsCovered").fill_null(ALL) & pl.col("PolPeril").fill_null(ALL)
    rows = account.rows.select("policy", *kept, *terms, perils=perils)
    if not account.given & {*terms} or rows.height == policies.height:
        return policies.select("policy", *kept, *terms, perils=pl.lit(ALL, pl.Int64)), policies
    layers = rows.group_by("policy", *terms, maintain_order=True).agg(
        pl.col(kept).first(), pl.col("perils").bitwise_or()
    )
    is_alone = pl.len().over("policy") == 1
    layers = layers.with_columns(perils=pl.when(is_alone).then(ALL).otherwise("perils"))
    # Masks that have no peril in common sum to their union.
    union = pl.col("perils").bitwise_or().over("policy")
    overlaps = (pl.col("perils").sum().over("policy") != union) | (pl.col("perils").min().over("policy") == 0)
    account.agreeing(layers.filter(overlaps), ["policy"], terms, "policy and perils")
    layered = layers.group_by("policy").agg(layered=pl.col("perils").bitwise_or())
    exposed = locations.group_by("acc").agg(exposed=pl.col("covered").bitwise_or())
    joined = policies.join(layered, on="policy", maintain_order="left").join(
        exposed, on="acc", how="left", maintain_order="left"
    )
    if not account.origin.problems:
        account.warn(
            joined.filter(pl.col("covered") & pl.col("exposed") & ~pl.col("layered") != 0),
            "the policy has its layer by peril, and pays nothing for the perils that no PolPeril lists, as in Oasis.",
            "PolNumber",
        )
    return layers.sort("policy", maintain_order=True), policies.with_columns(
        covered=joined["covered"] & joined["layered"]
    )
