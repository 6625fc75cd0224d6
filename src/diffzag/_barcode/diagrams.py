"""Reads plain diagrams as the fields of a `Barcode`."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._torch import checks
from diffzag._torch.checks import Dims
from diffzag._torch.values import indices


def parse_diagrams(diagrams: Any, dims: Dims | None, max_death: float | None) -> dict[str, Any]:
    """Return the fields of a one-item barcode, from any form that `Barcode.from_diagrams` takes."""
    cut = None if max_death is None else checks.number(max_death, "max_death")
    named = None if dims is None else list(dims) if isinstance(dims, Iterable) else [dims]
    degrees = None if named is None else checks.degrees(named)
    by_degree = _by_degree(diagrams, named)
    if not (by_degree or degrees) or not all(isinstance(key, Integral) and int(key) >= 0 for key in by_degree):
        raise ValueError(f"diagrams must have at least one degree, each an integer >= 0, got {list(by_degree)}")
    degrees = degrees or tuple(sorted(map(int, by_degree)))
    tensors = [_as_diagram(by_degree.get(degree, []), degree) for degree in degrees]
    # An empty list must not decide the dtype or the device.
    points = torch.cat([tensor for tensor in tensors if len(tensor)] or tensors[:1])
    degree_of = np.repeat(degrees, [len(tensor) for tensor in tensors])

    def by_birth(plain: NDArray[np.float64]) -> NDArray[np.int64]:
        _check_bars(plain, degree_of, cut)
        return np.lexsort((plain[:, 0], degree_of))

    birth, death = points[indices(by_birth, points.detach().cpu().double()).to(points.device)].unbind(1)
    endless = death == math.inf
    if max_death is not None:
        death = torch.where(endless, torch.as_tensor(max_death, dtype=death.dtype, device=death.device), death)
    dim = torch.tensor(degree_of, device=points.device)
    return {
        "birth": birth.contiguous(),
        "death": death.contiguous(),
        "dim": dim,
        "batch": torch.zeros_like(dim),
        "batch_size": 1,
        "dims": degrees,
        "cell": dim.new_empty((len(dim), 2, 0)),
        "sign": torch.stack((torch.ones_like(endless), ~endless), dim=1).to(torch.int8),
    }


def _check_bars(points: NDArray[np.float64], degree_of: NDArray[np.int64], max_death: float | None) -> None:
    birth, death = points.T
    if (death == math.inf).any():
        if max_death is None:
            raise ValueError("diagrams holds a bar that never dies; pass max_death= to cut it, or remove it")
        death = np.where(death == math.inf, max_death, death)
    for bar in np.flatnonzero(~(np.isfinite(birth) & np.isfinite(death) & (birth <= death)))[:1]:
        found = (float(birth[bar]), float(death[bar]))
        raise ValueError(f"diagrams must hold finite bars with birth <= death, got {found} in degree {degree_of[bar]}")


def _by_degree(diagrams: Any, dims: list[int] | None) -> Mapping[Any, Any]:
    if isinstance(diagrams, Mapping):
        return diagrams
    if isinstance(diagrams, list | tuple) and not diagrams:
        return {0: []}
    if isinstance(diagrams, list | tuple):
        first = diagrams[0]
        if _is_number(first) or len(first) != 2 or not _is_number(first[0]):
            fills_dims = dims is not None and len(dims) == len(diagrams)
            return dict(zip(map(int, dims or ()), diagrams, strict=True) if fills_dims else enumerate(diagrams))
        if not _is_number(first[1]):
            grouped: dict[int, list[Any]] = {degree: [] for degree in range(max(int(e[0]) for e in diagrams) + 1)}
            for degree, bar in diagrams:
                grouped.setdefault(degree, []).append(bar)
            return grouped
    if dims is None or 0 in dims:
        return {0: diagrams}
    if len(dims) > 1:
        raise ValueError(f"diagrams is one diagram, which could be any of dims={dims}; write {{degree: diagram}}")
    return {int(dims[0]): diagrams}


def _is_number(value: Any) -> bool:
    return not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def _as_diagram(diagram: Any, degree: int) -> Tensor:
    expected = f"diagrams must have shape (n, 2) in each degree, but degree {degree}"
    try:
        diagram = _as_tensor(diagram)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{expected} is not an array of numbers: {error}") from None
    if diagram.numel() and (diagram.ndim != 2 or diagram.shape[1] != 2):
        raise ValueError(f"{expected} has shape {tuple(diagram.shape)}; join several items with Barcode.cat")
    return (diagram if diagram.is_floating_point() else diagram.double()).reshape(diagram.numel() // 2, 2)


def _as_tensor(value: Any) -> Tensor:
    """Numbers, arrays, tensors or nested lists of them as one tensor, which keeps the tensors' gradients."""
    if isinstance(value, Tensor):
        return value
    if _holds_tensors(value):
        parts = [_as_tensor(part) for part in value]
        device = next(part.device for part, given in zip(parts, value, strict=True) if _holds_tensors(given))
        return torch.stack([part.to(device) for part in parts])
    array = np.asarray(value)
    return torch.from_numpy(array.astype(np.float32 if array.dtype == np.float32 else np.float64))


def _holds_tensors(value: Any) -> bool:
    return isinstance(value, Tensor) or (isinstance(value, list | tuple) and any(map(_holds_tensors, value)))
