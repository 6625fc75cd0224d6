"""Times that their dtype cannot resolve get a warning, whose remedy works."""

import numpy as np
import pytest
import torch

import diffzag as dz

pytestmark = pytest.mark.filterwarnings("error")
POINTS = torch.tensor(np.random.default_rng(0).random((12, 15, 2)), dtype=torch.float32)
UNIX = 1_700_000_000


@pytest.mark.parametrize("step", [600, 86_400])
@pytest.mark.parametrize("convert", [torch.tensor, np.asarray])
def test_unix_times_in_float32(convert, step):
    times = UNIX + step * np.arange(12.0)
    coarse = convert(times.astype(np.float32))
    with pytest.warns(UserWarning, match="no closer than 128 in float32.*Give them in float64") as caught:
        dz.rips_zigzag(POINTS, 0.3, times=coarse)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="no closer than 128 in float32"):
        dz.Stream(dz.rips_zigzag, 0.3).push(POINTS, coarse)
    with pytest.warns(UserWarning, match="no closer than 128 in float32"):
        dz.event_zigzag([(0,)], coarse[None])
    for remedy in (convert(times), convert((times - UNIX).astype(np.float32)), convert(times.astype(int))):
        assert len(dz.rips_zigzag(POINTS, 0.3, times=remedy)) == len(dz.rips_zigzag(POINTS, 0.3))


@pytest.mark.parametrize("convert", [torch.tensor, np.asarray, np.ndarray.tolist])
def test_nanoseconds_since_1970(convert):
    times = UNIX * 10**9 + np.array([[0], [0], [100]])
    with pytest.warns(UserWarning, match="rounds to multiples of 256.*Subtract the smallest"):
        dz.event_zigzag([(0,), (1,), (0, 1)], convert(times), end=UNIX * 10**9 + 512)
    bars = dz.event_zigzag([(0,), (1,), (0, 1)], convert(times - times.min()), end=512)
    assert sorted(bars.lifetime.tolist()) == [100, 512]
    with pytest.warns(UserWarning, match="no closer than 256 in float64.*Subtract the first"):
        dz.rips_zigzag(POINTS, 0.3, times=convert(UNIX * 10**9 + 1000 * np.arange(12)))
    seconds = dz.rips_zigzag(POINTS, 0.3, times=convert((UNIX + np.arange(12)) * 10**9))
    assert len(seconds) == len(dz.rips_zigzag(POINTS, 0.3))
