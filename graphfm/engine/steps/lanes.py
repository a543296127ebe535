"""The step that gives sums by trial, for many layers on the same losses at once."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from graphfm.engine.data.batch import Batch, Candidates, Cutoff, Need
from graphfm.engine.data.buckets import Flow
from graphfm.engine.data.rows import NO_FLOOR, Rows
from graphfm.engine.kernels import lanes as kernels
from graphfm.engine.kernels.arithmetic import TOLERANCE, margin_of
from graphfm.engine.kernels.few_lanes import Runs, list_trials, sum_each_lane
from graphfm.engine.kernels.lanes import BLOCK, STRIDE, LaneTerms, Passing, Reaching
from graphfm.engine.kernels.tally import MOMENTS
from graphfm.engine.steps.layers import Span
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Caps, Step, Traits, Unary
from graphfm.engine.steps.sums import Paid, Strides, TrialSums
from graphfm.jit import Flags, Floats, Grid, Ints, Longs

_AGGREGATES = {
    "occurrence": kernels.NO_AGGREGATE,
    "proportional": kernels.PROPORTIONAL,
    "chronological": kernels.CHRONOLOGICAL,
}
WIDE = 24
"""Fewer lanes than this are quicker one at a time."""
CANDIDATES = 100_000
"""They are gathered so many at a time, which stay in the cache."""
_NONE = np.zeros(0)
_KEEP_ALL, _KEEP_NONE = Cutoff(np.array([[-np.inf]])), Cutoff(np.array([[np.inf]]))


class Lane(NamedTuple):
    """An occurrence layer on each of some sources, an annual layer on their sum, and a factor."""

    sources: tuple[Step, ...]
    span: Span
    """That of the annual layer, or "occurrence" if there is none."""
    attachments: tuple[float, ...]
    """Minus infinity for none."""
    limits: tuple[float, ...]
    aggregate_attachment: float
    aggregate_limit: float
    factor: float
    beside: float = 0.0
    """The share of the last source that it pays besides. That source's attachment is infinite."""
    rider: tuple[float, float] = (0.0, 0.0)
    """The attachment and limit of a layer on its annual loss, whose mean is wanted too."""

    @classmethod
    def plain(cls, source: Step, factor: float) -> "Lane":
        return cls((source,), "occurrence", (-math.inf,), (math.inf,), 0.0, math.inf, factor)


class Holding(NamedTuple):
    """The little that must be kept of a batch to work out any of its trials again, once the book's worst are known."""

    trial: Ints
    amount: Grid
    """A row for each occurrence, and a column for each source; or, with `is_paid`, for each trial and lane."""
    is_paid: bool

    def within(self, chosen: Flags) -> "Holding":
        rows = chosen.take(self.trial).nonzero()[0]
        return Holding(self.trial.take(rows), self.amount.take(rows, axis=0), self.is_paid)


class Kept(NamedTuple):
    sums: TrialSums
    holding: Holding | None
    paid: Paid | None


class SumOccurrences(Unary):
    """A source as lanes take it. It is a step so that several families of lanes can share it."""

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return after

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        return flows[0].by_occurrence().sums


