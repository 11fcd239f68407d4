import os
import subprocess
import sys

KERNEL = """
from napari_tv.core.jit import kernel
from .steps import (
    step,
)

@kernel
def run(x):
    return step(x)
"""
STEP = """
from napari_tv.core.jit import subroutine
from . import sizes

@subroutine
def step(x):
    return x {} sizes.SIZE
"""


def test_a_change_in_another_file_reaches_a_cached_kernel(tmp_path):
    package = tmp_path / "made"
    package.mkdir()
    (package / "kernels.py").write_text(KERNEL)

    def run(sign, size):
        (package / "steps.py").write_text(STEP.format(sign))
        (package / "sizes.py").write_text(f"SIZE = {size}")
        code = "from made.kernels import run; print(run(10), len(run.stats.cache_hits))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert run("+", 1) == ["11", "0"]
    assert run("+", 1) == ["11", "1"]
    assert run("-", 1) == ["9", "0"]
    assert run("-", 2) == ["8", "0"]
    assert len(list((tmp_path / "cache").rglob("*.nbi"))) == 1
