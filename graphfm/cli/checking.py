"""The command that says how any input is read, and lists its problems."""

from pathlib import Path
from typing import Annotated

from graphfm.cli import options
from graphfm.cli.options import LedgerOptions, ModelOptions, SimulationOptions, Spelling
from graphfm.cli.parsing import Argument
from graphfm.files.rollups import is_rollup
from graphfm.messages import InputError, listed, printable

_KIND_IN_WORDS = {
    "roll-up": "a roll-up",
    "templates": "a folder of templates",
    "model": "contracts",
    "rates": "exchange rates",
    "timeline": "a timeline",
    "view": "a view of risk",
}


def check(
    path: Annotated[
        Path, Argument("A model, losses, a view, rates, a timeline, a roll-up, or a folder of templates, OED or FM.")
    ],
    *,
    loading: ModelOptions,
    losses: LedgerOptions,
    simulation: SimulationOptions,
    files: options.OedFiles,
    spelling: Spelling,
) -> None:
    """Say how an input is read, and list every problem in it."""
    of_losses = options.given_flags(losses, simulation)
    kind = "roll-up" if is_rollup(path) else _kind(path, loading, bool(losses.column), spelling)
    if of_losses and kind != "losses":
        raise InputError(
            f"{of_losses[0]} applies to losses, and {path} is read as {_KIND_IN_WORDS[kind]}. Leave it out. "
            "If it is a table of losses, name its columns, as in --column Trial=NAME."
        )
    if kind == "roll-up":
        print(printable(f"{path} is a whole roll-up: {_rollup(path)}."))
    elif kind == "templates":
        from graphfm.contracts.checking import check_templates

        print(printable(f"{path} is valid: {check_templates(path, loading.templates or [])}."))
    elif kind == "losses":
        _losses(path, loading, losses, simulation, spelling)
    elif kind == "model":
        _model(path, loading, files, spelling)
    else:
        read = {"rates": _rates, "timeline": _timeline, "view": _view}[kind]
        print(printable(f"{path} is valid: {read(path, spelling)}."))


def _kind(path: Path, loading: ModelOptions, has_columns: bool, spelling: Spelling) -> str:
    from graphfm.sources.models.sniffing import is_json_file, is_model_file

    if is_json_file(path) or loading.map or loading.type:
        return "losses" if is_model_file(path) else "model"
    from graphfm.contracts.catalogue import Catalogue
    from graphfm.contracts.checking import holds_templates
    from graphfm.sources.sniffing import kind_of_input

    if holds_templates(path):
        return "templates"
    is_kind = Catalogue(loading.templates or []).find
    return "losses" if has_columns else kind_of_input(path, spelling.dialect, is_kind)


def _rollup(path: Path) -> str:
    from graphfm.rollup.folder import changed_inputs, read_folder

    data = read_folder(path, None)
    contracts = len(data.contracts) + len(data.retro_contracts)
    size = f"contracts {contracts:,}, trials {data.trials.count:,}"
    return f"{size}, saved {data.record.date}, changed inputs {changed_inputs(data.record):,}"


def _model(path: Path, loading: ModelOptions, files: options.OedFiles, spelling: Spelling) -> None:
    from graphfm.contracts.checking import check_folder, check_graph, is_portfolio
    from graphfm.contracts.load import is_table

    if is_portfolio(path):
        print(printable(f"{path} is valid: {check_folder(path, loading.rates, spelling.dialect, vars(files))}."))
        return
    if flags := options.given_flags(files):
        raise InputError(f"{flags[0]} applies to a folder of OED files. Leave it out.")
    graph = loading.load(path, spelling)
    holds = check_graph(path, graph, spelling.dialect)
    if is_table(path):
        from graphfm.display.inputs import terms_panel
        from graphfm.display.panels import as_text

        print(as_text(terms_panel(graph)), end="\n\n")
    print(printable(f"{path} is valid: {holds}."))


def _losses(
    path: Path, loading: ModelOptions, losses: LedgerOptions, simulation: SimulationOptions, spelling: Spelling
) -> None:
    from graphfm.display.inputs import ledger_text
    from graphfm.graph.graph import Graph
    from graphfm.graph.ops import LossSet
    from graphfm.results.evaluating import evaluate

    ledger = losses.read(path, simulation, spelling)
    graph = Graph()
    graph.add(LossSet())
    figures = None
    is_exact = ledger.simulation and ledger.simulation.lines and not ledger.views
    if not is_exact and (len(ledger.currencies) <= 1 or loading.rates):
        figures = evaluate(graph, ledger, rates=loading.rates, dialect=spelling.dialect).publish(return_periods=())
    print(ledger_text(ledger, figures))


def _rates(path: Path, spelling: Spelling) -> str:
    from graphfm.ledger.rates import base_currency, read_rates

    rates = read_rates(path, spelling.dialect)
    base = base_currency(rates)
    if base is None:
        return f"rates for {listed(rates, 200)}, of which none is 1, so none is the base"
    others = (f"{rate:g} {name}" for name, rate in rates.items() if name != base)
    return f"rates, where 1 {base} is {listed(others, 200)}"


def _view(path: Path, spelling: Spelling) -> str:
    from graphfm.sources.views.reading import read_view

    return f"a view of risk, rules {len(read_view(path, spelling.dialect).rules):,}"


def _timeline(path: Path, spelling: Spelling) -> str:
    from graphfm.sources.timeline import read_timeline

    timeline = read_timeline(path, spelling.dialect)
    assert timeline is not None
    trials = f"{timeline.count:,} trials" if timeline.count else f"trials up to {timeline.trial.max(initial=0):,}"
    weights = f", weighted by {timeline.weights.name}" if timeline.weights else ""
    return f"a timeline of {len(timeline.trial):,} occurrences in {trials}, with {timeline.clock.words}{weights}"
