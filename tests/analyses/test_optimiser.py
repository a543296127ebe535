"""The best shares, against a plain LP and against every combination."""

import json

import numpy as np
import openpyxl
import polars as pl
import pytest
import random_books
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference_shares import HARD, Book, hard_case
from support import YEAR, near, op

import graphfm as gf
from graphfm.analyses.optimising import deadline

TABLE = "Id,Type,Losses,Limit,Premium\nA,Layer,a.csv,100,40\nB,Layer,b.csv,100,30\nC,Layer,a.csv,100,45\n"
FLAGS = "--trials", 4, "--limit", "aep_tvar@4=120"


@pytest.fixture
def three(cli, write):
    """A and C lose 100 in one year of four, and B in another. Under 120, the best is a fifth of A and all the rest."""
    write("a.csv", "Trial,Day,EventId,Loss\n1,5,1,100\n")
    write("b.csv", "Trial,Day,EventId,Loss\n2,5,2,100\n")
    return write("m.csv", TABLE).name


def shares_in(cli, model, *flags):
    assert cli("run", model, "--trials", 4, "--save", "kept", *flags).code == 0
    return list(gf.read_rollup("kept").shares.values())


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([3, 12, 40]), st.floats(0.1, 0.9), st.booleans(), st.booleans())
def test_it_agrees_with_the_plain_lp_and_proves_it(seed, count, part, is_oep, is_ceded):
    book, desk = Book.drawn(seed, count, 60), np.arange(count) % 2 == 0
    name, kept = "oep_tvar" if is_oep else "aep_tvar", 1 - 0.3 * desk * is_ceded
    whole, of_desk = (part * book.measure(book.losses @ (kept * mask), name, 10) for mask in (np.ones(count), desk))
    limits = [
        {"Measure": name, "Basis": "net", "Return period": 10, "Maximum": whole},
        {"Measure": "aep_tvar", "Basis": "net", "Return period": 20, "Where": "Desk = 'A'", "Maximum": of_desk},
    ]
    retro = [op("QuotaShare", **YEAR, share=0.3, where="Desk = 'A'")] if is_ceded else []
    found = book.evaluated(retro=retro).optimise(limits)

    def best(more):
        return book.best_by_lp([(10, whole + more, 1, is_oep), (20, of_desk, desk, False)], kept)

    assert found.after.net_result == pytest.approx(best(0), rel=2e-5, abs=1e-9)
    assert found.gap < 2e-5
    assert best(0) <= found.after.net_result * (1 + found.gap) + 1e-7
    step = 0.01 * whole
    assert best(step) - best(0) - 1e-4 * step <= found.limits[0].price * step <= best(0) - best(-step) + 1e-4 * step


@pytest.mark.slow
@pytest.mark.parametrize("kind", HARD)
@pytest.mark.parametrize("seed", range(3))
def test_it_is_near_the_best_of_every_combination_and_claims_no_more(kind, seed):
    found, best = hard_case(kind, seed)
    assert 0.95 * best <= found.after.net_result <= best + 1e-9
    assert all(4 * share == round(4 * share) for share in found.shares.values())
    if kind in ("steps", "a period that does not divide the trials"):
        assert best <= found.after.net_result * (1 + found.gap) + 1e-9
    else:
        assert found.gap is None


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.fixed_dictionaries(dict.fromkeys(["a", "b", "index"], random_books.rows)),
    st.lists(random_books.inwards, min_size=1, max_size=3),
    st.lists(random_books.covers, max_size=1),
    st.sampled_from(["aep@4", "oep_tvar@2", "result_tvar@3", "mean_loss", "premium", "limit"]),
    st.sampled_from([None, "Desk = 'US'"]),
    st.sampled_from([{}, {"min_line": 0.4}, {"share_step": 0.1}]),
    st.booleans(),
)
def test_the_figures_are_those_of_a_rerun_and_meet_the_limit(files, contracts, retro, measure, where, fields, weights):
    contracts = [terms | {"max_share": 1} | fields for terms in contracts]
    retro = [terms | {"max_share": 1} for terms in retro]
    name, _, period = measure.partition("@")
    limit = {"Measure": name, "Return period": period or None, "Basis": "net", "Where": where, "Maximum": 4}
    assume(not where or "US" in str(contracts))
    stages = [retro] if retro else []
    found = random_books.evaluated(contracts, stages, files, weights).optimise(limit, return_periods=2)
    chosen = [
        terms | {"share": share} for terms, share in zip([*contracts, *retro], found.shares.values(), strict=True)
    ]
    stages = [chosen[len(contracts) :]] if retro else []
    rerun = random_books.evaluated(chosen[: len(contracts)], stages, files, weights).metrics([2], limits=limit)
    assert (rerun.net or rerun.book).net_result == near(found.after.net_result)
    assert rerun.limits[0].value == near(found.limits[0].value)
    assert not rerun.limits[0].is_breached
    assert found.after.net_result >= -1e-9  # To write nothing meets every limit.
    assert all(terms["share"] == 0 or terms["share"] >= terms.get("min_line", 0) for terms in chosen)


