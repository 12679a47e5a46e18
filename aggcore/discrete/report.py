"""The true growth rate of a two-scale model, what its reduction costs, and why."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple, replace

import numpy as np

from ..arrays import ratio
from ..errors import TooLargeError
from ..labels import Labels
from ..nonnegative.graph import Graph, common_period
from ..nonnegative.spectrum import subdominant
from ..results import Frame, Result, Table, frame, shorten
from .accuracy import (
    Accuracy,
    Bounded,
    close_bounds,
    measure_accuracy,
    outward,
    step_bounds,
    verdict,
)
from .iteration import NEGLIGIBLE
from .two_scale_step import TwoScaleStep

#: The time scales count as separated when at most this much of a fast transient is left
#: after k steps.
_SEPARATED = 0.05
#: The reduction counts as accurate when its growth rate is within this share of the true one.
_ACCURATE = 1e-3
#: A block's growth over k steps is far from 1 when it is beyond this factor either way.
_FAR_FROM_ONE = 2.0
#: Sets a report apart from the prose around it, in a notebook as in the book.
_BOX = "border: 1px solid #8888; border-radius: 4px; padding: 0.5em 1em; overflow-x: auto"


class Block(Result):
    """One fast block in a `Report`."""

    group: str
    states: int
    variables: int
    period: int
    radius: float
    radius_k: float
    #: The subdominant modulus, as a fraction of the radius.
    alpha: float
    alpha_k: float


_COLUMNS = (
    "group",
    "states",
    "variables",
    "period",
    "radius",
    "radius^k",
    "alpha",
    "alpha^k",
)


class Report(Bounded, Result):
    """The true growth rate, the error of the reduction, and the evidence behind it.

    Attributes
    ----------
    growth_rate : float
        The full model's.
    lower : float
        A guaranteed lower bound on it.
    upper : float
        An upper one, within a relative 1e-10 of `lower` where round-off allows.
    blocks : tuple
        For each fast block: its `group`, `states`, global `variables`, `period`, `radius`
        and `radius_k` (its k-th power), and `alpha` and `alpha_k`, where alpha is the
        subdominant modulus divided by the radius.
    hypotheses : dict
        Whether each hypothesis of Sanz and Bravo de la Parra (1999) holds. The bounds need
        none of them.
    accuracy : Accuracy
        The estimate, and the bounds that one step of the full model gives.
    separated : bool
        True if at most 5% of every fast transient is left after k steps.
    warnings : tuple of str
        Reasons not to rely on the reduced model.

    Examples
    --------
    >>> P1, P2 = [[0.4, 1.2], [0.5, 0]], [[0.2, 4], [0.2, 0]]
    >>> M = [[0.7, 0, 0.2, 0], [0, 0.9, 0, 0.4], [0.3, 0, 0.8, 0], [0, 0.1, 0, 0.6]]
    >>> report = ac.TwoScaleModel(M, [P1, P2], k=2).report()
    >>> report.verdict, round(report.growth_rate, 4), round(report.error, 4)
    ('decline', 0.9832, -0.0112)
    >>> report.accurate, report.separated, round(report.blocks[1].alpha, 6)
    (False, False, 0.8)
    >>> print(report.warnings[0])
    The time scales are not separated: after k = 2 fast steps, 64% of a transient...
    """

    blocks: tuple[Block, ...]
    hypotheses: dict[str, bool]
    accuracy: Accuracy
    separated: bool
    warnings: tuple[str, ...]
    growth_rate: float = math.nan
    lower: float = 0.0
    upper: float = math.inf

    @property
    def error(self) -> float:
        """The reduced growth rate minus the true one."""
        return self.accuracy.estimate - self.growth_rate

    @property
    def accurate(self) -> bool:
        """Whether the error is within 0.1%, and leaves the verdict as it is.

        It can be without separated time scales, if the states of each group are much alike.
        """
        return abs(self.error) <= _ACCURATE * self.growth_rate and not _misleads(self)

    def _paragraphs(self) -> list[str]:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        if math.isnan(self.growth_rate):  # Stored before reports held it.
            bounds = f"{outward(self.lower, -1):.6g} and {outward(self.upper, 1):.6g}"
            reduced = f"The reduced growth rate is {self.accuracy.estimate:.6g}."
            return [f"{reduced} The full one lies between {bounds}.", *warnings]
        outcome = f"{self.verdict.capitalize()} is certain for these rates."
        if self.verdict == "undecided":
            outcome = (
                "Its guaranteed bounds include 1, so neither growth nor decline is certain."
            )
        states, variables = (sum(astuple(b)[i] for b in self.blocks) for i in (1, 2))
        error = "below 1e-9"
        if abs(self.error) > 1e-9 * self.growth_rate:
            error = f"of {self.error:+.2g}"
        judgement = "accurate" if self.accurate else "not accurate to 0.1%"
        if self.accurate and not self.separated:
            judgement += ", although the time scales are not separated"
        elif _misleads(self):
            judgement = "misleading"
        return [
            f"The growth rate is {self.growth_rate:.6g}. {outcome}",
            f"At k = {self.accuracy.k}, {states} states reduce to {variables}, with growth rate "
            f"{self.accuracy.estimate:.6g}: an error {error}. The reduction is {judgement}.",
            *warnings,
        ]

    def _parts(self) -> list[str | Table]:
        # An alpha of 0 comes out of an eigensolver as round-off, which is not worth showing.
        blocks = []
        for block in self.blocks:
            transient = f"{block.alpha_k:.2g}" if block.alpha > 1e-6 else 0
            blocks.append([*astuple(block)[:6], round(block.alpha, 6), transient])
        holds = [(name, "yes" if met else "no") for name, met in self.hypotheses.items()]
        parts: list[str | Table] = [p for text in self._paragraphs() for p in (text, "")]
        return [
            *parts,
            Table(shorten(blocks), _COLUMNS),
            "",
            Table(holds, ("hypothesis", "holds")),
        ]

    def _repr_html_(self) -> str:
        return f'<div class="aggcore-report" style="{_BOX}">{super()._repr_html_()}</div>'

    def to_frame(self) -> Frame:
        """Convert to a DataFrame with one row per fast block, each with the overall findings."""
        findings = ("growth_rate", "lower", "upper", "verdict", "error", "accurate")
        table = frame(map(astuple, self.blocks), columns=_COLUMNS).set_index("group")
        return table.assign(**{name: getattr(self, name) for name in findings})


def _misleads(report: Report) -> bool:
    """Tell whether the reduced model misses a growth or a decline that is certain."""
    increase = report.accuracy.estimate - 1
    return report.verdict not in ("undecided", verdict(increase, increase))


def write_report(step: TwoScaleStep, groups: Labels) -> Report:
    """Gather the report of a model."""
    accuracy, fast, k = measure_accuracy(step), step.fast, step.k
    blocks, subdominants = [], dict[int, float]()
    for i, size in enumerate(fast.sizes.tolist()):
        modes = fast.modes_of(i)
        radius = float(fast.modes.radius[modes].max())
        if (kind := fast.which[i]) not in subdominants:
            subdominants[kind] = subdominant(fast.matrix, fast.modes, modes, fast.states(i))
        alpha = min(subdominants[kind] / radius, 1.0) if radius else 0.0
        name = groups[i] if groups else f"group {i + 1}"
        count = int(modes.stop - modes.start)
        period = common_period(fast.modes.period[modes])
        transient = alpha**k if count < size else 0.0
        blocks.append(Block(name, size, count, period, radius, radius**k, alpha, transient))

    perron = step.reduced.perron
    neutral = all(abs(b.radius - 1) < 1e-9 for b in blocks)
    dominant = perron.unique and perron.period == 1
    hypotheses = {
        "every fast block is irreducible": Graph(fast.matrix).count == len(blocks),
        "every fast block has spectral radius 1": neutral,
        "no fast block cycles": all(b.period == 1 for b in blocks),
        "the reduced growth rate is strictly dominant": dominant,
    }
    # Zero eigenvalues also leave transients, such as cohorts past their last reproduction,
    # so what is left is measured as well as predicted.
    slowest = max(blocks, key=lambda b: b.alpha_k)
    transient, group = max((slowest.alpha_k, slowest.group), _unsettled(step, blocks))
    report = Report(tuple(blocks), hypotheses, accuracy, transient <= _SEPARATED, ())
    report = replace(report, lower=accuracy.lower, upper=accuracy.upper)
    with suppress(TooLargeError):
        width = max(1e-10, 3 * step.round_off()) * accuracy.lower
        # Bounds on a growth rate of 0 never meet, since they allow for underflow.
        report = close_bounds(report, step_bounds(step), max(width, NEGLIGIBLE))
    tight = report.upper - report.lower <= 1e-9 * report.lower
    rate = (report.lower + report.upper) / 2 if tight else step.radius
    report = replace(report, growth_rate=rate)
    return replace(report, warnings=tuple(_warnings(report, step, transient, group)))


def _warnings(
    report: Report, step: TwoScaleStep, left: float, slowest: str
) -> Iterator[str]:
    """Yield each reason not to rely on the reduced model.

    `left` is the largest share of a fast transient that remains after k steps, and `slowest` names
    the group in which it does.
    """
    perron = step.reduced.perron
    if not report.separated and not report.accurate:
        yield (
            f"The time scales are not separated: after k = {step.k} fast steps, "
            f"{min(left, 1):.0%} of a transient in {slowest} is left. Rely on the full model, or "
            "on its collapse(), and not on the reduced one."
        )
    if report.separated and not report.accurate and len(step.terms) > 1:
        yield "With deaths spread, the error falls only as 1 / k. Rely on the full model."
    if _misleads(report):
        yield f"The reduced model is wrong: it misses the {report.verdict} of the full one."
    if perron.value == 0:
        yield "The population dies out in finitely many steps."
        return
    # A block counts for as much as the share of reproductive value that it holds.
    shares = np.bincount(step.fast.modes.block, perron.left * perron.right)
    main = report.blocks[int(shares.argmax())]
    if step.slow_births is None and not 1 / _FAR_FROM_ONE <= main.radius_k <= _FAR_FROM_ONE:
        yield (
            f"The fast process alone multiplies {main.group} by {main.radius_k:.3g} in one "
            "slow step. It drives the growth, so a split into two time scales means little."
        )
    if perron.period > 1:
        yield f"The structure cycles with period {perron.period}, and never settles."
    if not perron.unique:
        yield (
            "Several parts of the population share the growth rate, so the long-run structure "
            "depends on the start, and the estimate has no first-order correction."
        )


def _unsettled(step: TwoScaleStep, blocks: list[Block]) -> tuple[float, str]:
    """Return the largest share of a group that k fast steps leave away from equilibrium."""
    reduction, starts = step.reduction, step.fast.starts
    x = reduction.advance(step.reduced.perron.right)
    actual, settled = step.fast_steps(x), reduction.settle(reduction.restrict(x))
    away = np.add.reduceat(abs(actual - settled), starts)
    total = np.add.reduceat(actual + settled, starts)
    share = ratio(away, total)
    return float(share.max()), blocks[np.argmax(share)].group
