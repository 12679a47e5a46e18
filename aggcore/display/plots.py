"""Ready-made figures: a life-cycle graph, and a full model against its reduction."""

from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..arrays import MatrixLike, Seed
from ..checks import as_matrix, as_positive
from ..comparison import Comparison
from ..discrete.matrix import MatrixModel
from ..errors import ModelError
from ..labels import labels_of
from ..stochastic.model import StochasticModel
from .style import COLORS, FULL_WIDE, REDUCED, STYLE, plain

_MOST_NODES = 20
_NODE_RADIUS = 0.2


def plot_comparison(
    model: Any,
    x0: Any = None,
    steps: int | ArrayLike | None = None,
    ax: Axes | None = None,
    *,
    rng: Seed = None,
    **options: Any,
) -> Figure:
    """Plot the global variables of a model beside those of its reduction.

    Parameters
    ----------
    model : Comparison, or any model with two time scales
        What ``compare`` returned, or the full model to ask for that.
    x0 : array_like or callable
        The full model's start.
    steps : int or array_like
        How many steps to follow or, in continuous time, the times to draw, or the last one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.
    rng : int or numpy.random.Generator, optional
        Draws the one path of environments that a random model and its reduction both follow.
    **options
        Those of the model's ``compare``, such as `path` or `times`.

    Returns
    -------
    matplotlib.figure.Figure
        With one colour per global variable or, if there are more than six, their sum.

    Examples
    --------
    >>> from aggcore.display import plot_comparison
    >>> model = ac.age_patch_model([[0, 0], [4, 2]], [[0.2, 0.6]], [[0.7, 0.1], [0.3, 0.9]], 3)
    >>> figure = plot_comparison(model, [10, 0, 0, 0], steps=12)
    >>> [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    ['full', 'reduced', 'age 1', 'age 2']
    """
    found = model
    if not isinstance(model, Comparison):
        if not hasattr(model, "compare"):
            raise ModelError(
                f"model is a {type(model).__name__}, which has no reduction to compare with. "
                "Pass the full two-scale model."
            )
        options |= {"rng": rng} if isinstance(model, StochasticModel) else {}
        span = options.pop("times", steps)
        if hasattr(model, "solve") and np.ndim(span) == 0:
            span = np.linspace(0, as_positive(span, "times"), 201)
        found = model.compare(x0, span, **options)
    names, full, approximate = found.names, found.full, found.reduced
    if len(names) > 6:
        names = ["sum of the global variables" if found.width == 1 else "total of all ages"]
        full = found.width * full.sum(axis=1, keepdims=True)
        approximate = found.width * approximate.sum(axis=1, keepdims=True)
    with mpl.rc_context(STYLE if ax is None else {}):
        ax = ax or plt.subplots()[1]
        single = len(names) == 1
        for i in range(len(names)):
            colour: dict[str, Any] = {} if single else {"color": COLORS[i]}
            ax.plot(found.times, full[:, i], **FULL_WIDE | colour)
            ax.plot(found.times, approximate[:, i], **REDUCED | colour)
        neutral: dict[str, Any] = {} if single else {"color": "black"}
        keys = [Line2D([], [], **style | neutral) for style in (FULL_WIDE, REDUCED)]
        texts = ["full", "reduced"]
        if not single:
            keys += [
                Line2D([], [], color=c, marker="s", ls="") for c in COLORS[: len(names)]
            ]
            texts += map(plain, names)
        ax.legend(keys, texts, ncols=1 if single else 2)
        ax.set_xlabel("time" if found.continuous else "step")
        ax.set_ylabel(plain(names[0]) if single else "global variable")
        if found.stopped:
            ax.set_title("up to where the reduced model stops")
        if not found.continuous:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _figure_of(ax)


def plot_life_cycle(matrix: MatrixLike, ax: Axes | None = None) -> Figure:
    """Draw the states in a row, with an arrow for each non-zero rate.

    Forward arrows run on or under the row, and backward ones, such as births, over it.
    Births have a colour of their own. Unless a model knows them, they are the backward arrows.

    Parameters
    ----------
    matrix : array_like or MatrixModel
        Square and non-negative, with at most 20 states.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from aggcore.display import plot_life_cycle
    >>> figure = plot_life_cycle(ac.leslie([0, 4], [0.25]))
    >>> sorted(text.get_text() for text in figure.axes[0].texts)
    ['0.25', '1', '2', '4', 'age 1', 'age 2']
    """
    labels, rates = labels_of(matrix), as_matrix(matrix, "matrix")
    if (n := len(rates)) > _MOST_NODES:
        raise ModelError(
            f"matrix has {n} states, but a legible graph holds {_MOST_NODES}. "
            "Draw one block, or the reduced model."
        )
    births = matrix.step.births if isinstance(matrix, MatrixModel) else None
    arrows = {(i, j): _route(j, i) for i, j in zip(*rates.nonzero(), strict=True)}
    heights = [-0.1, *(middle[1] for _, middle in arrows.values())]
    bottom, top = min(heights) - (0.45 if labels else 0.3), max(heights) + 0.3
    with mpl.rc_context(STYLE):
        if ax is None:
            width = min(7.5, 1.5 * n + 0.6)
            height = width * (top - bottom) / (n + 0.2) + 0.2
            ax = plt.subplots(figsize=(width, height))[1]
        size = 10 if n <= 7 else 8
        text: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": size}
        for (i, j), (path, middle) in arrows.items():
            birth = i < j if births is None else births[i, j] > rates[i, j] / 2
            colour = COLORS[1] if birth else COLORS[0]
            style = f"-|>,head_length={size * 0.5},head_width={size * 0.25}"
            ax.add_patch(FancyArrowPatch(path=path, arrowstyle=style, color=colour, lw=1.2))
            box = {"fc": "white", "ec": "none", "pad": 0.8}
            ax.text(*middle, f"{rates[i, j]:.3g}", bbox=box, **text)
        for i in range(n):
            ax.add_patch(Circle((i, 0), _NODE_RADIUS, fc="#E8F1F8", ec="black", zorder=2))
            ax.text(i, 0, str(i + 1), **text)
            if labels:
                ax.text(i, bottom + 0.15, plain(labels[i]), **text)
        ax.set(xlim=(-0.6, n - 0.4), ylim=(bottom, top), aspect="equal")
        ax.set_axis_off()
    return _figure_of(ax)


def _route(source: int, target: int) -> tuple[Path, tuple[float, float]]:
    """Return the curve of an arrow between two states, and the place for its rate."""
    span, radius = target - source, _NODE_RADIUS
    if span == 1:
        return Path([(source + radius, 0), (target - radius, 0)]), (source + 0.5, 0.13)
    if span == 0:
        x = source + np.array([-0.1, -0.35, 0.35, 0.1])
        y = -np.array([0.17, 0.6, 0.6, 0.17])
    else:
        x = np.array([source, source + span / 8, target - span / 8, target])
        height = 0.35 + 0.3 * abs(span)
        y = -np.sign(span) * np.array([radius, height, height, radius])
    curve = Path(np.column_stack([x, y]), [Path.MOVETO, *[Path.CURVE4] * 3])
    return curve, ((source + target) / 2, (y[0] + 3 * y[1]) / 4 - 0.1 * (span == 0))


def _figure_of(ax: Axes) -> Figure:
    return ax.get_figure(root=True)  # type: ignore[return-value]
