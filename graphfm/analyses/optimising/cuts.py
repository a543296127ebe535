"""Maximises a linear profit under convex limits, by adding cuts to a small LP until its answer meets them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from graphfm.analyses.optimising.bounds import ShareBounds
from graphfm.analyses.optimising.deadline import Deadline
from graphfm.analyses.optimising.measures import Constraint
from graphfm.files.standard import libraries_silenced
from graphfm.jit import Flags, Floats, Grid

_TOWARDS = 0.2
"""A cut is taken this part of the way from the best feasible shares to the LP's. One at the LP's own says little."""
_MAX_ROUNDS = 2000
_MAX_CUTS = 40
_IDLE_ROUNDS = 10
"""Once there are more than `_MAX_CUTS`, a cut that has not been binding for this many rounds is dropped."""
_EXACT_MILP_ROUNDS = 40
"""After this many rounds of the MILP, the limits are tightened."""
_MAX_MILP_ROUNDS = 60
_MAX_MILP_NODES = 500
_MILP_SHARES = 40
"""If more shares than this have steps, the MILP may move only this many, and those that are within their ranges."""
_EXCESS = 2e-10
"""A breach of up to this part of a limit's size is only rounding."""
_INFEASIBLE = 2
"""The status by which scipy says so."""


class Solution(NamedTuple):
    shares: Floats
    is_feasible: bool
    """If not, these are the shares that breach the limits least."""
    bound: float
    """No shares that meet the limits earn more."""
    prices: Floats
    """Each limit's shadow price. Where the limits cannot be met, those that conflict have one above 0."""


class _Tried(NamedTuple):
    shares: Floats
    amounts: Sequence[Floats]
    """For each limit, the amounts of its rows."""
    values: Floats


@dataclass
class _Row:
    """slopes @ shares + constant is at most the maximum of its limit."""

    limit: int
    slopes: Floats
    constant: float
    last_used: int


