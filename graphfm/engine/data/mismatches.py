"""Finds files that seem to have events in common, but whose occurrences stay apart."""

from collections.abc import Sequence

import polars as pl

from graphfm.engine.data.rows import Occurrences
from graphfm.jit import Ints
from graphfm.messages import some_of

Files = Sequence[Sequence[str]]
"""The files of each source."""
_RESULT = "Those are separate occurrences, so the tail may be too low."


def at_other_times(rows: pl.DataFrame, files: Files) -> str | None:
    """A warning if files have the same events, but mostly at different times.

    Each row has a `source`, an `event` in a trial, and the `joint` occurrence that it is in.
    """
    sources = pl.col("source").n_unique()
    of_events = (
        rows.with_columns(in_event=sources.over("event"), in_joint=sources.over("joint"))
        .filter(pl.col("in_event") > 1)
        .group_by("source", "event")
        .agg(is_apart=pl.col("in_joint").max() < pl.col("in_event").first(), is_alone=pl.col("in_joint").max() == 1)
    )
    shares = of_events.group_by("source").agg(pl.col("is_apart", "is_alone").mean())
    apart = shares.filter(pl.col("is_apart") > 0.5).sort(-pl.col("is_alone"), "source")["source"].to_list()
    if len(apart) == 1:  # The warning must also name the sources that it is apart from.
        apart += shares["source"].sort().to_list()
    names = _names(apart, files)
    if len(names) < 2:
        return None
    return (
        f"{some_of(names)} share events in a trial, but mostly at other times. {_RESULT} "
        "If they are one, give --join event."
    )


def spelt_otherwise(occurrences: Occurrences, source: Ints, files: Files) -> str | None:
    """A warning if files have keys such as 101, 000101 and EV101 in one trial at one time."""
    if not occurrences.texts:
        return None
    key = occurrences.keys("key").cast(pl.String)
    rows = pl.DataFrame({"trial": occurrences.trial, "time": occurrences.time, "key": key, "source": source})
    digits = pl.col("key").str.replace_all(r"[^\d/]", "").str.replace_all(r"(^|/)0+", "${1}")
    alike = ["trial", "time", "digits"]
    rows = rows.with_columns(digits=digits).filter(pl.col("digits") != "")
    is_respelt = pl.col("source").n_unique().over(alike) > pl.col("source").n_unique().over(*alike, "key")
    rows = rows.with_columns(is_respelt=is_respelt)
    found = rows.filter(pl.col("is_respelt").any().over(alike), pl.col("is_respelt").mean().over("source") > 0.5)
    if found.is_empty():
        return None
    others = rows.join(found.head(1), on=alike, how="semi").unique("key", maintain_order=True, keep="first")
    names = _names(others["source"].to_list(), files)
    if len(names) < 2:
        return None
    return (
        f"{some_of(names)} seem to spell their events differently, as {' and '.join(others['key'].head(2))}. "
        f"{_RESULT} If they are one, give --join time, or spell them alike."
    )


def _names(sources: Sequence[int], files: Files) -> list[str]:
    return list(dict.fromkeys(file for source in sources for file in files[source]))
