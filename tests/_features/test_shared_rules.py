"""What every vectorisation, loss and distance promises, as a function and as a module."""

from dataclasses import replace

import pytest
import torch
from barcodes import batch_of, random_batch, trainable
from torch.autograd import forward_ad
from torch.autograd.functional import jacobian

import diffzag as dz

SPAN = (0, 10)
OTHER = random_batch([[3, 2]], seed=9, dtype=torch.float32)
IMAGE = {"birth_range": SPAN, "persistence_range": (0, 6), "resolution": (5, 4), "sigma": 1.5, "cap": 2}
CURVE = {"time_range": SPAN, "resolution": 6}
TIMES = {"times": [0.0, 1.0, 3.5, 6.0, 10.0]}
CASES = {
    "image": (dz.persistence_image, dz.nn.PersistenceImage, IMAGE),
    "images": (dz.persistence_image, dz.nn.PersistenceImage, IMAGE | {"weight": ["capped", "tanh", "squared"]}),
    "landscape": (dz.landscape, dz.nn.Landscape, CURVE | {"k": 2}),
    "silhouette": (dz.silhouette, dz.nn.Silhouette, CURVE | {"power": 0.5}),
    "exact betti": (dz.betti_curve, dz.nn.BettiCurve, CURVE),
    "smooth betti": (dz.betti_curve, dz.nn.BettiCurve, CURVE | {"smoothing": 2.5}),
    "exact survival": (dz.survival, dz.nn.Survival, TIMES),
    "smooth survival": (dz.survival, dz.nn.Survival, TIMES | {"smoothing": 2.5}),
    "interlayer": (dz.interlayer_persistence, dz.nn.InterlayerPersistence, TIMES | {"smoothing": 2.5}),
    "profile": (dz.persistence_profile, dz.nn.PersistenceProfile, TIMES | {"exponent": 2, "smoothing": 2.5}),
    "births": (dz.birth_frequency, dz.nn.BirthFrequency, TIMES | {"exponent": -1, "smoothing": 2.5}),
    "entropy": (dz.entropy, dz.nn.Entropy, {}),
    "longest": (dz.longest_lifetimes, dz.nn.LongestLifetimes, {"k": 3}),
    "total": (dz.total_persistence, dz.nn.TotalPersistence, {"power": 0.5}),
    "lifetime": (dz.lifetime_loss, dz.nn.LifetimeLoss, {"tolerance": 1, "power": 1.5}),
    "betti loss": (dz.betti_loss, dz.nn.BettiLoss, CURVE | {"target": [[1], [0]], "smoothing": 3}),
    "wasserstein": (dz.wasserstein_distance, dz.nn.WassersteinDistance, {"order": 2, "internal_p": 2}),
    "bottleneck": (dz.bottleneck_distance, dz.nn.BottleneckDistance, {}),
    "perslay": (None, dz.nn.PersLay, {"time_range": SPAN, "features": 3}),
    "perslay mean": (None, dz.nn.PersLay, {"time_range": SPAN, "features": 3, "reduce": "mean"}),
    "perslay max": (None, dz.nn.PersLay, {"time_range": SPAN, "features": 3, "reduce": "max"}),
}
DISTANCES = ("wasserstein", "bottleneck")
AWKWARD = {
    "empty": [([], [])],
    "an empty item and an empty degree": [([(1, 4)], []), ([], []), ([], [(2, 7)])],
    "repeated": [([(1, 4)] * 3, [(2, 7)] * 2)],
    "only on the diagonal": [([(2, 2)], [(4, 4), (4, 4)])],
    "outside the range": [([(-500, -400)], [(300, 900)])],
}


@pytest.fixture(params=CASES)
def name(request):
    return request.param


@pytest.fixture
def compute(name):
    return built(name)


def built(name):
    torch.manual_seed(0)
    _, kind, options = CASES[name]
    module = kind(**options).double() if "perslay" in name else kind(**options)
    return (lambda bars: module(bars, OTHER)) if name in DISTANCES else module


@pytest.fixture
def bars():
    return random_batch([[4, 2], [0, 0], [1, 0], [3, 3]])


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case[0]])
def test_the_module_is_the_function(name, compute, bars):
    function, _, options = CASES[name]
    assert torch.equal(compute(bars), function(bars, *[OTHER] * (name in DISTANCES), **options))


def test_an_item_does_not_depend_on_its_neighbours(compute, bars):
    together = compute(bars)
    assert together.shape[:2] == (4, 2)
    torch.testing.assert_close(together, torch.cat([compute(item) for item in bars]))
    assert compute(bars[:0]).shape == (0, *together.shape[1:])


def test_the_order_of_bars_does_not_matter(compute, bars):
    order = torch.randperm(len(bars), generator=torch.Generator().manual_seed(1))
    fields = {field: getattr(bars, field)[order] for field in ("birth", "death", "dim", "batch", "cell", "sign")}
    torch.testing.assert_close(compute(replace(bars, **fields)), compute(bars))


