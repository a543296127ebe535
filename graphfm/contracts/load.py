"""Load a model as a Graph, and write a Graph as a model."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from graphfm.contracts.book import BOOK, Entries, Entry, book_entries
from graphfm.contracts.builders import Builders
from graphfm.contracts.catalogue import Catalogue, builtin_schema
from graphfm.contracts.expand import Expander
from graphfm.contracts.headers import TableOptions
from graphfm.contracts.sandbox import LimitError
from graphfm.contracts.sweep import Vary, alternatives, varied_contract, with_linked
from graphfm.contracts.validate import FaultError, Validator
from graphfm.files.arguments import Folders, Model, RateTable
from graphfm.files.dialect import Dialect
from graphfm.files.documents import check_depth, read_json
from graphfm.files.paths import S3Path, as_path, local_path
from graphfm.files.rollups import refuse_rollup
from graphfm.files.schemas import JsonPath, json_path
from graphfm.graph.graph import Graph
from graphfm.graph.links import LinkError, Links
from graphfm.graph.parts import Contract, Edge
from graphfm.messages import InputError, hushed, listed, normalise_name, recorded, suggest, warn

if TYPE_CHECKING:
    from graphfm.contracts.table import ContractTable

_TABLES = (".csv", ".csv.gz", ".tsv", ".xlsx", ".xlsm", ".parquet", ".xls", ".xlsb", ".ods", ".numbers")


class Written(NamedTuple):
    """A model as it was read, before it is expanded."""

    document: Any
    """None for a table."""
    entries: Entries | None
    tables: Sequence["ContractTable"]
    names_files: bool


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
        dialect: Settles the spelling of tables that the model names.
        vary: Values for some fields of one contract. The graph then has an alternative for each combination.
        fields: Headers of your own in a table of contracts, such as `{"Share": "Line"}`.
        kind: The kind of each contract in a table that has no Type.
    """
    folders = list(map(local_path, [templates] if isinstance(templates, str | os.PathLike) else templates))
    refuse_rollup(source, "a model")
    if isinstance(source, str | os.PathLike) and isinstance(as_path(source), S3Path):
        raise InputError(
            f"{as_path(source)} is no roll-up, and a model must be on disk. Check the URL, or copy the model."
        )
    with recorded() as said:
        graph = _load(
            source,
            folders,
            rates,
            TableOptions(dialect, fields or {}, kind, rates is not None),
            vary,
            by_building=False,
        )
    graph.messages = tuple(said)
    return graph


def read_written(path: Path, folders: list[Path], rates: Any, options: TableOptions) -> tuple[Graph, Written]:
    with hushed():  # All was said when it was run.
        return _load_both(path, folders, rates, options, None, False)


def _load(
    source: Any, folders: list[Path], rates: Any, options: TableOptions, vary: Vary | None, by_building: bool
) -> Graph:
    return _load_both(source, folders, rates, options, vary, by_building)[0]


