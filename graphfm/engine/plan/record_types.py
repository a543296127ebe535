"""Says where record types other than losses meet terms, or pass them by."""

from collections.abc import Iterator, Mapping, Sequence

from graphfm.engine.steps.context import Steps
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.sources import Read, ReadInwards
from graphfm.engine.steps.step import LOSS, upstream
from graphfm.graph.graph import Graph
from graphfm.graph.parts import Contract, Treaty
from graphfm.graph.treaties import PROPORTIONAL_KINDS
from graphfm.ledger.columns import KNOWN_TYPES, PREMIUM_TYPES, is_like_loss
from graphfm.ledger.ledger import Ledger
from graphfm.messages import listed, note, quoted, some_of, warn


def note_types_passed_by(steps: Steps, ledgers: Sequence[Ledger]) -> None:
    met = frozenset[int]().union(*steps.terms_on_types.values())
    files: dict[str, list[str]] = {}
    if steps.has_terms:
        for ledger in ledgers:
            unusual = (kind for kind in ledger.form.types if kind not in KNOWN_TYPES and not is_like_loss(kind))
            if passed := [kind for kind in unusual if steps.code(kind) not in met]:
                files.setdefault(listed(map(quoted, passed)), []).append(ledger.name)
    for kinds, names in files.items():
        note(f"{some_of(names)}: rows of type {kinds} are not Loss rows, so no terms apply to them.")


def warn_of_netted_premiums(graph: Graph, steps: Steps) -> None:
    premiums = _premium_codes(steps)
    netting = [vertex for vertex, types in steps.terms_on_types.items() if types & LOSS and types & premiums]
    if netting:
        warn(
            f"vertex {listed((repr(graph.vertices[vertex].id) for vertex in netting), 3)} gets losses and premiums "
            'together, and nets one against the other. Give its edges "include_record_types": ["Loss"].'
        )


def warn_of_passed_premiums(graph: Graph, steps: Steps, out_of: Mapping[int, Mix]) -> None:
    """A treaty passes on all that is no loss. Only a proportional one is meant to take another's premium."""
    premiums = _premium_codes(steps)
    passing = []
    for contract in (each for each in graph.contracts if len({treaty.vertices for treaty in each.treaties}) > 1):
        for treaty, vertex in _other_records(graph, contract):
            if _has_booked(steps.of_types(out_of[vertex], premiums)) and treaty.kind not in PROPORTIONAL_KINDS:
                passing.append(graph.vertices[vertex].id.rpartition("/")[0])
    if passing:
        warn(
            f"the treaty {listed(map(repr, passing), 3)} passes on another treaty's premium as its own. "
            'To leave that out, give its edges "include_record_types": ["Loss"].'
        )


def _other_records(graph: Graph, contract: Contract) -> Iterator[tuple[Treaty, int]]:
    """The vertex by which each treaty passes on what is no loss."""
    for vertex in contract.vertices:
        if graph.vertices[vertex].id.endswith("/other records"):
            holders = [treaty for treaty in reversed(contract.treaties) if vertex in treaty.vertices]
            if holders:
                innermost = min(holders, key=lambda treaty: len(treaty.vertices))
                yield innermost, vertex


def _has_booked(premiums: Mix) -> bool:
    """Whether the model has made some of them, and not read them all."""
    codes = set(premiums.types)
    steps = upstream(*(step for step, _ in premiums.parts))
    read = {code for step in steps if isinstance(step, Read | ReadInwards) for code in step.contents.types}
    return bool(premiums.records or codes - read)


def _premium_codes(steps: Steps) -> frozenset[int]:
    return frozenset(code for code, name in enumerate(steps.setting.types) if name in PREMIUM_TYPES)
