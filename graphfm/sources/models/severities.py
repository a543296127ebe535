"""The size of a claim. A `chance` is that of a larger one, which keeps the far tail exact.

scipy.stats would take a second to import, so these use scipy.special. The tests hold them to scipy.stats.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from graphfm.jit import Floats


class Severity(ABC):
    @abstractmethod
    def size(self, chance: Floats) -> Floats: ...

    @abstractmethod
    def chance_above(self, amount: float) -> float: ...

    @abstractmethod
    def limited_mean(self, limit: float) -> float:
        """The mean of the lesser of a claim and `limit`, which may be infinite."""

    @property
    def mean(self) -> float:
        return self.limited_mean(math.inf)

    @property
    def has_variance(self) -> bool:
        return True


@dataclass(frozen=True)
class GeneralisedPareto(Severity):
    minimum: float
    shape: float
    scale: float

    def size(self, chance: Floats) -> Floats:
        exponential = -np.log(chance)
        excess = np.expm1(self.shape * exponential) / self.shape if self.shape else exponential
        return self.minimum + self.scale * excess

    def chance_above(self, amount: float) -> float:
        excess = max(amount - self.minimum, 0) / self.scale
        if excess == math.inf or self.shape * excess <= -1:
            return 0.0
        return float(special.inv_boxcox(-excess, -self.shape))

    def limited_mean(self, limit: float) -> float:
        excess = -self.scale * float(special.boxcox(self.chance_above(limit), 1 - self.shape))
        return min(limit, self.minimum) + excess

    @property
    def has_variance(self) -> bool:
        return self.shape < 0.5


@dataclass(frozen=True)
class Lognormal(Severity):
    mu: float
    sigma: float

    def size(self, chance: Floats) -> Floats:
        sizes: Floats = np.exp(self.mu - self.sigma * special.ndtri(chance))
        return sizes

    def chance_above(self, amount: float) -> float:
        return float(special.ndtr((self.mu - math.log(amount)) / self.sigma)) if amount > 0 else 1.0

    def limited_mean(self, limit: float) -> float:
        mean = math.exp(self.mu + self.sigma**2 / 2)
        if limit == math.inf:
            return mean
        below = special.ndtr((math.log(limit) - self.mu) / self.sigma - self.sigma)
        return float(mean * below + limit * self.chance_above(limit))


@dataclass(frozen=True)
class Gamma(Severity):
    shape: float
    scale: float

    def size(self, chance: Floats) -> Floats:
        sizes: Floats = self.scale * special.gammainccinv(self.shape, chance)
        return sizes

    def chance_above(self, amount: float) -> float:
        return float(special.gammaincc(self.shape, amount / self.scale))

    def limited_mean(self, limit: float) -> float:
        below = float(self.shape * self.scale * special.gammainc(self.shape + 1, limit / self.scale))
        return below if limit == math.inf else below + limit * self.chance_above(limit)


@dataclass(frozen=True, eq=False)
class Empirical(Severity):
    values: Floats
    """From the largest down."""

    def size(self, chance: Floats) -> Floats:
        return self.values.take((chance * len(self.values)).astype(np.int64), mode="clip")

    def chance_above(self, amount: float) -> float:
        return float(np.mean(self.values > amount))

    def limited_mean(self, limit: float) -> float:
        return float(np.minimum(self.values, limit).mean())


@dataclass(frozen=True)
class ExposureCurve(Severity):
    """The MBBEFD distribution of Bernegger (1997), in his letters. One claim in `g` is a total loss."""

    b: float
    g: float
    sum_insured: float

    @property
    def _odds(self) -> float:
        """A part x of the sum insured is passed with the chance 1 / (1 + odds (b^-x - 1))."""
        return (self.g - 1) * self.b / (1 - self.b)

    def size(self, chance: Floats) -> Floats:
        partial = np.log1p((1 / np.maximum(chance, 1 / self.g) - 1) / self._odds) / -math.log(self.b)
        return self.sum_insured * np.where(chance * self.g > 1, np.minimum(partial, 1), 1.0)

    def chance_above(self, amount: float) -> float:
        part = amount / self.sum_insured
        return 1 / (1 + self._odds * math.expm1(-part * math.log(self.b))) if part < 1 else 0.0

    def limited_mean(self, limit: float) -> float:
        part = min(limit / self.sum_insured, 1)
        ratio = (1 - self.g * self.b) / (1 - self.b)
        log_b = math.log(self.b)
        return self.sum_insured * math.log1p(ratio * math.expm1(part * log_b)) / (ratio * log_b)


@dataclass(frozen=True)
class Capped(Severity):
    inner: Severity
    maximum: float

    def size(self, chance: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.minimum(self.inner.size(chance), self.maximum)

    def chance_above(self, amount: float) -> float:
        return self.inner.chance_above(amount) if amount < self.maximum else 0.0

    def limited_mean(self, limit: float) -> float:
        return self.inner.limited_mean(min(limit, self.maximum))


def _lognormal(mean: float = 0, cv: float = 0, mu: float = 0, sigma: float = 0) -> Severity:
    if sigma:
        return Lognormal(mu, sigma)
    variance = math.log1p(cv**2)
    return Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))


def _empirical(values: list[float]) -> Severity:
    return Empirical(-np.sort(-np.array(values, np.float64)))


def _exposure_curve(c: float, sum_insured: float) -> Severity:
    b = math.exp(3.1 - 0.15 * (1 + c) * c)
    g = math.exp((0.78 + 0.12 * c) * c)
    if g == 1:
        return _empirical([sum_insured])
    return ExposureCurve(b if b != 1 else 1 + 1e-12, g, sum_insured)  # The formulas have a limit at b = 1.


KINDS: dict[str, Callable[..., Severity]] = {
    "pareto": lambda minimum, alpha: GeneralisedPareto(minimum, 1 / alpha, minimum / alpha),
    "lomax": lambda scale, alpha: GeneralisedPareto(0, 1 / alpha, scale / alpha),
    "generalised_pareto": GeneralisedPareto,
    "lognormal": _lognormal,
    "gamma": lambda mean, cv: Gamma(cv**-2, mean * cv**2),
    "fixed": lambda value: _empirical([value]),
    "empirical": _empirical,
    "exposure_curve": _exposure_curve,
}


def severity_of(given: Mapping[str, Any]) -> Severity:
    """From JSON that has passed its schema."""
    parameters = {name: value for name, value in given.items() if name not in ("kind", "maximum")}
    severity = KINDS[given["kind"]](**parameters)
    return Capped(severity, given["maximum"]) if "maximum" in given else severity
