"""Answers other than a run's figures. Each can be printed, or written as JSON, a page or a workbook."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from graphfm.display import decisions
from graphfm.display.exhibits import Exhibit
from graphfm.display.market import money
from graphfm.display.pack import Pack, finish_workbook, page, scope_line, start_workbook, template
from graphfm.display.panels import Panel, as_text
from graphfm.figures import FigureSet
from graphfm.files.atomic import Outputs
from graphfm.files.paths import as_path, path_from
from graphfm.files.spreadsheet import is_xlsx
from graphfm.files.standard import to_append
from graphfm.findings import Alternative, BridgeStep, EventPart, LargeOccurrence, LargestEvents
from graphfm.messages import InputError, listed
from graphfm.record import Record

Target = str | Path | None


@dataclass(frozen=True, repr=False)
class Answer(ABC):
    trials: int
    currency: str | None
    records: Sequence[Record]
    """One for each book that it is about."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _sentence(self) -> str: ...

    @abstractmethod
    def _exhibits(self) -> list[Exhibit]: ...

    @abstractmethod
    def _own_json(self) -> dict[str, Any]: ...

    def _charts(self) -> Mapping[str, Any]:
        """The charts, by their captions."""
        return {}

    def to_json(self) -> dict[str, Any]:
        scope = {"trials": self.trials} | ({"currency": self.currency} if self.currency else {})
        return scope | self._own_json() | {"run": self.records[-1].to_json()}

    def report(self, path: str | Path, title: str | None = None) -> None:
        """Write one self-contained HTML page."""
        self.publish(report=path, title=title)

    def write(self, path: str | Path, title: str | None = None) -> None:
        """Write a workbook."""
        self.publish(figures=path, title=title)

    def publish(self, *, report: Target = None, figures: Target = None, title: str | None = None) -> None:
        """Write either or both: all, or none."""
        with Outputs(self.files) as outputs:
            self.stage(outputs, report, figures, title)

    @property
    def files(self) -> list[Path]:
        """The files that it was worked out from."""
        return [path_from(each.folder, file.path) for each in self.records for file in (*each.inputs, *each.files)]

    def stage(self, outputs: Outputs, report: Target, figures: Target, title: str | None) -> None:
        check_workbook(figures)
        if not (report or figures):
            return
        scope = scope_line(self.trials, self.currency)
        records = [record.signed() for record in self.records]
        pack = Pack(title or self._title(), self._sentence(), scope, self._exhibits(), records)
        if report:
            with to_append(outputs.file(as_path(report))) as file:
                file.write(page(pack, charts=self._charts()).encode())
        if figures:
            finish_workbook(start_workbook(pack, as_path(figures)), pack, outputs.file(as_path(figures)))

    def panels(self) -> list[Panel]:
        return [exhibit.exact() for exhibit in self._exhibits() if exhibit.rows]

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self.panels())) or self._sentence()

    def _repr_html_(self) -> str:
        return template("panels.html.j2").render(tables=self.panels())


def check_workbook(figures: Target) -> None:
    if figures and not is_xlsx(figures):
        raise InputError(f"{figures}: these figures are several tables. End the name in .xlsx, or use --json.")


@dataclass(frozen=True, repr=False)
class Events(Answer):
    """A book's largest occurrences, and the events that make its tail."""

    found: LargestEvents
    has_retro: bool

    @property
    def occurrences(self) -> list[LargeOccurrence]:
        return self.found.occurrences

    @property
    def events(self) -> list[EventPart]:
        return self.found.events

    def _title(self) -> str:
        return "The largest events"

    def _sentence(self) -> str:
        if not self.occurrences:
            return "No occurrence costs the book anything."
        first = self.occurrences[0]
        name = "" if first.event is None else f", event {first.event},"
        net = f", and {money(first.net)} net of retro" if self.has_retro else ""
        return f"The largest occurrence{name} is in trial {first.trial}. It costs {money(first.gross)} gross{net}."

    def _exhibits(self) -> list[Exhibit]:
        return decisions.events(self.found, self.has_retro)

    def _own_json(self) -> dict[str, Any]:
        return self.found.to_json()


@dataclass(frozen=True, repr=False)
class Comparison(Answer):
    """Books, options or views side by side. Two books also have the bridge between them."""

    alternatives: Sequence[Alternative]
    changes: Sequence[BridgeStep]

    def __getitem__(self, id: str) -> Alternative:
        return {each.id: each for each in self.alternatives}[id]

    def _title(self) -> str:
        return f"{len(self.alternatives)} alternatives"

    def _sentence(self) -> str:
        best = max(self.alternatives, key=lambda each: each.net.net_result)
        words = f"{best.id} has the highest mean net profit, {money(best.net.net_result)}."
        if (n := decisions.lead_row(best.net.tail)) is None:
            return words
        safest = min(self.alternatives, key=lambda each: each.net.tail[n].aep_tvar)
        row = safest.net.tail[n]
        return f"{words} {safest.id} has the lowest net 1 in {row.return_period:,g} AEP TVaR, {money(row.aep_tvar)}."

    def _exhibits(self) -> list[Exhibit]:
        first = self.alternatives[0]
        last = self.alternatives[-1]
        bridge = [decisions.bridge(self.changes, last.net, (first.id, last.id))] if self.changes else []
        return [*decisions.alternatives(self.alternatives), *bridge]

    def _own_json(self) -> dict[str, Any]:
        written = {"alternatives": [each.to_json() for each in self.alternatives]}
        if len(self.records) > 1:
            for alternative, record in zip(written["alternatives"], self.records, strict=True):
                alternative["run"] = record.to_json()
        return written | ({"changes": [step.to_json() for step in self.changes]} if self.changes else {})


@dataclass(frozen=True, repr=False)
class ScenarioView(Answer):
    """The figures of a scenario, as they are shown."""

    figures: FigureSet

    @classmethod
    def of(cls, figures: FigureSet) -> "ScenarioView":
        return cls(1, figures.currency, [figures.run] if figures.run else [], figures)

    def _title(self) -> str:
        return f"A scenario: event {listed(self.records[0].options['events'], 5)}"

    def _sentence(self) -> str:
        losses = [f"{money(each.loss)} {name.lower()}" for name, each in decisions.bases(self.figures).items()]
        return f"It costs {' and '.join(losses)}, before reinstatement premiums."

    def _exhibits(self) -> list[Exhibit]:
        return decisions.scenario(self.figures)

    def _own_json(self) -> dict[str, Any]:
        return self.figures.to_json()
