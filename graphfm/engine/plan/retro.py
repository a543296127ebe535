"""Plans a book's retro. It reads the book's amounts by occurrence and no ledger, so a roll-up can apply it again."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from graphfm.engine.data.batch import Setting
from graphfm.engine.plan.contracts import ContractPlanner
from graphfm.engine.plan.currencies import Money
from graphfm.engine.plan.graph_facts import unscaled
from graphfm.engine.plan.rewrites import ALL, Rewrite
from graphfm.engine.steps.annual import TrialFunction
from graphfm.engine.steps.filters import Where
from graphfm.engine.steps.merging import Merge, OfTypes, Records
from graphfm.engine.steps.mix import Fixed, Mix, merged
from graphfm.engine.steps.periods import Period
from graphfm.engine.steps.small_claims import SmallClaims
from graphfm.engine.steps.sources import INWARDS, ReadInwards, SetType
from graphfm.engine.steps.step import LOSS, Shape, Step, upstream
from graphfm.graph.graph import Graph
from graphfm.graph.ops import LossSet
from graphfm.graph.parts import Contract
from graphfm.jit import Floats
from graphfm.ledger.columns import PREMIUM_TYPES
from graphfm.ledger.ledger import Ledger
from graphfm.messages import warn
from graphfm.names import normalise_name

TaggedRecords = tuple[Mapping[str, Any], Sequence[Fixed]]
"""An inwards contract's tags, and the rows that it books in every trial."""


class Retro(NamedTuple):
    graph: Graph
    stages: Sequence[Sequence[Contract]]
    proportional: frozenset[str]
    """The ids of the contracts that take their part of the inwards premium."""

    @property
    def contracts(self) -> list[Contract]:
        return [contract for stage in self.stages for contract in stage]


class RetroSource(NamedTuple):
    """What the rows of a file that the retro names are like."""

    shape: Shape
    types: frozenset[int]


@dataclass(frozen=True)
class BookInputs:
    """What is known of a run once its ledgers are closed."""

    setting: Setting
    trials: range
    weights: Floats | None
    years: int
    start: float
    origin: float
    """What the first ledger's days or dates count from."""
    is_from_start: bool
    """The times of some ledger depend on `start`."""
    tags: frozenset[str]
    columns: frozenset[str]
    """The normalised metadata that the inwards contracts' rows have."""
    types: frozenset[int]
    """The record types of those rows."""
    retro_money: Mapping[str, Money]
    retro_files: Mapping[str, RetroSource]

    @property
    def ledgers(self) -> Sequence[Ledger]:
        return ()

    def money(self, contract: Contract) -> Money:
        return self.retro_money[contract.id]

    def origin_of(self, number: int) -> float:
        return self.origin

    def counts_from_start(self, number: int) -> bool:
        return self.is_from_start

    def file_number(self, name: str) -> int:
        """The number that one of `retro_files` has among the ledgers."""
        return INWARDS - 1 - list(self.retro_files).index(name)

    def is_tag(self, name: str) -> bool:
        """A ledger's column wins over a tag of its name."""
        is_tag = normalise_name(name) in self.tags
        is_column = normalise_name(name) in self.columns
        if is_tag and is_column:
            warn(f"{name} is both a tag and a ledger's column, and the column is used. Rename the tag to use that.")
        return is_tag and not is_column


def own_files(graph: Graph, contract: Contract) -> dict[LossSet, str]:
    """A name for each file that a retro contract reads."""
    operations = graph.operations_of(contract)
    files = dict.fromkeys(unscaled(op) for op in operations if isinstance(op, LossSet) and op.path)
    return {op: f"{contract.id}/{number}" for number, op in enumerate(files, 1)}


def _is_linear(step: Step) -> bool:
    if isinstance(step, Where):
        return "value" not in step.traits.reads
    return isinstance(step, ReadInwards | OfTypes | Period | Merge | SetType | Records | SmallClaims)


