"""A limit as a constraint on the shares: its exact value, and convex functions that stand in for it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from graphfm.analyses.limits import measured
from graphfm.analyses.optimising.linear import Linear, chances
from graphfm.appetite import Limit
from graphfm.jit import Floats, Longs
from graphfm.measures import Curve, ranks_needed
from graphfm.rollup.ranges import Trials
from graphfm.rollup.statistics import ByTrial

_NONE = np.zeros(0, np.int64)


class Term(NamedTuple):
    """A factor times the weighted sum of the worst trials, down to some probability. It is convex in the shares."""

    factor: float
    chance: float | None
    """None takes the one worst trial, unweighted."""
    excluded: Longs = _NONE
    """The positions of trials that it passes over."""


class Cut(NamedTuple):
    """A plane that touches a convex function at some shares, and is nowhere above it."""

    value: float
    slopes: Floats


@dataclass(frozen=True, eq=False)
class Constraint:
    limit: Limit
    linear: Linear
    trials: Trials
    trial_of_row: Longs | None = None
    """Set only where the rows are occurrences."""
    terms: tuple[Term, ...] = ()
    """These, and the weights of some rows, make the convex function."""
    rows: Longs = field(default_factory=lambda: _NONE)
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def is_convex(self) -> bool:
        """Whether the limit's own measure is convex in the shares."""
        if self.limit.period is None:
            return True
        tail = self.trials.count / self.limit.period
        return self.trials.weights is None and (tail <= 1 or (self._is_tvar and abs(tail - round(tail)) < 1e-9))

    @property
    def has_lower_bound(self) -> bool:
        """Whether `relaxed` is never above the limit's own measure, and is near enough to be of use."""
        return self.is_convex or (self._is_tvar and self.trials.weights is None)

    @property
    def _is_tvar(self) -> bool:
        return self.limit.measure.endswith("tvar")

    def value(self, amounts: Floats) -> float:
        """The limit's measure as a run would give it, from the amount of each row."""
        if self.limit.period is None:
            return float(amounts[0])
        losses = self._by_trial(amounts)
        return measured(ByTrial(losses, losses), self.limit, self.trials)

    def relaxed(self) -> "Constraint":
        """With the plain mean of the tail in place of its measure."""
        if self.limit.period is None:
            return replace(self, rows=np.zeros(1, np.int64), weights=np.ones(1))
        count, period = self.trials.count, self.limit.period
        chance = ranks_needed(count, period) / count if self.trials.weights is None else 1 / period
        return replace(self, terms=(Term(1 / chance, chance),))

    def touching(self, shares: Floats) -> "Constraint":
        """With a function that equals its measure at these shares, and with even weights is nowhere below it.

        A VaR lets the trials that are beyond it now stay beyond it. A TVaR that is interpolated is a difference of
        convex sums, of which the one that is taken away keeps its present trials.
        """
        if self.is_convex or self.limit.period is None:
            return self.relaxed()
        amounts = self.linear.at(shares)
        losses = self._by_trial(amounts)
        period = self.limit.period
        curve = Curve.of(losses, self.trials.weights, ranks_needed(self.trials.count, period, self.trials.weights))
        rank, part = curve.place(period)
        order = np.asarray(curve.trials)
        beyond = max(rank - 2, 0)  # This many trials are worse than both of those that the figure lies between.
        if not self._is_tvar:
            lesser = Term(1 - part, None, order[: rank - 1])
            greater = Term(part, None, order[:beyond])
            return replace(self, terms=(lesser, greater) if part > 1e-9 else (lesser._replace(factor=1.0),))
        own = self._chances.take(order[:rank])
        whole = own.sum()
        shift = part * own[-1] / own[beyond]
        terms = Term((1 - part) / whole, whole), Term((part + shift) / whole, whole - own[-1])
        rows, weights = self._rows_of(amounts, losses, order[:beyond], -shift * own[:beyond] / whole)
        return replace(
            self, terms=tuple(term for term in terms if term.factor and term.chance), rows=rows, weights=weights
        )

    def convex_value(self, amounts: Floats) -> float:
        rows, weights = self._weighted_rows(amounts)
        return float(weights @ amounts.take(rows))

    def cut(self, amounts: Floats) -> Cut:
        rows, weights = self._weighted_rows(amounts)
        return Cut(float(weights @ amounts.take(rows)), self.linear.slopes(rows, weights))

    @cached_property
    def _chances(self) -> Floats:
        return chances(self.trials, range(self.trials.count))

    @cached_property
    def _least_chances(self) -> Floats:
        """The least that each number of trials can weigh, of those that weigh anything."""
        return np.cumsum(np.sort(self._chances[self._chances > 0]))

    def _weighted_rows(self, amounts: Floats) -> tuple[Longs, Floats]:
        losses = self._by_trial(amounts)
        pieces = [(self.rows, self.weights)]
        for term in self.terms:
            ranked = losses
            if len(term.excluded) or self.trials.weights is not None:
                ranked = np.where(self._chances > 0, losses, -np.inf)
                ranked[term.excluded] = -np.inf
            positions, weights = self._worst(ranked, term.chance)
            pieces.append(self._rows_of(amounts, losses, positions, term.factor * weights))
        return np.concatenate([rows for rows, _ in pieces]), np.concatenate([weights for _, weights in pieces])

    def _worst(self, losses: Floats, chance: float | None) -> tuple[Longs, Floats]:
        if chance is None:
            return np.array([losses.argmax()]), np.ones(1)
        count = min(int(np.searchsorted(self._least_chances, chance * (1 - 1e-9))) + 1, len(self._least_chances))
        order = np.argpartition(losses, -count)[-count:]
        order = order[np.argsort(-losses.take(order), kind="stable")]
        weights = np.diff(np.minimum(np.cumsum(self._chances.take(order)), chance), prepend=0)
        return order[weights > 0], weights[weights > 0]

    def _by_trial(self, amounts: Floats) -> Floats:
        if self.trial_of_row is None:
            return amounts
        peaks = np.zeros(self.trials.count + 1)
        np.maximum.at(peaks, self.trial_of_row, amounts)
        return peaks[:-1]

    def _rows_of(self, amounts: Floats, losses: Floats, positions: Longs, weights: Floats) -> tuple[Longs, Floats]:
        """The rows for some trials: the trials themselves, or the largest occurrence of each that has one."""
        if self.trial_of_row is None:
            return positions, weights
        largest = np.full(self.trials.count + 1, -1)
        rows = np.flatnonzero(amounts == np.append(losses, np.inf).take(self.trial_of_row))
        largest[self.trial_of_row.take(rows)] = rows
        rows = largest.take(positions)
        return rows[rows >= 0], weights[rows >= 0]
