"""A fast process that changes at every fast step."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..arrays import MatrixLike, diagonal, require_finite
from ..checks import as_count
from ..discrete.fast_process import FastProcess, as_fast_process
from ..discrete.two_scale import TwoScaleModel
from ..errors import ModelError
from ..labels import require_order
from ..nonnegative.products import times


def fast_changing_model(
    slow: MatrixLike,
    fast: Iterable[Iterable[MatrixLike]] | Callable[[int], Iterable[MatrixLike]],
    k: int | None = None,
    *,
    labels: Sequence[str] | None = None,
    groups: Sequence[str] | None = None,
    conservative: bool = False,
) -> TwoScaleModel:
    """Build the model X' = M P(k - 1) ... P(1) P(0) X.

    The k fast steps are multiplied into one block per group. The reduction then uses the
    Perron vectors of that product. The right one follows the last fast steps, and the left one
    the first, so the limit of P(s) is enough only if the weights never change, as under
    migration.

    Parameters
    ----------
    slow : array_like, DataFrame or sparse array
        The slow process M.
    fast : sequence or callable
        For each fast step, in order, a list with one block per group. Or a function that
        returns this list for s = 0, ..., k - 1.
    k : int, optional
        The number of fast steps. A function needs it.
    labels, groups : sequence of str, optional
        The names of the states, and of the groups.
    conservative : bool
        True requires the columns of every block to sum to 1.

    Returns
    -------
    TwoScaleModel
        Its fast blocks are the products, and its own ``k`` is 1: ``with_k`` and ``required_k``
        count repeats of the whole sequence. It can be an environment of a `TimeVaryingModel`.

    Examples
    --------
    >>> def migration(s):
    ...     leave = 0.1 + 0.4 * 0.5**s
    ...     return [[[1 - leave, 0.3], [leave, 0.7]]]
    >>> model = ac.fast_changing_model(np.diag([1.2, 0.8]), migration, k=40)
    >>> round(model.growth_rate(), 6), round(model.aggregate().growth_rate(), 6)
    (1.1, 1.1)
    """
    steps, name = _fast_steps(fast, k)
    for s, blocks in enumerate(steps):
        step = as_fast_process(blocks, name.format(s))
        if conservative:
            step.require_conservative(name.format(s))
        if s == 0:
            sizes, product, conserved = step.sizes, step.matrix, step.conservative
            names = step.labels
            continue
        if not np.array_equal(step.sizes, sizes):
            raise ModelError(
                f"{name.format(s)} has blocks of sizes {step.sizes.tolist()} but "
                f"{name.format(0)} has {sizes.tolist()}. Keep the same groups throughout."
            )
        for i, (given, known) in enumerate(zip(step.labels, names, strict=True)):
            require_order(given, known, f"{name.format(s)}[{i}]")
        names = [known or given for given, known in zip(step.labels, names, strict=True)]
        product, conserved = times(step.matrix, product), conserved & step.conservative
        problem = f"The product of the fast steps overflows at {name.format(s)}."
        require_finite(product, f"{problem} Rescale the blocks, or take fewer steps.")
    # Round-off in the column sums would otherwise compound k times.
    sums = np.where(np.repeat(conserved, sizes), product.sum(axis=0), 1)
    process = FastProcess(product @ diagonal(1 / sums), sizes, names)
    return TwoScaleModel(slow, process, 1, labels=labels, groups=groups, conservative=False)


def _fast_steps(fast: object, k: int | None) -> tuple[Iterable[object], str]:
    """Return the blocks of each step, and a pattern for naming one step in an error."""
    if callable(fast):
        return map(fast, range(as_count(k, "k", 1))), "fast({})"
    steps = list(fast) if isinstance(fast, Iterable) else []
    if not steps:
        raise ModelError(
            "fast must be a function of the fast step, or hold one list of blocks per step."
        )
    if k is not None and as_count(k, "k", 1) != len(steps):
        raise ModelError(f"k is {k}, but fast has {len(steps)} steps. Leave k out.")
    return steps, "fast[{}]"
