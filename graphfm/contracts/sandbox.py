"""Jinja as templates get it: values written as JSON, no way out to Python or other files, and a budget of work."""

import json
import math
import re
import traceback
from collections.abc import Callable, ItemsView, Iterable, Iterator, KeysView, Mapping, ValuesView
from functools import wraps
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import meta, nodes
from jinja2.environment import TemplateModule
from jinja2.runtime import LoopContext, Macro
from jinja2.sandbox import ImmutableSandboxedEnvironment
from jinja2.utils import Namespace

from graphfm import limits
from graphfm.contracts import metering
from graphfm.contracts.catalogue import BUILT_IN, TEMPLATES, Catalogue
from graphfm.contracts.compiled import Compiled
from graphfm.contracts.filters import FILTERS, attribute_of, is_given
from graphfm.contracts.tracing import MARK, Traced, UntraceableError
from graphfm.contracts.treaty import SHARED_FIELDS
from graphfm.files.documents import read_text
from graphfm.messages import InputError

# None of these can make a value much larger than its arguments.
_FILTERS = (
    *("abs", "count", "dictsort", "first", "items", "last", "length", "list", "lower", "map", "max"),
    *("min", "reject", "rejectattr", "reverse", "select", "selectattr", "sort", "title", "trim", "unique", "upper"),
)
_METHODS: dict[type, tuple[str, ...]] = {
    dict: ("get", "items", "keys", "values"),
    str: ("endswith", "lower", "split", "startswith", "upper"),
}
_LOOP_FIELDS = frozenset({"index", "index0", "first", "last"})
_JINJA_OWN = frozenset({"_loop_vars", "_block_vars"})
_BYTES_READ_PER_STEP = 160
"""Bytes, as `_size_of` counts them: ten elements of a list."""
_LINE_MARK = re.compile(r"\0([^\0]*)\0(\d+)\0")


def _marked(value: Any) -> str:
    if type(value) is not Traced:
        raise TypeError
    return f"{MARK}{value.place}"


_ENCODER = json.JSONEncoder(allow_nan=False, default=_marked)


class LimitError(InputError):
    """A limit is passed, so nothing more should be expanded."""


class _JsonText(str):
    """A macro's output, which is JSON already."""


class _TemplateLoader(jinja2.BaseLoader):
    def __init__(self, catalogue: Catalogue) -> None:
        self.folders, self._overridden = catalogue.folders, catalogue.overridden
        self.files: dict[str, Path] = {}

    def get_source(self, environment: jinja2.Environment, template: str) -> tuple[str, str, None]:
        for folder in [TEMPLATES] if template.startswith(BUILT_IN) else self.folders:
            path = folder / template.removeprefix(BUILT_IN)
            # Resolved, so that neither .. nor a link leads out of the folders.
            if path.is_file() and any(path.resolve().is_relative_to(root.resolve()) for root in self.folders):
                self.files[str(path)] = path
                text = read_text(path)
                if folder == TEMPLATES:  # A built-in template must not pick up the user's kinds.
                    for name in self._overridden:
                        text = text.replace(f'"{name}"', f'"{BUILT_IN}{name}"')
                return text, str(path), None
        raise jinja2.TemplateNotFound(template, f"{template!r} is not in the template folders")


_COMPILED = Compiled(Path(metering.__file__))


class Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset({"+", "*", "**", "%"})

    def __init__(self, catalogue: Catalogue, functions: Mapping[str, Callable[..., Any]]) -> None:
        self._loader = _TemplateLoader(catalogue)
        super().__init__(
            loader=self._loader,
            undefined=jinja2.StrictUndefined,
            auto_reload=False,
            bytecode_cache=_COMPILED,
            optimized=False,
        )
        self._steps_left = self._bytes_left = 0
        self.warnings: list[str] = []
        """Those that templates have given, until they are taken."""
        self._marks_lines = self.is_tracing = False
        kept = {name: self.filters[name] for name in _FILTERS}
        own = FILTERS | {"_loop": self._loop, "_weigh": self._charge_size, "_read": self._charge_reading}
        own |= {"join": self._join, "string": lambda value: self._join([value])}
        own |= {"tojson": lambda value: _JsonText(self._json(value)), "_in_string": self._in_string}
        self.filters = kept | {name: _at_run_time(function) for name, function in own.items()}
        self.filters |= {"_json": self._json, "_text": self._text}
        tests: dict[str, Any] = self.tests
        self.tests = {name: self._charging(test) for name, test in tests.items()}
        self.tests |= {"defined": is_given, "undefined": lambda value: not is_given(value)}
        self.globals = {
            "range": self.globals["range"],
            "dict": dict,
            "namespace": Namespace,
            "fail": _fail,
            "warn": self._warn,
            "treaty_fields": self._treaty_fields,
            **functions,
        }

    @property
    def files(self) -> list[Path]:
        return list(self._loader.files.values())

    def renew_budget(self) -> None:
        self._steps_left, self._bytes_left = limits.TEMPLATE_STEPS, limits.TEMPLATE_OUTPUT

    def render(self, path: Path, variables: Mapping[str, Any]) -> str:
        name = BUILT_IN + path.name if path.parent == TEMPLATES else path.name
        try:
            return self.get_template(name).render(variables)
        except Exception as error:  # A template is the user's program, and can fail in any way that Python can.
            raise self._located(error, path) from None

    def check(self, path: Path) -> None:
        """Raises if the template does not compile."""
        try:
            self.compile(read_text(path), path.name, str(path))
        except (jinja2.TemplateError, RecursionError) as error:
            raise self._located(error, path) from None

    def variables(self, path: Path) -> set[str]:
        try:
            return (
                meta.find_undeclared_variables(self.parse(read_text(path), path.name, str(path))) - self.globals.keys()
            )
        except (jinja2.TemplateError, RecursionError) as error:
            raise self._located(error, path) from None

    def source_of(self, path: Path, variables: Mapping[str, Any], offset: int) -> str:
        """The author's template and line that wrote the text at `offset`, found by rendering again with marks."""
        self._marks_lines = True
        self.renew_budget()
        try:
            pieces = _LINE_MARK.split(self.render(path, variables))
        finally:
            self._marks_lines = False
        place = f"{path}, line 1"
        for name, line, text in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
            if Path(name).parent != TEMPLATES:
                place = f"{name}, line {int(line) + text.count(chr(10), 0, offset)}"
            if offset < len(text):
                break
            offset -= len(text)
        return place

    def _located(self, error: Exception, path: Path) -> InputError:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in self._loader.files]
        frames = [frame for frame in frames if Path(frame.filename).parent != TEMPLATES] or frames
        if path.parent == TEMPLATES and type(error) is InputError:  # It refuses a contract, and has no fault itself.
            return error
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else str(path)
        if isinstance(error, jinja2.TemplateSyntaxError):
            place, reasons = f"{error.filename}, line {error.lineno}", [f"{error.message} Correct the template."]
        elif isinstance(error, InputError):
            reasons = list(error.problems)
        elif isinstance(error, RecursionError):
            return LimitError(f"template {place}: it nests or calls itself without end. Give it a case that stops.")
        elif isinstance(error, jinja2.UndefinedError):
            reasons = [f"{error}. Correct the name, or declare the field in the schema."]
        else:
            reasons = [f"{error or type(error).__name__}. Correct the template or the field that it reads."]
        kind = LimitError if isinstance(error, LimitError) else InputError
        return kind(*(f"template {place}: {reason}" for reason in reasons))

    def _parse(self, source: str, name: str | None, filename: str | None) -> nodes.Template:
        tree = super()._parse(source, name, filename)
        for node in tree.find_all((nodes.ScopedEvalContextModifier, nodes.FilterBlock, nodes.For)):
            if not isinstance(node, nodes.For) or node.recursive:
                raise jinja2.TemplateSyntaxError("This kind of block is not available.", node.lineno, name, filename)
        metered: nodes.Template = metering.Metering(filename or "").visit(tree)
        return metered.set_environment(self)  # type: ignore[return-value]

    def make_globals(self, d: Any) -> Any:
        return self.globals  # Jinja's own ChainMap is copied, slowly, for every render.

    def call(self, context: Any, function: Any, /, *arguments: Any, **named: Any) -> Any:
        if isinstance(function, Macro) and not named.keys() - _JINJA_OWN:
            return _JsonText(function(*arguments))
        self._charge_reading(getattr(function, "__self__", None))
        result = super().call(context, function, *arguments, **named)
        return _JsonText(result) if isinstance(function, Macro) else result

    def is_safe_attribute(self, obj: Any, attr: str, value: Any) -> bool:
        if isinstance(obj, LoopContext | Namespace):
            return super().is_safe_attribute(obj, attr, value)
        return (isinstance(obj, TemplateModule) and attr[0] != "_") or attr in _METHODS.get(type(obj), ())

    def unsafe_undefined(self, obj: Any, attribute: str) -> jinja2.Undefined:
        raise InputError(
            f"{attribute!r} is not available to templates. Use the contract's fields and the listed filters."
        )

    def getattr(self, obj: Any, attribute: str) -> Any:
        if type(obj) is dict and attribute in obj:  # A field named "items" or "values" is the field.
            return obj[attribute]
        if type(obj) is TemplateModule and isinstance(macro := vars(obj).get(attribute), Macro):
            return macro
        if type(obj) is LoopContext and attribute in _LOOP_FIELDS:
            return getattr(obj, attribute)
        return super().getattr(obj, attribute)

    def call_binop(self, context: Any, operator: str, left: Any, right: Any) -> Any:
        if isinstance(left, int | float) and isinstance(right, int | float):
            result = float(left) ** right if operator == "**" else self.binop_table[operator](left, right)
            if abs(result) > 2**63:  # Whole numbers could grow without end.
                return float(result)
            return int(result) if operator == "**" and result % 1 == 0 else result
        if Traced in (type(left), type(right)):
            return self.binop_table[operator](left, right)
        if operator == "+":
            return self._charge_size(left + right)
        count, repeated = (left, right) if isinstance(left, int) else (right, left)
        if operator == "*" and isinstance(count, int) and isinstance(repeated, str | list):
            self._spend(1, max(count, 0) * len(repeated) * 8)
            return self._charge_size(repeated * count)
        return float(left) * float(right) if operator == "*" else _fail(f"{operator} needs two numbers.")

    def _spend(self, steps: int, size: int) -> None:
        self._steps_left -= steps
        self._bytes_left -= size
        if self._steps_left < 0:
            raise LimitError(
                f"more than the limit of {limits.TEMPLATE_STEPS:,} steps for one contract. Shorten its loops."
            )
        if self._bytes_left < 0:
            raise LimitError(f"more than the limit of {limits.TEMPLATE_OUTPUT >> 20} MB of output for one contract.")

    def _charge_size(self, value: Any) -> Any:
        """Pay for a value at its written size, so that doubling it over and over soon ends."""
        self._spend(1, _size_of(value))
        return value

    def _charge_reading(self, value: Any) -> Any:
        """Pay for the time that it takes to go through a value."""
        self._spend(_size_of(value) // _BYTES_READ_PER_STEP, 0)
        return value

    def _charging(self, test: Callable[..., Any]) -> Callable[..., Any]:
        return wraps(test)(
            lambda *arguments, **named: test(*self._charge_reading(arguments), **self._charge_reading(named))
        )

    def _treaty_fields(self, contract: Mapping[str, Any]) -> _JsonText:
        """Those of the fields that all treaties share which the contract has, as the inside of a JSON object."""
        given = (name for name in SHARED_FIELDS if contract.get(name) is not None)
        return _JsonText(", ".join(f'"{name}": {self._json(contract[name])}' for name in given) or '"share": 1')

    def _warn(self, message: str) -> _JsonText:
        if self.is_tracing:
            raise UntraceableError
        if not self._marks_lines:
            self.warnings.append(str(message)[:1000])
        return _JsonText()

    @jinja2.pass_context
    def _text(self, _: object, size: int, filename: str, line: int) -> str:
        self._spend(1 if size else 0, size)
        return f"\0{filename}\0{line}\0" if self._marks_lines else ""

    def _loop(self, values: Iterable[Any]) -> Iterator[Any]:
        for value in values:
            self._spend(1, 0)
            yield value

    def _json(self, value: Any) -> str:
        if value is None:
            return "null"
        if type(value) is int or (type(value) is float and math.isfinite(value)):
            return repr(value)
        if type(value) is _JsonText:
            self._spend(1, len(value))
            return str(value)
        self._charge_size(value)
        try:
            return _ENCODER.encode(value).replace("'", "\\u0027").replace("*/", "*\\/")
        except TypeError:
            json.dumps(value, default=str)  # Raises the better error if a name in it is undefined.
            remedy = "call it, with brackets" if callable(value) else "end a filter with | list"
            raise TypeError(f"only numbers, text, lists and objects can be written; {remedy}") from None

    def _in_string(self, value: Any) -> str:
        text = json.dumps(self._join([value]))[1:-1]
        return re.sub(r"\\.|[^\w .-]", lambda m: m[0] if len(m[0]) > 1 else f"\\u{ord(m[0]):04x}", text)

    def _join(self, values: Iterable[Any], d: Any = "", attribute: str | None = None) -> str:
        """Its arguments have Jinja's names."""
        chosen = (attribute_of(value, attribute) for value in self._loop(values))
        texts = [value if isinstance(value, str) else self._json(value) for value in chosen]
        separator = str(d)
        if self.is_tracing and any("\\u0001" in text for text in texts):
            raise UntraceableError
        self._spend(0, sum(map(len, texts)) + len(texts) * len(separator))
        return separator.join(texts)


def _size_of(value: Any) -> int:
    """About as it would be written. The count stops once it is past all that a template may write."""
    pending, size = [value], 0
    while pending and size <= limits.TEMPLATE_OUTPUT:
        inner = pending.pop()
        if isinstance(inner, str):
            size += len(inner)
        elif isinstance(inner, dict):
            size += 16 + 16 * len(inner)
            pending += [*inner, *inner.values()]
        elif isinstance(inner, list | tuple | range | KeysView | ValuesView | ItemsView):
            size += 16 + 16 * len(inner)
            pending += () if isinstance(inner, range) else inner
    return size


def _at_run_time(function: Callable[..., Any]) -> Callable[..., Any]:
    """Jinja runs a filter on constants while compiling, outside any budget, unless it takes the context."""
    return jinja2.pass_context(lambda _, *arguments, **named: function(*arguments, **named))


def _fail(message: str) -> Any:
    raise InputError(str(message))
