"""Finds the best shares: in one solve where the problem is convex, and else by climbing from several starts."""

import math
from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from graphfm.analyses.optimising.bounds import ShareBounds
from graphfm.analyses.optimising.cuts import Solution, Solver
from graphfm.analyses.optimising.deadline import Deadline
from graphfm.analyses.optimising.problem import Model, Point, Problem
from graphfm.jit import Floats

_MAX_CLIMBS = 30
_LEAST_REACH = 1e-3
_CORRECTIONS = 3
_SMALL_ROLLUP = 200_000
"""With fewer amounts than this, more starts are tried."""
_MAX_SWAPPED_IF_EXACT = 25
"""Up to this many shares with steps are tried in pairs."""
_MAX_SWAPPED = 8
"""The same where there is no exact model, so that each try must apply the retro again."""


class _Merit(NamedTuple):
    """Orders results: any that meets the limits is better than any that does not."""

    is_feasible: bool
    score: float
    """The profit, or where the limits are not met, minus the sum of the breaches."""


class SearchResult(NamedTuple):
    point: Point
    is_feasible: bool
    bound: float | None
    """No shares earn more, where that is proved. Minus infinity says that none meet the limits."""
    prices: Floats


class Search:
    def __init__(self, problem: Problem, deadline: Deadline, is_rough: bool = False) -> None:
        """A rough search is for its profit alone, and not for shares to be written."""
        self._problem, self._deadline, self._is_rough = problem, deadline, is_rough
        self._tolerance = 1e-4 if is_rough else 1e-6
        model = problem.exact
        self._relaxed = model and self._solver(model, None)
        deadline.shows_profit = model is not None

    def best(self, maxima: Floats, start: Floats | None = None) -> SearchResult:
        """`start` is the best shares of a similar problem. If it is given, the usual starts are not tried."""
        problem, model = self._problem, self._problem.exact
        starts = [] if start is None else [start]
        bound = None
        candidates = []
        if model and self._relaxed:
            solution = self._solved(self._relaxed, maxima, problem.bounds, starts)
            found = self._judged(problem.at(solution.shares), maxima, solution.prices)
            if all(each.has_lower_bound for each in model.constraints):
                bound = solution.bound + found.point.profit - float(model.profit @ solution.shares)
            if all(each.is_convex for each in model.constraints) or bound == -math.inf:
                if not found.is_feasible and self._deadline.has_run_out:
                    found = self._judged(problem.at(problem.safest), maxima, found.prices)
                return self._swapped(found, maxima, bound)._replace(bound=bound)
            starts.append(solution.shares)
            candidates.append(found)
        if start is None:
            starts += self._starts()
        for each in starts:
            if not (self._deadline.is_over() and any(own.is_feasible for own in candidates)):
                candidates.append(self._climbed(each, maxima))
        distinct = {found.point.shares.tobytes(): found for found in candidates}.values()
        ranked = sorted(distinct, key=lambda found: self._merit(found, maxima), reverse=True)
        swapped = (self._swapped(found, maxima, bound) for found in (ranked if model else ranked[:2]))
        return max(swapped, key=lambda found: self._merit(found, maxima))._replace(bound=bound)

    def _starts(self) -> Iterator[Floats]:
        problem = self._problem
        low, high = problem.bounds.low, problem.bounds.high
        random = np.random.default_rng(0)
        usual = [problem.safest, problem.written.clip(low, high), high, np.where(problem.is_retro, low, high)]
        distinct = list({each.tobytes(): each for each in usual}.values())
        if problem.data.amounts.entries >= _SMALL_ROLLUP:
            yield from distinct[:2]
            return
        yield from distinct
        for _ in range(12 if problem.exact else 3):
            yield low + (high - low) * random.uniform(-0.5, 1.5, len(low)).clip(0, 1)

    def _climbed(self, start: Floats, maxima: Floats) -> SearchResult:
        """Each step solves a convex problem that is like the true one where it stands, and is checked exactly."""
        problem, reach = self._problem, 1.0
        here = self._judged(problem.at(problem.bounds.rounded(start, problem.is_retro)), maxima, np.zeros(len(maxima)))
        for _ in range(_MAX_CLIMBS):
            if self._deadline.is_over() or reach < _LEAST_REACH:
                break
            there = self._step(problem.exact or problem.near(here.point, reach / 2), here, maxima, reach)
            before, after = self._merit(here, maxima), self._merit(there, maxima)
            has_gained = False
            if after > before:
                here = there
                has_become_feasible = after.is_feasible and not before.is_feasible
                has_gained = has_become_feasible or after.score - before.score > 10 * self._tolerance * abs(after.score)
            elif not here.prices.any():
                here = here._replace(prices=there.prices)
            if not has_gained:
                if problem.exact or not (problem.bounds.is_free & ~problem.bounds.is_discrete).any():
                    break
                reach /= 4
        return here

    def _step(self, model: Model, here: SearchResult, maxima: Floats, reach: float) -> SearchResult:
        """Where the model's answer breaches a limit after all, the model is moved to agree there, and solved again."""
        problem, shares = self._problem, here.point.shares
        bounds = problem.bounds.near(shares, reach)
        margins = np.zeros(len(maxima))
        for turn in range(_CORRECTIONS + 1):
            solution = self._solved(self._solver(model, shares), maxima - margins, bounds, [shares])
            there = self._judged(problem.at(solution.shares), maxima, solution.prices)
            if there.is_feasible or not solution.is_feasible:
                break
            if problem.exact or turn > 0:
                margins += (there.point.values - maxima).clip(0)
            if not problem.exact:
                model = model.through(there.point)
        return there

    def _solver(self, model: Model, shares: Floats | None) -> Solver:
        constraints = [each.relaxed() if shares is None else each.touching(shares) for each in model.constraints]
        return Solver(model.profit, constraints, self._problem.bounds, self._deadline)

    def _solved(self, solver: Solver, maxima: Floats, bounds: ShareBounds, starts: list[Floats]) -> Solution:
        at_corner = not self._is_rough or bool(bounds.is_discrete.any())
        found = solver.solve(maxima, bounds, [*starts, self._problem.safest, bounds.low], self._tolerance, at_corner)
        if not bounds.is_discrete.any():
            return found
        if not found.is_feasible:
            return found._replace(shares=bounds.rounded(found.shares, self._problem.is_retro))
        return solver.solve_in_steps(maxima, bounds, found, self._problem.is_retro)

    def _swapped(self, found: SearchResult, maxima: Floats, bound: float | None) -> SearchResult:
        """Tries each move of one or two shares by a step, for as long as one does better."""
        problem, bounds = self._problem, self._problem.bounds
        numbers = np.flatnonzero(bounds.is_discrete).tolist()
        is_proved = bound is not None and bound <= found.point.profit + self._tolerance * abs(bound)
        if is_proved or len(numbers) > (_MAX_SWAPPED_IF_EXACT if problem.exact else _MAX_SWAPPED):
            return found
        while not self._deadline.is_over():
            tried = (self._judged(problem.at(each), maxima, found.prices) for each in self._neighbours(found, numbers))
            better = next((each for each in tried if self._merit(each, maxima) > self._merit(found, maxima)), None)
            if better is None:
                break
            found = better
        return found

    def _neighbours(self, found: SearchResult, numbers: list[int]) -> Iterator[Floats]:
        bounds, shares = self._problem.bounds, found.point.shares
        for chosen in (list(own) for size in (1, 2) for own in combinations(numbers, size)):
            for signs in product((1, -1), repeat=len(chosen)):
                move = np.zeros(len(shares))
                move[chosen] = np.where(bounds.step > 0, bounds.step, bounds.line)[chosen] * signs
                moved = bounds.rounded(shares + move, move > 0)
                if (moved[chosen] != shares[chosen]).all() and not self._deadline.is_over():
                    yield moved

    def _judged(self, point: Point, maxima: Floats, prices: Floats) -> SearchResult:
        return SearchResult(point, not _breaches(point, maxima).any(), None, prices)

    def _merit(self, found: SearchResult, maxima: Floats) -> _Merit:
        score = found.point.profit if found.is_feasible else -_breaches(found.point, maxima).sum()
        return _Merit(found.is_feasible, score)


def _breaches(point: Point, maxima: Floats) -> Floats:
    """Each limit's breach, as a part of its size. One that is only rounding counts as 0."""
    sizes = np.array([abs(own).max(initial=0) for own in point.amounts[1:]])
    sizes = np.maximum(np.maximum(abs(np.nan_to_num(maxima, posinf=0)), 1e-3 * sizes), 1e-300)
    parts: Floats = (point.values - maxima).clip(0) / sizes
    return parts * (parts > 5e-10)
