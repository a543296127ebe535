"""The questions of a renewal, checked against plain reruns of the changed book."""

from collections import defaultdict

import numpy as np
import openpyxl
import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_books import BOOK, JULY, PERIODS, TRIALS, YEAR, A, B, covers, evaluated, inwards, rows, shares
from scipy import stats
from support import EVERYTHING, EXAMPLES, assert_alike, near, op

import graphfm as gf
from graphfm.measures import Curve

files = st.fixed_dictionaries(dict.fromkeys(["a", "b", "index"], rows))
books = st.lists(inwards, min_size=1, max_size=4)
capped = st.just(op("QuotaShare", **YEAR, share=0.5, loss_ratio_cap=0.8, premium_value=1))
stages = st.lists(st.lists(covers | capped, min_size=1, max_size=2), min_size=1, max_size=2).filter(
    lambda own: not own[1:] or "ILW" not in str(own[0])  # What an index pays has no tag for a later stage to read.
)
MARKUP = '=1+<script>alert("x")</script>'


def amounts(tail):
    return [amount for row in tail for amount in row[1:5]]


def change(before, after):
    return [new - old for old, new in zip(amounts(before.tail), amounts(after.tail), strict=True)]


def net_of(result):
    found = result.metrics(PERIODS)
    return found.net or found.book


@pytest.fixture
def book(cli, write):
    """Event 7 costs A 80 and B 60 in trial 1, and the retro pays 40 of it. Event 9 costs A 90 in trial 2."""
    write("a.csv", A), write("b.csv", B)
    return write("m.json", BOOK).name


@settings(max_examples=30)
@given(files, books, stages, inwards, st.booleans(), st.booleans())
def test_a_quote_is_the_change_that_a_rerun_shows(files, contracts, stages, deal, replaces, weights):
    kept = evaluated(contracts, stages, files, weights).rollup(by="Region")
    deal = deal | {"id": "c0"} | ({"replaces": "c0"} if replaces else {})
    alone = evaluated([deal], [], files, weights)
    (quote,) = alone.metrics(PERIODS, against=kept, load="net_capital=0.1@2")
    before = kept.metrics(PERIODS)
    after = evaluated([*contracts[replaces:], deal | {"id": "new"}], stages, files, weights).metrics(PERIODS)
    assert amounts(quote.marginal) == near(change(before.book, after.book))
    assert amounts(quote.net_marginal) == near(change(before.net, after.net))
    if deal["_schema"] == "AggXL_1.0" and deal["share"]:
        capital = change(before.net, after.net)[3] - (after.net.loss - before.net.loss)
        assert quote.technical_premium == near((quote.loss + 0.1 * capital) / 0.9)


@settings(max_examples=30)
@given(files, st.lists(inwards, min_size=5, max_size=5), stages, stages, shares, st.booleans(), st.booleans())
def test_each_step_of_the_bridge_is_a_rerun(files, drawn, old_retro, new_retro, share, weights, is_late):
    lapsing, shared, worded, moved, new = (terms | {"id": name} for name, terms in zip("ABCDE", drawn, strict=True))
    other = {"losses": "b" if moved["losses"] == "a" else "a"}
    changed = [shared | {"share": share}, worded | {"premium_value": 7, "losses": "a"}, moved | other]
    versions = [
        ([lapsing, shared, worded, moved], old_retro),
        ([shared, worded, moved], old_retro),
        ([changed[0], worded, moved], old_retro),
        ([*changed[:2], moved], old_retro),
        (changed, old_retro),
        ([*changed, new], old_retro),
        ([*changed, new], new_retro),
    ]
    if is_late:  # Then the old book's calendar is that of another year.
        versions[0][0][0] = lapsing | {"inception_date": "2024-01-01", "expiration_date": "2025-01-01"}
    runs = [evaluated(*version, files, weights) for version in versions]
    steps = gf.compare(runs[0], runs[-1], return_periods=PERIODS).changes
    nets = list(map(net_of, runs))
    assert [step.id for step in steps] == ["lapsed", "shares", "terms", "losses", "new", "retro"]
    for step, before, after in zip(steps, nets, nets[1:], strict=False):
        assert [step.loss, step.net_result] == near([after.loss - before.loss, after.net_result - before.net_result])
        assert amounts(step.tail) == near(change(before, after)), step.id


