"""Losses and views that may not mean what they are read as, or that do not go together."""

import pytest
from support import losses, op, stream

import graphfm as gf

TABLE, BOOK = "metrics l.csv --trials 4", "run m.json --trials 2"
VIEW, STREAM = "metrics a.csv --trials 2 --view v.csv", "metrics l.bin"
EVENTS = "EventId,Rate,Loss\n1,0.5,5\n"
SAMPLED = "Period,EventId,SampleId,Loss\n1,7,1,5\n1,7,2,6\n"
LINE = "Id,Count,Frequency,Severity,Value,{}\nFire,poisson,1,fixed,5,2\n"
FIRE = {"id": "Fire", "count": {"kind": "poisson", "mean": 1}, "severity": {"kind": "fixed", "value": 5}}
GUL = {"l.bin": stream({(7, 1): {1: 5.0}}), "t.csv": "Trial,EventId,Day\n1,8,5\n"}


def table(text):
    return {"l.csv": text}


def lines(*changes, **fields):
    return {"l.json": op("LossModel", lines=[FIRE | each for each in changes], **fields)}


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (TABLE, table("Trial,Rate,Loss\n1,0.5,5\n"), ["l.csv: Rate is not applied", "no Trial column"]),
        (TABLE, table("Trial,EventName,Loss\n1,a,5\n"), ["l.csv has no EventId", "'EventName'", "--key"]),
        (TABLE, table("Trial,Year Prob,Loss\n1,0.5,5\n"), ["l.csv: Year Prob is not applied", "no weight", "--column"]),
        (TABLE, table("Trial,Curency,Loss\n1,EUR,5\n"), ["l.csv: Curency", "--column Currency=Curency"]),
        (TABLE, table("Trial,Day,Value\n1,1,9\n1,2,-1\n"), ["l.csv", "read as income", "--loss-sign positive"]),
        (TABLE, table("EventId,Rate,Loss,Loss Ccy\n1,0.5,5,EUR\n"), ["l.csv: Loss Ccy", "no currency", "--column"]),
        (TABLE, table("EventId,Rate,Loss,Sigma\n1,0.5,5,1\n"), ["l.csv: no deviation", "--column StdDevI=Sigma"]),
        (
            TABLE,
            table("EventId,Rate,Loss,Region\n1,0.5,5,FL\n1,0.5,5,Total\n"),
            ["l.csv", "Region is Total", "--filter"],
        ),
        (
            TABLE,
            table("event_id,event_frequency,at_event,frequency_unit\n1,0.5,5,1/month\n"),
            ["l.csv: frequency_unit is 1/month", "1/year", "Convert"],
        ),
        (
            f"{TABLE} --sample-type 1",
            table("EventId,EventRate,SampleType,MeanLoss,SDLoss,MaxLoss\n1,0.5,1,5,0,9\n1,0.5,2,5,1,9\n"),
            ["l.csv", "SampleType 1 have no deviation", "--sample-type 2"],
        ),
        (
            TABLE,
            table("CatalogTypeCode,YearID,EventID,Loss\nHIST,1,7,5\n"),
            ["l.csv", "CatalogTypeCode of STC", "all its rows are read", "--filter"],
        ),
        (TABLE, table(LINE.format("Deductible")), ["l.csv: Deductible is no field", "Tag Deductible"]),
        (
            f"{TABLE} --timeline t.csv",
            table(EVENTS) | {"t.csv": "Trial,EventId,Year,Month,Day\n1,1,1,2,3\n1,1,2,2,4\n"},
            ["t.csv", "several values of Year", "Give dates"],
        ),
        (f"{STREAM} --timeline t.csv --trials 2", GUL, ["l.bin", "such as 7", "not in t.csv", "never happen"]),
        (
            BOOK,
            {"a.csv": EVENTS, "b.csv": EVENTS.replace("0.5", "0.25")},
            ["two rates", "0.5 in", "0.25 in", "--timeline"],
        ),
        (
            "run m.json",
            {"a.csv": "Trial,Day,EventId,Loss\n1,250,7,5\n200,1,9,5\n"},
            ["b.csv: the trials end well before", "at 200", "--trials"],
        ),
        (
            f"{BOOK} --filter \"Region = 'FL'\"",
            {"b.csv": "Trial,Day,EventId,Loss\n1,250,7,60\n"},
            ["b.csv: a column of --filter is missing", "put where"],
        ),
        (VIEW, {"v.csv": "Severity\n10%\n"}, ["v.csv, line 2", "10%", "write 1.1"]),
        (VIEW, {"v.csv": "Where,Severity\nRegion = 'CA',2\n"}, ["v.csv, line 2", "no row meets", "Check its values"]),
        (
            f"{BOOK} --view v.csv",
            {"v.csv": "Where,Severity\nRegoin = 'FL',2\n"},
            ["v.csv, line 2", "column Regoin", "'Region'"],
        ),
        (
            f"{BOOK} --view v.csv",
            {"v.csv": "Where,Severity\nRegion = 'FL',2\n", "b.csv": "Trial,Day,EventId,Loss\n1,250,7,60\n"},
            ["b.csv: there is no column Region", "v.csv", "Add it"],
        ),
    ],
)
def test_unclear_input_gets_one_warning(typed, command, files, words):
    assert typed(command, files).warned(*words)


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        ("metrics l.csv", table("Trial,Loss\n"), ["l.csv has no rows", "Give --trials"]),
        (TABLE, table("Trial,Loss\n0,5\n4,5\n"), ["l.csv", "from 0 to 4", "--trials 4", "Raise it"]),
        (
            "metrics l.csv",
            table("Trial,Loss\n1,5\n2000000000,5\n"),
            ["l.csv", "more trials than the limit", "numbered from 1"],
        ),
        (TABLE, table("Trial,Loss\n1,-5\n"), ["l.csv", "none is above 0", "--loss-sign negative"]),
        (
            f"{TABLE} --currency USD",
            table("Trial,Currency,Loss\n1,EUR,5\n"),
            ["l.csv", "is USD", "in EUR", "Leave it out"],
        ),
        (f"{TABLE} --samples 0", table(SAMPLED), ["--samples is 0", "whole number from 1"]),
        (f"{TABLE} --column Loss=A+A", table("Trial,A\n1,5\n"), ["Loss=A+A", "count twice", "Name each once"]),
        (f"{TABLE} --column Rate=A", table("Trial,A,Loss\n1,1,5\n"), ["l.csv", "cannot fill 'Rate'"]),
        (
            f"{TABLE} --column Trial=Sim",
            table("Sim,Trial,Loss\n1,1,5\n"),
            ["l.csv", "'Trial' would be replaced", "Rename it"],
        ),
        (TABLE, table("Rate,Loss\n0.5,5\n"), ["l.csv", "no EventId", "--column EventId=NAME"]),
        (TABLE, table("EventId,Rate,Loss\n1,,5\n"), ["l.csv", "no row has a Rate", "--timeline"]),
        (f"{TABLE} --season summer", table(EVENTS), ["--season is 'summer'", "06-01:12-01"]),
        (f"{TABLE} --timeline t.csv", table(EVENTS) | {"t.csv": "Trial,Day\n1,5\n"}, ["t.csv", "Add EventId"]),
        (
            f"{TABLE} --timeline occurrence.csv",
            table(EVENTS)
            | {
                "occurrence.csv": "event_id,period_no,occ_year,occ_month,occ_day\n1,3,3,1,1\n",
                "periods.csv": "period_no,weighting\n1,0.4\n2,0.6\n",
            },
            ["periods.csv has other periods than occurrence.csv", "one model"],
        ),
        (TABLE, table(LINE.format("Premum")), ["l.csv", "'Premum'", "'Premium'", "Tag Premum"]),
        (STREAM, GUL, ["l.bin is a loss stream", "Give --timeline"]),
        (f"{STREAM} --timeline t.csv --mean-loss", GUL, ["l.bin is a loss stream", "--sample-type 1"]),
        (
            "metrics l.json --trials 2",
            lines({"season": "13-01:14-01"}),
            ["lines[0].season", "'13-01:14-01'", "06-01:12-01"],
        ),
        (
            "metrics l.json --trials 2",
            lines({}, {"id": "B"}, {"id": "C"}, correlations=[["Fire", "B", 0.9], ["B", "C", 0.9]]),
            ["$.correlations", "semi-definite", "weaken the others"],
        ),
        (
            "metrics l.json --trials 2 --view v.csv",
            lines({"count": {"kind": "poisson", "mean": 4e6}}) | {"v.csv": "Frequency\n2\n"},
            ["'Fire'", "5,000,000 claims", "as a total"],
        ),
        ("run m.json", {"a.csv": EVENTS}, ["a.csv is simulated", "Give --trials"]),
        (VIEW, {"v.csv": "Where,Severity\nRegion = = 1,2\n"}, ["v.csv, line 2", "Region = = 1"]),
        (VIEW, {"v.csv": "Severity\n1 - 2\n"}, ["v.csv, line 2", "'1 - 2'", "0 or more"]),
        (VIEW, {"v.csv": "Where,Severity\nRegion > 1,2\n"}, ["v.csv, line 2", "Region > 1"]),
        (
            "metrics l.csv --trials 1 --view v.csv",
            table("Trial,Loss\n1,5\n") | {"v.csv": "Frequency\n2\n"},
            ["v.csv, line 2", "l.csv has only one", "more --trials"],
        ),
    ],
)
def test_it_is_refused_with_its_place_and_remedy(typed, command, files, words):
    assert typed(command, files).refused(*words)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gf.read_ledger(losses(5, Type=[["Loss"]]), 1), "Type holds lists or records. Give a record type"),
        (lambda: gf.evaluate(op("Layer", losses="a.csv"), {"aa.csv": losses(5)}), "losses from 'aa.csv'.*'a.csv'"),
        (
            lambda: gf.evaluate(
                op("Layer", losses={"path": "a.csv", "currency": "EUR"}), {"a.csv": gf.read_ledger(losses(5), 1)}
            ),
            "a.csv is given as a Ledger, so currency cannot apply. Give a frame",
        ),
    ],
)
def test_python_gets_an_input_error(call, message):
    with pytest.raises(gf.InputError, match=message):
        call()
