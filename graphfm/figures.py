"""The figures that a result is priced by. docs/reference/metrics.md defines each."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import polars as pl

from graphfm.files.arguments import Periods
from graphfm.files.writer import as_pandas
from graphfm.ledger.columns import PREMIUM_TYPES
from graphfm.messages import InputError, listed, note
from graphfm.record import Record

PRICES = ("limit", "rate_on_line", "loss_on_line", "payback", "pure_premium", "technical_premium")
SUMMARY = ("premium", "loss", "expenses", "net_result", "loss_ratio", "standard_deviation", "standard_error")
CHANCES = ("attachment_probability", "exhaustion_probability")
_ALWAYS = {*SUMMARY, *CHANCES}
STANDARD_PERIODS = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)

MaybeNone = Any
"""None only where the caller knows that it is, so that a type checker does not ask for a test at each use."""


class Tail(NamedTuple):
    """Losses at one return period, as positive amounts."""

    return_period: float
    oep: float
    oep_tvar: float
    aep: float
    aep_tvar: float
    contribution: float | None = None
    """A contract's or a group's part of its book's AEP TVaR."""
    net_contribution: float | None = None
    """A contract's part of the AEP TVaR that the retro leaves."""

    def change_to(self, after: "Tail") -> "Tail":
        return Tail(
            return_period=self.return_period,
            oep=after.oep - self.oep,
            oep_tvar=after.oep_tvar - self.oep_tvar,
            aep=after.aep - self.aep,
            aep_tvar=after.aep_tvar - self.aep_tvar,
        )


Interval = tuple[float | None, float | None]
"""From low to high. None is an end that too few trials cannot give."""


class TailIntervals(NamedTuple):
    """Where the figures of endless trials would lie, with 90% confidence."""

    return_period: float
    oep: Interval
    oep_tvar: Interval
    aep: Interval
    aep_tvar: Interval


class ResultIntervals(NamedTuple):
    return_period: float
    var: Interval
    tvar: Interval


class ResultTail(NamedTuple):
    """From the worst end, and signed: a deficit is negative."""

    return_period: float
    var: float
    tvar: float


class _ResultFigures(NamedTuple):
    standard_deviation: float | None
    chance_of_loss: float
    tail: list[ResultTail]


class ResultRisk(_ResultFigures):
    """The risk of a trial's sum of all record types. Programs unpack it as three figures, so others are attributes."""

    expected_deficit: float | None = None
    """The mean deficit over the mean premium (ERD). None with no premium."""
    chance_of_ten_percent_deficit: float | None = None
    intervals: Sequence[ResultIntervals] = ()

    def having(self, **others: Any) -> "ResultRisk":
        changed = ResultRisk(self.standard_deviation, self.chance_of_loss, others.pop("tail", self.tail))
        vars(changed).update(vars(self), **others)
        return changed

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {
            "expected_deficit": self.expected_deficit,
            "chance_of_ten_percent_deficit": self.chance_of_ten_percent_deficit,
            "tail": tail_rows(self.tail),
            "intervals": _interval_rows(self.intervals),
        }


class LimitUse(NamedTuple):
    """How much of a limit of risk appetite a book uses."""

    id: str
    measure: str
    return_period: float | None
    basis: str
    where: str | None
    value: float
    maximum: float
    price: float | None = None
    """From the optimiser: what one more unit of it would earn."""
    before: float | None = None
    """From the optimiser: its value at the shares written."""
    holdout: float | None = None
    """From the optimiser: its value on the trials that were held out."""

    @property
    def headroom(self) -> float:
        return self.maximum - self.value

    @property
    def is_breached(self) -> bool:
        return self.value > self.maximum + 1e-9 * max(abs(self.maximum), 1)

    def to_json(self) -> dict[str, Any]:
        given = {name: value for name, value in self._asdict().items() if value is not None}
        return given | {"headroom": self.headroom}