@settings(max_examples=20)
@given(files, books, stages, st.booleans())
def test_events_are_those_of_the_output_rows(files, contracts, stages, weights):
    result = evaluated(contracts, stages, files, weights)
    gross = defaultdict(float)
    for row in result.to_polars().filter(Type="Loss").iter_rows(named=True):
        gross[row["Trial"], row["Time"], str(row["EventId"])] -= row["Value"]
    found, figures = result.events(100, 2), result.metrics([2])
    listed = {(each.trial, each.time, str(each.event)): each.gross for each in found.occurrences}
    assert listed == near({name: loss for name, loss in gross.items() if loss > 1e-9})
    assert [each.gross for each in found.occurrences] == sorted(listed.values(), reverse=True)
    assert sum(each.contribution for each in found.events) == near(figures.book.tail[0].aep_tvar)
    assert sum(each.net_contribution for each in found.events) == near(figures.net.tail[0].aep_tvar)
    if "ILW" not in str(stages):
        weight = (lambda trial: trial / 21) if weights else (lambda trial: 1 / TRIALS)
        assert sum(each.net * weight(each.trial) for each in found.occurrences) == near(figures.net.loss)


@settings(max_examples=20)
@given(files, books, stages, st.sampled_from(["Desk", "Region"]), st.booleans())
def test_net_groups_sum_to_the_net_and_limits_measure_them(files, contracts, stages, by, weights):
    assume("ILW" not in str(stages))
    value = "US" if by == "Desk" else "FL"
    measures = ["oep@2", "aep_tvar@4", "mean_loss"]
    limits = [
        {"Basis": basis, "Measure": name, "Return period": period or None, "Where": where, "Maximum": 1e6}
        for basis in ("gross", "net")
        for where in (None, f"{by} = '{value}'")
        for name, _, period in (measure.partition("@") for measure in measures)
    ]
    found = evaluated(contracts, stages, files, weights).metrics(PERIODS, by=by, limits=limits)
    for kind, mean in found.net.mean.items():
        assert sum(group.mean.get(kind, 0) for group in found.net_groups) == near(mean)
    assert sum(group.tail[0].contribution for group in found.net_groups) == near(found.net.tail[0].aep_tvar)
    expected = []
    for whole, groups in [(found.book, found.book_groups), (found.net, found.net_groups)]:
        for each in (whole, next((group for group in groups if group.group[by] == value), None)):
            expected += [each.tail[0].oep, each.tail[1].aep_tvar, each.loss] if each else [0, 0, 0]
    assert [use.value for use in found.limits] == near(expected)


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


def test_a_group_cedes_its_own_premium_and_the_covers_cost_is_no_groups(cli, write, book):
    share = op("QuotaShare", id="Q", **YEAR, share=0.5, where="Desk = 'US'")
    write("q.json", BOOK | {"retro": [[share], BOOK["retro"]]})
    groups = cli("run", "q.json", "--trials", 2, "--by", "Desk", "--json").json["net_groups"]
    assert [(each["group"]["Desk"], each["mean"]["Premium"]) for each in groups] == [("US", 15), (None, 20 - 5)]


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


def test_an_insurers_programme_is_a_book_of_retro_alone():
    ledger = pl.DataFrame({"Trial": [1, 1, 2], "Time": "2026-06-01", "Type": ["Premium", "Loss", "Premium"]})
    ledger = ledger.with_columns(Value=pl.Series([100, -300, 100]))
    cover = op("CatXL", **YEAR, attachment_value=100, limit_value=150, premium_value=60)
    found = gf.evaluate(op("Book", retro=[cover]), ledger, trials=2).metrics([2], result=True)
    assert (found["gross"].net_result, found.net.net_result) == near((100 - 150, 40 - 75))
    assert (found.retro[0].result.expected_deficit, found.retro[0].result.chance_of_ten_percent_deficit) == (0.75, 0.5)
    assert found.net.result.expected_deficit == near((150 - 40) / 2 / 40)


