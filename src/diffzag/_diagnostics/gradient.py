"""A finite-difference check that knows about changes of pairing."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._torch import checks

Verdict = Literal["ok", "inconclusive", "pairing_changed", "wrong"]
Closure = Callable[[], tuple[Tensor, Barcode | Sequence[Barcode]]]

_BEST_FIRST = ("ok", "inconclusive", "pairing_changed", "wrong")
# The steps to try and the tolerance, by the coarsest dtype among the parameters, the barcodes and the loss.
_STEPS = {torch.float64: (1e-6, 1e-7, 1e-8, 1e-9), torch.float32: (1e-3, 2.5e-4, 6e-5, 1.5e-5)}
_RTOL = {torch.float64: 1e-4, torch.float32: 2e-2}


@dataclass(frozen=True)
class GradientCheck:
    """What `check_gradient` found along its worst direction.

    Attributes:
        verdict: `"ok"`: the slopes agree. `"wrong"`: they differ, though the pairing held and the loss is smooth
            across the step; or the gradient is not finite. `"pairing_changed"`: they differ, and the step crossed a
            change of pairing, so the difference says nothing about the gradient. `"inconclusive"`: they differ by
            no more than a kink in the loss or rounding explains; try float64.
        error: the difference of the slopes, over the greatest of their sizes and the gradient's norm.
        analytic: the slope according to autograd.
        numeric: the slope according to the central difference.
        step: how far each parameter was moved either way.
        pairing_changed: whether the bars' cells differed across the step. It can be harmless, with verdict `"ok"`.
    """

    verdict: Verdict
    error: float
    analytic: float
    numeric: float
    step: float
    pairing_changed: bool


def check_gradient(
    closure: Closure,
    parameters: Tensor | Iterable[Tensor],
    *,
    step: float | None = None,
    directions: int = 3,
    rtol: float | None = None,
    seed: int = 0,
) -> GradientCheck:
    """Compare autograd with central differences along random directions, for any loss through the layer.

    Parameters are moved in place and restored bit for bit; their `.grad` is untouched. Every call of `closure` sees
    the same state of torch's random generators, which is restored too, so dropout does no harm. Other state that
    the closure changes, such as batch-norm statistics, is not restored.

    Args:
        closure: computes the loss afresh and returns `(loss, bars)`: a scalar, and the barcode or barcodes behind it.
        parameters: the tensors to move, such as `model.parameters()`. Those that do not require grad are skipped.
        step: how far to move each entry. By default it starts at 1e-6 in float64 and 1e-3 in float32, and shrinks up
            to three times to get clear of a change of pairing or a kink. Give it if parameters are far from size 1.
        directions: how many to try. Each costs two calls of `closure` when all is well.
        rtol: the greatest acceptable `error`; by default 1e-4 in float64 and 2e-2 in float32.
        seed: of the directions.

    Example:
        >>> points = torch.tensor([[0.0, 2.0]], dtype=torch.float64, requires_grad=True)
        >>> def closure():
        ...     bars = Barcode.from_diagrams(points)
        ...     return (bars.death * bars.death.detach()).sum(), bars
        >>> check_gradient(closure, points).verdict
        'wrong'
    """
    step = None if step is None else checks.constant(step, "step", strict=True)
    rtol = None if rtol is None else checks.constant(rtol, "rtol", strict=True)
    directions = checks.count(directions, "directions")
    generator = torch.Generator().manual_seed(checks.count(seed, "seed", least=0))
    probe = _Probe(closure, _trainable(parameters))
    steps = _STEPS[probe.dtype] if step is None else (step,)
    results = []
    for _ in range(directions):
        direction = [(torch.randint(2, p.shape, generator=generator) * 2 - 1).to(p) for p in probe.parameters]
        for size in steps:
            result = _compare(probe, direction, size, rtol or _RTOL[probe.dtype])
            if result.verdict in ("ok", "wrong"):
                break
        results.append(result)
    return max(results, key=lambda result: (_BEST_FIRST.index(result.verdict), result.error))


class _Sample(NamedTuple):
    """The loss at a moved point, the change in it that the gradient predicts, and whether the pairing is the same."""

    loss: float
    predicted: float
    same_pairing: bool


class _Probe:
    """A loss and its gradient at the parameters' current values, and a way to evaluate it nearby."""

    def __init__(self, closure: Closure, parameters: list[Tensor]) -> None:
        self.closure = closure
        self.parameters = parameters
        with torch.inference_mode(False), torch.enable_grad():
            loss, barcodes = self._call()
            if not loss.isfinite():
                raise ValueError(f"closure returned the loss {loss.item()}; a gradient needs a finite loss")
            if not loss.requires_grad:
                raise ValueError("closure returned a loss that does not require grad; compute it inside the closure")
            gradients = torch.autograd.grad(loss, parameters, allow_unused=True, materialize_grads=True)
        self.gradients = [gradient.to_dense().cpu().double() for gradient in gradients]
        self.norm = math.sqrt(sum(gradient.square().sum().item() for gradient in self.gradients))
        self.loss = loss.item()
        self.pairing = _pairing(barcodes)
        dtypes = {loss.dtype, *(p.dtype for p in parameters), *(bars.dtype for bars in barcodes)}
        self.dtype = torch.float64 if dtypes == {torch.float64} else torch.float32
        self.rounding = max(torch.finfo(dtype).eps for dtype in dtypes)

    def at(self, direction: list[Tensor], distance: float) -> _Sample:
        """Evaluate `distance` along `direction`, and put the parameters back."""
        # Writing through `.data` leaves version counters alone, so a graph that awaits its backward pass stays valid.
        saved = [parameter.data.clone() for parameter in self.parameters]
        predicted = 0.0
        try:
            for parameter, start, along, gradient in zip(
                self.parameters, saved, direction, self.gradients, strict=True
            ):
                parameter.data.add_(along, alpha=distance)
                moved = (parameter.data - start).nan_to_num()  # As rounded. Absent points may be NaN, and stay so.
                predicted += (gradient * moved.cpu()).sum().item()
            with torch.inference_mode(False), torch.enable_grad():
                loss, barcodes = self._call()
            return _Sample(loss.item(), predicted, _pairing(barcodes) == self.pairing)
        finally:
            for parameter, start in zip(self.parameters, saved, strict=True):
                parameter.data.copy_(start)

    def _call(self) -> tuple[Tensor, Sequence[Barcode]]:
        with torch.random.fork_rng(devices={p.device.index for p in self.parameters if p.is_cuda}):
            result = self.closure()
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise ValueError(f"closure must return (loss, bars), got {type(result).__name__}")
        loss, bars = result
        barcodes = bars if isinstance(bars, tuple | list) else [bars]
        if not isinstance(loss, Tensor) or not all(isinstance(each, Barcode) for each in barcodes):
            found = f"({type(loss).__name__}, {type(bars).__name__})"
            raise ValueError(f"closure must return (loss, bars), a tensor and one or more Barcodes, got {found}")
        if loss.numel() != 1:
            raise ValueError(f"closure must return a scalar loss, got shape {tuple(loss.shape)}; sum it")
        return loss.sum(), barcodes  # type: ignore[return-value]


