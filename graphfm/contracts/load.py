"""Loads a model as a Graph."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from graphfm.contracts.book import BOOK, BookEntries, BookEntry, book_entries
from graphfm.contracts.builders import Builders
from graphfm.contracts.catalogue import Catalogue, builtin_schema
from graphfm.contracts.expand import Expander
from graphfm.contracts.headers import TableOptions
from graphfm.contracts.json_values import as_json, check_values
from graphfm.contracts.sandbox import LimitError
from graphfm.contracts.sweep import Vary, alternatives, varied_contract, with_linked
from graphfm.contracts.table import ContractTable
from graphfm.contracts.validate import FaultError, Validator
from graphfm.files.arguments import Folders, Model, RateTable
from graphfm.files.dialect import Dialect
from graphfm.files.documents import read_json
from graphfm.files.paths import S3Path, as_path, local_path
from graphfm.files.rollups import refuse_rollup
from graphfm.files.schemas import JsonPath, json_path
from graphfm.graph.graph import Graph
from graphfm.graph.links import LinkError, Links
from graphfm.messages import InputError, hushed, listed, recorded, suggest, warn
from graphfm.names import normalise_name

_TABLES = (".csv", ".csv.gz", ".tsv", ".xlsx", ".xlsm", ".parquet", ".xls", ".xlsb", ".ods", ".numbers")


class Written(NamedTuple):
    """A model as it was read, before it is expanded."""

    document: Any
    """None for a table."""
    entries: BookEntries | None
    tables: Sequence[ContractTable]
    names_files: bool
    """Whether any contract reads a file of its own."""
    dialect: Dialect


class _LoadRequest(NamedTuple):
    source: Any
    folders: list[Path]
    rates: Any
    options: TableOptions
    vary: Vary | None = None
    by_building: bool = False

    def options_given(self) -> dict[str, Any]:
        """In the form that `read_written` takes."""
        given = {
            "templates": [folder.as_posix() for folder in self.folders],
            "map": dict(self.options.fields),
            "type": self.options.kind,
            **asdict(self.options.dialect or Dialect()),
        }
        return {name: value for name, value in given.items() if value}


def load_model(
    source: Model,
    templates: Folders = (),
    *,
    rates: RateTable | None = None,
    dialect: Dialect | None = None,
    vary: Vary | None = None,
    fields: Mapping[str, str] | None = None,
    kind: str | None = None,
) -> Graph:
    """Validate and expand a contract, a book or a graph.

    Args:
        source: A JSON file, a dict or list, a table or frame of contracts, or a folder of OED or FM files.
        templates: Folders of your own templates and schemas.
        rates: Currency rates for OED portfolios, which convert their terms as they load.
        dialect: How the tables that the model names are spelled.
        vary: Values for some fields of one contract. The graph then has an alternative for each combination.
        fields: Headers of your own in a table of contracts, such as `{"Share": "Line"}`.
        kind: The kind of each contract in a table that has no Type.
    """
    return load_with(source, templates, rates, TableOptions(dialect, fields or {}, kind, rates is not None), vary)


def load_with(source: Model, templates: Folders, rates: Any, options: TableOptions, vary: Vary | None = None) -> Graph:
    folders = list(map(local_path, [templates] if isinstance(templates, str | os.PathLike) else templates))
    refuse_rollup(source, "a model")
    if isinstance(source, str | os.PathLike) and isinstance(as_path(source), S3Path):
        raise InputError(
            f"{as_path(source)} is no roll-up, and a model must be on disk. Check the URL, or copy the model."
        )
    with recorded() as said:
        graph = _load(_LoadRequest(source, folders, rates, options, vary))
    graph.messages = tuple(said)
    return graph


def read_written(path: Path, options: Mapping[str, Any], run_folder: Path, rates: Any) -> tuple[Graph, Written]:
    """Loads a model as a run did. `options` are its graph's `model_options`, whose paths start from `run_folder`."""
    folders = [run_folder / folder for folder in options.get("templates", ())]
    dialect = Dialect(**{name: options.get(name) for name in asdict(Dialect())})
    of_tables = TableOptions(dialect, options.get("map", {}), options.get("type"), rates is not None)
    with hushed():  # Its notes and warnings were given when it was run.
        return _Loader(_LoadRequest(path, folders, rates, of_tables)).load()


