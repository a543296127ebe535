"""A roll-up's folder is whole or is refused, and a save loses nothing."""

import json
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support import EXAMPLES, FHCF, GRAPHFM, op, posix

import graphfm as gf

RUN = ("run", "m.json", "l.csv", "--trials", 2)


@pytest.fixture
def folder(cli, write, tmp_path):
    write("m.json", [op("Layer", premium_value=3)])
    write("l.csv", "Trial,Loss\n1,10\n")
    assert cli(*RUN, "--save", "r").code == 0
    return tmp_path / "r"


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["cut", "edited", "missing"])
def test_any_damaged_file_is_refused_by_name(cli, folder, damage):
    for file, content in contents(folder).items():
        edited = (
            content.replace(b'"trials": 2', b'"trials": 3')
            if file.suffix == ".json"
            else content[:9] + b"?" + content[10:]
        )
        if damage == "missing":
            file.unlink()
        else:
            file.write_bytes(content[:-9] if damage == "cut" else edited)
        for command in [("metrics", "r"), ("check", "r"), (*RUN, "--against", "r")]:
            assert cli(*command).refused("roll-up r is damaged", file.relative_to(folder).as_posix())
        file.write_bytes(content)


def test_a_later_format_is_refused_and_other_line_ends_are_not(cli, folder):
    record = json.loads((folder / "record.json").read_text("utf-8"))
    (folder / "record.json").write_bytes(json.dumps(record, indent=4).replace("\n", "\r\n").encode())
    assert cli("metrics", "r").code == 0
    (folder / "record.json").write_text(json.dumps(record | {"format_version": 2}), "utf-8")
    assert cli("metrics", "r").refused("format 2", "Upgrade")
    assert cli(*RUN, "--save", "r").refused("no whole roll-up")


@pytest.mark.slow
def test_a_save_replaces_a_rollup_and_nothing_else(cli, write, folder, tmp_path):
    write("l.csv", "Trial,Loss\n1,30\n")
    assert cli(*RUN, "--save", "r").code == 0
    assert gf.read_rollup(folder).metrics().book.loss == 15
    write("r/notes.txt", "mine")
    write("other/record.json", {})
    write("file", "mine")
    before = contents(tmp_path)
    assert cli(*RUN, "--save", "r").refused("notes.txt")
    assert cli(*RUN, "--save", "other").refused("other", "no whole roll-up")
    assert cli(*RUN, "--save", "file").refused("file")
    assert cli(*RUN, "--save", ".").refused("no whole roll-up")
    assert contents(tmp_path) == before
    (folder / "notes.txt").unlink()
    assert cli(*RUN, "--save", "r", "-o", "r/rows.csv").code == 2
    assert cli("metrics", "r", "--figures", "r/series.parquet").code == 2


def test_the_old_folder_is_put_back_if_the_new_one_cannot_follow(cli, folder, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    before = contents(folder)
    monkeypatch.setattr(Path, "replace", interrupted)
    assert cli(*RUN, "--save", "r").code == 130
    assert contents(folder) == before and not list(folder.parent.glob(".graphfm-*"))


@pytest.mark.slow
@posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM", "SIGINT"])
def test_a_signal_leaves_the_earlier_rollup(write, folder, name):
    def interruptible():
        signal.signal(signal.Signals[name], signal.SIG_DFL)

    before = contents(folder)
    write("e.csv", "EventId,Rate,Loss\n1,1,10\n")
    command = [*GRAPHFM, "run", "m.json", "e.csv", "--trials", "20000000", "--save", "r"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=interruptible) as process:
        while not list(folder.parent.glob(".graphfm-*/r")):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.Signals[name])
        said = [line for line in process.stderr.read().decode().splitlines() if not line.startswith("note:")]
    assert said == [f"error: stopped by {name}. No output file is half written."]
    assert contents(folder) == before and not list(folder.parent.glob(".graphfm-*"))


@pytest.mark.slow
@posix
@pytest.mark.parametrize("output", [("--save", "r"), ("-o", "parts/"), ("-o", "o.parquet"), ("--ept", "e.parquet")])
@pytest.mark.parametrize("room", [100, 3000])
def test_a_full_disk_leaves_the_earlier_rollup(write, folder, output, room):
    def no_room():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    write("m.json", [FHCF | {"occurrence_attachment_value": n} for n in range(0, 4000, 100)])
    before = contents(folder.parent)
    command = [*GRAPHFM, "run", "m.json", EXAMPLES / "losses.csv", "--trials", "1000", *output]
    ran = subprocess.run(command, capture_output=True, encoding="utf-8", preexec_fn=no_room)
    (said,) = (line for line in ran.stderr.splitlines() if not line.startswith("note:"))
    assert ran.returncode == 1 and said.endswith("No output file was changed.")
    assert contents(folder.parent) == before
