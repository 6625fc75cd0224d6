"""Each binary format gives what its own library wrote, and one line that names the cause when it cannot."""

import bz2
import gzip
import io
import sys
import tracemalloc
from fractions import Fraction

import av
import netCDF4
import nibabel
import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image

from diffzag.io import Dialect, ReadError, read_contacts, read_field, read_trajectories

RNG = np.random.default_rng(0)
GREY = RNG.integers(0, 256, (6, 16, 20)).astype(np.uint8)
COLOUR = RNG.integers(0, 256, (6, 16, 20, 3)).astype(np.uint8)
BRIGHTNESS = COLOUR @ [0.299, 0.587, 0.114]
DAY = 86400


def values(field):
    return np.where(field.inside, field.values, np.nan)


def netcdf(path, data=GREY, dims=("time", "lat", "lon"), kind="NETCDF4", time=None, fill=None, **attributes):
    """Write `data` as it is, without packing or masking it."""
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name, size in zip(dims, data.shape, strict=True):
            file.createDimension(name, None if name == dims[0] == "time" else size)
        variable = file.createVariable("heat", data.dtype, dims, fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[:] = data
        if time is not None:
            file.createVariable("time", "f8", ("time",)).setncatts(time)
            file["time"][:] = np.arange(data.shape[dims.index("time")])
    return path


def video(path, frames=GREY, codec="ffv1", pixels="gray", container="avi", pts=None, **options):
    with av.open(str(path), "w", format=container, options=options) as file:
        stream = file.add_stream(codec, rate=4)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], pixels
        layout = "rgb24" if frames.ndim == 4 else "gray" if frames.dtype == np.uint8 else "gray16le"
        for index, array in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(array, format=layout)
            frame.pts, frame.time_base = pts[index] if pts else index, Fraction(1, 4)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def animation(path, frames=GREY, kind="GIF", **options):
    first, *rest = map(Image.fromarray, frames)
    first.save(path, kind, save_all=True, append_images=rest, **options)
    return path


def scan(path, data=GREY, kind=nibabel.Nifti1Image, step=1.0, unit="sec"):
    image = kind(np.moveaxis(data[..., None], 0, -1), np.eye(4))
    image.header.set_zooms((1, 1, 1, step))
    image.header.set_xyzt_units("mm", unit)
    path.write_bytes(image.to_bytes())
    return path


def tiff(path, data=GREY, **options):
    tifffile.imwrite(path, data, **options)
    return path


def appended_tiff(path):
    for frame in GREY:
        tifffile.imwrite(path, frame, append=True)
    return path


def npy(path, data=GREY):
    with path.open("wb") as file:
        np.save(file, data)
    return path


WRITERS = {
    "npy": npy,
    "netCDF-4": netcdf,
    "netCDF classic": lambda path: netcdf(path, GREY.astype("i2"), kind="NETCDF3_CLASSIC"),
    "netCDF with 64-bit data": lambda path: netcdf(path, kind="NETCDF3_64BIT_DATA"),
    "netCDF with time last": lambda path: netcdf(path, np.moveaxis(GREY, 0, -1), ("lat", "lon", "time")),
    "netCDF with one level": lambda path: netcdf(path, GREY[:, None], ("time", "depth", "lat", "lon")),
    "TIFF": tiff,
    "TIFF from Pillow": lambda path: animation(path, kind="TIFF"),
    "TIFF with LZW": lambda path: animation(path, kind="TIFF", compression="tiff_lzw"),
    "TIFF page by page": appended_tiff,
    "BigTIFF, big-endian and tiled": lambda path: tiff(path, GREY.astype(">u2"), bigtiff=True, tile=(16, 16)),
    "ImageJ, big-endian": lambda path: tiff(path, GREY.astype(">f4"), imagej=True, metadata={"axes": "TYX"}),
    "ImageJ with one page entry": lambda path: tiff(path, imagej=True, truncate=True, metadata={"axes": "TYX"}),
    "OME-TIFF": lambda path: tiff(path, ome=True, metadata={"axes": "TYX"}),
    "GIF": animation,
    "animated PNG": lambda path: animation(path, kind="PNG"),
    "WebP": lambda path: animation(path, kind="WEBP", lossless=True),
    "AVI": video,
    "Matroska": lambda path: video(path, container="matroska"),
    "QuickTime": lambda path: video(path, codec="png", container="mov", movflags="faststart"),
    "NIfTI-1": scan,
    "NIfTI-2": lambda path: scan(path, kind=nibabel.Nifti2Image),
}


