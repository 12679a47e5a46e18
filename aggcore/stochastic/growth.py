"""The stochastic growth rate: by simulation, and by Tuljapurkar's approximation.

On almost every path, (1 / n) log |A(n - 1) ... A(0) x| tends to one number a. It is the mean log
growth in one step once the structure has forgotten its start, which is what the simulation
averages. For small noise, a is the log growth of the mean matrix less terms of second order.

References
----------
Tuljapurkar (1990), Population Dynamics in Variable Environments.
"""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Operator, Seed, to_dense
from ..checks import SUM_TOLERANCE
from ..discrete.brackets import brackets
from ..discrete.two_scale_step import TwoScaleStep
from ..errors import ModelError, warn
from ..memory import require_memory
from ..nonnegative.products import logs
from ..nonnegative.spectrum import solve_perron, spectral_radius
from ..results import Result
from ..varying.brackets import GrowthBounds
from .markov import Chain, Walk, as_generator
from .random_products import LongProduct, Part, irreducible_parts

#: With this many independent paths, 1.96 standard errors cover 94.6% of normal errors.
FEWEST_PATHS = 64
_MOST_PATHS, _TRIAL_PATHS = 1024, 16
#: The number of environments drawn at a time, which bounds the memory.
_CHUNK = 65_536
#: The initial structure counts as forgotten once two trial populations are within the first
#: projective distance. If the user chose the burn-in, only the second, looser one gives a warning.
_FORGOTTEN, _REMEMBERED = 1e-6, 1e-2
#: The search for a fatal run of environments gives up after this many sets of occupied states.
_MOST_SETS = 5000
#: The variance is measured over batches of at least this many steps.
_SHORTEST_BATCH = 30
#: The noise counts as small while the terms of third order stay below this.
_SMALL_NOISE = 0.003
#: Seconds after which a run starts to report its progress.
_PATIENCE = 3.0


class StochasticGrowthRate(Result):
    """The long-run growth of log population size per step, on almost every path.

    Attributes
    ----------
    value : float
        The estimate, on the log scale. Minus infinity if some run of environments leaves
        nobody alive.
    stderr : float
        Its standard error. The rate lies within 1.96 of them about 95% of the time.
    steps : int
        The number of steps that count towards the estimate; 0 if it is exact.
    paths : int
        The number of independent paths among which those steps were shared.
    burn_in : int
        The steps that each path took beforehand, to forget its initial structure.
    variance : float
        The variance that log population size gains per step, in the long run. Its relative error
        is about ``15 / sqrt(steps)``, and more in sticky environments. It is NaN if the paths are
        too short to forget their environment: take more steps.

    Examples
    --------
    >>> rate = ac.StochasticModel([[[2.0]], [[0.4]]]).stochastic_growth_rate(rng=1)
    >>> bool(abs(rate.value - np.log(2 * 0.4) / 2) < 3 * rate.stderr)
    True
    """

    value: float
    stderr: float
    steps: int
    paths: int
    burn_in: int
    variance: float = math.nan

    def _shown_rows(self) -> list[tuple[str, Any]]:
        return [(name, value) for name, value in self._rows() if not math.isnan(value)]


#: The result for a population that is certain to die out.
_EXTINCT = StochasticGrowthRate(-math.inf, 0.0, 0, 0, 0)


class _Cohort(NamedTuple):
    """The states of one class that are in one phase of the life cycle."""

    chain: Chain
    part: Part
    #: Marks those states, in a row for each first environment.
    start: np.ndarray


class Progress:
    """A percentage on stderr: always, never, or (None) once a run has proved to be long."""

    def __init__(self, task: str, wanted: bool | None) -> None:
        delay = _PATIENCE if wanted is None else 0 if wanted else math.inf
        self._task, self._from, self._shown = task, time.monotonic() + delay, -1

    def __call__(self, share: float) -> None:
        """Report that this share of the work is done."""
        percent = int(100 * share)
        if percent > self._shown and time.monotonic() >= self._from:
            end = "\n" if percent == 100 else ""
            print(f"\r{self._task}: {percent}%", end=end, file=sys.stderr, flush=True)
            self._shown = percent


