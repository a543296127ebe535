"""A guess about a ledger gets one warning. Currencies, samples, ids and types are never guessed from another file."""

import pytest
from support import YEAR, chain, evaluate, losses, near, op

RATES = "currency,rate\nUSD,1\nEUR,0.5\n"
SPLT = "Period,PeriodWeight,EventId,Month,Day,SampleId,Loss\n"
CAT = op("CatXL", **YEAR, attachment_value=100, limit_value=100, premium_value=10)


@pytest.fixture
def run(cli, write):
    def call(model, ledger, *flags, trials=1):
        write("r.csv", RATES)
        return cli("run", write("m.json", model), write("l.csv", ledger), "--trials", trials, "--json", *flags)

    return call


def loss(ran):
    return -ran.json["results"][0]["mean"]["Loss"]


@pytest.mark.parametrize(
    ("model", "ledger", "words"),
    [
        (CAT, "Trial,Time,Value\n1,2019-05-01,1000\n1,2019-06-01,-5\n", "--loss-sign positive"),
        (CAT, "Trial,Day,Loss\n1,1,-1000\n1,2,5\n", "--loss-sign"),
        (chain(op("Scale", factor=-1), op("Layer")), "Trial,Day,Loss\n1,1,600\n", "into gains"),
        (op("Layer"), "Trial,Claim,Loss\n1,a,60\n1,b,60\n", "--key"),
        (op("Layer"), "Trial,Month,Loss\n1,3,60\n1,3,60\n", "--key"),
        (op("PerRisk", by="Risk"), "Trial,Day,Risk,Loss\n1,1,,60\n1,1,,60\n", "Risk is blank"),
        (CAT, "Trial,Day,Type,Loss\n1,0,Premium,900\n1,9,Loss,500\n", "Premium rows pass whole"),
        (op("Inuring", output="net", stages=[[CAT]]), "Trial,Day,Loss\n1,9,500\n", "not of their premium"),
        (op("Layer"), "Trial,Day,EventId,Quantile,Loss\n1,1,7,0.1,5\n1,1,7,0.9,9\n", "Quantile"),
        (op("Layer"), "Trial,Time,SampleId,Value\n1,1,1,-5\n1,1,2,-9\n", "SampleId"),
        (op("Layer"), "Trial,Day,EventId,PerspCode,Loss\n1,1,7,GU,9\n1,1,7,GR,5\n", "PerspCode"),
        (op("Layer"), "Trial,Day,EventId,Rate,Loss\n1,1,7,0.1,9\n", "Rate is not applied"),
        (op("Layer"), "Period,Year,Month,Day,EventId,Loss\n1,1,9,1,7,5\n1,2,3,1,8,5\n", "values of Year"),
    ],
)
def test_a_guess_gets_one_warning(run, model, ledger, words):
    warnings = [line for line in run(model, ledger).err.splitlines() if line.startswith("warning:")]
    assert len(warnings) == 1 and words in warnings[0]


@pytest.mark.parametrize(
    ("model", "ledger"),
    [
        (op("Layer"), "Trial,Loss\n1,60\n"),
        (op("Layer", where="Quantile = 0.1"), "Trial,Day,EventId,Quantile,Loss\n1,1,7,0.1,5\n1,1,7,0.9,9\n"),
        (op("Layer"), "Trial,Day,EventId,Quantile,Loss\n1,1,7,0.1,5\n1,2,8,0.9,9\n"),
        (op("Layer", limit_value=5, where="Type = 'Loss'"), "Trial,Time,Type,Value\n1,0,Premium,9\n1,1,Loss,-9\n"),
        (
            op("QuotaShare", **YEAR, limit_value=5),
            "Trial,Time,Type,Value\n1,2019-01-01,Premium,9\n1,2019-03-01,Loss,-9\n",
        ),
        (op("Layer", currency="USD"), "Trial,Time,Value\n1,1,-9\n1,2,1\n"),
    ],
)
def test_where_nothing_was_guessed_nothing_is_said(run, model, ledger):
    ran = run(model, ledger)
    assert (ran.code, ran.err) == (0, "")


