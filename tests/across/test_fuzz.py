"""Damaged input gives a result or a clear error."""

import os
import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.slow
def test_damaged_input_gives_a_result_or_a_clear_error(tmp_path):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    ran = subprocess.run(
        [sys.executable, ROOT / "tests/fuzz.py", tmp_path, "300"], capture_output=True, text=True, env=checked
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    kinds = "fm", "stream", "table", "template"
    assert ran.stdout.strip() == str([(kind, end) for kind in kinds for end in ("error", "result")])
