"""The cache of compiled kernels, in a copy of the solver's lowest layers with two small kernels added."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import solver

IMPORTS = "from solver.kernels.simd import compiled, lanes\n"
INNER = f"{IMPORTS}@compiled\ndef inner(array):\n    return lanes(array)\n"
OUTER = f"""{IMPORTS}from solver.kernels.inner import inner
@compiled
def outer(array):
    return inner(array)
"""
CALL = """
import numpy as np
from solver.kernels.outer import outer
print(outer(np.zeros(1)), "loaded" if outer.stats.cache_hits else "compiled")
"""


@pytest.fixture
def kernels(tmp_path):
    shutil.copytree(
        Path(solver.__file__).parent, tmp_path / "solver", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "solver/kernels/inner.py").write_text(INNER)
    (tmp_path / "solver/kernels/outer.py").write_text(OUTER)
    return tmp_path / "solver/kernels"


def call(kernels, *, read_only=False, **variables):
    """The kernel's result, where its code came from, and whether there was a warning."""
    home, command = kernels.parents[1], [sys.executable, "-B", "-c", CALL]
    if read_only and os.geteuid() == 0:  # Otherwise root writes anywhere.
        command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override", *command]
    folders = [home, *(path for path in home.rglob("*") if path.is_dir())]
    for folder in folders if read_only else ():
        folder.chmod(0o500)
    try:
        env = {"HOME": str(home), "PATH": os.environ["PATH"], **variables}
        result = subprocess.run(command, cwd=home, env=env, capture_output=True, text=True)
    finally:
        for folder in folders:
            folder.chmod(0o700)
    assert result.returncode == 0, result.stderr
    return *result.stdout.split(), result.stderr.count("NUMBA_CACHE_DIR")


def test_a_change_to_what_a_kernel_calls_compiles_it_again(kernels):
    def edit(name, old, new):
        (kernels / name).write_text((kernels / name).read_text().replace(old, new))

    assert call(kernels) == ("4", "compiled", 0)
    edit("threads.py", "import os", "import  os")
    assert call(kernels) == ("4", "loaded", 0)
    edit("simd.py", "CACHE_LINE = 32,", "CACHE_LINE = 16,")
    assert call(kernels) == ("2", "compiled", 0)
    edit("inner.py", "return lanes", "return 5 * lanes")
    assert call(kernels) == ("10", "compiled", 0)


@pytest.mark.parametrize("own_folder", [False, True])
def test_a_read_only_root_compiles_in_memory_or_reads_the_cache_that_it_has(kernels, own_folder, tmp_path):
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if own_folder else {}
    assert call(kernels, read_only=True, **variables) == ("4", "compiled", 1)
    call(kernels, **variables)
    assert call(kernels, read_only=True, **variables) == ("4", "loaded", 0)


def test_a_damaged_cache_is_replaced(kernels):
    call(kernels)
    for file in kernels.glob("__pycache__/*.nb?"):
        file.write_bytes(bytes(100))
    assert [call(kernels), call(kernels)] == [("4", "compiled", 0), ("4", "loaded", 0)]
