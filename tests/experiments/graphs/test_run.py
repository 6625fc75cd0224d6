import signal

import numpy as np
import pytest
from running import assert_same_result, read_csv, read_json, train
from tudataset_files import rings_and_paths, write

from diffzag.experiments.graphs import GraphClassifier

SMALL = ("data.folds=2", "reader.epochs=3", "steps=6", "num_seeds=1", "callbacks=minimal", "figures=false")
EIGHTS = ("experiment=figure_eights", "data.examples=16", *SMALL)


@pytest.fixture(scope="module")
def rings(tmp_path_factory):
    return f"data.path='{rings_and_paths(tmp_path_factory.mktemp('rings'))}'"


def history(folder):
    return read_csv(folder / "history.csv")


def accuracies(folder):
    return [run["final"]["test_accuracy"] for run in read_json(folder / "metrics.json")["runs"]]


def test_the_protocol_keeps_the_seed_with_the_lowest_validation_loss(tmp_path):
    overrides = "first_split=1", "splits=2", "seed=3", "num_seeds=3", "reader.lr=0.01", "figures=true"
    folder = train(tmp_path, *EIGHTS, *overrides)
    metrics = read_json(folder / "metrics.json")
    runs = metrics["runs"]
    assert [(run["split"], run["seed"]) for run in runs] == [(split, seed) for split in (1, 2) for seed in (3, 4, 5)]
    val, accuracy = (np.reshape([run["final"][key] for run in runs], (2, 3)) for key in ("val_loss", "test_accuracy"))
    kept = accuracy[[0, 1], val.argmin(axis=1)]
    assert len(set(val.flat)) == 6
    assert metrics["summary"] == pytest.approx(
        {
            f"{name}_{key}": value
            for name, some in (("best", kept), ("single", accuracy))
            for key, value in [
                ("accuracy", some.mean()),
                ("accuracy_std", some.std()),
                ("solved", (some > 0.9).sum()),
                ("runs", some.size),
            ]
        }
    )
    for row in history(folder):
        expected = 0.02 * int(row["step"]) ** -0.6 if row["stage"] == "joint" else 0.01
        assert float(row["step_size"]) == pytest.approx(expected)
    assert {"loss.png", "field.png"} <= {path.name for path in (folder / "figures").iterdir()}

    alone = read_json(train(tmp_path, *EIGHTS, "first_split=2", "seed=4", "reader.lr=0.01") / "metrics.json")
    assert alone["runs"] == [runs[4]]


@pytest.mark.parametrize(
    ("readout", "field", "low", "high"),
    [("zigzag", "signal", 1, 1), ("zigzag", "activity", 0.3, 0.7), ("per_frame", "signal", 0.5, 0.5)],
)
def test_only_the_zigzag_of_the_signal_solves_a_frozen_field(tmp_path, readout, field, low, high):
    overrides = "data.examples=100", "reader.epochs=40", "reader.lr=1e-3", f"readout={readout}", f"field={field}"
    folder = train(tmp_path, *EIGHTS, *overrides)
    assert low <= accuracies(folder)[0] <= high
    assert {row["stage"] for row in history(folder)} == {"reader"}


def test_the_gradient_through_the_barcode_learns_the_field(tmp_path):
    overrides = "steps=250", "reader.epochs=0", "data.draws=[0]", "callbacks.losses.per_decade=1"
    folder = train(tmp_path, "experiment=figure_eights_adam", "figures=false", *overrides)
    assert accuracies(folder)[0] > 0.9
    assert "wrong" not in {row["gradient_verdict"] for row in history(folder)}
    assert min(float(row["margin"]) for row in history(folder) if row["margin"]) > 0


