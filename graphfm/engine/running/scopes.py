"""What a run says of periods and conditions that leave rows out, and the warnings that its steps have logged."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from graphfm.engine.plan.contracts import ContractPlanner
from graphfm.engine.plan.graph_facts import filter_times
from graphfm.engine.plan.request import Plan
from graphfm.engine.steps.filters import MATCHED, MISSED, Where
from graphfm.engine.steps.periods import WRAPPED, YEARLY, Period
from graphfm.engine.steps.sources import INWARDS
from graphfm.engine.steps.step import Step, upstream
from graphfm.ledger.calendar import DAY, Clock, anniversary, can_be_date, year_of
from graphfm.messages import listed, note, quoted, show_time, warn
from graphfm.sources.alternatives import warn_of_unexplained


class Dates(NamedTuple):
    start: float
    end: float

    @property
    def is_a_day_short(self) -> bool:
        """Whether it is a day short of a year, as a slip's "1 January to 31 December inclusive" is taken to be."""
        return can_be_date(self.start) and self.end + DAY == anniversary(self.start, 1)


StepMessages = set[tuple[Step, str]]
Scope = Dates | str
"""A period's dates, or a condition."""
FiltersByScope = dict[Scope, list[Step]]
PeriodsByContract = dict[str, list[Period]]
_SHOWN = 20


def unmatched_filters(plan: Plan[ContractPlanner], messages: StepMessages) -> list[Step]:
    """The filters that matched no row, but from which a floor may have hidden some."""
    return [
        planned.step
        for section in plan.sections
        if any(need.floor >= 0 for need in section.ledgers.values())
        for planned in section.steps
        if isinstance(planned.step, Period | Where) and (planned.step, MATCHED) not in messages
    ]


def report_alternatives(plan: Plan[ContractPlanner]) -> None:
    """Warns of columns that seem to mark alternative rows, unless the plan reads them."""
    used: dict[int, set[str]] = {}
    for section in plan.sections:
        for number, need in section.ledgers.items():
            used.setdefault(number, set()).update(need.columns)
    warn_of_unexplained([(plan.planner.inputs.ledgers[number], columns) for number, columns in used.items()])


def say_warnings(messages: Iterable[str]) -> None:
    for text in sorted({text for text in messages if text.startswith("warning: ")}):
        warn(text.removeprefix("warning: "))


def report_messages(plan: Plan[ContractPlanner], messages: StepMessages) -> None:
    say_warnings(text for _, text in messages)
    steps = (planned.step for section in plan.sections for planned in section.steps)
    ran = {step for step in steps if isinstance(step, Period | Where)}
    if not any(_is_notable(plan, step, messages) for step in ran):
        return
    filters = {name: _by_scope(own) for name, own in _filters_of_contracts(plan, ran).items()}
    _report_calendar(plan, {name: _periods(own) for name, own in filters.items()}, messages)
    partial = _partial_periods(filters, messages)
    _warn_of_last_days({dates: names for dates, names in partial.items() if dates.is_a_day_short})
    _note_partial_periods(plan, {dates: names for dates, names in partial.items() if not dates.is_a_day_short})
    _warn_of_empty_scopes(plan, filters, messages)


def _by_scope(filters: Iterable[Period | Where]) -> FiltersByScope:
    by_scope: FiltersByScope = {}
    for step in filters:
        scope = Dates(step.start, step.end) if isinstance(step, Period) else step.expression
        by_scope.setdefault(scope, []).append(step)
    return by_scope


def _periods(filters: FiltersByScope) -> list[Period]:
    return [step for steps in filters.values() for step in steps if isinstance(step, Period)]


def _any_logged(steps: Iterable[Step], text: str, messages: StepMessages) -> bool:
    return any((step, text) in messages for step in steps)


def _partial_periods(filters: dict[str, FiltersByScope], messages: StepMessages) -> dict[Dates, list[str]]:
    """The periods that keep some rows and leave others out, each with its contracts."""
    found: dict[Dates, list[str]] = {}
    for name, by_scope in filters.items():
        periods = {scope: steps for scope, steps in by_scope.items() if isinstance(scope, Dates)}
        uses = Counter(chain.from_iterable(periods))
        for dates, steps in periods.items():
            if not math.isfinite(dates.end - dates.start) or not _any_logged(steps, MATCHED, messages):
                continue
            if uses[dates.start] > 1 or uses[dates.end] > 1:  # One year of several leaves out the others' rows.
                continue
            contracts = found.setdefault(dates, [])
            if _any_logged(steps, MISSED, messages):
                contracts.append(name)
    return {dates: contracts for dates, contracts in found.items() if contracts}


