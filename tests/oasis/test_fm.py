"""`graphfm fm`: FM files and loss streams."""

import os
import struct
import subprocess
import threading
from pathlib import Path

import polars as pl
import pytest
from support import GRAPHFM, losses, near, op, paid, posix, stream, unstream

from graphfm.files import stream as streams

FILES = {
    "fm_programme": "from_agg_id,level_id,to_agg_id\n1,1,1\n2,1,2\n1,2,1\n2,2,1\n",
    "fm_policytc": "layer_id,level_id,agg_id,profile_id\n1,1,1,1\n1,1,2,2\n1,2,1,3\n2,2,1,4\n",
    "fm_profile": "profile_id,calcrule_id,deductible1,deductible2,deductible3,attachment1,limit1,share1,share2,share3\n"
    "1,12,20,0,0,0,0,0,0,0\n2,100,0,0,0,0,0,0,0,0\n3,2,0,0,0,0,50,1,0,0\n4,2,0,0,0,50,100,0.5,0,0\n",
    "fm_xref": "output,agg_id,layer_id\n4,1,1\n3,1,2\n2,2,1\n1,2,2\n",
}
LOSSES = {(7, 1): {1: 80}, (7, 2): {1: 40}}
# After its deductible item 1 has 60 of 100. The first layer pays 50 and the second half of the other 50.
BY_LEVEL = {4: 30, 3: 15, 2: 20, 1: 10}


@pytest.fixture
def fm(cli, write):
    for name, text in FILES.items():
        write(f"input/{name}.csv", text)

    def call(*flags, data=LOSSES, samples=1):
        write("in.bin", data if isinstance(data, bytes) else stream(data, samples))
        return cli("fm", "-i", "in.bin", "-o", "out.bin", *flags)

    return call


def sampled(path="out.bin"):
    return {output: pairs.get(1, 0) for (_, output), pairs in unstream(Path(path).read_bytes()).items()}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["-a2"], BY_LEVEL),
        (["-a", 3, "-S", "-l"], BY_LEVEL),
        (["-a1"], {4: 50 * 2 / 3, 3: 25 * 2 / 3, 2: 50 / 3, 1: 25 / 3}),
        (["-a0"], {4: 50, 3: 25}),
        (["-a2", "-n"], {4: 80 - 30, 3: 80 - 45, 2: 40 - 20, 1: 40 - 30}),
        (["-n"], {4: 120 - 50, 3: 120 - 75}),
    ],
)
def test_allocation_rules_and_net_loss(fm, flags, expected):
    assert fm(*flags).code == 0
    assert sampled() == pytest.approx(expected)


def test_gross_and_net_at_once_in_order_of_output(fm):
    fm("-a2", "-n", "net.bin", "--sort-output", data=dict(reversed(LOSSES.items())))
    assert list(sampled().items()) == sorted(BY_LEVEL.items())
    assert sampled("net.bin")[1] == 10


def test_special_samples(fm):
    fm("-a2", data={(1, 1): {-5: 500, -4: 0.25, -3: 60, -2: 9, -1: 30, 2: 25}}, samples=2)
    assert unstream(Path("out.bin").read_bytes())[1, 4] == {-5: 50, -4: 0.25, -3: 40, -1: 10, 2: 5}


def test_events_that_span_reads_run_as_they_do_singly(fm, monkeypatch):
    monkeypatch.setattr(streams, "READ_BYTES", 44)
    fm("-a2", data={(event, item): pairs for event in range(1, 30) for (_, item), pairs in LOSSES.items()})
    found = unstream(Path("out.bin").read_bytes())
    assert {key: pairs[1] for key, pairs in found.items()} == {
        (e, n): loss for e in range(1, 30) for n, loss in BY_LEVEL.items()
    }


def test_csv_losses_in_and_out(fm, cli, write):
    write("gul.csv", "event_id,item_id,sidx,loss\n7,2,1,40\n8,2,2,1\n7,1,1,80\n")
    assert cli("fm", "-a2", "-i", "gul.csv", "-o", "il.csv").code == 0
    assert pl.read_csv("il.csv").rows() == [*((7, output, 1, loss) for output, loss in BY_LEVEL.items()), (8, 2, 2, 1)]


def test_binary_files(fm, write):
    for name, form in [("fm_programme", "3i"), ("fm_xref", "3i"), ("fm_policytc", "4i"), ("fm_profile", "2i8f")]:
        rows = pl.read_csv(f"input/{name}.csv")
        rows = rows.select("level_id", "agg_id", "layer_id", "profile_id") if name == "fm_policytc" else rows
        write(f"input/{name}.bin", b"".join(struct.pack("<" + form, *row) for row in rows.rows()))
        Path(f"input/{name}.csv").unlink()
    fm("-a2")
    assert sampled() == BY_LEVEL
    assert paid(op("Programme", path="input"), losses(80, 40, Day=[1, 1], item_id=[1, 2])) == near([75])


