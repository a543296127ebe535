"""A plan as text: the steps that each section takes, in order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from graphfm import limits
from graphfm.engine.kernels.lanes import LaneTerms
from graphfm.engine.plan.plan import Section
from graphfm.engine.steps.lanes import SumLanes
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import Shape, Step
from graphfm.graph.ops import Operation
from graphfm.messages import listed, printable, show_time

_MOST_LANES = 5
_TIME_FIELDS = ("start", "end", "time", "in_force")
_TYPE_FIELDS = ("code", "codes", "types", "index")


def plan_text(sections: Sequence[Section], ledgers: Mapping[int, str], types: Sequence[str]) -> str:
    """`ledgers` and `types` are the run's, by number."""
    lines = []
    for position, section in enumerate(sections, 1):
        lines.append(f"Section {position}")
        for number, need in section.ledgers.items():
            above = f", occurrences above {need.floor:,.8g}" if need.floor >= 0 else ""
            lines.append(f"  reads {ledgers[number]}{above}")
        numbers = {planned.step: planned.need.number + 1 for planned in section.steps}
        lines += [
            f"  {numbers[planned.step]:>3}  {_step_text(planned.step, numbers, types)}" for planned in section.steps
        ]
    return "\n".join(map(printable, lines))


def _step_text(step: Step, numbers: Mapping[Step, int], types: Sequence[str]) -> str:
    inputs = f" of {listed((numbers[each] for each in step.inputs), 30)}" if step.inputs else ""
    if isinstance(step, SumLanes):
        lanes = (_lane_text(step.terms, lane) for lane in range(min(step.lanes, _MOST_LANES)))
        more = [f"and {step.lanes - _MOST_LANES:,} more"] if step.lanes > _MOST_LANES else []
        return f"SumLanes{inputs}: {'; '.join([*lanes, *more])}"
    values = {each.name: getattr(step, each.name) for each in fields(step)}  # type: ignore[arg-type]
    shown = {name: _shown(name, value, types) for name, value in values.items()}
    terms = ", ".join(f"{name.replace('_', ' ')} {text}" for name, text in shown.items() if text)
    return f"{type(step).__name__}{inputs}: {terms}".removesuffix(": ")


def _lane_text(terms: LaneTerms, lane: int) -> str:
    layers = map(_layer_text, terms.limit[:, lane], terms.attachment[:, lane])
    annual = _layer_text(terms.aggregate_limit[lane], terms.aggregate_attachment[lane])
    return f"{' + '.join(layers)}, annual {annual}, times {terms.factor[lane]:.10g}"


def _layer_text(limit: float, attachment: float) -> str:
    return f"{'all' if math.isinf(limit) else format(limit, ',.8g')} xs {attachment:,.8g}"


def _shown(name: str, value: Any, types: Sequence[str]) -> str:
    """Empty for what is absent, or is said elsewhere."""
    if value is None or isinstance(value, Step | Mix | Shape):
        return ""
    if isinstance(value, tuple | frozenset):
        parts = (_shown(name, each, types) for each in (sorted(value) if isinstance(value, frozenset) else value))
        text = listed(filter(None, parts), 8)
        return f"({text})" if text and len(value) > 1 else text
    if isinstance(value, Operation):
        return value.describe()
    if name in _TYPE_FIELDS and isinstance(value, int):
        return _shown_type(value, types)
    if isinstance(value, float):
        return _shown_number(name, value)
    return str(value) if isinstance(value, str | int) else type(value).__name__


def _shown_type(code: int, types: Sequence[str]) -> str:
    if code >= limits.RECORD_TYPES:  # Each member of a limit group has a code of its own, above the real ones.
        return f"member {code - limits.RECORD_TYPES + 1}"
    return types[code] if code >= 0 else ""


def _shown_number(name: str, value: float) -> str:
    if math.isinf(value):
        return ""
    return show_time(value) if name in _TIME_FIELDS else f"{value:,.10g}"
