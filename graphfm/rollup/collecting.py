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
from graphfm.messages import normalise_name, warn
from graphfm.rollup.data import Amounts, Owner, OwnerKind, Series
from graphfm.rollup.ranges import ONE_SERIES, TrialRange
from graphfm.rollup.rounds import Round
from graphfm.rollup.series import SeriesRequest
from graphfm.rollup.spill import SpillBuffer, Stored
from graphfm.rollup.stored import Ranges
from graphfm.rollup.streaming import FigureStream


class RoundFindings(NamedTuple):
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
class Collecting:
    """What must be known of a plan in order to collect its outcomes. It can be sent to a worker."""

    whole: Sequence[Series]
    of_step: Mapping[int, Sequence[int]]
    """The series that each step gives."""
    columns: Mapping[Owner, tuple[str, ...]]
    first_trial: int
    setting: Setting
    by_occurrence: bool
    has_total: bool
    is_streamed: bool

    @classmethod
    def of(cls, asked: SeriesRequest[AnyPlanner], plan: Plan[AnyPlanner], is_streamed: bool = False) -> "Collecting":
        return cls(
            whole=list(asked.series),
            of_step=plan.series,
            columns=asked.columns,
            first_trial=plan.planner.inputs.trials.start,
            setting=plan.planner.inputs.setting,
            by_occurrence=asked.request.by_occurrence,
            has_total=asked.has_total,
            is_streamed=is_streamed,
        )

    def one_round(self, outcomes: Iterable[Outcome]) -> tuple[Sequence[TrialRange], RoundFindings]:
        """Collects one round's outcomes, in the form that `Collector.add_round` takes."""
        collector = Collector(self, threads=1)
        for outcome in outcomes:
            collector.add(outcome)
        return collector.as_round()


class Collector:
    def __init__(self, how: Collecting, threads: int | None, stream: FigureStream | None = None) -> None:
        self._how, self._threads, self._stream = how, threads, stream
        self._numbers = {series: number for number, series in enumerate(how.whole)}
        self._round = Round(how.first_trial, how.setting)
        self.buffer = SpillBuffer()
        self._warning: str | None = None
        # What is asked for besides, such as a vertex, must not change which occurrences of the book are one.
        self._in_book = {
            step
            for step, series in how.of_step.items()
            if any(how.whole[number].owner.kind in (OwnerKind.CONTRACT, OwnerKind.RETRO_FILE) for number in series)
        }
        self._ranges: list[Stored[TrialRange]] = []
        """The ranges of every series, or just of the total if the others are not wanted by occurrence."""
        self._by_trial: list[Stored[Entries]] = []
        self._cycles: set[tuple[int, Cycle]] = set()
        self._entries = 0

    def add(self, outcome: Outcome) -> None:
        self._cycles.update(outcome.cycles.items())
        for sums in outcome.by_trial:
            self._add_sums(sums._replace(row=sums.row + np.int32(outcome.trials.start - self._how.first_trial)))
        for amounts in outcome.by_occurrence:
            self._add_occurrences(amounts)
        if outcome.closes:
            self._close_round(outcome.closes)

    def as_round(self) -> tuple[Sequence[TrialRange], RoundFindings]:
        parts = [stored() for stored in self._ranges]
        is_streamed = self._how.is_streamed
        return [] if is_streamed else parts, RoundFindings(
            by_trial=[stored() for stored in self._by_trial],
            total_by_trial=parts[0].by_trial(ONE_SERIES) if is_streamed else None,
            series=list(self._numbers)[len(self._how.whole) :],
            cycles=self._cycles,
            warning=self._warning,
            entries=self._entries,
        )

    def add_round(self, ranges: Ranges, found: RoundFindings) -> None:
        self._cycles |= found.cycles
        self._warning = self._warning or found.warning
        self._entries += found.entries
        for sums in found.by_trial:
            self._add_sums(sums)
        if self._stream and found.total_by_trial:
            self._by_trial += self._stream.close_round(found.total_by_trial)
        if found.series:
            numbers = np.append(np.arange(len(self._how.whole), dtype=np.int32), self._numbered(found.series))
            ranges = [cast("Held[TrialRange]", held).then(partial(_renumbered, numbers)) for held in ranges]
        self._ranges += ranges

    def amounts(self, asked: SeriesRequest[AnyPlanner]) -> Amounts:
        if self._warning:
            warn(self._warning)
        return Amounts(
            series=list(self._numbers),
            fixed=asked.fixed,
            exhaustion=asked.exhaustion,
            cycles=self._cycles_by_owner(),
            ranges=self._ranges if self._how.by_occurrence else None,
            by_trial=self._by_trial,
            total=() if self._how.by_occurrence else self._ranges,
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
        (whole,) = (self._how.whole[number] for number in self._how.of_step[step.step])
        names = list(map(normalise_name, self._how.columns[whole.owner]))
        own = (Series(whole.owner, whole.type, tuple(zip(names, group, strict=True))) for group in step.groups)
        return self._numbered(own).take(step.entries.series)

    def _numbered(self, series: Iterable[Series]) -> Ints:
        """A group of rows gets its number when it is first seen."""
        return np.array([self._numbers.setdefault(each, len(self._numbers)) for each in series], np.int32)

    def _close_round(self, trials: range) -> None:
        if self._how.by_occurrence:
            self._ranges += map(self.buffer.add, self._round.ranges(trials, self._threads))
        elif self._how.has_total and self._stream:
            total = self._round.total(trials).by_trial(ONE_SERIES)
            self._by_trial += self._stream.close_round(total)
        elif self._how.has_total:
            self._ranges.append(self.buffer.add(self._round.total(trials)))
        self._warning = self._warning or self._round.warning
        self._round = Round(self._how.first_trial, self._how.setting)

    def _cycles_by_owner(self) -> dict[Owner, Sequence[Cycle]]:
        cycles: dict[Owner, set[Cycle]] = {}
        for step, cycle in self._cycles:
            for series in (self._how.whole[number] for number in self._how.of_step[step]):
                if series.type in ("Loss", "Premium"):  # Others may be booked at a date, whatever their ledger has.
                    cycles.setdefault(series.owner, set()).add(cycle)
        return {owner: sorted(own) for owner, own in cycles.items()}


def _renumbered(numbers: Ints, part: TrialRange) -> TrialRange:
    return part._replace(series=numbers.take(part.series))
