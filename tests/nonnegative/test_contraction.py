import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import aggcore as ac

seeds = st.integers(0, 2**32 - 1)


def exact_log_coefficient(matrices, digits):
    """Birkhoff's formula, through the least cross ratio of a high-precision product."""
    with mpmath.workdps(digits):
        T = mpmath.eye(len(matrices[0]))
        for A in matrices:
            T = mpmath.matrix(np.asarray(A).tolist()) * T
        root = mpmath.sqrt(
            min(
                T[i, k] * T[j, l] / (T[j, k] * T[i, l])
                for i, j, k, l in itertools.product(range(T.rows), repeat=4)
            )
        )
        return float(mpmath.log((1 - root) / (1 + root)))


@given(seeds, st.integers(2, 5))
def test_distance_is_a_metric_on_structures_that_matrices_contract(seed, n):
    rng = np.random.default_rng(seed)
    (x, y, z), A = rng.lognormal(size=(3, n)), rng.lognormal(size=(n, n))
    d = ac.projective_distance
    assert_allclose(d(x, y), np.log((np.outer(x, y) / np.outer(y, x)).max()), rtol=1e-9)
    assert_allclose(d(1e250 * y, 1e-250 * x), d(x, y), rtol=1e-9)
    assert d(x, z) <= d(x, y) + d(y, z) + 1e-12
    assert d(A @ x, A @ y) <= ac.birkhoff_coefficient(A) * d(x, y) + 1e-12


def test_distance_with_empty_states_and_trajectories():
    assert ac.projective_distance([1, 0], [1, 1]) == np.inf
    assert ac.projective_distance([1, 0], [0, 1]) == np.inf
    assert_allclose(ac.projective_distance([1, 0, 2], [1, 0, 6]), np.log(3))
    assert_allclose(ac.projective_distance([[1, 2], [1, 5]], [1, 1]), np.log([2, 5]))


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, 2], [1, 2, 3], "one length"),
        (1, 2, "one length"),
        ([[1, 2]] * 2, [[1, 2]] * 3, "one shape"),
        ([0, 0], [1, 2], "x is zero"),
        ([1, 1], [[1, 2], [0, 0]], "Row 1 of y is zero"),
        ([1, -1], [1, 2], "entry 1 is negative"),
    ],
)
def test_distance_refuses(x, y, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.projective_distance(x, y)


@given(seeds, st.integers(2, 4))
def test_coefficient_matches_the_cross_ratio_formula(seed, n):
    A = np.random.default_rng(seed).lognormal(size=(n, n))
    expected = np.exp(exact_log_coefficient([A], 30))
    for matrix in (A, A.T, 1e300 * A, sparse.csr_array(A)):
        assert_allclose(ac.birkhoff_coefficient(matrix), expected, rtol=1e-9)


def test_coefficient_and_allowability_with_zeros():
    assert ac.birkhoff_coefficient(sparse.eye_array(10**5)) == 1
    assert ac.birkhoff_coefficient([[3]]) == 0
    assert_allclose(ac.birkhoff_coefficient([[4, 1, 0], [1, 1, 0], [1, 1, 0]]), 1 / 3)
    with pytest.raises(ac.ModelError, match="row 1 is zero"):
        ac.birkhoff_coefficient([[1, 1], [0, 0]])
    found = [ac.is_allowable([[1, 1], [0, 0]], by) for by in ("both", "rows", "columns")]
    assert found == [False, False, True]
    assert ac.is_allowable(sparse.eye_array(3))
    with pytest.raises(ac.ModelError, match="by must be"):
        ac.is_allowable([[1]], "row")


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_long_product_keeps_its_digits_far_below_underflow(scale):
    rng = np.random.default_rng(4)
    pattern = np.array([[1, 1, 1], [1, 0, 0], [0, 1, 0]])
    matrices = scale * pattern * rng.uniform(0.2, 1, (1200, 3, 3))
    found = ac.TimeVaryingModel(matrices).contraction(1200).log_coefficient
    assert found[2] == 0
    assert found[-1] < -750
    for n in (3, 8, 60, 1200):
        assert_allclose(found[n], exact_log_coefficient(matrices[:n], 600), rtol=1e-10)


def test_entries_that_differ_beyond_the_range_of_floats_are_kept():
    mix = [[2.0, 1.0], [1.0, 3.0]]
    matrices = [mix] + [np.diag([1, 1e-3])] * 200 + [np.diag([1e-3, 1])] * 200 + [mix]
    found = ac.TimeVaryingModel(matrices).contraction(402).log_coefficient[-1]
    assert_allclose(found, exact_log_coefficient(matrices, 50), rtol=1e-9)


def test_products_with_empty_states_rank_one_and_extinction():
    summer, winter = [[1, 2], [1, 1]], [[0, 0], [1, 3]]
    result = ac.TimeVaryingModel([summer, winter]).contraction(4)
    assert_allclose(result.coefficient, [1, (2**0.5 - 1) / (2**0.5 + 1), 0, 0, 0])
    assert "steps" in repr(result)
    assert (
        ac.TimeVaryingModel([[[1, 0], [1, 0.1]]]).contraction(500).coefficient == 1
    ).all()
    with pytest.raises(ac.SolverError, match="dies out"):
        ac.TimeVaryingModel([[[0, 0], [1, 0]]]).contraction(3)