def test_the_per_frame_control_learns_too(tmp_path):
    overrides = "steps=1000", "reader.epochs=0", "data.draws=[0]", "num_seeds=1", "callbacks.losses.per_decade=1"
    # Four splits, since rounding alone can move one split's accuracy by more than a tenth.
    folder = train(tmp_path, "experiment=figure_eights", "figures=false", "readout=per_frame", "splits=4", *overrides)
    assert sum(accuracies(folder)) / 4 > 0.755  # the paper's best of four
    assert float(history(folder)[-1]["train_loss"]) < 0.66  # without a gain it stays at log 2 = 0.693


@pytest.mark.parametrize("readout", ["zigzag", "per_frame"])
def test_topology_tells_rings_from_paths_of_any_size(tmp_path, rings, readout):
    overrides = "splits=1", "reader.epochs=60", "reader.lr=0.003", "steps=2", "callbacks=default", f"readout={readout}"
    assert accuracies(train(tmp_path, "experiment=temporal_graphs", rings, *SMALL, *overrides))[0] > 0.9


@pytest.mark.parametrize(
    ("experiment", "readout", "stage"),
    [
        ("figure_eights", "zigzag", "joint"),
        ("figure_eights", "per_frame", "reader"),
        ("figure_eights_adam", "zigzag", "joint"),
        ("temporal_graphs", "zigzag", "joint"),
        ("temporal_graphs", "mean", "reader"),
    ],
)
def test_an_interrupted_run_resumes_exactly(tmp_path, monkeypatch, rings, experiment, readout, stage):
    data = rings if experiment == "temporal_graphs" else "data.examples=16"
    overrides = f"experiment={experiment}", data, *SMALL, "splits=2", f"readout={readout}", "noise=0.01"

    def interrupt(module):
        is_stage = module.hparams.train_field == (stage == "joint")
        if is_stage and (module.global_step, module.hparams.split_number) == (1, 1):
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch:
        patch.setattr(GraphClassifier, "on_after_backward", interrupt)
        stopped = train(tmp_path, *overrides, status=128 + signal.SIGTERM)
    assert len(accuracies(stopped)) == 1
    assert_same_result(train(tmp_path, f"resume={stopped}"), train(tmp_path, *overrides))


def test_more_steps_extend_every_run(tmp_path):
    short = train(tmp_path, *EIGHTS, "num_seeds=2")
    assert_same_result(
        train(tmp_path, f"resume={short}", "steps=9"), train(tmp_path, *EIGHTS, "num_seeds=2", "steps=9")
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("field=nope", "field must be one of learned, activity, signal; got 'nope'"),
        ("readout=frames", "readout must be one of zigzag, per_frame, mean"),
        ("splits=5", "splits=5 asks for more than the 4 splits"),
        ("splits=0", "splits=0"),
        ("threshold=1", "threshold must be below 1"),
        ("image.resolution=10", "multiple of 4"),
        ("data.draws=3", "data.draws=3: Invalid value assigned: int is not a ListConfig"),
        ("data.draws=[-1]", "data.draws must be a list of seeds from 0 up"),
        ("data.draws=[a]", "could not be converted to Integer"),
        ("reader.lr=fast", "reader.lr=fast: expected a finite number above 0"),
        ("data.examples=5", "The smallest class has 2 graphs"),
        ("reader.change_gain=0", "reader.change_gain must be a finite number above 0, or null"),
        ("field=signal reader.epochs=0", "reader.epochs=0"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, capsys, overrides, message):
    train(tmp_path, *EIGHTS, *overrides.split(), status=2)
    assert message in capsys.readouterr().err


def test_missing_or_bad_data_is_named(tmp_path, capsys, rings):
    broken = write(tmp_path / "toy", edge_attributes=["1", "soon", "4", "2", "3"])
    for overrides, message in [
        ((), "data.path=FOLDER"),
        ((f"data.path='{broken}'",), "toy_edge_attributes.txt, line 2"),
        ((rings, "field=signal"), "field must be one of learned, activity;"),
    ]:
        train(tmp_path, "experiment=temporal_graphs", *overrides, status=2)
        assert message in capsys.readouterr().err
