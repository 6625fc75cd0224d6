import io
import re
import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffzag.io import ReadError, read_trajectories


def read(rows, header="t,id,x,y", **options):
    return read_trajectories(io.StringIO("\n".join([header, *(",".join(map(str, row)) for row in rows)])), **options)


def exact(fixes, time, longest):
    """The position at `time` on a track of `{time: x}`, or NaN."""
    before, after = [t for t in fixes if t <= time], [t for t in fixes if t >= time]
    if not before or not after or min(after) - max(before) > longest:
        return np.nan
    start, stop = max(before), min(after)
    return float(fixes[start] + (fixes[stop] - fixes[start]) * Fraction(time - start, stop - start or 1))


@given(
    st.lists(st.dictionaries(st.integers(0, 40), st.integers(-9, 9), min_size=1, max_size=6), min_size=1, max_size=3),
    st.integers(1, 7),
    st.none() | st.integers(1, 12),
    st.sampled_from(["1", "0.1", "0.3"]),
    st.sampled_from([0, 1_700_000_000]),
)
def test_resampling_agrees_with_exact_arithmetic(tracks, step, gap, tick, offset):
    tracks, tick = [*tracks, {10: 0, 20: 1}], Decimal(tick)
    rows = [(offset + t * tick, k, x, 0) for k, fixes in enumerate(tracks) for t, x in fixes.items()]
    found = read(rows, every=str(step * tick), max_gap=gap and str(gap * tick))
    frames = range(min(map(min, tracks)), max(map(max, tracks)) + 1, step)
    np.testing.assert_allclose(found.times, [float(offset + t * tick) for t in frames], rtol=1e-15, atol=1e-12)
    expected = [[exact(fixes, time, gap or 99) for fixes in tracks] for time in frames]
    np.testing.assert_allclose(found.points[..., 0], expected, atol=1e-3 if offset else 1e-9)


@pytest.mark.parametrize("gap", [False, True])
def test_arrays_are_resampled_like_tables(gap):
    points = np.random.default_rng(0).random((20, 3, 2))
    points[4, 1] = np.nan if gap else points[4, 1]
    rows = [(t, k, *points[t, k]) for t in range(20) for k in range(3)]
    np.testing.assert_array_equal(read_trajectories(points, every=4.5).points, read(rows, every=4.5).points)


def test_interpolation_takes_the_short_way():
    through_a_face = read([(0, "a", 9, 5), (4, "a", 1, 5)], every=1, box="10,10")
    assert (through_a_face.points[:, 0, 0] % 10).tolist() == [9, 9.5, 0, 0.5, 1]
    across_the_date_line = read([(0, "a", 170, 0), (2, "a", -170, 0)], "t,id,lon,lat", every=1)
    np.testing.assert_allclose(across_the_date_line.points[1, 0], [-6_378_137, 0, 0], atol=1e-6)


@pytest.mark.parametrize(("animals", "jitter"), [(2, 180), (10, 180), (60, 4)])
def test_differing_clocks_are_noticed_and_the_remedy_works(animals, jitter):
    rng, start = np.random.default_rng(0), np.datetime64("2024-01-01T00:00:00")
    rows = [(start + 7200 * t + rng.integers(jitter), k, k, 0) for k in range(animals) for t in range(20)]
    with pytest.warns(UserWarning, match="the clocks differ.*every='2h'"):
        step = re.search(r"every='(\S+)'", str(read(rows).summary))[1]
    with warnings.catch_warnings(action="error"):
        assert read(rows, every=step).present[1:-1].all()


def test_resampling_is_not_suggested_where_it_would_not_help():
    one_after_another = read([(10 * k + t, k, 0, 0) for k in range(3) for t in range(10)]).summary
    assert "hardly overlap" in str(one_after_another)
    assert "every=" not in str(one_after_another)
    assert read([(t, k, k, t) for k in range(5) for t in range(10) if (t + k) % 7]).summary.notes == []


def test_long_gaps_are_pointed_out():
    rows = [(t, "a", 0, 0) for t in (0, 1, 2, 3, 50, 51)]
    assert "46 positions are interpolated across gaps longer than 10; max_gap=10" in str(read(rows, every=1).summary)
    assert read(rows, every=1, max_gap=10).present.sum() == 6


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"every": "1h"}, ReadError, "every=3600 if they are seconds"),
        ({"every": 500}, ReadError, "longer than the tracks"),
        ({"every": 1e-9}, ReadError, "would work"),
        ({"every": 0}, ValueError, "every= must be a positive number"),
        ({"max_gap": 5}, ValueError, "needs every="),
    ],
)
def test_bad_step(options, error, words):
    with pytest.raises(error, match=words):
        read([(0, "a", 0, 0), (100, "a", 1, 1)], **options)
