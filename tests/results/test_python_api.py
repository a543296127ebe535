"""What a Python user writes: typed treaties, dicts, results as ledgers, pickles, and the types themselves."""

import importlib.util
import pickle
import re
import subprocess
import sys
from dataclasses import dataclass
from datetime import date

import numpy as np
import pytest
from support import EXAMPLES, ROOT, evaluate, losses, op, paid

import graphfm as gf


def test_the_typed_treaties_are_those_of_the_schemas():
    spec = importlib.util.spec_from_file_location("make_treaties", ROOT / "tools/make_treaties.py")
    maker = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(maker)
    assert maker.source() == maker.TARGET.read_text("utf-8"), "Run tools/make_treaties.py."


def test_a_typed_treaty_works_wherever_a_dict_does():
    year = {"inception_date": date(2019, 1, 1), "expiration_date": "2020-01-01"}
    cat = gf.treaties.CatXL(**year, attachment_value=50, limit_value=100)
    graph = gf.Graph("net")
    graph.add(cat, after=graph.add(op("Scale", factor=0.75)))
    assert paid(cat, losses(120)) == [120 - 50]
    assert paid(graph, losses(120)) == [90 - 50]
    assert paid(gf.treaties.Inuring(stages=[[gf.treaties.Layer(share=0.25)], [cat]]), losses(120)) == [30 + 40]


def test_evaluate_takes_templates_and_a_result(template):
    folder = template('{"_schema": "OccurrenceLimit_1.0", "limit": {{ cap }}}')
    first = evaluate(op("Mine", cap=60), losses(100), trials=4, templates=folder)
    assert gf.evaluate(op("Layer", attachment_value=20), first).metrics().results[0].loss == (60 - 20) / 4


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_ledger_and_a_result_pickle(tmp_path, suffix):
    path = tmp_path / f"l.{suffix}"
    getattr(losses(100, 30), f"write_{suffix}")(path)
    ledger = pickle.loads(pickle.dumps(gf.read_ledger(path, 2)))
    result = gf.evaluate(op("Layer", limit_value=50), ledger)
    assert result.metrics().results[0].loss == (50 + 30) / 2
    again = pickle.loads(pickle.dumps(result))
    assert again.metrics().results[0].loss == (50 + 30) / 2
    assert again.to_polars()["Value"].to_list() == [-50, -30]


def test_metrics_iterate_print_and_plot():
    book = [op("Layer", id="low", limit_value=40), op("Layer", id="high", attachment_value=40)]
    metrics = evaluate(book, losses(100), trials=2).metrics(2)
    assert [(each.id, each.tail[0].aep) for each in metrics] == [("low", 40), ("high", 60)]
    assert re.search(r"high +0.00 +30.00", repr(metrics))
    axes = metrics.plot()
    drawn = {
        text.get_text(): list(line.get_ydata()) for text, line in zip(axes.get_legend().texts, axes.lines, strict=True)
    }
    assert (drawn["low"], drawn["high"]) == ([40], [60])


@dataclass(frozen=True)
class InRegion(gf.ops.CustomOperation):
    region: str

    def needs_columns(self):
        return ["Region"]

    def apply(self, occurrences):
        return np.where(occurrences.columns["Region"] == self.region, occurrences.value, 0.0)


def test_a_custom_operation_reads_columns():
    graph = gf.Graph()
    graph.add(InRegion("FL"))
    assert paid(graph, losses(10, 20, 40, Day=[1, 1, 2], Region=["FL", "TX", "FL"])) == [10, 40]


@pytest.mark.slow
def test_the_command_line_finds_an_installed_operation(write, tmp_path):
    write("extra-1.dist-info/METADATA", "Name: extra\nVersion: 1\n")
    write("extra-1.dist-info/entry_points.txt", "[graphfm.operations]\nhalf = extra:Half\n")
    write(
        "extra.py",
        "import dataclasses, graphfm\n"
        "@dataclasses.dataclass(frozen=True)\nclass Half(graphfm.ops.CustomOperation):\n"
        "    def apply(self, occurrences): return occurrences.value / 2\n",
    )
    arguments = "run", write("m.json", op("Half")), write("l.csv", "Trial,Loss\n1,90\n"), "--trials", "1", "--json"
    ran = subprocess.run([sys.executable, "-m", "graphfm", *arguments], capture_output=True, text=True, cwd=tmp_path)
    assert '"Loss": -45' in ran.stdout, ran.stderr


@pytest.mark.slow
def test_mypy_accepts_the_docs_and_rejects_nonsense(write, tmp_path):
    block = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    files = [write(f"page_{n}.py", "".join(block.findall(page.read_text("utf-8")))) for n, page in enumerate(pages)]
    wrong = [
        "gf.evaluate(42)",
        "gf.evaluate('m.json', 42)",
        "gf.treaties.Layer(limit=1)",
        "gf.treaties.Layer(share='1')",
    ]
    files += [write("wrong.py", "\n".join(["import graphfm as gf", *wrong])), EXAMPLES / "custom_graph.py"]
    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent", f"--cache-dir={tmp_path}/cache"]
    ran = subprocess.run([sys.executable, "-m", "mypy", *flags, *files], capture_output=True, text=True, cwd=ROOT)
    faults = set(re.findall(r"(\w+)\.py:(\d+): error", ran.stdout))
    assert faults == {("wrong", str(line)) for line in range(2, len(wrong) + 2)}, ran.stdout + ran.stderr


def test_add_takes_edges_and_a_forgotten_one_gets_a_warning():
    graph = gf.Graph()
    gross = graph.add(gf.ops.LossSet())
    graph.add(gf.ops.Scale(0.25), gross, id="qs")
    graph.add(gf.ops.OccurrenceAttachment(50), [gross, {"from": "qs", "scale_value": -1}])
    graph.add(gf.ops.OccurrenceLimit(1), [])
    assert paid(graph, losses(100), strict=True) == [100 - 25 - 50 + 1]
    graph.add(gf.ops.OccurrenceLimit(2), id="lost")
    with pytest.raises(gf.InputError, match="'lost' has no edge"):
        paid(graph, losses(100), strict=True)
