"""Compiling and caching."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np

import diffzag
from diffzag.engine.jit import borrowed
from diffzag.engine.pairing.mod2.basis import Columns

# Lets the engine be imported without the layer and torch.
PACKAGE = """
import sys, types, numpy
sys.modules["diffzag"] = package = types.ModuleType("diffzag")
package.__path__ = ["."]
"""
SMALL_KERNEL = """
from diffzag.engine.events.close_pairs.cell_list import _ranges
print(_ranges(numpy.eye(3))[1].all(), len(_ranges.stats.cache_hits))
"""
HELPER = """
from diffzag.engine.jit import step
@step
def scaled(x):
    return {factor} * x
"""
CALLER = """
from diffzag.engine.helper import scaled
from diffzag.engine.jit import kernel
@kernel
def call(x):
    return scaled(x)
"""


def run(folder, script=SMALL_KERNEL):
    """With no writable folder for the cache, other than the engine's own `__pycache__`."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], os.devnull)
    done = subprocess.run([sys.executable, "-c", PACKAGE + script], cwd=folder, env=env, capture_output=True, text=True)
    return done.stdout.split(), done.stderr.count("compiling the engine")


def copy_engine(folder):
    shutil.copytree(Path(diffzag.__file__).parent / "engine", folder / "engine", ignore=lambda *_: ["__pycache__"])


def test_the_first_start_says_that_it_compiles_and_the_second_uses_the_cache(tmp_path):
    copy_engine(tmp_path)
    assert run(tmp_path) == (["True", "0"], 1)
    assert run(tmp_path) == (["True", "1"], 0)


def test_an_installation_with_nowhere_to_cache(tmp_path):
    copy_engine(tmp_path)
    for package in list(tmp_path.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()  # Unlike a permission, a file in the way also stops root.
    assert run(tmp_path) == run(tmp_path) == (["True", "0"], 1)


def test_an_edit_to_a_helper_in_another_file_reaches_the_cached_kernel(tmp_path):
    copy_engine(tmp_path)
    (tmp_path / "engine/caller.py").write_text(CALLER)
    for factor in (2, 3):
        (tmp_path / "engine/helper.py").write_text(HELPER.format(factor=factor) + "#" * factor)
        assert run(tmp_path, "from diffzag.engine.caller import call; print(call(10))")[0] == [str(10 * factor)]
        assert len(list(tmp_path.rglob("caller.*.nbi"))) == 1  # The stale files are gone.


def test_borrowed_arrays_share_memory_and_keep_their_type():
    @numba.njit
    def fill(chains, scale):
        same, factor = borrowed((chains, scale))
        same.entries[same.ends[1] :] = factor

    chains = Columns(np.array([0, 1]), np.zeros(3, np.int32))
    fill(chains, 7)
    assert chains.entries.tolist() == [0, 7, 7]


def test_a_kernel_outside_the_engine_is_announced_and_leaves_the_collector_as_it_was(tmp_path):
    copy_engine(tmp_path)
    (tmp_path / "engine/helper.py").write_text(HELPER.format(factor=2))
    (tmp_path / "elsewhere.py").write_text(CALLER)
    script = "import gc; from diffzag.elsewhere import call; call(0); print(gc.isenabled())"
    assert run(tmp_path, script + "; gc.disable(); call(0.5); print(gc.isenabled())") == (["True", "False"], 1)
