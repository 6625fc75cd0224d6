"""Ordinary persistence of each frame, against GUDHI."""

import gudhi
import inputs
import numpy as np
import oracle
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.autograd import gradcheck

import diffzag as dz

DIMS = (0, 1, 2)
floors = st.sampled_from([-9.0, 0.0, 1.0])


def superlevel(sublevel, floor):
    """GUDHI's persistence of the negated values as our bars."""
    bars = [(d, max(-death, floor), -birth) for d, (birth, death) in sublevel if d in DIMS]
    return sorted(bar for bar in bars if bar[2] > bar[1])


@given(st.data(), inputs.simplices(), floors)
def test_simplicial_complexes(data, simplices, floor):
    K = dz.Complex.from_simplices(simplices)
    x = data.draw(inputs.values((2, 2, K.num_vertices)))
    values = np.stack([x[..., list(cell)].min(axis=-1) for cell in K.cells], axis=-1)
    on_vertices = dz.star_persistence(torch.tensor(x), K, floor, dims=DIMS)
    on_cells = dz.persistence(torch.tensor(values), K, floor, dims=DIMS)
    for frame, first, second in zip(values.reshape(4, -1), on_vertices, on_cells, strict=True):
        tree = gudhi.SimplexTree()
        for cell, value in zip(K.cells, frame, strict=True):
            tree.insert(cell, -value)
        expected = superlevel(tree.persistence(2, persistence_dim_max=True), floor)
        assert oracle.listed(first) == oracle.listed(second) == expected


@given(st.data(), st.sampled_from([(6,), (5, 7), (4, 3, 4)]), floors)
def test_grids(data, shape, floor):
    x = data.draw(inputs.values((3, *shape)))
    bars = dz.star_persistence(torch.tensor(x), dz.Complex.grid(shape), floor, dims=DIMS)
    for frame, found in zip(x, bars, strict=True):
        assert oracle.listed(found) == superlevel(gudhi.CubicalComplex(vertices=-frame).persistence(2), floor)


def test_gradients_in_the_values_and_the_floor():
    x = torch.tensor(np.random.default_rng(0).normal(size=(2, 3, 4, 4)), requires_grad=True)
    floor = torch.tensor(-0.5, dtype=torch.float64, requires_grad=True)

    def loss(x, floor):
        return dz.star_persistence(x, dz.Complex.grid((4, 4)), floor).lifetime.square().sum()

    assert gradcheck(loss, (x, floor))
    assert all(gradient.any() for gradient in torch.autograd.grad(loss(x, floor), (x, floor)))