def test_retro_on_a_fixed_book_is_proved_and_an_insurers_gross_stays():
    ledger = pl.DataFrame({"Trial": [1, 2], "Loss": [200, 60]})
    covers = [
        op("Layer", id="low", attachment_value=50, limit_value=50, premium_value=25, min_share=0),
        op("Layer", id="high", attachment_value=100, limit_value=100, premium_value=30, min_share=0),
    ]
    found = gf.evaluate(op("Book", retro=covers), ledger, trials=4).optimise("net:aep_tvar@4=80")
    assert found.shares == {"gross": 1, "low": 0.4, "high": 1}
    assert (found.gap, found.limits[0].price) == near((0, (25 - 60 / 4) / 50))


@pytest.mark.slow
def test_many_contracts_under_excess_retro_do_better_than_if_it_were_not_there():
    book = Book.drawn(1, 60, 200)
    gross = book.losses.sum(axis=2)
    attachment, maximum = float(np.quantile(gross, 0.9)) / 2, 0.4 * book.measure(gross, "aep_tvar", 20)
    retro = [op("Layer", id="r", attachment_value=attachment, limit_value=attachment, premium_value=1)]
    result, limit = book.evaluated(retro=retro), f"net:aep_tvar@20={maximum}"
    unaware = result.rollup().with_shares(book.evaluated().optimise(limit).shares).metrics([20])
    found = result.optimise(limit)
    assert found.after.net_result > 1.05 * unaware.net.net_result
    assert found.limits[0].value == pytest.approx(maximum, rel=1e-3)
    assert found.gap is None


@pytest.mark.slow
def test_many_shares_in_steps_are_within_their_gap_of_the_lp():
    book = Book.drawn(2, 80, 200)
    maximum = 0.4 * book.measure(book.losses.sum(axis=2), "aep_tvar", 20)
    found = book.evaluated({"share_step": 0.05, "min_line": 0.2}).optimise(f"aep_tvar@20={maximum}")
    assert found.after.net_result * (1 + found.gap) == pytest.approx(
        book.best_by_lp([(20, maximum, 1, False)]), rel=1e-5
    )
    assert found.gap < 0.005
    assert {round(share * 20, 9) for share in found.shares.values()} <= {0, *range(4, 21)}


@pytest.mark.slow
def test_the_frontier_is_the_optimum_at_each_maximum_and_has_a_picture(cli, three, tmp_path):
    found = cli("optimise", three, *FLAGS, "--frontier", 4, "--json", "--report", "p.html", "--figures", "p.xlsx").json
    points = [(each["maximum"], each["net_result"]) for each in found["frontier"]]
    assert np.array(points) == pytest.approx(np.array([(50, 12.5), (100, 25), (150, 32.5), (200, 40)]), rel=1e-4)
    assert ">Today<" in (tmp_path / "p.html").read_text("utf-8")
    assert openpyxl.load_workbook("p.xlsx").sheetnames == ["Summary", "Limits", "Shares", "Frontier", "Record"]


