"""A stream against the single call, bit for bit, and against Dionysus."""

import pickle
from itertools import pairwise
from unittest import mock

import inputs
import numpy as np
import oracle
import pytest
import torch
from homology import PROJECTIVE_PLANE, TRIPLE_WRAP
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import THRESHOLD

import diffzag as dz
from diffzag._layer.constructions import rips

pytestmark = inputs.SINGLE_FRAMES
frame_counts = st.integers(1, 9)
POINTS = np.random.default_rng(0).uniform(0, 4, (25, 2)) + np.random.default_rng(1).normal(0, 0.3, (12, 25, 2))


def listed(*barcodes, cells=False):
    bars = dz.Barcode.cat(barcodes)
    fields = (bars.dim, bars.birth, bars.death, *([bars.sign, bars.cell] if cells else []))
    return sorted(zip(*(field.tolist() for field in fields), strict=True))


@st.composite
def options(draw, frames):
    stages = {"between": draw(st.sampled_from([None, None, "union", "intersection"])), "snap": draw(st.booleans())}
    return draw(inputs.options(frames)) | stages | {"coefficients": draw(st.sampled_from([2, 3]))}


def assert_as_one_call(data, construction, x, options, **per_frame):
    """Cut the frames anywhere, into empty chunks too, and pickle the stream on the way."""
    per_frame = {
        name: value for name, value in (per_frame | {"times": options.pop("times")}).items() if value is not None
    }
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(x)), max_size=9))), len(x)]
    stream, parts, sparse = dz.Stream(construction, **options), [], options.get("edge_index") is not None
    for start, stop in pairwise(cuts):
        chunk = torch.tensor(x[start:stop])
        chunk = chunk.to_sparse() if sparse and data.draw(st.booleans()) else chunk
        parts.append(stream.push(chunk, **{name: value[start:stop] for name, value in per_frame.items()}))
        stream = pickle.loads(pickle.dumps(stream))
    expected = construction(x, **options, **per_frame)
    parts.append(stream.close())
    assert listed(*parts) == listed(expected)
    assert parts[-1].dtype == expected.dtype
    return listed(*parts)


@settings(max_examples=100)
@given(st.data(), inputs.simplices() | st.sampled_from([PROJECTIVE_PLANE, TRIPLE_WRAP]), frame_counts)
def test_stars(data, simplices, frames):
    K, drawn = dz.Complex.from_simplices(simplices), data.draw(options(frames))
    x = data.draw(inputs.values((frames, K.num_vertices)))
    found = assert_as_one_call(data, dz.star_zigzag, x, drawn | {"complex": K, "threshold": THRESHOLD})
    tracks = oracle.star_tracks(oracle.staged(x, drawn), simplices)
    oracle.assert_same(found, oracle.bars(tracks, THRESHOLD, **drawn))


@settings(max_examples=30)
@given(st.data(), st.sampled_from([(7,), (9, 8), (4, 4, 4)]), frame_counts, st.booleans(), st.booleans())
def test_grids(data, shape, frames, periodic, diagonals):
    x = data.draw(inputs.values((frames, *shape))).astype(data.draw(st.sampled_from([np.float32, np.float64])))
    fixed = {"complex": dz.Complex.grid(shape, periodic=periodic, diagonals=diagonals), "threshold": THRESHOLD}
    assert_as_one_call(data, dz.star_zigzag, x, data.draw(options(frames)) | fixed)


@settings(max_examples=40)
@given(st.data(), frame_counts, st.sampled_from([np.float32, np.float64]), st.sampled_from([None, "fixed", "changing"]))
def test_rips(data, frames, dtype, box):
    points, present = data.draw(inputs.clouds(frames, most=14))
    fixed = {"radius": 1.0, "box": [2.5, np.inf, 2, 3][: points.shape[2]] if box == "fixed" else None}
    boxes = np.eye(points.shape[2]) * np.linspace(2, 3, frames)[:, None, None] if box == "changing" else None
    drawn = data.draw(options(frames)) | {name: value for name, value in fixed.items() if value}
    assert_as_one_call(data, dz.rips_zigzag, points.astype(dtype), drawn, present=present, box=boxes)


