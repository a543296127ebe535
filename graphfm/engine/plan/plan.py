"""A Plan: the steps that give some outputs, in sections that share no ledger."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.rows import Rows
from graphfm.engine.data.timing import Timing
from graphfm.engine.plan.outcome import Outcome, PaidOnRows
from graphfm.engine.plan.rewrites import Rewrite, push_floor
from graphfm.engine.steps.lanes import SumLanes
from graphfm.engine.steps.output import OutputRows
from graphfm.engine.steps.step import Step, upstream
from graphfm.engine.steps.sums import Paid, SumGroups
from graphfm.engine.steps.terms import ApplyTerms
from graphfm.ledger.source import NO_FLOOR


class PlannedStep(NamedTuple):
    step: Step
    need: Need
    frees: tuple[Step, ...]
    """The inputs that no later step reads."""


@dataclass(frozen=True)
class Section:
    steps: Sequence[PlannedStep]
    outputs: Mapping[Step, Sequence[Hashable]]
    """Its last steps, each with the names under which its rows were asked for."""
    ledgers: Mapping[int, Need]
    """What is needed of each ledger, by its number."""

    @property
    def series_count(self) -> int:
        """How many series of amounts it gives, other than those of which only the sum is wanted."""
        lanes = sum(int(step.terms.is_by_trial.sum()) for step in self.outputs if isinstance(step, SumLanes))
        return lanes + sum(isinstance(step, SumGroups) for step in self.outputs)

    @property
    def is_by_occurrence(self) -> bool:
        return any(map(_is_by_occurrence, self.outputs))

    @property
    def row_outputs(self) -> int:
        return sum(len(names) for step, names in self.outputs.items() if isinstance(step, OutputRows))

    @property
    def rows_per_row_read(self) -> float:
        """About how many rows its hierarchies make of each that is read: one for each layer or treaty."""
        size: dict[Step, float] = {}
        for step, _, _ in self.steps:
            own = step.covers_per_item if isinstance(step, ApplyTerms) else 1.0
            size[step] = own * max((size[source] for source in step.inputs), default=1.0)
        return sum(size[step] for step in size if isinstance(step, ApplyTerms))

    def run(self, batch: Batch) -> Outcome:
        results: dict[Step, Any] = {}
        paid_on: dict[Rows, PaidOnRows] = {}
        outcome = Outcome(batch.trials, batch.messages, batch.last_trials)
        for step, need, frees in self.steps:
            result = step.run(batch, need, *[results[source] for source in step.inputs])
            if isinstance(step, OutputRows):
                outcome.rows.update(dict.fromkeys(self.outputs[step], result))
                timing = Timing.merged([results[source].buckets.rows.timing for source in step.inputs])
                outcome.timings.update(dict.fromkeys(self.outputs[step], timing))
            elif isinstance(result, Paid):
                outcome.cycles[need.number] = result.rows.timing.cycle
                if _is_by_occurrence(step):
                    paid_on.setdefault(result.rows, PaidOnRows(result.rows)).add_entries(need.number, result)
                else:
                    outcome.by_trial += result.entries
                if result.total:
                    paid_on.setdefault(result.rows, PaidOnRows(result.rows)).add_total(result)
            else:
                results[step] = result
            for source in frees:
                del results[source]
        outcome.by_occurrence = [each.named() for each in paid_on.values()]
        return outcome


def _is_by_occurrence(step: Step) -> bool:
    return isinstance(step, SumGroups) or (isinstance(step, SumLanes) and step.by_occurrence)


def partition(outputs: Iterable[Step]) -> list[list[Step]]:
    """Outputs that read a ledger in common go together, so that it is read once. Any that read none join the first."""
    outputs = list(outputs)
    parent: dict[int, int] = {}  # A union-find of the ledgers' numbers.

    def root(ledger: int) -> int:
        while parent.setdefault(ledger, ledger) != ledger:
            parent[ledger] = parent[parent[ledger]]
            ledger = parent[ledger]
        return ledger

    for ledgers in {step.contents.ledgers for step in outputs}:
        roots = {root(ledger) for ledger in ledgers}
        parent.update(dict.fromkeys(roots, min(roots, default=0)))
    parts: dict[int, list[Step]] = {}
    for step in outputs:
        first_ledger = min(step.contents.ledgers or parent, default=0)
        parts.setdefault(root(first_ledger), []).append(step)
    return [parts[key] for key in sorted(parts)]


def section(outputs: Mapping[Step, Sequence[Hashable]], first_number: int, rewrites: Rewrite) -> Section:
    """Goes back from the outputs, to find what is needed of each step."""
    needs: dict[Step, Need] = {}
    ledgers: dict[int, Need] = {}
    steps = []
    for number, step in reversed(list(enumerate(upstream(*outputs), first_number))):
        need = needs.get(step, Need(0))._replace(number=number)
        traits = step.traits
        frees = tuple({source for source in step.inputs if source not in needs})
        steps.append(PlannedStep(step, need, frees))
        columns = need.columns | (traits.reads - {"trial", "time", "type"}) if traits.reads else need.columns
        zeros = need.zeros or traits.sees_zeros
        rows = need.rows or not traits.keeps_rows
        floor = push_floor(step, need) if Rewrite.FLOORS in rewrites else NO_FLOOR
        of_inputs = Need(0, columns, zeros, rows, floor)
        for source in step.inputs:
            needs[source] = _both(needs.get(source), of_inputs)
        if not step.inputs:
            for ledger in step.contents.ledgers:
                ledgers[ledger] = _both(ledgers.get(ledger), of_inputs)
    return Section(steps[::-1], outputs, ledgers)


def _both(one: Need | None, other: Need) -> Need:
    if one is None or one == other:
        return other
    return Need(
        0, one.columns | other.columns, one.zeros or other.zeros, one.rows or other.rows, min(one.floor, other.floor)
    )
