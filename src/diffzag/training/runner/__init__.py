"""The shell around an experiment: Hydra's entry, the run folder, sweeps and exact resume.

`main` hands each of Hydra's jobs to `_job.py`, which holds the whole path to `Trainer.fit`. No LightningModule imports
this package.
"""

from diffzag.training.runner._command import main

__all__ = ["main"]
