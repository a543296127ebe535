"""How much of each limit of risk appetite a book uses."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from graphfm.analyses.results import result_by_trial
from graphfm.appetite import Limit
from graphfm.figures import LimitUse
from graphfm.graph.parts import plain_value
from graphfm.jit import Flags, Floats
from graphfm.ledger.calendar import TIMELESS_OFFSET, Cycle
from graphfm.ledger.columns import PREMIUM_TYPES
from graphfm.ledger.conditions import evaluate_condition
from graphfm.measures import Curve, ranks_needed
from graphfm.messages import InputError, hushed, listed, quoted, show_amount, suggest, warn
from graphfm.names import normalise_name
from graphfm.rollup.data import LOSS, FixedAmount, RollupData, Series
from graphfm.rollup.ranges import Grouping, Occurrences, TrialRange, Trials
from graphfm.rollup.retro import applied_retro
from graphfm.rollup.statistics import ByTrial, by_trial


def limit_uses(data: RollupData, limits: Sequence[Limit]) -> list[LimitUse]:
    """Warns of each limit that is breached."""
    check_limits(data, limits)
    uses = [limit.used(value_of(data, limit)) for limit in limits]
    for use in uses:
        if use.is_breached:
            warn(
                f"the limit {quoted(use.id)} is breached: {show_amount(use.value)} against a maximum of "
                f"{show_amount(use.maximum)}."
            )
    return uses


def check_limits(data: RollupData, limits: Sequence[Limit]) -> None:
    if limits and data.is_sweep:
        raise InputError("Limits need a total, and the alternatives of --vary have none. Leave one out.")
    for limit in limits:
        if (limit.period or 1) > data.trials.longest_period:
            raise InputError(
                f"{limit.place}: the return period is {limit.period:g}, and the trials reach 1 in "
                f"{data.trials.longest_period:,.10g}. Give a shorter one, or more --trials."
            )
        _check_names(data, limit)
        chosen = {series.owner for series, meets in zip(data.series, scope_of(data, limit), strict=True) if meets}
        if not chosen:
            warn(f"{limit.place}: nothing in the book meets {quoted(limit.where)}. Check its values.")
        unlimited = [each.id for each in data.contracts if each.owner in chosen and each.terms.limit is None]
        if unlimited and limit.measure == "limit":
            warn(f"{limit.place}: contract {listed(map(repr, unlimited), 3)} has no limit, and so is not counted.")


def _check_names(data: RollupData, limit: Limit) -> None:
    tags = [str(tag) for each in data.contracts if each.tags for tag in each.written["meta"]]
    known = {name for each in data.contracts for name in each.tags}
    for name in limit.names:
        key = normalise_name(name)
        if key in data.book.columns and limit.measure in ("premium", "limit") and key not in known:
            raise InputError(f"{limit.place}: a contract's {limit.measure} is not known by {name}. Choose by tags.")
        if key in data.book.columns and key not in known and key not in map(normalise_name, data.columns):
            raise InputError(
                f"{limit.place}: the roll-up was not kept by the column {name}. "
                f"Run the book again with --by {name} and --save."
            )
        if key not in data.book.columns and key not in known:
            columns = [data.book.setting.columns[column] for column in sorted(data.book.columns)]
            raise InputError(f"{limit.place}: {name!r} is no tag or column. {suggest(name, [*tags, *columns])}")


def value_of(data: RollupData, limit: Limit) -> float:
    if limit.measure == "limit":
        return float(amounts_of(exposure(data), limit._replace(measure="mean_loss")).amount[0])
    return measured(amounts_of(data, limit), limit, data.trials)


def measured(sums: ByTrial, limit: Limit, trials: Trials) -> float:
    if limit.period is None:
        return float(np.average(sums.amount, weights=trials.weights))
    losses = sums.peak if limit.measure.startswith("oep") else sums.amount
    curve = Curve.of(losses, trials.weights, ranks_needed(trials.count, limit.period, trials.weights))
    points = curve.at([limit.period], is_loss=limit.measure != "result_tvar")
    return float((points.tvar if limit.measure.endswith("tvar") else points.var)[0, 0])


def amounts_of(data: RollupData, limit: Limit) -> ByTrial:
    """What the limit measures in each trial: losses, premiums or deficits, as positive amounts."""
    if not (limit.is_net and data.retro):
        return _summed(data, limit)
    with hushed():  # The retro's warnings were given with the book's figures.
        retro = applied_retro(data)
    if limit.where:
        return _summed(retro.net, limit)
    if limit.measure == "result_tvar":
        deficit = result_by_trial(retro.ceded) - result_by_trial(data)
        return ByTrial(deficit, deficit)
    if limit.measure == "premium":
        premium = _summed(data, limit).amount - _summed(retro.ceded, limit).amount
        return ByTrial(premium, premium)
    return by_trial(retro.net_by_trial(), data.trials)


def sign_of(limit: Limit, kind: str) -> float:
    """What a unit of cost of this record type adds to the limit's measure."""
    if limit.measure == "premium":
        return -1.0 if kind in PREMIUM_TYPES else 0.0
    return 1.0 if kind == LOSS or limit.measure == "result_tvar" else 0.0


