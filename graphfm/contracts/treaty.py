"""Puts the steps of a Treaty_1.0 in the form in which its template lists them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from graphfm.contracts.wiring import AFTER, is_graph

TREATY = "Treaty_1.0"
STEP_FIELDS = ("terms", "adjustments")
SHARED_FIELDS = ("inception_date", "expiration_date", "premium_value", "brokerage", "share", "currency")
Step = dict[str, Any]


def treaty_steps(has_currency: Callable[[Any], bool], treaty: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Its `steps`, each with an id, its inputs and the treaty's currency; and the ids of those that `pay`."""
    terms = _wired(treaty["terms"], "term", ["losses"])
    paid = _last(terms, terms) or ["losses"]
    adjustments = _wired(treaty["adjustments"], "adjustment", paid)
    steps = [*terms, *adjustments]
    if treaty["currency"] is not None:
        steps = [_in_currency(step, treaty["currency"], has_currency) for step in steps]
    return {"steps": steps, "pay": [*paid, *_last(adjustments, steps)]}


def _wired(steps: Sequence[Step], word: str, inputs: list[str]) -> list[Step]:
    """`inputs` are what the first step follows, and what an empty list stands for, as `after` or in it."""
    wired: list[Step] = []
    for number, step in enumerate(steps, 1):
        after = step.get(AFTER)
        if after is None:
            takes_input = not (step.get("_internal_terminal") or step.get("path") or step.get("losses"))
            previous = [wired[-1]["id"]] if wired else inputs
            after = previous if takes_input else []
        else:
            sources = after if after and isinstance(after, list) else [after]
            after = [each for source in sources for each in (inputs if source == [] else [source])]
        wired.append(step | {"id": f"{word} {number}" if step.get("id") is None else step["id"], AFTER: after})
    return wired


def _last(steps: Sequence[Step], followers: Sequence[Step]) -> list[str]:
    """The ids of the steps that none of the followers comes after."""
    sources = (source for step in followers for source in step[AFTER])
    followed = {str(source.get("from") if isinstance(source, dict) else source) for source in sources}
    return [str(step["id"]) for step in steps if str(step["id"]) not in followed]


def _in_currency(step: Any, currency: str, has_currency: Callable[[Any], bool]) -> Any:
    if not isinstance(step, dict):
        return step
    if is_graph(step):
        lists = {field: step[field] for field in ("steps", "vertices") if isinstance(step.get(field), list)}
        return step | {
            field: [_in_currency(each, currency, has_currency) for each in own] for field, own in lists.items()
        }
    if step.get("currency") is None and has_currency(step.get("_schema")):
        return step | {"currency": currency}
    return step
