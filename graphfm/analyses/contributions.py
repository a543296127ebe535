"""Each part's contribution to a book's AEP TVaR: its loss in the book's worst trials. These sum to that TVaR."""

from collections.abc import Iterable, Sequence
from typing import Generic

import numpy as np

from graphfm.measures import WorstTrials
from graphfm.rollup.data import Entries, Owner, RollupData, Series
from graphfm.rollup.ranges import Grouping, Name, add_weighted
from graphfm.rollup.retro import AppliedRetro
from graphfm.rollup.statistics import worst_trials


class Contributions(Generic[Name]):
    def __init__(self, worst: WorstTrials, amounts: Iterable[Entries], parts: Grouping[Name]) -> None:
        """`amounts` are those of the worst trials."""
        self._numbers = parts.numbers
        self._sums = np.zeros((len(parts), len(worst.weight)))
        for table in amounts:
            add_weighted(table, worst.weight.take(np.searchsorted(worst.trial, table.row), axis=1), parts, self._sums)

    def of(self, name: Name) -> list[float]:
        """Its contribution at each return period."""
        if name not in self._numbers:
            return [0.0] * self._sums.shape[1]
        found: list[float] = self._sums[self._numbers[name]].tolist()
        return found


def gross_contributions(data: RollupData, periods: Sequence[float], parts: Grouping[Name]) -> Contributions[Name]:
    worst = data.worst_trials(periods)
    return Contributions(worst, data.in_trials(worst.trial), parts)


def net_contributions(retro: AppliedRetro, periods: Sequence[float], parts: Grouping[Name]) -> Contributions[Name]:
    """The contributions to the TVaR that the retro leaves."""
    worst = worst_trials(retro.net_by_trial(), retro.ceded.trials, periods)
    return Contributions(worst, retro.net_in_trials(worst.trial), parts)


def contract_losses(data: RollupData) -> Grouping[Owner]:
    def owner_of(series: Series) -> Owner | None:
        return series.owner if series.is_contract_loss else None

    return data.grouping(owner_of)
