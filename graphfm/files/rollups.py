"""Tells a roll-up's folder from one of losses or of OED files."""

import os
from typing import Any

from graphfm.files.paths import as_path
from graphfm.messages import InputError

RECORD = "record.json"
FORMAT = "graphfm roll-up"


def is_rollup(source: Any) -> bool:
    """Whether it is a roll-up's folder, or what is left of one."""
    if not isinstance(source, str | os.PathLike):
        return False
    folder = as_path(source)
    if not folder.is_dir():
        return False
    if (folder / "series.parquet").is_file() and (folder / "contracts.parquet").is_file():
        return True
    return (folder / RECORD).is_file() and FORMAT.encode() in (folder / RECORD).read_bytes()[:200]


def refuse_rollup(source: Any, wanted: str) -> None:
    if is_rollup(source):
        raise InputError(
            f"{source} is a roll-up, and not {wanted}. Ask it with graphfm metrics, or give it to --against."
        )
