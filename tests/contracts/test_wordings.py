"""Cascades, shared limits, premium protections and their kin, and the order in which a contract takes its year."""

import html
from datetime import date, timedelta
from pathlib import Path

import polars as pl
import pytest
import reference_wordings
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, assert_alike, near, op

import graphfm as gf

JANUARY = {"inception_date": "2026-01-01", "expiration_date": "2027-01-01"}
JULY = {"inception_date": "2026-07-01", "expiration_date": "2027-07-01"}
WINTER = {"inception_date": "2026-10-01", "expiration_date": "2027-04-01"}
TWO_YEARS = {"inception_date": "2026-01-01", "expiration_date": "2028-01-01", "reset": "yearly"}
THREE_LOSSES = "Trial,Day,EventId,Loss\n1,10,1,45\n1,20,2,45\n1,30,3,45\n"
HEADER = "Id,Type,Inception,Expiry,Attachment,Limit"
DATES = "2026-01-01,2027-01-01"
amounts = st.integers(1, 12).map(lambda n: 5 * n)


@st.composite
def layers(draw, number, period):
    sublimit = st.fixed_dictionaries(
        {"where": st.sampled_from(["Peril = 'EQ'", "Peril = 'WS'"]), "limit_value": amounts},
        optional={"aggregate_limit_value": amounts},
    )
    optional = {
        "aggregate_attachment_value": amounts,
        "aggregate_limit_value": amounts,
        "already_paid_value": amounts,
        "term_limit_value": amounts,
        "sublimits": st.lists(sublimit, min_size=1, max_size=2),
    }
    if number:
        optional["cascades_from"] = st.integers(0, number - 1).map("c{}".format)
    kind = draw(st.sampled_from(["CatXL", "CatXL", "Layer"]))
    fields = {"attachment_value": amounts, "limit_value": amounts, "share": st.sampled_from([1, 0.25, 0])}
    if kind == "CatXL":
        fields["reinstatements"] = st.lists(st.sampled_from([{"premium_value": r} for r in (1, 0.5, 0)]), max_size=2)
        optional |= {"nth": st.just(2), "reinstatement_basis": st.just("amount_and_time")}
    chosen = draw(st.sets(st.sampled_from(sorted(optional)), max_size=3))
    terms = draw(st.fixed_dictionaries(fields | {name: optional[name] for name in sorted(chosen)}))
    group = draw(st.sampled_from([{}, {"limit_group": "G", "group_limit_value": 45}]))
    return op(kind, id=f"c{number}", premium_value=8, **period, **terms, **group)


@st.composite
def books(draw):
    period = draw(st.sampled_from([JANUARY, JULY, JULY, WINTER, TWO_YEARS]))
    contracts = [draw(layers(number, period)) for number in range(draw(st.integers(2, 4)))]
    contracts.append(op("RPP", id="rpp", protects="c1", limit_value=draw(st.sampled_from([3, 100])), **period))
    by_peril = st.dictionaries(st.sampled_from(["EQ", "WS"]), st.integers(1, 90), min_size=1)
    days = st.integers(0, 729 if "reset" in period else 364)
    trials = draw(st.lists(st.dictionaries(days, by_peril, min_size=2, max_size=6), min_size=2, max_size=2))
    return contracts, trials


def ledger_of(trials, is_circle):
    rows = [
        (trial, day + 1 if is_circle else date(2026, 1, 1) + timedelta(day), day, peril, float(loss))
        for trial, events in enumerate(trials, 1)
        for day, by_peril in events.items()
        for peril, loss in by_peril.items()
    ]
    return pl.DataFrame(rows, ["Trial", "DayOfYear" if is_circle else "Time", "EventId", "Peril", "Loss"], orient="row")


def expected(contracts, trials, is_circle):
    return [reference_wordings.run(contracts, list(events.items()), is_circle) for events in trials]


