"""netCDF files that the netCDF4 library wrote give what it reads back, and follow the CF and AMBER conventions."""

import warnings

import MDAnalysis
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from diffzag.io import ReadError, read_field, read_trajectories

HOURS = {"units": "hours since 1970-01-02"}


def write(path, variables, **attributes):
    """Write `{name: (dims, values, attributes)}` as they are. Masked entries get the default fill value."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes)
        for name, (dims, values, marks) in variables.items():
            values, marks = np.ma.asarray(values), dict(marks)
            for axis, size in zip(dims.split(), values.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            variable = file.createVariable(name, values.dtype, dims.split(), fill_value=marks.pop("_FillValue", None))
            variable[:] = values
            variable.setncatts(marks)
    return path


@st.composite
def packed_fields(draw):
    dtype = np.dtype(draw(st.sampled_from(["i1", "u1", "i2", "u2", "i4", "f4", "f8"])))
    lowest = 0 if dtype.kind == "u" else -60
    stored = np.ma.masked_array(np.arange(lowest, lowest + 120).astype(dtype).reshape(4, 5, 6))
    marks = {}
    if draw(st.booleans()):
        marks["scale_factor"] = draw(st.sampled_from([0.5, -2.0, np.float32(0.1)]))
        marks["add_offset"] = type(marks["scale_factor"])(draw(st.sampled_from([0, 273.25])))
    for name in draw(st.sets(st.sampled_from(["_FillValue", "missing_value"]))):
        marks[name] = dtype.type(draw(st.integers(1, 50)))
    is_unsigned = dtype.kind == "i" and draw(st.booleans())
    if is_unsigned:
        marks["_Unsigned"] = "true"
    elif dtype.itemsize > 1:  # for bytes, netCDF4's versions differ
        stored[3, 1:] = np.ma.masked  # never written
    low, high = dtype.type(10), dtype.type(-20 if is_unsigned else 40)
    ranges = [{}, {"valid_range": np.array([low, high])}, {"valid_min": low}, {"valid_max": high}]
    return stored, marks | draw(st.sampled_from(ranges))


@settings(max_examples=60)
@given(packed_fields())
def test_values_are_masked_and_unpacked_as_by_the_library(tmp_path_factory, field):
    path = write(tmp_path_factory.mktemp("packed") / "a.nc", {"heat": ("time y x", *field)})
    with warnings.catch_warnings(action="ignore"):
        with netCDF4.Dataset(path) as file:
            expected = file["heat"][:].astype(float).filled(np.nan)
        with xr.open_dataset(path) as decoded, xr.open_dataset(path, mask_and_scale=False) as raw:
            fields = [read_field(source) for source in (path, decoded, raw["heat"])]
    for found in fields:
        np.testing.assert_allclose(np.where(found.inside, found.values, np.nan), expected, rtol=1e-6)


def test_entries_that_were_never_written_are_outside(tmp_path):
    heat = np.ma.masked_array(np.full((2, 2), 7, "u2"), [[0, 0], [0, 1]])
    field = read_field(write(tmp_path / "a.nc", {"heat": ("time x", heat, {"scale_factor": 0.5})}))
    assert (field.values[field.inside].tolist(), field.inside[1].tolist()) == ([3.5] * 3, [True, False])


def test_a_range_of_floats_beside_packed_integers_is_in_the_quantitys_units(tmp_path):
    marks = {"scale_factor": 0.01, "add_offset": 300.0, "valid_range": np.float32([150, 350])}
    field = read_field(write(tmp_path / "a.nc", {"air": ("time x", np.int16([[-1000, 0], [1000, 9000]]), marks)}))
    assert field.values[field.inside].tolist() == [290, 300, 310]


@pytest.mark.parametrize(("dims", "axis"), [("time y x", "time"), ("y record x", "record")])
def test_the_variable_of_times_may_have_any_name(tmp_path, dims, axis):
    heat = np.arange(27.0).reshape(3, 3, 3)
    path = write(
        tmp_path / "a.nc", {"heat": (dims, heat, {}), "valid": (axis, [0, 1, 5], HOURS), "start": ("", 7.0, HOURS)}
    )
    field = read_field(path)
    assert (field.times.tolist(), field.summary.dated) == ([86400, 90000, 104400], True)
    assert field.values.tolist() == np.moveaxis(heat, dims.split().index(axis), 0).tolist()


# Three drifters, of which the second is deployed late and the third is lost early.
FIXES = pd.DataFrame(
    [(t, k) for k, (a, b) in enumerate([(0, 4), (1, 4), (0, 2)]) for t in range(a, b)], columns=[*"tk"]
)
FIXES[["lon", "lat"]] = np.random.default_rng(0).uniform(10, 11, (len(FIXES), 2))
IDS = {"buoy": ("traj", [70, 80, 90], {"cf_role": "trajectory_id"})}
SHUFFLED = FIXES.sample(frac=1, random_state=0)


def grid(column, across):
    return np.ma.masked_invalid(FIXES.assign(at=across, value=FIXES[column]).pivot(index="k", columns="at")["value"])


def positions(dims, lon, lat):
    return {"X1": (dims, lon, {"standard_name": "longitude"}), "X2": (dims, lat, {"units": "degrees_north"})}


def observations(fixes):
    return positions("obs", fixes.lon, fixes.lat) | {"when": ("obs", fixes.t, HOURS)}


PLACE = FIXES.groupby("k").cumcount()
LAYOUTS = {
    "orthogonal": IDS
    | positions("traj time", grid("lon", FIXES.t), grid("lat", FIXES.t))
    | {"time": ("time", range(4), HOURS), "deployed": ("traj", [0, 1, 0], HOURS)},
    "time first": IDS
    | positions("time traj", grid("lon", FIXES.t).T, grid("lat", FIXES.t).T)
    | {"time": ("time", range(4), HOURS)},
    "padded": IDS
    | positions("traj obs", grid("lon", PLACE), grid("lat", PLACE))
    | {"when": ("traj obs", grid("t", PLACE), HOURS)},
    "contiguous": IDS | observations(FIXES) | {"count": ("traj", [4, 3, 2], {"sample_dimension": "obs"})},
    "indexed": IDS | observations(SHUFFLED) | {"which": ("obs", SHUFFLED.k, {"instance_dimension": "traj"})},
    "an id per row": observations(SHUFFLED) | {"buoy": ("obs", 70 + 10 * SHUFFLED.k, {"cf_role": "trajectory_id"})},
    "characters": observations(FIXES)
    | {"rowsize": ("traj", [4, 3, 2], {}), "ID": ("traj letter", np.array([[*"70"], [*"80"], [*"90"]], "S1"), {})},
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_cf_trajectories_read_like_their_table(tmp_path, name):
    expected = read_trajectories(FIXES.assign(t=86400 + 3600 * FIXES.t, id=70 + 10 * FIXES.k))
    path = write(tmp_path / "a.nc", LAYOUTS[name], featureType="trajectory")
    found = read_trajectories(path)
    np.testing.assert_array_equal(found.points, expected.points)
    assert (found.times.tolist(), found.labels, found.summary.dated) == (expected.times.tolist(), expected.labels, True)
    with pytest.raises(ReadError, match="read as trajectories"):
        read_field(path)


def test_cf_trajectories_in_the_plane_from_a_dataset():
    x, y = np.random.default_rng(0).random((2, 3, 4))
    dims = ("trajectory", "obs")
    dataset = xr.Dataset({"x": (dims, x, {"units": "km"}), "y": (dims, y), "time": ("obs", [0, 1, 2, 5])})
    tracks = read_trajectories(dataset)
    assert (tracks.points.tolist(), tracks.times.tolist()) == (np.stack([x, y]).T.tolist(), [0, 1, 2, 5])
    assert tracks.summary.facts["lengths"] == "in 'km'"


def test_amber_as_mdanalysis_reads_it(tmp_path):
    points = np.random.default_rng(0).uniform(0, 9, (4, 5, 3)).astype("f4")
    cells = np.array([[10 + k, 11, 12, 80, 85, 70] for k in range(4)], "f4")
    universe = MDAnalysis.Universe.empty(5).load_new(points, order="fac", dimensions=cells, dt=0.2)
    with warnings.catch_warnings(action="ignore"):
        universe.atoms.write(path := tmp_path / "a.ncdf", frames="all")
        boxes = [step.triclinic_dimensions for step in MDAnalysis.Universe(path, to_guess=()).trajectory]
    tracks = read_trajectories(path, box="file")
    assert (tracks.points.tolist(), tracks.times.tolist()) == (points.tolist(), [0, 0.2, 0.4, 0.6])
    np.testing.assert_allclose(tracks.box, boxes, atol=1e-5)
    assert (tracks.summary.facts["lengths"], tracks.summary.facts["times"][-5:]) == ("in Å", "in ps")
