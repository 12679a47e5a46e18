"""Turn what a user passed into arrays and numbers, or say what is wrong with it."""

import functools
import math
import numbers
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .errors import ModelError, TooLargeError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
#: A dense array or a SciPy CSR array.
Operator = Any

#: How far from 1 a sum of probabilities may be and still count as round-off.
SUM_TOLERANCE = 1e-12
#: How far from 1 it may be and still look like rates rounded for print.
ROUNDING_TOLERANCE = 0.02
RENORMALISE = (
    "If the rates were rounded for print, pass them through aggcore.renormalise first."
)


def frozen(array: Any) -> Any:
    """Make an array read-only and return it."""
    array.setflags(write=False)
    return array


def as_floats(value: Any, name: str) -> Array:
    """Copy any array-like of real numbers to a new float array, of any shape."""
    if sparse.issparse(value):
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


def _entry(index: Any) -> str:
    index = tuple(int(i) for i in index)
    return f"entry {index[0] if len(index) == 1 else index}" if index else "the value"


def check_entries(
    values: Array,
    name: str,
    *,
    nonnegative: bool = True,
    locate: Callable[[int], Any] | None = None,
) -> None:
    """Refuse NaN, infinite and negative entries. `locate` maps a flat position to one."""
    if not values.size:
        return
    low, high = values.min(), values.max()
    if high < math.inf and (low >= 0 if nonnegative else low > -math.inf):
        return
    flat = int(np.argmax(~np.isfinite(values) | (nonnegative & (values < 0))))
    where = _entry(locate(flat) if locate else np.unravel_index(flat, values.shape))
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
    """Refuse a DataFrame whose rows and columns list the same states in different orders."""
    if hasattr(value, "columns"):
        rows, columns = list(map(str, value.index)), list(map(str, value.columns))
        if rows != columns and sorted(rows) == sorted(columns):
            raise ModelError(
                f"{name}: the rows are in the order {rows} but the columns in the order "
                f"{columns}. Reorder them to agree, with frame.loc[frame.columns]."
            )


def as_matrix(value: Any, name: str, *, nonnegative: bool = True) -> Array:
    """Return a read-only dense copy of a square matrix with finite entries."""
    _check_frame(value, name)
    matrix = as_floats(value, name)
    _check_square(matrix.shape, name)
    check_entries(matrix, name, nonnegative=nonnegative)
    return frozen(matrix)


def as_operator(value: Any, name: str) -> Operator:
    """Copy a square non-negative matrix. A sparse one stays sparse, with no stored zeros."""
    value = getattr(value, "_operator", value)  # A model gives its matrix, sparse or not.
    if not sparse.issparse(value):
        return as_matrix(value, name)
    _check_square(value.shape, name)
    if value.dtype.kind not in "biuf":
        raise ModelError(f"{name} holds {value.dtype} entries. Give real numbers.")
    matrix = sparse.csr_array(value, dtype=float, copy=value.format == "csr")
    matrix.sum_duplicates()
    check_entries(
        matrix.data,
        name,
        locate=lambda i: (
            np.searchsorted(matrix.indptr, i, "right") - 1,
            matrix.indices[i],
        ),
    )
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix


def as_vector(
    value: Any, name: str, size: int | None = None, *, nonnegative: bool = True
) -> Array:
    """Return a read-only copy of a vector with finite entries."""
    vector = as_floats(value, name)
    if vector.ndim != 1 or size not in (None, vector.size):
        wanted = "numbers" if size is None else f"{size} numbers"
        raise ModelError(
            f"{name} must be a flat list of {wanted}, but has shape {vector.shape}."
        )
    check_entries(vector, name, nonnegative=nonnegative)
    return frozen(vector)


def as_count(value: Any, name: str, minimum: int = 0) -> int:
    """Return a whole number that is at least `minimum`."""
    if not _is_finite(value) or value != int(value) or value < minimum:
        raise ModelError(
            f"{name} must be a whole number, {minimum} or more, not {value!r}."
        )
    return int(value)


def as_positive(value: Any, name: str) -> float:
    """Return a finite number above zero."""
    if not _is_finite(value) or value <= 0:
        raise ModelError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)


def _is_finite(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and (
        value.bit_length() < 1024 if isinstance(value, int) else math.isfinite(value)
    )


def as_function(value: Any, name: str) -> Callable[..., Any]:
    """Return a user's function, or refuse what cannot be called."""
    if not callable(value):
        raise ModelError(f"{name} must be a function, not a {type(value).__name__}.")
    return value


def as_returned(value: Any, name: str, shape: tuple[int, ...], where: str) -> Array:
    """Check what the user's function `name` returned. `where` reads like "at t = 2"."""
    array = as_floats(value, f"The result of {name} {where}")
    if array.shape != shape:
        raise ModelError(
            f"{name} returned shape {array.shape} {where}. It must return shape {shape}."
        )
    if not np.isfinite(array).all():
        index = np.unravel_index(np.argmin(np.isfinite(array)), shape)
        raise ModelError(
            f"{name} returned {array[index]} as {_entry(index)} {where}. "
            "Check that it is defined there."
        )
    return array


def check_stochastic(matrix: Operator, name: str, tolerance: float = SUM_TOLERANCE) -> None:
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
    elif gap <= ROUNDING_TOLERANCE:
        remedy = RENORMALISE
    else:
        remedy = "Column j holds the probabilities of going from j to each i, j included."
    raise ModelError(f"{name}: column {worst} sums to {sums[worst]:.14g}, not 1. {remedy}")


def looks_transposed(matrix: Operator) -> bool:
    """Tell whether the rows sum to 1, up to rounding, and far better than the columns do."""
    rows, columns = (np.abs(matrix.sum(axis=axis) - 1).max() for axis in (1, 0))
    return bool(rows <= ROUNDING_TOLERANCE and columns > max(5 * rows, SUM_TOLERANCE))


@functools.cache
def _memory() -> float:
    """Return the bytes of memory on this machine, or in this container if that is less."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf.
        return 8e9
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse, before allocating, to use more than half of the machine's memory."""
    if n_bytes > _memory() / 2:
        raise TooLargeError(
            f"{what} needs {min(n_bytes, 1e300) / 1e9:,.1f} GB, more than half of this "
            f"machine's memory. {remedy}"
        )


def require_dense(shape: tuple[int, ...], remedy: str) -> None:
    """Refuse a dense matrix of this shape if it cannot fit."""
    size = " x ".join(map(str, shape))
    require_memory(8 * math.prod(shape), f"A dense {size} matrix", remedy)
