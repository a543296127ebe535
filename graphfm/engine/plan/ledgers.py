"""A run's ledgers as its contracts see them: under their views, and in their blends."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from graphfm.graph.ops import LossSet
from graphfm.graph.parts import Contract
from graphfm.jit import Floats
from graphfm.ledger.facts import View
from graphfm.ledger.ledger import Ledger
from graphfm.sources.blend import WHOLE, YearShare, blended
from graphfm.sources.options import ReadOptions

File = LossSet | None
"""A file that the model names. None is the run's own ledger."""


class ViewedLedgers(NamedTuple):
    ledgers: list[Ledger]
    """One for each file, in order. More follow where a view tells a file's contracts apart by their tags."""
    numbers: dict[tuple[File, str], int]
    """The numbers of the ledgers that follow, by their file and the contract's id."""
    view: View | None
    """The view of the whole run."""


class RunTrials(NamedTuple):
    numbers: range
    weights: Floats | None
    samples: int


def part_of(file: File) -> YearShare:
    return (file and file.blend) or WHOLE


def viewed_ledgers(
    opened: Mapping[File, Ledger], readers: Mapping[File, Sequence[Contract]], trials: RunTrials, reading: ReadOptions
) -> ViewedLedgers:
    """A file's own view comes first, then the run's, and then its blend, so that copies come from all its years."""
    has_views = reading.view is not None or any(file and file.view for file in opened)
    if not has_views:
        return ViewedLedgers([_blended(ledger, file, trials) for file, ledger in opened.items()], {}, None)
    views = _Views(opened, trials, reading)
    ledgers = list(opened.values())
    numbers: dict[tuple[File, str], int] = {}
    for position, (file, ledger) in enumerate(opened.items()):
        number_of: dict[Ledger, int] = {}
        contracts: Sequence[Contract | None] = readers.get(file, ())
        for contract in contracts or [None]:
            viewed = views.applied(ledger, file, contract)
            if not number_of:  # What the first contract sees takes the file's own place.
                number_of[viewed] = position
                ledgers[position] = _blended(viewed, file, trials)
            elif viewed not in number_of:
                number_of[viewed] = len(ledgers)
                ledgers.append(_blended(viewed, file, trials))
            if contract and number_of[viewed] != position:
                numbers[file, contract.id] = number_of[viewed]
    views.warn_of_idle_rules()
    return ViewedLedgers(ledgers, numbers, views.of_run)


class _Views:
    """The views that a run's files name, and the run's own."""

    def __init__(self, opened: Mapping[File, Ledger], trials: RunTrials, reading: ReadOptions) -> None:
        # Imported here, since they would slow the start of every run.
        from graphfm.sources.views.applying import Viewer
        from graphfm.sources.views.reading import read_view

        tables = {file.view: file.view_table for file in opened if file and file.view}
        of_files = {key: read_view(table, reading.dialect) for key, table in tables.items()}
        self._file_viewers = {key: Viewer(view, *trials) for key, view in of_files.items()}
        self.of_run = None if reading.view is None else read_view(reading.view, reading.dialect)
        self._run_viewers: list[Viewer] = []
        if self.of_run:
            earlier = [*of_files.values(), *(view for ledger in opened.values() for view in ledger.views)]
            is_resampled = any(view.changes_frequency for view in earlier)
            self._run_viewers.append(Viewer(self.of_run, *trials, position=int(is_resampled)))
        self._run_seed = reading.seed or 0

    def applied(self, ledger: Ledger, file: File, contract: Contract | None) -> Ledger:
        """The file's ledger as that contract sees it."""
        viewers = self._run_viewers
        if file and file.view:
            viewers = [self._file_viewers[file.view], *viewers]
        seed = file.seed if file and file.seed is not None else self._run_seed
        for viewer in viewers:
            ledger = viewer.applied(ledger, contract.tags if contract else {}, seed)
        return ledger

    def warn_of_idle_rules(self) -> None:
        for viewer in (*self._file_viewers.values(), *self._run_viewers):
            viewer.warn_of_idle_rules()


def _blended(ledger: Ledger, file: File, trials: RunTrials) -> Ledger:
    return blended(ledger, part_of(file), trials.numbers, trials.samples)
