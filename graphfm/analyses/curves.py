"""Whole exceedance curves and each trial's result, for pictures."""

from typing import NamedTuple

import numpy as np

from graphfm.analyses.results import result_by_trial
from graphfm.jit import Floats
from graphfm.measures import Curve
from graphfm.rollup.data import OwnerKind, RollupData
from graphfm.rollup.ranges import Grouping
from graphfm.rollup.retro import applied_retro
from graphfm.rollup.statistics import ByTrial, by_trial


class Curves(NamedTuple):
    oep: Curve
    aep: Curve


def exceedance_curves(data: RollupData, with_subject: bool) -> dict[str, Curves]:
    """The curves of the contracts' total, and of its subject or its net of retro."""
    total = by_trial(data.total_by_trial(), data.trials)
    is_subject = np.array([series.owner.kind is OwnerKind.SUBJECT for series in data.series])
    if with_subject and is_subject.any():
        ceded = np.array(data.series_shares) * [series.is_contract_loss for series in data.series]
        losses = {"Subject": _summed(data, is_subject * 1.0), "Ceded": total, "Net": _summed(data, is_subject - ceded)}
    elif data.retro:
        net = by_trial(applied_retro(data).net_by_trial(), data.trials)
        losses = {"Gross": total, "Net of retro": net}
    else:
        losses = {"Gross": total}
    weights = data.trials.weights
    return {
        label: Curves(Curve.of(sums.peak, weights), Curve.of(sums.amount, weights)) for label, sums in losses.items()
    }


def net_result_by_trial(data: RollupData) -> Floats:
    gross = result_by_trial(data)
    return gross - result_by_trial(applied_retro(data).ceded) if data.retro else gross


def _summed(data: RollupData, weights: Floats) -> ByTrial:
    return by_trial(data.by_trial(Grouping(["all"] * len(weights), weights.tolist())), data.trials)
