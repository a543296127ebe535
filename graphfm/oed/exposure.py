"""What a portfolio insures. An item is a location's coverage for some perils; a cover is an item under one policy."""

from dataclasses import dataclass

import polars as pl

from graphfm.messages import InputError
from graphfm.oed.fields import TIVS
from graphfm.oed.perils import ALL, PERILS, parse_perils, peril_classes
from graphfm.oed.portfolio import Portfolio

BUILDING = "BuildingId"
HAS_BI_PERIOD = (pl.col("BIWaitingPeriod") > 0) | ~pl.col("BIPOI").is_in([0.0, 365.0])
NO_MODELLED_TIV = "No location has a TIV for a modelled peril. Check the TIV columns, LocPerilsCovered and --perils."
_NO_LIMIT = 1e12
"""Other tools write such a figure for no limit."""


@dataclass
class Exposure:
    portfolio: Portfolio
    classes: list[int]
    """Sets of perils that no term tells apart."""
    items: pl.DataFrame
    """A row for each `item`, with its `loc`, `acc`, `tiv` and `currency`, whether it is `insured`, and:

    - `building`: its number within the location, or 0 for a whole location;
    - `cov`: the bit of its type of coverage;
    - `coverage`: a number for that coverage of that location or building;
    - `peril`: its class of perils, as a mask.
    """
    covers: pl.DataFrame
    """A row for each insured item and each `policy` that covers it, with the item's columns."""
    tagged: pl.DataFrame
    """Each condition's `row` among the Cond term rows, with its policy, priority and every loc that it has."""
    buildings: pl.Series
    """For each location, how many buildings are told apart, or 0."""


def expose(
    portfolio: Portfolio,
    perils: str | None = None,
    each_peril: bool = False,
    uninsured: bool = True,
    by_building: bool = False,
) -> Exposure:
    """With `uninsured`, perils that a location is not covered for have items too, as a ledger may have losses there."""
    try:
        modelled = ALL if perils is None else parse_perils(perils)
    except InputError as error:
        raise InputError(f"--perils: {error}") from None
    locations = portfolio.locations
    masks = [locations["covered"], portfolio.policies["covered"], portfolio.treaties["ReinsPeril"]]
    masks += [rows["perils"] for rows in portfolio.term_rows.values()]
    if each_peril:
        classes = peril_classes(modelled, [1 << n for n in range(len(PERILS))])
    else:
        classes = peril_classes(modelled, pl.concat(masks).drop_nulls().unique().sort())
    portfolio.location.warn(locations.filter(pl.col("covered") & modelled == 0), "no modelled peril is covered.")
    buildings = buildings_of(portfolio) if by_building else pl.zeros(locations.height, pl.Int32, eager=True)
    sites = each_building(locations.select("loc", "acc", "covered", "currency", "rate", *TIVS), buildings)
    sites = sites.with_columns(site=pl.int_range(pl.len(), dtype=pl.Int32))
    coverages = pl.concat(
        sites.filter(pl.col(tiv) > 0).select(
            *("loc", "building", "acc", "covered"),
            pl.col("currency").cast(pl.Enum(portfolio.currencies)),
            cov=pl.lit(1 << n, pl.Int8),
            coverage=pl.col("site") * 4 + n,
            tiv=pl.col(tiv) * pl.col("rate") / pl.col("building_count"),
        )
        for n, tiv in enumerate(TIVS)
    ).sort("coverage")
    items = coverages.join(pl.DataFrame({"peril": classes}), how="cross", maintain_order="left_right")
    items = items.with_columns(insured=pl.col("covered") & pl.col("peril") != 0).drop("covered")
    if not uninsured:
        items = items.filter("insured")
    items = items.with_columns(item=pl.int_range(pl.len(), dtype=pl.Int32)).rechunk()
    tagged = _tagged(portfolio)
    return Exposure(portfolio, classes, items, _covers(portfolio, items, tagged), tagged, buildings)


def buildings_of(portfolio: Portfolio) -> pl.Series:
    """For each location: its buildings if each has terms of its own, and else 0."""
    with_terms = portfolio.term_rows["Loc"].filter("has_terms")["loc"].implode()
    has_terms = pl.col("loc").is_in(with_terms) | HAS_BI_PERIOD
    is_apart = (pl.col("IsAggregate") == 1) & (pl.col("NumberOfBuildings") > 1) & has_terms
    return portfolio.locations.select((pl.col("NumberOfBuildings") * is_apart).cast(pl.Int32)).to_series()


