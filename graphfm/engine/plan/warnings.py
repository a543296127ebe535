"""Warnings about a plan that does what the model says, but probably not what its author meant."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import combinations, islice
from typing import NamedTuple

from graphfm.engine.steps.annual import BookAmounts
from graphfm.engine.steps.layers import Layer
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.sources import Read, SetType
from graphfm.engine.steps.step import LOSS, Step, upstream
from graphfm.graph.graph import Graph
from graphfm.graph.ops import LossSet, Record, TimeFilter, seconds
from graphfm.graph.parts import Contract
from graphfm.ledger.calendar import DAY, Clock, Cycle, anniversary
from graphfm.ledger.ledger import Ledger
from graphfm.messages import listed, some_of, warn
from graphfm.names import normalise_name

_SEARCHED_LEDGERS = 3


def warn_of_premiums(graph: Graph, outputs: Mapping[str, Mix], types: tuple[str, ...], has_other_types: bool) -> None:
    """`has_other_types` says whether any ledger has rows that are not losses."""
    passing: dict[str, set[int]] = {}
    free = []
    for contract in graph.contracts:
        mix = outputs[contract.id]
        if any(factor < 0 and step.contents.types == LOSS for step, factor in mix.parts):
            ops = graph.operations_of(contract)
            is_priced = any(isinstance(op, Record) and normalise_name(op.type) == "premium" for op in ops)
            if is_priced and all(types[row.type] != "Premium" for row in mix.records):
                free.append(contract.id)
        elif has_other_types and any(map(_is_excess, upstream(*(step for step, _ in mix.parts)))):
            passed = {code for step, _ in mix.parts if _is_as_read(step) for code in step.contents.types} - LOSS
            if passed:
                passing[contract.id] = passed
    if passing:
        names = listed(types[code] for code in sorted(set().union(*passing.values())))
        warn(
            f"the ledger's {names} rows pass whole through the layers of contract {listed(map(repr, passing), 3)}. "
            """To leave them out, give it "where": "Type = 'Loss'"."""
        )
    if free:
        warn(
            f"contract {listed(map(repr, free), 3)} is net of its covers' recoveries but not of their premium, and "
            "so is its net result. To count the premium, make the covers the retro of a Book_1.0."
        )


def _is_excess(step: Step) -> bool:
    return isinstance(step, Layer) and step.attachment is not None and (step.attachment > 0 or step.limit < math.inf)


def _is_as_read(step: Step) -> bool:
    steps = upstream(step)
    is_chosen = any(isinstance(each, SetType | BookAmounts) or "type" in each.traits.reads for each in steps)
    return any(isinstance(each, Read) for each in steps) and not is_chosen


def warn_of_seasons(graph: Graph, ledgers: Sequence[Ledger]) -> None:
    """A table with no time is inside every period, but for the events to which another file gives a time."""
    keyed = [each for each in ledgers if each.key]
    timeless = [each.name for each in keyed if each.form.clock is Clock.NONE]
    if not 0 < len(timeless) < len(keyed):
        return
    meeting = [each for each in graph.contracts if len(_files_of(graph, each)) > 1]
    meeting += [each for stage in graph.retro for each in stage]
    if seasonal := [each.id for each in meeting if _is_seasonal(graph, each)]:
        warn(
            f"{some_of(timeless)}: there are no times, so an event that another file has takes its time there, "
            f"which decides whether it is in the period of contract {listed(map(repr, seasonal), 3)}."
        )


class _Period(NamedTuple):
    inception: float
    expiration: float

    def is_renewed_by(self, later: "_Period") -> bool:
        """Whether the later one follows it, and the two last more than a year between them."""
        return self.expiration <= later.inception + DAY and later.expiration > anniversary(self.inception, 1) + DAY


def warn_of_renewals(graph: Graph, outputs: Mapping[str, Mix], ledgers: Sequence[Ledger]) -> None:
    """A simulated year is a circle, so a layer and its renewal would both pay for each of its events."""
    if not graph.has_total:
        return
    periods: dict[Hashable, dict[_Period, str]] = {}
    for contract in graph.all_contracts:
        is_retro = contract.id not in outputs
        if is_retro:
            read = frozenset(range(len(ledgers)))
        else:
            read = frozenset(number for step, _ in outputs[contract.id].parts for number in step.contents.ledgers)
        if all(ledgers[number].form.cycle is Cycle.DATED for number in read):
            continue
        inception, expiration = graph.period_of(contract)
        if inception is not None and expiration is not None:
            subject = is_retro, read, str(contract.terms.get("where"))
            periods.setdefault(subject, {}).setdefault(_Period(inception, expiration), contract.id)
    pairs = [
        f"{own[earlier]!r} and {own[later]!r}"
        for own in periods.values()
        for earlier, later in combinations(sorted(own), 2)
        if earlier.is_renewed_by(later)
    ]
    if pairs:
        more = f", and {len(pairs) - 3:,} more pairs," if len(pairs) > 3 else ""
        warn(
            f"the contracts {'; '.join(pairs[:3])}{more} have "
            "the same losses and follow one another, yet both pay in every simulated year. For the book on one day, "
            "give --as-at DATE."
        )


def warn_of_replaced(graph: Graph) -> None:
    ids = {contract.id for contract in graph.contracts}
    named = ((each.id, str(each.terms["replaces"])) for each in graph.contracts if "replaces" in each.terms)
    for name, replaced in named:
        if replaced in ids and replaced != name:
            warn(
                f"contract {name!r} replaces {replaced!r} only under --against, so both count here. "
                "See --as-at and --only."
            )
            return


def warn_of_heavy_tails(outputs: Mapping[str, Mix], ledgers: Sequence[Ledger]) -> None:
    """A sample's mean and deviation say nothing where the true ones are infinite. Any limit makes them finite."""
    heavy = {}
    for number, ledger in enumerate(ledgers):
        lines = [line for line in ledger.simulation.lines if not line.has_variance] if ledger.simulation else []
        if lines:
            heavy[number] = max(lines, key=lambda line: line.mean)
    if not heavy:
        return
    open_to: dict[int, list[str]] = {}
    for name, mix in outputs.items():
        for number in heavy.keys() & _unlimited_reads(mix):
            open_to.setdefault(number, []).append(name)
    for number, names in open_to.items():
        line = heavy[number]
        lacks, figures = ("mean", "mean and TVaR") if line.mean == math.inf else ("variance", "deviation and error")
        warn(
            f"{ledgers[number].name}: the line {line.id!r} has no finite {lacks}, so with no limit the {figures} of "
            f"{listed(map(repr, names), 3)} do not settle, however many trials there are. Give it a maximum."
        )


