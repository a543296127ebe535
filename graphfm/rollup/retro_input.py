"""Makes the rows that a retro reads of a roll-up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.entries import Entries
from graphfm.engine.data.rows import KEY
from graphfm.engine.data.timing import Timing
from graphfm.engine.steps.sources import Inwards
from graphfm.graph.expression import column_names
from graphfm.graph.parts import plain_value
from graphfm.ledger.calendar import TIMELESS_OFFSET, Cycle
from graphfm.ledger.conditions import evaluate_condition
from graphfm.names import normalise_name
from graphfm.rollup.data import Owner, RollupData, Series
from graphfm.rollup.ranges import TrialRange

Values = tuple[Any, ...]


class RowClass(NamedTuple):
    """Rows that the retro cannot tell apart."""

    type: int
    values: int
    """The number of the tags and columns that stand for them all."""


class RetroInput:
    """What the retro reads of the book, or of one of its own files: a row for each occurrence and class."""

    def __init__(
        self,
        data: RollupData,
        owners: Sequence[Owner],
        types: frozenset[int],
        names: Sequence[str],
        conditions: Sequence[str] | None = None,
    ) -> None:
        """`names` are the normalised tags and columns that are read, and `conditions` all that is asked of them."""
        codes = {name: code for code, name in enumerate(data.book.setting.types) if code in types}
        tags = {contract.owner: contract.tags for contract in data.contracts}
        own = set(owners)

        def values_of(series: Series) -> Values:
            known = tags.get(series.owner, {}) | dict(series.values)
            return tuple([plain_value(known.get(name)) for name in names])

        values = {series: values_of(series) for series in data.series if series.owner in own and series.type in codes}
        distinct = list(dict.fromkeys(values.values()))
        columns = {name: pl.Series(name, [row[n] for row in distinct], strict=False) for n, name in enumerate(names)}
        numbers = dict(zip(distinct, _first_alike(columns, len(distinct), conditions), strict=True))
        classes = {series: RowClass(codes[series.type], numbers[row]) for series, row in values.items()}
        self.grouping = data.grouping(classes.get)
        self._types = np.array([each.type for each in self.grouping.numbers], np.uint16)
        self._columns = [column.gather([each.values for each in self.grouping.numbers]) for column in columns.values()]
        self.cycles = {cycle for owner in owners for cycle in data.amounts.cycles.get(owner, ())}
        self._timing = Timing(min(self.cycles, default=Cycle.DATED), timeless_at=data.book.start + TIMELESS_OFFSET)

    def sums(self, part: TrialRange) -> Entries:
        """By occurrence and class. Amounts that cancel are left out."""
        sums = part.by_occurrence(self.grouping)
        kept = np.flatnonzero(sums.amount)
        return Entries.of(sums.each_row().take(kept), sums.series.take(kept), sums.amount.take(kept))

    def rows(self, part: TrialRange, sums: Entries) -> Inwards:
        occurrences = part.occurrences.take(sums.each_row())
        columns = {
            "Trial": occurrences.trial,
            "Time": occurrences.time,
            "Type": self._types.take(sums.series),
            "Value": -sums.amount,
        }
        metadata = [occurrences.keys(f"{KEY}0"), *(column.gather(sums.series) for column in self._columns)]
        return Inwards(pl.DataFrame(columns).hstack(metadata), self._timing)


def _first_alike(columns: dict[str, pl.Series], count: int, conditions: Sequence[str] | None) -> Sequence[int]:
    """For each row, the first that meets just the same conditions."""
    if not conditions or not count:
        return range(count)

    def meets(condition: str) -> pl.Series:
        named = [columns[normalise_name(name)].alias(name) for name in column_names(condition)]
        return evaluate_condition(pl.DataFrame(named), condition)

    firsts: dict[tuple[bool, ...], int] = {}
    return [firsts.setdefault(row, n) for n, row in enumerate(zip(*map(meets, conditions), strict=True))]
