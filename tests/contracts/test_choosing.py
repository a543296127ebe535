"""Which contracts count: --as-at and --only."""

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_books import A, amounts, books, evaluated, files, net_of, stages
from support import near, op


@pytest.mark.slow
@settings(max_examples=15)
@given(files, books, stages, st.sampled_from(["2026-03-01", "2027-03-01"]))
def test_choosing_contracts_is_not_writing_the_others(files, contracts, stages, day):
    def in_force(terms):
        return terms["inception_date"] <= day < terms["expiration_date"]

    contracts = [terms | {"id": f"c{n}"} for n, terms in enumerate(contracts)]
    kept = [terms for terms in contracts if in_force(terms) and terms["meta"]["Desk"] == "US"]
    assume(kept)
    bought = [own for own in ([terms for terms in stage if in_force(terms)] for stage in stages) if own]
    expected, choice = net_of(evaluated(kept, bought, files, False)), {"as_at": day, "only": "Desk = 'US'"}
    rollup = evaluated(contracts, stages, files, False).rollup().choose(**choice)
    for found in (net_of(evaluated(contracts, stages, files, False, **choice)), net_of(rollup)):
        assert [found.net_result, *amounts(found.tail)] == near([expected.net_result, *amounts(expected.tail)])


def test_only_reads_fields_and_a_layer_keeps_the_one_below_it(cli, write):
    write("l.csv", "Trial,Day,EventId,Loss\n1,5,1,30\n1,6,2,30\n")
    write(
        "m.csv",
        "Id,Type,Attachment,Limit,Aggregate limit,Cascades from,Losses\n"
        "low,Layer,10,10,10,,l.csv\nhigh,Layer,25,10,,low,l.csv\ngone,Layer,5,10,,,missing.csv\n",
    )
    ran = cli("run", "m.csv", "--trials", 1, "--only", "Attachment > 20 AND Type = 'Layer'", "--json")
    assert [(each["id"], each["mean"]["Loss"]) for each in ran.json["results"]] == [("high", -(5 + 10))]
    assert "2 that --only rules out" in ran.err


@pytest.mark.parametrize(
    ("periods", "warns"),
    [
        ([("2026-01-01", "2027-01-01"), ("2027-01-01", "2028-01-01")], True),
        ([("2026-01-01", "2026-12-31"), ("2027-01-01", "2027-12-31")], True),
        ([("2026-01-01", "2026-07-01"), ("2026-07-01", "2027-01-01")], False),
        ([("2026-01-01", "2027-01-01"), ("2026-07-01", "2027-07-01")], False),
    ],
)
def test_a_layer_beside_its_renewal_warns(cli, write, periods, warns):
    write("a.csv", A)
    write("m.json", [op("CatXL", inception_date=first, expiration_date=last, limit_value=9) for first, last in periods])
    assert ("--as-at" in cli("run", "m.json", "a.csv", "--trials", 2).err) == warns
