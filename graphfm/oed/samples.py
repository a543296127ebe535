"""Runs a portfolio's steps on a loss stream with its samples side by side, as `graphfm fm` does.

Each item is then looked up once for all its samples, and no rows are made. A portfolio needs few kinds of step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.data.chain import overlap_warning
from graphfm.engine.kernels.grids import add_netted, add_rows, cap_rows
from graphfm.engine.kernels.terms import Blocks
from graphfm.engine.steps.merging import Merge
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.sources import Read, SetType
from graphfm.engine.steps.step import Step, upstream
from graphfm.engine.steps.terms import ApplyTerms
from graphfm.jit import Floats, Grid, Longs
from graphfm.ledger.calendar import Cycle, into_year
from graphfm.ledger.facts import RowForm
from graphfm.ledger.items import Lookup
from graphfm.oed.collect import Collect
from graphfm.oed.graph import ITEM
from graphfm.sources.stream_file import StreamFile


class SampleLosses(NamedTuple):
    """A step's result, as positive losses. `grid` has a column for each sample."""

    start: Longs
    """Where each occurrence's rows begin, and where the last one's end."""
    labels: Mapping[str, Any]
    grid: Grid

    @property
    def occurrence(self) -> Longs:
        return np.arange(len(self.start) - 1).repeat(np.diff(self.start))


class SampleSums(NamedTuple):
    rows: pl.DataFrame
    """As `Collect` gives them."""
    warnings: set[str]


class _Addend(NamedTuple):
    """The rows `source` of `grid`, times `factor`, are added to a perspective's sums under `key`."""

    perspective: str
    grid: Grid
    source: Longs
    key: Longs
    factor: float


@dataclass(frozen=True)
class SampleJob:
    mixes: Mapping[str, Sequence[Mix]]
    """By perspective, such as Gross."""
    collect: Collect
    lookup: Lookup
    form: RowForm
    origin: float
    first_period: int
    periods_wrap: bool

    def __call__(self, task: tuple[StreamFile, range]) -> SampleSums:
        stream, periods = task
        grid = stream.sample_grid(periods)
        time = self.form.resolve(pl.Series("Time", grid.time), self.origin).to_numpy(writable=True)
        positions = self.lookup.positions(pl.Series(grid.item))
        item = self.lookup.rows[ITEM].gather(positions).to_numpy(writable=True)
        read = SampleLosses(grid.start, {ITEM: item}, grid.loss)
        run = _Run(read, grid.period, time, self.periods_wrap and self.form.cycle == Cycle.YEAR)
        parts = {
            perspective: [part for mix in mixes for part in mix.parts] for perspective, mixes in self.mixes.items()
        }
        for step in upstream(*(step for own in parts.values() for step, _ in own)):
            run.add(step)
        keys, sums = self._summed(parts, run.results)
        samples = grid.loss.shape[1]
        key, sample = np.any([own != 0 for own in sums.values()], axis=0).nonzero()
        occurrence, row = np.divmod(keys.take(key), self.collect.summaries.keys.height)
        period = grid.period.take(occurrence)
        columns = {
            "Trial": period if stream.is_mean else (period - self.first_period) * samples + sample + 1,
            "Time": time.take(occurrence),
            "EventId": grid.event.take(occurrence).astype(np.int32),
            "row": row.astype(np.int32),
        }
        amounts = {perspective: own[key, sample] for perspective, own in sums.items()}
        return SampleSums(self.collect.completed(pl.DataFrame(columns | amounts)), run.warnings)

    def _summed(
        self, parts: Mapping[str, Sequence[tuple[Step, float]]], results: Mapping[Step, SampleLosses]
    ) -> tuple[Longs, dict[str, Grid]]:
        """By occurrence and row of the level, which together make a key."""
        count = self.collect.summaries.keys.height
        addends = []
        for perspective, own in parts.items():
            label = self.collect.labels[perspective]
            sign = -1.0 if perspective == "ReinstatementPremium" else 1.0
            for step, factor in own:
                losses = results[step]
                source, row = self.collect.summaries.locate(label, losses.labels[label])
                source = np.arange(len(row)) if source is None else source
                key = losses.occurrence.take(source) * count + row
                addends.append(_Addend(perspective, losses.grid, source, key, sign * factor))
        keys, places = _numbered([addend.key for addend in addends])
        samples = addends[0].grid.shape[1]
        sums = {perspective: np.zeros((len(keys), samples)) for perspective in parts}
        for addend, place in zip(addends, places, strict=True):
            add_rows(addend.source, place, addend.factor, addend.grid, sums[addend.perspective])
        return keys, sums


