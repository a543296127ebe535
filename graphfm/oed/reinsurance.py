"""Treaties as hierarchies over covers. Each treaty holds only the covers in its scope."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.rows import group_codes
from graphfm.graph.profiles import Deductible
from graphfm.graph.terms import Index
from graphfm.ledger.calendar import DAY
from graphfm.messages import note
from graphfm.oed.exposure import Exposure
from graphfm.oed.fields import RISK_LEVELS, SCOPE_FILTERS
from graphfm.oed.levels import Group, Stack, distinct_rows, indexes
from graphfm.oed.perils import ALL
from graphfm.oed.terms import unlimited

_TREATY = ("ReinsNumber", "ReinsLayerNumber")
_RISK_NAMES = {"LOC": ("AccNumber", "LocNumber"), "POL": ("AccNumber", "PolNumber"), "ACC": ("AccNumber",)}
_POLICY_FIELDS = ("PolNumber", "CedantName", "ProducerName", "LOB")
_NEUTRAL = {"share": 1, "attachment": 0, "layer_limit": inf, "deductible": 0, "inception": -inf}
"""The value at which each term changes no loss."""


@dataclass
class Stage:
    """An inuring group: the treaties of one priority and risk level, which all see the same losses."""

    name: str
    priority: int
    risk_level: str
    cover: Index
    """The cover of each cession, ascending."""
    treaty: Index
    stack: Stack


class _TreatyLevel(NamedTuple):
    name: str
    by: list[str]
    """The cessions that agree in these columns make one node."""
    terms: dict[str, pl.Expr]


def stages(exposure: Exposure, dated: bool) -> list[Stage]:
    """Without `dated`, losses have no time, so treaty periods cannot apply."""
    treaties = exposure.portfolio.treaties
    if treaties.is_empty():
        return []
    if not dated and (treaties["UseReinsDates"] == "Y").any():
        note("UseReinsDates is not applied to loss factors, which have no date.")
    scopes = _Scopes(exposure)
    groups = treaties.sort("InuringPriority", "risk", "treaty").partition_by("InuringPriority", "risk")
    found = [_stage(exposure, scopes, group, dated) for group in groups]
    _warn_of_aggregates(exposure, found)
    return found


def _warn_of_aggregates(exposure: Exposure, stages: list[Stage]) -> None:
    portfolio = exposure.portfolio
    aggregates = portfolio.locations.filter(pl.col("IsAggregate") == 1, pl.col("NumberOfBuildings") > 1)
    has_risk_terms = (pl.col("RiskAttachment") > 0) | (pl.col("RiskLimit") > 0)
    per_location = portfolio.treaties.filter(has_risk_terms, RiskLevel="LOC")["treaty"].to_numpy()
    if aggregates.height and len(per_location):
        covers = np.concatenate([stage.cover[np.isin(stage.treaty, per_location)] for stage in stages])
        portfolio.location.warn(
            aggregates.filter(pl.col("loc").is_in(exposure.covers["loc"].gather(covers).implode())),
            "a per-risk treaty takes this aggregate location as one risk, as Oasis does. "
            "For a risk for each building, give each its own row.",
        )


class _Scopes:
    """A site is a location under one policy: the finest thing that a scope can name."""

    def __init__(self, exposure: Exposure) -> None:
        self._portfolio = portfolio = exposure.portfolio
        policies = portfolio.policies.select("acc", "policy")
        self.sites = (
            portfolio.locations.select("acc", "loc")
            .join(policies, on="acc", maintain_order="left_right")
            .with_row_index("site")
        )
        first_site = np.searchsorted(self.sites["loc"].to_numpy(), np.arange(portfolio.locations.height))
        loc, policy = indexes(exposure.covers, "loc", "policy")
        # An account's policies have consecutive numbers, and so have a location's sites.
        first_policy = self.sites["policy"].to_numpy()[first_site]
        self.site_of_cover = (first_site - first_policy).astype(np.int32)[loc] + policy
        self._matches = self._match()

    def column(self, name: str) -> pl.Series:
        portfolio = self._portfolio
        of_policy = name in _POLICY_FIELDS or (name == "ReinsTag" and name not in portfolio.location.given)
        owners, number = (portfolio.policies, "policy") if of_policy else (portfolio.locations, "loc")
        return owners[name].gather(self.sites[number])

    def _match(self) -> pl.DataFrame:
        """One join for each combination of fields that rows set, so the work follows the matches."""
        scope = self._portfolio.ri_scope
        rows = scope.rows.with_columns(
            pattern=pl.sum_horizontal(pl.col(name).is_not_null() * 2**n for n, name in enumerate(SCOPE_FILTERS))
        )
        found = []
        for alike in rows.partition_by("pattern"):
            names = [name for name in SCOPE_FILTERS if alike[name][0] is not None]
            if "PortNumber" not in self._portfolio.location.given | self._portfolio.account.given:
                names = [name for name in names if name != "PortNumber"]
            sites = self.sites.select("site").with_columns(map(self.column, names))
            wanted = alike.select("line", "ReinsNumber", "CededPercent", *names)
            joined = sites.join(wanted, on=names) if names else sites.join(wanted, how="cross")
            found.append(joined.select("line", "ReinsNumber", "CededPercent", "site"))
        matches = pl.concat(found)
        unmatched = rows.filter(~pl.col("line").is_in(matches["line"].unique().implode()))
        scope.warn(unmatched, "the scope matches nothing. Check its ids.", "ReinsNumber")
        return matches

    def cessions(self, treaties: pl.DataFrame) -> pl.DataFrame:
        """Each treaty's sites, with the share that is ceded."""
        portfolio = self._portfolio
        numbers = treaties.select("treaty", "ReinsNumber", "ReinsType", own="CededPercent")
        share = pl.when(pl.col("ReinsType") == "SS").then(pl.coalesce("CededPercent", "own")).otherwise("own")
        rows = self._matches.join(numbers, on="ReinsNumber").select("line", "treaty", "site", CededPercent=share)
        if not rows.select(pl.struct("treaty", "site").is_unique().all()).item():
            rows = portfolio.ri_scope.agreeing(rows, ["treaty", "site"], ["CededPercent"], "risk")
        attaching = treaties.filter(pl.col("AttachmentBasis") == "RA").select(
            "treaty", "ReinsInceptionDate", "ReinsExpiryDate"
        )
        if attaching.height:
            policies = portfolio.policies.select("line", "PolInceptionDate")[self.sites["policy"].gather(rows["site"])]
            rows = rows.drop("line").hstack(policies).join(attaching, on="treaty", how="left")
            undated = rows.filter(pl.col("ReinsInceptionDate").is_not_null(), pl.col("PolInceptionDate").is_null())
            portfolio.account.reject(
                undated.unique("line").sort("line"), "PolInceptionDate", "A risks-attaching treaty needs it."
            )
            rows = rows.filter(
                pl.col("PolInceptionDate").is_between("ReinsInceptionDate", "ReinsExpiryDate").fill_null(True)
            )
        portfolio.problems.raise_any()
        return rows.select("treaty", "site", "CededPercent").sort("site", "treaty")

    def risks(self, level: str) -> Index:
        """A number for each site's risk."""
        if level == "POL":
            return group_codes(self.sites.select("acc").with_columns(self.column("PolNumber")))
        if level == "LGR":  # A location in no group is a risk of its own.
            sites = self.sites.select("loc").with_columns(self.column("PortNumber"), self.column("LocGroup"))
            return group_codes(sites.with_columns(pl.when(pl.col("LocGroup").is_null()).then("loc")))
        if level == "SEL":  # The whole scope is one risk.
            return np.zeros(self.sites.height, np.int32)
        numbers: Index = indexes(self.sites, "loc" if level == "LOC" else "acc")[0]
        return numbers


