import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import seeds, stochastic
from scipy.linalg import block_diag

import aggcore as ac


@given(seeds)
def test_reduction_sums_the_groups_at_their_equilibria(seed):
    rng = np.random.default_rng(seed)
    blocks, slow = [stochastic(rng, 2), stochastic(rng, 3)], rng.random((5, 5))
    model = ac.PerturbedModel(lambda eps: block_diag(*blocks) + eps * slow, [2, 3], 1e-4)
    lift = block_diag(*(np.linalg.matrix_power(block, 500)[:, :1] for block in blocks))
    total = block_diag(np.ones(2), np.ones(3))
    reduced = model.aggregate()
    assert_allclose(reduced.matrix, np.eye(2) + 1e-4 * total @ slow @ lift, rtol=1e-11)
    assert_allclose(model.growth_rate(), reduced.growth_rate(), rtol=1e-7)


@pytest.mark.parametrize(
    ("limit", "sizes", "eps", "message"),
    [
        (np.full((2, 2), 0.5), [1, 1], 0.1, r"entry \(0, 1\) leads from group 1"),
        ([[0.7, 0.3], [0.1, 0.9]], [2], 0.1, "Block 0.*transpose"),
        ([[0, 1], [1, 0]], [2], 0.1, "cycles with period 2"),
        (np.eye(2), [3], 0.1, "add up to 3"),
        (np.eye(2), [1, 1], 0, "eps must"),
    ],
)
def test_a_family_outside_the_hypothesis_is_refused(limit, sizes, eps, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.PerturbedModel(lambda eps: np.add(limit, eps), sizes, eps)
