"""The short way through the layer for `nn.RipsZigzag` on a few points, with the very same result.

A module is called again and again with the same settings. So these are checked and prepared once, and remembered by
value, which notices any change to the module or to its times.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from diffzag._barcode import Barcode
from diffzag._layer import ends
from diffzag._layer.axis import NUMPY, Axis, time_axis
from diffzag._layer.constructions.points import checked_radius
from diffzag._layer.constructions.rips import open_levels
from diffzag._layer.options import Options
from diffzag._layer.threads import is_one_chunk
from diffzag._torch.eager import eager
from diffzag._torch.values import as_array
from diffzag.engine.bars import Bars
from diffzag.engine.events.close_pairs import FEW_POINTS
from diffzag.engine.events.stays import Rule
from diffzag.engine.small import Plan, small_rips

_Stamps = tuple[np.dtype[Any], bytes] | None  # Times, by value.


class _Prepared(NamedTuple):
    shape: tuple[int, ...]  # With a batch axis.
    rule: Rule
    axis: Axis
    plan: Plan


@eager
def small_barcode(points: Any, radius: Any, times: Any, options: tuple[Any, ...]) -> Barcode | None:
    """Return the barcode, or None unless the input is small and the fields of `Options` are plain constants."""
    if not (type(radius) is float and _is_plain(points) and points.ndim in (3, 4) and type(options[0]) is tuple):
        return None
    stamps: _Stamps = None
    try:
        if times is not None:
            is_constant = _is_plain(times) and unpack_dual(times).tangent is None
            array = times.numpy() if is_constant else times  # This refuses a tensor that wants a gradient.
            if type(array) is not np.ndarray or array.dtype.kind != "f" or array.ndim != 1:
                return None
            stamps = array.dtype, array.tobytes()
        prepared = _prepare(points.shape, points.dtype, radius, stamps, *options)
    except (RuntimeError, TypeError):  # `rips_zigzag` takes such arguments, or says what is wrong with them.
        return None
    if prepared is None:
        return None
    shape, rule, axis, plan = prepared
    items, frames, size, axes = shape
    if not is_one_chunk(items, frames * size * axes):
        return None
    array = np.ascontiguousarray(as_array(points), np.float64).reshape(shape)
    if (found := small_rips(array, plan)) is None:
        return None
    *bars, value, pair = found
    return ends.interpolated(Bars(*bars), open_levels(points, array, value, pair), radius, axis, items, rule)


def _is_plain(x: Any) -> bool:
    """Return whether `x` is a dense tensor on the CPU that needs no conversion."""
    return isinstance(x, Tensor) and x.is_cpu and x.dtype in NUMPY and x.layout is torch.strided and not x.is_nested


@lru_cache(maxsize=32)
def _prepare(shape: torch.Size, dtype: torch.dtype, radius: float, stamps: _Stamps, *options: Any) -> _Prepared | None:
    batched = (1, *shape)[-4:]
    items, frames, size, axes = batched
    rule = Options(*options).rule(checked_radius(radius, dtype))
    is_usual = rule.dims[-1] <= 1 and rule.prime == 2 and not (rule.between or rule.snap or rule.cycles)
    if not (is_usual and items and axes and frames > 1 and 3 <= size <= FEW_POINTS):
        return None
    times = None if stamps is None else np.frombuffer(stamps[1], stamps[0])
    axis = time_axis(times, frames, torch.empty(0, dtype=dtype, device="cpu"), rule)
    return _Prepared(batched, rule, axis, Plan.of(batched, dtype is torch.float32, rule))
