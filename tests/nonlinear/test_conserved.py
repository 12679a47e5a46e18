import numpy as np
import pandas as pd
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import aggcore as ac


@given(st.integers(0, 10**6), st.integers(2, 7), st.booleans())
def test_a_reaction_network_conserves_the_left_null_space(seed, size, discrete):
    rng = np.random.default_rng(seed)
    reactions = int(rng.integers(1, size))
    stoichiometry = rng.integers(-2, 3, (size, reactions))
    orders = rng.uniform(0, 2, (reactions, size))
    typical = 10 ** rng.uniform(-1, 1, size)

    def fast(x):
        return discrete * x + stoichiometry @ np.prod((x / typical) ** orders, axis=1)

    exact = sp.Matrix.hstack(*sp.Matrix(stoichiometry.T).nullspace()).T.rref()[0]
    found = ac.conserved_quantities(fast, typical, discrete=discrete, rng=seed)
    np.testing.assert_allclose(found, np.array(exact, float), rtol=1e-8)


def test_groups_of_very_different_sizes_and_speeds_give_exact_totals():
    def fast(x):
        prey, predator = 3 * x[0] - x[2], 1e-6 * (x[1] * x[0] / 1e8 - 2 * x[3])
        return [-prey, -predator, prey, predator]

    found = ac.conserved_quantities(fast, [1e8, 1e-3, 3e7, 2e-3])
    assert found.tolist() == [[1, 0, 1, 0], [0, 1, 0, 1]]


def test_a_small_leak_is_not_a_conservation_law():
    def fast(x):
        return [x[1] - x[0], x[0] - (1 + 1e-9) * x[1]]

    assert ac.conserved_quantities(fast, [1, 2]).shape == (0, 2)


def test_round_off_in_a_map_is_not_a_leak():
    def fast(x):
        flow = 1e-7 * (x[0] - 3 * x[1])
        return [x[0] - flow, x[1] + flow, x[2] * 0.7 / 0.7]

    found = ac.conserved_quantities(fast, [1, 2, 3], discrete=True)
    np.testing.assert_allclose(found, [[1, 1, 0], [0, 0, 1]], rtol=1e-7)


def test_a_nonlinear_first_integral_is_not_found():
    def lotka_volterra(x):
        return [x[0] * (1 - x[1]), x[1] * (x[0] - 2)]

    assert ac.conserved_quantities(lotka_volterra, [1, 1]).shape == (0, 2)


def test_states_where_the_process_is_undefined_are_passed_over():
    def fast(x):
        flow = np.sqrt(2.1 - x.sum()) * x[0] - x[1]
        return [-flow, flow]

    found = ac.conserved_quantities(fast, pd.Series({"reef": 1.0, "lagoon": 1.0}))
    assert found.tolist() == [[1, 1]]
    assert found.labels == ("reef", "lagoon")


@pytest.mark.parametrize(
    ("fast", "typical", "message"),
    [
        (3, [1, 1], "fast must be a function"),
        (lambda x: [1], [1, 1], r"fast returned shape \(1,\) at the state \[1, 1\]"),
        (lambda x: None, [1, 1], "fast returned None"),
        (lambda x: [1, [2, 3]], [1, 1], "ragged"),
        (lambda x: x * 1j, [1, 1], "not a real number"),
        (lambda x: np.log(x - 2), [3, 1], "fast returned nan as entry 1"),
        (lambda x: x[2], [1, 1], r"fast failed at the state \[1, 1\]"),
        (lambda x: np.sqrt(-((x - 1) ** 2)), [1, 1], "undefined at most states"),
        (lambda x: x, [], "typical is empty"),
        (lambda x: x, [1, np.nan], "typical: entry 1 is NaN"),
    ],
)
def test_bad_input_is_named(fast, typical, message):
    with pytest.raises(ac.ModelError, match=message):
        ac.conserved_quantities(fast, typical)
