"""Run a plan over every batch of its inputs."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from graphfm.cluster import Cluster, Held, scanning_on
from graphfm.engine.data.batch import Batch
from graphfm.engine.plan.contracts import PlanInputs
from graphfm.engine.plan.outcome import Outcome
from graphfm.engine.plan.plan import Section, partition, section
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.request import Plan
from graphfm.engine.plan.retro import BookInputs
from graphfm.engine.plan.rewrites import Rewrite
from graphfm.engine.running.fetching import Work, with_files_read
from graphfm.engine.running.schedule import Task, schedule
from graphfm.engine.running.scopes import (
    StepMessages,
    report_alternatives,
    report_messages,
    say_warnings,
    unmatched_filters,
)
from graphfm.engine.steps.sources import Inwards
from graphfm.jit import Floats, expect
from graphfm.sources.agreement import warn_of_early_ends
from graphfm.threads import on_threads, thread_count

Item = TypeVar("Item")
Done = TypeVar("Done")
Finish = Callable[[Outcome], Any]
"""Runs on the worker, to sum or write rows where they are made."""


class Workers:
    def __init__(
        self, threads: int | None = None, scheduler: Any = None, progress: Callable[[int, int], None] | None = None
    ) -> None:
        """`progress` is called with the tasks done and their total."""
        thread_count(threads)  # Raises now if the count is bad.
        self.threads, self.progress = threads, progress
        self.cluster = scheduler if isinstance(scheduler, Cluster | None) else Cluster(scheduler, threads)

    def map(self, work: Callable[[Any], Done], tasks: Sequence[Any]) -> Iterator[Done]:
        threads = self.threads if len(tasks) > 1 else 1
        results = self.cluster.map(work, tasks) if self.cluster else on_threads(work, tasks, threads)
        return self.counted(results, len(tasks))

    def counted(self, results: Iterable[Done], total: int) -> Iterator[Done]:
        for done, result in enumerate(results, 1):
            yield result
            if self.progress:
                self.progress(done, total)


@dataclass(frozen=True)
class _Job:
    sections: Sequence[Section]
    finish: Finish | None

    def __call__(self, work: Work) -> Outcome:
        task, batch = work
        outcome = self.sections[task.section].run(batch)
        outcome.closes = task.closes
        if self.finish:
            outcome.finished = self.finish(outcome)
            outcome.rows = {}
        return outcome


@dataclass
class RunLog:
    """What some batches have logged: their steps' messages, and the last trial that was read of each ledger."""

    messages: set[tuple[int, str]] = field(default_factory=set)
    """Each with the number of its step."""
    last_trials: dict[int, int] = field(default_factory=dict)

    def add(self, other: "Outcome | RunLog") -> None:
        self.messages |= other.messages
        self.last_trials |= other.last_trials

    def passing(self, outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
        for outcome in outcomes:
            self.add(outcome)
            yield outcome

    def messages_by_step(self, sections: Sequence[Section]) -> StepMessages:
        steps = {planned.need.number: planned.step for each in sections for planned in each.steps}
        return {(steps[number], text) for number, text in self.messages}


def run(plan: Plan[Planner], workers: Workers, finish: Finish | None = None) -> Iterator[Outcome]:
    """Each batch's outputs: round by round, and each section's in order of trial."""
    report_alternatives(plan)
    log = RunLog()
    yield from log.passing(_outcomes(plan, plan.sections, workers, finish))
    _report(plan, workers, log)


def run_rounds(
    plan: Plan[Planner], workers: Workers, close: Callable[[Iterator[Outcome]], tuple[Sequence[Item], Done]]
) -> Iterator[tuple[list[Held[Item]], Done]]:
    """One worker of a cluster runs all of a round. It holds the first part of what `close` makes of the outcomes."""
    assert workers.cluster is not None
    report_alternatives(plan)
    log = RunLog()
    job = _Job(plan.sections, finish=None)
    with scanning_on(workers.cluster):
        tasks = schedule(plan.sections, plan.planner.inputs, workers.cluster.size)
    ends = [end for end, task in enumerate(tasks, 1) if task.closes]
    rounds = (list(_work(plan, plan.sections, tasks[first:end], remote=True)) for first, end in pairwise([0, *ends]))

    def run_round(work: Sequence[Work]) -> tuple[Sequence[Item], tuple[Done, RunLog]]:
        own = RunLog()
        held, rest = close(own.passing(map(job, work)))
        return held, (rest, own)

    for held, (rest, own) in workers.counted(workers.cluster.hold(run_round, rounds), len(ends)):
        log.add(own)
        yield held, rest
    _report(plan, workers, log)


def _report(plan: Plan[Planner], workers: Workers, log: RunLog) -> None:
    warn_of_early_ends(plan.planner.inputs.ledgers, plan.planner.inputs.trials, log.last_trials)
    messages = log.messages_by_step(plan.sections)
    for steps in partition(unmatched_filters(plan, messages)):  # The rows that they match may have been under a floor.
        sections = [section(dict.fromkeys(steps, ()), 0, Rewrite(0))]
        second_log = RunLog()
        for outcome in _outcomes(plan, sections, workers, None):
            second_log.add(outcome)
        messages |= second_log.messages_by_step(sections)
    report_messages(plan, messages)


def run_trials(plan: Plan[Planner], trials: range) -> list[Outcome]:
    """One batch of each section, on this thread."""
    outcomes = [each.run(_batch(plan, each, trials, remote=False)) for each in plan.sections]
    say_warnings(text for outcome in outcomes for _, text in outcome.messages)
    return outcomes


def run_retro(
    sections: Sequence[Section], book: BookInputs, trials: range, pieces: Mapping[int, Inwards]
) -> list[Outcome]:
    """Some trials of a plan that reads a book, on this thread. They make one round."""
    outcomes = [each.run(Batch(book.setting, trials, pieces, _weights(book, trials))) for each in sections]
    outcomes[-1].closes = trials
    return outcomes


def _outcomes(
    plan: Plan[Planner], sections: Sequence[Section], workers: Workers, finish: Finish | None
) -> Iterator[Outcome]:
    inputs = plan.planner.inputs
    job = _Job(sections, finish)
    with scanning_on(workers.cluster):
        tasks = schedule(sections, inputs)
    rows = sum(inputs.ledgers[number].rows for each in sections for number in each.ledgers)
    expect(10 * rows + sum(each.series_count for each in sections) * min(len(inputs.trials), rows))
    work = _work(plan, sections, tasks, workers.cluster is not None)
    if workers.cluster:
        return workers.counted(workers.cluster.map(job, work), len(tasks))
    threads = thread_count(workers.threads) if len(tasks) > 1 else 1
    if not all(inputs.ledgers[number].source.is_indexed for each in sections for number in each.ledgers):
        work = with_files_read(work, inputs.ledgers, threads)
    elif len(sections) > 1 and not workers.threads:
        threads += 1  # With many files, one is often waiting.
    return workers.counted(on_threads(job, work, threads, min(len(sections), 2)), len(tasks))


def _work(plan: Plan[Planner], sections: Sequence[Section], tasks: Sequence[Task], remote: bool) -> Iterator[Work]:
    return ((task, _batch(plan, sections[task.section], task.trials, remote)) for task in tasks)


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
