"""Check, tidy and evaluate SymPy's formulas, within a limit on the time that this takes."""

import ctypes
import numbers
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.polys.matrices import DomainMatrix

from ..checks import as_positive
from ..errors import ModelError, SolverError

#: Factoring takes minutes beyond this many symbols, so only common factors are then taken out.
_MOST_SYMBOLS = 12
#: How far a value is moved off a point where a formula is 0 / 0.
_HAIR = sp.Rational(1, 10**20)
#: The seconds that a reduction may take unless the user allows more.
SECONDS = 2.5


class _OutOfTime(BaseException):
    """Interrupts SymPy as the keyboard would, past its handlers of ordinary errors."""


@contextmanager
def time_limit(seconds: float | None, route: str) -> Iterator[None]:
    """Refuse once the processor has spent this long, since no count of terms foretells it."""
    allowed = np.inf if seconds is None else as_positive(seconds, "seconds")
    deadline = time.process_time() + allowed
    done, worker = threading.Event(), ctypes.c_ulong(threading.get_ident())

    def watch() -> None:
        while not done.wait(0.1):
            if time.process_time() > deadline:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    worker, ctypes.py_object(_OutOfTime)
                )

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        try:
            watcher.start()
            yield
        finally:
            done.set()
            watcher.join()
    except _OutOfTime:
        raise SolverError(
            f"The formulas were not found in {seconds:g} s, and may be too long to use. Put in "
            f"numbers for some symbols, or wait longer with seconds=None. {route}"
        ) from None


def solve_linear(A: sp.Matrix, b: sp.Matrix) -> tuple[sp.Matrix, sp.Expr]:
    """Return the solution as numerators and one denominator, since cancelling is what costs."""
    system, known = DomainMatrix.from_Matrix(A).unify(DomainMatrix.from_Matrix(b))
    tops, bottom = system.solve_den(known)
    return tops.to_Matrix(), tops.domain.to_sympy(bottom)


def tidy(formula: sp.Expr) -> sp.Expr:
    """Write a formula as one fraction, in factors."""
    formula = sp.together(formula)
    if len(formula.free_symbols) <= _MOST_SYMBOLS:
        return sp.factor(formula)
    return sp.factor_terms(formula)


def as_formulas(value: object, name: str) -> sp.Matrix:
    """Check a list or a matrix of expressions, and make decimals exact. Text is never parsed."""
    if isinstance(value, sp.MatrixBase):
        value = value.tolist()
    entries = np.array(value, dtype=object)
    for entry in entries.flat:
        if not isinstance(entry, sp.Expr | numbers.Real) or entries.ndim not in (1, 2):
            raise ModelError(
                f"{name} must be a list or a matrix of SymPy expressions and numbers, but holds "
                f"{entry!r:.40}. Make the symbols with sympy.symbols."
            )
    matrix = sp.Matrix(entries.tolist())
    exact = {x: sp.nsimplify(x, rational=True) for x in matrix.atoms(sp.Float)}
    return matrix.xreplace(exact)


def with_values(
    formulas: sp.Basic,
    values: Mapping[sp.Symbol, float],
    variables: Iterable[sp.Symbol],
    route: str,
) -> sp.Basic:
    """Put numbers in, and refuse any symbol that is left but the variables."""
    exact = as_formulas([*values.values()], "values")
    for symbol, number in zip(values, exact, strict=True):
        if (
            not isinstance(symbol, sp.Symbol)
            or sp.check_assumptions(number, symbol) is False
        ):
            raise ModelError(
                f"values: {symbol!r} must be a symbol whose signs allow {number}."
            )
    numbers = dict(zip(values, exact, strict=True))
    unknowns = formulas.free_symbols | formulas.atoms(AppliedUndef)
    if left := unknowns - {*variables, *numbers}:
        raise ModelError(
            f"values has no number for {sorted(map(str, left))}. Give each one. {route}"
        )
    with suppress(TypeError):  # SymPy will not compare what is undefined.
        if not (found := formulas.xreplace(numbers)).has(sp.zoo, sp.nan):
            return found
    # The root of a quadratic is 0 / 0 where the equation becomes linear. It is then taken a hair
    # away, provided that another hair gives the same.
    near, nearer = _moved(formulas, numbers, _HAIR), _moved(formulas, numbers, _HAIR**2)
    somewhere = dict.fromkeys(variables, sp.Rational(7, 5))
    agree = np.allclose(_at(near, somewhere), _at(nearer, somewhere))
    if is_rational(formulas) or not agree:
        raise ModelError(f"The formulas divide by 0 at these values. {route}")
    return near


def _moved(formulas: sp.Basic, numbers: dict, hair: sp.Rational) -> sp.Basic:
    """Put the numbers in, each moved by a different multiple of a hair."""
    pairs = enumerate(numbers.items(), 1)
    return formulas.xreplace({s: x + (x or 1) * hair * i**2 for i, (s, x) in pairs})


def _at(formulas: sp.Basic, point: dict) -> list[complex]:
    """Evaluate the expressions in nested tuples at a point, and leave out the conditions."""
    if isinstance(formulas, sp.Tuple):
        return [value for part in formulas for value in _at(part, point)]
    scalar = isinstance(formulas, sp.Expr) and not formulas.is_Matrix
    return [complex(formulas.xreplace(point).n(maxn=500))] if scalar else []


def is_rational(formulas: sp.Basic) -> bool:
    """Tell whether formulas are free of roots and of functions such as exp."""
    whole_powers = all(p.exp.is_integer for p in formulas.atoms(sp.Pow))
    return whole_powers and not formulas.atoms(sp.Function)
