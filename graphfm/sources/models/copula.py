"""How good or bad a year is for each line, where lines move together."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from graphfm.jit import Floats, Grid

_EDGE = 2.0**-53
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Copula:
    lines: Sequence[str]
    """The ids of those that are correlated, in the order of their first mention."""
    factors: Grid
    """The lower Cholesky factor of their correlations, so that no line depends on a later one."""
    degrees_of_freedom: float | None

    def levels(self, own: Callable[[str], Floats], common: Callable[[], Floats]) -> Callable[[str], Floats]:
        """Gives a line's quantile in some years, from independent uniform numbers for each line and for all."""
        normals = [special.ndtri(own(line)) for line in self.lines]
        freedom = self.degrees_of_freedom
        stretch = np.sqrt(freedom / special.chdtri(freedom, common())) if freedom else 1.0

        def of_line(line: str) -> Floats:
            if line in self.lines:
                row = self.factors[self.lines.index(line)]
                # Added in order, since a matrix product rounds in a way that depends on its shape.
                normal = sum(row[n] * normals[n] for n in np.flatnonzero(row))
            elif freedom:
                normal = special.ndtri(own(line))
            else:
                return own(line)
            level: Floats = special.stdtr(freedom, normal * stretch) if freedom else special.ndtr(normal)
            return level.clip(_EDGE, 1 - _EDGE)

        return of_line


def copula_of(correlations: Mapping[tuple[str, str], float], degrees_of_freedom: float | None) -> Copula | None:
    """None if no matrix has these correlations."""
    places = {line: n for n, line in enumerate(dict.fromkeys(line for pair in correlations for line in pair))}
    matrix = np.eye(len(places))
    for (one, other), correlation in correlations.items():
        matrix[places[one], places[other]] = matrix[places[other], places[one]] = correlation
    if places and np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
        return None
    return Copula(list(places), _cholesky(matrix), degrees_of_freedom)


def _cholesky(matrix: Grid) -> Grid:
    """numpy's refuses a singular matrix, such as one with a correlation of 1."""
    factors = np.zeros_like(matrix)
    rest = matrix.copy()
    for n in range(len(matrix)):
        if rest[n, n] > _ROUNDING:
            factors[n:, n] = rest[n:, n] / math.sqrt(rest[n, n])
            rest[n:, n:] -= np.outer(factors[n:, n], factors[n:, n])
    return factors
