"""Earlier import paths of the training framework and the experiments."""

_CALLBACK_FILES = ("_barcodes", "_gradient_check", "_losses", "_parameter_noise", "_perturbation", "_step_size")

MODULES: dict[str, str] = {
    # Version 0.1 had the framework inside `diffzag.experiments`.
    "diffzag.experiments._launch": "diffzag.training.runner._launch",
    "diffzag.experiments._streams": "diffzag.training.data",
    "diffzag.experiments.callbacks": "diffzag.training.callbacks",
    **{f"diffzag.experiments.callbacks.{file}": "diffzag.training.callbacks" for file in _CALLBACK_FILES},
    "diffzag.experiments.dashboard": "diffzag.training.dashboards",
    "diffzag.experiments.report": "diffzag.training.report",
    "diffzag.experiments.schedules": "diffzag.training.schedules",
    "diffzag.experiments.train": "diffzag.training.runner",
    # Version 0.2.
    "diffzag.experiments.graphs._stages": "diffzag.experiments.graphs._module",
    "diffzag.training._launch": "diffzag.training.runner._launch",
    "diffzag.training._streams": "diffzag.training.data",
    "diffzag.training.dashboard": "diffzag.training.dashboards",
    "diffzag.training.train": "diffzag.training.runner",
    "diffzag.training.workspace": "diffzag.training.dashboards",
}
NAMES: dict[str, str] = {
    **{
        f"diffzag.experiments:{name}": f"diffzag.training:{name}"
        for name in ("Job", "NoiseStream", "require", "step_batches")
    },
    **{
        f"diffzag.experiments.graphs._stages:{name}": "diffzag.experiments.graphs:GraphClassifier"
        for name in ("Classifier", "ZigzagClassifier")
    },
}

# The checkpoints of versions 0.1 and 0.2 name their task, and not the class of their module.
MODULE_OF_TASK = {
    "diffzag.experiments.coverage.run": "diffzag.experiments.coverage.Patrol",
    "diffzag.experiments.coverage.search": "diffzag.experiments.coverage.PatrolSearch",
    "diffzag.experiments.graphs.run_figure_eights": "diffzag.experiments.graphs.GraphClassifier",
    "diffzag.experiments.graphs.run_temporal_graphs": "diffzag.experiments.graphs.GraphClassifier",
}
