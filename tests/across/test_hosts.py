"""A cluster of several hosts, some of which fail."""

import json

import numpy as np
import polars as pl
import pytest
from hosts import SCHEDULER, can_be_built, hosts
from support import op

import graphfm as gf

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not can_be_built(), reason="network namespaces need root and iproute2"),
]
TRIALS = 2000
FAILING_RUN = """
import json, os, signal, subprocess, sys
import graphfm as gf

book, scheduler, folder, killed, cut_off = sys.argv[1:]

def fail(done, total):
    if done == 2:
        os.kill(int(killed), signal.SIGKILL)
        subprocess.run(["ip", "-n", cut_off, "link", "set", "eth0", "down"], check=True)

found = gf.evaluate(book, trials=2000, scheduler=scheduler, progress=fail).publish(save=folder, by="Region")
print(json.dumps([each.tail[0].aep_tvar for each in (*found.results, *found.net_groups, found.book, found.net)]))
"""


@pytest.fixture
def book(write, tmp_path):
    """Two cedants' files of 200 occurrences a trial, under a retro."""
    rng, count = np.random.default_rng(1), 200 * TRIALS
    (tmp_path / "ledgers").mkdir()
    for name in "ab":
        rows = {"Trial": np.arange(count) // 200 + 1, "Day": np.arange(count) % 200, "EventId": np.arange(count)}
        rows |= {"Region": rng.integers(3, size=count), "Loss": rng.lognormal(3, 1, count)}
        pl.DataFrame(rows).write_parquet(tmp_path / "ledgers" / f"{name}.parquet")
    contracts = [op("Layer", id=name, losses=f"ledgers/{name}.parquet", limit_value=90) for name in "ab"]
    return write("book.json", op("Book", contracts=contracts, retro=[[op("Layer", attachment_value=100)]]))


def test_a_run_outlives_a_killed_worker_and_a_cut_link(book, tmp_path):
    with hosts(3) as cluster:
        (_, killed), (cut_off, _), _ = cluster.workers.items()
        before = cluster.client_bytes()
        ran = cluster.run("-c", FAILING_RUN, book, SCHEDULER, tmp_path / "rollup", killed.pid, cut_off)
        moved = cluster.client_bytes() - before
        assert ran.returncode == 0 and killed.poll() is not None, ran.stderr
    here = gf.evaluate(book, trials=TRIALS).metrics(by="Region")
    expected = [each.tail[0].aep_tvar for each in (*here.results, *here.net_groups, here.book, here.net)]
    assert json.loads(ran.stdout) == expected
    assert gf.read_rollup(tmp_path / "rollup").metrics().net == here.net
    assert moved < 8 * 2 * 200 * TRIALS  # Less than the bare amounts of the occurrences.


def test_no_workers_and_a_file_out_of_sight_are_reported(book, tmp_path):
    command = "-m", "graphfm", "run", book, "--trials", TRIALS, "--scheduler", SCHEDULER
    with hosts(0) as cluster:
        ran = cluster.run(*command)
        assert ran.returncode == 2 and "has no workers" in ran.stderr
        cluster.add_worker(hidden=tmp_path / "ledgers")
        cluster.wait_for_workers()
        ran = cluster.run(*command)
        assert ran.returncode == 2 and f"cannot see {tmp_path}/ledgers/" in ran.stderr and "Traceback" not in ran.stderr
