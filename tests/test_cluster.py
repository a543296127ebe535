"""A real Dask cluster on loopback gives the bits that one thread does."""

import os
import signal
import socket
from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster
from support import EXAMPLES, FHCF, START, op, posix

import graphfm as gf
from graphfm.engine.kernels.lanes import BLOCK
from graphfm.engine.running import cluster, schedule
from graphfm.sources.tables.stores import ParquetStore

BOOK = [
    *(FHCF | {"occurrence_attachment_value": 3000 * n} for n in range(5)),
    op("PerRisk", by="Region", limit_value=9000),
]


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local,
        Client(local) as client,
    ):
        yield client


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 40)
    gf.read_ledger(EXAMPLES / "losses.csv", 1000).write(tmp_path / "l.parquet", START)
    return gf.read_ledger(tmp_path / "l.parquet", 1000)


def test_one_thread_all_threads_and_a_cluster_agree(client, ledger, tmp_path):
    assert isinstance(ledger.piece(ledger.trials, (), 0, is_remote=True).source.store, ParquetStore)
    one, *others = (gf.evaluate(BOOK, ledger, **where) for where in ({"threads": 1}, {}, {"client": client}))
    for n, result in enumerate(others):
        assert result.metrics(by="Region") == one.metrics(by="Region")
        assert result.publish(f"{tmp_path}/parts{n}/") == one.publish(f"{tmp_path}/own{n}/")
        assert pl.read_parquet(tmp_path / f"parts{n}").equals(one.to_polars())


def test_the_tails_of_many_lanes_come_back_from_a_cluster(client, ledger):
    book = [FHCF | {"occurrence_attachment_value": 1000 * n} for n in range(BLOCK)]
    here, there = (gf.evaluate(book, ledger, **where).metrics([20]) for where in ({"threads": 1}, {"client": client}))
    assert there == here and here.results[-1].tail[0].aep_tvar > 0


def test_a_book_on_its_own_files(client, tmp_path):
    rows = pl.read_csv(EXAMPLES / "losses.csv")
    for n in range(3):
        part = rows.gather_every(3, n)
        part.write_parquet(tmp_path / f"{n}.parquet") if n else part.write_csv(tmp_path / f"{n}.csv")
    book = [terms | {"losses": path} for path in sorted(tmp_path.iterdir()) for terms in BOOK[3:]]
    here, there = (gf.evaluate(book, trials=1000, **where) for where in ({"threads": 1}, {"client": client}))
    assert there.publish(tmp_path / "out.csv") == here.publish()
    assert there.to_polars().equals(here.to_polars())


def test_an_event_loss_table(client, monkeypatch):
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 3000)
    files = EXAMPLES / "event_tower.csv", EXAMPLES / "event_losses.csv"
    assert gf.evaluate(*files, trials=9000, client=client).metrics() == gf.evaluate(*files, trials=9000).metrics()


def test_contracts_that_name_others(client):
    here, there = (gf.evaluate(EXAMPLES / "wordings.csv", trials=1000, **at) for at in ({}, {"client": client}))
    assert there.metrics() == here.metrics()


def test_a_portfolio_on_a_cluster(client):
    rows = gf.read_ledger(EXAMPLES / "location_losses.csv", 1000)
    assert gf.run_oed(EXAMPLES / "oed", rows, level="treaty", scheduler=client).equals(
        gf.run_oed(EXAMPLES / "oed", rows, level="treaty")
    )


@posix
def test_a_worker_that_is_killed_in_mid_run_changes_nothing(client, ledger, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    @dataclass(frozen=True)
    class Fatal(gf.ops.CustomOperation):
        def apply(self, occurrences):
            if os.getpid() != parent and occurrences.trial[0] > 500 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return np.maximum(occurrences.value, -20_000)

    graph = gf.Graph()
    graph.add(Fatal())
    assert (
        gf.evaluate(graph, ledger, client=client).publish(tmp_path / "out.parquet")
        == gf.evaluate(graph, ledger).metrics()
    )
    assert marker.exists()
    assert pl.read_parquet(tmp_path / "out.parquet").equals(gf.evaluate(graph, ledger).to_polars())


def test_the_command_line_takes_an_address_or_local(client, ledger, cli, write):
    arguments = "run", write("m.json", BOOK), "l.parquet", "--trials", 1000, "--json"
    expected = cli(*arguments, "--threads", 1).json
    assert cli(*arguments, "--scheduler", client.scheduler.address).json == expected
    assert cli(*arguments, "--scheduler", "local").json == expected


def test_a_scheduler_that_does_not_answer(cli, write, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert cli("run", write("m.json", FHCF), EXAMPLES / "losses.csv", "--scheduler", address).refused(
            "No Dask scheduler"
        )


def test_a_loss_model_and_a_file_under_a_view(client, ledger):
    count, size = {"kind": "poisson", "mean": 4}, {"kind": "pareto", "minimum": 5000, "alpha": 2}
    lines = [{"id": "a", "count": count, "severity": size}, {"id": "b", "total": size}]
    model = op("LossModel", lines=lines, correlations=[["a", "b", 0.5]])
    for losses in (model, ledger):
        options = {"trials": 1000, "view": [{"severity": 1.1, "frequency": 2.3}]}
        here, there = (
            gf.evaluate(BOOK[:5], losses, **options, **where) for where in ({"threads": 1}, {"client": client})
        )
        assert there.publish() == here.publish()
        assert there.to_polars().equals(here.to_polars())
