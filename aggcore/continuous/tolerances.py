"""Choose absolute tolerances, so that even a rare variable keeps its digits.

An absolute tolerance loses a population that crashes and recovers, while without one the solver
stalls on round-off. So a pilot run has a coarse one, and shows which variables need less: those
that start at 0 in units of their own, and those that fall far. The run is then repeated.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, Mask
from ..errors import SolverError, warn
from ..nonlinear.functions import Field
from ..nonlinear.scales import nudged, scale_of
from ..nonlinear.thresholds import UNDERFLOW
from .ode_steps import RARE, TRIAL_STEPS, Integration, Stepping, Stopped, Stuck

#: A population is followed down to this fraction of its first size. Radau and BDF take long
#: to get there, so they stop at the second unless it comes back.
_DEEPEST, _DEEP = 1e-230, 1e-100
#: The absolute tolerance is the relative one of a value this far below a variable's size.
_MARGIN = 1e-4
#: A variable counts as having no inflow from the others if that inflow, over the whole run, is
#: below this share of its size.
_TRICKLE = 1e-10
#: At this share of its size, a variable's effects are linear, and not yet lost to cancellation.
_LINEAR = 1e-7


def follow_solution(
    field: Callable[[], Field], x0: Array, times: Array, atol: Array | None, how: Stepping
) -> Array:
    """Integrate ``field()`` and return one row per time, or raise `Stopped`."""
    if atol is not None:
        return Integration(field(), x0, times, atol, how).run()
    usual = scale_of(x0, field(), span=times[-1] or 1.0, unknown=np.nan)
    # The pilot must not mistake the round-off in a rate for a variable in small units.
    scale = np.where(x0 != 0, usual, np.fmax(usual, np.abs(x0).max() or 1.0))
    atol, floor = _MARGIN * how.rtol * scale, np.zeros(x0.size)
    results: list[Array | Stopped] = []
    while True:
        rate = partial(_linear_below, field(), floor) if floor.any() else field()
        run = Integration(rate, x0, times, atol, how)
        try:
            results.append(run.run())
        except Stopped as stop:
            if results and isinstance(stop.cause, Stuck):
                break
            results.append(stop)
        stopped = isinstance(results[-1], Stopped)
        scale = np.where(np.isnan(usual), RARE * run.peak, np.minimum(usual, run.peak))
        deep = how.method == "LSODA" or (stopped and len(results) > 1)
        depth = _DEEPEST if deep else _DEEP
        finer, cancels = _tolerances_needed(rate, run, scale, depth, times[-1], how)
        # Repeat the run for variables that need a much finer tolerance. Skip one whose rate is lost
        # to cancellation and that ended up at 0, unless the run failed.
        refine = (finer < atol / 100) & (stopped | ~cancels | (run.trough > 0))
        if not refine.any():
            break
        atol = np.where(refine, finer, atol)
        floor = np.where(cancels, _LINEAR * scale, floor)
        # With an answer in hand, a finer run that stalls is given up early.
        budget = np.inf if stopped else TRIAL_STEPS + 20 * run.steps
        how = replace(how, budget=budget, early=_MARGIN * how.rtol * scale)
    if isinstance(result := results[-1], Stopped):
        raise result
    if result is not run.rows:
        warn(
            f"Variable {refine.argmax()} comes too close to 0 to be followed, so its smallest "
            "values are unreliable. Give atol to say how small a value matters."
        )
    return result


def _tolerances_needed(
    rate: Field, run: Integration, scale: Array, depth: float, span: float, how: Stepping
) -> tuple[Array, Mask]:
    """Return the tolerance that each variable needs, and those whose rates cancel when rare."""
    atol, rare = _MARGIN * how.rtol * scale, run.trough < RARE * scale
    cancels = np.zeros_like(rare)
    if rare.any():
        # The Newton iterations of Radau and BDF need more room above round-off.
        atol[rare] *= _MARGIN if how.method == "LSODA" else 1
        with suppress(SolverError):
            x, t = run.low
            deepest, near, nearer = (
                rate(np.where(rare, share * scale, nudged(x)), t) / share
                for share in (_DEEPEST * _TRICKLE**2, 2 * _LINEAR, _LINEAR)
            )
            # A variable with almost no inflow gets no round-off from the other variables either, so
            # its tolerance can be far smaller than theirs.
            inflow = span * np.abs(deepest) * _DEEPEST * _TRICKLE**2
            unfed = rare & (inflow < _TRICKLE * scale)
            atol[unfed] = np.maximum(_TRICKLE * how.rtol * inflow, depth * scale)[unfed]
            alike = partial(np.isclose, nearer, rtol=_MARGIN, atol=0)
            cancels = unfed & alike(near) & ~alike(deepest)
    return np.where(run.peak > 0, np.maximum(atol, UNDERFLOW), np.inf), cancels


def _linear_below(rate: Field, floor: Array, x: Array, t: float = 0.0) -> Array:
    """Continue a rate linearly below the floor, where a term like 1 - exp(-x) has no digits."""
    low = np.abs(x) < floor
    base = np.where(low, 0, x)
    change = without = rate(base, t)
    for j in np.flatnonzero(low):
        seeded = base.copy()
        seeded[j] = floor[j]
        change = change + (rate(seeded, t) - without) * (x[j] / floor[j])
    return change
