"""Keeps the traces of a book's contracts, and decides when to replay one and when to make another."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from graphfm.contracts.tracing import Trace, UntraceableError, split_numbers
from graphfm.contracts.validate import FaultError
from graphfm.graph.graph import Graph
from graphfm.messages import InputError

_MOST_TRACES = 16
_BAD_NUMBERS = (FaultError, InputError, ArithmeticError)
"""The contract may be at fault. Rendering its template then gives the error, with its place."""
_CANNOT_TRACE = (UntraceableError, TypeError, ValueError)
"""A traced number has reached code that takes only real ones."""


@dataclass
class _FormTraces:
    """The traces of one form of contract. There is one for each set of branches that its template has taken."""

    traces: list[Trace] = field(default_factory=list)
    has_failed: bool = False


class TraceCache:
    def __init__(self, expand: Callable[[str, dict[str, Any], Trace], Graph]) -> None:
        """`expand` renders the named template with these fields, while the trace notes what is done to them."""
        self._expand = expand
        self._forms: dict[tuple[str, str], _FormTraces] = {}
        """By kind of contract and form, which is its fields without their numbers."""

    def replayed(self, name: str, fields: dict[str, Any]) -> Graph | None:
        """The contract's graph, or None if its template must be rendered in the usual way."""
        form, numbers = split_numbers(fields)
        known = self._forms.get((name, form))
        if known is None:  # A trace pays only if the form comes again.
            self._forms[name, form] = _FormTraces()
            return None
        for trace in known.traces:
            if graph := _replay(trace, numbers):
                return graph
        if known.has_failed or len(known.traces) >= _MOST_TRACES:
            return None
        trace = Trace(numbers)
        try:
            trace.close(self._expand(name, fields, trace))
        except (*_BAD_NUMBERS, *_CANNOT_TRACE):
            known.has_failed = True
            return None
        known.traces.append(trace)
        return _replay(trace, numbers)


def _replay(trace: Trace, numbers: list[float]) -> Graph | None:
    with suppress(*_BAD_NUMBERS):
        return trace.replay(numbers)
    return None