def _warn_of_last_days(periods: dict[Dates, list[str]]) -> None:
    if periods:
        contracts = list(chain.from_iterable(periods.values()))
        first = next(iter(periods))
        warn(
            f"the period of contract {listed(map(repr, contracts), 5)} is a day short of a year, and leaves out some "
            f"losses. Cover ends just before the expiry: to include {show_time(first.end)}, "
            f"write {show_time(first.end + DAY)}."
        )


def _note_partial_periods(plan: Plan[ContractPlanner], periods: dict[Dates, list[str]]) -> None:
    if not periods:
        return
    inputs = plan.planner.inputs
    dates, contracts = next(iter(periods.items()))
    text = f"{_described(dates, contracts)} leaves out some rows. A period ends just before its expiry."
    if len(periods) > 1:
        text += f" Other periods that leave rows out: {len(periods) - 1:,}."
    if not inputs.setting.has_start and inputs.counts_from_start(INWARDS):
        text += f" Times count from {show_time(inputs.start)}: see --start."
    note(text)


def _warn_of_empty_scopes(
    plan: Plan[ContractPlanner], filters: dict[str, FiltersByScope], messages: StepMessages
) -> None:
    empty: dict[Scope, dict[str, list[Step]]] = {}
    for name, by_scope in filters.items():
        for scope, steps in by_scope.items():
            if not _any_logged(steps, MATCHED, messages):
                empty.setdefault(scope, {})[name] = steps
    for scope, steps_by_contract in list(empty.items())[:_SHOWN]:
        _warn_of_empty_scope(plan, scope, steps_by_contract)
    if len(empty) > _SHOWN:
        warn(f"{len(empty) - _SHOWN} more periods or conditions match no row.")


def _filters_of_contracts(plan: Plan[ContractPlanner], ran: set[Period | Where]) -> dict[str, list[Period | Where]]:
    """The filters upstream of each contract. They are found in one pass, since contracts share most steps."""
    planner = plan.planner
    above: dict[Step, list[Period | Where]] = {}
    outputs = {each.id: [step for step, _ in planner.output(each).parts] for each in planner.contracts}

    def of_all(steps: Sequence[Step]) -> list[Period | Where]:
        return above[steps[0]] if len(steps) == 1 else list(dict.fromkeys(chain(*(above[step] for step in steps))))

    for step in upstream(*chain(*outputs.values())):
        above[step] = of_all(step.inputs)
        if step in ran and isinstance(step, Period | Where):
            above[step] = [*above[step], step]
    return {name: of_all(steps) for name, steps in outputs.items()}


def _is_notable(plan: Plan[ContractPlanner], step: Step, messages: StepMessages) -> bool:
    if not isinstance(step, Period):
        return (step, MATCHED) not in messages
    is_plain = (step, MATCHED) in messages and (step, MISSED) not in messages and (step, WRAPPED) not in messages
    return not is_plain or _outlasts(plan, step, messages)


def _outlasts(plan: Plan[ContractPlanner], step: Period, messages: StepMessages) -> bool:
    """Whether the period is longer than the trial."""
    years = plan.planner.inputs.years
    is_simulated = years > 1 or (step, YEARLY) in messages
    return is_simulated and math.isfinite(step.end - step.start) and step.end > anniversary(step.start, years) + DAY


def _years_in_one(periods: Sequence[Period], messages: StepMessages) -> int:
    """How many years of a contract follow each other on one simulated year; 0 if none do."""
    spans = {(step.start, step.end) for step in periods if step.in_force and (step, YEARLY) in messages}
    ends = {end for start, end in spans if math.isfinite(start) and end >= anniversary(start, 1)}
    following = sum(start in ends for start, _ in spans)
    return following + 1 if following else 0


