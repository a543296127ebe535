"""The mean, spread and tails of each contract or vertex."""

import math
from collections.abc import Sequence

from graphfm.rollup.data import LOSS, Owner, RollupData
from graphfm.rollup.statistics import Spread

Means = dict[str, float]
"""By record type, signed."""


class LossFigures:
    """A contract's figures are at its share."""

    def __init__(self, data: RollupData, periods: Sequence[float]) -> None:
        self._data = data
        self._numbers: dict[Owner, dict[str, int]] = {}
        for series, number in data.whole_series.numbers.items():
            self._numbers.setdefault(series.owner, {})[series.type] = number
        self._statistics = data.statistics(periods)

    def mean(self, owner: Owner) -> Means:
        share = self._data.shares.get(owner, 1.0)
        fixed = self._data.amounts.fixed.get(owner, ())
        means = {}
        for kind, number in self._numbers.get(owner, {}).items():
            in_every_trial = math.fsum(row.value * share for row in fixed if row.type == kind)
            means[kind] = in_every_trial + self._statistics.mean(number) * share
        return means

    def spread(self, owner: Owner) -> Spread:
        return self._statistics.spread(self._numbers[owner][LOSS], self._data.shares.get(owner, 1.0))
