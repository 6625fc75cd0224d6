"""The six constructions on frames. Each file holds a `Construction` and its public function."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from diffzag._layer.constructions.cells import Cells, Stars, star_zigzag, zigzag
from diffzag._layer.constructions.distances import Distances, distance_zigzag
from diffzag._layer.constructions.graph import Graph, graph_zigzag
from diffzag._layer.constructions.knn import NearestNeighbours, knn_zigzag
from diffzag._layer.constructions.rips import Rips, rips_zigzag
from diffzag._layer.description import Construction

CONSTRUCTIONS: dict[Callable[..., Any], type[Construction]] = {
    zigzag: Cells,
    star_zigzag: Stars,
    rips_zigzag: Rips,
    distance_zigzag: Distances,
    knn_zigzag: NearestNeighbours,
    graph_zigzag: Graph,
}
_signature = functools.cache(inspect.signature)


def named_arguments(caller: str, function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    """Return by name, with their defaults, the arguments that `caller` got for a public function after its frames."""
    if not callable(function) or function not in CONSTRUCTIONS:
        names = ", ".join(known.__name__ for known in CONSTRUCTIONS)
        given = getattr(function, "__name__", function)
        raise TypeError(f"construction must be one of the functions {names}; got {given!r}")
    try:
        bound = _signature(function).bind(None, *arguments, **options)
    except TypeError as error:
        raise TypeError(f"{caller} takes the arguments of {function.__name__} after the frames: {error}") from None
    bound.apply_defaults()
    return dict(list(bound.arguments.items())[1:])


def construction_of(function: Callable[..., Any], arguments: dict[str, Any]) -> Construction:
    """Return the construction behind a public function, given its `named_arguments`."""
    kind = CONSTRUCTIONS[function]
    return kind(**{name: arguments[name] for name in _signature(kind).parameters})
