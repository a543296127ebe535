"""Roll-ups made from roll-ups: some contracts of one, its contracts pooled, and two as one book."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from graphfm.contracts.choosing import Candidate, Choice, own_fields
from graphfm.graph.parts import ContractPeriod
from graphfm.jit import Flags, Floats, Longs
from graphfm.ledger.calendar import Cycle
from graphfm.messages import listed, warn
from graphfm.rollup import kernels
from graphfm.rollup.basis import Basis
from graphfm.rollup.data import LOSS, FixedAmount, Owner, OwnerKind, RollupContract, RollupData, Series
from graphfm.rollup.joining import JoinedOccurrences, Side, join_books
from graphfm.rollup.ranges import Grouping, Occurrences, TrialRange, trials_of
from graphfm.rollup.rounds import RANGE_ENTRIES
from graphfm.rollup.terms import ContractTerms, Exhaustion

_POOL_ID = "\0pool"
"""Ids that are made here start with a NUL, so that they cannot clash with a user's."""
_POOL_TERMS = ContractTerms(
    share=1.0,
    limit=None,
    limit_basis=None,
    premium=0.0,
    brokerage=None,
    has_unpriced_reinstatements=True,
    inception=None,
    expiration=None,
)


def chosen(data: RollupData, choice: Choice, also: Collection[str] = ()) -> RollupData:
    """The contracts `also` stay, whatever the choice."""
    if choice.is_all:
        return data
    inwards = list(map(_candidate, data.contracts))
    retro = list(map(_candidate, data.retro_contracts))
    options = {name: value for name, value in choice.options().items() if value}
    kept = keeping(data, choice.chosen(inwards, retro).union(also))
    if choice.as_at is not None:
        warn_of_links(data, kept)
    return replace(kept, record=data.record.extended(options))


def _candidate(contract: RollupContract) -> Candidate:
    terms = contract.terms
    return Candidate(contract.id, contract.written, ContractPeriod(terms.inception, terms.expiration), terms.share)


def warn_of_links(whole: RollupData, part: RollupData) -> None:
    """A contract that is left out has still used its part of a shared limit."""
    kept = {each.id: own_fields(each.written).get("limit_group") for each in part.all_contracts}
    groups = set(kept.values()) - {None}
    others = (each for each in whole.all_contracts if each.id not in kept)
    if sharing := [each.id for each in others if own_fields(each.written).get("limit_group") in groups]:
        warn(
            f"contract {listed(map(repr, sharing), 3)} is left out, but still uses a limit that it shares with others. "
            "If it should not, give it a limit group of its own."
        )


def keeping(data: RollupData, ids: Collection[str]) -> RollupData:
    """Just these contracts, inwards and retro. No amount is copied."""
    others = {contract.id for contract in data.contracts if contract.id not in ids}

    def is_kept(owner: Owner) -> bool:
        return not (owner.id in others and owner.kind in (OwnerKind.CONTRACT, OwnerKind.REINSTATEMENTS))

    def left_out(series: Series) -> Series:
        return series._replace(owner=Owner(OwnerKind.LEFT_OUT, f"{series.owner.kind} {series.owner.id}"))

    amounts = data.amounts
    retro_contracts = [each for each in data.retro_contracts if each.id in ids]
    return replace(
        data,
        contracts=[contract for contract in data.contracts if contract.id in ids],
        retro=data.retro if retro_contracts else None,
        retro_contracts=retro_contracts,
        amounts=replace(
            amounts,
            series=[series if is_kept(series.owner) else left_out(series) for series in data.series],
            fixed={owner: rows for owner, rows in amounts.fixed.items() if is_kept(owner)},
            exhaustion={owner: caps for owner, caps in amounts.exhaustion.items() if is_kept(owner)},
        ),
        mean_sample=data.mean_sample and keeping(data.mean_sample, ids),
    )


def pooled(
    data: RollupData, names: Collection[str], apart: Collection[str] = (), types: Collection[str] | None = None
) -> RollupData:
    """The same book with one contract for all that agree in these normalised tags, and with just these columns.

    That is all that a retro needs, and far less to read. The contracts `apart` keep their ids, at a share of 100%
    of what they had. With `types`, other record types are left out.
    """
    pools: dict[Any, RollupContract] = {}
    if not data.contracts:
        pools[()] = RollupContract(_POOL_ID, _POOL_TERMS, {})
    owners: dict[Owner, Owner] = {}
    for contract in data.contracts:
        tags = {name: value for name, value in contract.tags.items() if name in names}
        is_apart = contract.id in apart
        key = contract.id if is_apart else tuple(sorted(tags.items(), key=str))
        if key not in pools:
            pool_id = contract.id if is_apart else f"{_POOL_ID} {len(pools)}"
            pools[key] = RollupContract(pool_id, _POOL_TERMS, {"meta": tags})
        owners[contract.owner] = pools[key].owner

    def pooled_series(series: Series) -> Series | None:
        if series.owner.kind is OwnerKind.RETRO_FILE:
            return series
        if series.owner not in owners or (types is not None and series.type not in types):
            return None
        values = tuple((name, value) for name, value in series.values if name in names)
        return Series(owners[series.owner], series.type, values)

    whole = [Series(pool.owner, LOSS) for pool in pools.values()]
    grouping = Grouping(map(pooled_series, data.series), data.series_shares, first=whole)
    fixed: dict[Owner, list[FixedAmount]] = {pool.owner: [] for pool in pools.values()}
    cycles: dict[Owner, set[Cycle]] = {}
    for owner, pool in owners.items():
        fixed[pool] += [row._replace(value=row.value * data.shares[owner]) for row in data.amounts.fixed[owner]]
    for owner, own in data.amounts.cycles.items():
        cycles.setdefault(owners.get(owner, owner), set()).update(own)
    summed = data.with_ranges(
        _join_small_ranges(data.map_in_place(lambda part: part.grouped(grouping))),
        series=list(grouping.numbers),
        fixed=fixed,
        exhaustion=dict.fromkeys(fixed, Exhaustion()),
        cycles={owner: sorted(own) for owner, own in cycles.items()},
    )
    return replace(summed, contracts=list(pools.values()), has_total=True)


