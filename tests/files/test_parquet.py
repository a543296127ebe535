"""Parquet files and folders are read whole, once, and as they were written."""

import json
from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import EVERYTHING, op, posix

import graphfm as gf
from graphfm.engine.running import schedule
from graphfm.files import table
from graphfm.sources.tables import spill, stores

HALF_YEAR = op("QuotaShare", inception_date="2026-01-01", expiration_date="2026-07-01")


@pytest.fixture
def part(tmp_path):
    """Writes one row of trial 1 unless told otherwise. A column that is None is left out."""

    def call(name, loss=100.0, options=None, **columns):
        columns = {"Trial": [1], "Loss": [loss]} | columns
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table({k: v for k, v in columns.items() if v is not None}), path, **options or {})
        return path

    return call


@pytest.fixture
def metrics(cli):
    return lambda name="p": cli("metrics", name, "--trials", 1, "--json")


def total(ran):
    return -ran.json["results"][0]["mean"]["Loss"]


def rows(path, trials=1):
    return gf.read_ledger(path, trials).to_polars()


def commit(write, number, *actions):
    write(f"p/_delta_log/{number:020}.json", "\n".join(map(json.dumps, actions)))


def test_parts_are_known_by_their_first_bytes(part, write, metrics):
    for n, name in enumerate(["a.parquet", "x.parq", "part-0000", "x.parquet.1of1", "x.snappy", "deep/er/[1].PQ"]):
        part(f"p/{name}", 2.0**n)
        assert total(metrics(f"p/{name}")) == 2**n
    for name in ("_SUCCESS", ".a.parquet.crc", "x.crc", ".DS_Store", "_committed_1"):
        write(f"p/{name}", "")
    part("p/_metadata")
    ran = metrics()
    assert total(ran) == 1 + 2 + 4 + 8 + 16 + 32 and len(ran.err.splitlines()) == ran.err.count("--key")


def test_no_file_is_left_out_in_silence(part, write, metrics):
    for name in ("a.parquet", "a.parquet.bak", "_b.parquet", "_temporary/0/c.parquet"):
        part(f"p/{name}")
    write("p/d.orc", "ORC")
    ran = metrics()
    assert total(ran) == 100
    assert all(name in ran.err for name in ("warning", "a.parquet.bak", "_b.parquet", "_temporary", "d.orc"))
    write("p/cut", "PAR1 and no more")
    assert metrics().refused("p/cut", "Parquet")
    write("p/e.csv", "Trial,Loss\n1,1\n")
    assert metrics().refused("e.csv")


@posix
def test_links_are_followed_once(part, metrics, tmp_path):
    part("p/Region=a/0.parquet", 1.0)
    (tmp_path / "p/Region=b").symlink_to(part("Other=x/0.parquet", 2.0).parent)
    (tmp_path / "p/Region=a/1.parquet").symlink_to(part("Other=y/blob", 4.0))
    assert rows(tmp_path / "p").drop("Trial", "Time", "Type").rows() == [(-1, "a"), (-4, "a"), (-2, "b")]
    (tmp_path / "p/Region=a/latest").symlink_to("0.parquet")
    (tmp_path / "p/up").symlink_to("..")
    ran = metrics()
    assert total(ran) == 1 + 2 + 4 and "latest, up" in ran.err
    (tmp_path / "p/gone").symlink_to("nowhere")
    assert metrics().refused("p/gone", "link")


def test_only_folders_below_the_named_one_give_columns(part, tmp_path):
    file = part("Run=1/Currency=JPY/Region=New%20York%2FNJ/batch/_Peril=WS/more/0.parquet")
    named = tmp_path / "Run=1/Currency=JPY"
    assert rows(named).drop("Trial", "Time", "Type", "Value").to_dicts() == [{"Region": "New York/NJ", "_Peril": "WS"}]
    part(file.with_name("1.parquet"))
    assert gf.read_ledger(file.parent, 1).metadata == gf.read_ledger(file, 1).metadata == ()


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["007", "7"], ["007", "7"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["1", "1.0"], ["1", "1.0"]),
        (["1" * 20, "2"], ["1" * 20, "2"]),
        (["2", "10", "__HIVE_DEFAULT_PARTITION__"], [2, 10, None]),
        (["0.5", "2"], [0.5, 2.0]),
        (["false", "true"], [False, True]),
        (["2019-03-01"], [date(2019, 3, 1)]),
        (["2019-03-01 12%3A00%3A00"], [datetime(2019, 3, 1, 12)]),
        (["__HIVE_DEFAULT_PARTITION__"], [None]),
    ],
)
def test_partition_values_keep_their_identity(part, tmp_path, texts, values):
    for n, text in enumerate(texts):
        part(f"p/Id={text}/0.parquet", n + 1.0)
    assert rows(tmp_path / "p").sort("Value", descending=True)["Id"].to_list() == values


