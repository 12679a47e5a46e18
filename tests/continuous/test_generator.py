import mpmath
import numpy as np
import pytest

from aggcore.continuous.generator import passage, split
from aggcore.errors import ModelError, ModelWarning

MOVES = np.array([[-1.0, 3, 0], [1, -3.5, 2], [0, 0.5, -2]])


@pytest.mark.parametrize("speed", [0, 1e-6, 0.1, 7, 1e6, 1e15])
@pytest.mark.parametrize("deaths", [[0.01, 0.3, 0], [40, 25, 60]])
def test_every_entry_of_the_exponentials_is_accurate(speed, deaths):
    with mpmath.workdps(80):
        big = mpmath.zeros(9)
        big[:3, :3] = mpmath.matrix(MOVES.tolist()) * speed - mpmath.diag(deaths)
        big[:6, 3:] += mpmath.eye(6)
        exact = np.array(mpmath.expm(big).tolist(), dtype=float)
    result = passage(speed * MOVES[None], np.array([deaths], dtype=float))
    np.testing.assert_allclose(result.whole[0], exact[:3, :3], rtol=1e-12)
    np.testing.assert_allclose(result.early[0], exact[:3, 6:], rtol=1e-12)
    np.testing.assert_allclose(result.late[0], exact[:3, 3:6] - exact[:3, 6:], rtol=1e-12)


@pytest.mark.parametrize(
    "block",
    [MOVES, [[0.0]], [[-1, 0], [1, 0]], [[-1, 2], [3, -6]], [[-1, -1], [-1, -1]]],
    ids=["migration", "lone", "one-way", "weighted", "signed"],
)
def test_split_block_diagonalises(block):
    block = np.array(block, dtype=float)
    right, left, decay = split(block, "fast")
    np.testing.assert_allclose(left @ right, np.eye(len(block)), atol=1e-14)
    np.testing.assert_allclose(right[:, 1:] @ decay @ left[1:], block, atol=1e-14)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ([[0, 1], [2, 0]], "no equilibrium"),
        ([[-1]], "no equilibrium"),
        ([[0, 0], [0, 0]], "more than once"),
        ([[0, 1], [0, 0]], "more than once"),
        ([[1, -2], [-1, 2]], "does not settle.*real part 3"),
        ([[0, 0, 0], [0, 0, 1], [0, -1, 0]], "does not settle.*real part 0"),
    ],
)
def test_split_refuses_a_block_that_does_not_settle(block, message):
    with pytest.raises(ModelError, match=rf"fast\[1\].*{message}"):
        split(np.array(block, dtype=float), "fast[1]")


def test_split_warns_of_a_transposed_block():
    with pytest.warns(ModelWarning, match="transpose"):
        split(MOVES.T, "fast[0]")
