"""Rewrites make a plan cheaper, and change no result. The tests run random graphs with each on and off."""

import math
from collections.abc import Sequence
from enum import Flag, auto
from typing import NamedTuple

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
    if type(step) is Layer and type(step.source) is Layer:
        first = step.source
        has_same_groups = first.span == step.span and first.by == step.by and first.erode_by == step.erode_by
        if first.limit == math.inf and step.attachment is None and has_same_groups:
            return Layer(first.source, step.span, step.by, first.attachment, step.limit, step.erode_by)
    elif type(step) is Period and type(step.source) is Period:
        outer = step.source
        if outer.in_force == (ALL_YEAR if step.in_force else None):
            start, end = max(outer.start, step.start), min(outer.end, step.end)
            return Period(outer.source, start, end, step.in_force, step.year_start or outer.year_start)
    return step


class _AnnualLayer(NamedTuple):
    """The annual layers at the end of a step, taken as one."""

    source: Step
    span: Span
    """It is "occurrence" if there are none."""
    attachment: float
    limit: float


def as_lane(step: Step, factor: float) -> Lane:
    """Where only sums are wanted, the layers at the end of a step need no steps of their own."""
    source, span, aggregate_attachment, aggregate_limit = _annual_layer(step)
    layers = _occurrence_layers(source)
    # Without an attachment a recovery passes, and annual layers treat recoveries in ways of their own.
    if not layers or (span != "occurrence" and any(each.attachment is None for each in layers)):
        return Lane.plain(step, factor)
    sources = tuple([each.source for each in layers])
    attachments = tuple([-math.inf if each.attachment is None else each.attachment for each in layers])
    limits = tuple([each.limit for each in layers])
    turn = step.contents.turn if span == "chronological" else None
    return Lane(sources, span, attachments, limits, aggregate_attachment, aggregate_limit, factor, turn)


def _annual_layer(step: Step) -> _AnnualLayer:
    span: Span = "occurrence"
    attachment, limit = 0.0, math.inf
    while True:
        if type(step) is SetType and (len(step.source.contents.types) == 1 or span == "occurrence"):
            step = step.source
        elif type(step) is Layer and _is_annual(step) and span in ("occurrence", step.span):
            limit = min(limit, max(step.limit - attachment, 0))  # On losses, a layer of a layer is a layer.
            attachment += step.attachment or 0
            span = step.span
            step = step.source
        else:
            return _AnnualLayer(step, span, attachment, limit)


def _occurrence_layers(step: Step) -> list[Layer]:
    """The occurrence layers on one set of rows whose sum is the step. Empty if it is anything else."""
    branches = step.sources if isinstance(step, Merge) and set(step.factors) == {1} else (step,)
    layers = [each for each in branches if isinstance(each, Layer) and each.span == "occurrence" and not each.by]
    if len(layers) < len(branches):
        return []
    if len(layers) > 1 and len({each.home for each in layers}) > 1:
        return []
    return layers


def _is_annual(layer: Layer) -> bool:
    return layer.span != "occurrence" and not layer.by and not layer.erode_by


def as_lane_with_inuring(parts: Sequence[tuple[Step, float]]) -> Lane | None:
    """Layers and a share of something else on the same rows, as a cat XL and the quota share that inures to it are."""
    if len(parts) != 2:
        return None
    (first, first_factor), (second, second_factor) = parts
    if first.home is not second.home or min(first_factor, second_factor) <= 0:
        return None
    lane = _with_inuring(as_lane(second, second_factor), first, first_factor)
    return lane or _with_inuring(as_lane(first, first_factor), second, second_factor)


def _with_inuring(lane: Lane, inuring: Step, share: float) -> Lane | None:
    """None unless all the lane's layers have attachments."""
    if min(lane.attachments) < 0:
        return None
    return lane._replace(
        sources=(*lane.sources, inuring),
        attachments=(*lane.attachments, math.inf),
        limits=(*lane.limits, 0.0),
        inuring_share=share,
    )


def push_floor(step: Step, after: Need) -> float:
    """The loss that an occurrence of the step's inputs must pass to matter, so that the reader can drop the rest."""
    if after.zeros and after.floor < 0:
        return NO_FLOOR
    floor = step.floor(after.floor)
    return floor * (1 - 1e-9) if floor > 0 else floor  # Rounding must not drop one that is just above it.
