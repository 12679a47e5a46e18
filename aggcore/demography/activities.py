"""Leslie models whose individuals switch quickly between activities."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import as_floats, as_matrix, as_positive, check_entries, check_stochastic
from ..discrete.perturbed import PerturbedModel
from ..errors import ModelError
from ..labels import as_list, labels_of, require_order
from ..memory import require_dense
from ..nonnegative.spectrum import perron
from .age_labels import check_age_rows
from .rates import as_names, check_survival


def activity_model(
    fertility: Sequence[ArrayLike],
    survival: Sequence[ArrayLike],
    switching: Sequence[ArrayLike],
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
    check_age_rows(fertility, "fertility", confirmed=ages is not None)
    check_age_rows(survival, "survival", confirmed=ages is not None)
    fertility, survival = _by_age(fertility, "fertility"), _by_age(survival, "survival")
    switching = _by_age(switching, "switching")
    blocks = [as_matrix(block, f"switching[{i}]") for i, block in enumerate(switching)]
    for i, block in enumerate(blocks):
        check_stochastic(block, f"switching[{i}]")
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
    L, F, P = np.zeros((3, ends[-1], ends[-1]))
    for age, block in enumerate(blocks):
        now = slice(*ends[age : age + 2])
        P[now, now] = block
        F[: ends[1], now] = _passage(
            fertility[age], f"fertility[{age}]", len(block), blocks[0]
        )
        if age + 1 < n_ages:
            passage = _passage(
                survival[age], f"survival[{age}]", len(block), blocks[age + 1]
            )
            check_survival(passage.sum(axis=0), f"survival[{age}]", 1 + 1e-12)
            L[ends[age + 1] : ends[age + 2], now] = passage
    ages = as_names(ages, n_ages, "age", "ages")
    if activities is not None and len(activities) != n_ages:
        raise ModelError(f"activities needs one list of names for each of {n_ages} ages.")
    labels: list[str] = []
    for i, stem in enumerate(ages):
        given = None if activities is None else activities[i]
        named = as_names(given, sizes[i], "activity", f"activities[{i}]")
        parts = [switching[i], fertility[i], *survival[i : i + 1]]
        for one, other in combinations([named, *map(labels_of, parts)], 2):
            require_order(other, one, f"A table of {stem}")
        labels += [f"{stem}, {name}" for name in named]
    FP, LP = F @ P, (L + F) @ P
    return PerturbedModel(
        partial(_between, P, LP),
        sizes,
        eps,
        labels=labels,
        groups=ages,
        births=partial(_between, 0 * P, FP),
    )


def _between(start: Array, end: Array, eps: float) -> Array:
    return eps * end + (1 - eps) * start


def _by_age(table: Any, name: str) -> list[ArrayLike]:
    """Return the entry of each age, which in a DataFrame is a row."""
    if hasattr(table, "iterrows"):
        return [row for _, row in table.iterrows()]
    return as_list(table, name, "entries, one per age")


def _passage(value: ArrayLike, name: str, size: int, arrival: Array) -> Array:
    """Return the block of rates from an age with `size` activities to the age of `arrival`."""
    rates = as_floats(value, name)
    check_entries(rates, name)
    if rates.shape == (size,):
        if size == len(arrival):
            return np.diag(rates)
        return np.outer(perron(arrival).right, rates)
    if rates.shape != (len(arrival), size):
        raise ModelError(
            f"{name} has shape {rates.shape}. Give {size} rates, one per activity, or a matrix "
            f"of shape {(len(arrival), size)}."
        )
    return rates
