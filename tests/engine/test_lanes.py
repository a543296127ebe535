"""Books wide and long enough to cross every block of lanes, stride of trials and batch."""

import random
import statistics
from functools import cache

import polars as pl
import pytest
import reference
from support import chain, evaluate, near, op

from graphfm.engine.kernels import lanes
from graphfm.engine.running import schedule

TRIALS = 400
CONTRACTS = 2 * lanes.BLOCK + 3
PERIODS = [8, 40]


def ledger():
    """Whole amounts, so that trials tie. Some trials are quiet, and some reach no layer."""
    rng = random.Random(2)
    rows = [
        {"Trial": trial, "Time": float(time), "Type": "Loss", "Value": -float(round(rng.lognormvariate(2.5, 1)))}
        for trial in range(1, TRIALS + 1)
        for time in range(rng.choice([0, 1, 2, 4]))
    ]
    return [row | {"EventId": 1} for row in rows]


def contract(n, allocation):
    layer = [op("OccurrenceAttachment", attachment=5 + n * 37 % CONTRACTS), op("OccurrenceLimit", limit=10 + n % 7)]
    annual = [
        op("AggregateAttachment", attachment=n % 3, allocation=allocation),
        op("AggregateLimit", limit=12 + n % 11, allocation=allocation),
    ]
    return chain(*layer, *(annual if allocation else []), op("Scale", factor=(1 + n % 4) / 4))


def by_trial(rows):
    totals, peaks = [0.0] * TRIALS, [0.0] * TRIALS
    for row in rows:
        totals[row["Trial"] - 1] -= float(row["Value"])
        peaks[row["Trial"] - 1] = max(peaks[row["Trial"] - 1], -float(row["Value"]))
    return totals, peaks


@cache
def by_the_reference(allocation):
    """Each contract's totals and peaks. They take seconds, and are the same however a run holds its amounts."""
    return [by_trial(reference.evaluate(contract(n, allocation), ledger(), TRIALS)) for n in range(CONTRACTS)]


@pytest.fixture(params=["streamed", "by trial", "by occurrence"])
def figures_of(request, monkeypatch):
    """Each way in which a run may hold its amounts."""
    monkeypatch.setattr("graphfm.results.running.MOST_KEPT", -1 if request.param == "by trial" else 10**9)
    if request.param == "streamed":
        return lambda result, periods: result.publish(return_periods=periods)
    return lambda result, periods: result.metrics(periods)


@pytest.mark.slow
@pytest.mark.parametrize("allocation", [None, "proportional", "chronological"])
def test_every_lane_agrees_with_the_reference_whatever_the_batches(monkeypatch, figures_of, allocation):
    rows, book = ledger(), [contract(n, allocation) for n in range(CONTRACTS)]
    metrics = figures_of(evaluate(book, pl.DataFrame(rows), TRIALS), PERIODS)
    expected = by_the_reference(allocation)
    whole = [round(sum(trial), 9) for trial in zip(*(totals for totals, _ in expected), strict=True)]
    worst = sorted(range(TRIALS), key=lambda trial: -whole[trial])[: TRIALS // 40]
    for figures, (totals, peaks) in zip(metrics.results, expected, strict=True):
        assert figures.loss == near(statistics.mean(totals))
        assert figures.standard_deviation == near(statistics.stdev(totals))
        assert figures.attachment_probability == near(sum(total > 0 for total in totals) / TRIALS)
        for row, period in zip(figures.tail, sorted(PERIODS), strict=True):
            assert row[1:5] == near((*reference.tail(peaks, period), *reference.tail(totals, period)))
        assert figures.tail[1].contribution == near(statistics.mean(totals[trial] for trial in worst))
    assert metrics.book.standard_deviation == near(statistics.stdev(whole))
    for size in (7, 159):
        monkeypatch.setattr(schedule, "BATCH_TRIALS", size)
        assert figures_of(evaluate(book, pl.DataFrame(rows), TRIALS, threads=2), PERIODS) == metrics


@pytest.mark.slow
@pytest.mark.parametrize("trials", ["as they come", "rising", "mostly recoveries"])
@pytest.mark.parametrize("attachment", [0, None])
@pytest.mark.parametrize("contracts", [5, CONTRACTS])
def test_tails_are_the_same_however_little_is_held_at_a_time(monkeypatch, figures_of, trials, attachment, contracts):
    monkeypatch.setattr("graphfm.engine.steps.lanes.PIECE_AMOUNTS", 500)
    monkeypatch.setattr("graphfm.rollup.statistics.MOST_HELD", 3000)
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 150)
    losses = [n * 37 % 90 for n in range(TRIALS)]
    losses = {"rising": sorted(losses), "mostly recoveries": [loss - 85 for loss in losses]}.get(trials, losses)
    rows = [{"Trial": n, "Time": 0.0, "Type": "Loss", "Value": -float(x)} for n, x in enumerate(losses, 1) if x]
    first = [op("OccurrenceAttachment", attachment=attachment)] * (attachment is not None)
    book = [chain(*first, op("OccurrenceLimit", limit=2 * n + 1)) for n in range(contracts)]
    metrics = figures_of(evaluate(book, pl.DataFrame(rows), TRIALS, threads=2), PERIODS)
    for n, figures in enumerate(metrics.results):
        paid = [min(loss if attachment is None else max(loss, 0), 2 * n + 1) for loss in losses]
        assert [row[3:5] for row in figures.tail] == [near(reference.tail(paid, period)) for period in PERIODS]


