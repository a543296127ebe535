"""What each contract alone would change in the tails of another book."""

from collections.abc import Callable, Hashable

import numpy as np
import polars as pl

from graphfm.engine.data.rows import Occurrences
from graphfm.figures.metrics import Tail
from graphfm.figures.rounds import Part, Round
from graphfm.figures.series import Measure
from graphfm.figures.tally import Tally
from graphfm.jit import Floats
from graphfm.ledger.keys import NO_KEY
from graphfm.messages import warn

Base = Callable[[range], tuple[Occurrences, Floats]]
"""Gives the other book's losses by occurrence, in some trials."""
_SAMPLE = 1000


class Marginal:
    def __init__(self, measure: Measure, base: Base, contracts: list[str]) -> None:
        self._measure, self._base, self._before = measure, base, measure.tally()
        self._after: dict[Hashable, Tally] = {name: measure.tally() for name in contracts}
        self._has_compared = False

    def close(self, book: Round, trials: range, place: int) -> None:
        """`place` is where a part's values have its contract."""
        occurrences, losses = self._base(trials)
        if not self._has_compared and book.totals.count and len(losses):
            _doubt_times(book.totals.occurrences, occurrences)
            self._has_compared = True
        numbers, first = book.totals.numbers(occurrences), self._measure.first(trials)
        base = np.bincount(numbers, losses, book.totals.count).astype(np.float64)
        self._before.add(first, book.totals.by_trial(base, trials))
        parts: dict[Hashable, list[Part]] = {name: [] for name in self._after}
        for part in (part for part in book.parts if part.type == "Loss"):
            parts[part.values[place]].append(part)
        for name, own in parts.items():
            self._after[name].add(first, book.totals.by_trial(base + book.summed(own), trials))

    def changes(self) -> dict[Hashable, list[Tail]]:
        if not (periods := self._measure.periods):
            return {name: [] for name in self._after}
        before = self._before.tails(periods)[0]
        return {
            name: [
                Tail(period, *row)
                for period, row in zip(periods, (tally.tails(periods)[0] - before).tolist(), strict=True)
            ]
            for name, tally in self._after.items()
        }


def _doubt_times(deal: Occurrences, book: Occurrences) -> None:
    """The first trials show whether the two have their events on different calendars."""
    last = deal.trial[:_SAMPLE].max()
    ours, theirs = (
        pl.DataFrame(each[:3], ["trial", "time", "key"]).filter(pl.col("trial") <= last, pl.col("key") != NO_KEY)
        for each in (deal, book)
    )
    shared = ours.join(theirs, on=["trial", "key"], how="semi")
    if 2 * len(shared) > min(len(ours), len(theirs)) and shared.join(theirs, on=ours.columns, how="semi").is_empty():
        warn(
            "the book of --against has this run's events at other times, so no two are summed as one occurrence, and "
            "the marginal OEP is too low. Give both the same --season, or the same times."
        )
