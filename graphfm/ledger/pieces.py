"""Ranges of a ledger's trials that a thread or a worker reads for itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from graphfm.ledger.calendar import Clock, Cycle
from graphfm.ledger.facts import RowForm
from graphfm.ledger.sorting import by_trial
from graphfm.ledger.source import NO_FLOOR, PendingRead, Source


@dataclass(frozen=True)
class Piece:
    source: Source
    form: RowForm
    trials: range
    columns: tuple[str, ...]
    start: float
    """What its days or dates count from."""

    @property
    def cycle(self) -> Cycle:
        return self.form.cycle

    @property
    def clock(self) -> Clock:
        return self.form.clock

    def read(self, floor: float = NO_FLOOR) -> pl.DataFrame:
        """As `Source.read`, with times on the contracts' clock."""
        rows = self.source.read(self.trials, self.columns, floor)
        return rows.replace_column(1, self.form.resolve(rows["Time"], self.start))

    def pending_reads(self) -> list[PendingRead]:
        return self.source.pending_reads(self.columns)


class ShiftedPiece(NamedTuple):
    piece: Piece
    shift: int
    """What must be added to its trials."""


@dataclass(frozen=True)
class MultiYearPiece:
    """Trials of several years, each made of a trial and those that follow it."""

    pieces: Sequence[ShiftedPiece]
    cycle = Cycle.DATED

    @property
    def start(self) -> float:
        return self.pieces[0].piece.start

    @property
    def clock(self) -> Clock:
        return self.pieces[0].piece.clock

    def read(self, floor: float = NO_FLOOR) -> pl.DataFrame:
        frames = []
        for piece, shift in self.pieces:
            # Day 365 is day 0 of the next year, so rows of two years may pass the floor only as one occurrence.
            may_meet = piece.form.clock is Clock.ELAPSED or not piece.form.key
            rows = piece.read(NO_FLOOR if may_meet else floor)
            frames.append(rows.with_columns(pl.col("Trial").cast(pl.Int64) + shift))
        return by_trial(pl.concat(frames))

    def pending_reads(self) -> list[PendingRead]:
        return []
