"""What every step declares, and what follows from that before anything runs."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.clock import YearStart

LOSS = frozenset({0})
NO_COLUMNS = frozenset[str]()
CORE_COLUMNS = frozenset({"trial", "time", "type", "value"})
PROJECTED = "a projection"


class Caps(NamedTuple):
    """The most that some losses can be. Infinite where no limit shows it."""

    annual: float = math.inf
    occurrence: float = math.inf
    limit: float = math.inf
    """The limit of one occurrence or risk, as the market quotes it, whatever annual terms follow."""


NO_CAPS = Caps()


class Traits(NamedTuple):
    """All that the planner must know of a step. No field has a default, so that none can be forgotten."""

    reads: frozenset[str]
    """The normalised metadata by which it tells rows apart."""
    sees_zeros: bool
    """It treats an occurrence of 0 differently from no occurrence."""
    keeps_rows: bool
    """Its result is on its input's buckets, so each row keeps its identity."""
    caps: Caps


class Shape(NamedTuple):
    """The normalised metadata that some rows have."""

    maker: str
    """What made them so, in the user's words."""
    columns: frozenset[str]


class Contents(NamedTuple):
    """What a step's result may hold."""

    types: frozenset[int]
    shapes: frozenset[Shape]
    ledgers: frozenset[int]
    moved_by: frozenset["Step"]
    """The hours clauses that have changed its rows' times."""
    renewed_by: frozenset["Step"]
    """The steps that have made new rows, which can no longer be told by their input rows."""
    year_start: YearStart | None = None
    """The start of the last period that its rows passed."""
    has_small_claims: bool = False

    @classmethod
    def joined(cls, parts: Sequence["Contents"]) -> "Contents":
        """Rows of several periods are taken in the order of the earliest, unless some have none."""
        starts = {each.year_start for each in parts if each.ledgers}
        return cls(
            types=frozenset[int]().union(*[each.types for each in parts]),
            shapes=frozenset[Shape]().union(*[each.shapes for each in parts]),
            ledgers=frozenset[int]().union(*[each.ledgers for each in parts]),
            moved_by=frozenset["Step"]().union(*[each.moved_by for each in parts]),
            renewed_by=frozenset["Step"]().union(*[each.renewed_by for each in parts]),
            year_start=None if None in starts else min(filter(None, starts), key=attrgetter("inception"), default=None),
            has_small_claims=any(each.has_small_claims for each in parts),
        )

    @property
    def turn(self) -> float | None:
        return self.year_start.turn if self.year_start else None

    @property
    def only_type(self) -> int | None:
        """The code of its record type, if it has just one."""
        return min(self.types) if len(self.types) == 1 else None


@dataclass_transform(eq_default=False, frozen_default=True)
class Step:
    """Each subclass is a dataclass, compared by identity. `Steps.add` gives back an equal step where there is one.

    Only the type checker holds them frozen and abstract, since a book makes tens of thousands.
    """

    # `resolved` sets these.
    contents: Contents
    caps: Caps
    home: "Step"
    """The step that made the buckets of its result."""
    _identity: ClassVar["attrgetter[Any]"]

    def __init_subclass__(cls) -> None:
        made: Any = dataclass(eq=False, repr=False)(cls)
        made._identity = attrgetter("__class__", *(field.name for field in fields(made)))

    @property
    @abstractmethod
    def inputs(self) -> tuple["Step", ...]: ...

    @property
    @abstractmethod
    def traits(self) -> Traits: ...

    @abstractmethod
    def floor(self, after: float) -> float:
        """The floor of its inputs, where `after` is that of its result. See Need."""

    @abstractmethod
    def run(self, batch: Batch, need: Need, *inputs: Any) -> Any: ...

    def holds(self, given: Contents) -> Contents:
        """What its result may hold. `given` is what its inputs hold between them."""
        return given

    @property
    def key(self) -> object:
        """Equal for steps that do the same."""
        return self._identity(self)

    def resolved(self) -> Self:
        """Works out what follows from its inputs. They are resolved, so a long chain needs no recursion."""
        inputs, traits = self.inputs, self.traits
        if len(inputs) == 1 or (len(inputs) == 2 and inputs[0].contents is inputs[1].contents):
            given = inputs[0].contents
        else:
            given = Contents.joined([step.contents for step in inputs])
        self.contents = self.holds(given)
        self.caps = traits.caps
        self.home = inputs[0].home if traits.keeps_rows else self
        return self


class Unary(Step):
    source: Step

    @property
    def inputs(self) -> tuple[Step, ...]:
        return (self.source,)


def upstream(*steps: Step) -> list[Step]:
    """These steps and all that they read, each after its inputs.

    One output is finished before the next is begun, so that few results are alive at once.
    """
    order: dict[Step, None] = {}
    pending = [(step, False) for step in reversed(steps)]
    while pending:
        step, is_ready = pending.pop()
        if is_ready:
            order[step] = None
        elif step not in order:
            pending += [(step, True), *((each, False) for each in reversed(step.inputs))]
    return list(order)
