"""Kernels: loops that run as plain Python while a run is small, and are compiled by numba once it is not.

Each has one signature, read from its annotations, so that it is compiled only once.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from threading import Lock, Thread, current_thread, main_thread
from time import monotonic
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import numpy as np
import numpy.typing as npt


class Array(NamedTuple):
    """What the compiler must know of an array."""

    dtype: Any
    ndim: int = 1
    writable: bool = False


Floats = Annotated[npt.NDArray[np.float64], Array(np.float64)]
Longs = Annotated[npt.NDArray[np.int64], Array(np.int64)]
Ints = Annotated[npt.NDArray[np.int32], Array(np.int32)]
Flags = Annotated[npt.NDArray[np.bool_], Array(np.bool_)]
Grid = Annotated[npt.NDArray[np.float64], Array(np.float64, 2)]
OutFloats = Annotated[npt.NDArray[np.float64], Array(np.float64, writable=True)]
OutLongs = Annotated[npt.NDArray[np.int64], Array(np.int64, writable=True)]
OutInts = Annotated[npt.NDArray[np.int32], Array(np.int32, writable=True)]
OutFlags = Annotated[npt.NDArray[np.bool_], Array(np.bool_, writable=True)]
OutGrid = Annotated[npt.NDArray[np.float64], Array(np.float64, 2, writable=True)]

Function = TypeVar("Function", bound=Callable[..., Any])
PLAIN_ELEMENTS = 600_000
"""Python takes about as long over so many elements of arrays as numba takes to start."""
UNCOMPILED_ELEMENTS = 4_000_000
"""And over so many, a third of the time that it takes to compile a run's kernels."""
_READYING = Lock()


class Kernel:
    spent: float = 0
    """The elements that this process has given to kernels."""
    seconds_compiling: float = 0

    def __init__(self, function: Callable[..., Any], cost: float) -> None:
        self.function, self.cost = function, cost
        self._code: Any = None
        self._was_sought = False

    def __call__(self, *arguments: Any) -> Any:
        if self._code is None and self.cost < math.inf:
            Kernel.spent += self.cost * (1 + _elements(arguments))
            if Kernel.spent < PLAIN_ELEMENTS or (Kernel.spent < UNCOMPILED_ELEMENTS and not self._is_saved()):
                return self.plain(*arguments)
        return (self._code or self.ready())(*arguments)

    def plain(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            count = self.function(*map(_with_fields, arguments))
        return count if count is None else int(count)

    def ready(self) -> Any:
        with _READYING:
            began = monotonic()
            self._code = self._code or _undisturbed(_compiled, self.function)
            Kernel.seconds_compiling += monotonic() - began
        return self._code

    def _is_saved(self) -> bool:
        with _READYING:
            if not self._was_sought:
                self._code, self._was_sought = self._code or _undisturbed(_saved, self.function), True
        return self._code is not None


def _undisturbed(work: Callable[[Any], Any], function: Callable[..., Any]) -> Any:
    """A signal raises its exception on the main thread. Inside LLVM, that may keep a lock that workers wait for."""
    if current_thread() is not main_thread():
        return work(function)
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work, function).result()


def _compiled(function: Callable[..., Any]) -> Any:
    from graphfm.compiler import compiled

    return compiled(function)


def _saved(function: Callable[..., Any]) -> Any:
    from graphfm.compiler import saved

    return saved(function)


_KERNELS: list[Kernel] = []


def costing(cost: float) -> Callable[[Function], Function]:
    """Marks a kernel that does `cost` times the usual work for each element that it is given."""

    def mark(function: Function) -> Function:
        _KERNELS.append(Kernel(function, cost))
        return cast("Function", _KERNELS[-1])

    return mark


kernel = costing(1)
compiled_kernel = costing(math.inf)
"""For one that calls functions such as lgamma, which Python and numba round differently."""


def expect(elements: int) -> None:
    """A run that will plainly be large is compiled from its start. numba is imported while its files are read."""
    if elements > PLAIN_ELEMENTS:
        if Kernel.spent <= PLAIN_ELEMENTS:
            Thread(target=import_module, args=["graphfm.compiler"]).start()
        Kernel.spent = max(Kernel.spent, elements)


def ready_kernels() -> None:
    """Compile or load now every kernel that has been imported."""
    for each in _KERNELS:
        each.ready()


def _elements(value: Any) -> int:
    return sum(map(_elements, value)) if isinstance(value, tuple) else getattr(value, "size", 0)


def _with_fields(value: Any) -> Any:
    """Kernels read a record's fields as attributes."""
    if isinstance(value, tuple):
        return type(value)(*map(_with_fields, value))
    return value.view(np.recarray) if isinstance(value, np.ndarray) and value.dtype.names else value
