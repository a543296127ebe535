"""Which of a book's contracts count: those in force on a day, and those that meet a condition."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import polars as pl

from graphfm.contracts.headers import short_name
from graphfm.graph.expression import column_names
from graphfm.graph.graph import Graph
from graphfm.graph.links import Links
from graphfm.graph.ops import Time, seconds
from graphfm.graph.parts import ContractPeriod, tags_of
from graphfm.ledger.conditions import evaluate_condition
from graphfm.messages import InputError, listed, note, quoted, show_time, suggest, warn
from graphfm.names import normalise_name

_OTHER_NAMES = {"expiry": "expiration", "expirydate": "expiration", "schema": "type"}


class Candidate(NamedTuple):
    id: str
    written: Mapping[str, Any]
    period: ContractPeriod
    share: float | None = None
    """Its present share, where that may differ from the written one."""


class Choice(NamedTuple):
    as_at: Time | None = None
    only: str | None = None

    @property
    def is_all(self) -> bool:
        return self.as_at is None and self.only is None

    def options(self) -> dict[str, Any]:
        """For the record."""
        return {"as_at": None if self.as_at is None else show_time(self._day), "only": self.only}

    def chosen(self, inwards: Sequence[Candidate], retro: Sequence[Candidate]) -> set[str]:
        """The ids of the chosen contracts. A note says how many are left out, and why."""
        kept, kept_retro = list(inwards), list(retro)
        reasons = []
        if self.as_at is not None:
            kept, kept_retro = self._in_force(inwards), self._in_force(retro)
            if not kept:
                raise InputError(
                    f"--as-at: no contract is in force on {show_time(self._day)}. {_hint_for_as_at(inwards)}"
                )
            if others := len(inwards) + len(retro) - len(kept) - len(kept_retro):
                reasons.append(f"{others:,} not in force on {show_time(self._day)}")
        if self.only is not None:
            meeting = {each.id for each, meets in zip(inwards, self._meet(inwards), strict=True) if meets}
            others = sum(each.id not in meeting for each in kept)
            kept = [each for each in kept if each.id in meeting]
            if not kept:
                raise InputError(f"--only: no contract is left by {quoted(self.only)}. Check its values.")
            if others:
                reasons.append(f"{others:,} that --only rules out")
        if reasons:
            note(f"of {len(inwards) + len(retro):,} contracts, these are left out: {' and '.join(reasons)}.")
        return {each.id for each in (*kept, *kept_retro)}

    @property
    def _day(self) -> float:
        assert self.as_at is not None
        try:
            return seconds(self.as_at)
        except InputError as error:
            raise InputError(f"--as-at: {error}") from None

    def _in_force(self, contracts: Sequence[Candidate]) -> list[Candidate]:
        return [each for each in contracts if each.period.holds(self._day)]

    def _meet(self, contracts: Sequence[Candidate]) -> pl.Series:
        assert self.only is not None
        values = list(map(_values, contracts))
        columns = [pl.Series("", range(len(contracts)))]  # So that a condition with no columns still has rows.
        try:
            for name in column_names(self.only):
                key = _OTHER_NAMES.get(normalise_name(name), normalise_name(name))
                if not any(key in own for own in values):
                    raise InputError(f"no contract has a tag or field {name!r}. {suggest(name, _names(contracts))}")
                columns.append(pl.Series(name, [own.get(key) for own in values], strict=False))
            return evaluate_condition(pl.DataFrame(columns), self.only)
        except InputError as error:
            raise InputError(f"--only: {error}") from None


def chosen_graph(graph: Graph, choice: Choice) -> Graph:
    """As if the others had not been written, but for any effect that they have on these."""
    if choice.is_all:
        return graph
    candidates = [Candidate(each.id, each.terms, graph.period_of(each)) for each in graph.all_contracts]
    count = len(graph.contracts)
    inwards, retro = candidates[:count], candidates[count:]
    ids = choice.chosen(inwards, retro)
    if len(ids) == len(inwards) + len(retro):
        return graph
    needed = Links(graph).needed_by(ids)
    for each in retro:
        if each.id in needed and each.id not in ids:
            raise InputError(f"--as-at leaves out the retro {each.id!r}, on which another depends. Check its dates.")
    if choice.as_at is not None:
        day = seconds(choice.as_at)
        if lapsed := [each.id for each in inwards if each.id in needed and not each.period.holds(day)]:
            warn(
                f"contract {listed(map(repr, lapsed), 3)} is not in force, but others name it or share its limit, so "
                "it keeps its effect on them. If it should not, give each year's contracts their own names."
            )
    book = graph.with_contracts(needed)
    book.report_only(ids)
    return book


def own_fields(written: Mapping[str, Any]) -> Mapping[str, Any]:
    """A graph that holds one treaty has that treaty's fields."""
    vertices = written.get("vertices") or written.get("steps") or ()
    inner = [each for each in vertices if each.get("_schema") != "LossSet_1.0"]
    return {**inner[0], **written} if len(inner) == 1 else written


def _values(contract: Candidate) -> dict[str, Any]:
    """By each normalised name that a condition may use. A tag wins over a field."""
    fields = {"share": 1, **own_fields(contract.written), "id": contract.id}
    fields["type"] = str(fields.get("_schema", "Graph_")).rpartition("_")[0]
    if contract.share is not None:
        fields["share"] = contract.share
    values = {}
    for name, value in fields.items():
        if isinstance(value, str | int | float):
            with suppress(InputError):
                value = show_time(seconds(value)) if name.endswith("_date") else value
            values[normalise_name(name)] = values[normalise_name(short_name(name))] = value
    return values | tags_of(contract.written)


def _names(contracts: Sequence[Candidate]) -> list[str]:
    tags = (tag for each in contracts if tags_of(each.written) for tag in each.written["meta"])
    fields = (name for each in contracts for name in own_fields(each.written) if name[0] not in "_$")
    return [*tags, "Id", "Type", *(short_name(name) for name in fields if name not in ("meta", "vertices", "edges"))]


def _hint_for_as_at(contracts: Sequence[Candidate]) -> str:
    starts = [each.period.inception for each in contracts if each.period.inception is not None]
    return (
        f"Give a day in their periods. The latest inception is {show_time(max(starts))}." if starts else "Give another."
    )
