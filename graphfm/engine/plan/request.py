"""Says which outputs are wanted, and makes the plan for them."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import polars as pl

from graphfm.engine.data.buckets import MEMBER
from graphfm.engine.plan.contracts import ContractPlanner
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.plan import Section, partition, section
from graphfm.engine.plan.rewrites import Rewrite, as_lane, as_lane_with_inuring
from graphfm.engine.steps.lanes import Lane, LaneOutput, SumLanes, SumOccurrences
from graphfm.engine.steps.layers import Span
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.output import OCCURRENCE_KEY, OutputRows
from graphfm.engine.steps.step import LOSS, Step
from graphfm.engine.steps.sums import SumGroups
from graphfm.ledger.columns import CORE
from graphfm.names import normalise_name

FEWEST_WITH_INURING = 4
"""Fewer such lanes on one source do not pay for a step that takes every occurrence."""

AnyPlanner = TypeVar("AnyPlanner", bound=ContractPlanner, covariant=True)


class LayerGroup(NamedTuple):
    """What lanes must have in common to be summed by one step."""

    sources: tuple[Step, ...]
    span: Span
    turn: float | None
    has_inuring: bool

    @classmethod
    def of(cls, lane: Lane) -> "LayerGroup":
        return cls(lane.sources, lane.span, lane.turn, lane.inuring_share > 0)


@dataclass(frozen=True)
class Plan(Generic[AnyPlanner]):
    planner: AnyPlanner
    sections: Sequence[Section]
    series: Mapping[int, Sequence[int]]
    """For the number of each step that gives amounts, the series that it gives."""
    columns: frozenset[str]
    """The normalised metadata that the rows asked for have."""


class Request(Generic[AnyPlanner]):
    """Amounts come by trial, or with `by_occurrence` by occurrence."""

    def __init__(self, planner: AnyPlanner, by_occurrence: bool = False) -> None:
        self.planner, self._steps = planner, planner.steps
        self.by_occurrence = by_occurrence
        self._rows: dict[Step, list[Hashable]] = {}
        self._row_columns: dict[str, pl.DataType] = {}
        self._grouped: dict[Step, Sequence[int]] = {}
        self._lanes: dict[LayerGroup, list[LaneOutput]] = {}
        self._with_inuring: dict[LayerGroup, list[tuple[LaneOutput, Mix]]] = {}
        self._has_lanes = Rewrite.LANES in planner.rewrites

    def rows(self, name: Hashable, mix: Mix, schema: Mapping[str, Any]) -> None:
        """The mix as a frame with these columns. See `row_schema`."""
        self._row_columns.update(schema)
        self._rows.setdefault(self._steps.add(OutputRows(mix, tuple(schema.items()))), []).append(name)

    @property
    def row_columns(self) -> pl.Schema:
        """Every column that the rows asked for have between them."""
        return pl.Schema(self._row_columns)

    def amounts(self, series: int, mix: Mix, in_total: float = 0.0) -> None:
        """The amounts of a mix of one record type. That part of them also goes to the book's total."""
        is_loss = frozenset(mix.types) == LOSS
        if not is_loss:
            for step, factor in mix.parts:
                self._add(LaneOutput(self._lane(step, factor), series, in_total))
        elif self._has_lanes and not mix.records and (lane := as_lane_with_inuring(mix.parts)):
            self._with_inuring.setdefault(LayerGroup.of(lane), []).append((LaneOutput(lane, series, in_total), mix))
        else:
            self._add_losses(series, mix, in_total)

    def sum_of_amounts(self, series: int, mix: Mix) -> None:
        """Only the sum over all trials, which is enough for a mean where the weights are even."""
        for step, factor in mix.parts:
            self._add(LaneOutput(self._lane(step, factor), series, 0.0, is_only_summed=True))

    def grouped_amounts(self, series: int, mix: Mix, by: tuple[str, ...]) -> None:
        """The amounts by occurrence, for each group of rows that agree in these columns."""
        if source := self._steps.gathered(mix):
            self._grouped[SumGroups(source, by).resolved()] = [series]

    def _add_losses(self, series: int, losses: Mix, in_total: float) -> None:
        if not losses.records and len(losses.parts) == 1:
            step, factor = losses.parts[0]
            if factor >= 0:
                self._add(LaneOutput(self._lane(step, factor), series, in_total))
                return
        # The largest occurrence of a sum cannot be found from those of its parts, so they are merged first.
        if whole := self._steps.gathered(losses):
            self._add(LaneOutput(self._lane(whole, 1.0), series, in_total))

    def _lane(self, step: Step, factor: float) -> Lane:
        return as_lane(step, factor) if self._has_lanes else Lane.plain(step, factor)

    def _add(self, output: LaneOutput) -> None:
        self._lanes.setdefault(LayerGroup.of(output.lane), []).append(output)

    def plan(self) -> Plan[AnyPlanner]:
        """Steps that give amounts are never shared, since each names its own series."""
        for alike in self._with_inuring.values():
            for output, losses in alike:
                if len(alike) < FEWEST_WITH_INURING:
                    self._add_losses(output.series, losses, output.in_total)
                else:
                    self._add(output)
        series: dict[Step, Sequence[int]] = {}
        for group, outputs in self._lanes.items():
            outputs.sort(key=lambda output: output.lane.attachments)
            sources = [self._steps.add(SumOccurrences(source)) for source in group.sources]
            series[SumLanes.of(sources, outputs, self.by_occurrence).resolved()] = [each.series for each in outputs]
        series |= self._grouped
        sections: list[Section] = []
        numbers: dict[Step, int] = {}
        for steps in partition([*series, *self._rows]) or [[]]:
            names = {step: self._rows.get(step, ()) for step in steps}
            sections.append(section(names, len(numbers), self.planner.rewrites))
            numbers |= {planned.step: planned.need.number for planned in sections[-1].steps}
        by_number = {numbers[step]: own for step, own in series.items()}
        return Plan(self.planner, sections, by_number, frozenset(map(normalise_name, self._row_columns)))


def row_schema(inputs: Inputs, mix: Mix, columns: Collection[str] | None = None) -> dict[str, pl.DataType]:
    """The columns of a mix's rows: with this metadata, or else with all that it has."""
    dtypes = inputs.schema | inputs.added_columns | {MEMBER: pl.Int32()}
    if columns is not None:
        wanted = set(map(normalise_name, columns))
    else:  # Labels that start with an underscore are for other vertices to read.
        shown = (name for name in dtypes if name in inputs.schema or not name.startswith("_"))
        wanted = set(map(normalise_name, shown)) & mix.columns
        if inputs.weights is not None and inputs.setting.weight:
            wanted.add(normalise_name(inputs.setting.weight))
        if inputs.hides_key and wanted & {*map(normalise_name, inputs.setting.key)}:
            dtypes[OCCURRENCE_KEY] = pl.String()
            wanted.add(normalise_name(OCCURRENCE_KEY))
    return {name: dtype for name, dtype in dtypes.items() if name in CORE or normalise_name(name) in wanted}
