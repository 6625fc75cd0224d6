"""Checks users' arguments. Each error names the argument; the engine's kernels check nothing."""

import inspect
import math
import warnings
from collections.abc import Collection, Iterable, Sequence
from operator import index
from typing import Any, Literal, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._torch import ragged
from diffzag._torch.values import as_array
from diffzag.engine.complex import Complex
from diffzag.engine.events import stays
from diffzag.engine.limits import LARGEST_MAX_CELLS
from diffzag.engine.pairing.modp.chains import LARGEST_PRIME, is_prime

Array = Tensor | NDArray[Any] | Sequence[Any]
Between: TypeAlias = stays.Between
Boundary = Literal["clip", "pad"]
Dims = int | Iterable[int]
Range = tuple[float, float]

_LARGEST = {torch.float32: torch.finfo(torch.float32).max, torch.float64: torch.finfo(torch.float64).max}


class NotANumber(TypeError, ValueError):
    """An argument is not the kind of number that was expected. Either built-in class catches it."""


def floats(x: Array, name: str) -> Tensor:
    """Return `x` as a tensor in float32 or float64.

    Python numbers become float64. Half precision, booleans and integers become float32, unless that would round them.
    """
    if not isinstance(x, Tensor):
        x = _tensor(x, name)
    if x.is_nested:
        raise TypeError(f"{name} must not be a nested tensor here. Pass each of {name}.unbind() in a call of its own.")
    if x.dtype in _LARGEST:
        return x
    if x.is_complex():
        raise TypeError(f"{name} must hold real numbers; got {x.dtype}")
    if x.dtype.itemsize > 2:
        whole = as_array(x if x.layout == torch.strided else x.to_sparse().coalesce().values())
        if not -(2**24) <= int(whole.min(initial=0)) <= int(whole.max(initial=0)) <= 2**24:
            _warn_if_rounded(whole, name)
            return x.double()
    return x.float()


def _tensor(x: Any, name: str) -> Tensor:
    """Convert an array, or nested sequences of numbers or tensors. Tensors among them keep their gradients."""
    if isinstance(x, list | tuple) and _holds_tensor(x):
        parts = [floats(part, name) for part in x]
        if len(shapes := {tuple(part.shape) for part in parts}) > 1:
            raise ValueError(f"{name} must be rectangular, but its parts have the shapes {sorted(shapes)}")
        return torch.stack(parts)
    try:
        array = np.ma.filled(x.astype(np.result_type(x, np.float32)), np.nan) if np.ma.is_masked(x) else np.asarray(x)
    except ValueError:
        raise ValueError(f"{name} must be rectangular, but its parts have different lengths") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be a tensor, an array or lists of real numbers; got {type(x).__name__} ({array.dtype})"
        )
    dtype = array.dtype.newbyteorder("=")
    if dtype.itemsize > 8 or not hasattr(x[0] if isinstance(x, list | tuple) and x else x, "dtype"):
        dtype = np.dtype(np.float64)
        _warn_if_rounded(array, name)
    backwards = min(array.strides, default=0) < 0  # Torch has no negative strides.
    return torch.from_numpy(np.require(array, dtype, ["W", "C"] if backwards else ["W"]))


def _warn_if_rounded(array: NDArray[Any], name: str) -> None:
    """Warn of integers that float64 cannot hold, such as nanoseconds since 1970."""
    if array.dtype.kind not in "iu" or (largest := max(-int(array.min(initial=0)), int(array.max(initial=0)))) <= 2**53:
        return
    with np.errstate(invalid="ignore"):
        is_exact = np.array_equal(array.astype(np.float64).astype(array.dtype), array)
    if not is_exact:
        warn(
            f"{name} holds integers near {largest:g}, which float64 rounds to multiples of {math.ulp(largest):g}, so "
            "short bars are rounded or lost. Subtract the smallest from all of them first."
        )


