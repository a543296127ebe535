"""Rewrites make a plan cheaper, and change no result. The tests run random graphs with each on and off."""

import math
from collections.abc import Sequence
from enum import Flag, auto

from graphfm.engine.data.batch import Need
from graphfm.engine.steps.lanes import Lane
from graphfm.engine.steps.layers import Layer, Span
from graphfm.engine.steps.merging import Merge
from graphfm.engine.steps.periods import ALL_YEAR, Period
from graphfm.engine.steps.sources import SetType
from graphfm.engine.steps.step import Step
from graphfm.ledger.source import NO_FLOOR


class Rewrite(Flag):
    FUSE = auto()
    SHARE = auto()
    LANES = auto()
    FLOORS = auto()


ALL = ~Rewrite(0)


class Rewriter:
    """Applies to each new step the rewrites that look no further than its inputs."""

    def __init__(self, chosen: Rewrite) -> None:
        self._fuses, self._shares = Rewrite.FUSE in chosen, Rewrite.SHARE in chosen
        self._made: dict[object, Step] = {}

    def __call__(self, step: Step) -> Step:
        step = fuse(step) if self._fuses else step
        return self.share(step) if self._shares else step.resolved()

    def share(self, step: Step) -> Step:
        """Equal steps are made once, which is how contracts share their common work."""
        key = step.key
        return self._made.get(key) or self._made.setdefault(key, step.resolved())


def fuse(step: Step) -> Step:
    """Two periods are one, and so are an attachment and the limit after it."""
    if type(step) is Layer and step.attachment is None and type(first := step.source) is Layer:
        if (first.limit, first.span, first.by, first.erode_by) == (math.inf, step.span, step.by, step.erode_by):
            return Layer(first.source, step.span, step.by, first.attachment, step.limit, step.erode_by)
    elif (
        type(step) is Period
        and type(outer := step.source) is Period
        and outer.in_force == (ALL_YEAR if step.in_force else None)
    ):
        start, end = max(outer.start, step.start), min(outer.end, step.end)
        return Period(outer.source, start, end, step.in_force, step.year_start or outer.year_start)
    return step


def as_lane(step: Step, factor: float) -> Lane:
    """Where only sums are wanted, the layers at the end of a step need no steps of their own."""
    plain = Lane.plain(step, factor)
    span: Span = "occurrence"
    attachment, limit, turn = 0.0, math.inf, step.contents.turn
    while True:
        if type(step) is SetType and (len(step.source.contents.types) == 1 or span == "occurrence"):
            step = step.source
        elif type(step) is Layer and _is_annual(step) and span in ("occurrence", step.span):
            limit = min(limit, max(step.limit - attachment, 0))  # On losses, a layer of a layer is a layer.
            span, attachment, step = step.span, attachment + (step.attachment or 0), step.source
        else:
            break
    branches = step.sources if isinstance(step, Merge) and set(step.factors) == {1} else (step,)
    layers = [each for each in branches if isinstance(each, Layer) and each.span == "occurrence" and not each.by]
    # Without an attachment a recovery passes, and annual layers treat recoveries in ways of their own.
    if len(layers) < len(branches) or (span != "occurrence" and any(each.attachment is None for each in layers)):
        return plain
    if len(layers) > 1 and len({each.home for each in layers}) > 1:
        return plain
    attachments = tuple([-math.inf if each.attachment is None else each.attachment for each in layers])
    sources, limits = tuple([each.source for each in layers]), tuple([each.limit for each in layers])
    return Lane(
        sources, span, attachments, limits, attachment, limit, factor, turn if span == "chronological" else None
    )


def _is_annual(layer: Layer) -> bool:
    return layer.span != "occurrence" and not layer.by and not layer.erode_by


def as_lane_with_inuring(parts: Sequence[tuple[Step, float]]) -> Lane | None:
    """Layers and a share of something else on the same rows, as a cat XL and the quota share that inures to it are."""
    if len(parts) != 2 or parts[0][0].home is not parts[1][0].home or min(factor for _, factor in parts) <= 0:
        return None
    for layers, (other, share) in (parts[::-1], parts):
        lane = as_lane(*layers)
        if min(lane.attachments) >= 0:
            attachments, limits = (*lane.attachments, math.inf), (*lane.limits, 0.0)
            sources = (*lane.sources, other)
            return lane._replace(sources=sources, attachments=attachments, limits=limits, inuring_share=share)
    return None


def push_floor(step: Step, after: Need) -> float:
    """The loss that an occurrence of the step's inputs must pass to matter, so that the reader can drop the rest."""
    if after.zeros and after.floor < 0:
        return NO_FLOOR
    floor = step.floor(after.floor)
    return floor * (1 - 1e-9) if floor > 0 else floor  # Rounding must not drop one that is just above it.
