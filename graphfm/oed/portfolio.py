"""A folder of OED files, checked against each other and numbered: locations, policies and treaties."""

import os
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import polars as pl

from graphfm.files.dialect import Dialect
from graphfm.files.folders import is_parquet
from graphfm.files.paths import as_path
from graphfm.files.table import Table
from graphfm.files.text import reading
from graphfm.ledger.rates import Rates, base_currency, read_rates
from graphfm.messages import InputError, Problems, listed, note, warn
from graphfm.oed.fields import COVERAGES, FILES, LAYER_FIELDS, STEP_FIELDS, TIVS, term_fields
from graphfm.oed.folder import Chosen, find_files, no_file
from graphfm.oed.layers import layers_by_peril
from graphfm.oed.perils import ALL
from graphfm.oed.read import OedFile, empty_file, read_file
from graphfm.oed.terms import STEP_NODES
from graphfm.oed.treaties import check_treaties

ACCOUNT_KEY = ["PortNumber", "AccNumber"]
_LOCATION_FIELDS = (
    *TIVS,
    "LocCurrency",
    "CountryCode",
    "LocGroup",
    "ReinsTag",
    "LocParticipation",
    "NumberOfBuildings",
    "IsAggregate",
    "BIWaitingPeriod",
    "BIPOI",
)
_POLICY_FIELDS = ("AccCurrency", "CedantName", "ProducerName", "LOB", "ReinsTag", "PolInceptionDate")
_BLANK_BYTES = b'\xef\xbb\xbf\xff\xfe\0 \r\n,;"'
"""Byte order marks, white space and the punctuation of CSV."""


@dataclass
class Portfolio:
    """Each frame of owners has `rate`, which turns its amounts into `currency`, the one that they are worked in."""

    location: OedFile
    account: OedFile
    ri_info: OedFile
    ri_scope: OedFile
    locations: pl.DataFrame
    """A row for each `loc`, account by account."""
    policies: pl.DataFrame
    treaties: pl.DataFrame
    term_rows: dict[str, pl.DataFrame]
    """For Loc, Cond, Pol, Acc, Step and Layer: a row for each owner and set of perils."""
    currencies: list[str]
    """More than one where some have no rate."""
    files: list[Path]

    @property
    def problems(self) -> Problems:
        return self.location.origin.problems


def read_portfolio(
    folder: Path, rates: Any = None, dialect: Dialect | None = None, chosen: Chosen | None = None
) -> Portfolio:
    problems = Problems()
    paths = find_files(folder, chosen or {}, dialect)
    location, account, ri_info, ri_scope = _read_files(paths, problems, dialect)
    if ri_info.rows.height or ri_scope.rows.height:
        for name, path in paths.items():
            if path is None:
                raise InputError(no_file(folder, name))
    for file, prefixes in [(location, ["Loc"]), (account, ["Cond", "Pol", "Acc"])]:
        _check_terms(file, prefixes)
        if file.rows.is_empty():
            problems.append(f"{file.origin.name} has no rows. Add at least one.")
    _fill_step_participation(account)
    _warn_of_unapplied_steps(account)
    _add_inceptions(account, (ri_info.rows["AttachmentBasis"] == "RA").any())
    currencies = _convert_currencies(location, account, ri_info, read_rates(rates, dialect))
    locations, policies = _number(location, account)
    treaties = check_treaties(ri_info, ri_scope)
    layers, policies = layers_by_peril(account, policies, locations)
    term_rows = _term_rows(location, account) | {"Layer": layers}
    problems.raise_any()
    files = [path for path in paths.values() if path]
    if isinstance(rates, str | os.PathLike):
        files.append(as_path(rates))
    return Portfolio(location, account, ri_info, ri_scope, locations, policies, treaties, term_rows, currencies, files)


def _read_files(paths: dict[str, Path | None], problems: Problems, dialect: Dialect | None) -> list[OedFile]:
    """A bad cell is only noted in `problems`. A file that cannot be read, or lacks a column, stops the reading."""
    files = []
    for name, path in paths.items():
        try:
            if path is None or (name.startswith("ri_") and _is_blank(path)):
                files.append(empty_file(FILES[name], problems, str(path or "")))
            else:
                files.append(read_file(path, FILES[name], problems, dialect, deferred="PolInceptionDate"))
        except InputError as error:
            problems += error.problems
    if len(files) < len(paths) or any(": no column " in problem for problem in problems):
        problems.raise_any()
    return files


