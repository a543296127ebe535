"""A ledger's trials, from the periods that it has and their samples."""

from typing import NamedTuple

from graphfm import limits
from graphfm.jit import Longs
from graphfm.ledger.facts import TrialSet
from graphfm.ledger.source import Source
from graphfm.ledger.weights import StatedWeights
from graphfm.messages import InputError, note
from graphfm.sources.options import ReadOptions
from graphfm.sources.samples import OneSample, SamplesAsTrials


class Sampling(NamedTuple):
    """What is made of an ORD table's samples. With no field set, it has none."""

    column: str | None = None
    only: int | None = None
    """The value in that column of the only rows to read."""
    samples: int | None = None
    """Or else how many samples each period has, each of which is a trial."""
    has_mean: bool = False

    def applied(self, source: Source, periods: range, weight_column: str | None) -> Source:
        if self.column and self.samples:
            return SamplesAsTrials(source, self.column, self.samples, periods.start, self.has_mean, weight_column)
        if self.column and self.only is not None:
            return OneSample(source, self.column, self.only)
        return source


def resolve_periods(name: str, seen: Longs, options: ReadOptions, ledger_count: int) -> range:
    """`seen` has the periods that have rows, ascending."""
    count = options.trial_count
    if options.numbered_trials:
        return options.numbered_trials
    if count is None:
        if not len(seen):
            raise InputError(f"{name} has no rows to take a trial count from. Give --trials.")
        if ledger_count == 1:  # Of several, it is said once for all.
            note(
                f"no trial count is given, so the range seen in {name} is used: {seen[0]} to {seen[-1]}. "
                "Give --trials if there are quiet trials outside it."
            )
        return range(int(seen[0]), int(seen[-1]) + 1)
    first = 0 if len(seen) and seen[0] == 0 else 1
    if len(seen) and seen[-1] >= first + count:
        raise InputError(f"{name}: trials run from 0 to {seen[-1]}, which is more than --trials {count}. Raise it.")
    return range(first, first + count)


def trial_set(
    name: str, periods: range, is_counted: bool, sampling: Sampling, stated: StatedWeights | None, ledger_count: int
) -> TrialSet:
    """The weights of several ledgers are resolved together, once all are open."""
    samples = sampling.samples or 1
    if len(periods) * samples > limits.TRIALS:
        raise InputError(f"{name}: more trials than the limit of {limits.TRIALS:,}. Give fewer, numbered from 1.")
    return TrialSet(
        numbers=range(1, len(periods) * samples + 1) if sampling.samples else periods,
        is_counted=is_counted,
        weights=stated.of_trials(periods) if stated and ledger_count == 1 else None,
        stated_weights=stated,
        samples=samples,
        ord_samples=sampling.samples,
        first_period=periods.start,
        chosen_sample=sampling.only,
    )
