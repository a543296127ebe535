"""Each part's share of a whole's TVaR: its loss in the trials that are the whole's worst."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from graphfm.engine.steps.lanes import Holding, SumLanes
from graphfm.engine.steps.sums import TrialSums
from graphfm.figures.tally import Tally
from graphfm.jit import Flags, Floats, Grid, Ints, Longs


class Contributions:
    """Holds the parts' losses in just those trials that may turn out to be among the whole's worst."""

    def __init__(self, count: int, weights: Floats | None, periods: Sequence[float]) -> None:
        self._weights, self._even, self._periods = weights, 1 / count, periods
        self._worst = np.zeros((2, 0))
        """The loss and the weight of the worst trials so far."""
        self._held: dict[Hashable, list[tuple[Ints | Longs, Grid]]] = defaultdict(list)
        self._unworked: dict[tuple[int, SumLanes], list[Holding]] = defaultdict(list)

    def candidates(self, first: int, trials: int, whole: TrialSums) -> Flags:
        """Which trials of a round may be needed. `first` is the position of its first among all."""
        loss = whole.loss[:, 0]
        weight = np.full(len(loss), self._even) if self._weights is None else self._weights[first + whole.trial]
        worst = np.concatenate([self._worst, [loss, weight]], axis=1)
        worst = worst[:, np.argsort(-worst[0])]
        needed = np.searchsorted(np.cumsum(worst[1]), (1 + 1e-9) / min(self._periods))
        least = worst[0, needed] - 1e-9 * abs(worst[0, needed]) if needed < worst.shape[1] else -np.inf
        self._worst = worst[:, : needed + 1]
        chosen = np.zeros(trials, np.bool_)
        chosen[whole.trial] = loss >= least
        return chosen

    def hold(self, parts: Hashable, trial: Ints | Longs, loss: Grid) -> None:
        """`trial` counts from the first of all, and `loss` has a column for each of the parts."""
        self._held[parts].append((trial, loss))

    def hold_lanes(self, family: int, step: SumLanes, holding: Holding) -> None:
        """Most of these trials will drop out. So they are worked out last, unless their losses take less room."""
        trials = np.count_nonzero(np.diff(holding.trial, prepend=-1))
        if holding.amount.size < trials * len(step.terms.factor) / 2:
            self._unworked[family, step].append(holding)
        else:
            self.hold(family, *step.losses_of(holding))

    def shares(self, whole: Tally) -> dict[Hashable, list[list[float]]]:
        """For each set of parts: by part and by return period."""
        (curve,) = whole.curves(of_peaks=False)
        assert curve.trials is not None
        shares = [curve.shares(period) for period in self._periods]
        ranks = len(shares[0])
        rank = np.full(curve.count, ranks)
        rank[curve.trials[:ranks]] = np.where(curve.losses[0, :ranks] != 0, np.arange(ranks), ranks)
        while self._unworked:
            (family, step), holdings = self._unworked.popitem()
            trial, amount = (np.concatenate([each[field] for each in holdings]) for field in (0, 1))
            self.hold(family, *step.losses_of(Holding(trial, amount, False).within(rank < ranks)))
        found = {}
        for parts, held in self._held.items():
            by_rank = np.zeros((ranks + 1, held[0][1].shape[1]))  # The last row takes the trials that dropped out.
            for trial, loss in held:
                by_rank[rank[trial]] += loss
            found[parts] = np.array([np.einsum("r,rl->l", row, by_rank[: len(row)]) for row in shares]).T.tolist()
        return found
