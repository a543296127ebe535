"""A book's profit and limits at any shares: exactly, and as a linear model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from graphfm.analyses.limits import amounts_of, exposure, series_signs
from graphfm.analyses.optimising.bounds import ShareBounds
from graphfm.analyses.optimising.deadline import Deadline
from graphfm.analyses.optimising.linear import Linear, chances, gross_linear, is_by_occurrence, occurrence_trials
from graphfm.analyses.optimising.measures import Constraint
from graphfm.appetite import Limit
from graphfm.jit import Flags, Floats
from graphfm.messages import hushed
from graphfm.rollup.data import RollupData
from graphfm.rollup.ranges import Trials
from graphfm.rollup.retro import applied_retro, retro_planner

_DEFICIT = Limit(id="profit", measure="result_tvar", period=None, basis="net", where=None, maximum=np.inf, place="")
"""Its mean is minus the profit."""
_MAX_MOVES = 32
"""The retro is applied once for each. Past this many inwards contracts, those that it sees alike move together."""


class Point(NamedTuple):
    """Some shares, and what a run would give for them."""

    shares: Floats
    profit: float
    values: Floats
    """The value of each limit's measure."""
    amounts: Sequence[Floats]
    """The amount of each row of the profit's model, and then of each limit's."""


class Model(NamedTuple):
    deficit: Linear
    constraints: Sequence[Constraint]

    @property
    def profit(self) -> Floats:
        """The profit on a unit of each share."""
        return -self.deficit.slopes(np.zeros(1, np.int64), np.ones(1))

    def through(self, point: Point) -> "Model":
        deficit, *others = point.amounts
        pairs = zip(self.constraints, others, strict=True)
        constraints = [replace(each, linear=each.linear.through(point.shares, own)) for each, own in pairs]
        return Model(self.deficit.through(point.shares, deficit), constraints)

    def at(self, shares: Floats) -> Point:
        return self.point(shares, [self.deficit.at(shares), *(each.linear.at(shares) for each in self.constraints)])

    def point(self, shares: Floats, amounts: Sequence[Floats]) -> Point:
        values = [each.value(own) for each, own in zip(self.constraints, amounts[1:], strict=True)]
        return Point(shares, 0.0 - float(amounts[0][0]), np.array(values), amounts)


