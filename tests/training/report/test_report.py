import json
import os
import shutil
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from running import read_csv, read_json, train
from scipy import stats

from diffzag.training.report import main
from diffzag.training.report._conditions import summarize_differences


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed((folder / "report.html").read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def write_job(folder, losses, first_seed=0, unlisted=None, **settings):
    """A finished job with no history, whose seeds end at `losses`."""
    folder.mkdir(parents=True)
    job = {"format": 1, "name": "job", "status": "finished", "choices": {"experiment": "toy"}}
    job |= {"overrides": [f"{key}={value}" for key, value in settings.items()], "config": settings | (unlisted or {})}
    runs = [{"seed": seed, "initial": {"loss": 99}, "final": {"loss": v}} for seed, v in enumerate(losses, first_seed)]
    (folder / "job.json").write_text(json.dumps(job))
    (folder / "metrics.json").write_text(json.dumps({"format": 1, "runs": runs}))
    (folder / "history.csv").write_text("seed,step\n")


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    settings = ("experiment=bowl", "num_seeds=3", "curvature=1,2", "schedule=power,cosine", "figures=true")
    return train(tmp_path_factory.mktemp("sweep"), "-m", *settings)


def finals(folder):
    return np.array([run["final"]["loss"] for run in read_json(folder / "metrics.json")["runs"]])


def test_a_sweep_gets_a_row_for_each_job_and_a_self_contained_page(tmp_path, capsys, sweep):
    folder = shutil.copytree(sweep, tmp_path / "sweep")
    assert main([str(folder)]) == 0
    assert f"{np.median(finals(folder / '3')):.4g}" in capsys.readouterr().out
    rows = read_csv(folder / "report.csv")
    assert [list(row.values())[:3] for row in rows] == [[c, s, "3"] for c in "12" for s in ("power", "cosine")]
    for job, row in enumerate(rows):
        expected = sorted(finals(folder / str(job)))
        assert [float(row[f"loss_{name}"]) for name in ("min", "median", "max")] == expected

    differences = {
        (row["curvature"], row["schedule"], row["minus"]): float(row["median"])
        for row in read_csv(folder / "report_differences.csv")
        if row["metric"] == "loss"
    }
    assert len(differences) == 4
    assert differences["2", "cosine", "curvature=1"] == np.median(finals(folder / "3") - finals(folder / "1"))
    assert differences["2", "cosine", "schedule=power"] == np.median(finals(folder / "3") - finals(folder / "2"))
    sources = Page(folder).sources
    assert len(sources) == 4 + 4
    assert all(source.startswith("data:image/png;base64,") for source in sources)


def test_a_single_run_of_many_fits(tmp_path):
    folder = train(tmp_path, "experiment=stages", "steps=3")
    assert main([str(folder)]) == 0
    (row,) = read_csv(folder / "report.csv")
    assert row["runs"] == "2"
    assert float(row["summary_last_error"]) == read_json(folder / "metrics.json")["summary"]["last_error"]


def test_unfinished_and_damaged_runs_are_listed(tmp_path, capsys, sweep):
    folder = shutil.copytree(sweep, tmp_path / "sweep")
    (folder / "0/history.csv").write_bytes(b"seed,step,loss\n0,\xff")
    (folder / "0/figures/history.png").write_bytes(b"\x89PNG")
    (folder / "1/metrics.json").write_text('{"format": 1, "ru')
    (folder / "2/job.json").write_text(json.dumps(read_json(folder / "2/job.json") | {"status": "running"}))
    shutil.rmtree(folder / "3")
    assert main([str(folder)]) == 0
    for text in (capsys.readouterr().out, "".join(Page(folder).texts)):
        assert "1 of 4 jobs finished" in text
        for note in ("history.csv is missing or damaged", "history.png is damaged", "metrics.json is not valid JSON"):
            assert note in text
        assert "still running, or killed; its history ends at step 30" in text
        assert "not started" in text
    assert [row["runs"] for row in read_csv(folder / "report.csv")] == ["3", "0", "0"]


@pytest.mark.parametrize("name", ["job.json", "metrics.json"])
@pytest.mark.parametrize(
    "content",
    [None, "[]", '{"format": 2}', '{"format": 1}', '{"format": 1, "runs": [{"initial": {}, "final": {"a": "b"}}]}'],
)
def test_no_content_crashes_the_report(tmp_path, capsys, name, content):
    write_job(tmp_path / "bad", [1])
    path = tmp_path / "bad" / name
    path.unlink() if content is None else path.write_text(content)
    assert main([str(tmp_path)]) == 0
    assert f"damaged, {name}" in capsys.readouterr().out


def test_overrides_stay_text(tmp_path):
    notes = ["<script>a&amp;b=c</script>", "=1+1", r"$\nonsense$"]
    folder = train(tmp_path, "-m", "experiment=bowl", "steps=2", "note=" + ",".join(f"'{note}'" for note in notes))
    assert main([str(folder)]) == 0
    page = Page(folder)
    assert "script" not in page.tags
    assert set(notes) <= set(page.texts)
    assert [row["note"] for row in read_csv(folder / "report.csv")] == [notes[0], "'=1+1", notes[2]]


def test_jobs_that_differ_only_in_seed_are_pooled_and_repeats_count_once(tmp_path, capsys):
    write_job(tmp_path / "2", [1, 500], seed=0, noise=30)
    write_job(tmp_path / "10", [2, None, 7], first_seed=1, seed=1, noise=30.0)
    assert main([str(tmp_path)]) == 0
    (row,) = read_csv(tmp_path / "report.csv")
    assert (row["runs"], row["loss_median"], row["loss_max"]) == ("4", "2.0", "7.0")
    out = capsys.readouterr().out
    assert "10 repeats its settings and seeds" in out
    assert "loss is not finite in 1 of 3 runs" in out


def test_an_edit_to_a_yaml_file_separates_runs(tmp_path):
    write_job(tmp_path / "a", [1], unlisted={"arena": {"radius": 1}})
    write_job(tmp_path / "b", [2], unlisted={"arena": {"radius": -2}})
    assert main([str(tmp_path)]) == 0
    assert [row["arena.radius"] for row in read_csv(tmp_path / "report.csv")] == ["1", "-2"]


def test_the_baseline_can_be_chosen_and_pairs_go_by_seed(tmp_path, capsys):
    write_job(tmp_path / "a", [100, 5, 9], noise=0)
    write_job(tmp_path / "b", [4, 6, 100], first_seed=1, noise=30)
    assert main([str(tmp_path), "--baseline", "noise=30"]) == 0
    (row,) = read_csv(tmp_path / "report_differences.csv")
    assert [row[key] for key in ("noise", "minus", "median", "lower", "pairs")] == ["0", "noise=30", "2.0", "0", "2"]
    assert main([str(tmp_path), "--baseline", "noise=3"]) == 2
    assert "--baseline noise=3" in capsys.readouterr().err


def test_the_interval_agrees_with_scipy():
    ours, theirs = np.random.default_rng(1).normal(size=(2, 41))
    difference = summarize_differences(ours - theirs)
    expected = stats.bootstrap([ours - theirs], np.median, method="percentile", n_resamples=20_000, random_state=2)
    assert (difference.low, difference.high) == pytest.approx(tuple(expected.confidence_interval), abs=1e-9)


@pytest.mark.parametrize(("name", "message"), [("absent", "is not a folder"), (".", "holds no runs")])
def test_nothing_to_report_on(tmp_path, capsys, name, message):
    assert main([str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_closed_pipe_is_quiet_and_the_files_are_written(tmp_path, monkeypatch, capsys):
    write_job(tmp_path / "0", [1, 2], steps=5)
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert main([str(tmp_path)]) == 0
    assert capsys.readouterr().err == ""
    assert read_csv(tmp_path / "report.csv")[0]["runs"] == "2"


def test_figures_from_before_a_resume_without_figures_are_left_out(tmp_path):
    def images(figures):
        folder = tmp_path / str(figures)
        write_job(folder, [1, 2], unlisted={"figures": figures})
        (folder / "figures").mkdir()
        Image.new("RGB", (4, 4)).save(folder / "figures/old.png")
        assert main([str(folder)]) == 0
        return len(Page(folder).sources)

    assert images(True) == images(False) + 1