@pytest.mark.slow
@settings(max_examples=120)
@given(books())
def test_random_books_pay_as_their_wordings_say(book):
    (contracts, trials), is_circle = book, "reset" not in book[0][0]
    result = gf.evaluate(contracts, ledger_of(trials, is_circle), trials=2)
    metrics, by_hand = result.metrics([2]), expected(contracts, trials, is_circle)
    rows = result.to_polars().filter(Type="Loss")
    for contract in contracts:
        name, share = contract["id"], contract.get("share", 1)
        events = [paid for trial in by_hand for paid in trial[name].values()]
        assert metrics[name].loss == near(float(share * sum(loss for loss, _ in events) / 2))
        assert metrics[name].mean.get("ReinstatementPremium", 0) == near(float(share * sum(p for _, p in events) / 2))
        assert metrics[name].tail[0].oep == near(float(share * max((loss for loss, _ in events), default=0)))
        assert -rows.filter(Contract=name)["Value"].sum() == near(2 * metrics[name].loss)


@pytest.mark.slow
@settings(max_examples=40)
@given(books())
def test_the_same_wordings_work_as_retro_and_from_a_saved_rollup(tmp_path_factory, book):
    (contracts, trials), is_circle = book, "reset" not in book[0][0]
    model = op("Book", contracts=[op("Layer", id="all")], retro=contracts)
    result, folder = gf.evaluate(model, ledger_of(trials, is_circle), trials=2), tmp_path_factory.mktemp("r") / "r"
    metrics, by_hand = result.metrics([2]), expected(contracts, trials, is_circle)
    for contract, figures in zip(contracts, metrics.retro, strict=True):
        paid = sum(loss for trial in by_hand for loss, _ in trial[contract["id"]].values())
        assert figures.loss == near(float(contract.get("share", 1) * paid / 2))
    result.rollup().save(folder)
    assert_alike(gf.read_rollup(folder).metrics([2]), metrics)


@pytest.mark.slow
@settings(max_examples=40)
@given(books())
def test_a_price_does_not_depend_on_the_premium_that_is_written(book):
    (contracts, trials), is_circle = book, "reset" not in book[0][0]
    rows = ledger_of(trials, is_circle)
    unpriced = [each | {"premium_value": 0} for each in contracts[:-1]]
    prices = [gf.evaluate(model, rows, trials=2).metrics([2]).results for model in (contracts[:-1], unpriced)]
    assert [each.pure_premium for each in prices[1]] == near([each.pure_premium for each in prices[0]])


@pytest.mark.slow
def test_expanded_wordings_run_as_they_were_written(cli, write):
    run = ["--trials", 1000, "--json"]
    table = EXAMPLES / "wordings.csv"
    expanded = write("graph.json", cli("expand", table).out)
    one, other = (cli("run", model, *run) for model in (table, expanded))
    assert [each["mean"] for each in one.json["results"]] == [each["mean"] for each in other.json["results"]]
    assert "warning" not in one.err


@pytest.mark.parametrize(("start", "day"), [("2026-01-01", 40), ("2026-07-01", 220)])
def test_a_second_event_cover_from_july_pays_february_wherever_days_count_from(start, day):
    rows = pl.DataFrame({"Trial": 1, "Day": [day, 230 if day == 40 else 50], "EventId": [1, 2], "Loss": [30.0, 100.0]})
    cover = op("CatXL", limit_value=100, nth=2, **JULY)
    assert gf.evaluate(cover, rows, trials=1, start=start).metrics().results[0].loss == 30


def test_each_contract_of_a_book_keeps_its_own_clock_and_an_event_stays_one():
    rows = pl.DataFrame({"Trial": 1, "DayOfYear": [40, 230], "EventId": [1, 2], "Loss": [30.0, 100.0]})
    book = [op("CatXL", id=n, limit_value=100, **period) for n, period in [("january", JANUARY), ("july", JULY)]]
    metrics = gf.evaluate(book, rows, trials=1).metrics([1])
    # January pays 30 and then 70; July pays August's 100 and nothing more.
    assert [figures.tail[0].oep for figures in (*metrics.results, metrics.book)] == [70, 100, 170]