def test_a_layer_that_is_seldom_reached_has_zeros_in_its_tail(figures_of):
    rows = pl.DataFrame({"Trial": range(1, 101), "Time": 0.0, "Value": range(-1, -101, -1)})
    book = [op("Layer", attachment_value=n, limit_value=100) for n in range(70, 101)]
    tails = [figures.tail[0] for figures in figures_of(evaluate(book, rows, 100), [10]).results]
    # The ten worst years lose 91 to 100. Above 97 they pay 1 + 2 + 3, and above 70 they pay 21 to 30.
    assert [tails[n][3:5] for n in (0, 27, 30)] == [near((21, 25.5)), near((0, 0.6)), (0, 0)]


@pytest.mark.parametrize("contracts", [5, CONTRACTS])
@pytest.mark.parametrize(
    ("times", "values", "attachment"),
    [([1, 2, 3], [-0.1, -0.2, 0.3], None), ([1, 2, 3], [0.3, -0.1, -0.2], None), ([1, 1], [-0.1, -0.2], 0.3)],
)
def test_rounding_alone_attaches_no_lane(figures_of, contracts, times, values, attachment):
    """In floats, 0.1 + 0.2 is just over 0.3. Only the second trial, with its loss of 0.5, has a real loss."""
    rows = pl.DataFrame({"Trial": [1] * len(times) + [2], "Time": [*times, 1], "Value": [*values, -0.5]})
    first = [op("OccurrenceAttachment", attachment=attachment)] * (attachment is not None)
    book = [chain(*first, op("OccurrenceLimit", limit=n + 1)) for n in range(contracts)]
    assert {figures.attachment_probability for figures in figures_of(evaluate(book, rows, 2), [2]).results} == {1 / 2}


def test_uneven_weights_reach_every_lane(monkeypatch, figures_of):
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 50)
    amounts, weights = [n * 37 % 90 for n in range(TRIALS)], [1 + n % 5 for n in range(TRIALS)]
    rows = pl.DataFrame({"Trial": range(1, TRIALS + 1), "Loss": amounts, "Weight": weights})
    book = [op("Layer", attachment_value=n, limit_value=20) for n in range(CONTRACTS)]
    results = figures_of(evaluate(book, rows.with_columns(-pl.col("Loss")), TRIALS), PERIODS).results
    for n, figures in enumerate(results):
        assert figures.loss == near(statistics.fmean([min(max(amount - n, 0), 20) for amount in amounts], weights))


@pytest.mark.parametrize("sparse_first", [False, True])
def test_a_few_rows_merge_with_many(sparse_first):
    rows = [row | {"Region": "FL" if n % 50 == 7 else "TX"} for n, row in enumerate(ledger())]
    branches = [op("MetadataFilter", expression="Region = 'FL'"), op("OccurrenceAttachment", attachment=1)]
    model = {
        "vertices": [*(branches if sparse_first else branches[::-1]), op("OccurrenceLimit", limit=30)],
        "edges": [{"from": 0, "to": 2}, {"from": 1, "to": 2}],
    }
    found = evaluate(model, pl.DataFrame(rows), TRIALS).to_polars().to_dicts()
    assert by_trial(found)[0] == near(by_trial(reference.evaluate(model, rows, TRIALS))[0])
