"""The rows of ri_info and ri_scope, checked and made into a row for each treaty layer."""

import polars as pl

from graphfm.oed.fields import RI_INFO, RISK_LEVELS
from graphfm.oed.read import OedFile

MOST_REINSTATEMENTS = 1000
_TERMS = [name for name in RI_INFO if name not in ("ReinsNumber", "ReinsLayerNumber")]


def check_treaties(info: OedFile, scope: OedFile) -> pl.DataFrame:
    """Each has its `treaty` number, its `risk` level, and the `charges` and `width` of its reinstatements."""
    numbers = info.rows["ReinsNumber"].implode()
    scope.reject_where(
        ~pl.col("ReinsNumber").is_in(numbers), "ReinsNumber", f"The scope has no treaty: add it to {info.origin.name}."
    )
    unscoped = ~pl.col("ReinsNumber").is_in(scope.rows["ReinsNumber"].implode())
    info.reject_where(unscoped, "ReinsNumber", f"The treaty has no scope: add a row for it to {scope.origin.name}.")
    _warn_of_unapplied_dates(info)
    rows = info.rows.with_columns(pl.col("ReinsLayerNumber").fill_null(1), pl.col("UseReinsDates").fill_null("N"))
    rows = info.agreeing(rows, ["ReinsNumber", "ReinsLayerNumber"], _TERMS, "ReinsNumber and ReinsLayerNumber")
    rows = _with_risk_levels(info, scope, rows)
    rows = _without_facultative_attachment(info, rows)
    _check_dates(info, rows)
    _warn_of_scope_shares(scope, rows)
    return _with_reinstatements(info, rows).with_row_index("treaty").cast({"treaty": pl.Int32})


def _with_risk_levels(info: OedFile, scope: OedFile, rows: pl.DataFrame) -> pl.DataFrame:
    levels = scope.agreeing(
        scope.rows.filter(pl.col("RiskLevel").is_not_null()), ["ReinsNumber"], ["RiskLevel"], "treaty"
    )
    rows = rows.join(
        levels.select("ReinsNumber", of_scope="RiskLevel"), on="ReinsNumber", how="left", maintain_order="left"
    )
    info.reject(
        rows.filter(pl.col("RiskLevel") != pl.col("of_scope")),
        "RiskLevel",
        "The treaty's scope gives another. Keep one.",
    )
    rows = rows.with_columns(RiskLevel=pl.coalesce("RiskLevel", "of_scope"))
    undefined = pl.col("RiskLevel").is_null() & ((pl.col("RiskAttachment") > 0) | (pl.col("RiskLimit") > 0))
    info.reject(
        rows.filter(undefined), "RiskLevel", "The treaty has risk terms, so say what a risk is: LOC, LGR, POL or ACC."
    )
    order = {level: n for n, level in enumerate(RISK_LEVELS)}
    return rows.with_columns(
        risk=pl.col("RiskLevel").replace_strict(order, default=order["SEL"], return_dtype=pl.Int64)
    )


def _without_facultative_attachment(info: OedFile, rows: pl.DataFrame) -> pl.DataFrame:
    """Oasis's published results leave it out."""
    facultative = pl.col("ReinsType") == "FAC"
    unused = rows.filter(facultative, pl.col("OccAttachment") > 0)
    info.warn(unused, "OccAttachment is set but not applied to a FAC. Use RiskAttachment.")
    return rows.with_columns(pl.col("OccAttachment") * ~facultative)


def _warn_of_unapplied_dates(info: OedFile) -> None:
    """Under UseReinsDates N, the file itself says to leave them out."""
    dated = pl.any_horizontal(pl.col("ReinsInceptionDate", "ReinsExpiryDate").is_not_null())
    info.warn(
        info.rows.filter(dated, pl.col("UseReinsDates").is_null(), pl.col("AttachmentBasis") == "LO"),
        "ReinsInceptionDate and ReinsExpiryDate are not applied to losses, as UseReinsDates is blank. Give Y or N.",
    )


def _check_dates(info: OedFile, rows: pl.DataFrame) -> None:
    dated = rows.filter((pl.col("UseReinsDates") == "Y") | (pl.col("AttachmentBasis") == "RA"))
    for field in ("ReinsInceptionDate", "ReinsExpiryDate"):
        info.reject(
            dated.filter(pl.col(field).is_null()), field, "UseReinsDates Y and AttachmentBasis RA need both dates."
        )
    crossed = rows.filter(pl.col("ReinsExpiryDate") < pl.col("ReinsInceptionDate"))
    as_date = pl.from_epoch(pl.col("ReinsExpiryDate").cast(pl.Int64)).dt.date().cast(pl.String)
    info.reject(
        crossed.with_columns(as_date), "ReinsExpiryDate", "That is before ReinsInceptionDate. Correct the dates."
    )


def _warn_of_scope_shares(scope: OedFile, rows: pl.DataFrame) -> None:
    others = rows.filter(pl.col("ReinsType") != "SS")["ReinsNumber"].implode()
    unused = scope.rows.filter(pl.col("ReinsNumber").is_in(others), ~pl.col("CededPercent").is_in([0.0, 1.0]))
    scope.warn(unused, "CededPercent is set but not applied; a scope's is for surplus shares only.")


def _with_reinstatements(info: OedFile, rows: pl.DataFrame) -> pl.DataFrame:
    count, text = pl.col("Reinstatement"), pl.col("ReinstatementCharge")
    each = pl.element().str.strip_chars().str.replace(",", ".")
    divisor = pl.when(each.str.ends_with("%")).then(100).otherwise(1)
    charge = each.str.strip_suffix("%").cast(pl.Float64, strict=False) / divisor
    # A per-risk treaty with no occurrence limit reinstates its risk limit.
    width = pl.when(pl.col("OccLimit") > 0).then("OccLimit").when(count > 0).then("RiskLimit").otherwise(0.0)
    rows = rows.with_columns(charges=text.str.split(";").list.eval(charge), width=width)
    charges = pl.col("charges")
    unreadable = charges.list.eval(pl.element().is_between(0, 10).fill_null(False)).list.all().not_()
    info.reject(
        rows.filter(unreadable),
        "ReinstatementCharge",
        "Give shares of the premium separated by semicolons, such as 0;0.5;1.",
    )
    miscounted = (charges.list.len() > 1) & charges.list.len().ne_missing(count)
    info.reject(rows.filter(miscounted), "ReinstatementCharge", "Give one charge, or one for each Reinstatement.")
    info.reject(
        rows.filter(count > MOST_REINSTATEMENTS, pl.col("width") > 0),
        "Reinstatement",
        "Leave it blank for unlimited reinstatements.",
    )
    # Many files write 0 for blank, and a cap of one risk's limit for the year is seldom meant.
    info.warn(
        rows.filter(count == 0, pl.col("OccLimit") == 0, pl.col("RiskLimit") > 0, pl.col("AggLimit") == 0),
        "Reinstatement 0 is read as blank, so RiskLimit is reinstated without end. To cap the year, give AggLimit.",
    )
    unused = rows.filter(charges.list.max() > 0, (count == 0) | (pl.col("width") == 0) | (pl.col("ReinsPremium") == 0))
    info.warn(
        unused, "ReinstatementCharge is set but not applied; it needs a Reinstatement, a limit and a ReinsPremium."
    )
    return rows
