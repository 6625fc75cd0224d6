"""Everything that torch and Lightning need of a `Barcode`.

Lightning shapes the class in three ways. It casts a batch by assigning to a copy, so the class is not frozen. It takes
the batch size from the first field, which is `ITEM_AXIS`. And it would descend without end into anything that has
`__iter__`, so iteration goes through `__getitem__`.
"""

import inspect
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import torch
from torch.utils import _pytree as pytree
from torch.utils.data._utils.collate import default_collate_fn_map

from diffzag._barcode.history import History, Origins

if TYPE_CHECKING:
    from diffzag._barcode import Barcode

_TENSORS = ("birth", "death", "dim", "batch", "cell", "sign")

# An empty tensor with a row per item. It is never stored, so what is assigned to it is dropped.
ITEM_AXIS: Any = property(lambda bars: bars.batch.new_empty((bars.batch_size, 0)), lambda bars, value: None)


def length(bars: "Barcode") -> int:
    """Return the number of bars.

    Programs for earlier releases give a barcode itself to `DataLoader`, in place of `list(bars)`. Its samplers index
    items up to this length, so `torch.utils.data` alone is told the number of items.
    """
    if not torch.compiler.is_compiling():
        caller = getattr(inspect.currentframe(), "f_back", None)
        if caller and caller.f_globals.get("__name__", "").startswith("torch.utils.data."):
            return bars.batch_size
    return bars.birth.shape[0]


def register(kind: type["Barcode"]) -> None:
    """Make the class a pytree, and known to the default `collate_fn` and to `torch.load` with `weights_only`."""

    def unflatten(tensors: Iterable[Any], context: Any) -> "Barcode":
        birth, death, dim, batch, cell, sign = tensors
        return kind(birth, death, dim, batch, context[0], tuple(context[1]), cell, sign, *context[2:])

    pytree.register_pytree_node(
        kind, _flatten, unflatten, serialized_type_name="diffzag.Barcode", flatten_with_keys_fn=_flatten_with_keys
    )
    default_collate_fn_map[kind] = lambda batch, *, collate_fn_map=None: kind.cat(batch)  # As its documentation says.
    # `torch.load` allows a class by its module's name, which must be the one in the files of earlier releases.
    History.__module__ = Origins.__module__ = "diffzag._history"
    torch.serialization.add_safe_globals([kind, History, Origins])


def _context(bars: "Barcode") -> tuple[Any, ...]:
    """Return the fields that are not tensors. Only a barcode with cycles has one that JSON cannot hold."""
    return (bars.batch_size, bars.dims) if bars._origins is None else (bars.batch_size, bars.dims, bars._origins)


def _flatten(bars: "Barcode") -> tuple[list[Any], tuple[Any, ...]]:
    return [getattr(bars, name) for name in _TENSORS], _context(bars)


def _flatten_with_keys(bars: "Barcode") -> tuple[list[Any], tuple[Any, ...]]:
    return [(pytree.GetAttrKey(name), getattr(bars, name)) for name in _TENSORS], _context(bars)