class SumLanes(Step):
    """Lanes are best in order of attachment: a loss is taken through only those that it reaches.

    A thousand lanes' sums would not stay in the cache, so they go into moments as they are made. Only the amounts that
    may yet be among their lane's worst are kept.
    """

    sources: tuple[Step, ...]
    terms: LaneTerms
    has_tails: bool
    is_totalled: bool
    is_detailed: bool
    """The book needs what its lanes pay on each occurrence."""

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    @classmethod
    def of(
        cls,
        sources: Sequence[Step],
        lanes: Sequence[Lane],
        caps: Sequence[Caps],
        has_tails: bool,
        is_totalled: bool,
        is_detailed: bool,
    ) -> "SumLanes":
        """`sources` are the lanes' own, summed by occurrence."""
        attachment, limit = (np.array([lane[field] for lane in lanes], np.float64).T.copy() for field in (2, 3))
        *annual, beside = np.array([lane[4:8] for lane in lanes], np.float64).T.copy()
        riders = np.array([lane.rider for lane in lanes] if any(lane.rider[1] for lane in lanes) else [()], np.float64)
        limits = np.array([(cap.annual, cap.occurrence if cap.annual == math.inf else math.inf) for cap in caps])
        # A narrow layer has the rounding of its attachment.
        rounding = (
            TOLERANCE * (np.where(np.isfinite(attachment), attachment, 0).max(axis=0) + annual[0]) * abs(annual[2])
        )
        exhausted = np.maximum(limits.T * (1 - 1e-9) - rounding, limits.T / 2).copy()
        occurrence = attachment.clip(0), margin_of(attachment.clip(0), attachment.clip(None, 0)), limit
        terms = LaneTerms._make(
            [
                *occurrence,
                *annual,
                beside if beside.any() else _NONE,
                exhausted,
                riders.T.copy(),
                _AGGREGATES[lanes[0].span],
            ]
        )
        return cls(tuple(sources), terms, has_tails, is_totalled, is_detailed)

    @property
    def inputs(self) -> tuple[Step, ...]:
        return self.sources

    def floor(self, after: float) -> float:
        return max(min(self._lowest), NO_FLOOR)

    @property
    def least(self) -> float:
        """That any lane can pay: 0, or minus infinity if one lets recoveries pass."""
        terms = self.terms
        return -math.inf if terms.margin.min() < 0 or terms.factor.min() < 0 or len(terms.beside) else 0.0

    @cached_property
    def _lowest(self) -> list[float]:
        """For each source, the loss that an occurrence must pass to be paid anything."""
        return [-math.inf if lowest == math.inf else lowest for lowest in self._lowest_from[:, 0].tolist()]

    @cached_property
    def _lowest_from(self) -> Grid:
        """For each source, the lowest attachment from each lane on."""
        backwards = (self.terms.attachment + self.terms.margin.clip(None, 0))[:, ::-1]
        return np.minimum.accumulate(backwards, axis=1)[:, ::-1]

    def run(self, batch: Batch, need: Need, *flows: Flow) -> tuple[Kept, Rows, Ints, Floats]:
        """Also gives what the lanes pay between them, for some occurrences of the rows."""
        buckets, lanes = flows[0].buckets, len(self.terms.factor)
        bucket, amount = _reaching(flows, self._lowest)
        trial, ahead = buckets.trial.take(bucket), -batch.trials.start % STRIDE
        cutoff = batch.cutoffs.get(need.number, _KEEP_ALL) if self.has_tails else _KEEP_NONE
        moments = _aligned((len(batch.trials[ahead::STRIDE]) * MOMENTS, lanes), 0.0)
        paid = np.zeros(len(trial) if self.is_totalled else 0)
        sums, trials = self._sum(trial, amount, ahead, batch.weights, cutoff, moments, paid)
        sums = sums._replace(strides=Strides(int(np.searchsorted(sums.trial, ahead)), trials, moments))
        if self.is_totalled and len(self.terms.beside):
            paid += amount[:, -1] * self.terms.beside.sum()
        if not self.is_totalled:
            return Kept(sums, None, None), buckets.rows, np.zeros(0, np.int32), paid
        is_whole = lanes == 1 and len(sums.trial) == trials and not self.is_detailed
        holding = Holding(sums.trial, sums.loss.copy(), True) if is_whole else Holding(trial, amount, False)
        occurrence = buckets.occurrence.take(bucket)
        detail = Paid(buckets.rows.first_id, (), occurrence, paid) if self.is_detailed else None
        return Kept(sums, holding if self.has_tails else None, detail), buckets.rows, occurrence, paid

    def paid_in(self, holding: Holding, chosen: Flags) -> tuple[Longs, Grid]:
        """The occurrences that are in the chosen trials, and what each lane pays on them."""
        rows = chosen.take(holding.trial).nonzero()[0]
        amount, paid = holding.amount.take(rows, axis=0), np.zeros((len(rows), len(self.terms.factor)))
        self._sum_each(holding.trial.take(rows), amount, len(chosen), _NONE, _KEEP_NONE, np.empty((0, 0)), paid)
        return rows, paid + amount[:, -1:] * self.terms.beside if len(self.terms.beside) else paid

    def losses_of(self, holding: Holding) -> tuple[Ints, Grid]:
        """Its trials that have a loss, and each lane's loss in them."""
        trial, amount, is_paid = holding
        if is_paid:
            return trial, amount
        end = int(trial.max(initial=0)) + 1
        sums, _ = self._sum(trial, amount, end, _NONE, _KEEP_ALL, np.empty((0, 0)), np.empty(0))
        return sums.trial, sums.loss

    def _sum(
        self, trial: Ints, amount: Grid, ahead: int, weights: Floats, cutoff: Cutoff, moments: Grid, paid: Floats
    ) -> tuple[TrialSums, int]:
        """The trials that are kept, and how many there were."""
        if len(self.terms.factor) < WIDE and not len(self.terms.beside):
            return self._sum_each(trial, amount, ahead, weights, cutoff, moments, paid.reshape(-1, 1))
        # These are copies also because arrays that have come through a pickle may be read-only.
        terms = LaneTerms._make([*(_aligned(each.shape, each) for each in self.terms[:-1]), self.terms.aggregate])
        lanes, own = len(terms.factor), np.empty(len(trial) + 1, np.int32)
        start, reached = np.empty((2, len(trial) + 1), np.int64)
        trials = kernels.find_reach(trial, amount, self._lowest_from[:, ::BLOCK].copy(), lanes, own, start, reached)
        losses = Reaching(own[:trials], start[: trials + 1], np.require(amount, requirements="W"), reached)
        work = _aligned((3 * lanes + np.diff(reached[losses.start]).max(initial=0),))
        whole = trials if cutoff is _KEEP_ALL else int(np.searchsorted(losses.trial, ahead))
        total, peak = _aligned((whole + 1, lanes)), _aligned((whole + 1, lanes))
        done, candidates, room = 0, list[Candidates](), lanes + CANDIDATES * (whole < trials)
        while done < trials:
            both = [_room_above(row, room) for row in _aligned((2, lanes), cutoff.thresholds)]
            done = kernels.sum_lanes(losses, done, terms, ahead, weights, work, moments, paid, total, peak, *both)
            candidates += _handed_over(both, cutoff)
        return TrialSums(own[:whole].copy(), total[:whole], peak[:whole], None, candidates), trials

    def _sum_each(
        self, trial: Ints, amount: Grid, ahead: int, weights: Floats, cutoff: Cutoff, moments: Grid, paid: Grid
    ) -> tuple[TrialSums, int]:
        terms = LaneTerms._make([*(each.copy() for each in self.terms[:-1]), self.terms.aggregate])
        (own, rows), live = np.empty((2, len(trial)), np.int32), np.arange(len(trial), dtype=np.int32)
        trials = list_trials(trial, own)
        lanes, lowest = len(terms.factor), cutoff.thresholds.min()
        # No loss at all passes a negative threshold, so then every trial is kept.
        kept = own[: trials if lowest < 0 else np.searchsorted(own[:trials], ahead)].copy()
        room = lanes * trials + 1 if 0 <= lowest < np.inf else 0
        both = [_room_above(row, room) for row in np.full((2, lanes), cutoff.thresholds)]
        total, peak = np.zeros((2, len(kept), lanes))
        after = self._lowest_from.T[[*range(1, lanes), 0]].copy()
        runs = Runs._make([*np.empty((2, len(trial) + 1), np.int32), *np.empty((3, trials + 1))])
        scratch = live, rows, np.empty(len(trial)), runs
        results = moments, paid, total, peak
        sum_each_lane(trial, amount, terms, after, ahead, weights, kept, *scratch, *results, both[0], both[1])
        return TrialSums(kept, total, peak, None, _handed_over(both, cutoff)), trials


