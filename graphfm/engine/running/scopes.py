"""What a run says of periods and conditions that leave rows out, and what else its steps have remarked."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

from graphfm.engine.plan.contracts import ContractPlanner
from graphfm.engine.plan.request import Plan
from graphfm.engine.steps.filters import MATCHED, MISSED, Where
from graphfm.engine.steps.periods import WRAPPED, YEARLY, Period
from graphfm.engine.steps.sources import INWARDS
from graphfm.engine.steps.step import Step, upstream
from graphfm.graph.ops import TimeFilter, seconds
from graphfm.ledger.calendar import DAY, Clock, anniversary, year_of
from graphfm.messages import listed, note, quoted, show_time, warn
from graphfm.sources.alternatives import warn_of_unexplained

Remarks = set[tuple[Step, str]]
Scope = tuple[float, float] | str
"""A period, as its two ends, or a condition."""
_SHOWN = 20


def doubtful_filters(plan: Plan[ContractPlanner], remarks: Remarks) -> list[Step]:
    """Those that matched no row, but did not see them all."""
    return [
        step
        for section in plan.sections
        if any(need.floor >= 0 for need in section.ledgers.values())
        for step, _, _ in section.turns
        if isinstance(step, Period | Where) and (step, MATCHED) not in remarks
    ]


def report_alternatives(plan: Plan[ContractPlanner]) -> None:
    """A column that the plan reads has been thought of."""
    used: dict[int, set[str]] = {}
    for number, need in (pair for section in plan.sections for pair in section.ledgers.items()):
        used.setdefault(number, set()).update(need.columns)
    warn_of_unexplained([(plan.planner.inputs.ledgers[number], columns) for number, columns in used.items()])


def say_warnings(remarks: Iterable[str]) -> None:
    for text in sorted({text for text in remarks if text.startswith("warning: ")}):
        warn(text.removeprefix("warning: "))


def report_remarks(plan: Plan[ContractPlanner], remarks: Remarks) -> None:
    say_warnings(text for _, text in remarks)
    ran = {step for section in plan.sections for step, _, _ in section.turns if isinstance(step, Period | Where)}
    if not any(_is_notable(plan, step, remarks) for step in ran):
        return
    periods_of: dict[str, list[Period]] = {}
    partial: dict[Scope, list[str]] = {}
    empty: dict[Scope, dict[str, list[Step]]] = {}
    for name, filters in _filters_of_contracts(plan, ran).items():
        steps_of: dict[Scope, list[Step]] = {}
        for step in filters:
            steps_of.setdefault((step.start, step.end) if isinstance(step, Period) else step.expression, []).append(
                step
            )
        periods_of[name] = [step for steps in steps_of.values() for step in steps if isinstance(step, Period)]
        ends = Counter(end for scope in steps_of if isinstance(scope, tuple) for end in scope)
        for scope, steps in steps_of.items():
            if not any((step, MATCHED) in remarks for step in steps):
                empty.setdefault(scope, {})[name] = steps
            elif isinstance(scope, tuple) and math.isfinite(scope[1] - scope[0]):
                if ends[scope[0]] > 1 or ends[scope[1]] > 1:  # One year of several leaves out the others' rows.
                    continue
                partial.setdefault(scope, []).extend([name] * any((step, MISSED) in remarks for step in steps))
    _say_calendar(plan, periods_of, remarks)
    if periods := [(scope, contracts) for scope, contracts in partial.items() if contracts]:
        others = f" So it is for {len(periods) - 1:,} more periods." if len(periods) > 1 else ""
        inputs = plan.planner.inputs
        counts = not inputs.setting.has_start and inputs.counts_from_start(INWARDS)
        days = f" Times count from {show_time(inputs.start)}: see --start." * counts
        note(f"{_described(*periods[0])} leaves out some rows. A period ends just before its expiry.{others}{days}")
    for scope, steps_by_contract in list(empty.items())[:_SHOWN]:
        _say_empty(plan, scope, steps_by_contract)
    if len(empty) > _SHOWN:
        warn(f"{len(empty) - _SHOWN} more periods or conditions match no row.")


def _filters_of_contracts(plan: Plan[ContractPlanner], ran: set[Period | Where]) -> dict[str, list[Period | Where]]:
    """In one pass, since contracts share most of their steps."""
    planner, above = plan.planner, dict[Step, list[Period | Where]]()
    outputs = {each.id: [step for step, _ in planner.output(each).parts] for each in planner.contracts}

    def of_all(steps: Sequence[Step]) -> list[Period | Where]:
        return above[steps[0]] if len(steps) == 1 else list(dict.fromkeys(chain(*(above[step] for step in steps))))

    for step in upstream(*chain(*outputs.values())):
        above[step] = of_all(step.inputs)
        if step in ran and isinstance(step, Period | Where):
            above[step] = [*above[step], step]
    return {name: of_all(steps) for name, steps in outputs.items()}


def _is_notable(plan: Plan[ContractPlanner], step: Step, remarks: Remarks) -> bool:
    if not isinstance(step, Period):
        return (step, MATCHED) not in remarks
    is_plain = (step, MATCHED) in remarks and (step, MISSED) not in remarks and (step, WRAPPED) not in remarks
    return not is_plain or _outlasts(plan, step, remarks)


def _outlasts(plan: Plan[ContractPlanner], step: Period, remarks: Remarks) -> bool:
    """Whether the period is longer than the trial."""
    years = plan.planner.inputs.years
    is_simulated = years > 1 or (step, YEARLY) in remarks
    return is_simulated and math.isfinite(step.end - step.start) and step.end > anniversary(step.start, years) + DAY


def _years_in_one(periods: Sequence[Period], remarks: Remarks) -> int:
    """How many years of a contract follow each other on one simulated year; 0 if none do."""
    spans = {(step.start, step.end) for step in periods if step.in_force and (step, YEARLY) in remarks}
    ends = {end for start, end in spans if math.isfinite(start) and end >= anniversary(start, 1)}
    following = sum(start in ends for start, _ in spans)
    return following and following + 1


def _say_calendar(plan: Plan[ContractPlanner], periods_of: dict[str, list[Period]], remarks: Remarks) -> None:
    inputs, graph = plan.planner.inputs, plan.planner.graph
    long = {name: step for name, steps in periods_of.items() for step in steps if _outlasts(plan, step, remarks)}
    if long:
        ends = [(step.end, inputs.origin_of(n)) for step in long.values() for n in step.contents.ledgers]
        years = max(
            year_of(end) - year_of(first) + (anniversary(first, year_of(end) - year_of(first)) < end)
            for end, first in ends
        )
        warn(f"the period of contract {listed(map(repr, long), 5)} is longer than a trial. Give --years {years}.")
    if repeated := {name: years for name, steps in periods_of.items() if (years := _years_in_one(steps, remarks))}:
        warn(
            f"each year of contract {listed(map(repr, repeated), 5)} gets the same simulated year's losses. "
            f"Give --years {max(repeated.values())}."
        )
    periods_of = {name: [] if name in repeated else steps for name, steps in periods_of.items()}
    if wrapped := [name for name, steps in periods_of.items() if any((step, WRAPPED) in remarks for step in steps)]:
        note(
            "a simulated year is a circle, so a period covers its days whatever their year. That changes contract "
            f"{listed(map(repr, wrapped), 3)}. See --periods."
        )
    shifted = []
    for contract in () if inputs.setting.has_start else plan.planner.contracts:
        cutting = [step for step in periods_of[contract.id] if (step, MISSED) in remarks]
        if any(inputs.counts_from_start(number) for step in cutting for number in step.contents.ledgers):
            operations = graph.operations_of(contract)
            starts = [seconds(op.value) for op in operations if isinstance(op, TimeFilter) and op.op[0] == "G"]
            shifted += [contract.id] * (min(starts, default=inputs.start) > inputs.start)
    if shifted:
        warn(
            f"times count from the earliest inception in the book, {show_time(inputs.start)}, which decides the rows "
            f"in the period of contract {listed(map(repr, shifted), 3)}. Give --start."
        )


def _say_empty(plan: Plan[ContractPlanner], scope: Scope, steps_by_contract: dict[str, list[Step]]) -> None:
    inputs, described = plan.planner.inputs, _described(scope, list(steps_by_contract))
    numbers = {number for step in next(iter(steps_by_contract.values())) for number in step.contents.ledgers}
    ledgers = {number: inputs.ledgers[number] for number in numbers if number >= 0}
    is_retro = len(ledgers) < len(numbers)
    if isinstance(scope, str):
        if any(ledger.rows for ledger in ledgers.values()) or is_retro:
            warn(f"{described} matches no row. Check its spelling.")
    elif is_retro:
        warn(f"{described} holds none of the book's losses. Check the dates.")
    elif times := [time for n, ledger in ledgers.items() for time in ledger.time_range(inputs.origin_of(n)) or ()]:
        remedy = " and --start" * any(ledger.form.clock is not Clock.ABSOLUTE for ledger in ledgers.values())
        warn(
            f"{described} holds none of the ledger's rows, which run from "
            f"{show_time(min(times))} to {show_time(max(times))}. Check the dates{remedy}."
        )


def _described(scope: Scope, contracts: list[str]) -> str:
    who = f"contract {listed(map(repr, contracts), 5)}"
    if isinstance(scope, tuple):
        return f"the period of {who}, {show_time(scope[0])} to {show_time(scope[1])},"
    return f"the condition {quoted(scope)} of {who}"
