"""Decorators and helpers for Numba kernels, and the notice that is printed while they compile."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

from diffzag.engine import cache

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

# Numba tests every signed index for being negative. In the hottest loops this cast says that it is not.
unsigned: Any = np.uint64
signed: Any = np.int64

_INLINED: Any = {"error_model": "numpy", "forceinline": True}


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls, and cache it until its file or the engine changes."""
    function.__qualname__ += cache.name_suffix()
    compile_: Any = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        compiled = compile_(cache=True)(function)
    except RuntimeError:  # No writable folder for the cache.
        return cast(F, compile_()(function))
    if hasattr(compiled, "stats"):  # Under NUMBA_DISABLE_JIT, it is the plain function.
        cache.remove_stale(compiled.stats.cache_path)
    return cast(F, compiled)


def summing_kernel(function: F) -> F:
    """Compile a `kernel` that may add the terms of a sum in any order, so that long sums are vectorised."""
    return kernel(function, fastmath={"reassoc"})


def part(function: F) -> F:
    """Let kernels call a function. It remains an ordinary Python function too."""
    return cast(F, register_jitable(error_model="numpy")(function))


def step(function: F) -> F:
    """Let kernels call a function, as `part` does, and always inline it. This is for inner loops."""
    return cast(F, register_jitable(**_INLINED)(function))


def borrowed(value: T) -> T:
    """In a kernel, the same array or nested tuple of arrays, without reference counting.

    Numba counts references whenever an array is sliced, passed on or taken from a tuple, and in a loop with many
    branches that doubles the time. The result keeps nothing alive, and Numba frees an array after its last use. So
    borrow an argument, or an array that is used again afterwards, and never return the result. Use no
    comprehension in the same function: Numba would then drop writes to a borrowed array as dead code.
    """
    return value


def _borrowed(value):  # type: ignore[no-untyped-def]  # Numba requires the same signature as the lambdas have.
    if isinstance(value, types.Array) and value.layout == "C":
        return lambda value: numba.carray(_pointer(value.ctypes.data), value.shape, value.dtype)
    if isinstance(value, types.BaseNamedTuple):
        make = value.instance_class
        return lambda value: make(*borrowed(value[:]))
    if isinstance(value, types.BaseTuple) and len(value):
        return lambda value: (borrowed(value[0]),) + borrowed(value[1:])  # noqa: RUF005
    return lambda value: value


overload(borrowed, jit_options=_INLINED)(_borrowed)


@step
def scrambled(number: int) -> np.uint64:
    """Apply a bijection of the integers that behaves like a random one."""
    bits = np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    return (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)


@part
def doubled(values: Ints, more: int) -> Ints:
    """Return a copy with room for as many again, and `more`."""
    out = np.empty(2 * len(values) + more, np.int32)
    for place in range(len(values)):
        out[place] = values[place]
    return out


_intrinsic: Any = intrinsic


@_intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@_intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """In a kernel, the place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return bits(bits), generate


class _Announcer(event.Listener):
    """Explains the pause of a cold cache, once per process."""

    announced = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith(("diffzag.engine", "diffzag._layer")):
            self.announced = True
            print("diffzag: compiling the engine (under a minute; later runs use the cache)", file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
