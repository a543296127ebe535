"""Work on a Dask cluster. Results either come back, or are held by the workers for later work."""

import logging
import pickle
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, partial
from operator import getitem
from threading import Lock, Thread
from typing import Any, Generic, NamedTuple, TypeVar

from graphfm.jit import ready_kernels
from graphfm.messages import InputError, require
from graphfm.threads import in_order, keep_memory_warm, thread_count

Item = TypeVar("Item")
Done = TypeVar("Done")

CONNECT_SECONDS = 10
FIRST_WORKER_SECONDS = 5.0
RESTART_SECONDS = 60.0
"""How long a run waits once all its workers have gone, since Dask may start them again."""
_NO_TRIMMING = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
"""Or Dask has its workers give back freed memory at once, and every batch asks for fresh pages."""
CURRENT: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)
"""That of the run whose ledgers are being opened. It scans the large ones."""


class Cluster:
    """It connects when it is first given work, and stays connected for as long as anything refers to it."""

    def __init__(self, scheduler: Any, threads: int | None) -> None:
        """`scheduler` is a Dask client, a scheduler's address, or "local" for workers on this machine."""
        self._scheduler, self._threads = scheduler, threads
        self._client: Any = None
        self._stack, self._lock = ExitStack(), Lock()
        # On a thread of its own, since garbage may be collected on the one that Dask needs in order to close.
        closing = weakref.finalize(self, Thread(target=self._stack.close, daemon=True).start)
        closing.atexit = False

    def close(self) -> None:
        self._stack.close()

    @property
    def client(self) -> Any:
        with self._lock:
            self._client = self._client or self._connected()
        if self._client.status != "running":
            raise InputError("The Dask client of this run has been closed. Keep it open while the result is in use.")
        return self._client

    @property
    def size(self) -> int:
        """How many tasks it works on at once."""
        return max(sum(self.client.nthreads().values()), 1)

    def map(self, work: Callable[[Any], Done], tasks: Iterable[Any]) -> Iterator[Done]:
        """In order. Where a task is `Held`, the work goes to its item."""
        start = self._starter(work)
        return in_order(lambda task: Held(self, start(task)), tasks, 2 * self.size)

    def hold(
        self, work: Callable[[Any], tuple[Sequence[Item], Done]], tasks: Iterable[Any]
    ) -> Iterator[tuple[list["Held[Item]"], Done]]:
        """As `map`, but the first part of each result stays with its worker."""
        start = self._starter(work)

        def submit(task: Any) -> _Holding:
            whole = Held[Any](self, start(task))
            return _Holding(whole, whole.then(_count_and_rest))

        return in_order(submit, tasks, 2 * self.size)

    def result(self, future: Any) -> Any:
        distributed = _required("distributed")
        had_workers = time.monotonic()
        try:
            while not _is_done_in_a_second(future):
                if self.client.nthreads() or _adapts(self.client):
                    had_workers = time.monotonic()
                elif time.monotonic() - had_workers > RESTART_SECONDS:
                    raise OSError("all the Dask workers have gone. Start some, and run again")
            return future.result()
        except distributed.KilledWorker:
            raise OSError("each Dask worker that tried one batch died. Give the workers more memory") from None
        except CancelledError:
            raise OSError("the connection to the Dask scheduler was lost. Run again") from None

    def _starter(self, work: Callable[[Any], Any]) -> Callable[[Any], Any]:
        # A task rather than scattered data, so that the scheduler can make it again if a worker dies.
        packed = self.client.submit(bytes, _required("cloudpickle").dumps(work), pure=False)

        def start(task: Any) -> Any:
            return self.client.submit(_run, packed, task.future if isinstance(task, Held) else _Box(task), pure=False)

        return start

    def _connected(self) -> Any:
        distributed = _required("distributed")
        scheduler = self._scheduler
        if isinstance(scheduler, str):
            address = self._local_cluster() if scheduler == "local" else scheduler
            try:
                own = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check --scheduler.") from None
            self._stack.callback(own.close)
        client = own if isinstance(scheduler, str) else scheduler
        deadline = time.monotonic() + FIRST_WORKER_SECONDS
        while client.status == "running" and not (client.nthreads() or _adapts(client)):
            if time.monotonic() > deadline:
                address = client.scheduler.address
                raise InputError(f"The Dask scheduler has no workers. Start some with: dask worker {address}")
            time.sleep(0.1)
        return client

    def _local_cluster(self) -> Any:
        ready_kernels()  # Or every worker would compile them for itself.
        with _required("dask").config.set(_NO_TRIMMING):
            cluster = _required("distributed").LocalCluster(
                host="127.0.0.1",
                n_workers=thread_count(self._threads),
                threads_per_worker=1,
                dashboard_address=None,
                silence_logs=logging.CRITICAL,
            )
        self._stack.callback(cluster.close)
        return cluster


@contextmanager
def scanning_on(cluster: Cluster | None) -> Iterator[None]:
    token = CURRENT.set(cluster)
    try:
        yield
    finally:
        CURRENT.reset(token)


@dataclass(frozen=True, eq=False)
class Held(Generic[Item]):
    """An item that a worker holds. If that worker dies, the scheduler has another make it again."""

    cluster: Cluster
    future: Any

    def result(self) -> Item:
        item: Item = self.cluster.result(self.future)
        return item

    __call__ = result

    def cancel(self) -> None:
        if self.future.client.status == "running":
            self.future.cancel()

    def then(self, work: Callable[[Item], Done]) -> "Held[Done]":
        return Held(self.cluster, self.cluster.client.submit(work, self.future, pure=False))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (getitem, [self.result()], 0)


class _Holding(NamedTuple):
    whole: Held[Any]
    rest: Held[tuple[int, Any]]

    def result(self) -> tuple[list[Held[Any]], Any]:
        count, rest = self.rest.result()
        return [self.whole.then(partial(_held_item, number)) for number in range(count)], rest

    def cancel(self) -> None:
        self.whole.cancel()


def _count_and_rest(whole: tuple[Sequence[Any], Done]) -> tuple[int, Done]:
    return len(whole[0]), whole[1]


def _held_item(number: int, whole: tuple[Sequence[Item], Any]) -> Item:
    return whole[0][number]


@dataclass(frozen=True)
class _Box:
    """Keeps Dask from searching a task for its own kinds of object."""

    task: Any


def _required(module: str) -> Any:
    return require(module, "dask", "Running on a cluster")


def _adapts(client: Any) -> bool:
    """Such a cluster starts its workers only once it has tasks."""
    return getattr(client.cluster, "_adaptive", None) is not None


def _is_done_in_a_second(future: Any) -> bool:
    try:
        future.exception(timeout=1)
    except TimeoutError:
        return False
    return True


def _run(packed: bytes, task: Any) -> Any:
    keep_memory_warm()
    try:
        return _unpacked(packed)(task.task if isinstance(task, _Box) else task)
    except (InputError, FileNotFoundError) as error:
        missing = error if isinstance(error, FileNotFoundError) else error.__context__
        if not isinstance(missing, FileNotFoundError):
            raise
        worker = _required("distributed").get_worker()
        raise InputError(
            f"The Dask worker {worker.address} cannot see {missing.filename or missing}. "
            "Keep the ledgers, the outputs and TMPDIR where every machine has them under the same path, or use S3."
        ) from None


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)