def test_gradients(name, compute, bars):
    bars = trainable(bars)
    assert torch.autograd.gradcheck(
        lambda birth, death: compute(replace(bars, birth=birth, death=death)), (bars.birth, bars.death), fast_mode=True
    )
    compute(bars).sum().backward()
    assert bars.death.grad.any() == ("exact" not in name)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_awkward_barcodes_have_finite_values_and_gradients(compute, dtype):
    for label, items in AWKWARD.items():
        bars = trainable(batch_of(items).to(dtype))
        result = compute(bars)
        result.sum().backward()
        assert result.shape[:2] == (len(items), 2), label
        assert all(tensor.isfinite().all() for tensor in (result, bars.birth.grad, bars.death.grad)), label


def test_bars_on_the_diagonal_change_nothing(compute):
    without = batch_of([([(1, 4), (2, 3)], [])])
    torch.testing.assert_close(compute(batch_of([([(1, 4), (2, 2), (2, 3)], [(5, 5)])])), compute(without))


def test_non_contiguous_tensors(compute, bars):
    strided = {field: getattr(bars, field).repeat_interleave(2)[::2] for field in ("birth", "death", "dim", "batch")}
    assert not strided["birth"].is_contiguous()
    assert torch.equal(compute(replace(bars, **strided)), compute(bars))


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_without_gradients_and_then_with(compute, bars, mode):
    bars = trainable(bars)
    with mode():
        result = compute(bars)
    again = compute(bars)
    again.sum().backward()
    assert not result.requires_grad
    assert torch.equal(result, again)


@pytest.mark.parametrize("half", [torch.bfloat16, torch.float16])
def test_half_precision_under_autocast_is_computed_in_float32(name, compute, bars, half):
    compute = compute.float() if "perslay" in name else compute
    bars = trainable(bars.to(half))
    with torch.autocast("cpu", half):
        result = compute(bars)
    result.sum().backward()
    assert result.dtype == torch.float32
    assert torch.equal(result, compute(bars.to(torch.float32)))
    assert bars.birth.grad.isfinite().all()


def test_unix_time_stamps_keep_their_precision(name, compute, bars):
    def later(bars):
        return replace(bars, birth=bars.birth.double() + 1.7e9, death=bars.death.double() + 1.7e9)

    _, kind, options = CASES[name]
    if "times" in options:
        options = options | {"times": [t + 1.7e9 for t in options["times"]]}
    torch.manual_seed(0)
    module = kind(
        **options | dict.fromkeys(options.keys() & {"time_range", "birth_range"}, (1700000000.0, 1700000000.0 + 10))
    )
    result = module(later(bars), *[later(OTHER)] * (name in DISTANCES))
    torch.testing.assert_close(result, compute(bars), rtol=1e-4, atol=1e-4, check_dtype=False)


def of_endpoints(compute, bars):
    """`compute` as a function of one `(2, bars)` tensor, and that tensor."""
    return lambda ends: compute(replace(bars, birth=ends[0], death=ends[1])), torch.stack((bars.birth, bars.death))


@pytest.mark.filterwarnings("error:There is a performance drop")
def test_every_way_to_differentiate_agrees_with_backward(compute, bars):
    function, ends = of_endpoints(compute, bars)
    expected = jacobian(function, ends)
    for strategy in ("reverse-mode", "forward-mode"):
        torch.testing.assert_close(jacobian(function, ends, vectorize=True, strategy=strategy), expected)
    torch.testing.assert_close(torch.func.jacrev(function)(ends), expected)
    torch.testing.assert_close(torch.func.jacfwd(function)(ends), expected)
    torch.testing.assert_close(torch.func.grad(lambda x: function(x).sum())(ends), expected.flatten(0, -3).sum(0))
    with forward_ad.dual_level():
        slope = forward_ad.unpack_dual(function(forward_ad.make_dual(ends, ends.cos()))).tangent
    torch.testing.assert_close(slope, (expected * ends.cos()).sum((-2, -1)))


