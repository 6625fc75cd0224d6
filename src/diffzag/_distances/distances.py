"""Distances between barcodes: SciPy matches the detached bars, and torch prices the matched pairs."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.slots import endpoints, num_slots, raised, slot_of
from diffzag._distances.bottleneck import bottleneck
from diffzag._distances.pairs import Diagram
from diffzag._distances.wasserstein import wasserstein_matching
from diffzag._torch import checks
from diffzag._torch.eager import eager
from diffzag._torch.values import indices
from diffzag.engine.jit import Longs

# From this exponent on, a norm differs from the greatest of its terms by less than rounding.
_AS_GOOD_AS_INFINITE = 1e18


@eager
def wasserstein_distance(a: Barcode, b: Barcode, order: float = 1.0, *, internal_p: float = math.inf) -> Tensor:
    """The least `sum(cost ** order) ** (1 / order)` over matchings, item by item; `(batch, degrees)`.

    A bar is matched to a bar of the other barcode or to the diagonal. Gradients reach both barcodes, and are zero
    at distance 0. It is exact. The matching is found on the CPU, among the pairs of bars that overlap in time.

    Args:
        a: barcodes.
        b: barcodes with the same `dims` and batch size. Either side may have one item, to compare with every other.
        order: at least 1; `inf` gives the bottleneck distance.
        internal_p: a pair's cost is the distance of its (birth, death) points in this norm.

    Example:
        >>> a, b = Barcode.from_diagrams([(0, 8), (3, 4)]), Barcode.from_diagrams([(1, 8)])
        >>> wasserstein_distance(a, b).tolist()
        [[1.5]]
    """
    order = checks.constant(order, "order", minimum=1, infinite=True)
    internal_p = checks.constant(internal_p, "internal_p", minimum=1, infinite=True)
    points_a = torch.stack(endpoints(a, "a"), dim=1)
    points_b = torch.stack(endpoints(b, "b"), dim=1)
    shape = _output_shape(a, b)
    slots = math.prod(shape)
    order, internal_p = (math.inf if x >= _AS_GOOD_AS_INFINITE else x for x in (order, internal_p))
    # Each side's bars, as often as they are compared: no matching has more pairs, and vmap needs a fixed number.
    room = slots if order == math.inf else sum(len(x) * (shape[0] if x.batch_size == 1 else 1) for x in (a, b))

    def match(plain_a: NDArray[Any], slot_a: Longs, plain_b: NDArray[Any], slot_b: Longs) -> Longs:
        first = _diagrams("a", plain_a, slot_a, num_slots(a), internal_p)
        second = _diagrams("b", plain_b, slot_b, num_slots(b), internal_p)
        return _pairs(first, second, slots, room, internal_p, order)

    # SciPy's solvers take one problem per call. Everything with a gradient is done for the whole batch at once.
    slot, in_a, in_b = indices(match, points_a, slot_of(a), points_b, slot_of(b))
    cost = _pair_costs(points_a, points_b, in_a, in_b, internal_p)
    zeros = cost.new_zeros(slots)
    if order in (1, math.inf):
        return zeros.index_add(0, slot, cost).view(shape)
    unit = _as_unit(zeros.detach().scatter_reduce(0, slot, cost.detach(), "amax"))
    return (raised(zeros.index_add(0, slot, raised(cost / unit[slot], order)), 1 / order) * unit).view(shape)


def bottleneck_distance(a: Barcode, b: Barcode) -> Tensor:
    """The least, over matchings, of the greatest move of an endpoint, item by item; `(batch, degrees)`.

    It is exact. The gradient reaches the one pair of bars that decides it. See `wasserstein_distance` for `a`, `b`.

    Example:
        >>> a, b = Barcode.from_diagrams([(0, 8), (3, 4)]), Barcode.from_diagrams([(1, 8)])
        >>> bottleneck_distance(a, b).tolist()
        [[1.0]]
    """
    return wasserstein_distance(a, b, math.inf)


def _output_shape(a: Barcode, b: Barcode) -> tuple[int, int]:
    if a.dims != b.dims:
        raise ValueError(f"a and b must have the same dims, got {a.dims} and {b.dims}; use select_dims")
    if a.batch_size != b.batch_size and 1 not in (a.batch_size, b.batch_size):
        raise ValueError(f"a and b must have the same batch size, or one item, got {a.batch_size} and {b.batch_size}")
    if a.device != b.device:
        raise ValueError(f"a and b must be on one device, got {a.device} and {b.device}; use Barcode.to")
    return b.batch_size if a.batch_size == 1 else a.batch_size, len(a.dims)


def _diagrams(name: str, points: NDArray[Any], slot: Longs, slots: int, p: float) -> list[tuple[Diagram, Longs]]:
    """Each slot's diagram, with the place of each of its bars in the barcode and then -1 for the diagonal."""
    if not np.isfinite(points).all():
        raise ValueError(f"{name} must have finite endpoints, but it holds NaN or infinity")
    if slot.shape != (len(points),) or ((slot < 0) | (slot >= slots)).any():
        raise ValueError(f"{name} is inconsistent: each field needs one entry per bar, and batch < batch_size")
    order = np.lexsort((points[:, 1], points[:, 0], slot))
    birth, death = np.array(points[order].T, dtype=np.float64, order="C")
    if (death < birth).any():
        raise ValueError(f"{name} must have birth <= death, but a bar ends before it begins")
    with np.errstate(over="ignore"):
        alone = (death / 2 - birth / 2) * 2 ** (1 / p)
    runs = (slice(*ends) for ends in pairwise(np.searchsorted(slot[order], np.arange(slots + 1))))
    return [(Diagram(birth[run], death[run], alone[run]), np.append(order[run], -1)) for run in runs]


