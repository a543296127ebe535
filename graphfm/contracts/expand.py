"""Expand JSON into a Graph: operations as they are, and contracts through their templates, recursively."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from graphfm import limits
from graphfm.contracts.book import BOOK, BookEntries
from graphfm.contracts.builders import Builders
from graphfm.contracts.catalogue import BUILT_IN, TERMS, Catalogue
from graphfm.contracts.replaying import TraceCache
from graphfm.contracts.sandbox import LimitError, Sandbox
from graphfm.contracts.subject import with_subject
from graphfm.contracts.tracing import Trace, UntraceableError
from graphfm.contracts.treaty import STEP_FIELDS, TREATY, treaty_steps
from graphfm.contracts.validate import MOST_FAULTS, SUBJECT_FIELDS, FaultError, Faults, Validator, book_fields_validator
from graphfm.contracts.wiring import AFTER, Wiring, WrittenGraph, is_graph, unknown_graph_fields
from graphfm.files.documents import JsonError, check_depth, parse_json
from graphfm.files.paths import in_template
from graphfm.files.positions import offset_of
from graphfm.files.schemas import SCHEMAS, JsonPath, children, json_path
from graphfm.graph.builder import warn_of_forgotten
from graphfm.graph.graph import Graph
from graphfm.graph.ops import Operation
from graphfm.graph.parts import BOOK_FIELDS, Edge, Part, Treaty
from graphfm.graph.reinstatements import reinstatement_layers
from graphfm.messages import InputError, listed, quoted, suggest, warn
from graphfm.sources.models.sniffing import is_model_document

_FILE_FIELDS = ("path", "timeline", "items", "view")
_TREATY_FIELDS = frozenset({"share", "brokerage", "reinstatements", "aggregate_limit_value"})
"""A contract with any of these has terms that its price depends on."""


class _Expansion(NamedTuple):
    """A template that is being rendered."""

    name: str
    key: str
    """The text of the contract that it was given."""


class Expander:
    def __init__(self, catalogue: Catalogue, builders: Builders) -> None:
        self.catalogue, self.builders = catalogue, builders
        functions: dict[str, Callable[..., Any]] = {
            **builders.functions,
            "treaty_steps": partial(treaty_steps, self._has_currency),
            "reinstatement_layers": reinstatement_layers,
        }
        self.sandbox = Sandbox(catalogue, functions)
        self._validators: dict[str, Validator] = {}
        self._made: dict[str, Operation | Graph] = {}
        """By the text of the vertex that each was made from."""
        self._edges: dict[object, list[Edge]] = {}
        self._expanding: list[_Expansion] = []
        """From the outermost in."""
        self._vertex_count = 0
        self._traces = TraceCache(self._traced_template)
        self._trace: Trace | None = None
        """Set while a template is being traced."""
        self._warned: dict[str, list[str]] = {}
        """The ids of the contracts that each of the templates' warnings is about."""

    def contract(self, given: Any) -> Graph:
        return self._contract(given, "0")

    def book(self, entries: BookEntries, proportional: Sequence[str] = ()) -> Graph:
        stages: dict[int, dict[str, Graph]] = {0: {}}
        faults: Faults = []
        names: set[str] = set()
        size = 0
        for position, (stage, entry) in enumerate(entries):
            given, path = entry.contract, entry.path
            try:
                graph = self._contract(given, str(position))
                if graph.id in names:
                    raise FaultError((("id",), f"the id {graph.id!r} is used twice. Give each contract its own."))
                if stage and not graph.entries and "losses" in given:
                    raise FaultError((("losses",), "a retro contract sees the book's losses. Remove its own."))
                size += len(graph.vertices)
                if size > limits.VERTICES:
                    raise LimitError(f"the book has more than the limit of {limits.VERTICES:,} vertices. Split it.")
                names.add(graph.id)
                stages.setdefault(stage, {})[graph.id] = graph
            except FaultError as error:
                faults += error.under(*path)
            except LimitError as error:
                raise LimitError(f"{json_path(path)}: {error}") from None
            if len(faults) >= MOST_FAULTS:
                break
        if faults or entries.problems:
            raise FaultError(*faults)
        if not any(stages.values()):
            raise FaultError(((), "the book is empty. List at least one contract."))
        return Graph.book(stages.pop(0), list(stages.values()), proportional=proportional)

    def say_warnings(self) -> None:
        """Give each of the templates' warnings once, with the contracts that it is about."""
        for text, contracts in self._warned.items():
            warn(f"contract {listed(map(repr, dict.fromkeys(contracts)), 3)}: {text}")

    def validator(self, name: str) -> Validator:
        if name not in self._validators:
            schema = self.catalogue.schema(name)
            if schema is None:
                names = self.sandbox.variables(self.catalogue.templates[name]) - {"contract"}
                schema = {"properties": {field: {} for field in sorted(names)}, "x-implied": True}
            elif (path := self.catalogue.schema_path(name)) and path.parent != SCHEMAS:
                from graphfm.contracts.metaschema import check_schema

                check_schema(str(path), schema)
            self._validators[name] = Validator(name, schema)
        return self._validators[name]

    def _contract(self, given: Any, position: str) -> Graph:
        made = self._vertex(self._without_book_fields(given))
        for text in self.sandbox.warnings:
            self._warned.setdefault(text, []).append(_id(given, position))
        self.sandbox.warnings.clear()
        if isinstance(made, Graph) and not given.get("_internal_terminal"):
            graph = made.copy()
        else:
            graph = Graph()
            graph.add(made, id=_kind(given), terminal=_is_terminal(given))
        graph.id, graph.terms = _id(given, position), given
        return graph

    def _without_book_fields(self, given: Any) -> Any:
        if not isinstance(given, dict) or given.keys().isdisjoint(BOOK_FIELDS):
            return given
        own = self._own_fields(given.get("_schema"))
        outer = {field: given[field] for field in BOOK_FIELDS if field in given and field not in own}
        book_fields_validator().check(outer)
        return {field: value for field, value in given.items() if field not in outer}

    def _vertex(self, given: Any) -> Operation | Graph:
        if not isinstance(given, dict):
            raise FaultError(((), f"{quoted(given)} is not a contract. Give an object with a _schema."))
        if self._expanding:
            self._count(1)
            if "_built" in given:
                return self.builders.built(given["_built"])
        name = given.get("_schema")
        if ("losses" in given or "where" in given) and (chosen := self._subject(name, given)):
            inner = self._vertex({field: value for field, value in given.items() if field not in chosen})
            if any(value is not None for value in chosen.values()):
                return with_subject(inner, _kind(given), chosen, self._vertex)
            return inner
        if name is None:
            if is_graph(given):
                return self._graph(given)
            raise FaultError(
                ((), 'there is no _schema, and no vertices or steps. Name a kind, such as "_schema": "FHCF_1.0".')
            )
        if name == TERMS:  # Its tables are too large to be a key.
            return self._make(name, given, "")
        return self._make_once(name, given)

    def _make_once(self, name: Any, given: dict[str, Any]) -> Operation | Graph:
        """Vertices that are written alike share one result."""
        key = repr(given)
        made = self._made.get(key)
        if made is None:
            made = self._made[key] = self._make(name, given, key)
        elif self._expanding and isinstance(made, Graph):
            self._count(len(made.vertices))
        return made

    def _subject(self, name: Any, given: dict[str, Any]) -> dict[str, Any]:
        own = self._own_fields(name)
        return {field: given[field] for field in SUBJECT_FIELDS if field in given and field not in own}

    def _own_fields(self, name: Any) -> Collection[str]:
        is_known = isinstance(name, str) and (name in self.catalogue.templates or self.catalogue.operation(name))
        try:
            return self.validator(name).fields if is_known else ()
        except InputError as error:
            raise FaultError(*(((), problem) for problem in error.problems)) from None

    def _has_currency(self, name: Any) -> bool:
        """Whether the kind's amounts are in its `currency`. In one that reads a file, that field is about the rows."""
        fields = self._own_fields(name)
        return "currency" in fields and not {"path", "paths"} & set(fields)

    def _count(self, vertices: int) -> None:
        self._vertex_count += vertices
        if self._vertex_count > limits.TEMPLATE_VERTICES:
            raise LimitError(
                f"{self._expanding[0].name} expands to more than the limit of {limits.TEMPLATE_VERTICES:,} vertices."
            )

    def _make(self, name: Any, given: dict[str, Any], key: str) -> Operation | Graph:
        kind = self.catalogue.operation(name) if isinstance(name, str) else None
        self._check_is_contract(name, given, is_operation=kind is not None)
        try:
            validator = self.validator(name)
            if name.startswith(BUILT_IN):
                given = given | {"_schema": name.removeprefix(BUILT_IN)}
            fields = validator.check(given, self._trace.plain if self._trace else None)
            if kind is None:
                return self._make_from_template(validator, given, fields, key)
            return self._make_operation(kind, validator, given, fields)
        except LimitError:
            raise
        except InputError as error:
            raise FaultError(*(((), problem) for problem in error.problems)) from None

    def _check_is_contract(self, name: Any, given: dict[str, Any], is_operation: bool) -> None:
        if isinstance(name, str) and name in self.catalogue.templates:
            return
        if is_model_document(given):
            raise FaultError(((), "a loss model is no contract. Name it after the contracts, or put it in losses."))
        if name == BOOK:
            raise FaultError(((), f"{BOOK} must be the whole model. List its contracts here instead."))
        if not is_operation:
            hint = suggest(str(name), self.catalogue.names)
            raise FaultError((("_schema",), f"_schema {quoted(name)} is unknown. {hint} Your own need --templates."))

    def _make_from_template(
        self, validator: Validator, given: dict[str, Any], fields: dict[str, Any], key: str
    ) -> Graph:
        name = validator.name
        # A Treaty's fields come from the template that wrote it, and each of its steps is noted by itself.
        if self._trace and not name.endswith(TREATY):
            self._trace.note(validator, given, None)
        if "x-implied" in validator.schema:
            fields = {field: value for field, value in fields.items() if field in given}
        may_replay = not self._expanding and self.catalogue.is_built_in(name)
        replayed = self._traces.replayed(name, fields) if may_replay else None
        graph = replayed or self._template(name, fields, key).copy()
        if not _TREATY_FIELDS.isdisjoint(fields):
            terms = {field: value for field, value in fields.items() if field not in STEP_FIELDS}
            graph.treaties.append(Treaty(name.removeprefix(BUILT_IN), terms, range(len(graph.vertices))))
        return graph

    def _make_operation(
        self, kind: type[Operation], validator: Validator, given: dict[str, Any], fields: dict[str, Any]
    ) -> Operation:
        fields = {field: value for field, value in fields.items() if value is not None}
        if validator.name == "LossSet_1.0":
            named = [field for field in _FILE_FIELDS if isinstance(fields.get(field), str)]
            paths = {field: str(self.builders.path(fields[field])) for field in named}
            fields = fields | paths
            given = given | paths
        if not self._trace:
            return kind.from_json(fields)
        op = kind.from_json(self._trace.plain(fields))
        self._trace.note(validator, given, op)
        return op

    def _traced_template(self, name: str, fields: dict[str, Any], trace: Trace) -> Graph:
        self._trace = trace
        self.sandbox.is_tracing = self.builders.is_tracing = True
        try:
            return self._template(name, trace.traced(fields), "")
        finally:
            self._trace = None
            self.sandbox.is_tracing = self.builders.is_tracing = False

    def _template(self, name: str, fields: dict[str, Any], key: str) -> Graph:
        if (name, key) in self._expanding or len(self._expanding) >= limits.TEMPLATE_DEPTH:
            names = [outer.name for outer in self._expanding]
            circle = names[names.index(name) :][:6] if name in names else names
            raise LimitError(
                f"endless expansion: {' -> '.join([*circle, name])} goes on past the limit of {limits.TEMPLATE_DEPTH} "
                f"templates deep. Give {self.catalogue.templates[name]} a case that stops."
            )
        if self._trace and not self.catalogue.is_built_in(name):
            raise UntraceableError
        if not self._expanding:
            self._check_inner_contracts({} if self._trace or name.endswith(TREATY) else fields)
            self.sandbox.renew_budget()
            self._vertex_count = 0
        with in_template(not self.catalogue.is_built_in(name)):
            return self._expanded(name, fields, key)

    def _expanded(self, name: str, fields: dict[str, Any], key: str) -> Graph:
        path, variables = self.catalogue.templates[name], {"contract": fields} | fields
        self._expanding.append(_Expansion(name, key))
        try:
            text = self.sandbox.render(path, variables)
            try:
                document = parse_json(text)
                if text.count("[") + text.count("{") > limits.JSON_DEPTH:
                    check_depth(document, f"template {path}")
                return self._rendered(self._trace.unmarked(document) if self._trace else document)
            except JsonError as error:
                found = [(error.offset, f"its output is {error}" if "valid" in str(error) else str(error))]
            except FaultError as error:
                if self.catalogue.is_built_in(name):  # Then the fault is in what it was given.
                    raise FaultError(
                        *((_path_in_fields(fields, document, at), why) for at, why in error.faults)
                    ) from None
                found = [(offset_of(text, inner), message) for inner, message in error.faults[:5]]
            problems = [f"template {self.sandbox.source_of(path, variables, offset)}: {why}" for offset, why in found]
            raise InputError(*problems)
        finally:
            self._expanding.pop()

    def _rendered(self, document: Any) -> Graph:
        """A template may write a graph, or one vertex."""
        made = self._vertex(document)
        if isinstance(made, Graph):
            return made
        graph = Graph()
        graph.add(made, id=_id(document, "0"), terminal=_is_terminal(document))
        return graph

    def _check_inner_contracts(self, fields: Mapping[str, Any]) -> None:
        """A contract inside a field is checked where the user wrote it, so that its faults have their own paths."""
        faults: Faults = []
        for field, value in fields.items():
            if not isinstance(value, list | dict):
                continue
            for path, inner in _contracts_in(value, (field,)):
                try:
                    vertex, _ = self._without_after(inner)
                    self._vertex(vertex)
                except FaultError as error:
                    faults += error.under(*path)
        if faults:
            raise FaultError(*faults)

    def _graph(self, given: dict[str, Any]) -> Graph:
        faults = unknown_graph_fields(given)
        written = WrittenGraph.of(given)
        graph = Graph()
        parts: list[Part] = []
        afters = []
        for position, vertex in enumerate(written.vertices):
            try:
                vertex, after = self._without_after(vertex)
                made = self._vertex(vertex)
                parts.append(graph.add(made, (), id=_id(vertex, str(position)), terminal=_is_terminal(vertex)))
                afters.append(after)
            except FaultError as error:
                faults += error.under(written.field, position)
            except LimitError:
                raise
            except InputError as error:
                faults.append(((written.field, position), str(error)))
            if len(faults) >= (1 if self._expanding else MOST_FAULTS):
                break
        if faults:
            raise FaultError(*faults)
        self._wire(graph, written, parts, afters)
        return graph

    def _without_after(self, vertex: Any) -> tuple[Any, Any]:
        """The vertex and its `after`, apart. If its template has a field of that name, the vertex keeps it."""
        if not isinstance(vertex, dict) or AFTER not in vertex or AFTER in self._own_fields(vertex.get("_schema")):
            return vertex, None
        return {field: value for field, value in vertex.items() if field != AFTER}, vertex[AFTER]

    def _wire(self, graph: Graph, written: WrittenGraph, parts: Sequence[Part], afters: Sequence[Any]) -> None:
        """A book's contracts differ in their amounts, and seldom in their edges, so the edges are cached."""
        inner_edges = len(graph.edges)
        terminals = [vertex.terminal for vertex in graph.vertices]
        ids = [vertex.get("id") for vertex in written.vertices]
        shape = (inner_edges, repr([written.field, written.edges, afters, ids, terminals]), *parts)
        if shape in self._edges:
            graph.edges += self._edges[shape]
            return
        wiring = Wiring(graph, written, parts, afters)
        wiring.connect_all()
        self._edges[shape] = graph.edges[inner_edges:]
        if forgotten := wiring.forgotten():
            own = [outer.name for outer in self._expanding if not self.catalogue.is_built_in(outer.name)]
            warn_of_forgotten(forgotten, f" of {own[-1]}" if own else "")


