"""The calendar, retro and groups."""

from collections import defaultdict

import polars as pl
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from support import near, op, write_oed

import graphfm as gf
from graphfm.engine.running import schedule

TRIALS, PERIODS = 6, [2, 6]


def dated(start, end):
    return {"inception_date": start, "expiration_date": end}


def loss(model, columns, trials=1, **options):
    rows = pl.DataFrame({"Trial": 1} | columns)
    return [figures.loss for figures in gf.evaluate(model, rows, trials=trials, **options).metrics().results]


@pytest.mark.parametrize("earliest", ["2026-01-01", "2024-01-01", "2023-10-15"])
@pytest.mark.parametrize(
    "times",
    [
        {"Month": [2, 5, 6, 11, 12], "Day": [15, 31, 1, 30, 31]},
        {"DayOfYear": [46, 151, 152, 334, 365]},
        {"EventDate": ["2016-02-15", "2016-05-31", "2016-06-01", "2016-11-30", "2016-12-31"]},
    ],
)
def test_a_simulated_year_is_a_circle_whatever_else_is_in_the_book(times, earliest):
    spans = [
        (earliest, "2026-02-01"),
        ("2026-07-01", "2027-07-01"),
        ("2028-06-01", "2028-12-01"),
        ("2026-11-30", "2027-03-01"),
    ]
    book = [*(op("QuotaShare", **dated(*span)) for span in spans), op("Layer", inception_date="2026-09-01")]
    assert loss(book, times | {"Loss": [1, 2, 4, 8, 16]})[1:] == [31, 4 + 8, 8 + 16 + 1, 31]


def test_periods_as_dated_and_real_dates():
    july = op("QuotaShare", **dated("2026-07-01", "2027-07-01"))
    assert loss(july, {"Month": [2, 9], "Loss": [1, 2]}, periods="as-dated") == [2]
    assert loss(july, {"Month": [2, 9], "Loss": [1, 2]}, periods="as-dated", start="2026-07-01") == [1 + 2]
    dates = {"Date": ["2025-08-01", "2026-08-01", "2027-03-01", "2027-08-01"], "Loss": [1, 2, 4, 8]}
    assert loss([july, op("QuotaShare", **dated("2019-01-01", "2026-01-01"))], dates) == [2 + 4, 1]
    assert loss(july, {"Day": [10, 400], "Loss": [1, 2]}) == [1]


@pytest.mark.slow
def test_what_the_calendar_says(cli, write):
    def said(*spans, flags=()):
        book = [op("QuotaShare", **dated(*span), id=f"c{n}") for n, span in enumerate(spans)]
        return cli(
            "run", write("m.json", book), write("l.csv", "Trial,Day,Loss\n1,45,1\n1,250,2\n"), "--trials", 3, *flags
        ).err

    year = "2026-01-01", "2027-01-01"
    assert said(year) == said(year, ("2026-02-01", "2027-02-01")) == ""
    assert said(year, ("2026-07-01", "2027-07-01")) == ""
    assert "'c1' covers its days of the simulated year" in said(year, ("2027-02-01", "2027-04-01"))
    # Day 45 is 15 February, the day that this period lacks.
    assert "to include 2027-02-15, write 2027-02-16" in said(year, ("2026-02-16", "2027-02-15"))
    assert "warning: times count from" in said(year, ("2026-06-01", "2026-12-01"))
    assert "'c1' is longer than a trial. Give --years 3" in said(year, ("2026-07-01", "2028-07-01"))
    assert said(("2026-01-01", "2028-01-01"), flags=("--years", 2)) == ""


def test_years_join_each_sample_with_that_of_the_next_period(monkeypatch):
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 3)
    rows = pl.DataFrame(
        {"Period": [1, 1, 2, 3], "SampleId": [1, 2, 1, 2], "EventId": 1, "Month": 12, "Loss": [1, 2, 4, 8]}
    )
    treaty = op("QuotaShare", **dated("2026-01-01", "2028-01-01"))
    sums = gf.evaluate(treaty, rows, trials=3, samples=2, years=2).by_trial()
    assert sums["Loss"].to_list() == [1 + 4, 2, 4, 8, 1, 8 + 2]
    with pytest.raises(gf.InputError, match="--years needs trials of one simulated year"):
        loss(treaty, {"Time": [1.0], "Loss": [1]}, trials=2, years=2)


