import pytest
import torch
from torch import nn
from torch.nn.utils.rnn import pack_padded_sequence

import diffzag as dz


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


class Passes(nn.Module):
    """Its one layer returns what it is given."""

    def __init__(self):
        super().__init__()
        self.layer = nn.Identity()

    def forward(self, x, attention_mask=None):
        return self.layer(x)


def has_hooks(model):
    return any(module._forward_hooks for module in model.modules())


def test_layers_of_any_width_keep_their_values_distances_and_gradients():
    model, x = nn.Sequential(nn.Linear(3, 5), nn.ReLU(inplace=True), nn.Linear(5, 2)), torch.randn(30, 3)
    points = dz.layer_outputs(model, ["2", "0"], x)
    assert torch.equal(points[0], torch.cat((model(x), torch.zeros(30, 3)), 1))
    assert torch.equal(points[1], model[0](x))  # as it was before the ReLU overwrote it
    dz.persistence_profile(dz.knn_zigzag(points, 2), range(2), smoothing=1).sum().backward()
    assert model[0].weight.grad.any()
    assert not has_hooks(model)


def test_images():
    x = torch.randn(4, 3, 5, 6)
    expected = {
        "flatten": x.view(4, 90),
        "spatial_mean": x.mean((2, 3)),
        "spatial_max": x.amax((2, 3)),
        lambda image: image[:, :, 0, 0]: x[:, :, 0, 0],
    }
    for rule, points in expected.items():
        torch.testing.assert_close(dz.layer_outputs(Passes(), ["layer"], x, pool=rule)[0], points)
        torch.testing.assert_close(dz.layer_outputs(Passes(), ["layer"], x, pool={"layer": rule})[0], points)


@pytest.mark.parametrize(
    ("rule", "reduce"),
    [("first_token", lambda x: x[0]), ("last_token", lambda x: x[-1]), ("token_mean", lambda x: x.mean(0))],
)
def test_padding_on_either_side_is_skipped(rule, reduce):
    x, mask = torch.randn(3, 4, 2), torch.tensor([[1, 1, 1, 1], [0, 0, 1, 1], [1, 1, 1, 0]])
    torch.testing.assert_close(dz.layer_outputs(Passes(), ["layer"], x, pool=rule)[0], torch.stack([*map(reduce, x)]))
    x[mask == 0] = torch.nan
    expected = torch.stack([reduce(row[real == 1]) for row, real in zip(x, mask, strict=True)])
    torch.testing.assert_close(dz.layer_outputs(Passes(), ["layer"], (x,), pool=rule, mask=mask)[0], expected)
    torch.testing.assert_close(
        dz.layer_outputs(Passes(), ["layer"], {"x": x, "attention_mask": mask}, pool=rule)[0], expected
    )


@pytest.mark.filterwarnings("ignore:The PyTorch API of nested tensors")
def test_packed_and_nested_sequences_bring_their_own_lengths():
    x, lengths = torch.randn(3, 6, 4), torch.tensor([2, 5, 3])
    lstm, packed = nn.Sequential(nn.LSTM(4, 3)), pack_padded_sequence(x, lengths, True, enforce_sorted=False)
    torch.testing.assert_close(dz.layer_outputs(lstm, ["0"], (packed,), pool="last_token"), lstm(packed)[1][0])

    encoder = nn.TransformerEncoder(nn.TransformerEncoderLayer(4, 2, 8, batch_first=True), 2).eval()
    padding = torch.arange(6) >= lengths[:, None]
    inputs = {"src": x, "src_key_padding_mask": padding}
    with torch.no_grad():
        found = dz.layer_outputs(encoder, ["layers.1"], inputs, pool="last_token", mask=~padding)
    torch.testing.assert_close(found[0], encoder(**inputs)[range(3), lengths - 1])


def test_the_first_entry_of_a_mapping_counts_and_half_precision_is_widened():
    x = torch.randn(4, 2).bfloat16()
    points = dz.layer_outputs(Passes(), ["layer"], ({"state": x, "loss": None},))
    torch.testing.assert_close(points[0], x.float(), rtol=0, atol=0)


@pytest.mark.skipif(not hasattr(torch.compiler, "set_stance"), reason="needs torch 2.6")
def test_a_model_that_has_been_compiled():
    model, x = nn.Sequential(nn.Linear(3, 3), nn.Tanh()), torch.randn(5, 3)
    compiled = torch.compile(model, backend="eager")
    expected = compiled(x)
    assert torch.equal(dz.layer_outputs(model, ["1"], x, forward=compiled)[0], expected)


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_no_hook_outlives_an_error(error):
    def fail(x):
        raise error

    model = Passes()
    with pytest.raises(error):
        dz.layer_outputs(model, ["layer"], torch.ones(2, 2), forward=fail)
    assert not has_hooks(model)


@pytest.mark.parametrize(
    ("layers", "options", "message"),
    [
        ("0", {}, "layers must be a list of names"),
        ([], {}, "layers must be a list of names"),
        ([0, 1], {}, "layers must be a list of names"),
        (["0", "0"], {}, "must not repeat a name; got '0'"),
        (["0", "0.layr"], {}, r"'0.layr', which is no submodule .* \['0.layer'"),
        (["1"], {}, "'1', which runs more than once"),
        (["0.unused"], {}, r"\['0.unused'\], which the forward pass did not call"),
        (["0", "3"], {}, "that of '0' has length 2 and that of '3' 6"),
        (["0"], {"pool": "mean"}, "pool must be 'flatten', "),
        (["0"], {"pool": {"1": "flatten"}}, "one rule for each of the layers"),
        (["0"], {"pool": torch.sum}, r"for '0' it returned \(\)"),
        (["4"], {"pool": "last_token"}, r"needs the shape \(samples, tokens, features\)"),
        (["0"], {"pool": "last_token", "mask": torch.ones(2, 4)}, r"mask must have the shape .* \(2, 3\)"),
        (["0"], {"pool": "token_mean", "mask": torch.tensor([[1, 0, 0], [0, 0, 0]])}, "none of sample 1"),
    ],
)
def test_bad_arguments_are_named(layers, options, message):
    shared = nn.ReLU()
    model = nn.Sequential(Passes(), shared, shared, nn.Flatten(0, 1), nn.Unflatten(1, (1, 2, 2)))
    model[0].unused = nn.Identity()
    with pytest.raises(ValueError, match=message):
        dz.layer_outputs(model, layers, torch.ones(2, 3, 4), **options)
    assert not has_hooks(model)


def test_an_output_without_a_tensor_is_refused():
    with pytest.raises(TypeError, match=r"the output of 'layer' must be a tensor.* got NoneType"):
        dz.layer_outputs(Passes(), ["layer"], None)
