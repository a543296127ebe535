"""The step that gives rows back."""

import numpy as np
import polars as pl

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import Flow
from graphfm.engine.data.positions import Positions
from graphfm.engine.steps.merging import add_flows, in_each_trial, united
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import NO_CAPS, NO_COLUMNS, Step, Traits
from graphfm.ledger.columns import CORE
from graphfm.ledger.keys import plain_ids
from graphfm.ledger.source import NO_FLOOR
from graphfm.names import normalise_name

OCCURRENCE_KEY = "OccurrenceKey"
"""Added where a reader would not find the key by itself."""


class OutputRows(Step):
    """A frame in order of trial and time. Rows of 0 are left out."""

    mix: Mix
    schema: tuple[tuple[str, pl.DataType], ...]

    traits = Traits(NO_COLUMNS, sees_zeros=False, keeps_rows=False, caps=NO_CAPS)

    @property
    def inputs(self) -> tuple[Step, ...]:
        return tuple([step for step, _ in self.mix.parts])

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def run(self, batch: Batch, need: Need, *flows: Flow) -> pl.DataFrame:
        added = add_flows(flows, [factor for _, factor in self.mix.parts])
        metadata = [normalise_name(name) for name, _ in self.schema if name not in CORE]
        if len(added) > 1:
            rows = Positions.of(united(added, batch, need, metadata).sort("Trial", "Time", maintain_order=True))
        elif added:
            rows = added[0].buckets.allocate(added[0], metadata)
        else:
            rows = Positions(in_each_trial(batch, records=()), tables=())
        if self.mix.records:
            rows = rows.interleaved_with(in_each_trial(batch, self.mix.records))
        found = rows.without_zeros().columns()
        found["Type"] = pl.Series("Type", batch.setting.types).gather(found["Type"])
        height = len(found["Type"])
        currency = batch.setting.columns.get("currency", "")
        found |= {name: pl.Series(name, dtype=dtype).clear(height) for name, dtype in self.schema if name not in found}
        if currency in found and batch.setting.currency:
            found[currency] = pl.repeat(batch.setting.currency, height, eager=True).alias(currency)
        weight = batch.setting.weight
        if weight and weight in found:
            trial = found["Trial"].to_numpy() - batch.trials.start
            even = np.full(height, 1 / batch.setting.trials)
            found[weight] = pl.Series(weight, batch.weights[trial] if len(batch.weights) else even)
        if OCCURRENCE_KEY in found and normalise_name(OCCURRENCE_KEY) not in batch.setting.columns:
            parts = [plain_ids(found[name]).cast(pl.String) for name in batch.setting.key if name in found]
            key = pl.concat_str(parts, separator="/", ignore_nulls=True).replace("", None)
            found[OCCURRENCE_KEY] = pl.select(key.alias(OCCURRENCE_KEY)).to_series()
        return pl.DataFrame([found[name].cast(dtype) for name, dtype in self.schema])
