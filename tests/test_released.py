"""What a release offered still works: its names, and the objects that it saved. Never regenerate `stored/`."""

import inspect
import json
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import diffzag as dz

FIRST, SECOND = (Path(__file__).parent / f"stored/objects{release}" for release in (1, 2))
each_release = pytest.mark.parametrize("stored", [FIRST, SECOND], ids=["0.1", "0.2"])


def assert_same(found, expected):
    if isinstance(expected, dz.Barcode):
        assert (found.batch_size, found.dims) == (expected.batch_size, expected.dims)
        for field in ("birth", "death", "dim", "batch", "cell", "sign"):
            assert_same(getattr(found, field), getattr(expected, field))
    else:
        torch.testing.assert_close(found, expected, rtol=1e-12, atol=1e-12)


@each_release
def test_every_name_takes_the_calls_that_it_took(stored):
    # Each name's parameters: "." marks one that is keyword-only, and "=" one with a default.
    for name, parameters in json.loads((stored / "names.json").read_text()).items():
        found = pkgutil.resolve_name(name)
        if parameters is None:
            continue
        signature = inspect.signature(found)
        words = [word for word in parameters.split() if word[0] != "*"]
        positional = [word.strip("=") for word in words if word[0] != "."]
        assert list(signature.parameters)[: len(positional)] == positional, name
        signature.bind(*positional, **{word.strip(".="): None for word in words if word[0] == "."})
        if name != "diffzag:Stream":  # whose first argument has always been positional only
            signature.bind(**{word.strip("."): None for word in words if word[-1] != "="})


@each_release
def test_a_saved_barcode_equals_its_csv_file_and_can_be_indexed(stored):
    saved, read = torch.load(stored / "barcode.pt"), dz.Barcode.from_csv(stored / "barcode.csv")
    assert len(saved) > 20
    assert_same(saved, read)
    assert_same(dz.Barcode.cat([saved[0], saved[1].detach().to(torch.float64)]), read)


def test_importing_the_package_is_enough_to_load_a_barcode():
    files = [str(FIRST / "barcode.pt"), str(SECOND / "cycles.pt")]
    code = f"import diffzag, torch; bars, cycles = map(torch.load, {files}); print(bars.batch_size, len(cycles))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "2 6\n"


@pytest.mark.parametrize(("stored", "count"), [(FIRST, 19), (SECOND, 16)], ids=["0.1", "0.2"])
def test_saved_modules_compute_what_they_did(stored, count):
    cases = torch.load(stored / "modules.pt", weights_only=False)
    assert len(cases) == count
    for case in cases.values():
        assert repr(case["module"]).startswith(type(case["module"]).__name__)
        assert_same(case["module"](*case["inputs"]), case["output"])


def test_a_saved_patrol_has_the_loss_that_it_had():
    saved = torch.load(FIRST / "patrol.pt", weights_only=False)
    assert saved["module"].training_step().item() == pytest.approx(saved["loss"].item(), rel=1e-12)
    assert_same(saved["module"].margin().distance, saved["margin"].distance)


def test_saved_barcodes_keep_their_cycles():
    expected = json.loads((SECOND / "cycles.json").read_text())
    for name, bars in torch.load(SECOND / "cycles.pt", weights_only=True).items():
        middles = ((bars.birth + bars.death) / 2).tolist()
        assert [bars.cycle(bar, time).tolist() for bar, time in enumerate(middles)] == expected[name]


def test_pickled_streams_go_on_as_they_would_have():
    cases = pickle.loads((SECOND / "streams.pkl").read_bytes())
    assert len(cases) == 6
    for case in cases.values():
        assert_same(case["stream"].alive(), case["alive"])
        assert_same(case["stream"].push(case["rest"]), case["pushed"])
        assert_same(case["stream"].close(), case["closed"])


@pytest.mark.parametrize("prime", [2, 3])
def test_a_pickled_stream_of_a_graph_goes_on_from_its_open_loops(prime):
    case = pickle.loads((SECOND / "graph_streams.pkl").read_bytes())[prime]
    found = case["stream"].push(case["rest"], vertex_values=case["caps"]), case["stream"].close()
    for bars, expected in zip(found, (case["pushed"], case["closed"]), strict=True):
        for dim in (0, 1):  # Bars that are born together may come in another order.
            assert sorted(bars.diagram(dim).tolist()) == sorted(expected.diagram(dim).tolist())
    assert len(found[0].diagram(1)) > 3


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("name", ["features", "windows"])
def test_a_pickled_pipeline_transforms_as_it_did(name):
    case = pickle.loads((SECOND / "pipelines.pkl").read_bytes())[name]
    np.testing.assert_allclose(case["pipeline"].transform(np.array(case["input"])), case["output"], atol=1e-12)


def test_saved_experiment_modules_measure_what_they_did():
    saved = torch.load(SECOND / "experiments.pt", weights_only=False)
    assert (len(saved["modules"]), len(saved["callbacks"])) == (4, 8)
    for case in saved["modules"].values():
        with torch.no_grad():
            torch.testing.assert_close(case["module"].measure(), case["measured"], rtol=1e-5, atol=1e-8)