class Solver:
    """Its cuts hold whatever the maxima and the bounds are, so it keeps them."""

    def __init__(
        self, profit: Floats, constraints: Sequence[Constraint], bounds: ShareBounds, deadline: Deadline
    ) -> None:
        self._profit, self._constraints, self._deadline = profit, constraints, deadline
        self._unit = float(abs(profit) @ bounds.high) or 1.0
        self._rows: list[_Row] = []
        self._round = 0
        amounts = self._amounts(bounds.high)
        self._sizes = np.array([abs(each).max(initial=0) or 1.0 for each in amounts])
        self._cut(bounds.high, amounts, np.full(len(constraints), -np.inf))

    def solve(
        self, maxima: Floats, bounds: ShareBounds, starts: Sequence[Floats], tolerance: float, at_corner: bool
    ) -> Solution:
        """Allows any shares between the bounds. Those of `starts` that meet the limits help it to begin."""
        tried = [self._tried(each.clip(bounds.low, bounds.high)) for each in starts]
        feasible = [each for each in tried if self._allows(each.values, maxima)]
        best = max(feasible, key=self._profit_of, default=None)
        safest = min(feasible, key=lambda each: (each.values / self._sizes).sum(), default=None)
        for _ in range(_MAX_ROUNDS):
            found = self._lp(maxima, bounds)
            if found is None:
                return self._least_breach(maxima, bounds)
            probe = outer = self._tried(found.shares)
            if self._allows(outer.values, maxima):
                return found
            is_near_enough = best and found.bound - self._profit_of(best) <= tolerance * abs(found.bound)
            if is_near_enough or self._deadline.is_over():
                break
            if best and safest:
                best, probe = self._probed(best, outer, maxima)
                best = max(best, self._pulled_back(probe, safest, maxima), key=self._profit_of)
            if not self._cut(probe.shares, probe.amounts, maxima):
                self._cut(outer.shares, outer.amounts, maxima)
            self._deadline.show(self._profit_of(best) if best else None, found.bound)
        assert found is not None
        if best and not at_corner:
            return found._replace(shares=best.shares)
        return self._at_corner(found, maxima, bounds, best.shares if best else None, tolerance)

    def _probed(self, best: _Tried, outer: _Tried, maxima: Floats) -> tuple[_Tried, _Tried]:
        """Goes towards the LP's shares. Gives the last that meet the limits, and the first that do not."""
        for _ in range(50):
            probe = self._between(best, outer, _TOWARDS)
            if not self._allows(probe.values, maxima):
                break
            best = probe
        return best, probe

    def _pulled_back(self, probe: _Tried, safest: _Tried, maxima: Floats) -> _Tried:
        """Moves towards the safe shares until every limit must be met, as follows from their being convex."""
        is_over = probe.values > np.maximum(maxima, safest.values)
        parts = (maxima - safest.values)[is_over] / (probe.values - safest.values)[is_over]
        return self._between(safest, probe, max(float(parts.min(initial=1)), 0))

    def _tried(self, shares: Floats) -> _Tried:
        amounts = self._amounts(shares)
        return _Tried(shares, amounts, self._values(amounts))

    def _between(self, one: _Tried, other: _Tried, part: float) -> _Tried:
        amounts = [own + part * (far - own) for own, far in zip(one.amounts, other.amounts, strict=True)]
        return _Tried(one.shares + part * (other.shares - one.shares), amounts, self._values(amounts))

    def _profit_of(self, tried: _Tried) -> float:
        return float(self._profit @ tried.shares)

    def _at_corner(
        self, found: Solution, maxima: Floats, bounds: ShareBounds, inside: Floats | None, tolerance: float
    ) -> Solution:
        """Shares from between others have no round numbers. Under slightly tighter limits, the LP's own will do."""
        least = -math.inf if inside is None else self._profit @ inside - tolerance * abs(found.bound)
        corner: Solution | None = found
        margins = np.zeros(len(maxima))
        for _ in range(0 if self._deadline.is_over() else 30):
            if corner is None or self._profit @ corner.shares < least:
                break
            amounts = self._amounts(corner.shares)
            if self._meets(amounts, maxima):
                return found._replace(shares=corner.shares)
            self._cut(corner.shares, amounts, maxima - margins)
            margins += 0.3 * (self._values(amounts) - maxima).clip(0)
            corner = self._lp(maxima - margins, bounds)
        return found._replace(is_feasible=False) if inside is None else found._replace(shares=inside)

    def solve_in_steps(self, maxima: Floats, bounds: ShareBounds, relaxed: Solution, upwards: Flags) -> Solution:
        """Keeps to the steps and least lines. `relaxed` is the best without them, and `upwards` the safer rounding.

        If many shares have steps, those that `relaxed` has at an end of their range stay there, except for the
        cheapest to move.
        """
        best = bounds.rounded(relaxed.shares, upwards)
        is_feasible = self._meets(self._amounts(best), maxima)
        bound = relaxed.bound
        movable = self._movable(bounds, relaxed)
        margins = np.zeros(len(maxima))
        moves_all = bool((movable == bounds.is_free).all())
        core = bounds._replace(low=np.where(movable, bounds.low, best), high=np.where(movable, bounds.high, best))
        for turn in range(_MAX_MILP_ROUNDS):
            if self._deadline.is_over():
                break
            shares, milp_bound = self._milp(maxima - margins, core)
            if moves_all and not margins.any():
                bound = min(bound, milp_bound)
            if shares is None or (is_feasible and self._profit @ shares <= self._profit @ best):
                break
            amounts = self._amounts(shares)
            if self._meets(amounts, maxima):
                best, is_feasible = shares, True
                break
            self._cut(shares, amounts, maxima)
            if turn >= (_EXACT_MILP_ROUNDS if moves_all else 5):
                margins += (self._values(amounts) - maxima).clip(0)
            self._deadline.show(float(self._profit @ best) if is_feasible else None, bound)
        return Solution(best, is_feasible, bound, relaxed.prices)

    def _movable(self, bounds: ShareBounds, relaxed: Solution) -> Flags:
        if bounds.is_discrete.sum() <= _MILP_SHARES:
            return bounds.is_free
        amounts = self._amounts(relaxed.shares)
        costs = (
            price * each.cut(own).slopes
            for price, each, own in zip(relaxed.prices, self._constraints, amounts, strict=True)
        )
        loss_of_moving = abs(self._profit - sum(costs)) * np.maximum(bounds.step, bounds.line)
        is_inside = (relaxed.shares > bounds.low + 1e-6) & (relaxed.shares < bounds.high - 1e-6)
        movable = bounds.is_free & (is_inside | ~bounds.is_discrete)
        movable[np.argsort(np.where(bounds.is_discrete, loss_of_moving, np.inf))[:_MILP_SHARES]] = True
        return movable

    def _amounts(self, shares: Floats) -> list[Floats]:
        return [each.linear.at(shares) for each in self._constraints]

    def _values(self, amounts: Sequence[Floats]) -> Floats:
        return np.array([each.convex_value(own) for each, own in zip(self._constraints, amounts, strict=True)])

    def _meets(self, amounts: Sequence[Floats], maxima: Floats) -> bool:
        return self._allows(self._values(amounts), maxima)

    def _allows(self, values: Floats, maxima: Floats) -> bool:
        return bool((values <= self._with_rounding(maxima)).all())

    def _with_rounding(self, maxima: Floats) -> Floats:
        sizes = np.maximum(abs(np.nan_to_num(maxima, posinf=0, neginf=0)), 1e-3 * self._sizes)
        allowed: Floats = maxima + _EXCESS * sizes
        return allowed

    def _cut(self, shares: Floats, amounts: Sequence[Floats], maxima: Floats) -> bool:
        """Adds a cut for each limit that these shares breach, and says whether there is any."""
        count = len(self._rows)
        for number, allowed in enumerate(self._with_rounding(maxima)):
            value, slopes = self._constraints[number].cut(amounts[number])
            if value > allowed:
                self._rows.append(_Row(number, slopes, value - float(slopes @ shares), self._round))
        return len(self._rows) > count

    def _table(self, maxima: Floats) -> tuple[list[_Row], Grid, Floats]:
        """The cuts of the limits that have a maximum, each in units of its limit's size."""
        self._round += 1
        if len(self._rows) > _MAX_CUTS:
            self._rows = [row for row in self._rows if row.last_used > self._round - _IDLE_ROUNDS]
        rows = [row for row in self._rows if maxima[row.limit] < np.inf]
        slopes = np.array([row.slopes / self._sizes[row.limit] for row in rows]).reshape(len(rows), len(self._profit))
        return rows, slopes, np.array([(maxima[row.limit] - row.constant) / self._sizes[row.limit] for row in rows])

    def _lp(self, maxima: Floats, bounds: ShareBounds) -> Solution | None:
        rows, slopes, room = self._table(maxima)
        found = _linprog(-self._profit / self._unit, slopes, room, bounds.low, bounds.high)
        if found is None:
            return None
        prices = self._by_limit(rows, -found.ineqlin.marginals) * self._unit / self._sizes
        return Solution(found.x.clip(bounds.low, bounds.high), True, -found.fun * self._unit, prices)

    def _by_limit(self, rows: Sequence[_Row], duals: Floats) -> Floats:
        for row, dual in zip(rows, duals, strict=True):
            if dual > 0:
                row.last_used = self._round
        return np.bincount(np.array([row.limit for row in rows], np.int64), duals, len(self._sizes)).astype(np.float64)

    def _least_breach(self, maxima: Floats, bounds: ShareBounds) -> Solution:
        """The LP has one more variable: the largest breach."""
        for _ in range(20):
            rows, slopes, room = self._table(maxima)
            table = np.column_stack([slopes, -np.ones(len(rows))])
            cost = np.append(np.zeros(len(self._profit)), 1)
            found = _linprog(cost, table, room, np.append(bounds.low, 0), np.append(bounds.high, np.inf))
            shares = found.x[:-1]
            prices = self._by_limit(rows, -found.ineqlin.marginals)
            if not self._cut(shares, self._amounts(shares), maxima + 1.01 * found.fun * self._sizes):
                break
        return Solution(shares.clip(bounds.low, bounds.high), False, -math.inf, prices)

    def _milp(self, maxima: Floats, bounds: ShareBounds) -> tuple[Floats | None, float]:
        """Gives the best shares under the cuts that it finds, and a bound on any."""
        _, slopes, room = self._table(maxima)
        free = bounds.is_free
        fixed = np.where(bounds.is_free, 0, bounds.low)
        step, line = bounds.step[free], bounds.line[free]
        unit = np.where(step > 0, step, 1)
        has_gap = line > step
        low = np.where(has_gap, line, bounds.low[free]) / unit
        high = bounds.high[free] / unit
        found = _quiet_milp(
            -self._profit[free] * unit / self._unit,
            integrality=(step > 0) + 2 * has_gap,  # scipy's codes: 1 is integer, 2 semi-continuous, and 3 both.
            bounds=optimize.Bounds(np.where(step > 0, low.round(), low), np.where(step > 0, high.round(), high)),
            constraints=optimize.LinearConstraint(1e3 * slopes[:, free] * unit, ub=1e3 * (room - slopes @ fixed)),
            options={"node_limit": _MAX_MILP_NODES, "mip_rel_gap": 1e-7, "time_limit": self._deadline.left},
        )
        if found.x is None:
            return None, -math.inf if found.status == _INFEASIBLE else math.inf
        shares = fixed.copy()
        shares[free] = np.where(step > 0, found.x.round(), found.x) * unit
        most = found.fun if found.mip_dual_bound is None else found.mip_dual_bound
        return bounds.rounded(shares, shares > bounds.line / 2), float(self._profit @ fixed - most * self._unit)


@libraries_silenced()
def _quiet_milp(cost: Floats, **problem: Any) -> Any:
    """HiGHS has a stray line of debugging output."""
    return optimize.milp(cost, **problem)


def _linprog(cost: Floats, table: Grid, room: Floats, low: Floats, high: Floats) -> Any:
    """None if nothing is feasible."""
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
    for options in (tight, {}):  # The solver may stumble on the first.
        found = optimize.linprog(
            1e3 * cost, 1e3 * table, 1e3 * room, bounds=np.column_stack([low, high]), options=options
        )
        if found.status in (0, _INFEASIBLE):
            break
    if found.status == _INFEASIBLE:
        return None
    if found.status:
        raise RuntimeError(f"the LP solver failed: {found.message}")
    found.fun /= 1e3
    return found
