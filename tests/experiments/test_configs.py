"""Each real experiment trains with every choice of every config group."""

import itertools

import pytest
import torch
from hydra import compose, initialize_config_dir
from running import TESTS, arguments, read_csv, read_json, train
from studies import write_study
from tudataset_files import rings_and_paths

from diffzag.training.runner import main

CONF = TESTS.parent / "conf"


def choices(group):
    return [f"{group}={path.stem}" for path in sorted((CONF / group).glob("*.yaml"))]


EXPERIMENTS = [choice.partition("=")[2] for choice in choices("experiment")]
SMALL_GRAPHS = ["num_seeds=1", "splits=1", "data.folds=2", "data.batch_size=16", "reader.epochs=2"]
YARD = f"arena=file arena.path='{TESTS.parent}/examples/yard.csv' arena.radius=21"
HERDS = [f"tracks.path='{TESTS.parent}/examples/data/herds.csv'", "radius=100", "speed=80", "tolerance=6"]
# Several processes and a GPU have tests of their own, as have the launchers, which only start jobs.
GROUPS = {
    "every": [*choices("callbacks"), *choices("logger"), "trainer=cpu", "launcher=local"],
    "coverage": [*choices("objective"), "arena=paper", YARD],
    "coverage_cuts": ["objective=steep_lifetime", YARD],  # its objective only chooses among paths
    "relays": ["relays=2 tracks.every=2"],
    "labelled": ["layer.learnable=true data.batch_size=4"],
    "graphs": [
        *choices("classifier"),
        "readout=per_frame",
        "readout=mean",
        "field=activity reader.epochs=20 reader.lr=1e-3",
    ],
}


def test_no_group_is_left_out():
    covered = {word.partition("=")[0] for words in GROUPS.values() for word in words}
    assert {path.name for path in CONF.iterdir() if path.is_dir()} - covered == {"experiment", "optimizer", "schedule"}


