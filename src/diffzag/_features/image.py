"""Persistence images, as products of one Gaussian along each axis."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.slots import by_item, endpoints, gather_or_zero, num_slots, rank_in_slot, slot_of
from diffzag._torch import checks
from diffzag._torch.checks import Range
from diffzag._torch.eager import eager
from diffzag._torch.values import as_array

Weight = str | Callable[[Tensor, Tensor], Tensor]

_WEIGHTS: dict[str, Callable[[Tensor, float], Tensor]] = {
    "persistence": lambda persistence, cap: persistence,
    "squared": lambda persistence, cap: persistence.square(),
    "capped": lambda persistence, cap: persistence.clamp(max=cap),
    "tanh": lambda persistence, cap: (persistence / cap).tanh() * cap,
}
# Gaussians level off far below rounding error. Further out their products are subnormal, which is slow on a CPU.
_LEAST_EXPONENT = {torch.float32: -30.0, torch.float64: -300.0}


class ImageOptions(NamedTuple):
    """Checked options. Pairs are (birth axis, persistence axis)."""

    resolution: tuple[int, int]
    sigma: tuple[float, float] | None
    weights: list[Weight]
    cap: float


def image_options(
    resolution: int | tuple[int, int], sigma: float | tuple[float, float] | None, weight: object, cap: float
) -> ImageOptions:
    """Check the options that `persistence_image` shares with its module."""
    columns, rows = (checks.count(n, "resolution", least=2) for n in _per_axis(resolution, "resolution"))
    if sigma is not None:
        across, up = (checks.constant(s, "sigma", strict=True) for s in _per_axis(sigma, "sigma"))
        sigma = across, up
    weights = list(weight) if _is_several(weight) else [weight]  # type: ignore[call-overload]
    if not weights:
        raise ValueError(f"weight is empty; give a function or any of {', '.join(map(repr, _WEIGHTS))}")
    checked = [each if callable(each) else checks.choice(each, "weight", _WEIGHTS) for each in weights]
    return ImageOptions((columns, rows), sigma, checked, checks.constant(cap, "cap", strict=True))


@eager
def persistence_image(
    bars: Barcode,
    birth_range: Range,
    persistence_range: Range,
    resolution: int | tuple[int, int] = 20,
    *,
    sigma: float | tuple[float, float] | None = None,
    weight: Weight | Sequence[Weight] = "persistence",
    cap: float = 1.0,
) -> Tensor:
    """A weighted sum of Gaussian densities, one at each bar's (birth, persistence), sampled on a grid.

    After Adams et al. (2017). Memory grows as bars × side, however unevenly the bars are spread over the batch.

    Args:
        bars: the barcodes.
        birth_range: the births at the first and last column.
        persistence_range: the lifetimes at the first and last row.
        resolution: samples along each axis, or (columns, rows).
        sigma: the Gaussians' standard deviation, or one for each axis. By default, one grid step on each axis.
        weight: with `p` the lifetime, `"persistence"` (`p`), `"squared"`, `"capped"` (`min(p, cap)`), `"tanh"`
            (`cap * tanh(p / cap)`), or a function `(birth, p) -> weight` of `(bars,)` tensors, which should vanish
            at `p = 0` so that the image is continuous. A list gives one image for each, sharing the Gaussians.
        cap: the greatest weight under `"capped"` and `"tanh"`.

    Returns:
        `(batch, degrees, rows, columns)`, or `(batch, degrees, weights, rows, columns)` for a list of weights.

    Example:
        >>> bars = Barcode.from_diagrams([[(0, 9)], [(1, 4), (2, 3)]])
        >>> persistence_image(bars, (0, 9), (0, 9), 20, weight=["persistence", "capped"]).shape
        torch.Size([1, 2, 2, 20, 20])
    """
    birth, death = endpoints(bars)
    options = image_options(resolution, sigma, weight, cap)
    ranges = checks.interval(birth_range, "birth_range"), checks.interval(persistence_range, "persistence_range")
    columns, rows = options.resolution
    sigmas = options.sigma or [(high - low) / (n - 1) for (low, high), n in zip(ranges, (columns, rows), strict=True)]

    with torch.autocast(birth.device.type, enabled=False):
        persistence = death - birth
        blocks, owner = _blocks(bars, max(columns, rows))
        across = _gaussians(gather_or_zero(birth, blocks), ranges[0], columns, sigmas[0])
        up = _gaussians(gather_or_zero(persistence, blocks), ranges[1], rows, sigmas[1])
        weights = [gather_or_zero(_weigh(each, birth, persistence, options.cap), blocks) for each in options.weights]
        scaled = torch.stack(weights, dim=1) / (2 * math.pi * sigmas[0] * sigmas[1])
        images = torch.bmm((scaled.unsqueeze(2) * up.unsqueeze(1)).flatten(1, 2), across.transpose(1, 2))
        if owner is not None:
            images = images.new_zeros((num_slots(bars), *images.shape[1:])).index_add(0, owner, images)
    return by_item(bars, images.unflatten(1, (len(weights), rows)) if _is_several(weight) else images)


def _per_axis(value: Any, name: str) -> tuple[Any, Any]:
    """One value for both axes of an image, or a pair, as a pair."""
    if not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return value, value
    if len(value) != 2:
        raise ValueError(f"{name} must be one number or a pair (birth axis, persistence axis); got {value!r}")
    return value[0], value[1]


def _is_several(weight: object) -> bool:
    return isinstance(weight, Sequence) and not isinstance(weight, str)


def _weigh(weight: Weight, birth: Tensor, persistence: Tensor, cap: float) -> Tensor:
    if isinstance(weight, str):
        return _WEIGHTS[weight](persistence, cap)
    result = weight(birth, persistence)
    if not isinstance(result, Tensor) or result.shape != birth.shape:
        found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise ValueError(f"weight must return a tensor with one entry per bar, shape {tuple(birth.shape)}, got {found}")
    return result.to(birth.dtype)


def _blocks(bars: Barcode, side: int) -> tuple[Tensor, Tensor | None]:
    """Deal the bars into equally long blocks, each within one slot and padded with `len(bars)`.

    Returns the `(blocks, length)` bar indices and each block's slot, or None if block `i` is all of slot `i`.
    A crowded slot takes several blocks, so that the others are not padded to its length.
    """
    slot = as_array(slot_of(bars))
    counts = np.bincount(slot, minlength=num_slots(bars))
    rank = rank_in_slot(slot, np.argsort(slot, kind="stable"), counts)
    longest = int(counts.max(initial=1))
    mean = len(slot) // max(len(counts), 1)
    if longest <= 2 * mean + side:
        table = np.full((len(counts), longest), len(slot))
        table[slot, rank] = np.arange(len(slot))
        return torch.as_tensor(table, device=bars.device), None
    length = max(mean, side)
    needed = -(-counts // length)
    table = np.full((needed.sum(), length), len(slot))
    table[(needed.cumsum() - needed)[slot] + rank // length, rank % length] = np.arange(len(slot))
    owner = np.repeat(np.arange(len(counts)), needed)
    return torch.as_tensor(table, device=bars.device), torch.as_tensor(owner, device=bars.device)


def _gaussians(centres: Tensor, span: Range, samples: int, sigma: float) -> Tensor:
    """`(blocks, samples, length)`: a Gaussian of height 1 around each of the `(blocks, length)` centres."""
    scale = 1 / (math.sqrt(2) * sigma)
    grid = torch.linspace(0, (span[1] - span[0]) * scale, samples, dtype=centres.dtype, device=centres.device)
    offset = ((centres - span[0]) * scale).unsqueeze(1) - grid.unsqueeze(1)
    reach = math.sqrt(-_LEAST_EXPONENT[centres.dtype])
    return torch.nn.functional.hardtanh(offset, -reach, reach).square().neg().exp()
