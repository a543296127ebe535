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
from graphfm import cluster
from graphfm.engine.kernels.lanes import BLOCK
from graphfm.engine.running import schedule
from graphfm.files import table
from graphfm.sources.tables import runs, spill
from graphfm.sources.tables.scan import Scan
from graphfm.sources.tables.stores import ParquetStore

pytestmark = pytest.mark.slow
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
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 300)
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


def test_workers_hold_a_book_and_apply_its_retro(client, monkeypatch, tmp_path):
    monkeypatch.setattr(schedule, "BATCH_ROWS", 4000)
    book, flags = EXAMPLES / "book" / "treaties.csv", {"trials": 1000, "rates": EXAMPLES / "book" / "rates.csv"}
    here, there = (gf.evaluate(book, **flags, **where) for where in ({"threads": 1}, {"client": client}))
    assert there.publish(save=tmp_path / "r", by="Desk", result=True) == here.publish(by="Desk", result=True)
    ranges = there.rollup().data.ranges
    assert len(ranges) > 1 and all(isinstance(each, cluster.Held) for each in ranges)
    assert gf.read_rollup(tmp_path / "r").by_trial().equals(here.rollup().by_trial())
    assert there.events().to_json()["events"] == here.events().to_json()["events"]


@pytest.fixture
def large(tmp_path, monkeypatch):
    """Writes a table that is scanned in several tasks."""
    monkeypatch.setattr(spill, "MEMORY_ROWS", 10)
    monkeypatch.setattr(runs, "MEMORY_BYTES", 0)
    monkeypatch.setattr(table, "CHUNK_ROWS", 8)

    def write(**changes):
        trial = np.arange(100) // 2 + 1
        rows = {"Trial": trial, "Time": START + np.arange(100.0), "Value": -1000.0 * trial, "Type": ["Loss"] * 100}
        pl.DataFrame(rows | changes).write_parquet(tmp_path / "large.parquet")
        return tmp_path / "large.parquet"

    return write


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"Trial": np.arange(100) % 50 + 1},
        {"Trial": np.r_[1:41, 1:51, 41:51]},
        {"Type": ["Loss"] * 90 + ["Fee", "FEE"] * 5},
        {"Weight": np.repeat([0.01, 0.03], 50)},
    ],
)
def test_workers_count_their_own_trials(client, large, monkeypatch, changes):
    path, absorbed, absorb = large(**changes), [], Scan.absorb
    monkeypatch.setattr(Scan, "absorb", lambda scan, later: absorbed.append(later.rows) or absorb(scan, later))
    here, there = (gf.evaluate(op("LossSet"), path, trials=50, **where) for where in ({}, {"client": client}))
    assert there.metrics() == here.metrics() and sum(absorbed) >= 100 - 8
    assert there.to_polars().equals(here.to_polars())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Trial": np.r_[1:100, 700]}, "row 100: Trial is 700"),
        ({"Trial": np.r_[1:100, 1], "Weight": [0.01] * 99 + [0.5]}, "row 100: Weight is 0.5"),
    ],
)
def test_a_worker_names_the_row_at_fault(client, large, changes, words):
    with pytest.raises(gf.InputError, match=words):
        gf.evaluate(op("LossSet"), large(**changes), trials=100, client=client)


def test_a_scheduler_with_no_workers_and_a_closed_client(ledger, monkeypatch):
    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.2)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as empty:
        with Client(empty, set_as_default=False) as own, pytest.raises(gf.InputError, match="has no workers"):
            gf.evaluate(FHCF, ledger, client=own).metrics()
        with pytest.raises(gf.InputError, match="has been closed"):
            gf.evaluate(FHCF, ledger, client=own).metrics()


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
