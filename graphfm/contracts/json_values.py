"""Makes sure that a model holds only what JSON can."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from graphfm.contracts.validate import FaultError
from graphfm.files.documents import check_depth
from graphfm.files.schemas import JsonPath, children
from graphfm.messages import InputError


def as_json(source: Any) -> Any:
    """A model that was built in Python, with its dates, paths and numpy numbers as JSON has them."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, date | os.PathLike):
            return str(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise InputError(f"The model holds a {type(value).__name__}. Use only what JSON can hold.")

    check_depth(source, "the model")
    return json.loads(json.dumps(source, default=plain))


def check_values(document: Any) -> None:
    """Refuses numbers that are not finite and text that is not Unicode, which Python's JSON lets through."""
    try:
        json.dumps(document, allow_nan=False, ensure_ascii=False).encode()
    except ValueError:
        raise FaultError(*_invalid_values(document, ())) from None


def _invalid_values(value: Any, path: JsonPath) -> Iterator[tuple[JsonPath, str]]:
    if isinstance(value, float) and not math.isfinite(value):
        yield path, f"the value is {json.dumps(value)}. Give a finite number; leave a limit out to make it unlimited."
    elif isinstance(value, str) and value.encode(errors="ignore").decode() != value:
        yield path, f"{value!r} is not valid Unicode. Type it again."
    else:
        for part, inner in children(value):
            yield from _invalid_values(part, path)
            yield from _invalid_values(inner, (*path, part))
