"""Risk measures, as pure functions of each trial's loss and weight. They follow Oasis's ORD tables."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.jit import Floats, Grid, Longs, OutFloats, kernel
from graphfm.messages import InputError

_Z = 1.6448536269514722
"""Nine in ten normal numbers lie within so many deviations of their mean."""


def var(losses: npt.ArrayLike, return_period: float, weights: npt.ArrayLike | None = None) -> float:
    """The loss at a return period. `losses` has one for every trial, and `weights` their probabilities."""
    return float(_curve(losses, return_period, weights).at([return_period]).var[0, 0])


def tvar(losses: npt.ArrayLike, return_period: float, weights: npt.ArrayLike | None = None) -> float:
    """The mean of the losses from the VaR upwards."""
    return float(_curve(losses, return_period, weights).at([return_period]).tvar[0, 0])


def contributions(parts: npt.ArrayLike, return_period: float, weights: npt.ArrayLike | None = None) -> Floats:
    """What each part adds to the TVaR of their sum. `parts` has a row for each trial and a column for each part."""
    table = np.asarray(parts, np.float64)
    worst = _curve(table.sum(axis=1), return_period, weights).worst_trials([return_period])
    found: Floats = (table[worst.trial] * worst.weight[0, :, None]).sum(axis=0)
    return found


def _curve(losses: npt.ArrayLike, return_period: float, weights: npt.ArrayLike | None) -> "Curve":
    amounts = np.asarray(losses, np.float64)
    chances = None if weights is None else np.asarray(weights, np.float64)
    if amounts.ndim != 1 or not np.isfinite(amounts).all():
        raise InputError("The losses are not one finite number for each trial. Give 0 for a quiet trial.")
    if chances is not None and (
        chances.shape != amounts.shape or chances.min() < 0 or not np.isclose(chances.sum(), 1)
    ):
        raise InputError("The weights are not a probability for each trial. Give as many, which sum to 1.")
    if not 1 <= return_period <= (longest := longest_period(len(amounts), chances)):
        raise InputError(
            f"The return period is {return_period:g}. Give one from 1 to {longest:,.10g}, for these trials."
        )
    return Curve.of(amounts, chances, ranks_needed(len(amounts), return_period, chances))


class Points(NamedTuple):
    """Each has a row for each curve, and a column for each return period."""

    var: Grid
    tvar: Grid


class IntervalEnds(NamedTuple):
    """The ends of 90% intervals. The upper ones are NaN where too few trials lie beyond the figure."""

    low: Points
    high: Points


class WorstTrials(NamedTuple):
    """The trials that make some TVaRs."""

    trial: Longs
    """Their positions, ascending."""
    weight: Grid
    """A row for each return period: what a unit of loss in each of them adds to that TVaR."""


class Curve:
    """Exceedance curves: a row for each, with the worst of `count` trials from the largest loss down.

    With even weights the rows may stop short at a 0, if the rest are 0 too.
    """

    def __init__(self, losses: Grid, count: int, weights: Floats | None = None, trials: Longs | None = None) -> None:
        self.losses, self.count, self.trials = losses, count, trials
        self._weights = weights
        self._reached = None if weights is None else np.cumsum(weights)

    @classmethod
    def of(cls, losses: Floats, weights: Floats | None = None, ranks: int | None = None) -> "Curve":
        """One curve, from every trial's loss. The earlier trial wins a tie, and one of no weight has no rank.

        `ranks` says how many of the worst are enough.
        """
        order = np.arange(len(losses)) if weights is None else np.flatnonzero(weights > 0)
        if ranks and ranks < len(order):
            candidates = losses.take(order)
            least = np.partition(candidates, -ranks)[-ranks]
            order = order[candidates >= least - 1e-9 * abs(least)]
        is_quiet = losses.take(order) == 0  # Most are as a rule, and those need no sorting.
        quiet, order = order[is_quiet], order[~is_quiet]
        order = order[np.argsort(-losses[order], kind="stable")]
        ranked = losses[order]
        tie = np.cumsum(-np.diff(ranked, prepend=np.inf) > TOLERANCE * abs(ranked))  # Rounding breaks no tie.
        order = order[np.lexsort((order, tie))]
        above = np.count_nonzero(ranked > 0)
        order = np.concatenate([order[:above], quiet, order[above:]])[:ranks]
        ranked = np.concatenate([ranked[:above], np.zeros(len(quiet)), ranked[above:]])
        return cls(ranked[None, :ranks], len(losses), None if weights is None else weights[order], order)

    @property
    def return_periods(self) -> Floats:
        return self.count / np.arange(1, self.losses.shape[1] + 1) if self._reached is None else 1 / self._reached

    def at(self, periods: Sequence[float], is_loss: bool = True) -> Points:
        """As in Oasis, these are linear in return period between ranks. But the VaR of a loss is 0 if the lesser is."""
        points = Points(*np.empty((2, len(self.losses), len(periods))))
        for column, period in enumerate(periods):
            rank, part = self.place(period)
            lesser = self._at_rank(rank)
            greater = self._at_rank(max(rank - 1, 1))
            is_interpolated = (lesser != 0) | (not is_loss)
            point = lesser + is_interpolated * part * (greater - lesser)
            worse = self.losses[:, : rank - 1]
            if self._weights is None:
                mean = (worse.sum(axis=1) + point) / rank
            else:
                weights = self._weights[:rank]
                mean = ((worse * weights[:-1]).sum(axis=1) + point * weights[-1]) / weights.sum()
            points.var[:, column], points.tvar[:, column] = point, mean
        return points

    def bounds(self, periods: Sequence[float], points: Points, samples: int = 1) -> IntervalEnds:
        """The intervals of the points that `at` gave. It needs the ranks down to `with_margin` of each period.

        The `samples` of one period share its events, so they count as one trial, which errs on the wide side.
        """
        found = IntervalEnds(*(Points(*np.empty((2, *points.var.shape))) for _ in range(2)))
        for column, period in enumerate(periods):
            rank = self.place(period)[0]
            var = points.var[:, column]
            tvar = points.tvar[:, column]
            worst = self.losses[:, :rank]
            weights = np.full(worst.shape[1], 1 / self.count) if self._weights is None else self._weights[:rank]
            chance_of_one = samples * float(weights @ weights / weights.sum())
            fewest, most = _counts_beyond(period, chance_of_one)
            low = np.minimum(self._loss_at(math.ceil(most + 0.5) * chance_of_one), var)
            high = np.maximum(self._loss_at(math.floor(fewest + 0.5) * chance_of_one), var)
            below, above = _tvar_margins(worst, var, weights, samples)
            found.low.var[:, column] = low
            found.low.tvar[:, column] = np.maximum(tvar - below * period, low)
            found.high.var[:, column] = high
            found.high.tvar[:, column] = np.maximum(tvar + above * period, high)
        return found

    def _loss_at(self, chance: float) -> Floats:
        if chance <= 0:
            return np.full(len(self.losses), np.nan)
        return self._at_rank(self.place(1 / min(chance, 1))[0])

    def _at_rank(self, rank: int) -> Floats:
        return self.losses[:, min(rank, self.losses.shape[1]) - 1]

    def worst_trials(self, periods: Sequence[float]) -> WorstTrials:
        """The worst trials of the first curve. A trial with no loss adds nothing, whatever its parts are."""
        assert self.trials is not None
        ranks = self.place(min(periods))[0]
        weight = np.zeros((len(periods), ranks))
        for row, period in zip(weight, periods, strict=True):
            rank, part = self.place(period)
            own = np.ones(rank) if self._weights is None else self._weights[:rank]
            row[:rank] = own / own.sum()
            if rank > 1 and self.losses[0, rank - 1] != 0:
                row[rank - 2 : rank] += part * row[rank - 1] * np.array([1, -1])
        kept = np.flatnonzero(self.losses[0, :ranks])
        kept = kept[np.argsort(self.trials[kept])]
        return WorstTrials(self.trials[kept], weight[:, kept])

    def place(self, period: float) -> tuple[int, float]:
        """How many trials there are down to `period`, and how far it lies from the last of them to the one before."""
        if self._reached is None:
            rank = ranks_needed(self.count, period)
            shorter = self.count / rank
            longer = self.count / max(rank - 1, 1)
        else:
            rank = min(int(np.searchsorted(self._reached, (1 - 1e-9) / period)) + 1, len(self._reached))
            shorter = 1 / self._reached[rank - 1]
            longer = 1 / self._reached[max(rank - 2, 0)]
        if rank == 1:
            return rank, 0.0
        return rank, min(max((period - shorter) / (longer - shorter), 0.0), 1.0)


def _counts_beyond(period: float, chance_of_one: float) -> tuple[float, float]:
    """How many trials pass the true VaR: the 5% and 95% points of a binomial, by Cornish and Fisher's expansion."""
    chance = 1 / period
    mean = chance / chance_of_one
    skew = (_Z**2 - 1) * (1 - 2 * chance) / 6
    margin = _Z * math.sqrt(mean * (1 - chance))
    return mean - margin + skew, mean + margin + skew


