"""The core operations. docs/reference/operations.md gives the meaning of each.

Losses are negative and terms are positive amounts. A limit of None is unlimited.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, is_dataclass
from datetime import UTC, date, datetime
from itertools import pairwise
from numbers import Integral, Real
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

from graphfm.files.documents import json_text
from graphfm.graph.expression import column_names, parse_condition, parse_formula
from graphfm.graph.wording import by_columns, describe_points, describe_terms, money, number
from graphfm.messages import InputError, listed, quoted, show_time
from graphfm.names import normalise_name

if TYPE_CHECKING:
    import numpy as np
    import numpy.typing as npt

Time = float | str | date
"""POSIX seconds, or an ISO date or datetime that is UTC unless it names a zone."""
Comparison = Literal["EQUAL", "NOT_EQUAL", "LESS_THAN", "LESS_THAN_EQUAL", "GREATER_THAN", "GREATER_THAN_EQUAL"]
Allocation = Literal["proportional", "chronological"]
Points = Sequence[Sequence[float]]
_SIGNS = dict(zip(get_args(Comparison), ("=", "!=", "<", "<=", ">", ">="), strict=True))


def seconds(time: Time) -> float:
    if type(time) in (int, float) and abs(time) < 1e300:  # type: ignore[arg-type]
        return float(time)  # type: ignore[arg-type]
    try:
        moment = datetime.fromisoformat(time) if isinstance(time, str) else time
        if isinstance(moment, date):
            moment = moment if isinstance(moment, datetime) else datetime(moment.year, moment.month, moment.day)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        if math.isfinite(moment):
            return float(moment)
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(f"{quoted(time)} is not a time. Give POSIX seconds or an ISO date such as 2019-01-01.")


@dataclass(frozen=True)
class Operation:
    """A vertex of the graph: rows in, rows out."""

    @property
    def schema(self) -> str:
        return f"{type(self).__name__}_1.0"

    @classmethod
    def from_json(cls, given: Mapping[str, Any]) -> "Operation":
        return cls(**given)

    def to_json(self) -> dict[str, Any]:
        """The operation as a model file writes it."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        given = {name: value for name, value in values.items() if value is not None and value != ()}
        return {"_schema": self.schema} | {name: list(v) if isinstance(v, tuple) else v for name, v in given.items()}

    def describe(self) -> str:
        """Its terms in a few words, for explanations and pictures."""
        return describe_terms({name: value for name, value in self.to_json().items() if name != "_schema"})

    @property
    def made_types(self) -> Sequence[str]:
        """The record types that it gives to rows."""
        return ()

    def needs_columns(self) -> Sequence[str]:
        """The metadata that it reads."""
        return ()

    def _require(self, field: str, holds: bool, remedy: str) -> None:
        if not holds:
            raise InputError(f"{field} of {type(self).__name__} is {quoted(getattr(self, field))}. {remedy}")

    def _number(self, field: str, least: float = -math.inf) -> None:
        value = getattr(self, field)
        real = type(value) in (int, float) or (isinstance(value, Real) and not isinstance(value, bool))
        if not (real and least <= value and abs(value) < 1e300):
            self._require(field, False, "Give a finite number" + (f" of {least:g} or more." if least >= 0 else "."))

    def _count(self, field: str, least: int) -> None:
        value = getattr(self, field)
        whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        self._require(field, whole and least <= value < 2**62, f"Give a whole number of {least} or more.")
        object.__setattr__(self, field, int(value))

    def _choice(self, field: str, choices: Sequence[object]) -> None:
        if getattr(self, field) not in choices:
            self._require(field, False, f"Choose from: {listed(choices)}.")

    def _points(self, remedy: str) -> None:
        try:
            points = tuple(tuple(map(float, point)) for point in vars(self)["points"])
        except (TypeError, ValueError):
            points = ()
        is_sound = all(len(point) == 2 and all(map(math.isfinite, point)) for point in points)
        rises = is_sound and all(one[0] <= other[0] for one, other in pairwise(points))
        self._require("points", bool(points) and rises, remedy)
        object.__setattr__(self, "points", points)

    def _pairs(self, field: str) -> None:
        """A mapping is held as pairs, so that the operation can be hashed."""
        object.__setattr__(self, field, tuple(dict(getattr(self, field) or ()).items()))

    def _names(self, field: str) -> None:
        value = getattr(self, field)
        object.__setattr__(self, field, (value,) if isinstance(value, str) else tuple(value or ()))


