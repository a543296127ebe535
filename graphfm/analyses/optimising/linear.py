"""A book's amounts by trial or by occurrence, as linear functions of its shares."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from graphfm.analyses.limits import fixed_parts, series_signs
from graphfm.appetite import Limit
from graphfm.jit import Floats, Grid, Longs
from graphfm.ledger.columns import SMALL_CLAIMS
from graphfm.rollup.data import Entries, RollupData
from graphfm.rollup.ranges import Grouping, TrialRange, Trials


@dataclass(frozen=True, eq=False)
class Linear:
    """Gives an amount for each of some rows, from the shares of the inwards contracts and then of the retro."""

    matrix: sparse.csr_array
    in_every_row: Floats
    offset: Floats | float = 0.0
    effects: Grid | None = None
    """What the matrix leaves out: a column for each of some moves of the shares."""
    moves: Grid | None = None
    """A row for each of those: how much of it a unit of each share makes."""

    def at(self, shares: Floats) -> Floats:
        amounts: Floats = self.matrix @ shares + self.in_every_row @ shares + self.offset
        if self.effects is None or self.moves is None:
            return amounts
        return amounts + self.effects @ (self.moves @ shares)

    def slopes(self, rows: Longs, weights: Floats) -> Floats:
        """The slope of the weighted sum of these rows, by each share."""
        slopes: Floats = weights @ self.matrix[rows] + weights.sum() * self.in_every_row
        if self.effects is None or self.moves is None:
            return slopes
        return slopes + weights @ self.effects[rows] @ self.moves

    def through(self, shares: Floats, amounts: Floats) -> "Linear":
        """The function with the same slopes that gives these amounts at these shares."""
        return replace(self, offset=self.offset + amounts - self.at(shares))


def is_by_occurrence(limit: Limit) -> bool:
    return limit.measure.startswith("oep")


def gross_linear(data: RollupData, limit: Limit) -> Linear:
    """What a limit measures, before any retro. A mean has one row."""
    count = len(data.contracts) + len(data.retro_contracts)
    fixed = np.pad(fixed_parts(data, limit), (0, len(data.retro_contracts)))
    owners = [contract.owner for contract in data.contracts]
    signs = series_signs(data, limit).tolist()
    names = (series.owner if sign else None for series, sign in zip(data.series, signs, strict=True))
    grouping = Grouping(names, signs, first=owners)

    def rows_of(part: TrialRange) -> sparse.csr_array:
        if is_by_occurrence(limit):
            return _matrix(part.by_occurrence(grouping), len(part.start) - 1, count)
        sums = part.by_trial(grouping)
        matrix = _matrix(sums._replace(row=sums.row - part.positions.start), len(part.positions), count)
        if limit.period is None:
            return sparse.csr_array((chances(data.trials, part.positions) @ matrix)[None])
        return matrix

    matrix = sparse.vstack(list(data.map_ranges(rows_of)), format="csr")
    return Linear(sparse.csr_array(matrix.sum(axis=0)[None]) if limit.period is None else matrix, fixed)


def _matrix(sums: Entries, rows: int, columns: int) -> sparse.csr_array:
    start = np.zeros(rows + 1, np.int32)
    start[sums.row + 1] = np.diff(sums.start)
    return sparse.csr_array((sums.amount.copy(), sums.series.copy(), start.cumsum(dtype=np.int32)), (rows, columns))


def chances(trials: Trials, positions: range) -> Floats:
    if trials.weights is None:
        return np.full(len(positions), 1 / trials.count)
    return trials.weights[positions.start : positions.stop]


def occurrence_trials(parts: Iterable[TrialRange]) -> Longs:
    """The position of each occurrence's trial. It is -1 for small claims, which are in no OEP."""
    return np.concatenate([np.where(part.occurrences.key == SMALL_CLAIMS, -1, part.position) for part in parts])
