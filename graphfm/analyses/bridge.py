"""What has changed between two books: a bridge from the first one's net figures to the second's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from graphfm.analyses.metrics import whole_figures
from graphfm.figures import Figures
from graphfm.findings import BridgeStep
from graphfm.graph.parts import BOOK_FIELDS
from graphfm.jit import Grid
from graphfm.ledger.calendar import Clock, from_origin, into_year
from graphfm.messages import InputError, hushed, note, say_again
from graphfm.names import normalise_name
from graphfm.rollup.basis import check_agreement
from graphfm.rollup.data import RollupContract, RollupData
from graphfm.rollup.ranges import Grouping, TrialRange, add_weighted
from graphfm.rollup.reshaping import combined, keeping, pooled
from graphfm.rollup.retro import RetroNeeds
from graphfm.rollup.spill import Stored

_TAKEN_FROM_NEW = {"shares": [], "terms": ["terms"], "losses": ["terms", "losses"], "new": ["terms", "losses", "new"]}
"""After each step, the contracts of these steps have the new book's amounts."""
_OTHER_FIELDS = frozenset({"losses", "$schema", *BOOK_FIELDS, *map(normalise_name, BOOK_FIELDS)})
"""The fields of a contract that are not its terms."""


def bridge(
    old: RollupData,
    new: RollupData,
    names: tuple[str, str],
    periods: Sequence[float],
    ends: tuple[Figures | None, Figures],
) -> list[BridgeStep]:
    """Each step changes the book that the one before it left. The old retro holds until the last.

    The two must have passed `check_comparable`. `ends` has their net figures, as far as they are known.
    """
    changed = _changed_contracts(old, new)
    read = RetroNeeds.of(old).names
    _check_columns(old, new, read, names)
    kept = {contract.id for contract in old.contracts} - {*changed["lapsed"]}
    retro = {contract.id for contract in old.retro_contracts}
    at_new_shares = old.with_shares({each.id: each.terms.share for each in new.contracts if each.id in kept})

    def book_after(step: str) -> RollupData:
        if step == "lapsed":
            return keeping(old, kept | retro)
        taken = {name for each in _TAKEN_FROM_NEW[step] for name in changed[each]}
        ours = keeping(at_new_shares, (kept - taken) | retro)
        if not taken:
            return ours
        return combined(pooled(ours, read), pooled(keeping(_on_calendar(new, old, names), taken), read), names)

    old_net, new_net = ends
    before = old_net or _net(old, periods)
    steps = []
    last = next((step for step in reversed(changed) if changed[step]), "losses")
    with hushed() as messages:
        for step, contracts in changed.items():
            if step == last:
                after = new_net
            elif contracts:
                after = _net(book_after(step), periods)
            else:
                after = before
            steps.append(_step(step, contracts, before, after))
            before = after
    say_again(messages[:1])
    return steps


def check_comparable(one: RollupData, other: RollupData, names: tuple[str, str]) -> None:
    """They must be of the same simulated years. Their calendars and views may differ."""
    if (one.basis.frequencies, one.basis.severities) != (other.basis.frequencies, other.basis.severities):
        note(f"{names[0]} and {names[1]} are under different views of risk.")
    may_differ = ("start", "year_begins", "frequencies", "severities", "periods")
    basis = one.basis._replace(**{name: getattr(other.basis, name) for name in may_differ})
    try:
        check_agreement(other.basis, basis, names[0])
    except InputError as error:
        raise InputError(*(problem.replace("this run", names[1]) for problem in error.problems)) from None


def _net(data: RollupData, periods: Sequence[float]) -> Figures:
    with hushed():  # The warnings were given for the two books themselves.
        found = whole_figures(data, periods)
    net: Figures = found.net or found.book
    return net


def _step(name: str, contracts: list[str], before: Figures, after: Figures) -> BridgeStep:
    def change(old: float, new: float) -> float:
        return new - old if abs(new - old) > 1e-12 * abs(old) else 0.0

    return BridgeStep(
        id=name,
        contracts=contracts,
        loss=change(before.loss, after.loss),
        net_result=change(before.net_result, after.net_result),
        tail=[old.change_to(new) for old, new in zip(before.tail, after.tail, strict=True)],
    )