def test_a_group_shares_its_limit_across_files_and_currencies_of_rows():
    gulf = pl.DataFrame({"Trial": 1, "Day": [10, 30], "EventId": [1, 3], "Currency": "USD", "Loss": [20.0, 40.0]})
    coast = pl.DataFrame({"Trial": 1, "Day": [20, 30], "EventId": [2, 3], "Currency": "EUR", "Loss": [5.0, 10.0]})
    group = {"limit_group": 1, "group_limit_value": 60, "currency": "USD"}
    book = [op("Layer", id=name, losses=name, **group) for name in ("gulf", "coast")]
    rates = {"USD": 1, "EUR": 0.5}
    metrics = gf.evaluate(book, {"gulf": gulf, "coast": coast}, trials=1, rates=rates, report_in="USD").metrics()
    # 20 and 10 leave 30, for which the third event asks 40 and 20.
    assert [each.loss for each in metrics.results] == near([20 + 20, 10 + 10])


def test_a_layer_cascades_from_one_beside_it_in_a_programme(write):
    low = op("Layer", id="low", attachment_value=10, limit_value=20, aggregate_limit_value=30)
    high = op("Layer", id="high", attachment_value=30, limit_value=30, cascades_from="low")
    programme = op("Inuring", stages=[[low, high]])
    for model in (programme, [programme]):
        assert gf.evaluate(model, write("l.csv", THREE_LOSSES), trials=1).metrics().results[0].loss == 30 + 70


def test_graphs_that_were_loaded_apart_find_each_other_in_a_book(write):
    low = gf.treaties.Layer(id="low", attachment_value=10, limit_value=20, aggregate_limit_value=30)
    high = gf.load_model(gf.treaties.Layer(id="high", attachment_value=30, limit_value=30, cascades_from="low"))
    losses = write("l.csv", THREE_LOSSES)
    assert gf.evaluate(gf.Graph.book([high, low]), losses, trials=1).metrics()["high"].loss == 15 + 25 + 30
    with pytest.raises(gf.InputError, match="'low', which is absent"):
        gf.evaluate(high, losses, trials=1).metrics()


def test_each_alternative_has_a_group_and_a_cascade_of_its_own(cli, write):
    write("l.csv", THREE_LOSSES)
    write("g.csv", f"{HEADER},Limit group,Group limit\ntop,Layer,{DATES},40,20,G,20\ndrop,Layer,{DATES},10,5,G,\n")
    found = cli("run", "g.csv", "l.csv", "--trials", 1, "--vary", "top.group_limit_value=20,25,99", "--json").json
    # Each asks 5 of each loss.
    assert [each["mean"]["Loss"] for each in found["results"]] == [-10, -12.5, -15]
    assert cli("run", "g.csv", "l.csv", "--trials", 1, "--vary", "limit=1,2").refused("--vary top.limit_value")
    write("c.csv", f"{HEADER},Cascades from\n1,CatXL,{DATES},10,20,\n2,Layer,{DATES},30,30,1\n")
    found = cli("run", "c.csv", "l.csv", "--trials", 1, "--vary", "limit=10,30", "--json").json
    assert [each["mean"]["Loss"] for each in found["results"]] == [-30, -(15 + 30 + 30)]


@pytest.mark.slow
def test_sublimits_and_the_basis_are_columns_and_show_in_the_markets_words(cli, write):
    write("l.csv", "Trial,Day,EventId,Peril,Loss\n1,73,1,EQ,150\n1,73,1,WS,50\n")
    write(
        "t.csv",
        f"{HEADER},Premium,Reinstatements,Sublimit where,Sublimit limit,Sublimit 2 where,Sublimit 2 aggregate limit\n"
        f"a,CatXL,{DATES},50,100,10,1@100% pro rata time,Peril = 'EQ',30,Peril = 'WS',20\n"
        f"b,CatXL,{DATES},50,100,10,1@100%,,,Peril = 'WS',20\n",
    )
    a, b = cli("run", "t.csv", "l.csv", "--trials", 1, "--json").json["results"]
    assert (a["mean"]["Loss"], a["mean"]["ReinstatementPremium"], a["limit"]) == near((-50, 10 * 0.5 * 0.8, 100))
    assert b["mean"]["Loss"] == -(75 + 20)
    assert cli("run", "t.csv", "l.csv", "--trials", 1, "--report", "r.html").code == 0
    shown = html.unescape(Path("r.html").read_text("utf-8"))
    assert "1@100%, pro rata as to time" in shown
    assert "30 each occurrence where Peril = 'EQ'" in shown
    varied = cli("run", "t.csv", "l.csv", "--trials", 1, "--vary", "a.sublimit_limit=10,40", "--json").json
    assert [each["mean"]["Loss"] for each in varied["results"]] == [-30, -60]


