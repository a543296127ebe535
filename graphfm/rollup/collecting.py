"""Collects the amounts of a roll-up's series, as the batches come or as whole rounds that others have run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from graphfm.cluster import Held
from graphfm.engine.data.batch import Setting
from graphfm.engine.data.entries import Entries
from graphfm.engine.plan.outcome import OccurrenceAmounts, Outcome, StepAmounts
from graphfm.engine.plan.request import AnyPlanner, Plan
from graphfm.jit import Ints
from graphfm.ledger.calendar import Cycle
from graphfm.messages import warn
from graphfm.names import normalise_name
from graphfm.rollup.data import Amounts, Owner, OwnerKind, Series
from graphfm.rollup.ranges import ONE_SERIES, TrialRange
from graphfm.rollup.rounds import Round
from graphfm.rollup.series import SeriesRequest
from graphfm.rollup.spill import SpillBuffer, Stored
from graphfm.rollup.stored import Ranges
from graphfm.rollup.streaming import FigureStream


class RoundSummary(NamedTuple):
    """All that a round has given but its amounts by occurrence."""

    by_trial: Sequence[Entries]
    total_by_trial: Entries | None
    """Set only in a run whose figures are streamed."""
    series: Sequence[Series]
    """The series of groups of rows, in the order in which this round numbered them."""
    cycles: set[tuple[int, Cycle]]
    warning: str | None
    entries: int


@dataclass(frozen=True)
class CollectorSetup:
    """What must be known of a plan in order to collect its outcomes. It can be sent to a worker."""

    whole: Sequence[Series]
    """The series before any column splits them into groups."""
    of_step: Mapping[int, Sequence[int]]
    """The series that each step gives."""
    columns: Mapping[Owner, tuple[str, ...]]
    first_trial: int
    setting: Setting
    by_occurrence: bool
    has_total: bool
    is_streamed: bool

    @classmethod
    def of(
        cls, series_request: SeriesRequest[AnyPlanner], plan: Plan[AnyPlanner], is_streamed: bool = False
    ) -> "CollectorSetup":
        return cls(
            whole=list(series_request.series),
            of_step=plan.series,
            columns=series_request.columns,
            first_trial=plan.planner.inputs.trials.start,
            setting=plan.planner.inputs.setting,
            by_occurrence=series_request.request.by_occurrence,
            has_total=series_request.has_total,
            is_streamed=is_streamed,
        )

    def one_round(self, outcomes: Iterable[Outcome]) -> tuple[Sequence[TrialRange], RoundSummary]:
        """Collects one round's outcomes, in the form that `Collector.add_round` takes."""
        collector = Collector(self, threads=1)
        for outcome in outcomes:
            collector.add(outcome)
        return collector.as_round()


