"""Loss layouts, and the rules for sign, time, trials and weights."""

import pickle
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DAY, EVERYTHING, FHCF, START, YEAR, losses, near, op

import graphfm as gf
from graphfm.engine.running import schedule
from graphfm.files import table
from graphfm.sources.tables import runs, spill, stores

SPLT = """Period,PeriodWeight,EventId,Year,Month,Day,Hour,Minute,SummaryId,SampleId,Loss
1,0.5,7,1,2,1,6,30,1,-1,999
1,0.5,7,1,2,1,6,30,1,1,10
1,0.5,7,1,2,1,6,30,1,2,20
2,0.5,8,2,12,31,0,0,1,2,40
"""


def read(write, text, *trials, **options):
    rows = gf.read_ledger(write("losses.csv", text), *trials, **options).to_polars(START)
    return [(trial, (time - START) / DAY, value) for trial, time, value in rows.select("Trial", "Time", "Value").rows()]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"Trial,Time,Value\n1,{START},-5\n", (1, 0, -5)),
        ("Trial,Time,Type,Value\n1,2019-01-03T12:00:00Z,Loss,-5\n", (1, 2.5, -5)),
        ("Year,Day,EventId,Loss\n2,0.5,9,5\n", (2, 0.5, -5)),
        ("Trial,DayOfYear,EventId,Loss\n2,1,9,5\n", (2, 0, -5)),
        ("Trial,Loss\n2,5\n", (2, 0, -5)),
        (
            "PeriodId,Weight,EventId,EventDate,LossDate,Loss\n2,0.5,9,2/3/2016 12:00:00 PM,2/5/2016 12:00:00 AM,5\n",
            (2, 33.5, -5),
        ),
        ("PeriodId,EventId,EventDate,Loss\n2,9,12/31/2016 12:00:00 AM,5\n", (2, 364, -5)),
        ("YearID,EventID,ModelCode,DayID,GrossLoss\n2,9,21,3,5\n", (2, 2, -5)),
    ],
)
def test_layouts(write, text, expected):
    assert read(write, text, 2) == [expected]


def test_a_period_of_several_years_keeps_its_years_apart(write):
    text = "PeriodId,EventId,EventDate,Loss\n1,1,12/31/2016,5\n1,2,1/1/2017,5\n1,3,1/1/2018,5\n"
    assert [day for _, day, _ in read(write, text, 1)] == [364, 365, 365 + 366]


def test_verisk_needs_its_loss_column_chosen_and_keys_on_the_model(cli, write):
    write("v.csv", "YearID,EventID,ModelCode,GroundUpLoss,GrossLoss\n1,9,21,50,5\n1,9,27,50,5\n")
    write("m.json", op("OccurrenceLimit", limit=3))
    assert cli("run", "m.json", "v.csv").refused("GroundUpLoss, GrossLoss", "--column Loss=")
    assert cli("run", "m.json", "v.csv", "--column", "Loss=GrossLoss", "--json").json["results"][0]["mean"] == {
        "Loss": -6
    }


def test_each_sample_of_a_period_is_a_trial(write):
    first = 31 + 6.5 / 24
    assert read(write, SPLT, 2, samples=2) == [(1, near(first), -10), (2, near(first), -20), (4, 364, -40)]
    assert len(gf.read_ledger(write("s.csv", SPLT), 2, samples=3).trials) == 6
    assert read(write, SPLT, 2, sample_type=1) == [(1, near(first), -999)]


def test_a_moment_table_counts_each_event_once(write):
    text = "Period,EventId,Month,Day,SummaryId,SampleType,MeanLoss,SDLoss\n1,7,1,1,1,1,10,0\n1,7,1,1,1,2,12,3\n"
    assert read(write, text, 1) == [(1, 0, -10)]
    assert read(write, text, 1, sample_type=2) == [(1, 0, -12)]


def test_any_header_can_be_mapped(write):
    assert read(
        write, "SimYear,When,Amount\n1,3,5\n", 1, columns={"Trial": "simyear", "Day": "When", "Loss": "Amount"}
    ) == [(1, 3, -5)]


