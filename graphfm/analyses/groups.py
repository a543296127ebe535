"""The figures of groups of rows: within each contract by ledger columns, and over the book by tags or columns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple

from graphfm.analyses.contributions import gross_contributions
from graphfm.analyses.losses import Means
from graphfm.figures import Figures, summed_means
from graphfm.graph.parts import plain_value
from graphfm.names import normalise_name
from graphfm.rollup.data import LOSS, Owner, OwnerKind, RollupData, Series
from graphfm.rollup.ranges import Name
from graphfm.rollup.retro import AppliedRetro
from graphfm.rollup.statistics import Spread, StatisticsRequest, spread_of_nothing, statistics_of

Values = tuple[Any, ...]


class OwnGroup(NamedTuple):
    owner: Owner
    values: Values


class _GroupAndType(NamedTuple, Generic[Name]):
    group: Name
    type: str


class _Groups(Generic[Name]):
    """The means and the spread of each group that `group_of` puts some series in."""

    def __init__(self, data: RollupData, periods: Sequence[float], group_of: Callable[[Series], Name | None]) -> None:
        def typed(series: Series) -> _GroupAndType[Name] | None:
            # Where columns split the rows, a series with no values only says that its record type exists.
            group = None if data.columns and not series.values else group_of(series)
            return None if group is None else _GroupAndType(group, series.type)

        grouping = data.grouping(typed)
        self._losses = {group: number for (group, kind), number in grouping.numbers.items() if kind == LOSS}
        wanted = StatisticsRequest(len(grouping), periods, list(self._losses.values()))
        self._statistics = statistics_of(lambda: data.by_trial(grouping), data.trials, wanted)
        self._no_losses = spread_of_nothing(data.trials, periods)
        amounts = {name: [self._statistics.mean(number)] for name, number in grouping.numbers.items()}
        for series, value in _fixed_amounts(data):
            if (group := group_of(series)) is not None:
                amounts.setdefault(_GroupAndType(group, series.type), []).append(value)
        self.means: dict[Name, Means] = {}
        order = {kind: code for code, kind in enumerate(data.book.setting.types)}
        for name in sorted(amounts, key=lambda name: order[name.type]):
            self.means.setdefault(name.group, {LOSS: 0.0})[name.type] = math.fsum(amounts[name])

    def spread(self, group: Name) -> Spread:
        return self._statistics.spread(self._losses[group]) if group in self._losses else self._no_losses


def own_groups(
    data: RollupData, periods: Sequence[float], columns: Sequence[str], vertices: Sequence[str]
) -> list[Figures]:
    """The groups of each contract, and of each of these vertices."""
    owners = [*(contract.owner for contract in data.contracts), *(Owner(OwnerKind.VERTEX, name) for name in vertices)]
    position = {owner: n for n, owner in enumerate(owners)}
    names = list(map(normalise_name, columns))
    spellings = {contract.owner: contract.spellings for contract in data.contracts}

    def group_of(series: Series) -> OwnGroup | None:
        values = dict(series.values)
        return OwnGroup(series.owner, tuple(map(values.get, names))) if series.owner in position else None

    groups = _Groups(data, periods, group_of)
    return [
        Figures(
            id=group.owner.id,
            mean={spellings.get(group.owner, {}).get(kind, kind): mean for kind, mean in groups.means[group].items()},
            **groups.spread(group)._asdict(),
            group=dict(zip(columns, group.values, strict=True)),
            has_premium=not _has_fixed(data, group.owner),
        )
        for group in sorted(groups.means, key=lambda group: (position[group.owner], _sort_key(group.values)))
    ]


def book_groups(data: RollupData, periods: Sequence[float], by: Sequence[str], columns: Sequence[str]) -> list[Figures]:
    """`columns` are those of `by` that are no tags."""
    group_of = grouper(data, by, columns)
    groups = _Groups(data, periods, group_of)
    if not columns:
        for contract in data.contracts:
            groups.means.setdefault(group_of(Series(contract.owner, LOSS)) or (), {LOSS: 0.0})
    losses = data.grouping(lambda series: group_of(series) if series.is_contract_loss else None)
    contributions = gross_contributions(data, periods, losses) if periods else None
    has_premium = not (columns and any(_has_fixed(data, contract.owner) for contract in data.contracts))
    found = []
    for values in sorted(groups.means, key=_sort_key):
        spread = groups.spread(values)
        if contributions:
            spread = spread.with_contributions(contributions.of(values))
        group = dict(zip(by, values, strict=True))
        found.append(Figures("book", groups.means[values], **spread._asdict(), group=group, has_premium=has_premium))
    return found


def net_groups(
    retro: AppliedRetro, net: Means, periods: Sequence[float], by: Sequence[str], columns: Sequence[str]
) -> list[Figures]:
    """`net` has the whole book's means.

    What no group's rows account for, such as a cover's premium, goes to the group whose values are all blank.
    """
    groups = [replace(each, id="net") for each in book_groups(retro.net, periods, by, columns)]
    size = sum(map(abs, net.values()))
    rest = {kind: mean - math.fsum(each.mean.get(kind, 0.0) for each in groups) for kind, mean in net.items()}
    rest = {kind: mean for kind, mean in rest.items() if abs(mean) > 1e-9 * size}
    if not rest:
        return groups
    if not groups or any(value is not None for value in groups[-1].group.values()):
        no_losses = spread_of_nothing(retro.ceded.trials, periods).with_contributions([0.0] * len(periods))
        has_premium = all(each.has_premium for each in groups)
        groups.append(
            Figures("net", {LOSS: 0.0}, **no_losses._asdict(), group=dict.fromkeys(by), has_premium=has_premium)
        )
    return [*groups[:-1], replace(groups[-1], mean=summed_means([groups[-1].mean, rest]))]


def grouper(data: RollupData, by: Sequence[str], columns: Sequence[str]) -> Callable[[Series], Values | None]:
    """Gives the values that a contract's series has in these tags and columns."""
    tags = {contract.owner: contract.tags for contract in data.contracts}
    names = [(normalise_name(name), name in columns) for name in by]

    def group_of(series: Series) -> Values | None:
        if series.owner not in tags:
            return None
        own = tags[series.owner]
        values = dict(series.values)
        return tuple([plain_value(values.get(name)) if is_column else own.get(name) for name, is_column in names])

    return group_of


def _fixed_amounts(data: RollupData) -> list[tuple[Series, float]]:
    """Each fixed amount at its owner's share. They are blank in every column but that of the currency."""
    values = (("currency", data.book.setting.currency),)
    return [
        (Series(owner, row.type, values), row.value * data.shares.get(owner, 1.0))
        for owner, rows in data.amounts.fixed.items()
        for row in rows
    ]


def _has_fixed(data: RollupData, owner: Owner) -> bool:
    """A premium for a whole contract belongs to no one group of its rows."""
    return bool(data.shares.get(owner, 1.0)) and any(row.value for row in data.amounts.fixed[owner])


def _sort_key(values: Values) -> list[tuple[Any, ...]]:
    """Numbers come first, then texts, and blanks last."""
    return [(value is None, isinstance(value, str), value) for value in values]