@dataclass(frozen=True)
class LossSet(Operation):
    """The model's input, or the ledger at `path`, times `scale`. The other fields are those of `read_ledger`."""

    path: str | None = None
    _: KW_ONLY
    scale: float | None = None
    trials: int | str | None = None
    samples: int | None = None
    sample_type: int | None = None
    columns: Mapping[str, str] | Sequence[tuple[str, str]] = ()
    key: Sequence[str] = ()
    loss_sign: str | None = None
    currency: str | None = None
    dialect: Any = ()
    """A Dialect, or a mapping of its fields."""
    seed: int | None = None
    season: str | Sequence[float] | None = None
    mean_loss: bool | None = None
    timeline: str | None = None
    items: str | None = None
    filter: str | None = None
    view: Any = None
    """The path of a table of rules, or a list of them."""
    model: Any = None
    """A loss model, in place of `path`."""
    blend: tuple[float, float] | None = None
    """The part of all years that it has, from 0 to 1."""

    def __post_init__(self) -> None:
        self._hold_as_text()
        if self.blend is not None:
            object.__setattr__(self, "blend", tuple(self.blend))
            is_part = len(self.blend) == 2 and 0 <= self.blend[0] < self.blend[1] <= 1
            self._require("blend", is_part, "Give two ascending numbers from 0 to 1.")
            self._require("blend", bool(self.path), "That applies to a file, so give a path.")
        if self.filter is not None:
            parse_condition(self.filter)
        if self.scale is not None:
            self._number("scale")
        self._names("key")
        if not (self.season is None or isinstance(self.season, str)):
            object.__setattr__(self, "season", tuple(map(seconds, self.season)))
        spelling = vars(self.dialect) if is_dataclass(self.dialect) else dict(self.dialect or ())
        object.__setattr__(self, "dialect", tuple(sorted(pair for pair in spelling.items() if pair[1])))
        object.__setattr__(self, "columns", tuple(sorted(dict(self.columns or ()).items())))
        object.__setattr__(self, "path", self.path and str(self.path))
        if not self.path:
            for name in self.reading_options:
                self._require(name, False, "That applies to a file, so give a path.")

    def _hold_as_text(self) -> None:
        """Holds a view or a model as text, so that the operation can be hashed. A model gets a name as its path."""
        if isinstance(self.view, list | tuple):
            object.__setattr__(self, "view", _Json(json_text(self.view)))
        elif self.view is not None and not isinstance(self.view, _Json):
            object.__setattr__(self, "view", str(self.view))
        if self.model is not None and not isinstance(self.model, _Json):
            self._require("path", self.path is None, "It has a model too. Keep one.")
            object.__setattr__(self, "model", _Json(json_text(self.model)))
            object.__setattr__(self, "path", _model_name(self.document))

    @property
    def document(self) -> Any:
        """Its loss model, as parsed JSON."""
        return self.model and json.loads(self.model)

    @property
    def view_table(self) -> Any:
        return json.loads(self.view) if isinstance(self.view, _Json) else self.view

    @property
    def reading_options(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value not in (None, ())}
        given |= {name: dict(given[name]) for name in ("columns", "dialect") if name in given}
        return {name: value for name, value in given.items() if name not in ("path", "scale", "model", "blend")}

    def to_json(self) -> dict[str, Any]:
        written = super().to_json()
        if self.view:
            written["view"] = self.view_table
        if self.model:
            written = {name: value for name, value in written.items() if name != "path"} | {"model": self.document}
        return written | {name: dict(written[name]) for name in ("columns", "dialect") if name in written}

    def describe(self) -> str:
        rows = f"rows of {self.path}" if self.path else "all rows"
        if self.blend:
            start, end = self.blend
            rows += f", in {end - start:.0%} of the years"
        if self.view:
            rows += ", under a view"
        return rows if self.scale is None else f"{rows}, times {self.scale:.10g}"


class _Json(str):
    """Marks text as JSON, to tell it from a path."""


def _model_name(document: Any) -> str:
    lines = document.get("lines") if isinstance(document, dict) else None
    ids = [line["id"] for line in lines if isinstance(line, dict) and "id" in line] if isinstance(lines, list) else []
    return f"the loss model of {listed(ids, 3)}" if ids else "the loss model"


@dataclass(frozen=True)
class TimeFilter(Operation):
    op: Comparison
    value: Time

    def __post_init__(self) -> None:
        self._choice("op", get_args(Comparison))
        object.__setattr__(self, "value", seconds(self.value))

    def describe(self) -> str:
        return f"Time {_SIGNS[self.op]} {show_time(seconds(self.value))}"