def test_second_derivatives(compute, bars):
    function, ends = of_endpoints(lambda bars: compute(bars).square().sum(), bars)
    slope, direction = torch.func.grad(function), ends.cos()
    expected = (slope(ends + 1e-6 * direction) - slope(ends - 1e-6 * direction)) / 2e-6
    torch.testing.assert_close(torch.func.jvp(slope, (ends,), (direction,))[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.filterwarnings("error:There is a performance drop")
def test_vmap_over_diagrams_is_the_batch_axis(compute):
    diagrams = torch.rand(3, 2, 5, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0)).cumsum(3) * 5

    def function(item):
        return compute(dz.Barcode.from_diagrams(list(item)))[0]

    together = compute(batch_of(diagrams.requires_grad_()))
    torch.testing.assert_close(torch.vmap(function)(diagrams), together)
    slopes = torch.vmap(torch.func.grad(lambda item: function(item).sum()))(diagrams)
    torch.testing.assert_close(slopes, torch.autograd.grad(together.sum(), diagrams)[0])


def test_vmap_over_a_selection_says_to_use_the_batch_axis(bars):
    function, ends = of_endpoints(lambda bars: dz.entropy(bars[bars.lifetime > 1]), bars)
    with pytest.raises(RuntimeError, match="Use the batch axis"):
        torch.vmap(function)(torch.stack((ends, 2 * ends)))


def test_compiled_calls_follow_their_input(bars):
    def function(bars):
        bars = dz.Barcode.cat([bars[bars.lifetime > 1], *bars[:2]])
        return torch.cat([compute(bars).flatten() for compute in computes]) / len(bars)

    computes = [built(name) for name in {kind: name for name, (_, kind, _) in CASES.items()}.values()]
    torch.compiler.reset()
    compiled = torch.compile(function, backend="eager")
    for each in map(trainable, (bars, random_batch([[2, 5], [1, 1]], seed=1))):
        results = [(value, *torch.autograd.grad(value.sum(), each.death)) for value in (compiled(each), function(each))]
        torch.testing.assert_close(*results)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:`torch.jit.trace` is deprecated")
def test_a_trace_is_right_on_new_input_or_refused(name, compute, bars):
    function, ends = of_endpoints(compute.requires_grad_(False) if "perslay" in name else compute, bars)
    traced = None
    try:
        traced = torch.jit.trace(function, ends)
    except RuntimeError as error:
        if "torch.jit.trace" not in str(error):
            raise
    if traced is not None:
        torch.testing.assert_close(traced(ends.flip(1)), function(ends.flip(1)))


def test_integer_endpoints_count_as_float64(compute, bars):
    whole = replace(bars, birth=bars.birth.long(), death=bars.death.long() + 1)
    assert torch.equal(compute(whole), compute(whole.to(torch.float64)))


def test_a_plain_tensor_is_refused(compute):
    with pytest.raises(TypeError, match="must be a Barcode, got Tensor"):
        compute(torch.zeros(3, 2))


@pytest.mark.parametrize(
    ("name", "argument", "value"),
    [
        *[("image", "birth_range", span) for span in [(1, 1), (2, 1), (0, float("inf")), 5, (0, 1, 2), "01"]],
        *[("image", "resolution", size) for size in [1, 2.5, True, (4, 4, 4)]],
        *[("image", "sigma", sigma) for sigma in [0, (1, -1), float("nan"), torch.ones((), requires_grad=True)]],
        *[("image", "weight", weight) for weight in ["uniform", [], None]],
        ("image", "persistence_range", (0, float("nan"))),
        ("image", "cap", 0),
        ("landscape", "k", 0),
        ("landscape", "time_range", (3, 3)),
        ("silhouette", "power", -1),
        ("silhouette", "resolution", 0),
        ("smooth betti", "smoothing", -1),
        *[("exact survival", "times", times) for times in [[], [1], 5, [2, 1], [0, float("nan")], [[0, 1]]]],
        ("smooth survival", "smoothing", -1),
        *[(name, "exponent", bad) for name in ("profile", "births") for bad in [float("nan"), -float("inf"), "2"]],
        ("longest", "k", 1.5),
        ("total", "power", 0),
        ("lifetime", "tolerance", "6"),
        ("betti loss", "target", float("nan")),
        ("betti loss", "target", "one"),
        ("wasserstein", "order", 0.5),
        ("wasserstein", "internal_p", 0),
    ],
)
def test_bad_arguments_are_named(name, argument, value, bars):
    function, kind, options = CASES[name]
    with pytest.raises(ValueError, match=f"^{argument} "):
        function(bars, *[OTHER] * (name in DISTANCES), **options | {argument: value})
    with pytest.raises(ValueError, match=f"^{argument} "):
        kind(**options | {argument: value})


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "loss",
    [
        dz.total_persistence,
        lambda bars: dz.total_persistence(bars, 1.7),
        lambda bars: dz.lifetime_loss(bars, 2),
        lambda bars: dz.lifetime_loss(bars, 2, power=3),
        lambda bars: dz.longest_lifetimes(bars, 4),
        dz.entropy,
    ],
)
def test_an_item_is_bit_for_bit_what_it_is_alone(loss, dtype):
    bars = trainable(random_batch([[37, 5], [0, 0], [3, 1], [150, 66], [9, 40_000]], dtype=dtype))
    together = loss(bars)
    together.sum().backward()
    for index, item in enumerate(map(trainable, bars)):
        alone = loss(item)
        alone.sum().backward()
        assert torch.equal(alone[0], together[index])
        assert torch.equal(item.death.grad, bars.death.grad[bars.batch == index])
