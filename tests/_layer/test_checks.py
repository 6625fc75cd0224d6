"""Bad input is refused before it reaches a kernel, with its cause."""

import pickle
import subprocess
import sys
from itertools import combinations, pairwise
from unittest import mock

import numpy as np
import oracle
import pytest
import torch

import diffzag as dz
from diffzag.engine.events import knn

EDGE = dz.Complex.from_simplices([(0, 1)])
X, POINTS, WEIGHTS, ENDS = torch.ones(3, 2), torch.rand(3, 4, 2), torch.ones(3, 2), torch.tensor([[0, 1], [1, 2]])
TRIANGLE = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]


def spoiled(x, value):
    x = x.clone()
    x[(1,) * x.ndim] = value
    return x


WRONG_VALUES = {
    r"x\[1, 1\] is nan": lambda: dz.star_zigzag(spoiled(X, np.nan), EDGE, 0.5),
    r"values\[1, 1\] is inf": lambda: dz.zigzag(spoiled(torch.ones(3, 3), np.inf), EDGE, 0.5),
    r"points\[1, 1, 1\] is nan.*present=": lambda: dz.rips_zigzag(spoiled(POINTS, np.nan), 1.0),
    r"points\[1, 1, 1\] is -inf": lambda: dz.rips_zigzag(spoiled(POINTS, -np.inf), 1.0),
    r"weights\[1, 1\] is -inf": lambda: dz.graph_zigzag(spoiled(WEIGHTS, -np.inf), ENDS, 0.5),
    r"weights.values\(\)\[3\] is nan": lambda: dz.graph_zigzag(spoiled(WEIGHTS, np.nan).to_sparse(), ENDS, 0.5),
    r"vertex_values\[1, 1\] is nan": lambda: dz.graph_zigzag(WEIGHTS, ENDS, 0.5, 3, spoiled(torch.ones(3, 3), np.nan)),
    "differences overflow": lambda: dz.star_zigzag(spoiled(X * 3e38, -3e38), EDGE, 0.5),
    "distances overflow": lambda: dz.rips_zigzag(spoiled(POINTS, 1e38), 1.0),
    r"vertices=2\); got \(3, 5\)": lambda: dz.star_zigzag(torch.ones(3, 5), EDGE, 0.5),
    r"cells=3\); got \(3, 2\)": lambda: dz.zigzag(X, EDGE, 0.5),
    r"axis0=2, axis1=3\); got \(4, 3, 2\)": lambda: dz.star_zigzag(torch.ones(4, 3, 2), dz.Complex.grid((2, 3)), 0.5),
    r"coordinates\); got \(3, 2\)": lambda: dz.rips_zigzag(X, 1.0),
    "at least one point": lambda: dz.rips_zigzag(torch.ones(3, 0, 2), 1.0),
    "from 1 to .* frames": lambda: dz.star_zigzag(torch.ones(0, 2), EDGE, 0.5),
    r"present must have the shape \(3, 4\)": lambda: dz.rips_zigzag(POINTS, 1.0, X > 0),
    r"cell \(0, 1\) has the value 1.0, above the 0.0 of its face \(1,\), in frame 1": lambda: dz.zigzag(
        spoiled(torch.ones(3, 3), 0), EDGE, 0.5
    ),
    r"times\[1\] = 1.0 and times\[2\] = 1.0": lambda: dz.star_zigzag(X, EDGE, 0.5, times=[0, 1, 1]),
    r"times\[1\] is nan": lambda: dz.star_zigzag(X, EDGE, 0.5, times=[0, np.nan, 1]),
    r"times must have the shape \(frames=3,\)": lambda: dz.star_zigzag(X, EDGE, 0.5, times=[0, 1]),
    "radius must be positive.*got 0": lambda: dz.rips_zigzag(POINTS, 0),
    "learn its logarithm": lambda: dz.rips_zigzag(POINTS, torch.tensor(-0.1, requires_grad=True)),
    "List every edge": lambda: dz.graph_zigzag(WEIGHTS, torch.stack([ENDS] * 3), 0.5),
    "radius must be positive, .*got -1": lambda: dz.nn.RipsZigzag(-1),
    "threshold must be finite": lambda: dz.star_zigzag(X, EDGE, np.nan),
    "threshold must be a single number": lambda: dz.star_zigzag(X, EDGE, torch.ones(2, 2)),
    "'pad' adds frames of zeros": lambda: dz.star_zigzag(X, EDGE, 0.0, boundary="pad"),
    "boundary must be 'clip' or 'pad'": lambda: dz.star_zigzag(X, EDGE, 0.5, boundary="wrap"),
    r"distinct degrees from 0 up.*\(1, 1\)": lambda: dz.star_zigzag(X, EDGE, 0.5, dims=(1, 1)),
    "distinct degrees from 0 up.*-1": lambda: dz.star_zigzag(X, EDGE, 0.5, dims=-1),
    "max_cells must be from 1 to": lambda: dz.star_zigzag(X, EDGE, 0.5, max_cells=2**31),
    r"shape \(2, edges\)": lambda: dz.graph_zigzag(WEIGHTS, ENDS[:1], 0.5),
    "edge_index must not be negative": lambda: dz.graph_zigzag(WEIGHTS, -ENDS, 0.5),
    "numbered in int32": lambda: dz.graph_zigzag(WEIGHTS, ENDS * 2**32, 0.5),
    "has the vertex 2, but num_vertices says there are 2": lambda: dz.graph_zigzag(WEIGHTS, ENDS, 0.5, 2),
    "4 in num_vertices, 3 in vertex_values": lambda: dz.graph_zigzag(WEIGHTS, ENDS, 0.5, 4, torch.ones(3, 3)),
    r"vertex_values must have the shape \(3, 3\)": lambda: dz.graph_zigzag(WEIGHTS, ENDS, 0.5, 3, torch.ones(2, 3)),
    "joins vertex 1 of graph 0 to vertex 2 of graph 1": lambda: dz.graph_zigzag(WEIGHTS, ENDS, 0.5, batch=[0, 0, 1]),
    "sparse weights need a threshold of 0 or more": lambda: dz.graph_zigzag(WEIGHTS.to_sparse(), ENDS, -1.0),
    "edge_index is missing": lambda: dz.nn.GraphZigzag(0.5)(WEIGHTS),
    "between must be 'union' or 'intersection'; got 'max'": lambda: dz.star_zigzag(X, EDGE, 0.5, between="max"),
    "between must be 'union' or 'intersection'; got None": lambda: dz.snapshot_zigzag([[(0,)]], None),
    r"x must be rectangular.*lengths": lambda: dz.star_zigzag([[1, 2], [3]], EDGE, 0.5),
    r"x must be rectangular.*\(2,\)": lambda: dz.star_zigzag([X[0], X[0, :1]], EDGE, 0.5),
    r"x\[0, 1\] is nan": lambda: dz.star_zigzag(np.ma.masked_equal([[1, -9], [1, 1]], -9), EDGE, 0.5),
    "at most half the box, whose nearest walls are 1.5 apart; got 1": lambda: dz.rips_zigzag(POINTS, 1, box=[9, 1.5]),
    "nearest walls are 0.948683 apart": lambda: dz.rips_zigzag(POINTS, 0.6, box=[[3, 0], [3, 1]]),
    r"box must be side lengths.*frames=3.*got \(3,\)": lambda: dz.rips_zigzag(POINTS, 1, box=[3, 3, 3]),
    "positive sides.*got nan": lambda: dz.rips_zigzag(POINTS, 1, box=[3, np.nan]),
    "positive sides.*got -3": lambda: dz.rips_zigzag(POINTS, 1, box=-3),
    r"box\[1, 1\] is inf": lambda: dz.rips_zigzag(POINTS, 1, box=[[3, 0], [0, np.inf]]),
    "independent lattice vectors.*diag_embed": lambda: dz.rips_zigzag(POINTS[:2], 1, box=[[3, 3], [4, 4]]),
    "skewed in 2 or 3": lambda: dz.rips_zigzag(torch.ones(2, 3, 4), 1, box=torch.ones(4, 4) + 9 * torch.eye(4)),
    "Wrap them first": lambda: dz.rips_zigzag(spoiled(POINTS, 1e20), 1, box=3),
    r"rows=2, columns=2\); got \(3, 4, 2\)": lambda: dz.distance_zigzag(POINTS, 1),
    r"distances\[0, 1, 0\] is nan": lambda: dz.distance_zigzag([[[0, 1], [np.nan, 0]]] * 2, 1),
    r"distances\[0, 0, 1\] is -0.5.*similarities": lambda: dz.distance_zigzag([[[0, -0.5], [1, 0]]] * 2, 1),
    "k must be less than 3 for 4 points": lambda: dz.knn_zigzag(POINTS, 3),
    "k must be an integer >= 1": lambda: dz.knn_zigzag(POINTS, 0),
    r"points\[1, 1, 1\] is inf": lambda: dz.knn_zigzag(spoiled(POINTS, np.inf), 1),
    "clouds is empty": lambda: dz.cloud_zigzag([], 1),
    r"clouds\[1\] must have the shape \(points, coordinates=2\)": lambda: dz.cloud_zigzag([X, X.T], 1),
    r"clouds\[1\]\[1, 1\] is nan": lambda: dz.cloud_zigzag([X, spoiled(X, np.nan)], 1),
    r"radius must be one number, or have the shape \(frames=2,\)": lambda: dz.cloud_zigzag([X, X], [1, 1, 1]),
    r"radius\[1\] must be positive": lambda: dz.cloud_zigzag([X, X], [1, 0]),
    r"frames\[1\].*distinct vertices": lambda: dz.snapshot_zigzag([[(0,)], [(1, 1)]]),
    r"\(0, 1\) enters at 1, before its face \(1,\)": lambda: dz.event_zigzag(TRIANGLE, [[0], [2], [0], *[[1]] * 4]),
    r"enters at 4, before its face \(0, 2\)": lambda: dz.event_zigzag(TRIANGLE, [*[[0]] * 4, [], [0], [4]], dims=0),
    r"never leaves, but its face \(0,\) leaves at 5": lambda: dz.event_zigzag(TRIANGLE, [[0, 5], *[[0]] * 6]),
    r"leaves at 7, but its face \(0,\) leaves at 5": lambda: dz.event_zigzag(TRIANGLE, [[0, 5, 6], *[[0, 7]] * 6]),
    r"has the face \(0,\), which is not listed": lambda: dz.event_zigzag(TRIANGLE[1:], [[0]] * 6),
    r"simplices\[7\] = \(0, 1\) repeats simplices\[3\]": lambda: dz.event_zigzag([*TRIANGLE, (1, 0)], [[0]] * 8),
    r"distinct vertices.*\(3, 3\)": lambda: dz.event_zigzag([(3, 3)], [[0]]),
    r"one at least; got simplices\[0\] = \(\)": lambda: dz.event_zigzag([(), (1,)], [[0], [0]]),
    r"simplices\[0\] is \[-2\]": lambda: dz.event_zigzag([(-2,)], [[0]]),
    r"increase, but times\[1\] is \[2.0, 1.0\]": lambda: dz.event_zigzag([(0,), (1,)], [[0], [2, 1]]),
    r"increase, but times\[0\] is \[nan, 1.0\]": lambda: dz.event_zigzag([(0,)], np.array([[np.nan, 1]])),
    "for each of the 7 simplices; got 1": lambda: dz.event_zigzag(TRIANGLE, [[0]]),
    "end must not be before the latest time, 3": lambda: dz.event_zigzag([(0,)], [[0, 3]], end=2),
    "floor must be finite": lambda: dz.star_persistence(X, EDGE, -np.inf),
}
WRONG_TYPES = {
    "x must be a tensor, an array or lists of real numbers; got str": lambda: dz.star_zigzag("x.npy", EDGE, 0.5),
    "x must hold real numbers; got torch.complex64": lambda: dz.star_zigzag(X + 1j, EDGE, 0.5),
    "their sizes differ.*present=.*cloud_zigzag": lambda: dz.rips_zigzag([X, X[:2]], 1.0),
    "one tensor for all frames": lambda: dz.graph_zigzag(WEIGHTS, [ENDS, ENDS[:, :1], ENDS], 0.5),
    "a module would lose": lambda: dz.nn.StarZigzag(EDGE, torch.ones((), requires_grad=True) / 2),
    "must be a dense tensor": lambda: dz.star_zigzag(X.to_sparse(), EDGE, 0.5),
    "expected a Complex; got list": lambda: dz.star_zigzag(X, [(0, 1)], 0.5),
    "threshold must be a number": lambda: dz.star_zigzag(X, EDGE, "0.5"),
    "dims must be an integer": lambda: dz.star_zigzag(X, EDGE, 0.5, dims=(0.5,)),
    "times must hold numbers": lambda: dz.star_zigzag(X, EDGE, 0.5, times=np.arange(3).astype("datetime64[D]")),
    "snap must be True or False": lambda: dz.star_zigzag(X, EDGE, 0.5, snap="yes"),
    r"frames\[0\] must be a list of simplices": lambda: dz.snapshot_zigzag([(0, 1), (1, 2)]),
    "simplices must be sequences of integers": lambda: dz.event_zigzag([0, 1], [[0], [0]]),
    "simplices must be integers of shape": lambda: dz.event_zigzag(X, X),
    "a list of times for each simplex": lambda: dz.event_zigzag([(0,), (1,)], [0, 1]),
    "present must be boolean": lambda: dz.rips_zigzag(POINTS, 1.0, torch.ones(3, 4)),
    "edge_index must hold integers": lambda: dz.graph_zigzag(WEIGHTS, ENDS.float(), 0.5),
}


