"""Opens a model's inputs and plans it, which gives a Result."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from graphfm.cluster import scanning_on
from graphfm.contracts.choosing import Choice, chosen_graph
from graphfm.contracts.load import load_model
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.options import RunOptions
from graphfm.engine.plan.planner import Planner
from graphfm.engine.running.run import Workers
from graphfm.files.arguments import Folders, Model, RateTable, Tabular, from_arguments
from graphfm.files.dialect import Dialect
from graphfm.graph.builder import warn_of_forgotten
from graphfm.graph.graph import Graph
from graphfm.graph.ops import Time
from graphfm.ledger.ledger import Ledger
from graphfm.messages import InputError, hushed, recorded, say_again, strictly
from graphfm.names import normalise_name
from graphfm.results.other_books import named_for
from graphfm.results.result import Result
from graphfm.sources.models.sniffing import is_model_document
from graphfm.sources.opening import read_with
from graphfm.sources.options import ReadOptions, Trials
from graphfm.sources.timeline import read_timeline

Losses: TypeAlias = Ledger | Result | Tabular


def evaluate(
    model: Graph | Model,
    ledger: Losses | Mapping[str | None, Losses] | None = None,
    *,
    trials: Trials = None,
    start: Time | None = None,
    rates: RateTable | None = None,
    dialect: Dialect | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
    samples: int | None = None,
    sample_type: int | None = None,
    report_in: str | None = None,
    periods: str = "in-force",
    years: int | None = None,
    seed: int | None = None,
    season: str | None = None,
    mean_loss: bool = False,
    timeline: Tabular | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    items: Tabular | None = None,
    filter: str | None = None,
    columns: Mapping[str, str] | None = None,
    key: str | Sequence[str] = (),
    join: str | None = None,
    strict: bool = False,
    templates: Folders = (),
    view: Tabular | None = None,
    as_at: Time | None = None,
    only: str | None = None,
) -> Result:
    """Plan a model over a ledger. The Result then computes just what it is asked for.

    Args:
        model: A Graph, or anything that `load_model` takes.
        ledger: A Ledger, anything that `read_ledger` takes, or a Result, whose rows are then the losses. None if the
            model names its own files. A dict of those supplies the `losses` that contracts name, and under None the
            ledger for contracts that name none.
        trials: The trial count of the ledgers that are read here. So too `samples` and `sample_type`.
        start: What days and simulated dates count from. By default, the model's earliest inception.
        rates: A `currency,rate` table, or a mapping: units of each currency for one of the base currency.
        threads: By default, about one for each core.
        scheduler: A Dask scheduler's address, or "local".
        client: A Dask client, in place of `scheduler`.
        progress: Called with the batches done and their total.
        report_in: The currency of the results.
        periods: "in-force" takes a simulated year as a circle, and "as-dated" takes the dates of periods literally.
        years: Follow each trial with the next, to make trials of this many years.
        seed: For all that is simulated here. So too `season`, `mean_loss` and `timeline`.
        vary: Values for some fields of one contract, to evaluate each combination.
        items: What each item or summary of `ledger` is, as for `read_ledger`.
        filter: As for `read_ledger`, for each table that is read here and has its columns. So too `columns` and `key`.
        join: "event" or "time": what alone makes one occurrence of rows in different files.
        strict: Raise InputError for any warning, now or when the Result is asked something.
        templates: Folders of your own templates, for a model that is loaded here.
        view: A table of rules, with Where, Severity and Frequency, that change all the run's losses.
        as_at: Keep just the contracts that are in force on this day.
        only: Keep just the inwards contracts whose tags and fields meet this SQL condition.
    """
    reading = from_arguments(ReadOptions, locals())
    given: Any = ledger if _names_losses(ledger) else {None: ledger}
    named = {name: _as_losses(each) for name, each in given.items()}
    main = named.pop(None, None)
    options = RunOptions(
        reading=reading,
        named=named,
        start=start,
        periods=periods,
        years=years,
        rates=rates,
        report_in=report_in,
        join=join,
        is_strict=strict,
        threads=threads,
        as_at=as_at,
        only=only,
    )
    with strictly(strict):
        if not isinstance(model, Graph):
            model = load_model(model, templates, rates=rates, dialect=dialect, vary=vary)
        elif vary or templates:
            name = "vary" if vary else "templates"
            raise InputError(f"{name} needs the contract as it is written. Pass it to load_model instead.")
        if strict:
            say_again(text for text in (*model.messages, *_messages_of(main)) if text.startswith("warning: "))
        return planned(model, main, options, Workers(threads, client or scheduler, progress))


def _as_losses(given: Any) -> Any:
    return given.to_ledger() if isinstance(given, Result) else given


def _messages_of(ledger: Any) -> Sequence[str]:
    return ledger.reading.messages if isinstance(ledger, Ledger) else ()


def planned(model: Graph, ledger: Any, options: RunOptions, workers: Workers) -> Result:
    with scanning_on(workers.cluster):
        return _planned(model, ledger, options, workers)


def _planned(model: Graph, ledger: Any, options: RunOptions, workers: Workers) -> Result:
    if not model.vertices:
        raise InputError("The graph has no vertices. Add an operation.")
    reading = replace(options.reading, timeline=read_timeline(options.reading.timeline, options.reading.dialect))
    graph = model.copy()
    options = replace(options, reading=reading)
    if isinstance(ledger, Ledger):
        _check_fits(ledger, reading)
    elif ledger is not None:
        ledger = read_with(ledger, replace(reading, view=None))  # It is applied to all the ledgers together.
    with recorded() as messages:
        if forgotten := graph.forgotten():
            warn_of_forgotten(forgotten)
        choice = Choice(options.as_at, options.only)
        graph = chosen_graph(graph, choice)
        options = replace(options, named=_without_left_out(options.named, model, graph))
        inputs = Inputs(graph, ledger, options)
        if model.by_building and any(map(_is_by_building, inputs.ledgers)):
            with hushed():  # All was said when it was first loaded.
                graph = chosen_graph(model.by_building(), choice)
                inputs = Inputs(graph, ledger, options)
            graph.messages = model.messages
        planner = Planner(graph, inputs)
    return Result(planner, workers, messages)


def _without_left_out(named: Mapping[str, Any], whole: Graph, chosen: Graph) -> Mapping[str, Any]:
    """The tables that only contracts which do not count would read."""
    if not named:
        return named
    left_out = named_for(named, whole).keys() - named_for(named, chosen).keys()
    return {name: rows for name, rows in named.items() if name not in left_out}


def _is_by_building(ledger: Ledger) -> bool:
    has_column = "buildingid" in map(normalise_name, ledger.metadata)
    return has_column and (ledger.items is None or ledger.items.has_several_buildings)


def _check_fits(ledger: Ledger, reading: ReadOptions) -> None:
    """It is too late to read it in another way."""
    for name in ("items", "filter", "columns", "key"):
        if name in reading.given:
            raise InputError(
                f"{name} applies to a ledger that is read here. Pass it to read_ledger, or put it in losses."
            )
    if reading.trial_count not in (None, len(ledger.trials)) or reading.numbered_trials not in (None, ledger.trials):
        raise InputError(
            f"trials is {reading.trials}, but the ledger has {len(ledger.trials)}. Pass it to read_ledger instead."
        )


def _names_losses(given: Any) -> bool:
    """A dict of whole tables, rather than one of a table's columns."""

    def is_table(value: Any) -> bool:
        is_frame = type(value).__name__ in ("DataFrame", "LazyFrame", "Table")
        return is_frame or isinstance(value, Result | Ledger | Mapping | os.PathLike | str)

    return (
        isinstance(given, Mapping)
        and bool(given)
        and not is_model_document(given)
        and all(map(is_table, given.values()))
    )
