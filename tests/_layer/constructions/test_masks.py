"""Binary videos against cripser, and against the route that sorts events by their values."""

from unittest import mock

import cripser
import numpy as np
import pytest
from barcodes import assert_same_barcode
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import rngs

import diffzag as dz
from diffzag.engine.events import fixed

shapes = st.sampled_from([(9,), (7, 8), (16, 16), (4, 5, 4)])
betweens = st.sampled_from(["intersection", "union"])


@settings(max_examples=60)
@given(rngs, st.integers(1, 6), shapes, betweens, st.booleans())
def test_against_cripser(rng, frames, shape, between, diagonals):
    masks = rng.random((frames, *shape)) < rng.uniform(0.3, 0.9)
    grid = dz.Complex.grid(shape, diagonals=diagonals)
    options = {"dims": range(len(shape)), "between": between, "snap": True}
    if diagonals == (between == "union"):
        bars = dz.star_zigzag(masks, grid, 0.5, **options)
    else:  # cripser joins the frames' complexes, which then differs from joining their pixels.
        sources = grid.pixels if diagonals else grid.vertices
        around = masks.reshape(frames, -1)[:, np.where(sources < 0, sources[:, :1], sources)]
        bars = dz.zigzag(around.any(axis=2) if diagonals else around.all(axis=2), grid, 0.5, **options)
    theirs = cripser.compute_zigzag(masks, filtration="T" if diagonals else "V", connect=between, maxdim=len(shape) - 1)
    found = zip(bars.dim.tolist(), bars.birth.tolist(), (bars.death - 0.5).tolist(), strict=True)
    assert sorted(found) == sorted(map(tuple, theirs[:, :3].tolist()))


@settings(max_examples=60)
@given(rngs, st.integers(1, 6), shapes, betweens, st.booleans(), st.sampled_from([0.0, 0.3]))
def test_skipping_the_sort_changes_no_cell(rng, frames, shape, between, diagonals, threshold):
    masks = rng.random((2, frames, *shape)) < rng.uniform(0.3, 0.9)
    call = (masks, dz.Complex.grid(shape, diagonals=diagonals), threshold)
    with mock.patch.object(fixed, "interpolated", side_effect=AssertionError):
        found = dz.star_zigzag(*call, between=between, snap=True)
    with mock.patch.object(fixed, "_is_binary", return_value=False):
        assert_same_barcode(found, dz.star_zigzag(*call, between=between, snap=True))


@pytest.mark.parametrize(
    ("values", "expected"), [([], True), ([3], True), ([3, 3, 1, 3], True), ([3, 3, 1, 2], False), ([1, 2, 3], False)]
)
def test_which_values_are_binary(values, expected):
    assert fixed._is_binary(np.array(values, np.float32)) == expected
