"""Exact aggregation: merge any states of a matrix A, and keep its growth rate.

Let B spread each group over its states as the stable structure v does, and let C add each group
up. Then B C v = v, so C A B has the eigenvector C v with the same eigenvalue (Hooley 2000). If C
counts each state at its reproductive value relative to its group's mean, the reproductive values
and the elasticities carry over too (Bienvenu et al. 2017).

Unlike a reduction by time scales, this B is computed from all of A. So the small matrix describes
the model as it stands, and cannot say what changing a rate would do.

References
----------
Hooley (2000), Collapsed matrices with (almost) the same eigenstuff, College Math. J. 31, 297-299.
Bienvenu, Akcay, Legendre and McCandlish (2017), Theor. Popul. Biol. 115, 69-80.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import (
    Array,
    Indices,
    Operator,
    Sparse,
    diagonal,
    nonzero,
    ratio,
    require_finite,
)
from ..errors import ModelError
from ..labels import Labels, as_list, in_order, labels_of
from ..nonnegative.elimination import factorise
from ..nonnegative.iterative import VALUE_TOLERANCE
from ..reduction import Reduction
from .step import ProjectedStep, Step


def as_grouping(
    groups: object, size: int, labels: Labels
) -> tuple[Indices, tuple[str, ...]]:
    """Return each state's group as a number, and the groups' names in order of appearance."""
    given = labels_of(groups)
    if isinstance(groups, Mapping):
        given, groups = tuple(map(str, groups)), groups.values()
    wanted = f"names, one for each of the {size} states"
    each = np.array([str(name) for name in as_list(groups, "groups", wanted)])
    if each.size != size:
        raise ModelError(f"groups must be a list of {wanted}, but has {each.size}.")
    each = in_order(each, given, labels, "groups")
    number = {name: i for i, name in enumerate(dict.fromkeys(each.tolist()))}
    return np.array([number[name] for name in each]), tuple(number)


def collapse(step: Step, group: Indices, by_value: bool) -> tuple[Step, Reduction]:
    """Return the merged step, and its B and C, for these groups, by count or by value."""
    v, u = np.array(step.perron.right), np.asarray(step.perron.left)
    G = sparse.csr_array((np.ones(step.size), (group, np.arange(step.size))))
    if step.perron.value == 0:
        v = _latest_states(step.matrix, group)
    elif (empty := np.flatnonzero((G @ v)[group] == 0)).size:
        A = sparse.csr_array(step.matrix)
        v[empty] = _empty_group_weights(A[empty][:, empty], step.perron.value)
    B = (G @ diagonal(v / (G @ v)[group])).T.tocsr()
    C = G @ diagonal(ratio(u, (B.T @ u)[group], 1)) if by_value else G
    merged = ProjectedStep(step, C, B)
    # A step that avoids forming its matrix may give Perron vectors whose tiny entries are
    # inaccurate. If that has raised the growth rate, start again from the formed matrix.
    if type(step) is not Step and merged.radius > step.perron.value * (1 + VALUE_TOLERANCE):
        return collapse(Step(step.matrix, step.births), group, by_value)
    # No fast step is taken, and M is not formed, so T and M are both the identity.
    T, M = diagonal(np.ones(merged.size)), diagonal(np.ones(step.size))
    return merged, Reduction(B, C, T, M, 0)


def _latest_states(A: Operator, group: Indices) -> Array:
    """Mark the states of each group that are the last to empty, in a population that dies out.

    They lead only to groups that empty later still, so the merged population dies out too.
    """
    occupied: Any = np.ones(group.size, dtype=bool)
    latest = np.ones(group.size)
    while (occupied := nonzero(A) @ occupied).any():
        group_occupied = np.isin(group, group[occupied])
        latest[group_occupied] = occupied[group_occupied]
    return latest


def _empty_group_weights(A: Sparse, radius: float) -> Array:
    """Weigh the states of groups that the stable structure leaves empty.

    Equal weights could raise the growth rate. These solve (mu - A) z = 1 for a mu just above
    it, so A z <= mu z, and the merged groups cannot grow faster than mu.
    """
    ones = np.ones(A.shape[0])
    mu = radius * (1 + 1e-12)
    z = np.abs(factorise(diagonal(mu * ones) - A).solve(ones))
    problem = "groups merges too long a chain of states that die out. Leave them out."
    return require_finite(z, problem)


def is_perfect(step: Step, C: Sparse, merged: Operator) -> bool:
    """Tell whether C A = (C A B) C, so that the totals are right from every start."""
    CA, AC = sparse.csr_array(step.backwards(C.T.tocsr()).T), sparse.csr_array(merged @ C)
    return bool((abs(CA - AC) - 1e-10 * (CA + AC)).max() <= 0)
