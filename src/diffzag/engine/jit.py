"""Decorators and helpers for Numba kernels, and what happens while they compile."""

import gc
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.extending import intrinsic, lower_builtin, register_jitable, type_callable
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

_intrinsic: Any = intrinsic
_lower_builtin: Any = lower_builtin
_type_callable: Any = type_callable
# No C code calls a kernel, so no wrapper is compiled for that.
_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls, and cache it until its file or the engine changes."""
    function.__qualname__ += cache.name_suffix()
    compile_: Any = partial(numba.njit, nogil=True, **_OPTIONS, **options)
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
    return cast(F, register_jitable(**_OPTIONS)(function))


def step(function: F) -> F:
    """Let kernels call a function, as `part` does, and always inline it. This is for inner loops."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def borrowed(value: T) -> T:
    """In a kernel, the same array or nested tuple of arrays, without reference counting.

    Numba counts references whenever an array is sliced, passed on or taken from a tuple, and in a loop with many
    branches that doubles the time. The result keeps nothing alive, and Numba frees an array after its last use. So
    borrow an argument, or an array that is used again afterwards, and never return the result. Use no
    comprehension in the same function: Numba would then drop writes to a borrowed array as dead code.
    """
    return value


@_type_callable(borrowed)
def _type_of_borrowed(_: Any) -> Any:
    return lambda value: value


@_lower_builtin(borrowed, types.Any)
def _lower_borrowed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Clear the owner of each contiguous array. Numba counts no references to an array without one."""

    def disowned(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array) and kind.layout == "C":
            array = cgutils.create_struct_proxy(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        if isinstance(kind, types.BaseTuple):
            for place, member in enumerate(cast(Any, kind)):
                value = builder.insert_value(value, disowned(member, builder.extract_value(value, place)), place)
            return value
        context.nrt.incref(builder, kind, value)
        return value

    return disowned(signature.args[0], arguments[0])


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


@_intrinsic
def trailing_zeros(_: Any, bits: Any) -> Any:
    """In a kernel, the place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return bits(bits), generate


class _Compiling(event.Listener):
    """Explains the pause of a cold cache, once per process, and keeps the garbage collector from lengthening it.

    The compiler makes millions of objects, and each full collection would also walk through all of torch's.
    """

    announced = False
    paused_for: Any = None  # The outermost kernel. Numba compiles under a lock, so there is one at a time.

    def on_start(self, compilation: event.Event) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not (dispatcher.py_func.__module__ or "").startswith("diffzag."):
            return
        if not self.announced:
            self.announced = True
            print("diffzag: compiling the engine (under a minute; later runs use the cache)", file=sys.stderr)
        if gc.isenabled():
            gc.disable()
            self.paused_for = dispatcher

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Compiling())