@pytest.mark.parametrize("message", WRONG_VALUES)
def test_wrong_values(message):
    with pytest.raises(ValueError, match=message):
        WRONG_VALUES[message]()


@pytest.mark.parametrize("message", WRONG_TYPES)
def test_wrong_types(message):
    with pytest.raises(TypeError, match=message):
        WRONG_TYPES[message]()


@pytest.mark.parametrize(
    "call",
    [
        lambda limit: dz.rips_zigzag(torch.zeros(2, 6, 2), 1.0, max_cells=limit),
        lambda limit: dz.rips_zigzag(torch.zeros(2, 6, 2), 1.0, box=3, between="union", max_cells=limit),
        lambda limit: dz.distance_zigzag(torch.zeros(2, 6, 6), 1.0, max_cells=limit),
        lambda limit: dz.knn_zigzag(torch.zeros(2, 6, 2), 2, max_cells=limit),
        lambda limit: dz.cloud_zigzag([torch.zeros(3, 2)] * 2, 1.0, max_cells=limit),
        lambda limit: dz.snapshot_zigzag([[range(6)]] * 2, max_cells=limit),
        lambda limit: dz.event_zigzag(oracle.closure([range(6)]), [[0]] * 63, 1, max_cells=limit),
        lambda limit: dz.graph_zigzag(
            torch.ones(2, 15), torch.triu_indices(6, 6, 1), 0.5, cliques=True, max_cells=limit
        ),
    ],
)
def test_the_limit_is_exact_and_can_be_raised(call):
    cells = 6 + 15 + 20
    assert len(call(cells)) == 1
    with pytest.raises(dz.TooManyCells, match=r"41 cells or more, and the limit is 40: .*raise max_cells") as refusal:
        call(cells - 1)
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert (copy.count, copy.limit) == (cells, cells - 1)


