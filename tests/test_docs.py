"""The docs, followed to the letter in an empty folder with the examples beside them.

A block whose fence names a file is saved as that file. `sh` and `python` blocks are run, and a `text` block after one
must be in its output.
"""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT, posix

import graphfm as gf

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@posix
def test_a_page_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch, write):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    text, names, output = page.read_text("utf-8"), {}, None
    for language, file, body in BLOCK.findall(text):
        if file:
            write(file, body)
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
        elif language == "sh":
            ran = subprocess.run(["bash", "-euo", "pipefail", "-c", body], capture_output=True, text=True)
            assert ran.returncode == 0 and "warning:" not in ran.stderr, body + ran.stderr
            output = ran.stdout
        elif language == "text" and output is not None:
            assert body in output
    for link, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", text):
        target = page.parent / (link or page.name)
        assert target.exists(), link
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_examples_for_contributors_work():
    names = {}
    for block in re.findall(r"^ +```python\n(.*?)^ +```", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.M | re.S):
        exec(textwrap.dedent(block), names)
    ledger = names["open_steady"]("steady", 70.0, names["ReadOptions"](trials=5))
    data = gf.evaluate({"_schema": "Layer_1.0", "attachment_value": 50}, ledger).rollup().data
    assert [names["chance_above"](data, amount) for amount in (19, 20)] == [1, 0]


def test_the_api_page_lists_every_public_name():
    table = (ROOT / "docs/reference/api.md").read_text()
    assert set(re.findall(r"^\| `(\w+)", table, re.MULTILINE)) == set(gf.__all__)
    assert all(getattr(gf, name).__doc__ for name in gf.__all__)


def test_the_examples_losses_are_those_of_their_script(tmp_path):
    copy = shutil.copytree(
        EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("*losses.csv", "book", "oasis_run")
    )
    subprocess.run([sys.executable, copy / "make_losses.py"], check=True)
    assert all(path.read_bytes() == (EXAMPLES / path.relative_to(copy)).read_bytes() for path in copy.rglob("*.csv"))