def test_signs(write, caplog):
    text = f"Trial,Time,Type,Value\n1,{START},Loss,5\n1,{START},Premium,2\n"
    assert [row[2] for row in read(write, text, 1)] == [-5, 2]
    assert "read as positive amounts" in caplog.text
    assert [row[2] for row in read(write, text, 1, loss_sign="negative")] == [5, 2]
    assert [row[2] for row in read(write, text + f"1,{START},Loss,-1\n", 1)] == [5, 2, -1]
    with pytest.raises(gf.InputError, match="--loss-sign"):
        read(write, "Trial,Loss\n1,-5\n", 1)


@pytest.mark.parametrize(
    ("seen", "trials", "expected"), [([3, 5], None, range(3, 6)), ([3, 5], 8, range(1, 9)), ([0, 5], 8, range(8))]
)
def test_trial_counts(seen, trials, expected, caplog):
    assert gf.read_ledger(pl.DataFrame({"Trial": seen, "Loss": 1.0}), trials).trials == expected
    assert ("range seen" in caplog.text) == (trials is None)


def test_days_count_from_the_earliest_inception_or_from_start(cli, write):
    write("l.csv", "Trial,Day,Loss\n1,10,5\n")
    write("m.json", op("Layer", **YEAR))
    assert cli("run", "m.json", "l.csv", "--json").json["results"][0]["mean"]["Loss"] == -5
    ran = cli("run", "m.json", "l.csv", "--json", "--start", "2021-01-01", "--periods", "as-dated")
    assert ran.json["results"][0]["mean"]["Loss"] == 0
    assert "2019-01-01 to 2020-01-01, holds none" in ran.err and "2021-01-11 to 2021-01-11" in ran.err


def test_a_period_between_the_rows_and_a_condition_that_matches_nothing_are_warned_of(caplog):
    rows = losses(1, 1, Day=[-5, 400], Region=["FL", "FL"])
    gf.evaluate([FHCF, op("MetadataFilter", expression="Region = 'Fl'")], rows, trials=1).metrics()
    assert "holds none" in caplog.text and "matches no row" in caplog.text


def test_frames_and_files_give_one_ledger(tmp_path):
    rows = losses(1, 2, 3, Region=["a", "b", "c"]).with_columns(Trial=pl.Series([2, 1, 2]))
    (tmp_path / "parts").mkdir()
    for n in range(3):
        rows[n].write_parquet(tmp_path / "parts" / f"{n}.parquet")
    rows.write_parquet(tmp_path / "hive", partition_by="Region")
    expected = gf.read_ledger(rows, 2)
    expected.write(tmp_path / "out.csv")
    expected.write(tmp_path / "out.parquet")
    dated = rows.with_columns(pl.from_epoch(pl.col("Time").cast(pl.Int64)).dt.replace_time_zone("UTC"))
    files = [tmp_path / name for name in ("parts", "hive", "out.csv", "out.parquet")]
    for source in [rows.lazy(), rows.to_arrow(), pd.DataFrame(rows.to_dict(as_series=False)), dated, *files]:
        assert gf.read_ledger(source, 2).to_polars().equals(expected.to_polars())
    assert dated["Time"][0] == datetime(2019, 1, 2, tzinfo=UTC)


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("name", ["big.csv", "big.parquet"])
@pytest.mark.parametrize(("room", "store"), [(40_000, spill.SpillStore), (1 << 20, runs.RunsStore)])
def test_a_large_ledger_gives_the_same_bits_however_it_is_stored(tmp_path, monkeypatch, name, ordered, room, store):
    rng = np.random.default_rng(1)
    rows = pl.DataFrame(
        {"Trial": rng.integers(1, 200, 3000), "Day": rng.integers(0, 365, 3000), "Loss": rng.lognormal(9, 1, 3000)}
    )
    rows = rows.with_columns(
        Region=pl.Series(rng.choice(["FL", "TX"], 3000)), Type=pl.Series(rng.choice(["Loss", "fee"], 3000))
    )
    rows = rows.sort("Trial") if ordered else rows
    (rows.write_csv if name.endswith("csv") else rows.write_parquet)(tmp_path / name)
    expected = gf.evaluate(FHCF, rows, trials=200)
    for module, constant, size in [
        (runs, "MEMORY_BYTES", room),
        (spill, "MEMORY_ROWS", 100),
        (spill, "RUN_ROWS", 300),
        (spill, "BLOCK_ROWS", 16),
        (spill, "MOST_RUNS", 2),
        (spill, "_PLAIN_BYTES", 20_000),
        (schedule, "BATCH_TRIALS", 23),
        (table, "CHUNK_ROWS", 700),
        (table, "BLOCK_BYTES", 9000),
    ]:
        monkeypatch.setattr(module, constant, size)
    ledger = gf.read_ledger(tmp_path / name, 200)
    of_parquet = stores.ParquetStore if ordered else spill.SpillStore
    kept_in = of_parquet if name.endswith("parquet") else store
    assert isinstance(ledger.piece(ledger.trials, (), 0).source.store, kept_in)
    streamed = gf.evaluate(FHCF, ledger)
    assert streamed.metrics(by="Region") == expected.metrics(by="Region")
    assert streamed.to_polars().equals(expected.to_polars())
    assert pickle.loads(pickle.dumps(ledger)).to_polars().equals(ledger.to_polars())


