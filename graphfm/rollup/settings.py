"""What a roll-up knows of its run and its retro, as JSON, and back."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from graphfm.contracts.dump import contracts_json
from graphfm.contracts.load import load_model
from graphfm.contracts.treaty import SHARED_FIELDS
from graphfm.engine.data.batch import Setting
from graphfm.engine.plan.currencies import Money
from graphfm.engine.plan.retro import BookInputs, Retro, RetroSource
from graphfm.engine.steps.step import Shape
from graphfm.graph.parts import Contract, Treaty
from graphfm.jit import Floats
from graphfm.messages import InputError, hushed

_PLAIN_FIELDS = ("years", "start", "origin", "is_from_start")
_TREATY_FIELDS = (
    *SHARED_FIELDS,
    *("limit_value", "aggregate_limit_value", "already_paid_value"),
    *("reinstatements", "reinstatement_basis", "reset", "_internal_year"),
)


def book_json(book: BookInputs) -> dict[str, Any]:
    files = {
        name: {"name": file.shape.maker, "columns": sorted(file.shape.columns), "types": sorted(file.types)}
        for name, file in book.retro_files.items()
    }
    return {
        "setting": asdict(book.setting),
        "trials": [book.trials.start, book.trials.stop - 1],
        **{name: getattr(book, name) for name in _PLAIN_FIELDS},
        **{name: sorted(getattr(book, name)) for name in ("tags", "columns", "types")},
        "retro_money": {name: money._asdict() for name, money in book.retro_money.items()},
        "retro_files": files,
    }


def book_of(given: Mapping[str, Any], weights: Floats | None) -> BookInputs:
    setting = given["setting"]
    first, last = given["trials"]
    files = {
        name: RetroSource(Shape(file["name"], frozenset(file["columns"])), frozenset(file["types"]))
        for name, file in given["retro_files"].items()
    }
    return BookInputs(
        setting=Setting(**setting | {"types": tuple(setting["types"]), "key": tuple(setting["key"])}),
        trials=range(first, last + 1),
        weights=weights,
        **{name: given[name] for name in _PLAIN_FIELDS},
        tags=frozenset(given["tags"]),
        columns=frozenset(given["columns"]),
        types=frozenset(given["types"]),
        retro_money={name: Money(**money) for name, money in given["retro_money"].items()},
        retro_files=files,
    )


def retro_json(retro: Retro) -> dict[str, Any]:
    """As core operations, so that it needs no template."""
    written = {
        "contracts": contracts_json(retro.graph, retro.contracts),
        "treaties": [
            [_treaty_json(treaty, contract) for treaty in contract.known_treaties] for contract in retro.contracts
        ],
        "stages": [[contract.id for contract in stage] for stage in retro.stages],
        "proportional": sorted(retro.proportional),
    }
    retro_of(written, "The retro cannot be saved")
    return written


def retro_of(given: Mapping[str, Any], failure: str) -> Retro:
    try:
        with hushed():  # Its warnings were given when it was first loaded.
            graph = load_model(given["contracts"])
    except InputError as error:
        raise InputError(f"{failure}: {error} An operation of your own needs graphfm.register_operation.") from None
    contracts = {}
    for contract, treaties in zip(graph.contracts, given["treaties"], strict=True):
        own = [Treaty(each["kind"], each["fields"], range(*each["vertices"])) for each in treaties]
        contracts[contract.id] = contract._replace(treaties=[each.shifted(contract.vertices.start) for each in own])
    return Retro(
        graph, [[contracts[name] for name in stage] for stage in given["stages"]], frozenset(given["proportional"])
    )


def _treaty_json(treaty: Treaty, contract: Contract) -> dict[str, Any]:
    vertices = treaty.shifted(-contract.vertices.start).vertices
    fields = {name: treaty.fields[name] for name in _TREATY_FIELDS if name in treaty.fields}
    return {"kind": treaty.kind, "fields": fields, "vertices": [vertices.start, vertices.stop]}
