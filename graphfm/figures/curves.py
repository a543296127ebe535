"""Exceedance curves, and the VaR and TVaR that they give at a return period."""

import math
from collections.abc import Sequence

import numpy as np

from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.jit import Floats, Grid, Longs


class Curve:
    """Exceedance curves: a row for each lane, with the worst of `count` trials from the largest loss down."""

    def __init__(self, losses: Grid, count: int, weights: Floats | None = None, trials: Longs | None = None) -> None:
        self.losses, self.count, self.trials = losses, count, trials
        self._weights = weights
        self._reached = None if weights is None else np.cumsum(weights)

    @classmethod
    def of(cls, losses: Floats, weights: Floats | None = None, ranks: int | None = None) -> "Curve":
        """One lane, from every trial's loss. The earlier trial wins a tie, and one of no weight has no rank.

        With even weights, `ranks` says how many of the worst are enough.
        """
        if weights is not None:
            order = np.flatnonzero(weights > 0)
        elif ranks:
            least = np.partition(losses, -ranks)[-ranks]
            order = np.flatnonzero(losses >= least - 1e-9 * abs(least))
        else:
            order = np.arange(len(losses))
        order = order[np.argsort(-losses[order], kind="stable")]
        ranked = losses[order]
        tie = np.cumsum(-np.diff(ranked, prepend=np.inf) > TOLERANCE * abs(ranked))  # Rounding breaks no tie.
        order = order[np.lexsort((order, tie))]
        return cls(ranked[None], len(losses), None if weights is None else weights[order], order)

    @property
    def return_periods(self) -> Floats:
        return self.count / np.arange(1, self.losses.shape[1] + 1) if self._reached is None else 1 / self._reached

    def at(self, periods: Sequence[float], is_loss: bool = True) -> Floats:
        """VaR and TVaR, each by lane and period.

        As in Oasis, they are linear in return period between ranks, but 0 if the lesser loss is.
        """
        places = [self._place(period) for period in periods]
        rank, part = np.array([rank for rank, _ in places], np.int64), np.array([part for _, part in places])
        lesser, greater = self.losses.take(rank - 1, axis=1), self.losses.take(np.maximum(rank - 2, 0), axis=1)
        points, weights = np.empty((2, *lesser.shape)), self._weights
        var, tvar = points
        var[:] = lesser + ((lesser != 0) | (not is_loss)) * part * (greater - lesser)
        for n, (ranks, _) in enumerate(places):
            worse = self.losses[:, : ranks - 1]
            np.add.reduce(worse if weights is None else worse * weights[: ranks - 1], axis=1, out=tvar[:, n])
        if weights is None:
            tvar[:] = (tvar + var) / rank
        else:
            tvar[:] = (tvar + var * weights[rank - 1]) / [weights[:ranks].sum() for ranks in rank]
        return points

    def shares(self, period: float) -> Floats:
        """The weight that each of the first lane's worst trials has in its TVaR."""
        rank, part = self._place(period)
        weights = np.ones(rank) if self._weights is None else self._weights[:rank]
        shares: Floats = weights / weights.sum()
        if len(shares) > 1 and self.losses[0, len(shares) - 1] != 0:
            shares[-2:] += part * shares[-1] * np.array([1, -1])
        return shares

    def _place(self, period: float) -> tuple[int, float]:
        """How many trials there are down to `period`, and how far it lies from the last of them to the one before."""
        if self._reached is None:
            rank = ranks_needed(self.count, period)
            shorter, longer = self.count / rank, self.count / max(rank - 1, 1)
        else:
            rank = min(int(np.searchsorted(self._reached, (1 - 1e-9) / period)) + 1, len(self._reached))
            shorter, longer = 1 / self._reached[rank - 1], 1 / self._reached[max(rank - 2, 0)]
        return rank, min(max((period - shorter) / (longer - shorter), 0.0), 1.0) if rank > 1 else 0.0


def ranks_needed(count: int, period: float) -> int:
    return max(math.ceil(count / period * (1 - 1e-12)), 1)
