"""Ledgers, outputs and roll-ups in S3, against moto's server on loopback."""

import io
import json
import os
import pickle
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from threading import Thread
from uuid import uuid4

import boto3
import polars as pl
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from moto.moto_server.werkzeug_app import create_backend_app
from support import EXAMPLES, START, near, op
from werkzeug.serving import WSGIRequestHandler, make_server

import graphfm as gf
from graphfm.engine.running import schedule
from graphfm.files import s3, table
from graphfm.sources.tables import runs, spill

pytestmark = pytest.mark.slow
KEY, SECRET = "AKIAOFTHETESTS", "secret-of-the-tests"
TRIALS = ["--trials", 4]
ROWS = pl.DataFrame({"Trial": [1, 2, 3, 4], "Day": [1.0] * 4, "EventId": [1, 2, 3, 4], "Loss": [50.0, 130, 170, 400]})
LAYER = op("Layer", id="layer", attachment_value=100, limit_value=200)
PAID = 0 + 30 + 70 + 200
BOOK = [op("QuotaShare", id=name, share=0.5, inception_date=START, expiration_date=START + 9e6) for name in "ab"]


class Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


class Server:
    """It answers as S3 does, but refuses each request for which `refuses(method, path, query)` holds."""

    def __init__(self):
        self._app = create_backend_app("s3")
        self.requests, self.refuses = [], None

    def __call__(self, request, respond):
        asked = request["REQUEST_METHOD"], request["PATH_INFO"], request["QUERY_STRING"]
        self.requests.append(asked)
        if self.refuses and self.refuses(*asked):
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond("403 Forbidden", [("Content-Type", "application/xml")])
            return [f"<Error><Code>AccessDenied</Code><AWSAccessKeyId>{KEY}</AWSAccessKeyId></Error>".encode()]
        return self._app(request, respond)