def series_signs(data: RollupData, limit: Limit) -> Floats:
    """The same for each series at 100%. It is 0 for those that the limit leaves out."""
    signs: Floats = scope_of(data, limit) * np.array([sign_of(limit, series.type) for series in data.series])
    return signs


def fixed_parts(data: RollupData, limit: Limit) -> Floats:
    """What each contract adds to it in every trial, at 100%. Such amounts are blank in the ledgers' columns."""

    def cost(rows: Sequence[FixedAmount]) -> float:
        return math.fsum(-row.value * sign_of(limit, row.type) for row in rows)

    meets = _in_scope(data, limit, [Series(contract.owner, LOSS) for contract in data.contracts])
    parts: Floats = meets * np.array([cost(data.amounts.fixed[contract.owner]) for contract in data.contracts])
    return parts


def scope_of(data: RollupData, limit: Limit) -> Flags:
    """Which series are of contracts, and meet the limit's condition."""
    return _in_scope(data, limit, data.series)


def _in_scope(data: RollupData, limit: Limit, series: Sequence[Series]) -> Flags:
    tags = {contract.owner: contract.tags for contract in data.contracts}
    is_contract = np.array([each.owner in tags for each in series])
    if not limit.where:
        return is_contract
    by_tags = limit.measure in ("premium", "limit")
    known = [tags.get(each.owner, {}) | ({} if by_tags else dict(each.values)) for each in series]
    values = {name: [plain_value(own.get(normalise_name(name))) for own in known] for name in limit.names}
    try:
        meets = evaluate_condition(pl.DataFrame(values or {"": is_contract.tolist()}, strict=False), limit.where)
    except InputError as error:
        raise InputError(f"{limit.place}: {error}") from None
    found: Flags = is_contract & meets.to_numpy()
    return found


def _summed(data: RollupData, limit: Limit) -> ByTrial:
    weights = (series_signs(data, limit) * data.series_shares).tolist()
    counted = Grouping(["all" if weight else None for weight in weights], weights)
    sums = by_trial(data.by_trial(counted), data.trials)
    fixed = math.fsum(fixed_parts(data, limit) * [contract.terms.share for contract in data.contracts])
    return sums._replace(amount=sums.amount + fixed)


def exposure(data: RollupData) -> RollupData:
    """The book in one trial, whose one occurrence takes every contract's limit. The retro is in force for it."""
    limits = [contract.terms.limit or 0.0 for contract in data.contracts]
    time = np.array([data.book.start + TIMELESS_OFFSET])
    total_loss = TrialRange(
        positions=range(1),
        first_trial=1,
        occurrences=Occurrences(np.ones(1, np.int64), time, np.zeros(1, np.int64), {}),
        start=np.array([0, len(limits)]),
        series=np.arange(len(limits), dtype=np.int32),
        amount=np.array(limits),
    )
    hit = data.with_ranges(
        [total_loss],
        series=[Series(contract.owner, LOSS) for contract in data.contracts],
        cycles={contract.owner: [Cycle.TIMELESS] for contract in data.contracts},
    )
    book = replace(data.book, trials=range(1, 2), weights=None)
    return replace(hit, book=book, ledgers=data.ledgers._replace(samples=1))
