"""The barcode across a network's layers, as training goes."""

import itertools
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from lightning import LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger, WandbLogger
from lightning.pytorch.strategies import DeepSpeedStrategy, FSDPStrategy, ModelParallelStrategy
from lightning.pytorch.utilities import move_data_to_device
from torch import Tensor
from torch.nn.parameter import is_lazy

import diffzag as dz
from diffzag._features.interlayer import checked_exponent
from diffzag._network.outputs import find_layers, layer_names
from diffzag._network.pooling import Pool, rules_of
from diffzag._torch import checks
from diffzag.training._errors import SettingError, tolerating_failure
from diffzag.training.callbacks._fixed_batch import Forward, copied, is_plain, runner
from diffzag.training.callbacks._isolation import evaluating, own_random_streams
from diffzag.training.callbacks._layer_pictures import picture
from diffzag.training.callbacks._logarithmic import LogarithmicLogger


class LayerZigzag(LogarithmicLogger):
    """Follow a fixed batch through the layers, and log the zigzag of its nearest-neighbour complexes.

    Every logger gets `NAME/bars`, their number, and `NAME/profile/LAYER`. W&B and TensorBoard get `NAME/image`, which
    shows the barcode, the heat map and the profile, and W&B gets the bars as `NAME/table`. Without W&B, the picture
    and the bars are written to `NAME/fit_N/` in the first logger's `log_dir`, or else in `default_root_dir`.

    Training goes on bit for bit as without the callback. If the outputs are not finite, or so many coincide that the
    complex outgrows `max_cells`, a warning takes the place of that step's record.

    Args:
        layers: two or more names as in `named_modules()`, in order.
        k: the number of neighbours.
        batch: a batch as `training_step` gets them. By default it is the first of training, which checkpoints then
            hold. A few hundred samples give steadier figures than a small training batch.
        pool: as in `diffzag.layer_outputs`.
        forward: what runs the layers: a function `(module, batch)`, or the name of a method or a submodule. By
            default it is the module itself or, if that has no `forward`, the submodule that holds the layers. Unless
            it is a function, it gets the entries of a mapping that it names, or as many of a sequence as it
            requires. If its first parameter is called `batch`, it gets the whole.
        dim: the homological degree.
        exponent: as in `diffzag.persistence_profile`.
        per_decade: how often, in each decade of steps.
        name: the start of the logged keys, which tells two of these callbacks apart.
        max_cells: as in `diffzag.knn_zigzag`.

    Attributes:
        bars: the latest barcode, on rank 0. Layer `i` is at time `i`.
    """

    def __init__(
        self,
        layers: Iterable[str],
        k: int = 4,
        *,
        batch: Any = None,
        pool: Pool = "flatten",
        forward: Forward = None,
        dim: int = 1,
        exponent: float = -1.0,
        per_decade: int = 2,
        name: str = "layers",
        max_cells: int = 2_000_000,
    ) -> None:
        super().__init__(per_decade)
        self.layers = layer_names(layers)
        if len(self.layers) < 2:
            raise ValueError(f"layers must name at least two submodules; got {self.layers}")
        if not (forward is None or isinstance(forward, str) or callable(forward)):
            raise ValueError(f"forward must be a function (module, batch) or the name of a method; got {forward!r}")
        rules_of(pool, self.layers)
        self.pool, self.forward, self.name, self.exponent = pool, forward, name, checked_exponent(exponent)
        self.k, self.dim = checks.count(k, "k"), checks.count(dim, "dim", least=0)
        self.max_cells = checks.cell_count(max_cells, "max_cells", 1)
        self.bars: dz.Barcode | None = None
        self._batch, self._is_given = copied(batch), batch is not None
        self._folder: Path | None = None

    @property
    def state_key(self) -> str:
        return f"{type(self).__qualname__}[{self.name}]"

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if isinstance(trainer.strategy, DeepSpeedStrategy | FSDPStrategy | ModelParallelStrategy):
            raise SettingError(
                f"LayerZigzag runs the model on rank 0 alone, which {type(trainer.strategy).__name__} cannot do. "
                "Use one device or DDP."
            )
        try:
            find_layers(pl_module, self.layers)
        except ValueError as error:
            raise SettingError(str(error)) from None
        runner(pl_module, self.layers, self.forward)
        self._folder = None

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int) -> None:
        if self._batch is None and trainer.is_global_zero:
            if trainer.global_step:
                warnings.warn(
                    "LayerZigzag found no batch in the checkpoint, which holds only tensors, numbers and strings in "
                    "lists, tuples and dictionaries. It goes on with the present batch; batch= gives it a fixed one.",
                    stacklevel=1,
                )
            self._batch = copied(batch)
        step = trainer.global_step + 1
        # A lazy module draws its weights in its first forward pass, which must therefore be training's.
        if step >= self._due and not any(map(is_lazy, (*pl_module.parameters(), *pl_module.buffers()))):
            self._due = self._next(step + 1)
            with own_random_streams(pl_module.device):
                self.observe(trainer, pl_module, step)

    def observe(self, trainer: Trainer, module: LightningModule, step: int) -> None:
        points = self._points(trainer, module)
        if points.shape[1] < self.k + 2:
            raise SettingError(
                f"k={self.k} needs at least {self.k + 2} samples, but LayerZigzag's batch has {points.shape[1]}. "
                "Give it a larger one as batch=."
            )
        try:
            for layer, frame in zip(self.layers, points, strict=True):
                checks.finite(frame.numpy(), f"the output of {layer!r}", frame.shape, "Training may have diverged.")
            options: Any = {"between": "intersection", "snap": True, "max_cells": self.max_cells}
            bars = self.bars = dz.knn_zigzag(points, self.k, dims=self.dim, **options)
        except ValueError as error:
            warnings.warn(f"LayerZigzag skips step {step}: {error}", stacklevel=1)
            return
        profile = dz.persistence_profile(bars, range(len(self.layers)), exponent=self.exponent)[0, 0].tolist()
        values = {f"{self.name}/profile/{layer}": value for layer, value in zip(self.layers, profile, strict=True)}
        self.keep(trainer, step, {f"{self.name}/bars": len(bars), **values})
        with tolerating_failure("The picture of the layers' barcode"):
            self._show(trainer, bars, step)

    def _points(self, trainer: Trainer, module: LightningModule) -> Tensor:
        precision, run = trainer.precision_plugin, runner(module, self.layers, self.forward)
        batch = move_data_to_device(precision.convert_input(copied(self._batch)), module.device)
        try:
            with evaluating(module), precision.forward_context():
                return dz.layer_outputs(module, self.layers, batch, pool=self.pool, forward=run).cpu()
        except Exception as error:
            error.add_note("LayerZigzag was running its batch through the layers. Its forward= says how to do that.")
            raise

    def _show(self, trainer: Trainer, bars: dz.Barcode, step: int) -> None:
        image = picture(bars, self.layers, self.exponent, f"step {step}")
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger):
                rows = bars.diagram(self.dim).tolist()
                logger.log_table(f"{self.name}/table", columns=["birth", "death"], data=rows, step=step)
                logger.log_image(f"{self.name}/image", [image], step=step)
            elif isinstance(logger, TensorBoardLogger):
                logger.experiment.add_image(f"{self.name}/image", np.array(image), step, dataformats="HWC")
        if not any(isinstance(logger, WandbLogger) for logger in trainer.loggers):
            self._folder = self._folder or _new_folder(trainer, self.name)
            image.save(self._folder / f"step_{step}.png")
            bars.to_csv(self._folder / f"step_{step}.csv")

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"batch": self._batch if not self._is_given and is_plain(self._batch) else None}

    def load_state_dict(self, state_dict: Mapping[str, Any]) -> None:
        super().load_state_dict(state_dict)
        if not self._is_given and state_dict["batch"] is not None:
            self._batch = copied(state_dict["batch"])


def _new_folder(trainer: Trainer, name: str) -> Path:
    """A local folder that no other fit has written to. `trainer.log_dir` would wait for the other ranks."""
    roots = [*(logger.log_dir for logger in trainer.loggers), trainer.default_root_dir, "."]
    root = next(Path(root, name) for root in roots if root and "://" not in str(root))
    folder = next(folder for number in itertools.count() if not (folder := root / f"fit_{number}").exists())
    folder.mkdir(parents=True, exist_ok=True)
    return folder
