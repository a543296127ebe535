"""A vertex's output while it is being planned.

Scales, merges, type filters and fixed records are linear, so they are worked out here and cost nothing when the plan
runs.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.engine.steps.step import Shape, Step


class Fixed(NamedTuple):
    """A row that every trial has."""

    time: float
    type: int
    value: float
    tags: tuple[tuple[str, Any], ...] = ()
    """The tags of the inwards contract that booked it, where a retro sees it."""


class Mix(NamedTuple):
    """The results of some steps, each times a factor, and rows that every trial has."""

    parts: tuple[tuple[Step, float], ...] = ()
    records: tuple[Fixed, ...] = ()

    @classmethod
    def of(cls, step: Step) -> "Mix":
        return cls(((step, 1.0),))

    @property
    def types(self) -> list[int]:
        return sorted({row.type for row in self.records}.union(*(step.contents.types for step, _ in self.parts)))

    @property
    def shapes(self) -> list[Shape]:
        return sorted({shape for step, _ in self.parts for shape in step.contents.shapes})

    @property
    def columns(self) -> frozenset[str]:
        """The normalised metadata that any of its rows have."""
        return frozenset[str]().union(*(shape.columns for shape in self.shapes))

    def scaled(self, factor: float) -> "Mix":
        if factor == 1:
            return self
        parts = tuple([(step, weight * factor) for step, weight in self.parts])
        return Mix(parts, tuple([Fixed(row.time, row.type, row.value * factor, row.tags) for row in self.records]))

    def each(self, then: Callable[[Step], Step], records: Sequence[Fixed] = ()) -> "Mix":
        """For a linear operation, which can take the parts one by one."""
        return Mix(tuple([(then(step), factor) for step, factor in self.parts]), tuple(records))


NOTHING = Mix()


def merged(mixes: Sequence[Mix]) -> Mix:
    if len(mixes) == 1:
        return mixes[0]
    parts: dict[Step, float] = {}
    records: dict[tuple[float, int, Any], float] = {}
    for mix in mixes:
        for step, factor in mix.parts:
            _add(parts, step, factor)
        for row in mix.records:
            _add(records, (row.time, row.type, row.tags), row.value)
    rows = [Fixed(time, code, value, tags) for (time, code, tags), value in records.items()]
    return Mix(tuple(parts.items()), tuple(rows))


def _add(sums: dict[Any, float], key: Any, amount: float) -> None:
    total = sums.get(key, 0.0) + amount
    sums[key] = total if abs(total) > TOLERANCE * abs(amount) else 0.0
