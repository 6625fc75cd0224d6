"""Evolution around gradient descent, for a module that trains a batch of candidates."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from diffzag.training._errors import SettingError
from diffzag.training.callbacks._gradients import count_seeds

_KEY = "candidate_losses"
_STREAM = zlib.crc32(b"selection")


class Selection(Callback):
    """Keep the best that each candidate has been, and let the best candidates replace the worst.

    A generation is `every` steps. At its end each candidate returns to its best state so far, the best `share` of them
    are copied over the worst, and all are mutated. When the fit ends they return to their best states once more, in
    order, so that the first is the winner. The candidates of different seeds never meet.

    The module's `training_step` returns a dictionary with `candidate_losses`, of shape `(candidates,)` or
    `(seeds, candidates)`. A NaN there means that this step does not judge that candidate. Two methods are optional:

    - `candidates()` returns the tensors that make up the candidates, each with those leading axes. The default is the
      trainable parameters.
    - `mutate(generators, restarted)` changes them in place. It gets a NumPy generator per seed, which depends on the
      seed and the step alone, and a mask of the copies whose `grace` begins. The default is to add Gaussian noise to
      the trainable parameters.

    Args:
        every: the steps in a generation.
        share: the fraction of the candidates that a generation replaces, at most a half. It may be less than one
            candidate, and then only some generations replace one.
        grace: if above 0, a copy starts afresh: it forgets its donor's loss, so that it keeps its first mutation even
            if that is worse, and cannot be replaced for this many generations. Nor can the first candidates.
        sigma: the standard deviation of the default mutation.
    """

    def __init__(self, every: int = 6, share: float = 0.125, grace: int = 0, sigma: float = 0.1) -> None:
        if type(every) is not int or every < 1:
            raise SettingError(f"every={every}: expected an integer of at least 1")
        if not isinstance(share, int | float) or not 0 <= share <= 0.5:
            raise SettingError(f"share={share}: expected a number from 0 to 0.5")
        if not isinstance(sigma, int | float) or not 0 <= sigma < math.inf:
            raise SettingError(f"sigma={sigma}: expected a finite number of at least 0")
        if type(grace) is not int or grace < 0:
            raise SettingError(f"grace={grace}: expected an integer of at least 0")
        self.every = every
        self.share = share
        self.grace = grace
        self.sigma = sigma
        self._best: list[Tensor] = []
        self._losses = self._safe_until = torch.empty(0)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._seeds = getattr(pl_module, "seeds", None) or [trainer.strategy.broadcast(torch.initial_seed())]
        self._best = [tensor.to(pl_module.device) for tensor in self._best]
        self._losses, self._safe_until = self._losses.to(pl_module.device), self._safe_until.to(pl_module.device)

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int) -> None:
        self._step = trainer.global_step
        self._judged = [tensor.clone() for tensor in _candidates(pl_module)]  # as they are before the update

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        losses = trainer.strategy.reduce(self._checked_losses(outputs, pl_module))
        if not self._best:
            self._best, self._losses = self._judged, torch.full_like(losses, math.inf)
            self._safe_until = torch.full_like(losses, self.grace, dtype=torch.int64)
        better = losses <= self._losses
        for best, judged in zip([self._losses, *self._best], [losses, *self._judged], strict=True):
            best[better] = judged[better]
        if trainer.global_step > self._step and trainer.global_step % self.every == 0:
            self._mutate(pl_module, trainer.global_step, self._select(trainer, pl_module))

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._best:
            self._restore(trainer, pl_module, self._losses.argsort(stable=True))

    def state_dict(self) -> dict[str, Any]:
        return {"best": self._best, "losses": self._losses, "safe_until": self._safe_until}

    def load_state_dict(self, state_dict: Mapping[str, Any]) -> None:
        self._best, self._losses = list(state_dict["best"]), state_dict["losses"]
        self._safe_until = state_dict["safe_until"]

    def _checked_losses(self, outputs: Any, module: LightningModule) -> Tensor:
        losses, seeds = outputs.get(_KEY) if isinstance(outputs, Mapping) else None, count_seeds(module)
        if not isinstance(losses, Tensor):
            raise SettingError(f"Selection needs training_step to return a dictionary with the tensor {_KEY!r}")
        shape = tuple(losses.shape)
        if not shape or shape[:-1] not in ([(seeds,)] if seeds > 1 else [(), (1,)]):
            expected = f"({seeds}, candidates)" if seeds > 1 else "(candidates,)"
            raise SettingError(f"{_KEY} must have the shape {expected}, got {shape}")
        for tensor in self._judged:
            if tensor.shape[: len(shape)] != shape:
                raise SettingError(
                    f"{_KEY} has the shape {shape}, but a tensor of the candidates has {tuple(tensor.shape)}; "
                    "give the module a method candidates() that leaves out what they share"
                )
        return losses.detach().clone()

    def _select(self, trainer: Trainer, module: LightningModule) -> Tensor:
        """End a generation, and return which candidates start afresh."""
        size, generation = self._losses.shape[-1], trainer.global_step // self.every
        count = min(int(self.share * size * generation) - int(self.share * size * (generation - 1)), size // 2)
        order = self._losses.argsort(stable=True)
        rank, is_safe = order.argsort(), self._safe_until >= generation
        victims = rank.masked_fill(is_safe, -1).argsort(descending=True, stable=True)[..., :count]
        is_replaced = ~is_safe.gather(-1, victims) & (rank.gather(-1, victims) >= count)
        donors = order[..., :count]
        itself = torch.arange(size, device=order.device).expand_as(order)
        source = itself.scatter(-1, victims, donors.where(is_replaced, victims))
        self._restore(trainer, module, source)
        restarted = (source != itself) & (self.grace > 0)
        self._losses[restarted], self._safe_until[restarted] = math.inf, generation + self.grace
        return restarted

    def _restore(self, trainer: Trainer, module: LightningModule, source: Tensor) -> None:
        """Give each candidate the best state of the one that `source` names, and that one's momentum."""
        tensors = _candidates(module)
        # A candidate that has not been judged yet has no best state, and carries on.
        unjudged = self._losses == math.inf
        for tensor, best in zip(tensors, self._best, strict=True):
            best[unjudged] = tensor[unjudged]
            tensor.copy_(best.copy_(_taken(best, source)))
        self._losses = _taken(self._losses, source)
        places = {tensor.data_ptr() for tensor in tensors}
        for optimizer in trainer.optimizers:
            for parameter, state in optimizer.state.items():
                for value in state.values() if parameter.data_ptr() in places else ():
                    if isinstance(value, Tensor) and value.shape == parameter.shape:
                        value.copy_(_taken(value, source))

    def _mutate(self, module: LightningModule, step: int, restarted: Tensor) -> None:
        generators = [np.random.default_rng([_STREAM, step, seed]) for seed in self._seeds]
        if callable(mutate := getattr(module, "mutate", None)):
            with torch.no_grad():
                mutate(generators, restarted)
            return
        places = {tensor.data_ptr() for tensor in _candidates(module)}
        for parameter in module.parameters():
            if parameter.requires_grad and parameter.data_ptr() in places:
                noise = np.stack([one.standard_normal(parameter.numel() // len(generators)) for one in generators])
                parameter.detach().add_(torch.from_numpy(noise * self.sigma).to(parameter).view_as(parameter))


def _candidates(module: LightningModule) -> list[Tensor]:
    named = getattr(module, "candidates", None)
    tensors = named() if callable(named) else (one for one in module.parameters() if one.requires_grad)
    return [tensor.detach() for tensor in tensors]


def _taken(tensor: Tensor, source: Tensor) -> Tensor:
    return tensor.take_along_dim(source.view(*source.shape, *[1] * (tensor.ndim - source.ndim)), source.ndim - 1)
