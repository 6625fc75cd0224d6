"""The Python examples of docs/cuts.md run, and do what the page says."""

import re
from pathlib import Path

import torch

PAGE = (Path(__file__).parents[2] / "docs/cuts.md").read_text(encoding="utf-8")


def test_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", PAGE, flags=re.DOTALL):
        exec(code, names)
    assert names["points"].grad.any()
    assert len(names["cuts"]) == 0
    assert (tmp_path / "cuts.png").exists()