@kernel
def sum_excess_powers(losses: Floats, var: float, weights: Floats, sums: OutFloats) -> None:
    """Sums the powers 1, 2 and 3 of each loss's excess over the VaR, times its weight. The losses descend."""
    first = second = third = 0.0
    for n in range(losses.size):
        if losses[n] <= var:
            break
        part = (losses[n] - var) * weights[n]
        first, second, third = first + part, second + part * part, third + part * part * part
    sums[0], sums[1], sums[2] = first, second, third


def _tvar_margins(worst: Grid, var: Floats, weights: Floats, samples: int) -> tuple[Floats, Floats]:
    """How far the true mean excess over the VaR may lie below and above that of these trials, allowing for its skew."""
    sums = np.empty((len(worst), 3))
    for losses, own_var, own_sums in zip(worst, var.tolist(), sums, strict=True):
        sum_excess_powers(losses, own_var, weights, own_sums)
    first, second, third = sums.T
    variance = samples * (second - first**2 * weights.mean()).clip(0)
    shift = samples**2 * third / np.maximum(variance, 1e-300) * (2 * _Z**2 + 1) / 6
    margin = _Z * np.sqrt(variance)
    return (margin - shift).clip(0), margin + np.minimum(shift, margin)


def with_margin(period: float, chance_of_one: float) -> float:
    """The shortest return period that an interval reads, if no trial is more likely than that."""
    return max(1 / ((_counts_beyond(period, chance_of_one)[1] + 1.5) * chance_of_one), 1.0)


def longest_period(count: int, weights: Floats | None) -> float:
    """The return period of the least likely trial."""
    return count if weights is None else max(count, float(f"{1 / weights[weights > 0].min():.9g}"))


def ranks_needed(count: int, period: float, weights: Floats | None = None) -> int:
    """How many of the worst trials give the figures at a return period, whichever those trials are."""
    if weights is None:
        return max(math.ceil(count / period * (1 - 1e-12)), 1)
    lightest_first = np.cumsum(np.sort(weights[weights > 0]))
    return min(int(np.searchsorted(lightest_first, 1 / period)) + 1, len(lightest_first))
