"""Reads a tensor's values in NumPy, also under the transforms of `torch.func`.

Inside a transform no tensor gives up its storage, except in the `forward` of an `autograd.Function`.
"""

from collections.abc import Callable
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor


def as_array(tensor: Tensor) -> NDArray[Any]:
    """Return the values of `tensor`, for work whose size depends on them. The result may be a view: do not write."""
    _refuse_tracing()
    try:
        return tensor.numpy(force=True)
    except RuntimeError:
        found: list[NDArray[Any]] = []
        _Read.apply(found.append, tensor.detach())
        return found[0]


def indices(find: Callable[..., NDArray[Any]], *tensors: Tensor) -> Tensor:
    """Return `find` of the tensors' values, on the first one's device.

    The shape of the result must not depend on the values, so that `vmap` can call `find` once per slice.
    """
    _refuse_tracing()
    try:
        arrays = [tensor.numpy(force=True) for tensor in tensors]
    except RuntimeError:
        return _Find.apply(find, *(tensor.detach() for tensor in tensors))
    return torch.from_numpy(find(*arrays)).to(tensors[0].device)


def _refuse_tracing() -> None:
    if torch.jit.is_tracing():
        raise RuntimeError(
            "torch.jit.trace cannot record diffzag: which bars exist and how they pair up depends on the input's "
            "values, and a trace would keep those of the example. Use torch.compile, or trace only what comes after."
        )


class _Read(torch.autograd.Function):
    @staticmethod
    def forward(keep: Callable[[NDArray[Any]], None], tensor: Tensor) -> Tensor:
        keep(tensor.numpy(force=True))
        return torch.empty(0, dtype=torch.int64)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        pass

    @staticmethod
    def vmap(info: Any, in_dims: Any, *inputs: Any) -> None:
        raise RuntimeError(
            "vmap needs results of one shape, but the number of bars depends on the values. "
            "Use the batch axis instead: give the whole batch to one call, or join barcodes with Barcode.cat."
        )


class _Find(torch.autograd.Function):
    @staticmethod
    def forward(find: Callable[..., NDArray[Any]], *tensors: Tensor) -> Tensor:
        return torch.from_numpy(find(*(tensor.numpy(force=True) for tensor in tensors))).to(tensors[0].device)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        pass

    @staticmethod
    def vmap(info: Any, in_dims: Any, find: Callable[..., NDArray[Any]], *tensors: Tensor) -> tuple[Tensor, int]:
        def slices(i: int) -> list[Tensor]:
            return [x if axis is None else x.select(axis, i) for x, axis in zip(tensors, in_dims[1:], strict=True)]

        return torch.stack([indices(find, *slices(i)) for i in range(info.batch_size)]), 0
