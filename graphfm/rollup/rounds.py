"""Joins what all the sections of a plan paid in one round of trials, occurrence by occurrence."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from graphfm.engine.data.batch import Setting
from graphfm.engine.data.entries import Entries
from graphfm.engine.data.joining import Member, join
from graphfm.engine.data.numbering import OccurrenceIndex, in_order
from graphfm.engine.data.rows import Occurrences
from graphfm.engine.data.timing import Timing
from graphfm.engine.kernels.flows import add_at
from graphfm.jit import Floats, Ints, Longs
from graphfm.rollup import kernels
from graphfm.rollup.ranges import TrialRange
from graphfm.rollup.spill import SpillBuffer, Stored
from graphfm.threads import on_threads

RANGE_ENTRIES = 1_500_000
"""A range has about this many entries, so that the work on one needs no fresh memory."""


class _Block(NamedTuple):
    entries: Stored[Entries]
    is_joined: bool


class Round:
    def __init__(self, first_trial: int, setting: Setting) -> None:
        """`first_trial` is that of the whole run."""
        self._first_trial = first_trial
        self._setting = setting
        self._index = OccurrenceIndex()
        self._members: list[Member] = []
        self.warning: str | None = None
        """About files whose events stay apart. It is set by `total` or `ranges`."""
        self._buffer = SpillBuffer(share=0.5)
        self._blocks: list[_Block] = []
        self._sizes = np.zeros((2, 0), np.int64)
        """How many entries each occurrence has: of blocks that keep their occurrences, and of those that are joined."""
        self._total = np.zeros(0)

    def number(self, occurrences: Occurrences) -> Ints:
        numbers = self._index.add_distinct(occurrences)
        if len(self._total) < self._index.count:
            more = 2 * self._index.count - len(self._total)
            self._sizes = np.pad(self._sizes, [(0, 0), (0, more)])
            self._total = np.pad(self._total, (0, more))
        return numbers

    def add_entries(self, entries: Entries, timing: Timing | None) -> None:
        """Their rows are this round's numbers, in order of trial. Without `timing`, they join no other occurrence."""
        np.add.at(self._sizes[int(timing is not None)], entries.row, np.diff(entries.start))
        self._blocks.append(_Block(self._buffer.add(entries), timing is not None))
        if timing:
            self._members.append(Member(timing, entries.row))

    def add_to_total(self, numbers: Ints, loss: Floats, timing: Timing) -> None:
        add_at(numbers, loss, self._total)
        self._members.append(Member(timing, numbers))

    def total(self, trials: range) -> TrialRange:
        occurrences, target = self._joined()
        total = _moved(self._total[: self._index.count], target)
        order = in_order(occurrences)
        order = order[total.take(order) != 0]
        return TrialRange.of_one_series(self._empty(trials), occurrences.take(order), total.take(order))

    def _joined(self) -> tuple[Occurrences, Longs | None]:
        """The occurrences, and the one that each is joined to. That is None if none are joined."""
        occurrences = self._index.occurrences
        joined = join(occurrences, self._members, self._setting.join, self._setting.has_times)
        self.warning = joined.warning
        return occurrences._replace(time=joined.time), joined.target

    def ranges(self, trials: range, threads: int | None) -> Iterator[TrialRange]:
        """The entries in order of occurrence. Those of one occurrence stay in the order in which they came."""
        occurrences, target = self._joined()
        kept, joined = self._sizes[:, : self._index.count]
        sizes = kept + _moved(joined, target)
        order = in_order(occurrences)
        order = order if target is None else order[sizes.take(order) > 0]
        occurrences = occurrences.take(order)
        rank = np.empty(len(sizes), np.int32)
        rank[order] = np.arange(len(order))
        ranks = {False: rank, True: rank if target is None else rank.take(target)}  # By `_Block.is_joined`.
        start = np.concatenate([[0], np.cumsum(sizes.take(order))])
        trial_cuts = _trial_cuts(occurrences.trial, start, trials)
        cuts = np.searchsorted(occurrences.trial, trial_cuts)
        block_cuts = [np.searchsorted(ranks[block.is_joined].take(block.entries().row), cuts) for block in self._blocks]

        def build(n: int) -> TrialRange:
            first, stop = cuts[n], cuts[n + 1]
            series = np.empty(start[stop] - start[first], np.int32)
            amount = np.empty(start[stop] - start[first])
            own_start = start[first : stop + 1] - start[first]
            free = own_start.copy()
            new_rows = {each: ranks[each] - np.int32(first) for each in {block.is_joined for block in self._blocks}}
            for block, own_cuts in zip(self._blocks, block_cuts, strict=True):
                begin, end = own_cuts[n], own_cuts[n + 1]
                if begin < end:
                    entries = block.entries()
                    new_row = new_rows[block.is_joined]
                    rows = entries.row[begin:end], entries.start[begin : end + 1]
                    kernels.place_entries(*rows, entries.series, entries.amount, new_row, free, series, amount)
            own = occurrences.take(np.arange(first, stop))
            empty = self._empty(range(trial_cuts[n], trial_cuts[n + 1]))
            return empty._replace(occurrences=_with_own_texts(own), start=own_start, series=series, amount=amount)

        return on_threads(build, range(len(cuts) - 1), threads if len(cuts) > 2 else 1, ahead=1)

    def _empty(self, trials: range) -> TrialRange:
        none = np.zeros(0, np.int64)
        return TrialRange(
            positions=range(trials.start - self._first_trial, trials.stop - self._first_trial),
            first_trial=self._first_trial,
            occurrences=Occurrences(none, np.zeros(0), none, {}),
            start=np.zeros(1, np.int64),
            series=np.zeros(0, np.int32),
            amount=np.zeros(0),
        )


def _moved(amounts: Any, target: Longs | None) -> Any:
    """Each occurrence's amount goes to the one that it is joined to."""
    return amounts if target is None else np.bincount(target, amounts, len(amounts)).astype(amounts.dtype)


def _trial_cuts(trial: Longs, start: Longs, trials: range) -> list[int]:
    """Where each range begins, and where the last ends."""
    full = np.searchsorted(start, np.arange(RANGE_ENTRIES, start[-1], RANGE_ENTRIES), "right") - 1
    return sorted({trials.start, *trial.take(full).tolist(), trials.stop})


def _with_own_texts(occurrences: Occurrences) -> Occurrences:
    if not occurrences.texts:
        return occurrences
    keys = np.unique(occurrences.key).tolist()
    return occurrences._replace(texts={key: occurrences.texts[key] for key in keys if key in occurrences.texts})
