"""Most contracts of a book differ only in their numbers. So one expansion is traced, and replayed for the others.

A trace holds the arithmetic and comparisons that the templates made of those numbers. It fits any contract for which
the comparisons come out the same. Only built-in templates are traced, since others may do anything with a number.
"""

import operator
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any, NamedTuple

from graphfm.contracts.validate import Validator
from graphfm.graph.graph import Graph
from graphfm.graph.ops import Operation
from graphfm.graph.parts import new_vertex

MARK = "\1"
"""In a template's output, text that starts with this stands for a traced number."""
_SERIALS = count()


class UntraceableError(Exception):
    """A number was used in a way that a trace cannot follow."""


def _arithmetic(function: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[["Traced", Any], Any]:
    if reflected:
        return lambda self, other: self.trace.calculate(function, other, self)
    return lambda self, other: self.trace.calculate(function, self, other)


def _comparison(function: Callable[[Any, Any], bool]) -> Callable[["Traced", Any], bool]:
    return lambda self, other: NotImplemented if other is None else self.trace.compare(function, self, other)


class Traced:
    """A number whose every use is noted. `place` is its position among the trace's values."""

    __slots__ = ("place", "trace")

    def __init__(self, trace: "Trace", place: int) -> None:
        self.trace, self.place = trace, place

    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, True)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(operator.truediv, True)
    __lt__, __le__, __gt__, __ge__ = map(_comparison, (operator.lt, operator.le, operator.gt, operator.ge))
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)

    def __neg__(self) -> "Traced":
        return self.trace.calculate(operator.mul, self, -1)

    def __bool__(self) -> bool:
        return self.trace.compare(operator.ne, self, 0)

    def __repr__(self) -> str:
        return f"<number {self.place} of trace {self.trace.serial}>"

    def __str__(self) -> str:
        raise UntraceableError

    __float__ = __index__ = __str__


class _Calculation(NamedTuple):
    """One step of arithmetic. Its operands and its result are places among a trace's values."""

    function: Callable[[Any, Any], Any]
    left: int
    right: int
    result: int


class _TracedVertex:
    """A contract or operation that a template wrote with traced numbers, and that must be checked for each replay."""

    def __init__(
        self, trace: "Trace", validator: Validator, given: Any, places: list[int], op: Operation | None
    ) -> None:
        self._trace, self._validator, self._given, self.op = trace, validator, given, op
        self._numbers_of = operator.itemgetter(*places, places[0])  # A tuple, even for one.
        self._made: dict[tuple[Any, ...], Operation | None] = {}
        first = trace.plain(given)
        self._declared = validator.declared(first)
        self._fields = _without_nulls(validator.check(first))
        self._traced_fields = [
            field for field, value in given.items() if type(value) is Traced and field in self._fields
        ]
        """For a quick check. Empty if some traced number lies deeper, or any field goes by another name."""
        if len(self._traced_fields) != len(places) or self._declared.keys() - self._fields.keys() - {"_schema"}:
            self._traced_fields = []

    def made(self, values: list[Any]) -> Operation | None:
        """The operation with these numbers. Raises what a check raises."""
        numbers = self._numbers_of(values)
        if numbers not in self._made:
            if self._traced_fields:
                changed = dict(zip(self._traced_fields, numbers, strict=False))
                self._validator.recheck(self._declared | changed)
                fields = self._fields | changed
            else:
                fields = _without_nulls(self._validator.check(self._trace.plain(self._given, values)))
            self._made[numbers] = self.op and self.op.from_json(fields)
        return self._made[numbers]


class Trace:
    def __init__(self, numbers: list[float]) -> None:
        self._values: list[Any] = numbers.copy()
        self.serial, self._count = next(_SERIALS), len(numbers)
        self._calculations: list[_Calculation] = []
        self._comparisons: dict[tuple[Callable[[Any, Any], bool], int, int], bool] = {}
        self._noted: list[_TracedVertex] = []
        self._vertices: list[list[int]] = []
        """For each that was noted, the graph's vertices that have its operation."""
        self._graph = Graph()

    def traced(self, fields: Any) -> Any:
        """The fields that gave the numbers, with each number traced."""
        places = iter(range(self._count))
        return _replaced(fields, lambda value: Traced(self, next(places)) if type(value) in (int, float) else value)

    def plain(self, value: Any, values: list[Any] | None = None) -> Any:
        """With each traced number replaced by its value: from `values`, or else as it was traced."""
        known = values or self._values
        return _replaced(value, lambda each: known[each.place] if type(each) is Traced else each)

    def unmarked(self, document: Any) -> Any:
        return _replaced(document, lambda each: Traced(self, int(each[1:])) if _is_marked(each) else each)

    def calculate(self, function: Callable[[Any, Any], Any], *operands: Any) -> Traced:
        left, right = map(self._place, operands)
        self._calculations.append(_Calculation(function, left, right, len(self._values)))
        self._values.append(function(self._values[left], self._values[right]))
        return Traced(self, len(self._values) - 1)

    def compare(self, function: Callable[[Any, Any], bool], *operands: Any) -> bool:
        left, right = map(self._place, operands)
        return self._comparisons.setdefault((function, left, right), function(self._values[left], self._values[right]))

    def note(self, validator: Validator, given: Mapping[str, Any], op: Operation | None) -> None:
        """Keep a vertex that holds traced numbers, so that each replay checks and makes it again."""
        values: list[Any] = []
        _replaced(given, values.append)
        if places := [each.place for each in values if type(each) is Traced]:
            self._noted.append(_TracedVertex(self, validator, given, places, op))

    def close(self, graph: Graph) -> None:
        self._graph = graph
        self._vertices = [[n for n, each in enumerate(graph.vertices) if each.op is noted.op] for noted in self._noted]

    def replay(self, numbers: list[float]) -> Graph | None:
        """None if the templates would take another branch with these numbers. Raises what a check raises."""
        values = numbers + self._values[self._count :]
        for function, left, right, place in self._calculations:
            values[place] = function(values[left], values[right])
        for (test, left, right), outcome in self._comparisons.items():
            if test(values[left], values[right]) != outcome:
                return None
        if not max(map(abs, values), default=0) < 2**63:  # The sandbox would make such a number a float.
            return None
        graph = self._graph.copy()
        graph.treaties = [treaty._replace(fields=self.plain(treaty.fields, values)) for treaty in graph.treaties]
        for noted, vertices in zip(self._noted, self._vertices, strict=True):
            op = noted.made(values)
            for vertex in vertices:
                _, name, terminal = graph.vertices[vertex]
                graph.vertices[vertex] = new_vertex((op, name, terminal))
        return graph

    def _place(self, operand: Any) -> int:
        if type(operand) is Traced:
            return operand.place
        if type(operand) not in (int, float):
            raise UntraceableError
        self._values.append(operand)
        return len(self._values) - 1


def split_numbers(fields: Mapping[str, Any]) -> tuple[str, list[float]]:
    """The form of some fields, which is their text without their numbers; and those numbers."""
    numbers: list[float] = []

    def taken(value: Any) -> Any:
        if type(value) is not int and type(value) is not float:
            return value
        numbers.append(value)
        return ...

    return repr(_replaced(fields, taken)), numbers


def _without_nulls(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _is_marked(value: Any) -> bool:
    return type(value) is str and value.startswith(MARK)


def _replaced(value: Any, change: Callable[[Any], Any]) -> Any:
    if type(value) is dict:
        return {k: _replaced(v, change) if type(v) in (dict, list) else change(v) for k, v in value.items()}
    return [_replaced(each, change) for each in value] if type(value) is list else change(value)
