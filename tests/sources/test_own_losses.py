"""Contracts on their own losses, and books of many files."""

import random

import polars as pl
import pytest
import reference
from support import YEAR, near, op

import graphfm as gf
from graphfm.engine.running import schedule
from graphfm.rollup import rounds
from graphfm.rollup import spill as rollup_spill
from graphfm.sources.tables import small, spill

A = "Trial,Day,EventId,Region,Loss\n1,250,7,FL,80\n2,30,9,TX,90\n"
TRIALS, PERIODS = 60, [4, 20]


def test_losses_where_and_reading_options(cli, write):
    write("a.csv", A)
    write("v.csv", "Year;Day;Storm;Region;GroundUpLoss;GrossLoss\n1;250;7;FL;99;-10,000\n")
    options = {
        "columns": {"Loss": "GrossLoss"},
        "key": "Storm",
        "loss_sign": "negative",
        "dialect": {"decimal": "comma"},
    }
    own = op("Layer", id="own", attachment_value=50, where="Region = 'FL'")
    book = [own | {"losses": ["a.csv", {"path": "v.csv", "scale": 1.5, **options}]}, op("Layer", id="run's")]
    found = cli("run", write("m.json", book), "a.csv", "--trials", 2, "--json", "--at", "own/layer/attachment").json
    assert [result["mean"]["Loss"] for result in found["results"]] == [-(80 + 1.5 * 10 - 50) / 2, -(80 + 90) / 2]
    assert found["vertices"][0]["mean"]["Loss"] == -45 / 2
    assert cli("expand", "m.json", "-o", "graph.json").code == 0
    assert cli("run", "graph.json", "a.csv", "--trials", 2, "--json").json["book"] == found["book"]


@pytest.mark.parametrize("key", [7, 7.0, "7", "7.0"])
def test_a_key_is_one_occurrence_whatever_its_type(key):
    def rows(key):
        return pl.DataFrame({"Trial": [1], "Day": [5], "EventId": [key], "Loss": [60]})

    book = [op("Layer", losses=["a", "b"], attachment_value=100), op("Layer", losses="a"), op("Layer", losses="b")]
    named = {"a": rows(7), "b": rows(key)}
    assert gf.evaluate(book[0], named, trials=1).metrics().results[0].loss == 120 - 100
    assert gf.evaluate(book[1:], named, trials=1).metrics().book.tail == []
    assert gf.evaluate(book[1:], named, trials=1).metrics([1]).book.tail[0].oep == 120
    assert gf.evaluate(book[1:], named | {"b": rows("x7")}, trials=1).metrics([1]).book.tail[0].oep == 60


def test_named_frames_beside_the_runs_ledger():
    rows = pl.DataFrame({"Trial": [1], "Loss": [5.0]})
    book = [op("Layer", losses="gulf"), op("Layer")]
    metrics = gf.evaluate(book, {"gulf": rows.to_pandas(), None: rows.with_columns(Loss=3.0)}, trials=1).metrics()
    assert [result.loss for result in metrics.results] == [5, 3]
    with pytest.raises(gf.InputError, match=r"No contract takes its losses from 'golf'.*'gulf'"):
        gf.evaluate(book, {"golf": rows, None: rows}, trials=1)


def test_a_schemas_own_field_wins(write):
    write("t/Mine_1.0.json.j2", '{"_schema": "Scale_1.0", "factor": {{ losses }}}')
    model = gf.load_model({"_schema": "Mine_1.0", "losses": 3, "where": "Loss_ > 0"}, write("t/x", "").parent)
    assert [vertex.op for vertex in model.vertices] == [gf.ops.MetadataFilter("Loss_ > 0"), gf.ops.Scale(3)]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"losses": []}, ["$.losses", "empty"]),
        ({"losses": ["a.csv", 3]}, ["$.losses[1]", "names no losses"]),
        ({"losses": ["a.csv", "./a.csv"]}, ["$.losses[1]", "twice"]),
        ({"losses": {"path": "a.csv", "colums": {}}}, ["$.losses.colums", "'columns'"]),
        ({"losses": ["no.csv", "nor.csv"]}, ["no.csv: no such file", "nor.csv: no such file"]),
        ({"losses": "a.csv", "where": "Zone = 1"}, ["'Zone'", "a.csv lack"]),
        ({"losses": "a.csv", "where": 3}, ["$.where"]),
        ({"loses": "a.csv"}, ["'losses'"]),
        ({}, ["needs a ledger"]),
    ],
)
def test_faults(cli, write, fields, words):
    write("a.csv", A)
    assert cli("run", write("m.json", op("Layer", **fields)), "--trials", 2).refused(*words)