def _numbered(keys: Sequence[Longs]) -> tuple[Longs, list[Longs]]:
    """The distinct keys, ascending, and each one's place among them."""
    size = max(int(own.max(initial=-1)) for own in keys) + 1
    if size > 8 * sum(map(len, keys)):
        distinct = np.unique(np.concatenate(keys))
        return distinct, [np.searchsorted(distinct, own) for own in keys]
    is_used = np.zeros(size, np.bool_)
    for own in keys:
        is_used[own] = True
    place = np.cumsum(is_used) - 1
    return np.flatnonzero(is_used), [place.take(own) for own in keys]


class _Run:
    """Works out the steps of one batch. Each must be added after its inputs."""

    def __init__(self, read: SampleLosses, period: Longs, time: Floats, periods_wrap: bool) -> None:
        self._read = read
        self._period = period
        self._time = time
        self._is_circular = periods_wrap
        self.results: dict[Step, SampleLosses] = {}
        self.warnings: set[str] = set()

    def add(self, step: Step) -> None:
        inputs = [self.results[each] for each in step.inputs]
        if isinstance(step, Read):
            assert step.fx_rate is not None
            self.results[step] = self._read._replace(grid=_scaled(self._read.grid, step.fx_rate))
        elif isinstance(step, ApplyTerms):
            self.results[step] = self._terms(step, inputs[0])
        elif isinstance(step, Merge):
            self.results[step] = _merged(inputs, step.factors)
        else:
            assert isinstance(step, SetType), step
            self.results[step] = inputs[0]

    def _terms(self, step: ApplyTerms, losses: SampleLosses) -> SampleLosses:
        """As `apply_chain`, at the end of a chain whose items are numbered."""
        chain, time = step.chain, self._time
        if self._is_circular and chain.is_dated:
            chain, time = chain.on_circle, into_year(time)
        items = chain.levels[0].items
        item = losses.labels[chain.keys[0]].astype(np.int32, copy=False)
        assert items is not None
        subject = _scaled(losses.grid, 1 / chain.fx_rate)
        if items.rates is not None and chain.is_local:
            subject = subject * items.rates[item, None]
        entry, member, paid = chain.hierarchy.apply(Blocks(losses.start, self._period, time, item, subject))
        paid = _scaled(paid, chain.fx_rate)
        if items.capped and cap_rows(entry, losses.grid, paid):
            self.warnings.add(overlap_warning(chain))
        if chain.labels.width:
            labels = {column.name: column.to_numpy().take(member) for column in chain.labels}
            return SampleLosses(np.searchsorted(entry, losses.start), labels, paid)
        if len(entry) == len(item) and (np.diff(entry) == 1).all():
            return losses._replace(grid=paid)
        sums = np.zeros(losses.grid.shape)
        add_rows(np.arange(len(entry)), entry.astype(np.int64), 1.0, paid, sums)
        return losses._replace(grid=sums)


def _scaled(grid: Grid, factor: float) -> Grid:
    return grid if factor == 1 else grid * factor


def _merged(inputs: Sequence[SampleLosses], factors: Sequence[float]) -> SampleLosses:
    first = inputs[0]
    if all(each.labels is first.labels for each in inputs):
        sums = first.grid * factors[0]
        for each, factor in zip(inputs[1:], factors[1:], strict=True):
            add_netted(factor, each.grid.reshape(-1), sums.reshape(-1))
        return first._replace(grid=sums)
    order = np.argsort(np.concatenate([each.occurrence for each in inputs]), kind="stable")
    labels = {name: np.concatenate([each.labels[name] for each in inputs]).take(order) for name in first.labels}
    grid = np.concatenate([each.grid * factor for each, factor in zip(inputs, factors, strict=True)])
    return SampleLosses(np.sum([each.start for each in inputs], axis=0), labels, grid[order])
