import json
import math
import random
import shlex
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from random_books import BOOK, A, B
from support import op

from graphfm.cli.main import run
from graphfm.jit import Kernel

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate, Phase.shrink],
)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name == "test_docs.py":
            item.add_marker(pytest.mark.slow)


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        """Bad input: exit 2, with a message that has all of `words`."""
        assert self.code == 2, self
        for word in words:
            assert word in self.err, self.err
        return True

    def warned(self, *words):
        """Exit 0, with one warning that has all of `words`."""
        assert self.code == 0, self
        warnings = [line for line in self.err.splitlines() if line.startswith("warning:")]
        assert sum(all(word in line for word in words) for line in warnings) == 1, self.err
        return True


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in a folder of its own."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        return Ran(run([str(argument) for argument in arguments]), *capsys.readouterr())

    return call


@pytest.fixture
def write(tmp_path):
    """Writes text, bytes or JSON under the test's folder."""

    def call(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return call


@pytest.fixture
def template(write):
    """Writes a kind of contract, and gives its folder."""

    def make(text, schema=None, name="Mine"):
        if schema:
            write(f"t/{name}_1.0.schema.json", schema)
        return write(f"t/{name}_1.0.json.j2", text).parent

    return make


@pytest.fixture
def small_book(cli, write):
    """Event 7 costs A 80 and B 60 in trial 1, and the retro pays 40 of it. Event 9 costs A 90 in trial 2."""
    write("a.csv", A), write("b.csv", B)
    return write("m.json", BOOK).name


@pytest.fixture
def typed(cli, write, small_book):
    """Runs a command as it is typed, beside the small book m.json, one layer in x.json, and the files given.

    If it names the roll-up `kept`, the small book is saved there first.
    """

    def call(command, files):
        for name, content in ({"x.json": op("Layer", id="x", limit_value=50)} | files).items():
            write(name, content)
        words = shlex.split(command)
        if "kept" in words:
            assert cli("run", small_book, "--trials", 2, "--save", "kept").code == 0
        return cli(*words)

    return call


def arrays_in(value):
    if isinstance(value, tuple):
        return [array for each in value for array in arrays_in(each)]
    return [value] if isinstance(value, np.ndarray) else []


@pytest.fixture(autouse=True)
def both_ways(monkeypatch):
    """Kernels run compiled. Some small calls in every test also run as plain Python, and must give the same."""
    chance, checked = random.Random(0), dict[Kernel, int]()

    def call(kernel, *arguments):
        arrays = arrays_in(arguments)
        is_small = kernel.cost < math.inf and sum(array.size for array in arrays) < 5000
        if not is_small or chance.random() * checked.get(kernel, 0) ** 2 > 9:
            return kernel.ready()(*arguments)
        checked[kernel] = checked.get(kernel, 0) + 1
        arrays = [array for array in arrays if array.flags.writeable]
        before = [array.copy() for array in arrays]
        count = kernel.plain(*arguments)
        plain = [array.copy() for array in arrays]
        for array, saved in zip(arrays, before, strict=True):
            if array.tobytes() != saved.tobytes():
                array[...] = saved
        assert kernel.ready()(*arguments) == count, kernel.function
        for array, expected in zip(arrays, plain, strict=True):
            np.testing.assert_array_equal(array, expected, kernel.function.__name__)
        return count

    monkeypatch.setattr(Kernel, "__call__", call)
    monkeypatch.setattr("graphfm.compiler._say", lambda _: None)  # Or whichever test came first would have a note.


@pytest.fixture(autouse=True)
def quiet_libraries(monkeypatch):
    """This process checks graphfm's encodings. In those that tests start, libraries would warn of their own."""
    monkeypatch.delenv("PYTHONWARNDEFAULTENCODING", raising=False)
