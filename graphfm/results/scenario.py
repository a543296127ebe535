"""Runs some named events alone, on fresh terms."""

from collections.abc import Sequence
from dataclasses import replace

from graphfm.analyses.metrics import MetricsRequest, figures_of
from graphfm.engine.plan.planner import Planner
from graphfm.engine.running.run import Workers
from graphfm.figures import Figures, FigureSet
from graphfm.graph import ops
from graphfm.graph.graph import Graph
from graphfm.messages import InputError, hushed, warn
from graphfm.results.running import Runner
from graphfm.rollup.filling import Detail, basis_of
from graphfm.sources.scenario import Scenario

_KEPT_TYPES = ("Loss", "ReinstatementPremium")


def scenario_figures(runner: Runner, events: Sequence[str], trial: int | None, request: MetricsRequest) -> FigureSet:
    graph = runner.planner.graph
    inputs = runner.planner.inputs
    threads = runner.workers.threads
    if not events or not all(events):
        raise InputError("A scenario needs an event. Give --event ID.")
    if trial is not None and trial not in inputs.trials:
        raise InputError(f"--trial is {trial}. Give one from {inputs.trials.start} to {inputs.trials.stop - 1}.")
    ledgers = Scenario(inputs.ledgers, inputs.origin, trial, basis_of(runner.planner).hours).ledgers(events, threads)
    if any(isinstance(vertex.op, ops.ProRataTime) for vertex in graph.vertices):
        warn("a scenario has no date, so a premium that is pro rata as to time is for half its period.")
    with hushed():  # That a condition meets no row is usual here.
        alone = Runner(Planner(_always_in_force(graph), inputs.of_one_trial(ledgers)), Workers(threads), runner.record)
        data = alone.rollup(Detail(by_occurrence=True, columns=tuple(request.columns)))
        return figures_of(data, request).with_each(_without_premium)


def _always_in_force(graph: Graph) -> Graph:
    """A contract that resets yearly is in force for its first year only."""
    later_years = {
        vertex for each in graph.treaties if (each.fields.get("_internal_year") or 1) > 1 for vertex in each.vertices
    }
    changed = graph.copy()
    changed.vertices = [
        vertex._replace(op=ops.Scale(0 if number in later_years else 1))
        if isinstance(vertex.op, ops.TimeFilter)
        else vertex
        for number, vertex in enumerate(graph.vertices)
    ]
    return changed


def _without_premium(figures: Figures) -> Figures:
    mean = {kind: amount for kind, amount in figures.mean.items() if kind in _KEPT_TYPES}
    return replace(figures, mean=mean, limit=None, pure_premium=None, technical_premium=None)
