"""`run_oed`: asks the engine for a portfolio's ground-up, gross and net loss, and sums them by level."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import pairwise, starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from graphfm.cluster import scanning_on
from graphfm.engine.plan.inputs import Inputs
from graphfm.engine.plan.options import RunOptions
from graphfm.engine.plan.planner import Planner
from graphfm.engine.plan.request import Request, row_schema
from graphfm.engine.running.run import Workers, run
from graphfm.engine.running.scopes import say_warnings
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import LOSS
from graphfm.files.atomic import Outputs
from graphfm.files.dialect import Dialect
from graphfm.files.paths import as_path, local_path
from graphfm.files.writer import TableWriter
from graphfm.graph.graph import Graph
from graphfm.graph.ops import Time
from graphfm.graph.parts import Part
from graphfm.jit import expect
from graphfm.ledger.items import WithItems
from graphfm.ledger.ledger import Ledger
from graphfm.ledger.rates import read_rates
from graphfm.messages import InputError, listed, note, warn
from graphfm.names import normalise_name
from graphfm.oed import naming, reinsurance
from graphfm.oed.collect import Collect
from graphfm.oed.exposure import NO_MODELLED_TIV, Exposure, expose
from graphfm.oed.graph import COVER, ITEM, TREATY, PortfolioWiring, keyed_items, numbered_items
from graphfm.oed.portfolio import Portfolio, read_portfolio
from graphfm.oed.primary import primary_levels
from graphfm.oed.samples import SampleJob
from graphfm.oed.summaries import LEVELS, Summaries, summaries
from graphfm.sources.opening import read_ledger
from graphfm.sources.options import ReadOptions
from graphfm.sources.stream_file import StreamFile
from graphfm.sources.streams import stream_file_of

_BATCH_LOSSES = 150_000
"""A batch has about this many losses, so that it stays in the CPU's cache."""
_MOST_IN_PERIOD = 10_000_000
"""A period with more losses in all its samples is run a few samples at a time, as rows."""


class Perspective(NamedTuple):
    """An amount to ask the engine for, such as Gross."""

    parts: list[Part]
    """The vertices that hold it."""
    label: str
    """The column that says what each of their rows is of."""


Perspectives = dict[str, Perspective]


class _Compiled(NamedTuple):
    """All that a run needs, so that the portfolio's tables can be freed before it starts."""

    graph: Graph
    perspectives: Perspectives
    summaries: Summaries
    ledger: Ledger