@pytest.mark.parametrize("name", WRITERS)
def test_frames_come_back_whatever_the_name_or_compression(tmp_path, name):
    path = WRITERS[name](tmp_path / "frames")
    for source in (path, io.BytesIO(gzip.compress(path.read_bytes()))):
        field = read_field(source)
        np.testing.assert_array_equal(field.values.squeeze(), GREY)
        assert (field.times / field.times[1]).tolist() == list(range(6))


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_file_gets_one_line(tmp_path, name, capfd):
    data = WRITERS[name](tmp_path / "whole").read_bytes()
    for size in (len(data) // 3, len(data) // 2, len(data) * 3 // 4):
        with pytest.raises(ReadError, match=r"^stream: .*(damaged or incomplete)[^\n]*$"):
            read_field(io.BytesIO(data[:size]))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.nc", b"404: Not Found", "the name ends in .nc, but it does not begin like a netCDF"),
        ("a.parquet", bytes(range(256)), "does not begin like a Parquet file"),
        ("a.tif", b"\n<!DOCTYPE html>\n<html>", "a web page"),
        ("a.mp4", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.raw", bytes(range(256)), "a binary file of an unknown kind"),
        ("a.txt", b'{"frames": [1, 2]}', "JSON"),
        ("a.gro", b"", "the file is empty"),
    ],
)
def test_mislabelled_file(tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    for reader in (read_field, read_trajectories):
        with pytest.raises(ReadError, match=words):
            reader(tmp_path / name)


def test_content_decides_over_the_name(tmp_path):
    assert "this is a TIFF file despite its name" in str(read_field(tiff(tmp_path / "a.nc")).summary)
    with pytest.raises(ReadError, match="this is a video despite its name, not a table of contacts"):
        read_contacts(video(tmp_path / "a.xlsx"), 1)
    (tmp_path / "a.parquet").write_text("t,i,j\n0,a,b\n")
    assert read_contacts(tmp_path / "a.parquet", 1).labels == ("a", "b")


@pytest.mark.parametrize(
    ("write", "missing", "command"),
    [
        (netcdf, "netCDF4", "xarray netCDF4"),
        (tiff, "tifffile", "tifffile"),
        (video, "av", "av"),
        (scan, "nibabel", "nibabel"),
    ],
)
def test_missing_library_gives_the_pip_line(tmp_path, monkeypatch, write, missing, command):
    path = write(tmp_path / "frames")
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(ReadError, match=f"pip install {command}$"):
        read_field(path)


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_of_any_level(level):
    assert read_contacts(io.BytesIO(bz2.compress(b"t,i,j\n0,a,b\n", level)), 1).labels == ("a", "b")


@pytest.mark.parametrize("write", [npy, netcdf, tiff, video, scan])
def test_frames_are_not_held_twice(tmp_path, write):
    path = write(tmp_path / "frames", np.tile(GREY, (40, 10, 8)))
    read_field(write(tmp_path / "first"))
    tracemalloc.start()
    field = read_field(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert field.values.nbytes <= peak < 1.5 * field.values.nbytes


@pytest.mark.parametrize(
    "attributes",
    [
        {"fill": 255},
        {"missing_value": np.int16(255)},
        {"fill": 255, "scale_factor": 0.1, "add_offset": 273.15},
        {"valid_range": np.int16([10, 200]), "scale_factor": np.float32(0.1), "add_offset": np.float32(273.15)},
        {"valid_range": np.int16([10, 200]), "scale_factor": -0.5},
        {"valid_min": np.int16(100)},
    ],
    ids=str,
)
def test_netcdf_masks_and_unpacks_like_its_library(tmp_path, attributes):
    path = netcdf(tmp_path / "a.nc", GREY.astype("i2"), **attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["heat"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).any()
    np.testing.assert_allclose(values(read_field(path)), expected, rtol=1e-6)
    for decoded in (True, False):
        with xr.open_dataset(path, mask_and_scale=decoded) as dataset:
            np.testing.assert_allclose(values(read_field(dataset["heat"])), expected, rtol=1e-6)


def test_netcdf_entries_that_were_never_written_are_outside(tmp_path):
    data = np.where(GREY > 200, netCDF4.default_fillvals["f4"], GREY).astype("f4")
    assert (read_field(netcdf(tmp_path / "a.nc", data)).inside.numpy() == (GREY <= 200)).all()


@pytest.mark.parametrize(
    ("time", "first", "step", "dated"),
    [
        ({"units": "hours since 1970-01-02"}, DAY, 3600, True),
        ({"units": "days since 1971-01-01", "calendar": "360_day"}, 360 * DAY, DAY, False),
        ({"units": "months since 1990-01-01"}, 0, 1, False),
    ],
)
def test_netcdf_times(tmp_path, time, first, step, dated):
    field = read_field(netcdf(tmp_path / "a.nc", time=time))
    assert (field.times.tolist(), field.summary.dated) == ([first + k * step for k in range(6)], dated)


def test_dataset_variables_axes_and_order_of_time():
    days = np.datetime64("1970-01-01") + np.arange(6)[::-1]
    coords = {"valid_time": days.astype("M8[ns]"), "lon": np.arange(20) * 18.0}
    heat = xr.DataArray(GREY, coords, ("valid_time", "lat", "lon"))
    dataset = xr.Dataset({"heat": heat, "land": heat[0].drop_vars("valid_time"), "time_bnds": heat[:, 0]})
    field = read_field(dataset)
    assert (field.values.tolist(), field.times[-1].item()) == (GREY[::-1].tolist(), 5 * DAY)
    assert "periodic='lon'" in str(field.summary)
    for periodic in ("lon", "1", 1, (False, True), "no,yes", ["LON"]):
        assert read_field(heat, periodic=periodic).periodic == (False, True)
    with pytest.raises(ReadError, match=r"the grid's axes are 0 \(lat\), 1 \(lon\)"):
        read_field(heat, periodic="x")
    with pytest.raises(ReadError, match=r"'heat', 'cold'; choose one, as in .*entry='heat'"):
        read_field(dataset.assign(cold=heat))
    with pytest.raises(ReadError, match=r"none of its axes \(lat, lon\) is time"):
        read_field(dataset, dialect=Dialect(entry="land"))


def test_data_array_of_poses():
    poses = xr.DataArray(
        RNG.random((4, 2, 3, 2)),
        {"time": [0, 0.5, 1, 1.5], "keypoints": ["nose", "ear", "tail"], "individuals": ["a", "b"]},
        ("time", "space", "keypoints", "individuals"),
    )
    tracks = read_trajectories(poses)
    expected = poses.sel(keypoints="ear", individuals="b").to_numpy()
    assert tracks.points[:, tracks.labels.index("ear b")].tolist() == expected.tolist()
    assert tracks.times.tolist() == [0, 0.5, 1, 1.5]


@pytest.mark.parametrize(
    "write",
    [
        lambda path: tiff(path, COLOUR, photometric="rgb"),
        lambda path: tiff(path, np.moveaxis(COLOUR, 3, 1), photometric="rgb", planarconfig="separate"),
        lambda path: animation(path, COLOUR, "PNG"),
        lambda path: video(path, COLOUR, pixels="bgr0"),
    ],
)
def test_colour_gives_brightness_or_one_channel(tmp_path, write):
    path = write(tmp_path / "colour")
    np.testing.assert_allclose(read_field(path).values, BRIGHTNESS, rtol=1e-6)
    assert read_field(path, channel="green").values.tolist() == COLOUR[..., 1].tolist()
    with pytest.raises(ReadError, match="must be red, green or blue"):
        read_field(path, channel="pink")


def test_hyperstack_needs_a_channel_and_keeps_its_depth(tmp_path):
    stack = RNG.integers(0, 60_000, (4, 3, 2, 5, 6)).astype(np.uint16)
    for path in (
        tiff(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TZCYX"}),
        tiff(tmp_path / "b.tif", stack.transpose(2, 1, 0, 3, 4), ome=True, metadata={"axes": "CZTYX"}),
    ):
        assert read_field(path, channel=1).values.tolist() == stack[:, :, 1].tolist()
        with pytest.raises(ReadError, match=r"2 channels .* channel=0"):
            read_field(path)
    with pytest.raises(ReadError, match="channel= is for data with several values"):
        read_field(tiff(tmp_path / "c.tif"), channel=0)


def test_gif_gives_grey_levels_and_not_places_in_the_palette(tmp_path):
    first, *rest = (Image.fromarray(frame // 64).convert("P") for frame in GREY)
    for image in (first, *rest):
        image.putpalette(np.repeat([200, 10, 90, 40], 3).tolist())
    first.save(tmp_path / "a.gif", save_all=True, append_images=rest, duration=[100, 100, 500, 100, 100, 100])
    field = read_field(tmp_path / "a.gif")
    assert field.values.tolist() == np.array([200, 10, 90, 40])[GREY // 64].tolist()
    assert "unequal lengths of time" in str(field.summary)


def test_video_times_depth_and_lossy_codecs(tmp_path):
    field = read_field(video(tmp_path / "a", container="matroska", pts=[4, 5, 6, 10, 11, 20]))
    assert field.times.tolist() == [0, 0.25, 0.5, 1.5, 1.75, 4]
    deep = GREY.astype(np.uint16) * 250
    assert read_field(video(tmp_path / "b", deep, pixels="gray16le")).values.tolist() == deep.tolist()
    ramp = np.broadcast_to(np.uint8(np.arange(24) * 10)[:, None, None], (24, 32, 32)).copy()
    for container in ("mp4", "avi", "matroska", "mpegts"):
        field = read_field(video(tmp_path / container, ramp, "libx264", "yuv420p", container))
        np.testing.assert_allclose(field.values, ramp, atol=3)
        assert field.times.tolist() == (np.arange(24) / 4).tolist()


def test_matroska_without_its_last_frame(tmp_path):
    data = video(tmp_path / "a", container="matroska").read_bytes()
    with pytest.raises(ReadError, match="incomplete"):
        read_field(io.BytesIO(data[:-300]))


def test_nifti_step_and_scaling(tmp_path):
    assert read_field(scan(tmp_path / "a", step=720, unit="msec")).times.tolist() == pytest.approx(np.arange(6) * 0.72)
    nibabel.Nifti1Image(RNG.normal(size=(3, 4, 5, 2)), np.eye(4), dtype=np.int16).to_filename(tmp_path / "b.nii.gz")
    expected = np.moveaxis(nibabel.load(tmp_path / "b.nii.gz").get_fdata(), 3, 0)
    np.testing.assert_allclose(read_field(tmp_path / "b.nii.gz").values, expected)
    nibabel.Nifti1Image(GREY, np.eye(4)).to_filename(tmp_path / "c.nii")
    with pytest.raises(ReadError, match="a single volume"):
        read_field(tmp_path / "c.nii")
