"""Applies views to a run's ledgers, and says which rules do nothing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from graphfm import limits
from graphfm.jit import Floats
from graphfm.ledger.facts import Rule, View
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.source import PartOfOccurrenceError, Source
from graphfm.messages import InputError, quoted, some_of, suggest, warn
from graphfm.names import normalise_name
from graphfm.sources.hashing import combined
from graphfm.sources.views.rules import (
    OF_ANY_ROW,
    LedgerRule,
    columns_of,
    for_ledger,
    frequencies,
    names_in,
    part_of_occurrence,
)
from graphfm.sources.views.source import Viewed
from graphfm.sources.views.years import TrialYears


class Viewer:
    """One view, for ledgers that have these trials between them."""

    def __init__(self, view: View, trials: range, weights: Floats | None, samples: int, position: int = 0) -> None:
        """Views that are applied one after the other need different positions, or they would drop the same events."""
        self._view, self._position = view, position
        self._years = TrialYears(trials, samples, weights, 0)
        self._names = {normalise_name(name): name for rule in view.rules for name in names_in(rule)}
        self._rules: dict[Any, tuple[LedgerRule, ...]] = {}
        self._made: dict[tuple[Ledger, tuple[LedgerRule, ...]], Ledger] = {}
        self._tags: set[str] = set()

    def applied(self, ledger: Ledger, tags: Mapping[str, Any], seed: int) -> Ledger:
        """As a contract with these tags sees it. Contracts to which the same rules apply get the same Ledger."""
        columns = {key: name for key, name in columns_of(ledger).items() if key in self._names}
        used = {key: tags[key] for key in self._names if key in tags}
        self._tags.update(used)
        alike = tuple(columns.items()), tuple(used.items())
        if alike not in self._rules:
            self._rules[alike] = for_ledger(self._view.rules, columns, used)
        rules = self._rules[alike]
        if (ledger, rules) not in self._made:
            self._made[ledger, rules] = self._viewed(ledger, rules, seed)
        return self._made[ledger, rules]

    def warn_of_idle_rules(self) -> None:
        idle = dict.fromkeys(self._view.rules)
        for ledger, rules in self._made:
            for rule in _matching(ledger, [each for each in rules if each.rule in idle]):
                idle.pop(rule, None)
        columns = {ledger.name: columns_of(ledger) for ledger, _ in self._made}
        for rule in idle:
            warn(f"{rule.place}: no row meets {quoted(rule.where or 'the rule')}. {self._hint(rule, columns)}")
        for key in dict.fromkeys(normalise_name(name) for rule in self._view.rules for name in names_in(rule)):
            is_used = any(key in map(normalise_name, names_in(rule)) for rule in self._view.rules if rule not in idle)
            lacking = [name for name, own in columns.items() if key not in own]
            if lacking and is_used and key not in self._tags:
                warn(
                    f"{some_of(lacking)}: there is no column {self._names[key]}, which {self._view.name} reads, "
                    "so it counts as blank. Add it, or give the contracts that tag."
                )

    def _hint(self, rule: Rule, columns: Mapping[str, Mapping[str, str]]) -> str:
        known = {key: name for own in columns.values() for key, name in own.items()}
        for name in names_in(rule):
            if normalise_name(name) not in known and normalise_name(name) not in self._tags:
                return f"No file has the column {name}, and no contract that tag. {suggest(name, known.values())}"
        return "Check its values."

    def _viewed(self, ledger: Ledger, rules: Sequence[LedgerRule], seed: int) -> Ledger:
        source, rules = _with_rates(ledger, rules)
        rules = [each for each in rules if (each.rule.severity, each.rule.frequency) != (1, 1)]
        for each in rules:
            if each.rule.frequency > 1 and self._years.count < 2:
                raise InputError(
                    f"{each.rule.place}: a frequency above 1 takes occurrences from other trials, and {ledger.name} "
                    "has only one. Give more --trials."
                )
        if rules:
            years = replace(self._years, seed=int(combined(seed, self._position)[0]))
            source = Viewed(source, ledger.name, rules, ledger.key, years, ledger.trial_set.first_period)
        return replace(
            ledger,
            source=source,
            reading=replace(ledger.reading, files=(*ledger.files, *self._view.files)),
            simulation=ledger.simulation and ledger.simulation._replace(mean=None),
            views=(*ledger.views, self._view),
        )


def _with_rates(ledger: Ledger, rules: Sequence[LedgerRule]) -> tuple[Source, Sequence[LedgerRule]]:
    """Its source with the frequencies that its rates can take, and the rules that are left."""
    rated = ledger.source.rated
    by_rate = [each for each in rules if each.rule.frequency != 1 and _chooses_by_rated_columns(rated, each)]
    if rated is None or not by_rate:
        return ledger.source, rules
    try:
        source = ledger.source.with_frequency(frequencies(by_rate, rated))
    except PartOfOccurrenceError as error:
        raise part_of_occurrence(by_rate, ledger.name, error.args[0]) from None
    if source.index.rows > limits.CLAIMS:
        raise InputError(
            f"{ledger.name}: the view gives it more than the limit of {limits.CLAIMS:,} rows. Give fewer --trials."
        )
    return source, [replace(each, rule=each.rule._replace(frequency=1)) if each in by_rate else each for each in rules]


def _chooses_by_rated_columns(rated: pl.DataFrame | None, rule: LedgerRule) -> bool:
    return rated is not None and set(rule.chooses_by) <= set(rated.columns) - set(OF_ANY_ROW)


def _matching(ledger: Ledger, rules: Sequence[LedgerRule]) -> Iterator[Rule]:
    """The rules that some row meets. No more of the ledger is read than it takes to find a row for each."""
    rated = ledger.source.rated
    unmatched = []
    for each in rules:
        if each.in_where and not _chooses_by_rated_columns(rated, each):
            unmatched.append(each)
        elif rated is None or each.matches(rated).any():
            yield each.rule
    if unmatched:
        for rows in ledger.frames(0, {name for each in unmatched for name in each.chooses_by}):
            losses = rows.filter(pl.col("Type") == "Loss")
            found = [each for each in unmatched if each.matches(losses).any()]
            yield from (each.rule for each in found)
            unmatched = [each for each in unmatched if each not in found]
            if not unmatched:
                return
