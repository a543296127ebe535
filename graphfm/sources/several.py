"""Opens the files that a model's contracts name."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

from graphfm.files.dialect import Dialect
from graphfm.files.paths import REQUESTS, connect, is_url
from graphfm.graph.ops import LossSet
from graphfm.ledger.ledger import Ledger
from graphfm.messages import InputError, listed, once_for_all, some_of, suggest, warn
from graphfm.sources.opening import Opener
from graphfm.sources.options import ReadOptions
from graphfm.sources.tables.small import SmallParquet, needing_scans
from graphfm.threads import on_threads


def open_all(
    main: Ledger | None, wanted: Sequence[LossSet], named: Mapping[str, Any], given: ReadOptions, threads: int | None
) -> list[Ledger]:
    """The run's own ledger, if it has one, and then those that are wanted."""
    usual = _for_named_files(main, given)
    own = [main] if main else []
    others = _open_named(wanted, named, usual, len(own) + len(wanted), threads)
    _check_all_apply(usual, [*own, *others])
    return [*own, *others]


def _for_named_files(main: Ledger | None, given: ReadOptions) -> ReadOptions:
    """They are read as the run's own ledger was, as far as that applies to them."""
    if main is None:
        for name in ("loss_sign", "currency", "items"):
            if name in given.given:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} applies to a ledger on the command line. Name one, or put it in losses.")
        return given
    own = main.trial_set
    count = len(own.numbers) // (own.ord_samples or 1) if own.is_counted else None
    return replace(
        given,
        trials=own.numbers if own.is_counted and own.numbers.start > 1 and not own.ord_samples else count,
        samples=own.ord_samples,
        sample_type=main.reading.options.get("sample_type"),
        columns={},
    )


def _open_named(
    wanted: Sequence[LossSet], named: Mapping[str, Any], usual: ReadOptions, ledger_count: int, threads: int | None
) -> list[Ledger]:
    """`named` has tables that stand for some of the paths. `ledger_count` includes the run's own ledger."""
    given = _by_path(named, list(dict.fromkeys(str(op.path) for op in wanted)))

    def open_one(op: LossSet) -> Ledger:
        source = given.get(str(op.path), op.document or op.path)
        options = op.reading_options
        if isinstance(source, Ledger):
            if late := options.keys() - {"view"}:
                raise InputError(
                    f"{op.path} is given as a Ledger, so {listed(sorted(late))} cannot apply. Give a frame."
                )
            return source
        name = None if isinstance(source, str | os.PathLike) else _name_of(str(op.path), named)
        dialect = replace(usual.dialect or Dialect(), **options.pop("dialect", {}))
        return Opener(ReadOptions(dialect=dialect, **options), usual, ledger_count).open(source, name)

    # Text is parsed here, which threads speed up. Parquet on disk is only opened, which they slow down.
    is_parquet = all(str(op.path).endswith(".parquet") for op in wanted)
    opening_threads = 1 if is_parquet else threads
    urls = [str(op.path) for op in wanted if not op.model and op.path not in given and is_url(str(op.path))]
    if urls:
        connect(urls)
        opening_threads = REQUESTS if is_parquet else threads
    ledgers = once_for_all(open_one, wanted, partial(on_threads, threads=opening_threads))
    small = {number: each.source for number, each in enumerate(ledgers) if isinstance(each.source, SmallParquet)}
    unchecked = needing_scans(small)
    scanned = once_for_all(
        SmallParquet.scanned, [small[number] for number in unchecked], partial(on_threads, threads=threads)
    )
    for number, ledger in zip(unchecked, scanned, strict=True):
        ledgers[number] = replace(ledger, reading=replace(ledger.reading, options=ledgers[number].reading.options))
    return ledgers


def with_indexes(ledgers: Sequence[Ledger], numbers: Collection[int], threads: int | None) -> list[Ledger]:
    """The same ledgers, those of these numbers ready to be read in many batches."""
    chosen = [number for number in numbers if not ledgers[number].source.is_indexed]
    indexed = once_for_all(Ledger.indexed, [ledgers[n] for n in chosen], partial(on_threads, threads=threads))
    by_number = dict(zip(chosen, indexed, strict=True))
    return [by_number.get(number, ledger) for number, ledger in enumerate(ledgers)]


def _check_all_apply(usual: ReadOptions, ledgers: Sequence[Ledger]) -> None:
    """An option for all of a run's files must fit at least one."""
    applied = [ledger.reading.options for ledger in ledgers]
    lacking = {
        f"--column {role}={header}": not any(header in each.get("columns", {}).values() for each in applied)
        for role, header in usual.columns.items()
    }
    lacking["--key"] = bool(usual.key) and not any(each.get("key") for each in applied)
    lacking["--filter"] = bool(usual.filter) and not any(_has_filter(each, str(usual.filter)) for each in ledgers)
    for flag, is_lacking in lacking.items():
        if is_lacking:
            raise InputError(f"{flag} names a column that none of the run's loss files has. Check its spelling.")
    if unfiltered := [each.name for each in ledgers if usual.filter and not _has_filter(each, usual.filter)]:
        warn(
            f"{some_of(unfiltered)}: a column of --filter is missing, so all the rows are read. "
            "To filter only some files, put where in their losses."
        )


def _has_filter(ledger: Ledger, condition: str) -> bool:
    return condition in (ledger.reading.options.get("filter") or "")


def _by_path(named: Mapping[str, Any], paths: Sequence[str]) -> dict[str, Any]:
    """A model holds whole paths, so a name stands for the one that ends in it."""
    found = {}
    for name, source in named.items():
        matching = [path for path in paths if path == name] or [path for path in paths if ends_in(path, name)]
        if not matching:
            known = [PurePath(path).name for path in paths]
            raise InputError(f"No contract takes its losses from {name!r}. {suggest(name, known)}")
        if len(matching) > 1:
            raise InputError(f"The name {name!r} fits {listed(matching)}. Put its folder before it.")
        found[matching[0]] = source
    return found


def ends_in(path: str, name: str) -> bool:
    parts = PurePath(name).parts
    return bool(parts) and PurePath(path).parts[-len(parts) :] == parts


def _name_of(path: str, named: Mapping[str, Any]) -> str:
    return next((name for name in named if ends_in(path, name)), path)