def test_a_deficit_of_just_a_tenth_counts_and_no_premium_gives_no_ratio():
    ledger = pl.DataFrame({"Trial": [1, 2, 3], "Loss": [0.33, 0.32, 0.1]})
    priced, free = gf.evaluate([op("Layer", premium_value=0.3), op("Layer")], ledger, trials=4).metrics([], result=True)
    assert priced.result.chance_of_ten_percent_deficit == 0.25
    assert priced.result.expected_deficit == near((0.03 + 0.02) / 4 / 0.3)
    assert free.result.expected_deficit is None
    assert len(priced.result) == 3


def test_net_exposed_limits_are_what_the_retro_leaves_of_a_total_loss(cli, book):
    limits = ["limit=1k", "net:limit=1k", "net:premium=1k", "result_tvar@2=1k", "net:result_tvar@2=1k"]
    found = cli("run", book, "--trials", 2, "--json", *(word for each in limits for word in ("--limit", each))).json
    reinstated = 20 * 60 / 100
    expected = [200, 200 - 50, 50 + reinstated / 2 - 5, 140 - 50 - reinstated, 90 - 45]
    assert [use["value"] for use in found["limits"]] == near(expected)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("Measure,Maximum\naep,10\n", ["line 2", "return period"]),
        ("Measure,Return period,Maximum\naep tvr,2,10\n", ["line 2", "'aep_tvar'"]),
        ("Measure,Return period,Maximum\naep,500,10\n", ["line 2", "--trials"]),
        ("Measure,Desk,Maximum\npremium,US,10\n", ["Desk", "Where"]),
        ("Measure,Where,Maximum\npremium,Dek = 'US',10\n", ["line 2", "'Desk'"]),
        ("Measure,Where,Maximum\npremium,Region = 'FL',10\n", ["line 2", "tags"]),
        ("Measure,Basis,Maximum\npremium,nett,10\n", ["line 2", "gross or net"]),
        ("Measure,Maximum\npremium,\n", ["line 2", "blank"]),
        ("Id,Measure,Maximum\na,premium,1\na,limit,1\n", ["line 3", "'a'"]),
    ],
)
def test_a_bad_limit_is_refused_with_its_row(cli, write, book, table, words):
    assert cli("run", book, "--trials", 2, "--limits", write("x.csv", table)).refused("x.csv", *words)


def test_a_rollup_that_cannot_answer_says_what_to_do(cli, write, book):
    cli("run", book, "--trials", 2, "--save", "r", "--save-total", "t.csv")
    cli("run", book, "--trials", 3, "--save", "longer")
    write("x.csv", "Measure,Where,Maximum\nmean_loss,Region = 'FL',10\n")
    write("d.json", op("Layer", losses="b.csv", replaces="C"))
    write("e.json", op("Layer", losses="b.csv"))
    assert cli("metrics", "r", "--limits", "x.csv").refused("--by Region")
    assert cli("compare", "r", "longer").refused("--trials")
    assert cli("compare", "r").refused("--options")
    assert cli("compare", "r", "--options", "Dek").refused("'Desk'")
    assert cli("metrics", "r", "--only", "Desk = 'UK'").refused("no contract is left")
    assert cli("events", "r", "--as-at", "2030-01-01").refused("2026-01-01")
    assert cli("scenario", "r", "--event", 7).refused("model")
    assert cli("run", "d.json", "--trials", 2, "--against", "r").refused("'C'", "A, B")
    assert cli("run", "d.json", "--trials", 2, "--against", "t.csv").refused("--save")
    assert cli("run", "e.json", "--trials", 2, "--against", "t.csv", "--load", "net_capital=0.1@2").refused("--save")
    assert "before its retro" in cli("run", "e.json", "--trials", 2, "--against", "t.csv").err


def test_every_deals_price_is_printed(cli, write, book):
    write("deals.json", [op("Layer", id=f"deal {n}", losses="b.csv", attachment_value=n) for n in range(30)])
    out = cli("run", "deals.json", "--trials", 2, "--against", book, "--load", "sd=0.1").out
    assert out.count("deal 29 ") == 3


