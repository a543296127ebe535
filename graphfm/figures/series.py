"""A plan's sums by trial, folded into a tally for each family of series and each group."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from graphfm.engine.data.batch import Cutoffs
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.plan import Outcome, Section
from graphfm.engine.plan.request import Plan, Series
from graphfm.engine.steps.lanes import SumLanes
from graphfm.engine.steps.sums import Group
from graphfm.figures.curves import ranks_needed
from graphfm.figures.tally import Moments, Tally

Key = tuple[Hashable, Group | None]
"""What was asked for, and one group of its rows or else all."""
Tallied = tuple[int, Group | None]
"""The number of a step, and one group of its rows or else all."""
NO_CAPS = np.full((2, 1), np.inf)
_JOINED_RANKS = 250_000
"""Tallies are read together until they have so many ranks between them."""


class Spread(NamedTuple):
    """The figures of some losses, other than their mean."""

    deviation: float | None
    error: float | None
    attaches: float
    exhausts: float | None
    tails: list[list[float]]
    """For each return period: OEP, its TVaR, AEP and its TVaR."""


class Measure:
    """Makes tallies over a run's trials, and reads them at its return periods."""

    def __init__(self, inputs: Inputs, periods: Sequence[float]) -> None:
        self.inputs, self.periods, self.count = inputs, list(periods), len(inputs.trials)
        self.keep = ranks_needed(self.count, min(periods)) if periods else 0

    def tally(self, has_tails: bool = True, every: bool = False) -> Tally:
        return Tally(self.count, self.inputs.weights, self.keep * has_tails, NO_CAPS, every, self._samples(has_tails))

    def tally_of(self, step: SumLanes) -> Tally:
        keep, samples, terms = self.keep * step.has_tails, self._samples(step.has_tails), step.terms
        return Tally(self.count, self.inputs.weights, keep, terms.caps, False, samples, step.least, terms.riders)

    def _samples(self, has_tails: bool) -> int:
        return self.inputs.samples if has_tails else 1

    def spreads(self, tally: Tally, moments: Moments | None = None) -> list[Spread]:
        moments = moments or tally.moments()
        columns: list[Any] = [[None if math.isnan(x) else x for x in each.tolist()] for each in moments[1:5]]
        columns.append(
            tally.tails(self.periods, self.inputs.options.threads).tolist() if self.periods else [[]] * tally.lanes
        )
        return list(map(Spread._make, zip(*columns, strict=True)))

    def first(self, trials: range) -> int:
        """The position of the first of these among all."""
        return trials.start - self.inputs.trials.start


class SeriesTallies:
    def __init__(self, plan: Plan, measure: Measure) -> None:
        self.plan, self._measure = plan, measure
        self._tallies: dict[Tallied, Tally] = {}

    def cutoffs(self, section: Section) -> Cutoffs:
        tallies = {
            need.number: self._of(need.number) for _, need, _ in section.turns if need.number in self.plan.families
        }
        return {number: cutoff for number, tally in tallies.items() if tally.lanes > 1 and (cutoff := tally.cutoff())}

    def _of(self, family: int) -> Tally:
        if (family, None) not in self._tallies:
            self._tallies[family, None] = self._measure.tally_of(self.plan.families[family].step)
        return self._tallies[family, None]

    def add(self, outcome: Outcome) -> None:
        first = self._measure.first(outcome.trials)
        for number, kept in outcome.sums.items():
            self._of(number).add(first, kept.sums)
        for number, groups in outcome.groups.items():
            for group, sums in groups.items():
                if (number, group) not in self._tallies:
                    self._tallies[number, group] = self._measure.tally(
                        has_tails=self.plan.grouped[number].type == "Loss"
                    )
                self._tallies[number, group].add(first, sums)

    def figures(self) -> tuple[dict[Key, dict[str, float]], dict[Key, Spread]]:
        """The signed mean of each record type, and the spread of the losses."""
        means: dict[Key, dict[str, float]] = defaultdict(lambda: {"Loss": 0.0})
        spreads: dict[Key, Spread] = {}
        for (name, kind), amount in self.plan.fixed.items():
            means[name, None][kind] = amount
        for keys in self._read_together():
            tally = Tally.joined([self._tallies[key] for key in keys])
            moments = tally.moments()
            losses = [(name, key[1]) for key in keys for name, kind in self._series(key) if kind == "Loss"]
            if losses:
                spreads.update(zip(losses, self._measure.spreads(tally, moments), strict=True))
            mean, rider = iter(moments.mean.tolist()), iter(moments.rider.tolist())
            for key in keys:
                lanes = self._tallies[key].lanes
                for (name, kind), amount in self._amounts(key, [*islice(mean, lanes)], [*islice(rider, lanes)]):
                    means[name, key[1]][kind] = means[name, key[1]].get(kind, 0.0) - amount
        return means, spreads

    def _read_together(self) -> list[list[Tallied]]:
        sets, joining, lanes = list[list[Tallied]](), list[Tallied](), 0
        for key, tally in self._tallies.items():
            if not tally.can_join:
                sets.append([key])
                continue
            if not joining or (lanes + tally.lanes) * self._measure.keep > _JOINED_RANKS:
                joining, lanes = [], 0
                sets.append(joining)
            joining.append(key)
            lanes += tally.lanes
        return sets

    def _series(self, key: Tallied) -> Sequence[Series]:
        number, group = key
        return self.plan.families[number].series if group is None else [self.plan.grouped[number]]

    def _amounts(self, key: Tallied, mean: Sequence[float], rider: Sequence[float]) -> list[tuple[Series, float]]:
        """Each series' mean, from those of a tally's lanes and of their riders."""
        number, group = key
        if group is not None:
            return [(self.plan.grouped[number], mean[0])]
        family = self.plan.families[number]
        own = [(one, mean[lane] * share) for one, (lane, share) in zip(family.series, family.shares, strict=True)]
        return own + [(one, rider[lane] * share) for one, lane, share in family.riders]
