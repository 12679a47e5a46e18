"""Decide from their patterns whether all long products of some matrices are positive."""

import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..arrays import Operator
from ..errors import SolverError
from ..results import Result
from .graph import is_primitive
from .patterns import incidence

#: The search can be exponential in the number of states, so it stops at this many sets.
_MOST_SETS = 50_000


class ErgodicSet(Result):
    """Whether every long enough product of the environments' matrices is positive.

    The result is true or false in an ``if``.

    Attributes
    ----------
    holds : bool
        The verdict, which is exact.
    reason : str
        Why.
    witness : tuple of int
        If the verdict is negative, environments that never give a positive product when
        they are repeated in this order.

    Examples
    --------
    Each of these matrices is primitive, but their product is triangular.

    >>> verdict = ac.StochasticModel([[[1, 1], [1, 0]], [[0, 1], [1, 1]]]).ergodic_set()
    >>> bool(verdict), sorted(verdict.witness)
    (False, [0, 1])
    """

    holds: bool
    reason: str
    witness: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return self.holds

    def _shown_rows(self) -> list[tuple[str, object]]:
        return self._rows()[:2]


def decide_ergodic_set(matrices: Sequence[Operator]) -> ErgodicSet:
    """Test checked matrices of one size."""
    patterns = list(map(incidence, matrices))
    if is_primitive(reduce(operator.mul, patterns)):
        return ErgodicSet(
            True, "The entries that are always positive form a primitive matrix."
        )
    for e, pattern in enumerate(patterns):
        if not is_primitive(pattern):
            return ErgodicSet(False, f"Environment {e} is not primitive.", (e,))
    if cycle := _find_cycle(patterns):
        reason = f"Repeating the environments {list(cycle)} never gives a positive product."
        return ErgodicSet(False, reason, cycle)
    return ErgodicSet(
        True, "From any one state, every run of environments fills all states."
    )


def _find_cycle(patterns: Sequence[Operator]) -> tuple[int, ...]:
    """Find environments that bring some set of occupied states, short of all, back to itself.

    No pattern has a zero row, so a full set stays full. There are finitely many others, so
    without such a cycle every start fills all states within a bounded time.
    """
    size = patterns[0].shape[0]
    cleared = {np.ones(size, dtype=bool).tobytes()}
    for state in range(size):
        # The trail of the depth-first search: each set, and the environment tried from it.
        trail = {(np.arange(size) == state).tobytes(): -1}
        while trail:
            key = next(reversed(trail))
            trail[key] += 1
            if trail[key] == len(patterns):
                cleared.add(trail.popitem()[0])
                continue
            image = (patterns[trail[key]] @ np.frombuffer(key, dtype=bool)).tobytes()
            if image in trail:
                return tuple(trail.values())[list(trail).index(image) :]
            if image not in cleared:
                trail[image] = -1
            if len(cleared) + len(trail) > _MOST_SETS:
                raise SolverError(
                    f"The ergodic-set test is undecided after {_MOST_SETS:,} sets of states. "
                    "Test the aggregated model instead."
                )
    return ()
