"""Independent routes to the answers, and random models to try them on."""

import mpmath
import numpy as np
from hypothesis import strategies as st
from scipy.linalg import block_diag

import aggcore as ac

seeds = st.integers(0, 2**32 - 1)

P1, P2 = np.array([[0.4, 1.2], [0.5, 0]]), np.array([[0.2, 4], [0.2, 0]])
MOVES = np.array([[0.7, 0, 0.2, 0], [0, 0.9, 0, 0.4], [0.3, 0, 0.8, 0], [0, 0.1, 0, 0.6]])


def two_patches(k):
    return ac.TwoScaleModel(MOVES, [P1, P2], k)


def radius(matrix):
    return np.abs(np.linalg.eigvals(np.asarray(matrix))).max()


def full_matrix(slow, fast, k):
    return np.asarray(slow) @ np.linalg.matrix_power(block_diag(*fast), k)


def exact_perron(matrix, *, conserve=False):
    """Solve at 120 digits. With `conserve`, the diagonal makes each column sum to 1."""
    with mpmath.workdps(120):
        A = mpmath.matrix(np.asarray(matrix, dtype=float).tolist())
        for j in range(A.rows) if conserve else ():
            A[j, j] += 1 - sum(A[:, j])
        values, left, right = mpmath.eig(A, left=True, right=True)
        top = max(range(A.rows), key=lambda i: mpmath.re(values[i]))
        v = right[:, top] / sum(right[:, top])
        u = left[top, :] / (left[top, :] * v)[0]
        v, u = (np.array([float(mpmath.re(x)) for x in vector]) for vector in (v, u))
        return float(mpmath.re(values[top])), v, u


def exact_radius(slow, fast, k):
    """Return the spectral radius of the full model, as ||G^m||^(1/m) for a huge m."""
    with mpmath.workdps(40):
        G = mpmath.matrix(slow.tolist()) * mpmath.matrix(block_diag(*fast).tolist()) ** k
        for _ in range(70):
            G = G * G
        return mpmath.norm(G, 1) ** (mpmath.mpf(2) ** -70)


def stochastic(rng, n):
    matrix = rng.random((n, n)) + 0.05
    return matrix / matrix.sum(axis=0)


def random_block(rng, most=4):
    """Draw a block with radius 1: primitive, cyclic or reducible, in shuffled order."""
    n, kind = rng.integers(1, most + 1), rng.integers(6)
    block = rng.random((n, n)) + 0.05
    if kind == 0:
        return stochastic(rng, n)
    if kind == 1:
        return np.eye(n)
    if kind in (2, 3):
        period = rng.integers(1, n + 1)
        phase = np.arange(n) % period
        block *= phase[:, None] == (phase + 1) % period
    block /= radius(block)
    if kind in (3, 4):  # One state upstream of the dominant class, and one downstream.
        block = np.pad(block, 1)
        block[1:, 0], block[-1, 1:-1] = rng.random(n + 1), rng.random(n)
        block[0, 0], block[-1, -1] = rng.random(2) / 2
    order = rng.permutation(len(block))
    return block[np.ix_(order, order)]


def random_parts(seed, *, groups=3, most=4, density=1.0):
    rng = np.random.default_rng(seed)
    fast = [random_block(rng, most) for _ in range(rng.integers(1, groups + 1))]
    n = sum(map(len, fast))
    return rng.random((n, n)) * (rng.random((n, n)) < density), fast