class Collector:
    def __init__(self, setup: CollectorSetup, threads: int | None, stream: FigureStream | None = None) -> None:
        self._setup = setup
        self._threads = threads
        self._stream = stream
        self._numbers = {series: number for number, series in enumerate(setup.whole)}
        self._round = Round(setup.first_trial, setup.setting)
        self.buffer = SpillBuffer()
        self._warning: str | None = None
        # Other series, such as a vertex's, must not change which of the book's occurrences are joined.
        self._in_book = {
            step
            for step, series in setup.of_step.items()
            if any(setup.whole[number].owner.kind in (OwnerKind.CONTRACT, OwnerKind.RETRO_FILE) for number in series)
        }
        self._ranges: list[Stored[TrialRange]] = []
        """The ranges of every series, or just of the total if the others are not wanted by occurrence."""
        self._by_trial: list[Stored[Entries]] = []
        self._cycles: set[tuple[int, Cycle]] = set()
        self._entries = 0

    def add(self, outcome: Outcome) -> None:
        self._cycles.update(outcome.cycles.items())
        for sums in outcome.by_trial:
            self._add_sums(sums._replace(row=sums.row + np.int32(outcome.trials.start - self._setup.first_trial)))
        for amounts in outcome.by_occurrence:
            self._add_occurrences(amounts)
        if outcome.closes:
            self._close_round(outcome.closes)

    def as_round(self) -> tuple[Sequence[TrialRange], RoundSummary]:
        parts = [stored() for stored in self._ranges]
        is_streamed = self._setup.is_streamed
        summary = RoundSummary(
            by_trial=[stored() for stored in self._by_trial],
            total_by_trial=parts[0].by_trial(ONE_SERIES) if is_streamed else None,
            series=list(self._numbers)[len(self._setup.whole) :],
            cycles=self._cycles,
            warning=self._warning,
            entries=self._entries,
        )
        return [] if is_streamed else parts, summary

    def add_round(self, ranges: Ranges, summary: RoundSummary) -> None:
        self._cycles |= summary.cycles
        self._warning = self._warning or summary.warning
        self._entries += summary.entries
        for sums in summary.by_trial:
            self._add_sums(sums)
        if self._stream and summary.total_by_trial:
            self._by_trial += self._stream.close_round(summary.total_by_trial)
        if summary.series:
            numbers = np.append(np.arange(len(self._setup.whole), dtype=np.int32), self._numbered(summary.series))
            ranges = [cast("Held[TrialRange]", held).then(partial(_renumbered, numbers)) for held in ranges]
        self._ranges += ranges

    def amounts(self, series_request: SeriesRequest[AnyPlanner]) -> Amounts:
        if self._warning:
            warn(self._warning)
        return Amounts(
            series=list(self._numbers),
            fixed=series_request.fixed,
            exhaustion=series_request.exhaustion,
            cycles=self._cycles_by_owner(),
            ranges=self._ranges if self._setup.by_occurrence else None,
            by_trial=self._by_trial,
            total=() if self._setup.by_occurrence else self._ranges,
            streamed=self._stream.finished() if self._stream else None,
            entries=self._entries,
        )

    def _add_sums(self, sums: Entries) -> None:
        if self._stream:
            self._stream.add(sums)
        else:
            self._by_trial.append(self.buffer.add(sums))

    def _add_occurrences(self, amounts: OccurrenceAmounts) -> None:
        numbers = self._round.number(amounts.occurrences)
        for step in amounts.steps:
            entries = step.entries._replace(row=numbers.take(step.entries.row), series=self._series(step))
            self._round.add_entries(entries, amounts.timing if step.step in self._in_book else None)
            self._entries += len(step.entries.amount)
        if amounts.total is not None:
            self._round.add_to_total(numbers, amounts.total, amounts.timing)

    def _series(self, step: StepAmounts) -> Ints:
        if step.groups is None:
            return step.entries.series
        (whole,) = (self._setup.whole[number] for number in self._setup.of_step[step.step])
        names = list(map(normalise_name, self._setup.columns[whole.owner]))
        own = (Series(whole.owner, whole.type, tuple(zip(names, group, strict=True))) for group in step.groups)
        return self._numbered(own).take(step.entries.series)

    def _numbered(self, series: Iterable[Series]) -> Ints:
        """A group of rows gets its number when it is first seen."""
        return np.array([self._numbers.setdefault(each, len(self._numbers)) for each in series], np.int32)

    def _close_round(self, trials: range) -> None:
        if self._setup.by_occurrence:
            self._ranges += map(self.buffer.add, self._round.ranges(trials, self._threads))
        elif self._setup.has_total and self._stream:
            total = self._round.total(trials).by_trial(ONE_SERIES)
            self._by_trial += self._stream.close_round(total)
        elif self._setup.has_total:
            self._ranges.append(self.buffer.add(self._round.total(trials)))
        self._warning = self._warning or self._round.warning
        self._round = Round(self._setup.first_trial, self._setup.setting)

    def _cycles_by_owner(self) -> dict[Owner, Sequence[Cycle]]:
        cycles: dict[Owner, set[Cycle]] = {}
        for step, cycle in self._cycles:
            for series in (self._setup.whole[number] for number in self._setup.of_step[step]):
                if series.type in ("Loss", "Premium"):  # Others may be booked at a date, whatever their ledger has.
                    cycles.setdefault(series.owner, set()).add(cycle)
        return {owner: sorted(own) for owner, own in cycles.items()}


def _renumbered(numbers: Ints, part: TrialRange) -> TrialRange:
    return part._replace(series=numbers.take(part.series))