def test_a_scenario_is_in_force_on_fresh_terms_and_net_of_retro(cli, write):
    write("a.csv", "Trial,Day,EventId,Loss\n1,10,5,99\n1,20,7,80\n1,200,7,1\n3,30,7,30\n2,30,8,50\n")
    write("b.csv", "Trial,Day,EventId,Loss\n1,20,7,60\n")
    write("c.csv", "Trial,Day,EventId,Loss\n1,200,7,1000\n")
    autumn = {"inception_date": "2026-09-01", "expiration_date": "2026-12-01"}
    first = op("CatXL", **autumn, losses="a.csv", limit_value=70, premium_value=7, reinstatements="1@100%")
    second = op("CatXL", **JULY, losses="a.csv", limit_value=60, nth=2)
    others = [op("Layer", losses=name) for name in ("b.csv", "c.csv")]
    write("m.json", op("Book", contracts=[first, second, *others], retro=[op("Layer", attachment_value=100)]))

    def losses(*flags):
        found = cli("scenario", "m.json", "--trials", 3, "--json", *flags).json
        return [-each["mean"]["Loss"] for each in (*found["results"], found["net"])], found["book"]["mean"]

    assert losses("--event", 7) == ([70, 0, 60, 0, 100], {"Loss": -130, "ReinstatementPremium": 7})
    assert losses("--event", 7, "--trial", 3)[0] == [30, 0, 0, 0, 30]
    assert losses("--event", 8, "--event", 7)[0] == [120, 60, 60, 0, 150]
    assert losses("--event", 7, "--event", 8)[0] == [120, 50, 60, 0, 200]
    assert cli("scenario", "m.json", "--trials", 3, "--event", 8, "--trial", 1).refused("'8'", "trial 1")


def test_a_scenario_takes_a_views_severity_a_currency_and_one_year_of_several():
    table = pl.DataFrame({"EventId": ["Andrew"], "Rate": 1e-6, "Loss": 100.0, "StdDevI": 50.0, "ExpValue": 900.0})
    period = {"inception_date": "2026-01-01", "expiration_date": "2029-01-01"}
    deal = op("CatXL", **period, attachment_value=50, limit_value=500, reset="yearly", currency="USD")
    options = {"rates": {"USD": 1, "EUR": 0.5}, "view": [{"severity": 1.5, "frequency": 0.1}], "report_in": "USD"}
    result = gf.evaluate(deal, table.with_columns(Currency=pl.lit("EUR")), trials=10, years=3, **options)
    assert result.scenario("Andrew").results[0].loss == near(100 * 1.5 * 2 - 50)


def test_options_and_views_are_the_runs_that_they_stand_for(cli, write, book):
    offers = [
        BOOK["retro"][0] | {"id": name, "limit_value": n, "meta": {"Offer": n}} for name, n in [("x", 9), ("y", 30)]
    ]
    write("offers.json", BOOK | {"retro": offers})
    write("y.json", BOOK | {"retro": offers[1:]})
    write("up.csv", "Severity\n1.2\n"), write("down.csv", "Severity\n0.5\n")
    flags = "--trials", 2, "--return-periods", 2, "--json"
    ran = cli("compare", "offers.json", "--options", "Offer", *flags)
    assert [each["id"] for each in ran.json["alternatives"]] == ["9", "30"]
    assert_alike(ran.json["alternatives"][1]["net"], cli("run", "y.json", *flags).json["net"])
    viewed = cli("compare", book, "--views", "up.csv", "down.csv", *flags).json["alternatives"]
    assert_alike(viewed[1]["net"], cli("run", book, "--view", "down.csv", *flags).json["net"])