def _load_both(
    source: Any, folders: list[Path], rates: Any, options: TableOptions, vary: Vary | None, by_building: bool
) -> tuple[Graph, Written]:
    is_path = isinstance(source, str | os.PathLike)
    name, files = (str(source), [Path(source)]) if is_path and not Path(source).is_dir() else ("the model", [])
    base, catalogue = files[0].parent if files else Path(), Catalogue(folders)
    builders = Builders(base, catalogue.folders, rates, options.dialect, by_building)
    expander, entries = Expander(catalogue, builders), cast("Entries | None", None)
    document = None if is_table(source) else _document(source)
    name = str(source) if is_path else name
    tables: list[ContractTable] = []

    def table(given: Any) -> "ContractTable":
        from graphfm.contracts.table import ContractTable  # It needs polars, which JSON loads without.

        path = base / local_path(given) if isinstance(given, str) else given
        files.extend([path] if isinstance(given, str) else [])
        tables.append(ContractTable(path, catalogue, lambda kind: expander.validator(kind).schema, options))
        return tables[-1]

    try:
        _check_values(document)
        entries, book = Entries(), {}
        if is_table(source):
            entries.add_table(table(files[0].name if files else source), (), 0)
        elif isinstance(document, list):
            entries.stages[0] = [Entry(each, (position,)) for position, each in enumerate(document)]
        elif isinstance(document, dict) and document.get("_schema") == BOOK and BOOK not in catalogue.templates:
            book = Validator(BOOK, builtin_schema(BOOK)).check(document)
            entries = book_entries(document, table)
        else:
            entries = None
        _check_all_apply(options, tables)
        varied: dict[str, Mapping[str, Any]] = {}
        if vary:
            entries, varied = _varied(entries or Entries({0: [Entry(document, ())]}), expander, vary)
        builders.document = [document, *(entry.contract for _, entry in entries or () if entry.row or varied)]
        graph = expander.book(entries, book.get("proportional") or ()) if entries else expander.contract(document)
        if varied:
            graph.varied = varied
            graph.report_only(varied)
        if entries or is_path:  # One from Python may yet be put in a book with those that it names.
            _check_links(graph, entries)
    except FaultError as error:
        faults = (f"{_place(name, document, entries, path)}: {message}" for path, message in error.faults)
        raise InputError(*dict.fromkeys([*(entries.problems if entries else ()), *faults])) from None
    except LimitError as error:
        raise InputError(f"{name}{_named(document, ())}: {error}") from None
    expander.say_warnings()
    graph.table_tags = [tag for each in tables for tag in each.columns.table_tags()]
    graph.source = files[0] if is_path and files else None
    graph.files = [*files, *builders.files, *expander.sandbox.files]
    graph.by_building = (
        partial(_load, source, folders, rates, options, vary, True) if builders.pools_buildings else None
    )
    names_files = any(getattr(vertex.op, "path", None) for vertex in graph.vertices)
    return graph, Written(document, entries, tables, names_files)


def _check_all_apply(options: TableOptions, tables: Sequence["ContractTable"]) -> None:
    if not tables and (options.fields or options.kind):
        raise InputError(f"{'--map' if options.fields else '--type'} applies to a table of contracts. Leave it out.")
    mapped = {field for table in tables for field in table.columns.mapped.values()}
    for field, header in options.fields.items():
        if list(map(normalise_name, options.fields.values())).count(normalise_name(header)) > 1:
            raise InputError(f"--map gives the column {header!r} to two fields. Copy the column for one of them.")
        if field not in mapped:
            known = [column for table in tables for column in table.headers]
            raise InputError(f"{tables[0].name}: --map names no column {header!r}. {suggest(header, known)}")


def _varied(written: Entries, expander: Expander, vary: Vary) -> tuple[Entries, dict[str, Mapping[str, Any]]]:
    """The alternatives, with the contracts that they name; and the terms of each alternative, by its id."""
    if written.problems:
        raise FaultError()
    entries = entries_by_id(written)
    if written.stages.keys() != {0} or not all(
        isinstance(each, dict) and "_schema" in each for each, _, _ in entries.values()
    ):
        raise InputError("--vary needs a model of one contract, and no graph. Put that contract in a file of its own.")
    contracts = {name: entry.contract for name, entry in entries.items()}
    name, vary = varied_contract(contracts, vary)
    if contracts[name]["_schema"] not in expander.catalogue.names:
        expander.contract(contracts[name])  # For its error.
    varied = alternatives(contracts[name], expander.validator(contracts[name]["_schema"]).schema, _as_json(vary))
    made = Entries({0: []})
    for alternative, _ in varied:
        copies = with_linked(alternative, name, contracts)
        made.stages[0] += [entries[source]._replace(contract=copy) for source, copy in copies.items()]
    return made, {contract["id"]: terms for contract, terms in varied}


def entries_by_id(entries: Entries) -> dict[str, Entry]:
    ids = (entry.contract.get("id") if isinstance(entry.contract, dict) else None for _, entry in entries)
    return {
        str(n if name is None else name): entry for n, (name, (_, entry)) in enumerate(zip(ids, entries, strict=True))
    }


