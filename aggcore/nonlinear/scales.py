"""The size of each variable, found so that it changes with that variable's units alone.

Tolerances, samples and difference steps are all relative to these sizes. A variable that is
not 0 is its own measure. For one that is 0 the dynamics supply a size, the lesser of

- the amount of it that changes some rate appreciably, and
- the amount that its own rate adds while the other variables change appreciably.
"""

from contextlib import suppress

import numpy as np

from ..arrays import Array, Indices
from ..errors import SolverError
from .functions import Field

#: Sizes are sought between 10 to the minus this power and 10 to this power.
_DECADES = 40


def nudged(x: Array) -> Array:
    """Lower each entry by a different 1 to 3%, so that rates do not cancel by chance."""
    return x * (0.98 + 0.01 * np.sin(np.arange(1.0, x.size + 1) ** 2))


def scale_of(x: Array, *rates: Field, span: float = np.inf, unknown: float = 1.0) -> Array:
    """Return a positive size for each variable, given the processes that act on the state.

    `span` is the time for which they act. A variable that none of them touches gets `unknown`.
    """
    scale, state = np.abs(x), nudged(x)
    while (zeros := np.flatnonzero(scale == 0)).size:
        found = np.full(x.size, np.inf)
        for rate in rates:
            with suppress(SolverError):
                found[zeros] = np.minimum(found[zeros], _sizes(rate, state, zeros, span))
        known = np.isfinite(found)
        if known.any():
            scale[known], state[known] = found[known], nudged(found)[known]
        else:  # One such variable may still set the size of those that it is linked with.
            scale[zeros[0]] = unknown
            state[zeros[0]] = np.nan_to_num(unknown)
    return scale


def _sizes(rate: Field, x: Array, zeros: Indices, span: float) -> Array:
    """Return a size for each of the variables that are 0, or infinity where there is none."""
    change = rate(x)
    speed = np.abs(change[x != 0] / x[x != 0]).max(initial=1 / span)
    added = np.abs(change[zeros]) / speed if speed else np.zeros(zeros.size)
    affects_rates = [_size_that_matters(rate, x, change, j) for j in zeros]
    return np.minimum(affects_rates, np.where(added > 0, added, np.inf))


def _size_that_matters(rate: Field, x: Array, change: Array, j: int) -> float:
    """Bisect for the amount of variable j that moves some non-zero rate by half of itself."""

    def matters(decade: float) -> bool:
        trial = x.copy()
        trial[j] = 10.0**decade
        try:
            moved = np.abs(rate(trial) - change) > np.abs(change) / 2
        except SolverError:  # So much of it leaves the range where the model holds.
            return True
        return bool(moved[change != 0].any())

    low, high = -float(_DECADES), float(_DECADES)
    while high - low > 0.2:
        middle = (low + high) / 2
        low, high = (low, middle) if matters(middle) else (middle, high)
    return 10.0**low if max(-low, high) < _DECADES else np.inf
