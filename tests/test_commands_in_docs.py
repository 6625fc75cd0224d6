"""The shell commands of the README and the docs run, page by page and in order, with training cut short."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from tudataset_files import rings_and_paths

from diffzag.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text(encoding="utf-8") for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}
# These install or upload. W&B's sweep and agent run in tests/training/test_workspace.py.
NOT_RUN = ("pip", "wandb", "bash")


def commands(text):
    lines = "".join(re.findall(r"```sh\n(.*?)```", text, flags=re.DOTALL)).replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def shortened(words):
    """The same job in this process, with two steps, seeds and splits at most, and two values of each swept setting."""
    kept = []
    for word in words:
        key, _, value = word.partition("=")
        if key in ("num_seeds", "splits"):
            word = f"{key}={min(int(value), 2)}"
        elif re.fullmatch(r"[\w.]+(,[\w.]+)+", value):
            word = f"{key}={','.join(value.split(',')[:2])}"
        if key not in ("steps", "launcher"):
            kept.append(word)
    if "--help" in words:
        return kept
    experiment = next((word for word in words if word.startswith("experiment=")), "")
    small = ["steps=2", "figures=false"]
    if "figure_eights" in experiment or "temporal_graphs" in experiment:
        small += ["reader.epochs=1", "num_seeds=1", "callbacks=minimal", "splits=1"]
        small += ["data.examples=20"] * ("figure_eights" in experiment)
    if "labelled" in experiment:
        small += ["data.folds=2", "data.batch_size=2", "callbacks=minimal", "logger=none"]
    return [*kept, *small]


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if commands(text)])
def test_a_pages_commands_run(tmp_path, monkeypatch, request, name):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    rings_and_paths(tmp_path / "infectious_ct1")
    for code, file in re.findall(r"```\w+\n((?:# @package.*\n)?# ([\w/]+\.(?:py|yaml))\b[^`]*)```", PAGES[name]):
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(code)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(filter(os.path.isabs, sys.path)))
    if "diffzag dashboard" in "\n".join(map(" ".join, commands(PAGES[name]))):
        request.getfixturevalue("server")

    for words in commands(PAGES[name]):
        match words:
            case ["python", "train.py", *rest] | ["diffzag", "train", *rest]:
                assert main(["train", *shortened(rest)]) == 0, words
            case ["diffzag", "contacts" | "trajectories" | "field", file, *_] if not file.startswith("examples/"):
                continue  # a file of the reader's own
            case ["diffzag", *rest]:
                assert main(rest[: rest.index(">")] if ">" in rest else rest) == 0, words
            case ["make", *rest]:
                subprocess.run(["make", "--dry-run", *rest], cwd=ROOT, check=True, capture_output=True)
            case ["python", "examples/flock_study.py", folder]:
                runpy.run_path(words[1])["write_study"](Path(folder), flocks=12)
            case ["python", script, *_]:
                assert (ROOT / script).is_file()  # examples have their own tests, and benchmarks take minutes
            case _:
                assert words[0] in NOT_RUN, words


def test_help_does_not_load_torch():
    for words in (["--help"], *([name, "--help"] for name in ("field", "train", "report", "dashboard", "predict"))):
        command = [sys.executable, "-X", "importtime", Path(sys.executable).with_name("diffzag"), *words]
        result = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "diffzag.cli" in result.stderr
        assert not re.search(r"\| +torch$", result.stderr, flags=re.MULTILINE), words
