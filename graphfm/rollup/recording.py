"""The record of a model and its ledgers."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from graphfm.contracts.catalogue import TEMPLATES
from graphfm.contracts.choosing import Choice
from graphfm.engine.plan.inputs import Inputs
from graphfm.files.paths import as_path
from graphfm.graph.graph import Graph
from graphfm.ledger.ledger import Ledger
from graphfm.record import InputFile, Record
from graphfm.sources.options import name_of, show_trials


def record_of(graph: Graph, inputs: Inputs, messages: Iterable[str]) -> Record:
    earlier = [*graph.messages, *(text for ledger in inputs.ledgers for text in ledger.reading.messages)]
    rates = inputs.options.rates
    others = [
        *model_files(graph),
        *(file for ledger in inputs.ledgers for file in _other_files(ledger)),
        *([as_path(rates)] if isinstance(rates, str | os.PathLike) else []),
    ]
    model = InputFile.opened(graph.source).path if graph.source else None
    ledger_files = [_input(ledger) for ledger in inputs.ledgers[: inputs.file_count]]
    options = _options(graph, inputs) | {"model": model}
    if model and graph.model_options:
        options["model_options"] = graph.model_options
    record = Record(options, ledger_files, [], [])
    return record.extended(files=map(InputFile.opened, dict.fromkeys(others)), messages=[*earlier, *messages])


def model_files(graph: Graph) -> list[Path]:
    """Without the built-in templates, which the version stands for."""
    return [file for file in graph.files if not file.is_relative_to(TEMPLATES)]


def _options(graph: Graph, inputs: Inputs) -> dict[str, Any]:
    options, main = inputs.options, inputs.main
    of_main = {name: value for name, value in (main.reading.options if main else {}).items() if value}
    reading = options.reading.for_record() | of_main
    numbered = options.reading.numbered_trials
    return {
        "trials": show_trials(numbered) if numbered else len(inputs.trials) // inputs.samples,
        **reading,
        "years": inputs.years,
        "periods": options.periods,
        "start": inputs.start if inputs.setting.has_start else None,
        "rates": options.rates if isinstance(options.rates, Mapping) else name_of(options.rates),
        "report_in": options.report_in,
        "join": options.join,
        **Choice(options.as_at, options.only).options(),
        "vary": _varied_values(graph) or None,
        "view_rules": _rules(inputs) or None,
    }


def _rules(inputs: Inputs) -> list[dict[str, Any]]:
    rules = dict.fromkeys(rule for ledger in inputs.ledgers for view in ledger.views for rule in view.rules)
    return [rule._asdict() for rule in rules]


def _varied_values(graph: Graph) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for terms in graph.varied.values():
        for name, value in terms.items():
            if value not in values.setdefault(name, []):
                values[name].append(value)
    return values


def _input(ledger: Ledger) -> InputFile:
    reading, rows = ledger.reading, ledger.reading.rows
    described = {
        "kind": reading.kind,
        "columns": reading.roles,
        "key": list(ledger.key),
        "time": ledger.form.clock.value,
    }
    if reading.layout:
        described["layout"] = reading.layout
    if reading.left_out:
        described["left_out"] = reading.left_out
    if ledger.views:
        described["views"] = [view.name for view in ledger.views]
    own = _own_file(ledger)
    return InputFile.opened(own, rows, described) if own else InputFile(ledger.name, rows, described)


def _own_file(ledger: Ledger) -> Path | None:
    return ledger.files[0] if ledger.files and ledger.files[0] == as_path(ledger.name) else None


def _other_files(ledger: Ledger) -> Iterator[Path]:
    """The files that it read besides its losses, such as its timeline."""
    own = _own_file(ledger)
    return (file for file in ledger.files if own is None or not (file == own or own in file.parents))