@pytest.fixture
def cedants(tmp_path):
    """Twelve files on one catalogue, in both formats and out of order, each under a tower of two."""
    rng, book, expected = random.Random(1), [], []
    catalogue = [(trial, rng.randrange(3), rng.randrange(3)) for trial in range(1, TRIALS + 1) for _ in range(4)]
    for n in range(12):
        hits = rng.sample(catalogue, 90)
        rows = [{"Trial": t, "Day": d, "EventId": e, "Loss": round(rng.lognormvariate(3, 1), 2)} for t, d, e in hits]
        path, frame = tmp_path / f"c{n}.{'parquet' if n % 3 else 'csv'}", pl.DataFrame(rows)
        (frame.write_parquet if n % 3 else frame.write_csv)(path)
        signed = [row | {"Time": row["Day"], "Type": "Loss", "Value": -row["Loss"]} for row in rows]
        for attachment in (20, 50):
            book.append(op("CatXL", **YEAR, losses=str(path), attachment_value=attachment, limit_value=30))
            steps = [op("OccurrenceAttachment", attachment=attachment), op("OccurrenceLimit", limit=30)]
            steps.append(op("AggregateLimit", limit=30, allocation="chronological"))
            model = {"vertices": steps, "edges": [{"from": 0, "to": 1}, {"from": 1, "to": 2}]}
            expected.append(reference.evaluate(model, signed, TRIALS))
    return book, expected


def test_a_book_of_many_files_agrees_with_the_reference(cedants):
    book, expected = cedants
    metrics = gf.evaluate(book, trials=TRIALS).metrics(PERIODS)
    whole = [[row for rows in expected for row in rows if row["Trial"] == n] for n in range(1, TRIALS + 1)]
    totals = [-reference.total(rows) for rows in whole]
    peaks = [max([0, *(-reference.total(event) for event in reference.occurrences(rows))]) for rows in whole]
    for row, period in zip(metrics.book.tail, PERIODS, strict=True):
        assert row[1:5] == near([*map(float, (*reference.tail(peaks, period), *reference.tail(totals, period)))])
    worst = sorted(range(1, TRIALS + 1), key=lambda trial: -totals[trial - 1])[:3]
    for figures, rows in zip(metrics.results, expected, strict=True):
        assert figures.loss == near(float(-reference.total(rows)) / TRIALS)
        in_tail = [row for row in rows if row["Trial"] in worst]
        assert figures.tail[1].contribution == near(float(-reference.total(in_tail)) / 3)


@pytest.mark.slow
def test_batches_threads_and_temporary_files_change_no_bit(cedants, monkeypatch):
    whole = gf.evaluate(cedants[0], trials=TRIALS, threads=1)
    expected = whole.metrics(PERIODS), whole.to_polars()
    assert expected[1].select(pl.struct("Trial", "Time").rank("min").is_sorted()).item()
    for module, name, size in [
        (schedule, "BATCH_TRIALS", 28),
        (spill, "MEMORY_ROWS", 96),
        (rollup_spill, "MEMORY_BYTES", 999),
        (rounds, "RANGE_ENTRIES", 50),
    ]:
        monkeypatch.setattr(module, name, size)
    parted = gf.evaluate(cedants[0], trials=TRIALS, threads=2)
    assert parted.metrics(PERIODS) == expected[0]
    assert parted.to_polars().equals(expected[1])


@pytest.mark.slow
def test_each_file_is_read_once(cedants, monkeypatch):
    reads, read = [], small.SmallParquet.read
    monkeypatch.setattr(small.SmallParquet, "read", lambda self, *more: reads.append(self) or read(self, *more))
    result = gf.evaluate(cedants[0], trials=TRIALS)
    assert not reads
    result.metrics(PERIODS)
    assert len(reads) == len({each.table.origin.name for each in reads}) == 8


def test_what_only_a_survey_can_find_in_parquet(cli, write, tmp_path):
    def run(**odd):
        pl.DataFrame({"Trial": [1, 2], "Loss": [4.0, 6.0]}).write_parquet(tmp_path / "a.parquet")
        pl.DataFrame({"Trial": [1, 2], "Loss": [4.0, 6.0]} | odd).write_parquet(tmp_path / "b.parquet")
        return cli("run", write("m.json", [op("Layer", losses=f"{n}.parquet") for n in "ab"]), "--trials", 3, "--json")

    assert run(Trial=[0, 2]).json["book"]["mean"]["Loss"] == near(-20 / 3)
    assert run(Trial=[1, 4]).refused("b.parquet, row 2", "--trials 3")
    assert run(Trial=[1, None]).refused("b.parquet, row 2: Trial is blank")
    assert run(Loss=[1.0, float("nan")]).refused("b.parquet, row 2: Loss is nan")
    assert "b.parquet: Loss has negative amounts" in run(Loss=[5.0, -1.0]).err


@pytest.mark.slow
def test_a_large_book_says_each_thing_once_and_fits_a_screen(cli, write):
    for n in range(30):
        write(f"{n}.csv", "Our losses\n" + A)
    model = write("m.json", [op("QuotaShare", **YEAR, id=f"c{n}", losses=f"{n}.csv") for n in range(30)])
    ran = cli("run", model, "--trials", 1000)
    assert ran.err.count("read as a title") == 1 and "29 more files" in ran.err and len(ran.err.splitlines()) <= 2
    assert len(ran.out.splitlines()) <= 30 and "22 more contracts" in ran.out
    assert "c29" in cli("run", model, "--trials", 1000, "--all").out


def test_a_filter_that_matches_only_small_losses_is_not_called_empty(cli, write):
    write("a.csv", "Trial,Day,Region,Loss\n1,1,FL,5\n1,2,TX,500\n")
    for region, warned in [("FL", False), ("LA", True)]:
        model = write("m.json", op("Layer", losses="a.csv", attachment_value=100, where=f"Region = '{region}'"))
        assert ("matches no row" in cli("run", model, "--trials", 1).err) == warned
