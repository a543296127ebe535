"""The arithmetic of a layer, which every kernel shares. Losses are positive here."""

from typing import Any

TOLERANCE = 1e-12
"""Amounts this close, relatively, are equal, so that rounding never chooses a branch."""


def add(a: float, b: float) -> float:
    """A sum in which amounts that cancel leave exactly nothing."""
    total = a + b
    return total if abs(total) > TOLERANCE * abs(b) else 0.0


def layer(loss: float, attachment: float, least: float, limit: float) -> float:
    """`least` is 0, or minus infinity where there is no attachment and so a recovery passes."""
    return layer_past(loss, attachment, margin_of(attachment, least), limit)


def margin_of(attachment: Any, least: Any) -> Any:
    """What the excess of a loss must pass to be paid."""
    return least + TOLERANCE * abs(attachment)


def layer_past(loss: float, attachment: float, margin: float, limit: float) -> float:
    excess = loss - attachment
    return min(excess if excess > margin else 0.0, limit)


def erode(
    loss: float, retained: float, available: float, attachment: float, least: float, limit: float
) -> tuple[float, float, float]:
    """What an annual layer pays on one occurrence, and what is left of its attachment and limit for the next."""
    excess = loss - retained if abs(loss - retained) > TOLERANCE * attachment else 0.0
    above = max(excess, least)
    paid = min(above, available)
    left = available - max(paid, 0.0)
    return paid, above - excess, 0.0 if left < TOLERANCE * limit else left
