"""What Windows needs, as far as any system can show it."""

import subprocess
from pathlib import Path

import pytest
from support import EVERYTHING, GRAPHFM, op

from graphfm.files import atomic
from graphfm.messages import show_time

ROWS = "Trial,Loss\n1,5\n"


@pytest.mark.slow
@pytest.mark.parametrize(("source", "target"), [("-", "-"), ("/dev/stdin", "/dev/stdout")])
def test_standard_input_and_output_need_no_device(write, tmp_path, source, target):
    command = [*GRAPHFM, "run", write("m.json", EVERYTHING), source, "--trials", "1", "-o", target]
    ran = subprocess.run(command, input=ROWS.encode(), capture_output=True, check=True, cwd=tmp_path)
    assert ran.stdout == b"Trial,Time,Type,Value\n1,0.0,Loss,-5.0\n" and b"Mean over" in ran.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["m.json"]


def test_a_file_that_excel_has_open_is_named_before_anything_is_replaced(cli, write, monkeypatch):
    def locked(path, mode="r", *rest, **options):
        if path.name == "figures.csv" and mode == "r+b":
            raise PermissionError(13, "The file is being used by another process")
        return opened(path, mode, *rest, **options)

    opened, earlier = Path.open, [write(name, "earlier") for name in ("rows.csv", "figures.csv")]
    monkeypatch.setattr(atomic, "LOCKS_FILES", True)
    monkeypatch.setattr(Path, "open", locked)
    ran = cli("run", write("m.json", EVERYTHING), write("l.csv", ROWS), "-o", "rows.csv", "--figures", "figures.csv")
    assert ran.refused("figures.csv", "open in another program")
    assert [file.read_text() for file in earlier] == ["earlier", "earlier"]


def test_an_empty_folder_takes_an_output_without_being_replaced(cli, write, tmp_path, monkeypatch):
    def as_on_windows(path, target):
        assert not Path(target).is_dir()
        return replace(path, target)

    replace = Path.replace
    monkeypatch.setattr(Path, "replace", as_on_windows)
    (tmp_path / "parts").mkdir()
    assert cli("run", write("m.json", EVERYTHING), write("l.csv", ROWS), "-o", "parts/").code == 0
    assert len(list(tmp_path.glob("parts/*.parquet"))) == 1


def test_a_model_with_backslashes_runs_anywhere(cli, write):
    write("data/l.csv", ROWS)
    ran = cli("run", write("m.json", op("Layer", losses="data\\l.csv")), "--json")
    assert ran.json["results"][0]["mean"]["Loss"] == -5


def test_a_time_past_the_year_3000_is_shown():
    assert show_time(32_503_680_000 + 2 * 365 * 86_400) == "3002-01-01"
