"""What users give to the public functions."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

Options = TypeVar("Options")


class Frame(Protocol):
    """A polars or pandas frame, or an Arrow table."""

    @property
    def columns(self) -> Any: ...


FilePath: TypeAlias = str | os.PathLike[str]
Tabular: TypeAlias = FilePath | Frame | Mapping[str, Any] | Sequence[Mapping[str, Any]]
"""A table: its file or folder, a frame, its columns by name, or its rows."""
Model: TypeAlias = Tabular
"""A contract or a list of them, as JSON has them; a table of contracts; or the path of either."""
RateTable: TypeAlias = Tabular
Folders: TypeAlias = str | Path | Iterable[str | Path]
Periods: TypeAlias = float | Iterable[float] | None
"""One return period or several. None is the usual ones."""


def from_arguments(kind: type[Options], arguments: Mapping[str, Any]) -> Options:
    """A dataclass from those of a function's arguments that have the names of its fields."""
    names = (field.name for field in fields(kind))  # type: ignore[arg-type]
    return kind(**{name: arguments[name] for name in names if name in arguments})