def _kind(given: Mapping[str, Any]) -> str:
    return str(given.get("_schema", "graph")).rpartition("_")[0] or "graph"


def _id(given: Mapping[str, Any], default: str) -> str:
    name = given.get("id")
    if name is not None and (type(name) not in (str, int) or name == ""):
        raise FaultError((("id",), f"id is {quoted(name)}. Give text in quotes."))
    return default if name is None else str(name)


def _is_terminal(given: Mapping[str, Any]) -> bool:
    terminal = given.get("_internal_terminal", False)
    if not isinstance(terminal, bool):
        raise FaultError((("_internal_terminal",), f"_internal_terminal is {quoted(terminal)}. Give true or false."))
    return terminal


def _contracts_in(value: Any, path: JsonPath) -> Iterator[tuple[JsonPath, Any]]:
    if isinstance(value, dict) and ("_schema" in value or is_graph(value)):
        yield path, value
    elif isinstance(value, list | dict):
        for part, inner in children(value):
            yield from _contracts_in(inner, (*path, part))


def _path_in_fields(fields: Mapping[str, Any], document: Any, path: JsonPath) -> JsonPath:
    """`path` leads to a vertex in a template's output. Gives the path at which the contract's fields have it."""
    if len(path) < 2 or path[0] not in ("vertices", "steps") or not isinstance(path[1], int):
        return ()
    vertex = document[path[0]][path[1]]
    given = _contracts_in({field: value for field, value in fields.items() if field != "_schema"}, ())
    for at, inner in given:
        if all(vertex.get(name) == inner[name] for name in inner.keys() - {AFTER}):
            return (*at, *path[2:])
    return ()
