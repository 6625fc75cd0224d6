"""The two trained parts: the field that builds the complexes, and the reader of their images."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from diffzag.engine.complex import distinct_rows
from diffzag.experiments.graphs._graphs import FixedGraphs, Graphs


class ActivityField(nn.Module):
    """The sigmoid of the standardised activity. It has no parameters."""

    def forward(self, graphs: Graphs) -> Tensor:
        return graphs.standardise(graphs.activity).sigmoid()


class SignalField(nn.Module):
    """The same with the decoy switched off, which only the generator can do."""

    def forward(self, graphs: FixedGraphs) -> Tensor:
        return graphs.standardise(graphs.signal).sigmoid()


class LearnedField(nn.Module):
    """`sigmoid(standardise(standardise(activity) + r))`, where `r` is a two-layer graph convolution of each frame.

    The second layer starts at zero, so the field starts as `ActivityField`.

    Args:
        channels: features of a vertex. With 5, and 32 hidden units, there are 225 parameters.
        hidden: the width between the two layers.
        amplification: the convolution's weights are this times its parameters. Its initial function is the same, but
            plain gradient steps move the weights `amplification ** 2` times as far, and Adam's `amplification` times.
    """

    def __init__(self, channels: int, hidden: int = 32, amplification: float = 1.0) -> None:
        super().__init__()
        self.amplification = amplification
        self.first = nn.Linear(channels, hidden)
        self.second = nn.Linear(hidden, 1)
        with torch.no_grad():
            for parameter in self.first.parameters():
                parameter.div_(amplification)
            for parameter in self.second.parameters():
                parameter.zero_()

    def describe(self) -> dict[str, Any]:
        """The arguments that build this field again, as a config for Hydra, which checkpoints hold."""
        if type(self) is not LearnedField:
            raise NotImplementedError  # a subclass takes arguments of its own
        sizes = {"channels": self.first.in_features, "hidden": self.first.out_features}
        return {"_target_": "diffzag.experiments.graphs.LearnedField", **sizes, "amplification": self.amplification}

    def forward(self, graphs: Graphs) -> Tensor:
        hidden = self.first(graphs.inputs.T).relu_()
        # ReLU commutes with a positive factor, so the amplification of both layers can be applied at once.
        messages = hidden @ self.second.weight[0] * self.amplification**2
        residual = graphs.propagate(graphs.spread(messages)) + self.second.bias * self.amplification
        return graphs.standardise(graphs.standardise(graphs.activity) + residual).sigmoid()


class Reader(nn.Module):
    """From `(graphs, frames, channels, size, size)` images to logits. A zigzag's image is a sequence of one frame.

    A convolution slides filters as tall as the image along the birth axis. Their mean passes through a dense layer, a
    convolution along the frames, layer normalisation and the mean over the frames. Averaging over births keeps the
    reader from memorising when bars start, which would bury the field's gradient in noise. Both convolutions are
    written as matrix products, which at this size take half the time. With four channels of 20 × 20 and two classes
    there are 26,406 parameters.

    With a `change_gain`, the convolution along the frames takes a frame and its two neighbours' differences from it,
    times the gain; beyond the ends there is no change. Away from the ends that is the same family of functions. But
    neighbouring frames' codes differ by a few per cent, over which a plain convolution and its ReLU are nearly linear,
    and the mean of a linear function does not depend on the order of the frames. The gain brings a change up to the
    size of a code. It has no effect on a sequence of one frame.
    """

    STRIDE = 4
    FILTERS = 36
    WIDTH = 64
    # A reader that starts out too sure of itself throws the amplified field far from the threshold in a few steps.
    _LOGIT_GAIN = 0.3

    shift: Tensor
    scale: Tensor
    change_gain: float | None = None  # for a reader that was saved without one

    def __init__(self, channels: int, size: int, classes: int, change_gain: float | None = None) -> None:
        super().__init__()
        self.change_gain = change_gain
        stride = min(self.STRIDE, size)
        if size % stride:
            raise ValueError(f"The reader takes images whose size is a multiple of {self.STRIDE}, got {size}.")
        self.along_births = nn.Linear(stride * channels * size, self.FILTERS)
        self.dense = nn.Linear(self.FILTERS, self.WIDTH)
        self.along_frames = nn.Linear(3 * self.WIDTH, self.WIDTH)  # the frame before, this one, the next
        self.logits = nn.Linear(self.WIDTH, classes)
        with torch.no_grad():
            self.logits.weight *= self._LOGIT_GAIN
        self.register_buffer("shift", torch.zeros(channels, size, 1))
        self.register_buffer("scale", torch.ones(()))

    @property
    def is_calibrated(self) -> bool:
        return bool(self.shift.any() or self.scale != 1)

    def calibrate(self, images: Tensor) -> None:
        """Fix the standardisation of the input from a sample of it: a mean per row, and one scale for all."""
        self.shift.copy_(images.mean(dim=(0, 1, 4))[..., None])
        # The second term keeps the rounding error of constant images from being blown up.
        spread = torch.maximum((images - self.shift).square().mean().sqrt(), 0.05 * images.square().mean().sqrt())
        self.scale.copy_(torch.where(spread > 0, spread.reciprocal(), 1.0))

    def forward(self, images: Tensor, index: Tensor | None = None) -> Tensor:
        """With `(graphs, frames)` `index`, the logits of `images[index]`, at the cost of the distinct ones alone."""
        codes = self._codes(images)
        gain = self.change_gain if (codes if index is None else index).shape[1] > 1 else None
        if index is None:
            padded = functional.pad(codes, (0, 0, 1, 1), "constant" if gain is None else "replicate")
            return self.logits(self._mixed(padded[:, :-2], codes, padded[:, 2:], gain).mean(dim=1))
        if gain is None:
            padded, codes = functional.pad(index, (1, 1), value=len(codes)), functional.pad(codes, (0, 0, 0, 1))
        else:
            padded = torch.cat([index[:, :1], index, index[:, -1:]], dim=1)
        windows, window_of = _distinct_windows(padded)
        before, during, after = codes.index_select(0, windows.flatten()).view(3, -1, self.WIDTH).unbind()
        mixed = self._mixed(before, during, after, gain)
        return self.logits(mixed.index_select(0, window_of).unflatten(0, index.shape).mean(dim=1))

    def _codes(self, images: Tensor) -> Tensor:
        """`(..., channels, size, size)` to `(..., WIDTH)`."""
        columns = ((images - self.shift) * self.scale).flatten(-3, -2).transpose(-2, -1)
        strips = self.along_births(columns.reshape(*images.shape[:-3], -1, self.along_births.in_features))
        return self.dense(strips.relu_().mean(dim=-2)).relu_()

    def _mixed(self, before: Tensor, codes: Tensor, after: Tensor, gain: float | None) -> Tensor:
        if gain is not None:
            before, after = (before - codes) * gain, (after - codes) * gain
        mixed = self.along_frames(torch.cat([before, codes, after], dim=-1))
        return functional.layer_norm(mixed, (self.WIDTH,)).relu()


def _distinct_windows(index: Tensor) -> tuple[Tensor, Tensor]:
    """The `(3, windows)` distinct runs of three in the rows of `index`, and which of them starts at each place."""
    windows, number = distinct_rows(index.unfold(1, 3, 1).numpy(force=True).reshape(-1, 3))
    return torch.as_tensor(windows.T, device=index.device), torch.as_tensor(number, device=index.device)
