"""What each contract alone would change in the tails of another book, before that book's retro and after it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from graphfm.figures import Tail
from graphfm.jit import Floats, Longs
from graphfm.measures import Curve, ranks_needed
from graphfm.messages import InputError, hushed, listed, quoted, say_again, suggest, warn
from graphfm.rollup.basis import Basis
from graphfm.rollup.data import LOSS, Entries, Owner, RollupContract, RollupData
from graphfm.rollup.ranges import Occurrences, Trials
from graphfm.rollup.reshaping import added_id, combined, in_trials, keeping, of_total, pooled
from graphfm.rollup.retro import RetroNeeds, applied_retro
from graphfm.rollup.statistics import ByTrial, by_trial

_AT_A_TIME = 20
"""This many deals are joined to the book together."""


class OtherBook(NamedTuple):
    name: str
    basis: Basis
    losses: Callable[[range], tuple[Occurrences, Floats]]
    """Its losses by occurrence in some trials, before any retro."""
    data: RollupData | None = None
    """None unless each of its contracts' amounts are known."""

    @property
    def lacks_retro(self) -> bool:
        """Whether it is only the gross total of a book that had retro."""
        return self.data is None and self.basis.has_retro

    @classmethod
    def of(cls, name: str, data: RollupData) -> "OtherBook":
        return cls(name, data.basis, data.total_in, None if data.amounts.ranges is None else data)


class Change(NamedTuple):
    tail: list[Tail]
    mean_loss: float

    def capital(self, period: float | None) -> float:
        return sum(row.aep_tvar - self.mean_loss for row in self.tail if row.return_period == period)


class Marginal(NamedTuple):
    gross: Change
    net: Change | None
    """None if the book has no retro."""


class _Book:
    """The other book, with no more detail than its retro needs."""

    def __init__(self, data: RollupData, replaced: frozenset[str]) -> None:
        self.replaced = replaced
        self.needs = RetroNeeds.of(data)
        self.data = pooled(data, self.needs.names, replaced, None if self.needs.premium else [LOSS])
        self.ids = [contract.id for contract in self.data.all_contracts]

    @cached_property
    def gross(self) -> ByTrial:
        return by_trial(self.data.total_by_trial(), self.data.trials)

    @cached_property
    def net(self) -> ByTrial:
        return by_trial(_net_by_trial(self.data), self.data.trials)


_BOOKS: WeakKeyDictionary[RollupData, _Book] = WeakKeyDictionary()
"""Each pooled book is kept, so that the next quote against its roll-up costs less."""


def marginal_changes(deals: RollupData, other: OtherBook, periods: Sequence[float]) -> dict[Owner, Marginal]:
    whole = other.data or of_total(deals, other.basis, other.losses)
    replaced = frozenset(filter(None, (_replaced(each, other) for each in deals.contracts)))
    if whole not in _BOOKS or not replaced <= _BOOKS[whole].replaced:
        _BOOKS[whole] = _Book(whole, replaced)
    book = _BOOKS[whole]
    found: dict[Owner, Marginal] = {}
    _warn_of_tags(deals, whole, book.needs)
    with hushed() as messages:
        for first in range(0, len(deals.contracts), _AT_A_TIME):
            some = keeping(deals, {each.id for each in deals.contracts[first : first + _AT_A_TIME]})
            found |= dict(_changes(some, book, other, periods))
    say_again(messages[:1])
    return found


def _changes(
    deals: RollupData, book: _Book, other: OtherBook, periods: Sequence[float]
) -> Iterator[tuple[Owner, Marginal]]:
    """Only the trials in which a deal, or what it replaces, has a loss are worked out again."""
    trials = deals.trials
    changed = np.arange(deals.trials.count)
    if not book.needs.premium:
        replaced = [keeping(book.data, book.replaced)] if book.replaced else []
        changed = _trials_with_losses([deals, *replaced])
    both = combined(in_trials(book.data, changed), deals, (other.name, "this run"))

    def change(before: ByTrial, sums: Iterable[Entries]) -> Change:
        after = ByTrial(before.amount.copy(), before.peak.copy())
        own = by_trial(sums, trials)
        after.amount[changed], after.peak[changed] = own.amount[changed], own.peak[changed]
        tails = zip(_tail(before, trials, periods), _tail(after, trials, periods), strict=True)
        mean = float(np.average(after.amount - before.amount, weights=trials.weights))
        return Change([old.change_to(new) for old, new in tails], mean)

    for deal in deals.contracts:
        new = keeping(both, {*book.ids, added_id(deal.id)} - {_replaced(deal, other)})
        net = change(book.net, _net_by_trial(new)) if new.retro else None
        yield deal.owner, Marginal(change(book.gross, new.total_by_trial()), net)


def _trials_with_losses(books: Sequence[RollupData]) -> Longs:
    has_losses = np.zeros(books[0].trials.count, np.bool_)
    for data in books:
        for sums in data.by_trial(data.sum_of(lambda series: series.is_contract_loss)):
            has_losses[sums.row] = True
    return np.flatnonzero(has_losses)


def _net_by_trial(data: RollupData) -> Iterator[Entries]:
    with hushed():  # The retro's warnings were given when the book was run.
        return applied_retro(data).net_by_trial()


def _tail(sums: ByTrial, trials: Trials, periods: Sequence[float]) -> list[Tail]:
    if not periods:
        return []
    ranks = ranks_needed(trials.count, min(periods), trials.weights)
    oep = Curve.of(sums.peak, trials.weights, ranks).at(periods)
    aep = Curve.of(sums.amount, trials.weights, ranks).at(periods)
    columns = [figures[0].tolist() for figures in (oep.var, oep.tvar, aep.var, aep.tvar)]
    return list(map(Tail, periods, *columns))


def _replaced(deal: RollupContract, other: OtherBook) -> str | None:
    if deal.written.get("replaces") is None:
        return None
    name = str(deal.written["replaces"])
    place = f"contract {quoted(deal.id)} replaces {quoted(deal.written['replaces'])}"
    if other.data is None:
        raise InputError(f"{place}, and {other.name} has only a total. Give --against a roll-up, which --save writes.")
    known = [contract.id for contract in other.data.contracts]
    if name not in known:
        raise InputError(f"{place}, which is no inwards contract of {other.name}. {suggest(name, known)}")
    return name


def _warn_of_tags(deals: RollupData, book: RollupData, needs: RetroNeeds) -> None:
    """Warns only of a tag that all the book's contracts have, since otherwise a blank may be meant."""
    for name in sorted(needs.names - book.book.columns):
        lacking = [each.id for each in deals.contracts if each.tags.get(name) is None]
        if lacking and all(each.tags.get(name) is not None for each in book.contracts):
            warn(
                f"contract {listed(map(repr, lacking), 3)} has no tag {name}, by which the book's retro chooses what "
                "it covers. Give it that tag."
            )