def test_a_bridge_holds_when_every_contract_lapses_and_days_count_from_another_date(cli, write, book):
    later = {"inception_date": "2027-01-01", "expiration_date": "2028-01-01"}
    renewed = BOOK | {"contracts": [BOOK["contracts"][0] | {"id": "A2"}]}
    write("next.json", renewed)
    steps = cli("compare", book, "next.json", "--trials", 2, "--json").json["changes"]
    assert [step["loss"] for step in steps] == near([-95, 0, 0, 0, 85, 0])
    moved = [BOOK["contracts"][0] | later, BOOK["contracts"][1] | later | {"id": "B2"}]
    write("next.json", BOOK | {"contracts": moved, "retro": [BOOK["retro"][0] | later]})
    steps = cli("run", "next.json", "--prior", book, "--trials", 2, "--json").json["changes"]
    assert [step["loss"] for step in steps] == near([-10, 0, 0, 0, 10, 0])


@pytest.mark.parametrize("is_weighted", [False, True])
def test_nine_in_ten_intervals_hold_the_true_figure(is_weighted):
    random, trials, period, sigma = np.random.default_rng(0), 4000, 50, 0.8
    quantile = stats.norm.isf(1 / period)
    true = np.exp(sigma * quantile), np.exp(sigma**2 / 2) * stats.norm.cdf(sigma - quantile) * period
    held = []
    for _ in range(300):
        normal = random.normal(0.5 * is_weighted, 1, trials)
        weights = np.exp(0.125 - 0.5 * normal) / trials if is_weighted else None
        curve = Curve.of(np.exp(sigma * normal), weights, 600)
        low, high = curve.bounds([period], curve.at([period]))
        held.append([low[n].item() <= true[n] <= high[n].item() for n in range(2)])
    assert np.mean(held, axis=0) == pytest.approx([0.91, 0.90], abs=0.045)


def test_an_interval_is_of_order_statistics_and_has_no_top_where_trials_are_few():
    ledger = pl.DataFrame({"Trial": range(1, 1001), "Loss": np.arange(1000, 0, -1.0)})
    (found,) = gf.evaluate(EVERYTHING, ledger, trials=1000).metrics([10, 1000]).to_json()["results"]
    wide, narrow = found["intervals"]
    fewest, most = stats.binom(1000, 0.1).ppf([0.05, 0.95])
    assert wide["aep"] == [1001 - (most + 1), 1001 - fewest]
    assert narrow["oep_tvar"][1] is None


def test_the_pack_opens_with_its_answer_and_keeps_text_as_text(cli, write, book):
    write("a.csv", A.replace(",7,", ",=<b>7,"))
    write("odd.json", BOOK | {"contracts": [BOOK["contracts"][0] | {"id": MARKUP, "brokerage": 0.1}]})
    write("x.csv", pl.DataFrame({"Id": [MARKUP], "Measure": "premium", "Maximum": 1}).write_csv())
    outputs = "--trials", 2, "--title", MARKUP, "--report", "p.html", "--figures", "p.xlsx"
    commands = [
        ("events", "odd.json"),
        ("scenario", "odd.json", "--event", "=<b>7"),
        ("compare", book, "odd.json"),
        ("run", "odd.json", "--limits", "x.csv", "--prior", book),
    ]
    for command in commands:
        assert cli(*command, *outputs).code == 0
        page, sheets = write("read", "").with_name("p.html").read_text("utf-8"), openpyxl.load_workbook("p.xlsx")
        assert "<script" not in page and "<b>7" not in page and page.count("&lt;script&gt;") > 2
        assert (sheets.sheetnames[0], sheets["Summary"]["A1"].value, sheets.sheetnames[-1]) == (
            "Summary",
            MARKUP,
            "Record",
        )
        assert all(cell.data_type != "f" for sheet in sheets for row in sheet for cell in row)
    assert "premium of 25, expenses of 3 and losses of 85" in page.partition("is breached")[0]
    assert all(heading in page for heading in ("Limits", "The largest occurrences", "What has changed"))
    net = next(row for row in sheets["Summary"] if row[0].value == "Net")
    assert [(cell.value, cell.number_format) for cell in net[1:5]] == [(each, "#,##0.00") for each in (25, 3, 85, -63)]


def test_the_examples_book_has_no_new_warning(cli):
    flags = "--rates", EXAMPLES / "book/rates.csv", "--trials", 1000, "--strict"
    assert cli("events", EXAMPLES / "book/treaties.csv", *flags).code == 0