def each_building(rows: pl.DataFrame, buildings: pl.Series) -> pl.DataFrame:
    """Each row once for each `building` of its `loc`, with the `building_count` of that location."""
    if not buildings.max():
        return rows.with_columns(building=pl.lit(0, pl.Int32), building_count=pl.lit(1, pl.Int32))
    count = pl.col("building_count")
    rows = rows.with_columns(building_count=buildings.gather(rows["loc"]))
    numbers = pl.int_ranges((count > 0).cast(pl.Int32), count + 1, dtype=pl.Int32)
    return rows.with_columns(building=numbers, building_count=count.clip(1)).explode("building", empty_as_null=False)


def _tagged(portfolio: Portfolio) -> pl.DataFrame:
    location, account = portfolio.location, portfolio.account
    conditions = portfolio.term_rows["Cond"].with_row_index("row")
    tags = location.rows.filter(pl.col("tag").is_not_null()).select("line", "loc", "acc", "tag", "CondPriority")
    # Exports write 0 for no condition.
    known = account.rows.select("acc", "tag").unique()
    unknown_tags = tags.filter(pl.col("tag") != "0").join(known, on=["acc", "tag"], how="anti")
    location.warn(unknown_tags, "the account has no such condition.", "tag")
    active = conditions.filter(pl.col("has_terms") | (pl.col("CondClass") == 1))
    account.warn(active.join(tags, on=["acc", "tag"], how="anti"), "the condition matches no location.", "tag")
    pairs = active.select("row", "acc", "tag", "policy", own="CondPriority").join(
        tags, on=["acc", "tag"], maintain_order="left_right"
    )
    location.agreeing(
        pairs.filter(pl.col("own").is_null(), pl.col("CondPriority").is_not_null()),
        ["row"],
        ["CondPriority"],
        "condition",
    )
    portfolio.problems.raise_any()
    overruled = pairs.filter(pl.col("own") != pl.col("CondPriority")).unique("line")
    location.warn(overruled, f"CondPriority is set but not applied; {account.origin.name} gives another.", "tag")
    priority = pl.coalesce("own", pl.col("CondPriority").min().over("row"), 1)
    return pairs.select("row", "policy", "loc", priority=priority).unique(["row", "loc"], maintain_order=True)


def _covers(portfolio: Portfolio, items: pl.DataFrame, tagged: pl.DataFrame) -> pl.DataFrame:
    paying = _paying(portfolio).sort("acc", "LayerAttachment", "LayerNumber", "PolNumber")
    policies = paying.select("acc", "policy", "covered")
    covers = items.filter("insured").drop("insured").join(policies, on="acc", maintain_order="left_right")
    covers = covers.filter(pl.col("covered") & pl.col("peril") != 0).drop("covered")
    restricting = portfolio.term_rows["Cond"].with_row_index("row").filter(pl.col("CondClass") == 1)
    if restricting.height:
        allowed = tagged.join(restricting, on="row", how="semi").select("policy", "loc", allowed=True).unique()
        covers = covers.join(allowed, on=["policy", "loc"], how="left", maintain_order="left")
        is_restricted = pl.col("policy").is_in(restricting["policy"].implode())
        covers = covers.filter(pl.col("allowed") | ~is_restricted).drop("allowed")
    return covers.rechunk()


def _paying(portfolio: Portfolio) -> pl.DataFrame:
    """Policies with no terms at all would each pay the whole loss. As in Oasis's published results, only one does."""
    rows, given = portfolio.term_rows, portfolio.account.given
    amounts = [
        name for name in given if name.startswith(("Pol", "Cond", "Layer")) and not ("Type" in name or "Code" in name)
    ]

    def has_terms(prefix: str) -> pl.Expr:
        own = [name for name in amounts if name.startswith(prefix)]
        limits = [pl.col(name).is_between(0, _NO_LIMIT, "none") for name in own if "Limit" in name]
        return pl.any_horizontal(
            False, *limits, *(pl.col(name) > 0 for name in own if "Ded" in name or "Attachment" in name)
        )

    owners = [
        rows["Pol"].filter(has_terms("Pol")),
        rows["Cond"].filter(has_terms("Cond") | (pl.col("CondClass") == 1)),
        rows["Step"],
        rows["Layer"].filter(has_terms("Layer") | (pl.col("LayerParticipation") != 1)),
    ]
    with_terms = pl.concat([frame["policy"] for frame in owners]).implode()
    policies = portfolio.policies
    without_terms = policies.filter(~pl.col("policy").is_in(with_terms))
    repeats = (
        without_terms.sort("LayerNumber", "PolNumber")
        .filter(~pl.struct("acc", "covered").is_first_distinct())
        .sort("line")
    )
    remedy = "the policy has no terms, like another of its account, which alone pays. Give each its layer or share."
    portfolio.account.warn(repeats, remedy, "PolNumber")
    return policies.filter(~pl.col("policy").is_in(repeats["policy"].implode()))
