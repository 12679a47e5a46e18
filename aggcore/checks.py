"""Turn what a user passed into arrays and numbers, or say what is wrong with it."""

import math
import numbers
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array, Operator, frozen, stored
from .errors import ModelError, SolverError, warn
from .labels import Labels, in_order, labels_of, reordered
from .memory import require_dense
from .results import counted

_SPARSE: Any = (sparse.sparray, sparse.spmatrix)
#: How far from 1 a sum of probabilities may be and still count as round-off.
SUM_TOLERANCE = 1e-12
#: How far from 1 it may be and still look like rates rounded for print.
ROUNDING_TOLERANCE = 0.02
RENORMALISE = (
    "If the rates were rounded for print, pass them through aggcore.renormalise first."
)
#: Words that head the origins, and the destinations, of a table of moves.
_ORIGINS = {"from", "origin", "orig", "source", "release"}
_TARGETS = {"to", "destination", "dest", "target", "recapture"}


def as_floats(value: Any, name: str) -> Array:
    """Copy any array-like of real numbers to a new float array, of any shape."""
    if isinstance(value, _SPARSE):
        require_dense(value.shape, f"Pass {name} with fewer states.")
        value = value.toarray()
    if np.ma.is_masked(value):
        value = value.astype(float).filled(np.nan)
    try:
        raw = np.asarray(value)
    except ModelError:
        raise
    except ValueError:
        raise ModelError(_ragged(value, name)) from None
    if raw.dtype.kind in "biuf":
        return np.array(raw, dtype=float, order="C")
    entries = np.asarray(value, dtype=object)
    floats = np.empty(entries.shape)
    for index, entry in np.ndenumerate(entries):
        try:
            if isinstance(entry, str | bytes) or np.imag(entry) != 0:
                raise TypeError
            floats[index] = float(entry.real if np.iscomplexobj(entry) else entry)
        except (TypeError, ValueError, OverflowError):
            raise ModelError(
                f"{name}: {_entry(index)} is {entry!r:.60}, not a real number. "
                "Give numbers only."
            ) from None
    return floats


def _ragged(value: Any, name: str) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in value]
    for i, length in enumerate(lengths):
        if length != lengths[0]:
            return (
                f"{name} is ragged: row {i} has {length} entries but row 0 has "
                f"{lengths[0]}. Give every row the same length."
            )
    return f"{name} is ragged: its parts differ in shape. Give them all the same shape."


def _entry(index: Iterable[int | np.integer]) -> str:
    index = tuple(int(i) for i in index)
    return f"entry {index[0] if len(index) == 1 else index}" if index else "the value"


def check_entries(array: Operator, name: str, *, nonnegative: bool = True) -> None:
    """Refuse NaN, infinite and negative entries.

    What is left of a remainder such as 1 - 0.9 - 0.1 is set to 0 in place.
    """
    values = stored(array)
    low, high = values.min(initial=0), values.max(initial=0)
    if nonnegative and -1e-14 * min(high, 1) <= low < 0:
        low = values.clip(min=0, out=values).min()
    if high < math.inf and (low >= 0 if nonnegative else low > -math.inf):
        return
    flat = int(np.argmax(~np.isfinite(values) | (nonnegative & (values < 0))))
    where = _entry(np.unravel_index(flat, values.shape))
    if isinstance(array, _SPARSE):
        where = _entry(axis[flat] for axis in array.tocoo().coords)
    bad = values.flat[flat]
    if np.isnan(bad):
        raise ModelError(f"{name}: {where} is NaN. Fill in the missing value.")
    if np.isinf(bad):
        raise ModelError(f"{name}: {where} is infinite. Give a finite number.")
    raise ModelError(f"{name}: {where} is negative ({bad:g}). It must be 0 or more.")


