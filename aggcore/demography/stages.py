"""Models by stage in patches, where individuals may stay in a stage or shrink."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..arrays import MatrixLike
from ..checks import SUM_TOLERANCE
from ..discrete.births import as_births
from ..discrete.fast_process import as_fast_process
from ..discrete.step import split_births
from ..discrete.two_scale import TwoScaleModel
from ..errors import ModelError, warn
from ..labels import as_labels, require_order
from ..results import listing
from ..varying.environments import as_environments, shared_labels
from .patches import Deaths, Fast, number_states, patch_model, place
from .rates import as_migration, as_names, check_patch_order, depth


def stage_patch_model(
    matrices: Iterable[MatrixLike] | Mapping[str, MatrixLike],
    migration: MatrixLike | Sequence[MatrixLike],
    k: int,
    *,
    births: MatrixLike | Sequence[MatrixLike] | Mapping[str, MatrixLike] | None = None,
    fast: Fast = "migration",
    stages: Sequence[str] | None = None,
    patches: Sequence[str] | None = None,
    deaths: Deaths = "once",
    conservative: bool = True,
) -> TwoScaleModel:
    """Build a model of stages in patches, from one stage matrix per patch.

    Parameters
    ----------
    matrices : sequence or dict of array_like or MatrixModel
        The matrix of each patch, all on the same stages. The keys of a dict name the patches.
    migration : array_like, sparse array, or a sequence of them
        One matrix for all stages, or one per stage, as in `age_patch_model`.
    k : int
        The number of fast steps in one slow step.
    births : array_like, or a sequence or dict of them, optional
        The part of the matrices that is births, as in `MatrixModel`: one for all patches, or
        one per patch. R0, the generation time and ``deaths="spread"`` need it.
    stages, patches : sequence of str, optional
        Their names.
    fast, deaths, conservative
        As in `age_patch_model`.

    Examples
    --------
    >>> shore, reef = [[0.1, 4], [0.2, 0.5]], [[0.3, 2], [0.4, 0.7]]
    >>> model = ac.stage_patch_model(
    ...     {"shore": shore, "reef": reef},
    ...     migration=[[0.7, 0.1], [0.3, 0.9]],
    ...     k=20,
    ...     births=[[False, True], [False, False]],
    ...     stages=["small", "large"],
    ... )
    >>> model.aggregate().matrix
           small  large
    small  0.25   2.5
    large  0.35   0.65
    >>> round(model.aggregate().net_reproductive_rate(), 4)
    3.3333
    """
    keys = tuple(map(str, matrices)) if isinstance(matrices, Mapping) else None
    models = as_environments(matrices, "matrices")
    patches = as_labels(patches, len(models), "patches")
    stages = as_labels(stages, models[0].size, "stages")
    patches = as_names(patches or keys, len(models), "patch", "patches")
    require_order(keys, patches, "matrices")
    require_order(shared_labels(models), stages, "matrices")
    stages = as_names(stages or shared_labels(models), models[0].size, "stage", "stages")
    moves = as_migration(migration, (len(stages),), patches, conservative)
    check_patch_order(patches, migration=migration)
    states = number_states(len(stages), len(patches), fast)
    each = [model.step.births for model in models]
    if births is not None:
        parts = zip(_per_patch(births, patches), models, patches, strict=True)
        each = [
            as_births(F, model.step.matrix, stages, f"births of {name}")
            for F, model, name in parts
        ]
        for F, model, name in zip(each, models, patches, strict=True):
            survival = split_births(model.step.matrix, F)[0].sum(axis=0)
            if survival.max() > 1 + SUM_TOLERANCE:
                warn(
                    f"In {name!r}, the entries out of {stages[survival.argmax()]!r} that are not "
                    f"births sum to {survival.max():g}, but survival is at most 1. Correct "
                    "them, or count the excess under births."
                )
    all_births = None
    if all(F is not None for F in each):
        all_births = place(as_fast_process(each, "births"), states.T)
    blocks = as_fast_process([model.step.matrix for model in models], "matrices")
    demography = place(blocks, states.T)
    return patch_model(demography, all_births, moves, k, fast, deaths, stages, patches)


def _per_patch(births: Any, patches: Sequence[str]) -> list[MatrixLike]:
    if isinstance(births, Mapping):
        by_name = {str(name): F for name, F in births.items()}
        births = [by_name[name] for name in patches if name in by_name]
    elif depth(births) <= 2:
        births = [births] * len(patches)
    if len(births) != len(patches):
        raise ModelError(
            f"births must be one matrix, or one for each of {listing(patches)}."
        )
    return list(births)
