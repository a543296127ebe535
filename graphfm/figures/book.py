"""The figures of a book as a whole: its total, its groups, its retro, and each contract's part in its tails."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from graphfm.engine.kernels.flows import add_at
from graphfm.engine.plan.plan import Outcome
from graphfm.engine.plan.request import Plan
from graphfm.engine.steps.sums import Group
from graphfm.figures.contributions import Contributions
from graphfm.figures.marginal import Marginal
from graphfm.figures.results import Results
from graphfm.figures.retro import Retro
from graphfm.figures.rounds import BOOK, Part, Round
from graphfm.figures.series import Measure
from graphfm.figures.tally import Tally
from graphfm.jit import Flags
from graphfm.messages import fold

SUBJECT, RETAINED = ("subject",), ("retained",)
CONTRACT = "\0contract"
"""Stands for a contract's id where a tag does."""


class Book:
    """`names` are the tags and ledger columns by which its parts are told apart, and `by` those that make groups."""

    def __init__(
        self, plan: Plan, measure: Measure, names: Sequence[str], by: Sequence[str], retro: Retro | None, curves: bool
    ) -> None:
        self.results: Results | None = None
        self.marginal: Marginal | None = None
        self.save: Callable[[Round], None] | None = None
        """Given each round's totals."""
        self._plan, self._measure, self._names, self._retro = plan, measure, names, retro
        self._by = [list(map(fold, names)).index(fold(name)) for name in by]
        self.wholes: dict[Hashable, Tally] = {
            name: measure.tally(every=True) for name in (BOOK, SUBJECT, RETAINED)[: 3 if curves else 1]
        }
        self.groups: dict[Group, Tally] = {}
        self._has_parts = bool(measure.periods) and plan.planner.graph.has_total
        self.contributions = Contributions(measure.count, measure.inputs.weights, measure.periods)
        self._round = Round(plan, measure.inputs.trials.start)

    def add(self, outcome: Outcome) -> None:
        self._round.add(outcome, self._has_parts)
        if outcome.closes:
            self._close(self._round, outcome.closes)
            self._round.close()
            self._round = Round(self._plan, outcome.closes.stop)

    def _close(self, book: Round, trials: range) -> None:
        totals, first = book.totals, self._measure.first(trials)
        amounts = {BOOK: totals.amounts(BOOK)}
        if SUBJECT in self.wholes:
            amounts |= {SUBJECT: totals.amounts(SUBJECT), RETAINED: totals.amounts(SUBJECT) - totals.amounts(BOOK)}
        sums = {name: totals.by_trial(each, trials) for name, each in amounts.items()}
        for name, each in sums.items():
            self.wholes[name].add(first, each)
        chosen = np.zeros(len(trials), np.bool_)
        if self._has_parts:
            chosen = self.contributions.candidates(first, len(trials), sums[BOOK])
            for number, step, holding in book.holdings_in(chosen, first):
                self.contributions.hold_lanes(number, step, holding)
        if self._by:
            self._close_groups(book, trials, chosen)
        if self._retro:
            read = [n for n, name in enumerate(self._names) if fold(name) in self._retro.columns]
            for outcome in self._retro.close(book, trials, self._names, read):
                if self.results:
                    self.results.add(outcome, is_retro=True)
        if self.save:
            self.save(book)
        if self.marginal:  # Last, as it adds the other book's occurrences.
            self.marginal.close(book, trials, self._names.index(CONTRACT))

    def _close_groups(self, book: Round, trials: range, chosen: Flags) -> None:
        groups: dict[Group, list[Part]] = {}
        for part in (part for part in book.parts if part.type == "Loss"):
            groups.setdefault(tuple(part.values[n] for n in self._by), []).append(part)
        total, first = np.zeros(book.totals.count), self._measure.first(trials)
        for group, parts in groups.items():
            for part in parts:
                add_at(*book.paid(part), total)
            # Each group then costs what it has, and not what the whole book has.
            own = book.paid(parts[0])[0] if len(parts) == 1 else np.flatnonzero(total).astype(np.int32)
            sums = book.totals.by_trial(total.take(own), trials, own)
            total[own] = 0
            if group not in self.groups:
                self.groups[group] = self._measure.tally()
            self.groups[group].add(first, sums)
            worst = chosen.take(sums.trial)
            self.contributions.hold(group, sums.trial[worst] + first, sums.loss[worst])
