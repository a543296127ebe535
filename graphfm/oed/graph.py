"""A portfolio as a graph: ground-up loss, policies, and then each inuring group on the net of the last."""

from typing import Any

import numpy as np
import polars as pl

from graphfm.graph import ops
from graphfm.graph.graph import Graph
from graphfm.graph.parts import Part
from graphfm.graph.terms import Index, Items
from graphfm.messages import InputError, listed
from graphfm.oed import reinsurance
from graphfm.oed.exposure import BUILDING, Exposure, buildings_of, expose
from graphfm.oed.levels import Stack, indexes
from graphfm.oed.naming import COVERAGE_NAMES, HEADERS, item_keys
from graphfm.oed.perils import perils_in
from graphfm.oed.portfolio import Portfolio
from graphfm.oed.primary import primary_levels
from graphfm.oed.reinsurance import Stage

ITEM, COVER, TREATY = "_oed_item", "_oed_cover", "_oed_treaty"
"""Labels that carry a row's number from one hierarchy to the next."""


class PortfolioWiring:
    """Adds the parts of a portfolio's graph. `ground_up` finds the item of each of the ledger's rows."""

    def __init__(self, exposure: Exposure, primary: Stack, ground_up: Items, named: bool = True) -> None:
        """With `named`, rows also carry the OED numbers of their policy or treaty."""
        self.exposure = exposure
        self.graph = Graph()
        self._named = named
        portfolio, covers = exposure.portfolio, exposure.covers
        self._currency = portfolio.currencies[0] if len(portfolio.currencies) == 1 else None
        self.ground_up = self._add("ground-up", Stack(), ground_up, ())
        item, policy = indexes(covers, "item", "policy")
        names = self._names(portfolio.policies, policy, "PolNumber", "LayerNumber")
        labels = {COVER: np.arange(covers.height, dtype=np.int32)} | names
        items = Items({ITEM: range(exposure.items.height)}, item, labels)
        self.gross = self._add("gross", primary, items, self.ground_up)

    def net(self, stages: list[Stage]) -> Part:
        """The gross loss, net of each stage in turn."""
        net = self.gross
        for stage in stages:
            net = self._net_of(stage, net)
        return net

    def _net_of(self, stage: Stage, subject: Part) -> Part:
        ceded = self._add(stage.name, stage.stack, self._cessions(stage, {}), subject)
        net = self.graph.add(ops.LossSet(), subject, id=f"net of {stage.name}")
        self.graph.connect(ceded, net, scale_value=-1, include_record_types=["Loss"])
        return net

    def by_treaty(self, stage: Stage, subject: Part, terms: bool = True) -> Part:
        """The stage's ceded loss with a row for each treaty; without `terms`, the loss that each is subject to."""
        names = self._names(self.exposure.portfolio.treaties, stage.treaty, "ReinsNumber", "ReinsLayerNumber")
        items = self._cessions(stage, {TREATY: stage.treaty} | names, capped=terms)
        if terms:
            return self._add(f"{stage.name} by treaty", stage.stack, items, subject)
        return self._add(f"{stage.name} subject", Stack(), items, subject)

    def reinstatement_premium(self, ceded: Part) -> Part | None:
        found = reinsurance.reinstatements(self.exposure)
        if found is None:
            return None
        treaty, stack = found
        items = Items({TREATY: range(self.exposure.portfolio.treaties.height)}, treaty)
        due = self._add("reinstatement", stack, items, ())
        self.graph.connect(ceded, due, include_record_types=["Loss"])
        premium = self.graph.add(ops.SetRecordType("ReinstatementPremium"), id="reinstatement premium")
        self.graph.connect(due, premium, scale_value=-1)
        return premium

    def ceded(self, stages: list[Stage]) -> Part:
        """Every treaty's loss, with a row for each."""
        subject, parts = self.gross, []
        for stage in stages:
            parts.append(self.by_treaty(stage, subject))
            if stage is not stages[-1]:
                subject = self._net_of(stage, subject)
        ceded = self.graph.add(ops.LossSet(), id="ceded loss")
        for part in parts:
            self.graph.connect(part, ceded, include_record_types=["Loss"])
        if not parts:  # It still needs an input, though no rows pass.
            self.graph.connect(self.gross, ceded, include_record_types=[])
        return ceded

    def premiums(self) -> list[Part]:
        """The placed premium, booked at each inception date, or at 0 for treaties that have none."""
        placed = pl.col("ReinsPremium") * pl.col("rate") * pl.col("PlacedPercent")
        due = self.exposure.portfolio.treaties.group_by(pl.col("ReinsInceptionDate").fill_null(0)).agg(placed.sum())
        due = due.filter(pl.col("ReinsPremium") > 0).sort("ReinsInceptionDate")
        return [
            self.graph.add(ops.Record(time, "Premium", amount, self._currency), id=f"premium {n}", terminal=True)
            for n, (time, amount) in enumerate(due.iter_rows(), 1)
        ]

    def _add(self, name: str, stack: Stack, items: Items, after: Any) -> Part:
        return self.graph.add(stack.chain(items, self._currency), after, id=name)

    def _names(self, owners: pl.DataFrame, owner: Any, *fields: str) -> dict[str, pl.Series]:
        return {field: owners[field].gather(owner) for field in fields if self._named}

    def _cessions(self, stage: Stage, labels: dict[str, Any], capped: bool = True) -> Items:
        return Items({COVER: range(self.exposure.covers.height)}, stage.cover, labels, capped=capped)


