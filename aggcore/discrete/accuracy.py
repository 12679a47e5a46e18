"""How close the reduced growth rate is at a finite k, with guaranteed bounds on the full one.

The bounds are those of `iteration`. The first trial vector is the reduced eigenvector, lifted,
which is nearly the full one for large k. Weighting its image by the reduced reproductive values
gives the first-order correction.

References
----------
Sanz and Bravo de la Parra (1999), Math. Biosci. 157, 111-146, Proposition 4.5.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..checks import as_positive
from ..errors import ModelError, SolverError
from ..nonnegative.elimination import factorise
from ..nonnegative.graph import common_period
from ..nonnegative.iterative import VALUE_TOLERANCE
from ..reduction import Reduction
from ..results import Result
from .iteration import (
    NEGLIGIBLE,
    Bounds,
    matrix_bounds,
    ratio_bounds,
    widened,
)
from .step import Step
from .two_scale_step import TwoScaleStep

_LARGEST_K = 10**9


class Bounded:
    """What a result gains from bounds on a growth rate: a verdict, and rounding outwards."""

    lower: float
    upper: float

    @property
    def verdict(self) -> str:
        """Whether "growth" or "decline" is certain, or the bounds leave it "undecided"."""
        return verdict(self.lower - 1, self.upper - 1)

    def _rows(self) -> list[tuple[str, Any]]:
        rows = super()._rows()  # type: ignore[misc]
        return [*rows, ("verdict", self.verdict)]

    def _shown_rows(self) -> list[tuple[str, Any]]:
        bounds = {"lower": outward(self.lower, -1), "upper": outward(self.upper, 1)}
        return [(name, bounds.get(name, value)) for name, value in self._rows()]


#: A result that has a `lower` and an `upper` bound.
_Bounded = TypeVar("_Bounded", bound=Any)


class Accuracy(Bounded, Result):
    """The reduced growth rate, and what is certain about the full one.

    Attributes
    ----------
    k : int
        The number of fast steps that all of this holds for.
    estimate : float
        The reduced growth rate. Its error is of order ``alpha ** k``, or ``1 / k`` with
        ``deaths="spread"``.
    corrected : float
        The estimate with its first-order correction, whose error is of the order of
        that one's square. It equals `estimate` where the reduced growth rate is not a
        simple eigenvalue, since there is no such correction then.
    lower : float
        A guaranteed lower bound on the full growth rate, round-off included.
    upper : float
        The upper bound.

    Examples
    --------
    >>> P1, P2 = [[0.4, 1.2], [0.5, 0]], [[0.2, 4], [0.2, 0]]
    >>> M = [[0.7, 0, 0.2, 0], [0, 0.9, 0, 0.4], [0.3, 0, 0.8, 0], [0, 0.1, 0, 0.6]]
    >>> accuracy = ac.TwoScaleModel(M, [P1, P2], k=40).accuracy()
    >>> accuracy.verdict, f"{accuracy.upper - accuracy.lower:.1e}"
    ('decline', '2.4e-05')
    """

    k: int
    estimate: float
    corrected: float
    lower: float
    upper: float

    @property
    def error_bound(self) -> float:
        """The length of the shortest interval that holds the estimate and both bounds."""
        return max(self.upper, self.estimate) - min(self.lower, self.estimate)


def verdict(lower: float, upper: float) -> str:
    """Name what bounds on the rate of increase decide."""
    if lower > 0:
        return "growth"
    return "decline" if upper < 0 else "undecided"


def outward(bound: float, direction: int) -> float:
    """Round a bound to 6 significant digits so that it is still a bound."""
    if not 1e-290 < bound < math.inf:
        return bound
    unit = 10.0 ** (math.floor(math.log10(bound)) - 5)
    return direction * math.ceil(direction * bound / unit) * unit


def measure_accuracy(step: TwoScaleStep) -> Accuracy:
    """Apply the full model once to the lifted eigenvector, and read off the bounds."""
    reduction, perron, estimate = step.reduction, step.reduced.perron, step.reduced.radius
    x, weights = reduction.advance(perron.right), reduction.worth(perron.left)
    # States with no reproductive value cannot raise the growth rate, only lower the bound.
    trials = [x] if weights.all() else [x, x * (weights > 0)]
    if not x.min() > NEGLIGIBLE * x.max():
        trials += _positive_trials(reduction, step.reduced)
    with np.errstate(all="ignore"):
        X = np.nan_to_num(np.column_stack(trials) / [v.max() for v in trials])
        X[X < NEGLIGIBLE] = 0
        image = step @ X
    lowers, uppers = zip(*map(ratio_bounds, X.T, image.T), strict=True)
    simple = perron.unique and estimate > 0
    corrected = weights @ image[:, 0] / (weights @ X[:, 0]) if simple else estimate
    slack = 1 + step.round_off()
    return Accuracy(
        step.k, estimate, float(corrected), max(lowers) / slack, min(uppers) * slack
    )


def close_bounds(best: _Bounded, attempts: Iterator[Bounds], tolerance: float) -> _Bounded:
    """Try ever costlier bounds, until those of a result are this close or none are left."""
    while best.upper - best.lower > tolerance and (bounds := next(attempts, None)):
        lower, upper = bounds
        best = replace(best, lower=max(best.lower, lower), upper=min(best.upper, upper))
    return best


def within(
    tolerance: float, best: _Bounded, attempts: Iterator[Bounds], round_off: float, k: int
) -> _Bounded:
    """Tighten a result's bounds to the user's tolerance, or raise an error that says why not."""
    tolerance = as_positive(tolerance, "tolerance")
    best = close_bounds(best, attempts, max(tolerance, 3 * round_off * best.lower))
    if (width := best.upper - best.lower) <= tolerance:
        return best
    cause = f"round-off over k = {k} fast steps"
    if width > max(VALUE_TOLERANCE, 4 * round_off) * best.upper:
        cause = "inverse iteration did not converge, which"
    raise SolverError(
        f"tolerance is {tolerance:g}, but {cause} keeps the bounds {width:.2g} apart. "
        f"Ask for {2 * width:.1g} or more."
    )


def step_bounds(step: TwoScaleStep) -> Iterator[Bounds]:
    """Yield ever costlier bounds on a step's radius, each widened for round-off."""
    yield from widened(step.matrix_free_bounds(), step.round_off())
    yield from widened(matrix_bounds(step.matrix), step.round_off(formed=True))


