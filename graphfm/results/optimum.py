"""The optimiser's answer, and the user's own book with its shares."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from graphfm.contracts.load import Written, read_written
from graphfm.display import optimum as shown
from graphfm.display.exhibits import Exhibit
from graphfm.display.panels import Panel
from graphfm.figures import Figures, LimitUse
from graphfm.files.atomic import Outputs, is_pipe
from graphfm.files.paths import as_path, path_from
from graphfm.files.standard import to_append
from graphfm.files.writer import write_table
from graphfm.findings import BestShares, FrontierPoint
from graphfm.graph.graph import Graph
from graphfm.messages import InputError, note
from graphfm.record import Record, sha256_of
from graphfm.results.answers import Answer

_MOVES_PRINTED = 15


def model_of(record: Record) -> Path | None:
    """The file that the book was loaded from, if that is still as it was."""
    first = next((file for file in record.files if file.path == record.options.get("model")), None)
    if first is None or not (path := record.folder / first.path).is_file():
        return None
    if first.sha256 not in (None, sha256_of(path)):
        return None
    return Path(os.path.relpath(path)) if path.is_relative_to(Path.cwd()) else path


@dataclass(frozen=True, repr=False)
class Optimum(Answer):
    """The shares with the highest mean net result that meet the limits."""

    found: BestShares

    @property
    def shares(self) -> dict[str, float]:
        """By id, as `Rollup.with_shares` takes them."""
        return {each.id: each.after for each in self.found.shares}

    @property
    def before(self) -> Figures:
        return self.found.before

    @property
    def after(self) -> Figures:
        return self.found.after

    @property
    def limits(self) -> list[LimitUse]:
        return self.found.limits

    @property
    def gap(self) -> float | None:
        return self.found.gap

    @property
    def frontier(self) -> list[FrontierPoint]:
        return self.found.frontier

    def write_book(self, path: str | Path) -> None:
        """Write a copy of the model's own table or JSON, with only its shares changed."""
        with Outputs(self.files) as outputs:
            self.stage_book(outputs, as_path(path))

    def stage_book(self, outputs: Outputs, path: Path) -> None:
        # Imported here, since it would slow the start of every run.
        from graphfm.contracts.rewriting import check_format, with_shares

        model = model_of(self.records[0])
        if model is None:
            note(f"the book's own file is not at hand as it was run, so {path} has just each id and its share.")
            write_table(pl.DataFrame({"Id": list(self.shares), "Share": list(self.shares.values())}), path, outputs)
            return
        check_format(model, path)
        graph, written = _read_again(model, self.records[0])
        changes = self._changes_from({contract.id: contract.terms for contract in graph.all_contracts})
        content = with_shares(written, changes, model, path)
        with to_append(staged := outputs.file(path)) as file:
            file.write(content)
        if written.document is None and not is_pipe(path):
            copy, _ = _read_again(staged, self.records[0])
            _check_reads_back(copy.all_contracts, self.shares, model)

    def _changes_from(self, written: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
        """A roll-up may have had other shares than its file before it was optimised."""
        moved = self.records[0].options.get("shares", {})
        changed = (each for each in self.found.shares if each.after != each.before or each.id in moved)
        return {each.id: (written[each.id].get("share", each.before), each.after) for each in changed}

    def panels(self) -> list[Panel]:
        exhibits = (
            each.head(_MOVES_PRINTED, "--json") if each.sheet == "Shares" else each for each in self._exhibits()
        )
        return [exhibit.exact() for exhibit in exhibits if exhibit.rows]

    def _title(self) -> str:
        return "The best shares"

    def _sentence(self) -> str:
        return shown.sentence(self.found)

    def _exhibits(self) -> list[Exhibit]:
        return shown.exhibits(self.found)

    def _charts(self) -> Mapping[str, Any]:
        return shown.charts(self.found)

    def _own_json(self) -> dict[str, Any]:
        return self.found.to_json()


def _read_again(model: Path, record: Record) -> tuple[Graph, Written]:
    """With the options of its run, since others might find other ids, shares or sheets in it."""
    rates = record.options.get("rates")
    if isinstance(rates, str):
        rates = path_from(record.folder, rates)
    return read_written(model, record.options.get("model_options", {}), record.folder, rates)


def _check_reads_back(contracts: Sequence[Any], shares: Mapping[str, float], model: Path) -> None:
    """A header may say that its numbers are in other units."""
    for contract in (each for each in contracts if each.id in shares):
        if abs(contract.terms.get("share", 1) - shares[contract.id]) > 1e-12:
            raise InputError(f"The share of {contract.id!r} cannot be written in {model}. Head its column Share.")
