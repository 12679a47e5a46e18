"""Verdicts on a time-varying model, and the hypotheses H1 to H4 behind weak ergodicity."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy import sparse

from ..checks import Operator
from ..errors import ModelError
from ..nonnegative.contraction import empty_lines
from ..results import Result
from .ergodicity_patterns import incidence
from .matrix import MatrixModel
from .two_scale import TwoScaleModel

if TYPE_CHECKING:
    from .time_varying import TimeVaryingModel


@dataclass(frozen=True, repr=False, eq=False)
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

    def _sentence(self) -> str:
        answer = {True: "Yes", False: "No", None: "Undecided"}[self.holds]
        return f"{answer} ({self.basis}). {self.reason}"

    def __repr__(self) -> str:
        return textwrap.fill(self._sentence(), 80)


@dataclass(frozen=True, repr=False, eq=False)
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
        return [(name, verdict._sentence()) for name, verdict in self._rows()]

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(f"{name}: {text}", 80, subsequent_indent="    ")
            for name, text in self._shown_rows()
        )


def rate_range(model: MatrixModel) -> tuple[float, float]:
    """Return the least and the greatest non-zero rate, slow or fast, of an environment."""
    if isinstance(model, TwoScaleModel):
        parts = [model._slow, model._fast.matrix]
    else:
        parts = [model._operator]
    rates = np.concatenate([m.data if sparse.issparse(m) else m[m > 0] for m in parts])
    return float(rates.min(initial=np.inf)), float(rates.max(initial=0))


def _slow_pattern(model: MatrixModel) -> tuple[Operator, str | None]:
    """Return the incidence of the slow process, and how it breaks H2 if it does."""
    if isinstance(model, TwoScaleModel):
        pattern, starts, unit = incidence(model._slow), model._fast.starts, "group"
    else:
        pattern, starts, unit = incidence(model._operator), np.arange(model.size), "state"
    for row in empty_lines(pattern, 1)[:1]:
        return pattern, f"nothing leads into state {row}"
    for group in np.flatnonzero(np.add.reduceat(pattern.sum(axis=0), starts) == 0)[:1]:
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


def examine(model: "TimeVaryingModel", horizon: int) -> ErgodicityHypotheses:
    """Examine one cycle of a sequence, or the first steps of a function."""
    steps, exact = model.cycle_length or horizon, model.cycle_length is not None
    low, high, fault, kinds = np.inf, 0.0, None, []
    seen: dict[bytes, int] = {}
    for n in range(steps):
        environment = model._rates(n)
        least, greatest = rate_range(environment)
        low, high = min(low, least), max(high, greatest)
        pattern, broken = _slow_pattern(environment)
        fault = fault or (broken and f"In {model._name(n)} {broken}.")
        places = np.sort(np.ravel_multi_index(pattern.nonzero(), pattern.shape))
        kinds.append(seen.setdefault(places.tobytes(), len(seen)))

    def unrefuted(finding: str) -> ErgodicityVerdict:
        if exact:
            return ErgodicityVerdict(True, "proof", f"{finding[0].upper()}{finding[1:]}.")
        return ErgodicityVerdict(None, "evidence", f"For {steps} steps {finding}.")

    def refuted(reason: str) -> ErgodicityVerdict:
        return ErgodicityVerdict(False, "proof", reason)

    period = _least_period(kinds * 2 if exact else kinds)
    return ErgodicityHypotheses(
        unrefuted(
            f"the non-zero rates lie between {low:.3g} and {high:.3g}"
            if high
            else "all rates are zero"
        ),
        refuted(fault)
        if fault
        else unrefuted("every state is entered and every group contributes"),
        refuted(f"The zeros of {model._name(kinds.index(1))} differ from those at step 0.")
        if len(seen) > 1
        else unrefuted("the zeros never move"),
        unrefuted(
            f"the zeros repeat with period {period}"
            if exact or 2 * period <= steps
            else "the zeros show no period"
        ),
    )