@pytest.mark.slow
def test_a_holdout_shows_that_shares_fit_a_thin_tail():
    ratios = []
    for seed in range(6):
        book = Book.drawn(seed, 40, 400)
        maximum = 0.3 * book.measure(book.losses.sum(axis=2), "aep_tvar", 100)
        (use,) = book.evaluated().optimise(f"aep_tvar@100={maximum}", holdout=0.5).limits
        assert not use.is_breached
        ratios.append(use.holdout / maximum)
    assert np.mean(ratios) > 1.1


@pytest.mark.slow
def test_out_of_time_it_gives_shares_that_meet_the_limits_and_says_so(monkeypatch, caplog):
    ticks, book = iter(range(10**6)), Book.drawn(3, 40, 200)
    monkeypatch.setattr(deadline, "monotonic", lambda: next(ticks))
    maximum, shown = 0.2 * book.measure(book.losses.sum(axis=2), "aep_tvar", 10), []
    found = book.evaluated().optimise(f"aep_tvar@10={maximum}", seconds=6, progress=lambda *state: shown.append(state))
    assert found.to_json()["out_of_time"] and "--seconds" in caplog.text and shown
    assert not found.limits[0].is_breached
    assert (
        found.after.net_result < book.best_by_lp([(10, maximum, 1, False)]) <= found.after.net_result * (1 + found.gap)
    )


def test_an_interrupted_search_writes_nothing(cli, three, monkeypatch, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(deadline.Deadline, "is_over", interrupt)
    assert cli("optimise", three, *FLAGS, "--frontier", 3, "-o", "new.csv", "--report", "p.html").code == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.csv", "m.csv"]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (
            TABLE,
            TABLE.replace("Premium\n", "Premium,Share\n")
            .replace("40\n", "40,20%\n")
            .replace("30\n", "30,\n")
            .replace("45\n", "45,\n"),
        ),
        (
            "Renewals\r\nId;Type;Losses;Limit;Premium;Signed share;Note\r\n"
            '"C";Layer;a.csv;100;45,5;100%;"é\r\nb"\r\n\r\n'
            "A;Layer;a.csv;80,0;32;100%;x\r\n",
            "Renewals\r\nId;Type;Losses;Limit;Premium;Signed share;Note\r\n"
            '"C";Layer;a.csv;100;45,5;100%;"é\r\nb"\r\n\r\n'
            "A;Layer;a.csv;80,0;32;25%;x\r\n",
        ),
    ],
)
def test_a_table_is_written_with_only_its_shares_changed(cli, write, three, tmp_path, table, expected):
    assert cli("optimize", write("t.csv", table).name, *FLAGS, "-o", "new.csv").code == 0
    assert (tmp_path / "new.csv").read_bytes() == expected.encode()


def test_json_keeps_its_comments_and_a_graph_its_form(cli, write, three, tmp_path):
    text = """[ // by hand
      {_schema: 'Layer_1.0', losses: 'b.csv', premium_value: 10 /* cheap */},
      {"vertices": [{"_schema": "LossSet_1.0", "path": "a.csv"},
                    {"_schema": "Layer_1.0", "premium_value": 40, "share": 1.0}],
       "edges": [{"from": 0, "to": 1}]}]"""
    write("m.json", text)
    assert cli("optimise", "m.json", "--trials", 4, "--limit", "aep@4=30", "-o", "new.json").code == 0
    expected = text.replace("{_schema", '{"share": 0.0, _schema').replace('"share": 1.0', '"share": 0.3')
    assert (tmp_path / "new.json").read_text("utf-8") == expected


@pytest.mark.slow
def test_a_workbook_parquet_and_a_book_of_tables_read_back_with_the_new_shares(cli, write, three):
    rows = pl.read_csv(three).with_columns(Share=1)
    book = openpyxl.Workbook()
    for row in [["A title"], rows.columns, *rows.rows()]:
        book.active.append(row)
    book.active.merge_cells("F3:F5")
    book.save("m.xlsx")
    rows.drop("Share").write_parquet("m.parquet")
    write("m.json", op("Book", contracts=three))
    for suffix in ("xlsx", "parquet", "json"):
        assert cli("optimise", f"m.{suffix}", *FLAGS, "-o", f"new.{suffix}").code == 0
        assert shares_in(cli, f"new.{suffix}") == [0.2, 1, 1]


