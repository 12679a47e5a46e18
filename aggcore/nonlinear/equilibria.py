"""Equilibria of maps and of differential equations, and their stability."""

from contextlib import suppress

import numpy as np

from ..arrays import Array, frozen
from ..errors import SolverError
from ..labels import Labels, labels_of
from ..results import Frame, LabelledArray, Result, frame, listing
from .calculus import jacobian
from .conserved import annihilators, chart, sample
from .functions import Field
from .scales import scale_of
from .thresholds import CONVERGED, NEGLIGIBLE, ROUND_OFF, SMALL_ENTRY


class Equilibrium(Result):
    """A fixed point of a map, or an equilibrium of a differential equation.

    Attributes
    ----------
    state : ndarray
        Where it is.
    eigenvalues : ndarray
        Those of the Jacobian there, the one that decides stability first. Each total that
        the model conserves would add one on the boundary, and these are left out.
    stability : str
        ``"stable"``, ``"unstable"``, or ``"non-hyperbolic"`` when the first eigenvalue is
        on the boundary to within its numerical error and so decides nothing.

    Examples
    --------
    >>> point = ac.MapModel(lambda x: 2.5 * x * (1 - x)).fixed_point(0.5)
    >>> point
    Equilibrium
    state        [0.6]
    eigenvalues  [-0.5]
    stability    stable
    >>> point.stable
    True
    """

    state: Array
    eigenvalues: np.ndarray
    stability: str

    @property
    def stable(self) -> bool:
        """Whether the eigenvalues show it to be asymptotically stable."""
        return self.stability == "stable"

    def to_frame(self) -> Frame:
        """Convert to a DataFrame with one row per state, and the eigenvalues listed beside them."""
        conserved = self.state.size - self.eigenvalues.size
        values = np.append(self.eigenvalues, [np.nan] * conserved)
        columns = {"state": np.asarray(self.state), "eigenvalues": values}
        return frame(columns | {"stability": self.stability}, labels_of(self.state))


def spectrum(matrix: Array, discrete: bool) -> tuple[np.ndarray, float]:
    """Return the eigenvalues, least stable first, and that one's margin of stability.

    For a map, `matrix` is the Jacobian minus the identity, the eigenvalues are the
    Jacobian's, and the margin is 1 minus a modulus. Otherwise it is minus a real part.
    """
    values = np.linalg.eigvals(matrix)
    if discrete:
        values = values + 1
    if not values.imag.any():  # From version 2.5, NumPy gives real eigenvalues as complex.
        values = values.real
    margins = 1 - np.abs(values) if discrete else -values.real
    order = np.lexsort((-values.imag, margins))
    return values[order], float(margins[order[0]])


def _polish(residual: Field, slope: Field, z: Array) -> Array:
    """Refine z by plain Newton steps, or return z unchanged if they do not converge.

    SciPy's root finder only takes steps that lower the residual. In a stiff system the fast terms
    dominate the residual, so that search can stall short of the root.
    """
    point, previous = z, np.inf
    with suppress(SolverError, np.linalg.LinAlgError):
        for _ in range(20):
            step = np.linalg.solve(slope(point), residual(point))
            size = np.abs(step / np.maximum(np.abs(point), 1)).max()
            if not ROUND_OFF < size < previous:
                return point if size < CONVERGED else z
            point, previous = point - step, size
    return z


def _difference_scales(residual: Field, z: Array) -> Array:
    """Return a scale for each variable, from which to size its finite-difference step at z.

    An entry at or near 0 gives no hint of a suitable step. For each such entry, ever smaller scales
    are tried until doubling the step no longer changes that column of the Jacobian.
    """
    scales, unknown = np.ones(z.size), np.abs(z) < SMALL_ENTRY
    for trial in 100.0 ** -np.arange(10):
        if not unknown.any():
            break
        near, far = (jacobian(residual, z, np.full(z.size, trial), s) for s in (1, 2))
        agree = np.abs(near - far).max(axis=0) < CONVERGED * np.abs(near).max(axis=0)
        scales[unknown & agree] = trial
        unknown &= ~agree
    return scales


