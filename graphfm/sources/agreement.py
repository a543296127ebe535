"""What the ledgers of one run must have in common: their trials, weights and keys."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from graphfm import limits
from graphfm.jit import Floats
from graphfm.ledger.facts import LineFacts
from graphfm.ledger.keys import NO_KEY, key_numbers
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.weights import joint_weights
from graphfm.messages import InputError, hushed, listed, note, quoted, say_again, some_of, warn
from graphfm.names import normalise_name
from graphfm.sources.options import SIMULATION, ReadOptions

_COMPARED_TRIALS = 200
_WELL_BEFORE = 0.9
"""A file that ends within this fraction of the trials may be of a shorter catalogue."""


def common_trials(ledgers: Sequence[Ledger], options: ReadOptions) -> range:
    if not ledgers:
        if options.trials is None:
            raise InputError(
                f"There is no ledger to count trials from. Give a ledger, or --trials up to {limits.TRIALS:,}."
            )
        return options.trials_from_one(0)
    _check_samples(ledgers)
    simulated = [each for each in ledgers if each.simulation and each.simulation.is_drawn]
    if len(simulated) < len(ledgers) and not all(each.trial_set.is_counted for each in simulated):
        raise InputError(f"{simulated[0].name} is simulated, and other files have trials of their own. Give --trials.")
    common = _shared_range(ledgers)
    _warn_of_numbering(ledgers, common)
    if len(ledgers) > 1 and not simulated and not any(each.trial_set.is_counted for each in ledgers):
        _warn_of_lengths(ledgers, common)
    return common


def _shared_range(ledgers: Sequence[Ledger]) -> range:
    """As long as the first ledger whose count is known, or else up to the last trial of any. All must fit in it."""
    first = min(each.trials.start for each in ledgers)
    counted = [each for each in ledgers if each.trial_set.is_counted]
    stop = first + len(counted[0].trials) if counted else max(each.trials.stop for each in ledgers)
    common = range(first, stop)
    for each in ledgers:
        if not _fits(each, common):
            other = next(one for one in (*counted, *ledgers) if one.trials != each.trials)
            spans = " and ".join(f"{one.name} has {one.trials.start} to {one.trials.stop - 1}" for one in (each, other))
            raise InputError(f"The ledgers' trials differ: {spans}. Number them alike, and give --trials.")
    return common


def common_weights(ledgers: Sequence[Ledger], trials: range) -> Floats | None:
    stated = [each.trial_set.stated_weights for each in ledgers if each.trial_set.stated_weights]
    if len(ledgers) == 1 or not stated:
        return ledgers[0].weights if ledgers else None
    weights = joint_weights(stated, trials)
    if weights is not None:
        for each in ledgers:
            if each.trial_set.stated_weights is None:
                raise InputError(
                    f"{each.name} and {stated[0].name} weight their periods differently: only one has weights. "
                    "Give both a Weight column."
                )
    return weights


def with_common_key(ledgers: Sequence[Ledger]) -> list[Ledger]:
    """A ModelCode that only some files have, and that has just one value, is left out of their keys."""
    coded = {number: each for number, each in enumerate(ledgers) if _has_model_code(each)}
    if not coded or all(len(each.key) != 1 for each in ledgers):
        return list(ledgers)
    codes = [each.distinct(each.key[1], most=2) for each in coded.values()]
    if len(set().union(*(map(str, own) for own in codes))) > 1:
        return list(ledgers)
    if drawn := [each.name for each in coded.values() if each.simulation and len(each.simulation.rates)]:
        warn(
            f"{some_of(drawn)}: ModelCode is left out of the key, as other tables have none. So these trials differ "
            "from those of a run without the others. To keep them the same, give --key EventId."
        )
    return [each.with_key(each.key[:1]) if number in coded else each for number, each in enumerate(ledgers)]


def check_simulation(ledgers: Sequence[Ledger], options: ReadOptions) -> None:
    """Each option for simulating must apply to some ledger."""
    simulations = [each.simulation for each in ledgers if each.simulation]
    has_events = any(not each.lines for each in simulations)
    is_resampled = any(view.changes_frequency for each in ledgers for view in each.views)
    applies = {"seed": simulations or is_resampled, "season": simulations}
    for name in SIMULATION:
        if name in options.given and not applies.get(name, has_events):
            others = "there is none here" if simulations else "every ledger here has trials"
            raise InputError(f"--{name.replace('_', '-')} applies to event loss tables, and {others}. Leave it out.")


def check_lines(ledgers: Sequence[Ledger]) -> None:
    """The loss models must not draw more claims than the limit."""
    models = [each for each in ledgers if each.simulation and each.simulation.lines]
    claims = sum(each.rows for each in models)
    if claims > limits.CLAIMS:
        raise InputError(
            f"{some_of([each.name for each in models])}: about {claims:,} claims would be drawn, and the limit is "
            f"{limits.CLAIMS:,}. Give fewer --trials, or give the small claims as a total."
        )


def warn_of_events(sets: Sequence[Sequence[Ledger]], by_key: bool) -> None:
    """Warns of ledgers that would share too few occurrences, or too many. Each set has ledgers that share years."""
    with hushed() as messages:
        for ledgers in sets:
            if by_key:
                _warn_of_keys([each for each in ledgers if not (each.simulation and each.simulation.lines)])
            _warn_of_rates([each for each in ledgers if each.simulation and len(each.simulation.rates)])
            _warn_of_line_ids(ledgers)
    say_again(dict.fromkeys(messages))


def _warn_of_line_ids(ledgers: Sequence[Ledger]) -> None:
    first: dict[tuple[str, int | None], tuple[str, LineFacts]] = {}
    for ledger, simulation in ((each, each.simulation) for each in ledgers if each.simulation):
        for line in simulation.lines:
            other_name, other_line = first.setdefault((line.id, simulation.seed), (ledger.name, line))
            if (other_name, other_line) != (ledger.name, line):
                warn(
                    f"{other_name} and {ledger.name} both have the line {quoted(line.id)}, so they have the same good "
                    "and bad years, and the same claims. For independent losses, give the lines different ids."
                )
                return


def _warn_of_keys(ledgers: Sequence[Ledger]) -> None:
    by_size: dict[int, list[Ledger]] = {}
    for each in ledgers:
        by_size.setdefault(len(each.key), []).append(each)
    if len(by_size) > 1:
        few, many = by_size[min(by_size)], by_size[max(by_size)]
        one, other = (f"{some_of([each.name for each in own])}: {listed(own[0].key) or 'none'}" for own in (few, many))
        warn(
            f"the files name their occurrences by different keys ({one}; {other}), so they share none, and the tail "
            "may be too low. Give them one --key, or give --join time."
        )


def warn_of_early_ends(ledgers: Sequence[Ledger], trials: range, last_seen: Mapping[int, int]) -> None:
    """Warns of files that end well before --trials. `last_seen` has, by ledger number, a trial that has a row."""
    if len(ledgers) <= 1:
        return
    late = trials.start + int(_WELL_BEFORE * len(trials))
    ends: dict[str, int] = {}
    for number, last in last_seen.items():
        if last >= late:
            continue
        ledger = ledgers[number]
        if ledger.trial_set.is_counted and not ledger.simulation and not ledger.has_rows_from(late):
            seen = pl.concat(rows["Trial"].unique() for rows in ledger.frames(0, ())).to_numpy()
            share = (seen.max() + 1 - trials.start) / len(trials)
            if len(seen) >= 10 and share ** len(seen) < 1e-6:  # They would hardly all be so early by chance.
                ends[ledger.name] = seen.max()
    if ends:
        warn(
            f"{some_of(list(ends))}: the losses end at trial {max(ends.values()):,}, well before --trials, and the "
            "rest count as quiet. If that is a shorter catalogue, its figures are too low: run it on its own."
        )


def _has_model_code(ledger: Ledger) -> bool:
    return len(ledger.key) == 2 and normalise_name(ledger.key[1]) == "modelcode"


def _fits(ledger: Ledger, common: range) -> bool:
    own = ledger.trial_set
    if own.is_counted and len(own.numbers) != len(common):
        return False
    if (own.ord_samples or len(common) > limits.TRIALS) and own.numbers != common:
        return False
    return not ledger.has_rows_from(common.stop)


def _warn_of_numbering(ledgers: Sequence[Ledger], common: range) -> None:
    """A file with no trial 0 may count from 1, or may only be quiet there. Its events show which."""
    from_zero = [each for each in ledgers if each.trials.start == 0]
    others = [each for each in ledgers if each.trials.start > 0]
    if not from_zero or not others:
        return
    trials = range(min(common.stop, _COMPARED_TRIALS))
    known = pl.concat(_events_in(each, trials) for each in from_zero).unique()
    unsure = []
    for each in others:
        own = _events_in(each, trials)
        as_numbered = len(own.join(known, on=own.columns))
        one_less = len(own.with_columns(pl.col("trial") - 1).join(known, on=own.columns))
        if as_numbered <= one_less:
            unsure.append(each.name)
    if unsure:
        warn(
            f"{from_zero[0].name} counts its trials from 0, and {some_of(unsure)} may count from 1. Trials of one "
            "number are taken as one year. If they are not, number them alike."
        )


def _events_in(ledger: Ledger, trials: range) -> pl.DataFrame:
    rows = ledger.piece(range(max(trials.start, ledger.trials.start), trials.stop), ledger.key, 0).read()
    key = key_numbers(rows.select(ledger.key))[0] if ledger.key else np.full(rows.height, NO_KEY)
    return pl.DataFrame({"trial": rows["Trial"].cast(pl.Int64), "key": key}).filter(pl.col("key") != NO_KEY).unique()


def _warn_of_rates(ledgers: Sequence[Ledger]) -> None:
    tables = [each.simulation for each in ledgers if each.simulation]
    if len(tables) < 2:
        return
    keys = np.concatenate([each.events for each in tables])
    rates = np.concatenate([each.rates for each in tables])
    order = np.argsort(keys, kind="stable")
    keys, rates = keys[order], rates[order]
    differ = np.flatnonzero((keys[1:] == keys[:-1]) & ~np.isclose(rates[1:], rates[:-1], rtol=1e-4, atol=0))
    if len(differ):
        owner = np.repeat(np.arange(len(tables)), [len(each.events) for each in tables])[order]
        one, other = (f"{rates[n]:g} in {ledgers[owner[n]].name}" for n in (differ[0], differ[0] + 1))
        warn(
            f"{len(np.unique(keys[differ])):,} events have two rates, such as {one} and {other}. The tables share only "
            "the occurrences of the lower. For one timeline, give --timeline."
        )


def _check_samples(ledgers: Sequence[Ledger]) -> None:
    """Sample s of period p is a trial of its own, which is not trial p of a file without samples."""
    sampled = next((each for each in ledgers if each.trial_set.ord_samples), None)
    if sampled is None:
        return
    samples = sampled.trial_set.ord_samples
    for each in ledgers:
        if (each.trial_set.ord_samples or 1) != samples and not each.trial_set.is_written_by_graphfm:
            remedy = "Give --samples" if each.trial_set.ord_samples else "Give both samples, or read --sample-type 1"
            raise InputError(
                f"{sampled.name} has {samples} samples in each period, and {each.name} has "
                f"{each.trial_set.ord_samples or 'none'}, so their trials differ. {remedy}."
            )


def _warn_of_lengths(ledgers: Sequence[Ledger], common: range) -> None:
    """A file is short if its rows would hardly all fall so early by chance."""
    reach = {each.name: ((each.trials.stop - common.start) / len(common), each.rows) for each in ledgers}
    if short := [name for name, (share, rows) in reach.items() if share < _WELL_BEFORE and share**rows < 0.01]:
        longest = max(ledgers, key=lambda each: each.trials.stop)
        warn(
            f"{some_of(short)}: the trials end well before those of {longest.name}, at {common.stop - 1:,}, "
            "and the rest count as quiet. If all are on one catalogue, give --trials."
        )
    else:
        note(
            f"no trial count is given, so the range seen in {some_of([each.name for each in ledgers])} is used: "
            f"{common.start} to {common.stop - 1}. Give --trials if there are quiet trials outside it."
        )
