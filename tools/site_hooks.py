"""For MkDocs: adds the README, CONTRIBUTING.md and the API to the site, and adapts what is written for a git host."""

import re
from pathlib import Path

from mkdocs.structure.files import File

import graphfm

ROOT = Path(__file__).resolve().parent.parent
FROM_ROOT = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
MODULES = {"ops": "graph.ops"}


def on_files(files, config):
    for name, page in FROM_ROOT.items():
        text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, page, content=text))
    entries = "".join(f"::: graphfm.{MODULES.get(name, name)}\n\n" for name in graphfm.__all__)
    files.append(File.generated(config, "reference/docstrings.md", content=f"# Functions and classes\n\n{entries}"))
    return files


def on_page_markdown(markdown, page, **_):
    to_top = "../" * page.file.src_uri.count("/")
    for name, own in FROM_ROOT.items():
        markdown = re.sub(rf"\]\((\.\./)*{name}", f"]({to_top}{own}", markdown)
    # A fence that names its file, as in ```csv limits.csv, gets that as its title.
    return re.sub(r"^```(\w+) (\S+)$", r'```\1 title="\2"', markdown, flags=re.MULTILINE)
