"""The optimiser's answer: the shares, their figures, how good they are proved to be, and the frontier."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from graphfm.analyses.limits import value_of
from graphfm.analyses.metrics import whole_figures
from graphfm.analyses.optimising.bounds import ShareBounds, bounds_of
from graphfm.analyses.optimising.deadline import Deadline, Progress
from graphfm.analyses.optimising.problem import Problem
from graphfm.analyses.optimising.search import Search, SearchResult
from graphfm.appetite import Limit
from graphfm.figures import Figures, LimitUse
from graphfm.findings import BestShares, FrontierPoint, ShareChange
from graphfm.jit import Floats
from graphfm.messages import InputError, listed, quoted, show_amount, warn
from graphfm.rollup.data import RollupData
from graphfm.rollup.reshaping import of_periods

_FEWEST_IN_TAIL = 100
_PLACES = 6
"""Shares are given to this many decimals, where that breaches no limit."""


class OptimiseRequest(NamedTuple):
    """See `Rollup.optimise`."""

    limits: Sequence[Limit]
    periods: Sequence[float]
    frontier: int = 0
    holdout: float | None = None
    seconds: float | None = None
    progress: Progress | None = None


def best_shares(data: RollupData, request: OptimiseRequest) -> BestShares:
    """The limits must have passed `check_limits`."""
    limits = request.limits
    bounds = _checked_bounds(data, request)
    deadline = Deadline(request.seconds, request.progress)
    problem = Problem(data, limits, bounds, deadline)
    maxima = np.array([limit.maximum for limit in limits])
    search = Search(problem, deadline)
    found = search.best(maxima)
    if not found.is_feasible:
        raise _cannot_be_met(found, limits, deadline)
    shares, uses = _as_written(problem, found, limits)
    before = _net(data, request.periods)
    after = _net(problem.at_shares(shares), request.periods)
    values = [value_of(data, limit) for limit in limits]
    is_cut_short = deadline.has_run_out
    _warn_of_thin_tails(data, limits)
    held_out = _held_out(data, request, bounds, deadline) if request.holdout else [None] * len(limits)
    frontier = list(_frontier(problem, deadline, maxima, request.frontier)) if request.frontier else []
    if deadline.has_run_out:
        what = "these are the best shares found so far" if is_cut_short else "the frontier or the holdout is not final"
        warn(f"the search ran out of time, so {what}. Give more --seconds.")
    ids = [contract.id for contract in data.all_contracts]
    return BestShares(
        shares=list(map(ShareChange, ids, problem.written.tolist(), shares.tolist(), problem.is_retro.tolist())),
        before=before,
        after=after,
        limits=[
            use._replace(price=max(price, 0.0), before=old, holdout=held)
            for use, price, old, held in zip(uses, found.prices.tolist(), values, held_out, strict=True)
        ],
        gap=_gap(found.bound, after.net_result),
        is_out_of_time=is_cut_short,
        frontier=frontier,
    )


def _checked_bounds(data: RollupData, request: OptimiseRequest) -> ShareBounds:
    if not request.limits:
        raise InputError("optimise needs a limit. Give --limits FILE, or one such as --limit net:aep_tvar@200=140m.")
    if not isinstance(request.frontier, int) or not 0 <= request.frontier <= 1000:
        raise InputError(f"--frontier is {request.frontier!r}. Give a number of points, up to 1,000.")
    if request.holdout is not None and not 0 < request.holdout < 1:
        raise InputError(f"--holdout is {request.holdout:g}. Give a part of the trials between 0 and 1, such as 0.3.")
    if request.seconds is not None and not request.seconds > 0:
        raise InputError(f"--seconds is {request.seconds:g}. Give a number above 0.")
    bounds = bounds_of(data)
    if not bounds.is_free.any():
        raise InputError("No share can move. Give some contracts a min_share or a max_share.")
    earning = {series.owner for series in data.series if "Premium" in series.type}
    proportional = data.retro.proportional if data.retro else ()
    unpriced = []
    for contract, is_free in zip(data.all_contracts, bounds.is_free, strict=True):
        has_premium = contract.terms.premium or contract.owner in earning or contract.id in proportional
        if is_free and not has_premium:
            unpriced.append(contract.id)
    if unpriced:
        warn(f"contract {listed(map(repr, unpriced), 3)} has no premium, so its share is chosen as if it were free.")
    return bounds


def _net(data: RollupData, periods: Sequence[float]) -> Figures:
    found = whole_figures(data, periods)
    net: Figures = found.net or found.book.named("net")
    return net


def _as_written(problem: Problem, found: SearchResult, limits: Sequence[Limit]) -> tuple[Floats, list[LimitUse]]:
    """The shares with few decimals, and the limits as a run gives them for those."""
    bounds, exact = problem.bounds, found.point.shares
    safer = np.where(problem.is_retro, np.ceil(exact * 10**_PLACES - 1e-4), np.floor(exact * 10**_PLACES + 1e-4))
    tries = [exact.round(_PLACES), safer / 10**_PLACES, exact.round(12), exact]
    for shares in (each.clip(bounds.low, bounds.high) + 0.0 for each in tries):
        shares = np.where(bounds.is_discrete & ((bounds.step > 0) | (exact == bounds.line)), exact, shares)
        data = problem.at_shares(shares)
        uses = [limit.used(value_of(data, limit)) for limit in limits]
        is_as_good = problem.at(shares).profit >= found.point.profit - 1e-5 * abs(found.point.profit)
        if is_as_good and not any(use.is_breached for use in uses):
            return shares, uses
    names = listed(quoted(use.id) for use in uses if use.is_breached)
    raise InputError(f"The limit {names} can be met only to rounding. Raise its maximum a little.")


def _gap(bound: float | None, profit: float) -> float | None:
    if bound is None or not math.isfinite(bound):
        return None
    short = max(bound - profit, 0.0)
    if profit:
        return short / abs(profit)
    return None if short else 0.0


def _cannot_be_met(found: SearchResult, limits: Sequence[Limit], deadline: Deadline) -> InputError:
    if deadline.has_run_out and found.bound != -math.inf:
        return InputError(
            "The search ran out of time before it found shares that meet the limits. Give more --seconds."
        )
    uses = [limit.used(value) for limit, value in zip(limits, found.point.values.tolist(), strict=True)]
    named = [n for n, use in enumerate(uses) if use.is_breached or found.prices[n] > 0]
    which = "these limits together" if len(named) > 1 else "this limit"
    outcome = "No shares meet" if found.bound == -math.inf else "The search found no shares that meet"
    return InputError(
        f"{outcome} {which}. Raise a maximum, or let the shares go further.",
        *(
            f"{limits[n].place}: {quoted(uses[n].id)} has a maximum of {show_amount(uses[n].maximum)}, and is "
            f"{show_amount(uses[n].value)} at the nearest shares."
            for n in named
        ),
    )


def _warn_of_thin_tails(data: RollupData, limits: Sequence[Limit]) -> None:
    periods = data.trials.count // data.trials.samples
    if thin := [limit for limit in limits if limit.period and periods / limit.period < _FEWEST_IN_TAIL]:
        count = periods / max(limit.period or 1 for limit in thin)
        warn(
            f"the tail of {listed((quoted(limit.id) for limit in thin), 3)} has as few as {count:.3g} simulated years. "
            "The shares fit those, and will do worse on others. Give more --trials, and see --holdout."
        )


def _held_out(
    data: RollupData, request: OptimiseRequest, bounds: ShareBounds, deadline: Deadline
) -> Sequence[float | None]:
    """Each limit's value on some periods, at the shares that are best on the others."""
    count = data.trials.count // data.trials.samples
    is_held = np.random.default_rng(0).permutation(count) < round(count * (request.holdout or 0))
    longest = max(limit.period or 1 for limit in request.limits)
    weights = data.trials.weights if data.trials.samples == 1 else data.trials.periods().weights
    sides = [~is_held, is_held]
    has_both = all(side.any() and (weights is None or weights[side].any()) for side in sides)
    parts = [of_periods(data, side) for side in sides] if has_both else []
    if not parts or min(part.trials.longest_period for part in parts) < longest:
        raise InputError(f"--holdout leaves too few trials for a return period of {longest:g}. Give more --trials.")
    fitted, held = parts
    problem = Problem(fitted, request.limits, bounds, deadline)
    found = Search(problem, deadline, is_rough=True).best(np.array([limit.maximum for limit in request.limits]))
    if not found.is_feasible:
        warn("no shares meet the limits on the trials that --holdout leaves, so there are no figures for it.")
        return [None] * len(request.limits)
    ids = [contract.id for contract in data.all_contracts]
    held = held.with_shares(dict(zip(ids, found.point.shares.tolist(), strict=True)))
    return [value_of(held, limit) for limit in request.limits]


def _frontier(problem: Problem, deadline: Deadline, maxima: Floats, count: int) -> Iterator[FrontierPoint]:
    """Even steps of the first limit, from the least that it can be to where it no longer binds."""
    search = Search(problem, deadline, is_rough=True)
    ids = [each.id for each in problem.data.all_contracts]

    def best(maximum: float, start: Floats | None) -> SearchResult:
        return search.best(np.append(maximum, maxima[1:]), start)

    found = best(np.inf, None)
    most = float(found.point.values[0])
    least = min(float(problem.at(problem.safest).values[0]), maxima[0], most)
    start = None
    for number in range(1, count + 1):
        maximum = least + (most - least) * number / count
        own = found if number == count else best(maximum, start)
        if own.is_feasible:
            start, point = own.point.shares, own.point
            shares = dict(zip(ids, point.shares.round(_PLACES).tolist(), strict=True))
            yield FrontierPoint(maximum, float(point.values[0]), point.profit, _gap(own.bound, point.profit), shares)
