"""Splits a batch into its items and shortens them, for dense, sparse and nested tensors. Gradients pass through."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from diffzag._torch.values import as_array
from diffzag.engine.jit import Longs


def leading_shape(x: Any) -> tuple[int, ...]:
    """Return the shape of an array, or that which nested lists have along their first entries."""
    if isinstance(x, list | tuple | range):
        return (len(x), *leading_shape(x[0])) if len(x) else (0,)
    if isinstance(x, Tensor) and x.is_nested:
        return (x.size(0), *x[0].shape)
    return tuple(getattr(x, "shape", ()))


def is_ragged(x: Any, axes: int) -> bool:
    """Return whether `x` is a nested tensor, or a list of items that have that many axes and differ in shape."""
    if isinstance(x, Tensor):
        return x.is_nested
    if not isinstance(x, list | tuple) or len(leading_shape(x)) != axes + 1:
        return False
    return len(set(map(leading_shape, x))) > 1


def unbind(x: Any) -> list[Any]:
    """Return the entries of a tensor, an array or a list along its first axis."""
    if not isinstance(x, Tensor):
        return list(x)
    if x.is_nested or x.layout == torch.strided:
        return list(x.unbind())
    indices, values = _entries(x)
    sizes = np.bincount(indices[0], minlength=len(x))
    parts = zip(np.split(indices[1:], sizes.cumsum(), axis=1), values.split(sizes.tolist()), strict=False)
    return [_sparse(*part, x.shape[1:]) for part in parts]


def first_frames(x: Any, length: int) -> Any:
    """Return `x[:length]`, also for a sparse tensor."""
    if not isinstance(x, Tensor) or x.layout == torch.strided:
        return x[:length]
    indices, values = _entries(x)
    kept = int(np.searchsorted(indices[0], length))
    return _sparse(indices[:, :kept], values[:kept], (length, *x.shape[1:]))


def groups(label: Longs, count: int) -> list[Longs]:
    """Return the positions of each label from 0 to `count - 1`."""
    return np.split(np.argsort(label, kind="stable"), np.bincount(label, minlength=count).cumsum())[:count]


def split_columns(x: Tensor, label: Longs, count: int) -> list[Tensor]:
    """Return the columns of a matrix that have each label from 0 to `count - 1`."""
    columns = groups(label, count)
    if x.layout == torch.strided:
        return _take_groups(x, columns)
    indices, values = _entries(x)
    stored = groups(label[indices[1]], count)
    parts = []
    for own, entries, part in zip(columns, stored, _take_groups(values, stored), strict=True):
        frame, column = indices[:, entries]
        parts.append(_sparse(np.stack([frame, np.searchsorted(own, column)]), part, (len(x), len(own))))
    return parts


def _take_groups(x: Tensor, positions: list[Longs]) -> list[Tensor]:
    """Return `x[..., group]` for each group of positions, with one backward pass for all."""
    order = torch.from_numpy(np.concatenate(positions)).to(x.device)
    return list(x.index_select(-1, order).split([len(group) for group in positions], -1))


def _entries(x: Tensor) -> tuple[Longs, Tensor]:
    x = (x if x.is_sparse else x.to_sparse()).coalesce()
    return as_array(x.indices()), x.values()


def _sparse(indices: Longs, values: Tensor, shape: tuple[int, ...]) -> Tensor:
    return torch.sparse_coo_tensor(torch.tensor(indices, device=values.device), values, shape, check_invariants=False)
