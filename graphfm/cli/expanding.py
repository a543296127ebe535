"""The command that shows what a model expands to."""

import json
import sys
from pathlib import Path
from typing import Annotated, Literal

from graphfm.cli import options
from graphfm.cli.options import Spelling
from graphfm.cli.parsing import Option
from graphfm.files.standard import is_standard_output

Format = Literal["json", "dot", "mermaid", "svg", "plan"]


def expand(
    model: options.Model,
    *,
    format: Annotated[
        Format,
        Option("JSON, the default, runs as a model. plan lists the engine's steps, and the others are pictures."),
    ] = "json",
    output: Annotated[Path | None, Option("Write to a file.", "FILE", ("-o", "--output"))] = None,
    at: Annotated[str | None, Option("Show only what leads to the step of this id.", "ID")] = None,
    loading: options.ModelOptions,
    spelling: Spelling,
) -> None:
    """Print the graph of core operations that a model expands to."""
    from graphfm.contracts.checking import warn_of_terms_in_tags
    from graphfm.contracts.dump import to_json
    from graphfm.files.atomic import Outputs
    from graphfm.graph import pictures

    graph = loading.load(model, spelling)
    warn_of_terms_in_tags(graph)
    graph = graph if at is None else graph.upto(at)
    draw = {"dot": pictures.to_dot, "mermaid": pictures.to_mermaid, "svg": pictures.to_svg}
    if format == "plan":
        from graphfm.results.plans import describe_plan
        from graphfm.sources.options import ReadOptions

        text = describe_plan(graph, loading.rates, ReadOptions(dialect=spelling.dialect))
    else:
        text = draw[format](graph) if format in draw else _line_by_line(to_json(graph))
    if output is None or is_standard_output(output):
        sys.stdout.buffer.write(f"{text}\n".encode())  # Every format is UTF-8, whatever the terminal is.
    else:
        with Outputs(graph.files) as outputs:
            outputs.file(output).write_text(text + "\n", "utf-8")


def _line_by_line(model: object) -> str:
    """JSON with each vertex and edge on a line of its own."""
    if isinstance(model, list):
        return "[" + ",\n".join(map(_line_by_line, model)) + "]"
    assert isinstance(model, dict)
    if "retro" in model:
        stages = {name: _line_by_line(model[name]) for name in ("contracts", "retro")}
        return "{" + ",\n".join(f'"{name}": {stages.get(name) or json.dumps(model[name])}' for name in model) + "}"
    lists = [
        f'  "{name}": [' + ",".join(f"\n    {json.dumps(entry)}" for entry in model[name]) + "\n  ]"
        for name in ("vertices", "edges")
    ]
    names = [f'  "{name}": {json.dumps(model[name])}' for name in ("id", "meta") if name in model]
    return "{\n" + ",\n".join([*names, *lists]) + "\n}"
