"""The simulated years that a result is of. Two results are joined only if theirs agree."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from graphfm.engine.plan.inputs import Inputs
from graphfm.jit import Floats
from graphfm.ledger.calendar import Clock
from graphfm.ledger.facts import Rule, Simulation
from graphfm.messages import InputError, listed, show_time, warn

EVEN = "even"


class Basis(NamedTuple):
    """None, or empty, stands for what is not known or does not matter to the result."""

    trials: int
    first_trial: int
    currency: str | None
    start: float | None = None
    """What days count from."""
    year_begins: float | None = None
    """What simulated dates count from."""
    clocks: Sequence[str] = ()
    """The names of its ledgers' clocks."""
    weights: str | None = None
    """A digest of the trials' weights, or `EVEN`."""
    years: int | None = None
    periods: str | None = None
    seeds: Sequence[int] = ()
    timings: Sequence[str] = ()
    """The season or the timeline of each event loss table."""
    hours: float = 0.0
    """The length of its longest hours clause."""
    frequencies: str = ""
    """A digest of the run's rules of frequency, if it has any."""
    severities: str = ""
    has_retro: bool = False
    """Set only for a saved total, whose amounts are before that retro."""

    @classmethod
    def of(cls, inputs: Inputs, has_periods: bool, hours: float) -> "Basis":
        clocks = {ledger.form.clock for ledger in inputs.ledgers}
        simulations = [ledger.simulation for ledger in inputs.ledgers if ledger.simulation]
        rules = _rules(inputs)
        can_wrap = has_periods and inputs.years == 1 and bool(clocks & {Clock.ELAPSED, Clock.CALENDAR})
        return cls(
            trials=len(inputs.trials),
            first_trial=inputs.trials.start,
            currency=inputs.setting.currency,
            start=float(inputs.start),
            year_begins=float(inputs.year_begins),
            clocks=sorted(clock.name for clock in clocks),
            weights=_digest_of_weights(inputs.weights),
            years=inputs.years,
            periods=inputs.options.periods if can_wrap else None,
            seeds=_seeds(inputs, simulations),
            timings=sorted({each.timing for each in simulations}),
            hours=hours,
            frequencies=_digest_of_rules((rule.where, rule.frequency) for rule in rules),
            severities=_digest_of_rules((rule.where, rule.severity) for rule in rules),
        )

    @property
    def has_clock(self) -> bool:
        """Whether its times count from a start, and are not absolute dates."""
        return any(clock != Clock.ABSOLUTE.name for clock in self.clocks)


def check_agreement(ours: Basis, other: Basis, name: str) -> None:
    """Raises an error that lists what stops this run from being joined to the result of that name."""
    problems = []
    if other.trials != ours.trials:
        problems.append(
            f"{name} was saved with {other.trials:,} trials, and this run has {ours.trials:,}. Give the same --trials."
        )
    elif other.first_trial != ours.first_trial:
        problems.append(f"{name} and this run number their trials differently. Number both from 1.")
    elif other.weights not in (None, ours.weights):
        problems.append(f"{name} and this run give their trials different weights. Give both the same weights.")
    if other.seeds and not set(ours.seeds) <= set(other.seeds):
        problems.append(f"{name} has the trials of another seed. Give --seed {other.seeds[0]}.")
    if other.frequencies != ours.frequencies:
        problems.append(
            f"{name} and this run have different rules of frequency, and so different events. Give the same --view."
        )
    if other.years not in (None, ours.years):
        problems.append(f"{name} was run with --years {other.years}, and this run with {ours.years}. Give the same.")
    if ours.periods and other.periods not in (None, ours.periods):
        problems.append(f"{name} has the calendar of --periods {other.periods}, and this run has not. Give the same.")
    if other.start is not None and _calendars_differ(ours, other):
        problems.append(
            f"{name} was saved with times from {show_time(other.start)}, and this run has another calendar. "
            "Leave --start out, or give both the same."
        )
    if ours.currency and other.currency not in (None, ours.currency):
        problems.append(
            f"{name} is in {other.currency}, and this run is in {ours.currency}. Use --report-in for one of them."
        )
    if problems:
        raise InputError(*problems)
    if other.severities != ours.severities:
        warn(f"{name} and this run have different rules of severity. For one view of risk, give the same --view.")
    if bool(ours.currency) != bool(other.currency):
        named = ours.currency or other.currency
        warn(f"only one of {name} and this run names a currency, so both are taken in {named}. See --currency.")


def timing_problem(ours: Basis, other: Basis, name: str) -> str | None:
    """It matters only if the two have events in common, since each peril may have its own season."""
    if not ours.timings or not other.timings or not set(ours.timings).isdisjoint(other.timings):
        return None
    return (
        f"the events of {name} happen by {listed(other.timings)}, and those of this run by {listed(ours.timings)}. "
        "Give both the same --season or --timeline."
    )


def _calendars_differ(ours: Basis, other: Basis) -> bool:
    has_days = Clock.ELAPSED.name in ours.clocks or Clock.NONE.name in ours.clocks
    has_dates = Clock.CALENDAR.name in ours.clocks
    return (has_days and ours.start != other.start) or (has_dates and ours.year_begins != other.year_begins)


def _seeds(inputs: Inputs, simulations: Sequence[Simulation]) -> list[int]:
    seeds = {each.seed for each in simulations if each.seed is not None}
    if not seeds and inputs.view and inputs.view.changes_frequency:
        return [inputs.options.reading.seed or 0]
    return sorted(seeds)


def _rules(inputs: Inputs) -> list[Rule]:
    """The rules of the run's view, or else of the views that its own ledger was read with."""
    if inputs.view:
        return list(inputs.view.rules)
    views = inputs.main.views if inputs.main else ()
    return [rule for view in views for rule in view.rules]


def _digest_of_rules(rules: Iterable[tuple[str | None, float | str]]) -> str:
    """Each rule is a condition and its factor. Their order, their spaces and any with a factor of 1 do not matter."""
    texts = sorted("".join(repr((where, factor)).split()) for where, factor in rules if factor != 1)
    return hashlib.sha256(repr(texts).encode()).hexdigest()[:16] if texts else ""


def _digest_of_weights(weights: Floats | None) -> str:
    """Rounded, so that the same weights agree whatever format they came in."""
    return EVEN if weights is None else hashlib.sha256(weights.astype(np.float32).tobytes()).hexdigest()[:16]