class RetroPlanner(ContractPlanner):
    inputs: BookInputs

    def __init__(
        self,
        retro: Retro,
        inputs: BookInputs,
        premiums: Sequence[TaggedRecords],
        rewrites: Rewrite = ALL,
        shares: Mapping[str, float] | None = None,
    ) -> None:
        """`shares` take the place of those that the contracts were written with."""
        super().__init__(retro.graph, inputs, rewrites)
        types = inputs.setting.types
        premium_types = frozenset(code for code, name in enumerate(types) if name in PREMIUM_TYPES)
        self.ceded_types = LOSS | premium_types if retro.proportional else LOSS
        self._stages = retro.stages
        self._subjects: dict[str, Mix] = {}
        self.gross = self._inwards(premiums)
        self.net = self.gross
        """What the retro leaves of the book."""
        for stage in retro.stages:
            taken = {each.id: self.ceded_types if each.id in retro.proportional else LOSS for each in stage}
            self._subjects |= {name: self.steps.of_types(self.net, types) for name, types in taken.items()}
            self._plan_links(stage)
            ceded = [self._plan_retro(each, taken[each.id], (shares or {}).get(each.id)).scaled(-1) for each in stage]
            self.net = self.steps.merged([self.net, *ceded])

    def reads(self, number: int) -> frozenset[str]:
        """The normalised tags and columns that the retro reads of the book, or of one of its own files."""
        steps = self._all_steps()
        names = frozenset[str]().union(*(step.traits.reads for step in steps if number in step.contents.ledgers))
        own = {self.inputs.file_number(name): file.shape.columns for name, file in self.inputs.retro_files.items()}
        return names & own.get(number, self.inputs.tags | self.inputs.columns)

    def is_linear(self, free: Collection[str], has_fixed_book: bool) -> bool:
        """Whether all that it cedes is linear in the shares of the `free` retro, or in the book's if those vary."""
        if not has_fixed_book:
            return not free and all(map(_is_linear, self._steps_of(self.contracts)))
        stages = [number for number, stage in enumerate(self._stages) if any(each.id in free for each in stage)]
        later = [each for stage in self._stages[min(stages, default=0) + 1 :] for each in stage]
        earlier = self._steps_of([each for each in self.contracts if each not in later])
        return len(stages) <= 1 and all(_is_linear(step) for step in self._steps_of(later) - earlier)

    def _all_steps(self) -> list[Step]:
        return upstream(*(step for mix in self.out_of.values() for step, _ in mix.parts))

    def _steps_of(self, contracts: Sequence[Contract]) -> set[Step]:
        return set(upstream(*(step for each in contracts for step, _ in self.output(each).parts)))

    def conditions(self) -> list[str] | None:
        """The conditions by which it chooses among the book's rows. None if it uses tags or columns in another way."""
        names = self.reads(INWARDS)
        reading = [step for step in self._all_steps() if step.traits.reads & {*names, "value"}]
        filters = [step for step in reading if isinstance(step, Where) and step.traits.reads <= names]
        is_all = len(filters) == len(reading) and not self.inputs.setting.computed
        return list(dict.fromkeys(step.expression for step in filters)) if is_all else None

    @property
    def losses_follow_premium(self) -> bool:
        """Whether what it cedes of the losses may depend on the book's premium, as under a cap on the loss ratio."""
        steps = upstream(*(step for step, _ in self.steps.of_types(self.net, LOSS).parts))
        has_ratios = any(isinstance(step, TrialFunction) and step.basis for step in steps)
        return self.ceded_types != LOSS and (has_ratios or any(isinstance(step, SetType | Records) for step in steps))

    def marked(self, tags: Mapping[str, Any]) -> tuple[tuple[str, Any], ...]:
        """An inwards contract's tags, as its fixed rows carry them. They are never empty, so they mark the row."""
        blank = dict.fromkeys(self.inputs.tags - self.inputs.columns)
        return tuple(sorted({**blank, **tags, "": None}.items()))

    def source(self, contract: Contract, money: Money, op: LossSet) -> Mix:
        if not op.path:
            return self._subjects[contract.id]
        name = own_files(self.graph, contract)[unscaled(op)]
        file = self.inputs.retro_files[name]
        return self._read(self.inputs.file_number(name), file.shape, file.types)

    def _read(self, number: int, shape: Shape, types: frozenset[int]) -> Mix:
        return Mix.of(self.steps.add(ReadInwards(number, shape, types, self.inputs.setting.has_small_claims)))

    def _inwards(self, premiums: Sequence[TaggedRecords]) -> Mix:
        """The book's losses, and its premiums if any retro takes them."""
        book = self.inputs
        records = []
        for own_tags, rows in premiums:
            tags = self.marked(own_tags)
            ceded = [row._replace(tags=tags) for row in rows if row.type in self.ceded_types - LOSS]
            records.append(Mix((), tuple(ceded)))
        shape = Shape("the book", book.tags | book.columns)
        return merged([self._read(INWARDS, shape, book.types & self.ceded_types), *records])

    def _plan_retro(self, contract: Contract, types: frozenset[int], share: float | None) -> Mix:
        """Gives what it takes from the book."""
        self._plan(contract)
        if share is not None:
            self._outputs[contract.id] = self.in_full(contract, self.treaty_terms(contract).share).scaled(share)
        taken = self.steps.of_types(self.output(contract), types)
        return Mix(taken.parts, tuple(row for row in taken.records if row.tags or row.type in LOSS))

    def _check_input(self, vertex: int) -> None:
        """A retro always has the book."""
