"""Opens a loss model, from JSON or from a table."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from graphfm.files.documents import check_depth, json_text, read_json
from graphfm.files.paths import as_path
from graphfm.files.schemas import JsonPath, json_path
from graphfm.files.table import Table
from graphfm.graph.expression import column_names
from graphfm.ledger.calendar import Clock
from graphfm.ledger.columns import CLAIM_ID, LINE
from graphfm.ledger.conditions import evaluate_condition
from graphfm.ledger.facts import Reading, RowForm, Simulation, TrialSet
from graphfm.ledger.ledger import Ledger
from graphfm.messages import InputError, listed, quoted, suggest
from graphfm.names import normalise_name
from graphfm.sources.events.opening import simulated_trials
from graphfm.sources.models.model import LossModel, ModelLine, loss_model
from graphfm.sources.models.sniffing import LOSS_MODEL, is_model_document
from graphfm.sources.models.source import ModelSource
from graphfm.sources.models.table import LineTable
from graphfm.sources.options import ReadOptions
from graphfm.sources.season import read_season

_FOR_TABLES = ("samples", "sample_type", "columns", "key", "loss_sign", "mean_loss", "timeline", "items")


class WrittenModel(NamedTuple):
    name: str
    model: LossModel
    files: tuple[Path, ...] = ()
    uses: Mapping[str, str] = {}

    @property
    def columns(self) -> list[str]:
        return _metadata(self.model.lines).columns


def read_model(source: Any, name: str | None) -> WrittenModel:
    """From a table of lines, a JSON file, or what such a file holds."""
    if isinstance(source, Table):
        lines = LineTable(source)
        return WrittenModel(source.origin.name, loss_model(lines.document, lines.place), source.files, lines.uses)
    files: tuple[Path, ...] = ()
    if isinstance(source, Mapping):
        name = name or "the loss model"
        check_depth(dict(source), name)
        document = json.loads(json_text(source))
    else:
        name = name or str(source)
        files = (as_path(source),)
        document = read_json(as_path(source))
        if not is_model_document(document):
            raise InputError(
                f'{name} is no loss model, as it lacks "_schema": "{LOSS_MODEL}". '
                "Name the contracts first, and then their losses."
            )
    return WrittenModel(name, loss_model(document, _place_in(name)), files)


def open_model(written: WrittenModel, options: ReadOptions, own: ReadOptions) -> Ledger:
    """`own` are the options that were given for it alone."""
    name, copula = written.name, written.model.copula
    for option in _FOR_TABLES:
        if option in own.given:
            flag = option.replace("_", "-").replace("columns", "column")
            raise InputError(f"{name} is a loss model, to which --{flag} does not apply. Leave it out.")
    season = read_season(options.season)
    periods = simulated_trials(options)
    if season.clock is not Clock.CALENDAR:
        raise InputError(f"{name} is a loss model, whose season is in days of the year. Write it as in 06-01:12-01.")
    lines = written.model.lines
    metadata = _metadata(written.model.lines)
    currencies = _currencies(name, lines, options.currency)
    if "Currency" in metadata.columns:
        metadata = metadata.with_columns(pl.col("Currency").fill_null(min(currencies)))
    common_id = copula.lines[0] if copula.lines else lines[0].id
    if options.filter:
        is_kept = _chosen(name, metadata, options.filter)
        lines = list(compress(lines, is_kept))
        metadata = metadata.filter(is_kept)
    source = ModelSource(lines, metadata, copula, common_id, options.seed or 0, season, periods)
    facts = tuple(line.facts for line in lines)
    mean = math.fsum(line.mean for line in facts)
    left_out = len(written.model.lines) - len(lines)
    return Ledger(
        name=name,
        source=source,
        form=RowForm(
            metadata=(LINE, CLAIM_ID, *metadata.columns[1:]),
            key=(CLAIM_ID,),
            clock=Clock.CALENDAR,
            types=source.types,
            currencies=currencies,
            currency_column="Currency" if "Currency" in metadata.columns else None,
            has_small_claims=any(line.count is None for line in lines),
        ),
        trial_set=TrialSet(periods, is_counted=options.trials is not None),
        reading=Reading(
            kind="loss model",
            rows=len(lines),
            files=written.files,
            uses=written.uses,
            left_out={"they do not meet --filter": left_out} if left_out else {},
        ),
        simulation=Simulation(
            timing=season.identity,
            seed=source.seed,
            mean=mean if mean < math.inf and len(currencies) <= 1 else None,
            lines=facts,
        ),
    )


def _place_in(name: str) -> Callable[[JsonPath], str]:
    return lambda path: f"{name}, at {json_path(path)}"


def _metadata(lines: Sequence[ModelLine]) -> pl.DataFrame:
    """Each column has the spelling of the first line that has it."""
    spellings: dict[str, str] = {}
    rows = [
        {LINE: line.id}
        | {spellings.setdefault(normalise_name(name), name): value for name, value in line.meta.items()}
        | ({"Currency": line.currency} if line.currency else {})
        for line in lines
    ]
    names = dict.fromkeys(name for row in rows for name in row)
    return pl.DataFrame([pl.Series(name, [row.get(name) for row in rows], strict=False) for name in names])


def _currencies(name: str, lines: Sequence[ModelLine], given: str | None) -> frozenset[str]:
    named = frozenset(line.currency for line in lines if line.currency)
    if given and named - {given.upper()}:
        raise InputError(f"{name}: --currency is {given}, but lines are in {listed(sorted(named))}. Leave it out.")
    bare = [line.id for line in lines if not line.currency]
    if named and bare and not given:
        raise InputError(f"{name}: the line {quoted(bare[0])} has no currency, and others have. Give it one.")
    return frozenset([given.upper()]) if given else named


def _chosen(name: str, metadata: pl.DataFrame, condition: str) -> pl.Series:
    spelled = {normalise_name(column): column for column in metadata.columns}
    columns = []
    for column in column_names(condition):
        if normalise_name(column) not in spelled:
            raise InputError(
                f"{name}: --filter chooses lines, which have no {column!r}. {suggest(column, spelled.values())}"
            )
        columns.append(metadata[spelled[normalise_name(column)]].alias(column))
    is_kept = evaluate_condition(pl.DataFrame(columns or metadata), condition)
    if not is_kept.any():
        raise InputError(f"{name}: no line meets the filter {quoted(condition)}. Check its values.")
    return is_kept
