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
from diffzag.training.report._curves import draw_histories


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


def write_grid(folder):
    """Robots shorten the wait by 2, and the tolerance changes only the loss that it defines."""
    for number, (robots, tolerance) in enumerate([(3, 6), (3, 8), (4, 6), (4, 8)]):
        write_job(folder / str(number), [0], robots=robots, tolerance=tolerance)
        waits = [16 - 2 * robots + seed + 0.1 * (tolerance == 8) for seed in range(3)]
        finals = [
            {"lifetime_loss": (wait - tolerance) ** 2, "longest_bar": wait, "test_accuracy": 1 / wait} for wait in waits
        ]
        runs = [{"seed": seed, "initial": final, "final": final} for seed, final in enumerate(finals)]
        (folder / f"{number}/metrics.json").write_text(json.dumps({"format": 1, "runs": runs}))


@pytest.mark.parametrize(
    ("flags", "ranks", "verdict"),
    [
        ([], "3412", "The lowest longest_bar is 9 (8 to 10), with robots=4 tolerance=6, in "),
        (["--highest"], "2143", "The highest longest_bar is 11.1"),
        (["--by", "test_accuracy"], "3412", "The highest test_accuracy"),
        (
            ["--by", "lifetime_loss"],
            "4321",
            "lifetime_loss is defined by tolerance, so rows that differ in that do not",
        ),
    ],
)
def test_the_rows_are_ranked_and_the_best_is_named(tmp_path, capsys, flags, ranks, verdict):
    write_grid(tmp_path)
    assert main([str(tmp_path), *flags]) == 0
    out = capsys.readouterr().out
    assert verdict in out
    assert verdict in "".join(Page(tmp_path).texts)
    rows = read_csv(tmp_path / "report.csv")
    assert [(row["rank"], row["folder"]) for row in rows] == list(zip(ranks, "0123", strict=True))
    table = out.partition("Final values")[2].splitlines()[3:7]
    assert [line.split()[:2] for line in table] == [[rank, str(ranks.index(rank))] for rank in "1234"]


def test_each_settings_effect_is_paired_and_the_largest_comes_first(tmp_path, capsys):
    write_grid(tmp_path)
    assert main([str(tmp_path)]) == 0
    table = capsys.readouterr().out.partition("The effect of each setting")[2].splitlines()[3:7]
    assert [" ".join(line.split()) for line in table] == [
        "robots 3 11.05 baseline",
        "robots 4 9.05 -2 6/6 pairs",
        "tolerance 6 10 baseline",
        "tolerance 8 10.1 +0.1 0/6 pairs",
    ]


def test_a_metric_has_no_difference_across_its_definitions_and_three_pairs_no_interval(tmp_path, capsys):
    write_grid(tmp_path)
    assert main([str(tmp_path)]) == 0
    rows = read_csv(tmp_path / "report_differences.csv")
    assert {row["minus"] for row in rows if row["metric"] == "lifetime_loss"} == {"robots=3"}
    assert {row["minus"] for row in rows if row["metric"] == "longest_bar"} == {"robots=3", "tolerance=6"}
    assert {(row["low"], row["high"], row["pairs"]) for row in rows} == {("", "", "3")}
    assert "95%" not in capsys.readouterr().out + "".join(Page(tmp_path).texts)


def test_an_experiment_names_the_settings_that_define_its_own_metrics(tmp_path, capsys):
    for scale in (1, 2):
        write_job(tmp_path / str(scale), [scale] * 6, unlisted={"defined_by": {"loss": ["scale"]}}, scale=scale)
    assert main([str(tmp_path)]) == 0
    assert "No metric means the same in all rows" in capsys.readouterr().out
    assert not (tmp_path / "report_differences.csv").exists()


def test_a_value_that_is_not_finite_ranks_as_the_worst(tmp_path):
    write_job(tmp_path / "a", [1, None, None], noise=0)
    write_job(tmp_path / "b", [5, 5, 5], noise=1)
    assert main([str(tmp_path)]) == 0
    assert [row["rank"] for row in read_csv(tmp_path / "report.csv")] == ["2", "1"]


def test_an_unknown_metric_lists_the_others(tmp_path, capsys):
    write_grid(tmp_path)
    assert main([str(tmp_path), "--by", "wait"]) == 2
    assert "--by wait: no such metric; choose from lifetime_loss, longest_bar" in capsys.readouterr().err


def test_no_two_named_curves_look_alike():
    histories = {f"row {row}": [{"step": step, "loss": row + step} for step in (1, 2)] for row in range(16)}
    (legend,) = draw_histories(histories, []).legends
    assert [text.get_text() for text in legend.get_texts()] == ["row 0", "row 1", "row 2", "row 15", "the other 12"]
    assert len({line.get_color() for line in legend.get_lines()}) == 5
