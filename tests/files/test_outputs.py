"""Outputs appear whole or not at all."""

import gzip
import os
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import polars as pl
import pytest
from support import EVERYTHING, EXAMPLES, FHCF, GRAPHFM, losses, op, posix

LEDGER = EXAMPLES / "losses.csv"


@pytest.mark.slow
def test_every_format_holds_the_same_rows(cli, write):
    write("m.json", FHCF)
    for name in ("out.csv", "out.csv.gz", "out.parquet", "parts/"):
        assert cli("run", "m.json", LEDGER, "--trials", 1000, "-o", name).code == 0
    rows = pl.read_parquet("out.parquet")
    assert rows.columns == ["Trial", "Time", "Type", "Value", "EventId", "Region"]
    assert rows.equals(pl.read_parquet("parts")) and rows.equals(pl.read_csv("out.csv"))
    assert gzip.decompress(Path("out.csv.gz").read_bytes()) == Path("out.csv").read_bytes()


def test_a_failed_run_leaves_every_output_as_it_was(cli, write, tmp_path):
    write("out.csv", "earlier")
    write("m.json", op("CalcRule", calcrule_id=100))
    losses(5, -5).write_csv("l.csv")
    assert cli("run", "m.json", "l.csv", "-o", "out.csv", "--report", "r.html").refused("recovery")
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["l.csv", "m.json", "out.csv"]


@posix
def test_an_output_that_is_also_an_input_is_refused(cli, write):
    shutil.copy(LEDGER, "l.csv")
    Path("link.csv").symlink_to("l.csv")
    write("m.json", op("LossSet", path="l.csv"))
    for flags in (["-o", "l.csv"], ["-o", "link.csv"], ["--report", "m.json"]):
        assert cli("run", "m.json", *flags).refused("also an input")
    assert Path("l.csv").read_bytes() == LEDGER.read_bytes()


@posix
def test_pipes_are_read_and_written_directly(cli, write):
    for name in ("in", "out"):
        os.mkfifo(name)
    received = []
    threads = [
        threading.Thread(target=Path("in").write_text, args=["Trial,Loss\n1,5\n"], daemon=True),
        threading.Thread(target=lambda: received.append(Path("out").read_text()), daemon=True),
    ]
    for thread in threads:
        thread.start()
    assert cli("run", write("m.json", EVERYTHING), "in", "-o", "out").code == 0
    threads[1].join(10)
    assert received == ["Trial,Time,Type,Value\n1,0.0,Loss,-5.0\n"] and Path("out").is_fifo()


def long_run(write, tmp_path):
    """A command that writes for minutes, over an earlier file."""
    write("out.csv", "earlier")
    book = write("m.json", [FHCF] * 20)
    return [*GRAPHFM, "run", str(book), str(LEDGER), "--trials", "90000000", "-o", str(tmp_path / "out.csv")]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
@posix
def test_an_earlier_file_survives_a_signal(write, tmp_path, name):
    def interruptible():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(long_run(write, tmp_path), stderr=subprocess.PIPE, preexec_fn=interruptible) as process:
        while not any(file.stat().st_size for file in tmp_path.glob(".graphfm-*/out.csv")):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.Signals[name])
        assert b"Traceback" not in process.stderr.read()
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert name == "SIGKILL" or not list(tmp_path.glob(".graphfm-*"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
@posix
def test_an_earlier_file_survives_a_full_disk(write, tmp_path, name):
    def no_room():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    command = [*GRAPHFM, "run", write("m.json", EVERYTHING), LEDGER, "-o", write(name, "earlier")]
    ran = subprocess.run(command, capture_output=True, text=True, preexec_fn=no_room)
    assert ran.returncode == 1 and "No output file was changed" in ran.stderr and "Traceback" not in ran.stderr
    assert (tmp_path / name).read_text() == "earlier"


@pytest.mark.slow
@posix
def test_a_long_run_shows_progress_on_a_terminal(write, tmp_path):
    import pty

    screen, terminal = pty.openpty()
    with subprocess.Popen(long_run(write, tmp_path), stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        while b"Evaluating" not in shown:
            shown += os.read(screen, 1000)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