@settings(max_examples=30)
@given(st.data(), frame_counts)
def test_distances(data, frames):
    distances = np.abs(data.draw(inputs.values((frames, 7, 7))))
    distances[data.draw(inputs.rngs).random(distances.shape) < 0.3] = np.inf
    assert_as_one_call(data, dz.distance_zigzag, distances, data.draw(options(frames)) | {"radius": 1.0})


@settings(max_examples=60)
@given(st.data(), inputs.graphs(), frame_counts, st.booleans(), st.booleans())
def test_graphs(data, graph, frames, cliques, capped):
    (edge_index, vertices), drawn = graph, data.draw(options(frames))
    weights = data.draw(inputs.values((frames, edge_index.shape[1])))
    drawn |= {"edge_index": edge_index, "threshold": THRESHOLD, "num_vertices": vertices, "cliques": cliques}
    caps = data.draw(inputs.values((frames, vertices))) if capped else None
    assert_as_one_call(data, dz.graph_zigzag, weights, drawn, vertex_values=caps)


@settings(max_examples=8)
@given(st.data())
def test_nearest_neighbours_and_cell_values(data):
    assert_as_one_call(data, dz.knn_zigzag, POINTS, data.draw(options(12)) | {"k": 3})
    K = dz.Complex.grid((5, 5))
    values = np.stack([POINTS[:, cell, 0].min(axis=1) for cell in K.cells], axis=1)
    assert_as_one_call(data, dz.zigzag, values, data.draw(options(12)) | {"complex": K, "threshold": 1.0})


@pytest.mark.parametrize("boundary", ["clip", "pad"])
def test_bars_come_as_soon_as_they_end_and_the_rest_are_alive(boundary):
    stream, ended = dz.Stream(dz.rips_zigzag, 1.0, boundary=boundary), []
    whole = dz.rips_zigzag(POINTS, 1.0, boundary=boundary)
    ended.append(stream.push(POINTS[:1]))
    for frame in range(1, 12):
        ended.append(stream.push(POINTS[frame : frame + 1]))
        assert listed(*ended) == listed(whole[whole.death < frame])
        alive, expected = stream.alive(), whole[(whole.birth < frame) & (whole.death >= frame)]
        assert listed(alive) == [(dim, birth, frame) for dim, birth, _ in listed(expected)]
        assert not alive.death_sign.any()
    assert stream.frames == 12


def test_without_ties_the_cells_are_those_of_one_call():
    rng = np.random.default_rng(0)
    weights, edge_index = torch.tensor(rng.random((20, 60)), requires_grad=True), rng.integers(0, 25, (2, 60))
    stream = dz.Stream(dz.graph_zigzag, edge_index, 0.5)
    parts = [*map(stream.push, weights.split(3)), stream.close()]
    assert listed(*parts, cells=True) == listed(dz.graph_zigzag(weights, edge_index, 0.5), cells=True)
    assert not any(part.birth.requires_grad for part in parts)


@pytest.mark.parametrize("times", [[0.5 * i for i in range(12)], [1_700_000_000 + i for i in range(12)]])
def test_plain_numbers_as_times_get_the_dtype_of_one_call(times):
    stream, points = dz.Stream(dz.rips_zigzag, 1.0), POINTS.astype(np.float32)
    parts = [stream.push(points[i : i + 1], times[i : i + 1]) for i in range(12)]
    assert listed(*parts, stream.close()) == listed(dz.rips_zigzag(points, 1.0, times=times))


def test_a_chunk_beyond_max_cells_is_taken_in_parts():
    with pytest.raises(dz.TooManyCells):
        dz.rips_zigzag(POINTS, 1.0, max_cells=350)
    stream = dz.Stream(dz.rips_zigzag, 1.0, max_cells=350)
    assert listed(stream.push(POINTS), stream.close()) == listed(dz.rips_zigzag(POINTS, 1.0))


def test_hopeless_frames_are_refused_without_halving_the_chunk_again_and_again():
    stream = dz.Stream(dz.rips_zigzag, 1.0, max_cells=900)
    with mock.patch.object(rips, "rips_events", wraps=rips.rips_events) as events, pytest.raises(dz.TooManyCells):
        stream.push(np.zeros((64, 25, 2)))
    assert events.call_count <= 3


