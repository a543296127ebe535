"""Whole pieces of work, from the loss files to the decision. The arithmetic stands beside each figure."""

import statistics

import openpyxl
import polars as pl
import pytest
from random_books import JULY, YEAR
from support import near, op


def losses_of(figures):
    return {each["id"]: -each["mean"]["Loss"] for each in figures}


@pytest.mark.slow
def test_a_rollup_under_a_view_is_optimised_and_the_written_book_runs_again(cli, write):
    write("wind.csv", "Trial,Day,EventId,Peril,Loss\n1,10,1,WS,100\n2,20,2,WS,20\n")
    write("quake.csv", "Trial,Day,EventId,Peril,Loss\n1,30,3,EQ,60\n3,40,4,EQ,40\n")
    write("view.csv", "Where,Severity\nPeril = 'WS',1.5\n")
    write(
        "book.csv",
        "Id,Type,Losses,Attachment,Limit,Premium,Share\nwind,Layer,wind.csv,50,200,45,1\nquake,Layer,quake.csv,20,50,35,1\n",
    )
    flags = "--trials", 4, "--view", "view.csv", "--return-periods", 4, "--json"
    # Under the view, wind pays 150 - 50 in trial 1. Quake pays 40 in trial 1 and 20 in trial 3.
    saved = cli("run", "book.csv", *flags, "--save", "kept").json
    assert losses_of(saved["results"]) == near({"wind": 100 / 4, "quake": (40 + 20) / 4})

    # Each earns 20. Quake takes less of the worst year for it, so it stays whole and leaves 90 - 40 for wind.
    best = cli("optimise", "kept", "--limit", "aep_tvar@4=90", "-o", "chosen.csv", "--json").json
    shares, profit = {"wind": (90 - 40) / 100, "quake": 1}, 0.5 * (45 - 25) + (35 - 15)
    assert {each["id"]: each["after"] for each in best["shares"]} == pytest.approx(shares, abs=1e-4)
    assert best["limits"][0]["price"] == pytest.approx(20 / 100, abs=1e-4)
    assert best["after"]["net_result"] == pytest.approx(profit, abs=1e-2)

    assert pl.read_csv("chosen.csv").drop("Share").equals(pl.read_csv("book.csv").drop("Share"))
    again = cli("run", "chosen.csv", *flags).json["book"]
    assert (again["net_result"], again["tail"][0]["aep_tvar"]) == pytest.approx((profit, 90), abs=1e-2)
    # The view is the run's, and not the book's: without it wind pays 100 - 50.
    plain = cli("run", "chosen.csv", "--trials", 4, "--return-periods", 4, "--json").json["book"]
    assert plain["tail"][0]["aep_tvar"] == pytest.approx(0.5 * 50 + 40, abs=1e-2)