@pytest.mark.parametrize("dims", [0, 1, 2])
def test_early_counts_never_refuse_what_fits(dims):
    """The cells are counted from scratch. Many points coincide or tie, and some frames repeat."""
    frames = np.random.default_rng(dims).integers(0, 4, (3, 16, 2))[[0, 0, 1, 2, 2, 0, 1]] / 2
    distances = np.linalg.norm(frames[:, :, None] - frames[:, None], axis=3)
    reach = np.sort(distances, axis=2)[:, :, 3:5].mean(axis=2)
    near = (distances < np.maximum(reach[:, :, None], reach[:, None])) | (distances == 0)

    def cliques(linked):
        cells = (cell for size in range(1, dims + 3) for cell in combinations(range(16), size))
        return {cell for cell in cells if all(linked[edge] for edge in combinations(cell, 2))}

    for linked, call in [
        (near, lambda limit: dz.knn_zigzag(frames, 3, dims=dims, max_cells=limit)),
        (distances < 1.6, lambda limit: dz.rips_zigzag(frames, 1.6, dims=dims, max_cells=limit)),
        (near, lambda limit: dz.snapshot_zigzag(map(cliques, near), dims=dims, max_cells=limit)),
    ]:
        cells = sum(len(now - before) for before, now in pairwise([set(), *map(cliques, linked)]))
        call(cells)
        with pytest.raises(dz.TooManyCells):
            call(cells - 1)


