import copy
import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from PIL import Image
from scipy.spatial.distance import cdist
from torch import nn

import diffzag as dz

SCRIPT = str(Path(__file__).parents[2] / "examples/language_model.py")
example = SimpleNamespace(**runpy.run_path(SCRIPT))
TOKENS = torch.randint(256, (3, 12), generator=torch.Generator().manual_seed(0))


class Block(nn.Module):
    def __init__(self, strength, in_tuple):
        super().__init__()
        self.strength, self.in_tuple = strength, in_tuple
        self.parts = nn.ModuleList([nn.GRU(8, 8, batch_first=True), nn.Linear(8, 8), nn.Tanh()])

    def forward(self, hidden_states):
        recurrent, linear, squash = self.parts
        state = hidden_states + self.strength * squash(linear(recurrent(hidden_states)[0]))
        return (state, None) if self.in_tuple else state


class Tiny(nn.Module):
    """A causal model of bytes with the interface of those of `transformers`. Its blocks 2 and 3 do nothing."""

    device = torch.device("cpu")
    base_model = property(lambda self: self)

    def __init__(self, in_tuple=False, scale=1):
        super().__init__()
        torch.manual_seed(0)
        self.embed, self.head, self.scale = nn.Embedding(256, 8), nn.Linear(8, 256), scale
        self.stack = nn.ModuleList(Block(strength, in_tuple) for strength in (9, 9, 0, 0, 9, 9))

    def forward(self, input_ids, use_cache):
        state = self.embed(input_ids)
        for block in self.stack:
            state = self.scale * (block(hidden_states=state)[0] if block.in_tuple else block(state))
        return SimpleNamespace(logits=self.head(state))


class Wrapped(nn.Module):
    """A model whose blocks lie within its `base_model`, as in `transformers`, beside a smaller list of modules."""

    device = torch.device("cpu")

    def __init__(self, base_model):
        super().__init__()
        self.adapters = nn.ModuleList(nn.Linear(8, 8) for _ in range(9))
        self.base_model = base_model

    def forward(self, **keywords):
        return self.base_model(**keywords)


class Bytes:
    bos_token_id = None

    def __call__(self, text, **options):
        return {"input_ids": list(text.encode())}


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs the script, with `Tiny` and `Bytes` in the place of a download."""
    loaders = {"AutoModelForCausalLM": Tiny, "AutoTokenizer": Bytes}
    hub = {name: SimpleNamespace(from_pretrained=lambda _, kind=kind: kind()) for name, kind in loaders.items()}
    monkeypatch.setitem(sys.modules, "transformers", SimpleNamespace(**hub))
    monkeypatch.chdir(tmp_path)

    def main(*arguments):
        monkeypatch.setattr("sys.argv", [SCRIPT, r"$\tiny{$", *arguments])
        example.main()
        return capsys.readouterr().out

    return main


def test_the_profile_finds_the_blocks_that_do_nothing(run):
    printed = run("--prompts=100", "--held-out=2", "--random=3", "--prune=2")
    rows = {
        line[:20].strip(): (float(line[20:31]), line[62:].split()) for line in printed.split("\n\n")[1].splitlines()[1:]
    }
    assert rows["cosine similarity"] == rows["edges kept"] == (rows["none"][0], ["2", "3"])
    for rule in ("loops, exponent -1", "the same, on set 2", "edges, exponent -1"):
        assert set(rows[rule][1]) < {"1", "2", "3"}  # Blocks 1, 2 and 3 have the same output.
    assert any(rows[f"random {number}"][0] != rows["none"][0] for number in (1, 2, 3))
    assert float(re.search(r"correlate at (\S+)", printed)[1]) > 0.8
    with Image.open("layers.png") as image:
        assert len(image.getcolors(maxcolors=1 << 16)) > 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--prune=5"], "--prune must be at most 4"),
        (["--prompts=5"], "prompts must be at least 6"),
        (["--prompts=1000000"], "tokens, but 64,004,096 are needed"),
        (["missing.txt"], "missing.txt"),
    ],
)
def test_bad_arguments_are_named(run, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        run(*arguments)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("in_tuple", [False, True])
def test_pruning_is_deleting_and_is_undone(in_tuple):
    model = Tiny(in_tuple)
    blocks, smaller = example.Blocks(model), copy.deepcopy(model)
    del smaller.stack[4], smaller.stack[1]
    before, logits = blocks.losses(TOKENS), smaller(TOKENS, False).logits
    expected = -logits.log_softmax(2)[:, :-1].gather(2, TOKENS[:, 1:, None]).mean((1, 2))
    torch.testing.assert_close(blocks.losses(TOKENS, (1, 4)).float(), expected)
    assert torch.equal(blocks.losses(TOKENS), before)
    assert not torch.allclose(before.float(), expected)


def test_blocks_that_are_not_a_chain_are_refused():
    with pytest.raises(ValueError, match="entries of stack do not each take the output of the one before"):
        example.Blocks(Tiny(scale=2))


def test_prompts_and_held_out_text_share_nothing(tmp_path):
    parts = example.split_tokens(range(5000), prompts=30, held_out=4, seed=0)
    assert [part.shape for part in parts] == [(30, 32), (30, 32), (4, 128)]
    assert len(torch.cat([part.flatten() for part in parts]).unique()) == 2 * 30 * 32 + 4 * 128
    (tmp_path / "text").write_text("one\n\ntwo\n \none")
    assert example.read_text(tmp_path / "text") == "one\n\ntwo"


def test_the_control_counts_the_edges_that_stay():
    states = torch.randn(4, 20, 3, generator=torch.Generator().manual_seed(0)).cumsum(0)
    near = np.array([cdist(x, x).argsort(1).argsort(1) <= 3 for x in states])
    linked = np.triu(near | near.transpose(0, 2, 1), 1)
    expected = [[linked[min(i, j) : max(i, j) + 1].all(0).sum() for j in range(4)] for i in range(4)]
    assert dz.survival(example.edge_bars(states, 3), range(4))[0, 0].tolist() == expected


@pytest.mark.parametrize("in_tuple", [False, True])
@torch.no_grad()
def test_the_states_are_the_last_tokens_outputs_of_the_largest_stack(in_tuple):
    inner = Tiny(in_tuple)
    model = Wrapped(inner)
    state, expected = inner.embed(TOKENS), []
    for block in inner.stack:
        state = block(state)[0] if in_tuple else block(state)
        expected.append(state[:, -1])
    blocks = example.Blocks(model)
    assert blocks.names == [f"base_model.stack.{number}" for number in range(6)]
    torch.testing.assert_close(blocks.states(TOKENS), torch.stack(expected))


def test_the_code_on_the_page_of_applications_runs():
    page, names = (Path(SCRIPT).parents[1] / "docs/applications.md").read_text(encoding="utf-8"), {}
    torch.manual_seed(0)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)), names)
    plt.close("all")
    assert dz.survival(names["bars"], range(4)).triu(1).any()