def _stage(exposure: Exposure, scopes: _Scopes, treaties: pl.DataFrame, dated: bool) -> Stage:
    portfolio = exposure.portfolio
    level = RISK_LEVELS[treaties["risk"][0]]
    cessions = scopes.cessions(treaties)
    site, treaty = indexes(cessions, "site", "treaty")
    cover, cession = _cessions_of_covers(scopes, site)
    in_stage = treaties["treaty"].to_numpy()
    perils = portfolio.treaties["ReinsPeril"].fill_null(ALL).to_numpy()
    if perils[in_stage].min() < ALL:
        kept = perils[treaty][cession] & exposure.covers["peril"].to_numpy()[cover] != 0
        cover, cession = cover[kept], cession[kept]
    reached = np.bincount(treaty[cession], minlength=portfolio.treaties.height)
    empty = treaties.filter(reached[in_stage] == 0)
    portfolio.ri_info.warn(empty, "the treaty covers nothing. Check its scope, perils and dates.", "ReinsNumber")
    stack = Stack(len(portfolio.currencies) > 1)
    members = exposure.covers.select("currency")[cover]
    cessions = cessions.with_columns(risk=scopes.risks(level)[site])
    for name, by, terms in _levels(dated):
        is_first, node_of_cession = distinct_rows(cessions.select(by))
        nodes = portfolio.treaties[treaty[is_first]].with_columns(cessions["CededPercent"].filter(is_first))
        nodes = nodes.with_columns(**terms).select("line", "currency", *terms)
        if name == "treaty" or _has_effect(nodes):
            node = node_of_cession[cession]
            named_by = (*_TREATY, *_RISK_NAMES.get(level, ())) if name == "risk" else _TREATY
            group = Group(name, nodes, np.arange(len(cover), dtype=np.int32), node, portfolio.ri_info.place, named_by)
            stack.add(group, members, layered=True)
    priority = treaties["InuringPriority"][0]
    name = f"inuring {priority}" if level == "SEL" else f"inuring {priority} {level}"
    return Stage(name, priority, level, cover, treaty[cession], stack)