@pytest.mark.parametrize("statistics", [True, False])
def test_one_odd_record_type_in_a_large_parquet_file_is_seen(tmp_path, monkeypatch, statistics):
    monkeypatch.setattr(spill, "MEMORY_ROWS", 20)

    def mean(last):
        rows = pl.DataFrame({"Trial": range(1, 101), "Time": 1.0, "Type": ["Loss"] * 99 + [last], "Value": -100.0})
        rows.write_parquet(tmp_path / "l.parquet", row_group_size=10, statistics=statistics)
        return gf.evaluate(EVERYTHING, tmp_path / "l.parquet", trials=100).metrics().results[0].mean

    assert mean("Loss") == {"Loss": -100}
    assert mean("Premium") == {"Loss": -99, "Premium": -1}
    with pytest.raises(gf.InputError, match="row 100: Type is blank"):
        mean(None)


@pytest.fixture
def in_parts(tmp_path, monkeypatch):
    """Saves 100 rows as a large ledger of two Parquet files, with the 83rd row changed."""
    monkeypatch.setattr(spill, "MEMORY_ROWS", 20)
    monkeypatch.setattr(table, "CHUNK_ROWS", 10)
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 30)

    def save(usual, odd):
        rows = pl.DataFrame([{"Trial": n} | usual | (odd if n == 83 else {}) for n in range(1, 101)])
        (tmp_path / "parts").mkdir()
        for n, part in enumerate(rows.iter_slices(50)):
            part.write_parquet(tmp_path / f"parts/{n}.parquet")
        return tmp_path / "parts"

    return save


@pytest.mark.parametrize(
    "odd", [{"Loss": float("nan")}, {"Loss": None}, {"Day": -4}, {"Trial": None}, {"Trial": 101}, {"Trial": -1}]
)
def test_a_late_fault_in_large_parquet_is_named_by_its_row(cli, write, in_parts, odd):
    ran = cli("run", write("m.json", FHCF), in_parts({"Day": 3, "Loss": 5.0}, odd), "--trials", 100, "-o", "out.csv")
    assert ran.refused(f"row 83: {next(iter(odd))} is") and not write("m.json", FHCF).with_name("out.csv").exists()


@pytest.mark.parametrize(
    ("usual", "odd", "total"),
    [
        ({"Time": 1, "Value": 2}, {"Value": -500}, 99 * 2 - 500),
        ({"Time": 1, "Value": 2}, {}, -100 * 2),
        ({"Loss": -2}, {"Loss": 500}, 99 * 2 - 500),
        ({"Loss": 2}, {"Trial": 1}, -100 * 2),
    ],
)
def test_a_late_row_of_large_parquet_settles_sign_and_order(in_parts, usual, odd, total):
    assert gf.evaluate(EVERYTHING, in_parts(usual, odd), trials=100).metrics().results[0].mean["Loss"] == total / 100


