import shutil
import signal

import pytest
import torch
from running import arguments, assert_same_result, read_checkpoint, read_json, start, train

from diffzag.training import _folder
from diffzag.training.runner import main

STAGES = ("experiment=stages", "schedule=cosine")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return train(tmp_path_factory.mktemp("whole"), *STAGES)


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return train(tmp_path_factory.mktemp("short"), "experiment=bowl", "steps=23", "num_seeds=2", "optimizer=adam")


@pytest.mark.parametrize(
    ("seed", "step", "signum"),
    [(0, 1, signal.SIGINT), (0, 12, signal.SIGTERM), (1, 21, signal.SIGTERM), (1, 30, signal.SIGINT)],
    ids=["first step", "end of a fit", "middle of the last fit", "last step"],
)
def test_a_signal_saves_its_step_and_resume_is_exact(tmp_path, monkeypatch, capsys, whole, seed, step, signum):
    with monkeypatch.context() as patch:
        patch.setenv("MISHAP", f"{seed} {step} {signum:d}")
        stopped = train(tmp_path, *STAGES, status=128 + signum)
    assert f"resume={stopped}" in capsys.readouterr().err
    assert read_checkpoint(stopped)["global_step"] == step
    assert read_json(stopped / "job.json")["status"] == "interrupted"
    assert_same_result(train(tmp_path, *STAGES, f"resume={stopped}/checkpoints/last.ckpt"), whole)


@pytest.mark.parametrize("experiment", ["coverage_lifetime", "coverage_annealed"])
def test_coverage_resumes_exactly(tmp_path, monkeypatch, experiment):
    settings = [f"experiment={experiment}", "steps=25", "num_seeds=2", "+callbacks.mishap._target_=toys.Mishap"]
    expected = train(tmp_path, *settings, "figures=false")
    monkeypatch.setenv("MISHAP", f"10 13 {signal.SIGINT:d}")
    stopped = train(tmp_path, *settings, "figures=false", status=130)
    resumed = train(tmp_path, f"resume={stopped}")
    assert_same_result(resumed, expected)
    assert (resumed / "barcodes.csv").read_text() == (expected / "barcodes.csv").read_text()


def test_a_killed_process_continues_from_its_periodic_checkpoint(tmp_path, monkeypatch, whole):
    folder = tmp_path / "killed"
    with monkeypatch.context() as patch:
        patch.setenv("MISHAP", f"1 20 {signal.SIGKILL:d}")
        process = start(folder, *STAGES, "checkpoint_every=0")
    process.communicate(timeout=300)
    assert process.returncode == -signal.SIGKILL
    assert read_checkpoint(folder)["global_step"] == 19
    assert main(arguments(folder, f"resume={folder}", "checkpoint_every=15")) == 0
    assert_same_result(folder, whole)


def test_resume_continues_and_does_not_start_again(tmp_path, monkeypatch, short):
    monkeypatch.setenv("MISHAP", "0 23 0")
    train(tmp_path, f"resume={short}", "steps=25")


def test_more_steps_extend_a_run_and_the_other_overrides_carry_over(tmp_path, short):
    expected = train(tmp_path, "experiment=bowl", "steps=40", "num_seeds=2", "optimizer=adam")
    assert_same_result(train(tmp_path, f"resume={short}", "steps=40"), expected)


@pytest.mark.parametrize("overrides", [(), ("warmup=${steps}",)], ids=["last stage", "both stages"])
def test_more_steps_extend_every_fit(tmp_path, overrides):
    first = train(tmp_path, "experiment=stages", "steps=13", *overrides)
    expected = train(tmp_path, "experiment=stages", "steps=19", *overrides)
    assert_same_result(train(tmp_path, f"resume={first}", "steps=19"), expected)


def test_a_model_that_starts_from_other_weights_is_refused(tmp_path, monkeypatch, capsys, whole):
    monkeypatch.setattr(torch.nn.init, "uniform_", lambda bias, *_: torch.nn.init.zeros_(bias))
    train(tmp_path, f"resume={whole}", status=2)
    assert "does not start from the weights" in capsys.readouterr().err


def test_a_finished_run_resumes_to_itself(tmp_path, whole):
    assert_same_result(train(tmp_path, f"resume={whole}"), whole)


def test_stretching_a_schedule_is_announced(tmp_path, capsys, whole):
    train(tmp_path, f"resume={whole}", "steps=31")
    assert "stretches from 30 to 31" in capsys.readouterr().err


def test_a_requeued_slurm_job_continues_by_itself(tmp_path, monkeypatch, whole):
    from diffzag.training.runner import _launch

    with monkeypatch.context() as patch:
        patch.setenv("MISHAP", f"1 21 {signal.SIGTERM:d}")
        folder = train(tmp_path, *STAGES, status=143)
    monkeypatch.setattr(_launch, "_claim", lambda *_: None)  # the submitting process did that, and only once
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    monkeypatch.setenv("MISHAP", "0 1 0")
    assert main(arguments(folder, *STAGES)) == 0
    assert_same_result(folder, whole)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("noise=2", "noise=2 contradicts the checkpoint, which has noise=0.5"),
        ("seed=1", "seed=1 contradicts"),
        ("optimizer=sgd", "optimizer=sgd contradicts the checkpoint, which has optimizer=adam"),
        ("schedule=cosine", "schedule=cosine contradicts"),
        ("experiment=stages", "experiment=stages contradicts the checkpoint, which has experiment=bowl"),
        ("steps=5", "steps=5 contradicts the checkpoint, which is already at step 23"),
    ],
)
def test_a_contradiction_is_named_and_harms_nothing(tmp_path, capsys, short, override, message):
    folder = shutil.copytree(short, tmp_path / "copy")
    assert main(arguments(folder, f"resume={folder}", override)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    for path in filter(lambda path: path.is_file(), short.rglob("*")):
        assert (folder / path.relative_to(short)).read_bytes() == path.read_bytes()


def flip_a_weight(path):
    weight = torch.load(path, weights_only=True)["state_dict"]["x"].numpy().tobytes()
    path.write_bytes(path.read_bytes().replace(weight, bytes([weight[0] ^ 1]) + weight[1:]))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (flip_a_weight, "corrupt"),
        (lambda path: torch.save({"state_dict": {}}, path), "not written by diffzag"),
        (lambda path: torch.save(torch.load(path, weights_only=True) | {"format": 4}, path), "has format 4"),
        (lambda path: torch.save({"path": path}, path), "weights_only"),
    ],
)
def test_a_damaged_checkpoint_is_named(tmp_path, capsys, short, damage, message):
    path = tmp_path / "last.ckpt"
    shutil.copy(short / "checkpoints/last.ckpt", path)
    damage(path)
    train(tmp_path, "experiment=bowl", f"resume={path}", status=2)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert str(path) in line


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    path = tmp_path / "metrics.json"
    path.write_text("old")

    def fill_the_disk():
        with _folder.replacing(path) as file:
            file.write(b"ne")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        fill_the_disk()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"metrics.json": "old"}
