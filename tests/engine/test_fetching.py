"""A book's small Parquet files are read ahead of their contracts, several to a query."""

import os

import polars as pl
import pytest
from support import near, op

import graphfm as gf
from graphfm.engine.running import schedule

CEDANTS, TRIALS = 20, 4


@pytest.fixture
def book(tmp_path):
    """Cedant n loses 100 + n in trial 1 and 200 + n in trial 3. Their columns differ, and so does their order."""
    for n in range(CEDANTS):
        rows = pl.DataFrame({"Trial": [1, 3], "Day": [5, 6], "Loss": [100 + n, 200 + n], "Peril": ["WS", "EQ"]})
        rows.select(["Loss", "Day", "Trial"] if n % 3 else rows.columns).write_parquet(tmp_path / f"{n}.parquet")
    return [op("Layer", attachment_value=50, losses=str(tmp_path / f"{n}.parquet")) for n in range(CEDANTS)]


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("rows", "trials"), [(500_000, 4), (3, 4), (1, 4), (500_000, 2)])
def test_each_contract_gets_its_own_rows_however_the_files_are_grouped(book, monkeypatch, rows, trials, threads):
    monkeypatch.setattr(schedule, "BATCH_ROWS", rows)
    monkeypatch.setattr(schedule, "BATCH_TRIALS", trials)
    pooled = op("Layer", attachment_value=50, losses=[each["losses"] for each in book[:2]])
    found = [each.loss for each in gf.evaluate([*book, pooled], trials=TRIALS, threads=threads).metrics().results]
    assert found[:-1] == near([(50 + n + 150 + n) / TRIALS for n in range(CEDANTS)])
    assert found[-1] == near((201 - 50 + 401 - 50) / TRIALS)


def test_a_damaged_file_is_named_among_those_of_its_query(book, tmp_path):
    result, file = gf.evaluate(book, trials=TRIALS), tmp_path / "7.parquet"
    status = file.stat()
    file.write_bytes(bytes(status.st_size))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(gf.InputError, match=r"7\.parquet: cannot be read as Parquet"):
        result.metrics()


def test_a_file_that_has_changed_or_gone_is_named(book, tmp_path):
    result, file = gf.evaluate(book, trials=TRIALS), tmp_path / "7.parquet"
    pl.DataFrame({"Trial": [1, 2, 3], "Day": 5, "Loss": 900}).write_parquet(file)
    with pytest.raises(gf.InputError, match=r"7\.parquet has changed"):
        result.metrics()
    file.unlink()
    with pytest.raises(gf.InputError, match=r"7\.parquet"):
        result.metrics()