@pytest.mark.parametrize("box", [[np.inf], [4.0], [[4.0]], np.inf])
@pytest.mark.parametrize("frames", [1, 3])
def test_points_on_a_line_in_a_box(frames, box):
    points = POINTS[:frames, :5, :1]
    stream = dz.Stream(dz.rips_zigzag, 0.5, box=box, snap=True)
    parts = [*(stream.push(frame[None]) for frame in points), stream.close()]
    assert listed(*parts) == listed(dz.rips_zigzag(points, 0.5, box=box, snap=True)) != []


def test_a_chunk_without_present_has_every_point():
    present = np.random.default_rng(0).random((12, 25)) < 0.8
    present[:3] = present[6:9] = True
    stream = dz.Stream(dz.rips_zigzag, 1.0)
    parts = [stream.push(POINTS[i : i + 3], present=present[i : i + 3] if i % 2 else None) for i in range(0, 12, 3)]
    assert listed(*parts, stream.close()) == listed(dz.rips_zigzag(POINTS, 1.0, present))


def test_what_a_stream_holds_does_not_grow_and_is_its_own():
    stream, sizes, buffer = dz.Stream(dz.rips_zigzag, 1.0), [], np.empty_like(POINTS)
    for _ in range(30):
        buffer[:] = POINTS
        stream.push(buffer)
        buffer[:] = 0
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes) < 1.1 * sizes[0]
    whole = dz.rips_zigzag(np.tile(POINTS, (30, 1, 1)), 1.0)
    assert listed(stream.close()) == listed(whole[whole.death_sign == 0])


@pytest.mark.parametrize(
    ("chunk", "error", "message"),
    [
        ({"frames": POINTS[5:, :9]}, ValueError, r"shape \(frames, 25, 2\) of earlier ones; got \(7, 9, 2\)"),
        ({"frames": POINTS[5:].astype(np.float32)}, ValueError, "dtype torch.float64 of earlier ones"),
        ({"frames": POINTS[5:] * np.nan}, ValueError, r"points\[0, 0, 0\] is nan"),
        ({"frames": np.concatenate([POINTS[5:11], POINTS[:1] * 0])}, dz.TooManyCells, "the limit is 900"),
        ({"times": np.arange(4, 11)}, ValueError, "after the stream's latest, 4.0; got 4.0"),
        ({"times": np.arange(5, 8)}, ValueError, r"shape \(frames=7,\)"),
        ({"times": None}, ValueError, "earlier chunks had times"),
        ({"box": [9, 9]}, ValueError, "box must come with every chunk or with none"),
        ({"vertex_values": np.ones((7, 25))}, TypeError, "rips_zigzag takes no vertex_values"),
    ],
)
def test_a_refused_chunk_leaves_the_stream_as_it_was(chunk, error, message):
    stream, good = dz.Stream(dz.rips_zigzag, 1.0, max_cells=900), {"frames": POINTS[5:], "times": np.arange(5, 12)}
    first = stream.push(POINTS[:5], range(5))
    with pytest.raises(error, match=message):
        stream.push(**good | chunk)
    assert listed(first, stream.push(**good), stream.close()) == listed(dz.rips_zigzag(POINTS, 1.0))


def test_other_errors():
    with pytest.raises(TypeError, match=r"must be one of the functions zigzag, .*; got 'cloud_zigzag'"):
        dz.Stream(dz.cloud_zigzag, 1.0)
    with pytest.raises(TypeError, match=r"arguments of rips_zigzag after the frames: missing .* 'radius'"):
        dz.Stream(dz.rips_zigzag)
    for option, message in (
        ({"cycles": True}, "no cycles"),
        ({"times": [0]}, "to push"),
        ({"lengths": [3]}, "takes no lengths="),
        ({"coefficients": 6}, "prime"),
    ):
        with pytest.raises(ValueError, match=message):
            dz.Stream(dz.rips_zigzag, 1.0, **option)
    stream = dz.Stream(dz.rips_zigzag, 1.0)
    with pytest.raises(ValueError, match=r"takes a single frame as frame\[None\]"):
        stream.push(POINTS[0])
    assert len(stream.alive()) == len(stream.close()) == 0
    with pytest.raises(ValueError, match="this stream is closed"):
        stream.push(POINTS)