def _positive_trials(reduction: Reduction, reduced: Step) -> list[Array]:
    """Return positive vectors for the upper bound, where the eigenvector has zeros.

    Each solves (mu - M A^k) z = 1 for some mu above the estimate. The auxiliary system
    multiplies it by less than mu, and the best mu depends on k, so a range is tried.
    """
    ones = np.ones(reduction.M.shape[0])
    matrix, start = sparse.csr_array(reduced.matrix), reduction.restrict(ones)
    trials, rate = [ones], reduced.radius
    for gap in 10.0 ** np.arange(1, -15, -1):
        shifted = (rate + gap * (rate or 1)) * sparse.eye_array(reduced.size) - matrix
        try:
            y = np.abs(factorise(shifted).solve(start))
        except RuntimeError:  # Singular to working precision, as is every smaller gap.
            break
        if np.isfinite(y).all():
            trials.append(ones + reduction.advance(y))
    return trials


def search_k(step: TwoScaleStep, tolerance: float) -> int:
    """Step k upwards until the bounds meet the tolerance, then bisect the last stride."""
    tolerance = as_positive(tolerance, "tolerance")
    measure_accuracy(step)  # This refuses a model that has no reduction.
    modes = step.fast.modes
    period = common_period(modes.period)
    least = (step.k - 1) % period + 1
    best, failed, index = (math.inf, least), -1, 0
    reason = (
        f"The search stops at k = {_LARGEST_K:,}. The fast process settles too slowly; "
        "see report(), and use the full model."
    )

    def bound(index: int) -> float:
        return measure_accuracy(replace(step, k=least + index * period)).error_bound

    while (k := least + index * period) <= max(_LARGEST_K, least):
        try:
            trial = replace(step, k=k)
            accuracy = measure_accuracy(trial)
        except SolverError:  # A fast block that grows overflows in the end.
            break
        if accuracy.error_bound <= tolerance:
            while index - failed > 1:
                middle = (index + failed) // 2
                if bound(middle) <= tolerance:
                    index = middle
                else:
                    failed = middle
            return least + index * period
        best = min(best, (accuracy.error_bound, k))
        lasting = modes.radius.max() > 1 - 1e-12
        if lasting and trial.round_off() * accuracy.lower > tolerance:
            reason = (
                f"From k = {k} on, the allowance for round-off alone exceeds it. "
                "Ask for a larger tolerance."
            )
            break
        failed, index = index, index + max(1, (index - 32) // 4)
    if step.reduced.radius == 0:
        reason = "The population dies out in finitely many steps, so no k changes its fate."
    elif (radius := modes.radius.max()) > 1 + 1e-12:
        reason = (
            f"fast[{modes.block[np.argmax(modes.radius)]}] has spectral radius {radius:.6g}, "
            "so the growth rate grows with k, and its absolute error can too. Ask for a "
            "larger tolerance, or divide the fast blocks by that radius."
        )
    raise ModelError(
        f"No k was found at which the bounds guarantee the tolerance {tolerance:g}. The best "
        f"was {best[0]:.2g}, at k = {best[1]}. {reason}"
    )
