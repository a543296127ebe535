"""A run's own pack: its title, its answer in a sentence, and the tables that lead."""

from collections.abc import Sequence
from typing import NamedTuple

from graphfm.display import decisions, market
from graphfm.display.exhibits import Exhibit
from graphfm.display.market import money, percent
from graphfm.display.pack import Pack, scope_line
from graphfm.figures import FigureSet, whole_of
from graphfm.findings import BridgeStep, LargestEvents
from graphfm.messages import listed


class PackExtras(NamedTuple):
    """What a pack has besides the figures."""

    title: str | None = None
    events: LargestEvents | None = None
    prior: str = ""
    changes: Sequence[BridgeStep] = ()


def run_pack(metrics: FigureSet, extras: PackExtras) -> Pack:
    is_sweep = metrics.results[0].terms is not None
    leading = [] if is_sweep else [decisions.account(metrics), decisions.tails(metrics)]
    events = decisions.events(extras.events, bool(metrics.net)) if extras.events else []
    return Pack(
        title=extras.title or _title(metrics),
        answer=_sweep_answer(metrics) if is_sweep else _answer(metrics),
        scope=scope_line(metrics.trials, metrics.currency),
        exhibits=[*leading, *asked_for(metrics, extras), *events],
        records=[metrics.run.signed()] if metrics.run else [],
    )


def asked_for(metrics: FigureSet, extras: PackExtras) -> list[Exhibit]:
    """The limits and the bridge, if there are any."""
    found = [decisions.limits(metrics.limits)] if metrics.limits else []
    if extras.changes:
        whole = whole_of(metrics)
        found.append(decisions.bridge(extras.changes, whole, (extras.prior, "Now")))
    return found


def sweep_prices(metrics: FigureSet) -> tuple[str, list[float | None]]:
    for name, field in [("Technical premium", "technical_premium"), ("Pure premium", "pure_premium")]:
        if any(getattr(each, field) is not None for each in metrics.results):
            return name, [getattr(each, field) for each in metrics.results]
    return "Mean loss", [each.loss for each in metrics.results]


def _title(metrics: FigureSet) -> str:
    first, count = metrics.results[0], len(metrics.results)
    terms = market.wording(metrics.contracts.get(first.id, {}))
    if first.terms is not None:
        return f"{count:,} alternatives: {terms['Type']}"
    if count > 1 or metrics.retro:
        book = f"A book of {count:,} contract{'s' * (count > 1)}"
        return f"{book}, with retro" if metrics.retro else book
    return first.id if first.id != "0" else " ".join(terms[part] for part in ("Type", "Layer") if part in terms)


def _answer(metrics: FigureSet) -> str:
    whole = whole_of(metrics)
    who = "The book" if metrics.book else "The contract"
    if metrics.net:
        who = "Net of retro, the book"
    sentences = [f"{who} {decisions.account_words(whole)}"]
    if whole.technical_premium is not None:
        sentences.append(f"Its technical premium is {money(whole.technical_premium)}")
    elif whole.pure_premium:
        sentences.append(f"Its pure premium is {money(whole.pure_premium)}")
    if whole.premium and whole.result:
        sentences.append(f"The chance of a deficit in a year is {percent(whole.result.chance_of_loss)}")
    if (n := decisions.lead_row(whole.tail)) is not None:
        row = whole.tail[n]
        basis = "net " if metrics.net else ""
        sentences.append(f"The {basis}1 in {row.return_period:,g} AEP is {money(row.aep)}")
    if breached := [use.id for use in metrics.limits if use.is_breached]:
        which = "its limit" if len(metrics.limits) == 1 else f"{len(breached)} of its {len(metrics.limits)} limits"
        sentences.append(f"It breaches {which}: {listed(breached, 3)}")
    elif metrics.limits:
        sentences.append("It meets every limit")
    return ". ".join(sentences) + "."


def _sweep_answer(metrics: FigureSet) -> str:
    name, prices = sweep_prices(metrics)
    known = [price for price in prices if price is not None]
    return f"The {name.lower()} runs from {money(min(known))} to {money(max(known))}."