def run_oed(
    folder: str | Path,
    ledger: Any = None,
    *,
    loss_factors: Sequence[float] | None = None,
    perils: str | Sequence[str] | None = None,
    level: str = "port",
    output: str | Path | None = None,
    start: Time | None = None,
    rates: Any = None,
    dialect: Dialect | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
    trials: int | None = None,
    samples: int | None = None,
    items: Any = None,
    timeline: Any = None,
    report_in: str | None = None,
    location: str | Path | None = None,
    account: str | Path | None = None,
    ri_info: str | Path | None = None,
    ri_scope: str | Path | None = None,
) -> pl.DataFrame:
    """Ground-up, gross, ceded and net loss of a folder of OED files, as positive amounts.

    With `loss_factors`, which default to 1, there is a row for each key of `level` and each factor. With a ledger of
    ground-up losses, there is a row of means for each key, and `output` gets a row for each key and occurrence.
    `level` is item, loc, pol, acc, port or treaty. `location`, `account`, `ri_info` and `ri_scope` name a file where
    the folder has several that fit. The other arguments are those of `evaluate`.
    """
    if level not in LEVELS:
        raise InputError(f"The level is {level!r}. Choose from: {listed(LEVELS)}.")
    factors = _checked_factors(loss_factors, has_ledger=ledger is not None)
    workers = Workers(threads, scheduler, progress)
    modelled = perils if perils is None or isinstance(perils, str) else ";".join(perils)
    chosen = {"location": location, "account": account, "ri_info": ri_info, "ri_scope": ri_scope}
    reading = {"trials": trials, "samples": samples, "items": items, "timeline": timeline}
    if factors or isinstance(ledger, Ledger):
        _refuse_reading_options(reading)
    rate_files = [as_path(rates)] if isinstance(rates, str | os.PathLike) else []
    rates = read_rates(rates, dialect, report_in)
    portfolio = read_portfolio(local_path(folder), rates, dialect, chosen)
    if not factors:
        with scanning_on(workers.cluster):
            ledger = ledger if isinstance(ledger, Ledger) else read_ledger(ledger, dialect=dialect, **reading)
        ledger = _ground_up(ledger, dialect)
    graph, perspectives, level_rows, ledger = _compile(portfolio, modelled, level, factors, ledger)
    del portfolio
    if factors and start is not None:
        note("--start has no effect on loss factors, which have no date.")
        start = None
    options = RunOptions(ReadOptions(dialect=dialect), start=start, rates=rates, report_in=report_in)
    planner = Planner(graph, Inputs(graph, ledger, options))
    if len(ledger.form.types) > 1:
        warn(f"{ledger.name}: only Loss rows are ground-up losses; the others are left out.")
    inputs = planner.inputs
    collect = Collect(
        level_rows, {name: perspective.label for name, perspective in perspectives.items()}, inputs.setting.key
    )
    keys = _keys_with_currency(level_rows.keys, inputs, report_in)
    with _writing(output, [*rate_files, *graph.files, *inputs.files]) as writer:
        batches = _sums(planner, perspectives, collect, workers)
        if factors:
            return _table_by_factor(batches, collect.names, keys, inputs, factors, writer)
        return _table_of_means(batches, collect.names, keys, inputs, level, writer)


def _refuse_reading_options(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} applies to a ledger that is read here. Leave it out.")


def _keys_with_currency(keys: pl.DataFrame, inputs: Inputs, report_in: str | None) -> pl.DataFrame:
    """The results name their currency where there is a choice of it."""
    if len(inputs.setting.rates) > 1 or report_in:
        return keys.with_columns(Currency=pl.lit(inputs.setting.currency))
    return keys


@contextmanager
def _writing(output: str | Path | None, input_files: list[Path]) -> Iterator[TableWriter | None]:
    with Outputs(input_files) as outputs, ExitStack() as stack:
        yield stack.enter_context(TableWriter(output, outputs)) if output else None


def _table_by_factor(
    batches: Iterable[pl.DataFrame],
    names: Sequence[str],
    keys: pl.DataFrame,
    inputs: Inputs,
    factors: Sequence[float],
    writer: TableWriter | None,
) -> pl.DataFrame:
    """A row for each key and loss factor. Each factor was run as one trial."""
    totals = {name: np.zeros(keys.height * len(factors)) for name in names}
    for sums in batches:
        trial = sums["Trial"].to_numpy() - inputs.trials.start
        row = sums["row"].to_numpy().astype(np.int64) * len(factors) + trial
        for name, total in totals.items():
            np.add.at(total, row, sums[name].to_numpy())
    repeated = keys[np.arange(keys.height).repeat(len(factors))]
    table = _arranged(repeated.with_columns(LossFactor=np.tile(factors, keys.height)), pl.DataFrame(totals))
    if writer:
        writer.add(table)
    return table


def _table_of_means(
    batches: Iterable[pl.DataFrame],
    names: Sequence[str],
    keys: pl.DataFrame,
    inputs: Inputs,
    level: str,
    writer: TableWriter | None,
) -> pl.DataFrame:
    """A row for each key. `writer` gets a row for each key and occurrence."""
    means = {name: np.zeros(keys.height) for name in names}
    for sums in batches:
        trial = sums["Trial"].to_numpy() - inputs.trials.start
        row = sums["row"].to_numpy()
        weight = 1 / len(inputs.trials) if inputs.weights is None else inputs.weights[trial]
        for name, mean in means.items():
            np.add.at(mean, row, sums[name].to_numpy() * weight)
        if writer:
            writer.add(_arranged(sums.drop("row", *names).hstack(keys[row]), sums.select(names)))
    table = _arranged(keys, pl.DataFrame(means))
    return table.filter(pl.col("GroundUp") != 0) if level == "item" else table


