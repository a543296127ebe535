"""The step that gives the amounts of many layers on the same losses at once, by trial or by occurrence."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import Flow
from graphfm.engine.data.clock import contract_order
from graphfm.engine.data.entries import Entries
from graphfm.engine.kernels import lanes as kernels
from graphfm.engine.kernels.arithmetic import margin_of
from graphfm.engine.kernels.few_lanes import sum_each_lane
from graphfm.engine.kernels.lanes import BLOCK, LaneTerms, Output, Reaching, State
from graphfm.engine.steps.layers import Span
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Step, Traits, Unary
from graphfm.engine.steps.sums import Paid, Total
from graphfm.jit import Floats, Grid, Ints, Longs
from graphfm.ledger.source import NO_FLOOR

PIECE_AMOUNTS = 4_000_000
"""Occurrences are taken through the lanes so many amounts at a time, which needs no fresh memory."""
_AGGREGATES = {
    "occurrence": kernels.NO_AGGREGATE,
    "proportional": kernels.PROPORTIONAL,
    "chronological": kernels.CHRONOLOGICAL,
}


class Lane(NamedTuple):
    """An occurrence layer on each of some sources, an annual layer on their sum, and a factor."""

    sources: tuple[Step, ...]
    span: Span
    """The span of the annual layer, or "occurrence" if there is none."""
    attachments: tuple[float, ...]
    """Minus infinity for none."""
    limits: tuple[float, ...]
    aggregate_attachment: float
    aggregate_limit: float
    factor: float
    turn: float | None = None
    """The time in a simulated year at which its annual layer begins. See `YearStart`."""
    inuring_share: float = 0.0
    """The share of the last source that it pays besides. That source's attachment is infinite."""

    @classmethod
    def plain(cls, source: Step, factor: float) -> "Lane":
        """A lane with no layers, which pays its source times the factor."""
        return cls((source,), "occurrence", (-math.inf,), (math.inf,), 0.0, math.inf, factor)


class LaneOutput(NamedTuple):
    """A lane, and what becomes of its amounts."""

    lane: Lane
    series: int
    in_total: float
    """The part of it that counts in the book's total."""
    is_only_summed: bool = False
    """Just its sum over all trials is wanted. A batch gives its part as if its first trial had it all."""


class SumOccurrences(Unary):
    """A source summed by occurrence, as lanes take it. It is a step so that several groups of lanes can share it."""

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return after

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        return flows[0].by_occurrence().sums


