"""Books side by side, and the alternatives that a tag marks within one."""

from collections.abc import Iterator, Sequence

from graphfm.analyses.metrics import whole_figures
from graphfm.findings import Alternative
from graphfm.messages import InputError, suggest
from graphfm.names import normalise_name
from graphfm.rollup.data import RollupData
from graphfm.rollup.reshaping import keeping, warn_of_links


def alternative(name: str, data: RollupData, periods: Sequence[float], result: bool) -> Alternative:
    found = whole_figures(data, periods, result)
    return Alternative(name, found.book, found.retro, found.net or found.book.named("net"))


def options_of(data: RollupData, tag: str) -> Iterator[tuple[str, RollupData]]:
    """For each value of the tag, the book of its contracts and of those that have none."""
    contracts = data.all_contracts
    values = {contract.id: contract.tags.get(normalise_name(tag)) for contract in contracts}
    options = dict.fromkeys(value for value in values.values() if value is not None)
    if not options:
        known = (str(name) for each in contracts if each.tags for name in each.written["meta"])
        raise InputError(f"--options is {tag!r}, which no contract has as a tag. {suggest(tag, known)}")
    for option in options:
        book = keeping(data, {name for name, value in values.items() if value in (None, option)})
        if not book.contracts:
            raise InputError(f"--options: {tag} {option!r} has no inwards contracts. Leave {tag} blank for the book's.")
        warn_of_links(data, book)
        yield str(option), book