@dataclass(frozen=True)
class RecordTypeFilter(Operation):
    op: Literal["EQUAL", "NOT_EQUAL"]
    value: str

    def __post_init__(self) -> None:
        self._choice("op", ("EQUAL", "NOT_EQUAL"))

    def describe(self) -> str:
        return f"Type {_SIGNS[self.op]} {self.value}"


@dataclass(frozen=True)
class MetadataFilter(Operation):
    """Keeps the rows for which a SQL condition is true."""

    expression: str

    def __post_init__(self) -> None:
        parse_condition(self.expression)

    def describe(self) -> str:
        return self.expression

    def needs_columns(self) -> Sequence[str]:
        return column_names(self.expression)


@dataclass(frozen=True)
class LargestOccFilter(Operation):
    """Keeps each trial's occurrences with the highest sums; with `invert_order`, the worst losses."""

    count: int
    invert_order: bool = False
    invert_selection: bool = False

    def __post_init__(self) -> None:
        self._count("count", 0)

    def describe(self) -> str:
        chosen = f"the {self.count} {'worst losses' if self.invert_order else 'highest sums'}"
        return f"all but {chosen}" if self.invert_selection else chosen


@dataclass(frozen=True)
class NthOccFilter(Operation):
    """Keeps a trial from its nth occurrence with a loss onwards."""

    nth: int

    def __post_init__(self) -> None:
        self._count("nth", 1)

    def describe(self) -> str:
        return f"from loss number {self.nth} on"


@dataclass(frozen=True)
class OccurrenceAttachment(Operation):
    attachment: float
    by: Sequence[str] = ()
    currency: str | None = None

    def __post_init__(self) -> None:
        self._number("attachment", 0)
        self._names("by")

    def describe(self) -> str:
        return f"occurrence attachment {money(self.attachment, self.currency)}{by_columns(self.by)}"

    def needs_columns(self) -> Sequence[str]:
        return self.by


@dataclass(frozen=True)
class OccurrenceLimit(Operation):
    limit: float | None = None
    by: Sequence[str] = ()
    currency: str | None = None

    def __post_init__(self) -> None:
        if self.limit is not None:
            self._number("limit", 0)
        self._names("by")

    def describe(self) -> str:
        if self.limit is None:
            return "no limit"
        return f"occurrence limit {money(self.limit, self.currency)}{by_columns(self.by)}"

    def needs_columns(self) -> Sequence[str]:
        return self.by


@dataclass(frozen=True)
class OccurrenceFranchiseDeductible(Operation):
    """An occurrence passes whole if its loss is strictly above the franchise."""

    franchise_deductible: float
    currency: str | None = None

    def __post_init__(self) -> None:
        self._number("franchise_deductible", 0)

    def describe(self) -> str:
        return f"franchise {money(self.franchise_deductible, self.currency)}"


@dataclass(frozen=True)
class AggregateAttachment(Operation):
    attachment: float
    allocation: Allocation = "proportional"
    by: Sequence[str] = ()
    currency: str | None = None
    erode_by: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._number("attachment", 0)
        _check_aggregate(self)

    def describe(self) -> str:
        return _describe_aggregate(self, f"attachment {money(self.attachment, self.currency)}")

    def needs_columns(self) -> Sequence[str]:
        return (*self.by, *self.erode_by)


@dataclass(frozen=True)
class AggregateLimit(Operation):
    limit: float | None = None
    allocation: Allocation = "proportional"
    by: Sequence[str] = ()
    currency: str | None = None
    erode_by: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.limit is not None:
            self._number("limit", 0)
        _check_aggregate(self)

    def describe(self) -> str:
        if self.limit is None:
            return "no limit"
        return _describe_aggregate(self, f"limit {money(self.limit, self.currency)}")

    def needs_columns(self) -> Sequence[str]:
        return (*self.by, *self.erode_by)


def _describe_aggregate(op: AggregateAttachment | AggregateLimit, amount: str) -> str:
    return f"aggregate {amount}{by_columns(op.by)}, {op.allocation}{by_columns(op.erode_by)}"


def _check_aggregate(op: AggregateAttachment | AggregateLimit) -> None:
    op._choice("allocation", get_args(Allocation))
    op._names("by")
    op._names("erode_by")
    if op.erode_by and op.allocation != "chronological":
        op._require("erode_by", False, "That gives an order, so make the allocation chronological.")


@dataclass(frozen=True)
class Scale(Operation):
    factor: float

    def __post_init__(self) -> None:
        self._number("factor")

    def describe(self) -> str:
        return f"times {self.factor:.10g}"


