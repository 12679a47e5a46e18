"""What can be checked of a function of time, and of the limit declared for it."""

import warnings
from collections.abc import Callable

import numpy as np

from ..checks import Array
from ..errors import ModelError, ModelWarning
from ..nonnegative.graph import is_primitive
from .ergodicity_patterns import step_pattern
from .matrix import MatrixModel

#: The step at which a function is compared with its declared limit.
_LATE = 500


def _probe(size: int) -> Array:
    """Return a positive vector with no pattern, on which different matrices differ."""
    return (2 + np.sin(np.arange(1.0, size + 1) ** 2)) / (3 * size)


def require_repeatable(first: MatrixModel, second: MatrixModel) -> None:
    """Refuse a function that gave these two environments for step 0, if they differ."""
    if first is second:
        return
    a, b = (model._step(_probe(model.size)) for model in (first, second))
    if a.shape != b.shape or not np.allclose(a, b, rtol=1e-12, atol=0):
        raise ModelError(
            "environments(0) gave two different results when called twice. Draw any random "
            "rates beforehand and look them up by n, or use StochasticModel."
        )


def check_limit(environment: Callable[[int], MatrixModel], limit: MatrixModel) -> None:
    """Refuse a limit that does not fix the long run, and warn if the function is far off."""
    if not is_primitive(step_pattern(limit)):
        raise ModelError(
            "The limit is not primitive, so the long run can depend on the whole history. "
            "Use growth_factors() and project(), or ask the limit itself."
        )
    probe = _probe(limit.size)
    try:
        late, settled = environment(_LATE)._step(probe), limit._step(probe)
    except (LookupError, ArithmeticError):  # A table of years may end sooner.
        return
    if (gap := np.abs(late - settled).sum()) > 0.01 * settled.sum():
        warnings.warn(
            f"environments({_LATE}) still differs from limit by {gap / settled.sum():.0%}. "
            "This result is that of the limit: check that the function converges to it.",
            ModelWarning,
            stacklevel=4,
        )