def _report_calendar(plan: Plan[ContractPlanner], periods_of: PeriodsByContract, messages: StepMessages) -> None:
    """Says where the contracts' periods do not fit the ledgers' years."""
    _warn_of_long_periods(plan, periods_of, messages)
    years_of = {name: _years_in_one(steps, messages) for name, steps in periods_of.items()}
    repeated = {name: years for name, years in years_of.items() if years}
    if repeated:
        warn(
            f"each year of contract {listed(map(repr, repeated), 5)} gets the same simulated year's losses. "
            f"Give --years {max(repeated.values())}."
        )
    periods_of = {name: [] if name in repeated else steps for name, steps in periods_of.items()}
    # Anyone expects twelve months to cover a whole simulated year, so only periods that leave rows out get a note.
    seasonal = {name: [step for step in steps if (step, MISSED) in messages] for name, steps in periods_of.items()}
    if wrapped := [name for name, steps in seasonal.items() if _any_logged(steps, WRAPPED, messages)]:
        note(
            f"contract {listed(map(repr, wrapped), 3)} covers its days of the simulated year, though its dates are "
            "in another year. To take the dates literally, give --periods as-dated."
        )
    if not plan.planner.inputs.setting.has_start:
        _warn_of_assumed_start(plan, periods_of, messages)


def _warn_of_long_periods(plan: Plan[ContractPlanner], periods_of: PeriodsByContract, messages: StepMessages) -> None:
    long = {name: step for name, steps in periods_of.items() for step in steps if _outlasts(plan, step, messages)}
    if not long:
        return
    origin_of = plan.planner.inputs.origin_of
    years = max(_years_to_reach(step.end, origin_of(n)) for step in long.values() for n in step.contents.ledgers)
    warn(f"the period of contract {listed(map(repr, long), 5)} is longer than a trial. Give --years {years}.")


def _years_to_reach(end: float, origin: float) -> int:
    years = year_of(end) - year_of(origin)
    return years + 1 if anniversary(origin, years) < end else years


def _warn_of_assumed_start(plan: Plan[ContractPlanner], periods_of: PeriodsByContract, messages: StepMessages) -> None:
    """Warns of contracts that lose rows because times count from another contract's inception."""
    inputs, graph = plan.planner.inputs, plan.planner.graph
    shifted = []
    for contract in plan.planner.contracts:
        cutting = [step for step in periods_of[contract.id] if (step, MISSED) in messages]
        if any(inputs.counts_from_start(number) for step in cutting for number in step.contents.ledgers):
            starts = filter_times(graph.operations_of(contract), "GREATER")
            if min(starts, default=inputs.start) > inputs.start:
                shifted.append(contract.id)
    if shifted:
        warn(
            f"times count from the earliest inception in the book, {show_time(inputs.start)}, which decides the rows "
            f"in the period of contract {listed(map(repr, shifted), 3)}. Give --start."
        )


def _warn_of_empty_scope(plan: Plan[ContractPlanner], scope: Scope, steps_by_contract: dict[str, list[Step]]) -> None:
    inputs = plan.planner.inputs
    described = _described(scope, list(steps_by_contract))
    numbers = {number for step in next(iter(steps_by_contract.values())) for number in step.contents.ledgers}
    ledgers = {number: inputs.ledgers[number] for number in numbers if number >= 0}
    is_retro = len(ledgers) < len(numbers)
    if isinstance(scope, str):
        if any(ledger.rows for ledger in ledgers.values()) or is_retro:
            warn(f"{described} matches no row. Check its spelling.")
    elif is_retro:
        warn(f"{described} holds none of the book's losses. Check the dates.")
    else:
        ranges = (ledger.time_range(inputs.origin_of(number)) for number, ledger in ledgers.items())
        times = list(chain.from_iterable(filter(None, ranges)))
        if not times:
            return
        is_relative = any(ledger.form.clock is not Clock.ABSOLUTE for ledger in ledgers.values())
        remedy = " and --start" if is_relative else ""
        warn(
            f"{described} holds none of the ledger's rows, which run from "
            f"{show_time(min(times))} to {show_time(max(times))}. Check the dates{remedy}."
        )


def _described(scope: Scope, contracts: list[str]) -> str:
    who = f"contract {listed(map(repr, contracts), 5)}"
    if isinstance(scope, Dates):
        return f"the period of {who}, {show_time(scope.start)} to {show_time(scope.end)},"
    return f"the condition {quoted(scope)} of {who}"
