"""The risk of the whole result: a trial's sum of every record type."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from graphfm.figures import Interval, ResultIntervals, ResultRisk, ResultTail
from graphfm.jit import Floats
from graphfm.rollup.data import Entries, Owner, OwnerKind, RollupData
from graphfm.rollup.moments import Thresholds
from graphfm.rollup.ranges import Trials
from graphfm.rollup.statistics import Statistics, StatisticsRequest, by_trial, statistics_of

_ROUNDING = 2e-12
"""A deficit that is no larger than this part of the amounts that made it is none."""
_A_TENTH = 0.1 * (1 - 1e-9)
"""The 10-10 test counts a deficit of this part of the premium. It is lowered a little for rounding."""


def contract_results(
    data: RollupData, periods: Sequence[float], premiums: Mapping[Owner, float]
) -> dict[Owner, ResultRisk]:
    """A contract's fixed amounts only shift its result, so the trials in which nothing else happens cost nothing."""
    costs = data.grouping(lambda series: series.owner if series.owner.kind is OwnerKind.CONTRACT else None)
    fixed = [[row.value * data.shares[owner] for row in data.amounts.fixed[owner]] for owner in costs.numbers]
    income = np.array(list(map(math.fsum, fixed)))
    margin = _ROUNDING * np.array([sum(map(abs, amounts)) for amounts in fixed])
    thresholds = Thresholds(amount=np.nextafter(income + margin, np.inf), peak=np.full(len(costs), np.inf))
    wanted = StatisticsRequest(len(costs), periods, range(len(costs)), thresholds, is_loss=False)
    found = statistics_of(lambda: data.by_trial(costs), data.trials, wanted)
    premium = np.array([premiums[owner] for owner in costs.numbers])
    tests = _risk_transfer(data.by_trial(costs), data.trials, income, premium)
    return {
        owner: _risk(found, number, float(income[number])).having(**tests[number])
        for owner, number in costs.numbers.items()
    }


def result_by_trial(data: RollupData) -> Floats:
    """The result of all the contracts together, in each trial."""
    costs = data.sum_of(lambda series: series.owner.kind is OwnerKind.CONTRACT)
    fixed = (row.value * share for owner, share in data.shares.items() for row in data.amounts.fixed[owner])
    return math.fsum(fixed) - by_trial(data.by_trial(costs), data.trials).amount


def risk_of(result: Floats, trials: Trials, periods: Sequence[float], premium: float) -> ResultRisk:
    position = np.flatnonzero(abs(result) > 1e-12 * abs(result).max()).astype(np.int32)
    deficit = -result.take(position)
    sums = Entries.of(position, np.zeros(len(position), np.int32), deficit, deficit)
    thresholds = Thresholds(amount=np.array([np.nextafter(0, 1)]), peak=np.array([np.inf]))
    found = statistics_of(lambda: [sums], trials, StatisticsRequest(1, periods, [0], thresholds, is_loss=False))
    return _risk(found, 0, 0.0).having(**_risk_transfer([sums], trials, np.zeros(1), np.array([premium]))[0])


def _risk(costs: Statistics, series: int, income: float) -> ResultRisk:
    def result(cost: Interval) -> Interval:
        least, most = (None if each is None else income - each for each in cost)
        return most, least

    spread = costs.spread(series)
    tail = [ResultTail(row.return_period, income - row.aep, income - row.aep_tvar) for row in spread.tail]
    intervals = [ResultIntervals(row.return_period, result(row.aep), result(row.aep_tvar)) for row in spread.intervals]
    risk = ResultRisk(spread.standard_deviation, float(costs.moments.reached[series]), tail)
    return risk.having(intervals=intervals)


def _risk_transfer(costs: Iterable[Entries], trials: Trials, income: Floats, premium: Floats) -> list[dict[str, float]]:
    """Each series' expected reinsurer deficit (ERD), and its chance for the 10-10 test.

    Both start as if no trial had a cost, and each trial that has one then corrects them.
    """
    quiet = (-income).clip(0)
    is_quiet_large = quiet >= _A_TENTH * premium
    mean = quiet.copy()
    chance = is_quiet_large.astype(np.float64)
    for table in costs:
        weight = 1 / trials.count if trials.weights is None else trials.weights.take(table.each_row())
        deficit = (table.amount - income.take(table.series)).clip(0)
        is_large = deficit >= _A_TENTH * premium.take(table.series)
        mean += np.bincount(table.series, weight * (deficit - quiet.take(table.series)), len(income))
        chance += np.bincount(table.series, weight * (1.0 * is_large - is_quiet_large.take(table.series)), len(income))
    tests = []
    for own_mean, own_chance, own_premium in zip(mean.tolist(), chance.tolist(), premium.tolist(), strict=True):
        test = {}
        if own_premium > 0:
            test["expected_deficit"] = max(own_mean, 0.0) / own_premium
            test["chance_of_ten_percent_deficit"] = round(own_chance, 12) + 0.0
        tests.append(test)
    return tests
