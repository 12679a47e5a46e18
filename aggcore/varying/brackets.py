"""Bounds on growth in a changing environment, from a lower and an upper reduced model."""

from collections.abc import Sequence
from typing import Any

from ..arrays import EPS
from ..discrete.accuracy import Bounded, verdict, within
from ..discrete.brackets import brackets
from ..discrete.iteration import widened
from ..discrete.step import Step
from ..discrete.two_scale_step import TwoScaleStep
from ..nonnegative.iterative import VALUE_TOLERANCE
from ..results import Result
from .periodic import EnvironmentCycle


class GrowthBounds(Bounded, Result):
    """The reduced growth rate in a changing environment, and bounds on the full one.

    In a cycle all three are factors per step, and the bounds are guaranteed. In a random
    environment they are on the log scale. Each is then simulated, on the same paths, so the
    bounds hold up to an error of their own.

    Attributes
    ----------
    estimate : float
        The reduced model's rate.
    lower : float
        A lower bound on the full model's.
    upper : float
        An upper bound on it.
    stderr : float or None
        In a random environment, the largest standard error of those three.

    Examples
    --------
    >>> moves = [[[0.7, 0.2], [0.3, 0.8]]]
    >>> years = [ac.TwoScaleModel(np.diag(rates), moves, 6) for rates in ([2, 1], [0.5, 0.8])]
    >>> ac.TimeVaryingModel(years).accuracy().verdict
    'decline'
    """

    estimate: float
    lower: float
    upper: float
    stderr: float | None = None

    @property
    def verdict(self) -> str:
        """Whether the bounds show "growth" or "decline", with 2 standard errors to spare."""
        if self.stderr is None:
            return super().verdict
        return verdict(self.lower - 2 * self.stderr, self.upper + 2 * self.stderr)

    def _rows(self) -> list[tuple[str, Any]]:
        return [(name, value) for name, value in super()._rows() if value is not None]

    def _shown_rows(self) -> list[tuple[str, Any]]:
        if self.stderr is not None:
            return [("scale", "log growth per step"), *self._rows()]
        return super()._shown_rows()


def periodic_bounds(
    steps: Sequence[TwoScaleStep], estimate: float, tolerance: float | None
) -> GrowthBounds:
    """Bound the growth per step of a list of environments that repeats."""
    pairs = [(n, (n + 1) % len(steps)) for n in range(len(steps))]
    lower, upper = (
        EnvironmentCycle(list(map(Step, side))).growth_rate
        for side in brackets(steps, pairs)
    )
    # The allowance is for the error of the small models' own spectral radii.
    found = GrowthBounds(
        estimate, lower * (1 - VALUE_TOLERANCE), upper * (1 + VALUE_TOLERANCE)
    )
    if tolerance is None:
        return found
    round_off = max(step.round_off() for step in steps) + 2 * EPS * steps[0].size
    attempts = widened(EnvironmentCycle(steps).bounds(), round_off)
    return within(tolerance, found, attempts, round_off, max(step.k for step in steps))
