"""The outputs of a model's submodules, collected by hooks."""

import difflib
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from diffzag._network.pooling import Pool, pooled, rules_of
from diffzag._torch.eager import eager


@eager
def layer_outputs(
    model: nn.Module,
    layers: Iterable[str],
    inputs: Any,
    *,
    pool: Pool = "flatten",
    mask: Tensor | None = None,
    forward: Callable[[Any], Any] | None = None,
) -> Tensor:
    """Run `model` once, and return its layers' outputs as `(layers, samples, width)`, the input of `knn_zigzag`.

    Narrower layers are padded with zeros, which changes no distance. The model runs in its present mode, and the
    result has a gradient unless you turn that off. No hook stays behind, whatever is raised.

    Args:
        model: any module.
        layers: names as in `model.named_modules()`, in the order of the frames. Each must run exactly once, and
            have the samples on its first axis. Of a tuple or a mapping that it returns, the first entry counts.
        inputs: a tuple of the model's arguments, a mapping of its keywords, or else its one argument.
        pool: how an output of more than two axes becomes a point per sample. `"flatten"` keeps all of it.
            `"first_token"`, `"last_token"` and `"token_mean"` take `(samples, tokens, features)`. `"spatial_mean"`
            and `"spatial_max"` take `(samples, channels, ...)`. Or give a function from the output to
            `(samples, width)`, or a mapping from each layer's name to its rule.
        mask: `(samples, tokens)`, zero at the padding that the rules for tokens skip. By default it is
            `inputs["attention_mask"]`, if there is one.
        forward: called as `forward(inputs)` in place of the model.

    Example:
        >>> model = nn.Sequential(nn.Linear(3, 8), nn.ReLU(), nn.Linear(8, 2))
        >>> layer_outputs(model, ["1", "2"], torch.rand(50, 3)).shape
        torch.Size([2, 50, 8])
    """
    names = layer_names(layers)
    modules = find_layers(model, names)
    rules = rules_of(pool, names)
    if mask is None and isinstance(inputs, Mapping):
        mask = inputs.get("attention_mask")
    found: dict[int, Tensor] = {}

    def keep(place: int, module: nn.Module, arguments: Any, output: Any) -> None:
        if place in found:
            raise ValueError(
                f"layers names {names[place]!r}, which runs more than once in a forward pass. "
                "Name a module that runs once, such as the block around it."
            )
        found[place] = pooled(output, names[place], rules[place], mask)

    with ExitStack() as stack:
        for place, module in enumerate(modules):
            stack.enter_context(module.register_forward_hook(partial(keep, place)))
        # Compiled code ignores hooks that were added after it was compiled.
        if "torch._dynamo" in sys.modules and hasattr(torch.compiler, "set_stance"):
            stack.enter_context(torch.compiler.set_stance("force_eager"))
        if forward is not None:
            forward(inputs)
        elif isinstance(inputs, Mapping):
            model(**inputs)
        else:
            model(*inputs if isinstance(inputs, tuple) else (inputs,))

    if missing := [name for place, name in enumerate(names) if place not in found]:
        raise ValueError(
            f"layers names {missing}, which the forward pass did not call. A ModuleList is never called itself: "
            "name its entries."
        )
    return _stacked([found[place] for place in range(len(names))], names)


def layer_names(layers: Iterable[str]) -> list[str]:
    """The checked names, as a list."""
    names = list(layers) if isinstance(layers, Iterable) and not isinstance(layers, str) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"layers must be a list of names as in named_modules(), such as ['0', '1']; got {layers!r}")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"layers must not repeat a name; got {repeated[0]!r} more than once")
    return names


def find_layers(model: nn.Module, names: list[str]) -> list[nn.Module]:
    """The submodule of each name."""
    if not isinstance(model, nn.Module):
        raise TypeError(f"model must be a torch.nn.Module; got {type(model).__name__}")
    modules = []
    for name in names:
        try:
            modules.append(model.get_submodule(name))
        except AttributeError:
            known = [known for known, _ in model.named_modules() if known]
            raise ValueError(
                f"layers names {name!r}, which is no submodule of this {type(model).__name__}. "
                f"The closest names in named_modules() are {difflib.get_close_matches(name, known, 5, 0)}."
            ) from None
    return modules


def _stacked(points: list[Tensor], names: list[str]) -> Tensor:
    for name, frame in zip(names, points, strict=True):
        if len(frame) != len(points[0]):
            raise ValueError(
                f"every layer must have the samples on its first axis, but that of {names[0]!r} has length "
                f"{len(points[0])} and that of {name!r} {len(frame)}. Give pool a function that moves them there."
            )
    width = max(frame.shape[1] for frame in points)
    return torch.stack([nn.functional.pad(frame, (0, width - frame.shape[1])).to(points[0].device) for frame in points])
