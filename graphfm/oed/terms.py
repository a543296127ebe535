"""OED's deductible, limit and step fields, as the one kind of terms."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import polars as pl

from graphfm.graph.profiles import STEP, Deductible, Payout, Records, records
from graphfm.oed.fields import COVERAGES

BUILDING, OTHER, CONTENTS, BI = 1, 2, 4, 8
"""The bits of a mask of coverages."""
PD = BUILDING | OTHER | CONTENTS
ALL_COVERAGES = PD | BI
MASKS = dict(zip(COVERAGES, (BUILDING, OTHER, CONTENTS, BI, PD, ALL_COVERAGES), strict=True))
TIERS = {"coverage": COVERAGES[:4], "PD": COVERAGES[4:5], "all": COVERAGES[5:]}
ANNUAL, FRANCHISE, NON_RANKING, RESIDUAL, CEA, CEA_CHOICE = range(1, 7)
"""The values of DedCode. The CEA forms are those of the California Earthquake Authority."""
AMOUNT, OF_LOSS, OF_TIV, OF_LIMIT = range(4)
"""The values of DedType, LimitType and PayOutType."""


class StepNode(NamedTuple):
    trigger_types: tuple[int, ...]
    """The values of StepTriggerType under which a policy has this node."""
    coverages: int


STEP_NODES = {
    "Building": StepNode((1, 5), BUILDING),
    "Contents": StepNode((2, 5), CONTENTS),
    "BuildingContents": StepNode((3,), BUILDING | CONTENTS),
}


def unlimited(amount: pl.Expr) -> pl.Expr:
    """In OED a limit of 0 is none."""
    return pl.when(amount > 0).then(amount).otherwise(inf)


def coverage_terms(
    rows: pl.DataFrame, prefix: str, coverages: Sequence[str], kept: Sequence[str], given: set[str]
) -> pl.DataFrame:
    """A node for each row and coverage value that has terms.

    Each row has `scale`, which multiplies its amounts; `cea`, from `cea_form`; and `has_annual_maximum`, which says
    whether its account has an annual maximum deductible.
    """
    nodes = []
    for coverage in coverages:
        names = [f"{prefix}{name}{coverage}" for name in ("Ded", "MinDed", "MaxDed", "Limit")]
        source = rows if given.intersection(names) else rows.clear()
        deductible, minimum, maximum, limit = map(pl.col, names)
        code, limit_type = pl.col(f"{prefix}DedCode{coverage}"), pl.col(f"{prefix}LimitType{coverage}")
        # The CEA forms take over their own field's deductible, and that of contents.
        deductible = (
            pl.when((code >= CEA) | ((pl.col("cea") > 0) & (coverage == "3Contents"))).then(0.0).otherwise(deductible)
        )
        kinds = {FRANCHISE: Deductible.FRANCHISE, RESIDUAL: Deductible.RESIDUAL}
        kind = code.replace_strict({key: float(value) for key, value in kinds.items()}, default=0.0)
        cap = unlimited(maximum * pl.col("scale"))
        nodes.append(
            source.filter((deductible > 0) | (minimum > 0) | (maximum > 0) | (limit > 0)).select(
                *kept,
                *_deductibles(deductible, pl.col(f"{prefix}DedType{coverage}")),
                coverages=pl.lit(MASKS[coverage], pl.Int8),
                deductible_kind=pl.when((code == NON_RANKING) & pl.col("has_annual_maximum"))
                .then(float(Deductible.NON_RANKING))
                .otherwise(kind),
                min_deductible=minimum * pl.col("scale"),
                max_deductible=pl.when(code == ANNUAL).then(inf).otherwise(cap),
                aggregate_max_deductible=pl.when(code == ANNUAL).then(cap).otherwise(inf),
                limit=unlimited(limit * pl.col("scale") * (limit_type == AMOUNT)),
                limit_of_loss=unlimited(limit * (limit_type == OF_LOSS)),
                limit_of_tiv=unlimited(limit * (limit_type == OF_TIV)),
                annual_deductible=code == ANNUAL,
                annual_limit=pl.col(f"{prefix}LimitCode{coverage}") == ANNUAL,
            )
        )
    return pl.concat(nodes, rechunk=True)


def _deductibles(deductible: pl.Expr, kind: pl.Expr) -> list[pl.Expr]:
    return [
        (deductible * pl.col("scale") * (kind == AMOUNT)).alias("deductible"),
        (deductible * (kind == OF_LOSS)).alias("deductible_of_loss"),
        (deductible * (kind == OF_TIV)).alias("deductible_of_tiv"),
    ]


def cea_form(prefix: str, given: set[str]) -> pl.Expr:
    """The CEA code that a row has in any field, or 0."""
    code = pl.max_horizontal(0, *(name for coverage in COVERAGES if (name := f"{prefix}DedCode{coverage}") in given))
    return pl.when(code >= CEA).then(code).otherwise(0)


def cea_terms(rows: pl.DataFrame, prefix: str, kept: Sequence[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """For each row with a CEA code: its dwelling node, and the contents node that depends on it."""

    def of_dwelling(name: str) -> pl.Expr:
        """The field of that name, for the first coverage value that has a CEA deductible."""
        candidates = []
        for coverage in COVERAGES:
            if coverage != "3Contents":
                is_cea = (pl.col(f"{prefix}DedCode{coverage}") >= CEA) & (pl.col(f"{prefix}Ded{coverage}") > 0)
                candidates.append(pl.when(is_cea).then(f"{prefix}{name}{coverage}"))
        return pl.coalesce(*candidates, 0)

    rows = rows.filter(pl.col("cea") > 0)
    is_choice = pl.col("cea") == CEA_CHOICE
    dwelling = rows.select(
        *kept, *_deductibles(of_dwelling("Ded"), of_dwelling("DedType")), coverages=pl.lit(BUILDING | OTHER, pl.Int8)
    )
    # The standard form pays no contents until the dwelling's deductible is met: a deductible of the whole loss.
    own = pl.when(is_choice).then(f"{prefix}Ded3Contents").otherwise(1.0)
    kind = pl.when(is_choice).then(f"{prefix}DedType3Contents").otherwise(OF_LOSS)
    waived = pl.lit(float(Deductible.WAIVED))
    contents = rows.select(*kept, *_deductibles(own, kind), coverages=pl.lit(CONTENTS, pl.Int8), deductible_kind=waived)
    return dwelling, contents


def step_terms(rows: pl.DataFrame) -> tuple[pl.DataFrame, Records]:
    """A node for each coverage that a step policy triggers on, and one that pays nothing for its other property."""
    parts = [
        _steps(rows.filter(pl.col("StepTriggerType").is_in(types)), name, mask)
        for name, (types, mask) in STEP_NODES.items()
    ]
    key = ["policy", "perils", "coverages"]
    steps = pl.concat(parts).sort(*key, "StepNumber").with_row_index("first_step")
    nodes = steps.group_by(key, maintain_order=True).agg(
        pl.col("line", "currency", "first_step").first(), step_count=pl.len()
    )
    rest = nodes.group_by("policy", "perils", maintain_order=True).agg(
        pl.col("line", "currency").first(), coverages=PD - pl.col("coverages").sum()
    )
    nodes = pl.concat([nodes.with_columns(share=1.0), rest.with_columns(share=0.0)], how="diagonal_relaxed")
    table = records(STEP, steps.height, {name: steps[name].to_numpy() for name in STEP})
    return nodes.with_columns(pl.col("first_step", "step_count").fill_null(0), pl.col("coverages").cast(pl.Int8)), table


def _steps(rows: pl.DataFrame, coverage: str, mask: int) -> pl.DataFrame:
    rate, kind = pl.col("rate"), pl.col("PayOutType")
    by_tiv = pl.col("TriggerType") == OF_TIV
    unit = pl.when(by_tiv).then(1.0).otherwise(rate)
    end = pl.col(f"Trigger{coverage}End")
    payout = pl.col(f"PayOut{coverage}Start")
    limit = pl.col(f"PayOutLimit{coverage}") * rate
    mode = (
        pl.when(kind != OF_LOSS)
        .then(Payout.ADD.value)
        .when(payout > 0)
        .then(Payout.REPLACE.value)
        .otherwise(Payout.GROSS_UP.value)
    )
    return rows.select(
        *("policy", "perils", "line", "currency", "StepNumber"),
        coverages=pl.lit(mask, pl.Int8),
        trigger_start=pl.col(f"Trigger{coverage}Start") * unit,
        trigger_end=pl.when(by_tiv).then(pl.when(end == 1).then(inf).otherwise(end)).otherwise(unlimited(end * unit)),
        trigger_of_tiv=by_tiv.cast(pl.Float64),
        payout=payout * (rate * (kind == AMOUNT) + limit * (kind == OF_LIMIT)),
        payout_of_loss=payout * (kind == OF_LOSS),
        payout_of_tiv=payout * (kind == OF_TIV),
        deductible=pl.col(f"Deductible{coverage}") * rate,
        limit=unlimited(limit),
        extra_expense_factor="ExtraExpenseFactor",
        extra_expense_limit=unlimited(pl.col("ExtraExpenseLimit") * rate),
        debris_removal_factor="DebrisRemovalFactor",
        mode=mode,
    )
