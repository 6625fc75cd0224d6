"""What `import diffzag` loads, and when."""

import subprocess
import sys
from pathlib import Path

SAVED = Path(__file__).parent / "stored/objects2/cycles.pt"


def printed(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()


def test_it_needs_no_arguments_and_waits_for_no_library():
    loaded = printed("import sys; del sys.argv, sys.orig_argv; import diffzag.cli; print(*sys.modules)")
    assert "diffzag" in loaded
    assert not {"torch", "numba", "numpy"} & set(loaded)


def test_the_layer_loads_no_framework():
    script = "import sys; sys.argv = []; import diffzag._torch.checks; from diffzag import *"
    loaded = printed(f"{script}; print(*dir(), *sys.modules)")
    assert {"rips_zigzag", "torch"} < set(loaded)
    assert not {"lightning", "hydra", "wandb", "matplotlib", "pandas", "torch._dynamo"} & set(loaded)


def test_a_look_for_torch_before_its_import_does_not_stop_barcodes_from_loading():
    script = f"""
import importlib.util, sys, diffzag
importlib.util.find_spec("torch")
import torch
print(len(torch.load({str(SAVED)!r})))
print(type(torch.__spec__.loader).__module__.startswith("diffzag"), "knn_zigzag" in dir(diffzag))
"""
    assert printed(script) == ["6", "False", "True"]
