"""Steps that work out amounts by a formula of the user's: for each row, or for each occurrence."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import Flow, FlowSums
from graphfm.engine.kernels.arithmetic import TOLERANCE
from graphfm.engine.steps.annual import slopes_between
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.filters import warn_of_unknown_premium
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import CORE_COLUMNS, NO_CAPS, Caps, Contents, Shape, Traits, Unary
from graphfm.graph import ops
from graphfm.graph.expression import column_names
from graphfm.jit import Floats
from graphfm.ledger.conditions import evaluate_formula
from graphfm.ledger.source import NO_FLOOR
from graphfm.messages import InputError, listed, quoted
from graphfm.names import normalise_name


class Compute(Unary):
    op: ops.Compute
    fx_rate: float
    """What a unit of its rows' columns is worth in the results' currency, unless they name their own."""
    amounts_rate: float
    name: str

    @property
    def traits(self) -> Traits:
        reads = frozenset(map(normalise_name, self.op.needs_columns())) - {"value"}
        return Traits(reads, sees_zeros=True, keeps_rows=False, caps=NO_CAPS if self.op.value else self.source.caps)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def holds(self, given: Contents) -> Contents:
        added = set(map(normalise_name, dict(self.op.columns)))
        return given._replace(shapes=frozenset(Shape(maker, columns | added) for maker, columns in given.shapes))

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        (flow,) = flows
        spelled = batch.setting.columns
        rows = flow.buckets.allocate(flow, traced=True).frame()
        rate = self._rates(rows, batch.setting.rates, spelled.get("currency"))
        seen = {normalise_name(column.name): column for column in rows}
        seen |= {"type": pl.Series(batch.setting.types).gather(rows["Type"]), "value": rows["Value"] / rate}
        seen |= {normalise_name(name): self.amounts_rate * each / rate for name, each in dict(self.op.amounts).items()}
        new = [
            self._worked_out(formula, seen, is_amount=False).alias(spelled[normalise_name(name)])
            for name, formula in dict(self.op.columns).items()
        ]
        if self.op.value is not None:
            new.append((self._worked_out(self.op.value, seen, is_amount=True) * rate).alias("Value"))
        return batch.flow(rows.with_columns(new), need, flow.buckets.rows.timing, self.contents.only_type)

    def _rates(self, rows: pl.DataFrame, rates: Mapping[str, float], column: str | None) -> pl.Series:
        if column in rows.columns and len(rates) > 1:
            currency = rows[str(column)].cast(pl.String)
            return currency.replace_strict(rates, default=self.fx_rate, return_dtype=pl.Float64)
        return pl.repeat(self.fx_rate, rows.height, dtype=pl.Float64, eager=True)

    def _worked_out(self, formula: str, seen: Mapping[str, pl.Series], is_amount: bool) -> pl.Series:
        blank = pl.Series(dtype=pl.Float64).clear(len(seen["trial"]))
        names = column_names(formula) or ["Trial"]
        rows = pl.DataFrame([seen.get(normalise_name(name), blank).alias(name) for name in names])
        answer = evaluate_formula(rows, formula, is_amount)
        if not answer.dtype.is_float():
            return answer
        is_bad = (~answer.is_finite()).fill_null(is_amount)  # A new column may be blank, but an amount may not.
        if is_bad.any():
            row = is_bad.arg_true()[0]
            cells = {"Trial": seen["trial"][row]} | rows.row(row, named=True)
            raise InputError(
                f"{self.name}: {quoted(formula)} is {_shown(answer[row])} for the row with "
                f"{listed(f'{name} {_shown(value)}' for name, value in cells.items())}. "
                "Correct the row, or give such rows an amount with CASE or COALESCE."
            )
        return answer


def _shown(value: object) -> str:
    if value is None:
        return "blank"
    return f"{value + 0.0:,.10g}" if isinstance(value, float) else str(value)


def computed_types(
    op: ops.Compute, known: Mapping[str, pl.DataType], spelled: Mapping[str, str]
) -> dict[str, pl.DataType]:
    """The types of its new columns, each wide enough for any column that has its name already."""
    dtypes = {normalise_name(name): dtype for name, dtype in known.items()} | {"type": pl.String()}
    found = {}
    for name, formula in dict(op.columns).items():
        schema = {each: dtypes.get(normalise_name(each), pl.Float64()) for each in column_names(formula) or ["Trial"]}
        new = evaluate_formula(pl.DataFrame(schema=schema), formula, is_amount=False).head(0).to_frame(name)
        both = [new, pl.DataFrame(schema={name: dtypes.get(normalise_name(name), pl.Null())})]
        found[spelled[normalise_name(name)]] = pl.concat(both, how="vertical_relaxed").schema[name]
    return found


class OccurrenceFunction(Unary):
    points: tuple[tuple[float, float], ...]
    of: str | None
    is_step: bool

    @property
    def traits(self) -> Traits:
        most = max(loss for _, loss in self.points)
        reads = [normalise_name(self.of)] if self.of else []
        sees_zeros = bool(self.of) or self._threshold <= 0
        return Traits(frozenset(reads), sees_zeros=sees_zeros, keeps_rows=True, caps=Caps(math.inf, most, most))

    @property
    def _threshold(self) -> float:
        """Nothing is paid below this."""
        lowest, _ = self.points[0]
        return lowest

    def floor(self, after: float) -> float:
        return NO_FLOOR if self.traits.sees_zeros else self._threshold

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        (flow,) = flows
        summed = flow.by_occurrence()
        member = np.arange(len(flow.value)) if summed.member is None else summed.member
        old = summed.sums.value.take(member)
        new = -self._losses(self._largest(summed, batch, need) if self.of else -summed.sums.value)
        # An occurrence with no loss has nothing to share a payment by, so its parts take it evenly.
        even_part = 1 / np.bincount(member).take(member)
        part = np.divide(flow.value, old, out=even_part, where=old != 0)
        paid = flow._replace(value=part * new.take(member))
        return paid if need.zeros else paid.entries(paid.value != 0)

    def _largest(self, summed: FlowSums, batch: Batch, need: Need) -> Floats:
        flow = summed.flow
        cells = flow.buckets.metadata([str(self.of)], flow.bucket).to_series()
        values = (cells if cells.dtype.is_numeric() else cells.cast(pl.String)).cast(pl.Float64, strict=False)
        texts = cells.filter(values.is_null()).drop_nulls()
        if len(texts):
            raise InputError(f"{self.of} is {quoted(texts[0])} in some row, and a loss depends on it. Give numbers.")
        largest = np.full(len(summed.sums.value), -np.inf)
        member = np.arange(len(largest)) if summed.member is None else summed.member
        np.fmax.at(largest, member, values.to_numpy())
        if (largest == -np.inf).any():
            batch.messages.add((need.number, f"warning: an occurrence whose {self.of} is blank pays nothing. Fill it."))
        return largest

    def _losses(self, at: Floats) -> Floats:
        x, y = np.array(self.points).T
        below = np.searchsorted(x - TOLERANCE * abs(x), at, "right") - 1
        slopes = np.zeros(len(x)) if self.is_step else np.append(slopes_between(x, y), 0.0)
        losses = y[below] + slopes[below] * (at - x[below]).clip(0, np.ptp(x))
        return np.where(below >= 0, losses, 0.0)


@plans(ops.Compute)
def _compute(op: ops.Compute, mix: Mix, context: PlanContext) -> Mix:
    context.steps.check_columns(op.needs_columns(), mix, context.name)
    rate = context.amount(1.0, op.currency)
    columns = [name for name in op.needs_columns() if normalise_name(name) not in CORE_COLUMNS]
    if columns and any(row.tags for row in mix.records):
        warn_of_unknown_premium(columns[0], context)
        mix = Mix(mix.parts, tuple(row for row in mix.records if not row.tags))
    return context.steps.whole(mix, lambda step: Compute(step, op, context.fx_rate, rate, context.name))


@plans(ops.OccurrenceFunction)
def _occurrence_function(op: ops.OccurrenceFunction, mix: Mix, context: PlanContext) -> Mix:
    context.steps.check_columns(op.needs_columns(), mix, context.name)
    unit = context.amount(1.0, op.currency)
    points = tuple((x if op.of else x * unit, y * unit) for x, y in op.points)
    return context.on_terms(mix, lambda step: OccurrenceFunction(step, points, op.of, op.between == "step"))