def _unlimited_reads(mix: Mix) -> set[int]:
    pending = [step for step, factor in mix.parts if factor]
    seen = set(pending)
    while pending:
        step = pending.pop()
        if step.contents.types >= LOSS and min(step.caps) == math.inf:
            pending += set(step.inputs) - seen
            seen.update(step.inputs)
    return {step.ledger for step in seen if isinstance(step, Read)}


def warn_of_tags(graph: Graph, ledgers: Sequence[Ledger], used: Collection[str]) -> None:
    """Warns of columns that a table of contracts has as tags. `used` has the normalised names that are read."""
    warnings: dict[str, list[str]] = {}
    for table, column, warning in graph.table_tags:
        if normalise_name(column) in used:
            continue
        text = _tag_column_warning(column, ledgers) or warning
        if text:
            warnings.setdefault(text, []).append(table)
    for text, tables in warnings.items():
        warn(f"{some_of(list(dict.fromkeys(tables)))}: {text}")


def _tag_column_warning(tag: str, ledgers: Sequence[Ledger]) -> str | None:
    columns = (
        (each, name) for each in ledgers for name in each.metadata if normalise_name(name) == normalise_name(tag)
    )
    for ledger, column in islice(columns, _SEARCHED_LEDGERS):
        if len(ledger.distinct(column, most=2)) > 1:
            return (
                f"{tag} is a tag and also a column of {ledger.name}, but no where chooses rows by it, so each contract "
                f"sees them all. Add a Where column, with cells like {column} = 'X'; or head it \"Tag {tag}\"."
            )
    return None


def _files_of(graph: Graph, contract: Contract) -> set[str]:
    operations = graph.operations_of(contract)
    return {op.path for op in operations if isinstance(op, LossSet) and op.path}


def _is_seasonal(graph: Graph, contract: Contract) -> bool:
    operations = graph.operations_of(contract)
    times = [seconds(op.value) for op in operations if isinstance(op, TimeFilter)]
    return len(times) > 1 and max(times) < anniversary(min(times), 1) - DAY
