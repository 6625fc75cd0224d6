import io

import numpy as np
import pytest

import diffzag as dz
from diffzag.io import Dialect, ReadError, read_field

VIDEO = np.arange(24.0).reshape(2, 3, 4)


def saved(array=None, **arrays):
    buffer = io.BytesIO()
    np.savez(buffer, **arrays) if arrays else np.save(buffer, array)
    return io.BytesIO(buffer.getvalue())


def bars(video, threshold):
    field = read_field(saved(video))
    return dz.star_zigzag(field.values, dz.Complex.grid(field.shape), threshold, times=field.times)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f2", ">f4", "f8"])
def test_any_real_dtype_and_order(dtype):
    field = read_field(saved(np.asfortranarray(VIDEO.astype(dtype))))
    assert (field.values.tolist(), field.times.tolist(), field.shape) == (VIDEO.tolist(), [0, 1], (3, 4))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_nan_is_outside_the_domain_at_any_threshold(dtype):
    sea = np.ones((4, 3, 3), dtype)
    sea[:, 1, 1] = np.nan
    assert bars(sea, -5.0).diagram(1).tolist() == [[0, 3]]
    assert read_field(saved(sea)).inside.sum() == 32


def test_nothing_is_interpolated_towards_nan():
    sea = np.ones((5, 3, 3))
    sea[2, 1, 1] = np.nan
    assert bars(sea, 0.5).diagram(1).tolist() == [[1, 3]]


def test_npz_with_times_and_coordinates():
    days = np.array(["1970-01-03", "1970-01-02"], dtype="datetime64[D]")
    field = read_field(saved(sst=VIDEO, lat=VIDEO[0], lon=np.arange(4), time=days, meta=np.array({}, dtype=object)))
    assert (field.values.tolist(), field.times.tolist()) == (VIDEO[::-1].tolist(), [86400, 172800])
    assert read_field(saved(a=VIDEO, b=-VIDEO), dialect=Dialect(entry="b")).values.min() == -23


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (saved(a=VIDEO, b=VIDEO), "entry='a'"),
        (saved(a=VIDEO, t=np.zeros(2)), "time of its own"),
        (saved(a=VIDEO, t=np.arange(3)), "each of the 2 frames"),
        (saved(np.array([[{}]], dtype=object)), "never loaded"),
        (saved(a=np.array([[{}]], dtype=object)), "never loaded"),
        (saved(VIDEO * 1j), "complex128"),
        (saved(np.zeros(5)), r"\(5,\)"),
        (saved(VIDEO * np.nan), "every value is NaN"),
        (saved(np.where(VIDEO == 5, np.inf, VIDEO)), r"\(0, 1, 1\) is infinite"),
        (io.BytesIO(saved(VIDEO).read()[:-9]), "damaged"),
        (io.BytesIO(b"1,2\n3,4\n"), "text table.*graph="),
    ],
)
def test_unusable_array(source, words):
    with pytest.raises(ReadError, match=words):
        read_field(source)