class Bucket:
    def __init__(self, client):
        self.client, self.name = client, "cedant"
        self.url = f"s3://{self.name}"
        client.create_bucket(Bucket=self.name)
        for key in self.listing():
            client.delete_object(Bucket=self.name, Key=key)

    def put(self, key, content):
        if isinstance(content, pl.DataFrame):
            content.write_parquet(buffer := io.BytesIO())
            content = buffer.getvalue()
        self.client.put_object(Bucket=self.name, Key=key, Body=content)
        return f"{self.url}/{key}"

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def listing(self, prefix=""):
        return [
            each["Key"] for each in self.client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", [])
        ]

    def rows(self, prefix):
        return pl.concat(pl.read_parquet(self.get(key)) for key in self.listing(prefix))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """The endpoint and keys are given, and every other place where AWS's libraries look is closed."""
    app, nowhere = Server(), str(tmp_path_factory.mktemp("aws") / "none")
    http = make_server("127.0.0.1", 0, app, threaded=True, request_handler=Quiet)
    Thread(target=http.serve_forever, args=[0.05], daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
            patch.delenv(name)
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
            patch.setenv(name, nowhere)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{http.server_port}")
        patch.setenv("AWS_ACCESS_KEY_ID", KEY)
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        yield app, boto3.Session().client("s3")
    http.shutdown()


@pytest.fixture(autouse=True)
def server(running):
    running[0].requests, running[0].refuses = [], None
    return running[0]


@pytest.fixture
def bucket(running):
    return Bucket(running[1])


@pytest.fixture
def layer(write):
    return write("layer.json", LAYER)


def total(ran):
    """What the first contract pays over the four trials."""
    return -4 * ran.json["results"][0]["mean"]["Loss"]


def one_line(ran, *words):
    assert ran.refused(*words) and len(ran.err.splitlines()) == 1, ran.err
    return KEY not in ran.err and SECRET not in ran.err


def test_a_file_is_read_and_the_record_names_its_url(cli, bucket, layer):
    url = bucket.put("in/losses.parquet", ROWS)
    ran = cli("run", layer, url, *TRIALS, "--json")
    assert total(ran) == near(PAID)
    assert [(each["path"], each["rows"]) for each in ran.json["run"]["inputs"]] == [(url, 4)]
    assert url in cli("check", url, *TRIALS).out
    for given in (url, Path(url)):
        assert gf.evaluate(LAYER, given, trials=4).to_polars()["Value"].sum() == near(-PAID)


def test_a_prefix_is_a_folder_with_its_partitions(bucket, caplog):
    bucket.put("hive/", b"")
    bucket.put("hive/_SUCCESS", b"")
    bucket.put("hive/Region=New%20York/part 1+#.parquet", ROWS[:2])
    bucket.put("hive/Region=Zürich/000000_0", ROWS[2:])
    bucket.put("hive/_temporary/part-9.parquet", ROWS)
    bucket.put("hive-old/part-0.parquet", ROWS)
    for url in (f"{bucket.url}/hive", f"{bucket.url}/hive/"):
        rows = gf.read_ledger(url, 4).to_polars()
        assert dict(rows.group_by("Region").agg(-pl.sum("Value")).rows()) == {"New York": 50 + 130, "Zürich": 170 + 400}
    assert f"{bucket.url}/hive: left out as named as hidden, unfinished or a backup: _temporary." in caplog.text


def test_a_delta_log_chooses_the_parts(bucket):
    bucket.put("delta/old.parquet", ROWS[:1])
    bucket.put("delta/new.parquet", ROWS[1:2])
    bucket.put("delta/_delta_log/0.json", b'{"add": {"path": "old.parquet"}}')
    bucket.put("delta/_delta_log/1.json", b'{"remove": {"path": "old.parquet"}}\n{"add": {"path": "new.parquet"}}')
    assert gf.read_ledger(f"{bucket.url}/delta", 4).to_polars()["Value"].to_list() == [-130]


def test_int96_times_are_found_in_the_footer(bucket):
    late = pl.DataFrame({"Trial": [1], "Time": [1.0], "Value": [-1.0]}).with_columns(Seen=pl.datetime(2500, 1, 1))
    pq.write_table(late.to_arrow(), buffer := io.BytesIO(), use_deprecated_int96_timestamps=True)
    assert gf.read_ledger(bucket.put("spark.parquet", buffer.getvalue()), 1).to_polars()["Seen"][0].year == 2500


def test_a_pattern_takes_what_fits(cli, bucket, layer):
    for trial, key in enumerate(["a1.parquet", "a2.parquet", "Peril=WS/a3.parquet", "Peril=EQ/b4.parquet"]):
        bucket.put(f"all/{key}", ROWS[trial : trial + 1])
    bucket.put("all/notes.csv", b"a,b\n")
    for pattern, paid in {"a*.parquet": 0 + 30, "Peril=*": 70 + 200, "Peril=??/**/b[0-9].parquet": 200}.items():
        ran = cli("run", layer, f"{bucket.url}/all/{pattern}", *TRIALS, "--json")
        assert total(ran) == near(paid)
        assert ran.json["run"]["inputs"][0]["path"] == f"{bucket.url}/all/{pattern}"
    assert one_line(cli("run", layer, f"{bucket.url}/all/z*", *TRIALS), f"{bucket.url}/all/z*", "nothing matches")
    fits = ["-o", f"{bucket.url}/all/a9.parquet"]
    assert cli("run", layer, f"{bucket.url}/all/a*.parquet", *TRIALS, *fits).refused("would become part")


def test_contracts_name_their_own_losses(cli, bucket, write, tmp_path):
    one, two = bucket.put("one.parquet", ROWS), bucket.put("two/part-0.parquet", ROWS[:3]).rpartition("/")[0]
    ROWS[:2].write_parquet(tmp_path / "local.parquet")
    named = {"one": one, "two": two, "local": "local.parquet"}
    book = write("book.json", [LAYER | {"id": name, "losses": path} for name, path in named.items()])
    lines = "".join(f"{name},Layer,100,200,{path}\n" for name, path in named.items())
    for model in (book, write("book.csv", "Id,Type,Attachment,Limit,Losses\n" + lines)):
        found = cli("run", model, *TRIALS, "--json").json
        assert [-4 * each["mean"]["Loss"] for each in found["results"]] == near([PAID, 30 + 70, 30])
        assert [each["path"] for each in found["run"]["inputs"]] == list(named.values())
    assert cli("check", book).code == 0
    assert cli("check", write("m.json", LAYER | {"losses": f"{one}x"})).refused(f"{one}x", "does not exist")
    signed = bucket.put("signed.parquet", pl.DataFrame({"Trial": [1], "Time": [1.0], "Type": ["Loss"], "Value": [9.0]}))
    assert total(cli("run", write("m.json", op("ScaledLoad", paths=[signed], factor=-2)), *TRIALS, "--json")) == 2 * 9


def test_an_object_that_is_replaced_while_in_use_is_an_error(bucket, monkeypatch):
    monkeypatch.setattr(spill, "MEMORY_ROWS", 1)
    monkeypatch.setattr(runs, "MEMORY_BYTES", 0)
    ledger = gf.read_ledger(bucket.put("l.parquet", ROWS), 4)
    bucket.put("l.parquet", ROWS.with_columns(pl.col("Loss") + 1))
    with pytest.raises(gf.InputError, match=f"{bucket.url}/l.parquet has changed"):
        gf.evaluate(LAYER, ledger).to_polars()


def test_outputs_are_uploaded_and_nothing_stays_on_disk(cli, bucket, layer, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    url, out = bucket.put("l.parquet", ROWS), f"{bucket.url}/out"
    files = {"-o": "rows.parquet", "--alt": "alt.csv", "--figures": "f.xlsx", "--save-total": "total.parquet"}
    flags = [word for flag, name in files.items() for word in (flag, f"{out}/{name}")]
    assert cli("run", layer, url, *TRIALS, *flags).code == 0
    assert bucket.listing("out/") == sorted(f"out/{name}" for name in files.values())
    assert bucket.rows("out/rows.parquet")["Value"].sum() == near(-PAID)
    assert pl.read_csv(bucket.get("out/alt.csv"))["MeanLoss"][0] == near(PAID / 4)
    assert cli("run", layer, url, *TRIALS, "--against", f"{out}/total.parquet").code == 0

    gf.evaluate(LAYER, url, trials=4).write(f"{out}/parts/")
    assert bucket.rows("out/parts/")["Value"].sum() == near(-PAID)
    assert total(cli("metrics", f"{out}/parts", *TRIALS, "--json")) == near(PAID)
    assert one_line(cli("run", layer, url, *TRIALS, "-o", f"{out}/parts/"), f"{out}/parts exists")
    assert one_line(cli("run", layer, url, *TRIALS, "-o", url), "also an input")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["layer.json", "scratch"]
    assert "Uploads" not in bucket.client.list_multipart_uploads(Bucket=bucket.name)


def test_a_rollup_is_saved_and_asked(cli, bucket, write, layer):
    url, saved, other = bucket.put("l/part-0.parquet", ROWS).rpartition("/")[0], f"{bucket.url}/q1", f"{bucket.url}/q2"
    assert cli("run", write("book.json", BOOK), url, *TRIALS, "--save", saved).code == 0
    record = bucket.get("q1/record.json").decode()
    assert [each["path"] for each in json.loads(record)["run"]["inputs"]] == [url]
    assert KEY not in record and SECRET not in record

    whole = 50 + 130 + 170 + 400
    assert total(cli("metrics", saved, "--json")) == near(0.5 * whole)
    gf.read_rollup(saved).with_shares({"a": 0.25}).save(other)
    assert total(cli("metrics", other, "--json")) == near(0.25 * whole)
    assert "q2" in cli("compare", saved, other, "--report", f"{bucket.url}/compared.html").out
    assert url in bucket.get("compared.html").decode()
    assert "400" in cli("events", saved, "--top", 1).out
    against = cli("run", layer, url, *TRIALS, "--against", saved, "--return-periods", 4, "--json").json
    assert saved in [each["path"] for each in against["run"]["files"]]
    limit = ["--limit", "net:aep_tvar@4=1000", "-o", f"{bucket.url}/best.json"]
    assert cli("optimise", saved, *limit).code == 0
    assert [each["id"] for each in json.loads(bucket.get("best.json"))] == ["a", "b"]

    assert f"{saved} is a whole roll-up" in (checked := cli("check", saved).out) and "changed inputs 0" in checked
    bucket.put("l/part-0.parquet", ROWS[:1])
    assert f"{url} has changed" in cli("check", saved).err


def test_save_replaces_a_rollup_and_nothing_else(cli, bucket, layer):
    weighted, saved = gf.evaluate(LAYER, ROWS.with_columns(Weight=pl.Series([0.1, 0.2, 0.3, 0.4]))), f"{bucket.url}/q"
    weighted.rollup().save(saved)
    assert "q/weights.parquet" in bucket.listing()
    command = ["run", layer, bucket.put("in/l.parquet", ROWS), *TRIALS, "--save"]
    assert cli(*command, saved).code == 0
    assert "q/weights.parquet" not in bucket.listing()
    assert total(cli("metrics", saved, "--json")) == near(PAID)

    bucket.put("q/notes.txt", b"mine")
    bucket.put("theirs/part-unfinished.parquet", ROWS)
    before = {key: bucket.get(key) for key in bucket.listing()}
    assert one_line(cli(*command, saved), saved, "notes.txt")
    for target in ("in", "theirs", "q/notes.txt", ""):
        assert one_line(cli(*command, f"{bucket.url}/{target}"), bucket.url)
    assert {key: bucket.get(key) for key in bucket.listing()} == before


def test_a_failed_upload_leaves_the_earlier_file(cli, bucket, server, layer, tmp_path):
    url, out = bucket.put("l.parquet", ROWS), bucket.put("out.parquet", b"earlier")
    server.refuses = lambda method, *_: method == "PUT"
    assert one_line(cli("run", layer, url, *TRIALS, "-o", out, "--figures", "f.csv"), out, "access is refused")
    assert bucket.get("out.parquet") == b"earlier"
    assert not (tmp_path / "f.csv").exists()


def test_a_large_file_that_fails_midway_leaves_the_earlier_one(bucket, server):
    out, count = bucket.put("out.csv", b"earlier"), 9_000
    ledger = gf.read_ledger(pl.DataFrame({"Trial": range(1, count + 1), "Loss": 1.0, "Note": "n" * 1000}), count)
    server.refuses = lambda method, path, query: "partNumber=2" in query
    with pytest.raises(gf.InputError, match="access is refused"):
        ledger.write(out)
    assert bucket.get("out.csv") == b"earlier"
    assert "Uploads" not in bucket.client.list_multipart_uploads(Bucket=bucket.name)


def test_some_parts_of_a_folder_never_read_as_all(cli, bucket, server, layer, monkeypatch):
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 8)
    out = f"{bucket.url}/out/"
    command = ["run", layer, bucket.put("l.parquet", ROWS), *TRIALS, "-o", out]
    server.refuses = lambda method, path, _: method == "PUT" and path.endswith("3.parquet")
    assert one_line(cli(*command), "access is refused")
    assert "out/part-0000000001.parquet" in bucket.listing()
    for url in (out, f"{out}part-0*"):
        assert one_line(cli("metrics", url, *TRIALS), "upload has not finished")
    with pytest.raises(pl.exceptions.ComputeError):  # Nor does another reader take them.
        bucket.rows("out/")
    server.refuses = None
    assert cli(*command).code == 0
    assert bucket.rows("out/")["Value"].sum() == near(-PAID)


@pytest.mark.parametrize(
    ("method", "name", "factor"),
    [("PUT", "unfinished", 1), ("PUT", "record.json", None), ("DELETE", "unfinished", 2)],
)
def test_a_rollup_is_the_old_one_or_the_new_one_or_refused(cli, bucket, server, method, name, factor):
    saved, everything = f"{bucket.url}/q", op("LossSet")
    gf.evaluate(everything, ROWS, trials=4).rollup().save(saved)
    doubled = gf.evaluate(everything, ROWS.with_columns(pl.col("Loss") * 2, pl.col("Day") + 1), trials=4).rollup()
    server.refuses = lambda asked, path, query: asked == method and name in path and not query
    with pytest.raises(gf.InputError, match="access is refused"):
        doubled.save(saved)
    server.refuses, whole = None, 50 + 130 + 170 + 400
    ran = cli("metrics", saved, "--json")
    assert total(ran) == near(factor * whole) if factor else one_line(ran, saved, "damaged")
    doubled.save(saved)
    assert total(cli("metrics", saved, "--json")) == near(2 * whole)


def test_an_interrupted_save_is_no_rollup(cli, bucket, layer, monkeypatch):
    upload = s3.Bucket.upload

    def interrupted(self, file, key):
        if key.endswith("record.json"):
            raise KeyboardInterrupt
        upload(self, file, key)

    monkeypatch.setattr(s3.Bucket, "upload", interrupted)
    assert cli("run", layer, bucket.put("l.parquet", ROWS), *TRIALS, "--save", f"{bucket.url}/q").code == 130
    assert one_line(cli("metrics", f"{bucket.url}/q"), "record.json is missing")


def test_what_is_missing_or_refused_is_one_line(cli, bucket, server, layer):
    url, lost = bucket.put("l.parquet", ROWS), f"{bucket.url}/lost"
    for command in (["run", layer], ["check"], ["metrics"]):
        assert one_line(cli(*command, "s3://no-such-bucket/l.parquet"), "s3://no-such-bucket: no such bucket")
        for missing in (lost, f"{lost}.parquet"):
            assert one_line(cli(*command, missing), f"{missing}: no such file")
    assert one_line(cli("oed", "run", lost), lost, "must be on disk")
    assert one_line(cli("events", lost), lost, "no roll-up")
    assert one_line(cli("run", bucket.put("layer.json", layer.read_bytes()), url), "must be on disk")
    assert one_line(cli("run", layer, bucket.put("bad.parquet", b"no Parquet at all")), f"{bucket.url}/bad.parquet")
    bucket.put("odd//part-0.parquet", ROWS)
    assert one_line(cli("run", layer, f"{bucket.url}/odd"), f"{bucket.url}/odd//", "Rename")
    assert cli("run", layer, url, *TRIALS, "-o", f"{bucket.url}/a//b.csv").refused("cannot have //")
    server.refuses = lambda method, *_: method == "POST"
    assert one_line(cli("run", layer, url, *TRIALS, "-o", f"{lost}.parquet"), f"{lost}.parquet: access is refused")
    for refuses in (lambda *_: True, lambda method, _, query: method == "GET" and not query):
        server.refuses = refuses
        assert one_line(cli("run", layer, url, *TRIALS), f"{url}: access is refused", "AWS_PROFILE")


@pytest.mark.parametrize(
    "url",
    ["gs://b/l.parquet", f"https://127.0.0.1/l.parquet?key={SECRET}", f"s3://{KEY}:{SECRET}@b/l.parquet", "s3://"],
)
def test_other_urls_are_refused_and_not_quoted(cli, server, layer, write, url):
    losses = EXAMPLES / "losses.csv"
    for command in ([layer, url], [layer, losses, "--trials", 1000, "-o", url], [layer, losses, "--save", url]):
        ran = cli("run", *command)
        assert ran.refused("s3://") and SECRET not in ran.err
    assert one_line(cli("run", write("m.json", LAYER | {"losses": url})), "s3://")
    assert not server.requests


def test_an_endpoint_that_is_down_is_one_line_for_a_whole_book(cli, write, monkeypatch):
    book = write("book.json", [LAYER | {"id": f"c{n}", "losses": f"s3://book/{n}.parquet"} for n in range(50)])
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        began = time.monotonic()
        assert one_line(cli("run", book, *TRIALS), "s3://book", "cannot be reached", "AWS_ENDPOINT_URL")
    assert time.monotonic() - began < 10


def test_keys_and_endpoint_come_from_a_profile(cli, bucket, layer, write, monkeypatch):
    command = ["run", layer, bucket.put("l.parquet", ROWS), *TRIALS, "--json"]
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert one_line(cli(*command), "no AWS keys")
    monkeypatch.setenv("AWS_PROFILE", "pricing")
    assert one_line(cli(*command), "ProfileNotFound", "AWS_PROFILE")
    settings = {
        "endpoint_url": os.environ["AWS_ENDPOINT_URL"],
        "aws_access_key_id": KEY,
        "aws_secret_access_key": SECRET,
    }
    config = write("config", "[profile pricing]\n" + "".join(f"{name} = {text}\n" for name, text in settings.items()))
    monkeypatch.setenv("AWS_CONFIG_FILE", str(config))
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    assert total(cli(*command)) == near(PAID)


def test_the_extra_is_named_if_it_is_missing(cli, layer, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)
    assert one_line(cli("run", layer, "s3://unseen/l.parquet"), "'s3' extra", "pip install")


def test_a_local_run_imports_nothing_of_aws():
    script = "import sys, graphfm; graphfm.evaluate(*sys.argv[1:]).metrics(); print('botocore' in sys.modules)"
    ran = subprocess.check_output([sys.executable, "-c", script, EXAMPLES / "tower.json", EXAMPLES / "losses.csv"])
    assert ran.strip() == b"False"


@pytest.mark.parametrize(
    "text",
    [
        '{"_schema": "LossSet_1.0", "path": "s3://book/other.parquet"}',
        '{"_schema": "LossSet_1.0", "path": "S3:/book/other.parquet"}',
        '{"_schema": "LossSet_1.0", "path": {{ note }}}',
        '{"_schema": "LossSet_1.0", "path": {{ note ~ "x" }}}',
        '{"_schema": "LossSet_1.0", "path": "l.csv", "timeline": {{ note }}}',
        '{"_schema": "Layer_1.0", "losses": {"path": "l.csv", "view": {{ note }}}}',
        '{"_schema": "ScaledLoad_1.0", "paths": [{{ note }}], "factor": 1}',
        '{"vertices": [{"_built": {{ oed_graph(note, "gross") }}}]}',
    ],
)
def test_a_template_cannot_name_a_url(cli, server, write, template, text):
    write("t/l.csv", ROWS.write_csv())
    model = write("m.json", op("Mine", **({"note": "s3://book/l.parquet"} if "note" in text else {})))
    assert cli("run", model, *TRIALS, "--templates", template(text)).refused("cannot name a URL")
    assert not server.requests


def test_a_templates_tests_cannot_name_a_url(cli, server, write, template):
    folder = template(json.dumps(LAYER))
    case = {"name": "far", "contract": op("Mine", losses="s3://book/l.parquet"), "expect": {"Loss": 0}}
    write("t/Mine_1.0.tests.json", [case])
    assert cli("check", folder).refused("cannot name a URL")
    assert "cannot name a URL" in "".join(cli("templates", "test", folder)[1:])
    assert not server.requests


def test_a_contract_of_ones_own_kind_has_its_losses_in_s3(cli, bucket, write, template):
    url = bucket.put("l.parquet", ROWS)
    folder = template(json.dumps(LAYER))
    template('{"vertices": [{{ inner }}]}', name="Wrapper")
    for model in (op("Mine", losses=url), op("Wrapper", inner=LAYER | {"losses": url})):
        assert total(cli("run", write("m.json", model), *TRIALS, "--templates", folder, "--json")) == near(PAID)


def test_workers_read_from_s3_and_need_no_disk_of_the_clients(bucket, server, tmp_path, monkeypatch):
    """The client's temporary folder has a relative name, so that the worker cannot find it from its own folder."""
    monkeypatch.setattr(schedule, "BATCH_TRIALS", 8)
    url, unsorted = bucket.put("l.parquet", ROWS), bucket.put("unsorted.parquet", ROWS.reverse())
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster, set_as_default=False) as client:
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(tempfile, "mkdtemp", lambda *_, **__: Path(name := uuid4().hex).mkdir() or name)
        ledger = gf.read_ledger(url, 4)
        assert SECRET.encode() not in pickle.dumps(ledger)
        result, server.requests = gf.evaluate(LAYER, ledger, client=client), []
        for name in ("parts/", "one.parquet"):
            result.write(f"{bucket.url}/{name}")
            assert bucket.rows(name)["Value"].sum() == near(-PAID)
        assert ("GET", f"/{bucket.name}/l.parquet", "") in server.requests

        assert gf.evaluate(LAYER, unsorted, trials=4, client=client).to_polars()["Value"].sum() == near(-PAID)
        monkeypatch.setattr(spill, "MEMORY_ROWS", 1)
        monkeypatch.setattr(runs, "MEMORY_BYTES", 0)
        monkeypatch.setattr(table, "CHUNK_ROWS", 2)
        ledger = gf.read_ledger(unsorted, 4)
        assert isinstance(ledger.source.store, spill.SpillStore)
        assert gf.evaluate(LAYER, ledger, client=client).to_polars()["Value"].sum() == near(-PAID)
