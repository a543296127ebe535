"""Which years a view takes its extra occurrences from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from graphfm.jit import Floats, Longs
from graphfm.sources.hashing import combined, uniforms


@dataclass(frozen=True, eq=False)
class TrialYears:
    """The trials of a run. All the samples of one period are one year."""

    trials: range
    samples: int
    weights: Floats | None
    seed: int

    @property
    def count(self) -> int:
        return len(self.trials) // self.samples

    def of(self, trials: Longs) -> Longs:
        return (trials - self.trials.start) // self.samples

    def donors(self, trials: range, copy: int) -> Longs:
        """The trial that each of these takes copies from. They lie together, so that they can be read as one range."""
        own = np.arange(trials.start, trials.stop)
        year = self.of(own)
        shift = float(uniforms(combined(self.seed, copy), 0)[0])
        if self.weights is None:
            donor = (year + 1 + int(shift * (self.count - 1))) % self.count
        else:
            # A year is given as often as it is likely, which keeps the mean.
            start, end = self._edges.take(year), self._edges.take(year + 1)
            point = (start + (end - start) * uniforms(combined(self.seed, copy, year), 0) + 0.25 + shift / 2) % 1
            donor = np.searchsorted(self._edges, point, "right").clip(1, self.count) - 1
        return own + (donor - year) * self.samples

    def spans(self, donors: Longs) -> list[range]:
        """One range that holds them all, or two where they go round from the last year to the first."""
        ordered = np.sort(donors)
        gaps = np.diff(ordered, prepend=ordered[:1])
        parts = np.split(ordered, [gaps.argmax()]) if gaps.max(initial=0) > 1 else [ordered]
        return [range(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]

    @cached_property
    def _edges(self) -> Floats:
        assert self.weights is not None
        return np.append(0, np.cumsum(self.weights.reshape(-1, self.samples).sum(axis=1)))
