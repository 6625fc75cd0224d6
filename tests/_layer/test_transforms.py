"""Every construction through every loss, under torch's transforms."""

import pytest
import torch
from barcodes import assert_same_barcode, random_batch
from torch.autograd import forward_ad
from torch.autograd.functional import jacobian

import diffzag as dz

GRID, TRIANGLE = dz.Complex.grid((3, 4)), dz.Complex.from_simplices([(0, 1, 2)])
TORUS = dz.Complex.grid((3, 4), periodic=True, diagonals=True)
EDGES, OTHER = torch.triu_indices(4, 4, 1), random_batch([[3, 2]])
CLOUDS = torch.rand(4, 6, 2, generator=torch.Generator().manual_seed(0))
SNAPSHOTS = [[(0, 1), (1, 2)], [(0, 2)], [(0, 1, 2), (3,)], [(1, 3)]]


def nested(x):
    """Values for the triangle's cells, none above those of its faces."""
    return torch.stack([x[..., list(cell)].prod(-1) for cell in TRIANGLE.cells], dim=-1)


# The shape of a uniform random input, and its barcode.
CONSTRUCTIONS = {
    "zigzag": ((2, 5, 3), lambda x: dz.zigzag(nested(x), TRIANGLE, 0.2)),
    "star": ((2, 4, 3, 4), lambda x: dz.star_zigzag(x, GRID, 0.3)),
    "torus": ((4, 3, 4), lambda x: dz.star_zigzag(x, TORUS, 0.6, between="union")),
    "graph": ((2, 4, 6), lambda x: dz.graph_zigzag(x, EDGES, 0.5, cliques=True, boundary="pad")),
    "rips": ((2, 4, 6, 2), lambda x: dz.rips_zigzag(x, 0.45)),
    "box": ((4, 6, 2), lambda x: dz.rips_zigzag(x, 0.35, box=(1, 1), between="intersection")),
    "radius": ((), lambda x: dz.rips_zigzag(CLOUDS.double(), 0.3 + x / 4)),
    "distance": ((2, 4, 5, 5), lambda x: dz.distance_zigzag(x, 0.3)),
    "knn": ((2, 4, 7, 2), lambda x: dz.knn_zigzag(x, 1)),
    "snap": ((4,), lambda x: dz.rips_zigzag(CLOUDS, 0.4, times=x.cumsum(0), snap=True)),
    "cloud": ((4,), lambda x: dz.cloud_zigzag(CLOUDS, 0.3, x.cumsum(0))),
    "snapshot": ((4,), lambda x: dz.snapshot_zigzag(SNAPSHOTS, times=x.cumsum(0))),
    "event": ((7, 1), lambda x: dz.event_zigzag(TRIANGLE.cells, x + torch.tensor(TRIANGLE.cell_dims)[:, None], 4)),
    "persistence": ((4, 3), lambda x: dz.persistence(nested(x), TRIANGLE, 0.01)),
    "star persistence": ((2, 3, 4), lambda x: dz.star_persistence(x, GRID, 0.1)),
}
LOSSES = [
    dz.total_persistence,
    lambda bars: dz.lifetime_loss(bars, 0.1),
    lambda bars: dz.betti_loss(bars, 1, (0, 3), 6),
    lambda bars: dz.wasserstein_distance(bars, OTHER, 2),
    lambda bars: dz.bottleneck_distance(bars, OTHER),
    lambda bars: dz.persistence_image(bars, (0, 3), (0, 3), 3),
    lambda bars: dz.landscape(bars, (0.01, 2.9), 5, k=2),
    lambda bars: dz.silhouette(bars, (0.01, 2.9), 5),
    lambda bars: dz.survival(bars, [0.01, 0.9, 2.9], smoothing=1.2),
    lambda bars: dz.longest_lifetimes(bars, 2),
    lambda bars: dz.perslay(bars, torch.cos),
    dz.entropy,
]


@pytest.fixture(params=CONSTRUCTIONS)
def case(request):
    shape, construction = CONSTRUCTIONS[request.param]
    x, y = torch.rand(2, *shape, dtype=torch.float64, generator=torch.Generator().manual_seed(1))

    def losses(x):
        bars = construction(x)
        return torch.stack([loss(bars).sum() for loss in LOSSES])

    return construction, losses, x, y


def test_every_way_to_differentiate_gives_the_finite_difference(case):
    _, losses, x, direction = case
    expected = jacobian(losses, x)
    slope = (expected * direction).reshape(len(LOSSES), -1).sum(1)
    assert slope.any()
    torch.testing.assert_close(
        slope, (losses(x + 1e-7 * direction) - losses(x - 1e-7 * direction)) / 2e-7, rtol=1e-5, atol=1e-6
    )
    torch.testing.assert_close(jacobian(losses, x, vectorize=True), expected)
    torch.testing.assert_close(torch.func.jacrev(losses)(x), expected)
    torch.testing.assert_close(torch.func.jacfwd(losses)(x), expected)
    torch.testing.assert_close(torch.func.grad(lambda x: losses(x).sum())(x), expected.sum(0))
    torch.testing.assert_close(torch.func.jvp(losses, (x,), (direction,))[1], slope)
    with forward_ad.dual_level():
        torch.testing.assert_close(forward_ad.unpack_dual(losses(forward_ad.make_dual(x, direction))).tangent, slope)


def test_a_barcode_comes_out_of_a_transform(case):
    construction, _, x, direction = case
    _, bars = torch.func.grad(lambda x: ((bars := construction(x)).death.sum(), bars), has_aux=True)(x)
    assert_same_barcode(bars, construction(x))
    bars, slopes = torch.func.jvp(construction, (x,), (direction,))
    assert_same_barcode(bars, construction(x))
    torch.testing.assert_close(
        slopes.death, jacobian(lambda x: construction(x).death, x).reshape(len(bars), -1) @ direction.flatten()
    )
