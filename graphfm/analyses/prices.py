"""The premiums that a contract's losses call for."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from graphfm.analyses.losses import Means
from graphfm.analyses.marginal import Marginal
from graphfm.messages import InputError, quoted
from graphfm.names import normalise_name
from graphfm.rollup.data import LOSS
from graphfm.rollup.terms import ContractTerms

_EXAMPLE = (
    "Write sd=0.3 for a share of the deviation, capital=0.08@200 for a rate on the 1-in-200 TVaR, "
    "or net_capital=0.08@200 for one on its change net of retro."
)
_LOAD = re.compile(r"(?P<kind>sd|capital|netcapital)=(?P<rate>\d*\.?\d+)(?P<percent>%?)(?:@(?P<period>\d*\.?\d+))?")
_FIELDS = {"sd": ("deviation", ""), "capital": ("capital", "period"), "netcapital": ("net_capital", "net_period")}
"""For each kind of load, the fields of `Loads` that hold its rate and its return period."""


class Loads(NamedTuple):
    deviation: float = 0.0
    capital: float = 0.0
    period: float | None = None
    """The return period of the TVaR on which capital is held."""
    net_capital: float = 0.0
    net_period: float | None = None

    @property
    def periods(self) -> list[float]:
        return [period for period in (self.period, self.net_period) if period]

    def amount(self, deviation: float | None, marginal: Marginal) -> float | None:
        """A contract that joins no book has its own tail as its change."""
        if self.deviation and deviation is None:
            return None
        gross = marginal.gross.capital(self.period)
        net = (marginal.net or marginal.gross).capital(self.net_period)
        return self.deviation * (deviation or 0) + self.capital * gross + self.net_capital * net

    def to_json(self) -> dict[str, Any]:
        capital = {"capital": self.capital, "capital_return_period": self.period} if self.period else {}
        if self.net_period:
            capital |= {"net_capital": self.net_capital, "net_capital_return_period": self.net_period}
        return ({"sd": self.deviation} if self.deviation or not capital else {}) | capital


class Premiums(NamedTuple):
    """None where the first premium does not decide what is earned."""

    pure: float | None
    technical: float | None


def read_loads(given: str | Sequence[str] | Mapping[str, Any]) -> Loads | None:
    """From texts such as sd=0.3, or from a mapping such as {"sd": 0.3, "capital": (0.08, 200)}."""
    found: dict[str, float] = {}
    for text in _as_texts(given):
        load = _LOAD.fullmatch(normalise_name(text))
        if not load or (load["kind"] == "sd") == bool(load["period"]) or float(load["period"] or 1) < 1:
            raise InputError(f"--load is {quoted(text)}. {_EXAMPLE}")
        rate_field, period_field = _FIELDS[load["kind"]]
        rate = float(load["rate"]) / (100 if load["percent"] else 1)
        if rate_field in found:
            raise InputError(f"--load is {quoted(text)}. Give each kind once.")
        if rate > (1 if load["period"] else 10):
            raise InputError(f"--load is {quoted(text)}. 8% is written 0.08.")
        found[rate_field] = rate
        if load["period"]:
            found[period_field] = float(load["period"])
    return Loads(**found) if found else None


def _as_texts(given: str | Sequence[str] | Mapping[str, Any]) -> Sequence[str]:
    if not isinstance(given, Mapping):
        return [given] if isinstance(given, str) else given
    texts = []
    for name, value in given.items():
        written = "@".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
        texts.append(f"{name}={written}")
    return texts


def premiums(terms: ContractTerms, mean: Means, per_unit: Means, load: float | None) -> Premiums:
    """`per_unit` has the means of `OwnerKind.REINSTATEMENTS`: a contract with no premium still has those to earn."""
    if terms.has_unpriced_reinstatements or "AdjustmentPremium" in mean:
        return Premiums(None, None)
    cost: float | None
    if premium := terms.premium * terms.share:
        earned = mean.get("ReinstatementPremium", 0) / premium
        cost = -(mean.get("BrokerageFee", 0) + mean.get("ReinstatementBrokerage", 0)) / premium
    else:
        earned = -per_unit.get("ReinstatementPremium", 0)
        cost = None if terms.brokerage is None else terms.brokerage - per_unit.get("ReinstatementBrokerage", 0)
    loss = 0.0 - mean[LOSS]
    if load is None or cost is None or cost >= 1 + earned:
        return Premiums(loss / (1 + earned), None)
    return Premiums(loss / (1 + earned), (loss + load) / (1 + earned - cost))
