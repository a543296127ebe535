"""A typed function for each kind of treaty. Each gives the contract as a dict, as JSON has it.

tools/make_treaties.py writes this file from the schemas.
"""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal

Contract = dict[str, Any]
_File = str | os.PathLike[str] | Mapping[str, Any]
Losses = _File | Sequence[_File]


def _contract(kind: str, fields: Mapping[str, Any]) -> Contract:
    return {"_schema": kind} | {name: value for name, value in fields.items() if value is not None}


def AggXL(
    *,
    inception_date: float | str | date,
    expiration_date: float | str | date,
    franchise_deductible_value: float | None = None,
    occurrence_attachment_value: float | None = None,
    occurrence_limit_value: float | None = None,
    aggregate_attachment_value: float | None = None,
    aggregate_limit_value: float | None = None,
    aggregate_allocation: Literal["proportional", "chronological"] | None = None,
    premium_value: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    sublimits: Sequence[Mapping[str, Any]] | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """Aggregate excess of loss: occurrence terms, then an annual attachment and limit.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        franchise_deductible_value: An occurrence counts only if its loss is strictly above this.
        occurrence_attachment_value: The loss that is retained on each occurrence.
        occurrence_limit_value: The most that is paid for an occurrence. Absent is unlimited.
        aggregate_attachment_value: The loss that is retained in a trial, after the occurrence terms.
        aggregate_limit_value: The most that is paid in a trial. Absent is unlimited.
        aggregate_allocation: proportional shares the amount over the whole trial; chronological erodes it in time
            order. The default is "chronological".
        premium_value: The premium for 100%, booked at inception.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        sublimits: Limits on what is paid for some rows, before the annual terms.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("AggXL_1.0", locals())


def CatXL(
    *,
    inception_date: float | str | date,
    expiration_date: float | str | date,
    franchise_deductible_value: float | None = None,
    attachment_value: float | None = None,
    limit_value: float | None = None,
    nth: int | None = None,
    reinstatements: Sequence[Mapping[str, Any]] | str | None = None,
    premium_value: float | None = None,
    aggregate_attachment_value: float | None = None,
    aggregate_limit_value: float | None = None,
    no_claims_bonus: float | None = None,
    swing: Mapping[str, Any] | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    reinstatement_basis: Literal["amount", "amount_and_time"] | None = None,
    cascades_from: str | int | None = None,
    sublimits: Sequence[Mapping[str, Any]] | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """Catastrophe excess of loss, with reinstatements.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        franchise_deductible_value: An occurrence counts only if its loss is strictly above this.
        attachment_value: The loss that is retained on each occurrence.
        limit_value: The most that is paid for an occurrence. Absent is unlimited.
        nth: Pay from this occurrence that reaches the layer onwards. The default is 1.
        reinstatements: Each restores the limit once. As text: 2@100%; 1@100%, 1@50%; 1 free; or unlimited.
        premium_value: The premium for 100%, booked at inception.
        aggregate_attachment_value: The layer's losses that are retained in a trial, in time order.
        aggregate_limit_value: The most that is paid in a trial. Absent sets no such limit.
        no_claims_bonus: The fraction of the premium that is returned in a trial with no loss.
        swing: The final premium is the loss times the loading, between a minimum and a maximum.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        reinstatement_basis: What the reinstatement premium is pro rata to. Absent is the amount alone.
        cascades_from: The id of the layer below. The attachment drops by what annual limits cut from the layers below.
        sublimits: Limits on what is paid for some rows, before the annual terms.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("CatXL_1.0", locals())


def FHCF(
    *,
    inception_date: float | str | date,
    expiration_date: float | str | date,
    occurrence_attachment_value: float | None = None,
    occurrence_limit_value: float | None = None,
    aggregate_attachment_value: float | None = None,
    aggregate_limit_value: float | None = None,
    aggregate_allocation: Literal["proportional", "chronological"] | None = None,
    premium_value: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """Florida Hurricane Catastrophe Fund: the full attachment on the two largest occurrences, a third on others.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        occurrence_attachment_value: The loss that is retained on each of the two largest occurrences.
        occurrence_limit_value: The most that is paid for an occurrence. Absent is unlimited.
        aggregate_attachment_value: The loss that is retained in a trial, after the occurrence terms.
        aggregate_limit_value: The most that is paid in a trial. Absent is unlimited.
        aggregate_allocation: proportional shares the amount over the whole trial; chronological erodes it in time
            order. The default is "proportional".
        premium_value: The premium for 100%, booked at inception.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("FHCF_1.0", locals())


def FloridaFund(
    *,
    inception_date: float | str | date,
    expiration_date: float | str | date,
    premium_value: float,
    retention_multiple: float,
    payout_multiple: float,
    coverage: float,
    adjustment_expense: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """The Florida Hurricane Catastrophe Fund in its own wording, by multiples of the premium.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        premium_value: The reimbursement premium, booked at inception.
        retention_multiple: The retention, as a multiple of the premium.
        payout_multiple: The season's limit, as a multiple of the premium.
        coverage: The part of the excess that is covered, such as 0.9.
        adjustment_expense: What is added for loss adjustment, such as 0.1. Absent adds nothing.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("FloridaFund_1.0", locals())


def ILW(
    *,
    inception_date: float | str | date,
    expiration_date: float | str | date,
    index: Losses,
    trigger_value: float,
    exhaustion_value: float | None = None,
    retention_value: float | None = None,
    limit_value: float,
    reinstatements: Sequence[Mapping[str, Any]] | str | None = None,
    premium_value: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    reinstatement_basis: Literal["amount", "amount_and_time"] | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """An industry loss warranty or cat bond: it pays on an index of industry losses.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        index: The table of industry losses, written as losses is.
        trigger_value: The index that an occurrence must reach.
        exhaustion_value: The index at which the whole limit is paid, pro rata from the trigger. Absent pays it at the
            trigger.
        retention_value: If given, no more is paid than the buyer's own loss above this.
        limit_value: The most that is paid for an occurrence.
        reinstatements: Each restores the limit once. As text: 2@100%; 1@100%, 1@50%; 1 free; or unlimited.
        premium_value: The premium for 100%, booked at inception.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        reinstatement_basis: What the reinstatement premium is pro rata to. Absent is the amount alone.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("ILW_1.0", locals())


def Inuring(
    *,
    stages: Sequence[Sequence[Mapping[str, Any]]],
    output: Literal["ceded", "net"] | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """Contracts in stages. Those of a stage see the same losses, net of all earlier stages.

    Args:
        stages: Lists of contracts, in inuring order.
        output: What the contracts pay and earn, or the input less the losses that they pay. The default is "ceded".
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("Inuring_1.0", locals())


def Layer(
    *,
    inception_date: float | str | date | None = None,
    expiration_date: float | str | date | None = None,
    attachment_value: float | None = None,
    limit_value: float | None = None,
    premium_value: float | None = None,
    aggregate_attachment_value: float | None = None,
    aggregate_limit_value: float | None = None,
    no_claims_bonus: float | None = None,
    swing: Mapping[str, Any] | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    cascades_from: str | int | None = None,
    sublimits: Sequence[Mapping[str, Any]] | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """A plain attachment and limit on each occurrence. Dates are optional.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        attachment_value: The loss that is retained on each occurrence.
        limit_value: The most that is paid for an occurrence. Absent is unlimited.
        premium_value: The premium for 100%, booked at inception.
        aggregate_attachment_value: The layer's losses that are retained in a trial, in time order.
        aggregate_limit_value: The most that is paid in a trial. Absent sets no such limit.
        no_claims_bonus: The fraction of the premium that is returned in a trial with no loss.
        swing: The final premium is the loss times the loading, between a minimum and a maximum.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        cascades_from: The id of the layer below. The attachment drops by what annual limits cut from the layers below.
        sublimits: Limits on what is paid for some rows, before the annual terms.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("Layer_1.0", locals())


def Parametric(
    *,
    inception_date: float | str | date | None = None,
    expiration_date: float | str | date | None = None,
    points: Sequence[Sequence[float]],
    of: str,
    between: Literal["linear", "step"] | None = None,
    limit_value: float | None = None,
    premium_value: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """Pays an amount that depends on a measure of each occurrence, such as its magnitude.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        points: Pairs of a value and the loss that it gives, from the lowest up. Below the first, the loss is 0.
        of: The column whose largest value in the occurrence decides.
        between: The loss between two points. The default is "linear".
        limit_value: The most that is paid in a trial. Absent is unlimited.
        premium_value: The premium for 100%, booked at inception.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("Parametric_1.0", locals())


def PerRisk(
    *,
    inception_date: float | str | date | None = None,
    expiration_date: float | str | date | None = None,
    by: str | Sequence[str],
    attachment_value: float | None = None,
    limit_value: float | None = None,
    occurrence_limit_value: float | None = None,
    premium_value: float | None = None,
    aggregate_attachment_value: float | None = None,
    aggregate_limit_value: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    reinstatements: Sequence[Mapping[str, Any]] | str | None = None,
    reinstatement_basis: Literal["amount", "amount_and_time"] | None = None,
    cascades_from: str | int | None = None,
    sublimits: Sequence[Mapping[str, Any]] | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """Per-risk excess of loss: a layer for each risk, then an occurrence limit.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        by: The metadata columns that name a risk.
        attachment_value: The loss that is retained on each risk.
        limit_value: The most that is paid for a risk. Absent is unlimited.
        occurrence_limit_value: The most that is paid for an occurrence. Absent is unlimited.
        premium_value: The premium for 100%, booked at inception.
        aggregate_attachment_value: The layer's losses that are retained in a trial, in time order.
        aggregate_limit_value: The most that is paid in a trial. Absent sets no such limit.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        reinstatements: Each restores the limit for a risk once, such as 2@100%. Absent sets no annual limit.
        reinstatement_basis: What the reinstatement premium is pro rata to. Absent is the amount alone.
        cascades_from: The id of the layer below. The attachment drops by what annual limits cut from the layers below.
        sublimits: Limits on what is paid for some rows, before the annual terms.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("PerRisk_1.0", locals())


def QuotaShare(
    *,
    inception_date: float | str | date,
    expiration_date: float | str | date,
    limit_value: float | None = None,
    premium_value: float | None = None,
    commission: float | Sequence[Sequence[Any]] | None = None,
    profit_commission: Mapping[str, Any] | None = None,
    loss_corridor: Mapping[str, Any] | None = None,
    loss_ratio_cap: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    aggregate_limit_value: float | None = None,
    sublimits: Sequence[Mapping[str, Any]] | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """A share of every loss, up to an occurrence limit.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        limit_value: The most that 100% pays for an occurrence. Absent is unlimited.
        premium_value: The premium for 100%, booked at inception.
        commission: A fraction of the premium, or a sliding scale of points [loss ratio, commission].
        profit_commission: A share of any premium that is left after loss, commission and expenses.
        loss_corridor: The cedant keeps the loss between two loss ratios.
        loss_ratio_cap: The highest ceded loss ratio, after the corridor.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        aggregate_limit_value: The most that is paid in a trial. Absent sets no such limit.
        sublimits: Limits on what is paid for some rows, before the annual terms.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("QuotaShare_1.0", locals())


def RPP(
    *,
    inception_date: float | str | date | None = None,
    expiration_date: float | str | date | None = None,
    protects: str | int,
    limit_value: float | None = None,
    premium_value: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """Reinstatement premium protection: it pays the reinstatement premium of another contract.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        protects: The id of that contract.
        limit_value: The most that is paid in a trial. Absent is unlimited.
        premium_value: The premium for 100%, booked at inception.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("RPP_1.0", locals())


def StopLoss(
    *,
    inception_date: float | str | date,
    expiration_date: float | str | date,
    subject_premium_value: float,
    attachment_ratio: float,
    limit_ratio: float | None = None,
    premium_value: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    sublimits: Sequence[Mapping[str, Any]] | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """An annual layer in loss ratios.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        subject_premium_value: The premium that the ratios are of.
        attachment_ratio: The loss ratio at which it starts: 80% is 0.8.
        limit_ratio: The most that it pays, as a loss ratio. Absent is unlimited.
        premium_value: The premium for 100%, booked at inception.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        sublimits: Limits on what is paid for some rows, before the annual terms.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("StopLoss_1.0", locals())


def Surplus(
    *,
    inception_date: float | str | date,
    expiration_date: float | str | date,
    retention_value: float,
    lines: float,
    sum_insured: str | None = None,
    limit_value: float | None = None,
    commission: float | Sequence[Sequence[Any]] | None = None,
    profit_commission: Mapping[str, Any] | None = None,
    loss_corridor: Mapping[str, Any] | None = None,
    loss_ratio_cap: float | None = None,
    aggregate_limit_value: float | None = None,
    sublimits: Sequence[Mapping[str, Any]] | None = None,
    premium_value: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    already_paid_value: float | None = None,
    limit_group: str | int | None = None,
    group_limit_value: float | None = None,
    reset: Literal["yearly"] | None = None,
    term_limit_value: float | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """Surplus share: of each risk, the part of its sum insured that is above a retention.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        retention_value: The sum insured that the cedant keeps of each risk: one line.
        lines: How many times the retention it takes at most.
        sum_insured: The ledger's column that has each risk's sum insured. The default is "SumInsured".
        limit_value: The most that 100% pays for an occurrence. Absent is unlimited.
        commission: A fraction of the premium, or a sliding scale of points [loss ratio, commission].
        profit_commission: A share of any premium that is left after loss, commission and expenses.
        loss_corridor: The cedant keeps the loss between two loss ratios.
        loss_ratio_cap: The highest ceded loss ratio, after the corridor.
        aggregate_limit_value: The most that is paid in a trial. Absent sets no such limit.
        sublimits: Limits on what is paid for some rows, before the annual terms.
        premium_value: The premium for 100%, booked at inception.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        already_paid_value: What 100% has paid so far. That much of its annual limit and reinstatements is used.
        limit_group: The name of the contracts that share one annual limit.
        group_limit_value: The limit that they share, after their own terms.
        reset: The terms, premium and reinstatements are those of each year of the period.
        term_limit_value: The most that is paid in the whole period.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("Surplus_1.0", locals())


def Treaty(
    *,
    inception_date: float | str | date | None = None,
    expiration_date: float | str | date | None = None,
    terms: Sequence[Mapping[str, Any]] | None = None,
    adjustments: Sequence[Mapping[str, Any]] | None = None,
    premium_value: float | None = None,
    brokerage: float | None = None,
    share: float | None = None,
    currency: str | None = None,
    losses: Losses | None = None,
    where: str | None = None,
    replaces: str | int | None = None,
    min_share: float | None = None,
    max_share: float | None = None,
    share_step: float | None = None,
    min_line: float | None = None,
    id: str | int | None = None,
    meta: Any = None,
) -> Contract:
    """A period, premium, brokerage and share, round any terms.

    Args:
        inception_date: The first moment of cover.
        expiration_date: The first moment after cover.
        terms: The steps that its losses take.
        adjustments: Steps that start from the loss after its terms, and add rows such as reinstatement premiums.
        premium_value: The premium for 100%, booked at inception.
        brokerage: The fraction of the premium paid as brokerage.
        share: The share of the contract that is written. The default is 1.
        currency: The currency of the amounts. Absent is the ledger's.
        losses: Its own losses, in place of the run's ledger.
        where: A SQL condition that chooses the rows that it sees.
        replaces: Under --against, the id of the book's contract that this one stands in for.
        min_share: The least share that optimise may choose.
        max_share: The largest share that optimise may choose.
        share_step: The shares that optimise chooses are multiples of this.
        min_line: The share that optimise chooses is 0, or at least this.
        id: The name used in edges and results.
        meta: Anything of your own. It changes no result.
    """
    return _contract("Treaty_1.0", locals())
