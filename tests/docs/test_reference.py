"""docs/reference.md and docs/migrating.md describe the interface as it is."""

import ast
import inspect
import re
from operator import attrgetter
from pathlib import Path

import dionysus
import matplotlib.pyplot as plt
import torch

import diffzag as dz
from diffzag import sklearn

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "reference.md").read_text(encoding="utf-8")


def run_code(page):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)), names)
    return names


def test_every_public_name_is_described():
    names = [name for name in dz.__all__ if name not in ("__version__", "nn")]
    names += [f"{module}.{name}" for module in ("nn", "plot") for name in getattr(dz, module).__all__]
    names += [f"Barcode.{name}" for name in ("cat", "from_csv", "from_diagrams")]
    assert [name for name in names if not re.search(rf"`{name}\b", PAGE)] == []


def test_signatures_in_tables_have_the_real_names_order_and_defaults():
    signatures = re.findall(r"^\| `(\w[\w.]*)\((.*?)\)`", PAGE, flags=re.MULTILINE)
    assert len(signatures) > 25
    for name, text in signatures:
        if name == "len":
            continue
        real = inspect.signature(attrgetter(name)(sklearn if name in sklearn.__all__ else dz)).parameters
        written = ast.parse(f"def f({text}): ...").body[0].args
        assert [argument.arg for argument in written.args] == list(real)[: len(written.args)], name
        for argument, default in re.findall(r"(\w+)=([^,]+)", text):
            assert str(real[argument].default) == default.strip('"'), (name, argument)


def test_the_code_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)
    run_code(PAGE)
    plt.close()
    assert capsys.readouterr().out.startswith("ok ")
    assert (tmp_path / "barcode.png").stat().st_size > 0


def test_the_calls_for_users_of_other_packages_run():
    names = run_code((DOCS / "migrating.md").read_text(encoding="utf-8"))
    assert names["theta"].grad.any()
    bars = dz.event_zigzag(dionysus.Filtration(names["simplices"]), names["times"], end=1.0)
    assert bars.diagram(1).tolist() == [[0.9, 1.0]]


def test_the_code_on_cycles_and_streams_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "cycles.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)), {})
    plt.close()
    assert (tmp_path / "ring.png").stat().st_size > 0
