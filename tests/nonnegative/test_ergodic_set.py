from functools import reduce

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import aggcore as ac


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.integers(2, 4), st.floats(0.55, 0.85))
def test_against_all_long_products(seed, size, density):
    patterns = np.random.default_rng(seed).random((2, size, size)) < density
    products = patterns
    # No run can avoid the full set for longer than there are other sets of states.
    for _ in range(2**size):
        products = np.unique((patterns[:, None] @ products).reshape(-1, size, size), axis=0)
    verdict = ac.StochasticModel(patterns * 1e-200).ergodic_set()
    assert bool(verdict) == products.all()
    if not verdict:
        cycle = reduce(
            lambda P, e: patterns[e] @ P, verdict.witness, np.eye(size, dtype=bool)
        )
        assert not np.linalg.matrix_power(cycle, size**2).all()


def test_an_ergodic_set_need_share_no_primitive_pattern():
    a, b = 1 - np.eye(3), 1 - np.roll(np.eye(3), 1, axis=0)
    verdict = ac.StochasticModel([a, b]).ergodic_set()
    assert not ac.is_primitive(a * b)
    assert verdict.holds
    assert "every run" in verdict.reason


def test_large_patterns():
    shift = np.roll(np.eye(70), 1, axis=0)
    assert ac.StochasticModel([np.eye(70) + shift, np.eye(70) + shift.T]).ergodic_set()
