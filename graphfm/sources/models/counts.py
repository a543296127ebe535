"""The number of claims in a year."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from graphfm.jit import Floats, Longs

_LEAST_CHANCE = 1e-16
"""No uniform number is nearer to 0 or 1."""


@dataclass(frozen=True)
class Count:
    """Negative binomial, or with no `contagion` Poisson. Its variance is mean + contagion x mean^2."""

    mean: float
    contagion: float = 0.0

    def times(self, factor: float) -> "Count":
        return Count(self.mean * factor, self.contagion)

    def quantiles(self, levels: Floats) -> Longs:
        """One uniform number makes a count, so a higher mean only adds claims, and a copula can choose it."""
        first, at_most = self._table
        return first + np.searchsorted(at_most, levels)

    @cached_property
    def most(self) -> int:
        """No more are ever drawn."""
        most = math.ceil(self.mean)
        step = math.isqrt(most) + 1
        while self._chance_above(np.array([most]))[0] > _LEAST_CHANCE:
            most, step = most + step, math.ceil(step * 1.25)
        return most

    @cached_property
    def _table(self) -> tuple[int, Floats]:
        deviation = math.sqrt(self.mean + self.contagion * self.mean**2)
        first = max(int(self.mean - 9 * deviation), 0)  # The lower tail is thinner than a normal one.
        return first, 1 - self._chance_above(np.arange(first, self.most))

    def _chance_above(self, counts: Longs) -> Floats:
        odds = self.contagion * self.mean
        chances: Floats = (
            special.betainc(counts + 1, 1 / self.contagion, odds / (1 + odds))
            if odds > 1e-9
            else special.pdtrc(counts, self.mean)
        )
        return chances
