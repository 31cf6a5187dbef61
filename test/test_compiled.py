"""Machine code is never older than a source that went into it."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import safe_cbf_ros

USER = """
from .compiled import compiled
from .relay import (
    FACTOR,
)


@compiled
def scaled(x):
    return FACTOR * x
"""


@pytest.mark.parametrize("relay", ["from .deep.value import FACTOR", "from .deep import FACTOR"])
def test_an_edit_to_a_constant_in_a_file_with_no_compiled_code_takes_effect(relay, tmp_path):
    package = tmp_path / "toy"
    (package / "deep").mkdir(parents=True)
    shutil.copy(Path(safe_cbf_ros.__file__).with_name("compiled.py"), package)
    (package / "user.py").write_text(USER)
    (package / "relay.py").write_text(relay)
    (package / "deep" / "__init__.py").write_text("from . import value\nFACTOR = value.FACTOR")
    script = "from toy.user import scaled; print(scaled(1), sum(scaled.stats.cache_hits.values()))"

    def run(factor):
        (package / "deep" / "value.py").write_text(f"FACTOR = {factor}")
        command, env = [sys.executable, "-B", "-c", script], {"XDG_CACHE_HOME": str(tmp_path)}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).split()

    assert [run(2), run(2), run(3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