@np.errstate(all="ignore")
def find_equilibrium(
    change: Field, guess: Array, labels: Labels, *, discrete: bool
) -> Equilibrium:
    """Solve ``change(x) = 0`` near a guess, within the totals that `change` conserves.

    For a map, `change` is ``step(x) - x``.
    """
    change(guess)
    scale, totals = scale_of(guess, change), np.zeros((0, guess.size))
    with suppress(SolverError):
        changes = sample(lambda x, _=0: change(x), guess, scale)[1]
        totals = annihilators(changes, scale, discrete) if changes.any() else totals
    free, along, within = chart(totals, scale)
    base = along @ totals @ guess
    failure = f"No equilibrium was found from the guess {listing(guess)}"

    def free_change(w: Array) -> Array:
        return change(base + within @ w)[free]

    found, values, verdict = _solve(
        free_change, guess[free], scale[free], discrete, failure
    )
    state = base + within @ found
    if len(totals):  # Each stood in for an equation, which must hold too.
        slope = np.abs(jacobian(change, state, scale)) + discrete * np.eye(state.size)
        terms = slope @ np.abs(state) + np.abs(changes).max(axis=0)
        if (np.abs(totals @ change(state)) > ROUND_OFF / 10 * np.abs(totals) @ terms).any():
            raise SolverError(
                f"{failure}: at {listing(state)} a total still changes, too slowly beside the "
                "other rates to be solved for. Give the fast and the slow process apart, to "
                "SlowFastODE or NonlinearModel."
            )
    return Equilibrium(frozen(LabelledArray(state, labels)), frozen(values), verdict)


def _solve(
    change: Field, guess: Array, scale: Array, discrete: bool, failure: str
) -> tuple[Array, np.ndarray, str]:
    """Return an isolated equilibrium, its eigenvalues and its stability."""
    from scipy.optimize import root

    def residual(z: Array) -> Array:
        if not np.isfinite(z).all():
            raise SolverError("the search overshot the range of floating-point numbers.")
        return change(z * scale) / scale

    step_scales = np.ones_like(guess)

    def slope(z: Array, stretch: float = 1.0) -> Array:
        return jacobian(residual, z, step_scales, stretch)

    try:
        z = root(residual, guess / scale, jac=slope, tol=ROUND_OFF).x
        z = _polish(residual, slope, z)
        z[np.abs(z) < ROUND_OFF / 10] = 0.0
        step_scales = _difference_scales(residual, z)
        misfit, matrix, size = residual(z), slope(z), np.maximum(np.abs(z), 1)
        step: np.ndarray = np.zeros(z.size)
        # The solver's own verdict is unreliable both ways, so ask for a residual at
        # round-off or else a negligible Newton step.
        if (np.abs(misfit) > ROUND_OFF * (np.abs(matrix) @ size)).any():
            step = np.linalg.solve(matrix, misfit)
    except SolverError as error:
        raise SolverError(f"{failure}. Try a closer one. On the way, {error}") from error
    except np.linalg.LinAlgError:
        step = np.full(guess.size, np.inf)
    if not (np.abs(step) <= CONVERGED * size).all():
        raise SolverError(
            f"{failure}: the search stalled at {listing(z * scale)}. Try another guess, "
            "such as the end of a long trajectory."
        )
    values, margin = spectrum(matrix, discrete)
    # Moving the point by its own error and doubling the difference step shows how much
    # of the margin is numerical.
    shift = np.linalg.lstsq(matrix, misfit)[0].clip(-CONVERGED, CONVERGED) + ROUND_OFF * z
    other_margin = spectrum(slope(z - np.where(z == 0, 0, shift), 2.0), discrete)[1]
    margin_error = 4 * abs(margin - other_margin) + NEGLIGIBLE * np.abs(values).max()
    verdict = "stable" if margin > 0 else "unstable"
    return z * scale, values, verdict if abs(margin) > margin_error else "non-hyperbolic"
