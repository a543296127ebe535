"""Oasis's ORD tables: exceedance probabilities (EPT) and average loss (ALT)."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.jit import Floats, Grid
from graphfm.measures import Curve, ranks_needed
from graphfm.messages import InputError
from graphfm.rollup.data import RollupData, Series
from graphfm.rollup.ranges import Grouping
from graphfm.rollup.statistics import StatisticsRequest, Sums, each_by_trial, statistics_of

Row = tuple[Any, ...]
SUMMARY = "SummaryId"
MEAN_SAMPLE, ALL_SAMPLES, EACH_SAMPLE, SAMPLE_MEAN = 1, 2, 3, 4
"""ORD's codes for EPCalc. Those for EPType are 1 to 4: the OEP, its TVaR, the AEP and its TVaR."""
_EPT = {"SummaryId": pl.Int64, "EPCalc": pl.Int64, "EPType": pl.Int64, "ReturnPeriod": pl.Float64, "Loss": pl.Float64}
_ALT = {"SummaryId": pl.Int64, "SampleType": pl.Int64, "MeanLoss": pl.Float64, "SDLoss": pl.Float64}


def summary_columns(is_as_it_stands: bool, columns: frozenset[str]) -> tuple[str, ...]:
    """A ledger as it stands keeps its own summaries. Otherwise each contract is one."""
    return (SUMMARY,) if is_as_it_stands and SUMMARY.lower() in columns else ()


class _Summaries(NamedTuple):
    """Where the losses of each summary are: `ids`, `series` and `shares` have an entry for each."""

    sums: Sums
    size: int
    """How many series the sums have."""
    ids: Sequence[int]
    series: Sequence[int]
    shares: Sequence[float]


def ord_tables(data: RollupData, periods: Sequence[float]) -> tuple[pl.DataFrame, pl.DataFrame]:
    ept: list[Row] = []
    alt: list[Row] = []
    rollups = [data.mean_sample, data] if data.mean_sample else [data]
    own = sorted({_summary(rollup, series) for rollup in rollups for series in rollup.series} - {None})
    for rollup in rollups:
        summaries = _summaries(rollup, own)
        calc = _calculation(rollup.ledgers.ord_sample)
        usable = [period for period in periods if period <= rollup.trials.count]
        found = statistics_of(
            summaries.sums, rollup.trials, StatisticsRequest(summaries.size, usable, summaries.series), rollup.threads
        )
        for summary, series, share in zip(summaries.ids, summaries.series, summaries.shares, strict=True):
            spread = found.spread(series, share)
            mean = 0.0 - found.mean(series) * share
            alt.append((summary, 1 if calc == MEAN_SAMPLE else 2, mean, spread.standard_deviation))
            for tail in spread.tail:
                figures = enumerate((tail.oep, tail.oep_tvar, tail.aep, tail.aep_tvar), 1)
                ept += [(summary, calc, code, tail.return_period, loss) for code, loss in figures]
        ept += _rows_by_period(rollup, summaries, periods)
    ept_table = pl.DataFrame(ept, _EPT, orient="row")
    alt_table = pl.DataFrame(alt, _ALT, orient="row")
    return (
        ept_table.sort("SummaryId", "EPCalc", "EPType", "ReturnPeriod", descending=[False, False, False, True]),
        alt_table.sort("SummaryId", "SampleType"),
    )


def _summary(data: RollupData, series: Series) -> Any:
    """The series' SummaryId in the ledger, or None if the ledger's own summaries are not used."""
    has_own = summary_columns(data.ledgers.is_as_it_stands, data.book.columns)
    if not (has_own and series.values and series.is_contract_loss):
        return None
    summary = pl.Series([dict(series.values)[SUMMARY.lower()]]).cast(pl.Int64, strict=False).item()
    if summary is None:
        raise InputError("SummaryId must be a whole number in every row for ORD tables. Correct the ledger.")
    return summary


def _calculation(only_sample: int | None) -> int:
    """ORD's code for how the figures were worked out, from the one sample that was read, if any."""
    if only_sample is None:
        return ALL_SAMPLES
    return SAMPLE_MEAN if only_sample == 2 else MEAN_SAMPLE


def _summaries(data: RollupData, own: Sequence[int]) -> _Summaries:
    """The ledger's `own`, or if there are none, the contracts by their positions from 1."""
    if own:
        grouping = Grouping((_summary(data, series) for series in data.series), data.series_shares, first=own)
        return _Summaries(lambda: data.by_trial(grouping), len(own), own, range(len(own)), [1.0] * len(own))
    return _Summaries(
        sums=data.whole_by_trial,
        size=len(data.whole_series),
        ids=range(1, len(data.contracts) + 1),
        series=[data.whole_series.numbers[Series(contract.owner, "Loss")] for contract in data.contracts],
        shares=[contract.terms.share for contract in data.contracts],
    )


def _rows_by_period(data: RollupData, summaries: _Summaries, periods: Sequence[float]) -> Iterator[Row]:
    """For a ledger with samples: the mean of each sample's curve, and the curve of each period's mean."""
    samples = data.ledgers.ord_samples
    usable = [period for period in periods if samples and period <= data.trials.count // samples]
    if not (samples and usable):
        return
    weights = None if data.trials.weights is None else data.trials.weights[::samples] * samples
    ranks = ranks_needed(data.trials.count // samples, min(usable), weights)
    every = each_by_trial(summaries.sums, data.trials, summaries.size, summaries.series)
    for summary, share, sums in zip(summaries.ids, summaries.shares, every, strict=True):
        for first_type, amounts in [(1, sums.peak), (3, sums.amount)]:
            for calc, sets in _sets_of_losses(share * amounts.reshape(-1, samples), weights is not None).items():
                var, tvar = np.mean([Curve.of(losses, weights, ranks).at(usable) for losses in sets], axis=0)[:, 0]
                for code, figures in [(first_type, var), (first_type + 1, tvar)]:
                    yield from ((summary, calc, code, *point) for point in zip(usable, figures.tolist(), strict=True))


def _sets_of_losses(by_period: Grid, has_weights: bool) -> dict[int, list[Floats]]:
    """For each EPCalc, those whose figures are averaged. With weights, a rank is another chance in each sample."""
    each = list(by_period.T) if has_weights else [np.sort(by_period, axis=0).mean(axis=1)]
    return {EACH_SAMPLE: each, SAMPLE_MEAN: [by_period.mean(axis=1)]}