def _is_blank(path: Path) -> bool:
    """Tools write a file with nothing in it, or with no rows, for a portfolio that has no reinsurance."""
    with reading(path):
        is_small = path.is_file() and path.stat().st_size < 64
        if is_small and not path.read_bytes().strip(_BLANK_BYTES):
            return True
    return is_parquet(path) and Table(path, ()).read().frame.is_empty()


def _check_terms(file: OedFile, prefixes: list[str]) -> None:
    for prefix, coverage in product(prefixes, COVERAGES):
        for term, largest_share in [("Ded", 1), ("Limit", 2)]:
            amount, kind = f"{prefix}{term}{coverage}", f"{prefix}{term}Type{coverage}"
            if {amount, kind} <= file.given:
                too_large = pl.col(kind).is_in([1, 2]) & (pl.col(amount) > largest_share)
                file.reject_where(too_large, amount, f"Its {kind} makes it a share: 5% is written 0.05.")
        minimum, maximum = f"{prefix}MinDed{coverage}", f"{prefix}MaxDed{coverage}"
        if {minimum, maximum} <= file.given:
            crossed = (pl.col(maximum) > 0) & (pl.col(minimum) > pl.col(maximum))
            file.reject_where(crossed, minimum, f"That is above {maximum}. Correct one of them.")


def _fill_step_participation(account: OedFile) -> None:
    """Oasis's published step policies have 0 in every layer field, and are paid in full."""
    stepped = (pl.col("StepNumber") > 0) | (pl.col("StepTriggerType") > 0)
    unset = stepped & pl.all_horizontal(pl.col(name) == 0 for name in LAYER_FIELDS)
    lines = account.rows.select(pl.col("line").filter(unset)).to_series()
    if lines.len():
        note(f"{account.place(lines[0])}: a step policy with 0 in every layer field has a LayerParticipation of 1.")
        account.rows = account.rows.with_columns(
            pl.when(unset).then(1.0).otherwise("LayerParticipation").alias("LayerParticipation")
        )


def _warn_of_unapplied_steps(account: OedFile) -> None:
    kind = pl.col("StepTriggerType")
    amounts = [name for name, field in STEP_FIELDS.items() if field.kind == "amount" and name in account.given]
    if not amounts:
        return
    rows = account.rows.select("line", kind, *amounts)
    account.warn(
        rows.filter(kind == 0, pl.any_horizontal(pl.col(amounts) > 0)),
        "the step is not applied, as it has no StepTriggerType. Give 1, 2, 3 or 5.",
    )
    for coverage, node in STEP_NODES.items():
        payout = f"PayOut{coverage}Start"
        if payout in amounts:
            account.warn(
                rows.filter(~kind.is_in([0, *node.trigger_types]), pl.col(payout) > 0),
                f"{payout} is set but not applied; it needs a StepTriggerType of {listed(node.trigger_types)}.",
            )


def _add_inceptions(account: OedFile, needed: bool) -> None:
    """Policy dates matter only to risks-attaching treaties, so only then can one be an error."""
    inception: Any = pl.lit(None, pl.Float64)
    if cells := account.deferred:
        if needed:
            inception = cells.dates(cells.frame.columns[0], required=False)
        if cells.frame.to_series().count():
            account.given.add("PolInceptionDate")
    account.rows = account.rows.with_columns(PolInceptionDate=inception)


def _convert_currencies(location: OedFile, account: OedFile, ri_info: OedFile, rates: Rates) -> list[str]:
    """Currencies that have a rate are worked in the base currency. The others stay as they are."""
    named = {"LocCurrency": location, "AccCurrency": account, "ReinsCurrency": ri_info}
    found = {name for field, file in named.items() for name in file.rows[field].drop_nulls().unique()}
    are_several = len(found) > 1
    fx_rates = {name: 1 / rates[name] for name in found & rates.keys()} if are_several else {}
    base = base_currency(rates)
    if fx_rates:
        if base is None:
            raise InputError("The rates name no base currency to report in. Add the currency whose rate is 1.")
        note(f"amounts in {listed(sorted(fx_rates))} are converted, and their results are in {base}.")
    if are_several:
        _check_currencies_are_named(named)
    for field, file in named.items():
        file.rows = _with_rates(file.rows, field, fx_rates, base)
    return sorted({base if name in fx_rates and base else name for name in found})