@pytest.mark.slow
def test_an_oed_treatys_dates_go_round_too(tmp_path):
    def ceded(start, end):
        treaty = {"ReinsType": "QS", "UseReinsDates": "Y", "ReinsInceptionDate": start, "ReinsExpiryDate": end}
        folder = write_oed(tmp_path / "oed", [{"BuildingTIV": 100}], [{}], [treaty])
        keys = {"PortNumber": "P", "AccNumber": "A", "LocNumber": 1, "Coverage": 1, "Peril": "WTC", "EventId": 1}
        return gf.run_oed(folder, pl.DataFrame({"Trial": 1, "Month": [2, 6, 12], "Loss": [1, 2, 4]} | keys))["Ceded"][0]

    assert (ceded("2026-07-01", "2027-07-01"), ceded("2026-11-01", "2027-04-01")) == (1 + 2 + 4, 1 + 4)


events = st.fixed_dictionaries(
    {
        "Trial": st.integers(1, TRIALS - 1),
        "Month": st.sampled_from([2, 9]),
        "EventId": st.sampled_from(["-x", "7"]),
        "Region": st.sampled_from(["FL", "TX"]),
        "Loss": st.sampled_from([1, 3, 8, 20]),
    }
)
renewals = st.sampled_from([dated("2026-01-01", "2027-01-01"), dated("2026-07-01", "2027-07-01")])
treaties = st.builds(
    lambda period, **terms: op("CatXL", **period, **terms, premium_value=6, reinstatements="1@50%"),
    renewals,
    losses=st.sampled_from("ab"),
    attachment_value=st.sampled_from([0, 2, 5]),
    limit_value=st.sampled_from([4, 10]),
    share=st.sampled_from([0.5, 1]),
    meta=st.fixed_dictionaries({"Desk": st.sampled_from(["US", "World"])}),
)
CHOICES = {
    None: lambda row: True,
    "Desk = 'US'": lambda row: row["Desk"] == "US",
    "Region = 'FL'": lambda row: row["Region"] == "FL",
}
covers = st.builds(
    lambda period, **terms: op("Layer", **period, **terms),
    renewals,
    attachment_value=st.sampled_from([0, 3]),
    limit_value=st.sampled_from([2, 50]),
    share=st.sampled_from([0.25, 0.5]),
    where=st.sampled_from(list(CHOICES)),
)


def paid(terms, rows, annual=None):
    """A layer's loss on each row, in plain Python."""
    out, used = [], defaultdict(float)
    first_month, keys = int(terms["inception_date"][5:7]), {(r["Trial"], r["Month"], r["EventId"]) for r in rows}
    for key in sorted(keys, key=lambda key: (key[0], (key[1] - first_month) % 12, key[2])):
        own = [row for row in rows if (row["Trial"], row["Month"], row["EventId"]) == key]
        total = sum(row["Loss"] for row in own)
        amount = min(max(total - terms["attachment_value"], 0), terms["limit_value"], (annual or 1e9) - used[key[0]])
        used[key[0]] += amount
        out += [(row, terms["share"] * amount * row["Loss"] / total) for row in own if total > 1e-9]
    return out


def tails(rows):
    totals, events = [0.0] * TRIALS, [defaultdict(float) for _ in range(TRIALS)]
    for row in rows:
        totals[row["Trial"] - 1] += row["Loss"]
        events[row["Trial"] - 1][row["Month"], row["EventId"]] += row["Loss"]
    peaks = [max(own.values(), default=0) for own in events]
    return [amount for period in PERIODS for amounts in (peaks, totals) for amount in reference.tail(amounts, period)]


def tail_amounts(figures):
    return [amount for row in figures.tail for amount in (row.oep, row.oep_tvar, row.aep, row.aep_tvar)]


def found(figures):
    return near(tail_amounts(figures))