class Problem:
    def __init__(self, data: RollupData, limits: Sequence[Limit], bounds: ShareBounds, deadline: Deadline) -> None:
        self.data, self.bounds, self._deadline = data, bounds, deadline
        self._limits = [_DEFICIT, *limits]
        self._ids = [contract.id for contract in data.all_contracts]
        self.written = np.array([contract.terms.share for contract in data.all_contracts])
        self.is_retro = np.arange(len(self._ids)) >= len(data.contracts)
        self.safest = np.where(self.is_retro, bounds.high, bounds.low)
        """The least inwards shares, and the most retro."""
        self._gross_linears: dict[Limit, Linear] = {}
        rows = occurrence_trials(data.map_ranges(lambda part: part)) if any(map(is_by_occurrence, limits)) else None
        constraints = [
            Constraint(each, self._gross(each), data.trials, rows if is_by_occurrence(each) else None)
            for each in limits
        ]
        self._gross_model = Model(self._gross(_DEFICIT), constraints)
        self.exact = self._exact_model() if data.retro else self._gross_model
        """The model that holds for all shares, or None if the retro is not linear in them."""

    def at_shares(self, shares: Floats) -> RollupData:
        moved = np.flatnonzero(shares != self.written).tolist()
        return self.data.with_shares({self._ids[number]: float(shares[number]) for number in moved})

    def at(self, shares: Floats) -> Point:
        return self.exact.at(shares) if self.exact else self._rerun(shares)

    def _rerun(self, shares: Floats) -> Point:
        data = self.at_shares(shares)
        gross = self._gross_model
        linears = [gross.deficit, *(each.linear for each in gross.constraints)]
        pairs = zip(self._limits, linears, strict=True)
        self._deadline.show()
        return gross.point(shares, [_net_amounts(data, each) if each.is_net else own.at(shares) for each, own in pairs])

    def _exact_model(self) -> Model | None:
        """A linear function that agrees with another at a random point is the same."""
        bounds = self.bounds
        free = {self._ids[number] for number in np.flatnonzero(bounds.is_free & self.is_retro)}
        if not retro_planner(self.data).is_linear(free, has_fixed_book=not (bounds.is_free & ~self.is_retro).any()):
            return None
        model = self.near(self._rerun(bounds.high), 1.0)
        fractions = np.random.default_rng(0).uniform(0.2, 0.8, len(self._ids))
        probe = self._rerun(bounds.low + fractions * (bounds.high - bounds.low))
        pairs = zip(model.at(probe.shares).amounts, probe.amounts, strict=True)
        is_same = all(np.allclose(one, other, rtol=0, atol=1e-10 * abs(other).max(initial=0)) for one, other in pairs)
        return model if is_same else None

    def near(self, point: Point, reach: float) -> Model:
        """A model that is exact at the point, and where any one group of shares has moved by `reach` of its range."""
        moves = list(self._moves(point.shares, reach))
        changes = []
        for move in moves:
            after = self._rerun((point.shares + move).clip(self.bounds.low, self.bounds.high))
            changes.append([new - old for old, new in zip(point.amounts, after.amounts, strict=True)])
        fitted = [
            self._fitted(limit, moves, [own[number] for own in changes]) if limit.is_net else self._gross(limit)
            for number, limit in enumerate(self._limits)
        ]
        pairs = zip(self._gross_model.constraints, fitted[1:], strict=True)
        return Model(fitted[0], [replace(each, linear=linear) for each, linear in pairs]).through(point)

    def _moves(self, shares: Floats, reach: float) -> Iterator[Floats]:
        """Each moves one group of shares towards the ends of their ranges from which they are furthest."""
        low, high = self.bounds.low, self.bounds.high
        for group in self._groups():
            up, down = np.where(group, high - shares, 0), np.where(group, low - shares, 0)
            move = up if up.sum() > -down.sum() else down
            yield move * min(reach * (high - low)[group].sum() / abs(move.sum()), 1)

    def _groups(self) -> list[Flags]:
        is_free = self.bounds.is_free
        number = np.arange(len(self._ids))
        if (is_free & ~self.is_retro).sum() > _MAX_MOVES:
            with hushed():
                number[~self.is_retro] = -1 - np.minimum(applied_retro(self.data).contract_classes(), _MAX_MOVES)
        return [is_free & (number == each) for each in np.unique(number[is_free])]

    def _fitted(self, limit: Limit, moves: Sequence[Floats], changes: Sequence[Floats]) -> Linear:
        """Within a group, what the retro takes of a row is shared by loss, and what it takes of all rows by premium."""
        gross = self._gross(limit)
        matrix = gross.matrix
        in_every_row = gross.in_every_row
        effects = []
        parts = []
        losses = gross if limit.measure not in ("result_tvar", "premium") else self._gross(_losses_of(limit))
        for move, change in zip(moves, changes, strict=True):
            group, rest = move != 0, change - gross.at(move)
            if group.sum() > 1:
                if losses is not gross:
                    premium = self._gross(_premium_of(limit))
                    rate = self._ceded_premium(limit, move, rest, premium)
                    matrix = matrix + _in_columns(premium.matrix, rate * group) if limit.period is None else matrix
                    means = premium.in_every_row + (premium.matrix.toarray()[0] if limit.period else 0)
                    in_every_row = in_every_row + rate * group * means
                    rest = rest - rate * premium.at(move)
                if limit.measure != "premium":
                    moved = losses.matrix @ move
                    ratio = np.divide(rest, moved, out=np.zeros(len(rest)), where=moved != 0)
                    matrix = matrix + sparse.diags_array(ratio) @ _in_columns(losses.matrix, 1.0 * group)
                    rest = rest * (moved == 0)
            if rest.any():
                effects.append(rest)
                parts.append(group / move.sum())
        if not effects:
            return Linear(sparse.csr_array(matrix), in_every_row)
        return Linear(sparse.csr_array(matrix), in_every_row, effects=np.column_stack(effects), moves=np.array(parts))

    def _ceded_premium(self, limit: Limit, move: Floats, change: Floats, premium: Linear) -> float:
        """What the retro adds to the limit's measure for a unit of the group's premium."""
        moved = float(premium.at(move)[0])
        if not moved:
            return 0.0
        if limit.measure == "premium":
            return float(change[0]) / moved
        with hushed():
            before = applied_retro(self.at_shares(self.bounds.low)).proportional_cost()
            after = applied_retro(self.at_shares(self.bounds.low + abs(move))).proportional_cost()
        return (after - before) / abs(moved)

    def _gross(self, limit: Limit) -> Linear:
        """The limit's amounts before retro. Limits that measure the same amounts share one function."""
        alike = _DEFICIT._replace(
            measure=_SAME_AMOUNTS.get(limit.measure, limit.measure),
            period=None if limit.period is None else 1.0,
            where=limit.where,
            place=limit.place if limit.where else "",
        )
        if alike not in self._gross_linears:
            is_exposure = limit.measure == "limit"
            data, own = (exposure(self.data), _losses_of(alike)) if is_exposure else (self.data, alike)
            self._gross_linears[alike] = gross_linear(data, own)
        return self._gross_linears[alike]


_SAME_AMOUNTS = {"aep_tvar": "aep", "oep_tvar": "oep", "mean_loss": "aep"}
"""For some measures, another that is worked out from the same amounts."""


def _losses_of(limit: Limit) -> Limit:
    return limit._replace(measure="aep")


def _premium_of(limit: Limit) -> Limit:
    return limit._replace(measure="premium", period=None, where=limit.where if limit.measure == "premium" else None)


def _in_columns(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    return matrix @ sparse.diags_array(factors)


def _net_amounts(data: RollupData, limit: Limit) -> Floats:
    if limit.measure == "limit":
        return amounts_of(exposure(data), _losses_of(limit)).amount
    if is_by_occurrence(limit):
        with hushed():
            net = applied_retro(data).net
        weights = series_signs(net, limit) * net.series_shares
        return np.concatenate(list(net.map_ranges(lambda part: part.sums(weights))))
    amounts = amounts_of(data, limit).amount
    return amounts if limit.period else _mean(amounts, data.trials)


def _mean(amounts: Floats, trials: Trials) -> Floats:
    return np.array([chances(trials, range(trials.count)) @ amounts])
