"""Call the functions that a user supplies, and say which one failed and where."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import as_function, as_returned
from ..errors import ModelError, SolverError
from ..results import listing

#: A function of the state as a user writes it, and as it is once checked, when it takes
#: the state and, optionally, the time.
Rate: TypeAlias = Callable[..., ArrayLike]
Field: TypeAlias = Callable[..., Array]
#: Global variables as a user gives them: weights, a function, or None to find them.
Restriction: TypeAlias = ArrayLike | Rate | None

_FAULTS = (ArithmeticError, ValueError, IndexError, TypeError)


def _failure(error: Exception, name: str, where: str) -> ModelError:
    kind = ModelError if isinstance(error, IndexError | TypeError) else SolverError
    return kind(f"{name} failed {where}: {error}")


def evaluate(function: Rate, argument: float | Array, name: str, where: str) -> ArrayLike:
    """Call a user's function, and say which one failed and where if it does."""
    try:
        return function(argument)
    except _FAULTS as error:
        raise _failure(error, name, where) from error


class Checked:
    """A user's function, made to return `size` finite numbers or to say why it does not.

    By default it must return as many numbers as it takes. A `SolverError` means that the
    function is undefined at this state, so a solver may try a shorter step. A `timed`
    function takes the time first, and any other never sees it.
    """

    def __init__(
        self, function: object, name: str, size: int | None = None, timed: bool = False
    ) -> None:
        self._function, self._name = as_function(function, name), name
        self._size, self._timed = size, timed

    def _where(self, x: Array, t: float) -> str:
        return f"at the state {listing(x)}{f' and t = {t:g}' if self._timed else ''}"

    def __call__(self, x: Array, t: float = 0.0) -> Array:
        """Return the function's value."""
        try:
            value = self._function(t, x.copy()) if self._timed else self._function(x.copy())
        except _FAULTS as error:
            raise _failure(error, self._name, self._where(x, t)) from error
        shape = (self._size or x.size,)
        try:  # The usual result needs no more than this.
            array = np.array(value, ndmin=1)
            well_formed = array.shape == shape and array.dtype == float
            if well_formed and math.isfinite(array.dot(array)):
                return array
        except ValueError:
            pass
        return as_returned(value, self._name, shape, self._where(x, t))
