"""The record, as a reader sees it."""

import json
from typing import Any

from graphfm.display.panels import Panel
from graphfm.messages import printable
from graphfm.record import Record

_ALWAYS_SHOWN = ("trials", "seed")
_SIMULATED = ("event loss table", "loss model")
_USUAL = {"years": 1, "periods": "in-force"}
_SHOWN_BY_THE_FIGURES = ("return_periods", "at", "by", "result", "vary", "limits", "prior", "options", "top", "model")


def record_panels(record: Record) -> list[Panel]:
    """Of a record that has been signed."""
    run = {"graphfm": record.version, "Date": record.date, "Command": record.command}
    options = {name.replace("_", " ").capitalize(): _text(value) for name, value in _chosen_options(record).items()}
    files = [
        [printable(file.path), "" if file.rows is None else f"{file.rows:,}", file.sha256 or ""]
        for file in (*record.files, *record.inputs)
    ]
    items = [[name, printable(text)] for name, text in (run | options).items() if text]
    panels = [
        Panel("The run", ["Item", "Value"], items, text_columns=2),
        Panel("Files", ["File", "Rows", "SHA-256"], files, text_columns=3),
        Panel("Notes and warnings", ["Message"], [[printable(text)] for text in record.messages]),
    ]
    return [panel for panel in panels if panel.rows]


def record_line(record: Record) -> str:
    """For the terminal: the options that are not at their defaults, and the seed if anything was simulated."""
    is_simulated = any(file.layout and file.layout["kind"] in _SIMULATED for file in record.inputs)
    is_simulated |= any(rule["frequency"] != 1 for rule in record.options.get("view_rules") or ())
    left_out = {*_SHOWN_BY_THE_FIGURES, "view_rules", "model_options", *([] if is_simulated else ["seed"])}
    options = [f"{name} {_text(value)}" for name, value in _chosen_options(record).items() if name not in left_out]
    return printable("; ".join([f"graphfm {record.version}", *options]))


def _chosen_options(record: Record) -> dict[str, Any]:
    options = record.to_json()["options"]
    return {
        name: value for name, value in options.items() if name in _ALWAYS_SHOWN or (value and value != _USUAL.get(name))
    }


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}={_text(each)}" for name, each in value.items())
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value)
