"""Run a plan over every batch of its inputs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphfm.engine.data.batch import Batch
from graphfm.engine.plan.contracts import PlanInputs
from graphfm.engine.plan.outcome import Outcome
from graphfm.engine.plan.plan import Section, partition, section
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.request import Plan
from graphfm.engine.plan.retro import RetroPlanner
from graphfm.engine.plan.rewrites import Rewrite
from graphfm.engine.running.fetching import Work, with_files_read
from graphfm.engine.running.schedule import schedule
from graphfm.engine.running.scopes import Remarks, doubtful_filters, report_alternatives, report_remarks, say_warnings
from graphfm.engine.steps.sources import Inwards
from graphfm.jit import Floats, expect
from graphfm.sources.agreement import warn_of_early_ends
from graphfm.threads import on_threads, thread_count

Finish = Callable[[Outcome], Any]
"""Runs on the worker, to sum or write rows where they are made."""


@dataclass(frozen=True)
class Workers:
    threads: int | None = None
    scheduler: Any = None
    progress: Callable[[int, int], None] | None = None
    """Called with the batches done and their total."""

    def __post_init__(self) -> None:
        thread_count(self.threads)


@dataclass(frozen=True)
class _Job:
    sections: Sequence[Section]
    finish: Finish | None

    def __call__(self, work: Work) -> Outcome:
        task, batch = work
        outcome = self.sections[task.section].run(batch)
        outcome.closes = task.closes
        if self.finish:
            outcome.finished, outcome.rows = self.finish(outcome), {}
        return outcome


def run(plan: Plan[Planner], workers: Workers, finish: Finish | None = None) -> Iterator[Outcome]:
    """Each batch's outputs: round by round, and each section's in order of trial."""
    remarks: Remarks = set()
    report_alternatives(plan)
    last_trials: dict[int, int] = {}
    for outcome in _outcomes(plan, plan.sections, workers, finish, remarks):
        last_trials |= outcome.last_trials
        yield outcome
    warn_of_early_ends(plan.planner.inputs.ledgers, plan.planner.inputs.trials, last_trials)
    if doubtful := doubtful_filters(plan, remarks):  # The rows that they match may all have been under a floor.
        sections = [section(dict.fromkeys(steps, ()), 0, Rewrite(0)) for steps in partition(doubtful)]
        for each in sections:
            list(_outcomes(plan, [each], Workers(workers.threads), None, remarks))
    report_remarks(plan, remarks)


def on_workers(job: Callable[[Any], Any], tasks: Sequence[Any], workers: Workers) -> Iterator[Any]:
    """For work that is not a plan's."""
    if workers.scheduler is None:
        results = on_threads(job, tasks, workers.threads if len(tasks) > 1 else 1)
    else:
        from graphfm.engine.running.cluster import on_cluster

        results = on_cluster(job, tasks, workers.scheduler, workers.threads)
    for done, result in enumerate(results, 1):
        yield result
        if workers.progress:
            workers.progress(done, len(tasks))


def run_trials(plan: Plan[Planner], trials: range) -> list[Outcome]:
    """One batch of each section, on this thread."""
    outcomes = [each.run(_batch(plan, each, trials, False)) for each in plan.sections]
    say_warnings(text for outcome in outcomes for _, text in outcome.remarks)
    return outcomes


def run_retro(
    plan: Plan[RetroPlanner], trials: range, pieces: Mapping[int, Inwards], remarks: Remarks
) -> list[Outcome]:
    """Some trials of a plan that reads a book, on this thread."""
    inputs = plan.planner.inputs
    outcomes = []
    for each in plan.sections:
        outcomes.append(each.run(Batch(inputs.setting, trials, pieces, _weights(inputs, trials))))
        steps = {need.number: step for step, need, _ in each.turns}
        remarks.update((steps[number], text) for number, text in outcomes[-1].remarks)
    return outcomes


def _outcomes(
    plan: Plan[Planner],
    sections: Sequence[Section],
    workers: Workers,
    finish: Finish | None,
    remarks: Remarks,
) -> Iterator[Outcome]:
    inputs = plan.planner.inputs
    tasks, job, remote = schedule(sections, inputs), _Job(sections, finish), workers.scheduler is not None
    rows = sum(inputs.ledgers[number].rows for each in sections for number in each.ledgers)
    expect(10 * rows + sum(each.lanes for each in sections) * min(len(inputs.trials), rows))
    steps = {need.number: step for each in sections for step, need, _ in each.turns}
    work: Iterator[Work] = ((task, _batch(plan, sections[task.section], task.trials, remote)) for task in tasks)
    if remote:
        from graphfm.engine.running.cluster import on_cluster

        outcomes = on_cluster(job, work, workers.scheduler, workers.threads)
    else:
        threads = thread_count(workers.threads) if len(tasks) > 1 else 1
        if not all(inputs.ledgers[number].source.is_indexed for each in sections for number in each.ledgers):
            work = with_files_read(work, inputs.ledgers, threads)
        elif len(sections) > 1 and not workers.threads:
            threads += 1  # With many files, one is often waiting.
        outcomes = on_threads(job, work, threads, min(len(sections), 2))
    for done, outcome in enumerate(outcomes, 1):
        remarks.update((steps[number], text) for number, text in outcome.remarks)
        yield outcome
        if workers.progress:
            workers.progress(done, len(tasks))


def _batch(plan: Plan[Planner], section: Section, trials: range, remote: bool) -> Batch:
    inputs = plan.planner.inputs
    pieces = {
        number: inputs.piece(number, trials, plan.columns | need.columns, remote)
        for number, need in section.ledgers.items()
    }
    return Batch(inputs.setting, trials, pieces, _weights(inputs, trials))


def _weights(inputs: PlanInputs, trials: range) -> Floats:
    first = trials.start - inputs.trials.start
    return np.zeros(0) if inputs.weights is None else inputs.weights[first : first + len(trials)]
