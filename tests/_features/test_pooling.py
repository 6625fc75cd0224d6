import numpy as np
import pytest
import torch
from barcodes import per_diagram, random_batch

import diffzag as dz


@pytest.mark.parametrize(
    ("reduce", "pool"),
    [
        ("sum", lambda features, weights: weights @ features),
        ("mean", lambda features, weights: weights @ features / (weights.sum() or 1)),
        ("max", lambda features, weights: (weights[:, None] * features).max(axis=0, initial=0)),
    ],
)
def test_values_follow_the_definition(reduce, pool):
    def expected(diagram):
        points = np.stack((diagram[:, 0], diagram[:, 1] - diagram[:, 0]), axis=1)
        return pool(np.sin(points), points[:, 1] ** 2)

    bars = random_batch([[9, 0], [1, 4]])
    actual = dz.perslay(bars, torch.sin, lambda points: points[:, 1] ** 2, reduce=reduce)
    np.testing.assert_allclose(actual, per_diagram(expected, bars))


@pytest.mark.parametrize(
    ("argument", "value"), [("transform", torch.sum), ("transform", 3), ("weight", torch.sin), ("reduce", "median")]
)
def test_bad_arguments_are_named(argument, value):
    with pytest.raises(ValueError, match=f"^{argument} must"):
        dz.perslay(random_batch([[3]]), **{"transform": torch.sin, argument: value})
