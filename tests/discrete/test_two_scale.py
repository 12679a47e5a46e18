import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis.strategies import integers
from numpy.testing import assert_allclose
from oracles import (
    MOVES,
    P1,
    P2,
    full_matrix,
    radius,
    random_parts,
    seeds,
    stochastic,
    two_patches,
)
from scipy import sparse
from scipy.linalg import block_diag

import aggcore as ac


def test_two_patches_against_exact_fractions():
    reduced = two_patches(10).aggregate()
    assert_allclose(reduced.matrix, [[31 / 40, 37 / 160], [2 / 9, 32 / 45]], rtol=1e-14)
    rates = [two_patches(k).growth_rate() for k in (1, 10, 40)]
    assert_allclose(rates, [0.964879495814, 0.973038239311, 0.971987583621], rtol=1e-12)


@given(seeds)
def test_modes_are_what_is_left_of_high_powers(seed):
    slow, fast = random_parts(seed)
    reduced = ac.TwoScaleModel(slow, fast, 3, conservative=False).aggregate()
    B, C, T, P = reduced.B, reduced.C, reduced.T, block_diag(*fast)
    assert min(B.min(), C.min(), T.min()) >= 0
    assert_allclose(C @ B, np.eye(reduced.size), atol=1e-12)
    assert_allclose(P @ B, B @ T, atol=1e-12)
    assert_allclose(C @ P, T @ C, atol=1e-12)
    assert_allclose(B @ C, np.linalg.matrix_power(P, 1200), atol=1e-9)
    assert_allclose(reduced.matrix, C @ slow @ B @ T @ T @ T, rtol=1e-12)


@given(seeds, integers(0, 9))
def test_full_model_is_the_plain_product_dense_or_sparse(seed, k):
    slow, fast = random_parts(seed, density=0.5)
    G, x0 = full_matrix(slow, fast, k), np.arange(len(slow))
    models = [
        ac.TwoScaleModel(form(slow), [form(b) for b in fast], k, conservative=False)
        for form in (np.array, sparse.csr_array)
    ]
    for model in models:
        assert_allclose(model.matrix, G, rtol=1e-12)
        assert_allclose(model.project(x0, 2)[2], G @ G @ x0, rtol=1e-12)
    assert_allclose(*(model.aggregate().matrix for model in models), rtol=1e-11)


@given(seeds, integers(1, 7))
def test_rebuilt_trajectory_is_the_auxiliary_one(seed, k):
    slow, fast = random_parts(seed)
    model = ac.TwoScaleModel(slow, fast, k, conservative=False)
    x0 = np.arange(1, len(slow) + 1)
    expected = ac.MatrixModel(full_matrix(slow, fast, 1200 + k)).project(x0, 4)
    assert_allclose(model.aggregate().reconstruct(x0, 4), expected, rtol=1e-8)
    assert_allclose(model.auxiliary().project(x0, 4), expected, rtol=1e-8)


@given(seeds)
def test_structure_and_value_are_rebuilt_from_the_reduced_ones(seed):
    model = ac.TwoScaleModel(*random_parts(seed), 1201, conservative=False)
    reduced = model.aggregate()
    assert_allclose(reduced.full_structure(), model.stable_structure(), rtol=1e-8)
    assert_allclose(
        reduced.full_reproductive_value(), model.reproductive_value(), rtol=1e-8
    )


def test_a_radius_other_than_one_moves_into_the_reduced_matrix():
    reduced = ac.TwoScaleModel(MOVES, [1.02 * P1, 0.97 * P2], 30).aggregate()
    expected = two_patches(30).aggregate().matrix * [1.02**30, 0.97**30]
    assert_allclose(reduced.matrix, expected, rtol=1e-13)


def test_leslie_blocks_with_post_reproductive_ages():
    fast = [ac.leslie([0.3, f, 0, 0], [0.5, 0.8, 0.7, 0.4]) for f in (1.3, 1.5)]
    slow = np.random.default_rng(0).random((8, 8))
    model = ac.TwoScaleModel(slow, fast, 100)
    # The open last age decays as 0.4 ** 100 in the full model, and is 0 in the auxiliary one.
    assert_allclose(model.auxiliary().matrix, model.matrix, rtol=1e-11, atol=1e-38)
    assert not model.aggregate().C[:, [2, 3, 6, 7]].any()


def test_a_conservative_block_does_not_drift_at_huge_k():
    block = stochastic(np.random.default_rng(0), 5)
    model = ac.TwoScaleModel(np.eye(5), [block], 10**12)
    assert_allclose([model.growth_rate(), model.aggregate().growth_rate()], 1, rtol=1e-14)


def test_global_variables_are_named_and_count_individuals():
    apart = block_diag([[0.5, 0.2], [0.5, 0.8]], 1)
    model = ac.TwoScaleModel(
        np.ones((5, 5)),
        [apart, [[0, 1], [1, 0]]],
        2,
        labels=list("abcde"),
        groups=["G", "H"],
    )
    totals = model.aggregate().restrict([1, 2, 4, 8, 16]).to_frame()["value"].to_dict()
    assert totals == {"a and linked": 3, "c": 4, "H, phase 1": 8, "H, phase 2": 16}


