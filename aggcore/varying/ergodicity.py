"""Whether a time-varying model forgets its past (Sanz and Bravo de la Parra, 2001).

The definition is theirs: the matrices are allowable, and their products become positive with
proportional columns. Every decision is made on the pattern of the model's own steps, so it
holds at the model's k and not only for large k.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import DENSE_LIMIT, Operator
from ..checks import as_count, as_vector
from ..discrete.two_scale_step import TwoScaleStep
from ..errors import ModelError
from ..nonnegative.contraction import empty_line
from ..nonnegative.graph import Graph, is_primitive
from ..nonnegative.patterns import cycle_exponent, cycle_period, shortest_block
from .hypotheses import ErgodicityVerdict, rate_range
from .schedule import ReducedSchedule, Schedule


def _not_allowable(patterns: Sequence[Operator]) -> ErgodicityVerdict | None:
    """Return an undecided verdict if some pattern has a zero row or column, or else None."""
    for n, pattern in enumerate(patterns):
        for axis, line in ((1, "Row"), (0, "Column")):
            if (i := empty_line(pattern, axis)) is not None:
                return ErgodicityVerdict(
                    None,
                    "evidence",
                    f"{line} {i} of the matrix of step {n} is zero, and the theory covers "
                    "only allowable matrices. contraction() still measures the forgetting.",
                )
    return None


def _decide_cycle(patterns: Sequence[Operator]) -> ErgodicityVerdict:
    """Apply Proposition 6 to allowable patterns that repeat for ever."""
    m, period = len(patterns), cycle_period(patterns)
    subject = "The incidence matrix"
    if m > 1:
        subject = f"The product of the {m} incidence matrices of a cycle"
    if period != 1:
        fault = f"has period {period}" if period else "is reducible"
        reason = f"{subject} {fault}, so the products never become positive."
        return ErgodicityVerdict(False, "proof", reason)
    t = m * cycle_exponent(patterns) if patterns[0].shape[0] <= DENSE_LIMIT else None
    holds = f"holds with t = {t}" if t else "holds"
    reason = f"{subject} is primitive, so condition (D) {holds}."
    return ErgodicityVerdict(True, "proof", reason, t)


def _observe(patterns: Sequence[Operator]) -> ErgodicityVerdict:
    """Report whether condition (D) holds over these steps, which proves nothing beyond them."""
    t = shortest_block(patterns)
    finding = f"holds with t = {t}" if t else f"holds for no t up to {len(patterns) // 2}"
    reason = (
        f"For {len(patterns)} steps condition (D) {finding}, but later steps may differ."
    )
    return ErgodicityVerdict(None, "evidence", reason, t)


def find_condition_d(schedule: Schedule, horizon: int) -> ErgodicityVerdict:
    """Decide condition (D) for a sequence, or observe it for a function."""
    patterns = [schedule.pattern(n) for n in range(schedule.cycle_length or horizon)]
    if (outside := _not_allowable(patterns)) is not None:
        return outside
    return _decide_cycle(patterns) if schedule.cycle_length else _observe(patterns)


def decide_ergodicity(
    schedule: Schedule, horizon: int, period: int | None, bounds: tuple[float, float] | None
) -> ErgodicityVerdict:
    """Check the declarations against the first steps, and draw what follows from them."""
    period = None if period is None else as_count(period, "incidence_period", 1)
    bounds = None if bounds is None else _as_bounds(bounds)
    if schedule.cycle_length:
        steps = schedule.cycle_length + (period or 0)
    else:
        steps = max(horizon, 2 * (period or 0))
    patterns, bounded = [], True
    for n in range(steps):
        patterns.append(schedule.pattern(n))
        if period and n >= period and np.sum(patterns[n] != patterns[n - period]):
            raise ModelError(
                f"incidence_period is {period}, but the matrices of steps {n - period} and "
                f"{n} have their zeros in different places. Correct it, or leave it out."
            )
        if bounds:
            _check_bounds(schedule, n, bounds)
            bounded = bounded and _bounds_carry_over(schedule, n)
    if (outside := _not_allowable(patterns)) is not None:
        return outside
    if schedule.cycle_length:
        return _decide_cycle(patterns[: schedule.cycle_length])
    if period:
        verdict = _decide_cycle(patterns[:period])
        declared = f"Declared for all time and checked for {steps} steps: the incidence"
        if not verdict.holds or (bounds and bounded):
            declared += " and the bounds." if verdict.holds else "."
            reason = f"{verdict.reason} {declared}"
            return replace(verdict, basis="declaration", reason=reason)
    if schedule.limit is not None and is_primitive(schedule.limit.step.pattern()):
        reason = (
            f"The declared limit is primitive, and the first {steps} matrices are "
            "allowable. This assumes that the rest are too, and that they converge."
        )
        return ErgodicityVerdict(True, "declaration", reason)
    if not period:
        verdict = _observe(patterns)
        missing = "To decide, declare incidence_period and bounds."
    elif bounds:
        missing = (
            "But k varies or a fast block is reducible, so bounds on the rates do not bound "
            "the matrices."
        )
    else:
        missing = "That is not enough if rates can fade or explode: declare bounds too."
    reason = f"{verdict.reason} {missing}"
    return ErgodicityVerdict(None, "evidence", reason, verdict.block_length)


def _as_bounds(bounds: object) -> tuple[float, float]:
    low, high = as_vector(bounds, "bounds", 2)
    if not 0 < low <= high:
        raise ModelError(
            f"bounds must be (low, high) with 0 < low <= high, not ({low:g}, {high:g})."
        )
    return low, high


def _check_bounds(schedule: Schedule, n: int, bounds: tuple[float, float]) -> None:
    least, greatest = rate_range(schedule.rates(n))
    if least < bounds[0] * (1 - 1e-12) or greatest > bounds[1] * (1 + 1e-12):
        raise ModelError(
            f"bounds is ({bounds[0]:g}, {bounds[1]:g}), but the non-zero rates of "
            f"{schedule.name(n)} run from {least:g} to {greatest:g}. Widen the bounds, if "
            "some hold for all time."
        )


def _bounds_carry_over(schedule: Schedule, n: int) -> bool:
    """Tell whether bounded rates give bounded matrices at step n, as in Proposition 3."""
    rates = schedule.rates(n)
    if not isinstance(rates, TwoScaleStep):
        return True
    reducible = Graph(rates.fast.matrix).count > len(rates.fast.sizes)
    if reducible and isinstance(schedule, ReducedSchedule):
        return False
    return rates.k == getattr(schedule.rates(0), "k", None)