@dataclass(frozen=True)
class Figures:
    """The figures of a contract, a vertex, a group of rows or a whole book."""

    id: str
    mean: dict[str, float]
    """By record type, signed: losses are negative."""
    standard_deviation: float | None
    standard_error: float | None
    attachment_probability: float
    exhaustion_probability: float | None
    """None where no limit caps the loss."""
    tail: list[Tail]
    group: dict[str, Any] = field(default_factory=dict)
    meta: Any = None
    has_premium: bool = True
    """False for a group of rows whose contract has a premium for them all."""
    limit: float | None = None
    """At the share written, as the premiums are."""
    pure_premium: float | None = None
    technical_premium: float | None = None
    result: ResultRisk | None = None
    marginal: list[Tail] | MaybeNone = None
    """The change that this contract alone makes to another book's tails."""
    terms: Mapping[str, Any] | None = None
    """The terms that make it one alternative of a sweep."""
    years: int = 1
    """The years of a contract that resets yearly. Its rate and loss on line are those of a year."""
    intervals: Sequence[TailIntervals] = ()
    """One for each row of `tail`."""
    net_marginal: list[Tail] | MaybeNone = None
    """As `marginal`, after that book's retro."""

    @property
    def rate_on_line(self) -> float | None:
        return self.mean["Premium"] / self.years / self.limit if self.limit and self.mean.get("Premium") else None

    @property
    def loss_on_line(self) -> float | None:
        return self.loss / self.years / self.limit if self.limit else None

    @property
    def payback(self) -> float | None:
        return 1 / self.rate_on_line if self.rate_on_line else None

    @property
    def loss(self) -> float:
        """The mean loss, as a positive amount."""
        return 0.0 - self.mean["Loss"]

    @property
    def premium(self) -> float:
        return premium_of(self.mean)

    @property
    def expenses(self) -> float:
        """What all other record types cost."""
        return 0.0 - sum(mean for kind, mean in self.mean.items() if kind not in ("Loss", *PREMIUM_TYPES))

    @property
    def loss_ratio(self) -> float | None:
        return self.loss / self.premium if self.premium and self.has_premium else None

    @property
    def net_result(self) -> float:
        return math.fsum(self.mean.values())

    def named(self, id: str) -> "Figures":
        return replace(self, id=id)

    def at_periods(self, periods: Collection[float]) -> "Figures":
        def kept(rows: Any) -> Any:
            return rows and [row for row in rows if row.return_period in periods]

        result = self.result and self.result.having(tail=kept(self.result.tail), intervals=kept(self.result.intervals))
        tails = {name: kept(getattr(self, name)) for name in ("tail", "intervals", "marginal", "net_marginal")}
        return replace(self, **tails, result=result)

    def to_json(self) -> dict[str, Any]:
        written = vars(self) | {"loss_ratio": self.loss_ratio, "net_result": self.net_result}
        written["tail"] = tail_rows(self.tail)
        written["intervals"] = _interval_rows(self.intervals)
        written |= {name: getattr(self, name) for name in ("rate_on_line", "loss_on_line", "payback")}
        written["result"] = self.result and self.result.to_json()
        written["marginal"] = self.marginal and tail_rows(self.marginal)
        written["net_marginal"] = self.net_marginal and tail_rows(self.net_marginal)
        written["group"] = self.group or None
        del written["has_premium"], written["years"]
        return {name: value for name, value in written.items() if value is not None or name in _ALWAYS}


def tail_rows(tail: Sequence[Any]) -> list[dict[str, Any]]:
    """As JSON has them."""
    return [{name: value for name, value in zip(row._fields, row, strict=True) if value is not None} for row in tail]


def _interval_rows(intervals: Sequence[Any]) -> list[dict[str, Any]]:
    return [dict(zip(row._fields, [row.return_period, *map(list, row[1:])], strict=True)) for row in intervals]


