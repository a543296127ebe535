"""What the last steps of a plan pay, and the step that splits it by the values of some columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import Flow
from graphfm.engine.data.entries import Entries
from graphfm.engine.data.rows import Rows
from graphfm.engine.steps.step import NO_CAPS, Traits, Unary
from graphfm.jit import Floats, Ints
from graphfm.ledger.source import NO_FLOOR
from graphfm.names import normalise_name

Group = tuple[Any, ...]
"""The values that some rows have in some columns."""


class Total(NamedTuple):
    """What a step adds to the book's loss on some occurrences."""

    occurrence: Ints
    loss: Floats


class Paid(NamedTuple):
    """What one step pays in one batch."""

    rows: Rows
    entries: Sequence[Entries]
    """In pieces. By trial, counted from the batch's first, or by occurrence of `rows`."""
    total: Total | None = None
    groups: Sequence[Group] | None = None
    """If the entries are split by columns: what each of their series numbers stands for."""


class SumGroups(Unary):
    """The amount of each occurrence and group of rows."""

    by: tuple[str, ...]

    @property
    def traits(self) -> Traits:
        return Traits(frozenset(map(normalise_name, self.by)), sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Paid:
        sums = flows[0].by_occurrence(self.by).sums
        buckets = sums.buckets
        samples, group = np.unique(buckets.codes(self.by)[sums.bucket], return_inverse=True)
        entries = Entries.of(buckets.occurrence.take(sums.bucket), group.astype(np.int32), -sums.value)
        return Paid(buckets.rows, [entries], groups=buckets.metadata(self.by, samples).rows())
