"""Lists of environments, and the reduced step from one environment to the next."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..checks import Operator, as_operator
from ..errors import ModelError, SolverError
from .matrix import MatrixModel
from .reduced import ReducedModel, _triple_product
from .two_scale import TwoScaleModel


def as_environment(value: Any, name: str) -> MatrixModel:
    """Return a model as it is, and a matrix, dense or sparse, as a checked model."""
    if isinstance(value, MatrixModel):
        return value
    try:
        return MatrixModel(value)
    except ModelError:
        as_operator(value, name)  # The same complaint, under the caller's name for it.
        raise


def as_environments(values: Any, name: str = "environments") -> tuple[MatrixModel, ...]:
    """Check a list of one or more environments on the same states."""
    single = f"{name} must be a list of matrices or models. For one, A, pass [A]."
    if isinstance(values, Mapping):
        raise ModelError(f"{name} must be a list, not a mapping. Pass list(d.values()).")
    if (
        sparse.issparse(values)
        or hasattr(values, "columns")
        or isinstance(values, str)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) == 0
    ):
        raise ModelError(single)
    values = list(values)
    if not values:
        raise ModelError(f"{name} is empty. Give at least one matrix or model.")
    row = values[0]
    if isinstance(row, list | tuple | np.ndarray) and all(map(np.isscalar, row)):
        raise ModelError(single)
    models = tuple(as_environment(value, f"{name}[{i}]") for i, value in enumerate(values))
    named = next((i for i, model in enumerate(models) if model.labels), 0)
    for i, model in enumerate(models):
        check_same_states(models[named], model, (f"{name}[{named}]", f"{name}[{i}]"))
    return models


def shared_labels(models: Sequence[MatrixModel]) -> tuple[str, ...] | None:
    """Return the names of the states, from any of the checked environments that has them."""
    return next((model.labels for model in models if model.labels), None)


def check_same_states(a: MatrixModel, b: MatrixModel, names: tuple[str, str]) -> None:
    """Refuse two environments of different sizes, or that name their states differently."""
    if a.size != b.size:
        raise ModelError(
            f"{names[1]} has {b.size} states but {names[0]} has {a.size}. Give every "
            "environment the same states, with zeros for the rates that it lacks."
        )
    _check_same_names(a.labels, b.labels, "state", names)


def _check_same_names(
    a: Sequence[str] | None, b: Sequence[str] | None, kind: str, names: tuple[str, str]
) -> None:
    if a and b and a != b:
        i = next(i for i in range(len(a)) if a[i] != b[i])
        raise ModelError(
            f"{names[1]} calls {kind} {i} {b[i]!r} but {names[0]} calls it {a[i]!r}. Give "
            f"every environment the same {kind}s in the same order."
        )


def as_two_scale(model: MatrixModel, name: str) -> TwoScaleModel:
    """Refuse to aggregate an environment that has no fast process."""
    if not isinstance(model, TwoScaleModel):
        raise ModelError(
            f"{name} is a plain matrix, so it has no fast process to aggregate. Give every "
            "environment as TwoScaleModel(slow, fast, k)."
        )
    return model


def reduce_environment(model: MatrixModel, name: str) -> ReducedModel:
    """Aggregate one environment, and name it in any complaint."""
    two_scale = as_two_scale(model, name)
    try:
        return two_scale.aggregate()
    except ModelError as error:
        raise type(error)(f"{name}: {error}") from None


def check_same_variables(a: MatrixModel, b: MatrixModel, names: tuple[str, str]) -> None:
    """Refuse two environments that differ in their groups or their global variables."""
    a, b = as_two_scale(a, names[0]), as_two_scale(b, names[1])
    if not np.array_equal(a._fast.sizes, b._fast.sizes):
        first, second = (
            np.array2string(m._fast.sizes, separator=", ", threshold=12) for m in (a, b)
        )
        raise ModelError(
            f"{names[1]} has groups of sizes {second} but {names[0]} has {first}. Split the "
            "states into the same groups in every environment."
        )
    _check_same_names(a.groups, b.groups, "group", names)
    counts = [
        np.bincount(reduce_environment(model, name)._modes.block)
        for model, name in zip((a, b), names, strict=True)
    ]
    for i in np.flatnonzero(counts[0] != counts[1])[:1]:
        raise ModelError(
            f"fast[{i}] leaves {counts[1][i]} global variables in {names[1]} but "
            f"{counts[0][i]} in {names[0]}: its period, or its number of dominant classes, "
            "changes. Give the block the same pattern in both, or use the full model."
        )


def reduced_step(
    now: MatrixModel,
    following: MatrixModel,
    names: tuple[str, str] = ("this environment", "the next environment"),
) -> Operator:
    """Return C(following) M(now) B(now) T(now)^k, dense unless it is large and sparse.

    It takes the global variables C(now) X to C(following) X', so the weights are those of
    the fast process that acts next. `names` are what an error calls the two environments.
    """
    check_same_variables(now, following, names)
    start, end = reduce_environment(now, names[0]), reduce_environment(following, names[1])
    if start is end:
        return start._operator
    step = _triple_product(end._modes.C, start._slow, start._settled)
    if not np.isfinite(step.sum()):
        raise SolverError(
            f"The reduced matrix of {names[0]} overflows. Rescale slow, or lower k."
        )
    return step
