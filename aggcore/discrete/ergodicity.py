"""Whether a time-varying model forgets its past (Sanz and Bravo de la Parra, 2001).

The definition is theirs: the matrices are allowable, and their products become positive with
proportional columns. Every decision is made on the pattern of the model's own steps, so it
holds at the model's k and not only for large k.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..checks import Operator, as_count, as_vector
from ..errors import ModelError
from ..nonnegative.classes import DENSE_LIMIT
from ..nonnegative.contraction import empty_lines
from ..nonnegative.graph import Graph, is_primitive
from .ergodicity_hypotheses import ErgodicityVerdict, rate_range
from .ergodicity_patterns import (
    cycle_exponent,
    cycle_period,
    same,
    shortest_block,
    step_pattern,
)
from .two_scale import TwoScaleModel

if TYPE_CHECKING:
    from .time_varying import TimeVaryingModel


def _not_allowable(patterns: Sequence[Operator]) -> ErgodicityVerdict | None:
    for n, pattern in enumerate(patterns):
        for axis, line in ((1, "Row"), (0, "Column")):
            for i in empty_lines(pattern, axis)[:1]:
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
    subject = (
        "The incidence matrix"
        if m == 1
        else f"The product of the {m} incidence matrices of a cycle"
    )
    if period != 1:
        fault = f"has period {period}" if period else "is reducible"
        reason = f"{subject} {fault}, so the products never become positive."
        return ErgodicityVerdict(False, "proof", reason)
    t = m * cycle_exponent(patterns) if patterns[0].shape[0] <= DENSE_LIMIT else None
    reason = f"{subject} is primitive, so condition (D) holds{f' with t = {t}' * bool(t)}."
    return ErgodicityVerdict(True, "proof", reason, t)


def _observe(patterns: Sequence[Operator]) -> ErgodicityVerdict:
    t = shortest_block(patterns)
    finding = f"holds with t = {t}" if t else f"holds for no t up to {len(patterns) // 2}"
    reason = (
        f"For {len(patterns)} steps condition (D) {finding}, but later steps may differ."
    )
    return ErgodicityVerdict(None, "evidence", reason, t)


def find_condition_d(model: "TimeVaryingModel", horizon: int) -> ErgodicityVerdict:
    """Decide condition (D) for a sequence, or observe it for a function."""
    patterns = [model._pattern(n) for n in range(model.cycle_length or horizon)]
    if (outside := _not_allowable(patterns)) is not None:
        return outside
    return _decide_cycle(patterns) if model.cycle_length else _observe(patterns)


def decide_ergodicity(
    model: "TimeVaryingModel", horizon: int, period: int | None, bounds: Any
) -> ErgodicityVerdict:
    """Check the declarations against the first steps, and draw what follows from them."""
    period = None if period is None else as_count(period, "incidence_period", 1)
    bounds = None if bounds is None else _as_bounds(bounds)
    if model.cycle_length:
        steps = model.cycle_length + (period or 0)
    else:
        steps = max(horizon, 2 * (period or 0))
    patterns, carried = [], True
    for n in range(steps):
        patterns.append(model._pattern(n))
        if period and n >= period and not same(patterns[n], patterns[n - period]):
            raise ModelError(
                f"incidence_period is {period}, but the matrices of steps {n - period} and "
                f"{n} have their zeros in different places. Correct it, or leave it out."
            )
        if bounds:
            _check_bounds(model, n, bounds)
            carried = carried and _bounds_carry_over(model, n)
    if (outside := _not_allowable(patterns)) is not None:
        return outside
    if model.cycle_length:
        return _decide_cycle(patterns[: model.cycle_length])
    if period:
        verdict = _decide_cycle(patterns[:period])
        declared = f"Declared for all time and checked for {steps} steps: the incidence"
        if not verdict.holds or (bounds and carried):
            declared += " and the bounds." if verdict.holds else "."
            return replace(
                verdict, basis="declaration", reason=f"{verdict.reason} {declared}"
            )
    if model.limit is not None and is_primitive(step_pattern(model.limit)):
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


def _as_bounds(bounds: Any) -> tuple[float, float]:
    low, high = as_vector(bounds, "bounds", 2)
    if not 0 < low <= high:
        raise ModelError(
            f"bounds must be (low, high) with 0 < low <= high, not ({low:g}, {high:g})."
        )
    return low, high


def _check_bounds(model: "TimeVaryingModel", n: int, bounds: tuple[float, float]) -> None:
    least, greatest = rate_range(model._rates(n))
    if least < bounds[0] * (1 - 1e-12) or greatest > bounds[1] * (1 + 1e-12):
        raise ModelError(
            f"bounds is ({bounds[0]:g}, {bounds[1]:g}), but the non-zero rates of "
            f"{model._name(n)} run from {least:g} to {greatest:g}. Widen the bounds, if "
            "some hold for all time."
        )


def _bounds_carry_over(model: "TimeVaryingModel", n: int) -> bool:
    """Tell whether bounded rates give bounded matrices at step n, as in Proposition 3."""
    rates = model._rates(n)
    if not isinstance(rates, TwoScaleModel):
        return True
    reduced = not isinstance(model._known[0], TwoScaleModel)
    if reduced and Graph(rates._fast.matrix).count > len(rates.sizes):
        return False
    return rates.k == getattr(model._rates(0), "k", None)
