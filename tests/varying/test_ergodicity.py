import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import aggcore as ac

seeds = st.integers(0, 2**32 - 1)
A, SWAP = np.array([[1, 3], [0.5, 0]]), np.array([[0, 2], [0.5, 0]])
MIX = [[0.7, 0.1], [0.3, 0.9]]


def allowable(rng, n, density):
    return np.eye(n)[rng.permutation(n)] + (rng.random((n, n)) < density)


def positive_product(matrices):
    product = np.eye(len(matrices[0]))
    for matrix in matrices:
        product = np.sign(matrix @ product)
    return product.all()


@settings(max_examples=200)
@given(seeds, st.integers(1, 5), st.integers(1, 4), st.booleans())
def test_cyclic_decision_matches_brute_force(seed, n, m, as_sparse):
    rng = np.random.default_rng(seed)
    matrices = [allowable(rng, n, 0.12) for _ in range(m)]
    t = next((s * m for s in range(1, n * n + 1) if positive_product(matrices * s)), None)
    model = ac.TimeVaryingModel(map(sparse.csr_array, matrices) if as_sparse else matrices)
    for verdict in (model.ergodicity(), model.condition_d()):
        assert (verdict.holds, verdict.basis, verdict.block_length) == (bool(t), "proof", t)


@given(seeds, st.integers(1, 4), st.integers(1, 40))
def test_observed_block_length_matches_brute_force_and_is_never_proof(seed, n, horizon):
    rng = np.random.default_rng(seed)
    matrices = [allowable(rng, n, 0.25) for _ in range(horizon)]
    works = [
        t
        for t in range(1, horizon // 2 + 1)
        if all(positive_product(matrices[p : p + t]) for p in range(0, horizon - t + 1, t))
    ]
    model = ac.TimeVaryingModel(matrices.__getitem__)
    for verdict in (model.ergodicity(horizon), model.condition_d(horizon)):
        assert (verdict.holds, verdict.basis) == (None, "evidence")
        assert verdict.block_length == min(works, default=None)
    with pytest.raises(ac.ModelError, match="open"):
        bool(verdict)


@settings(max_examples=30)
@given(seeds, st.integers(1, 3))
def test_full_and_reduced_models_agree_from_wielandts_k(seed, m):
    rng = np.random.default_rng(seed)
    fast = [[[0.5, 1], [0.5, 0]], MIX, [[1]]]
    years = [ac.TwoScaleModel(allowable(rng, 5, 0.02), fast, 2) for _ in range(m)]
    model = ac.TimeVaryingModel(years)
    expected = positive_product([np.asarray(year) for year in years] * 25)
    assert model.ergodicity().holds == model.aggregate().ergodicity().holds == expected


@pytest.mark.parametrize("k", range(4))
def test_cyclic_blocks_have_the_pattern_of_their_reduced_matrix(k):
    turn = np.roll(np.eye(3), 1, axis=0)
    slow = np.eye(3) + np.diag([0, 1.0], 1)
    reduced = ac.TimeVaryingModel([ac.TwoScaleModel(slow, [turn], k)]).aggregate()
    plain = ac.TimeVaryingModel([slow @ np.linalg.matrix_power(turn, k)])
    assert repr(reduced.ergodicity()) == repr(plain.ergodicity())


def test_a_small_k_is_decided_as_it_is():
    block = np.roll(np.eye(3), 1, axis=0)
    block[:, 2] = [0.5, 0.5, 0]
    back = np.roll(np.eye(3), -1, axis=0)
    model = ac.TimeVaryingModel([ac.TwoScaleModel(back, [block], 1)])
    assert (model.ergodicity().holds, model.aggregate().ergodicity().holds) == (False, True)


def test_underflow_does_not_change_a_verdict():
    model = ac.TimeVaryingModel([ac.TwoScaleModel(A, [[[1e-3]], [[1]]], 500)])
    assert model.matrix(0)[1, 0] == 0
    assert model.ergodicity().holds is model.aggregate().ergodicity().holds is True


def test_a_large_sparse_cycle_is_decided_from_its_graph():
    ring = sparse.eye_array(20_000, k=1) + sparse.eye_array(20_000, k=-19_999)
    assert ac.TimeVaryingModel([ring, ring + sparse.eye_array(20_000)]).ergodicity().holds
    assert "period 20000" in ac.TimeVaryingModel([ring]).ergodicity().reason


def test_declarations_decide_a_function_and_are_checked():
    model = ac.TimeVaryingModel(lambda n: (A if n % 2 else SWAP) * (2 + np.sin(n)))
    verdict = model.ergodicity(incidence_period=2, bounds=(0.5, 9))
    assert (verdict.holds, verdict.basis) == (False, "declaration")
    model = ac.TimeVaryingModel(lambda n: A * (2 + np.sin(n)))
    verdict = model.ergodicity(incidence_period=1, bounds=(0.5, 9))
    assert (verdict.holds, verdict.basis, verdict.block_length) == (True, "declaration", 2)
    assert model.ergodicity(incidence_period=1).holds is None
    assert model.ergodicity(bounds=(0.5, 9)).holds is None
    for bounds, message in (((0.5, 6), r"environments\(1\) run"), ((0, 9), "0 < low")):
        with pytest.raises(ac.ModelError, match=message):
            model.ergodicity(incidence_period=1, bounds=bounds)
    with pytest.raises(ac.ModelError, match="steps 6 and 7"):
        ac.TimeVaryingModel(lambda n: A if n < 7 else SWAP).ergodicity(incidence_period=1)


def test_bounded_rates_with_a_growing_k_decide_nothing():
    model = ac.TimeVaryingModel(lambda n: ac.TwoScaleModel(A, [[[0.5]], [[1]]], n + 1))
    verdict = model.ergodicity(10, incidence_period=1, bounds=(0.5, 3))
    assert verdict.holds is None
    assert "k varies" in verdict.reason


def test_a_limit_decides_only_if_it_is_primitive():
    def settling(limit):
        return ac.TimeVaryingModel(lambda n: limit + 0.5**n, limit=limit).ergodicity()

    assert (settling(A).holds, settling(A).basis) == (True, "declaration")
    assert settling(np.eye(2)).holds is None


def test_matrices_that_are_not_allowable_are_outside_the_theory():
    verdict = ac.TimeVaryingModel([A, [[0, 0], [1, 1]]]).ergodicity()
    assert verdict.holds is None
    assert "Row 0 of the matrix of step 1" in verdict.reason


def answers(model):
    found = model.hypotheses(20)
    return [verdict.holds for verdict in (found.H1, found.H2, found.H3, found.H4)]


def test_hypotheses_are_exact_for_a_sequence_and_only_refutable_for_a_function():
    assert answers(ac.TimeVaryingModel([A, 2 * A])) == [True] * 4
    assert answers(ac.TimeVaryingModel(lambda n: A)) == [None] * 4
    changing = ac.TimeVaryingModel(lambda n: [A, A, [[1, 0], [1, 0]]][n % 3])
    assert answers(changing) == [None, False, False, None]
    assert "period 3" in changing.hypotheses().H4.reason
    assert "period 3" in ac.TimeVaryingModel([A, SWAP, A]).hypotheses().H4.reason
    assert "period 2" in ac.TimeVaryingModel([A, SWAP] * 2).hypotheses().H4.reason


@pytest.mark.parametrize(
    ("slow", "holds"),
    [
        ([[1, 0, 1], [1, 0, 0], [2, 0, 0]], True),
        ([[1, 1, 0], [1, 0, 0], [2, 0, 0]], False),
        ([[1, 1, 1], [0, 0, 0], [2, 0, 0]], False),
    ],
)
def test_h2_asks_for_every_row_but_only_one_column_per_group(slow, holds):
    model = ac.TimeVaryingModel([ac.TwoScaleModel(slow, [MIX, [[1]]], 3)])
    assert model.hypotheses().H2.holds is model.aggregate().hypotheses().H2.holds is holds
    assert ac.is_allowable(model.matrix(0)) is holds


@given(st.lists(st.integers(0, 2), min_size=1, max_size=6), st.integers(1, 3))
def test_the_period_of_the_zeros_is_the_least_rotation(kinds, repeats):
    patterns, cycle = [A, SWAP, np.ones((2, 2))], kinds * repeats
    least = next(p for p in range(1, 19) if cycle[p:] + cycle[:p] == cycle)
    found = ac.TimeVaryingModel([patterns[i] for i in cycle]).hypotheses()
    assert found.H4.reason == f"The zeros repeat with period {least}."
