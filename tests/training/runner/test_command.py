import os
import re
import signal
import subprocess
import sys

import pytest
from running import TESTS, arguments, read_csv, read_json, train

from diffzag.training.runner import main


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("experiment=nope", "experiment=nope: no such experiment; choose from bowl"),
        ("schedule=nope", "choose from constant, cosine, linear, power"),
        ("noise=-1", "noise=-1"),
        ("noise=nan", "noise=nan"),
        ("steps=-1", "steps=-1"),
        ("steps=2.5", "steps=2.5"),
        ("steps=true", "steps=True"),
        ("seed=-1", "seed=-1"),
        ("num_seeds=many", "num_seeds=many"),
        ("schedule.gamma0=0", "schedule.gamma0=0"),
        ("curvature=0", "curvature=0: expected a finite number above 0"),
        ("curvatur=2", "did you mean curvature?"),
        ("schedule.gamma=2", "did you mean schedule.gamma0?"),
        ("noise=1,2", "add --multirun"),
        ("note=a<b", "note=a<b: cannot be parsed"),
        ("noise", "noise: cannot be parsed"),
        ("note=${absent}", "absent"),
        ("task=toys.absent", "toys.absent"),
        ("callbacks.losses.per_decade=0", "per_decade=0"),
        ("optimizer.momentum=-1", "momentum"),
        ("trainer.accelerator=abacus", "abacus"),
        ("+trainer.max_steps=3", "trainer.max_steps"),
        ("+trainer.colour=red", "colour"),
        ("resume=absent.ckpt", "resume=absent.ckpt: there is no checkpoint"),
    ],
)
def test_a_bad_override_gets_one_line_and_leaves_no_folder(tmp_path, capsys, override, named):
    folder = train(tmp_path, "experiment=bowl", override, status=2)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert named in line
    assert not folder.exists()


def test_no_experiment_lists_them(capsys):
    assert main([]) == 2
    assert "coverage_lifetime" in capsys.readouterr().err


def test_help_and_an_unknown_experiment_do_not_import_lightning():
    code = "import sys; from diffzag.training.runner import main; main(['--help']); main(['experiment=x'])\n"
    result = subprocess.run([sys.executable, "-c", code + "assert 'lightning' not in sys.modules"], capture_output=True)
    assert result.returncode == 0
    assert b"coverage_lifetime" in result.stdout


def test_runs_get_folders_of_their_own_under_outputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        assert main(arguments(None, "experiment=bowl", "steps=1e0")[:-1]) == 0
    assert len(list(tmp_path.glob("outputs/bowl/*/metrics.json"))) == 2


@pytest.mark.parametrize("flags", [(), ("-m",)])
def test_a_folder_that_holds_a_run_is_refused_untouched(tmp_path, capsys, flags):
    folder = train(tmp_path, *flags, "experiment=bowl", "steps=2")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert main(arguments(folder, *flags, "experiment=bowl", "steps=3")) == 2
    assert "holds another run" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_refused_run_keeps_the_users_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert main(arguments(tmp_path, "experiment=bowl", "curvature=0")) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_folder_that_cannot_be_made_is_named(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(arguments(tmp_path / "file/run", "experiment=bowl")) == 2
    assert "cannot write there" in capsys.readouterr().err


def test_the_process_is_left_as_it_was(tmp_path):
    def state():
        return list(sys.argv), dict(os.environ), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)

    argv, environment, *handlers = state()
    train(tmp_path, "experiment=bowl", "steps=1")
    assert (state()[0], *state()[2:]) == (argv, *handlers)
    assert state()[1].get("HYDRA_FULL_ERROR") == environment.get("HYDRA_FULL_ERROR")


def test_the_manuals_experiment_runs_from_the_working_directory(tmp_path, monkeypatch):
    manual = (TESTS.parent / "docs/configuration.md").read_text(encoding="utf-8")
    (tmp_path / "myconf/experiment").mkdir(parents=True)
    for name, language in (("shrink.py", "python"), ("myconf/experiment/shrink.yaml", "yaml")):
        (tmp_path / name).write_text(re.search(f"```{language}\n(# .*?)```", manual, re.DOTALL)[1])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(filter(os.path.isabs, sys.path)))
    assert main(["--config-dir", "myconf", "experiment=shrink", "num_seeds=2", "logger=none", "figures=false"]) == 0
    runs = read_json(next(tmp_path.glob("outputs/shrink/*/metrics.json")))["runs"]
    assert [run["final"]["loss"] < run["initial"]["loss"] for run in runs] == [True, True]
    history = read_csv(next(tmp_path.glob("outputs/shrink/*/history.csv")))
    assert [row["step"] for row in history if row["longest"]] == ["100", "200"] * 2
