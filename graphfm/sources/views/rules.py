"""The rules of a view, as they apply to the rows of one ledger."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.graph.expression import column_names
from graphfm.jit import Flags, Floats
from graphfm.ledger.conditions import evaluate_condition, evaluate_formula
from graphfm.ledger.facts import Rule
from graphfm.ledger.ledger import Ledger
from graphfm.messages import InputError, listed, quoted
from graphfm.names import normalise_name

OF_ANY_ROW = ("Trial", "Loss", "Value")
"""A rule may name these in any ledger, whatever its metadata."""


class Names(NamedTuple):
    """What the names in a rule stand for."""

    columns: tuple[tuple[str, str], ...]
    """Pairs of a name and the ledger's column."""
    constants: tuple[tuple[str, Any], ...]
    """Each with the value of a contract's tag. It is blank if nothing has that name."""

    def values(self, rows: pl.DataFrame) -> pl.DataFrame:
        own = [(-rows["Value"] if column == "Loss" else rows[column]).alias(name) for name, column in self.columns]
        tags = [pl.Series(name, [value]).new_from_index(0, rows.height) for name, value in self.constants]
        return pl.DataFrame([*own, *tags] or [pl.Series("", [0]).new_from_index(0, rows.height)])


@dataclass(frozen=True)
class LedgerRule:
    rule: Rule
    in_where: Names | None
    """None if it takes every row."""
    in_severity: Names

    @property
    def chooses_by(self) -> list[str]:
        return [column for _, column in self.in_where.columns] if self.in_where else []

    @property
    def columns(self) -> list[str]:
        return [*self.chooses_by, *(column for _, column in self.in_severity.columns)]

    def matches(self, rows: pl.DataFrame) -> Flags:
        if self.in_where is None:
            return np.ones(rows.height, np.bool_)
        return self._worked_out(evaluate_condition, self.in_where.values(rows), self.rule.where).to_numpy()

    def severity(self, rows: pl.DataFrame, is_chosen: Flags) -> Floats | float:
        """The factor of every row, though only the chosen rows must have one."""
        if not isinstance(self.rule.severity, str):
            return self.rule.severity
        values = self.in_severity.values(rows)
        factors: Floats = self._worked_out(evaluate_formula, values, self.rule.severity, True).to_numpy()
        bad_rows = np.flatnonzero(is_chosen & ~((factors >= 0) & (factors < 1e100)))
        if len(bad_rows):
            row = bad_rows[0]
            found = "blank" if math.isnan(factors[row]) else f"{factors[row]:g}"
            raise InputError(
                f"{self.rule.place}: the severity {quoted(self.rule.severity)} is {found} where "
                f"{shown(values.row(int(row), named=True))}. Make it a factor of 0 or more, or narrow its Where."
            )
        return factors

    def _worked_out(self, evaluate: Callable[..., pl.Series], *arguments: Any) -> pl.Series:
        try:
            return evaluate(*arguments)
        except InputError as error:
            raise InputError(f"{self.rule.place}: {error}") from None


def columns_of(ledger: Ledger) -> dict[str, str]:
    """What a rule may name, normalised. The file's own headers for Trial and Loss serve too."""
    headers = {normalise_name(ledger.reading.roles.get(role, role)): role for role in ("Trial", "Loss")}
    return headers | {normalise_name(name): name for name in (*ledger.metadata, *OF_ANY_ROW)}


def names_in(rule: Rule) -> list[str]:
    return [name for text in (rule.where, rule.severity) if isinstance(text, str) for name in column_names(text)]


def for_ledger(rules: Sequence[Rule], columns: Mapping[str, str], tags: Mapping[str, Any]) -> tuple[LedgerRule, ...]:
    """Without those that the tags alone rule out. A ledger's column wins over a tag of its name."""

    def names(text: str | float | None) -> Names:
        own = {name: normalise_name(name) for name in column_names(text)} if isinstance(text, str) else {}
        return Names(
            columns=tuple((name, columns[key]) for name, key in own.items() if key in columns),
            constants=tuple((name, tags.get(key)) for name, key in own.items() if key not in columns),
        )

    kept = []
    for rule in rules:
        own = LedgerRule(rule, names(rule.where) if rule.where else None, names(rule.severity))
        if own.chooses_by:
            kept.append(own)
        elif own.matches(pl.DataFrame({"": [0]})).all():
            kept.append(LedgerRule(rule, None, own.in_severity))
    return tuple(kept)


class Factors(NamedTuple):
    """For each row, the product of those of the rules that it meets."""

    severity: Floats
    frequency: Floats


def factors_of(rules: Collection[LedgerRule], rows: pl.DataFrame, is_loss: Flags) -> Factors:
    factors = Factors(np.ones(rows.height), np.ones(rows.height))
    for each in rules:
        is_chosen = each.matches(rows) & is_loss
        chosen = np.flatnonzero(is_chosen)
        severity = each.severity(rows, is_chosen)
        factors.severity[chosen] *= severity.take(chosen) if isinstance(severity, np.ndarray) else severity
        if each.rule.frequency != 1:
            factors.frequency[chosen] *= each.rule.frequency
    return factors


def frequencies(rules: Collection[LedgerRule], rows: pl.DataFrame) -> Floats:
    product = np.ones(rows.height)
    for each in rules:
        if each.rule.frequency != 1:
            product *= np.where(each.matches(rows), each.rule.frequency, 1.0)
    return product


def part_of_occurrence(rules: Collection[LedgerRule], name: str, row: Mapping[str, Any]) -> InputError:
    places = [each.rule.place for each in rules if each.rule.frequency != 1 and each.in_where]
    return InputError(
        f"{' or '.join(places[:3])}: a rule of frequency takes only some rows of an occurrence in {name}, where "
        f"{shown(row)}. An event happens whole or not at all: choose it by what all its rows share, or use Severity."
    )


def shown(row: Mapping[str, Any]) -> str:
    return listed((f"{name} is {'blank' if value is None else quoted(value)}" for name, value in row.items()), 6)
