"""The rows of a loss model's trials, made when a batch asks for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from graphfm.jit import Floats, Longs
from graphfm.ledger.columns import CLAIM_ID, SMALL_CLAIMS, type_series
from graphfm.ledger.keys import NO_KEY
from graphfm.ledger.source import RowIndex, Source
from graphfm.sources.hashing import combined, text_number, uniforms
from graphfm.sources.models import kernels
from graphfm.sources.models.copula import Copula
from graphfm.sources.models.model import ModelLine
from graphfm.sources.season import Season

_INSTALMENTS = (np.arange(12) + 0.5) / 12
"""A total comes in equal parts at these fractions of its season, so that periods and annual terms take their share."""
_ROWS_IN_STEP = 20_000


class _Rows(NamedTuple):
    year: Longs
    """The position of each one's trial."""
    time: Floats
    value: Floats
    claim_id: Longs


class _LineRows(NamedTuple):
    line: int
    """Its position among the lines."""
    record_type: str
    rows: _Rows


@dataclass(frozen=True, eq=False)
class ModelSource(Source):
    lines: Sequence[ModelLine]
    metadata: pl.DataFrame
    """A row for each line."""
    copula: Copula
    common_id: str
    """The id of the line whose states also choose what all lines of a t copula share."""
    seed: int
    season: Season
    """The season of the lines that have none of their own."""
    periods: range

    @property
    def types(self) -> tuple[str, ...]:
        return ("Loss", "Premium") if any(line.premium for line in self.lines) else ("Loss",)

    @cached_property
    def index(self) -> RowIndex:
        in_trial = sum(
            (line.count.mean if line.count else len(_INSTALMENTS)) + bool(line.premium) for line in self.lines
        )
        in_trial = max(in_trial, len(self.copula.lines), 1)  # A trial takes memory even where it has no claim.
        return RowIndex.even(self.periods, in_trial, max(int(_ROWS_IN_STEP / in_trial), 1))

    @property
    def rated(self) -> pl.DataFrame:
        return self.metadata

    def with_frequency(self, factors: Floats) -> Source:
        return replace(self, lines=list(map(ModelLine.with_frequency, self.lines, factors.tolist())))

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        """A floor above 0 comes from an occurrence term, which takes neither totals nor premiums."""
        years = np.arange(trials.start, trials.stop) - self.periods.start

        def states(line_id: str) -> Longs:
            return combined(self.seed, text_number(line_id), years)

        levels = self.copula.levels(
            own=lambda line_id: uniforms(states(line_id), 0), common=lambda: uniforms(states(self.common_id), -2)
        )
        parts = []
        for number, line in enumerate(self.lines):
            season = line.season or self.season
            if line.count:
                counts = line.count.quantiles(levels(line.id))
                losses = _claims(line, season, states(line.id), counts, floor)
            else:
                losses = _totals(line, season, levels(line.id) if floor <= 0 else np.zeros(0))
            parts.append(_LineRows(number, "Loss", losses))
            if line.premium and floor <= 0:
                parts.append(_LineRows(number, "Premium", _premiums(line, season, len(years))))
        return self._frame(parts, trials, columns)

    def _frame(self, parts: Sequence[_LineRows], trials: range, columns: Sequence[str]) -> pl.DataFrame:
        types = [each.record_type for each in parts]
        rows = parts[0].rows
        order: Longs | slice = slice(None)
        if len(parts) > 1:
            rows = _Rows(*map(np.concatenate, zip(*(each.rows for each in parts), strict=True)))
            order = np.argsort(rows.year, kind="stable")
        sizes = [len(each.rows.year) for each in parts]
        part = pl.Series(np.repeat(np.arange(len(parts), dtype=np.uint32), sizes)[order])
        made = {
            "Trial": rows.year[order] + trials.start,
            "Time": rows.time[order],
            "Type": pl.Series(types, dtype=type_series(self.types).dtype).gather(part),
            "Value": rows.value[order],
        }
        for name in columns:
            if name == CLAIM_ID:
                ids = pl.Series(rows.claim_id[order])
                made[name] = ids.replace(NO_KEY, None) if "Premium" in types else ids
            else:
                made[name] = self.metadata[name].gather([each.line for each in parts]).gather(part)
        return pl.DataFrame(made)


def _claims(line: ModelLine, season: Season, states: Longs, counts: Longs, floor: float) -> _Rows:
    most = line.severity.chance_above(floor) * (1 + 1e-9) if floor > 0 else 1.0
    room = int(counts.sum())
    year, claim_id = np.empty((2, room), np.int64)
    fraction, chance = np.empty((2, room))
    kept = slice(kernels.draw_claims(states, counts, most, year, claim_id, fraction, chance))
    return _Rows(year[kept], season.times(fraction[kept]), 0 - line.severity.size(chance[kept]), claim_id[kept])


def _totals(line: ModelLine, season: Season, levels: Floats) -> _Rows:
    each = line.severity.size(1 - levels) * line.factor / len(_INSTALMENTS)
    return _Rows(
        year=np.arange(len(levels)).repeat(len(_INSTALMENTS)),
        time=np.tile(season.times(_INSTALMENTS), len(levels)),
        value=0 - each.repeat(len(_INSTALMENTS)),
        claim_id=np.full(len(levels) * len(_INSTALMENTS), SMALL_CLAIMS),
    )


def _premiums(line: ModelLine, season: Season, years: int) -> _Rows:
    return _Rows(
        year=np.arange(years),
        time=season.times(np.zeros(years)),
        value=np.full(years, float(line.premium)),
        claim_id=np.full(years, NO_KEY),
    )