def test_no_file_takes_its_currency_from_another(run, write):
    write("eur.csv", "Trial,Day,Currency,Loss\n1,1,EUR,100\n")
    book = [op("Layer", attachment_value=30), op("Layer", losses="eur.csv", attachment_value=30)]
    ran = run(book, "Trial,Day,Loss\n1,1,100\n", "--rates", "r.csv")
    assert [-each["mean"]["Loss"] for each in ran.json["results"]] == [100 - 30, (100 - 30) / 0.5]
    assert "taken to be in USD" in ran.err and ran.json["currency"] == "USD"
    assert loss(run(op("Layer", attachment_value=30, currency="EUR"), "Trial,Loss\n1,100\n", "--rates", "r.csv")) == 40
    assert "taken to be in EUR" in run(book, "Trial,Day,Loss\n1,1,100\n").err


def test_each_contract_keeps_its_spelling_of_a_type():
    book = [op("Record", time=0, type=kind, value=1) for kind in ("fee", "FEE", "premium")]
    means = [figures.mean for figures in evaluate(book, losses(0)).metrics().results]
    assert means == [{"Loss": 0, "fee": 1}, {"Loss": 0, "FEE": 1}, {"Loss": 0, "Premium": 1}]


def test_files_of_other_samples_or_lengths(run, write, cli):
    write("plain.csv", "Period,Day,Loss\n1,1,5\n")
    book = [op("Layer"), op("Layer", losses="plain.csv")]
    assert run(book, SPLT + "1,1,7,1,1,2,9\n").refused("2 samples", "plain.csv has none")
    write("long.csv", "Trial,Day,Loss\n" + "".join(f"{n},1,5\n" for n in range(1, 500)))
    assert "warning: " in cli("run", "m.json", "long.csv").err


def test_samples_under_another_name_and_their_standard_error(run, cli):
    ledger = "Period,event_id,sidx,loss\n1,1,-1,150\n1,1,1,100\n1,1,2,200\n"
    (figures,) = run(op("Layer"), ledger, "-o", "out.csv", trials=2).json["results"]
    # The periods' means are 150 and 0, whose deviation is 150 / sqrt(2).
    assert (figures["mean"]["Loss"], figures["standard_error"]) == near((-75, 75))
    assert cli("metrics", "out.csv", "--trials", 4, "--json").json["results"][0]["standard_error"] == near(75)


def test_weights_samples_and_a_key_read_back(run, cli):
    ledger = SPLT.replace("EventId", "Storm") + "1,0.1,a,1,1,1,900\n1,0.1,b,1,1,1,700\n2,0.4,c,1,1,2,50\n"
    before = run(CAT, ledger, "--key", "Storm", "-o", "out.csv", "--return-periods", 5, trials=4).json["results"][0]
    after = cli("metrics", "out.csv", "--trials", 8, "--json", "--return-periods", 5).json["results"][0]
    assert before["mean"] == near({"Loss": -0.05 * 100, "Premium": 10}) and after["mean"] == near(before["mean"])
    assert after["tail"] == before["tail"]


def test_ids_that_look_like_numbers_and_the_currency_column(run):
    assert (
        loss(run(op("PerRisk", by="Site", attachment_value=100), "Trial,Day,Site,Loss\n1,0,1.1,110\n1,0,1.10,110\n"))
        == 20
    )
    ledger = "Trial,Day,Currency,Loss\n1,0,USD,100\n1,1,EUR,30\n"
    assert loss(run(op("Layer", where="Currency = 'EUR'"), ledger, "--rates", "r.csv")) == 30 / 0.5
    groups = run(op("Layer"), ledger, "--rates", "r.csv", "--by", "Currency").json["groups"]
    assert {each["group"]["Currency"]: -each["mean"]["Loss"] for each in groups} == {"EUR": 60, "USD": 100}
    assert run(op("Layer"), "Trial,Day,Loss\n1,0,1e308\n1,1,1e308\n").refused("too large")
