"""The time that a search may take, and its progress."""

import math
from collections.abc import Callable
from time import monotonic

from graphfm.jit import Kernel

Progress = Callable[[float, float | None, float | None], None]
"""Takes the seconds so far, and where they are known the best profit and the most that there can be."""


def _now() -> float:
    """It stands still while kernels compile, so that a first run searches for as long as any other."""
    return monotonic() - Kernel.seconds_compiling


class Deadline:
    def __init__(self, seconds: float | None, progress: Progress | None) -> None:
        self._began = _now()
        self._seconds = seconds or math.inf
        self._progress = progress
        self.has_run_out = False
        """Whether something was cut short."""
        self.shows_profit = True
        """It is off while the profits are only those of an approximation."""

    @property
    def left(self) -> float:
        return max(self._seconds - (_now() - self._began), 1e-3)

    def is_over(self) -> bool:
        self.has_run_out = _now() - self._began >= self._seconds
        return self.has_run_out

    def show(self, best: float | None = None, bound: float | None = None) -> None:
        if self._progress:
            if not self.shows_profit:
                best = bound = None
            self._progress(_now() - self._began, best, bound)