@pytest.mark.parametrize(
    "column",
    [
        pl.Series(["007", "a/b c", "", None]),
        pl.Series(["a", "b"], dtype=pl.Categorical),
        pl.Series([1, None], dtype=pl.Int8),
        pl.Series([0.1, 2.0, float("nan")]),
        pl.Series([True, False]),
        pl.Series([date(2019, 1, 1)]),
        pl.Series([datetime(2019, 1, 1, 12)]),
        pl.Series([datetime(2019, 1, 1, 12, tzinfo=UTC)]).dt.convert_time_zone("Asia/Tokyo"),
    ],
)
def test_a_partition_column_may_be_in_the_files_too(tmp_path, column):
    frame = pl.DataFrame({"Trial": 1, "Loss": range(1, len(column) + 1), "Id": column})
    frame.write_parquet(tmp_path / "p", partition_by="Id")
    assert str(rows(tmp_path / "p").sort("Value", descending=True)["Id"].to_list()) == str(column.to_list()).replace(
        "nan", "None"
    )


def test_folders_that_contradict_are_refused(part, metrics):
    part("p/currency=EUR/0.parquet", Currency=["USD"])
    assert metrics().refused("0.parquet", "Currency", "'USD'", "'EUR'")
    part("q/Region=a/Region=b/0.parquet")
    assert metrics("q").refused("Region two values")
    part("r/Region=a/0.parquet")
    part("r/1.parquet")
    assert metrics("r").refused("r/1.parquet: no column 'Region'")


def test_a_delta_log_chooses_the_parts(part, write, metrics, tmp_path):
    for name, loss in [("Region=a%20b/old.parquet", 1.0), ("Region=a%20b/new.parquet", 2.0), ("xy/c.parquet", 4.0)]:
        part(f"p/{name}", loss)
    old, new = ({"path": f"Region=a%2520b/{n}.parquet", "partitionValues": {"Region": "a b"}} for n in ("old", "new"))
    commit(write, 0, {"add": old}, {"add": {"path": "xy/c.parquet", "partitionValues": {"Region": "c"}}})
    commit(write, 1, {"add": new}, {"remove": old}, {"commitInfo": {}})
    part(f"p/_delta_log/{1:020}.checkpoint.parquet")
    assert rows(tmp_path / "p").select("Value", "Region").rows() == [(-2, "a b"), (-4, "c")]
    assert len(metrics().err.splitlines()) == metrics().err.count("--key")
    assert total(metrics("p/Region=a%20b")) == 2 and total(metrics(".")) == 2 + 4
    part("p/failed.parquet")
    assert total(metrics()) == 2 + 4 and "failed.parquet" in metrics().err


