"""The shares that each contract may have."""

import math
from typing import NamedTuple

import numpy as np

from graphfm.contracts.shares import share_path
from graphfm.graph.parts import SHARE_BOUNDS
from graphfm.jit import Flags, Floats
from graphfm.messages import InputError, Problems, listed, note, quoted
from graphfm.names import normalise_name
from graphfm.rollup.data import RollupContract, RollupData

_ROUNDING = 1e-9


class ShareBounds(NamedTuple):
    """Each has an entry for each inwards contract, and then for each retro."""

    low: Floats
    high: Floats
    step: Floats
    """0 where any share will do."""
    line: Floats
    """The least share above 0; 0 where there is none, or `low` is above 0."""

    @property
    def is_free(self) -> Flags:
        return self.low < self.high

    @property
    def is_discrete(self) -> Flags:
        return self.is_free & ((self.step > 0) | (self.line > 0))

    def relaxed(self) -> "ShareBounds":
        """Without the steps and the least lines."""
        return self._replace(step=np.zeros(len(self.low)), line=np.zeros(len(self.low)))

    def near(self, shares: Floats, radius: float) -> "ShareBounds":
        """Within that part of each one's range from these shares. One that has steps keeps its whole range."""
        reach = np.where(self.is_discrete, 1, radius) * (self.high - self.low)
        return self._replace(low=np.maximum(self.low, shares - reach), high=np.minimum(self.high, shares + reach))

    def rounded(self, shares: Floats, upwards: Flags) -> Floats:
        """Rounds each share up or down to one that is allowed."""
        steps = shares / np.where(self.step > 0, self.step, 1)
        whole = np.where(upwards, np.ceil(steps - 1e-6), np.floor(steps + 1e-6))
        shares = np.where(self.step > 0, np.round(whole * self.step, 12), shares)
        is_short = (shares > _ROUNDING) & (shares < self.line - _ROUNDING)
        shares = np.where(is_short, upwards * self.line, np.where(shares > _ROUNDING, np.maximum(shares, self.line), 0))
        return shares.clip(self.low, self.high)


class _Allowed(NamedTuple):
    """One contract's entry in `ShareBounds`."""

    low: float
    high: float
    step: float = 0.0
    line: float = 0.0


def bounds_of(data: RollupData) -> ShareBounds:
    rows = []
    problems = Problems()
    without_share = []
    for number, contract in enumerate(data.all_contracts):
        is_retro = number >= len(data.contracts)
        given = _given(contract)
        has_share = share_path(contract.written, contract.terms.share) is not None
        try:
            if given and not has_share:
                raise InputError(f"it has {listed(given)}, but no field share to choose. Make it a treaty.")
            is_free = bool(given) or (has_share and not is_retro)
            share = contract.terms.share
            rows.append(_allowed_shares(contract, given) if is_free else _Allowed(low=share, high=share))
            if not has_share and not is_retro and len(data.contracts) > 1:
                without_share.append(contract.id)
        except InputError as error:
            problems.append(f"contract {quoted(contract.id)}: {error}")
    problems.raise_any()
    if without_share:
        note(f"contract {listed(map(repr, without_share), 3)} has no field share, and so stays as it is.")
    return ShareBounds(
        low=np.array([row.low for row in rows], np.float64),
        high=np.array([row.high for row in rows], np.float64),
        step=np.array([row.step for row in rows], np.float64),
        line=np.array([row.line for row in rows], np.float64),
    )


def _given(contract: RollupContract) -> dict[str, float]:
    return {name: contract.written[name] for name in SHARE_BOUNDS if contract.written.get(name) is not None}


def _allowed_shares(contract: RollupContract, given: dict[str, float]) -> _Allowed:
    for name in SHARE_BOUNDS:
        tag = normalise_name(name)
        text = contract.tags.get(tag) or contract.tags.get(tag.replace("min", "minimum"))
        if name not in given and text is not None:
            raise InputError(f"{name} is a tag, {quoted(text)}. Give a share such as 5% in every cell, or a field.")
    written = contract.terms.share
    step = given.get("share_step", 0.0)
    low = given.get("min_share", 0.0)
    high = given.get("max_share", written)
    line = given.get("min_line", 0.0)
    most = "max_share" if "max_share" in given else "the share written"
    if low > high:
        remedy = "Lower the one or raise the other" if "max_share" in given else "Give max_share too"
        raise InputError(f"min_share is {low:g}, which is above {most}, {high:g}. {remedy}.")
    least, top = max(low, line), high
    if step:
        least = math.ceil(least / step - _ROUNDING) * step
        top = math.floor(high / step + _ROUNDING) * step
        least, top = round(least, 12), round(top, 12)
    if least <= top:
        return _Allowed(least, top, step) if low else _Allowed(0.0, top, step, line=least)
    if low or line > given.get("max_share", 1):
        raise InputError(f"no share from {max(low, line):g} to {most}, {high:g}, meets its terms. Widen that range.")
    return _Allowed(low=0.0, high=0.0)
