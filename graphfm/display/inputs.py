"""How an input was read, as text."""

import json
import math
from typing import Any

from graphfm.display.panels import Panel, as_text
from graphfm.figures import FigureSet
from graphfm.graph.graph import Graph
from graphfm.graph.parts import Contract
from graphfm.ledger.ledger import Ledger
from graphfm.messages import listed, printable, show_amount


def ledger_text(ledger: Ledger, figures: FigureSet | None) -> str:
    """`figures` are those of the ledger as it stands, if its currencies can be added and it is no loss model."""
    reading, trials = ledger.reading, ledger.trials
    lines = {
        "Kind": reading.kind,
        "Layout": reading.layout or "no known one",
        "Rows read": f"{reading.rows:,}",
        "Left out": "; ".join(f"{count:,}, as {why}" for why, count in reading.left_out.items()) or "none",
        "Trials": f"{len(trials):,}, from {trials.start} to {trials.stop - 1}",
        "Weights": "even" if ledger.weights is None else "uneven",
        "Times": ledger.form.clock.words,
        "Occurrence": listed(["Trial", "time", *ledger.key]),
        "Currency": listed(sorted(ledger.currencies)) or "none is named",
        "Mean loss": _mean(figures) if figures else _mean_of_lines(ledger),
    }
    facts = [printable(f"{name + ':':12}{value}") for name, value in lines.items()]
    columns = Panel("", ["Column", "Read as"], list(reading.uses.items()), text_columns=2)
    panels = [panel for panel in (_lines_panel(ledger), columns) if panel.rows]
    return "\n\n".join(["\n".join([printable(f"{ledger.name} is valid."), *facts]), *map(as_text, panels)])


def _lines_panel(ledger: Ledger) -> Panel:
    """Those of a loss model, with their exact means."""
    rows = [
        [
            line.id,
            "a total" if line.claims is None else f"{line.claims:,.6g}",
            _exact(line.mean / line.claims) if line.claims else "-",
            _exact(line.mean),
            "finite" if line.has_variance else "infinite",
        ]
        for line in (ledger.simulation.lines if ledger.simulation else ())
    ]
    title = "Before the view" if ledger.views else ""
    return Panel(title, ["Line", "Claims a year", "Mean claim", "Mean loss", "Variance"], rows)


def _exact(mean: float) -> str:
    return show_amount(mean) if math.isfinite(mean) else "infinite"


def _mean_of_lines(ledger: Ledger) -> str:
    lines = ledger.simulation.lines if ledger.simulation and not ledger.views else ()
    if len(ledger.currencies) > 1:
        return "in several currencies" if lines else "needs --rates"
    return " ".join([_exact(math.fsum(line.mean for line in lines)), *ledger.currencies])


def _mean(figures: FigureSet) -> str:
    exact = f"; the table's exact mean is {show_amount(-figures.exact_mean)}" if figures.exact_mean else ""
    return " ".join(filter(None, [show_amount(figures.all()[0].loss), figures.currency])) + exact


def terms_panel(graph: Graph) -> Panel:
    """A column for each field that any contract has."""
    stages = [("", graph.contracts), *((str(number), stage) for number, stage in enumerate(graph.retro, 1))]
    rows = [_terms(contract) | ({"retro": stage} if stage else {}) for stage, own in stages for contract in own]
    header = list(dict.fromkeys(name for row in rows for name in row))
    return Panel("Terms", header, [[row.get(name, "") for name in header] for row in rows], text_columns=2)


def _terms(contract: Contract) -> dict[str, str]:
    fields = {name: value for name, value in contract.terms.items() if name not in ("_schema", "id", "meta")}
    shown = {name: _shown(value) for name, value in fields.items()}
    return {"id": contract.id, "type": contract.terms["_schema"]} | shown


def _shown(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,.15g}"
    return value if isinstance(value, str) else json.dumps(value)
