"""Contracts that may not pay what was meant on the losses that they meet."""

from dataclasses import dataclass

import pytest
from random_books import BOOK, JULY, YEAR
from support import evaluate, losses, op

import graphfm as gf

RUN, OWN = "run x.json a.csv --trials 2", "run x.json --trials 2"
NEXT = {"inception_date": "2027-01-01", "expiration_date": "2028-01-01"}
RATES = {"r.csv": "currency,rate\nUSD,1\nEUR,2\n"}
DATED = "Trial,Time,EventId,Loss\n1,2026-03-01,7,5\n1,2024-03-01,8,5\n"


@dataclass(frozen=True)
class Unchanged(gf.ops.CustomOperation):
    def apply(self, occurrences):
        return occurrences.value


@dataclass(frozen=True)
class Infinite(gf.ops.CustomOperation):
    def apply(self, occurrences):
        return occurrences.value + float("inf")


def alone(operation):
    graph = gf.Graph()
    graph.add(operation)
    return graph


def cat(name, **fields):
    return op("CatXL", id=name, limit_value=50, **YEAR | fields)


def model(content):
    return {"x.json": content}


def under(retro):
    return model(BOOK | {"retro": [retro]})


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (
            RUN,
            {"a.csv": "Trial,Day,Type,Value\n1,1,Loss,-80\n1,1,Premium,9\n"},
            ["Premium rows pass whole", "'x'", "Type = 'Loss'"],
        ),
        (
            RUN,
            model(
                op(
                    "Inuring",
                    id="net",
                    output="net",
                    stages=[[cat("in", premium_value=9)], [cat("c", premium_value=5)]],
                )
            ),
            ["'net' is net of its covers' recoveries", "retro of a Book_1.0"],
        ),
        (RUN, model([cat("old"), cat("new", **NEXT)]), ["'old' and 'new'", "both pay", "--as-at"]),
        (RUN, model(cat("x", expiration_date="2028-01-01")), ["'x' is longer than a trial", "--years 2"]),
        (
            RUN,
            model({"id": "x", "steps": [cat("old"), cat("new", **NEXT, after=[])]}),
            ["each year of contract 'x'", "--years 2"],
        ),
        (
            f"{RUN} --periods as-dated",
            model([cat("x"), cat("y", **JULY)]),
            ["earliest inception", "2026-01-01", "'y'", "--start"],
        ),
        (RUN, model(cat("x", where="Region = 'Fl'")), ["Region = 'Fl'", "'x' matches no row", "spelling"]),
        (
            RUN,
            model(cat("x", **NEXT)) | {"a.csv": DATED},
            ["'x'", "none of the ledger's rows", "2026-03-01", "Check the dates"],
        ),
        (f"{OWN} --periods as-dated", under(cat("R", **NEXT)), ["'R'", "none of the book's losses", "Check the dates"]),
        (
            f"{RUN} --rates r.csv",
            RATES | model(cat("x", currency="EUR")),
            ["a.csv: no currency", "in USD", "--currency"],
        ),
        (
            RUN,
            model([cat("x"), op("RPP", id="y", protects="x")]),
            ["'x' has no Reinstatement", "'y' gets nothing", "Check its premium"],
        ),
        ("run m.json --trials 2", {"b.csv": DATED}, ["simulated years and some have dates", "as dated"]),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        ("run x.json", {}, ["ledger", "--trials"]),
        (OWN, {}, ["needs a ledger", "Name one after the model"]),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: evaluate(
                alone(gf.ops.TrialFunction([[0, 0], [1, 1]], per="Premium")),
                losses(5, -1, Trial=[1, 2], Type=["Loss", "Premium"]),
                2,
            ).to_polars(),
            "trial 1 has a loss but no premium. Give premium_value",
        ),
        (lambda: evaluate(alone(Infinite()), losses(5)).to_polars(), "Infinite.apply must return one finite sum"),
        (
            lambda: evaluate(alone(gf.ops.Operation()), losses(5)),
            "Operation is not an operation that can run. Subclass",
        ),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()


def test_small_claims_pass_a_custom_operation_with_a_warning(caplog):
    total = op("LossModel", lines=[{"id": "Motor", "total": {"kind": "fixed", "value": 12}}])
    assert gf.evaluate(alone(Unchanged()), total, trials=1).to_polars()["Value"].sum() == pytest.approx(-12)
    assert "Unchanged works on occurrences, so a total of small claims passes it whole" in caplog.text
