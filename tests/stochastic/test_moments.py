from functools import reduce
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag

import aggcore as ac

seeds = st.integers(0, 2**32)


def random_chain(rng, count):
    Q = rng.random((count, count)) * (rng.random((count, count)) < 0.7)
    Q += np.roll(np.eye(count), 1, axis=0)
    return Q / Q.sum(axis=0), rng.dirichlet(np.ones(count))


def kronecker_matrix(matrices, Q, order):
    powers = [reduce(np.kron, [A] * order) for A in matrices]
    return block_diag(*powers) @ np.kron(Q, np.eye(len(powers[0])))


@given(seeds, st.integers(1, 3), st.integers(1, 3), st.integers(1, 4), st.integers(1, 4))
def test_moments_equal_the_sum_over_every_path(seed, count, size, order, steps):
    rng = np.random.default_rng(seed)
    matrices, x0 = rng.random((count, size, size)), rng.random(size)
    Q, initial = random_chain(rng, count)
    weights, ends = [], []
    for path in product(range(count), repeat=steps):
        weights.append(initial[path[0]] * np.prod([Q[j, i] for i, j in pairwise(path)]))
        ends.append(reduce(lambda x, e: matrices[e] @ x, path, x0))
    model = ac.StochasticModel(matrices, Q, initial)
    moment = model.moments(x0, steps, order)
    assert moment.shape == (size,) * order
    expected = np.array(weights) @ [reduce(np.kron, [x] * order) for x in ends]
    assert_allclose(moment.ravel(), expected, rtol=1e-12)
    deviations = ends - np.array(weights) @ ends
    expected = (deviations.T * weights) @ deviations
    assert_allclose(model.covariance(x0, steps), expected, rtol=1e-9, atol=1e-14)


def test_a_tiny_variance_survives():
    d = 2.0**-30
    variance = ac.StochasticModel([[[1 + d]], [[1 - d]]]).covariance([1e6], 10)
    assert_allclose(variance, [[1e12 * 10 * d**2]], rtol=1e-6)


@given(seeds, st.integers(1, 3), st.integers(1, 4), st.integers(1, 2), st.floats(0.2, 1))
def test_growth_rate_on_any_pattern(seed, count, size, order, density):
    rng = np.random.default_rng(seed)
    shape = (count, size, size)
    matrices, (Q, _) = (
        rng.random(shape) * (rng.random(shape) < density),
        random_chain(rng, count),
    )
    model = ac.StochasticModel(matrices, Q)
    expected = ac.MatrixModel(kronecker_matrix(matrices, Q, order)).growth_rate()
    assert_allclose(model.moment_growth_rate(order), expected, rtol=1e-10)
    assert_allclose(
        ac.MatrixModel(model.moment_matrix(order)).growth_rate(), expected, 1e-10
    )
    assert model.moment_growth_rate(2) >= model.moment_growth_rate(1) ** 2 * (1 - 1e-10)


@pytest.mark.parametrize(
    ("kind", "size", "order"),
    [
        ("positive", 40, 3),
        ("cyclic", 30, 2),
        ("slow", 40, 2),
        ("triangular", 30, 2),
        ("slow", 90, 2),
    ],
)
def test_large_models_whose_environments_scale_one_matrix(kind, size, order):
    rng = np.random.default_rng(0)
    cycle = np.roll(np.diag(rng.uniform(0.8, 1.2, size)), 1, axis=0)
    A = {
        "positive": rng.random((size, size)) / size,
        "cyclic": cycle,
        "slow": cycle + np.diag(np.arange(size) == 0) / 2,
        "triangular": np.triu(np.ones((size, size))),
    }[kind]
    factors, Q = np.array([0.7, 1.2]), np.array([[0.99, 0.03], [0.01, 0.97]])
    model = ac.StochasticModel([sparse.csr_array(c * A) for c in factors], Q)
    radius = np.abs(np.linalg.eigvals(A)).max()
    expected = radius**order * np.linalg.eigvals(Q * factors**order).max()
    assert_allclose(model.moment_growth_rate(order), expected, rtol=1e-10)


def test_rates_of_very_different_sizes():
    A = np.array([[1, 1e120], [1e-120, 0]])
    golden = (1 + 5**0.5) / 2
    rate = ac.StochasticModel([A, 2 * A]).moment_growth_rate(3)
    assert_allclose(rate, 4.5 * golden**3, rtol=1e-11)
    with pytest.raises(ac.SolverError, match="overflows"):
        ac.StochasticModel([[[1e200]]]).moment_growth_rate(2)


def test_only_environments_that_can_occur_count():
    matrices, Q = [[[4.0]], [[0.5]]], [[0.5, 0], [0.5, 1]]
    assert ac.StochasticModel(matrices, Q).moment_growth_rate(1) == pytest.approx(0.5)
    assert ac.StochasticModel(matrices, Q, [1, 0]).moment_growth_rate(1) == pytest.approx(2)


@pytest.mark.parametrize("order", [9, 1000, 10**12])
def test_an_order_that_cannot_fit_is_refused(order):
    model = ac.StochasticModel(np.ones((3, 40, 40)))
    for call in (model.moment_growth_rate, model.moment_matrix):
        with pytest.raises(ac.TooLargeError, match="Lower order"):
            call(order)
    with pytest.raises(ac.TooLargeError, match="Lower order"):
        model.moments(np.ones(40), 2, order)


@pytest.mark.parametrize("order", [0, 1.5, -1, 65])
def test_bad_orders(order):
    with pytest.raises(ac.ModelError, match="order"):
        ac.StochasticModel([[[1.0]]]).moments([1], 1, order)


@pytest.mark.parametrize("size", [4, 15, 16, 30])
def test_second_moments_grow_alike_whether_or_not_their_matrix_is_formed(size):
    rng = np.random.default_rng(size)
    years = rng.random((2, size, size)) * (rng.random((size, size)) < 0.5)
    mean_square = sum(np.kron(A, A) for A in years) / 2
    expected = np.abs(np.linalg.eigvals(mean_square)).max()
    assert ac.StochasticModel(years).moment_growth_rate(2) == pytest.approx(expected, 1e-11)


@pytest.mark.parametrize("half", [2, 10, 40])
def test_moments_that_every_path_takes_to_zero_have_growth_rate_zero(half):
    """Each year needs the stage that the other makes, but the years never alternate."""
    block = np.random.default_rng(half).random((half, half))
    grow, breed = np.kron([[0, 0], [1, 0]], block), np.kron([[0, 1], [0, 0]], block)
    model = ac.StochasticModel([grow, breed], [[0.5, 0], [0.5, 1]], initial=[1, 0])
    assert model.moment_growth_rate(2) == 0