def estimate_growth(
    chain: Chain,
    matrices: Sequence[Operator],
    steps: int,
    rng: Seed,
    burn_in: int | None = None,
    progress: bool | None = None,
) -> StochasticGrowthRate:
    """Estimate the rate of each class of states on the same draws, and keep the largest."""
    used = chain.spread(chain.long_run) > 0
    seeds = as_generator(rng).integers(2**63, size=2)
    best, remembered = _EXTINCT, 0.0
    if used.sum() == 1:
        radius = spectral_radius(matrices[int(used.argmax())])
        return StochasticGrowthRate(math.log(radius), 0.0, 0, 0, 0, 0.0) if radius else best
    for part in irreducible_parts(matrices, used):
        for cohort in _cohorts(chain, part):
            if _can_vanish(cohort, used):
                continue
            report = Progress("Stochastic growth rate", progress)
            rate, distance = _simulate(cohort, steps, burn_in, seeds, report)
            if rate.value > best.value:
                best, remembered = rate, distance
    # If the initial structure is still visible after the automatic burn-in, it may be fading so
    # slowly that the bias exceeds the standard error.
    if remembered > (_FORGOTTEN if burn_in is None else _REMEMBERED):
        warn(
            f"The population still remembers its initial structure after {best.burn_in} "
            "steps, so the estimate may be biased by more than stderr allows for. Raise "
            "steps or burn_in, and see whether ergodic_set() holds."
        )
    return best


def bracket_growth(
    full: Sequence[TwoScaleStep],
    chain: Chain,
    reduced: Sequence[Operator],
    steps: int,
    rng: np.random.Generator,
) -> GrowthBounds:
    """Simulate the lower, the upper and the reduced model on the same paths of the chain."""
    pairs, seed = Chain(chain.Q, chain.initial, pairs=True), int(rng.integers(2**63))
    L, U = brackets(full, zip(pairs.now, pairs.following, strict=True))
    upper = estimate_growth(pairs, U, steps, seed)
    lower = estimate_growth(pairs, L, steps, seed, upper.burn_in or None)
    estimate = estimate_growth(chain, reduced, steps, seed, upper.burn_in or None)
    stderr = max(rate.stderr for rate in (lower, estimate, upper))
    return GrowthBounds(estimate.value, lower.value, upper.value, stderr)


def _cohorts(chain: Chain, part: Part) -> Iterator[_Cohort]:
    """Yield the cohorts of a class that may grow at different rates.

    If the environments cycle in step with the life cycle, cohorts in different phases meet
    them at different ages for ever, and each has a rate of its own.
    """
    period, phase = chain.cycle
    count = math.gcd(period, part.period)
    for lag in range(count):
        yield _Cohort(chain, part, part.phase == (phase[:, None] + lag) % count)


def _can_vanish(cohort: _Cohort, used: np.ndarray) -> bool:
    """Tell whether some possible run of environments leaves nobody alive.

    Such a run makes the growth rate minus infinity, but may be too rare to occur in a simulation.
    So the sets of occupied states are searched instead.
    """
    chain, part, start = cohort
    indices = np.flatnonzero(used).tolist()
    if all(part.matrices[e].sum(axis=0).all() for e in indices):
        return False
    queue = [(e, start[chain.now[e]]) for e in indices]
    seen: set[tuple[int, bytes]] = set()
    for e, alive in queue:
        alive = part.matrices[e] @ alive > 0
        if not alive.any():
            return True
        for after in np.flatnonzero(chain.mixing[chain.now, e] * used).tolist():
            if (key := (after, alive.tobytes())) not in seen and len(seen) < _MOST_SETS:
                seen.add(key)
                queue.append((after, alive))
    if len(seen) == _MOST_SETS:
        warn(
            "Some states leave no descendants in some environments, in too many ways to search. "
            "If a rare run of environments can kill everyone, the true rate is minus infinity. "
            "Give those states a small positive survival to rule that out."
        )
    return False