@pytest.mark.slow
def test_a_rollup_finds_its_table_and_without_it_gives_the_shares_alone(cli, write, three):
    cli("run", three, "--trials", 4, "--save", "r")
    assert cli("optimise", "r", *FLAGS, "-o", "new.csv").code == 0
    assert shares_in(cli, "new.csv") == [0.2, 1, 1]
    write(three, TABLE + "D,Layer,a.csv,1,1\n")
    assert "just each id" in cli("optimise", "r", *FLAGS, "-o", "new.csv").err
    assert pl.read_csv("new.csv").rows() == [("A", 0.2), ("B", 1), ("C", 1)]


@pytest.mark.slow
def test_a_table_is_read_again_with_the_options_of_its_run(cli, write, three, tmp_path):
    rows = ["Ref;Losses;Prem;Part", "A;a.csv;40;100%", "B;b.csv;30;100%", "C;a.csv;45;100%"]
    write("own.csv", "\n".join(rows) + "\n")
    expected = "\n".join([rows[0], "A;a.csv;40;20%", *rows[2:]]) + "\n"
    fields = {"Id": "Ref", "Premium": "Prem", "Share": "Part"}
    flags = [*(f"--map={field}={header}" for field, header in fields.items()), "--type", "Layer"]
    assert cli("run", "own.csv", *flags, "--trials", 4, "--save", "r").code == 0
    for repeated in ([], flags):
        assert cli("optimise", "r", *FLAGS, *repeated, "-o", "new.csv").code == 0
        assert (tmp_path / "new.csv").read_text() == expected
    assert cli("optimise", "r", *FLAGS, "--map", "Id=Losses").refused("--map")
    model = gf.load_model("own.csv", fields=fields, kind="Layer")
    gf.evaluate(model, trials=4).optimise(FLAGS[-1]).write_book("from_python.csv")
    assert (tmp_path / "from_python.csv").read_text() == expected


@pytest.mark.parametrize(
    ("columns", "cells", "flags", "words"),
    [
        ("Note", "", ("--trials", 4), ["--limits"]),
        ("Min share,Max share", "50%,40%", FLAGS, ["'A'", "0.5", "0.4"]),
        ("Min share,Max share,Share step", "30%,45%,25%", FLAGS, ["'A'", "0.3"]),
        ("Max share", "lots", FLAGS, ["'A'", "lots"]),
        ("Note", "", (*FLAGS, "-o", "m.csv"), ["also an input"]),
        ("Note", "", (*FLAGS, "-o", "new.json"), [".csv"]),
        ("Note", "", (*FLAGS, "--holdout", 0.5), ["--trials"]),
        ("Note", "", (*FLAGS, "--holdout", 30), ["0.3"]),
    ],
)
def test_bad_input_is_refused(cli, write, three, columns, cells, flags, words):
    write(three, f"Id,Type,Losses,Limit,Premium,{columns}\nA,Layer,a.csv,100,40,{cells}\n")
    assert cli("optimise", three, *flags).refused(*words)


def test_only_the_limits_that_conflict_are_named(cli, write, three):
    write(
        "x.csv", "Id,Measure,Return period,Maximum\nloss,aep_tvar,4,50\nincome,premium,,999\nprofit,result_tvar,1,-30\n"
    )
    ran = cli("optimise", three, "--trials", 4, "--limits", "x.csv")
    assert ran.refused("No shares meet these limits together", "line 2: 'loss'", "line 4: 'profit'")
    assert "income" not in ran.err


def test_run_ignores_the_bounds_and_checks_their_form(cli, write, three):
    layer = op("Layer", losses="a.csv", min_share=0.9, max_share=0.1, share=0.5)
    assert cli("run", write("m.json", layer), "--trials", 4, "--json").json["results"][0]["mean"]["Loss"] == -12.5
    assert cli("run", write("m.json", layer | {"min_line": 5}), "--trials", 4).refused("min_line")
    assert json.dumps(gf.treaties.Layer(max_share=0.2)) == '{"_schema": "Layer_1.0", "max_share": 0.2}'