def in_trials(data: RollupData, positions: Longs) -> RollupData:
    """The roll-up with amounts only in the trials at these positions, which ascend."""
    return data.with_ranges(_join_small_ranges(data.map_in_place(lambda part: part.in_trials(positions))))


def of_periods(data: RollupData, is_kept: Flags) -> RollupData:
    """Just some of its periods, with all their samples, as the trials of a shorter run."""
    positions = np.flatnonzero(is_kept.repeat(data.trials.samples))
    first = data.trials.numbers.start

    def renumbered(whole: TrialRange) -> TrialRange:
        part = whole.in_trials(positions)
        occurrences = part.occurrences._replace(trial=first + np.searchsorted(positions, part.position))
        span = np.searchsorted(positions, [part.positions.start, part.positions.stop]).tolist()
        return part._replace(positions=range(*span), occurrences=occurrences)

    weights = None if data.trials.weights is None else data.trials.weights.take(positions)
    book = replace(
        data.book,
        setting=replace(data.book.setting, trials=len(positions)),
        trials=range(first, first + len(positions)),
        weights=None if weights is None else weights / weights.sum(),
    )
    return replace(data.with_ranges(part for part in data.map_ranges(renumbered) if part.positions), book=book)


def _join_small_ranges(parts: Iterable[TrialRange]) -> Iterator[TrialRange]:
    """Neighbours that have become small are joined, since each range has a cost."""
    held: list[TrialRange] = []
    for part in parts:
        held.append(part)
        if 8 * sum(len(each.amount) for each in held) > RANGE_ENTRIES:
            yield TrialRange.joined(held)
            held = []
    if held:
        yield TrialRange.joined(held)


def of_total(like: RollupData, basis: Basis, losses: Callable[[range], tuple[Occurrences, Floats]]) -> RollupData:
    """A book of one contract with these losses, in the trials of `like`."""

    def total(part: TrialRange) -> TrialRange:
        return TrialRange.of_one_series(part, *losses(part.trials))

    contract = RollupContract(_POOL_ID, _POOL_TERMS, {})
    book = like.with_ranges(
        map(total, like.map_ranges(lambda part: part)),
        series=[Series(contract.owner, LOSS)],
        fixed={contract.owner: []},
        exhaustion={contract.owner: Exhaustion()},
        cycles={},
    )
    return replace(book, basis=basis, contracts=[contract], retro=None, retro_contracts=(), has_total=True)


def added_id(name: str) -> str:
    """The id that a contract of the second book has when two are combined."""
    return f"\0added {name}"


def combined(base: RollupData, other: RollupData, names: tuple[str, str]) -> RollupData:
    """The first book, with its retro, and the inwards contracts of the other. `names` are those of the two."""
    owners = {each.owner: Owner(OwnerKind.CONTRACT, added_id(each.id)) for each in other.contracts}
    rule = other.book.setting.join or base.book.setting.join
    added = Grouping(each._replace(owner=owners[each.owner]) if each.owner in owners else None for each in other.series)
    theirs = list(other.map_ranges(lambda part: part.grouped(added)))
    warnings = []

    def each_range() -> Iterator[TrialRange]:
        for ours in base.map_ranges(lambda part: part):
            own = trials_of(theirs, ours.trials)
            joined = join_books(
                Side(names[0], base.basis, ours.occurrences), Side(names[1], other.basis, own.occurrences), rule
            )
            warnings.append(joined.warning)
            yield _merged(ours, own._replace(series=own.series + np.int32(len(base.series))), joined)

    def renamed(by_owner: Mapping[Owner, Any]) -> dict[Owner, Any]:
        return {owners[owner]: value for owner, value in by_owner.items() if owner in owners}

    both = base.with_ranges(
        each_range(),
        series=[*base.series, *added.numbers],
        fixed={**base.amounts.fixed, **renamed(other.amounts.fixed)},
        exhaustion={**base.amounts.exhaustion, **renamed(other.amounts.exhaustion)},
        cycles={**base.amounts.cycles, **renamed(other.amounts.cycles)},
    )
    if warning := next(filter(None, warnings), None):
        warn(warning)
    types = tuple(dict.fromkeys([*base.book.setting.types, *other.book.setting.types]))
    small_claims = base.book.setting.has_small_claims or other.book.setting.has_small_claims
    book = replace(
        base.book,
        setting=replace(base.book.setting, types=types, has_small_claims=small_claims),
        types=base.book.types | {types.index(other.book.setting.types[code]) for code in other.book.types},
    )
    contracts = [replace(each, id=added_id(each.id)) for each in other.contracts]
    return replace(both, book=book, contracts=[*base.contracts, *contracts])


def _merged(ours: TrialRange, theirs: TrialRange, joined: JoinedOccurrences) -> TrialRange:
    count = len(joined.occurrences.trial)
    parts = [(ours, joined.ours), (theirs, joined.theirs)]
    sizes = sum(np.bincount(place, np.diff(part.start), count) for part, place in parts)
    start = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
    free = start.copy()
    series = np.empty(start[-1], np.int32)
    amount = np.empty(start[-1])
    for part, place in parts:
        entries, new_row = part.entries, place.astype(np.int32)
        kernels.place_entries(entries.row, entries.start, entries.series, entries.amount, new_row, free, series, amount)
    return ours._replace(occurrences=joined.occurrences, start=start, series=series, amount=amount)