@dataclass(frozen=True)
class FigureSet:
    """All the figures of a run. `Metrics` adds the ways to write and show them."""

    trials: int
    currency: str | None
    results: list[Figures]
    """One for each contract."""
    book: Figures | MaybeNone = None
    vertices: list[Figures] = field(default_factory=list)
    groups: list[Figures] = field(default_factory=list)
    retro: list[Figures] = field(default_factory=list)
    """Each retro contract, as its seller sees it."""
    net: Figures | MaybeNone = None
    """The book less the retro."""
    book_groups: list[Figures] = field(default_factory=list)
    exact_mean: float | None = None
    """For an event loss table as it stands, the sum of rate times loss, signed as the simulated mean is."""
    contracts: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, compare=False, repr=False)
    """Each contract as it was written."""
    run: Record | None = field(default=None, compare=False, repr=False)
    """What made them."""
    net_groups: list[Figures] = field(default_factory=list)
    """`book_groups`, net of retro."""
    limits: list[LimitUse] = field(default_factory=list)

    def __getitem__(self, id: str) -> Figures:
        """The figures of a contract, or of a vertex that was asked for."""
        return {figures.id: figures for figures in (*self.vertices, *self.retro, *self.results)}[id]

    def __iter__(self) -> Iterator[Figures]:
        """Each contract's figures."""
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def all(self) -> list[Figures]:
        return [*self.results, *self.wholes(), *self.vertices, *self.groups, *self.book_groups, *self.net_groups]

    def without_results(self) -> Self:
        return self.with_each(lambda figures: replace(figures, result=None))

    def at_periods(self, periods: Collection[float]) -> Self:
        """Without the tails' rows for other return periods."""
        return self.with_each(lambda figures: figures.at_periods(periods))

    def with_each(self, change: Callable[[Figures], Figures]) -> Self:
        return replace(
            self,
            results=list(map(change, self.results)),
            book=self.book and change(self.book),
            vertices=list(map(change, self.vertices)),
            groups=list(map(change, self.groups)),
            retro=list(map(change, self.retro)),
            net=self.net and change(self.net),
            book_groups=list(map(change, self.book_groups)),
            net_groups=list(map(change, self.net_groups)),
        )

    def wholes(self) -> list[Figures]:
        """The book, its retro and the net."""
        return [figures for figures in (self.book, *self.retro, self.net) if figures]

    def to_json(self) -> dict[str, Any]:
        written: dict[str, Any] = {"trials": self.trials, "currency": self.currency, "exact_mean": self.exact_mean}
        for name in ("results", "vertices", "groups", "book_groups", "net_groups", "retro", "limits"):
            written[name] = [figures.to_json() for figures in getattr(self, name)]
        written |= {"book": self.book and self.book.to_json(), "net": self.net and self.net.to_json()}
        written["run"] = self.run and self.run.to_json()
        return {name: value for name, value in written.items() if value}

    def to_polars(self) -> pl.DataFrame:
        """A row for each set of figures, with columns such as `aep_100` for the tail."""
        prices = [name for name in PRICES if any(getattr(each, name) is not None for each in self.all())]
        names = [*SUMMARY, *CHANCES, *prices]
        fields = ["oep", "oep_tvar", "aep", "aep_tvar", "contribution"]
        if self.net:
            fields.append("net_contribution")
        rows = [
            {"id": figures.id}
            | figures.group
            | dict(figures.terms or {})
            | {name: getattr(figures, name) for name in names}
            | {f"{name}_{row.return_period:g}": getattr(row, name) for row in figures.tail for name in fields}
            for figures in self.all()
        ]
        return pl.DataFrame(rows, infer_schema_length=None)

    def to_pandas(self) -> Any:
        return as_pandas(self.to_polars())


def whole_of(metrics: FigureSet) -> Figures:
    """The figures to lead with: the net if there is retro, else the book, else the one contract."""
    whole: Figures = metrics.net or metrics.book or metrics.results[0]
    return whole


def listed_periods(periods: Periods) -> list[float] | None:
    if periods is None:
        return None
    if isinstance(periods, str):
        raise InputError(f"The return periods are {periods!r}. Give a number, or a list of them.")
    return list(periods) if isinstance(periods, Iterable) else [periods]


def usable_periods(periods: Iterable[float] | None, longest: float) -> list[float]:
    """Ascending. By default, the five longest standard periods that the trials support."""
    if periods is None:
        return [float(period) for period in STANDARD_PERIODS if period <= longest][-5:]
    asked = sorted({float(period) for period in periods})
    if bad := [period for period in asked if not 1 <= period < math.inf]:
        raise InputError(f"The return period {bad[0]:g} is not possible. Give years, from 1 upwards.")
    if beyond := [f"{period:g}" for period in asked if period > longest]:
        note(f"the trials reach 1 in {longest:,.10g}, and give no figure for the return periods {listed(beyond)}.")
    return [period for period in asked if period <= longest]


def premium_of(mean: Mapping[str, float]) -> float:
    return sum(mean.get(kind, 0.0) for kind in PREMIUM_TYPES)


def summed_means(means: Sequence[Mapping[str, float]]) -> dict[str, float]:
    kinds = dict.fromkeys(kind for mean in means for kind in mean)
    return {kind: math.fsum(mean.get(kind, 0.0) for mean in means) for kind in kinds}