def _sums(planner: Planner, perspectives: Perspectives, collect: Collect, workers: Workers) -> Iterator[pl.DataFrame]:
    """By occurrence and row of the level, batch by batch."""
    inputs = planner.inputs
    mixes: dict[str, list[Mix]] = {}
    for name, perspective in perspectives.items():
        # The parts stay apart, since only their sums need to be merged.
        own = [planner.at(part.exits) for part in perspective.parts]
        if name != "ReinstatementPremium":
            own = [planner.steps.of_types(mix, LOSS) for mix in own]
        mixes[name] = own
    (ledger,) = inputs.ledgers
    stream = stream_file_of(ledger)
    if stream and np.diff(stream.index.offsets).max(initial=0) <= _MOST_IN_PERIOD:
        yield from _sums_of_samples(stream, inputs, mixes, collect, workers)
        return
    request = Request(planner)
    for name, own in mixes.items():
        for number, mix in enumerate(own):
            request.rows((name, number), mix, row_schema(inputs, mix, [collect.labels[name], *inputs.setting.key]))
    yield from (outcome.finished for outcome in run(request.plan(), workers, collect))


def _sums_of_samples(
    stream: StreamFile, inputs: Inputs, mixes: dict[str, list[Mix]], collect: Collect, workers: Workers
) -> Iterator[pl.DataFrame]:
    (ledger,) = inputs.ledgers
    assert isinstance(ledger.source, WithItems)
    first = ledger.trial_set.first_period
    job = SampleJob(
        mixes=mixes,
        collect=collect,
        lookup=ledger.source.lookup,
        form=ledger.form,
        origin=inputs.origin(ledger),
        first_period=first,
        periods_wrap=inputs.setting.periods_wrap,
    )
    edges = [first, *stream.cuts(_BATCH_LOSSES).tolist(), first + len(inputs.trials) // inputs.samples]
    expect(10 * ledger.rows)
    tasks = [(stream.narrowed(periods, False), periods) for periods in starmap(range, pairwise(edges))]
    warnings: set[str] = set()
    for summed in workers.map(job, tasks):
        warnings |= summed.warnings
        yield summed.rows
    say_warnings(warnings)


def _ground_up(ledger: Ledger, dialect: Dialect | None) -> Ledger:
    if ledger.files and re.match(r"(il|ri|rl)_S\d+_", ledger.files[0].name):
        warn(f"{ledger.name} is named as Oasis names losses after terms, and they apply again. Give the gul_ table.")
    ledger = ledger.with_summary_info(["LocNumber"], dialect)
    remedies = {
        "itemid": "--items Oasis's gul_summary_map",
        "summaryid": "--items its summary-info file, or put that beside it",
    }
    if ledger.items or naming.key_columns(ledger.metadata).keys() & naming.HEADERS:
        return ledger
    for column in ledger.metadata:
        if remedy := remedies.get(normalise_name(column)):
            raise InputError(f"{ledger.name} names its losses by {column} alone. Give {remedy}.")
    raise InputError(
        f"{ledger.name} does not say what its losses are of. Give it columns from: {listed(naming.HEADERS)}."
    )


def _compile(
    portfolio: Portfolio, perils: str | None, level: str, factors: Sequence[float], ledger: Ledger | None
) -> _Compiled:
    keys = naming.key_columns(ledger.metadata) if ledger else {}
    by_building = ledger is not None and naming.is_by_building(ledger.metadata, ledger.items, portfolio)
    exposure = expose(portfolio, perils, each_peril=level == "item", uninsured=not factors, by_building=by_building)
    primary = primary_levels(exposure)
    stages = reinsurance.stages(exposure, dated=not factors)
    level_rows = summaries(exposure, stages, level)
    kinds = cache(lambda: naming.kinds_of(exposure, primary, stages, *level_rows.fingerprints(exposure.covers.height)))
    full_key = [key for key in naming.HEADERS if key != "PortNumber" or portfolio.locations[key].count()]
    if ledger is None:
        ledger, items = _factor_ledger(exposure, factors), numbered_items(exposure)
    elif ledger.items and not naming.key_columns(ledger.own_metadata):
        numbers = pl.DataFrame({ITEM: naming.listed_items(ledger.items, exposure, kinds)})
        ledger, items = ledger.with_items(ledger.items, numbers), numbered_items(exposure)
    elif all(key in keys for key in full_key):
        items = keyed_items(exposure)
    else:
        items = keyed_items(exposure, *naming.coarse_items(ledger.name, ledger.metadata, exposure, kinds))
    wiring = PortfolioWiring(exposure, primary, items, named=False)
    wiring.graph.files += portfolio.files
    return _Compiled(wiring.graph, _perspectives(wiring, stages, level), level_rows, ledger)


def _checked_factors(factors: Sequence[float] | None, has_ledger: bool) -> list[float]:
    """Empty for a run on a ledger."""
    if has_ledger:
        if factors:
            raise InputError("Both a ledger and --loss-factor are given. Choose one.")
        return []
    if not factors:
        note("no ledger or --loss-factor is given, so every location is a total loss.")
    for factor in factors or ():
        if not 0 <= factor < np.inf:
            raise InputError(f"--loss-factor is {factor}. Give a share of TIV of 0 or more, such as 0.3.")
        if factor > 1:
            warn(f"--loss-factor {factor:g} is more than a total loss. 30% is written 0.3.")
    return list(dict.fromkeys(map(float, factors or [1.0])))


def _factor_ledger(exposure: Exposure, factors: Sequence[float]) -> Ledger:
    """A trial for each factor. A coverage's loss is split evenly over the perils that are modelled and covered."""
    count = pl.col("peril").bitwise_count_ones()
    rate = exposure.portfolio.locations["rate"].gather(exposure.items["loc"])
    whole = exposure.items.select(
        pl.col("item").alias(ITEM), Value=-pl.col("tiv") / rate * count / count.sum().over("coverage")
    )
    if whole.is_empty():
        raise InputError(NO_MODELLED_TIV)
    trials = (
        whole.with_columns(Trial=n, Time=0.0, Value=pl.col("Value") * factor) for n, factor in enumerate(factors, 1)
    )
    return read_ledger(pl.concat(trials), len(factors), loss_sign="negative")


def _perspectives(wiring: PortfolioWiring, stages: list[reinsurance.Stage], level: str) -> Perspectives:
    perspectives = {"GroundUp": Perspective([wiring.ground_up], ITEM)}
    if level != "treaty":
        net = wiring.net(stages)
        perspectives["Gross"] = Perspective([wiring.gross], COVER)
        if stages:
            perspectives["Net"] = Perspective([net], COVER)
        return perspectives
    ceded = wiring.ceded(stages)
    subjects = [wiring.gross, *(wiring.graph.part(f"net of {stage.name}") for stage in stages[:-1])]
    gross = [wiring.by_treaty(stage, subject, terms=False) for stage, subject in zip(stages, subjects, strict=True)]
    perspectives["Gross"] = Perspective(gross, TREATY)
    perspectives["Ceded"] = Perspective([wiring.graph.part(f"{stage.name} by treaty") for stage in stages], TREATY)
    if premium := wiring.reinstatement_premium(ceded):
        perspectives["ReinstatementPremium"] = Perspective([premium], TREATY)
    return perspectives


def _arranged(keys: pl.DataFrame, amounts: pl.DataFrame) -> pl.DataFrame:
    """Keys, then amounts, and last the currency where there is a choice of it."""
    last = [name for name in keys.columns if name == "Currency"]
    return pl.DataFrame([*keys.drop(last), *amounts, *keys.select(last)])