def _load(request: _LoadRequest) -> Graph:
    graph, _ = _Loader(request).load()
    return graph


class _Loader:
    """Reads one model, with the tables that it names, and expands it."""

    def __init__(self, request: _LoadRequest) -> None:
        self._request = request
        source = request.source
        self._is_path = isinstance(source, str | os.PathLike)
        self._file = Path(source) if self._is_path and not Path(source).is_dir() else None
        self._base = self._file.parent if self._file else Path()
        self._files = [self._file] if self._file else []
        self._tables: list[ContractTable] = []
        self._catalogue = Catalogue(request.folders)
        self._builders = Builders(
            self._base, self._catalogue.folders, request.rates, request.options.dialect, request.by_building
        )
        self._expander = Expander(self._catalogue, self._builders)

    def load(self) -> tuple[Graph, Written]:
        source, vary = self._request.source, self._request.vary
        name = str(source) if self._is_path else "the model"
        document = None if is_table(source) else _document(source)
        entries: BookEntries | None = None
        varied: dict[str, Mapping[str, Any]] = {}
        try:
            check_values(document)
            entries, proportional = self._read_book(document)
            if not self._request.options.are_inherited:
                _check_all_apply(self._request.options, self._tables)
            if vary:
                entries, varied = _varied(entries or BookEntries({0: [BookEntry(document, ())]}), self._expander, vary)
            graph = self._expand(document, entries, proportional, varied)
        except FaultError as error:
            problems = entries.problems if entries else []
            faults = [f"{_place(name, document, entries, path)}: {message}" for path, message in error.faults]
            raise InputError(*dict.fromkeys([*problems, *faults])) from None
        except LimitError as error:
            raise InputError(f"{name}{_contract_label(document, ())}: {error}") from None
        self._expander.say_warnings()
        self._record_sources(graph)
        names_files = any(getattr(vertex.op, "path", None) for vertex in graph.vertices)
        return graph, Written(document, entries, self._tables, names_files, self._request.options.dialect or Dialect())

    def _read_book(self, document: Any) -> tuple[BookEntries | None, Sequence[str]]:
        """The contracts, or None if the model is a single one; and the ids of the proportional retro."""
        if is_table(self._request.source):
            entries = BookEntries()
            entries.add_table(self._read_table(self._file.name if self._file else self._request.source), (), 0)
            return entries, ()
        if isinstance(document, list):
            return BookEntries({0: [BookEntry(each, (position,)) for position, each in enumerate(document)]}), ()
        if isinstance(document, dict) and document.get("_schema") == BOOK and BOOK not in self._catalogue.templates:
            book = Validator(BOOK, builtin_schema(BOOK)).check(document)
            return book_entries(document, self._read_table), book.get("proportional") or ()
        return None, ()

    def _read_table(self, source: Any) -> ContractTable:
        """`source` is a frame, or a path from the model's folder."""
        if isinstance(source, str):
            source = self._base / local_path(source)
            self._files.append(source)
        validator = self._expander.validator
        table = ContractTable(source, self._catalogue, lambda kind: validator(kind).schema, self._request.options)
        self._tables.append(table)
        return table

    def _expand(
        self,
        document: Any,
        entries: BookEntries | None,
        proportional: Sequence[str],
        varied: dict[str, Mapping[str, Any]],
    ) -> Graph:
        outside_document = [entry.contract for _, entry in entries or () if entry.row or varied]
        self._builders.document = [document, *outside_document]
        graph = self._expander.book(entries, proportional) if entries else self._expander.contract(document)
        if varied:
            graph.varied = varied
            graph.report_only(varied)
        if entries or self._is_path:  # A contract from Python may yet be put in a book with those that it names.
            _check_links(graph, entries)
        return graph

    def _record_sources(self, graph: Graph) -> None:
        """Tell the graph what it was read from, and how to read it again."""
        graph.table_tags = [tag for table in self._tables for tag in table.columns.table_tags()]
        graph.source = self._files[0] if self._is_path and self._files else None
        graph.model_options = self._request.options_given()
        graph.files = [*self._files, *self._builders.files, *self._expander.sandbox.files]
        by_building = self._request._replace(by_building=True)
        graph.by_building = partial(_load, by_building) if self._builders.pools_buildings else None


