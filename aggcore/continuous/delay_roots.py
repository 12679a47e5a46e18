"""The rightmost root of the characteristic equation of a linear delay equation."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..errors import SolverError
from ..nonlinear.thresholds import ROUND_OFF, THREE_DIGITS, UNDERFLOW

_FEWEST_NODES = 16
#: The largest eigenvalue problem that the search for complex roots will set up.
_LARGEST = 1500


class Characteristic(NamedTuple):
    """The equation ``det(matrix + sum(delayed * exp(-z * delays)) - z I) = 0``.

    Each row is multiplied by its `mass` before use. A mass of eps on the fast rows keeps
    their size from swamping the slow eigenvalues.
    """

    matrix: Array
    delayed: Array
    delays: Array
    mass: Array

    def _terms(self, z: complex) -> np.ndarray:
        """Return each delayed matrix multiplied by exp(-z delay)."""
        # Capping the exponent keeps a wild guess finite; `polish` then rejects it.
        exponents = -z * self.delays
        exponents = exponents - np.maximum(exponents.real - 300, 0)
        return self.delayed * np.exp(exponents)[:, None, None]

    def _eigenvalues(self, matrix: Array, weight: Array) -> np.ndarray:
        """Return the finite z with det(matrix - z weight) = 0, scaling the rows by `mass` first."""
        mass = np.r_[self.mass, np.ones(len(matrix) - len(self.mass))][:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            values = linalg.eigvals(mass * matrix, mass * weight)
        return values[np.isfinite(values)]

    def real_root(self) -> complex:
        """Return the dominant root of a cooperative system, which is real.

        Cooperative means that no delayed entry, and no off-diagonal entry of `matrix`, is negative.
        Put a trial rate z into the delayed terms, and take the rightmost eigenvalue of the
        resulting matrix. It falls as z rises, so it equals z at exactly one value.
        """
        from scipy.optimize import brentq

        def surplus(z: float) -> float:
            matrix = self.matrix + self._terms(z).sum(axis=0)
            return self._eigenvalues(matrix, np.eye(len(matrix))).real.max() - z

        unit = 1 / self.delays.max()
        near, far = 0.0, math.copysign(unit, surplus(0.0))
        while surplus(far) * far > 0:
            near, far = far, max(2 * far, far - 4 * unit)
        return complex(brentq(surplus, near, far, xtol=ROUND_OFF / 100 * unit, maxiter=500))

    def polish(self, z: complex) -> complex | None:
        """Refine a root by Newton's method, or return None if there is none nearby."""
        eye, start, move = np.eye(len(self.matrix)), z, math.inf
        scale = abs(z) + 1 / self.delays.max()
        for _ in range(30):
            terms = self._terms(z)
            moves = self._eigenvalues(
                self.matrix + terms.sum(axis=0) - z * eye,
                eye + np.tensordot(self.delays, terms, 1),
            )
            # At a multiple root the moves stop shrinking before they reach round-off.
            if not moves.size or np.abs(moves).min() >= move:
                break
            z, move = z + moves[np.argmin(np.abs(moves))], np.abs(moves).min()
        found = not move < math.inf or abs(z - start) + move < THREE_DIGITS * scale
        return z if found else None

    def _spectrum(self, shift: float, nodes: int) -> Array:
        """Approximate the roots near `shift`, with the past held at Chebyshev points."""
        from scipy.interpolate import BarycentricInterpolator

        size, index = len(self.matrix), np.arange(nodes + 1)
        points = (np.cos(np.pi * index / nodes) - 1) * self.delays.max() / 2
        weights = (-1.0) ** index / np.where(index % nodes, 1, 2)
        slopes = weights / weights[:, None] / (points[:, None] - points + np.eye(nodes + 1))
        slopes -= np.diag(slopes.sum(axis=1))
        basis = BarycentricInterpolator(points, np.eye(nodes + 1), wi=weights)

        generator = np.kron(slopes, np.eye(size))
        generator[:size] = sum(map(np.kron, basis(-self.delays), self._terms(shift)))
        generator[:size, :size] += self.matrix - shift * np.eye(size)
        values = self._eigenvalues(generator, np.eye(len(generator)))
        return shift + values[np.abs(values) * self.delays.max() <= 1.5 * nodes]

    def _frequency(self, rate: float) -> float:
        """Bound the imaginary part of any root whose real part is `rate` or more.

        This is Bendixson's bound on the slow rows, with the frequency of any fast mode
        that decays too slowly to be left out.
        """
        slow, terms = self.mass == 1, self._terms(rate)
        matrix = np.where(np.outer(~slow, ~slow), 0, self.matrix)
        sizes = np.abs(matrix) + np.abs(terms).sum(axis=0)
        scale = linalg.matrix_balance(sizes, permute=False, separate=True)[1][0]
        matrix, terms = (part * scale / scale[:, None] for part in (matrix, terms))
        # A root lies within `reach` of the numerical range, which ends `gap` to its left.
        reach = sum(np.linalg.norm(term, 2) for term in terms)
        gap = max(rate - np.linalg.eigvalsh((matrix + matrix.T) / 2).max(), 0)
        skew = np.linalg.norm((matrix - matrix.T) / 2, 2)
        bound = skew + math.sqrt(max(reach**2 - gap**2, 0))
        fast = np.linalg.eigvals(self.matrix[np.ix_(~slow, ~slow)])
        return bound + np.abs(fast.imag[fast.real + bound >= rate]).max(initial=0)

    def _by_lambert(self) -> complex | None:
        """Solve an equation with one delay that splits into scalar ones, as for equal patches.

        The rightmost root of z = a + b exp(-z d) is a + W(b d exp(-a d)) / d, on the principal
        branch of Lambert's function.
        """
        from scipy.special import lambertw, wrightomega

        parts, delay = [self.matrix, self.delayed.sum(axis=0)], self.delays[0]
        if (self.delays != delay).any():
            return None
        parts_size = [np.abs(part).max() or 1.0 for part in parts]
        mixture = parts[0] / parts_size[0] + math.e * parts[1] / parts_size[1]
        basis = linalg.schur(mixture, output="complex")[1]
        a, b = (basis.conj().T @ part @ basis for part in parts)
        below = [np.abs(np.tril(part, -1)).max() for part in (a, b)]
        if (below > ROUND_OFF * np.array(parts_size)).any():
            return None
        exponent = np.log(b.diagonal() * delay + UNDERFLOW) - a.diagonal() * delay
        principal = exponent.real + 1j * np.angle(np.exp(1j * exponent.imag))
        # Wright's function takes over before exp overflows.
        with np.errstate(all="ignore"):
            W = np.where(
                exponent.real < 500, lambertw(np.exp(principal)), wrightomega(principal)
            )
        roots = a.diagonal() + W / delay
        return self.polish(roots[roots.real.argmax()])

    def rightmost_root(self) -> complex:
        """Search with enough nodes to resolve any root to the right of the best so far."""
        if (root := self._by_lambert()) is not None:
            return complex(root.real, abs(root.imag))
        best, nodes, shift = None, _FEWEST_NODES, 0.0
        longest, most = self.delays.max(), _LARGEST // len(self.matrix) - 1
        while nodes <= most:
            guesses = self._spectrum(shift, nodes)
            guesses = guesses[guesses.imag >= 0]
            roots = map(self.polish, guesses[np.argsort(-guesses.real)])
            root = next((root for root in roots if root is not None), None)
            if root is not None and (best is None or root.real >= best.real):
                best = root
            needed = 2.0 * nodes
            if best is not None:
                needed = _FEWEST_NODES + longest * self._frequency(best.real)
                if nodes >= needed and abs(best.real - shift) * longest < 5:
                    return complex(best.real, abs(best.imag))
                shift = best.real
            nodes = math.ceil(min(max(needed, nodes + 1), 4 * nodes))
        raise SolverError(
            f"The search for the dominant root needs more than {_LARGEST} unknowns: there "
            "are too many states, or the rates are too large beside 1 / delay. Aggregate "
            "the model first, or read the growth rate from solve()."
        )