def _changed_contracts(old: RollupData, new: RollupData) -> dict[str, list[str]]:
    """The ids of the contracts that each step is about."""
    was = {each.id: each for each in old.contracts}
    now = {each.id: each for each in new.contracts}
    both = [name for name in was if name in now]
    terms = [name for name in both if _terms(was[name]) != _terms(now[name])]
    old_sums, new_sums = _fingerprints(old), _fingerprints(new)

    def has_other_losses(name: str) -> bool:
        return not np.allclose(old_sums[name], new_sums[name], rtol=1e-10, atol=0)

    return {
        "lapsed": [name for name in was if name not in now],
        "shares": [name for name in both if was[name].terms.share != now[name].terms.share],
        "terms": terms,
        "losses": [name for name in both if name not in terms and has_other_losses(name)],
        "new": [name for name in now if name not in was],
        "retro": _changed_retro(old, new),
    }


def _changed_retro(old: RollupData, new: RollupData) -> list[str]:
    was = {each.id: (_terms(each), each.terms.share) for each in old.retro_contracts}
    now = {each.id: (_terms(each), each.terms.share) for each in new.retro_contracts}
    return [name for name in was | now if was.get(name) != now.get(name)]


def _fingerprints(data: RollupData) -> dict[str, list[float]]:
    """Two sums of each contract's amounts at 100%. The second weighs each trial and event, to show one that moves."""
    owners = Grouping(series.owner.id if series.owner in data.shares else None for series in data.series)

    def sums(part: TrialRange) -> Grid:
        # Steps of the golden ratio give each trial another weight between 0 and 1.
        mark = (part.occurrences.trial * 0.6180339887 + part.occurrences.key % 1009 / 1009) % 1
        found = np.zeros((len(owners), 2))
        add_weighted(part.entries, np.stack([np.ones(len(mark)), mark]), owners, found)
        return found

    return dict(zip(owners.numbers, np.sum(list(data.map_ranges(sums)), axis=0).tolist(), strict=True))


def _terms(contract: RollupContract) -> Any:
    """As it was written, with its tags, but without its share or what names its losses."""

    def stripped(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(stripped, value))
        if not isinstance(value, Mapping):
            return value
        if str(value.get("_schema")).startswith("LossSet"):
            return value.get("id")
        fields = {name: each for name, each in value.items() if name not in _OTHER_FIELDS and each is not None}
        is_its_share = fields.get("share") == contract.terms.share
        return {name: stripped(each) for name, each in fields.items() if not (name == "share" and is_its_share)}

    return stripped({**contract.written, "meta": contract.tags})


def _check_columns(old: RollupData, new: RollupData, read: frozenset[str], names: tuple[str, str]) -> None:
    kept = set(map(normalise_name, new.columns))
    if missing := (read & old.book.columns & new.book.columns) - kept:
        column = old.book.setting.columns[min(missing)]
        raise InputError(
            f"The retro of {names[0]} reads the column {column}, by which {names[1]} was not kept. "
            f"Run it again with --by {column} and --save."
        )


def _on_calendar(data: RollupData, other: RollupData, names: tuple[str, str]) -> RollupData:
    """Days count from a book's earliest inception, which moves as its contracts lapse."""
    ours, theirs = data.basis, other.basis
    clocks = {Clock[name] for name in ours.clocks}
    shift = (theirs.start or 0.0) - (ours.start or 0.0)
    moves_days = bool(clocks & {Clock.ELAPSED, Clock.NONE}) and shift != 0
    moves_dates = Clock.CALENDAR in clocks and ours.year_begins != theirs.year_begins
    if not (moves_days or moves_dates):
        return data
    if not (clocks <= {Clock.ELAPSED, Clock.NONE} or clocks == {Clock.CALENDAR}):
        raise InputError(f"{names[0]} and {names[1]} count their days from different dates. Give both one --start.")

    def moved(stored: Stored[TrialRange]) -> TrialRange:
        part = stored()
        time = part.occurrences.time
        if moves_days:
            time = time + shift
        elif data.book.years == 1 and not data.book.setting.has_start:
            time = from_origin(into_year(time), theirs.year_begins or 0.0)
        else:
            time = time + (theirs.year_begins or 0.0) - (ours.year_begins or 0.0)
        return part._replace(occurrences=part.occurrences._replace(time=time))

    basis = ours._replace(start=theirs.start, year_begins=theirs.year_begins)
    ranges = [partial(moved, stored) for stored in data.amounts.ranges or ()]
    return replace(data, basis=basis, amounts=replace(data.amounts, ranges=ranges))
