"""The occurrences that cost a book most, and the events that make its tail."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.analyses.contributions import contract_losses
from graphfm.findings import ContractLoss, EventPart, LargeOccurrence, LargestEvents
from graphfm.jit import Floats, Longs
from graphfm.ledger.columns import SMALL_CLAIMS
from graphfm.ledger.keys import NO_KEY
from graphfm.measures import WorstTrials
from graphfm.rollup.data import RollupData
from graphfm.rollup.ranges import Grouping, Occurrences, TrialRange
from graphfm.rollup.retro import applied_retro, net_losses
from graphfm.rollup.statistics import by_trial, worst_trials

_CONTRACTS_NAMED = 5
_REINSTATEMENT_PREMIUM = "ReinstatementPremium"


class _OccurrenceId(NamedTuple):
    trial: int
    time: float
    key: int


def largest_events(data: RollupData, top: int, period: float) -> LargestEvents:
    return LargestEvents(period, _occurrences(data, top), _events(data, top, period))


def _occurrences(data: RollupData, top: int) -> list[LargeOccurrence]:
    largest, gross = _largest(data.total(), top)
    positions = np.unique(largest.trial - data.trials.numbers.start)
    wanted = list(_ids_of(largest))
    ceded = applied_retro(data).ceded if data.retro else None
    owners = contract_losses(data)
    contract_ids = [owner.id for owner in owners.numbers]
    paid = _amounts_at(data, owners, positions, wanted)
    earned = _amounts_at(data, _reinstatements(data), positions, wanted).sum(axis=1)
    net, net_earned = gross, earned
    if ceded:
        net = _amounts_at(ceded, net_losses(ceded), positions, wanted).sum(axis=1)
        net_earned = earned - _amounts_at(ceded, _reinstatements(ceded), positions, wanted).sum(axis=1)
    peaks = by_trial(data.total_by_trial(), data.trials).peak
    return [
        LargeOccurrence(
            trial=occurrence.trial,
            time=occurrence.time,
            event=_event(occurrence.key, largest.texts),
            gross=float(gross[n]),
            net=float(net[n]),
            reinstatement_premium=0.0 - float(earned[n]),
            net_reinstatement_premium=0.0 - float(net_earned[n]),
            return_period=_return_period(peaks, data.trials.weights, gross[n]),
            contracts=[
                ContractLoss(contract_ids[own], float(paid[n, own]))
                for own in np.argsort(-paid[n], kind="stable")[:_CONTRACTS_NAMED]
                if paid[n, own] > 0
            ],
        )
        for n, occurrence in enumerate(wanted)
    ]


def _largest(totals: Iterable[TrialRange], top: int) -> tuple[Occurrences, Floats]:
    """The largest occurrences and their amounts. The earlier one wins a tie."""
    pieces, amounts = [], []
    for part in totals:
        amount = np.where(part.occurrences.key == SMALL_CLAIMS, 0, part.amount)
        least = np.partition(amount, -top)[-top] if len(amount) > top else 0
        kept = np.flatnonzero((amount >= least) & (amount > 0))
        pieces.append(part.occurrences.take(kept))
        amounts.append(amount.take(kept))
    order = np.argsort(-np.concatenate(amounts), kind="stable")[:top]
    return Occurrences.joined(pieces).take(order), np.concatenate(amounts).take(order)


def _ids_of(occurrences: Occurrences) -> Iterator[_OccurrenceId]:
    return map(_OccurrenceId, occurrences.trial.tolist(), occurrences.time.tolist(), occurrences.key.tolist())


def _amounts_at(data: RollupData, grouping: Grouping[Any], positions: Longs, wanted: list[_OccurrenceId]) -> Floats:
    """A row for each of these occurrences, and a column for each group. `positions` are those of their trials."""
    rows = {occurrence: row for row, occurrence in enumerate(wanted)}
    found = np.zeros((len(wanted), len(grouping)))
    for part in data.map_ranges(lambda part: part.in_trials(positions).grouped(grouping)):
        for number, occurrence in enumerate(_ids_of(part.occurrences)):
            if occurrence in rows:
                own = slice(*part.start[number : number + 2])
                found[rows[occurrence], part.series[own]] = part.amount[own]
    return found


def _reinstatements(data: RollupData) -> Grouping[bool]:
    return data.sum_of(lambda series: series.owner in data.shares and series.type == _REINSTATEMENT_PREMIUM)


def _return_period(peaks: Floats, weights: Floats | None, loss: float) -> float | None:
    chance = float(np.average(peaks >= loss * (1 - 1e-12), weights=weights))
    return float(f"{1 / chance:.12g}") if chance else None


def _events(data: RollupData, top: int, period: float) -> list[EventPart]:
    texts: dict[int, str] = {}

    def parts(worst: WorstTrials, totals: Iterable[TrialRange]) -> dict[int, float]:
        frames = []
        for part in (whole.in_trials(worst.trial) for whole in totals):
            texts.update(part.occurrences.texts)
            weight = worst.weight[0].take(np.searchsorted(worst.trial, part.position))
            frames.append(pl.DataFrame({"key": part.occurrences.key, "part": part.amount * weight}))
        rows = pl.concat(frames)
        keys, event = np.unique(rows["key"].to_numpy(), return_inverse=True)
        return dict(zip(keys.tolist(), np.bincount(event, rows["part"].to_numpy()).tolist(), strict=True))

    net = gross = parts(data.worst_trials([period]), data.total())
    if data.retro:
        retro = applied_retro(data)
        left = net_losses(retro.ceded)
        worst = worst_trials(retro.net_by_trial(), data.trials, [period])
        net = parts(worst, retro.ceded.map_ranges(lambda part: part.grouped(left)))
    ranked = sorted(gross | net, key=lambda key: (-gross.get(key, 0.0), -net.get(key, 0.0), key))
    return [EventPart(_event(key, texts), gross.get(key, 0.0), net.get(key, 0.0)) for key in ranked[:top]]


def _event(key: int, texts: Mapping[int, str]) -> int | str | None:
    if key == NO_KEY:
        return None
    return "small claims" if key == SMALL_CLAIMS else texts.get(key, key)