def test_a_yearly_reset_has_the_limit_and_rate_of_one_year_and_needs_as_many_years(cli, write):
    write("m.json", op("CatXL", limit_value=10, premium_value=4, term_limit_value=15, **TWO_YEARS))
    write("l.csv", "Trial,Day,EventId,Loss\n1,10,1,100\n2,20,2,100\n")
    ran = cli("run", "m.json", "l.csv", "--trials", 2, "--years", 2, "--json")
    (figures,) = ran.json["results"]
    assert (figures["mean"], figures["limit"], figures["rate_on_line"]) == ({"Loss": -15, "Premium": 8}, 10, 0.4)
    assert (figures["exhaustion_probability"], ran.err) == (1, "")
    assert "same simulated year's losses. Give --years 2" in cli("run", "m.json", "l.csv", "--trials", 2).err


def test_a_surplus_takes_its_part_of_premiums_in_its_own_currency():
    rows = pl.DataFrame(
        {"Trial": 1, "Day": 5, "Type": ["Loss", "Premium"], "Value": [-10.0, 4.0], "TIV": 500, "Currency": "EUR"}
    )
    surplus = op("Surplus", retention_value=200, lines=3, sum_insured="TIV", commission=0.25, currency="USD", **JULY)
    metrics = gf.evaluate(surplus, rows, trials=1, rates={"USD": 1, "EUR": 0.5}, report_in="EUR").metrics()
    # The risk is 1,000 USD, of which three lines are 60%.
    assert metrics.results[0].mean == near({"Loss": -6, "Premium": 2.4, "Commission": -0.6})


def test_losses_with_no_time_have_half_the_period_left_and_a_warning(cli, write):
    cover = op("CatXL", limit_value=100, premium_value=10, reinstatements="1@100% pro rata as to time", **JULY)
    ran = cli("run", write("m.json", cover), write("l.csv", "Trial,Loss\n1,100\n"), "--trials", 1, "--json")
    assert ran.json["results"][0]["mean"]["ReinstatementPremium"] == 5
    assert "half of the period" in ran.err


def test_a_contract_that_has_paid_gets_no_bonus_and_its_swing_counts_what_it_paid(write):
    layer = op("Layer", limit_value=10, aggregate_limit_value=99, premium_value=8, already_paid_value=6, **JANUARY)
    layer |= {"no_claims_bonus": 0.5, "swing": {"loading": 1.5}}
    mean = gf.evaluate(layer, write("l.csv", THREE_LOSSES), trials=2).metrics().results[0].mean
    assert mean == near({"Loss": -15, "Premium": 8, "AdjustmentPremium": 1.5 * (15 + 6) - 8})