def _cessions_of_covers(scopes: _Scopes, site: Index) -> tuple[Index, Index]:
    """Each pair of a cover and a cession of its site. `site` has each cession's, ascending."""
    first = np.searchsorted(site, np.arange(scopes.sites.height + 1)).astype(np.int32)
    counts = np.diff(first)[scopes.site_of_cover]
    cover = np.arange(len(counts), dtype=np.int32).repeat(counts)
    first_pair = np.cumsum(counts, dtype=np.int32) - counts
    offset = first[scopes.site_of_cover] - first_pair
    return cover, offset[cover] + np.arange(len(cover), dtype=np.int32)


def _has_effect(nodes: pl.DataFrame) -> bool:
    differs = (pl.col(term) != value for term, value in _NEUTRAL.items() if term in nodes.columns)
    return bool(nodes.select(pl.any_horizontal(differs).any()).item())


def _levels(dated: bool) -> Iterator[_TreatyLevel]:
    """A treaty's terms, in the order in which they apply."""

    def amount(field: str) -> pl.Expr:
        return pl.col(field) * pl.col("rate")

    timed = (pl.col("UseReinsDates") == "Y") & (pl.col("AttachmentBasis") == "LO") & dated
    period = {
        "inception": pl.when(timed).then("ReinsInceptionDate").otherwise(-inf),
        "expiry": pl.when(timed).then(pl.col("ReinsExpiryDate") + DAY).otherwise(inf),  # The last day is covered.
    }
    yield _TreatyLevel("period", ["treaty"], period)
    yield _TreatyLevel("ceded share", ["treaty", "CededPercent"], {"share": pl.col("CededPercent")})
    per_risk = {"attachment": amount("RiskAttachment"), "layer_limit": unlimited(amount("RiskLimit"))}
    yield _TreatyLevel("risk", ["treaty", "risk"], per_risk)
    for name, field, kind in [
        ("franchise", "OccFranchiseDed", Deductible.FRANCHISE),
        ("reverse franchise", "OccReverseFranchise", Deductible.REVERSE_FRANCHISE),
    ]:
        franchise = {"deductible": amount(field), "deductible_kind": (pl.col(field) > 0) * float(kind)}
        yield _TreatyLevel(name, ["treaty"], franchise)
    reinstated = unlimited(amount("width") * (pl.col("Reinstatement") + 1))
    layer = {
        "attachment": amount("OccAttachment"),
        "layer_limit": unlimited(amount("OccLimit")),
        "aggregate_attachment": amount("AggAttachment"),
        "aggregate_limit": pl.min_horizontal(unlimited(amount("AggLimit")), reinstated),
        "share": pl.col("PlacedPercent"),
    }
    yield _TreatyLevel("treaty", ["treaty"], layer)


def reinstatements(exposure: Exposure) -> tuple[Index, Stack] | None:
    """A layer on each treaty's ceded loss for each reinstatement that is charged for. It pays that premium."""
    portfolio = exposure.portfolio
    count, charges = pl.col("Reinstatement"), pl.col("charges")
    placed = pl.col("width") * pl.col("rate") * pl.col("PlacedPercent")
    rows = portfolio.treaties.filter(
        charges.list.max() > 0, pl.col("ReinsPremium") > 0, placed > 0, count.ne_missing(0)
    )
    if rows.is_empty():
        return None
    # One charge stands for all reinstatements, which are unlimited if their number is blank.
    span = pl.when(charges.list.len() > 1).then(1.0).otherwise(count.cast(pl.Float64).fill_null(inf))
    rows = rows.with_columns(span=span, number=pl.int_ranges(charges.list.len())).explode("charges", "number")
    nodes = rows.select(
        "treaty",
        "line",
        "currency",
        aggregate_attachment=placed * pl.col("number"),
        aggregate_limit=placed * pl.col("span"),
        share=charges * pl.col("ReinsPremium") / pl.col("width"),
    )
    stack, each = Stack(), np.arange(nodes.height, dtype=np.int32)
    stack.add(Group("premium due", nodes, each, each, portfolio.ri_info.place, _TREATY), nodes, layered=True)
    return indexes(nodes, "treaty")[0], stack
