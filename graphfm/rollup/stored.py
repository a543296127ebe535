"""Work on a roll-up's ranges where they are: in this process, or on the workers of a cluster that hold them.

The work may be sent to another machine, so it must change nothing outside itself, and must not refer to a roll-up.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from graphfm.cluster import Cluster, Held
from graphfm.rollup.ranges import TrialRange
from graphfm.rollup.spill import SpillBuffer, Stored
from graphfm.threads import on_threads

Done = TypeVar("Done")
Ranges = Sequence[Stored[TrialRange]]


def cluster_of(ranges: Ranges) -> Cluster | None:
    return ranges[0].cluster if ranges and isinstance(ranges[0], Held) else None


def map_here(work: Callable[[TrialRange], Done], ranges: Ranges, threads: int | None) -> Iterator[Done]:
    """Does the work in this process, so it may be of any kind. Ranges that workers hold are fetched."""
    return on_threads(lambda stored: work(stored()), ranges, threads if len(ranges) > 1 else 1, ahead=1)


def map_in_place(work: Callable[[TrialRange], Done], ranges: Ranges, threads: int | None) -> Iterator[Done]:
    cluster = cluster_of(ranges)
    return cluster.map(work, ranges) if cluster else map_here(work, ranges, threads)


def make_in_place(
    work: Callable[[TrialRange], tuple[Sequence[TrialRange], Done]],
    ranges: Ranges,
    threads: int | None,
    buffer: SpillBuffer,
) -> Iterator[tuple[Ranges, Done]]:
    """The work returns new ranges, which are stored where they were made, and a result, which is sent back."""
    if cluster := cluster_of(ranges):
        return cluster.hold(work, ranges)
    return (([buffer.add(part) for part in parts], rest) for parts, rest in map_here(work, ranges, threads))


def changed_in_place(
    change: Callable[[TrialRange], TrialRange], ranges: Ranges, threads: int | None, buffer: SpillBuffer
) -> Ranges:
    made = make_in_place(lambda part: ([change(part)], None), ranges, threads, buffer)
    return [stored for (stored,), _ in made]
