import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import aggcore as ac
from aggcore.varying.environments import as_environments, shared_labels

A, MIX, SWAP = np.array([[1, 2], [0.5, 0]]), [[0.7, 0.1], [0.3, 0.9]], [[0, 1], [1, 0]]


def test_every_kind_of_environment_is_accepted():
    frame = pd.DataFrame(A, index=["a", "b"], columns=["a", "b"])
    two_scale = ac.TwoScaleModel(A, [[[1]], [[1]]], 3)
    models = as_environments([A.tolist(), sparse.coo_array(A), frame, two_scale])
    for model in models:
        assert_allclose(model.matrix, A)
    assert shared_labels(models) == ("a", "b")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "empty"),
        (A, r"pass \[A\]"),
        (A.tolist(), r"pass \[A\]"),
        (sparse.csr_array(A), r"pass \[A\]"),
        (ac.MatrixModel(A), r"pass \[A\]"),
        ([A, np.eye(3)], r"environments\[1\] has 3 states but environments\[0\] has 2"),
        ([A, -A], r"environments\[1\]: entry \(0, 0\) is negative"),
        (
            [A, ac.MatrixModel(A, labels=["a", "b"]), ac.MatrixModel(A, labels=["b", "a"])],
            r"environments\[2\] calls state 0 'b'",
        ),
    ],
)
def test_bad_lists_are_refused(values, message):
    with pytest.raises(ac.ModelError, match=message):
        as_environments(values)


def reduced_step(now, following):
    return ac.TimeVaryingModel([now, following]).aggregate().matrix(0)


def test_reduced_step_uses_the_next_weights_and_the_present_radius():
    now = ac.TwoScaleModel([[1, 2], [3, 4]], [[[0.8, 2.4], [1, 0]]], 3)
    following = ac.TwoScaleModel(np.eye(2), [[[0.2, 4], [0.2, 0]]], 5)
    v, u = np.array([2, 1]) / 3, np.array([1, 4]) * 1.2 / 1.8
    assert_allclose(reduced_step(now, following), [[8 * u @ [[1, 2], [3, 4]] @ v]])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (ac.MatrixModel(A), "plain matrix"),
        (ac.TwoScaleModel(A, [[[1]], [[1]]], 2), r"groups of sizes \[1, 1\]"),
        (ac.TwoScaleModel(A, [SWAP], 2), r"fast\[0\] leaves 2 global variables"),
        (ac.TwoScaleModel(A, [MIX], 2, groups=["old"]), "calls group 0 'old'"),
        (
            ac.TwoScaleModel(A, [[[1, 0], [1, 1]]], 2),
            r"environments\[1\]: fast.0. has no eq",
        ),
    ],
)
def test_reduced_step_refuses_a_mismatch(other, message):
    with pytest.raises(ac.ModelError, match=message):
        reduced_step(ac.TwoScaleModel(A, [MIX], 2, groups=["young"]), other)
