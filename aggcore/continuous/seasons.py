"""Find the short seasons in rates that depend on time, so that no step passes over one.

The rates at one state are scanned at even times. A season is a value that neither the rates on
both sides of it, nor their trend, lead one to expect. The distance at which the first such value
appears is the length of the shortest season. If that is the spacing of the scan, others like it
may lie between the samples, and the scan is repeated more finely.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, Mask
from ..errors import ModelError
from ..nonlinear.thresholds import NEGLIGIBLE

#: A model that depends on time, or is reduced, takes at least this many steps, so that even
#: a straight solution has its rates looked at all the way along.
FEWEST_STEPS = 50
#: The number of times in each scan. None is round, so that no scan keeps to one phase of the year,
#: and each holds the times of the one before.
_SCANS = 2003.7 * np.array([1, 7, 49])
#: Random times, as shares of the run. They reveal a periodic season that always falls between the
#: evenly spaced times of a scan.
_SCATTERED = np.random.default_rng(0).random(500)


def _unexpected(
    far_left: Array, left: Array, value: Array, right: Array, far_right: Array
) -> Mask:
    """Mark the rows in which some value is a spike or a dip.

    Such a value lies outside the range of its two neighbours by more than twice the larger change
    from a neighbour to the sample beyond it.
    """
    outside = np.maximum(value - np.maximum(left, right), np.minimum(left, right) - value)
    trend = np.maximum(abs(left - far_left), abs(right - far_right))
    noise = NEGLIGIBLE * abs(value).max(axis=0, initial=0)
    return (outside > 2 * trend + noise).any(axis=1)


def find_seasons(
    rates: Callable[[float], Array], times: Array, breakpoints: Array
) -> tuple[float, Array]:
    """Return a step short enough to land in every season, and some extra breakpoints.

    The breakpoints are those of `times` that fall in a season too short for the scan to see.
    """
    ends, span = np.unique([0, *breakpoints]), times[-1]
    for count in _SCANS:
        spacing = span / count
        grid = np.append(np.arange(0.5, count) * spacing, span)
        scan = np.array([rates(t) for t in [0.0, *grid]])

        def at(places: np.ndarray, scan: Array = scan) -> Array:
            return scan[np.clip(places + 1, 0, len(scan) - 1)]

        def missed(others: Array, grid: Array = grid) -> Array:
            """Return the other times at which the scan did not foresee the rates."""
            after, found = np.searchsorted(grid, others), np.array(list(map(rates, others)))
            return others[
                _unexpected(at(after - 2), at(after - 1), found, at(after), at(after + 1))
            ]

        here, reach = np.arange(grid.size), 1
        while reach < count / FEWEST_STEPS:
            found = grid[_unexpected(*(at(here + i * reach) for i in (-3, -1, 0, 1, 3)))]
            found = np.append(found, missed(span * _SCATTERED) if reach == 1 else [])
            first = np.searchsorted(ends, found - reach * spacing)
            last = np.searchsorted(ends, found + reach * spacing)
            if (unmarked := found[last - first < 2]).size:
                break
            reach *= 2
        if reach > 1:
            return reach * spacing / 2, missed(times)
    raise ModelError(
        f"The rates have a season near t = {unmarked[0]:.6g} that lasts less than "
        f"{2 * spacing:.2g}, and may have others that were not seen. Give the start and the end "
        "of each as breakpoints, or give a max_step below their length."
    )
