"""Puts books, or the options or views of one, side by side."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from graphfm.analyses.bridge import bridge, check_comparable
from graphfm.analyses.comparing import alternative, options_of
from graphfm.figures import listed_periods, usable_periods
from graphfm.files.arguments import Periods
from graphfm.files.paths import as_path
from graphfm.files.rollups import is_rollup
from graphfm.messages import InputError, hushed, recorded, say_again, strictly
from graphfm.results.answers import Comparison
from graphfm.results.evaluating import evaluate
from graphfm.results.result import Result
from graphfm.results.rollup import Rollup, read_rollup
from graphfm.rollup.data import RollupData
from graphfm.rollup.retro import RetroNeeds

Book = Result | Rollup
Opener = Callable[[Any, Any], Book]
"""Gives a book as the user named it, under a view or None."""


def compare(
    *books: Any,
    losses: Any = None,
    options: str | None = None,
    views: Sequence[Any] | Mapping[str, Any] = (),
    return_periods: Periods = None,
    result: bool = False,
    **evaluating: Any,
) -> Comparison:
    """Put books side by side. Two of them also get the bridge from the first to the second.

    Args:
        books: Each a Result, a Rollup, its folder or a model. One dict of those gives each its id.
        losses: The ledger of the models.
        options: A tag of one book. Each of its values makes an alternative, with the contracts that have none.
        views: Views of risk, under each of which one model is run. A dict gives each its id.
        result: Also give the risk of the whole result.
        evaluating: Other arguments of `evaluate`, for the models.
    """

    def opened(book: Any, view: Any) -> Book:
        if not (isinstance(book, Result | Rollup) or is_rollup(book)):
            return evaluate(book, losses, **evaluating, **({} if view is None else {"view": view}))
        if view is not None or losses is not None or evaluating.keys() - {"as_at", "only", "strict"}:
            raise InputError("A book that has been run keeps its losses, views and options. Give its model instead.")
        kept: Any = book.rollup() if isinstance(book, Result) and evaluating else book
        kept = read_rollup(kept) if is_rollup(kept) else kept
        return kept.choose(evaluating.get("as_at"), evaluating.get("only")) if isinstance(kept, Rollup) else kept

    is_named = len(books) == 1 and isinstance(books[0], Mapping) and not {"_schema", "vertices", "steps"} & {*books[0]}
    with strictly(bool(evaluating.get("strict"))):
        return comparison(
            with_ids(books[0] if is_named else books), opened, options, with_ids(views), return_periods, result
        )


def with_ids(given: Sequence[Any] | Mapping[str, Any]) -> dict[str, Any]:
    """A file's id is its stem, unless two have the same. Anything else has its position from 1."""
    if isinstance(given, Mapping):
        return {str(name): each for name, each in given.items()}
    given = [given] if isinstance(given, str | os.PathLike) else given
    named = [each.path if isinstance(each, Rollup) else each for each in given]
    paths = [as_path(each) if isinstance(each, str | os.PathLike) else Path(str(n)) for n, each in enumerate(named, 1)]
    ids = [path.stem for path in paths]
    if len(set(ids)) < len(ids):
        ids = [path.as_posix() for path in paths]
    if len(set(ids)) < len(ids):
        ids = [f"{path.stem} {n}" for n, path in enumerate(paths, 1)]
    return dict(zip(ids, given, strict=True))


def comparison(
    books: Mapping[str, Any],
    opened: Opener,
    options: str | None,
    views: Mapping[str, Any],
    return_periods: Periods,
    result: bool,
) -> Comparison:
    ways = [len(books) > 1, bool(options), bool(views)]
    if not books or ways.count(True) != 1:
        raise InputError(
            "compare takes several books, or one book with either --options or --views. Give one of those."
        )
    with recorded() as messages:
        with hushed() as of_each:
            if views:
                (book,) = books.values()
                sources = {name: (book, view) for name, view in views.items()}
            else:
                sources = {name: (book, None) for name, book in books.items()}
            runs = _runs(sources, opened, options)
        say_again(dict.fromkeys(of_each))
        (first_id, first), *others = runs.items()
        if not views:
            for name, data in others:
                check_comparable(first, data, (first_id, name))
        periods = usable_periods(listed_periods(return_periods), first.trials.longest_period)
        compared = dict(options_of(first, options)) if options else runs
        with hushed() as of_each:
            alternatives = [alternative(name, data, periods, result) for name, data in compared.items()]
        say_again(dict.fromkeys(of_each))
        changes = []
        if len(books) == 2:
            ((name, second),) = others
            changes = bridge(first, second, (first_id, name), periods, (alternatives[0].net, alternatives[1].net))
    asked = {"return_periods": periods, "options": options, "result": result}
    records = [data.record.extended(asked, messages=messages) for data in runs.values()]
    return Comparison(first.trials.count, first.book.setting.currency, records, alternatives, changes)


def _runs(sources: Mapping[str, tuple[Any, Any]], opened: Opener, options: str | None) -> dict[str, RollupData]:
    """A model is kept by the columns that an earlier book's retro reads, since a bridge applies that to it."""
    runs: dict[str, RollupData] = {}
    read: set[str] = set()
    for name, source in sources.items():
        book = opened(*source)
        if isinstance(book, Result):
            book = book.rollup_for(sorted(read), [options] if options else [])
        if book.data.is_sweep:
            raise InputError(f"{name} has the alternatives of --vary, which have no total. Give a book.")
        runs[name] = book.data
        read |= RetroNeeds.of(book.data).names
    return runs
