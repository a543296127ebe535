"""Oasis's ORD tables: exceedance probabilities (EPT) and average loss (ALT)."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.engine.steps.sums import TrialSums
from graphfm.figures.curves import Curve
from graphfm.figures.tally import Tally
from graphfm.jit import Floats
from graphfm.ledger.ledger import Ledger

MEAN_SAMPLE, ALL_SAMPLES, EACH_SAMPLE, SAMPLE_MEAN = 1, 2, 3, 4
_EPT = {"SummaryId": pl.Int64, "EPCalc": pl.Int64, "EPType": pl.Int64, "ReturnPeriod": pl.Float64, "Loss": pl.Float64}
_ALT = {"SummaryId": pl.Int64, "SampleType": pl.Int64, "MeanLoss": pl.Float64, "SDLoss": pl.Float64}


class View(NamedTuple):
    """What `Result.by_trial` gave, with a SummaryId column, and the trials that it is over."""

    rows: pl.DataFrame
    trials: range
    weights: Floats | None
    ledger: Ledger | None


def ord_tables(
    views: Sequence[View], summaries: Sequence[int], periods: Sequence[float]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`views` holds the mean sample, if there is one, and all samples."""
    ept: list[tuple[Any, ...]] = []
    alt: list[tuple[Any, ...]] = []
    for view in views:
        reading = view.ledger.reading if view.ledger else None
        only = reading.sample[1] if reading and reading.sample else None
        calc = ALL_SAMPLES if only is None else SAMPLE_MEAN if only == 2 else MEAN_SAMPLE
        parts = view.rows.partition_by("SummaryId", as_dict=True)
        for summary in summaries:
            rows = parts.get((summary,), view.rows.clear())
            peak, loss = np.zeros((2, len(view.trials)))
            position = rows["Trial"].to_numpy() - view.trials.start
            peak[position], loss[position] = rows["LargestOccurrence"].to_numpy(), rows["Loss"].to_numpy()
            tally = Tally(len(loss), view.weights, 0, np.full((2, 1), np.inf))
            tally.add(0, TrialSums(np.arange(len(loss), dtype=np.int32), loss.reshape(-1, 1), peak.reshape(-1, 1)))
            alt.append((summary, 1 if calc == MEAN_SAMPLE else 2, *(column.item() for column in tally.moments()[:2])))
            for first_type, amounts in [(1, peak), (3, loss)]:
                for code, curves in _curves(calc, amounts, view.weights, reading.samples if reading else None):
                    for period in (period for period in periods if period <= curves[0].count):
                        var, tvar = np.mean([curve.at([period]).ravel() for curve in curves], axis=0).tolist()
                        ept += [(summary, code, first_type, period, var), (summary, code, first_type + 1, period, tvar)]
    return (
        pl.DataFrame(ept, _EPT, orient="row").sort(list(_EPT)[:4], descending=[False, False, False, True]),
        pl.DataFrame(alt, _ALT, orient="row").fill_nan(None).sort("SummaryId", "SampleType"),
    )


def _curves(
    calc: int, amounts: Floats, weights: Floats | None, samples: int | None
) -> Iterator[tuple[int, list[Curve]]]:
    yield calc, [Curve.of(amounts, weights)]
    if samples:
        by_period = amounts.reshape(-1, samples)
        of_period = None if weights is None else weights[::samples] * samples
        if of_period is None:
            yield EACH_SAMPLE, [Curve.of(np.sort(by_period, axis=0).mean(axis=1))]
        else:  # Ranks have other weights in each sample, so it is the figures that are averaged.
            yield EACH_SAMPLE, [Curve.of(sample, of_period) for sample in by_period.T]
        yield SAMPLE_MEAN, [Curve.of(by_period.mean(axis=1), of_period)]
