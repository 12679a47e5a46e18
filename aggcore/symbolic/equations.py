"""The reduced differential equations as formulas."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import mpmath
import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ..arrays import Array
from ..checks import as_count, as_positive, check_choice
from ..continuous.ode import ODEModel
from ..errors import ModelError, SolverError
from ..nonlinear.thresholds import NEGLIGIBLE
from .formulas import (
    SECONDS,
    as_formulas,
    is_rational,
    solve_linear,
    tidy,
    time_limit,
    with_values,
)

Formulas: TypeAlias = dict[sp.Symbol, sp.Expr]

_ROUTE = "With numbers for the rates, SlowFastODE(...).aggregate() reduces it."
#: The correction to rates with more operations than this is too long to read, and is not tidied.
_READABLE = 100


@dataclass(frozen=True)
class ReducedEquations:
    """The equations of the totals, as `reduce_ode` returns them.

    Attributes
    ----------
    rates : dict
        The derivative of each total.
    equilibrium : dict
        Each state at the fast equilibrium, in terms of the totals.
    attracts : sympy.Boolean
        The condition under which that equilibrium attracts, from Hurwitz's criterion.
    correction : dict or None
        With ``order=1``, what eps multiplies in each derivative.

    Examples
    --------
    >>> import sympy as sp
    >>> from aggcore.symbolic import reduce_ode
    >>> x, z, n, m = sp.symbols("x z n m", positive=True)
    >>> reduced = reduce_ode([-x, z], [z - m * x, m * x - z], [x, z], {n: x + z})
    >>> reduced.model({m: 3}).rate(4).tolist()
    [2.0]
    """

    rates: Formulas
    equilibrium: Formulas
    attracts: sp.logic.boolalg.Boolean
    correction: Formulas | None = None

    def model(self, values: Mapping[sp.Symbol, float], eps: float = 0.0) -> ODEModel:
        """Give every parameter a value, and return the reduced model in numbers.

        An `eps` above 0 includes the correction. The model stops with a `SolverError` where
        the fast equilibrium does not attract, or gives a state another sign than it was declared
        to have.
        """
        totals, rates = list(self.rates), sp.Matrix([*self.rates.values()])
        if eps and self.correction is None:
            raise ModelError("eps needs the first-order term. Pass order=1 to reduce_ode.")
        if eps and self.correction:
            rates += as_positive(eps, "eps") * sp.Matrix([*self.correction.values()])
        signed = {
            x: 1 if x.is_nonnegative else -1
            for x in self.equilibrium
            if x.is_nonnegative or x.is_nonpositive
        }
        sizes = sp.Tuple(*(sign * self.equilibrium[x] for x, sign in signed.items()))
        formulas = with_values(
            sp.Tuple(sp.Tuple(*rates), self.attracts, sizes), values, totals, _ROUTE
        )
        function = _evaluator(formulas, totals)

        def rate(y: Array) -> Array:
            change, attracts, sizes = function(y)
            if not attracts:
                raise SolverError(f"the fast equilibrium attracts only if {formulas[1]}.")
            for (x, sign), size in zip(signed.items(), sizes, strict=True):
                if size.imag or (size < -NEGLIGIBLE * np.abs(y).max() and (y >= 0).all()):
                    raise SolverError(
                        f"the fast equilibrium has {x} = {sign * size}, against its declared "
                        "sign. To follow one where a state is 0, declare that state "
                        f"nonnegative. {_ROUTE}"
                    )
            return np.array(change, dtype=float)

        return ODEModel(rate, labels=totals)

    def _repr_latex_(self) -> str:
        rows = []
        for y, rate in self.rates.items():
            term = ""
            if self.correction:
                term = rf"+ \varepsilon \left({sp.latex(self.correction[y])}\right)"
            rows.append(rf"\frac{{d{sp.latex(y)}}}{{dt}} &= {sp.latex(rate)}{term}")
        return r"$\displaystyle \begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$"


def _evaluator(formulas: sp.Tuple, totals: list[sp.Symbol]) -> Callable[[Array], tuple]:
    """Return a function of the totals. Roots and exponentials get the digits that cancel."""
    if is_rational(formulas):
        return sp.lambdify([totals], formulas, dummify=True)
    function = sp.lambdify([totals], formulas, "mpmath", dummify=True)
    constants = (len(str(number)) for number in formulas.atoms(sp.Rational))
    digits = 30 + 2 * max(constants, default=0)

    def evaluate(y: Array) -> tuple:
        decades = int(np.abs(np.log10(np.abs(y[y != 0]))).max(initial=0))
        with mpmath.workdps(digits + 3 * decades):
            return function(list(map(mpmath.mpf, y)))

    return evaluate


def reduce_ode(
    slow: Sequence[sp.Expr],
    fast: Sequence[sp.Expr],
    states: Sequence[sp.Symbol],
    totals: Mapping[sp.Symbol, sp.Expr],
    *,
    order: int = 0,
    equilibrium: int | None = None,
    seconds: float | None = SECONDS,
) -> ReducedEquations:
    """Reduce dx/dt = fast / eps + slow to equations for the totals that `fast` conserves.

    Parameters
    ----------
    slow, fast : sequence of sympy expressions
        The rate of each state.
    states : sequence of sympy.Symbol
        The states. Declare the signs of all symbols, as with ``positive=True``: they rule out
        the equilibria that cannot occur or cannot attract.
    totals : dict
        Each new symbol, and its expression in the states.
    order : {0, 1}
        With 1, find the term of first order in eps too.
    equilibrium : int, optional
        Which fast equilibrium to follow, if several remain. The error then lists them.
    seconds : float or None
        How much processor time to spend before giving up. None sets no limit.

    Examples
    --------
    Predators that switch quickly between searching and handling eat by Holling's type II law.

    >>> import sympy as sp
    >>> from aggcore.symbolic import reduce_ode
    >>> n, s, h, N, P, a, b = sp.symbols("n s h N P a b", positive=True)
    >>> caught = a * n * s - b * h
    >>> reduced = reduce_ode([-a * n * s, 0, 0], [0, -caught, caught], [n, s, h], {N: n, P: s + h})
    >>> reduced.rates[N], reduced.attracts
    (-N*P*a*b/(N*a + b), True)
    """
    check_choice(order, "order", (0, 1))
    if not isinstance(totals, Mapping):
        raise ModelError("totals must be a dict from each new symbol to its expression.")
    s = as_formulas(slow, "slow")
    f = as_formulas(fast, "fast")
    x = as_formulas(states, "states")
    y, g = as_formulas([*totals], "totals"), as_formulas([*totals.values()], "totals")
    symbolic = all(symbol.is_Symbol for symbol in (*x, *y))
    if not s.shape == f.shape == x.shape or not symbolic:
        raise ModelError(
            "Give slow and fast one rate per state, and a symbol to each state and total."
        )
    with time_limit(seconds, _ROUTE):
        return _reduce(s, f, x, y, g, order, equilibrium)


def _reduce(
    s: sp.Matrix,
    f: sp.Matrix,
    x: sp.Matrix,
    y: sp.Matrix,
    g: sp.Matrix,
    order: int,
    equilibrium: int | None,
) -> ReducedEquations:
    """Reduce dx/dt = f / eps + s to the totals y = g(x)."""
    gradient = g.jacobian(x)
    taken = x.free_symbols | f.free_symbols | s.free_symbols
    for total, expression, drift in zip(y, g, gradient * f, strict=True):
        if total != expression and total in taken:
            raise ModelError(
                f"totals: {total} is in the model already. Give the total a new symbol."
            )
        if (drift := sp.simplify(drift)) != 0:
            raise ModelError(
                f"fast does not conserve {total}, but changes it at the rate {drift}. Correct "
                "totals, or move that term to slow."
            )
    pivots = gradient.rref()[1]
    free = [j for j in range(len(x)) if j not in pivots]
    if not free or len(free) + len(y) != len(x):
        raise ModelError(
            "totals must be independent, and fewer than the states. Drop some."
        )
    within = sp.Matrix.hstack(*gradient.nullspace())
    across = (f[free, :].applyfunc(tidy).jacobian(x) * within).applyfunc(tidy)
    point, attracts = _choose(_equilibria(f[free, :], g, x, y), across, equilibrium)
    rates, correction = (gradient * s).xreplace(point).applyfunc(tidy), None
    if order:
        simple = tidy if sp.count_ops(rates) <= _READABLE else sp.sympify

        def at(formulas: sp.Matrix) -> sp.Matrix:
            return formulas.xreplace(point).applyfunc(simple)

        lag = x.xreplace(point).jacobian(y) * rates - at(s)
        slope, shift = at(across), sp.zeros(len(free), 1)
        for part in slope.connected_components():
            tops, bottom = solve_linear(slope[part, part], sp.eye(len(part)))
            inverse = (tops / bottom).applyfunc(simple)
            solved = inverse * lag[[free[i] for i in part], :]
            for i, value in zip(part, solved, strict=True):
                shift[i] = value
        terms = (at((gradient * s).jacobian(x)) * at(within) * shift).applyfunc(simple)
        correction = dict(zip(y, terms, strict=True))
    return ReducedEquations(dict(zip(y, rates, strict=True)), point, attracts, correction)


def _equilibria(f: sp.Matrix, g: sp.Matrix, x: sp.Matrix, y: sp.Matrix) -> list[Formulas]:
    """Return every solution of f = 0 and g = y that the signs of the states allow."""
    unknown = {state: sp.Dummy() for state in x}
    names = [*unknown.values()]
    equations = [*f.xreplace(unknown), *(g.xreplace(unknown) - y)]
    solutions: list[Formulas] = []
    with suppress(NotImplementedError):
        if _solvable(equations, names):
            solutions = sp.solve(equations, names, dict=True)
    # SymPy gives only one branch of Lambert's function.
    if any(value.has(sp.LambertW) for solution in solutions for value in solution.values()):
        solutions = []
    if not solutions or any(len(solution) < len(x) for solution in solutions):
        raise ModelError(
            "fast has no isolated equilibrium in closed form. Perhaps a total is "
            f"missing. {_ROUTE}"
        )
    points = []
    for solution in solutions:
        point = {state: tidy(solution[unknown[state]]) for state in x}
        if all(sp.check_assumptions(point[state], state) is not False for state in x):
            points.append(point)
    return points


def _solvable(equations: list[sp.Expr], names: list[sp.Dummy]) -> bool:
    """Refuse a cubic or worse, whose roots SymPy hides in complex numbers or leaves out."""
    tops = [sp.numer(sp.together(equation)).as_poly(*names) for equation in equations]
    if not all(tops) or math.prod(top.total_degree() for top in tops) <= 2:
        return True
    for element in sp.groebner([top.as_expr() for top in tops], *names, order="lex"):
        leading = next((name for name in names if element.has(name)), names[0])
        factors = (factor.as_poly(leading) for factor, _ in sp.factor_list(element)[1])
        if any(factor.degree() > 2 and len(factor.terms()) > 2 for factor in factors):
            return False
    return True


def _choose(
    points: list[Formulas], across: sp.Matrix, choice: int | None
) -> tuple[Formulas, sp.logic.boolalg.Boolean]:
    """Return the one equilibrium that can attract, or the user's choice, with its condition."""
    pairs = [(point, _attracts(across.xreplace(point))) for point in points]
    pairs = [pair for pair in pairs if pair[1] != sp.false]
    if not pairs:
        raise ModelError(
            "fast has no attracting equilibrium with these signs. If a state settles at 0, "
            "declare it nonnegative and not positive. Otherwise use the full model."
        )
    ambiguous = choice is None and len(pairs) > 1
    if ambiguous or as_count(choice or 0, "equilibrium") >= len(pairs):
        options = "".join(
            f"\n{i}: {point}, which attracts if {test}"
            for i, (point, test) in enumerate(pairs)
        )
        raise ModelError(f"Choose one of these fast equilibria with equilibrium=:{options}")
    return pairs[choice or 0]


