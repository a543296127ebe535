"""Pictures and the report, in a real browser. Users' markup must stay text."""

import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright
from support import EXAMPLES, FHCF, GRAPHFM, chain, evaluate, losses, op

import graphfm as gf

MARKUP = '<script>document.title="x"</script>[b]\\N $a$'
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


@pytest.fixture(params=["Graphviz", "own layout"])
def layout(request, monkeypatch):
    if request.param == "own layout":
        monkeypatch.setenv("PATH", "")
    elif not shutil.which("dot"):
        pytest.skip("Graphviz is not installed")


def test_the_picture_has_every_vertex_and_markup_as_text(layout):
    name = '<b a="1">&amp;\\N'
    graph = gf.load_model(
        {"vertices": [op("LossSet", id=name), FHCF], "edges": [{"from": 0, "to": 1, "scale_value": -1}]}
    )
    texts = [text.text for text in ElementTree.fromstring(graph._repr_svg_()).iter("{http://www.w3.org/2000/svg}text")]
    assert {vertex.id for vertex in graph.vertices} | {"times -1"} <= set(texts)


def test_markup_stays_text_in_mermaid_dot_and_the_terminal(cli, write):
    write("m.json", [op("Layer", id=MARKUP + "\x1b[2J")])
    assert "<script" not in cli("expand", "m.json", "--format", "mermaid").out
    assert r"title=\"x\"" in cli("expand", "m.json", "--format", "dot").out
    losses(5, Region=["[red]x\x07"]).write_csv("l.csv")
    for shown in (
        cli("run", "m.json", "l.csv", "--by", "Region").out,
        cli("explain", "m.json", "l.csv", "--trial", 1).out,
    ):
        assert MARKUP + r"\x1b[2J" in shown and "\x1b" not in shown and "\x07" not in shown


@pytest.mark.slow
def test_the_reports_figures(tmp_path):
    layer = op("Layer", attachment_value=100, limit_value=200, premium_value=160)
    evaluate(layer, losses(150, 400), trials=2).report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    cards = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page))
    # One trial of two loses 550, and cedes 50 + 200 of that.
    assert [cards[name] for name in ("Mean loss", "Pure premium", "Gross 1 in 2 AEP")] == ["125", "125", "250"]
    assert [cards[name] for name in ("Loss ratio", "Attaches", "Rate on line")] == ["78.1%", "50%", "80%"]
    assert "200 xs 100" in page and "attachment_value" not in page.partition("The graph of operations")[0]


@pytest.mark.slow
@pytest.mark.skipif(not (BROWSER or os.environ.get("CI")), reason="Chromium is not installed")
def test_the_report_in_a_browser(tmp_path):
    book = [FHCF | {"id": MARKUP}, *(FHCF | {"occurrence_attachment_value": 20 * n} for n in range(999))]
    gf.evaluate(book, EXAMPLES / "losses.csv", trials=1000).report(tmp_path / "book.html")
    evaluate(FHCF, losses(90_000, Region=[MARKUP])).report(tmp_path / "one.html", by="Region")
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=BROWSER).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        for name, width in [(name, width) for name in ("book.html", "one.html") for width in (1280, 375)]:
            page.set_viewport_size({"width": width, "height": 800})
            page.goto((tmp_path / name).as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("document.documentElement.scrollHeight") < 6000
            assert MARKUP in page.inner_text("body") and page.locator("script").count() == 0
            assert page.locator(".charts svg").first.is_visible()
            assert not page.locator(".picture svg").first.is_visible()
            page.get_by_text("The graph of operations").click()
            assert page.locator(".picture svg").first.is_visible()
    assert all(url.startswith("file:") for url in requests)


@pytest.mark.slow
def test_svg_is_utf8_whatever_the_terminal(write):
    command = [*GRAPHFM, "expand", write("m.json", chain(op("Scale", id="Zürich €", factor=2))), "--format", "svg"]
    drawn = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert "Zürich €" in "".join(ElementTree.fromstring(drawn.stdout).itertext())