def _check_square(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ModelError(
            f"{name} must be a square matrix with at least one row, but has shape {shape}. "
            "Give one row and one column per state."
        )


def _check_frame(value: Any, name: str) -> None:
    """Refuse a DataFrame whose labels show that entry (i, j) is not from state j to state i."""
    if hasattr(value, "columns"):
        down, across = (re.split(r"[\W_]", str(axis.name).lower()) for axis in value.axes)
        if down != ["to", "from"] and (_ORIGINS & {*down} or _TARGETS & {*across}):
            problem = (
                f"{name} seems to have one row per origin, but entry (i, j) is from j to i. If "
                "so pass frame.T, and if not frame.rename_axis(index=None, columns=None)."
            )
            if value.columns.name is not None:
                raise ModelError(problem)
            warn(problem)
        rows, columns = list(map(str, value.index)), list(map(str, value.columns))
        if reordered(rows, columns):
            raise ModelError(
                f"{name}: the rows are in the order {rows} but the columns in the order "
                f"{columns}. Reorder them to agree, with frame.loc[frame.columns]."
            )


def as_matrix(value: object, name: str, *, nonnegative: bool = True) -> Array:
    """Return a read-only dense copy of a square matrix with finite entries."""
    _check_frame(value, name)
    matrix = as_floats(value, name)
    _check_square(matrix.shape, name)
    check_entries(matrix, name, nonnegative=nonnegative)
    return frozen(matrix)


def as_operator(value: Any, name: str) -> Operator:
    """Copy a square non-negative matrix. A sparse one stays sparse, with no stored zeros."""
    if hasattr(value, "to_sparse") and hasattr(value, "step"):  # A matrix model.
        return value.step.matrix
    if not isinstance(value, _SPARSE):
        return as_matrix(value, name)
    _check_square(value.shape, name)
    if value.dtype.kind not in "biuf":
        raise ModelError(f"{name} holds {value.dtype} entries. Give real numbers.")
    matrix = sparse.csr_array(value, dtype=float, copy=value.format == "csr")
    matrix.sum_duplicates()
    check_entries(matrix, name)
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return frozen(matrix)


def as_vector(
    value: object, name: str, size: int | None = None, *, nonnegative: bool = True
) -> Array:
    """Return a read-only copy of a vector with finite entries. A single number has length 1."""
    vector = np.atleast_1d(as_floats(value, name))
    if vector.ndim != 1 or size not in (None, vector.size):
        wanted = "numbers" if size is None else counted(size, "number")
        raise ModelError(
            f"{name} has shape {vector.shape}, but {name} must be a flat list of {wanted}."
        )
    check_entries(vector, name, nonnegative=nonnegative)
    return frozen(vector)


def as_state(
    value: object,
    name: str,
    size: int | None = None,
    labels: Labels = None,
    *,
    nonnegative: bool = False,
) -> Array:
    """Return one state, in the order of `labels`."""
    state = as_vector(value, name, size, nonnegative=nonnegative)
    if not state.size:
        raise ModelError(f"{name} is empty. Give one number per variable.")
    return in_order(state, labels_of(value), labels, name)


def as_states(value: object, name: str, size: int | None, labels: Labels = None) -> Array:
    """Return one state, or several along the last axis, in the order of `labels`."""
    states = np.atleast_1d(as_floats(value, name))
    if size not in (None, states.shape[-1]):
        raise ModelError(
            f"{name} has shape {states.shape}, but {name} must hold {size} numbers, one per "
            f"state, or {size} in each row."
        )
    check_entries(states, name, nonnegative=False)
    return in_order(states, labels_of(value), labels, name)


def as_matrix_list(value: object, name: str, kind: str = "matrices") -> list[object]:
    """Return the items of a list of matrices unchecked, and refuse a lone matrix."""
    if isinstance(value, Mapping):
        raise ModelError(f"{name} must be a list, not a mapping. Pass list(d.values()).")
    one = "P" if kind == "blocks" else "A"
    lone = f"{name} must be a list of {kind}. Put a single one in a list: pass [{one}]."
    flat = isinstance(value, str) or getattr(value, "ndim", 1) in (0, 2)
    if flat or not isinstance(value, Iterable):
        raise ModelError(lone)
    items = list(value)
    if not items:
        raise ModelError(f"{name} is empty. Give a list of one or more {kind}.")
    row = items[0] if isinstance(items[0], list | tuple | np.ndarray) else items[:1]
    if all(map(np.isscalar, row)):
        raise ModelError(lone)
    return items


def check_choice(value: object, name: str, choices: Iterable[object]) -> None:
    """Refuse a value that is not among the choices. None may be one, and goes unmentioned."""
    if not isinstance(value, Hashable) or value not in choices:
        names = ", ".join(repr(choice) for choice in choices if choice is not None)
        raise ModelError(f"{name} must be one of {names}, not {value!r:.40}.")


def as_count(value: float | None, name: str, minimum: int = 0) -> int:
    """Return a whole number that is at least `minimum`."""
    if value is None or not _is_finite(value) or value != int(value) or value < minimum:
        raise ModelError(
            f"{name} must be a whole number, {minimum} or more, not {value!r}."
        )
    return int(value)


def as_positive(value: Any, name: str) -> float:
    """Return a finite number above zero."""
    if not _is_finite(value) or value <= 0:
        raise ModelError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)