def test_nearest_neighbours_are_refused_before_most_frames_are_searched():
    points = np.random.default_rng(0).random((30, 200, 2))
    with mock.patch.object(knn, "find_neighbours", wraps=knn.find_neighbours) as search, pytest.raises(dz.TooManyCells):
        dz.knn_zigzag(points, 20, max_cells=20_000)
    assert search.call_count < 4


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_billions_of_simplices_are_refused_under_a_memory_cap():
    script = """
import resource, torch, diffzag as dz
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()  # A CUDA build maps gigabytes.
resource.setrlimit(resource.RLIMIT_AS, (used + (3 << 30),) * 2)
torch.manual_seed(0)
for call in (
    lambda: dz.rips_zigzag(torch.rand(10, 3_000, 2), 2.0),
    lambda: dz.rips_zigzag(torch.rand(10, 100_000, 2), 2.0),
    lambda: dz.cloud_zigzag(torch.rand(10, 100_000, 2), 2.0),
    lambda: dz.snapshot_zigzag([[range(3_000)]]),
    lambda: dz.snapshot_zigzag([[range(40)]], dims=20),
    lambda: dz.snapshot_zigzag([[range(start, start + 22) for start in range(0, 6_600, 22)]], dims=20),
    lambda: dz.knn_zigzag(torch.zeros(3, 100_000, 2), 5),
    lambda: dz.Stream(dz.rips_zigzag, 2.0).push(torch.rand(64, 5_000, 2)),
):
    try:
        call()
    except dz.TooManyCells as error:
        print(error.count)
"""
    counts = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert [int(count) > 10**9 for count in counts] == [True] * 8