@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32, pl.Int16, pl.Decimal(12, 2)])
@pytest.mark.parametrize(
    ("column", "usual", "odd", "said"),
    [
        ("Loss", 2, -1, "has negative amounts"),
        ("Loss", 2, -500, "mostly negative"),
        ("Value", -2, 500, "mostly positive"),
        ("Value", -2, -2, None),
    ],
)
def test_a_late_recovery_in_large_parquet_is_remarked_on(cli, in_parts, dtype, column, usual, odd, said):
    folder = in_parts({"Time": 1, column: usual}, {column: odd})
    for part in folder.iterdir():
        pl.read_parquet(part).cast({column: dtype}).write_parquet(part)
    ran = cli("metrics", folder, "--trials", 100, "--json")
    assert abs(ran.json["results"][0]["mean"]["Loss"]) == near(abs(99 * usual + odd) / 100)
    assert said in ran.err if said else not ran.err


def test_a_period_that_misses_large_parquet_is_told_its_whole_range(cli, write, in_parts):
    ran = cli("run", write("m.json", FHCF), in_parts({"Time": 0, "Value": -1}, {"Time": 40 * 86400}), "--trials", 100)
    assert "from 0 to 3,456,000" in ran.err


@pytest.mark.parametrize("sample_type", [1, 2])
@pytest.mark.parametrize("room", [0, 1 << 20])
def test_a_shuffled_table_with_samples_comes_back_in_order(tmp_path, monkeypatch, sample_type, room):
    monkeypatch.setattr(runs, "MEMORY_BYTES", room)
    monkeypatch.setattr(spill, "MEMORY_ROWS", 20)
    monkeypatch.setattr(spill, "RUN_ROWS", 50)
    monkeypatch.setattr(spill, "BLOCK_ROWS", 8)
    monkeypatch.setattr(table, "BLOCK_BYTES", 1500)
    rows = [(1 + n * 7 % 40, [-1, 1, 2][n % 3], n + 1, f"A peril with a long name, {n}") for n in range(300)]
    pl.DataFrame(rows, ["Period", "SampleId", "Loss", "Peril"], orient="row").write_csv(tmp_path / "l.csv")
    found = gf.read_ledger(tmp_path / "l.csv", 40, samples=2, sample_type=sample_type).to_polars()
    expected = [
        (period if sample < 0 else 2 * period - 2 + sample, -loss, peril)
        for period, sample, loss, peril in sorted(rows, key=lambda row: row[0])
        if (sample < 0) == (sample_type == 1)
    ]
    assert found.select("Trial", "Value", "Peril").rows() == sorted(expected, key=lambda row: row[0])


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(1, 2), st.integers(1, 4), st.integers(1, 3)), min_size=1, max_size=70))
def test_rows_come_out_by_trial_time_and_event_and_ties_keep_their_order(keys):
    rows = [(*key, -1.0 - n) for n, key in enumerate(keys)]
    frame = pl.DataFrame(rows, ["Trial", "Time", "EventId", "Value"], orient="row")
    found = gf.evaluate(EVERYTHING, frame, trials=2).to_polars()
    assert found.select(frame.columns).rows() == sorted(rows, key=lambda row: row[:3])


def test_an_empty_ledger_has_only_quiet_trials(cli, write):
    ran = cli(
        "run", write("m.json", FHCF), write("l.csv", "Trial,Time,Value\n"), "--trials", 3, "--json", "-o", "out.csv"
    )
    assert ran.json["results"][0]["mean"] == {"Loss": 0, "Premium": 600}
    assert "no rows" in ran.err


def test_what_graphfm_writes_it_reads_back(write, tmp_path):
    first = gf.evaluate(EVERYTHING, gf.read_ledger(write("s.csv", SPLT), 2, samples=2))
    first.write(tmp_path / "out.csv")
    assert gf.evaluate(EVERYTHING, tmp_path / "out.csv", trials=4).metrics() == first.metrics()


@pytest.mark.parametrize(("kind", "level"), [("Loss.", "warning"), ("Losses", "warning"), ("Tax", "note")])
def test_an_unusual_record_type_is_named(cli, write, kind, level):
    ledger = write("l.csv", f"Trial,Time,Type,Value\n1,{START},Loss,-5\n1,{START},{kind},-7\n")
    ran = cli("run", write("m.json", {"_schema": "Layer_1.0", "limit_value": 3}), ledger, "--trials", 1)
    assert f"{level}: {ledger}: rows of type '{kind}' are not Loss rows" in ran.err