class KeepSums(Unary):
    """The part of the lanes' result that leaves the worker."""

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=True, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *inputs: Any) -> Any:
        return inputs[0][0]


def _aligned(shape: tuple[int, ...], values: Grid | float | None = None) -> Grid:
    """A new array that starts on a cache line, so that no vector load straddles two."""
    room = np.empty(math.prod(shape) + 8)
    array = room[-room.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)
    if values is not None:
        array[...] = values
    return array


def _room_above(thresholds: Floats, size: int) -> Passing:
    return Passing(thresholds, np.empty(size, np.int32), np.empty(size), np.zeros(1, np.int64))


def _handed_over(both: Sequence[Passing], cutoff: Cutoff) -> list[Candidates]:
    """Gives the cutoff the sums and the largest occurrences that passed it, or returns them if it cannot take them."""
    left: list[Candidates] = []
    for of_peaks, (_, lane, amounts, (used,)) in zip((False, True), both, strict=True):
        if used:
            (cutoff.take or left.append)(Candidates(of_peaks, lane[:used], amounts[:used]))
    return left


def _reaching(flows: Sequence[Flow], lowest: Sequence[float]) -> tuple[Longs, Grid]:
    """A bucket of each occurrence that passes the lowest attachment of some source, and its loss in each."""
    buckets = flows[0].buckets
    if len(flows) == 1:
        _, bucket, loss, _ = flows[0].through(kernels.keep_reaching, lowest[0])
        return bucket, loss.reshape(-1, 1).copy()
    amount, bucket = np.zeros((buckets.rows.occurrences, len(flows))), np.empty(buckets.rows.occurrences, np.int64)
    for branch, flow in enumerate(flows):
        kernels.add_branch(flow.index, flow.value, buckets.occurrence, lowest[branch], branch, amount, bucket)
    count = kernels.close_up(amount, bucket)
    return bucket[:count], amount[:count]