def _simulate(
    cohort: _Cohort, steps: int, burn_in: int | None, seeds: np.ndarray, report: Progress
) -> tuple[StochasticGrowthRate, float]:
    """Average over independent paths whose environments are stationary from the start.

    Their spread then measures the error however sticky the environment is. A cyclic life
    history starts in one phase and is followed over whole cycles, since it never forgets
    how it was shared among the phases.
    """
    chain, part, start = cohort
    product, size = LongProduct(part.matrices), len(part.phase)
    trial, main = map(np.random.default_rng, seeds)
    limit = max(4096, steps // 32) if burn_in is None else burn_in
    needed, distance = _time_to_forget(cohort, product, limit, trial)
    burn_in = needed if burn_in is None else burn_in
    paths = min(steps // max(64, 8 * burn_in), _MOST_PATHS, 4_000_000 // size)
    paths = max(paths, FEWEST_PATHS)
    length = part.period * math.ceil(steps / paths / part.period)

    walk = Walk(chain, chain.long_run, paths, main)
    x = (start / start.sum(axis=1, keepdims=True))[walk.current]
    memory = math.ceil(max(needed, _relaxation(chain)))
    batch = max(1, length // max(2, length // max(_SHORTEST_BATCH, 2 * memory)))
    chunk, done = max(1, _CHUNK // paths // 60) * 60, 0
    gains = []
    for stage in (burn_in, *[batch] * (length // batch), length % batch):
        gains.append(np.zeros(paths))
        for taken in range(0, stage, chunk):
            chosen = walk.matrices(min(chunk, stage - taken))
            x, growth = product.advance(x, chosen)
            gains[-1], done = gains[-1] + growth, done + len(chosen)
            report(done / (burn_in + length))
    totals = np.sum(gains[1:], axis=0)
    if np.isinf(totals).any():
        return _EXTINCT, 0.0
    # Two starts at projective distance d differ by at most d in all their later log growth.
    stderr = math.hypot(totals.std(ddof=1) / math.sqrt(paths), distance) / length
    value = float(totals.mean() / length)
    variance = _variance(np.array(gains[1:-1])) / batch if batch > memory else math.nan
    rate = StochasticGrowthRate(value, stderr, paths * length, paths, burn_in, variance)
    return rate, distance


def _relaxation(chain: Chain) -> float:
    """Return about how many steps the chain takes to forget its state, apart from any cycle."""
    moduli = np.abs(np.linalg.eigvals(chain.Q))
    return 3 / (1 - moduli.max(where=moduli < 1 - SUM_TOLERANCE, initial=0))


def _variance(gains: Array) -> float:
    """Return the variance that log size gains per batch, given one row of gains per batch.

    It is the variance over two consecutive batches minus that over one. The subtraction removes a
    constant term that comes from short-lived fluctuations in the structure.
    """
    return max(float((gains[1:] + gains[:-1]).var() - gains.var()), 0.0)


def _time_to_forget(
    cohort: _Cohort, product: LongProduct, limit: int, rng: np.random.Generator
) -> tuple[int, float]:
    """Follow pairs of structures until they merge; return the steps and the distance left."""
    walk = Walk(cohort.chain, cohort.chain.long_run, _TRIAL_PATHS, rng)
    even = cohort.start[walk.current]
    x, done = np.vstack([even, even * np.exp(rng.random(even.shape))]), 0
    while True:
        a, b = x[:_TRIAL_PATHS], x[_TRIAL_PATHS:]
        alive = np.minimum(a, b) > 1e-290
        ratios = np.log(np.where(alive, a, 1)) - np.log(np.where(alive, b, 1))
        high = ratios.max(axis=1, where=alive, initial=-np.inf)
        low = ratios.min(axis=1, where=alive, initial=np.inf)
        distance = float(max((high - low).max(), 0))
        if distance <= _FORGOTTEN or done >= limit:
            return done, distance
        chosen = walk.matrices(min(max(done // 2, 10), 2000, limit - done))
        x, done = product.advance(x, np.tile(chosen, 2))[0], done + len(chosen)


def small_noise_growth(chain: Chain, matrices: Sequence[Operator]) -> float:
    """Expand the rate to second order in the deviations from the mean matrix."""
    p = chain.spread(chain.long_run)
    mean = sum((weight * A for weight, A in zip(p, matrices, strict=True)), 0 * matrices[0])
    perron = solve_perron(mean)
    if perron.value == 0:
        return -math.inf
    if not perron.unique or perron.period > 1:
        fault = "is cyclic" if perron.unique else "has several dominant classes"
        raise ModelError(
            f"The mean matrix {fault}, so it has no strictly dominant eigenvalue to expand "
            "around. Use stochastic_growth_rate."
        )
    u, v = np.asarray(perron.left), np.asarray(perron.right)
    pushes = np.array([A @ v / perron.value - v for A in matrices])
    effects = pushes @ u
    rate = math.log(perron.value) - p @ effects**2 / 2
    # What the expansion leaves out: of the logarithm, and of the shifts in structure.
    omitted = logs(np.maximum(1 + effects, 0))[p > 0] - (effects - effects**2 / 2)[p > 0]
    if max(abs(p[p > 0] @ omitted), p @ (np.abs(pushes) @ u) ** 3 / 3) > _SMALL_NOISE:
        warn(
            "The noise is not small: in some environment growth or structure is far from that "
            "of the mean matrix, so this expansion may be well off. Use stochastic_growth_rate."
        )
    if chain.independent and not chain.pairs:
        return float(rate)

    # Each environment shifts the structure. If environments are correlated, that shift changes the
    # mean growth of later steps. The effect is the sum over all lags j of R^(j - 1) Z (K^j)^T,
    # where Z holds the shifts weighted by probability. Each pass of the loop doubles the lags
    # summed.
    remedy = "Use stochastic_growth_rate, or aggregate the model first."
    require_memory(24 * (len(v) ** 2 + len(p) ** 2), "The approximation", remedy)
    R = to_dense(mean) / perron.value - np.outer(v, u)
    K = chain.matrix_transitions() - p[:, None]
    traces = (p * (pushes - np.outer(effects, v)).T) @ K.T
    for _ in range(50):
        traces += R @ traces @ K.T
        R, K = R @ R, K @ K
        if np.abs(R).max() * np.abs(K).max() < 1e-20:
            break
    weights = np.array([u @ A / perron.value - u for A in matrices])
    return float(rate + np.sum(weights * traces.T))
