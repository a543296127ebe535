"""Work on a Dask cluster."""

import logging
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

from graphfm.jit import ready_kernels
from graphfm.messages import InputError, require
from graphfm.threads import in_order, keep_memory_warm, thread_count

CONNECT_SECONDS = 10
_NO_TRIMMING = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
"""Or Dask has its workers give back freed memory at once, and every batch asks for fresh pages."""


def on_cluster(work: Callable[[Any], Any], tasks: Iterable[Any], scheduler: Any, threads: int | None) -> Iterator[Any]:
    """`scheduler` is a Dask client, a scheduler's address, or "local" for a cluster that lasts as long as the run."""
    distributed = _required("distributed")
    with ExitStack() as stack:
        client = _connect(distributed, scheduler, threads, stack) if isinstance(scheduler, str) else scheduler
        # A task rather than scattered data, so that the scheduler can make it again if a worker dies.
        packed = client.submit(bytes, _required("cloudpickle").dumps(work))
        window = 2 * max(sum(client.nthreads().values()), 1)
        yield from in_order(lambda task: client.submit(_run, packed, task, pure=False), tasks, window)


def _required(module: str) -> Any:
    return require(module, "dask", "Running on a cluster")


def _connect(distributed: Any, scheduler: str, threads: int | None, stack: ExitStack) -> Any:
    if scheduler == "local":
        ready_kernels()  # Or every worker would compile them for itself.
        with _required("dask").config.set(_NO_TRIMMING):
            cluster = distributed.LocalCluster(
                host="127.0.0.1",
                n_workers=thread_count(threads),
                threads_per_worker=1,
                dashboard_address=None,
                silence_logs=logging.CRITICAL,
            )
        return stack.enter_context(distributed.Client(stack.enter_context(cluster), set_as_default=False))
    try:
        return stack.enter_context(distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check --scheduler.") from None


def _run(packed: bytes, task: Any) -> Any:
    keep_memory_warm()
    return _unpacked(packed)(task)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)
