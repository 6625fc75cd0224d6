import numpy as np
import pytest
import torch
from barcodes import batch_of, random_batch, trainable

import diffzag as dz


def test_by_default_the_loss_gives_every_endpoint_a_gradient():
    bars = trainable(random_batch([[30]]))
    dz.betti_loss(bars, 0, (0, 10)).backward()
    assert (bars.birth.grad < 0).all()
    assert (bars.death.grad > 0).all()


def test_targets_broadcast():
    bars = batch_of([([(0, 9)], []), ([(0, 9)] * 3, [(0, 9)])])
    np.testing.assert_allclose(dz.betti_loss(bars, [[1], [0]], (0, 9)), [[0, 0], [4, 1]], atol=1e-12)
    np.testing.assert_allclose(dz.betti_loss(bars, torch.tensor([1, 3]), (0, 9), 2), [[2, 5], [2, 2]])
    with pytest.raises(ValueError, match=r"ambiguous: write \[\[1.0\], \[0.0\]\]"):
        dz.betti_loss(bars, [1, 0], (0, 9))
    with pytest.raises(ValueError, match=r"target must broadcast to .* \(2, 2, 5\), got \(3, 5\)"):
        dz.betti_loss(bars, torch.zeros(3, 5), (0, 9))
