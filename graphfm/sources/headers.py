"""Warns of columns that are not applied, but whose headers suggest that they were meant to be."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence

from graphfm.files.cells import Cells
from graphfm.ledger.calendar import Clock
from graphfm.ledger.columns import KNOWN_TYPES
from graphfm.messages import listed, note, warn
from graphfm.names import near_miss, normalise_name, words
from graphfm.sources.known import EVENT_HEADERS, EXPECTED, HEADERS, is_statistic, marks_alternatives, splits_a_loss
from graphfm.sources.layout import Layout

_RATE = re.compile(r"(annual|event|occurrence)*(rate|freq|frequency|lambda)")
_AMOUNTS = {*map(normalise_name, KNOWN_TYPES[1:]), "brokerage", "reinstatementpremiums", "reinstatementbrokeragefee"}
_NAMES_EVENTS = re.compile(r"event(?!date|time|rate)|occurrence|^(evt|occ)(id|no|num|key)")
_DEVIATION = re.compile(r"(std?dev|std|sd|sigma)(i|c|ind|indep|cor|corr|loss)?|.*(deviation|sdev|stdev|stddev).*")
_RATIO = re.compile(r"(cv|cov|coeff?(icient)?(of)?var(iation)?)(i|c|ind|indep|cor|corr|loss)?|var(iance)?")
_WORDS_OF = {
    "time": ({"date", "day", "doy", "timestamp", "datetime"}, "EventDate, Day or DayOfYear"),
    "weight": ({"probability", "prob", "weight", "weighting", "wt"}, "Weight"),
    "currency": ({"currency", "ccy", "cur", "curr"}, "Currency"),
}
"""Words in a header that suggest what the table lacks, and the roles that could hold it."""


def warn_of_unapplied(name: str, layout: Layout, has_many: bool) -> None:
    """`has_many` says whether some trial is known to have several rows."""
    misspelt = _warn_of_misspelt(name, layout, {role: HEADERS[role] for role in _unfilled_roles(layout)})
    has = {
        "time": layout.clock is not Clock.NONE,
        "weight": "Weight" in layout.roles,
        "currency": "Currency" in layout.roles,
    }
    others = [column for column in layout.others if column not in misspelt]
    _warn_of_words(name, others, [what for what in has if not has[what]])
    _warn_of_rates_and_amounts(name, layout)
    _warn_of_missing_key(name, layout, has_many)


def _unfilled_roles(layout: Layout) -> list[str]:
    """The optional roles that the table could use, but has no column for."""
    roles = ["Type", "Currency", "Weight", "SampleId"]
    if layout.clock is not Clock.ABSOLUTE and not {"EventDate", "DayOfYear"} & layout.roles.keys():
        roles += ["Month", "Day"]
    if layout.clock is Clock.NONE:
        roles += ["Time", "EventDate", "DayOfYear"]
    return [role for role in roles if role not in layout.roles]


def _warn_of_rates_and_amounts(name: str, layout: Layout) -> None:
    for column in layout.metadata:
        if _RATE.fullmatch(normalise_name(column)):
            warn(
                f"{name}: {column} is not applied, since the table has trials. An event loss table has no Trial column."
            )
    if amounts := [column for column in layout.metadata if normalise_name(column) in _AMOUNTS]:
        note(
            f"{name}: the amounts under {listed(amounts)} are in no figure. To count them, make them rows of that Type."
        )


def _warn_of_missing_key(name: str, layout: Layout, has_many: bool) -> None:
    likely = [] if layout.key else [column for column in layout.metadata if _names_events(column)]
    if likely:
        warn(
            f"{name} has no EventId, so rows with one trial and time are one occurrence. "
            f"If {likely[0]!r} tells occurrences apart, pass it as --key."
        )
    elif has_many and layout.pools_claims:
        span = "trial" if layout.clock is Clock.NONE else "month"
        warn(f"{name} has no EventId or day, so the rows of a {span} are one occurrence. To part them, give --key.")


def warn_of_unapplied_to_events(cells: Cells, layout: Layout, roles: Mapping[str, str], is_mean: bool) -> None:
    name = cells.origin.name
    misspelt = _warn_of_misspelt(name, layout, {} if "Currency" in roles else {"Currency": EVENT_HEADERS["Currency"]})
    others = [each for each in layout.others if each not in misspelt and not is_statistic(each, layout.known)]
    if "Currency" not in roles:
        _warn_of_words(name, others, ["currency"])
    needs_no_deviation = is_mean or "SampleId" in roles or {"StdDevI", "StdDevC"} <= roles.keys()
    if not needs_no_deviation:
        _warn_of_deviations(cells, layout, roles, others)


def _warn_of_deviations(cells: Cells, layout: Layout, roles: Mapping[str, str], others: Iterable[str]) -> None:
    """Warns of any of the `others` columns that may be a deviation which the table lacks."""
    lacking = "StdDevC" if "StdDevI" in roles else "StdDevI"
    if "StdDevI" in roles or "StdDevC" in roles:
        unused = [each for each in others if _is_likely_deviation(each, lacking)]
        problem = f"{listed(unused)} is not applied"
    else:
        unused = [each for each in others if _is_deviation(each) or _is_measure(cells, each, layout)]
        problem = f"no deviation is read, so each event has its mean loss. {listed(unused)} is not applied"
    if unused:
        warn(f"{cells.origin.name}: {problem}. {_deviation_remedy(unused, lacking)}")


def _deviation_remedy(unused: Sequence[str], lacking: str) -> str:
    ratios = [each for each in unused if _RATIO.fullmatch(normalise_name(each))]
    if len(unused) == 1 and _is_likely_deviation(unused[0], lacking) and not ratios:
        pair = shlex.quote(f"{lacking}={unused[0]}")
        return f"If it is a deviation, give --column {pair}; or give --mean-loss."
    remedy = (
        "Name an independent deviation with --column StdDevI=NAME, a correlated one with "
        "StdDevC=NAME, and the most that can be lost with ExpValue=NAME; or give --mean-loss."
    )
    if ratios:
        remedy += f" Deviations are amounts, so work them out from {listed(ratios)} first."
    return remedy


def warn_of_unexpected(cells: Cells, layout: Layout) -> None:
    spelled = {normalise_name(column): column for column in cells.frame.columns}
    for header, values in layout.known.expected.items():
        column = spelled.get(normalise_name(header))
        if column and (others := set(cells.text(column).drop_nulls().unique()) - set(values)):
            warn(f"{cells.origin.name}: {column} is {min(others)}, but is taken to be {values[0]}. Convert the table.")


def _is_deviation(column: str) -> bool:
    return bool(_DEVIATION.fullmatch(normalise_name(column)) or _RATIO.fullmatch(normalise_name(column)))


def _is_likely_deviation(column: str, role: str) -> bool:
    return _is_deviation(column) or bool(near_miss(column, EVENT_HEADERS[role]))


def _is_measure(cells: Cells, column: str, layout: Layout) -> bool:
    is_label = splits_a_loss(column) or marks_alternatives(column, layout.known)
    if is_label or normalise_name(column).endswith(("id", "code", "no", "number")):
        return False
    values = cells.numbers_if_all(column)
    return values is not None and not values.is_empty()


def _names_events(column: str) -> bool:
    return bool(_NAMES_EVENTS.search(normalise_name(column)))


def _warn_of_words(name: str, columns: Iterable[str], lacking: Iterable[str]) -> None:
    for what in lacking:
        suggesting, roles = _WORDS_OF[what]
        column = next((column for column in columns if suggesting.intersection(words(column))), None)
        if column is not None:
            warn(
                f"{name}: {column} is not applied, and no {what} is read. If it is one, give it to --column as {roles}."
            )


def _warn_of_misspelt(name: str, layout: Layout, lacking: Mapping[str, Iterable[str]]) -> list[str]:
    """Warns of headers that nearly name an optional role, and returns them."""
    role_of = {header: role for role, headers in lacking.items() for header in headers}
    misspelt = []
    for column in layout.others:
        is_plain = normalise_name(column) not in EXPECTED and not _names_events(column)
        if is_plain and (meant := near_miss(column, role_of)):
            warn(f"{name}: {column} is not applied. If it means {meant}, give --column {role_of[meant]}={column}.")
            misspelt.append(column)
    return misspelt
