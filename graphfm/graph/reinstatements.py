"""Which part of a year's loss each reinstatement restores. Both templates and prices use this."""

from collections.abc import Mapping
from typing import Any


def reinstatement_layers(contract: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each of its reinstatements, with the `attachment` and `limit` of a layer on what it pays in the year.

    The last limit within its own annual limit is not reinstated, since that cover could never be used.
    """
    limit = contract.get("limit_value") or 0
    annual_limit = contract.get("aggregate_limit_value")
    paid = contract.get("already_paid_value") or 0
    layers = []
    for number, each in enumerate(contract.get("reinstatements") or ()):
        start = number * limit
        width = None if each.get("unlimited") else limit
        if annual_limit is not None:
            room = max(annual_limit - limit - start, 0)
            width = room if width is None else min(width, room)
        if paid and width is not None:
            width = max(width - max(paid - start, 0), 0)
        layers.append(dict(each, attachment=max(start - paid, 0) if paid else start, limit=width))
    return layers
