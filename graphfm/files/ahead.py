"""Read the next chunk while the last is being worked on."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import polars as pl


def read_ahead(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    context = copy_context()  # So that the reader's notes and warnings reach the record, and --strict.

    def next_frame() -> pl.DataFrame | None:
        return context.run(lambda: next(frames, None))

    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next_frame)
        while (frame := coming.result()) is not None:
            coming = pool.submit(next_frame)
            yield frame
