"""Running the `train` command from tests, and reading what it wrote."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import torch

from diffzag.training.runner import main

TESTS = Path(__file__).parent


def arguments(folder, *overrides):
    """The command line of a run or sweep into `folder`, with no dashboard unless asked, and the tests' experiments."""
    flags = [word for word in overrides if word.startswith("-")]
    settings = [word for word in overrides if word not in flags]
    if not any(word.startswith("logger=") for word in settings):
        settings.append("logger=none")
    key = "hydra.sweep.dir" if "-m" in flags else "hydra.run.dir"
    return [*flags, "--config-dir", str(TESTS / "training/conf"), *settings, f"{key}='{folder}'"]


def train(parent, *overrides, status=0):
    """Train in this process, in a new folder under `parent`, check the exit status, and return the folder."""
    parent = Path(parent)
    folder = parent / f"run{len(list(parent.glob('run*')))}"
    assert main(arguments(folder, *overrides)) == status
    return folder


def start(folder, *overrides):
    """Start `python train.py` in a process group of its own, with its output piped."""
    return subprocess.Popen(
        [sys.executable, TESTS.parent / "train.py", *arguments(folder, *overrides)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def read_json(path):
    return json.loads(Path(path).read_text())


def read_csv(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def read_checkpoint(folder):
    return torch.load(folder / "checkpoints/last.ckpt", weights_only=True)


def assert_same_result(folder, expected):
    """Two runs agree to the last bit in their metrics, history, weights and optimiser."""
    for name in ("metrics.json", "history.csv"):
        assert (folder / name).read_text() == (expected / name).read_text()
    ours, theirs = read_checkpoint(folder), read_checkpoint(expected)
    assert ours["global_step"] == theirs["global_step"]
    torch.testing.assert_close(ours["state_dict"], theirs["state_dict"], rtol=0, atol=0)
    for one, other in zip(ours["optimizer_states"], theirs["optimizer_states"], strict=True):
        torch.testing.assert_close(one["state"], other["state"], rtol=0, atol=0)
        assert one["param_groups"] == other["param_groups"]
