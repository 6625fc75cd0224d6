"""Hypothesis strategies for the layer. Arrays come from a drawn seed, which makes them dense in events."""

import numpy as np
import pytest
from hypothesis import strategies as st

THRESHOLD = 1.0
SINGLE_FRAMES = pytest.mark.filterwarnings("ignore:a single frame")
rngs = st.integers(0, 2**32 - 1).map(np.random.default_rng)
degrees = st.sampled_from([(0, 1), (0, 1), (0,), (1,), (2,), (0, 1, 2), (0, 2), (1, 3), (0, 1, 2, 3)])


@st.composite
def values(draw, shape):
    """Values around THRESHOLD: generic, or with ties and values at the threshold, or a few ulps from it."""
    rng, lift = draw(rngs), draw(st.sampled_from([0, 1, 2]))
    kind = draw(st.sampled_from(["generic", "ties", "ties", "ulps"]))
    if kind == "generic":
        return THRESHOLD + rng.normal(0.7 * lift, 1, shape)
    steps = rng.choice([-2, -1, 0, 0, 1, 2] + [1, 2, 3] * lift**3, shape)
    return THRESHOLD + steps * (0.5 if kind == "ties" else 2.0**-52)


@st.composite
def options(draw, frames):
    uneven = np.cumsum(draw(rngs).integers(1, 9, frames) / 4) - 2
    times = draw(st.sampled_from([None, uneven]))
    return {"dims": draw(degrees), "times": times, "boundary": draw(st.sampled_from(["clip", "pad"]))}


@st.composite
def staged_options(draw, frames):
    between = draw(st.sampled_from([None, "union", "intersection"]))
    return draw(options(frames)) | {"between": between, "snap": draw(st.booleans())}


@st.composite
def simplices(draw):
    """A random complex, the full skeleton of a simplex, or a triangulated square that may lack some triangles."""
    rng, kind = draw(rngs), draw(st.sampled_from(["random", "skeleton", "planar"]))
    if kind == "planar":
        corners = [4 * i + j for i in range(3) for j in range(3)]
        triangles = [t for a in corners for t in ((a, a + 1, a + 5), (a, a + 4, a + 5))]
        lost = rng.choice(len(triangles), draw(st.integers(0, 3)), replace=False)
        return [t for i, t in enumerate(triangles) if i not in lost] + [(v,) for v in range(16)]
    vertices, size = draw(st.integers(1, 7)), draw(st.integers(2, 5))
    count = 60 if kind == "skeleton" else draw(st.integers(0, 12))
    drawn = [tuple(rng.permutation(vertices)[:size].tolist()) for _ in range(count)]
    return drawn + [(v,) for v in range(vertices)]


@st.composite
def clouds(draw, frames, most=9):
    """Points and their presence, for a radius of 1. On the lattice, many distances tie or equal the radius."""
    rng, size, axes = draw(rngs), draw(st.integers(1, most)), draw(st.integers(1, 4))
    side = draw(st.sampled_from([0.8, 1.3, 2.0])) * max(1, size / 9) ** (1 / axes)
    points = rng.uniform(0, side, (size, axes)) + rng.normal(0, draw(st.sampled_from([0.1, 0.4])), (frames, size, axes))
    if draw(st.booleans()):
        points = np.round(2 * points) / 2
    return points, rng.random((frames, size)) < draw(st.sampled_from([1, 1, 0.8]))


@st.composite
def graphs(draw):
    """An edge_index with self-loops, repeats and both directions, and the number of vertices."""
    vertices = draw(st.integers(1, 7))
    return draw(rngs).integers(0, vertices, (2, draw(st.sampled_from([0, 3, 10, 25, 50])))), vertices
