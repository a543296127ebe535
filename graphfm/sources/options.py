"""The options by which losses are read."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from numbers import Integral
from typing import Any

from graphfm import limits
from graphfm.files.dialect import Dialect
from graphfm.files.paths import as_path
from graphfm.graph.expression import parse_condition
from graphfm.messages import InputError, quoted

Trials = int | range | str | None
"""A count; or the trials as they are numbered, as a range or as FROM:TO with both included."""
SIMULATION = ("seed", "season", "mean_loss", "timeline")


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_ledger`."""

    trials: Trials = None
    samples: int | None = None
    sample_type: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    key: Sequence[str] = ()
    filter: str | None = None
    loss_sign: str | None = None
    currency: str | None = None
    dialect: Dialect | None = None
    seed: int | None = None
    season: Any = None
    mean_loss: bool = False
    timeline: Any = None
    items: Any = None
    view: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "trials", _checked_trials(self.trials))
        object.__setattr__(self, "columns", dict(self.columns or {}))
        object.__setattr__(self, "key", (self.key,) if isinstance(self.key, str) else tuple(self.key or ()))
        if self.samples is not None:
            _check_count("--samples", self.samples)
        if self.sample_type not in (None, 1, 2):
            raise InputError(f"--sample-type is {self.sample_type!r}. Use 1 for the mean sample or 2 for all samples.")
        if self.loss_sign not in (None, "negative", "positive"):
            raise InputError(f"--loss-sign is {self.loss_sign!r}. Use negative or positive.")
        if self.seed is not None and not (isinstance(self.seed, Integral) and 0 <= self.seed < 2**63):
            raise InputError(f"--seed is {self.seed!r}. Give a whole number of 0 or more.")
        if self.filter is not None:
            parse_condition(self.filter)

    @property
    def numbered_trials(self) -> range | None:
        """If they were given by their numbers."""
        return self.trials if isinstance(self.trials, range) else None

    @property
    def trial_count(self) -> int | None:
        assert not isinstance(self.trials, str)
        return len(self.trials) if isinstance(self.trials, range) else self.trials

    def trials_from_one(self, default: int) -> range:
        """For a source that has no trials of its own."""
        return self.numbered_trials or range(1, (self.trial_count or default) + 1)

    @cached_property
    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if not _is_default(value)}

    def for_record(self) -> dict[str, Any]:
        """With the defaults that hold, and each table by its name. The run has the trials."""
        values = {
            each.name: getattr(self, each.name) for each in fields(self) if each.name not in ("trials", "dialect")
        }
        tables = {"items": name_of(self.items), "timeline": name_of(self.timeline), "view": name_of(self.view)}
        return values | tables | {"key": list(self.key), "seed": self.seed or 0} | asdict(self.dialect or Dialect())


def show_trials(trials: Trials) -> str:
    return f"{trials.start}:{trials.stop - 1}" if isinstance(trials, range) else str(trials)


def name_of(table: Any) -> str | None:
    if table is None:
        return None
    if isinstance(table, str | os.PathLike):
        return as_path(table).as_posix()
    name = getattr(table, "name", None)
    return name if isinstance(name, str) else "a frame"


def _is_default(value: Any) -> bool:
    if isinstance(value, Dialect):
        return value == Dialect()
    return value is None or value is False or (isinstance(value, tuple | dict) and not value)


def _checked_trials(trials: Trials) -> int | range | None:
    if isinstance(trials, str):
        found = re.fullmatch(r"\s*(?:(?P<first>\d{1,18})\s*:\s*)?(?P<last>-?\d{1,18})\s*", trials)
        if not found:
            raise InputError(f"--trials is {quoted(trials)}. Give a whole number, or FROM:TO as in 2000:2024.")
        last = int(found["last"])
        trials = range(int(found["first"]), last + 1) if found["first"] else last
    if isinstance(trials, range):
        if trials.step != 1 or not 0 <= trials.start < trials.stop <= limits.TRIALS + 1:
            raise InputError(
                f"--trials is {show_trials(trials)}. Give the first trial and then the last, "
                f"from 0 to the limit of {limits.TRIALS:,}."
            )
    elif trials is not None:
        _check_count("--trials", trials)
    return trials


def _check_count(flag: str, count: object) -> None:
    if not (isinstance(count, Integral) and 1 <= int(count) <= limits.TRIALS):
        raise InputError(f"{flag} is {count!r}. Give a whole number from 1 to the limit of {limits.TRIALS:,}.")
