"""Prints constraints for pip that hold each library at the lowest version that pyproject.toml allows."""

import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
extras = (each for name, each in project["optional-dependencies"].items() if name not in ("test", "dev"))
for requirement in chain(project["dependencies"], *extras):
    print(requirement.replace(">=", "=="))
