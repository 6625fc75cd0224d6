"""Cut depths and their loss as a module."""

from collections.abc import Callable, Sequence
from typing import Any

from torch import Tensor, nn

from diffzag._barcode import Barcode
from diffzag._barcode.cuts import Cuts
from diffzag._layer.cuts import Windows, cut_arguments, cut_depths
from diffzag._losses.cuts import cut_loss, kept_classes
from diffzag._torch import checks
from diffzag._torch.checks import Array


class CutLoss(nn.Module):
    """`diffzag.cut_loss` of `diffzag.cut_depths`, from a construction's input to `(batch, degrees)`.

    It takes the arguments of both functions, without the input. A radius or threshold that is an `nn.Parameter` becomes
    a parameter of the module.

    Example:
        >>> import torch
        >>> from diffzag import rips_zigzag
        >>> loss = CutLoss(rips_zigzag, 1.0, window=2, dims=0, keep=1)
        >>> loss(torch.tensor([[0.0, 2.0], [0.0, 1.25], [0.0, 3.0]])[..., None]).tolist()
        [[0.25]]
    """

    def __init__(
        self,
        construction: Callable[..., Barcode],
        /,
        *arguments: Any,
        window: int,
        stride: int = 1,
        offset: int = 0,
        limit: float | None = None,
        movable: Array | None = None,
        chains: bool = False,
        keep: int | Sequence[int] = 0,
        power: float = 1.0,
        margin: float = 0.0,
        **options: Any,
    ) -> None:
        super().__init__()
        named = cut_arguments(construction, arguments, options)
        named["dims"] = checks.degrees(named["dims"])
        named |= Windows.of(window, stride, offset, limit, chains)._asdict() | {"movable": movable}
        self.construction = construction
        self.keep = kept_classes(keep, len(named["dims"]))
        self.power = checks.constant(power, "power", strict=True)
        self.margin = checks.constant(margin, "margin")
        self._names = tuple(named)
        for name, value in named.items():
            setattr(self, name, value)

    def depths(self, x: Array, **changes: Any) -> Cuts:
        """Return the cuts. Keywords such as `lengths`, `present` or `offset` replace the module's own for this call."""
        return cut_depths(self.construction, x, **{name: getattr(self, name) for name in self._names} | changes)

    def forward(self, x: Array, **changes: Any) -> Tensor:
        """Take the construction's input, and any keywords as `depths` does."""
        return cut_loss(self.depths(x, **changes), self.keep, self.power, self.margin)

    def extra_repr(self) -> str:
        shown = ", ".join(f"{name}={getattr(self, name)}" for name in ("window", "stride", "dims", "keep", "power"))
        return f"{self.construction.__name__}, {shown}"
