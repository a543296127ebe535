"""Outputs appear whole or not at all, and the kernel cache survives what users do to it."""

import gzip
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import polars as pl
import pytest
from support import EVERYTHING, EXAMPLES, FHCF, GRAPHFM, ROOT, losses, op, posix

LEDGER = EXAMPLES / "losses.csv"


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


INTERRUPTED_IN_LLVM = """
import _thread, threading, time
from llvmlite.binding import ffi, get_process_triple
from graphfm.engine.kernels.flows import add_at
import graphfm.compiler

signals = [_thread.interrupt_main]

def interrupt_once():
    if signals:
        signals.pop()()
        time.sleep(0.1)

ffi.register_lock_callback(interrupt_once, lambda: None)
try:
    add_at.ready()
except KeyboardInterrupt:
    worker = threading.Thread(target=get_process_triple, daemon=True)
    worker.start()
    worker.join(20)
    print("stuck" if worker.is_alive() else "free")
"""


def test_an_interrupt_while_a_kernel_is_readied_leaves_no_worker_stuck():
    handled = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    assert subprocess.check_output([sys.executable, "-c", handled + INTERRUPTED_IN_LLVM]).strip() == b"free"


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


KERNEL = """
from graphfm.jit import Floats, compiled_kernel
import numpy as np

@compiled_kernel
def first(values: Floats) -> float:
    return values[0]

print(first(np.full(1, 7.0)))
"""


def start_kernel(script, **environment):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | environment
    return subprocess.Popen(
        [sys.executable, script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment, cwd=ROOT
    )


def test_two_first_runs_at_once_and_a_damaged_cache(write, tmp_path):
    script = write("k.py", KERNEL)
    outputs = [process.communicate()[0] for process in [start_kernel(script), start_kernel(script)]]
    assert all(text.endswith("7.0\n") for text in outputs) and any("compiling kernels" in text for text in outputs)
    assert start_kernel(script).communicate()[0] == "7.0\n"
    for file in tmp_path.glob("__pycache__/*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert start_kernel(script).communicate()[0].endswith("7.0\n")
    assert start_kernel(script).communicate()[0] == "7.0\n"


@posix
def test_an_install_that_cannot_be_written_to(write, tmp_path):
    # A file in the folder's place stops even root.
    script, blocked = write("k.py", KERNEL), str(write("__pycache__", ""))
    start_kernel(script, XDG_CACHE_HOME=str(tmp_path / "home")).communicate()
    assert start_kernel(script, XDG_CACHE_HOME=str(tmp_path / "home")).communicate()[0] == "7.0\n"
    nowhere = start_kernel(script, XDG_CACHE_HOME=blocked, HOME=blocked).communicate()[0]
    assert "NUMBA_CACHE_DIR" in nowhere and nowhere.endswith("7.0\n")


LAYER = """
import sys
import graphfm as gf

if len(sys.argv) > 2:
    import graphfm.compiler

    graphfm.compiler.TRIED = (0, 0), (0, 0)
trials = int(sys.argv[1])
losses = {"Trial": range(1, trials + 1), "Day": [1.0] * trials, "Loss": [70.0] * trials}
layer = {"_schema": "Layer_1.0", "attachment_value": 20, "limit_value": 100}
print(gf.evaluate(layer, losses, trials=trials).to_polars()["Value"].mean(), "numba" in sys.modules)
"""


def run_layer(script, cache, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    ran = subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True, env=environment)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.split()


def test_a_small_run_compiles_nothing(write, tmp_path):
    assert run_layer(write("layer.py", LAYER), tmp_path / "cache", "100") == [str(20.0 - 70), "False"]
    assert not (tmp_path / "cache").exists()


def test_a_numba_that_was_not_tried_compiles_and_loads_by_its_public_api(write, tmp_path):
    script, cache = write("layer.py", LAYER), tmp_path / "cache"
    assert run_layer(script, cache, "500000", "untried") == [str(20.0 - 70), "True"]
    saved = {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}
    assert run_layer(script, cache, "500000", "untried") == [str(20.0 - 70), "True"]
    assert saved and saved == {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}