@dataclass(frozen=True)
class Record(Operation):
    """Passes its input on and adds one row to every trial."""

    time: Time
    type: str
    value: float
    currency: str | None = None

    def __post_init__(self) -> None:
        self._number("value")
        object.__setattr__(self, "time", seconds(self.time))

    def describe(self) -> str:
        return f"add {self.type} {money(self.value, self.currency)}"

    @property
    def made_types(self) -> Sequence[str]:
        return (self.type,)


@dataclass(frozen=True)
class SetRecordType(Operation):
    type: str

    def describe(self) -> str:
        return f"Type becomes {self.type}"

    @property
    def made_types(self) -> Sequence[str]:
        return (self.type,)


@dataclass(frozen=True)
class Projection(Operation):
    """Sums rows by Trial, Time, Type, occurrence key and these columns."""

    columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        self._names("columns")

    def describe(self) -> str:
        return f"sum{by_columns(self.columns) or ' by occurrence'}"

    def needs_columns(self) -> Sequence[str]:
        return self.columns


@dataclass(frozen=True)
class HoursClause(Operation):
    """Gathers the losses of one event into occurrences of at most `hours` hours."""

    hours: float
    _: KW_ONLY
    start: Literal["first_loss", "largest_loss"] = "first_loss"

    def __post_init__(self) -> None:
        self._number("hours", 0)
        self._require("hours", self.hours > 0, "Give a number above 0.")
        self._choice("start", ("first_loss", "largest_loss"))

    def describe(self) -> str:
        return f"{number(self.hours)} hours from the {self.start.replace('_', ' ')}"


@dataclass(frozen=True)
class TrialFunction(Operation):
    """A function of each trial's loss: linear between `points`, flat below them, and of `slope` above.

    With `per`, loss and amount are ratios of the trial's sum of that record type. With `type`, the signed amount is
    booked at `time`. Without, it is the trial's new loss, and the rows are scaled to match.
    """

    points: Points
    _: KW_ONLY
    slope: float = 0.0
    per: str | None = None
    type: str | None = None
    time: Time = 0.0
    currency: str | None = None

    def __post_init__(self) -> None:
        self._number("slope")
        self._points("Give pairs of a loss and an amount, from the lowest loss up.")
        object.__setattr__(self, "time", seconds(self.time))

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"points": list(map(list, self.points))}

    def describe(self) -> str:
        basis = f" over {self.per}" if self.per else ""
        slope = f", then slope {self.slope:g}" if self.slope else ""
        currency = f" {self.currency}" if self.currency else ""
        return f"{self.type or 'loss'} by the trial's loss{basis}: {describe_points(self.points)}{slope}{currency}"

    @property
    def made_types(self) -> Sequence[str]:
        return (self.type,) if self.type else ()


@dataclass(frozen=True)
class IndexTrigger(Operation):
    """Pays `limit` on each occurrence whose rows of `type` reach `trigger`, or pro rata up to `exhaustion`.

    With `retention`, it pays no more than the occurrence's Loss rows above that.
    """

    type: str
    trigger: float
    limit: float
    _: KW_ONLY
    exhaustion: float | None = None
    retention: float | None = None
    currency: str | None = None

    def __post_init__(self) -> None:
        for name in ("trigger", "limit", "exhaustion", "retention"):
            if getattr(self, name) is not None:
                self._number(name, 0)
        self._require(
            "exhaustion", self.exhaustion is None or self.exhaustion > self.trigger, "Give more than the trigger."
        )

    def describe(self) -> str:
        full = "" if self.exhaustion is None else f", in full at {number(self.exhaustion)}"
        own = "" if self.retention is None else f", up to the loss above {number(self.retention)}"
        return f"{money(self.limit, self.currency)} where {self.type} reaches {number(self.trigger)}{full}{own}"


@dataclass(frozen=True)
class Compute(Operation):
    """Works out each row's new signed `value`, and new `columns`, in SQL. All see the row as it came in.

    `amounts` are named numbers in `currency`. Like Value, they are seen in the currency of the row's own columns.
    """

    value: str | None = None
    columns: Mapping[str, str] | Sequence[tuple[str, str]] = ()
    _: KW_ONLY
    amounts: Mapping[str, float] | Sequence[tuple[str, float]] = ()
    currency: str | None = None

    def __post_init__(self) -> None:
        self._pairs("columns")
        self._pairs("amounts")
        self._require("value", bool(self.formulas), "Give value, columns or both.")
        for formula in self.formulas:
            parse_formula(formula)
        names = [normalise_name(name) for name in (*dict(self.columns), *dict(self.amounts))]
        is_free = len(set(names)) == len(names) and not {"", "trial", "time", "type", "value"}.intersection(names)
        self._require(
            "columns", is_free, "Give each column and amount its own name, and not Trial, Time, Type or Value."
        )

    @property
    def formulas(self) -> list[str]:
        formulas = list(dict(self.columns).values())
        return formulas if self.value is None else [*formulas, self.value]

    def to_json(self) -> dict[str, Any]:
        written = super().to_json()
        return written | {name: dict(written[name]) for name in ("columns", "amounts") if name in written}

    def describe(self) -> str:
        formulas = dict(self.columns) | ({} if self.value is None else {"Value": self.value})
        amounts = {name: money(amount, self.currency) for name, amount in dict(self.amounts).items()}
        return "; ".join(f"{name} = {formula}" for name, formula in (formulas | amounts).items())

    def needs_columns(self) -> Sequence[str]:
        amounts = set(map(normalise_name, dict(self.amounts)))
        names = dict.fromkeys(name for formula in self.formulas for name in column_names(formula))
        return [name for name in names if normalise_name(name) not in amounts]


