"""Sets up a virtual environment, and runs one task in it. It needs only Python, on any system.

python tasks.py demo|test|quick|format|lint|docs

The environment is .venv, or the folder that GRAPHFM_VENV names.
"""

import os
import shlex
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / os.environ.get("GRAPHFM_VENV", ".venv")
BIN = VENV / ("Scripts" if sys.platform == "win32" else "bin")
TASKS = {
    "install": [],
    "develop": [],
    "demo": ["graphfm run examples/tower.json examples/models/storms.json --trials 10000 --load sd=0.3"],
    "test": ["pytest -n auto --maxprocesses 4 --dist worksteal"],
    "quick": ["pytest -n auto --maxprocesses 4 --dist worksteal -m 'not slow'"],
    "format": ["ruff check --quiet --fix --exit-zero .", "ruff format --quiet ."],
    "docs": ["mkdocs build"],
    "lint": [
        "ruff check .",
        "ruff format --check .",
        *(f"mypy --platform {name} --cache-dir .mypy_cache/{name}" for name in ("linux", "win32", "darwin")),
        "lint-imports",
        "python tools/check_complexity.py",
    ],
}


def run(command: str) -> None:
    program, *arguments = shlex.split(command)
    # Python then warns of a file that is opened in the system's own encoding, and the tests make that an error.
    strict = {"PYTHONWARNDEFAULTENCODING": "1"} if program == "pytest" else {}
    if code := subprocess.call([BIN / program, *arguments], cwd=ROOT, env=os.environ | strict):
        sys.exit(code)


def install(is_for_developers: bool) -> None:
    stamp = VENV / (".dev-installed" if is_for_developers else ".installed")
    if stamp.exists() and stamp.stat().st_mtime >= (ROOT / "pyproject.toml").stat().st_mtime:
        return
    print(f"Installing graphfm in {VENV.name}. This takes a minute.", file=sys.stderr, flush=True)
    if not BIN.exists():
        venv.create(VENV, with_pip=True)
    extras = "dev" if is_for_developers else "report,excel"
    run(f"python -m pip install --quiet --disable-pip-version-check --editable .[{extras}]")
    for done in (VENV / ".installed", stamp):
        done.touch()


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("graphfm needs Python 3.11 or later.")
    if len(sys.argv) != 2 or sys.argv[1] not in TASKS:
        sys.exit(f"Name one task: {', '.join(TASKS)}.")
    install(sys.argv[1] not in ("install", "demo"))
    for each in TASKS[sys.argv[1]]:
        run(each)