@pytest.mark.parametrize(
    ("number", "action", "words"),
    [
        (2, {"commitInfo": {}}, "checkpoint"),
        (1, {"add": {"path": "a.parquet", "deletionVector": {"cardinality": 1}}}, "deletion vector"),
        (1, {"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        (1, {"protocol": {"minReaderVersion": 3, "readerFeatures": ["novel"]}}, "novel"),
        (1, {"add": {"path": "../b.parquet"}}, "outside"),
        (1, {"add": {"path": "b.parquet"}}, "missing"),
        (1, {"remove": {"path": "a.parquet"}}, "no parts"),
        (1, {"add": 1}, "damaged"),
    ],
)
def test_a_delta_log_that_cannot_be_applied(part, write, metrics, number, action, words):
    part("p/a.parquet")
    commit(write, 0, {"add": {"path": "a.parquet"}})
    commit(write, number, action)
    assert metrics().refused("Delta", words)


@pytest.mark.parametrize(("marker", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/1.commit", "Hudi")])
def test_other_table_formats_are_refused(part, write, metrics, marker, kind):
    inner = "p/data/Region=a" if kind == "Iceberg" else "p/Region=a"
    part(f"{inner}/a.parquet")
    write(f"p/{marker}", "{}")
    assert metrics().refused(kind) and metrics(inner).refused(kind)


@pytest.mark.parametrize("year", [1, 2019, 9999])
@pytest.mark.parametrize("store_schema", [True, False])
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_int96_dates(part, cli, write, year, store_schema, zone):
    dates = pa.array([datetime(year, 3, 1), datetime(year, 9, 1)], pa.timestamp("us", zone))
    options = {"use_deprecated_int96_timestamps": True, "store_schema": store_schema}
    for name in ("a", "b"):
        part(f"p/{name}.parquet", options=options, Trial=[1, 1], Loss=[100.0, 7.0], EventDate=dates)
    for name, march in [("p/a.parquet", 100), ("p", 100 + 100)]:
        assert total(cli("run", write("m.json", HALF_YEAR), name, "--trials", 1, "--json")) == march


def test_nanoseconds_are_kept_and_their_overflow_is_refused(part):
    assert rows(part("a.parquet", Seen=pa.array([1001], pa.timestamp("ns"))))["Seen"].to_physical()[0] == 1001
    with pytest.raises(gf.InputError, match=r"EventDate.*outside 1677"):
        rows(part("b.parquet", EventDate=pa.array([2**63 - 1], pa.timestamp("ns"))))


def test_parts_may_differ_in_order_and_width(part, tmp_path):
    march = datetime(2019, 3, 1, tzinfo=UTC)
    columns = [
        (pa.int8(), 1, pa.array([0.5], pa.float32()), pa.array([march.date()]), pa.nulls(1)),
        (pa.uint64(), 300, pa.array([0.1]), pa.array([march], pa.timestamp("ns", "Asia/Tokyo")), pa.array([7])),
        (pa.int32(), 70_000, pa.array([2**24 + 1]), pa.array([march], pa.timestamp("ms")), ["007"]),
        (pa.uint8(), 2, pa.array([Decimal("1.25")]), pa.array([march]), pa.array(["x"]).dictionary_encode()),
    ]
    for n, (width, trial, loss, time, name) in enumerate(columns):
        path = part(f"p/{n}.parquet", Trial=pa.array([trial], width), Loss=loss, Time=time, Id=name)
        if n % 2:
            pq.write_table(pq.read_table(path).select([3, 2, 1, 0]), path)
    part("p/empty.parquet", Trial=pa.array([], pa.string()), Loss=None)
    read = rows(tmp_path / "p", 70_000)
    expected = [(1, -0.5, None), (2, -1.25, "x"), (300, -0.1, "7"), (70_000, -(2**24 + 1), "007")]
    assert read.select("Trial", "Value", "Id").rows() == expected
    assert set(read["Time"]) == {march.timestamp()}


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ([1], None, "b.parquet: no column 'Id'"),
        (None, [1], "a.parquet: no column 'Id'"),
        ([1], [date(2019, 1, 1)], "'Id' is Int64 in p/a.parquet but Date in p/b.parquet"),
        ([2**53 + 1], [1.0], "Id is 9007199254740993"),
    ],
)
def test_parts_that_cannot_be_one_table(part, metrics, first, second, words):
    part("p/a.parquet", Id=first)
    part("p/b.parquet", Id=second)
    assert metrics().refused(words)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("Time", ["2026-03-01", "2026-09-01"]),
        ("Time", [datetime(2026, 3, 1), datetime(2026, 9, 1)]),
        ("Time", [datetime(2026, month, 1, tzinfo=UTC).timestamp() for month in (3, 9)]),
        ("EventDate", [date(2026, 3, 1), date(2026, 9, 1)]),
        ("EventDate", ["14/03/2026", "01/09/2026"]),
        ("Day", [60, 240]),
    ],
)
@pytest.mark.parametrize("kind", [int, str])
def test_dictionary_columns(part, cli, write, name, times, kind):
    columns = {"Trial": [kind(1)] * 2, "Loss": [kind(100), kind(7)], name: times}
    part("l.parquet", **{column: pa.array(cells).dictionary_encode() for column, cells in columns.items()})
    assert total(cli("run", write("m.json", HALF_YEAR), "l.parquet", "--trials", 1, "--json")) == 100