@pytest.mark.parametrize(
    ("columns", "first", "second", "words"),
    [
        ("Cascades from", "", "lwo", ["line 3, column Cascades from", "'lwo', which is absent", "'low'"]),
        ("Cascades from", "high", "low", ["column Cascades from", "circle"]),
        ("Cascades from,Where", ",", "low,EventId > 1", ["line 3", "different losses"]),
        ("Cascades from,Retro", ",", "low,1", ["line 3", "different losses"]),
        ("Limit group,Group limit", "G,20", "G,30", ["line 3, column Group limit", "two limits, 20 and 30"]),
        ("Limit group,Group limit,Currency", "G,20,USD", "G,20,EUR", ["line 3", "two currencies"]),
        ("Limit group,Group limit,Retro", "G,20,", "G,20,1", ["line 3", "another stage"]),
        ("Limit group,Group limit,Reset", "G,20,", "G,20,yearly", ["line 3", "same reset"]),
        ("Limit group,Group limit", "G,", "G,", ["line 2", "has no limit"]),
        ("Limit group,Group limit", ",20", ",", ["line 2", "without a group"]),
        ("Sublimit where,Sublimit limit", "Peril = 1,", ",", ["line 2", "sublimit 1 has no limit"]),
        ("Sublimit where,Sublimit limit", ",5", ",", ["line 2", "'where'"]),
        ("Reinstatements,Reinstatement basis", "1@100% pro rata time,amount", ",", ["line 2", "Keep one"]),
    ],
)
def test_terms_that_cannot_hold_are_refused_by_row(cli, write, columns, first, second, words):
    write("t.csv", f"{HEADER},{columns}\nlow,CatXL,{DATES},10,20,{first}\nhigh,CatXL,{DATES},30,30,{second}\n")
    assert cli("check", "t.csv").refused("t.csv", *words)


@pytest.mark.parametrize(("kept", "asked"), [("a", "b"), ("b", "a")])
@pytest.mark.parametrize("retro", [[], [[op("QuotaShare", id="q", share=0.5, **JANUARY)]]])
def test_a_contract_that_is_kept_only_for_its_effect_has_no_figures_or_rows(write, kept, asked, retro):
    group = {"limit_group": "G", "group_limit_value": 5}
    contracts = [op("Layer", id=name, meta={"Desk": name}, **group) for name in "ab"]
    book = op("Book", contracts=contracts, retro=retro)
    result = gf.evaluate(book, write("l.csv", THREE_LOSSES), trials=1, only=f"Desk = '{kept}'")
    assert result.metrics(at=kept)[kept].loss == 2.5  # Each has half of the group's limit.
    for ask in (result.metrics, result.to_polars):
        with pytest.raises(gf.InputError, match="only for its effect"):
            ask(at=asked)


def test_a_protection_cannot_share_a_limit_with_what_it_protects(cli, write):
    group = {"limit_group": "G", "group_limit_value": 5}
    write("m.json", [op("CatXL", id="cat", **JANUARY, **group), op("RPP", id="rpp", protects="cat", **group)])
    assert cli("check", "m.json").refused("m.json, at $[", "circle")


@pytest.mark.parametrize(
    ("contract", "words"),
    [
        (op("CatXL", limit_value=10, aggregate_limit_value=30, **JANUARY), "never reached"),
        (op("CatXL", limit_value=10, aggregate_limit_value=20, reinstatements="2 free", **JANUARY), "unused"),
        (op("Layer", already_paid_value=5), "changes no loss"),
        (op("Layer", limit_group="G", group_limit_value=5), "only one contract"),
        (op("ILW", index="l.csv", trigger_value=1, limit_value=1, where="EventId > 1", **JANUARY), "its index"),
        ([op("Layer", id="free"), op("RPP", protects="free")], "has no ReinstatementPremium"),
    ],
)
def test_terms_that_conflict_get_a_warning(cli, write, contract, words):
    ran = cli("run", write("m.json", contract), write("l.csv", THREE_LOSSES), "--trials", 1)
    assert ran.code == 0
    assert words in ran.err


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *[("Line", "Property"), ("Lines", "Fire"), ("Paid", "12"), ("Sum insured", "5m"), ("Points", "3"), ("Of", "x")],
        *[("Reset", "January"), ("Limit group", "Large"), ("Sublimits", "None"), ("Already paid", "No")],
        *[("Term limits", "None"), ("Protects", "Motor"), ("Reinstatement basis", "As slip")],
    ],
)
def test_a_tag_that_is_like_a_new_field_stays_a_tag(cli, write, header, cell):
    write("t.csv", f"{HEADER},{header}\na,CatXL,{DATES},10,20,{cell}\n")
    (figures,) = cli("run", "t.csv", write("l.csv", THREE_LOSSES), "--trials", 1, "--json").json["results"]
    assert (figures["mean"]["Loss"], figures["meta"]) == (-20, {header: cell})
