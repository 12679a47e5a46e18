"""Lists of environments, and the reduced step from one environment to the next."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Operator, first
from ..checks import as_matrix_list, as_operator
from ..discrete.matrix import MatrixModel
from ..discrete.reduced import ReducedModel
from ..discrete.two_scale import TwoScaleModel
from ..errors import ModelError, located
from ..labels import Labels, labels_of
from ..nonnegative.patterns import incidence
from ..nonnegative.products import power, times
from ..reduction import Reduction
from ..results import listing

REDUCED_ALREADY = "is reduced already, so it has no fast process. Ask the full model."


def as_environment(value: object, name: str) -> MatrixModel:
    """Return a model as it is, and a matrix, dense or sparse, as a checked model."""
    if isinstance(value, MatrixModel):
        return value
    return MatrixModel(as_operator(value, name), labels=labels_of(value))


def as_environments(values: object, name: str = "environments") -> tuple[MatrixModel, ...]:
    """Check a list or a dict of one or more environments on the same states."""
    values = list(values.values()) if isinstance(values, Mapping) else values
    values = as_matrix_list(values, name, "matrices or models")
    models = tuple(as_environment(value, f"{name}[{i}]") for i, value in enumerate(values))
    named = next((i for i, model in enumerate(models) if model.labels), 0)
    for i, model in enumerate(models):
        check_same_states(models[named], model, (f"{name}[{named}]", f"{name}[{i}]"))
    return models


def shared_labels(models: Sequence[MatrixModel]) -> Labels:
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


def _check_same_names(a: Labels, b: Labels, kind: str, names: tuple[str, str]) -> None:
    if a and b and a != b:
        i = next(i for i in range(len(a)) if a[i] != b[i])
        raise ModelError(
            f"{names[1]} calls {kind} {i} {b[i]!r} but {names[0]} calls it {a[i]!r}. Give "
            f"every environment the same {kind}s in the same order."
        )


def as_two_scale(model: MatrixModel, name: str) -> TwoScaleModel:
    """Refuse to aggregate an environment that has no fast process."""
    if isinstance(model, ReducedModel):
        raise ModelError(f"{name} {REDUCED_ALREADY}")
    if not isinstance(model, TwoScaleModel):
        raise ModelError(
            f"{name} is a plain matrix, so it has no fast process to aggregate. Give every "
            "environment as TwoScaleModel(slow, fast, k)."
        )
    return model


def aggregable(model: MatrixModel, name: str) -> TwoScaleModel:
    """Refuse an environment that has no reduction, and name it in the complaint."""
    two_scale = as_two_scale(model, name)
    with located(f"{name}:"):
        two_scale.aggregate()
    return two_scale


def matching_reductions(
    a: MatrixModel, b: MatrixModel, names: tuple[str, str]
) -> tuple[Reduction, Reduction]:
    """Reduce two environments, and refuse them if their groups or global variables differ."""
    a, b = aggregable(a, names[0]), aggregable(b, names[1])
    if a.sizes != b.sizes:
        raise ModelError(
            f"{names[1]} has groups of sizes {listing(b.sizes)} but {names[0]} has "
            f"{listing(a.sizes)}. Split the states into the same groups in every environment."
        )
    _check_same_names(a.groups, b.groups, "group", names)
    before, after = (np.bincount(model.step.fast.modes.block) for model in (a, b))
    if (i := first(before != after)) is not None:
        raise ModelError(
            f"fast[{i}] leaves {after[i]} global variables in {names[1]} but "
            f"{before[i]} in {names[0]}: its period, or its number of dominant classes, "
            "changes. Give the block the same pattern in both, or use the full model."
        )
    return a.aggregate().reduction, b.aggregate().reduction


def reduced_pattern(now: Reduction, following: Reduction) -> Operator:
    """Return the incidence matrix of a reduced step, counting rates that would underflow."""
    pattern = incidence(following.C)
    for factor in (now.M, now.B, power(incidence(now.T), now.k)):
        pattern = times(pattern, incidence(factor))
    return incidence(pattern)