@pytest.mark.parametrize("room", [0, 1 << 20])
def test_a_record_type_that_comes_late_is_kept_apart(write, monkeypatch, room):
    for module, constant, size in [(runs, "MEMORY_BYTES", room), (spill, "MEMORY_ROWS", 5), (table, "BLOCK_BYTES", 99)]:
        monkeypatch.setattr(module, constant, size)
    types = ["Premium"] * 40 + ["loss", "Loss", "Premium"]
    lines = ["Trial,Time,Type,Value", *(f"{43 - n},0,{kind},{-n - 1}" for n, kind in enumerate(types))]
    found = gf.read_ledger(write("l.csv", "\n".join(lines)), 43).to_polars()
    assert found["Type"].to_list() == ["Premium", "Loss", "Loss"] + ["Premium"] * 40
    assert found["Value"].to_list() == list(range(-43, 0))


def test_a_trial_too_large_for_32_bits_is_refused(write):
    with pytest.raises(gf.InputError, match="more trials than the limit"):
        gf.read_ledger(write("l.csv", f"Trial,Loss\n{2**40},5\n1,5\n"))


@pytest.mark.slow
def test_a_batch_of_a_long_shuffled_table_reads_few_blocks_beyond_its_rows(monkeypatch):
    for constant, size in {"MEMORY_ROWS": 100, "RUN_ROWS": 200, "BLOCK_ROWS": 10, "MOST_RUNS": 4}.items():
        monkeypatch.setattr(spill, constant, size)
    rows = pl.DataFrame({"Trial": np.random.default_rng(1).integers(1, 1001, 10_000), "Place": range(10_000)})
    spilled = spill.Spill()
    for chunk in rows.iter_slices(100):
        spilled.add(chunk)
    kept = spilled.store()
    # Unmerged, each of the 34 runs would have a block for this trial.
    assert len(kept.part(range(500, 501), range(0)).blocks) <= 2 * 4
    store = spilled.store()
    parts = [spill.rows_in(store, range(first, first + 143)) for first in range(1, 1001, 143)]
    assert pl.concat(parts).equals(rows.sort("Trial", maintain_order=True))
    assert [file.name for file in kept.file.parent.iterdir()] == [kept.file.name]


@pytest.mark.parametrize(
    ("late", "expected"),
    [("12", 12), ("-12", -12), ("0", 0), ("5000000000", 5_000_000_000), ("1.5", 1.5)]
    + [(id, id) for id in ["012", "+12", "-012", "-0x", "A", "1" * 19]],
)
@pytest.mark.parametrize("room", [0, 1 << 20])
def test_a_late_cell_decides_the_type_of_a_whole_column(tmp_path, monkeypatch, late, expected, room):
    monkeypatch.setattr(runs, "MEMORY_BYTES", room)
    for module, constant, size in [(spill, "MEMORY_ROWS", 20), (spill, "RUN_ROWS", 20), (table, "BLOCK_BYTES", 300)]:
        monkeypatch.setattr(module, constant, size)
    lines = ["Trial,Loss,Zone", *(f"{trial},1,70" for trial in range(1, 200)), f"200,1,{late}"]
    (tmp_path / "l.csv").write_text("\n".join(lines))
    ledger = gf.read_ledger(tmp_path / "l.csv", 200)
    assert ledger.to_polars()["Zone"].to_list() == [type(expected)(70)] * 199 + [expected]
    assert ledger.piece(range(1, 5), ["Zone"], 0).read()[0]["Zone"][0] == type(expected)(70)


@pytest.mark.slow
@given(
    st.lists(
        st.tuples(st.integers(1, 2), st.sampled_from([0, 1, 1.5, 40, 300]) | st.floats(0, 360)),
        min_size=1,
        max_size=300,
    )
)
def test_rows_in_any_order_come_out_by_trial_time_and_event(rows):
    given = [(trial, day, n * 7 % 5, n + 1.0) for n, (trial, day) in enumerate(rows)]
    frame = pl.DataFrame(
        given, {"Trial": pl.Int64, "Time": pl.Float64, "EventId": pl.Int64, "Loss": pl.Float64}, orient="row"
    )
    found = gf.evaluate({"_schema": "LossSet_1.0"}, frame, trials=2).to_polars()
    assert found["Value"].to_list() == pytest.approx([-row[3] for row in sorted(given)])
