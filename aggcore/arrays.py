"""The types of arrays, and the few operations that must tell dense from sparse."""

from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .errors import SolverError
from .memory import require_dense

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = sparse.csr_array
#: A checked matrix.
Operator: TypeAlias = Array | Sparse
#: What a user may pass as a matrix. DataFrames and matrix models are array-like.
MatrixLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix
#: What a user may pass as `rng`.
Seed: TypeAlias = int | np.random.Generator | None

#: The relative error of one rounding.
EPS = float(np.finfo(float).eps)
#: Matrices with up to this many states are kept dense.
SMALL = 64
#: Classes with up to this many states are solved as dense matrices, in batches.
CLASS_LIMIT = 100
#: A dense matrix with up to this many states is cheap to hold, and to factorise.
DENSE_LIMIT = 500
#: The most entries that one dense batch holds.
BATCH_ENTRIES = 2_000_000

_Held = TypeVar("_Held", bound=np.ndarray | Sparse)


def frozen(array: _Held) -> _Held:
    """Make the entries of an array read-only, and return it."""
    if isinstance(array, np.ndarray):
        array.setflags(write=False)
    else:
        array.sum_duplicates()  # SciPy would otherwise sort them in place later.
        array.data.setflags(write=False)
    return array


def to_dense(matrix: Operator) -> Array:
    """Return a dense form of the matrix, or refuse if it cannot fit."""
    if isinstance(matrix, np.ndarray):
        return matrix
    require_dense(matrix.shape, "Use growth_rate, project or aggregate, which need none.")
    return matrix.toarray()


def dense_if_small(matrix: Operator) -> Operator:
    """Return a matrix dense unless it is large."""
    return to_dense(matrix) if matrix.shape[0] <= DENSE_LIMIT else matrix


def ratio(a: Array | float, b: Array, default: Array | float = 0.0) -> Array:
    """Return a / b where b is above 0, and `default` elsewhere."""
    return np.divide(a, b, out=np.full(b.shape, default, dtype=float), where=b > 0)


def stored(matrix: Operator) -> Array:
    """Return every entry of a dense matrix, or those that a sparse one stores."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def require_finite(values: _Held, problem: str) -> _Held:
    """Return what was computed or, if it has overflowed, raise `problem` as a `SolverError`."""
    if not np.isfinite(stored(values)).all():
        raise SolverError(problem)
    return values


def nonzero(matrix: Operator) -> Operator:
    """Mark the entries that are not 0, in a Boolean matrix of the same kind."""
    return matrix.astype(bool)


def diagonal(entries: Array) -> Sparse:
    """Return the sparse diagonal matrix with these entries."""
    return sparse.diags_array(entries, format="csr")


def first(mask: ArrayLike) -> int | None:
    """Return the first position at which a flat mask is true, if there is one."""
    return int(np.argmax(mask)) if np.any(mask) else None
