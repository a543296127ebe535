"""A roll-up answers as a run does: kept in Python, saved, at other shares, and as the book of --against."""

import shutil
from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest
import reference
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_books import BOOK, PERIODS, A, B, covers, evaluated, inwards, rows, shares
from support import EXAMPLES, assert_alike, near, op

import graphfm as gf
from graphfm.engine.running import schedule
from graphfm.rollup import rounds, spill


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.fixed_dictionaries(dict.fromkeys(["a", "b", "index"], rows)),
    st.lists(inwards, min_size=1, max_size=4),
    st.lists(st.lists(covers, min_size=1, max_size=2), max_size=2),
    st.sampled_from([(), ("Desk",), ("Region", "Desk")]),
    st.booleans(),
    st.data(),
)
def test_a_saved_rollup_answers_as_a_run_does(tmp_path_factory, files, contracts, stages, by, weights, data):
    question = {"return_periods": PERIODS, "by": by, "result": bool(by), "load": ["sd=0.2", "capital=0.1@3"]}
    folder = tmp_path_factory.mktemp("saved") / "r"
    # What an index pays has no tag or column for a later stage to read.
    stages.sort(key=lambda stage: "ILW" in str(stage))
    assume(not stages[1:] or "ILW" not in str(stages[0]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "RANGE_ENTRIES", data.draw(st.sampled_from([3, 1000])))
        patch.setattr(spill, "MEMORY_BYTES", data.draw(st.sampled_from([0, 1 << 20])))
        patch.setattr(schedule, "BATCH_TRIALS", data.draw(st.sampled_from([2, 1000])))
        evaluated(contracts, stages, files, weights).rollup(by=["Region", "EventId"]).save(folder)
        saved = gf.read_rollup(folder)
    assert_alike(saved.metrics(**question), evaluated(contracts, stages, files, weights).publish(**question))

    other = {name: data.draw(shares) for name in saved.shares}
    contracts = [terms | {"share": other[f"c{n}"]} for n, terms in enumerate(contracts)]
    stages = [
        [terms | {"share": other[f"r{stage}{n}"]} for n, terms in enumerate(own)] for stage, own in enumerate(stages)
    ]
    assert_alike(
        saved.with_shares(other).metrics(**question), evaluated(contracts, stages, files, weights).publish(**question)
    )


@pytest.fixture
def saved(cli, write, tmp_path):
    write("a.csv", A)
    write("b.csv", B)
    write("m.json", BOOK)
    return cli("run", "m.json", "--trials", 2, "--json", "--save", "r").json


def test_metrics_prints_what_run_did_with_no_loss_file(cli, tmp_path, saved):
    text = cli("run", "m.json", "--trials", 2, "--by", "Desk", "--load", "sd=0.1", "--result").out
    (tmp_path / "a.csv").unlink()
    (tmp_path / "b.csv").unlink()
    assert cli("metrics", "r", "--json").json == saved
    assert cli("metrics", "r", "--by", "Desk", "--load", "sd=0.1", "--result").out == text
    # Event 7 costs 80 + 60, and the retro pays 40 of that.
    assert saved["results"][0]["tail"][0]["net_contribution"] == near(80 * 100 / 140)


def test_what_a_rollup_cannot_answer(cli, saved):
    assert cli("metrics", "r", "--by", "Region").refused("--by Region", "--save")
    assert cli("metrics", "r", "--by", "Dsek").refused("Did you mean 'Desk'")
    assert cli("metrics", "r", "--seed", 5).refused("--seed", "--save")
    assert cli("metrics", "r", "--trials", 2).code == 0
    assert cli("metrics", "r", "--against", "m.json").refused("--save")
    assert cli("run", "r").refused("is a roll-up", "graphfm metrics")
    assert cli("run", "m.json", "r").refused("is a roll-up", "graphfm metrics")
    with pytest.raises(gf.InputError, match=r"No contract has the id 'C'(.|\n)*20% is written 0\.2"):
        gf.read_rollup("r").with_shares({"C": 0.5, "A": 20})


def test_every_record_type_by_trial(saved):
    table = gf.read_rollup("r").with_shares({"B": 0.5}).by_trial()
    assert table.columns == ["Kind", "Id", "Trial", "Loss", "Premium", "ReinstatementPremium", "LargestOccurrence"]
    # B's half of 60 reinstates 60% of its limit, for half of 12. The retro pays what 80 + 30 has above 100.
    assert table.rows() == [
        ("contract", "A", 1, -80, 30, 0, -80),
        ("contract", "A", 2, -90, 30, 0, -90),
        ("contract", "B", 1, -30, 10, 6, -30),
        ("contract", "B", 2, 0, 10, 0, 0),
        ("book", "book", 1, -110, 40, 6, -110),
        ("book", "book", 2, -90, 40, 0, -90),
        ("retro", "R", 1, -10, 5, 0, -10),
        ("retro", "R", 2, 0, 5, 0, 0),
        ("net", "net", 1, -100, 35, 6, -100),
        ("net", "net", 2, -90, 35, 0, -90),
    ]
    assert gf.read_rollup("r").by_trial("net")["Loss"].to_list() == [-100, -90]


def test_another_tool_reads_the_tables(saved):
    amounts, occurrences = (pl.read_parquet(f"r/{name}") for name in ("amounts", "occurrences"))
    table = amounts.join(occurrences, on="Occurrence").join(pl.read_parquet("r/series.parquet"), on="Series")
    assert sorted(table.select("Id", "Type", "Trial", "Key", "Value").rows()) == [
        ("A", "Loss", 1, 7, -80),
        ("A", "Loss", 2, 9, -90),
        ("B", "Loss", 1, 7, -60),
        ("B", "ReinstatementPremium", 1, 7, near(12)),
    ]
    assert pl.read_parquet("r/fixed.parquet").select("Id", "Value").rows() == [("A", 30), ("B", 20)]
    contracts = pl.read_parquet("r/contracts.parquet").select("Id", "Stage", "Share", "Limit", "LimitBasis")
    assert contracts.rows() == [
        ("A", 0, 1, 100, "occurrence"),
        ("B", 0, 1, 100, "occurrence"),
        ("R", 1, 1, 50, "occurrence"),
    ]


def test_a_deal_against_a_rollup_and_one_rollup_against_another(cli, write, saved):
    write("d.json", op("Layer", id="deal", inception_date="2026-01-01"))
    write("c.csv", "Trial,Day,EventId,Loss\n1,250,7,30\n2,40,3,70\n")
    direct = cli("run", "d.json", "c.csv", "--trials", 2, "--json", "--against", "r", "--save", "deal").json
    # The years lose 140 and 90 without it, and 170 and 160 with it.
    assert direct["results"][0]["marginal"] == [
        {"return_period": 2, "oep": 30, "oep_tvar": 30, "aep": 30, "aep_tvar": 30}
    ]
    assert cli("metrics", "deal", "--json", "--against", "r").json == direct


@pytest.mark.slow
def test_a_result_makes_one_pass_for_many_questions(tmp_path):
    passes = []

    def progress(done, total):
        if done == total:
            passes.append(done)

    result = gf.evaluate(
        EXAMPLES / "book/treaties.csv", trials=1000, rates=EXAMPLES / "book/rates.csv", progress=progress
    )
    result.metrics()
    result.metrics([7], by="Cedant", result=True, load="sd=0.1")
    result._repr_html_()
    result.by_trial()
    result.ord_tables()
    result.rollup().save(tmp_path / "r")
    assert len(passes) == 1


@pytest.mark.slow
def test_the_outputs_of_a_saved_rollup_are_those_of_its_run(cli, write, tmp_path):
    table = "Period,PeriodWeight,EventId,SummaryId,SampleId,Loss\n"
    table += "".join(f"{p},0.25,{p},1,{s},{10 * p + s}\n" for p in (1, 2, 4) for s in (-1, 1, 2))
    write("splt.csv", table)
    write("m.json", [op("Layer", attachment_value=5), op("Layer", limit_value=15, share=0.5)])
    outputs = ("--ept", "--alt", "--figures", "--save-total")

    def named(prefix):
        return [word for flag in outputs for word in (flag, f"{prefix}{flag}.csv")]

    assert cli("run", "m.json", "splt.csv", "--trials", 4, "--samples", 2, "--save", "r", *named("run")).code == 0
    assert cli("metrics", "r", *named("saved"), "--report", "page.html").code == 0
    for flag in outputs:
        assert (tmp_path / f"saved{flag}.csv").read_text() == (tmp_path / f"run{flag}.csv").read_text()
    assert set(pl.read_csv("saved--ept.csv")["EPCalc"]) == {1, 2, 3, 4}
    assert "A book of 2 contracts" in (tmp_path / "page.html").read_text("utf-8")


def test_a_retro_of_ones_own_operation_is_saved_only_if_it_can_be_read(tmp_path):
    @dataclass(frozen=True)
    class HalfOfTheBook(gf.ops.CustomOperation):
        def apply(self, occurrences):
            return occurrences.value / 2

    retro = gf.Graph("half")
    retro.add(HalfOfTheBook())
    book = gf.Graph.book([gf.load_model(op("Layer"))], [retro])
    rollup = gf.evaluate(book, pl.DataFrame({"Trial": [1], "Loss": [10]}), trials=1).rollup()
    with pytest.raises(gf.InputError, match="register_operation"):
        rollup.save(tmp_path / "r")
    assert not list(tmp_path.iterdir())
    gf.register_operation(HalfOfTheBook)
    rollup.save(tmp_path / "r")
    assert gf.read_rollup(tmp_path / "r").metrics().net.loss == 5


def test_check_names_each_input_that_has_changed(cli, write, tmp_path, saved):
    assert cli("check", "r").err == ""
    for name in ("r", "a.csv", "b.csv", "m.json"):  # The folder is moved as a whole.
        (tmp_path / "moved").mkdir(exist_ok=True)
        shutil.move(name, "moved")
    assert cli("check", "moved/r").err == ""
    write("moved/b.csv", B.replace("60", "61"))
    (tmp_path / "moved/a.csv").unlink()
    ran = cli("check", "moved/r")
    assert ran.code == 0 and "a.csv is gone" in ran.err and "b.csv has changed" in ran.err and "m.json" not in ran.err


@pytest.mark.slow
@given(st.lists(st.lists(st.integers(-3, 9), min_size=2, max_size=2), min_size=4, max_size=12), st.floats(1, 4))
def test_the_measures_agree_with_plain_python(parts, period):
    total = [sum(row) for row in parts]
    expected = reference.tail(total, period)
    assert (gf.measures.var(total, period), gf.measures.tvar(total, period)) == near(tuple(map(float, expected)))
    even = np.full(len(total), 1 / len(total))
    assert gf.measures.tvar(total, period, even) == near(float(expected[1]))
    assert gf.measures.contributions(parts, period).sum() == near(float(expected[1]))