def _trainable(parameters: Tensor | Iterable[Tensor]) -> list[Tensor]:
    given = [parameters] if isinstance(parameters, Tensor) else list(parameters)
    trainable = list({id(p): p for p in given if isinstance(p, Tensor) and p.requires_grad}.values())
    if not trainable:
        raise ValueError("parameters must hold a tensor that requires grad")
    for parameter in trainable:
        if parameter.dtype not in _STEPS or parameter.is_sparse:
            raise ValueError(f"parameters must be dense float32 or float64, got {parameter.layout} {parameter.dtype}")
    return trainable


def _pairing(barcodes: Sequence[Barcode]) -> list[bytes]:
    """Return which cells start and end the bars, whatever the bars' times and order."""
    keys = []
    for bars in barcodes:
        columns = (bars.batch[:, None], bars.dim[:, None], bars.sign.long(), bars.cell.flatten(1))
        rows = torch.cat(columns, dim=1).cpu().numpy()
        keys.append(rows[np.lexsort(rows.T)].tobytes())
    return keys


def _compare(probe: _Probe, direction: list[Tensor], step: float, rtol: float) -> GradientCheck:
    """Judge one direction at one step."""
    behind, ahead = probe.at(direction, -step), probe.at(direction, step)
    analytic = (ahead.predicted - behind.predicted) / (2 * step)
    numeric = (ahead.loss - behind.loss) / (2 * step)
    changed = not (behind.same_pairing and ahead.same_pairing)
    if not math.isfinite(probe.norm):
        return GradientCheck("wrong", math.inf, analytic, numeric, step, changed)
    difference = abs(analytic - numeric)
    scale = max(abs(analytic), abs(numeric), probe.norm)
    error = difference / (scale or 1) if math.isfinite(numeric) else math.inf
    verdict: Verdict
    if error <= rtol:
        # A step that rounding swallows moves nothing, and two zero slopes would then agree about nothing.
        verdict = "inconclusive" if probe.norm and not _moves(probe.parameters, step) else "ok"
    elif changed:
        verdict = "pairing_changed"
    else:
        # Kinks, jumps, curvature and rounding all make the slopes of the four half steps differ from one another.
        # A wrong gradient is further from them than they are from each other.
        near = [probe.at(direction, side * step / 2) for side in (-1, 1)]
        changed = not all(sample.same_pairing for sample in near)
        slopes = np.diff([behind.loss, near[0].loss, probe.loss, near[1].loss, ahead.loss]) / (step / 2)
        doubt = 3 * np.ptp(slopes) + 4 * probe.rounding * abs(probe.loss) / step
        verdict = "pairing_changed" if changed else "wrong" if difference > rtol * scale + doubt else "inconclusive"
    return GradientCheck(verdict, error, analytic, numeric, step, changed)


def _moves(parameters: list[Tensor], step: float) -> bool:
    return any(bool((parameter.data + step > parameter.data).any()) for parameter in parameters)
