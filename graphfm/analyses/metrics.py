"""Puts the answers together, as the figures of each contract, the book, its retro and the net."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from graphfm.analyses import results
from graphfm.analyses.contributions import contract_losses, gross_contributions, net_contributions
from graphfm.analyses.groups import book_groups, net_groups, own_groups
from graphfm.analyses.limits import limit_uses
from graphfm.analyses.losses import LossFigures
from graphfm.analyses.marginal import Change, Marginal, OtherBook, marginal_changes
from graphfm.analyses.prices import Loads, premiums
from graphfm.appetite import Limit
from graphfm.figures import Figures, FigureSet, ResultRisk, premium_of, summed_means
from graphfm.messages import InputError, warn
from graphfm.rollup.data import LOSS, Owner, OwnerKind, RollupContract, RollupData
from graphfm.rollup.reshaping import pooled
from graphfm.rollup.retro import NET, AppliedRetro, RetroNeeds, applied_retro
from graphfm.rollup.statistics import Spread


@dataclass(frozen=True)
class MetricsRequest:
    """See `Result.metrics`."""

    periods: Sequence[float]
    at: Sequence[str] = ()
    by: Sequence[str] = ()
    columns: Sequence[str] = ()
    """The names in `by` that are not tags."""
    result: bool = False
    loads: Loads | None = None
    against: OtherBook | None = None
    limits: Sequence[Limit] = ()

    @property
    def all_periods(self) -> list[float]:
        """The return periods, with those of loads on capital."""
        return sorted({*self.periods, *(self.loads.periods if self.loads else ())})

    @property
    def names_read(self) -> list[str]:
        """The tags and columns that its limits read."""
        return [name for limit in self.limits for name in limit.names]

    def options(self) -> dict[str, Any]:
        """The options to keep in the run's record."""
        return {
            "return_periods": self.periods,
            "at": self.at,
            "by": self.by,
            "result": self.result,
            "load": self.loads and self.loads.to_json(),
            "against": self.against and self.against.name,
            "limits": [limit.id for limit in self.limits],
        }


def figures_of(data: RollupData, request: MetricsRequest) -> FigureSet:
    periods = request.all_periods
    losses = LossFigures(data, periods)
    inwards = [name for name in request.at if Owner(OwnerKind.VERTEX, name) in data.amounts.fixed]
    retro = applied_retro(data, [name for name in request.at if name not in inwards]) if data.retro else None
    figures = FigureSet(
        trials=data.trials.count,
        currency=data.book.setting.currency,
        results=_contracts(data, request, losses, _spreads(data, losses, retro, periods)),
        book=_book(data, request, losses) if data.has_total else None,
        vertices=[_vertex(losses, name) for name in inwards],
        groups=own_groups(data, periods, request.columns, inwards) if request.columns else [],
        book_groups=book_groups(data, periods, request.by, request.columns) if request.by and data.has_total else [],
        limits=limit_uses(data, request.limits),
        exact_mean=data.ledgers.exact_mean,
        contracts={contract.id: contract.written for contract in data.all_contracts},
    )
    figures = _with_retro(figures, data, retro, request) if retro else figures
    return figures if periods == request.periods else figures.at_periods(request.periods)


def whole_figures(book: RollupData, periods: Sequence[float], result: bool = False) -> FigureSet:
    """The figures of just the book, its retro and the net."""
    data = pooled(book, RetroNeeds.of(book).names)
    request = MetricsRequest(periods, result=result)
    figures = FigureSet(data.trials.count, data.book.setting.currency, [], _book(data, request, LossFigures(data, ())))
    return _with_retro(figures, data, applied_retro(data), request) if data.retro else figures


def _spreads(
    data: RollupData, losses: LossFigures, retro: AppliedRetro | None, periods: Sequence[float]
) -> dict[Owner, Spread]:
    spreads = {contract.owner: losses.spread(contract.owner) for contract in data.contracts}
    if not (periods and data.has_total):
        return spreads
    parts = contract_losses(data)
    gross = gross_contributions(data, periods, parts)
    net = net_contributions(retro, periods, parts) if retro else None
    return {
        owner: own.with_contributions(gross.of(owner), net.of(owner) if net else None) for owner, own in spreads.items()
    }