def numbered_items(exposure: Exposure) -> Items:
    """For a ledger that names items by ITEM."""
    each = np.arange(exposure.items.height, dtype=np.int32)
    return Items({ITEM: range(len(each))}, each, rates=_rates(exposure, each))


def keyed_items(exposure: Exposure, keys: pl.DataFrame | None = None, item: Index | None = None) -> Items:
    """For a ledger that names items by all of OED's keys, or else names `item` by `keys`."""
    keys = item_keys(exposure) if keys is None else keys
    each = np.arange(keys.height, dtype=np.int32)
    item = each if item is None else item
    perils = {peril.lower(): perils_in(mask)[0] for mask in exposure.classes for peril in perils_in(mask)}
    return Items(
        {column.name: column for column in keys if column.count()},
        each,
        {ITEM: item},
        rates=_rates(exposure, item),
        headers=HEADERS,
        spellings={"Coverage": COVERAGE_NAMES, "Peril": perils},
        finer=[BUILDING] if buildings_of(exposure.portfolio).max() else (),
    )


def _rates(exposure: Exposure, item: Index) -> Any:
    rate = exposure.portfolio.locations["rate"]
    return rate.gather(exposure.items["loc"].gather(item)).to_numpy() if (rate != 1).any() else None


def portfolio_graph(portfolio: Portfolio, output: str, by_building: bool = False) -> Graph:
    if len(portfolio.currencies) > 1:
        raise InputError(
            f"the portfolio is in {listed(portfolio.currencies)}, and a model sums its losses. "
            "Give --rates, or rates to load_model, a currency,rate table that lists them."
        )
    exposure = expose(portfolio, by_building=by_building)
    wiring = PortfolioWiring(exposure, primary_levels(exposure), keyed_items(exposure))
    stages = [] if output == "gross" else reinsurance.stages(wiring.exposure, dated=True)
    if output == "ceded":
        ceded = wiring.ceded(stages)
        parts = [ceded, wiring.reinstatement_premium(ceded), *wiring.premiums()]
        wiring.graph.add(ops.LossSet(), list(filter(None, parts)), id="ceded")
    elif output == "net":
        wiring.graph.add(ops.LossSet(), wiring.net(stages), id="net")
    return wiring.graph


def check_portfolio(portfolio: Portfolio) -> str:
    """Compiling finds what reading cannot: terms that meet two currencies, and scopes that match nothing."""
    exposure = expose(portfolio, uninsured=False)
    primary_levels(exposure)
    reinsurance.stages(exposure, dated=True)
    counts = {"locations": portfolio.locations, "policies": portfolio.policies, "treaties": portfolio.treaties}
    return ", ".join(f"{name} {rows.height:,}" for name, rows in counts.items())
