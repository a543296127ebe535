"""The beta distribution and its inverse. A kernel takes the common shapes, and scipy, which is slower, the rest."""

import math

import numpy as np

from graphfm.jit import Floats, OutFloats, compiled_kernel

_SHAPES = (0.05, 1e4)
"""The parameters within which the kernels keep to 1e-9 of scipy."""


def beta_cdf(a: Floats, b: Floats, x: Floats) -> Floats:
    return _cdf_or_quantile(a, b, x, inverse=False)


def beta_quantile(a: Floats, b: Floats, chance: Floats) -> Floats:
    return _cdf_or_quantile(a, b, chance, inverse=True)


def _cdf_or_quantile(a: Floats, b: Floats, given: Floats, inverse: bool) -> Floats:
    out = np.empty(len(given))
    _each(a, b, given, inverse, out)
    rest = np.flatnonzero(np.isnan(out))
    if len(rest):
        from scipy import special

        function = special.betaincinv if inverse else special.betainc
        out[rest] = function(a[rest], b[rest], given[rest])
    return out


def _tail(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta (DLMF 8.17.22), which converges fast below the mean."""
    top = 1.0
    bottom = 1 - (a + b) * x / (a + 1)
    last_top = 1.0
    last_bottom = 1.0
    value = top / bottom
    for m in range(1, 300):
        shared = x / ((a + 2 * m - 1) * (a + 2 * m) * (a + 2 * m + 1))
        even = m * (b - m) * (a + 2 * m + 1) * shared
        odd = -(a + m) * (a + b + m) * (a + 2 * m - 1) * shared
        last_top, last_bottom = top + even * last_top, bottom + even * last_bottom
        top, bottom = last_top + odd * top, last_bottom + odd * bottom
        scale, before = 1 / bottom, value
        value, last_top, last_bottom = top * scale, last_top * scale, last_bottom * scale
        top, bottom = value, 1.0
        if abs(value - before) < 1e-14 * value:
            return value / a
    return math.nan


def _excess(a: float, b: float, x: float, log_beta: float, chance: float) -> tuple[float, float]:
    """How far the distribution function at x is above `chance`, and the density times x (1 - x)."""
    weight = math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta)
    is_low = x * (a + b + 2) < a + 1
    tail = weight * _tail(a if is_low else b, b if is_low else a, x if is_low else 1 - x)
    return tail - chance if is_low else (1 - chance) - tail, weight


def _solve(a: float, b: float, chance: float, log_beta: float) -> float:
    """Halley's method on the log-odds of x, from the point at which a logistic of that mean and spread has `chance`."""
    spread = math.sqrt(1 / a + 1 / b)
    odds = math.log(a / b) + 0.45 * min(spread, 1.0) * math.log(chance / (1 - chance))
    for _ in range(12):
        x = 1 / (1 + math.exp(-odds))
        excess, slope = _excess(a, b, x, log_beta, chance)
        step = excess / slope
        step /= min(max(1 - step * (a - (a + b) * x) / 2, 0.25), 4.0)
        odds -= min(max(step, -2 * spread), 2 * spread)
        if abs(step) < 1e-4 * min(spread, 1.0):  # The error left is about its cube.
            return 1 / (1 + math.exp(-odds))
    return math.nan


@compiled_kernel
def _each(a: Floats, b: Floats, given: Floats, inverse: bool, out: OutFloats) -> None:
    """NaN where the shape or the point is too extreme."""
    for i in range(out.size):
        out[i] = math.nan
        if _SHAPES[0] <= min(a[i], b[i]) and max(a[i], b[i]) <= _SHAPES[1] and 1e-12 < given[i] < 1 - 1e-12:
            log_beta = math.lgamma(a[i]) + math.lgamma(b[i]) - math.lgamma(a[i] + b[i])
            if inverse:
                out[i] = _solve(a[i], b[i], given[i], log_beta)
            else:
                out[i] = _excess(a[i], b[i], given[i], log_beta, 0.0)[0]
        elif not inverse and not 0 < given[i] < 1:
            out[i] = given[i]