def test_chained_dominant_classes_are_refused_by_name():
    chained = [[1, 0, 0], [0.5, 0.2, 0], [0, 0.5, 1]]
    model = ac.TwoScaleModel(np.ones((4, 4)), [[[1]], chained], 5, labels=list("wxyz"))
    assert_allclose(model.growth_rate(), radius(model.matrix), rtol=1e-12)
    with pytest.raises(ac.ModelError, match=r"fast\[1\].*\['x'\] feed states \['z'\]"):
        model.aggregate()


@pytest.mark.parametrize(
    ("fast", "k", "message"),
    [
        ([P1, -P2], 1, r"fast\[1\]: entry \(0, 0\) is negative"),
        ([P1, P2 * np.nan], 1, r"fast\[1\]: entry \(0, 0\) is NaN"),
        (
            [P1, sparse.csr_array([[1, np.inf], [1, 0]])],
            1,
            r"fast\[1\]: entry \(0, 1\) is inf",
        ),
        ([P1, [[1, 2], [3]]], 1, r"fast\[1\] is ragged"),
        ([P1, np.ones((2, 3))], 1, r"fast\[1\] must be a square"),
        ([P1], 1, "add up to 2, but slow has 4"),
        (MOVES, 1, r"pass \[P\]"),
        ([], 1, "one or more"),
        *[([P1, P2], k, "k must be a whole number") for k in (-1, 2.5, True, "3", np.nan)],
    ],
)
def test_bad_input_is_named(fast, k, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.TwoScaleModel(MOVES, fast, k)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ([[0.7, 0.3], [0.1, 0.9]], "transpose"),
        ([[0.699, 0.1], [0.3, 0.9]], "0.999.*renormalise"),
    ],
)
def test_slips_in_migration_get_a_message(block, message):
    with pytest.warns(ac.ModelWarning, match=message):
        ac.TwoScaleModel(np.eye(2), [block], 5)
    with pytest.raises(ac.ModelError, match=message):
        ac.TwoScaleModel(np.eye(2), [block], 5, conservative=True)


def test_transposed_slow_migration_gets_a_message():
    with pytest.warns(ac.ModelWarning, match="rows of slow.*transpose"):
        ac.TwoScaleModel(MOVES.T, [P1, P2], 5)


def test_an_overflowing_power_names_the_block():
    model = ac.TwoScaleModel(MOVES, [P1, 3 * P2], 1000)
    for ask in (model.growth_rate, model.aggregate):
        with pytest.raises(ac.SolverError, match=r"fast\[1\] overflows"):
            ask()


@pytest.mark.parametrize(("cyclic", "period"), [(False, 1), (True, 2)])
def test_a_large_sparse_model_is_solved_without_a_dense_copy(cyclic, period):
    n, rng = 2000, np.random.default_rng(0)
    moves = sparse.random_array((n, n), density=0.003, rng=rng) + sparse.eye_array(n, k=1)
    moves = moves + sparse.eye_array(n, k=1 - n)
    moves = moves @ sparse.diags_array(1 / moves.sum(axis=0))
    life = np.array([[0 if cyclic else 0.4, 3], [0.5, 0]])
    tracemalloc.start()
    model = ac.TwoScaleModel(sparse.kron(life, sparse.eye_array(n)), [moves] * 2, 4)
    found = [model.growth_rate(), model.aggregate().growth_rate(), model.accuracy().lower]
    value, found_period = model.reproductive_value(), model.period()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found, radius(life), rtol=1e-10)
    assert_allclose(value, np.repeat(ac.perron(life).left, n), rtol=1e-9)
    assert found_period == period
    assert peak < 8 * n * n


def test_a_dense_matrix_that_cannot_fit_is_refused():
    identity = sparse.eye_array(500_000, format="csr")
    with pytest.raises(ac.TooLargeError, match="growth_rate"):
        _ = ac.TwoScaleModel(identity, [identity], 2).matrix


def test_k_beyond_machine_integers():
    slow, swap = [[1, 2], [3, 4]], [[0, 1], [1, 0]]
    reduced = ac.TwoScaleModel(slow, [swap], 10**30 + 1).aggregate()
    assert reduced.matrix.tolist() == [[2, 1], [4, 3]]
    with pytest.raises(ac.ModelError, match="k must be"):
        ac.TwoScaleModel(slow, [swap], 10**400)


def test_a_block_that_empties_is_not_said_to_grow():
    model = ac.TwoScaleModel(np.eye(3), [[[1]], [[0, 0], [0.5, 0]]], 5)
    with pytest.raises(ac.ModelError, match=r"fast\[1\].*empties it"):
        model.aggregate()


def test_an_auxiliary_matrix_is_refused_only_if_it_cannot_fit():
    n = 200_000
    identity = sparse.eye_array(n, format="csr")
    ring = (identity + sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)) / 2
    with pytest.raises(ac.TooLargeError, match="The auxiliary 200000 x 200000"):
        ac.TwoScaleModel(identity, [ring], 2).auxiliary()
    assert ac.TwoScaleModel(identity, [identity], 2).auxiliary().to_sparse().nnz == n
