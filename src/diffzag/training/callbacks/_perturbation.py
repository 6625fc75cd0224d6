"""The noise of the paper's stochastic subgradient descent."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor
from torch.nn.parameter import is_lazy
from torch.optim import Optimizer
from torch.utils.hooks import RemovableHandle

from diffzag.training._errors import SettingError
from diffzag.training.callbacks._gradients import check_leading_axis, refuse_scaled_gradients
from diffzag.training.data import NoiseStream

Draws = Iterable[tuple[Tensor, Tensor]]  # each parameter, with its (seeds, entries) of noise


class GaussianPerturbation(Callback):
    """Add `sigma * N(0, I)` to the gradient before each optimiser step, after any clipping.

    The noise is a function of the seed and the step. So a seed gets the same noise alone as in a batch of seeds, a
    resumed fit continues exactly, and all ranks of a distributed fit keep equal weights.

    Args:
        sigma: the standard deviation of each entry.
        seeds: one for each stream. With several, they index the leading axis of every trainable parameter.
            The default is the module's attribute `seeds`, or else `torch.initial_seed()` of rank 0.
    """

    _hooks: Sequence[RemovableHandle] = ()

    def __init__(self, sigma: float, seeds: Sequence[int] | None = None) -> None:
        if not 0 <= sigma < math.inf:
            raise SettingError(f"sigma={sigma}: expected a finite number of at least 0")
        self.sigma = sigma
        self.seeds = None if seeds is None else list(seeds)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.sigma == 0:
            return
        seeds = self.seeds or getattr(pl_module, "seeds", None)
        if seeds is None:
            seeds = self.seeds = [trainer.strategy.broadcast(torch.initial_seed())]
        refuse_scaled_gradients(trainer, "noise")
        # Lightning's last hook before the update precedes its clipping. The optimiser's own hook can follow it.
        self._hooks = [
            optimizer.register_step_pre_hook(
                partial(self._after_closure, trainer, _Draws(optimizer, seeds, self._name(index)))
            )
            for index, optimizer in enumerate(trainer.optimizers)
        ]

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int) -> None:
        self._step = trainer.global_step  # which moves on within the batch if there are several optimisers

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for hook in self._hooks:
            hook.remove()
        self._hooks = ()

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, exception: BaseException) -> None:
        self.on_train_end(trainer, pl_module)

    def _name(self, optimizer_index: int) -> str:
        return f"gradient{optimizer_index or ''}"

    def _perturb(self, trainer: Trainer, draws: Draws) -> None:
        for parameter, noise in draws:
            if (gradient := parameter.grad) is not None:
                # Two operations, not add_(alpha=): whether that one is fused depends on the place in the tensor.
                gradient.add_((noise * self.sigma).to(gradient).view_as(gradient))

    def _after_closure(
        self, trainer: Trainer, draws: "_Draws", optimizer: Optimizer, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> tuple[tuple[Any, ...], dict[str, Any]] | None:
        """Perturb once the gradient is complete: after the closure that computes it, or now if there is none."""
        closure = args[1] if len(args) > 1 else kwargs.get("closure")
        if closure is None:
            self._perturb(trainer, draws.at(self._step))
            return None

        def perturbed() -> Any:
            loss = closure()
            self._perturb(trainer, draws.at(self._step))
            return loss

        return args[:1], kwargs | {"closure": perturbed}

    def state_dict(self) -> dict[str, list[int]]:
        return {} if self.seeds is None else {"seeds": self.seeds}

    def load_state_dict(self, state_dict: dict[str, list[int]]) -> None:
        self.seeds = state_dict["seeds"]


class _Draws:
    """The standard normal noise for the parameters of one optimiser."""

    def __init__(self, optimizer: Optimizer, seeds: Sequence[int], name: str) -> None:
        parameters = [parameter for group in optimizer.param_groups for parameter in group["params"]]
        self._parameters = [parameter for parameter in parameters if parameter.requires_grad or len(seeds) == 1]
        check_leading_axis(self._parameters, len(seeds))
        self._seeds = seeds
        self._name = name
        self._streams: list[NoiseStream] = []
        self._step = -1
        self._repeat = -1

    @cached_property
    def _sizes(self) -> list[int]:
        """Each parameter's entries per seed. A lazy parameter has its size only after the first forward pass."""
        return [0 if is_lazy(parameter) else parameter.numel() // len(self._seeds) for parameter in self._parameters]

    def at(self, step: int) -> Draws:
        """Return each parameter with its draws. An optimiser that updates twice in a step gets others each time."""
        self._repeat = self._repeat + 1 if step == self._step else 0
        self._step = step
        if self._repeat == len(self._streams):
            name = f"{self._name}, again {self._repeat}" if self._repeat else self._name
            self._streams.append(NoiseStream(self._seeds, sum(self._sizes), name))
        noise = self._streams[self._repeat].at(step)
        shares = noise.split(self._sizes, 1) if len(self._sizes) > 1 else [noise]
        return [(parameter, share) for parameter, share in zip(self._parameters, shares, strict=True) if share.numel()]
