"""A deal's marginal figures and price, against a book."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_books import PERIODS, amounts, books, change, evaluated, files, inwards, stages
from support import near, op


@pytest.mark.slow
@settings(max_examples=30)
@given(files, books, stages, inwards, st.booleans(), st.booleans())
def test_a_quote_is_the_change_that_a_rerun_shows(files, contracts, stages, deal, replaces, weights):
    kept = evaluated(contracts, stages, files, weights).rollup(by="Region")
    deal = deal | {"id": "c0"} | ({"replaces": "c0"} if replaces else {})
    alone = evaluated([deal], [], files, weights)
    (quote,) = alone.metrics(PERIODS, against=kept, load="net_capital=0.1@2")
    before = kept.metrics(PERIODS)
    staying = contracts[1:] if replaces else contracts
    after = evaluated([*staying, deal | {"id": "new"}], stages, files, weights).metrics(PERIODS)
    assert amounts(quote.marginal) == near(change(before.book, after.book))
    assert amounts(quote.net_marginal) == near(change(before.net, after.net))
    if deal["_schema"] == "AggXL_1.0" and deal["share"]:
        capital = (after.net.tail[0].aep_tvar - before.net.tail[0].aep_tvar) - (after.net.loss - before.net.loss)
        assert quote.technical_premium == near((quote.loss + 0.1 * capital) / 0.9)


@pytest.mark.slow
def test_every_deals_price_is_printed(cli, write, small_book):
    write("deals.json", [op("Layer", id=f"deal {n}", losses="b.csv", attachment_value=n) for n in range(30)])
    out = cli("run", "deals.json", "--trials", 2, "--against", small_book, "--load", "sd=0.1").out
    assert out.count("deal 29 ") == 3
