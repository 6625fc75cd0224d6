import statistics
from unittest.mock import MagicMock

import pytest
import wandb
from PIL import Image
from running import read_csv, read_json, train
from wandb_files import read_run
from wandb_server import KEY

from diffzag.training.dashboards import Dashboard


def test_each_job_of_a_sweep_is_a_run_of_its_own(tmp_path, capsys):
    sweep = ("-m", "experiment=bowl", "logger=wandb", "num_seeds=3", "curvature=1e6,2", "schedule=power,cosine")
    folder = train(tmp_path, *sweep, status=1)
    runs = [read_run(folder / str(job)) for job in range(4)]
    assert len({run.run.run_id for run in runs}) == 4
    assert {run.run.run_group for run in runs} == {folder.name}
    assert [(run.exit_code, run.summary["status"]) for run in runs] == [(1, "diverged")] * 2 + [(0, "finished")] * 2

    run = runs[3]
    assert run.run.display_name == "curvature=2 schedule=cosine"
    assert (run.config["curvature"], run.config["choices"]["schedule"]) == (2, "cosine")
    assert run.config["optimizer"]["lr"] == 0.1
    finals = [entry["final"]["loss"] for entry in read_json(folder / "3/metrics.json")["runs"]]
    assert run.summary["final/loss"] == run.summary["objective"] == statistics.median(finals)
    assert run.step_metrics["*"] == "trainer/global_step"
    history = read_csv(folder / "3/history.csv")
    for key in ("loss", "step_size", "grad_norm"):
        by_step = {int(row["step"]): [float(r[key]) for r in history if r["step"] == row["step"]] for row in history}
        assert run.series(key) == {step: statistics.median(values) for step, values in by_step.items()}
    assert run.series("range/grad_norm_max") == {step: max(values) for step, values in by_step.items()}
    assert f"wandb sync {run.files.parent}\n" in capsys.readouterr().out


def test_a_resumed_run_has_the_whole_history_with_a_section_for_each_fit(tmp_path):
    first = train(tmp_path, "experiment=stages", "steps=11")
    folder = train(tmp_path, f"resume={first}", "steps=20", "logger=wandb")
    run, history = read_run(folder), read_csv(folder / "history.csv")
    for stage in ("warmup", "main"):
        expected = {int(r["step"]): float(r["error"]) for r in history if (r["seed"], r["stage"]) == ("1", stage)}
        assert run.series(f"{stage}_seed_1/error") == expected
    assert run.summary["summary/last_error"] == read_json(folder / "metrics.json")["summary"]["last_error"]


def test_figures_and_animations_are_logged(tmp_path):
    frames = [Image.new("RGB", (8, 8), color) for color in ("red", "blue")]
    frames[0].save(tmp_path / "still.png")
    frames[0].save(tmp_path / "moving.gif", save_all=True, append_images=frames[1:])
    dashboard = Dashboard()
    dashboard.open(tmp_path, name="n", group="g", job_type="t", config={})
    dashboard.close({}, [tmp_path / "still.png", tmp_path / "moving.gif"], succeeded=True)
    run = read_run(tmp_path)
    (row,) = run.history
    assert (row["figures/still._type"], row["figures/moving._type"]) == ("image-file", "video-file")
    assert (run.files / row["figures/moving.path"]).read_bytes() == (tmp_path / "moving.gif").read_bytes()


def test_a_figure_that_wandb_refuses_does_not_fail_the_job(tmp_path):
    (tmp_path / "broken.png").write_text("not an image")
    dashboard = Dashboard()
    dashboard.open(tmp_path, name="n", group="g", job_type="t", config={})
    assert "could not finish" in dashboard.close({}, [tmp_path / "broken.png"], succeeded=True)
    assert read_run(tmp_path).exit_code == 1


def test_wandbs_variables_take_the_place_of_the_runners_choices_but_not_of_the_users(tmp_path, variables):
    variables(WANDB_NAME="mine", WANDB_TAGS="a,b", WANDB_RUN_GROUP="ours", WANDB_JOB_TYPE="trial")
    run = read_run(train(tmp_path, "experiment=bowl", "steps=1", "logger=wandb")).run
    assert (run.display_name, run.tags, run.run_group, run.job_type) == ("mine", ["a", "b"], "ours", "trial")
    run = read_run(
        train(tmp_path, "experiment=bowl", "steps=1", "logger=wandb", "logger.name=x", "logger.tags=[c]")
    ).run
    assert (run.display_name, run.tags, run.run_group) == ("x", ["c"], "ours")


@pytest.mark.parametrize(("override", "cause"), [("project=me/proj", "'me/proj'"), ("tags=['']", "tag")])
def test_a_name_that_wandb_refuses_gets_one_line(tmp_path, capsys, override, cause):
    folder = train(tmp_path, "experiment=bowl", "logger=wandb", f"logger.{override}", status=2)
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not folder.exists()


@pytest.mark.parametrize(
    ("netrc", "environment", "options", "mode"),
    [
        (None, {}, {}, "offline"),
        (None, {"WANDB_MODE": "online"}, {}, "offline"),
        ("not a netrc", {}, {}, "offline"),
        (f"machine other.test login user password {KEY}", {}, {}, "offline"),
        (f"machine api.wandb.ai login user password {KEY}", {}, {}, "online"),
        (None, {"WANDB_API_KEY": KEY}, {}, "online"),
        (None, {"WANDB_API_KEY": "too short"}, {}, "offline"),
        (None, {"WANDB_API_KEY": KEY}, {"offline": True}, "offline"),
        (None, {"WANDB_API_KEY": KEY, "WANDB_MODE": "offline"}, {}, "offline"),
    ],
)
def test_a_run_goes_online_if_wandb_finds_credentials(
    tmp_path, monkeypatch, variables, netrc, environment, options, mode
):
    """The run itself is never started, and looking for credentials reads only files, so nothing is sent."""
    monkeypatch.setattr(wandb, "init", MagicMock())
    if netrc:
        (tmp_path / "netrc").write_text(netrc)
    variables(**{"WANDB_MODE": None} | environment)
    Dashboard(**options).open(tmp_path, name="n", group="g", job_type="t", config={})
    assert wandb.init.call_args.kwargs["mode"] == mode


def test_a_server_that_does_not_answer_means_offline(tmp_path, server, capsys):
    server.silent_on = "graphql"
    folder = train(tmp_path, "experiment=bowl", "steps=1", "logger=wandb", "logger.timeout=1")
    assert "W&B cannot go online, so this run stays offline" in capsys.readouterr().err
    assert read_run(folder).summary["status"] == "finished"


def test_an_upload_that_times_out_is_reported_with_the_remedy(tmp_path, server, capsys):
    server.silent_on = "file_stream"
    folder = train(tmp_path, "experiment=bowl", "steps=1", "logger=wandb", "logger.timeout=2")
    (run,) = folder.glob("wandb/run-*")
    assert f"did not finish uploading in time; to upload the rest: wandb sync {run}\n" in capsys.readouterr().out