def warn(message: str) -> None:
    """Issue a warning that points at the user's line, however many modules and wrappers lie between."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("diffzag", "torch"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def _holds_tensor(parts: Sequence[Any]) -> bool:
    kinds = set(map(type, parts))
    if any(issubclass(kind, Tensor) for kind in kinds):
        return True
    return bool(kinds & {list, tuple}) and any(_holds_tensor(part) for part in parts if isinstance(part, list | tuple))


def batched(x: Tensor, name: str, axes: dict[str, int | None]) -> NDArray[Any]:
    """Return `x` as an array (batch, frames, *axes), where `axes` gives the name and any required size of each."""
    if x.layout != torch.strided:
        raise TypeError(f"{name} must be a dense tensor; got the layout {x.layout}. Use {name}.to_dense().")
    return as_array(x).reshape(batched_shape(x, name, axes))


def batched_shape(x: Tensor, name: str, axes: dict[str, int | None]) -> tuple[int, ...]:
    """Check the shape of `x` as `batched` does, and return it with a batch axis."""
    shape = tuple(x.shape) if x.ndim != len(axes) + 1 else (1, *x.shape)
    if len(shape) != len(axes) + 2 or any(n not in (None, m) for n, m in zip(axes.values(), shape[2:], strict=True)):
        expected = ", ".join(axis if size is None else f"{axis}={size}" for axis, size in axes.items())
        raise ValueError(f"{name} must have the shape ([batch,] frames, {expected}); got {tuple(x.shape)}")
    if not 0 < shape[1] < LARGEST_MAX_CELLS:
        raise ValueError(f"{name} must have from 1 to {LARGEST_MAX_CELLS - 1:,} frames; got the shape {tuple(x.shape)}")
    return shape


def per_item(value: Any, name: str, items: int) -> list[Any]:
    """Return the entries of an argument that has one per item along its first axis."""
    if (shape := ragged.leading_shape(value))[:1] != (items,):
        raise ValueError(f"{name} must have one entry for each of the batch's {items} items; got the shape {shape}")
    return ragged.unbind(value)


def finite(array: NDArray[Any], name: str, shape: tuple[int, ...], remedy: str) -> tuple[float, float]:
    """Check that `array`, which the user gave with `shape`, is finite. Return its range, extended to include 0."""
    low, high = float(array.min(initial=0)), float(array.max(initial=0))
    if not -math.inf < low <= high < math.inf:
        wrong = np.flatnonzero(~np.isfinite(array))
        place = ", ".join(map(str, np.unravel_index(wrong[0], shape)))
        others = f" (and {len(wrong) - 1:,} more)" if len(wrong) > 1 else ""
        raise ValueError(f"{name} must be finite, but {name}[{place}] is {array.flat[wrong[0]]}{others}. {remedy}")
    return low, high


def levels(array: NDArray[Any], name: str, x: Tensor, threshold: float) -> None:
    """Check that the entries of `x`, held in `array`, can be interpolated."""
    low, high = finite(array, name, x.shape, "To make a cell absent, give it a finite value below the threshold.")
    if max(high, threshold) - min(low, threshold) > _LARGEST[x.dtype]:
        raise ValueError(f"{name} runs from {low:g} to {high:g}, so its differences overflow {x.dtype}. Rescale it.")


def number(value: float | Tensor, name: str, dtype: torch.dtype = torch.float64) -> float:
    """Return a finite scalar, rounded to `dtype`. It may be a tensor that requires grad."""
    found = _scalar(value, name)
    if not abs(found) <= _LARGEST[dtype]:
        raise ValueError(f"{name} must be finite in {dtype}; got {found}")
    return float(np.float32(found)) if dtype is torch.float32 else found


def constant(value: Any, name: str, *, minimum: float = 0.0, strict: bool = False, infinite: bool = False) -> float:
    """Return a scalar with no gradient: at least `minimum` (above it if `strict`), and finite unless `infinite`."""
    if getattr(value, "requires_grad", False):
        raise ValueError(f"{name} is not differentiable; give a number, not a tensor that requires grad")
    found = _scalar(value, name)
    if not (found > minimum if strict else found >= minimum) or (found == math.inf and not infinite):
        kind = "a number" if infinite else "a finite number"
        raise ValueError(f"{name} must be {kind} {'>' if strict else '>='} {minimum:g}; got {value!r}")
    return found


def _scalar(value: Any, name: str) -> float:
    if type(value) is float:
        return value
    if isinstance(value, Tensor | np.ndarray):
        if math.prod(value.shape) != 1:
            raise ValueError(f"{name} must be a single number; got an array of shape {tuple(value.shape)}")
        try:
            value = value.item()
        except RuntimeError:  # Under vmap, about which `as_array` has a better message.
            value = as_array(torch.as_tensor(value)).item()
    if isinstance(value, str | complex) or not hasattr(value, "__float__"):
        raise NotANumber(f"{name} must be a number; got {value!r}")
    return float(value)


def count(value: Any, name: str, least: int = 1) -> int:
    """Return an integer that is at least `least`."""
    try:
        found = None if isinstance(value, bool) else index(value)
    except TypeError:
        found = None
    if found is None or found < least:
        raise (NotANumber if found is None else ValueError)(f"{name} must be an integer >= {least}; got {value!r}")
    return found


def cell_count(value: Any, name: str, least: int, most: int = LARGEST_MAX_CELLS) -> int:
    """Return a `count` that the engine can hold."""
    found = count(value, name, least)
    if found > most:
        raise ValueError(f"{name} must be from {least} to {most:,}, as cells are numbered in int32; got {found:,}")
    return found


def interval(value: Any, name: str) -> Range:
    """Return two finite, increasing floats."""
    try:
        low, high = (float(end) for end in value)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(value, str) or not -math.inf < low < high < math.inf:
        raise ValueError(f"{name} must be two finite numbers (low, high) with low < high; got {value!r}")
    return low, high


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """Return `value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        *others, last = map(repr, options)
        raise ValueError(f"{name} must be {', '.join(others)} or {last}; got {value!r}")
    return value


def degrees(dims: Dims) -> tuple[int, ...]:
    """Return `dims` as an increasing tuple."""
    try:
        found = sorted(map(index, dims)) if isinstance(dims, Iterable) else [index(dims)]
    except TypeError:
        raise TypeError(f"dims must be an integer or a sequence of integers, such as (0, 1); got {dims!r}") from None
    if not found or found[0] < 0 or len(set(found)) < len(found):
        raise ValueError(f"dims must be one or more distinct degrees from 0 up, such as (0, 1); got {dims!r}")
    return tuple(found)


def flag(value: Any, name: str) -> bool:
    """Return `value`, which must be True or False."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def prime(coefficients: Any) -> int:
    """Return the checked order of the field of coefficients."""
    if type(coefficients) is int and coefficients == 2:
        return 2
    found = count(coefficients, "coefficients", 2)
    if found > LARGEST_PRIME:
        raise ValueError(f"coefficients must be a prime below 2**62, as they are held in int64; got {found}")
    if not is_prime(found):
        raise ValueError(f"coefficients must be a prime, such as 2, 3 or 5; got {found}, and Z/{found} is not a field")
    return found


def cell_complex(value: Complex) -> Complex:
    """Return `value`, which must be a `Complex`."""
    if not isinstance(value, Complex):
        raise TypeError(
            f"expected a Complex; got {type(value).__name__}. Make one with Complex.from_simplices or Complex.grid."
        )
    return value


def indices(value: Any, name: str) -> NDArray[np.int64]:
    """Return a tensor, array or nested sequence of non-negative integers as an array."""
    array = as_array(value) if isinstance(value, Tensor) else np.asarray(value)
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers; got {array.dtype}. Use {name}.long().")
    if array.size and array.min() < 0:
        raise ValueError(f"{name} must not be negative; got {array.min()}")
    if array.size:
        cell_count(int(array.max()), f"every entry of {name}", 0, LARGEST_MAX_CELLS - 1)
    return array.astype(np.int64, copy=False)
