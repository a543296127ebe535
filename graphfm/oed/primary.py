"""Primary terms, in OED's order: location, conditions by priority, policy, layer, account."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm.graph.profiles import Deductible
from graphfm.messages import warn
from graphfm.oed.exposure import HAS_BI_PERIOD, Exposure, each_building
from graphfm.oed.fields import COVERAGES
from graphfm.oed.levels import Group, Stack, indexes
from graphfm.oed.perils import ALL
from graphfm.oed.read import OedFile
from graphfm.oed.terms import (
    ALL_COVERAGES,
    ANNUAL,
    BI,
    CEA,
    TIERS,
    cea_form,
    cea_terms,
    coverage_terms,
    step_terms,
    unlimited,
)
from graphfm.oed.ties import warn_of_ties

_ACCOUNT = ("AccNumber",)
_POLICY = (*_ACCOUNT, "PolNumber", "LayerNumber")


class _Owner(NamedTuple):
    """What has the terms whose fields start with one prefix."""

    name: str
    column: str
    """The column that numbers each."""
    named_by: tuple[str, ...]


_OWNERS = {
    "Loc": _Owner("location", "loc", (*_ACCOUNT, "LocNumber")),
    "Cond": _Owner("condition", "row", _POLICY),
    "Pol": _Owner("policy", "policy", _POLICY),
    "Acc": _Owner("account", "acc", _ACCOUNT),
}
_EVERYTHING = {"perils": pl.lit(ALL, pl.Int64), "coverages": pl.lit(ALL_COVERAGES, pl.Int8)}


def primary_levels(exposure: Exposure) -> Stack:
    return _Primary(exposure).stack


class _Primary:
    def __init__(self, exposure: Exposure) -> None:
        self._exposure, self._portfolio = exposure, exposure.portfolio
        self.stack = Stack(len(self._portfolio.currencies) > 1)
        self._annual_maxima = self._accounts_with_annual_maximum()
        self._waiting_periods()
        self._tiers("Loc")
        self._participation("Loc", self._portfolio.locations, "share_before")
        self._conditions()
        self._steps()
        self._tiers("Pol")
        self._layers()
        self._tiers("Acc")
        self._participation("Acc", self._portfolio.policies.unique("acc", keep="first", maintain_order=True), "share")
        self._link_residuals()

    def _file(self, prefix: str) -> OedFile:
        return self._portfolio.location if prefix == "Loc" else self._portfolio.account

    def _rows(self, prefix: str) -> pl.DataFrame:
        """An aggregate location's amounts are totals for its buildings, as its TIV is."""
        rows = self._portfolio.term_rows[prefix]
        scale = pl.col("rate")
        if prefix == "Loc":
            rows = each_building(rows, self._exposure.buildings)
            scale = scale / pl.col("building_count")
        return rows.with_row_index("row").with_columns(
            scale=scale,
            has_annual_maximum=pl.col("acc").is_in(self._annual_maxima),
            cea=cea_form(prefix, self._file(prefix).given),
            peril_count=pl.col("perils").bitwise_count_ones(),
        )

    def _accounts_with_annual_maximum(self) -> pl.Series:
        accounts = [pl.Series("acc", [], pl.Int32)]
        for prefix in _OWNERS:
            rows = self._portfolio.term_rows[prefix]
            for coverage in COVERAGES:
                code, maximum = f"{prefix}DedCode{coverage}", f"{prefix}MaxDed{coverage}"
                if code in self._file(prefix).given:
                    accounts.append(rows.filter(pl.col(code) == ANNUAL, pl.col(maximum) > 0)["acc"])
        return pl.concat(accounts).implode()

    def _add(self, name: str, prefix: str, nodes: pl.DataFrame, steps: np.ndarray | None = None) -> np.ndarray:
        """Join nodes to the members that their owner, perils and coverages take in."""
        _, owner, named_by = _OWNERS[prefix]
        members = self._exposure.items if prefix == "Loc" else self._exposure.covers
        if nodes.is_empty():
            return np.zeros((0, 2), np.int32)
        on = [owner, "building"] if "building" in nodes.columns and self._exposure.buildings.max() else [owner]
        wanted = nodes.lazy().with_row_index("node").select("node", *on, "perils", "coverages")
        if prefix == "Cond":
            wanted, on = wanted.join(self._exposure.tagged.lazy(), on="row"), ["policy", "loc"]
        pairs = (
            members.lazy()
            .with_row_index("member")
            .join(wanted, on=on, maintain_order="left")
            .filter(pl.col("peril") & pl.col("perils") != 0, pl.col("cov") & pl.col("coverages") != 0)
            .select("member", "node")
            .collect()
        )
        member, node = indexes(pairs, "member", "node")
        if "coverage" in name:
            named_by = (*named_by, "Coverage")
        group = Group(name, nodes, member, node, self._file(prefix).place, named_by)
        if steps is not None:
            group.steps = steps
        return self.stack.add(group, members, layered=prefix != "Loc")

    def _kept_columns(self, prefix: str) -> list[str]:
        columns = [_OWNERS[prefix].column, "line", "currency", "perils", "peril_count"]
        return [*columns, "building"] if prefix == "Loc" else columns

    def _tier(self, prefix: str, rows: pl.DataFrame, coverages: Sequence[str]) -> pl.DataFrame:
        """Where the perils of two rows overlap, the row with fewer applies first."""
        nodes = coverage_terms(rows, prefix, coverages, self._kept_columns(prefix), self._file(prefix).given)
        return nodes if nodes["perils"].n_unique() < 2 else nodes.sort("peril_count", "perils", maintain_order=True)

    def _tiers(self, prefix: str) -> None:
        rows = self._rows(prefix)
        self._cea(prefix, rows)
        for tier, coverages in TIERS.items():
            self._add(f"{_OWNERS[prefix].name} {tier}", prefix, self._tier(prefix, rows, coverages))

    def _cea(self, prefix: str, rows: pl.DataFrame) -> None:
        if rows["cea"].max():
            self._file(prefix).warn(
                rows.filter(pl.col("cea") == CEA, pl.col(f"{prefix}Ded3Contents") > 0),
                f"{prefix}Ded3Contents is set but not applied; under DedCode 5 only the dwelling has a deductible.",
            )
            dwellings, contents = cea_terms(rows, prefix, self._kept_columns(prefix))
            watched = self._add(f"{_OWNERS[prefix].name} CEA dwelling", prefix, dwellings)
            self.stack.watch(self._add(f"{_OWNERS[prefix].name} CEA contents", prefix, contents), watched)

    def _waiting_periods(self) -> None:
        """BITIV is a year's income, so days become amounts. They count towards no minimum or maximum deductible."""
        daily_income = pl.col("BITIV") * pl.col("rate") / pl.col("building_count") / 365
        rows = each_building(self._portfolio.locations.filter(HAS_BI_PERIOD), self._exposure.buildings)
        nodes = rows.select(
            *("loc", "building", "line", "currency"),
            perils=_EVERYTHING["perils"],
            coverages=pl.lit(BI, pl.Int8),
            attachment=pl.col("BIWaitingPeriod") * daily_income,
            layer_limit=unlimited(pl.col("BIPOI") * daily_income),
        )
        self._add("BI period", "Loc", nodes)

    def _participation(self, prefix: str, owners: pl.DataFrame, term: str) -> None:
        name, owner, _ = _OWNERS[prefix]
        share = pl.col(f"{prefix}Participation")
        self._add(
            f"{name} participation",
            prefix,
            owners.filter(share != 1).select(owner, "line", "currency", share.alias(term), **_EVERYTHING),
        )

    def _conditions(self) -> None:
        """By priority. Within one, a condition on fewer locations or perils comes first, as the inner one would."""
        rows = self._rows("Cond")
        self._cea("Cond", rows)
        tiers = [self._tier("Cond", rows, coverages).with_columns(tier=n) for n, coverages in enumerate(TIERS.values())]
        value = self._exposure.items.unique("coverage").group_by("loc").agg(pl.col("tiv").sum())
        by_row = self._exposure.tagged.join(value, on="loc", how="left").group_by("row")
        sizes = by_row.agg(pl.col("priority").first(), location_count=pl.len(), value=pl.col("tiv").sum().round(2))
        nodes = pl.concat(tiers).join(sizes, on="row")
        terms = [name for name in tiers[0].columns if name not in (*self._kept_columns("Cond"), "tier")]
        nodes = nodes.sort("priority", "tier", "location_count", "peril_count", "value", *terms, "line")
        warn_of_ties(self._exposure, nodes)
        self._add("condition", "Cond", nodes)

    def _steps(self) -> None:
        if self._portfolio.term_rows["Step"].height:
            self._add("step", "Pol", *step_terms(self._portfolio.term_rows["Step"]))

    def _layers(self) -> None:
        rate = pl.col("rate")
        nodes = self._portfolio.term_rows["Layer"].select(
            *("policy", "line", "currency", "perils"),
            attachment=pl.col("LayerAttachment") * rate,
            layer_limit=unlimited(pl.col("LayerLimit") * rate),
            aggregate_attachment=pl.col("LayerAggAttachment") * rate,
            aggregate_limit=unlimited(pl.col("LayerAggLimit") * rate),
            share="LayerParticipation",
            coverages=_EVERYTHING["coverages"],
        )
        self._add("layer", "Pol", nodes)

    def _link_residuals(self) -> None:
        """A residual deductible waits for the highest annual aggregate deductible that its losses meet."""
        levels = self.stack.levels
        residual = [profiles.terms["deductible_kind"] == Deductible.RESIDUAL for profiles, _ in levels]
        if not any(flags.any() for flags in residual):
            return
        (item,) = indexes(self._exposure.covers, "item")
        node_of = [nodes.node_of if nodes.layered else nodes.node_of[item] for _, nodes in levels]
        annual = np.full((len(item), 2), -1, np.int32)
        for level, (profiles, nodes) in enumerate(levels):
            is_annual = profiles.uses("aggregate_deductible", "aggregate_max_deductible")[nodes.profile]
            meets = np.r_[is_annual, False][node_of[level]]  # A cover under no node, at -1, meets none.
            annual[meets, 0] = level
            annual[meets, 1] = node_of[level][meets]
        for level, (_, nodes) in enumerate(levels):
            waits = np.r_[residual[level][nodes.profile], False][node_of[level]]
            cover = np.flatnonzero(waits & (annual[:, 0] >= 0))[::-1]
            self.stack.watch(np.c_[np.full(len(cover), level), node_of[level][cover]], annual[cover])
            if len(np.unique(node_of[level][cover])) < len(np.unique(node_of[level][waits])):
                warn(
                    f"a residual deductible (DedCode 4) in the {self.stack.names[level]} terms is set but not "
                    "applied: it has no annual aggregate deductible to follow."
                )