def test_the_specifications_own_tables(cli, write):
    write(
        "p/fm_programme.csv",
        "prog_id,from_agg_id,level_id,to_agg_id\n1,1,1,1\n1,2,1,1\n1,3,1,1\n1,4,1,2\n1,1,2,1\n1,2,2,1\n",
    )
    write("p/fm_policytc.csv", "prog_id,layer_id,level_id,agg_id,policytc_id\n1,1,1,1,1\n1,1,1,2,2\n1,1,2,1,3\n")
    profiles = '1,1,1,"1,000,000","1,000",\n2,1,1,"18,000","2,000",\n3,2,1,"1,000,000","1,000",0.1\n'
    write("p/fm_profile.csv", "policytc_id,calcrule_id,ccy_id,limit,deductible,share_prop_of_lim\n" + profiles)
    amounts = {1: [100_000, 10_000, 2500, 400], 2: [90_000, 15_000, 3000, 500]}
    write(
        "gul.csv",
        "event_id,item_id,idx,gul\n"
        + "".join(f"{e},{n},1,{x}\n" for e in amounts for n, x in enumerate(amounts[e], 1)),
    )
    assert cli("fm", "-p", "p", "-i", "gul.csv", "-o", "il.csv").code == 0
    assert pl.read_csv("il.csv").rows() == [
        near((1, 1, 1, 0.1 * (112_500 - 2000))),
        near((2, 1, 1, 0.1 * (108_000 - 2000))),
    ]


def test_a_coverage_with_two_perils_counts_its_tiv_once(fm, write):
    write("input/fm_programme.csv", "from_agg_id,level_id,to_agg_id\n1,1,1\n2,1,1\n")
    write("input/fm_policytc.csv", "layer_id,level_id,agg_id,profile_id\n1,1,1,1\n")
    write("input/fm_profile.csv", "profile_id,calcrule_id,deductible_1\n1,6,0.1\n")
    assert fm().refused("has no TIV")
    write("input/items.csv", "item_id,coverage_id\n1,1\n2,1\n")
    write("input/coverages.csv", "coverage_id,tiv\n1,500\n")
    fm()
    assert list(sampled().values()) == [120 - 50]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (stream(LOSSES)[:-3], ["truncated", "byte 32"]),
        (stream(LOSSES)[:-8], ["truncated"]),
        (b"", ["truncated"]),
        (b"event_id,item_id\n", ["the header is"]),
        (stream({(1, 9): {1: 5}}), ["unknown item 9"]),
        (stream({(1, 1): {2: 5}}), ["sample 2"]),
        (stream({(1, 1): {1: float("nan")}}), ["nan"]),
        (stream(LOSSES) + stream(LOSSES)[8:], ["twice"]),
    ],
)
def test_a_bad_stream_leaves_the_output_as_it_was(fm, write, data, words):
    write("out.bin", "earlier")
    assert fm("-a2", data=data).refused("in.bin", *words)
    assert Path("out.bin").read_text() == "earlier"


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("fm_policytc", "2,2,1,4", "2,2,1,9", ["line 5", "profile 9 is missing"]),
        ("fm_policytc", "1,1,2,2\n", "", ["node 2 of level 1 has no profile"]),
        ("fm_programme", "2,2,1\n", "2,2,1\n2,2,5\n", ["node 2 has two parents", "1 and 5"]),
        ("fm_programme", "2,2,1\n", "", ["item 2 does not reach level 2"]),
        ("fm_profile", "2,100", "2,77", ["line 3, profile 2", "77 is unknown"]),
        ("fm_profile", "1,12,20", "1,12,", ["profile 1", "needs deductible_1"]),
    ],
)
def test_bad_files(fm, cli, write, name, old, new, words):
    write(f"input/{name}.csv", FILES[name].replace(old, new))
    assert fm("--create-financial-structure-files").refused(f"{name}.csv", *words)
    assert cli("check", "input").refused(*words)


@pytest.mark.slow
@posix
def test_pipes(fm, tmp_path):
    piped = subprocess.run([*GRAPHFM, "fm", "-a2"], input=stream(LOSSES), capture_output=True, check=True)
    assert {key[1]: pairs[1] for key, pairs in unstream(piped.stdout).items()} == BY_LEVEL
    for event, name in enumerate("ab"):
        os.mkfifo(name)
        threading.Thread(target=(tmp_path / name).write_bytes, args=[stream({(event, 2): {1: 4}})], daemon=True).start()
    named = subprocess.run(
        [*GRAPHFM, "fm", "-i", "a", "b", "-o", "/dev/stdout"], capture_output=True, check=True, timeout=120
    )
    assert sorted(key for key, pairs in unstream(named.stdout).items() if pairs.get(1) == 4) == [(0, 4), (1, 4)]


@pytest.mark.slow
def test_a_reader_that_closes_the_pipe_causes_no_traceback(fm, write):
    write("many.bin", stream({(event, 1): {1: 80} for event in range(30_000)}))
    with subprocess.Popen(
        [*GRAPHFM, "fm", "-i", "many.bin"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.read(8)
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
    assert process.returncode == 1
