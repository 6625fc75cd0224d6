"""The command as a part of a shell: streams, output files, help and dispatch."""

import gzip
import io
import os
import shlex
import subprocess
import sys
import threading
import types

import pytest

import diffzag
from diffzag.cli import _progress, _render, main
from diffzag.cli._parser import parse

CONTACTS = "t,i,j\n0,Zoë,b\n10,b,c\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(CONTACTS, encoding="utf-8")
    return tmp_path


def contacts(flags="", file="in.csv"):
    return main(["contacts", file, "--window", "10", *flags.split()])


def test_output_and_standard_input_give_the_same_csv(folder, monkeypatch, capsys):
    assert contacts("--output out.csv") == 0
    assert capsys.readouterr().out == ""
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CONTACTS.encode("utf-16")))))
    assert contacts(file="-") == 0
    assert capsys.readouterr().out == (folder / "out.csv").read_text(encoding="utf-8")


def test_output_keeps_links_and_permissions(folder):
    (folder / "real.csv").write_text("old")
    (folder / "real.csv").chmod(0o640)
    (folder / "link.csv").symlink_to("real.csv")
    assert contacts("--output link.csv") == 0
    assert (folder / "real.csv").read_text(encoding="utf-8").startswith("dim,birth,death")
    assert (folder / "real.csv").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("fault", ["--columns t,i", "--plot missing/bars.png", "--plot bars.png"])
def test_failure_leaves_existing_files_alone(folder, monkeypatch, fault):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_render, "figure", lambda *_: b"new")
    monkeypatch.setattr("shutil.copymode", full_disk)
    for name in ("out.csv", "bars.png"):
        (folder / name).write_text("old")
    assert contacts(f"--output out.csv {fault}") == 1
    left = {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}
    assert left == {"in.csv": CONTACTS, "out.csv": "old", "bars.png": "old"}


@pytest.mark.parametrize(
    ("flags", "words"),
    [("-o ./in.csv", "overwrite the input"), ("-o a.png --plot a.png", "overwrite"), ("-o .", "is a folder")],
)
def test_unsuitable_target_is_refused(capsys, flags, words):
    assert contacts(flags) == 1
    assert words in capsys.readouterr().err


def test_closed_pipe_is_quiet_and_the_framework_stays_unloaded(folder):
    (folder / "in.csv").write_text("t,i,j\n" + "".join(f"{k},Zoë{k},b{k}\n" for k in range(5000)), encoding="utf-8")
    command = [sys.executable, "-X", "importtime", "-m", "diffzag", "contacts", "in.csv", "--window", "10"]
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    with (
        open("err.txt", "w") as err,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=err, env=environment) as process,
    ):
        head = process.stdout.read(2000)
        process.stdout.close()
    log = (folder / "err.txt").read_text()
    assert process.returncode == 0
    assert "Zoë".encode() in head
    assert "Error" not in log
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines() if line.startswith("import time")}
    assert "pandas" in loaded
    assert not loaded & {"lightning", "pytorch_lightning", "wandb", "hydra", "matplotlib"}


@pytest.mark.parametrize("command", [[], ["contacts"], ["trajectories"], ["field"]])
def test_help_has_valid_examples_and_version_works(capsys, command):
    assert main([*command, "--help"]) == 0
    examples = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  diffzag ")]
    assert examples
    for example in examples:
        assert parse(shlex.split(example.split(">")[0])[1:]).file
    assert main([*command, "--version"]) == 0
    assert capsys.readouterr().out == f"diffzag {diffzag.__version__}\n"


@pytest.mark.parametrize(("command", "package"), [("train", "runner"), ("report", "report")])
def test_framework_commands_get_their_words_and_give_the_status(monkeypatch, command, package):
    heard = []
    module = types.SimpleNamespace(main=lambda words: heard.append(words) or 3)
    monkeypatch.setitem(sys.modules, f"diffzag.training.{package}", module)
    assert main([command, "--help", "seed=0"]) == 3
    assert heard == [["--help", "seed=0"]]


@pytest.mark.parametrize("terminal", [False, True])
def test_long_work_shows_progress(monkeypatch, terminal):
    shown = threading.Event()

    class Screen(io.StringIO):
        def isatty(self):
            return terminal

        def write(self, text):
            if "waiting ..." in text:
                shown.set()

    monkeypatch.setattr(sys, "stderr", Screen())
    monkeypatch.setattr(_progress, "DELAY", 0.01)
    assert _progress.stage("waiting", lambda: shown.wait(30))