def _check_currencies_are_named(files: dict[str, OedFile]) -> None:
    """`files` are by their field for the currency."""
    for field, file in files.items():
        if field in file.given:
            file.reject_where(pl.col(field).is_null(), field, "The portfolio has several currencies, so name this one.")
    location = files["LocCurrency"]
    if "LocCurrency" not in location.given:
        problem = f"{location.origin.name}: the portfolio has several currencies. Add LocCurrency."
        location.origin.problems.append(problem)


def _with_rates(rows: pl.DataFrame, field: str, fx_rates: dict[str, float], base: str | None) -> pl.DataFrame:
    """Adds `currency`, in which each row is worked, and `rate`, which converts its amounts to that."""
    if not fx_rates:
        return rows.with_columns(rate=pl.lit(1.0), currency=field)
    return rows.with_columns(
        rate=pl.col(field).replace_strict(fx_rates, default=1.0, return_dtype=pl.Float64),
        currency=pl.col(field).replace(dict.fromkeys(fx_rates, base)),
    )


def _number(location: OedFile, account: OedFile) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Give each account, policy and location a number, in the files' rows too."""
    # The specs' examples leave PortNumber out.
    key = ACCOUNT_KEY if "PortNumber" in location.given & account.given else ["AccNumber"]
    accounts = (
        account.rows.select(ACCOUNT_KEY).unique(maintain_order=True).with_row_index("acc").cast({"acc": pl.Int32})
    )
    if accounts.select(key).is_duplicated().any():
        raise InputError(f"{location.origin.name}: no PortNumber, but portfolios share an AccNumber. Add the column.")
    for file in (location, account):
        rows = file.rows.join(accounts, on=key, how="left", nulls_equal=True, maintain_order="left")
        if "PortNumber" not in key:
            rows = rows.with_columns(PortNumber=pl.coalesce("PortNumber", "PortNumber_right"))
        file.rows = rows
    orphan = pl.col("acc").is_null() & pl.col("AccNumber").is_not_null()
    location.reject_where(
        orphan, "AccNumber", f"The location has no account: add it, under its PortNumber, to {account.origin.name}."
    )
    if location.rows["acc"].has_nulls():
        location.rows = location.rows.filter(pl.col("acc").is_not_null())
    empty_accounts = account.rows.filter(~pl.col("acc").is_in(location.rows["acc"].implode()))
    account.warn(empty_accounts, "the account has no location.", "AccNumber")
    _add_numbers(location, ["acc", "LocNumber"], "loc", "LocPerilsCovered")
    _add_numbers(account, ["acc", "PolNumber", "LayerNumber"], "policy", "PolPerilsCovered")
    policies = account.agreeing(account.rows, ["policy"], _POLICY_FIELDS, "policy").sort("policy")
    policies = _following_upper_layers(account, policies)
    locations, conflicts = location.firsts(location.rows, ["loc"], _LOCATION_FIELDS, "location")
    if conflicts:
        # Published suites have rows that only add a condition and yet differ, so those are not refused.
        location.agreeing(location.rows, ["loc", "CondTag", "CondNumber"], _LOCATION_FIELDS, "location")
        if not location.origin.problems:
            for conflict in conflicts:
                warn(f"{conflict} The first is used.")
    account.agreeing(policies, ["acc"], ["AccParticipation"], "account")
    share = pl.col("AccParticipation")
    later = account.rows.select("line", "acc", share).filter(share != 1, share != share.first().over("acc"))
    if not account.origin.problems:
        account.warn(later, "AccParticipation is set but not applied; the account's first row gives another.")
    return locations.sort("loc"), policies


