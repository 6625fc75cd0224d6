"""Earlier import paths of the training framework and the experiments."""

_CALLBACK_FILES = ("_barcodes", "_gradient_check", "_losses", "_parameter_noise", "_perturbation", "_step_size")

MODULES: dict[str, str] = {
    # Version 0.1 had the framework inside `diffzag.experiments`.
    "diffzag.experiments._launch": "diffzag.training._launch",
    "diffzag.experiments._streams": "diffzag.training._streams",
    "diffzag.experiments.callbacks": "diffzag.training.callbacks",
    **{f"diffzag.experiments.callbacks.{file}": "diffzag.training.callbacks" for file in _CALLBACK_FILES},
    "diffzag.experiments.dashboard": "diffzag.training.dashboard",
    "diffzag.experiments.report": "diffzag.training.report",
    "diffzag.experiments.schedules": "diffzag.training.schedules",
    "diffzag.experiments.train": "diffzag.training.train",
}
NAMES: dict[str, str] = {
    f"diffzag.experiments:{name}": f"diffzag.training:{name}"
    for name in ("Job", "NoiseStream", "require", "step_batches")
}
