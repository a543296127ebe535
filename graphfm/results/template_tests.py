"""Runs the cases in a folder of templates' tests files."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import polars as pl

from graphfm.contracts.cases import Case, read_cases
from graphfm.contracts.load import load_model
from graphfm.figures import whole_of
from graphfm.files.paths import in_template
from graphfm.ledger.columns import KNOWN_TYPES
from graphfm.messages import InputError, hushed, show_amount, suggest
from graphfm.results.evaluating import evaluate
from graphfm.results.result import Result

_CENT = 0.005


class Verdict(NamedTuple):
    file: Path
    case: str
    failure: str | None
    """What differs, and how the first trial with a loss was worked out."""


def run_cases(folder: Path, others: Sequence[Path] = ()) -> Iterator[Verdict]:
    """`others` are folders of templates that this one's use."""
    folders = [each.resolve() for each in (folder, *others)]
    for file, case in read_cases(folder):
        with chdir(file.parent), in_template(), hushed() as messages:  # A case's paths start from its file.
            failure = _failure(case, folders)
        yield Verdict(file, case.name, failure and "\n".join([failure, *dict.fromkeys(messages)]))


def _failure(case: Case, folders: Sequence[Path]) -> str | None:
    tables = {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in case.tables.items() if rows}
    try:
        model = load_model(case.contract, folders, rates=case.rates)
        result = evaluate(model, tables or None, trials=case.trials, rates=case.rates)
        metrics = result.publish(return_periods=())
    except InputError as error:
        return str(error)
    means = whole_of(metrics).mean
    wrong = [
        f"{kind} is {show_amount(means.get(kind, 0.0))}, and {show_amount(amount)} was expected."
        for kind, amount in case.expect.items()
        if not math.isclose(means.get(kind, 0.0), amount, rel_tol=1e-9, abs_tol=_CENT)
    ]
    known = [*means, *KNOWN_TYPES]
    misspelt = (kind for kind in case.expect if _is_misspelt(kind, known))
    wrong += [f"No row has the type {kind!r}. {suggest(kind, known)}" for kind in misspelt]
    return "\n".join([*wrong, "", str(result.explain(_first_trial(result, tables)))]) if wrong else None


def _is_misspelt(kind: str, known: Sequence[str]) -> bool:
    """Or an expected 0 would check nothing."""
    return kind not in known and bool(get_close_matches(kind, known, cutoff=0.85))


def _first_trial(result: Result, tables: Mapping[str | None, pl.DataFrame]) -> int:
    seen = (trial for table in tables.values() if "Trial" in table.columns for trial in table["Trial"])
    return int(min((trial for trial in seen if trial in result.trials), default=result.trials.start))
