"""Runs a plan of a retro on one range of its book. It can be sent to the worker that holds the range."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from graphfm.engine.plan.plan import Section
from graphfm.engine.plan.retro import BookInputs
from graphfm.engine.running.run import RunLog, run_retro
from graphfm.engine.steps.sources import INWARDS
from graphfm.jit import Floats
from graphfm.rollup import kernels
from graphfm.rollup.collecting import CollectorSetup, RoundSummary
from graphfm.rollup.ranges import TrialRange
from graphfm.rollup.retro_input import RetroInput

ROWS_LEFT = "rows left"
BOOK_ROW = "_book_row"
"""Tells which of the book's rows each of the rows left comes from."""


@dataclass(frozen=True)
class RetroJob:
    sections: Sequence[Section]
    book: BookInputs
    inputs: Mapping[int, RetroInput]

    def ceded(
        self, setup: CollectorSetup, part: TrialRange
    ) -> tuple[Sequence[TrialRange], tuple[RoundSummary, RunLog]]:
        """For a plan of series: what the retro pays on this range."""
        pieces = {number: each.rows(part, each.sums(part)) for number, each in self.inputs.items()}
        log = RunLog()
        ranges, summary = setup.one_round(log.passing(run_retro(self.sections, self.book, part.trials, pieces)))
        return ranges, (summary, log)

    def net(self, part: TrialRange) -> TrialRange:
        """For a plan of `ROWS_LEFT`: the same range, with each amount net of what is ceded of it."""
        if not len(part.amount):
            return part
        sums = {number: each.sums(part) for number, each in self.inputs.items()}
        pieces = {number: each.rows(part, sums[number]) for number, each in self.inputs.items()}
        numbered = pieces[INWARDS].rows.with_columns(pl.int_range(pl.len()).alias(BOOK_ROW))
        pieces[INWARDS] = pieces[INWARDS]._replace(rows=numbered)
        outcomes = run_retro(self.sections, self.book, part.trials, pieces)
        (left,) = (outcome.rows[ROWS_LEFT] for outcome in outcomes if outcome.rows)
        kept = _kept_fractions(numbered, left, part.trials, self.book.setting.types)
        grouping = self.inputs[INWARDS].grouping
        amount = np.empty(len(part.amount))
        factor_start = np.searchsorted(sums[INWARDS].each_row(), np.arange(len(part.start)))
        in_row = np.ones(len(grouping) + 1)
        kernels.scale_by_group(
            part.start,
            part.series,
            part.amount,
            grouping.group,
            factor_start,
            sums[INWARDS].series,
            kept,
            in_row,
            amount,
        )
        return part._replace(amount=amount)


def _kept_fractions(gross: pl.DataFrame, net: pl.DataFrame, trials: range, types: Sequence[str]) -> Floats:
    """The fraction of each gross row that is kept.

    A net row that comes from a gross row counts towards that one. A recovery that comes from none is shared over
    the losses of its trial.
    """
    value, kind = gross["Value"].to_numpy(), gross["Type"].to_numpy()
    is_loss = kind == 0  # Loss is the first record type.
    trial = gross["Trial"].to_numpy() - trials.start
    traced = net.drop_nulls(BOOK_ROW)
    untraced = net.filter(pl.col(BOOK_ROW).is_null() & (pl.col("Type") == types[0]))
    row = traced[BOOK_ROW].to_numpy()
    is_own_type = (traced["Type"].cast(pl.String) == pl.Series(types).gather(kind.take(row))).to_numpy()
    kept = np.bincount(row, traced["Value"].to_numpy() * is_own_type, len(value))
    recovered = np.bincount(untraced["Trial"].to_numpy() - trials.start, untraced["Value"].to_numpy(), len(trials))
    losses = np.bincount(trial, value * is_loss, len(trials))
    recovery_rate = np.divide(recovered, losses, out=np.zeros(len(trials)), where=losses != 0)
    fractions: Floats = kept / value + recovery_rate.take(trial) * is_loss
    return fractions
