"""A batch equals a loop, however it is split, and wherever it is called from."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import inputs
import numpy as np
import oracle
import pytest
import torch
from barcodes import assert_same_barcode
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import THRESHOLD
from torch.utils.data import DataLoader

import diffzag as dz
from diffzag.engine.threads import side_by_side

pytestmark = inputs.SINGLE_FRAMES
GRID = dz.Complex.grid((3, 4))
EDGES = torch.tensor(np.random.default_rng(0).integers(0, 6, (2, 12)))
CALLS = {
    "star": lambda x, **o: dz.star_zigzag(x.unflatten(-1, (3, 4)), GRID, THRESHOLD, **o),
    "rips": lambda x, **o: dz.rips_zigzag(x.unflatten(-1, (6, 2)), 1.0, x[..., :6] > 0, **o),
    "graph": lambda x, **o: dz.graph_zigzag(x, EDGES, THRESHOLD, 6, x[..., :6] + 0.5, True, **o),
    "box": lambda x, **o: dz.rips_zigzag(x.unflatten(-1, (6, 2)), 1.0, box=[2.5, 3], between="union", **o),
    "distances": lambda x, **o: dz.distance_zigzag(x[..., :9].unflatten(-1, (3, 3)).abs(), 1.0, between="union", **o),
    "knn": lambda x, **o: dz.knn_zigzag(x.unflatten(-1, (6, 2)), 2, between="intersection", **o),
    "sparse": lambda x, **o: dz.graph_zigzag(x.relu().to_sparse(), EDGES, THRESHOLD, **o),
}


@pytest.fixture
def threads(monkeypatch):
    """Three threads, and chunks of about one item."""
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    monkeypatch.setattr("diffzag._layer.threads.PER_THREAD", 1)
    monkeypatch.setattr("diffzag._layer.threads.CHUNK", 100)


def sample(seed=0):
    return torch.tensor(np.random.default_rng(seed).normal(1.3, 1, (7, 6, 12)), requires_grad=True)


def gradient(bars, x):
    return torch.autograd.grad(bars.lifetime.square().sum(), x)[0]


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=50)
@given(st.data(), st.integers(1, 6))
def test_a_batch_equals_a_loop(name, data, frames):
    x, options = torch.tensor(data.draw(inputs.values((4, frames, 12)))), data.draw(inputs.options(frames))
    x[data.draw(st.integers(0, 3))] = 0  # Nothing is present in this item.
    together = CALLS[name](x.requires_grad_(), **options)
    apart = dz.Barcode.cat(CALLS[name](item, **options) for item in x)
    assert_same_barcode(together, apart)
    assert torch.equal(gradient(together, x), gradient(apart, x))


@pytest.mark.parametrize("name", CALLS)
def test_threads_and_chunks_change_no_bit(name, request):
    x = sample()
    expected = CALLS[name](x)
    request.getfixturevalue("threads")
    found = CALLS[name](x)
    assert_same_barcode(found, expected)
    assert torch.equal(gradient(found, x), gradient(expected, x))


@pytest.mark.parametrize("name", CALLS)
def test_an_empty_batch(name):
    bars = CALLS[name](torch.zeros(0, 3, 12))
    assert (bars.batch_size, len(bars)) == (0, 0)


@pytest.mark.parametrize("name", CALLS)
def test_calls_from_many_threads(name, threads):
    batches = [sample(seed) for seed in range(24)]
    with ThreadPoolExecutor(6) as pool:
        for x, found in zip(batches, pool.map(CALLS[name], batches), strict=True):
            assert_same_barcode(found, CALLS[name](x))


@pytest.mark.filterwarnings("ignore:.*fork", "ignore:This DataLoader will create")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_data_loader_workers(start, threads):
    videos, layer = sample().detach().unflatten(-1, (3, 4)), partial(dz.star_zigzag, complex=GRID, threshold=THRESHOLD)
    expected = layer(videos)  # The pool now has threads, which a forked worker does not inherit.
    loader = DataLoader([videos], None, num_workers=1, collate_fn=layer, multiprocessing_context=start, timeout=300)
    assert_same_barcode(*loader, expected)


@given(st.data(), st.lists(inputs.graphs(), min_size=1, max_size=4), st.integers(1, 6), st.booleans())
def test_a_geometric_batch_equals_its_graphs(data, graphs, frames, cliques):
    sizes, options = [size for _, size in graphs], data.draw(inputs.options(frames)) | {"cliques": cliques}
    weights = [torch.tensor(data.draw(inputs.values((frames, edges.shape[1])))) for edges, _ in graphs]
    edge_index = np.concatenate([edges + sum(sizes[:i]) for i, (edges, _) in enumerate(graphs)], axis=1)
    batch = torch.arange(len(sizes)).repeat_interleave(torch.tensor(sizes))
    bars = dz.graph_zigzag(torch.cat(weights, 1), torch.tensor(edge_index), THRESHOLD, batch=batch, **options)
    for found, part, (edges, size) in zip(bars, weights, graphs, strict=True):
        alone = dz.graph_zigzag(part, torch.tensor(edges), THRESHOLD, size, **options)
        assert oracle.listed(found) == oracle.listed(alone)


def test_the_limit_is_on_each_item(threads):
    ones = torch.full((5, 2, 3, 4), 2.0)
    assert len(dz.star_zigzag(ones, GRID, THRESHOLD, max_cells=len(GRID))) == 5
    with pytest.raises(dz.TooManyCells):
        dz.star_zigzag(ones, GRID, THRESHOLD, max_cells=len(GRID) - 1)


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=20)
@given(st.data(), st.integers(1, 9))
def test_splitting_one_item_changes_no_bit(name, data, frames):
    x = torch.tensor(data.draw(inputs.values((frames, 12))), requires_grad=True)
    options = data.draw(inputs.options(frames))
    expected = CALLS[name](x, **options)
    with (
        mock.patch("diffzag._layer.barcode.threads_for_one", return_value=data.draw(st.integers(2, 5))),
        mock.patch("diffzag.engine.events.crossings._PER_THREAD", 1),
    ):
        found = CALLS[name](x, **options)
    assert_same_barcode(found, expected)
    assert torch.equal(gradient(found, x), gradient(expected, x))


def test_a_large_item_is_split_and_keeps_its_limit(threads):
    rng = np.random.default_rng(0)
    points = torch.tensor(rng.uniform(0, 30, (1000, 2)) + rng.normal(0, 0.1, (40, 1000, 2)))
    with mock.patch("diffzag.engine.threads.side_by_side", wraps=side_by_side) as split:
        found = dz.rips_zigzag(points, 1.0)
    assert split.called
    assert_same_barcode(found, dz.rips_zigzag(points.expand(2, -1, -1, -1), 1.0)[0])
    with pytest.raises(dz.TooManyCells):
        dz.rips_zigzag(points, 1.0, max_cells=2000)


def test_calls_are_made_here_once_the_pool_has_shut_down(monkeypatch):
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr("diffzag.engine.threads._pool", lambda: pool)
    assert side_by_side(lambda: 1, lambda: 2) == [1, 2]
