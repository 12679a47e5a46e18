"""Verdicts on a time-varying model, and the hypotheses H1 to H4 behind weak ergodicity."""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..arrays import Operator, first, stored
from ..discrete.step import Step
from ..discrete.two_scale_step import TwoScaleStep
from ..errors import ModelError
from ..nonnegative.contraction import empty_line
from ..nonnegative.patterns import incidence
from ..results import Result
from .schedule import Schedule


class ErgodicityVerdict(Result):
    """Whether a property holds for all time, and why.

    Attributes
    ----------
    holds : bool or None
        None if the question is open, as it is after any finite run of favourable steps.
    basis : {"proof", "declaration", "evidence"}
        What the verdict rests on: the model alone, what the caller declared for all time, or
        observations that decide nothing.
    reason : str
        The argument, or what was seen.
    block_length : int or None
        A t for condition (D), if one was found. With cyclic incidence it is the least whole
        number of cycles, in steps, and is not sought above 500 states.

    Examples
    --------
    >>> ac.TimeVaryingModel([[[0, 2], [0.5, 0]]]).ergodicity()
    No (proof). The incidence matrix has period 2, so the products never become
    positive.
    >>> ac.TimeVaryingModel(lambda n: [[1, 1], [1, 2 + n]]).ergodicity().holds is None
    True
    """

    holds: bool | None
    basis: Literal["proof", "declaration", "evidence"]
    reason: str
    block_length: int | None = None

    def __bool__(self) -> bool:
        if self.holds is None:
            raise ModelError(f"The verdict is open, so test .holds instead. {self.reason}")
        return self.holds

    def sentence(self) -> str:
        """Give the verdict, its basis and its reason in words."""
        answer = {True: "Yes", False: "No", None: "Undecided"}[self.holds]
        return f"{answer} ({self.basis}). {self.reason}"

    def __repr__(self) -> str:
        return textwrap.fill(self.sentence(), 80)


class ErgodicityHypotheses(Result):
    """The hypotheses of Sanz and Bravo de la Parra (2001, section 4), each with a verdict.

    They concern the slow and fast rates, so a reduced model reports those of its full model.
    A plain matrix counts as a slow process with one state in each group.

    Attributes
    ----------
    H1 : ErgodicityVerdict
        The non-zero rates are bounded away from zero and infinity.
    H2 : ErgodicityVerdict
        The slow process leads into every state, and out of every group.
    H3 : ErgodicityVerdict
        The zeros of the slow process never move.
    H4 : ErgodicityVerdict
        The zeros of the slow process repeat periodically.

    Examples
    --------
    >>> ac.TimeVaryingModel([[[1, 2], [0.5, 0]], [[0, 3], [0.4, 0]]]).hypotheses()
    H1: Yes (proof). The non-zero rates lie between 0.4 and 3.
    H2: Yes (proof). Every state is entered and every group contributes.
    H3: No (proof). The zeros of environments[1] differ from those at step 0.
    H4: Yes (proof). The zeros repeat with period 2.
    """

    H1: ErgodicityVerdict
    H2: ErgodicityVerdict
    H3: ErgodicityVerdict
    H4: ErgodicityVerdict

    def _shown_rows(self) -> list[tuple[str, Any]]:
        return [(name, verdict.sentence()) for name, verdict in self._rows()]

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(f"{name}: {text}", 80, subsequent_indent="    ")
            for name, text in self._shown_rows()
        )


def rate_range(step: Step) -> tuple[float, float]:
    """Return the least and the greatest non-zero rate, slow or fast, of an environment."""
    parts = (
        [step.slow, step.fast.matrix] if isinstance(step, TwoScaleStep) else [step.matrix]
    )
    rates = np.concatenate([stored(part).ravel() for part in parts])
    return float(rates.min(where=rates > 0, initial=np.inf)), float(rates.max(initial=0))


def _slow_pattern(step: Step) -> tuple[Operator, str | None]:
    """Return the incidence of the slow process, and how it breaks H2 if it does."""
    if isinstance(step, TwoScaleStep):
        pattern, starts, unit = incidence(step.slow), step.fast.starts, "group"
    else:
        pattern, starts, unit = incidence(step.matrix), np.arange(step.size), "state"
    if (row := empty_line(pattern, 1)) is not None:
        return pattern, f"nothing leads into state {row}"
    if (group := first(np.add.reduceat(pattern.sum(axis=0), starts) == 0)) is not None:
        return pattern, f"{unit} {group} contributes to no state"
    return pattern, None


def _least_period(items: Sequence[int]) -> int:
    """Return the least shift that maps a list onto itself, by Knuth, Morris and Pratt."""
    border = [0] * len(items)
    for i in range(1, len(items)):
        length = border[i - 1]
        while length and items[i] != items[length]:
            length = border[length - 1]
        border[i] = length + (items[i] == items[length])
    return len(items) - border[-1]


def examine(schedule: Schedule, horizon: int) -> ErgodicityHypotheses:
    """Examine one cycle of a sequence, or the first steps of a function."""
    steps, exact = schedule.cycle_length or horizon, schedule.cycle_length is not None
    low, high, fault, zero_sets = np.inf, 0.0, None, []
    seen: dict[bytes, int] = {}
    for n in range(steps):
        environment = schedule.rates(n)
        least, greatest = rate_range(environment)
        low, high = min(low, least), max(high, greatest)
        pattern, broken = _slow_pattern(environment)
        fault = fault or (broken and f"In {schedule.name(n)} {broken}.")
        places = np.sort(np.ravel_multi_index(pattern.nonzero(), pattern.shape))
        zero_sets.append(seen.setdefault(places.tobytes(), len(seen)))

    def unrefuted(finding: str) -> ErgodicityVerdict:
        if exact:
            return ErgodicityVerdict(True, "proof", f"{finding[0].upper()}{finding[1:]}.")
        return ErgodicityVerdict(None, "evidence", f"For {steps} steps {finding}.")

    def refuted(reason: str) -> ErgodicityVerdict:
        return ErgodicityVerdict(False, "proof", reason)

    period = _least_period(zero_sets * 2 if exact else zero_sets)
    bounded = f"the non-zero rates lie between {low:.3g} and {high:.3g}"
    H1 = unrefuted(bounded if high else "all rates are zero")
    H2 = unrefuted("every state is entered and every group contributes")
    if fault:
        H2 = refuted(fault)
    H3 = unrefuted("the zeros never move")
    if len(seen) > 1:
        changed = schedule.name(zero_sets.index(1))
        H3 = refuted(f"The zeros of {changed} differ from those at step 0.")
    repeats = f"the zeros repeat with period {period}"
    H4 = unrefuted(repeats if exact or 2 * period <= steps else "the zeros show no period")
    return ErgodicityHypotheses(H1, H2, H3, H4)
