"""The figures that a user is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from graphfm.display.pack import template
from graphfm.display.panels import Panel, as_text, metric_panels, screen_panels
from graphfm.display.plots import plot_tails
from graphfm.display.sheets import write_figures
from graphfm.display.summary import PackExtras, asked_for
from graphfm.figures import FigureSet
from graphfm.files.atomic import Outputs
from graphfm.findings import BridgeStep


@dataclass(frozen=True, repr=False)
class Metrics(FigureSet):
    """The figures of each contract, and of the book, its retro and its groups where there are any."""

    changes: Sequence[BridgeStep] = ()
    """The bridge from a prior book, if one was given."""

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | ({"changes": [step.to_json() for step in self.changes]} if self.changes else {})

    def write(self, path: str | Path, title: str | None = None) -> None:
        """Write every figure as one tidy table, in CSV or Parquet, or as a formatted workbook."""
        with Outputs() as outputs:
            write_figures(self, self.pack_extras()._replace(title=title), path, outputs)

    def plot(self, measure: Literal["aep", "oep", "aep_tvar", "oep_tvar"] = "aep", axes: Any = None) -> Any:
        """Draw the loss at each of its return periods, on matplotlib's `axes` or on new ones, and give those."""
        return plot_tails(self, measure, axes)

    def pack_extras(self) -> PackExtras:
        return PackExtras(prior=str(self.run and self.run.options.get("prior")), changes=self.changes)

    def panels(self, every: bool = False) -> list[Panel]:
        """As the terminal shows them. Of a large book they leave out most contracts, unless `every` is set."""
        panels = metric_panels(self) if every else screen_panels(self)
        if self.limits or self.changes:
            panels += [exhibit.exact() for exhibit in asked_for(self, self.pack_extras())]
        return panels

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self.panels()))

    def _repr_html_(self) -> str:
        return template("panels.html.j2").render(tables=self.panels(every=True))
