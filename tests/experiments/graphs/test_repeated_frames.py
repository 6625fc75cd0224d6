"""The per-frame read-out reads a repeated frame once, which must change neither values nor gradients."""

import gudhi
import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy

from diffzag.experiments.graphs import GraphClassifier
from diffzag.experiments.graphs._data import FrozenImages
from diffzag.experiments.graphs._figure_eights import EDGES, draw_figure_eights
from diffzag.experiments.graphs._networks import LearnedField
from diffzag.experiments.graphs._readouts import FrameImages


@pytest.fixture(scope="module")
def graphs():
    return draw_figure_eights(4, 0).select([2, 1, 2]).to(torch.device("cpu"), torch.float64)


class Drifting(LearnedField):
    def forward(self, graphs):
        return super().forward(graphs) * torch.linspace(0.5, 1, graphs.num_frames)[:, None]


def trained(kind=LearnedField):
    torch.manual_seed(0)
    field = kind(5, hidden=3).double()
    torch.nn.init.normal_(field.second.weight)
    return field


def gudhis_images(values, resolution, sigma):
    tree = gudhi.SimplexTree()
    for simplex in [*((vertex,) for vertex in range(len(values))), *EDGES]:
        tree.insert(simplex, -values[list(simplex)].min())
    tree.compute_persistence(persistence_dim_max=True)
    rows, columns = np.meshgrid(*[np.linspace(0, 1, resolution)] * 2, indexing="ij")
    images = np.zeros((2, 2, resolution, resolution))
    for degree in (0, 1):
        for high, low in np.maximum(-tree.persistence_intervals_in_dimension(degree), 0):
            density = np.exp(-((columns - low) ** 2 + (rows - high + low) ** 2) / 2 / sigma**2) / 2 / np.pi / sigma**2
            images[degree] += np.multiply.outer([high - low, min(high - low, 1 / 33)], density)
    return images.reshape(4, resolution, resolution)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-10), (torch.float32, 1e-4)])
@pytest.mark.parametrize(("resolution", "bandwidth"), [(20, 0.1), (8, 0.03)])
def test_four_images_per_graph_are_those_of_gudhis_barcode_of_every_frame(
    graphs, dtype, tolerance, resolution, bandwidth
):
    field = trained()(graphs).detach().to(dtype)
    images, index = FrameImages(resolution, bandwidth).distinct(graphs, field)
    assert len(images) == 4 * 3
    expected = [[gudhis_images(frame, resolution, bandwidth) for frame in graph] for graph in field.double().numpy()]
    np.testing.assert_allclose(images[index], expected, rtol=tolerance, atol=tolerance)


def test_the_images_have_the_right_first_and_second_derivatives(graphs):
    one = graphs.select([0])
    field = torch.rand(one.activity.shape, generator=torch.Generator().manual_seed(0), dtype=torch.float64)

    def images(offsets):
        return FrameImages(4, 0.3).distinct(one, field + offsets)[0]

    offsets = torch.zeros(18, dtype=torch.float64, requires_grad=True)
    plain, differentiable = (
        torch.autograd.grad(images(offsets).square().sum(), offsets, create_graph=again)[0] for again in (False, True)
    )
    assert plain.abs().max() > 0.1
    torch.testing.assert_close(plain, differentiable)
    assert torch.autograd.gradcheck(images, offsets)
    assert torch.autograd.gradgradcheck(images, offsets, fast_mode=True)


@pytest.mark.parametrize("gain", [None, 30])
@pytest.mark.parametrize("kind", [LearnedField, Drifting])
def test_the_classifier_agrees_with_reading_every_frame(graphs, kind, gain):
    field, readout = trained(kind), FrameImages()
    classifier = GraphClassifier(field=field, readout=readout, change_gain=gain).double()
    classifier.calibrate(graphs)
    reader = classifier.reader
    found, expected = (
        [logits, *torch.autograd.grad(cross_entropy(logits, graphs.targets), list(classifier.parameters()))]
        for logits in (classifier(graphs), reader(readout(graphs, field(graphs))))
    )
    assert expected[-1].numel() == 1  # the field's parameters come last
    assert expected[-2].abs().max() > 1e-5
    torch.testing.assert_close(found, expected, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("gain", [None, 30])
def test_stage_one_agrees_with_reading_every_frame(graphs, gain):
    images = FrameImages()(graphs, trained()(graphs)).detach()
    frozen = FrozenImages.of(images, graphs.targets, by_frame=True)
    assert len(frozen.distinct) < 3 * 32 / 4
    assert torch.equal(frozen.expanded(), images)
    classifier = GraphClassifier(readout=FrameImages(), change_gain=gain).double()
    torch.testing.assert_close(classifier(frozen), classifier.reader(images))
