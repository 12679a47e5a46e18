"""Call and differentiate the functions that a user supplies."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..checks import Array, as_floats, as_function, as_returned, as_vector, check_entries
from ..errors import ModelError, SolverError
from ..results import as_labels, in_order, labels_of

Field = Callable[[Array], Array]
Labels = Sequence[str] | None

#: The relative step that balances truncation against round-off in a central difference.
_STEP = 6e-6
_FAULTS = (ArithmeticError, ValueError, IndexError, TypeError)


def describe(x: Array) -> str:
    """Write a state for an error message."""
    entries = [f"{value + 0:.6g}" for value in x[:8]] + ["..."] * (x.size > 8)
    return f"[{', '.join(entries)}]"


class Dynamics:
    """What a map and a differential equation both have: variables, perhaps with names."""

    _labels: Labels = None
    _size: int | None = None

    def _name_variables(self, labels: Any) -> None:
        if labels is None:
            return
        listed = isinstance(labels, Iterable) and not isinstance(labels, str)
        names = tuple(labels) if listed else ()
        if not names:
            raise ModelError(
                f"labels must be a list with one name per variable, not {labels!r}."
            )
        self._labels, self._size = as_labels(names, len(names), "labels"), len(names)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({f'size={self._size}' if self._size else ''})"


def as_state(
    value: Any, name: str, size: int | None = None, labels: Labels = None
) -> Array:
    """Return a vector of either sign. A single number is a vector of length 1."""
    state = as_vector(np.atleast_1d(as_floats(value, name)), name, size, nonnegative=False)
    if not state.size:
        raise ModelError(f"{name} is empty. Give one number per variable.")
    return in_order(state, labels_of(value), labels, name)


def as_states(
    value: Any, name: str, size: int | None = None, labels: Labels = None
) -> Array:
    """Return a table with one state per row. A flat list holds states of one variable."""
    states = as_floats(value, name)
    table = states[:, None] if states.ndim == 1 else states
    if table.ndim != 2 or not table.size or size not in (None, table.shape[1]):
        raise ModelError(
            f"{name} must have one state per row{f', of {size} numbers' if size else ''}, "
            f"but has shape {states.shape}."
        )
    check_entries(states, name, nonnegative=False)
    given = labels_of(value) if states.ndim == 2 else None
    return in_order(table, given, labels, name)


def by_row(
    function: Field, value: Any, name: str, size: int | None, labels: Labels = None
) -> Array:
    """Apply a function to one vector, or to each row of a table."""
    if as_floats(value, name).ndim < 2:
        return function(as_state(value, name, size, labels))
    return np.array([function(row) for row in as_states(value, name, size, labels)])


def _failure(error: Exception, name: str, where: str) -> ModelError:
    kind = ModelError if isinstance(error, IndexError | TypeError) else SolverError
    return kind(f"{name} failed {where}: {error}")


def evaluate(function: Any, argument: Any, name: str, where: str) -> Any:
    """Call a user's function, and say which one failed and where if it does."""
    try:
        return function(argument)
    except _FAULTS as error:
        raise _failure(error, name, where) from error


def checked(function: Any, name: str, size: int | None = None) -> Field:
    """Wrap a user's function so that it returns `size` finite numbers or says why not.

    By default it must return as many numbers as it takes. A `SolverError` means that the
    function is undefined at this state, so a solver may try a shorter step.
    """
    as_function(function, name)

    def call(x: Array) -> Array:
        try:
            value = function(x.copy())
        except _FAULTS as error:
            raise _failure(error, name, f"at the state {describe(x)}") from error
        shape = (size or x.size,)
        try:
            array = np.array(value, ndmin=1)
            if array.shape == shape and array.dtype == float and math.isfinite(array.sum()):
                return array
        except ValueError:
            pass
        where = f"at the state {describe(x)}"
        if value is None:
            raise ModelError(f"{name} returned None {where}. End it with `return`.")
        array = np.atleast_1d(as_floats(value, f"The result of {name} {where}"))
        try:
            return as_returned(array, name, shape, where)
        except ModelError as error:
            raise (SolverError if array.shape == shape else ModelError)(
                *error.args
            ) from None

    return call


def scale_of(x: Array) -> Array:
    """Return a positive size for each variable. A zero borrows the largest entry's."""
    size = np.abs(x)
    return np.where(size > 0, size, size.max() or 1.0)


def jacobian(function: Field, x: Array, scale: Array, stretch: float = 1.0) -> Array:
    """Differentiate by second-order differences that keep non-negative entries so."""
    steps = stretch * _STEP * np.maximum(np.abs(x), 0.01 * scale)
    columns = []
    for j, h in enumerate(steps.tolist()):
        ahead, other = x.copy(), x.copy()
        ahead[j] += h
        if 0 <= x[j] <= h:
            other[j] += 2 * h
            columns.append(4 * function(ahead) - 3 * function(x) - function(other))
        else:
            other[j] -= h
            columns.append(function(ahead) - function(other))
    return np.array(columns).T / (2 * steps)