def _pairs(
    a: list[tuple[Diagram, Longs]], b: list[tuple[Diagram, Longs]], slots: int, room: int, p: float, order: float
) -> Longs:
    """`(3, room)`: the slot and the two bars of each pair to pay for, padded with pairs of the diagonal to itself."""
    found = np.full((3, room), [[0], [-1], [-1]])
    size = 0
    for slot in range(slots):
        first, rows_a = a[slot % len(a)]  # A single item is repeated.
        second, rows_b = b[slot % len(b)]
        if order == math.inf:
            i, j = np.array(bottleneck(first, second, p)[1:]).reshape(2, 1)
        else:
            i, j = wasserstein_matching(first, second, p, order)
        found[:, size : size + len(i)] = np.full_like(i, slot), rows_a[i], rows_b[j]
        size += len(i)
    return found


def _pair_costs(a: Tensor, b: Tensor, in_a: Tensor, in_b: Tensor, internal_p: float) -> Tensor:
    """The distance between `a[in_a]` and `b[in_b]`, where -1 stands for the nearest point of the diagonal."""
    first = torch.nn.functional.pad(a, (0, 0, 0, 1))[in_a]
    second = torch.nn.functional.pad(b, (0, 0, 0, 1))[in_b]
    move = first - second
    # Against the padding (0, 0), the move is the bar itself, up to sign.
    to_diagonal = (move[:, 1] / 2 - move[:, 0] / 2).abs() * 2 ** (1 / internal_p)
    if internal_p in (1, math.inf):
        between = torch.linalg.vector_norm(move, internal_p, dim=1)
    else:
        unit = _as_unit(move.detach().abs().amax(dim=1))
        between = raised(raised((move / unit.unsqueeze(1)).abs(), internal_p).sum(dim=1), 1 / internal_p) * unit
    return torch.where((in_a < 0) | (in_b < 0), to_diagonal, between)


def _as_unit(greatest: Tensor) -> Tensor:
    """A divisor for terms up to `greatest`, after which they neither overflow nor all vanish when raised."""
    return torch.where((greatest > 0) & greatest.isfinite(), greatest, 1)