def _following_upper_layers(account: OedFile, policies: pl.DataFrame) -> pl.DataFrame:
    """A published Oasis result pays a layer for perils outside its PolPerilsCovered. That is followed only where
    the layer's own AccPeril lists them and a higher LayerNumber of its account covers them."""
    wider = policies.filter(pl.col("AccPeril") != ALL, pl.col("AccPeril") & ~pl.col("covered") != 0)
    uppers = wider.select("policy", "acc", "LayerNumber").join(
        policies.select("acc", upper="LayerNumber", perils="covered"), on="acc"
    )
    above = (
        uppers.filter(pl.col("upper") > pl.col("LayerNumber"))
        .group_by("policy")
        .agg(above=pl.col("perils").bitwise_or())
    )
    policies = policies.join(above, on="policy", how="left", maintain_order="left")
    gained = (pl.col("above") & pl.col("AccPeril") & ~pl.col("covered")).fill_null(0)
    account.warn(
        policies.filter(gained != 0),
        "the policy also pays for perils outside its PolPerilsCovered, as in Oasis, since its AccPeril lists them "
        "and a higher layer covers them. Take them out of its AccPeril to stop that.",
        "PolNumber",
    )
    return policies.with_columns(covered=pl.col("covered") | gained)


def _add_numbers(file: OedFile, key: list[str], number: str, covered: str) -> None:
    """Adds the column `number`, in order of account and then of line, and `covered`: the perils of all its rows."""
    place = pl.col("acc").cast(pl.Int64) * 2**32 + pl.col("line").min().over(key)
    file.rows = file.rows.with_columns((place.rank("dense") - 1).cast(pl.Int32).alias(number))
    file.rows = file.rows.with_columns(covered=pl.col(covered).fill_null(ALL).bitwise_or().over(number))


def _term_rows(location: OedFile, account: OedFile) -> dict[str, pl.DataFrame]:
    by_tag = "CondTag" in location.given & account.given or "CondNumber" not in location.given
    for file in (location, account):
        file.rows = file.rows.with_columns(tag=pl.col("CondTag" if by_tag else "CondNumber"))
    if "CondNumber" in location.given:
        untagged = location.rows.filter(pl.col("tag").is_null(), pl.col("CondNumber") != "0")
        location.warn(untagged, "CondNumber is set but not applied, since conditions go by CondTag. Give one.")
    owners = {
        "Loc": (location, ["loc"], "location and perils"),
        "Cond": (account, ["policy", "tag", "CondNumber"], "condition"),
        "Pol": (account, ["policy"], "policy and perils"),
        "Acc": (account, ["acc"], "account and perils"),
    }
    found = {}
    for prefix, (file, key, what) in owners.items():
        names = [name for name in term_fields(prefix) if name in file.given]
        has_terms = pl.any_horizontal(False, *(pl.col(name) != 0 for name in names if "Type" not in name))
        matters = has_terms | pl.col(f"{prefix}Peril").is_not_null()
        if prefix == "Cond":
            matters |= pl.col("CondClass") == 1
        rows = file.rows.filter(matters).with_columns(
            perils=pl.col(f"{prefix}Peril").fill_null(ALL), has_terms=has_terms
        )
        if prefix == "Cond":
            names += ["CondPriority", "CondClass"]
            account.reject(
                rows.filter("has_terms", pl.col("tag").is_null()),
                "CondTag" if by_tag else "CondNumber",
                "The row has condition terms, so say which locations they are for.",
            )
            account.warn(
                rows.filter(~pl.col("has_terms"), pl.col("CondClass") == 1, pl.col("tag").is_null()),
                "CondClass is set but not applied; it needs a CondTag for the locations that the policy keeps.",
            )
            rows = rows.filter(pl.col("tag").is_not_null())
        found[prefix] = file.agreeing(rows, [*key, "perils"], names, what)
    steps = account.rows.filter(pl.col("StepTriggerType") > 0).with_columns(perils=pl.col("PolPeril").fill_null(ALL))
    account.agreeing(steps, ["policy", "perils"], ["StepTriggerType"], "policy and perils")
    found["Step"] = account.agreeing(steps, ["policy", "perils", "StepNumber"], list(STEP_FIELDS), "step")
    return found
