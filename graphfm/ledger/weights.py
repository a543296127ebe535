"""The probabilities of trials, from the weights that files state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from graphfm.jit import Floats, Longs
from graphfm.messages import InputError, note, some_of, warn

_ROUNDING = 5e-7
"""ORD prints six decimals, so a weight may be rounded by half a millionth."""


@dataclass(frozen=True, eq=False)
class StatedWeights:
    """The weights of the periods that have rows."""

    name: str
    column: str
    period: Longs
    """Ascending."""
    weight: Floats
    samples: int = 1
    """So many trials share each period's weight."""
    is_exact: bool = False
    """The weights hold even if all rows have the same one, as they do where a layer pays in a single period."""

    @property
    def is_uniform(self) -> bool:
        return bool(self.weight.min() == self.weight.max())

    def of_trials(self, periods: range) -> Floats | None:
        """None if they are even. Quiet periods have no rows, so they share what the others leave."""
        quiet = len(periods) - len(self.period)
        total = float(self.weight.sum())
        first = self.weight[0]
        suggests_other_count = 0 < first < 1 and abs(first - 1 / len(periods)) > _ROUNDING + 1e-4 * first
        quiet_periods_differ = self.is_exact and suggests_other_count and quiet and total <= 1 + 1e-9
        if self.is_uniform and not quiet_periods_differ:
            if suggests_other_count:
                warn(
                    f"{self.name}: {self.column} is {first:g}, which suggests {1 / first:,.0f} periods, "
                    f"but {len(periods):,} of equal weight are used. Check --trials."
                )
            return None
        if quiet and total > 1 + 1e-4:
            raise InputError(
                f"{self.name}: {self.column} is uneven and sums to {total:g} over the periods with rows, which leaves "
                f"nothing for the {quiet:,} quiet ones. Scale the weights to probabilities."
            )
        left = max(1 - total, 0)
        weights = np.full(len(periods), left / max(quiet, 1))
        weights[self.period - periods.start] = self.weight
        rest = f"; the {quiet:,} quiet periods share the remaining {left:g}" if quiet else ", scaled to sum to 1"
        note(f"{self.name}: {self.column} is uneven, so every figure is weighted by it{rest}.")
        return np.repeat(weights / weights.sum() / self.samples, self.samples)

    def by_trial(self, first_period: int) -> "StatedWeights":
        """With each sample as a period of its own."""
        if self.samples == 1:
            return self
        trial = (self.period[:, None] - first_period) * self.samples + np.arange(1, self.samples + 1)
        weight = np.repeat(self.weight / self.samples, self.samples)
        return replace(self, period=trial.ravel(), weight=weight, samples=1)


def weights_of_periods(of_trials: Floats | None, samples: int) -> Floats | None:
    """Each period's weight, where so many neighbouring trials are its samples and share it evenly."""
    return None if of_trials is None else of_trials[::samples] * samples


def joint_weights(stated: Sequence[StatedWeights], trials: range) -> Floats | None:
    """The trials' weights from several files, which need agree only on the periods that they share."""
    first_period = 0 if any(each.period[0] == 0 for each in stated) else 1
    if len({each.samples for each in stated}) > 1:
        stated = [each.by_trial(first_period) for each in stated]
    samples = stated[0].samples
    periods = trials if samples == 1 else range(first_period, first_period + len(trials) // samples)
    period = np.concatenate([each.period for each in stated])
    weight = np.concatenate([each.weight for each in stated])
    file = np.repeat(np.arange(len(stated)), [len(each.period) for each in stated])
    distinct, first, place = np.unique(period, return_index=True, return_inverse=True)
    differing = np.flatnonzero(~np.isclose(weight, weight[first][place], rtol=1e-4, atol=0))
    if all(each.is_uniform for each in stated) and (len(differing) or weight[first].sum() > 1 + 1e-4):
        for each in {each.weight[0]: each for each in stated}.values():
            replace(each, is_exact=False).of_trials(periods)  # For its warning.
        return None
    if len(differing):
        row = differing[0]
        other = first[place[row]]
        raise InputError(
            f"{stated[file[row]].name} and {stated[file[other]].name} weight their periods differently: period "
            f"{period[row]} has {weight[row]:g} and {weight[other]:g}. Make them agree."
        )
    name = some_of(list(dict.fromkeys(each.name for each in stated)))
    return replace(stated[0], name=name, period=distinct, weight=weight[first]).of_trials(periods)
