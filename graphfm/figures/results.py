"""The risk of the whole result: a trial's sum of every record type."""

from collections.abc import Hashable

import numpy as np

from graphfm.engine.plan.plan import Outcome
from graphfm.engine.steps.sums import TrialSums
from graphfm.figures.metrics import ResultFigures, ResultTail
from graphfm.figures.series import Measure
from graphfm.figures.tally import Tally
from graphfm.jit import Floats


class Results:
    """A deficit is tallied as a loss is."""

    def __init__(self, measure: Measure) -> None:
        self._measure, self._tallies = measure, dict[Hashable, Tally]()
        self.gross, self.bought = np.zeros((2, measure.count))
        """Each trial's result over the inwards contracts, and over the retro as its sellers see it."""

    def add(self, outcome: Outcome, is_retro: bool = False) -> None:
        first = self._measure.first(outcome.trials)
        for name, result in outcome.by_trial.items():
            if name not in self._tallies:
                self._tallies[name] = self._measure.tally()
            self._tallies[name].add(first, _deficits(result))
            (self.bought if is_retro else self.gross)[first : first + len(result)] += result

    def of(self, name: Hashable) -> ResultFigures:
        return self._figures(self._tallies[name])

    def of_whole(self, result: Floats) -> ResultFigures:
        tally = self._measure.tally()
        tally.add(0, _deficits(np.where(abs(result) > 1e-12 * abs(result).max(), result, 0.0)))
        return self._figures(tally)

    def _figures(self, tally: Tally) -> ResultFigures:
        moments, periods = tally.moments(), self._measure.periods
        curve = tally.curves(of_peaks=False)[0] if periods else None
        tail = [
            ResultTail(each, *(0.0 - curve.at([each], is_loss=False).ravel()).tolist()) for each in periods if curve
        ]
        deviation = moments.deviation.item()
        return ResultFigures(None if np.isnan(deviation) else deviation, moments.attached.item(), tail)


def _deficits(result: Floats) -> TrialSums:
    deficit = 0.0 - result[:, None]
    return TrialSums(np.arange(len(result), dtype=np.int32), deficit, deficit)
