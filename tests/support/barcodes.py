"""Barcodes for the tests of features, losses and distances."""

from dataclasses import replace

import numpy as np
import torch
from hypothesis import strategies as st

import diffzag as dz

# Halves, so that ties, repeated bars, bars on the diagonal and endpoints on grid points are all common.
_bar = st.tuples(st.integers(0, 16), st.integers(0, 10)).map(lambda bar: (bar[0] / 2, (bar[0] + bar[1]) / 2))
diagrams = st.lists(_bar, max_size=7)


def batch_of(items, dims=(0, 1)):
    """A batch from one list of diagrams, one for each degree, for each item."""
    return dz.Barcode.cat(dz.Barcode.from_diagrams(dict(zip(dims, item, strict=True))) for item in items)


batches = st.builds(
    batch_of, st.lists(st.tuples(diagrams, diagrams), min_size=1, max_size=3), st.sampled_from([(0, 1), (1, 3)])
)


def random_batch(counts, seed=0, dtype=torch.float64):
    """Bars in general position inside (0, 10); `counts[item][degree]` of them."""
    rng = np.random.default_rng(seed)
    items = [[np.sort(rng.uniform(0, 10, (n, 2)), axis=1) for n in item] for item in counts]
    return batch_of(items, range(len(counts[0]))).to(dtype)


def trainable(bars):
    """The same bars with endpoints that are leaves of the graph."""
    birth, death = (ends.detach().clone().requires_grad_() for ends in (bars.birth, bars.death))
    return replace(bars, birth=birth, death=death)


def per_diagram(function, bars):
    """`function` of each NumPy diagram, as a `(batch, degrees, ...)` array."""
    return np.array([[function(diagram) for diagram in item.diagrams()] for item in bars])


def assert_same_barcode(actual, expected):
    assert (actual.batch_size, actual.dims) == (expected.batch_size, expected.dims)
    for field in ("birth", "death", "dim", "batch", "cell", "sign"):
        torch.testing.assert_close(getattr(actual, field), getattr(expected, field), rtol=0, atol=0)
