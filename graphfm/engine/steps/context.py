"""What an operation can use while it is being planned, and the register of the function that plans each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import chain, product
from typing import Any, NamedTuple, Protocol, TypeVar

from graphfm.engine.data.batch import Setting
from graphfm.engine.steps.merging import Merge, OfTypes, Records
from graphfm.engine.steps.mix import NOTHING, Mix, merged
from graphfm.engine.steps.step import CORE_COLUMNS, LOSS, PROJECTED, Shape, Step, upstream
from graphfm.graph.graph import Graph
from graphfm.graph.ops import LossSet, Operation
from graphfm.graph.parts import Contract, Edge
from graphfm.messages import InputError, suggest, warn
from graphfm.names import normalise_name

Planning = TypeVar("Planning", bound=Callable[[Any, Mix, "PlanContext"], Mix])
_MOST_PARTS = 2
PLANNERS: dict[type[Operation], Callable[[Any, Mix, "PlanContext"], Mix]] = {}


def plans(*kinds: type[Operation]) -> Callable[[Planning], Planning]:
    """Marks the function that turns these operations and their input into their output."""

    def register(function: Planning) -> Planning:
        PLANNERS.update(dict.fromkeys(kinds, function))
        return function

    return register


class Steps:
    """Makes steps. Each passes through `rewrite`, which may give back a simpler or an earlier one."""

    def __init__(self, setting: Setting, rewrite: Callable[[Step], Step]) -> None:
        self.setting = setting
        self.add = rewrite
        self._codes = {normalise_name(name): code for code, name in enumerate(setting.types)}
        self.all_types = frozenset(self._codes.values())
        self.has_terms = False
        self.terms_on_types: dict[int, frozenset[int]] = {}
        """The record types that each term gets, by its vertex, unless it plainly gets only losses."""
        self.under_shared_limit: dict[int, Mix] = {}
        """The losses that leave each SharedLimit, by its vertex. Those of one group are all planned at once."""

    def code(self, name: str) -> int:
        return self._codes[normalise_name(name)]

    def codes(self, names: Sequence[str]) -> frozenset[int]:
        """The codes of these record types, leaving out any that no row can have."""
        for name in names:
            if normalise_name(name) not in self._codes and get_close_matches(normalise_name(name[:200]), self._codes):
                warn(f"no row has the record type {name!r}. {suggest(name, self.setting.types)}")
        return frozenset([self._codes[normalise_name(name)] for name in names if normalise_name(name) in self._codes])

    def of_types(self, mix: Mix, codes: frozenset[int]) -> Mix:
        parts = []
        for step, factor in mix.parts:
            if step.contents.types <= codes:
                parts.append((step, factor))
            elif kept := step.contents.types & codes:
                parts.append((self.add(OfTypes(step, kept)), factor))
        return Mix(tuple(parts), tuple([row for row in mix.records if row.type in codes]))

    def without_records(self, mix: Mix) -> Mix:
        """The same rows, with the fixed ones coming from a step."""
        return Mix((*mix.parts, (self.add(Records(mix.records)), 1.0))) if mix.records else mix

    def gathered(self, mix: Mix) -> Step | None:
        """One step that holds the whole mix."""
        parts = self.without_records(mix).parts if mix.records else mix.parts
        if len(parts) == 1 and parts[0][1] == 1:
            return parts[0][0]
        return self._merge(parts) if parts else None

    def _merge(self, parts: Sequence[tuple[Step, float]]) -> Step:
        sources, factors = zip(*parts, strict=True)
        return self.add(Merge(sources, factors))

    def compact(self, mix: Mix) -> Mix:
        """Many parts on the same rows become one. Or else each filtered stage of inuring would double their number."""
        if len(mix.parts) <= _MOST_PARTS:
            return mix
        alike: dict[object, list[tuple[Step, float]]] = {}
        for step, factor in mix.parts:
            kind = step.home, step.contents.types, step.contents.has_small_claims
            alike.setdefault(kind, []).append((step, factor))
        parts: list[tuple[Step, float]] = []
        for own in alike.values():
            parts += [(self._merge(own), 1.0)] if len(own) > _MOST_PARTS else own
        return mix._replace(parts=tuple(parts))

    def whole(self, mix: Mix, then: Callable[[Step], Step]) -> Mix:
        """For an operation that is not linear, and so must see all its input at once."""
        source = self.gathered(mix)
        return Mix(((self.add(then(source)), 1.0),)) if source else NOTHING

    def on_losses(self, mix: Mix, then: Callable[[Step], Step]) -> Mix:
        """As `whole`, but other record types pass by."""
        return merged([self.whole(self.of_types(mix, LOSS), then), self.of_types(mix, self.all_types - LOSS)])

    def merged(self, mixes: Sequence[Mix]) -> Mix:
        """Losses that an hours clause has moved are merged at once, so that no filter parts a row from its recovery."""
        mix = merged(mixes)
        if len(mixes) == 1 or not any(step.contents.moved_by for step, _ in mix.parts):
            return mix
        losses = self.of_types(mix, LOSS)
        subtracted = [step.contents for step, factor in losses.parts if factor < 0]
        added = [step.contents for step, factor in losses.parts if factor > 0]
        for recovery, loss in product(subtracted, added):
            if recovery.moved_by != loss.moved_by and recovery.renewed_by != loss.renewed_by:
                raise InputError(
                    "A recovery that has been through both an hours clause and a projection cannot be netted against "
                    "its loss. Remove the projection, or put it before the two part."
                )
        whole = self.gathered(losses) if len({step.contents.moved_by for step, _ in losses.parts}) > 1 else None
        return merged([Mix.of(whole), self.of_types(mix, self.all_types - LOSS)]) if whole else mix

    def check_columns(self, names: Iterable[str], mix: Mix, user: str, in_all: bool = True) -> None:
        """Raises if some rows lack one of these columns, since they would be pooled or dropped in silence.

        Unless `in_all`, such rows may be a group of their own, so long as other rows have the column.
        """
        for name in names:
            lacking = [shape for shape in mix.shapes if normalise_name(name) not in shape.columns]
            if not lacking or normalise_name(name) in CORE_COLUMNS:
                continue
            is_own_group = not in_all and normalise_name(name) in mix.columns
            if is_own_group and not _nets_a_projection(mix, lacking):
                continue
            known = sorted(self.setting.columns.get(column, column) for column in lacking[0].columns)
            raise InputError(
                f"{user} uses the metadata column {name!r}, which the rows of {lacking[0].maker} lack. "
                + suggest(name, known)
            )


def _nets_a_projection(mix: Mix, lacking: Sequence[Shape]) -> bool:
    """Whether projected rows are subtracted. Those recoveries would be grouped apart from their losses."""
    if not any(shape.maker == PROJECTED for shape in lacking):
        return False
    merges = (step for step in upstream(*(step for step, _ in mix.parts)) if isinstance(step, Merge))
    parts = chain(mix.parts, *(zip(step.sources, step.factors, strict=True) for step in merges))
    return any(factor < 0 and step.contents.renewed_by for step, factor in parts)


class PlanLinks(Protocol):
    """What a vertex that names other contracts may ask about them."""

    def group_of(self, vertex: int) -> Sequence["PlanContext"]:
        """The vertices that share its limit, with their inputs planned. The first is planned before the others."""

    def cut_below(self, vertex: int) -> Mix:
        """The losses that annual limits have cut from the layers below a Shortfall."""

    def output_named_by(self, vertex: int) -> Mix:
        """The output of the contract that a ContractOutput names, at a share of 100%."""


class PlanContext(NamedTuple):
    """One vertex of one contract."""

    steps: Steps
    graph: Graph
    incoming: Sequence[Sequence[Edge]]
    outgoing: Sequence[Sequence[Edge]]
    into: Mapping[int, Mix]
    """The input of each vertex planned so far."""
    source: Callable[[LossSet], Mix]
    origin_of: Callable[[int], float]
    """What a ledger's days or dates count from, by its number."""
    links: "PlanLinks"
    fx_rate: float
    """What a unit of the contract's own currency is worth in the results'."""
    contract: Contract
    is_local: bool
    """The contract's ledgers name no currency."""
    vertex: int

    @property
    def name(self) -> str:
        return f"Vertex {self.graph.vertices[self.vertex].id!r}"

    def amount(self, amount: float, currency: str | None) -> float:
        return amount * (self.steps.setting.rates[currency.upper()] if currency else self.fx_rate)

    def on_terms(self, mix: Mix, then: Callable[[Step], Step]) -> Mix:
        """As `Steps.whole`, for a term that sums all the record types that it gets."""
        if len(mix.parts) != 1 or mix.records or mix.parts[0][0].contents.types != LOSS:
            self.steps.terms_on_types[self.vertex] = frozenset(mix.types)
        self.steps.has_terms = True
        return self.steps.whole(mix, then)

    def before(self, vertex: int) -> int | None:
        """The vertex that feeds this one, if there is just one and its edge is plain."""
        edges = self.incoming[vertex]
        return edges[0].source if len(edges) == 1 and edges[0].is_plain else None
