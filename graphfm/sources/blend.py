"""A blend of models: each has some whole years, which are chosen from their numbers alone."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from graphfm.ledger.ledger import Ledger
from graphfm.ledger.source import Source, Wrapper
from graphfm.messages import warn
from graphfm.sources.hashing import GOLDEN

YearShare = tuple[float, float]
"""The start and end of a model's share of the years, which are spread from 0 to 1."""
WHOLE: YearShare = (0, 1)


@dataclass(frozen=True, eq=False)
class SomeYears(Wrapper):
    part: YearShare
    samples: int
    first_trial: int
    first_period: int

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        """Multiples of the golden ratio lie as evenly in 0 to 1 as any can, however few of them are taken."""
        rows = self.inner.read(trials, columns, floor)
        year = (rows["Trial"].cast(pl.Int64).to_numpy() - self.first_trial) // self.samples + self.first_period
        place = (year.astype(np.uint64) * GOLDEN >> np.uint64(11)) * 2.0**-53
        start, end = self.part
        return rows.filter((place >= start) & (place < end))

    def mean_sample(self) -> Source | None:
        inner = self.inner.mean_sample()
        return inner and replace(self, inner=inner, samples=1, first_trial=self.first_period)


def blended(ledger: Ledger, part: YearShare, trials: range, samples: int) -> Ledger:
    if part == WHOLE:
        return ledger
    first_period = ledger.trial_set.first_period if samples > 1 else trials.start
    return replace(ledger, source=SomeYears(ledger.source, part, samples, trials.start, first_period))


def sharing_years(ledgers: Sequence[Ledger], parts: Sequence[YearShare]) -> list[list[Ledger]]:
    """The sets of them that stand together in some year. Only those need to agree on their events."""
    return [
        [ledger for ledger, (start, end) in zip(ledgers, parts, strict=True) if start <= point < end]
        for point in sorted({start for start, _ in parts})
    ]


def warn_of_weights(parts: Collection[YearShare]) -> None:
    neighbours = pairwise(sorted(set(parts) - {WHOLE}))
    if any(next_start < end for (_, end), (next_start, _) in neighbours):
        warn(
            "the book has blends with different weights, so in some years its contracts are on different models, "
            "and its tail may be too low. Give every blend the same weights, in the same order."
        )