def _check_all_apply(options: TableOptions, tables: Sequence[ContractTable]) -> None:
    if not tables and (options.fields or options.kind):
        raise InputError(f"{'--map' if options.fields else '--type'} applies to a table of contracts. Leave it out.")
    mapped = {field for table in tables for field in table.columns.mapped.values()}
    for field, header in options.fields.items():
        if list(map(normalise_name, options.fields.values())).count(normalise_name(header)) > 1:
            raise InputError(f"--map gives the column {header!r} to two fields. Copy the column for one of them.")
        if field not in mapped:
            known = [column for table in tables for column in table.headers]
            raise InputError(f"{tables[0].name}: --map names no column {header!r}. {suggest(header, known)}")


def _varied(written: BookEntries, expander: Expander, vary: Vary) -> tuple[BookEntries, dict[str, Mapping[str, Any]]]:
    """The alternatives, with the contracts that they name; and the terms of each alternative, by its id."""
    if written.problems:
        raise FaultError()
    entries = entries_by_id(written)
    contracts = {name: entry.contract for name, entry in entries.items()}
    have_kinds = all(isinstance(each, dict) and "_schema" in each for each in contracts.values())
    if written.stages.keys() != {0} or not have_kinds:
        raise InputError("--vary needs a model of one contract, and no graph. Put that contract in a file of its own.")
    name, vary = varied_contract(contracts, vary)
    if contracts[name]["_schema"] not in expander.catalogue.names:
        expander.contract(contracts[name])  # For its error.
    varied = alternatives(contracts[name], expander.validator(contracts[name]["_schema"]).schema, as_json(vary))
    made = BookEntries({0: []})
    for alternative, _ in varied:
        copies = with_linked(alternative, name, contracts)
        made.stages[0] += [entries[source]._replace(contract=copy) for source, copy in copies.items()]
    return made, {contract["id"]: terms for contract, terms in varied}


def entries_by_id(entries: BookEntries) -> dict[str, BookEntry]:
    """A contract with no id goes by its position."""
    by_id = {}
    for position, (_, entry) in enumerate(entries):
        name = entry.contract.get("id") if isinstance(entry.contract, dict) else None
        by_id[str(position if name is None else name)] = entry
    return by_id


def _check_links(graph: Graph, entries: BookEntries | None) -> None:
    try:
        lone = Links(graph).lone_groups()
    except LinkError as error:
        path = entries_by_id(entries)[error.contract].path if entries else ()
        raise FaultError(((*path, error.field), error.fault)) from None
    if lone and not graph.varied:
        warn(f"the limit group {listed(map(repr, lone), 3)} has only one contract. Check its spelling.")


def is_table(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return not Path(source).is_dir() and str(source).lower().endswith(_TABLES)
    return type(source).__name__ in ("DataFrame", "LazyFrame", "Table")


def _document(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        return as_json(source)
    if Path(source).is_dir():
        return {
            "_schema": "Programme_1.0" if holds_fm_files(Path(source)) else "OEDPortfolio_1.0",
            "path": str(source),
        }
    return read_json(Path(source))


def _place(name: str, document: Any, entries: BookEntries | None, path: JsonPath) -> str:
    for _, entry in entries or ():
        if entry.row and path[: len(entry.path)] == entry.path:
            return entry.row.place_of(path[len(entry.path) :])
    return f"{name}, at {json_path(path)}{_contract_label(document, path)}" if document is not None else name


def holds_fm_files(folder: Path) -> bool:
    return any(file.name.lower().startswith(("fm_programme.", "fm_policytc.")) for file in folder.iterdir())


def _contract_label(document: Any, path: JsonPath) -> str:
    """The kind and id of the innermost contract on the way to `path`, in brackets."""
    name = ""
    for part in (*path, None):
        if isinstance(document, dict) and isinstance(document.get("_schema"), str):
            name = f" ({document['_schema'][:80]}" + (f" {document['id']!r})" if "id" in document else ")")
        try:
            document = document[part]
        except (KeyError, IndexError, TypeError):
            break
    return name