def _check_links(graph: Graph, entries: Entries | None) -> None:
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
        return _as_json(source)
    if Path(source).is_dir():
        return {
            "_schema": "Programme_1.0" if holds_fm_files(Path(source)) else "OEDPortfolio_1.0",
            "path": str(source),
        }
    return read_json(Path(source))


def _place(name: str, document: Any, entries: Entries | None, path: JsonPath) -> str:
    for _, (_, start, row) in entries or ():
        if row and path[: len(start)] == start:
            return row.place_of(path[len(start) :])
    return f"{name}, at {json_path(path)}{_named(document, path)}" if document is not None else name


def to_json(graph: Graph) -> Any:
    """The graph of core operations, in a form that `load_model` reads back. A book is a list of such graphs."""
    incoming = graph.incoming()
    written = [_contract_json(graph, contract, incoming) for contract in (*graph.contracts, *graph.unreported)]
    if graph.retro:
        retro = [[_contract_json(graph, contract, incoming) for contract in stage] for stage in graph.retro]
        return {"_schema": BOOK, "contracts": written, "retro": retro, "proportional": sorted(graph.proportional)}
    return written if graph.is_book else written[0]


def contracts_json(graph: Graph, contracts: Iterable[Contract]) -> list[dict[str, Any]]:
    """Some of its contracts, as `to_json` writes each."""
    incoming = graph.incoming()
    return [_contract_json(graph, contract, incoming) for contract in contracts]


def _contract_json(graph: Graph, contract: Contract, incoming: list[list[Edge]]) -> dict[str, Any]:
    vertices, edges, first = list[dict[str, Any]](), [], contract.vertices.start
    joined = {end for number in contract.vertices for edge in incoming[number] for end in edge[:2]}
    for number in contract.vertices:
        op, name, terminal = graph.vertices[number]
        name = name.removeprefix(f"{contract.id}/") if graph.is_book else name
        vertices.append(
            {"_schema": op.schema, "id": name}
            | op.to_json()
            | ({"_internal_terminal": True} if terminal else {})
            | ({"after": []} if joined and number not in joined and not terminal else {})
        )
        for edge in incoming[number]:
            along = {
                field: getattr(edge, field)
                for field, usual in Edge._field_defaults.items()
                if getattr(edge, field) != usual
            }
            edges.append({"from": edge.source - first, "to": edge.target - first} | along)
    return {
        "id": contract.id,
        **({} if contract.meta is None else {"meta": contract.meta}),
        "vertices": vertices,
        "edges": edges,
    }


def holds_fm_files(folder: Path) -> bool:
    return any(file.name.lower().startswith(("fm_programme.", "fm_policytc.")) for file in folder.iterdir())


def _as_json(source: Any) -> Any:
    """Dates, paths and numpy numbers as JSON has them."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, date | os.PathLike):
            return str(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise InputError(f"The model holds a {type(value).__name__}. Use only what JSON can hold.")

    check_depth(source, "the model")
    return json.loads(json.dumps(source, default=plain))


def _check_values(document: Any) -> None:
    try:
        json.dumps(document, allow_nan=False, ensure_ascii=False).encode()
    except ValueError:
        raise FaultError(*_unsound(document, ())) from None


def _unsound(value: Any, path: JsonPath) -> Iterator[tuple[JsonPath, str]]:
    if isinstance(value, float) and not math.isfinite(value):
        yield path, f"the value is {json.dumps(value)}. Give a finite number; leave a limit out to make it unlimited."
    elif isinstance(value, str) and value.encode(errors="ignore").decode() != value:
        yield path, f"{value!r} is not valid Unicode. Type it again."
    elif isinstance(value, list | dict):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _unsound(part, path)
            yield from _unsound(inner, (*path, part))


def _named(document: Any, path: JsonPath) -> str:
    """The innermost contract on the way to `path`, by its kind and id."""
    name = ""
    for part in (*path, None):
        if isinstance(document, dict) and isinstance(document.get("_schema"), str):
            name = f" ({document['_schema'][:80]}" + (f" {document['id']!r})" if "id" in document else ")")
        try:
            document = document[part]
        except (KeyError, IndexError, TypeError):
            break
    return name
