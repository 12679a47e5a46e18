"""Build labelled models from vital rates, so that nobody assembles block matrices by hand."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from .checks import (
    ROUNDING_TOLERANCE,
    Array,
    Operator,
    as_floats,
    as_matrix,
    as_operator,
    as_positive,
    check_entries,
    check_stochastic,
    looks_transposed,
    require_dense,
)
from .discrete.fast_process import FastProcess
from .discrete.matrix import MatrixModel
from .discrete.perturbed import PerturbedModel
from .discrete.two_scale import RENORMALISE, TwoScaleModel
from .errors import ModelError
from .nonnegative.classes import DENSE_LIMIT
from .nonnegative.spectrum import perron
from .results import LabelledArray, as_labels, labels_of

#: An open last class pools many ages, so a life table can put its survivorship above 1.
OPEN_CLASS_LIMIT = 1.1


def leslie(
    fertility: Any, survival: Any, *, ages: Sequence[str] | None = None
) -> MatrixModel:
    """Build an age-structured model.

    Parameters
    ----------
    fertility : array_like
        Offspring per step for each age.
    survival : array_like
        The probability of reaching the next age, for each age but the last. One more value
        makes the last class open: it is the probability of staying there. Survival into and
        within the last class may be up to 1.1, as life tables sometimes give it.
    ages : sequence of str, optional
        The names of the ages: "age 1", "age 2" and so on by default.

    Examples
    --------
    >>> ac.leslie([0, 1, 5], [0.3, 0.5]).matrix
           age 1  age 2  age 3
    age 1  0      1      5
    age 2  0.3    0      0
    age 3  0      0.5    0
    """
    F, S = _vital_rates(fertility, survival, ("ages",))
    states = np.arange(len(F))
    matrix = _life_cycle(F, S, states, np.zeros_like(states))
    return MatrixModel(_held(matrix), labels=_names(ages, len(F), "age", "ages"))


def age_patch_model(
    fertility: Any,
    survival: Any,
    migration: Any,
    k: int,
    *,
    fast: Literal["migration", "demography"] = "migration",
    ages: Sequence[str] | None = None,
    patches: Sequence[str] | None = None,
) -> TwoScaleModel:
    """Build a model of ages in patches, in which either migration or demography is fast.

    Parameters
    ----------
    fertility, survival : array_like
        One row per age and one column per patch; otherwise as in `leslie`.
    migration : array_like, sparse array, or a sequence of them
        One matrix for all ages, or one per age. Entry (i, j) is the probability of going
        from patch j to patch i, so each column sums to 1.
    k : int
        The number of fast steps in one slow step.
    fast : {"migration", "demography"}
        Fast migration groups the states by age, and reduces to a Leslie model. Fast
        demography groups them by patch, and reduces to a model of the patches.
    ages, patches : sequence of str, optional
        Their names. A state is labelled like "age 1, patch 2" in either order of states.

    Examples
    --------
    >>> model = ac.age_patch_model(
    ...     fertility=[[0, 0], [4, 2]],
    ...     survival=[[0.2, 0.6]],
    ...     migration=[[0.7, 0.1], [0.3, 0.9]],
    ...     k=20,
    ...     patches=["shore", "reef"],
    ... )
    >>> model.labels
    ('age 1, shore', 'age 1, reef', 'age 2, shore', 'age 2, reef')
    >>> model.aggregate().matrix
           age 1  age 2
    age 1  0      2.5
    age 2  0.5    0
    """
    if fast not in ("migration", "demography"):
        raise ModelError(f'fast must be "migration" or "demography", not {fast!r}.')
    F, S = _vital_rates(fertility, survival, ("ages", "patches"))
    n_ages, n_patches = F.shape
    ages = _names(ages, n_ages, "age", "ages")
    given = [labels_of(table) for table in (fertility, survival)]
    patches = _names(
        given[0] if patches is None else patches, n_patches, "patch", "patches"
    )
    _same_order(given[1], given[0], "survival")
    moves = _migration(migration, (n_ages,), given[0] or patches)
    by_age = fast == "migration"
    states = np.arange(F.size).reshape(F.shape, order="C" if by_age else "F")
    demography = _life_cycle(F, S, states, np.broadcast_to(states[0], F.shape))
    movement = _movement(moves, states)
    if by_age:
        slow, blocks, groups = demography, movement, ages
        labels = [f"{age}, {patch}" for age in ages for patch in patches]
    else:
        slow, blocks, groups = movement, demography, patches
        labels = [f"{age}, {patch}" for patch in patches for age in ages]
    return _two_scale(slow, blocks, k, labels, groups)


def season_model(
    fertility: Any,
    survival: Any,
    migration: Any,
    k: int,
    *,
    ages: Sequence[str] | None = None,
    seasons: Sequence[str] | None = None,
    patches: Sequence[str] | None = None,
) -> TwoScaleModel:
    """Build a model by age, season of birth and patch, with fast demography.

    An age class lasts one season, so a parent of age j born in season w gives birth in
    season j + w, counted round the year. Each patch's demography then cycles with the year
    (Sanz and Bravo de la Parra, 1999, section 5.2). States are ordered by patch, then age,
    then season.

    Parameters
    ----------
    fertility : array_like
        Of shape (ages, seasons, patches).
    survival : array_like
        Of shape (ages - 1, seasons, patches).
    migration : array_like
        One matrix for everyone, or an array of shape (ages, seasons, patches, patches).
    k : int
        The number of seasons between two migrations.
    ages, seasons, patches : sequence of str, optional
        Their names.

    Examples
    --------
    >>> model = ac.season_model(
    ...     np.full((2, 2, 2), 2 / 3), np.full((1, 2, 2), 0.5), [[0.9, 0.2], [0.1, 0.8]], k=10
    ... )
    >>> model.size, model.aggregate().labels
    (8, ('patch 1, phase 1', 'patch 1, phase 2', 'patch 2, phase 1', 'patch 2, phase 2'))
    """
    F, S = _vital_rates(fertility, survival, ("ages", "seasons", "patches"))
    n_ages, n_seasons, n_patches = F.shape
    if S[-1].any():
        raise ModelError(
            "survival has an open last age, whose members would lose track of the season. "
            f"Give {n_ages - 1} rows, one for each age but the last."
        )
    ages = _names(ages, n_ages, "age", "ages")
    seasons = _names(seasons, n_seasons, "season", "seasons")
    patches = _names(patches, n_patches, "patch", "patches")
    moves = _migration(migration, (n_ages, n_seasons), patches)
    states = np.arange(F.size).reshape(n_patches, n_ages, n_seasons).transpose(1, 2, 0)
    born = (np.arange(1, n_ages + 1)[:, None] + np.arange(n_seasons)) % n_seasons
    labels = [f"{a}, {s}, {p}" for p in patches for a in ages for s in seasons]
    slow = _movement(moves, states.reshape(-1, n_patches))
    return _two_scale(slow, _life_cycle(F, S, states, states[0][born]), k, labels, patches)


def activity_model(
    fertility: Sequence[Any],
    survival: Sequence[Any],
    switching: Sequence[Any],
    eps: float,
    *,
    ages: Sequence[str] | None = None,
    activities: Sequence[Sequence[str]] | None = None,
) -> PerturbedModel:
    """Build a Leslie model whose individuals switch quickly between activities.

    The matrix is ``(eps * L + (1 - eps) * I) @ P``, where P switches activities and L is the
    Leslie matrix in blocks (Bravo de la Parra, Auger and Sánchez, 1995, section 3).

    Parameters
    ----------
    fertility : sequence of array_like
        For each age, a matrix whose entry (i, j) counts offspring in activity i per parent
        in activity j. A vector gives one total per activity: offspring then take up the
        parent's activity or, if the two ages differ in their number of activities, are
        spread as at equilibrium.
    survival : sequence of array_like
        The same for the passage to the next age, for each age but the last.
    switching : sequence of array_like
        For each age, the probabilities of changing activity in one step. Columns sum to 1.
    eps : float
        The length of a step as a fraction of an age class, at most 1.
    ages : sequence of str, optional
        The names of the ages.
    activities : sequence of sequences of str, optional
        For each age, the names of its activities.

    Examples
    --------
    >>> switching = [[[0.7, 0.1], [0.3, 0.9]], [[0.5, 0.5], [0.5, 0.5]]]
    >>> model = ac.activity_model([[0, 0], [4, 2]], [[0.2, 0.6]], switching, eps=0.1)
    >>> model.aggregate().matrix
           age 1  age 2
    age 1  0.9    0.3
    age 2  0.05   0.9
    """
    blocks = [as_matrix(block, f"switching[{i}]") for i, block in enumerate(switching)]
    for i, block in enumerate(blocks):
        check_stochastic(block, f"switching[{i}]", rounded=RENORMALISE)
    sizes, n_ages = [len(block) for block in blocks], len(blocks)
    if (len(fertility), len(survival)) != (n_ages, n_ages - 1):
        raise ModelError(
            f"switching has {n_ages} ages, so fertility needs {n_ages} entries and survival "
            f"{n_ages - 1}, but they have {len(fertility)} and {len(survival)}."
        )
    if as_positive(eps, "eps") > 1:
        raise ModelError(
            f"eps is {eps:g}, but a step cannot outlast an age class. Use eps <= 1."
        )
    ends = np.cumsum([0, *sizes])
    require_dense((ends[-1], ends[-1]), "Use fewer ages or activities.")
    L, P = np.zeros((2, ends[-1], ends[-1]))
    for age, block in enumerate(blocks):
        now = slice(*ends[age : age + 2])
        P[now, now] = block
        L[: ends[1], now] = _passage(
            fertility[age], f"fertility[{age}]", len(block), blocks[0]
        )
        if age + 1 < n_ages:
            passage = _passage(
                survival[age], f"survival[{age}]", len(block), blocks[age + 1]
            )
            _check_survival(passage.sum(axis=0), f"survival[{age}]", 1 + 1e-12)
            L[ends[age + 1] : ends[age + 2], now] = passage
    ages = _names(ages, n_ages, "age", "ages")
    if activities is not None and len(activities) != n_ages:
        raise ModelError(f"activities needs one list of names for each of {n_ages} ages.")
    labels = [
        f"{age}, {name}"
        for i, (age, size) in enumerate(zip(ages, sizes, strict=True))
        for name in _names(
            activities and activities[i], size, "activity", f"activities[{i}]"
        )
    ]
    LP = L @ P
    return PerturbedModel(
        lambda eps: eps * LP + (1 - eps) * P, sizes, eps, labels=labels, groups=ages
    )


def renormalise(migration: Any) -> Any:
    """Scale the columns of rounded migration rates to sum to exactly 1.

    Parameters
    ----------
    migration : array_like, sparse array, or a sequence of them
        One matrix, or several. Every column must sum to within 0.02 of 1: a larger gap is
        not rounding, and is refused.

    Returns
    -------
    LabelledArray, sparse array or list
        A scaled copy of each matrix.

    Examples
    --------
    >>> ac.renormalise([[0.333, 0.5], [0.666, 0.5]]).round(6).tolist()
    [[0.333333, 0.5], [0.666667, 0.5]]
    """

    def scale(value: Any, name: str) -> Any:
        if _depth(value) > 2:
            return [scale(part, f"{name}[{i}]") for i, part in enumerate(value)]
        matrix, labels = as_operator(value, name), labels_of(value)
        sums = matrix.sum(axis=0)
        if np.abs(sums - 1).max() > ROUNDING_TOLERANCE or looks_transposed(matrix):
            check_stochastic(matrix, name)
        if sparse.issparse(matrix):
            return matrix @ sparse.diags_array(1 / sums)
        return LabelledArray(matrix / sums, labels, labels)

    return scale(migration, "migration")


def _depth(value: Any) -> int:
    """Count the axes of nested lists that may hold sparse matrices or be ragged."""
    if hasattr(value, "ndim"):
        return value.ndim
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else 0


def _names(given: Any, count: int, stem: str, name: str) -> tuple[str, ...]:
    return as_labels(given, count, name) or tuple(f"{stem} {i + 1}" for i in range(count))


def _same_order(
    found: Sequence[str] | None, patches: Sequence[str] | None, name: str
) -> None:
    if found and patches and tuple(found) != tuple(patches) and set(found) == set(patches):
        raise ModelError(
            f"{name} lists the patches as {list(found)}, not as {list(patches)}. "
            "Put them in the same order everywhere."
        )


def _check_survival(survival: Array, name: str, limit: Any) -> None:
    for index in np.argwhere(survival > limit)[:1]:
        raise ModelError(
            f"{name}: entry {index.tolist()} is {survival[tuple(index)]:g}, but a survival is "
            "a probability. Divide percentages by 100."
        )


def _vital_rates(
    fertility: Any, survival: Any, axes: tuple[str, ...]
) -> tuple[Array, Array]:
    """Check both tables, and give survival a last row: 0 unless the last class is open."""
    F, S = as_floats(fertility, "fertility"), as_floats(survival, "survival")
    if F.ndim != len(axes) or not F.size:
        raise ModelError(f"fertility must have shape ({', '.join(axes)}), not {F.shape}.")
    closed = (len(F) - 1, *F.shape[1:])
    if S.shape == closed or (len(F) == 1 and not S.size):
        S = np.concatenate([S.reshape(closed), np.zeros_like(F[:1])])
    if S.shape != F.shape:
        raise ModelError(
            f"survival has shape {S.shape}. Since fertility has shape {F.shape}, as "
            f"({', '.join(axes)}), it needs {closed}, or {F.shape} if the last age is open."
        )
    check_entries(F, "fertility")
    check_entries(S, "survival")
    limit = np.ones_like(S)
    limit[-2:] = OPEN_CLASS_LIMIT
    _check_survival(S, "survival", limit)
    return F, S


def _migration(
    value: Any, shape: tuple[int, ...], patches: Sequence[str], name: str = "migration"
) -> list[Operator]:
    """Return one checked matrix for each index of `shape`, in row-major order."""
    if _depth(value) > 2 and shape:
        if len(value) != shape[0] or _depth(value) != len(shape) + 2:
            raise ModelError(
                f"{name} must be one matrix, or have shape {(*shape, *[len(patches)] * 2)}: "
                f"one matrix for each {' and '.join(['age', 'season'][: len(shape)])}."
            )
        parts = (
            _migration(v, shape[1:], patches, f"{name}[{i}]") for i, v in enumerate(value)
        )
        return [matrix for part in parts for matrix in part]
    matrix = as_operator(value, name)
    if matrix.shape[0] != len(patches):
        raise ModelError(
            f"{name} covers {matrix.shape[0]} patches, but fertility has {len(patches)} on its "
            "last axis. Check that fertility has one row per age."
        )
    _same_order(labels_of(value), patches, name)
    check_stochastic(matrix, name, rounded=RENORMALISE)
    return [sparse.coo_array(matrix)] * int(np.prod(shape))


def _life_cycle(F: Array, S: Array, states: np.ndarray, newborn: np.ndarray) -> Operator:
    """Place the rates, given the number of each state and of the state of its offspring."""
    older = np.concatenate([states[1:], states[-1:]])
    where = (np.append(newborn, older), np.append(states, states))
    matrix = sparse.csr_array(
        (np.append(F, S), np.array(where, dtype=np.int32)), (F.size,) * 2
    )
    matrix.eliminate_zeros()
    return matrix


def _movement(moves: list[Operator], states: np.ndarray) -> Operator:
    """Place each migration matrix on the states in the matching row of `states`."""
    pairs = list(zip(moves, states.astype(np.int32), strict=True))
    rows = np.concatenate([numbers[move.row] for move, numbers in pairs])
    columns = np.concatenate([numbers[move.col] for move, numbers in pairs])
    data = np.concatenate([move.data for move in moves])
    return sparse.csr_array((data, (rows, columns)), (states.size,) * 2)


def _held(matrix: Operator) -> Operator:
    return matrix.toarray() if matrix.shape[0] <= DENSE_LIMIT else matrix


def _two_scale(
    slow: Operator, fast: Operator, k: int, labels: list[str], groups: Sequence[str]
) -> TwoScaleModel:
    process = FastProcess(fast, np.full(len(groups), len(labels) // len(groups)))
    return TwoScaleModel(
        _held(slow), process, k, labels=labels, groups=groups, conservative=False
    )


def _passage(value: Any, name: str, size: int, arrival: Array) -> Array:
    """Return the block of rates from an age with `size` activities to the age of `arrival`."""
    rates = as_floats(value, name)
    check_entries(rates, name)
    if rates.shape == (size,):
        return (
            np.diag(rates)
            if size == len(arrival)
            else np.outer(perron(arrival).right, rates)
        )
    if rates.shape != (len(arrival), size):
        raise ModelError(
            f"{name} has shape {rates.shape}. Give {size} rates, one per activity, or a matrix "
            f"of shape {(len(arrival), size)}."
        )
    return rates
