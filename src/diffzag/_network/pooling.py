"""From what a layer returns to one point per sample."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import PackedSequence, pad_packed_sequence, pad_sequence

from diffzag._torch import checks

Rule = str | Callable[[Tensor], Tensor]
Pool = Rule | Mapping[str, Rule]

_OF_TOKENS = ("first_token", "last_token", "token_mean")
_RULES = ("flatten", *_OF_TOKENS, "spatial_mean", "spatial_max")


def rules_of(pool: Pool, layers: Sequence[str]) -> list[Rule]:
    """The checked rule of each layer."""
    if not isinstance(pool, Mapping):
        return [pool if callable(pool) else checks.choice(pool, "pool", _RULES)] * len(layers)
    if set(pool) != set(layers):
        raise ValueError(f"pool must have one rule for each of the layers {list(layers)}; got the keys {list(pool)}")
    return [rule if callable(rule := pool[name]) else checks.choice(rule, f"pool[{name!r}]", _RULES) for name in layers]


def pooled(output: Any, name: str, rule: Rule, mask: Tensor | None) -> Tensor:
    """`(samples, width)` from the output of the layer `name`, in memory of its own."""
    x, lengths = _first_tensor(output, name)
    if lengths is not None:
        mask = torch.arange(x.shape[1]) < lengths.unsqueeze(1)
    x = checks.floats(x, f"the output of {name!r}")
    if callable(rule):
        x = rule(x)
        if not isinstance(x, Tensor) or x.ndim != 2:
            found = tuple(x.shape) if isinstance(x, Tensor) else type(x).__name__
            raise ValueError(f"pool must return a (samples, width) tensor; for {name!r} it returned {found}")
    elif x.ndim == 0 or x.numel() == 0:
        raise ValueError(f"the output of {name!r} must have the shape (samples, ...); got {tuple(x.shape)}")
    elif x.ndim <= 2 or rule == "flatten":
        x = x.reshape(len(x), -1)
    elif rule in _OF_TOKENS:
        x = _over_tokens(x, name, rule, mask)
    else:
        x = x.flatten(2).mean(2) if rule == "spatial_mean" else x.flatten(2).amax(2)
    return x.clone()  # The next layer may work in place, and a view would hold on to the whole output.


def _first_tensor(output: Any, name: str) -> tuple[Tensor, Tensor | None]:
    """The output or its first entry, padded if its sequences differ in length, and then their lengths."""
    if isinstance(output, PackedSequence):
        return pad_packed_sequence(output, batch_first=True)
    if isinstance(output, Tensor) and output.is_nested:  # As inside torch's TransformerEncoder, given a padding mask.
        rows = list(output.unbind())
        return pad_sequence(rows, batch_first=True), torch.tensor([len(row) for row in rows])
    if isinstance(output, Tensor):
        return output, None
    if isinstance(output, Mapping | tuple | list) and output:
        return _first_tensor(next(iter(output.values() if isinstance(output, Mapping) else output)), name)
    raise TypeError(
        f"the output of {name!r} must be a tensor, or a tuple or mapping that starts with one; "
        f"got {type(output).__name__}"
    )


def _over_tokens(x: Tensor, name: str, rule: str, mask: Tensor | None) -> Tensor:
    if x.ndim != 3:
        raise ValueError(
            f"pool={rule!r} needs the shape (samples, tokens, features), but the output of {name!r} has "
            f"{tuple(x.shape)}. Use 'spatial_mean' for images, or give each layer its own rule."
        )
    real = x.new_ones(x.shape[:2], dtype=torch.bool) if mask is None else torch.as_tensor(mask, device=x.device) != 0
    if real.shape != x.shape[:2]:
        raise ValueError(
            f"mask must have the shape (samples, tokens) = {tuple(x.shape[:2])} of the output of {name!r}; "
            f"got {tuple(real.shape)}"
        )
    counts = real.sum(1, keepdim=True)
    if not counts.all():
        raise ValueError(f"mask must keep a token of every sample, but keeps none of sample {int(counts.argmin())}")
    if rule == "token_mean":
        return x.masked_fill(~real.unsqueeze(2), 0).sum(1) / counts
    before = real.cumsum(1) < (counts if rule == "last_token" else 1)
    return x[torch.arange(len(x), device=x.device), before.sum(1)]
