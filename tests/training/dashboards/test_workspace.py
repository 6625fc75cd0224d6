"""`diffzag dashboard` and `wandb agent`, through W&B's own client, against a server on loopback."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from running import TESTS, read_csv, read_json, train
from wandb_server import ENTITY

from diffzag.cli import main

STEP = "trainer/global_step"


def saved(server):
    """The panels of each section of the last workspace, and its set of runs."""
    section = json.loads(server.views[-1]["spec"])["section"]
    return {part["name"]: part["panels"] for part in section["panelBankConfig"]["sections"]}, section["runSets"][0]


def in_config(run, path):
    value = json.loads(run["config"])
    for part in path.split("."):
        value = value[part]
    return value


def assert_every_key_was_logged(server):
    sections, runset = saved(server)
    for run in server.runs.values():
        history = {key for row in run["history"] for key in row}
        for key in runset["grouping"]:
            in_config(run, key["name"])
        for panel in (panel for panels in sections.values() for panel in panels):
            config = panel["config"]
            match panel["viewType"]:
                case "Run History Line Plot":
                    assert (config["xAxis"], config["xLogScale"]) == (STEP, True)
                    assert all(any({STEP, key} <= set(row) for row in run["history"]) for key in config["metrics"])
                case "Media Browser":
                    assert set(config["mediaKeys"]) <= history
                case "Scatter Plot":
                    assert isinstance(in_config(run, config["xAxis"].removeprefix("config:")), int | float)
                    assert config["yAxis"].removeprefix("summary:") in run["summary"]
                case "Markdown Panel":
                    assert "|" in config["value"]
                case kind:
                    assert kind in ("Bar Chart", "Scalar Chart")
                    assert {key.removeprefix("summary_metrics.") for key in config["metrics"]} <= set(run["summary"])
                    assert "groupBy" not in config or isinstance(in_config(run, config["groupBy"]), str)


def titles(panels):
    return {panel["config"]["chartTitle"] for panel in panels}


def test_a_sweeps_workspace_shows_its_runs_and_only_what_they_logged(tmp_path, server, capsys):
    sweep = ("robots=1,2", "schedule=power,cosine", "steps=3", "arena.side=3", "arena.frames=3", "logger=wandb")
    folder = train(tmp_path, "-m", "experiment=coverage_lifetime", *sweep)
    assert main(["dashboard", str(folder)]) == 0
    assert f"{server.url}/{ENTITY}/diffzag?nw=" in capsys.readouterr().out
    assert_every_key_was_logged(server)

    sections, runset = saved(server)
    assert [key["name"] for key in runset["grouping"]] == ["robots.value", "choices.value.schedule"]
    (only,) = runset["filters"]["filters"]
    assert (only["key"], only["op"]) == ({"section": "run", "name": "name"}, "IN")
    assert sorted(only["value"]) == sorted(server.runs)
    assert len(server.runs) == 4
    assert next(iter(sections)) == "Ranking"
    assert runset["sort"]["keys"] == [{"key": {"section": "summary", "name": "final/longest_bar"}, "ascending": True}]
    assert main(["report", str(folder)]) == 0
    ranked = sorted((int(row["rank"]), row["folder"]) for row in read_csv(folder / "report.csv"))
    lines = sections["Ranking"][0]["config"]["value"].splitlines()[-4:]
    assert [line.split(" | ")[:2] for line in lines] == [[f"| {rank}", job] for rank, job in ranked]
    assert titles(sections["Losses"]) == {"loss", "lifetime_loss", "count_loss", "penalty", "longest_bar"}
    assert {"barcode/image", "figures/barcode", "figures/patrol"} <= titles(sections["Pictures"])
    for setting in ("robots", "schedule"):
        assert {"objective", "final/lifetime_loss"} <= titles(sections[f"Results against {setting}"])


def test_the_fits_of_one_run_share_a_panel_for_each_stage(tmp_path, server):
    folder = train(tmp_path, "experiment=stages", "steps=3", "logger=wandb")
    assert main(["dashboard", str(folder), "--name", "stages, \N{ROCKET}", "--entity", "other"]) == 0
    assert_every_key_was_logged(server)
    assert (server.views[-1]["displayName"], server.views[-1]["entityName"]) == ("stages, ", "other")
    lines = {panel["config"]["chartTitle"]: panel["config"]["metrics"] for panel in saved(server)[0]["Losses"]}
    assert lines["main: error"] == ["main_seed_0/error", "main_seed_1/error"]


def test_offline_runs_get_a_workspace_and_the_command_that_fills_it(tmp_path, server, capsys):
    folder = train(tmp_path, "-m", "experiment=bowl", "steps=1", "logger=wandb", "logger.offline=true")
    assert main(["dashboard", str(folder)]) == 0
    assert f"wandb sync {folder}/*/wandb/offline-run-*\n" in capsys.readouterr().out
    assert server.views[-1]["entityName"] == ENTITY


@pytest.mark.parametrize(("logger", "message"), [("none", "has a record of its W&B run"), ("wandb", "run wandb login")])
def test_what_is_missing_is_named(tmp_path, variables, capsys, logger, message):
    variables()
    folder = train(tmp_path, "experiment=bowl", "steps=1", f"logger={logger}")
    capsys.readouterr()
    assert main(["dashboard", str(folder)]) == 2
    line = capsys.readouterr().err.splitlines()[-1]
    assert message in line
    assert line.endswith(f"diffzag report {folder}")


def test_an_agent_runs_the_sample_sweep(tmp_path, server):
    sample = (TESTS.parent / "examples/wandb_sweep.yaml").read_text()
    (tmp_path / "sweep.yaml").write_text(sample.replace("value: 2000", "value: 3"))
    shutil.copy(TESTS.parent / "train.py", tmp_path)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for words in (
        ["sweep", "--project", "diffzag", "sweep.yaml"],
        ["agent", "--count", "1", f"{ENTITY}/diffzag/sweep1"],
    ):
        subprocess.run([sys.executable, "-m", "wandb", *words], cwd=tmp_path, env=environment, check=True, timeout=300)

    ((name, run),) = server.runs.items()
    job = read_json(tmp_path / "outputs/agent/sweep1" / name / "job.json")
    assert (job["status"], job["choices"]["schedule"], job["config"]["schedule"]["gamma0"]) == (
        "finished",
        "cosine",
        0.004,
    )
    assert (run["sweep"], run["summary"]["objective"]) == ("sweep1", job["objective"])
    assert run["history"][-1]["objective"] == job["objective"]
    other = shutil.copytree(tmp_path / "outputs/agent/sweep1" / name, tmp_path / "outputs/agent/sweep1/other")
    job["config"]["schedule"]["gamma0"], job["choices"]["schedule"] = 0.001, "power"
    (other / "job.json").write_text(json.dumps(job))
    assert main(["dashboard", str(tmp_path / "outputs/agent")]) == 0
    assert len(saved(server)[1]["grouping"]) == 2
    assert_every_key_was_logged(server)