def family(experiment):
    if experiment in GROUPS:
        return experiment
    return "coverage" if experiment.startswith("coverage") else "graphs"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Trains for long enough that any schedule diverges from an unstable step size, and returns the losses.

    They are those of the whole problem and not of a minibatch, and without the gradient's noise, which hides progress.
    """
    rings = f"data.path={rings_and_paths(tmp_path_factory.mktemp('rings'))}"
    study = write_study(tmp_path_factory.mktemp("study"), files=8, split=["train"] * 6 + ["test"] * 2)

    def losses(experiment, *overrides, status=0):
        if experiment == "coverage_patrol":  # without mutations, only the gradient can improve it
            small = ["steps=12", "population=8", "polish.share=0", "callbacks.selection=null"]
        elif family(experiment) == "coverage":
            small = ["steps=100", "noise=0"]
        elif experiment == "coverage_cuts":
            small = ["steps=30", "callbacks.parameter_noise=null"]
        elif experiment == "relays":
            small = ["steps=30", "callbacks.parameter_noise=null", *HERDS]
        elif experiment == "labelled":
            small = ["steps=12", f"data.labels={study}", "data.kind=trajectories", "data.radius=0.9"]
        else:
            small = [*SMALL_GRAPHS, "steps=20", rings if experiment == "temporal_graphs" else "data.examples=8"]
        if "objective=none" in overrides or experiment == "coverage_motion_only":  # a random walk has no penalty
            small.append("+callbacks.shrink._target_=toys.ShrinkRoutes")
        quick = ["figures=false", "callbacks=minimal", "callbacks.losses.per_decade=1"]
        folder = train(
            tmp_path_factory.mktemp("run"), f"experiment={experiment}", *small, *quick, *overrides, status=status
        )
        if status:
            return None
        assert read_json(folder / "metrics.json")["experiment"] == experiment
        history = read_csv(folder / "history.csv")
        last_stage = [row for row in history if row.get("stage") == history[-1].get("stage")]
        return [float(row.get("train_loss") or row["loss"]) for row in last_stage]

    return losses


def assert_trains(losses):
    assert losses[-1] < 0.99 * losses[0]


@pytest.mark.parametrize("experiment", ["coverage_lifetime", "coverage_motion_only", "figure_eights"])
@pytest.mark.parametrize("fault", ["schedule.gamma0=1e-9", "+optimizer.maximize=true schedule.gamma0=1e-4"])
def test_a_config_that_does_not_train_is_seen(run, experiment, fault):
    losses = run(experiment, *fault.split())
    with pytest.raises(AssertionError):
        assert_trains(losses)


@pytest.mark.parametrize(("optimizer", "schedule"), list(itertools.product(choices("optimizer"), choices("schedule"))))
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_the_default_step_size_trains(run, experiment, optimizer, schedule):
    assert_trains(run(experiment, optimizer, schedule))


@pytest.mark.parametrize(
    ("experiment", "choice"),
    [(experiment, choice) for experiment in EXPERIMENTS for choice in GROUPS[family(experiment)]],
    ids=lambda value: value.split()[0],
)
def test_each_choice_of_the_experiments_own_groups_trains(run, experiment, choice):
    assert_trains(run(experiment, *choice.split()))


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_the_default_callbacks_and_logger_train(run, experiment):
    assert_trains(run(experiment, "callbacks=default", "logger=wandb", "trainer=cpu", "launcher=local"))


def test_a_step_size_that_is_given_is_used_even_if_it_diverges(run, capsys):
    run("coverage_lifetime", "schedule=cosine", "schedule.gamma0=0.01", "noise=30", status=1)
    assert "diverged" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("overrides", "gamma0"),
    [
        ("experiment=coverage_lifetime", 0.01),
        ("experiment=coverage_lifetime schedule=constant", 0.001),
        ("experiment=coverage_lifetime schedule=constant schedule.gamma0=0.5", 0.5),
        ("experiment=coverage_lifetime optimizer._target_=torch.optim.RMSprop schedule=cosine", 0.01),
        ("experiment=coverage_annealed", 0.03),
        ("experiment=figure_eights", 0.02),
        ("experiment=figure_eights_adam", 0.001),
        ("experiment=temporal_graphs", 0.001),
    ],
)
def test_hydra_alone_finds_the_step_size(overrides, gamma0):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        assert compose("config", overrides.split()).optimizer.lr == gamma0


@pytest.mark.parametrize("schedule", choices("schedule"))
def test_every_schedule_lowers_the_lifetime_loss(tmp_path, schedule):
    folder = train(
        tmp_path, "experiment=coverage_lifetime", schedule, "steps=200", "seed=0", "num_seeds=3", "figures=false"
    )
    initial, final = (
        sum(run[when]["lifetime_loss"] for run in read_json(folder / "metrics.json")["runs"])
        for when in ("initial", "final")
    )
    assert final < 0.8 * initial


@pytest.mark.parametrize("experiment", ["coverage_lifetime", "figure_eights", "temporal_graphs", "labelled"])
def test_each_precision_trains_or_is_refused_at_the_start(run, capsys, experiment):
    plain = run(experiment, "steps=3")
    for precision in ("64-true", "bf16-mixed"):
        losses = run(experiment, "steps=3", f"+trainer.precision={precision}", "+trainer.gradient_clip_val=1")
        assert losses[0] == pytest.approx(plain[0], rel=0.02)
        assert losses[-1] != losses[0]
    for precision in ("bf16-true", "16-true"):
        run(experiment, f"+trainer.precision={precision}", status=2)
        assert "would round this experiment's updates away" in capsys.readouterr().err


def test_the_gpu_trainer_trains_or_says_that_there_is_none(tmp_path, capsys):
    available = torch.cuda.is_available()
    train(tmp_path, "experiment=bowl", "trainer=gpu", "steps=2", status=0 if available else 2)
    assert available or "gpu" in capsys.readouterr().err.lower()


def test_the_slurm_launcher_composes(tmp_path, capsys):
    words = arguments(tmp_path, "experiment=bowl", "launcher=slurm", "hydra.launcher.partition=long")
    assert main([*words, "--cfg", "hydra", "--package", "hydra.launcher"]) == 0
    out = capsys.readouterr().out
    assert "SlurmLauncher" in out
    assert "partition: long" in out