def _is_finite(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return value.bit_length() < 1024 if isinstance(value, int) else math.isfinite(value)


def as_function(value: object, name: str) -> Callable[..., Any]:
    """Return a user's function, or refuse what cannot be called."""
    if not callable(value):
        raise ModelError(f"{name} must be a function, not a {type(value).__name__}.")
    return value


def as_returned(value: object, name: str, shape: tuple[int, ...], where: str) -> Array:
    """Check what the user's function `name` returned. `where` reads like "at t = 2"."""
    if value is None:
        raise ModelError(f"{name} returned None {where}. End it with `return`.")
    array = as_floats(value, f"The result of {name} {where}")
    array = np.atleast_1d(array) if shape else array
    if array.shape != shape:
        raise ModelError(
            f"{name} returned shape {array.shape} {where}. It must return shape {shape}."
        )
    if not np.isfinite(array).all():
        index = np.unravel_index(np.argmin(np.isfinite(array)), shape)
        raise SolverError(
            f"{name} returned {array[index]} as {_entry(index)} {where}. "
            "Check that it is defined there."
        )
    return array


def check_stochastic(
    matrix: Operator, name: str, tolerance: float = SUM_TOLERANCE, hint: str = ""
) -> None:
    """Refuse a matrix whose columns do not sum to 1."""
    sums = matrix.sum(axis=0)
    worst = int(np.argmax(np.abs(sums - 1)))
    gap = abs(sums[worst] - 1)
    if gap <= tolerance:
        return
    if looks_transposed(matrix):
        remedy = (
            "Its rows sum to 1 instead. Entry (i, j) is from j to i, so pass the transpose."
        )
    elif is_rounded(gap):
        remedy = RENORMALISE
    else:
        remedy = "Column j holds the probabilities of going from j to each i, j included."
    raise ModelError(
        f"{name}: column {worst} sums to {sums[worst]:.14g}, not 1. {remedy}{hint}"
    )


def is_rounded(gap: float) -> bool:
    """Tell whether a sum that misses 1 by this much may be due to rounding for print."""
    return bool(gap <= ROUNDING_TOLERANCE + SUM_TOLERANCE)


def looks_transposed(matrix: Operator) -> bool:
    """Tell whether the rows sum to 1, up to rounding, and far better than the columns do."""
    rows, columns = (np.abs(matrix.sum(axis=axis) - 1).max() for axis in (1, 0))
    return bool(rows <= ROUNDING_TOLERANCE and columns > max(5 * rows, SUM_TOLERANCE))
