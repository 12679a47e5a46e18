import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import integers
from scipy import sparse

import aggcore as ac
from aggcore.nonnegative.graph import all_primitive

patterns = integers(1, 6).flatmap(lambda n: arrays(bool, (n, n)))


def walks(pattern, longest):
    powers = [np.eye(len(pattern), dtype=bool)]
    for _ in range(longest):
        powers.append(powers[-1] @ pattern)
    return np.array(powers)


@given(patterns)
def test_structure_matches_a_count_of_walks(pattern):
    n = len(pattern)
    powers = walks(pattern, n * n + 1)
    reach = powers.any(axis=0)
    classes = sorted({tuple(np.flatnonzero(row)) for row in reach & reach.T})
    assert [tuple(c) for c in ac.communicating_classes(pattern)] == classes
    assert ac.is_irreducible(pattern) == reach.all()
    assert ac.is_primitive(pattern) == all_primitive(1.0 * pattern) == powers[-1].all()
    periods = [math.gcd(*np.flatnonzero(powers[:, i, i])) or 1 for i in range(n)]
    assert ac.period(pattern) == ac.period(sparse.coo_array(pattern)) == math.lcm(*periods)


@given(integers(1, 5), integers(0, 100))
def test_each_cyclic_class_leads_to_the_next(period, seed):
    phase = np.random.default_rng(seed).permutation(np.arange(11) % period)
    classes = ac.cyclic_classes(phase[:, None] == (phase + 1) % period)
    expected = [
        np.flatnonzero(phase == (phase[0] + i) % period).tolist() for i in range(period)
    ]
    assert classes == expected


def test_the_pattern_decides_however_small_a_rate_is():
    assert ac.is_primitive([[1e-300, 1e-300], [1e-300, 0]])
    stored_zero = sparse.csr_array(([0.0, 1, 1], [0, 1, 0], [0, 2, 3]))
    assert ac.period(stored_zero) == 2
    assert stored_zero.nnz == 3


def test_cyclic_classes_need_an_irreducible_matrix():
    with pytest.raises(ac.ModelError, match="reducible: states 0 and 1"):
        ac.cyclic_classes(np.eye(2))
