"""Put a demography and a migration together as a model with two time scales.

With ``deaths="once"`` a step is k moves and then a year's survival, which depends only on where
an individual is on the last day. With ``deaths="spread"`` each move is followed by survival to
the power 1 / k, so every patch counts for the time spent in it. As k grows, the effective
survival tends to the arithmetic mean over the patches in the first case, and to the geometric
mean in the second.

References
----------
Sanz and Bravo de la Parra (2020), Ecol. Model. 418, 108829.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..arrays import (
    Indices,
    Operator,
    Sparse,
    dense_if_small,
)
from ..checks import as_count, check_choice
from ..discrete.fast_process import FastProcess
from ..discrete.spread import SpreadDeathsStep
from ..discrete.two_scale import TwoScaleModel
from ..discrete.two_scale_step import TwoScaleStep
from ..errors import ModelError
from ..model import copy_with

Fast: TypeAlias = Literal["migration", "demography"]
Deaths: TypeAlias = Literal["once", "spread"]


def number_states(classes: int, patches: int, fast: Fast) -> Indices:
    """Return the number of each class in each patch, such that the fast groups are runs."""
    check_choice(fast, "fast", ("migration", "demography"))
    numbers = np.arange(classes * patches)
    if fast == "migration":
        return numbers.reshape(classes, patches)
    return numbers.reshape(patches, classes).T


def place(blocks: FastProcess, states: Indices) -> Sparse:
    """Place each block on the states in the matching row of `states`."""
    numbers = states.ravel().astype(np.int32)
    rows = blocks.matrix[np.argsort(numbers)]
    return sparse.csr_array((rows.data, numbers[rows.indices], rows.indptr), rows.shape)


def patch_model(
    demography: Operator,
    births: Operator | None,
    moves: FastProcess,
    k: int | None,
    fast: Fast,
    deaths: Deaths,
    classes: Sequence[str],
    patches: Sequence[str],
) -> TwoScaleModel:
    """Join a demography, on the states of `number_states`, to the moves of each class."""
    check_choice(deaths, "deaths", ("once", "spread"))
    if deaths == "spread" and (fast != "migration" or births is None):
        raise ModelError(
            'deaths="spread" needs fast="migration", and births to tell them from survival: '
            "births=, or a column fertility in a stage table. "
            "With fast demography, deaths already act at every fast step."
        )
    k = as_count(k, "k")
    if fast == "demography":
        labels = [f"{name}, {patch}" for patch in patches for name in classes]
        slow: Operator = place(moves, number_states(len(classes), len(patches), fast))
        sizes = np.full(len(patches), len(classes))
        process = FastProcess(sparse.csr_array(demography), sizes)
        process.births, births, groups = births, None, patches
    else:
        labels = [f"{name}, {patch}" for name in classes for patch in patches]
        slow, process, groups = demography, moves, classes
    model = TwoScaleModel(
        dense_if_small(slow), process, k, labels=labels, groups=groups, conservative=False
    )
    kind = SpreadDeathsStep if deaths == "spread" else TwoScaleStep
    return copy_with(model, step=kind(model.step.slow, process, k, model.labels, births))
