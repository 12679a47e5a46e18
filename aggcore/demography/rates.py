"""Check tables of vital rates and migration, and mend rates that were rounded for print."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, MatrixLike, Operator, Sparse
from ..checks import (
    SUM_TOLERANCE,
    as_floats,
    as_operator,
    check_entries,
    check_stochastic,
    is_rounded,
    looks_transposed,
)
from ..discrete.fast_process import FastProcess, as_fast_process
from ..errors import ModelError
from ..labels import as_labels, labels_of, require_order
from ..results import LabelledArray
from .age_labels import check_age_rows, row_labels, warn_of_ages

#: An open last class pools many ages, so a life table can put its survivorship above 1.
OPEN_CLASS_LIMIT = 1.1


def renormalise(
    migration: MatrixLike | Sequence[MatrixLike],
) -> LabelledArray | Sparse | list:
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
        if depth(value) > 2:
            return [scale(part, f"{name}[{i}]") for i, part in enumerate(value)]
        matrix, labels = as_operator(value, name), labels_of(value)
        sums = matrix.sum(axis=0)
        if not is_rounded(np.abs(sums - 1).max()) or looks_transposed(matrix):
            check_stochastic(matrix, name)
        if sparse.issparse(matrix):
            return matrix @ sparse.diags_array(1 / sums)
        return LabelledArray(matrix / sums, labels, labels)

    return scale(migration, "migration")


def depth(value: object) -> int:
    """Count the axes of nested lists that may hold sparse matrices or be ragged."""
    if hasattr(value, "ndim"):
        return value.ndim
    return 1 + depth(value[0]) if isinstance(value, list | tuple) and value else 0


def as_names(given: object, count: int, stem: str, name: str) -> tuple[str, ...]:
    """Return the given names, or number them from 1."""
    return as_labels(given, count, name) or tuple(f"{stem} {i + 1}" for i in range(count))


def check_patch_order(patches: Sequence[str], **tables: object) -> None:
    """Refuse tables, or lists of them, that put the same patches in different orders."""
    orders = {tuple(patches)}

    def check(table: Any, name: str) -> None:
        if depth(table) > 2 and type(table) is not np.ndarray:
            for i, part in enumerate(table):
                check(part, f"{name}[{i}]")
        elif found := labels_of(table):
            for order in orders:
                require_order(found, order, name)
                places = {patch.casefold().strip(): i for i, patch in enumerate(order)}
                keys = [patch.casefold().strip() for patch in found]
                if any(places.get(key, i) != i for i, key in enumerate(keys)):
                    raise ModelError(
                        f"{name} has the patches {list(found)}, not {list(order)}. Give them "
                        "the same names, in the same order, everywhere."
                    )
            orders.add(tuple(found))

    for name, table in tables.items():
        check(table, name)


def check_survival(survival: Array, name: str, limit: Array | float) -> None:
    """Refuse survivals above the limit."""
    if (above := np.argwhere(survival > limit)).size:
        index = above[0]
        raise ModelError(
            f"{name}: entry {index.tolist()} is {survival[tuple(index)]:g}, but a survival is "
            "a probability. Divide percentages by 100."
        )


def as_vital_rates(
    fertility: Any, survival: Any, ages: object, axes: tuple[str, ...]
) -> tuple[Array, Array, tuple[str, ...]]:
    """Check both tables and name the ages. Survival gets a last row: 0 unless it is open."""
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
    check_survival(S, "survival", limit)
    confirmed, ages = ages is not None, as_names(ages, len(F), "age", "ages")
    first, second = (
        list(map(str, table.index)) if hasattr(table, "iloc") else []
        for table in (fertility, survival)
    )
    require_order(first, ages, "fertility")
    for order in (first, ages):
        require_order(second, order[: len(second)], "survival")
    check_age_rows(fertility, "fertility", confirmed)
    check_age_rows(survival, "survival", confirmed=True)
    if rows := row_labels(fertility):
        warn_of_ages(ages if confirmed else rows, "fertility", confirmed)
    return F, S, ages


def as_migration(
    value: Any, shape: tuple[int, ...], patches: Sequence[str], conservative: bool = True
) -> FastProcess:
    """Return one checked block for each index of `shape`, in row-major order."""
    named = dict(_by_class(value, shape, len(patches), "migration"))
    blocks = list(named.values())
    with suppress(ModelError):  # All are checked together. Anything amiss is named below.
        moves = as_fast_process(blocks * (math.prod(shape) // len(blocks)), "migration")
        if (moves.sizes == len(patches)).all() and moves.sum_gaps(0).max() <= SUM_TOLERANCE:
            return moves
    for name, block in named.items():
        _check_moves(as_operator(block, name), name, len(patches), conservative)
    return as_fast_process(blocks * (math.prod(shape) // len(blocks)), "migration")


def _by_class(
    value: Any, shape: tuple[int, ...], patches: int, name: str
) -> Iterator[tuple[str, Any]]:
    """Yield the name and the matrix of each class, or the one matrix that serves all."""
    if depth(value) <= 2 or not shape:
        yield name, value
    elif len(value) != shape[0] or depth(value) != len(shape) + 2:
        raise ModelError(
            f"{name} must be one matrix, or have shape {(*shape, patches, patches)}: "
            f"one matrix for each {' and '.join(['age or stage', 'season'][: len(shape)])}."
        )
    else:
        for i, part in enumerate(value):
            yield from _by_class(part, shape[1:], patches, f"{name}[{i}]")


def _check_moves(matrix: Operator, name: str, patches: int, conservative: bool) -> None:
    if matrix.shape[0] != patches:
        raise ModelError(
            f"{name} covers {matrix.shape[0]} patches, but the vital rates have {patches}. "
            "Check that a table of rates has one row per age and one column per patch."
        )
    lossy = matrix.sum(axis=0).max() <= 1 + SUM_TOLERANCE
    if conservative or not lossy:
        hint = " If some die on the way, pass conservative=False." if lossy else ""
        check_stochastic(matrix, name, hint=hint)
