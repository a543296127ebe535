"""Kernels are compiled only when needed, and their cache survives what users do to it."""

import os
import subprocess
import sys

import pytest
from support import ROOT, posix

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


@pytest.mark.slow
def test_an_interrupt_while_a_kernel_is_readied_leaves_no_worker_stuck():
    handled = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    assert subprocess.check_output([sys.executable, "-c", handled + INTERRUPTED_IN_LLVM]).strip() == b"free"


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


@pytest.mark.slow
def test_two_first_runs_at_once_and_a_damaged_cache(write, tmp_path):
    script = write("k.py", KERNEL)
    outputs = [process.communicate()[0] for process in [start_kernel(script), start_kernel(script)]]
    assert all(text.endswith("7.0\n") for text in outputs) and any("compiling kernels" in text for text in outputs)
    assert start_kernel(script).communicate()[0] == "7.0\n"
    for file in tmp_path.glob("__pycache__/*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert start_kernel(script).communicate()[0].endswith("7.0\n")
    assert start_kernel(script).communicate()[0] == "7.0\n"


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_small_run_compiles_nothing(write, tmp_path):
    assert run_layer(write("layer.py", LAYER), tmp_path / "cache", "100") == [str(20.0 - 70), "False"]
    assert not (tmp_path / "cache").exists()


@pytest.mark.slow
def test_a_numba_that_was_not_tried_compiles_and_loads_by_its_public_api(write, tmp_path):
    script, cache = write("layer.py", LAYER), tmp_path / "cache"
    assert run_layer(script, cache, "500000", "untried") == [str(20.0 - 70), "True"]
    saved = {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}
    assert run_layer(script, cache, "500000", "untried") == [str(20.0 - 70), "True"]
    assert saved and saved == {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_anything_that_it_reads_changes(write):
    part = "CODE = {}\ndef code(): return CODE + {}\n"
    script = "from graphfm.jit import compiled_kernel\nfrom part import code\n"
    script = write("k.py", script + "@compiled_kernel\ndef get(n: int) -> int: return code()\nprint(get(0))")
    for constant, literal in [(1, 0), (2, 0), (2, 10)]:
        write("part.py", part.format(constant, literal))
        ran = subprocess.run([sys.executable, "-B", script], capture_output=True, text=True, check=True)
        assert int(ran.stdout) == constant + literal