def worst_trials_part(rows, part):
    totals = [round(sum(row["Loss"] for row in rows if row["Trial"] == n), 9) for n in range(1, TRIALS + 1)]
    worst = totals.index(max(totals)) + 1
    return near(sum(row["Loss"] for row in rows if row["Trial"] == worst and part(row)))


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.fixed_dictionaries({name: st.lists(events, min_size=3, max_size=12) for name in "ab"}),
    st.lists(treaties, min_size=2, max_size=5),
    st.lists(st.lists(covers, min_size=1, max_size=2), min_size=1, max_size=2),
    st.sampled_from([("Desk",), ("Region",), ("Desk", "Region")]),
)
def test_a_book_its_groups_and_its_retro_agree_with_plain_python(files, book, stages, by):
    named = {name: pl.DataFrame(files[name]) for name in {terms["losses"] for terms in book}}
    result = gf.evaluate(op("Book", contracts=book, retro=stages), named, trials=TRIALS)
    metrics = result.metrics(PERIODS, by=by)
    gross = [
        row | terms["meta"] | {"Loss": amount, "Contract": n}
        for n, terms in enumerate(book)
        for row, amount in paid(terms, files[terms["losses"]], 2 * terms["limit_value"])
    ]
    net, recovered = [dict(row) for row in gross], []
    for stage in stages:
        taken = [paid(terms, list(filter(CHOICES[terms["where"]], net))) for terms in stage]
        recovered += [sum(amount for _, amount in own) / TRIALS for own in taken]
        for row, amount in (pair for own in taken for pair in own):
            row["Loss"] -= amount
    assert (tails(gross), tails(net)) == (found(metrics.book), found(metrics.net))
    assert [figures.loss for figures in metrics.retro] == near(recovered)
    assert metrics.net.loss == near(sum(row["Loss"] for row in net) / TRIALS)
    for n, (terms, figures) in enumerate(zip(book, metrics.results, strict=True)):
        (alone,) = gf.evaluate(terms, {terms["losses"]: named[terms["losses"]]}, trials=TRIALS).metrics(PERIODS).results
        assert alone.mean == near(figures.mean) and tail_amounts(alone) == found(figures)
        assert (figures.tail[1].contribution, figures.tail[1].net_contribution) == tuple(
            worst_trials_part(rows, lambda row, n=n: row["Contract"] == n) for rows in (gross, net)
        )
    assert sum(each.tail[0].contribution for each in metrics.results) == near(metrics.book.tail[0].aep_tvar)
    assert sum(each.tail[0].net_contribution for each in metrics.results) == near(metrics.net.tail[0].aep_tvar)
    assert sum(group.loss for group in metrics.book_groups) == near(metrics.book.loss)
    for group in metrics.book_groups:

        def is_in(row, group=group):
            return all(row[name] == value for name, value in group.group.items())

        assert tails(list(filter(is_in, gross))) == found(group)
        assert group.tail[1].contribution == worst_trials_part(gross, is_in)
        assert (group.loss_ratio is None) == ("Region" in by)
    assert result.explain(1).result["Loss"] == near(-sum(row["Loss"] for row in net if row["Trial"] == 1))


@pytest.mark.slow
def test_only_a_quota_share_takes_its_part_of_the_premium(monkeypatch, caplog):
    year, july = dated("2026-01-01", "2027-01-01"), dated("2025-07-01", "2026-07-01")
    cat = op("CatXL", limit_value=100, premium_value=40, reinstatements="1@100%")
    book = [cat | july | {"meta": {"Desk": "US"}}, cat | year | {"meta": {"Desk": "World"}}]
    shares = [op("QuotaShare", **year, share=0.25, where="Desk = 'US'"), op("Layer", share=0.1, premium_value=3)]
    model = op("Book", contracts=book, retro=[shares, [op("QuotaShare", **year, share=0.5)]])
    rows = pl.DataFrame({"Trial": [1, 2], "Month": 3, "EventId": 1, "Region": "FL", "Loss": 50})
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 1)
    for written in (model, gf.to_json(gf.load_model(model))):
        metrics = gf.evaluate(written, rows, trials=2).metrics()
        assert [figures.mean for figures in metrics.retro] == [
            near({"Loss": -12.5, "Premium": 10, "ReinstatementPremium": 5}),
            near({"Loss": -10, "Premium": 0.3}),
            near({"Loss": -(100 - 22.5) / 2, "Premium": (80 - 10) / 2, "ReinstatementPremium": (40 - 5) / 2}),
        ]
        assert metrics.net.mean == near({"Loss": -38.75, "Premium": 35 - 0.3, "ReinstatementPremium": 17.5})
    gf.evaluate(op("Book", contracts=book, retro=[shares[0] | {"where": "Region = 'FL'"}]), rows, trials=2)
    assert "premium is not known by Region" in caplog.text


def test_a_book_built_in_python_and_reported_in_another_currency():
    layer = gf.load_model(op("Layer", attachment_value=10))
    book = gf.Graph.book({"a": layer, "b": layer}, retro={"r": gf.load_model(op("Layer", attachment_value=30))})
    rows = pl.DataFrame({"Trial": [1], "Currency": "USD", "Loss": 50})
    metrics = gf.evaluate(book, rows, trials=1, rates={"USD": 1, "EUR": 0.5}, report_in="eur").metrics(at="r/layer")
    assert (metrics.currency, metrics.book.loss, metrics["r"].loss, metrics.net.loss) == ("EUR", 40, 25, 15)
    assert metrics["r/layer"].loss == 25