def _contracts(
    data: RollupData, request: MetricsRequest, losses: LossFigures, spreads: Mapping[Owner, Spread]
) -> list[Figures]:
    risks = {}
    if request.result:
        earned = {contract.owner: premium_of(losses.mean(contract.owner)) for contract in data.contracts}
        risks = results.contract_results(data, request.all_periods, earned)
    if request.against and request.against.lacks_retro:
        _warn_of_gross_total(request.against, request.loads)
    changes = marginal_changes(data, request.against, request.all_periods) if request.against else {}
    return [
        _contract(
            contract,
            request.loads,
            losses,
            spreads[contract.owner],
            risks.get(contract.owner),
            changes.get(contract.owner),
        )
        for contract in data.contracts
    ]


def _warn_of_gross_total(total: OtherBook, loads: Loads | None) -> None:
    remedy = "For net figures, keep that book with --save, and give the folder to --against."
    if loads and loads.net_period:
        raise InputError(f"--load net_capital needs the retro, and {total.name} is a total before it. {remedy}")
    warn(f"{total.name} is a book's total before its retro, so the marginal figures are gross. {remedy}")


def _contract(
    contract: RollupContract,
    loads: Loads | None,
    losses: LossFigures,
    spread: Spread,
    result: ResultRisk | None,
    marginal: Marginal | None,
) -> Figures:
    terms = contract.terms
    mean = losses.mean(contract.owner)
    alone = Marginal(Change(spread.tail, -mean[LOSS]), None)
    load = loads.amount(spread.standard_deviation, marginal or alone) if loads else None
    prices = premiums(terms, mean, losses.mean(Owner(OwnerKind.REINSTATEMENTS, contract.id)), load)
    return Figures(
        id=contract.id,
        mean={contract.spellings.get(kind, kind): amount for kind, amount in mean.items()},
        **spread._asdict(),
        meta=contract.written.get("meta"),
        limit=terms.limit * terms.share if terms.limit and terms.share else None,
        years=terms.years,
        pure_premium=prices.pure,
        technical_premium=prices.technical,
        result=result,
        marginal=marginal and marginal.gross.tail,
        net_marginal=marginal and marginal.net and marginal.net.tail,
        terms=contract.varied,
    )


def _book(data: RollupData, request: MetricsRequest, losses: LossFigures) -> Figures:
    periods = request.all_periods
    mean = summed_means([losses.mean(contract.owner) for contract in data.contracts])
    risk = None
    if request.result:
        risk = results.risk_of(results.result_by_trial(data), data.trials, periods, premium_of(mean))
    return Figures("book", mean, **data.total_spread(periods)._asdict(), result=risk)


def _vertex(losses: LossFigures, name: str) -> Figures:
    owner = Owner(OwnerKind.VERTEX, name)
    return Figures(name, losses.mean(owner), **losses.spread(owner)._asdict())


def _with_retro(gross: FigureSet, data: RollupData, retro: AppliedRetro, request: MetricsRequest) -> FigureSet:
    assert gross.book is not None
    ceded, periods = retro.ceded, request.all_periods
    losses = LossFigures(ceded, periods)
    spreads = {contract.owner: losses.spread(contract.owner) for contract in ceded.contracts}
    bought = [{kind: -mean for kind, mean in losses.mean(owner).items()} for owner in spreads]
    mean = summed_means([gross.book.mean, *bought])
    risk = None
    if request.result:
        result = results.result_by_trial(data) - results.result_by_trial(ceded)
        risk = results.risk_of(result, data.trials, periods, premium_of(mean))
    spread = losses.spread(NET)._replace(exhaustion_probability=None)
    vertices = {figures.id: figures for figures in gross.vertices}
    return replace(
        gross,
        retro=_contracts(ceded, replace(request, against=None), losses, spreads),
        net=Figures("net", mean, **spread._asdict(), result=risk),
        net_groups=net_groups(retro, mean, periods, request.by, request.columns) if request.by else [],
        vertices=[vertices.get(name) or _vertex(losses, name) for name in request.at],
    )