ODD = {
    "list": pa.array([[1], []]),
    "array": pa.array([[1, 2], [3, 4]], pa.list_(pa.int8(), 2)),
    "struct": pa.array([{"a": 1}, None]),
    "map": pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int8())),
    "binary": pa.array([b"\xff", b""]),
    "decimal": pa.array([Decimal("1.5"), None]),
    "wide decimal": pa.array([Decimal("1.5"), None], pa.decimal256(50, 2)),
    "null": pa.nulls(2),
    "half": pa.array([1.0, 2.0]).cast(pa.float16()),
    "duration": pa.array([1, 2], pa.duration("s")),
    "clock": pa.array([1, 2], pa.time32("s")),
    "zone": pa.array([1, 2], pa.timestamp("s", "Asia/Kolkata")),
    "uuid": pa.array([b"a" * 16, b"b" * 16], pa.uuid()),
    "json": pa.array(["{}", "1"], pa.json_()),
    "tensor": pa.array([[1, 2], [3, 4]], pa.fixed_shape_tensor(pa.int8(), [2])),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ODD)
@pytest.mark.parametrize("source", ["p/Region=a/0.parquet", "p"])
def test_unused_columns_of_odd_types(part, cli, write, kind, source):
    for region in "ab":
        part(f"p/Region={region}/0.parquet", Trial=[2, 1], Loss=[100.0, 300.0], EventId=[1, 2], Odd=ODD[kind])
    model, copies = write("m.json", op("Layer", attachment_value=50, premium_value=1)), 2 if source == "p" else 1
    for output in [(), ("-o", "x.parquet")]:
        ran = cli("run", model, source, "--trials", 2, "--json", *output)
        assert total(ran) == (100 * copies - 50 + 300 * copies - 50) / 2
    assert pq.read_table("x.parquet").num_rows >= 2 * copies


@pytest.mark.parametrize(
    ("name", "cells"), [("EventId", ODD["wide decimal"]), ("Currency", ODD["binary"]), ("EventDate", ODD["list"])]
)
def test_used_columns_of_odd_types_are_refused(part, metrics, name, cells):
    assert metrics(part("l.parquet", Trial=[1, 1], Loss=[1.0, 2.0], **{name: cells})).refused("l.parquet", name)


@pytest.mark.parametrize("folder", ["Trial={}/0.parquet", "Batch={}/Type=Loss/0.parquet", "part.{}.parquet"])
def test_a_large_ordered_folder_is_read_where_it_is(part, tmp_path, monkeypatch, folder):
    monkeypatch.setattr(spill, "MEMORY_ROWS", 5)
    monkeypatch.setattr(table, "CHUNK_ROWS", 7)
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 5)
    monkeypatch.setattr("graphfm.sources.tables.opening.INDEX_ROWS", 2)
    for n in range(1, 13):
        trial = None if folder.startswith("Trial") else pa.array([n] * 3, pa.int8() if n % 2 else pa.int64())
        part("p/" + folder.format(n), Trial=trial, Loss=[n, 2.0 * n, 3.0 * n])
    ledger = gf.read_ledger(tmp_path / "p", 14)
    piece = ledger.piece(range(4, 6), (), 0)
    assert isinstance(piece.source.store, stores.ParquetStore) and len(piece.source.store.parts.files) == 2
    expected = [(n, -n * k) for n in range(1, 13) for k in (1, 2, 3)]
    assert gf.evaluate(EVERYTHING, ledger).to_polars().select("Trial", "Value").rows() == expected


def test_a_book_on_folders_of_its_own(part, cli, write):
    part("a/0", 1.0, Trial=pa.array([1], pa.int8()))
    part("a/1", 2.0)
    part("b/Trial=1/0", 4.0, Trial=None)
    book = write("m.json", [op("Layer", losses=name) for name in "ab"])
    results = cli("run", book, "--trials", 1, "--json").json["results"]
    assert sorted(-result["mean"]["Loss"] for result in results) == [1 + 2, 4]