@pytest.mark.slow
def test_a_loss_model_under_a_cascade_and_a_retro_in_two_currencies_is_saved_and_quoted_against(cli, write):
    trials, dollars = 200, 1 / 0.8
    line = {"id": "Fire", "count": {"kind": "poisson", "mean": 1.5}, "severity": {"kind": "fixed", "value": 30}}
    write("fire.json", op("LossModel", lines=[line | {"currency": "EUR"}]))
    write("rates.csv", "currency,rate\nUSD,1\nEUR,0.8\n")
    euros = {"losses": "fire.json", "currency": "EUR"}
    low = op("Layer", id="low", **euros, attachment_value=10, limit_value=10, aggregate_limit_value=10)
    high = op("Layer", id="high", **euros, attachment_value=20, limit_value=25, cascades_from="low", share=0.5)
    retro = op("Layer", id="retro", currency="USD", attachment_value=15, limit_value=10)
    write("book.json", op("Book", contracts=[low, high], retro=[retro]))
    write("deal.json", op("Layer", id="deal", losses="fire.json", currency="USD", attachment_value=33.5))
    flags = "--trials", trials, "--rates", "rates.csv", "--report-in", "USD", "--return-periods", 10, "--json"

    # Every claim is 30 euros, so all follows from how many each year has.
    assert cli("simulate", "fire.json", "--trials", trials, "-o", "claims.csv").code == 0
    claims = pl.read_csv("claims.csv")["Trial"].to_list()
    counts = [claims.count(trial) for trial in range(1, trials + 1)]
    assert min(counts) == 0 and max(counts) > 2

    def years(first, later):
        return [first + (count - 1) * later if count else 0 for count in counts]

    def tvar(amounts):
        return statistics.mean(sorted(amounts)[-trials // 10 :])

    # The first claim uses up the low layer, and the high one pays 10. It then attaches at 10, and pays 20.
    first, later = (10 + 0.5 * 10) * dollars, 0.5 * 20 * dollars
    assert (first, later) == (18.75, 12.5)
    saved = cli("run", "book.json", *flags, "--save", "kept").json
    expected = {"low": years(10 * dollars, 0), "high": years(5 * dollars, later), "retro": years(first - 15, 0)}
    assert losses_of(saved["results"] + saved["retro"]) == near(
        {name: statistics.mean(amounts) for name, amounts in expected.items()}
    )
    assert saved["net"]["tail"][0]["aep_tvar"] == near(tvar(years(15, later)))

    # The deal pays 37.5 - 33.5 dollars a claim. With it, the retro leaves 15 of every claim.
    (quote,) = cli("run", "deal.json", *flags, "--against", "kept").json["results"]
    assert quote["mean"]["Loss"] == near(-4 * statistics.mean(counts))
    assert quote["marginal"][0]["aep_tvar"] == near(tvar(years(first + 4, later + 4)) - tvar(years(first, later)))
    assert quote["net_marginal"][0]["aep_tvar"] == near(tvar(years(15, 15)) - tvar(years(15, later)))


@pytest.mark.slow
def test_uneven_weights_hold_through_as_at_limits_and_a_comparison(cli, write):
    write("l.csv", "Trial,Weight,Day,EventId,Loss\n1,0.1,50,1,100\n2,0.2,60,2,60\n3,0.3,70,3,30\n4,0.4,80,4,5\n")
    cat = op("CatXL", losses="l.csv", attachment_value=20, limit_value=70, premium_value=25)
    old = [cat | YEAR | {"id": "A", "share": 0.5}, cat | JULY | {"id": "B"}]
    retro = [op("Layer", id="R", attachment_value=30, limit_value=20)]
    write("old.json", op("Book", contracts=old, retro=retro))
    write("new.json", op("Book", contracts=[old[0] | {"share": 1}, old[1]], retro=retro))
    flags = "--trials", 4, "--return-periods", 10, "--json"

    # The layer pays 70, 40, 10 and 0. In March only A is in force, at half of that, and the retro takes 5 of its 35.
    limits = "--limit", "net:mean_loss=8", "--limit", "aep@10=40", "--limit", "net:aep@10=40"
    march = cli("run", "old.json", "--as-at", "2026-03-01", *limits, *flags)
    net = 0.1 * 30 + 0.2 * 20 + 0.3 * 5
    assert losses_of(march.json["results"]) == near({"A": 0.1 * 35 + 0.2 * 20 + 0.3 * 5})
    assert [use["headroom"] for use in march.json["limits"]] == near([8 - net, 40 - 35, 40 - 30])
    assert len([line for line in march.err.splitlines() if line.startswith("warning:") and "mean" in line]) == 1

    # In August B adds its whole layer: 105, 60 and 15, of which the retro takes 20, 20 and 0.
    assert cli("run", "old.json", *flags, "--save", "kept").code == 0
    august = cli("metrics", "kept", "--as-at", "2026-08-01", *limits, *flags[2:]).json
    assert [use["value"] for use in august["limits"]] == near([0.1 * 85 + 0.2 * 40 + 0.3 * 15, 105, 85])

    # With all of A, March's net is 50, 30 and 10.
    compared = cli("compare", "kept", "new.json", "--as-at", "2026-03-01", *flags).json
    after = 0.1 * 50 + 0.2 * 30 + 0.3 * 10
    assert [-each["net"]["mean"]["Loss"] for each in compared["alternatives"]] == near([net, after])
    steps = {step["id"]: (step["loss"], step["tail"][0]["aep"]) for step in compared["changes"]}
    assert steps.pop("shares") == near((after - net, 50 - 30))
    assert list(steps.values()) == [near((0, 0))] * 5


def test_an_event_table_goes_through_a_spreadsheet_book_to_the_workbook_of_figures(cli, write):
    write("events.csv", "EventId,Rate,Loss\n1,0.5,3000000\n2,0.2,8000000\n3,0.1,500000\n")
    write("timeline.csv", "Trial,EventId,Day\n1,2,100\n1,1,200\n1,2,300\n2,3,100\n4,1,150\n")
    book = openpyxl.Workbook()
    for row in [
        ("Id", "Type", "Losses", "Inception", "Expiry", "Attachment", "Limit", "Reinstatements", "Premium", "Share"),
        ("first", "CatXL", "events.csv", "2026-01-01", "2027-01-01", "1m", "4m", "1@100%", "800k", "50%"),
        ("second", "CatXL", "events.csv", "2026-01-01", "2027-01-01", 5e6, 5e6, "1 free", 3e5, 0.2),
    ]:
        book.active.append(row)
    book.save("book.xlsx")
    flags = "--trials", 5, "--timeline", "timeline.csv", "--return-periods", 5
    assert cli("run", "book.xlsx", *flags, "--figures", "figures.xlsx").code == 0
    sheets = openpyxl.load_workbook("figures.xlsx")

    def table(name, *columns):
        header, *rows = sheets[name].values
        return [tuple(row[header.index(column)] for column in columns) for row in rows]

    # In trial 1 the first layer pays 4m, 2m, and the 2m that is left of its two limits. The second pays 3m twice.
    # In trial 4 the first pays 2m. So it reinstates a whole limit in one year, and half of one in another.
    first, second = 0.5 * (8e6 + 2e6) / 5, 0.2 * 6e6 / 5
    premiums = 0.5 * 8e5 * (1 + (1 + 0.5) / 5), 0.2 * 3e5
    assert table("Results", "Id", "Loss", "Premium") == [
        ("first", near(first), near(premiums[0])),
        ("second", near(second), near(premiums[1])),
        ("book", near(first + second), near(sum(premiums))),
    ]
    assert table("Tails", "Id", "OEP", "AEP")[-1] == ("book", near(0.5 * 4e6 + 0.2 * 3e6), near(4e6 + 0.2 * 6e6))
    assert table("Occurrences", "Event", "Trial", "Gross")[:2] == [("2", "1", near(2.6e6)), ("2", "1", near(1.6e6))]
    assert table("Terms", "Layer", "Share") == [("4m xs 1m", "50%"), ("5m xs 5m", "20%")]
    gross = next(row for row in sheets["Summary"].values if row[0] == "Gross")
    assert gross[1:5] == near((sum(premiums), 0, first + second, sum(premiums) - first - second))