@dataclass(frozen=True)
class OccurrenceFunction(Operation):
    """An occurrence's new loss, from its loss or from the largest value of the column `of`.

    It is 0 below the first of `points`, and flat above the last.
    """

    points: Points
    _: KW_ONLY
    of: str | None = None
    between: Literal["linear", "step"] = "linear"
    currency: str | None = None

    def __post_init__(self) -> None:
        self._points("Give pairs of a value and the loss that it gives, from the lowest value up.")
        self._require("points", all(loss >= 0 for _, loss in self.points), "Give losses as positive amounts.")
        self._choice("between", ("linear", "step"))

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"points": list(map(list, self.points))}

    def describe(self) -> str:
        currency = f" {self.currency}" if self.currency else ""
        return f"loss by the occurrence's {self.of or 'loss'}: {describe_points(self.points)}{currency}, {self.between}"

    def needs_columns(self) -> Sequence[str]:
        return (self.of,) if self.of else ()


@dataclass(frozen=True)
class ProRataTime(Operation):
    """Multiplies each row by the part of the period that is left at its time."""

    inception: Time
    expiration: Time

    def __post_init__(self) -> None:
        object.__setattr__(self, "inception", seconds(self.inception))
        object.__setattr__(self, "expiration", seconds(self.expiration))
        self._require("expiration", seconds(self.expiration) > seconds(self.inception), "Give a time after inception.")

    def describe(self) -> str:
        return f"times the part of the period left until {show_time(seconds(self.expiration))}"


@dataclass(frozen=True)
class SharedLimit(Operation):
    """One annual limit for the Loss rows of every vertex of `group`, in time order and pro rata within an occurrence.

    With no group, it is shared by the vertices of its name in the parts beside its own, as the years of a treaty are.
    """

    limit: float | None = None
    _: KW_ONLY
    group: str | None = None
    already_paid: float = 0.0
    currency: str | None = None

    def __post_init__(self) -> None:
        self._number("already_paid", 0)
        if self.limit is not None:
            self._number("limit", 0)

    def describe(self) -> str:
        amount = "" if self.limit is None else f" {money(self.limit, self.currency)}"
        return f"limit{amount}, shared by {f'group {self.group}' if self.group else 'the years'}"


@dataclass(frozen=True)
class Shortfall(Operation):
    """Adds to its input the losses that annual limits cut from `contract`, and from those that it cascades from."""

    contract: str

    def describe(self) -> str:
        return f"cut by the annual limits of {self.contract} and below"


@dataclass(frozen=True)
class ContractOutput(Operation):
    """Adds to its input the rows of one record type that `contract` gives, at a share of 100%."""

    contract: str
    type: str = "Loss"

    def describe(self) -> str:
        return f"{self.type} of {self.contract} at 100%"


class _Sums(NamedTuple):
    trial: "npt.NDArray[np.int64]"
    time: "npt.NDArray[np.float64]"
    value: "npt.NDArray[np.float64]"


class Occurrences(_Sums):
    """The `trial`, `time` and signed `value` of the occurrences of some whole trials, in order of trial and time."""

    columns: "Mapping[str, npt.NDArray[Any]]" = MappingProxyType({})
    """Those of `needs_columns`. An occurrence then stands once for each combination of their values."""


@dataclass(frozen=True)
class CustomOperation(Operation):
    """The base of your own operations. Subclass it as a frozen dataclass, and define `needs_columns` to read any."""

    def apply(self, occurrences: Occurrences) -> "npt.NDArray[np.float64]":
        """A new signed sum for each occurrence. Its rows are scaled to match."""
        raise NotImplementedError(f"{type(self).__name__} must define apply(self, occurrences)")
