"""Contracts that share one annual limit."""

import pytest
from support import losses, op

import graphfm as gf


def test_the_plan_numbers_the_members(cli, write):
    book = [op("Layer", id=name, limit_value=5, limit_group="G", group_limit_value=20) for name in ("top", "drop")]
    ran = cli("expand", write("book.json", book), "--format", "plan")
    assert ran.code == 0
    assert "code member 1" in ran.out and "code member 2" in ran.out


def test_a_limit_that_takes_two_currencies_from_its_ledgers_is_refused():
    ledgers = {"gulf": losses(100, Currency="USD"), "coast": losses(100, Currency="EUR")}
    book = [op("Layer", id=name, losses=name, limit_group="G", group_limit_value=60) for name in ledgers]
    with pytest.raises(gf.InputError, match="'gulf' and 'coast' share a limit in two currencies"):
        gf.evaluate(book, ledgers, trials=1, rates={"USD": 1, "EUR": 0.5})


@pytest.mark.parametrize(("currency", "dollars"), [(None, 60 / 0.5), ("USD", 60)])
def test_a_limit_whose_currency_is_guessed_gets_a_warning(caplog, currency, dollars):
    ledgers = {"gulf": losses(100, Currency="USD"), "coast": losses(100, Currency="EUR")}
    book = [op("Layer", id=name, losses=name, limit_group="G") for name in ledgers]
    book[1] |= {"group_limit_value": 60} | ({"currency": currency} if currency else {})
    found = gf.evaluate(book, ledgers, trials=1, rates={"USD": 1, "EUR": 0.5}).metrics()
    assert found.book.loss == pytest.approx(dollars)
    assert ("contract 'coast' shares is taken to be in the currency" in caplog.text) == (currency is None)
