"""A run's ledgers as its contracts see them: under their views, and in their blends."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from graphfm.graph.ops import LossSet
from graphfm.graph.parts import Contract
from graphfm.jit import Floats
from graphfm.ledger.facts import View
from graphfm.ledger.ledger import Ledger
from graphfm.sources.blend import WHOLE, Part, blended
from graphfm.sources.options import ReadOptions

File = LossSet | None
"""A file that the model names. None is the run's own ledger."""


class Seen(NamedTuple):
    ledgers: list[Ledger]
    """One for each file, in order. More follow where a view tells a file's contracts apart by their tags."""
    numbers: dict[tuple[File, str], int]
    """Of those that follow, by their file and the contract's id."""
    view: View | None
    """The run's."""


class RunTrials(NamedTuple):
    numbers: range
    weights: Floats | None
    samples: int


def part_of(file: File) -> Part:
    return (file and file.blend) or WHOLE


def as_seen(
    opened: Mapping[File, Ledger], readers: Mapping[File, Sequence[Contract]], trials: RunTrials, reading: ReadOptions
) -> Seen:
    """A file's own view comes first, then the run's, and then its blend, so that copies come from all its years."""
    has_views = reading.view is not None or any(file and file.view for file in opened)
    if not has_views:
        return Seen([_blended(ledger, file, trials) for file, ledger in opened.items()], {}, None)
    from graphfm.sources.views.applying import Viewer
    from graphfm.sources.views.reading import read_view

    written = {file.view: file.view_table for file in opened if file and file.view}
    views = {key: read_view(table, reading.dialect) for key, table in written.items()}
    earlier = [*views.values(), *(view for ledger in opened.values() for view in ledger.views)]
    viewers = {key: Viewer(view, *trials) for key, view in views.items()}
    view = None if reading.view is None else read_view(reading.view, reading.dialect)
    last = [Viewer(view, *trials, layer=any(each.changes_frequency for each in earlier))] if view else []
    seen = Seen(list(opened.values()), {}, view)
    for position, (file, ledger) in enumerate(opened.items()):
        own = [viewers[file.view], *last] if file and file.view else last
        seed = file.seed if file and file.seed is not None else reading.seed or 0
        numbers: dict[Ledger, int] = {}
        contracts: Sequence[Contract | None] = readers.get(file, ())
        for contract in contracts or [None]:
            viewed = ledger
            for viewer in own:
                viewed = viewer.applied(viewed, contract.tags if contract else {}, seed)
            if viewed not in numbers:
                number = numbers[viewed] = len(seen.ledgers) if numbers else position
                seen.ledgers[number : number + 1] = [_blended(viewed, file, trials)]
            if contract and numbers[viewed] != position:
                seen.numbers[file, contract.id] = numbers[viewed]
    for viewer in (*viewers.values(), *last):
        viewer.warn_of_idle_rules()
    return seen


def _blended(ledger: Ledger, file: File, trials: RunTrials) -> Ledger:
    return blended(ledger, part_of(file), trials.numbers, trials.samples)
