"""Works out the figures as the sums by trial come, for a run that need keep nothing else."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from graphfm.engine.data.entries import NO_PEAKS, Entries
from graphfm.measures import WorstTrials
from graphfm.rollup.ranges import Trials
from graphfm.rollup.spill import SpillBuffer, Stored
from graphfm.rollup.statistics import Statistics, StatisticsAccumulator, StatisticsRequest, WorstTrialFinder


class StreamedFigures(NamedTuple):
    periods: Sequence[float]
    each: Statistics
    """The statistics of every series."""
    total: Statistics
    worst: WorstTrials | None
    """The total's worst trials, if it has tails."""

    def at(self, periods: Sequence[float]) -> "StreamedFigures":
        assert list(self.periods) == list(periods), "this run kept only other return periods"
        return self


class FigureStream:
    """A book's contributions need its worst trials, so a round's sums wait until its total shows which may be."""

    def __init__(self, trials: Trials, wanted: StatisticsRequest, has_total: bool) -> None:
        self._periods = wanted.periods
        self._each = StatisticsAccumulator(trials, wanted)
        self._total = StatisticsAccumulator(trials, StatisticsRequest(1, wanted.periods, [0] if has_total else []))
        self._finder = WorstTrialFinder(trials.count, wanted.periods) if has_total and wanted.periods else None
        self._buffer = SpillBuffer()
        self._candidates = SpillBuffer(share=0.1)
        self._waiting: list[Stored[Entries]] = []

    def add(self, sums: Entries) -> None:
        self._each.add(sums)
        if self._finder:
            self._waiting.append(self._buffer.add(sums._replace(peak=NO_PEAKS)))

    def close_round(self, total: Entries) -> Iterator[Stored[Entries]]:
        """Takes the book's sums by trial. Gives the round's sums in the trials that may be among its worst."""
        waiting = self._waiting
        self._waiting = []
        self._buffer = SpillBuffer()
        self._total.add(total)
        if self._finder:
            candidates = self._finder.add(total)
            yield from (self._candidates.add(sums().in_rows(candidates)) for sums in waiting)

    def finished(self) -> StreamedFigures:
        worst = self._finder.worst() if self._finder else None
        return StreamedFigures(self._periods, self._each.statistics(), self._total.statistics(), worst)
