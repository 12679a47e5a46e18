"""Fast processes in continuous time: their equilibria and their exponentials."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..checks import SUM_TOLERANCE
from ..errors import ModelError, warn
from ..nonnegative.elimination import stationary
from ..nonnegative.graph import Graph, is_irreducible

#: Taylor terms that give full precision for a matrix of 1-norm 1/4.
_TERMS = 12
#: Two unit vectors whose product is below this are at right angles, but for round-off.
_ORTHOGONAL = 1e-8


def off_diagonal(matrices: Array) -> Array:
    """Copy a matrix, or a stack of them, with zeros on the diagonal."""
    return matrices * (1 - np.eye(matrices.shape[-1]))


def conserves(matrices: Array) -> np.ndarray:
    """Tell, for each column, whether it sums to zero up to round-off."""
    return np.abs(matrices.sum(axis=-2)) <= SUM_TOLERANCE * np.abs(matrices).sum(axis=-2)


def check_migration(rates: Array, ages: Array) -> None:
    """Refuse migration matrices, one per age, that do not just move individuals."""
    negative = np.argwhere(off_diagonal(rates) < 0)
    if negative.size:
        cell, i, j = negative[0]
        raise ModelError(
            f"migration: entry ({i}, {j}) is negative ({rates[cell, i, j]:g}) at age "
            f"{ages[cell]:g}. A rate of moving must be 0 or more."
        )
    leaking = np.argwhere(~conserves(rates))
    if leaking.size:
        cell, j = leaking[0]
        remedy = (
            "Its rows sum to 0 instead. Entry (i, j) is from j to i, so pass the transpose."
            if conserves(rates[cell].T).all()
            else "Put minus the total rate of leaving each patch on the diagonal."
        )
        raise ModelError(
            f"migration: column {j} sums to {rates[cell, :, j].sum():g} at age "
            f"{ages[cell]:g}, not 0. {remedy}"
        )


def patch_shares(rates: Array, ages: Array) -> Array:
    """Return the equilibrium of the migration matrix at each age."""
    links, shares = off_diagonal(rates) > 0, np.zeros(rates.shape[:2])
    changes = np.flatnonzero(np.r_[True, (links[1:] != links[:-1]).any(axis=(1, 2))])
    for start, stop in pairwise([*changes, len(rates)]):
        graph = Graph(links[start])
        if len(closed := graph.closed()) > 1:
            raise ModelError(
                f"migration is reducible at age {ages[start]:g}: individuals of that age stay "
                "in different patches, so one total cannot stand for them. Solve the full "
                "model, which is as accurate at any eps. Or use age_patch_model, whose "
                "reduction keeps one variable per patch for such ages."
            )
        kept = graph.member == closed[0]
        shares[start:stop, kept] = stationary(rates[start:stop, kept][..., kept])
    return shares


class Splitting(NamedTuple):
    """A block K written as ``right @ diag(0, decay) @ left``, with ``left @ right = I``."""

    right: Array
    left: Array
    decay: Array


def split(block: Array, name: str) -> Splitting:
    """Separate the quantity that a fast block conserves from the modes that die out."""
    moves = off_diagonal(block)
    if moves.min() >= 0 and conserves(block).all() and is_irreducible(moves):
        v, u = stationary(block), np.ones(len(block))
    else:
        v, u = _null_vectors(block, name)
    rest = linalg.null_space(u[None])
    return Splitting(
        right=np.column_stack([v, rest]),
        left=np.vstack([u, rest.T - np.outer(rest.T @ v, u)]),
        decay=rest.T @ block @ rest,
    )


def _null_vectors(block: Array, name: str) -> tuple[Array, Array]:
    left, sizes, right = np.linalg.svd(block)
    noise = SUM_TOLERANCE * sizes[0]
    if sizes[-1] > noise:
        top = np.linalg.eigvals(block).real.max()
        raise ModelError(
            f"{name} has no equilibrium: 0 is not an eigenvalue (the largest real part is "
            f"{top:.3g}). For migration, put minus the total rate of leaving on the "
            "diagonal, so that each column sums to 0."
        )
    v, u = right[-1], left[:, -1]
    if np.count_nonzero(sizes <= noise) > 1 or abs(u @ v) < _ORTHOGONAL:
        raise ModelError(
            f"{name} has the eigenvalue 0 more than once, so it does not settle to one "
            "equilibrium. Give each isolated set of states a block of its own."
        )
    rest = linalg.null_space(u[None])
    top = np.linalg.eigvals(rest.T @ block @ rest).real.max()
    if top >= -noise:
        raise ModelError(
            f"{name} does not settle: besides 0 it has an eigenvalue with real part "
            f"{top if top > noise else 0:.3g}. All the others must have negative real "
            "parts. Check the signs of its entries."
        )
    if off_diagonal(block).min() >= 0 and conserves(block.T).all():
        warn(
            f"{name}: its rows sum to 0 but its columns do not, so it does not conserve "
            "the total. Entry (i, j) is from j to i: for migration, pass the transpose."
        )
    # Scale v to sum to 1 or, if its entries cancel, so that the first one that counts is 1.
    leading = v[np.argmax(np.abs(v) > _ORTHOGONAL)]
    v = v / (v.sum() if abs(v.sum()) > _ORTHOGONAL else leading)
    return v, u / (u @ v)


class Passage(NamedTuple):
    """``exp(Z)``, and the integrals over [0, 1] of ``exp(sZ)`` times 1 - s and times s."""

    whole: Array
    early: Array
    late: Array


def passage(moves: Array, deaths: Array) -> Passage:
    """Exponentiate a stack of ``Z = moves - diag(deaths)``, however fast the moves.

    Plain scaling and squaring loses the deaths in the round-off of the moves. Here every
    doubling adds non-negative terms, and then makes survivors and dead sum to 1 again.
    """
    eye = np.eye(moves.shape[-1])
    moves = off_diagonal(moves)
    leaving = moves.sum(axis=-2) + deaths
    doublings = max(0, math.frexp(leaving.max())[1] + 3)
    z = np.ldexp(moves - leaving[..., None] * eye, -doublings)
    deaths = np.ldexp(deaths, -doublings)[..., None, :]

    early = np.broadcast_to(eye, z.shape)
    for k in range(_TERMS, 2, -1):
        early = eye + z @ early / k
    early = early / 2
    mean = eye + z @ early
    whole, late = eye + z @ mean, mean - early
    for _ in range(doublings):
        early, late = (mean + early + whole @ early) / 4, (late + whole @ (mean + late)) / 4
        mean, deaths, whole = early + late, 2 * deaths, whole @ whole
        whole /= np.einsum("...ij->...j", whole)[..., None, :] + deaths @ mean
    return Passage(whole, early, late)