class SumLanes(Step):
    """Lanes are best in order of attachment: a loss is taken through only those that it reaches."""

    sources: tuple[Step, ...]
    terms: LaneTerms
    by_occurrence: bool
    turn: float | None

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    @classmethod
    def of(cls, sources: Sequence[Step], outputs: Sequence[LaneOutput], by_occurrence: bool) -> "SumLanes":
        """`sources` are the lanes' own, summed by occurrence."""
        lanes = [output.lane for output in outputs]
        attachment = np.array([lane.attachments for lane in lanes], np.float64).T.copy()
        terms = LaneTerms(
            attachment=attachment.clip(0),
            margin=margin_of(attachment.clip(0), attachment.clip(None, 0)),
            limit=np.array([lane.limits for lane in lanes], np.float64).T.copy(),
            aggregate_attachment=np.array([lane.aggregate_attachment for lane in lanes], np.float64),
            aggregate_limit=np.array([lane.aggregate_limit for lane in lanes], np.float64),
            factor=np.array([lane.factor for lane in lanes], np.float64),
            inuring_share=np.array([lane.inuring_share for lane in lanes if lane.inuring_share], np.float64),
            in_total=np.array([output.in_total for output in outputs], np.float64),
            series=np.array([output.series for output in outputs], np.int32),
            is_by_trial=np.array([not output.is_only_summed for output in outputs], np.bool_),
            aggregate=_AGGREGATES[lanes[0].span],
        )
        return cls(tuple(sources), terms, by_occurrence, lanes[0].turn)

    @property
    def inputs(self) -> tuple[Step, ...]:
        return self.sources

    @property
    def lanes(self) -> int:
        return len(self.terms.factor)

    def floor(self, after: float) -> float:
        return max(min(self._lowest), NO_FLOOR)

    @cached_property
    def _lowest(self) -> list[float]:
        """For each source, the loss that an occurrence must pass to be paid anything."""
        return [-math.inf if lowest == math.inf else lowest for lowest in self._lowest_from[:, 0].tolist()]

    @cached_property
    def _lowest_from(self) -> Grid:
        """For each source, the lowest attachment from each lane on."""
        backwards = (self.terms.attachment + self.terms.margin.clip(None, 0))[:, ::-1]
        return np.minimum.accumulate(backwards, axis=1)[:, ::-1]

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Paid:
        buckets = flows[0].buckets
        bucket, amount = _reaching(flows, self._lowest)
        order = contract_order(buckets, bucket, self.turn)
        bucket, amount = bucket[order], amount[order]
        occurrence = buckets.occurrence.take(bucket)
        trial = buckets.trial.take(bucket)
        total = np.zeros(len(bucket) if self.terms.in_total.any() else 0)
        if self._is_tower:
            entries = [self._sum_each(trial[rows], amount[rows, 0], total[rows]) for rows in self._pieces(trial)]
        else:
            entries = self._sum_together(trial, amount, occurrence, total)
        return Paid(buckets.rows, entries, total=Total(occurrence, total) if len(total) else None)

    @property
    def _is_tower(self) -> bool:
        """A few layers on one source, of which sums by trial are wanted."""
        is_plain = len(self.sources) == 1 and self.terms.aggregate != kernels.PROPORTIONAL
        return is_plain and self.lanes < BLOCK and not self.by_occurrence

    def _sum_each(self, trial: Ints, loss: Floats, total: Floats) -> Entries:
        room = len(trial) * (int(self.terms.is_by_trial.sum()) + 1) + self.lanes
        row = np.empty(room, np.int32)
        reaching = np.arange(len(trial), dtype=np.int32)
        out = Output(np.zeros(0, np.int64), series=np.empty(room, np.int32), amount=np.empty(room), peak=np.empty(room))
        count = sum_each_lane(trial, loss, self._own_terms(), self._lowest_from[0].copy(), reaching, row, out, total)
        series = out.series[:count].copy()
        amount = out.amount[:count].copy()
        peak = out.peak[:count].copy()
        return Entries.one_to_a_row(row[:count].copy(), series, amount, peak)

    def _sum_together(self, trial: Ints, amount: Grid, occurrence: Ints, total: Floats) -> list[Entries]:
        all_trials = _aligned(np.zeros(self.lanes))
        entries = [
            self._sum(self._reach(trial[rows], amount[rows]), occurrence[rows], total[rows], all_trials)
            for rows in self._pieces(trial)
        ]
        summed = np.flatnonzero((all_trials != 0) & ~self.terms.is_by_trial)
        if len(summed):
            first = np.zeros(len(summed), np.int32)
            no_peak = np.zeros(len(summed))
            entries.append(Entries.of(first, self.terms.series.take(summed), all_trials.take(summed), no_peak))
        if len(total) and len(self.terms.inuring_share):
            total += amount[:, -1] * (self.terms.inuring_share * self.terms.in_total).sum()
        return entries

    def _own_terms(self) -> LaneTerms:
        """Aligned copies of the terms. They are writable too, which arrays from a pickle may not be."""
        return LaneTerms._make(_aligned(each) if isinstance(each, np.ndarray) else each for each in self.terms)

    def _pieces(self, trial: Ints) -> list[slice]:
        """Runs of whole trials."""
        size = max(PIECE_AMOUNTS // self.lanes, 1)
        cuts = sorted({0, *np.searchsorted(trial, trial[size::size]).tolist(), len(trial)})
        return [slice(*pair) for pair in pairwise(cuts)]

    def _reach(self, trial: Ints, amount: Grid) -> Reaching:
        trials = np.empty(len(trial) + 1, np.int32)
        start, reached = np.empty((2, len(trial) + 1), np.int64)
        block = BLOCK if self.lanes >= BLOCK else 1
        lowest = self._lowest_from[:, ::block].copy()
        count = kernels.find_reach(trial, amount, lowest, block, self.lanes, trials, start, reached)
        return Reaching(trials[:count], start[: count + 1], np.require(amount, requirements="W"), reached)

    def _most_entries(self, losses: Reaching, rows: int) -> int:
        # By position: how many of the lanes before it give entries.
        giving_before = np.append(0, np.cumsum(self.terms.is_by_trial))
        if len(self.terms.inuring_share):
            return rows * int(giving_before[-1])
        lanes_reached = np.diff(losses.reached)
        if not self.by_occurrence:
            lanes_reached = np.maximum.reduceat(lanes_reached, losses.start[:-1])
        return int(giving_before.take(lanes_reached).sum())

    def _sum(self, losses: Reaching, occurrence: Ints, total: Floats, all_trials: Floats) -> Entries:
        rows = occurrence if self.by_occurrence else losses.trial
        room = 1 + self._most_entries(losses, len(rows))
        out = Output(
            start=np.empty(len(rows) + 1, np.int64),
            series=np.empty(room, np.int32),
            amount=np.empty(room),
            peak=np.empty(0 if self.by_occurrence else room),
        )
        terms = self._own_terms()
        state = State(
            sums=_aligned(np.zeros(self.lanes)),
            tops=_aligned(np.zeros(self.lanes)),
            retained=_aligned(terms.aggregate_attachment),
            available=_aligned(terms.aggregate_limit),
            ratio=_aligned(terms.factor),
            weight=_aligned(np.zeros(self.lanes)),
            spare=_aligned(np.zeros(self.lanes)),
            all_trials=all_trials,
            paid=_aligned(np.zeros(np.diff(losses.reached[losses.start]).max(initial=0))),
        )
        kernels.sum_lanes(losses, terms, state, out, total)
        count = out.start[-1]
        entries = Entries(rows, out.start, out.series[:count], out.amount[:count], out.peak[:count])
        entries = entries.without_empty_rows()
        return entries if 2 * count > room else entries.copy()  # A small part must not keep all the room alive.


def _aligned(values: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(values.nbytes + 64, np.uint8)
    start = -room.ctypes.data % 64
    array = room[start : start + values.nbytes].view(values.dtype).reshape(values.shape)
    array[...] = values
    return array


def _reaching(flows: Sequence[Flow], lowest: Sequence[float]) -> tuple[Longs, Grid]:
    """A bucket of each occurrence that passes the lowest attachment of some source, and its loss in each."""
    buckets = flows[0].buckets
    if len(flows) == 1:
        _, bucket, loss, _ = flows[0].through(kernels.keep_reaching, lowest[0])
        return bucket, loss.reshape(-1, 1).copy()
    amount = np.zeros((buckets.rows.occurrences, len(flows)))
    bucket = np.empty(buckets.rows.occurrences, np.int64)
    for branch, flow in enumerate(flows):
        kernels.add_branch(flow.index, flow.value, buckets.occurrence, lowest[branch], branch, amount, bucket)
    count = kernels.close_up(amount, bucket)
    return bucket[:count], amount[:count]