def _attracts(jacobian: sp.Matrix) -> sp.logic.boolalg.Boolean:
    """Return Hurwitz's condition for every eigenvalue to have a negative real part."""
    conditions = []
    for part in jacobian.strongly_connected_components():
        block = DomainMatrix.from_Matrix(jacobian[part, part].applyfunc(tidy))
        a = dict(enumerate(map(block.domain.to_sympy, block.charpoly())))
        n = len(part)
        rows = [[a.get(2 * j - i + 1, 0) for j in range(n)] for i in range(n)]
        hurwitz = sp.Matrix(rows)
        # Lienard and Chipart: with positive coefficients, every other minor is enough.
        minors = [hurwitz[:m, :m].det(method="berkowitz") for m in range(n - 1, 1, -2)]
        for term in map(tidy, (*a.values(), *minors)):
            # A real state has real roots in it, and those are not negative.
            roots = {
                p: sp.Dummy(positive=True) for p in term.atoms(sp.Pow) if p.exp == sp.S.Half
            }
            factors = sp.Mul.make_args(term)
            doubtful = sp.Mul(*(p for p in factors if not p.xreplace(roots).is_positive))
            if doubtful.is_real is False or doubtful.xreplace(roots).is_nonpositive:
                return sp.false
            conditions.append(doubtful > 0)
    return sp.And(*conditions)
