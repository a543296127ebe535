"""The currency of the results, and of each contract's amounts that name none."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from graphfm.ledger.ledger import Ledger
from graphfm.ledger.rates import Rates, base_currency
from graphfm.messages import InputError, listed, some_of, warn


class ContractCurrencies(NamedTuple):
    """What one contract says of currencies."""

    ledgers: Sequence[Ledger]
    of_terms: Collection[str]
    of_items: str | None
    """The currency of its portfolio or programme. Losses that name no currency are in it too."""
    is_retro: bool
    has_bare_amounts: bool
    """Some of its amounts name no currency."""


class Money(NamedTuple):
    """What a unit of one contract's amounts is worth in the results' currency."""

    of_terms: float
    """The rate for terms that name no currency."""
    of_unnamed: float
    """The rate for losses that name no currency."""
    is_local: bool
    """None of its ledgers names a currency."""


class Currencies:
    """No contract's amounts take their currency from another contract or from its files."""

    def __init__(self, contracts: Mapping[str, ContractCurrencies], rates: Rates, report_in: str | None) -> None:
        self._contracts = contracts
        named = _all_named(contracts.values())
        self._base = base_currency(rates) if named or report_in else None
        of_rows = {name for each in contracts.values() if not each.is_retro for name in self._of_rows(each)}
        used = named | of_rows
        if report_in:
            used.add(report_in.upper())
        _check_rates(used, rates)
        self.usual = min(used, default=None) if len(used) <= 1 else self._usual_of(of_rows)
        """The currency of the results, unless another is asked for."""
        self.results = report_in.upper() if report_in else self.usual
        if self.usual:
            used.add(self.usual)
        self.fx_rate = {name: rates[str(self.results)] / rates[name] if len(used) > 1 else 1.0 for name in used}
        self._report_assumptions(named)
        self._warn_of_bare_retro(of_rows)

    def money(self, contract: str) -> Money:
        each = self._contracts[contract]
        is_local = not _named_by(each.ledgers)
        if len(self.fx_rate) <= 1:
            return Money(1.0, 1.0, is_local)
        own = str(self.usual) if each.is_retro else self._usual_of(self._of_rows(each))
        return Money(self.fx_rate[own], self.fx_rate.get(each.of_items or self._base or own, 1.0), is_local)

    def _of_rows(self, each: ContractCurrencies) -> set[str]:
        """The currencies that its ledgers name, and the one that is assumed for any that name none."""
        currencies = _named_by(each.ledgers)
        assumed = each.of_items or self._base
        all_are_named = each.ledgers and all(ledger.currencies for ledger in each.ledgers)
        if assumed and not all_are_named:
            currencies.add(assumed)
        return currencies

    def _usual_of(self, of_rows: set[str]) -> str:
        """The rows' currency if they have just one, and else the base."""
        own = min(of_rows) if len(of_rows) == 1 else self._base
        if own is None:
            raise InputError("The rates name no base currency to report in. Add the currency whose rate is 1.")
        return own

    def _report_assumptions(self, named: set[str]) -> None:
        ledgers = {
            ledger.name: ledger for each in self._contracts.values() if not each.of_items for ledger in each.ledgers
        }
        unnamed = [name for name, ledger in ledgers.items() if not ledger.currencies]
        if unnamed and len(self.fx_rate) > 1 and named:
            warn(
                f"{some_of(unnamed)}: no currency is named, so the losses are taken to be in {self._base}, the base "
                "of --rates. See --currency."
            )
        elif unnamed and len(unnamed) < len(ledgers) and not self._base:
            warn(
                f"{some_of(unnamed)}: no currency is named, so the losses are taken to be in {self.results}, as "
                "those of other files are. See --currency and --rates."
            )

    def _warn_of_bare_retro(self, of_rows: set[str]) -> None:
        bare = [name for name, each in self._contracts.items() if each.is_retro and each.has_bare_amounts]
        if bare and len(of_rows) > 1:
            warn(
                f"the book is in {listed(sorted(of_rows))}, so the amounts of retro {listed(map(repr, bare), 3)} are "
                f"taken to be in {self.usual}, the base of --rates. Give each its currency."
            )


def _check_rates(used: set[str], rates: Rates) -> None:
    if len(used) > 1 and (missing := sorted(used - rates.keys())):
        raise InputError(
            f"Amounts are in {listed(sorted(used))}, and there is no rate for {listed(missing)}. "
            "Give --rates a currency,rate table that lists each, with 1 for the base currency."
        )


def _all_named(contracts: Collection[ContractCurrencies]) -> set[str]:
    """The currencies that any contract's terms or ledgers name."""
    return {name for each in contracts for name in (*each.of_terms, *_named_by(each.ledgers))}


def _named_by(ledgers: Sequence[Ledger]) -> set[str]:
    return {name for ledger in ledgers for name in ledger.currencies}
